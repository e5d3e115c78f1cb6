"""Every price that each product has had: for each period a page, made of revisions."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stream_pricer.joining.tracked import Tracked
from stream_pricer.model.nested.statistics import UNTRIED
from stream_pricer.model.sets import Floats, Ints
from stream_pricer.stored.envelope import squeeze, unsqueeze

_SAME_TEST = 0.01  # a price that moves by less, as after a small change of cost, tests the same
_OPEN_PAGES = 3  # that are kept unpacked: today's, yesterday's for late orders, and one for returns


@dataclass
class Page:
    """One period."""

    number: int
    start: float
    end: float
    serial: float = UNTRIED  # of the price list that it began with
    revisions: int = 0
    # When a file of prices was imported, each with the share of a usual period's sales after that.
    imports: list[list[float]] = field(default_factory=list)


class Revision(NamedTuple):
    """Prices that took effect together, squeezed. It is stored as a row."""

    time: float
    steps: str  # from each row to the next
    prices: str  # NaN for a product that left the offer
    # Each plan and nudge, until the period has been learned from. NaN for a price that is set
    # aside: a person chose it, so it teaches nothing and is no gain or loss of the pricer's.
    tests: str | None

    def rows(self) -> Ints:
        return unsqueeze(self.steps).astype(np.int64).cumsum()


class Spells:
    """A page by row. A product's first spell at one price is the one that is learned from.

    An import ends no spell, or a day would teach only by its small hours. The spell takes the mean
    of the prices before and after it.
    """

    def __init__(self, page: Page) -> None:
        self._end = page.end
        self._imports = page.imports
        self._resize(np.empty((10, 0)), 0)

    def _resize(self, old: Floats, size: int) -> None:
        self._table = table = np.empty((10, size))
        table.T[:] = math.inf, self._end, math.nan, 0.0, 0.0, math.inf, math.nan, 0.0, 0.0, 0.0
        table[:, : old.shape[1]] = old
        self.since, self.until, self.price, self.plan, self.nudge = table[:5]
        self.last_time, self.last_price, self.last_plan = table[5:8]
        self.set_aside = table[9]  # 1 if it was at any time

    def first_spell(self, row: int) -> list[float]:
        """Its start, end, price, plan and nudge."""
        spell: list[float] = self._table[:5, row].tolist()
        return spell

    def cover(self, size: int) -> "Spells":
        if size > (known := self._table.shape[1]):
            self._resize(self._table, max(size, known + known // 2))
        return self

    def apply(self, time: float, rows: Ints, prices: Floats, tests: Floats) -> None:
        self.cover(int(rows[-1]) + 1)
        aside = np.isnan(tests[0])
        tested = np.where(aside, np.nan, prices)
        first = self.price[rows]
        ending = (self.until[rows] > time) & ~(np.abs(tested - first) <= _SAME_TEST * first)
        started = self.since[rows] < time
        latest = np.vstack([prices, tests])
        for share in (share for at, share in self._imports if at == time):
            goes_on = (self.until[rows] > time) & started & ~np.isnan(tested)
            change = latest[:, goes_on] - self._table[6:9, rows[goes_on]]
            self._table[2:5, rows[goes_on]] += share * change
            ending &= ~goes_on
        self.until[rows[ending & started]] = time
        starting = ending & ~started & ~np.isnan(tested)
        self._table[:5, rows[starting]] = (
            *np.broadcast_arrays(time, self._end, prices[starting]),
            *tests[:, starting],
        )
        # One that is withdrawn as it begins was never on offer, and may yet be.
        self._table[:3, rows[ending & ~started & ~starting]] = [[math.inf], [self._end], [math.nan]]
        self.last_time[rows] = time
        self._table[6:9, rows] = latest
        self.set_aside[rows[aside]] = 1


class PriceHistory:
    def __init__(self) -> None:
        self.pages: Tracked[Page] = Tracked()
        # By page and number. The old ones never change, so checkpoints seldom write them again.
        self.recent: Tracked[Revision] = Tracked()
        self.old: Tracked[Revision] = Tracked()
        self.time = 0.0  # of the last revision
        self._starts: list[float] = []
        self._spells: dict[float, Spells] = {}

    def restore(self) -> None:
        self._starts = [page.start for page in self.pages.items.values()]
        last = self.current
        self.time = (
            max(revision.time for revision in self.revisions(last))
            if last and last.revisions
            else 0
        )

    @property
    def current(self) -> Page | None:
        return self.pages.items[repr(self._starts[-1])] if self._starts else None

    def page_at(self, time: float) -> Page | None:
        if not (place := bisect_right(self._starts, time)):
            return None
        page = self.pages.items[repr(self._starts[place - 1])]
        return page if time < page.end else None

    def save_page(self, page: Page, *, reread: bool = False) -> None:
        """A new one, which starts after all the others, or one that has changed."""
        if (key := repr(page.start)) not in self.pages.items:
            self._starts.append(page.start)
        self.pages.put(key, page)
        if reread:
            self._spells.pop(page.start, None)

    def revise(self, page: Page, time: float, rows: Ints, prices: Floats, tests: Floats) -> None:
        """`rows` are in order, and `tests` is (2, rows). Only what differs is written down."""
        spells = self.spells(page).cover(int(rows[-1]) + 1)
        before = spells.last_price[rows]
        differs = (before != prices) | (np.isnan(spells.last_plan[rows]) != np.isnan(tests[0]))
        if not (differs := differs & ~(np.isnan(before) & np.isnan(prices))).any():
            return
        self.time = time = max(time, self.time, page.start)
        rows = rows[differs]
        prices = prices[differs]
        tests = tests[:, differs].astype(np.float32).astype(np.float64)  # half the bytes
        spells.apply(time, rows, prices, tests)
        steps = np.diff(rows, prepend=0).astype(np.float64)
        revision = Revision(time, squeeze(steps), squeeze(prices), squeeze(tests))
        self.recent.put(f"{page.start!r}/{page.revisions}", revision)
        page.revisions += 1
        self.save_page(page)

    def spells(self, page: Page) -> Spells:
        if (spells := self._spells.pop(page.start, None)) is None:
            spells = Spells(page)
            for revision in self.revisions(page):
                prices = unsqueeze(revision.prices)
                tests = unsqueeze(revision.tests) if revision.tests else np.zeros(2 * len(prices))
                spells.apply(revision.time, revision.rows(), prices, tests.reshape(2, -1))
        self._spells[page.start] = spells
        if len(self._spells) > _OPEN_PAGES:
            del self._spells[next(iter(self._spells))]
        return spells

    def of_row(self, page: Page, row: int) -> list[tuple[float, float]]:
        """Each price that the product had in the period, after the time when it began."""
        had = []
        for revision in self.revisions(page):
            for place in np.flatnonzero(revision.rows() == row):
                if not math.isnan(price := float(unsqueeze(revision.prices)[place])):
                    had.append((revision.time, price))
        return had

    def extremes(self, start: float, end: float, size: int) -> tuple[Floats, Floats]:
        """Each row's lowest price between those times, and its last. NaN if it had none."""
        lowest, last = np.full((2, size), np.nan)
        for page in self.pages.items.values():
            if page.end <= start or page.start >= end:
                continue
            revisions = [revision for revision in self.revisions(page) if revision.time < end]
            standing = np.full(size, np.nan)
            for revision in (revision for revision in revisions if revision.time <= start):
                standing[revision.rows()] = unsqueeze(revision.prices)
            later = ((r.rows(), unsqueeze(r.prices)) for r in revisions if r.time > start)
            for rows, prices in ((slice(None), standing), *later):
                lowest[rows] = np.fmin(lowest[rows], prices)
                last[rows] = np.where(np.isnan(prices), last[rows], prices)
        return lowest, last

    def age(self, learned_until: float, kept_from: float, most_pages: int) -> None:
        """Drop the tests of periods that have been learned from, and then whole pages."""
        while self.recent.items:
            key, revision = self.recent.oldest()
            if float(key.partition("/")[0]) >= learned_until:
                break
            self.recent.pop(key)
            aside = np.isnan(unsqueeze(revision.tests or squeeze(np.zeros(1))))
            marks = squeeze(np.where(aside, np.nan, 0.0)) if aside.any() else None
            self.old.put(key, revision._replace(tests=marks))
        while self._starts[1:] and (self._starts[1] < kept_from or len(self._starts) > most_pages):
            page = self.pages.pop(repr(self._starts.pop(0)))
            for key in (f"{page.start!r}/{number}" for number in range(page.revisions)):
                (self.old if key in self.old.items else self.recent).pop(key)

    def revisions(self, page: Page) -> Iterator[Revision]:
        for key in (f"{page.start!r}/{number}" for number in range(page.revisions)):
            yield self.recent.items.get(key) or self.old.items[key]
