"""The tables that `report` writes: any range of days, by day, group or product."""

import math
from datetime import date
from typing import Any

import numpy as np

from stream_pricer.catalogue import tally as places
from stream_pricer.catalogue.tally import Row, blank
from stream_pricer.errors import PricerError
from stream_pricer.learning.learner import Learner
from stream_pricer.reporting import earnings, sales
from stream_pricer.reporting.stock import outlook, stock_of

_COUNTS = ("lines", "returned", "estimated")
_DESCRIBED = ("name", "group", "family", "series", "cost", "stock", "sell_by", "salvage")
_FORECAST = ("unit_worth", "expected_left", "sells_out")
COLUMNS = {
    "day": (*earnings.DAY_COLUMNS, *_COUNTS),
    "group": ("group", "units", "revenue", "profit", *_COUNTS),
    "product": (*earnings.PRODUCT_COLUMNS, *_COUNTS, "lowest_30_days", *_DESCRIBED, *_FORECAST),
    "period": ("id", "start", "price", "lowest", "units", "revenue", "profit", *_COUNTS),
}


def table(
    learner: Learner,
    by: str,
    now: float,
    *,
    first: date | str | None = None,
    last: date | str | None = None,
    product: str | None = None,
) -> list[dict[str, Any]]:
    """The days from `first` to `last`, with both. By period, it is the history of one `product`."""
    if by not in COLUMNS:
        raise PricerError(f"a report is by {', '.join(COLUMNS)}, and not by {by!r}")
    if (by == "period") != (product is not None):
        raise PricerError("a report by period is of one product, and the others are of all")
    if not learner.policy.has_price_list and by != "day" and (first or last or by != "product"):
        raise PricerError('only policy = "nudge" keeps sales by product and day, or by group')
    span = _number(first, -math.inf), _number(last, math.inf)
    if span[0] > span[1]:
        raise PricerError(f"the first day, {first}, is after the last, {last}")
    days = sales.days(learner, *span)
    estimated = any(day.estimated for day in days.values())
    if by == "day":
        ordered = sales.orders_by_day(learner)
        rows = earnings.day_rows(days)
        for number, row in enumerate(rows, min(days, default=0)):
            own = number in days and days[number].estimated
            row |= _counts(ordered[number], own) if number in ordered else _counts(None, own)
    elif by == "group":
        groups = sorted(sales.summed(learner, "groups", *span).items())
        rows = [{"group": name, **sales.money_in(r), **_counts(r, estimated)} for name, r in groups]
    elif product is None:
        rows = _products(learner, now, span, estimated)
    else:
        rows = _periods(learner, product, span, estimated)
    return [{name: _tidy(name, row.get(name)) for name in COLUMNS[by]} for row in rows]


def _number(day: date | str | None, default: float) -> float:
    if day is None:
        return default
    try:
        return earnings.number_of(date.fromisoformat(day) if isinstance(day, str) else day)
    except (ValueError, TypeError):
        raise PricerError(f"a day must be a date such as 2027-03-31, not {day!r}") from None


def _counts(row: Row | None, estimated: bool) -> dict[str, Any]:
    counts = {} if row is None else {"lines": row[places.LINES], "returned": row[places.RETURNED]}
    return counts | {"estimated": estimated}


def _tidy(name: str, value: Any) -> Any:
    """Sums without the noise of adding floats. Prices stay exact."""
    if isinstance(value, float) and math.isnan(value):
        return None
    exact = "price" in name or "lowest" in name or name in ("cost", "salvage")
    return round(value, 4) + 0.0 if isinstance(value, float) and not exact else value


def _products(
    learner: Learner, now: float, span: tuple[float, float], estimated: bool
) -> list[dict[str, Any]]:
    trade = learner.trade
    sold = sales.summed(learner, "products", *span)
    size = len(trade.assortment)
    lowest = trade.history.extremes(now - sales.LOWEST_SECONDS, math.inf, size)[0].tolist()
    left = stock_of(trade.catalogue.products.items.values())
    ahead = np.column_stack(outlook(trade, np.arange(size), left, now)).tolist()
    rows = []
    for key, figures in sorted(sales.products(learner, *span)):
        row = earnings.product_row(key, figures) | _counts(sold.get(key, blank()), estimated)
        if product := trade.catalogue.products.items.get(key):
            place = trade.assortment.rows[key]
            row |= {name: getattr(product, name) for name in _DESCRIBED}
            row |= {"stock": product.left, "group": trade.families.group_names[place]}
            row["lowest_30_days"] = lowest[place]
            row["unit_worth"], row["expected_left"], end = ahead[place]
            row["sells_out"] = (
                earnings.date_of(trade.tally.days.at(end).number) if end > 0 else None
            )
        rows.append(row)
    return rows


def _periods(
    learner: Learner, key: str, span: tuple[float, float], estimated: bool
) -> list[dict[str, Any]]:
    trade = learner.trade
    sold: dict[float, list[Row]] = {}
    for slot, source in trade.tally.counted(*span):
        if own := slot.products[source].get(key):
            sold.setdefault(slot.period.start, []).append(own)
    if (place := trade.assortment.rows.get(key)) is None and not sold:
        raise PricerError(f"{key!r} is not in the catalogue, and has no sales in these days")
    days = trade.tally.days
    prices = {
        page.start: trade.history.of_row(page, place)
        for page in trade.history.pages.items.values()
        if place is not None
        and days.at(page.end - 0.001).number >= span[0]
        and days.at(page.start).number <= span[1]
    }
    rows = []
    for start in sorted(sold.keys() | {start for start, own in prices.items() if own}):
        sums = places.total(sold.get(start, ()))
        had = [price for _, price in prices.get(start, ())]
        row = {"id": key, "start": start, "price": had[-1] if had else None}
        rows.append(row | {"lowest": min(had, default=None)} | sales.money_in(sums))
        rows[-1] |= _counts(sums, estimated)
    return rows
