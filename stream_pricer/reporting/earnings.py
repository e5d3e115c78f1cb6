"""The manager's views of the rollups: over a range of days, and by product."""

import heapq
import math
from datetime import date, timedelta
from typing import Any

from stream_pricer.learning.learner import Learner
from stream_pricer.learning.rollups import Day, ProductTotals
from stream_pricer.pricing.binding import RULES
from stream_pricer.reporting import sales
from stream_pricer.reporting.gain import answer, estimate_of

PRODUCT_COLUMNS = (
    "id",
    "list_price",
    "price",
    "change",
    "units",
    "revenue",
    "profit",
    "rule",
    "quoted",
)
DAY_COLUMNS = (
    "day",
    "arrivals",
    "units",
    "revenue",
    "profit",
    "estimated_gain",
    "estimated_gain_share",
)
UNCHANGED = 0.0005  # a smaller change from list price would be shown as 0.0%
_EPOCH = date(1970, 1, 1)


def date_of(number: int) -> str:
    return (_EPOCH + timedelta(days=number)).isoformat()


def number_of(day: date) -> int:
    return (day - _EPOCH).days


def day_rows(chosen: dict[int, Day]) -> list[dict[str, Any]]:
    """From the first to the last. A day with no trade has a date and nothing else."""
    rows = []
    for number in range(min(chosen, default=0), max(chosen, default=-1) + 1):
        row: dict[str, Any] = dict.fromkeys(DAY_COLUMNS) | {"day": date_of(number)}
        if day := chosen.get(number):
            row |= {name: getattr(day, name) for name in ("arrivals", "units", "revenue", "profit")}
            if estimate := estimate_of(day.modelled, day.modelled_at_list):
                row |= {
                    "estimated_gain": estimate["gain"],
                    "estimated_gain_share": estimate["share"],
                }
        rows.append(row)
    return rows


def earnings(learner: Learner, first: int | None = None, last: int | None = None) -> dict[str, Any]:
    """With neither end, the interval also covers days that the rollups no longer hold."""
    span = -math.inf if first is None else first, math.inf if last is None else last
    chosen = sales.days(learner, *span)
    names = ("arrivals", "units", "revenue", "profit")
    return {
        **{name: sum(getattr(day, name) for day in chosen.values()) for name in names},
        **answer(learner, chosen, whole=first is None and last is None),
        "estimated": any(day.estimated for day in chosen.values()),
        "days": day_rows(chosen),
    }


def _change(product: ProductTotals) -> float | None:
    return (
        product.price / product.list_price - 1
        if product.list_price and product.price is not None
        else None
    )


def product_row(key: str, product: ProductTotals) -> dict[str, Any]:
    return {
        "id": key,
        "list_price": product.list_price,
        "price": product.price,
        "change": _change(product),
        "units": product.units,
        "revenue": product.revenue,
        "profit": product.profit,
        "rule": None if product.rule is None else RULES[product.rule],
        "quoted": date_of(product.day),
    }


def products(
    rows: list[tuple[str, ProductTotals]], *, search: str, sort: str, descending: bool, count: int
) -> dict[str, Any]:
    """The first `count` whose ids hold `search`. Blanks come last either way."""
    if needle := search.strip().casefold():
        rows = [row for row in rows if needle in row[0].casefold()]
    if sort == "id":
        values: list[Any] = [key.casefold() for key, _ in rows]
    elif sort == "change":
        values = [_change(product) for _, product in rows]
    elif sort == "rule":
        values = [None if product.rule is None else RULES[product.rule] for _, product in rows]
    else:
        values = [getattr(product, "day" if sort == "quoted" else sort) for _, product in rows]
    filled = [place for place, value in enumerate(values) if value is not None]
    places = (heapq.nlargest if descending else heapq.nsmallest)(count, filled, values.__getitem__)
    if len(places) < count:
        places += [place for place, value in enumerate(values) if value is None][
            : count - len(places)
        ]
    return {"matching": len(rows), "products": [product_row(*rows[place]) for place in places]}


def changes(rows: list[tuple[str, ProductTotals]]) -> dict[str, Any]:
    """How the prices of the last day with quotes stand to list prices."""
    newest = max((product.day for _, product in rows), default=0)
    moves = sorted(c for _, p in rows if p.day == newest and (c := _change(p)) is not None)
    if not moves:
        return {"products": 0}
    return {
        "products": len(moves),
        "day": date_of(newest),
        "median": moves[len(moves) // 2],
        "raised": sum(move > UNCHANGED for move in moves) / len(moves),
        "lowered": sum(move < -UNCHANGED for move in moves) / len(moves),
    }
