"""Which rule keeps each product from the price that it would take with none."""

import numpy as np

from stream_pricer.model.sets import Ints
from stream_pricer.pricing.decision import HOLDOUT, Decision
from stream_pricer.settings.schema import Prices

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
)


def binding_rules(decision: Decision, settings: Prices) -> Ints:
    """(m,): places in RULES."""
    free = decision.priced.free
    batch, arrivals, never = (
        decision.batch,
        decision.batch.arrivals,
        np.zeros(len(free), dtype=bool),
    )
    low, high, listed = arrivals.min_prices, arrivals.max_prices, arrivals.list_prices
    held, banded = never if batch.held is None else batch.held, free
    if settings.band is not None:
        banded = np.fmin(np.fmax(free, listed * (1 - settings.band)), listed * (1 + settings.band))
    whole = arrivals.sets.spread(decision.phases == HOLDOUT)
    floor, rounded = decision.priced.floor, never | (batch.rules.ladder is not None)
    if decision.priced.valid_until is not None:
        # A price list is read by the product, where a pause is no holdout and cents are no rule.
        whole, rounded = never, rounded & (np.abs(decision.priced.prices - free) > 0.005 * free)
    first_that_holds = {
        "holdout": whole | (held & (not batch.paused)),
        "paused": held,
        "fixed": low == high,
        "no_cost": never if arrivals.costless is None else arrivals.costless,
        "cost": never if floor is None else (free < floor) & (floor > batch.rules.low),
        "band": (banded != free) & (low < banded) & (banded < high),
        "min_price": banded < low,
        "max_price": banded > high,
        "ladder": rounded,
    }
    return np.select(list(first_that_holds.values()), list(map(RULES.index, first_that_holds)))
