"""What dated stock was on offer in each past period, at what price, and what it sold."""

from collections import defaultdict
from collections.abc import Container, Iterator
from itertools import chain, islice
from typing import NamedTuple, TypeVar

import numpy as np

from stream_pricer.catalogue.price_history import Page, PriceHistory
from stream_pricer.catalogue.tally import LINES, RETURNED, UNITS, SalesTally, total
from stream_pricer.model.periods import Calendar, Period
from stream_pricer.model.sets import Floats, Ints
from stream_pricer.model.stock.forecast import Dated, Offered
from stream_pricer.pricing.assortment import LIST_PRICE, Assortment

_MOST_DAYS = 120  # a season, or a few rounds of a booking curve
_MOST_PERIODS = 400
_MOST_ROWS = 3_000_000  # products × periods, which bounds a new period's work
_MOST_UNITS = 5  # a line, so that a wholesale order does not pass for a rush
# Where so many are usual, a period with none is a closing or a gap. Stays come several at a time.
_CLOSED_UNITS = 20
_MOST_LOG_RATE = 3.0
RETURN_DAYS = 18  # from a sale until a unit that comes back is on sale again, roughly
_UNRETURNED = 50  # units that the share of returns starts from, so that a few do not set it

Sold = tuple[Ints, Floats]  # rows, and the units of each


_Time = TypeVar("_Time", float, Floats)


class DayCount(NamedTuple):
    """Time in days, counted so that the shop's begin on whole numbers."""

    now: float  # in Unix seconds, as is `today`, which is when its day began
    today: float
    seconds: float  # in a day

    def of(self, time: _Time) -> _Time:
        return round(self.today / self.seconds) + (time - self.today) / self.seconds


