"""The price history turned to be read by product. It is stored by period, for all at once."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from stream_pricer.catalogue.price_history import PriceHistory, Revision
from stream_pricer.model.sets import Floats, Ints
from stream_pricer.stored.envelope import unsqueeze

# Products times days. At a change of price in ten days it is 240 MB, and twice that at most.
_MOST_CELLS = 100_000_000
_LEAST_DAYS = 35  # the lowest price looks back on 30


class PageCopy(NamedTuple):
    start: float
    end: float
    revisions: Sequence[Revision]


class Spell(NamedTuple):
    start: float
    end: float
    price: float


class _Moves(NamedTuple):
    """One period's changes of price, in order of row and then of time."""

    page: PageCopy
    rows: Ints
    times: Floats
    prices: Floats


class PastPrices:
    """It never changes. `extending` gives a newer one, which shares the closed periods."""

    def __init__(self, moves: Sequence[_Moves] = (), standing: Floats | None = None) -> None:
        self._moves = moves
        self._standing = np.empty(0) if standing is None else standing  # before the last period

    def extending(self, history: PriceHistory, size: int) -> Callable[[], "PastPrices"]:
        """This copies the history, which is quick. What it returns may run on any thread."""
        span = max(_MOST_CELLS / max(size, 1), _LEAST_DAYS) * 86_400
        oldest = history.time - span
        pages = [
            PageCopy(page.start, page.end, list(history.revisions(page)))
            for page in history.pages.items.values()
        ]
        closed = self._moves[:-1]
        if closed and pages and closed[0].page.start > oldest - span:
            # A learner may be replaced by one with another past.
            later = [page for page in pages if page.start >= closed[0].page.start]
            known = [moves.page for moves in closed if moves.page.start >= pages[0].start]
            if known and later[: len(known)] == known and later[len(known) :]:
                return partial(_extended, closed, self._standing, later[len(known) :], size)
        recent = [page for page in pages if page.end > oldest]
        return partial(_extended, (), np.empty(0), recent, size)

    def of(self, row: int) -> Iterator[Spell]:
        """In order. None runs past the end of a period, or covers a time off the offer."""
        price = math.nan
        for moves in self._moves:
            own = slice(*moves.rows.searchsorted((row, row + 1)))
            changes = zip(moves.times[own].tolist(), moves.prices[own].tolist(), strict=True)
            since = moves.page.start
            for time, following in (*changes, (moves.page.end, None)):
                if not math.isnan(price) and (time > since or since > moves.page.start):
                    yield Spell(since, time, price)
                since, price = time, price if following is None else following


def _extended(
    closed: Sequence[_Moves], standing: Floats, pages: Sequence[PageCopy], size: int
) -> PastPrices:
    moves = list(closed)
    before = standing = np.append(standing, np.full(size, np.nan))[:size]
    for page in pages:
        before, standing = standing, np.full(size, np.nan)
        changes = [(r.rows(), r.time, unsqueeze(r.prices)) for r in page.revisions]
        for rows, _, prices in (change for change in changes if change[1] <= page.start):
            standing[rows] = prices
        moved = np.flatnonzero((standing != before) & ~(np.isnan(standing) & np.isnan(before)))
        changes = [(moved, page.start, standing[moved])] + [
            change for change in changes if change[1] > page.start
        ]
        for rows, _, prices in changes[1:]:
            standing[rows] = prices
        columns = zip(*(np.broadcast_arrays(*change) for change in changes), strict=True)
        rows, times, prices = map(np.concatenate, columns)
        order = np.argsort(rows, kind="stable")
        moves.append(_Moves(page, rows[order], times[order], prices[order]))
    return PastPrices(moves, before)
