"""Prices of stock that must sell by a date. The leader sets each plan, and coins test it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from stream_pricer.model.nested.margins import either_side
from stream_pricer.model.ramps import ramp, reachable
from stream_pricer.model.rules import Rules
from stream_pricer.model.sets import Bools, Floats
from stream_pricer.model.stock.steering import SALES, STOCK, WORTH, standing
from stream_pricer.policies.price_lists import ListRequest
from stream_pricer.settings.schema import Prices
from stream_pricer.stored.parameters import ElasticityModel

# The least and the most. The usual rule sizes a test by cost, which is sunk here. And elasticity
# matters less, since a plan that sells too fast or too slowly is corrected the next day.
NUDGES = (0.025, 0.05)
_SHOWN = [STOCK, SALES, WORTH]


def dated_rules(
    request: ListRequest[ElasticityModel], settings: Prices, floor: Floats | float = 0.0
) -> Rules:
    """`floor` is a price, such as the salvage."""
    products = request.products
    listed = request.list_prices
    least = np.maximum(floor, 0.0 if settings.below_cost else products.costs)
    rules = replace(request.rules, costs=np.minimum(least, listed)).above_cost()
    rules = reachable(rules, listed, settings.max_move)[0]
    kept = (listed < products.costs) & (not settings.below_cost)
    return rules.fixed(kept if products.costless is None else kept | products.costless, listed)


def price_at(shares: Floats, request: ListRequest[ElasticityModel], settings: Prices) -> Floats:
    """The prices that the leader meant, or the nearest that the rules now allow."""
    prices = shares * request.products.list_prices
    rules = dated_rules(request, settings)
    if ladder := rules.ladder:
        prices = ladder.tidy(ladder.below(prices + ladder.step / 2))
    return np.where(shares == 1, request.list_prices, rules.clip(prices.round(10)))


def next_prices(
    request: ListRequest[ElasticityModel],
    settings: Prices,
    *,
    present: Floats,
    plans: Floats,
    floor: Floats,
    size: Floats,
    up: Bools,
    held_out: Bools,
) -> Floats:
    """One move from the `present` prices toward each plan's test. Plans and floors are shares."""
    lists = request.products.list_prices
    rules = dated_rules(request, settings, floor * lists)
    size = np.minimum(size.clip(*NUDGES), settings.max_move / 2)
    sides = either_side(lists, change=plans - 1, size=size, rules=rules)
    targets = np.where(held_out, request.list_prices, np.where(up, sides.up, sides.down))
    return ramp(present, targets, moves=1, max_move=settings.max_move, ladder=settings.ladder)


def stock_reasons(
    request: ListRequest[ElasticityModel], settings: Prices, prices: Floats
) -> dict[int, dict[str, Any]]:
    """What `explain` says of each row of dated stock, as the leader last worked it out."""
    products = request.products
    dated = products.listed and products.listed.dated
    assert dated
    rules = dated_rules(request, settings)
    reasons = {}
    plans = standing(dated.steering, request.period.start)[1]
    for row, steering, until, plan in zip(*dated, plans, strict=True):
        stock, sales, worth = (None if math.isnan(v) else v for v in steering[_SHOWN].tolist())
        days = round((until - request.period.start) / 86_400, 2)
        own = {"stock": stock, "days_left": days, "expected_sales": sales, "unit_worth": worth}
        at_list = request.at_list is not None and request.at_list[row]
        if not (at_list or rules.low[row] == rules.high[row]):
            planned = round(float(plan * products.list_prices[row]), 10)
            own |= {"planned_price": planned, "nudge": round(float(prices[row]) - planned, 10)}
            own |= {"best_change": float(plan - 1), "why": _why(own)}
        reasons[int(row)] = own
    return reasons


def _why(own: dict[str, Any]) -> str:
    if own["stock"] is None:
        return "It is new. Its stock is first looked at as the next period opens."
    return (
        f"As the period opened there were {own['stock']:,g} left, with {own['days_left']:g} days "
        f"to go, and {own['expected_sales']:,.1f} were expected to sell. Its cost is already "
        f"spent, and one more unit was worth {own['unit_worth']:,.2f}, which is what it may still "
        "fetch. The scarcer the stock, the higher that worth and the price."
    )