class StockHistory:
    """It is read afresh each period, so late orders and cancellations count."""

    def __init__(
        self, assortment: Assortment, history: PriceHistory, tally: SalesTally, calendar: Calendar
    ) -> None:
        self._assortment = assortment
        self._history = history
        self._tally = tally
        self._calendar = calendar
        self._pages: dict[float, tuple[Ints, Floats, Floats]] = {}  # those that are over

    def past(
        self,
        rows: Ints,
        dated: Dated,
        *,
        elasticity: Floats,
        days: DayCount,
        gaps: Container[float],
    ) -> list[Offered]:
        """Of the `dated` products, which have those `rows`, in order of time.

        `gaps` has the starts of the periods whose orders are missing.
        """
        places = np.full(len(self._assortment), -1)
        places[rows] = np.arange(len(rows))
        lists = np.maximum(self._assortment.numbers[rows, LIST_PRICE], 1e-9)
        first = days.now - _MOST_DAYS * days.seconds
        sales = {
            period: (places[own], units)
            for period, (own, units) in self._sales(first, days).items()
        }
        by_start = {period.start: sold for period, sold in sales.items()}
        began = min(by_start, default=days.now)
        periods = max((days.now - began) / self._calendar.hold, 1)
        is_quiet = sum(units.sum() for _, units in sales.values()) / periods < _CLOSED_UNITS
        every = list(self._history.pages.items.values())
        pages = [page for page in every if first <= page.start < days.now]
        self._pages = {p.start: self._pages[p.start] for p in pages if p.start in self._pages}

        def counts(start: float) -> bool:
            return start not in gaps and (start in by_start or is_quiet)

        def priced() -> Iterator[tuple[Page | Period, Ints, Floats, Floats]]:
            for page in reversed(pages):
                if counts(page.start):
                    own, prices, shares = self._of_page(page)
                    kept = places[own] >= 0
                    offered = places[own[kept]]
                    change = prices[kept] / lists[offered] - 1
                    drawn = np.exp(
                        -(elasticity[offered] * change).clip(-_MOST_LOG_RATE, _MOST_LOG_RATE)
                    )
                    yield page, offered, shares[kept] * drawn, change

        def earlier() -> Iterator[tuple[Page | Period, Ints, Floats, Floats]]:
            sold = [period for period in sales if period.start < every[0].start]
            if not sold:
                return
            opens, closes = _spans(dated, [(days.of(p.start), sales[p][0]) for p in sold])
            period = self._calendar.at(every[0].start - 0.001)
            while period.end > began:
                if counts(period.start):
                    time = days.of(period.start)
                    offered = np.flatnonzero((opens <= time) & (time <= closes))
                    yield period, offered, np.ones(len(offered)), np.zeros(len(offered))
                period = self._calendar.at(period.start - 0.001)

        past = []
        room = _MOST_ROWS
        for period, offered, exposure, change in islice(chain(priced(), earlier()), _MOST_PERIODS):
            sold = np.zeros(len(rows) + 1)  # the last place is for other products
            if period.start in by_start:
                np.add.at(sold, *by_start[period.start])
            length = (period.end - period.start) / days.seconds
            past.append(
                Offered(
                    start=days.of(period.start),
                    length=length,
                    places=offered,
                    exposure=length * exposure,
                    change=change,
                    sold=sold[offered],
                )
            )
            if (room := room - len(offered)) <= 0:
                break
        return past[::-1]

    def returned_share(self, days: DayCount) -> float:
        """Of the units that were sold long enough ago to have come back."""
        first, last = (days.now - ago * days.seconds for ago in (_MOST_DAYS, RETURN_DAYS))
        slots = (slot for slot in self._tally.slots.values() if first <= slot.start < last)
        sums = total([row for slot in slots for row in slot.groups["order"].values()])
        returned = sums[RETURNED]
        return returned / (returned + sums[UNITS] + _UNRETURNED)

    def _of_page(self, page: Page) -> tuple[Ints, Floats, Floats]:
        """The rows that were on offer, their first prices, and the share of the period at those.

        A day on which a person set the price, as for a sale, says little of the days to come.
        """
        if page.start not in self._pages:
            spells = self._history.spells(page)
            rows = np.flatnonzero((spells.until > spells.since) & (spells.set_aside == 0))
            shares = (spells.until[rows] - spells.since[rows]) / (page.end - page.start)
            self._pages[page.start] = rows, spells.price[rows], shares
        return self._pages[page.start]

    def _sales(self, first: float, days: DayCount) -> dict[Period, Sold]:
        """In order of time. A unit that came back was wanted all the same."""
        known = self._assortment.rows
        found: dict[Period, list[tuple[int, float]]] = defaultdict(list)
        for slot, source in self._tally.counted():
            if first <= slot.period.start < days.now and slot.products[source]:
                page = self._history.page_at(slot.start)  # `prices.hold` may have changed since
                found[Period(page.number, page.start, page.end) if page else slot.period] += [
                    (known[key], min(row[UNITS] + row[RETURNED], _MOST_UNITS * row[LINES]))
                    for key, row in slot.products[source].items()
                    if key in known
                ]
        tables = {period: np.array(own).reshape(-1, 2).T for period, own in found.items()}
        return {period: (rows.astype(np.int64), units) for period, (rows, units) in tables.items()}


def _spans(dated: Dated, sales: list[tuple[float, Ints]]) -> tuple[Floats, Floats]:
    """The first and last days on offer before our first prices, going by the days of its sales.

    A date was on offer as far ahead as any was booked, and other stock from its family's first
    sale. What has none left was on offer until its last sale, so a blocked date never was.
    """
    times = np.concatenate([np.full(len(places), time) for time, places in sales])
    places = np.concatenate([places for _, places in sales])
    times, places = times[places >= 0], places[places >= 0]
    last = np.full(len(dated.left), -np.inf)
    np.maximum.at(last, places, times)
    first = np.full(int(dated.families.max()) + 1, np.inf)
    np.minimum.at(first, dated.families[places], times)
    horizon = (dated.closes[places] - times)[dated.series[places] >= 0].max(initial=0)
    opens = np.where(dated.series >= 0, dated.closes - horizon, first[dated.families])
    return opens, np.where(dated.left > 0, dated.closes - 1e-6, last)
