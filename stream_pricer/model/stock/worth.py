"""What one more unit of stock is worth. Money is in shares of the list price, and arrays are (m,).

Demand is Poisson with an uncertain mean, which is log-normal with the deviation `spread`. Every
function of units and a mean is looked up in a table, since a million products are priced at once.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from stream_pricer.model.sets import TINY, Floats, Ints

_EXACT_UNITS = 64  # more are rounded to the step below, and demand is scaled to match
_MOST_UNITS = 100_000  # beyond which chance no longer matters
_STEP = 0.02  # in logarithms, of units and of demand over units
_REACH = 7.0  # of the latter: a thousand times more or less demand than stock
_TRIED = 0.1  # of the list price, on each side of a family's plan
_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_UNITS = np.append(
    np.arange(1.0, _EXACT_UNITS),
    np.exp(np.arange(np.log(_EXACT_UNITS), np.log(_MOST_UNITS), 5 * _STEP)).round(),
)
_RATIOS = np.exp(np.arange(-_REACH, _REACH + _STEP / 2, _STEP))


def _scarcity(units: Floats, mean: Floats) -> Floats:
    """ln(S(n) / S(n - 1)), where S(n) = Σ meanⁱ/i! up to n (Gallego and van Ryzin, 1994, §2.3)."""
    below = special.gammaincc(units, mean)
    exact = np.exp(units * np.log(mean) - mean - special.gammaln(units + 1)) / (below + TINY)
    scarcity: Floats = np.where(below > 1e-200, np.log1p(exact), np.log(mean / units))
    return scarcity


def _sold_share(units: Floats, mean: Floats) -> Floats:
    """E[min(n, N)] / n"""
    share: Floats = mean / units * special.gammaincc(units, mean) + special.gammainc(
        units + 1, mean
    )
    return share


@cache
def _table(function: Callable[[Floats, Floats], Floats]) -> Floats:
    return function(_UNITS[:, None], _UNITS[:, None] * _RATIOS).ravel()


class Stock:
    def __init__(self, units: Floats, spread: Floats) -> None:
        """`units` are at least 1."""
        self._units = units
        rows: Ints = _UNITS.searchsorted(np.rint(units)).clip(max=len(_UNITS) - 1)
        self._firsts = rows * len(_RATIOS)
        self._shifts = [(spread * point - spread**2 / 2) / _STEP for point in _POINTS]

    def _mean(self, function: Callable[[Floats, Floats], Floats], demand: Floats) -> Floats:
        table = _table(function)
        middle = (np.log(demand / self._units + TINY) + _REACH) / _STEP + 0.5
        total = np.zeros(len(demand))
        for shift, weight in zip(self._shifts, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            places = (middle + shift).clip(0, len(_RATIOS) - 1).astype(np.int64)
            total += weight * table[self._firsts + places]
        return total

    def sells_out(self, demand: Floats) -> Floats:
        """The chance that the last unit is sold."""
        return self._mean(special.gammainc, demand)

    def sales(self, demand: Floats) -> Floats:
        return np.minimum(self._units * self._mean(_sold_share, demand), demand)

    def worth(self, demand: Floats, *, elasticity: Floats, salvage: Floats) -> Floats:
        """To a seller who will price well, where `demand` is what list prices would meet.

        It is exact where demand falls as exp(-elasticity × change), and no rule binds. The best
        price is then this worth plus 1 / elasticity.
        """
        unrationed = demand * np.exp(elasticity * (1 - salvage) - 1)
        return salvage + self._mean(_scarcity, unrationed) / elasticity


class Curve(NamedTuple):
    """A change x from list price moves log demand by -elasticity × x - bend × x²."""

    elasticity: Floats
    bend: Floats

    def drawn(self, price: Floats) -> Floats:
        """Demand at that price, over demand at list. It never falls as the price does."""
        x = np.maximum(price - 1, -self.elasticity / (2 * self.bend + TINY))
        drawn: Floats = np.exp(-x * (self.elasticity + self.bend * x))
        return drawn

    def tangent(self, price: Floats) -> tuple[Floats, Floats]:
        """The exponential curve that touches it there: its factor at list, and its elasticity."""
        slope = np.maximum(self.elasticity + 2 * self.bend * (price - 1), self.elasticity / 2)
        return self.drawn(price) * np.exp(slope * (price - 1)), slope

    def best(self, worth: Floats) -> Floats:
        """The price at which (price - worth) × the elasticity there is 1."""
        slope = self.elasticity + 2 * self.bend * (worth - 1)
        best: Floats = worth + 2 / (slope + np.sqrt(slope**2 + 8 * self.bend))
        return best


def best_for_families(
    stock: Stock,
    demand: Floats,
    *,
    curve: Curve,
    salvage: Floats,
    plan: Floats,
    weights: Floats,
    families: Ints,
) -> Floats:
    """Toward the one price for all variants that maximises (price - salvage) × expected sales.

    It is the top of a parabola through the present `plan`, since it is solved again each period.
    """
    less, same, more = (
        np.bincount(
            families,
            weights * (price - salvage) * stock.sales(demand * curve.drawn(price)),
        )[families]
        for price in (plan - _TRIED, plan, plan + _TRIED)
    )
    bend = np.maximum(2 * same - less - more, np.abs(more - less) / 4 + TINY)
    best: Floats = plan + _TRIED * (more - less) / (2 * bend)
    return best
