"""From bounds, the band and the ladder to the prices that each product is allowed."""

from dataclasses import dataclass

import numpy as np

from stream_pricer.events.arrivals import Arrivals
from stream_pricer.model.rules import Rules
from stream_pricer.model.sets import Bools, Floats
from stream_pricer.settings.schema import Prices


@dataclass(frozen=True)
class Allowed:
    rules: Rules
    list_prices: Floats  # (m,), within the bounds; NaN where there is none
    off_ladder: Bools | None = None  # (m,): no rung lies within the bounds, so the price is fixed
    one_rung: Bools | None = None  # (m,): just one does, which may be far from the list price


def allowed_prices(arrivals: Arrivals, prices: Prices) -> Allowed:
    """Where rules conflict, the bounds win over the band, and both win over the ladder."""
    bounds = Rules(arrivals.min_prices, arrivals.max_prices, arrivals.costs)
    low = bounds.low
    high = bounds.high
    listed = bounds.clip(arrivals.list_prices)
    if prices.band is not None:
        low = np.fmax(low, bounds.clip((arrivals.list_prices * (1 - prices.reach.down)).round(10)))
        high = np.fmin(high, bounds.clip((arrivals.list_prices * (1 + prices.reach.up)).round(10)))
    if (ladder := prices.ladder) is None:
        return Allowed(Rules(low, high, arrivals.costs), listed)
    lowest = ladder.tidy(ladder.above(low))
    highest = ladder.tidy(ladder.below(high))
    rules = Rules(np.maximum(lowest, low), np.minimum(highest, high), arrivals.costs, ladder)
    no_rung = rules.low > rules.high
    if not (rules.low >= rules.high).any():
        return Allowed(rules, listed)
    one_rung = (rules.low == rules.high) & (low < high)
    return Allowed(
        rules.fixed(no_rung, np.fmin(listed, high)), listed, no_rung & (low < high), one_rung
    )
