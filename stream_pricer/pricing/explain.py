"""Why an arrival's products get the prices that they do."""

import math
from typing import Any

import numpy as np

from stream_pricer.errors import Rejected
from stream_pricer.events.arrival_reader import ArrivalReader
from stream_pricer.events.arrivals import Arrivals
from stream_pricer.pricing.allowed import Allowed, allowed_prices
from stream_pricer.pricing.decision import HOLDOUT, PHASES, Decider


def explain(document: object, decider: Decider) -> dict[str, Any]:
    """The quote that this arrival gets outside M3P's exploration, with its working."""
    arrivals, reasons = ArrivalReader(decider.settings).read([document])
    if arrivals is None:
        raise Rejected(reasons[0])
    allowed = allowed_prices(arrivals, decider.settings.prices)
    decision = decider.decide(arrivals, allowed, periods=np.array([-1]))
    working = decider.policy.working(decision.batch, decision.priced)
    held = decision.phases[0] == HOLDOUT
    return {
        "arrival_id": arrivals.ids[0],
        "model": decider.model and decider.model.version,
        "phase": PHASES[decision.phases[0]],
        "warnings": arrivals.warnings.get(0, []),
        **working,
        "products": [
            {
                "id": arrivals.product_ids[row],
                "price": float(decision.priced.prices[row]),
                "cost": float(arrivals.costs[row]),
                **own,
                "rule": "holdout"
                if held
                else _rule(arrivals, allowed, row, own["free_price"], decider),
            }
            for row, own in enumerate(working["products"])
        ],
    }


def _rule(arrivals: Arrivals, allowed: Allowed, row: int, free: float, decider: Decider) -> str:
    """The rule that keeps a product from `free`, the price it would take with none."""
    if decider.paused and not math.isnan(arrivals.list_prices[row]):
        return "paused"
    low, high = arrivals.min_prices[row], arrivals.max_prices[row]
    if low == high:
        return "fixed"
    listed, band = arrivals.list_prices[row], decider.settings.prices.band
    if band is not None and not math.isnan(listed):
        banded = min(max(free, listed * (1 - band)), listed * (1 + band))
        if banded != free and low < banded < high:
            return "band"
        free = banded
    if not low <= free <= high:
        return "min_price" if free < low else "max_price"
    return "ladder" if allowed.rules.ladder else "none"
