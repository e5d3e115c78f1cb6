"""What the customers whom a price puts off buy instead, and the margin that this recaptures."""

from dataclasses import dataclass

import numpy as np

from stream_pricer.model.nested.exposures import Exposures
from stream_pricer.model.nested.margins import best_change
from stream_pricer.model.sets import Floats

_MOST_STEPS = 60  # a round bound, in case the iteration does not settle
_TOLERANCE = 1e-4  # of list price: the precision to which a change is rounded
_NO_SHARE = 1e-9  # rivals with less of the sales are rounding error
_RIDGE = 1e-6  # of the mean list price squared: gives equal list prices a slope of 0


@dataclass(frozen=True, kw_only=True)
class Diversion:
    """The margin of what is bought in a product's place is `base + slope × its list price`."""

    own_share: float = 1.0
    base: float = 0.0
    slope: float = 0.0


def diversion(
    rows: Exposures, elasticity: Floats, *, leaving: float, step: float, band: tuple[float, float]
) -> Diversion:
    """For one group: the fixed point of its mean margin and the best prices given that margin."""
    sales = rows.sales  # at list prices
    own_share = float(np.average(rows.own_share, weights=sales))
    contested = sales * (1 - rows.own_share)
    if contested.sum() < _NO_SHARE * sales.sum():
        return Diversion()
    base, slope = _rival_list_price(rows, contested)
    lists = rows.list_price
    costs = rows.cost / lists
    change = np.zeros(len(rows))
    margin = np.inf
    shares = np.full(len(rows), own_share)
    for _ in range(_MOST_STEPS):
        money = sales * lists * np.exp(-elasticity / leaving * change)
        before, margin = margin, float(money @ (1 + change - costs) / money.sum())
        if abs(margin - before) < _TOLERANCE:
            break
        rival = margin * (base / lists + slope)
        best = best_change(elasticity, leaving, costs, own_share=shares, rival_margin=rival)
        change = step * best.clip(-band[0], band[1])
    return Diversion(own_share=own_share, base=margin * base, slope=margin * slope)


def _rival_list_price(rows: Exposures, weights: Floats) -> tuple[float, float]:
    """Least squares on a product's own list price: a set may hold like prices, or any."""
    lists = rows.list_price
    theirs = rows.rival_list / np.maximum(1 - rows.own_share, _NO_SHARE)
    mine, mean = (float(np.average(v, weights=weights)) for v in (lists, theirs))
    variance = weights @ (lists - mine) ** 2 + _RIDGE * mine**2 * weights.sum()
    slope = float(np.clip(weights @ ((lists - mine) * theirs) / variance, 0, mean / mine))
    return mean - slope * mine, slope
