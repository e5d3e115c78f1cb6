"""What was sold, by day, group or product. A day counts its orders, or else its choices."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from stream_pricer.catalogue import tally as places
from stream_pricer.catalogue.tally import Row, blank, total
from stream_pricer.learning.learner import Learner
from stream_pricer.learning.rollups import Day, ProductTotals
from stream_pricer.pricing.assortment import OWN_COST, UNTIL
from stream_pricer.reporting.gain import aside_by_day, shares_at_list

MONEY = {"units": places.UNITS, "revenue": places.REVENUE, "profit": places.PROFIT}
LOWEST_SECONDS = 30 * 86_400  # the span that the EU's rule on announcing a reduction looks back on


def money_in(row: Row) -> dict[str, Any]:
    """Without what is left of adding a sale and taking it back."""
    return {name: round(row[place], 7) + 0.0 for name, place in MONEY.items()}


def days(learner: Learner, first: float = -math.inf, last: float = math.inf) -> dict[int, Day]:
    trade = learner.trade
    found = {int(key): day for key, day in learner.ledger.rollups.days.items.items()}
    for number in trade.tally.order_days:
        found.pop(number, None)
    for number, row in orders_by_day(learner).items():
        found[number] = Day(arrivals=found.get(number, Day()).arrivals, **money_in(row))
    aside = aside_by_day(learner)
    for number, share in shares_at_list(learner).items():
        if day := found.get(number):
            at_list = share * day.profit + (1 - share) * aside[number]
            found[number] = replace(day, modelled=day.profit, modelled_at_list=at_list)
    return {number: found[number] for number in sorted(found) if first <= number <= last}


def orders_by_day(learner: Learner) -> dict[int, Row]:
    rows: dict[int, list[Row]] = defaultdict(list)
    for slot in learner.trade.tally.slots.values():
        rows[slot.day] += slot.groups["order"].values()
    return {day: total(own) for day, own in rows.items() if own}


def totals(learner: Learner) -> dict[str, Any]:
    """The status's part that is about sales."""
    ledger = learner.ledger
    trade = learner.trade
    money = {name: ledger.money.get(name, 0) for name in MONEY}
    chosen = ledger.rollups.days.items
    ordered = {str(day) for day in trade.tally.days_of_orders()}
    figures: dict[str, Any] = {}
    if ordered:
        sums = total([trade.tally.retired, *orders_by_day(learner).values()])
        for name, amount in money_in(sums).items():
            twice = math.fsum(getattr(chosen[day], name) for day in ordered & chosen.keys())
            money[name] = round(money[name] - twice + amount, 7) + 0.0
        figures["orders"] = {
            "lines": round(sums[places.LINES]),
            "returned": round(sums[places.RETURNED], 7),
            "last": trade.marks.last_order,
        }
    if trade.assortment:
        numbers = trade.assortment.numbers
        offered = numbers[:, UNTIL] > trade.marks.time
        figures["catalogue"] = {
            "products": len(numbers),
            "on_offer": int(offered.sum()),
            "without_cost": int((offered & np.isnan(numbers[:, OWN_COST])).sum()),
        }
        if trade.marks.by_files:
            figures["catalogue"]["by_file"] = True
    unmarked = bool(ledger.totals.get("choice_unsampled") and not ordered)  # as before format 3
    return figures | {"totals": money, "totals_estimated": are_estimated(learner) or unmarked}


def are_estimated(learner: Learner, first: float = -math.inf, last: float = math.inf) -> bool:
    """Whether the sales of any of those days rest on a sample of the quotes."""
    sampled = {int(key) for key, day in learner.ledger.rollups.days.items.items() if day.estimated}
    return any(first <= day <= last for day in sampled - learner.trade.tally.days_of_orders())


def summed(
    learner: Learner, by: str, first: float = -math.inf, last: float = math.inf
) -> dict[str, Row]:
    """`by` is "products" or "groups"."""
    rows: dict[str, list[Row]] = defaultdict(list)
    for slot, source in learner.trade.tally.counted(first, last):
        for key, row in getattr(slot, by)[source].items():
            rows[key].append(row)
    return {key: own[0] if len(own) == 1 else total(own) for key, own in rows.items()}


def products(
    learner: Learner, first: float = -math.inf, last: float = math.inf
) -> list[tuple[str, ProductTotals]]:
    """Each has its last price by the end of the range, or None if it never had one."""
    trade = learner.trade
    found = dict(learner.ledger.rollups.products.items)
    whole = (first, last) == (-math.inf, math.inf)
    if whole and not (trade.assortment or trade.book.count):
        return list(found.items())
    sold = summed(learner, "products", first, last)
    unsold = money_in(blank())
    found = {key: product._replace(**unsold) for key, product in found.items()}
    found.update(_listed(learner, last))
    today = trade.tally.days.at(trade.marks.time).number
    for key, row in sold.items():
        found[key] = found.get(key, ProductTotals(None, None, None, today))._replace(
            **money_in(row)
        )
    return list(found.items())


def _listed(learner: Learner, last: float) -> Iterable[tuple[str, ProductTotals]]:
    trade = learner.trade
    calendar = trade.tally.days
    day = calendar.at(trade.history.time).number
    prices = trade.repricer.prices()
    rules: Iterable[int | None] = trade.repricer.rules().tolist()
    if is_past := last < day:
        day = int(last)
        span = calendar.start(day), calendar.start(day + 1)
        _, prices = trade.history.extremes(*span, len(prices))
        rules = [None] * len(prices)
    known = trade.catalogue.products.items
    for key, price, rule in zip(trade.assortment.ids, prices.tolist(), rules, strict=True):
        offered = not math.isnan(price)
        listed = None if is_past else known[key].list_price  # former ones are not kept
        yield key, ProductTotals(price if offered else None, listed, rule if offered else None, day)
