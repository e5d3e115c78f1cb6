"""Why an arrival's products get the prices that they do."""

import math
from typing import Any

import numpy as np

from stream_pricer.errors import Rejected
from stream_pricer.events.arrival_reader import ArrivalReader
from stream_pricer.events.arrivals import Arrivals
from stream_pricer.model.choice import probabilities
from stream_pricer.pricing.allowed import Allowed, allowed_prices
from stream_pricer.pricing.policy import HOLDOUT, PHASES, Policy


def explain(document: object, policy: Policy) -> dict[str, Any]:
    """The quote that `policy` gives this arrival outside M3P's exploration, with its working."""
    arrivals, reasons = ArrivalReader(policy.settings).read([document])
    if arrivals is None:
        raise Rejected(reasons[0])
    allowed = allowed_prices(arrivals, policy.settings.prices)
    decision = policy.decide(arrivals, allowed, periods=np.array([-1]))
    utility = decision.alpha - decision.beta * decision.prices
    chance = probabilities(utility, arrivals.sets)
    profit = float(chance @ (decision.prices - arrivals.costs))
    free = arrivals.costs + 1 / decision.beta + profit
    held = decision.phases[0] == HOLDOUT
    return {
        "arrival_id": arrivals.ids[0],
        "model": policy.model and policy.model.version,
        "phase": PHASES[decision.phases[0]],
        "expected_profit": profit,
        "no_purchase_probability": max(0.0, 1 - float(chance.sum())),
        "warnings": arrivals.warnings.get(0, []),
        "products": [
            {
                "id": product_id,
                "price": float(decision.prices[row]),
                "cost": float(arrivals.costs[row]),
                "appeal": float(decision.alpha[row]),
                "sensitivity": float(decision.beta[row]),
                "sensitivity_floored": bool(decision.floored[row]),
                "utility": float(utility[row]),
                "probability": float(chance[row]),
                "free_price": float(free[row]),
                "rule": "holdout" if held else _rule(arrivals, allowed, row, free[row], policy),
            }
            for row, product_id in enumerate(arrivals.product_ids)
        ],
    }


def _rule(arrivals: Arrivals, allowed: Allowed, row: int, free: float, policy: Policy) -> str:
    """The rule that keeps a product from `free`, the price it would take with none."""
    if policy.paused and not math.isnan(arrivals.list_prices[row]):
        return "paused"
    low, high = arrivals.min_prices[row], arrivals.max_prices[row]
    if low == high:
        return "fixed"
    listed, band = arrivals.list_prices[row], policy.settings.prices.band
    if band is not None and not math.isnan(listed):
        banded = min(max(free, listed * (1 - band)), listed * (1 + band))
        if banded != free and low < banded < high:
            return "band"
        free = banded
    if not low <= free <= high:
        return "min_price" if free < low else "max_price"
    return "ladder" if allowed.rules.ladder else "none"
