"""What an action would do to the catalogue's prices, by the code that would then serve them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from stream_pricer.errors import Rejected, suggestion
from stream_pricer.events.values import shown
from stream_pricer.model.sets import Floats, Ints
from stream_pricer.policies.nudge.columns import hashes
from stream_pricer.pricing.action_text import amount_of
from stream_pricer.pricing.assortment import COST, FAMILY, HIGH, LIST_PRICE, LOW, TAX_RATE, UNTIL
from stream_pricer.pricing.assortment import OWN_COST as NET_COST
from stream_pricer.pricing.decision import Decider
from stream_pricer.pricing.overrides import Overrides
from stream_pricer.stored.actions import Action, in_force

_AT_ONCE = 50_000  # rows keep numpy quick and its scratch space small
_LARGEST = 10  # changes, which fit a phone's screen
_LEAST_PRICE = 1e-9  # only so that a free product can be divided by


def cautions(action: Action, decider: Decider) -> list[str]:
    """What is quick to see. Raises Rejected if the action could not do as it says."""
    assortment = decider.assortment
    if action.group is not None and (lists := decider.policy.price_lists):
        names = lists.groups(assortment.products(np.empty(0, np.int64)))[0]
        if action.group not in names:
            hint = suggestion(action.group, names)
            raise Rejected(f"group: {shown(action.group)} is not one that is priced apart{hint}")
    if action.product is None:
        return []
    if not len(rows := _rows_named(action.product, decider)):
        return [
            f"The catalogue has no product or family {shown(action.product)}. The action holds "
            "only if such a product is added, or comes whole in a request."
        ]
    low = assortment.numbers[rows, LOW].min()
    high = assortment.numbers[rows, HIGH].max()
    if (value := action.value) and value < low and action.kind != "floor":
        raise Rejected(f"value: is below the product's min_price, {amount_of(low)}")
    if value and value > high and action.kind != "ceiling":
        raise Rejected(f"value: is above the product's max_price, {amount_of(high)}")
    return []


def effect(action: Action, serving: Decider, names: Callable[[str], str | None]) -> dict[str, Any]:
    """On the products that are on offer as it starts, under the model that serves now."""
    warnings = cautions(action, serving)
    time = action.start
    before, after = (Decider(serving.settings, serving.seed, serving.assortment) for _ in range(2))
    for decider in (before, after):
        decider.model = serving.model
        decider.paused = serving.paused
        decider.actions = in_force(serving.actions, time)
    if action.sets_prices:
        after.actions += (action,)
    else:
        after.paused = action.kind == "pause"
    parts = [np.empty((4, 0))]
    for rows in _rows_under(action, before):
        decision = after.decide_rows(rows, time)
        setters = decision.limits.set_by if decision.limits else np.zeros(len(rows))
        old_prices = before.decide_rows(rows, time).priced.prices
        parts.append(np.array([rows, old_prices, decision.priced.prices, setters]))
    places, old, new, set_by = np.hstack(parts)
    rows = places.astype(np.int64)
    numbers = serving.assortment.numbers[rows, LIST_PRICE:]
    costs = numbers[:, NET_COST] * (1 + numbers[:, TAX_RATE])
    below_cost = int((new < np.fmin(costs, numbers[:, COST]).round(10)).sum())
    moves = np.abs(new - old) / np.maximum(old, _LEAST_PRICE)
    changed = np.flatnonzero(new != old)
    if not serving.assortment:
        warnings.append("There is no catalogue, so the prices that would change cannot be shown.")
    counted = {"would sell below cost": below_cost}
    counted |= _counted(action, serving, numbers, new=new, moves=moves, set_by=set_by)
    warnings += (f"{n:,} product{'s' * (n > 1)} {text}." for text, n in counted.items() if n)
    if action.kind in ("price", "discount") and action.end is None:
        warnings.append("It has no end, so it holds until it is undone.")
    return {
        "products": len(rows),
        "changed": len(changed),
        "below_cost": below_cost,
        "largest": [
            {
                "id": serving.assortment.ids[rows[place]],
                "name": names(serving.assortment.ids[rows[place]]),
                "list_price": float(numbers[place, LIST_PRICE]),
                "before": float(old[place]),
                "after": float(new[place]),
            }
            for place in changed[np.argsort(-moves[changed], kind="stable")[:_LARGEST]].tolist()
        ],
        "warnings": warnings,
    }


def _counted(
    action: Action, decider: Decider, numbers: Floats, *, new: Floats, moves: Floats, set_by: Floats
) -> dict[str, int]:
    """How many products each warning is about."""
    prices = decider.settings.prices
    lists = numbers[:, LIST_PRICE]
    own = set_by == action.id
    down, up = prices.reach
    outside = (new < (lists * (1 - down)).round(10)) | (new > (lists * (1 + up)).round(10))
    bounded = (new == numbers[:, LOW]) | (new == numbers[:, HIGH])
    marked = {
        f"would move by over {prices.max_move:.0%} at once": moves.round(10) > prices.max_move,
        "would leave the band around the list price": own & outside & (prices.band is not None),
        "would stop at a min_price or max_price": own & bounded & (new != action.value),
        "would follow another action instead": (set_by > 0) & ~own,
    }
    return {text: int(rows.sum()) for text, rows in marked.items()}


def _rows_named(name: str, decider: Decider) -> Ints:
    assortment = decider.assortment
    named = assortment.numbers[:, FAMILY] == hashes([name], decider.seed)[0]
    if (row := assortment.rows.get(name, len(named))) < len(named):
        named[row] = True
    return np.flatnonzero(named)


def _rows_under(action: Action, decider: Decider) -> Iterator[Ints]:
    assortment = decider.assortment
    if (lists := decider.policy.price_lists) is None:
        return
    rows = _rows_named(action.product, decider) if action.product else np.arange(len(assortment))
    rows = rows[assortment.numbers[rows, UNTIL] > action.start]
    for first in range(0, len(rows), _AT_ONCE):
        some = rows[first : first + _AT_ONCE]
        if action.group is None:
            yield some
            continue
        scope = Overrides((action,), lists, decider.seed, None)
        yield from (some[own] for _, own in scope.covering(assortment.products(some)))
