"""From the tally and the price history to what an estimator reads."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from stream_pricer.catalogue import tally as places
from stream_pricer.catalogue.price_history import Page
from stream_pricer.catalogue.tally import Row, Slot, Source, blank, total
from stream_pricer.catalogue.trade import Trade
from stream_pricer.model.nested.statistics import UNTRIED
from stream_pricer.model.periods import Period
from stream_pricer.model.sets import TINY, Bools, Floats
from stream_pricer.policies.estimating import DatedSales, Lesson, PeriodSales
from stream_pricer.pricing.assortment import FAMILY, STEERED, UNTIL

_LATE_SECONDS = 7 * 86_400  # for which a period is read again, so that late orders teach too
_LATE_PERIODS = (2, 14)  # the most bounds a refit's work
_PAST_PERIODS = 56  # of past orders: a product's level forgets older ones anyway
_CLOSED_LINES = 5  # where so many are usual, a period with none is a closing or a gap (e^-5)
_LATE_START = 0.1  # of a period
_BUSY_PERIODS = 14  # before a silence, which say what is usual however long it lasts
_VIEWS_A_LINE = 5  # fewer are not the shop's traffic, and may be made up from the orders
# Of lines that show whether our price was charged. Yesterday's prices would make it a half.
_MOST_FOREIGN = 0.35
_ENOUGH_CHECKED = 10
_MOST_UNITS = 5  # a line, as a multiple of what three lines in four stay within

Counted = list[tuple[Slot, Source]]


def is_foreign(sums: Row) -> bool:
    """Whether the shop was charging other prices than ours."""
    checked = sums[places.CHECKED]
    return checked >= _ENOUGH_CHECKED and sums[places.FOREIGN] > _MOST_FOREIGN * checked


def sum_of(slots: Counted) -> Row:
    return total([row for slot, source in slots for row in slot.groups[source].values()])


def _by_period(trade: Trade, since: float) -> dict[float, Counted]:
    """By each period's start, in order. Its page says when that was: `prices.hold` may change."""
    periods: dict[float, Counted] = defaultdict(list)
    for slot, source in trade.tally.counted():
        if slot.start >= since:
            page = trade.history.page_at(slot.start)
            periods[page.start if page else slot.period.start].append((slot, source))
    return periods


def _separable(trade: Trade, pages: list[Page]) -> list[Page]:
    """Without those that share a slot, where `prices.hold` changed in the middle of one."""
    tally = trade.tally
    shared = [
        (tally.slot_start(page.start), page.start)
        for page in pages
        if page.start not in tally.slots and tally.slot_start(page.start) < page.start
    ]
    return [p for p in pages if not any(a < p.end and p.start <= b for a, b in shared)]


