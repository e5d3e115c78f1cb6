"""Which rule keeps each product from the price that it would take with none."""

import numpy as np

from stream_pricer.model.sets import Ints
from stream_pricer.pricing.decision import HOLDOUT, Decision
from stream_pricer.settings.schema import Prices

_ONLY_CENTS = 0.005  # of a price: what rounding to cents moves a price of 1 by, at most
# Stored by their places, so a new one goes last.
RULES = (
    "none",
    "holdout",
    "paused",
    "fixed",
    "no_cost",
    "cost",
    "band",
    "min_price",
    "max_price",
    "ladder",
    "max_move",
    "stock",
    "action",
)


def binding_actions(decision: Decision, settings: Prices) -> Ints:
    """(m,): the id of the action that sets each price or holds it back, or 0."""
    priced = decision.priced
    if (limits := decision.limits) is None:
        return np.zeros(len(priced.prices), np.int64)
    arrivals = decision.batch.arrivals
    rules = decision.batch.rules
    lists = arrivals.list_prices
    down, up = settings.reach if settings.band is not None else (1.0, np.inf)
    # Only a limit that is tighter than the band, cost and the product's own bounds can bind.
    floors = (limits.low_by > 0) & (limits.low > lists * (1 - down))
    if priced.floor is not None:
        floors &= priced.floor <= rules.low
    ceilings = (limits.high_by > 0) & (limits.high / (1 + up) < lists)
    floors &= (priced.free < limits.low) | (priced.prices <= rules.low)
    ceilings &= (priced.free > limits.high) | (priced.prices >= rules.high)
    otherwise = np.zeros(len(lists), dtype=bool)
    for rows in (decision.batch.at_list, arrivals.costless, priced.slowed):
        otherwise |= False if rows is None else rows
    return np.select(
        [limits.overruled, otherwise, floors, ceilings],
        [limits.set_by, 0, limits.low_by, limits.high_by],
    )


def binding_rules(decision: Decision, settings: Prices) -> Ints:
    """(m,): places in RULES."""
    free = decision.priced.free
    batch = decision.batch
    arrivals = decision.batch.arrivals
    never = np.zeros(len(free), dtype=bool)
    low = arrivals.min_prices
    high = arrivals.max_prices
    listed = arrivals.list_prices
    at_list = never if batch.at_list is None else batch.at_list
    banded = free
    if settings.band is not None:
        down, up = settings.reach
        banded = np.fmin(np.fmax(free, listed * (1 - down)), listed * (1 + up))
    whole = arrivals.sets.spread(decision.phases == HOLDOUT)
    floor = decision.priced.floor
    rounded = never | (batch.rules.ladder is not None)
    if decision.priced.valid_until is not None:
        # A price list is read by the product, where a pause is no holdout and cents are no rule.
        whole = never
        rounded = rounded & (np.abs(decision.priced.prices - free) > _ONLY_CENTS * free)
    dated = arrivals.dated & (settings.below_cost | (batch.list_prices >= arrivals.costs))
    first_that_holds = {
        "action": binding_actions(decision, settings) > 0,
        "holdout": whole | (at_list & (not batch.paused)),
        "paused": at_list,
        "fixed": low == high,
        "no_cost": never if arrivals.costless is None else arrivals.costless,
        "stock": dated,
        "max_move": never if decision.priced.slowed is None else decision.priced.slowed,
        "cost": never if floor is None else (free < floor) & (floor > batch.rules.low),
        "band": (banded != free) & (low < banded) & (banded < high),
        "min_price": banded < low,
        "max_price": banded > high,
        "ladder": rounded,
    }
    return np.select(list(first_that_holds.values()), list(map(RULES.index, first_that_holds)))
