"""The JSON behind the console's pages, and their tables as CSV."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import orjson
from aiohttp import web

from stream_pricer.learning.learner import Learner
from stream_pricer.model.sequential import LONGEST_WAIT
from stream_pricer.policies.nudge.assessing import FIRST_FIGURE_DAYS, GAIN_DAYS
from stream_pricer.reporting import earnings, sales
from stream_pricer.reporting.browsing.gains import gain_curve, group_rows, money_range
from stream_pricer.reporting.browsing.listing import ALL_DAYS, ProductPages, Query, Span
from stream_pricer.reporting.browsing.product_page import product_page, series_dates
from stream_pricer.reporting.spreadsheet import shown_table
from stream_pricer.web.indexing import Indexer

Answer = dict[str, Any]
_PAGE_ROWS = 50
_FEW_ROWS = 6  # in each of the overview's lists
_LOOKED_AT = 120  # of the largest changes, to find that many families among them
_MOST_SERIES = 2_000  # in a menu. Any other is reached from one of its products
_AT_ONCE = 10_000  # rows of an export
# For the page to put into words.
_LIMITS = {
    "first_figure_days": FIRST_FIGURE_DAYS,
    "gain_days": GAIN_DAYS,
    "longest_wait": LONGEST_WAIT,
}


def _count(query: Mapping[str, str], name: str) -> int:
    text = query.get(name) or "1"
    if not (text.isdecimal() and len(text) < 7 and int(text)):
        raise ValueError(f"{name} must be a whole number from 1 to 999999, not {text!r}")
    return int(text)


def _day(text: str | None, default: float) -> float:
    try:
        return earnings.number_of(date.fromisoformat(text)) if text else default
    except ValueError:
        raise ValueError(f"a day must be a date such as 2027-03-31, not {text!r}") from None


def days_asked(query: Mapping[str, str], today: int) -> Span:
    first, last = _day(query.get("from"), ALL_DAYS[0]), _day(query.get("to"), ALL_DAYS[1])
    if query.get("days"):
        first = today - _count(query, "days") + 1
    if first > last:
        raise ValueError("the first day is after the last")
    return first, last


def earned_in(learner: Learner, days: Span) -> Answer:
    first, last = (None if end in ALL_DAYS else int(end) for end in days)
    return earnings.earnings(learner, first, last)


def _query(query: Mapping[str, str], days: Span) -> Query:
    return Query(
        search=query.get("search", ""),
        group=query.get("group", ""),
        show=query.get("show", ""),
        sort=query.get("sort", "profit"),
        descending=query.get("order") != "ascending",
        days=days,
    )


def _largest_changes(listing: ProductPages) -> list[Answer]:
    """One of each family or series, whose members move together."""
    rows = listing.find(Query(sort="move"), 0, _LOOKED_AT)[0]
    labels = listing.index.labels
    firsts: dict[object, int] = {}
    for row in rows[listing.index.columns["move"][rows] > earnings.UNCHANGED].tolist():
        firsts.setdefault(labels.all[row].series or labels.all[row].family or row, row)
    return listing.rows(np.array(list(firsts.values())[:_FEW_ROWS], np.int64))


class Views:
    def __init__(
        self, figures: Callable[[], Awaitable[Learner]], clock: Callable[[], float]
    ) -> None:
        self._figures = figures
        self._clock = clock
        self._indexer = Indexer(figures, clock)

    async def _opened(self, request: web.Request) -> tuple[Learner, ProductPages, Span, Answer]:
        """The last is what every answer says of the shop."""
        listing, behind = await self._indexer.listing()
        learner = await self._figures()
        today = learner.ledger.rollups.number(self._clock())
        days = days_asked(request.query, today)
        shop = {
            "today": earnings.date_of(today),
            "indexed": listing.index.time if behind else None,
            "by_day": listing.index.by_day,
            "has_series": bool(listing.index.labels.series),
            "estimated": sales.are_estimated(learner, *days),
            **listing.summary,
        }
        return learner, listing, days, {"shop": shop}

    async def gain(self, request: web.Request) -> Answer:
        learner = await self._figures()
        today = learner.ledger.rollups.number(self._clock())
        earned = earned_in(learner, days_asked(request.query, today))
        earned["money_range"] = money_range(learner, earned)
        return earned | {
            "curve": gain_curve(learner, earned),
            "short_periods": learner.policy.has_price_list and learner.settings.prices.day < 86_400,
            "limits": _LIMITS,
        }

    async def overview(self, request: web.Request) -> Answer:
        _, listing, _, answer = await self._opened(request)
        left = Query(show="left", sort="expected_left")
        runs_out = Query(show="runs_out", sort="sells_out", descending=False)
        return answer | {
            "changes": _largest_changes(listing),
            "left": listing.rows(listing.find(left, 0, _FEW_ROWS)[0]),
            "runs_out": listing.rows(listing.find(runs_out, 0, _FEW_ROWS)[0]),
        }

    async def groups(self, request: web.Request) -> Answer:
        learner, listing, days, answer = await self._opened(request)
        return answer | {"groups": group_rows(learner, listing, days)}

    async def products(self, request: web.Request) -> Answer:
        _, listing, days, answer = await self._opened(request)
        first = (_count(request.query, "page") - 1) * _PAGE_ROWS

        def work() -> Answer:
            rows, matching, guessed = listing.find(_query(request.query, days), first, _PAGE_ROWS)
            return {"products": listing.rows(rows, days), "matching": matching, "guessed": guessed}

        paging = {"first": first, "page_rows": _PAGE_ROWS, "groups": list(listing.groups)}
        return answer | paging | await asyncio.to_thread(work)

    async def product(self, request: web.Request) -> Answer:
        learner, listing, days, answer = await self._opened(request)
        page = product_page(learner, listing, request.query.get("id", ""), days, self._clock())
        groups = group_rows(learner, listing, (0, -1)) if page else []
        group = next((row for row in groups if page and row["group"] == page["group"]), None)
        return answer | {"product": page, "group": group}

    async def series(self, request: web.Request) -> Answer:
        learner, listing, _, answer = await self._opened(request)
        names = listing.index.labels.series_names[:_MOST_SERIES]
        name = request.query.get("name") or (names[0] if names else "")
        return answer | {
            "names": names,
            "name": name,
            "dates": series_dates(learner, listing, name),
        }

    async def products_csv(self, request: web.Request) -> bytes:
        """Every product that matches, and not only a page. `columns` has each key and heading."""
        _, listing, days, _ = await self._opened(request)
        query = request.query
        columns = dict(text.partition(":")[::2] for text in query.getall("column", []))

        def cells() -> Iterator[list[object]]:
            rows = listing.find(_query(query, days), 0, len(listing.index))[0]
            for first in range(0, len(rows), _AT_ONCE):
                for row in listing.rows(rows[first : first + _AT_ONCE], days):
                    if unknown := columns.keys() - row.keys():
                        raise ValueError(f"there is no column {min(unknown)!r}")
                    row["name"] = row["name"] or row["id"]
                    row["change"] = row["change"] and round(100 * row["change"], 2)
                    yield [row[key] for key in columns]

        semicolons = bool(query.get("semicolons"))
        return await asyncio.to_thread(
            shown_table, columns.values(), cells(), semicolons=semicolons
        )


async def table_csv(request: web.Request) -> bytes:
    """Of rows that the page already has, so that one piece of code keeps text from being run."""
    if request.content_type != "application/json":
        raise ValueError("the body must be application/json")
    match orjson.loads(await request.read()):
        case {"headings": list(headings), "rows": list(rows)} as table if all(
            isinstance(row, list) for row in rows
        ):
            return shown_table(headings, rows, semicolons=bool(table.get("semicolons")))
    raise ValueError("the body must have headings, and rows that are lists")
