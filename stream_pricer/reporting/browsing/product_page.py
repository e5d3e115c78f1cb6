"""One product and one series. What is of today is read from the learner, and not from the index."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from stream_pricer.catalogue.tally import Row, total
from stream_pricer.catalogue.trade import Trade
from stream_pricer.learning.learner import Learner
from stream_pricer.pricing.binding import RULES
from stream_pricer.reporting.browsing.index import absence, rules_shown
from stream_pricer.reporting.browsing.listing import ProductPages, Span, note_for
from stream_pricer.reporting.browsing.past_prices import Spell
from stream_pricer.reporting.earnings import date_of
from stream_pricer.reporting.sales import LOWEST_SECONDS, money_in
from stream_pricer.reporting.stock import outlook, stock_of

_MOST_VARIANTS = 60  # links that a page has room for
_MOST_DATES = 1_100  # three years of nights


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def _last_day(trade: Trade, sell_by: float | None) -> str | None:
    """A date of midnight is the end of the day before."""
    return date_of(trade.tally.days.at(sell_by - 0.001).number) if sell_by else None


def product_page(
    learner: Learner, listing: ProductPages, key: str, days: Span, now: float
) -> dict[str, Any] | None:
    trade = learner.trade
    labels = listing.index.labels
    if (row := labels.rows.get(key)) is None:
        return None
    (page,) = listing.rows(np.array([row]), days)
    listed = row < listing.index.listed and key in trade.assortment.rows
    spells = list(listing.index.past.of(row)) if listed else []
    page |= {"in_catalogue": listed, "days": _days(trade, key, spells, days)}
    if listed:
        page |= _today(trade, key, now)
        lately = [spell.price for spell in spells if spell.end > now - LOWEST_SECONDS]
        page["lowest_30_days"] = min(
            lately + [page["price"]] * (page["price"] is not None), default=None
        )
        family = labels.families.get(page["family"], [])[:_MOST_VARIANTS]
        page["variants"] = listing.rows(np.array(family, np.int64), days) if family[1:] else []
    return page


def _today(trade: Trade, key: str, now: float) -> dict[str, Any]:
    product = trade.catalogue.products.items[key]
    rows = np.array([trade.assortment.rows[key]])
    ahead = outlook(trade, rows, stock_of([product]), now)
    found: dict[str, Any] = {
        "list_price": product.list_price,
        "cost": product.cost,
        "stock": product.left,
        "last_day": _last_day(trade, product.sell_by),
        "expected_left": _known(ahead.expected_left[0]),
    }
    price = _known(trade.repricer.prices(rows)[0])
    if price is None:
        note = note_for(absence(product, now))
        return found | {"price": None, "change": None, "note": note, "rule": None, "parts": None}
    rule = int(rules_shown(trade, rows)[0])
    return found | {
        "price": price,
        "change": price / product.list_price - 1 if product.list_price else None,
        "note": note_for(rule),
        "rule": RULES[rule],
        "parts": _parts(trade, int(rows[0]), product.list_price, price, RULES[rule]),
    }


def _parts(trade: Trade, row: int, list_price: float, price: float, rule: str) -> dict[str, float]:
    """They add up to the price less the list price. A shop may charge one of its own."""
    decided, meant = trade.repricer.parts(row)
    if price != decided:
        decided, meant = list_price, dict.fromkeys(meant, 0.0)
    parts = {name: round(amount, 2) for name, amount in meant.items()}
    rest = decided - list_price - sum(parts.values())
    parts |= {"rules": 0.0, "action": 0.0, "shop": price - decided}
    parts["action" if rule == "action" else "rules"] = rest
    return {name: round(amount, 10) + 0.0 for name, amount in parts.items()}


def _days(trade: Trade, key: str, spells: list[Spell], days: Span) -> list[dict[str, Any]]:
    """Each with its last price and its sales. A day has no price if none was served."""
    calendar = trade.tally.days
    sold: dict[int, list[Row]] = defaultdict(list)
    for slot, source in trade.tally.counted(*days):
        if own := slot.products[source].get(key):
            sold[slot.day].append(own)
    prices = {}
    today = calendar.at(max(trade.marks.time, trade.history.time)).number
    for start, end, price in spells:
        first, last = (calendar.at(time).number for time in (start, max(start, end - 0.001)))
        for day in range(int(max(first, days[0])), int(min(last, days[1], today)) + 1):
            prices[day] = price
    known = prices.keys() | sold.keys()
    return [
        {"day": date_of(day), "price": prices.get(day), **money_in(total(sold.get(day, ())))}
        for day in range(min(known, default=0), max(known, default=-1) + 1)
    ]


def series_dates(learner: Learner, listing: ProductPages, name: str) -> list[dict[str, Any]]:
    """In order of date."""
    trade = learner.trade
    rows = np.array(listing.index.labels.series.get(name, [])[-_MOST_DATES:], np.int64)
    products = trade.catalogue.products.items
    found = [
        own | {"day": _last_day(trade, products[own["id"]].sell_by)}
        for own in listing.rows(rows)
        if own["id"] in products
    ]
    return sorted(found, key=lambda own: own["day"] or "")
