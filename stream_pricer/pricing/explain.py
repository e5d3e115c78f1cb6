"""Why an arrival's products get the prices that they do."""

from typing import Any

import numpy as np

from stream_pricer.errors import Rejected
from stream_pricer.pricing.action_text import sentence
from stream_pricer.pricing.allowed import allowed_prices
from stream_pricer.pricing.binding import RULES, binding_actions, binding_rules
from stream_pricer.pricing.decision import PHASES, Decider, Decision
from stream_pricer.pricing.warnings import warn_of_rules


def explain(document: object, decider: Decider, now: float) -> dict[str, Any]:
    """The quote that this arrival gets outside M3P's exploration, with its working."""
    arrivals, reasons, vacant, *_ = decider.reader().read([document], now)
    if arrivals is None:
        raise Rejected(reasons[0] if reasons else vacant[0][1][0])
    allowed = allowed_prices(arrivals, decider.settings.prices)
    decision = decider.decide(arrivals, allowed, np.array([-1]), now)
    working = decider.policy.pricer.explain(decision.batch, decision.priced)
    warn_of_rules(decision, allowed, decider.settings.prices)
    rules = binding_rules(decision, decider.settings.prices)
    _name_actions(working["products"], decision, decider)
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
                "cost": float(arrivals.own_costs[row]),
                **own,
                "free_price": float(decision.priced.free[row]),
                "rule": RULES[rules[row]],
            }
            for row, own in enumerate(working["products"])
        ],
    }


def _name_actions(products: list[dict[str, Any]], decision: Decision, decider: Decider) -> None:
    prices = decider.settings.prices
    actions = {action.id: action for action in decider.actions}
    for row, number in enumerate(binding_actions(decision, prices).tolist()):
        if action := actions.get(number):
            own = products[row]
            said = f"action {number}, by {action.by}: {sentence(action, prices.calendar.zone)}"
            if decision.overruled is not None and decision.overruled[row]:
                price = float(decision.priced.prices[row])
                own |= {"planned_price": price, "nudge": 0.0, "why": f"It follows {said}"}
            else:
                own["why"] += f" It is held back by {said}"
            own["action"] = number
