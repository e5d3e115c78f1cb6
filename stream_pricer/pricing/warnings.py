"""What a quote says when the rules did something that the shop may not expect."""

import re

import numpy as np

from stream_pricer.model.ramps import reachable
from stream_pricer.pricing.allowed import Allowed
from stream_pricer.pricing.decision import Decision
from stream_pricer.settings.schema import Prices

_MOST = 5  # in one quote: enough to show the kind of fault, without swelling every message
_PARTICULARS = re.compile(r"""'[^']*'|"[^"]*"|-?\b[0-9][0-9.e+-]*""")
_NOTABLE = 0.05  # of list price; a ladder that moves a price less is only rounding it


def warn_of_rules(decision: Decision, allowed: Allowed, settings: Prices) -> None:
    arrivals = decision.batch.arrivals
    prices = decision.priced.prices
    lists = arrivals.list_prices
    costs = arrivals.costs
    overridden = np.abs(allowed.list_prices - lists) > 0
    # Whoever set a price was warned of it then.
    ours = np.True_ if decision.overruled is None else ~decision.overruled
    losing = (prices < costs) & ours
    at_list = decision.batch.at_list
    has_list = decision.priced.valid_until is not None
    # A list price below cost that is served as it is was the shop's own choice.
    own_loss = losing & (prices == lists) & has_list
    losing &= ~own_loss
    if settings.below_cost:
        losing &= ~arrivals.dated
    if at_list is not None:
        losing &= overridden | ~at_list
    for row in np.flatnonzero(own_loss).tolist():
        arrivals.warn(row, f".list_price: {served_at_a_loss(lists[row], costs[row])}")
    for row in np.flatnonzero(overridden | losing).tolist():
        if losing[row]:
            arrivals.warn(
                row,
                f": the rules leave a price of {prices[row]:g}, below its cost of {costs[row]:g}",
            )
        if overridden[row]:
            bound = allowed.list_prices[row]
            side, name = ("above", "max") if lists[row] > bound else ("below", "min")
            field = f"prices.{name}" if bound == getattr(settings, name) else f"its {name}_price"
            arrivals.warn(
                row, f".list_price: {lists[row]:g} is {side} {field}, {bound:g}, which overrides it"
            )
    if allowed.off_ladder is not None:
        for row in np.flatnonzero(allowed.off_ladder).tolist():
            arrivals.warn(row, ": no price on the ladder lies within its bounds")
    if allowed.one_rung is not None:
        forced = allowed.one_rung & ours & (np.abs(prices - lists) > _NOTABLE * lists)
        for row in np.flatnonzero(forced).tolist():
            arrivals.warn(
                row,
                f": the ladder leaves only {prices[row]:g}, against a list price of {lists[row]:g}",
            )
    if allowed.rules.ladder and decision.priced.floor is not None:
        for row in np.flatnonzero(
            (allowed.rules.high < costs) & (prices == lists) & (lists >= costs)
        ).tolist():
            arrivals.warn(row, ": the ladder has no price above cost, so it keeps its list price")
    if has_list and (stuck := reachable(allowed.rules, lists, settings.max_move)[1]) is not None:
        for row in np.flatnonzero(stuck & (prices == lists) & (lists > 0)).tolist():
            text = "the ladder's steps are larger than prices.max_move, so it keeps its list price"
            arrivals.warn(row, f": {text}")
    if arrivals.costless is not None:
        for row in np.flatnonzero(arrivals.costless & ours).tolist():
            arrivals.warn(row, ".cost: is missing, so the product keeps its list price")
    if settings.holdout or settings.band is not None:
        for row in np.flatnonzero(np.isnan(allowed.list_prices)).tolist():
            arrivals.warn(row, ".list_price: is missing, so no band or holdout applies")


def served_at_a_loss(list_price: float, cost: float) -> str:
    return f"{list_price:g} is below its cost of {cost:g}, and is served"


def capped(warnings: list[str]) -> list[str]:
    """One of each kind comes first, so that many of one cannot hide another."""
    if len(warnings) <= _MOST:
        return warnings
    turns = sorted(pair for own in by_kind(warnings) for pair in enumerate(own[:_MOST]))
    kept = sorted(place for _, place in turns[:_MOST])
    return [warnings[place] for place in kept] + [f"and {len(warnings) - _MOST} more"]


def by_kind(warnings: list[str]) -> list[list[int]]:
    """The places of those that differ only in their numbers and quoted texts."""
    kinds: dict[str, list[int]] = {}
    for place, text in enumerate(warnings):
        kinds.setdefault(_PARTICULARS.sub("", text), []).append(place)
    return list(kinds.values())