def lesson_from(trade: Trade, now: float) -> Lesson:
    """Its arrays are its own, so another thread may read them."""
    calendar = trade.settings.prices.calendar
    present = calendar.at(now).number
    late = int(np.clip(_LATE_SECONDS // calendar.hold, *_LATE_PERIODS))
    pages = list(trade.history.pages.items.values())
    opened = pages[0].start if pages else now
    settled_until = calendar.start(present - late)
    learned_until = trade.marks.learned_until
    awaited = max(opened, calendar.start(present - _PAST_PERIODS // 2))
    settled_until = min([settled_until, *(at for at in trade.marks.unreported if at >= awaited)])
    if settled_until <= opened:
        settled_until = learned_until  # past orders may still be coming
    since = max(learned_until, calendar.start(present - late - _PAST_PERIODS))
    periods = _by_period(trade, since)
    pages = _separable(trade, [page for page in pages if since <= page.start < now])
    if unreported := set(trade.marks.unreported):
        periods = {start: own for start, own in periods.items() if start not in unreported}
        pages = [page for page in pages if page.start not in unreported]
    slots = [periods.pop(page.start, []) for page in pages]
    sums = list(map(sum_of, slots))
    past = [own for start, own in periods.items() if start < opened]
    counts = [row[places.LINES] for row in (*sums, *map(sum_of, past))]
    usual = sum(counts) / max(len(counts), 1)
    dated = trade.assortment.numbers[:, STEERED] > 0
    sales = _past(trade, past, settled_until, dated)
    traffics = _traffic(trade, slots, usual)
    for page, own, row, traffic in zip(pages, slots, sums, traffics, strict=True):
        closed = not row[places.LINES] and max(usual, _busy_before(trade, page)) >= _CLOSED_LINES
        if not (closed or is_foreign(row) or _began_late(trade, page)):
            exposure, plan, nudge = _spells(trade, page, now)
            read = PeriodSales(
                period=Period(page.number, page.start, page.end),
                serial=page.serial,
                settled=page.start < settled_until,
                exposure=exposure * traffic,
                tests=(plan, nudge),
                **_sold(trade, own, places.TAUGHT, places.SQUARES),
            )
            sales.append(_with_stock(trade, read, page, own) if dated.any() else read)
    return Lesson(
        products=trade.assortment.products(np.arange(len(trade.assortment))),
        periods=sales,
        summary=trade.summary.items.get(""),
        settled_until=max(settled_until, learned_until),
        overlap=dict(trade.keeper.overlap.items),
    )


def _began_late(trade: Trade, page: Page) -> bool:
    """A shop sells by day, so what is left of a day would pass for a rush, or for a slump."""
    began = trade.history.spells(page).since.min(initial=page.end)
    return bool(began > page.start + _LATE_START * (page.end - page.start))


def _busy_before(trade: Trade, page: Page) -> float:
    """The lines a period, up to the last one before this that had any."""
    sold = [
        (slot, source)
        for slot, source in trade.tally.counted()
        if slot.start < page.start and slot.groups[source]
    ]
    if not sold:
        return 0.0
    since = sold[-1][0].start - _BUSY_PERIODS * trade.settings.prices.hold
    return sum_of([one for one in sold if one[0].start > since])[places.LINES] / _BUSY_PERIODS


def _past(
    trade: Trade, periods: list[Counted], settled_until: float, dated: Bools
) -> list[PeriodSales]:
    """Before the first prices, a product is taken to be on offer from its first sale.

    Not so `dated` stock, whose past only its forecast reads.
    """
    sales = []
    exposure = np.zeros(len(trade.assortment), dtype=bool)
    for slots in periods:
        orders = [one for one in slots if one[1] == "order"]
        if len((sold := _sold(trade, orders, places.LINES, places.LINES))["rows"]):
            exposure = exposure.copy()
            exposure[sold["rows"]] = ~dated[sold["rows"]]
            period = slots[0][0].period
            sales.append(
                PeriodSales(
                    period=period,
                    serial=UNTRIED,
                    settled=period.start < settled_until,
                    exposure=exposure,
                    tests=None,
                    **sold,
                )
            )
    return sales


def _with_stock(trade: Trade, read: PeriodSales, page: Page, slots: Counted) -> PeriodSales:
    """Dated stock's plan answers to its sales, so it goes into what is expected, and is no test."""
    assert read.tests
    plan, nudge = read.tests
    numbers = trade.assortment.numbers
    dated = numbers[:, STEERED] > 0
    intensity, worth, doubt, felt = np.zeros((4, len(numbers)))
    if valuation := trade.planner.valuation(page):
        rows = valuation.rows.astype(np.int64)
        intensity[rows], worth[rows], doubt[rows], felt[rows] = valuation[1:]
    exposure = read.exposure * np.where(dated, intensity, 1)
    # A family's exposure is read as the mean of those on offer, and here it is their sum.
    families = np.unique(numbers[:, FAMILY], return_inverse=True)[1]
    exposure *= np.where(dated, np.bincount(families, exposure > 0)[families], 1)
    sold = _sold(trade, slots, places.LINES, places.LINES)
    kept = (dated & (exposure > 0))[sold["rows"]]
    rows = sold["rows"][kept]
    return replace(
        read,
        exposure=exposure,
        tests=(plan * ~dated, nudge),
        revenue=read.revenue * ~dated[read.rows],
        profit=read.profit * ~dated[read.rows],
        dated=DatedSales(
            rows=rows,
            revenue=sold["revenue"][kept],
            profit=sold["profit"][kept],
            plan=plan[rows],
            felt=felt[rows],
            nudge=nudge[rows],
            worth=worth[rows],
            doubt=doubt[rows],
        ),
    )


def _sold(trade: Trade, slots: Counted, lines: int, squares: int) -> dict[str, Any]:
    """The arrays of `PeriodSales` that are about sales. `lines` and `squares` are columns."""
    known = trade.assortment.rows
    rows = []
    amounts = []
    for slot, source in slots:
        for key, row in slot.products[source].items():
            if row[lines] > 0 and key in known:
                rows.append(known[key])
                amounts.append(row)
    table = np.array(amounts).reshape(len(rows), len(blank())).T
    units = (table[places.UNITS] + table[places.RETURNED]) / table[places.LINES]
    usual = np.sort(units)[(len(rows) - 1) * 3 // 4] if rows else 0.0
    scale = np.minimum(1, _MOST_UNITS * usual / np.maximum(units, TINY))
    tested = np.where(table[places.ASIDE], table[places.TAUGHT] / table[places.LINES], 1)
    return {
        "rows": np.array(rows, np.int64),
        "lines": table[lines],
        "squares": table[squares],
        "revenue": scale * table[places.REVENUE] * tested,
        "profit": scale * (table[places.PROFIT] - table[places.ASIDE]),
    }


def _spells(trade: Trade, page: Page, now: float) -> tuple[Floats, Floats, Floats]:
    """Each row's share of the period at its first price, and that price's plan and nudge."""
    size = len(trade.assortment)
    spells = trade.history.spells(page).cover(size)
    since = spells.since[:size]
    until = np.minimum(spells.until[:size], now)
    sell_by = trade.assortment.numbers[:, UNTIL]
    until = np.where(sell_by > since, np.minimum(until, sell_by), until)
    exposure = np.maximum(until - since, 0.0) / (page.end - page.start)
    return exposure, spells.plan[:size].astype(np.float32), spells.nudge[:size].astype(np.float32)


def _traffic(trade: Trade, periods: list[Counted], lines: float) -> list[Floats | float]:
    """For each period and row: its group's share of the views, over its usual share; or else 1.

    `lines` are a usual period's. By its own, a period that sold well would lose its views.
    """
    shares: list[dict[str, float]] = []
    for slots in periods:
        views: dict[str, float] = defaultdict(float)
        for slot, _ in slots:
            for group, row in slot.groups["view"].items():
                views[group] += row[places.LINES]
        count = sum(views.values())
        enough = count > _VIEWS_A_LINE * lines
        shares.append({group: own / count for group, own in views.items()} if enough else {})
    if not any(shares):
        return [1.0] * len(periods)
    names, groups = np.unique(trade.families.group_names, return_inverse=True)
    table = np.array([[own.get(name, np.nan) for name in names.tolist()] for own in shares])
    seen = ~np.isnan(table)
    usual = np.nansum(table, axis=0) / np.maximum(seen.sum(axis=0), 1)
    return [row[groups] for row in np.divide(table, usual, out=np.ones_like(table), where=seen)]
