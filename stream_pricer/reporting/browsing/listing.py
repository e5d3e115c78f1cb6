"""Pages of products from an index: searched, filtered and sorted."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from stream_pricer.model.sets import Bools, Floats, Ints
from stream_pricer.pricing.binding import RULES
from stream_pricer.reporting.browsing import index as reasons
from stream_pricer.reporting.browsing.index import ProductIndex
from stream_pricer.reporting.browsing.sold import SalesInRange, pieces
from stream_pricer.reporting.earnings import UNCHANGED, date_of

NOTES = {
    "none": "",
    "holdout": "At list price, for comparison",
    "paused": "Pricing is paused",
    "fixed": "Its price is fixed",
    "no_cost": "No cost is known",
    "cost": "Kept from going below cost",
    "band": "As far from list as allowed",
    "min_price": "At its lowest price",
    "max_price": "At its highest price",
    "ladder": "",
    "max_move": "Moving in steps",
    "stock": "",
    "action": "Your own decision",
}
_ABSENT = {
    reasons.SOLD_OUT: "Sold out",
    reasons.PAST_ITS_DATE: "Past its date",
    reasons.WITHDRAWN: "Not on offer",
    reasons.UNLISTED: "Not in the catalogue",
    reasons.EARLIER: "Not priced today",
}
_OF_DAYS = ("units", "revenue", "profit")
_OF_NOW = ("list_price", "price", "change", "stock", "expected_left")
SORTS = ("name", "group", "move", "sells_out", *_OF_NOW, *_OF_DAYS)
_WORTH_TELLING = 0.5  # units expected to be left, which for a single room is more likely than not
_FEW = 4_096  # rows are sorted afresh sooner than they are found in the whole order
_KEPT_RANGES = 6  # of days, which is the menu's and one more
# Of the change from list price. The middle one is no change.
_EDGES = (-0.2, -0.1, -0.05, -UNCHANGED, UNCHANGED, 0.05, 0.1, 0.2)

Span = tuple[float, float]
ALL_DAYS = (-math.inf, math.inf)


class Query(NamedTuple):
    search: str = ""
    group: str = ""
    show: str = ""
    sort: str = "profit"
    descending: bool = True
    days: Span = ALL_DAYS


def note_for(reason: int) -> str:
    return _ABSENT[reason] if reason < 0 else NOTES[RULES[reason]]


def _ascending(values: Floats) -> tuple[Ints, Ints]:
    """The rows that have a value, in order, and those that have none."""
    filled = np.flatnonzero(~(blank := np.isnan(values)))
    return filled[np.argsort(values[filled], kind="stable")], np.flatnonzero(blank)


def _in_order(filled: Ints, blank: Ints, *, descending: bool) -> Iterator[Ints]:
    """Blanks come last either way."""
    for rows in (filled[::-1] if descending else filled, blank):
        yield from (rows[piece] for piece in pieces(len(rows)))


class ProductPages:
    """Making one does all the work that grows with the catalogue."""

    def __init__(self, index: ProductIndex) -> None:
        self.index = index
        labels = index.labels
        named = {"name": labels.name_ranks, "group": labels.group_codes.astype(np.float64)}
        self._columns = columns = index.columns | named
        self._sold = lru_cache(_KEPT_RANGES)(lambda days: SalesInRange(index.sales, *days))
        self._orders = {name: _ascending(columns[name]) for name in SORTS if name in columns}
        self._sold(ALL_DAYS).order(Query().sort)
        change, offered = columns["change"], columns["reason"] >= 0
        self._shows = {
            "raised": change > UNCHANGED,
            "lowered": change < -UNCHANGED,
            "at_list": columns["move"] <= UNCHANGED,
            "left": offered & (columns["expected_left"] >= _WORTH_TELLING),
            "runs_out": offered & (columns["sells_out"] > 0),
            "no_cost": offered & np.isnan(columns["cost"]) & (np.arange(len(index)) < index.listed),
            "off": ~offered,
        }
        self.summary = self._summary()
        counts = self._shows | {"priced": offered}
        counts = {
            key: np.bincount(labels.group_codes[own], minlength=len(labels.groups))
            for key, own in counts.items()
        }
        self.groups = {
            name: {key: int(own[code]) for key, own in counts.items()}
            for code, name in enumerate(labels.groups)
            if name
        }

    def _summary(self) -> dict[str, Any]:
        columns = self._columns
        changes = columns["change"][~np.isnan(columns["change"])]
        left = self._shows["left"]
        return {
            "all": len(self.index),
            **{name: int(own.sum()) for name, own in self._shows.items()},
            "average_move": float(np.abs(changes).mean()) if len(changes) else None,
            "spread": np.bincount(np.searchsorted(_EDGES, changes.round(6)), None, 9).tolist(),
            "units_left": float(columns["expected_left"][left].sum()),
            "has_stock": bool((~np.isnan(columns["stock"])).any()),
            "has_dates": bool((~np.isnan(columns["expected_left"])).any()),
        }

    def _sales(self, days: Span) -> SalesInRange:
        return self._sold(days if self.index.by_day else ALL_DAYS)

    def _values(self, name: str, days: Span, rows: Ints) -> Floats:
        return self._sales(days).of(name, rows) if name in _OF_DAYS else self._columns[name][rows]

    def _sorted(self, query: Query, few: Ints | None) -> Iterator[Ints]:
        if few is not None:
            filled, blank = _ascending(self._values(query.sort, query.days, few))
            return _in_order(few[filled], few[blank], descending=query.descending)
        if query.sort in _OF_DAYS:
            return self._sales(query.days).in_order(query.sort, descending=query.descending)
        return _in_order(*self._orders[query.sort], descending=query.descending)

    def _matching(self, query: Query) -> tuple[Bools | None, bool]:
        labels = self.index.labels
        found, guessed = None, False
        if query.search.strip():
            found, guessed = labels.words.matching(query.search)
            if (row := labels.rows.get(query.search.strip())) is not None:
                found[row] = True  # an id may have no words
        if query.group:
            code = labels.groups.index(query.group) if query.group in self.groups else -1
            own = labels.group_codes == code
            found = own if found is None else found & own
        if query.show:
            if query.show not in self._shows:
                raise ValueError(f"show must be one of {', '.join(self._shows)}")
            found = self._shows[query.show] if found is None else found & self._shows[query.show]
        return found, guessed

    def find(self, query: Query, first: int, count: int) -> tuple[Ints, int, bool]:
        """A page's rows, how many match in all, and whether the search's spelling was guessed."""
        if query.sort not in SORTS:
            raise ValueError(f"sort must be one of {', '.join(SORTS)}")
        found, guessed = self._matching(query)
        matching = len(self.index) if found is None else int(np.count_nonzero(found))
        few = np.flatnonzero(found) if found is not None and matching <= _FEW else None
        page = np.empty(0, np.int64)
        for rows in self._sorted(query, few):
            page = np.append(page, rows if found is None else rows[found[rows]])
            if len(page) >= min(first + count, matching):
                break
        return page[first : first + count], matching, guessed

    def rows(self, rows: Ints, days: Span = ALL_DAYS) -> list[dict[str, Any]]:
        labels = self.index.labels
        names = (*_OF_NOW, *_OF_DAYS, "sells_out", "reason")
        table = np.column_stack([self._values(name, days, rows) for name in names]).tolist()
        found = []
        for row, (*values, end, reason) in zip(rows.tolist(), table, strict=True):
            own: dict[str, Any] = {"id": labels.ids[row], **labels.all[row]._asdict()}
            own |= {n: None if math.isnan(v) else v for n, v in zip(names, values, strict=False)}
            own["sells_out"] = date_of(self.index.calendar.at(end).number) if end > 0 else None
            found.append(own | {"note": note_for(int(reason))})
        return found
