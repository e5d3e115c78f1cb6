"""Lines, units and money for each product and each group, in slots of one day and one period."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from operator import add
from typing import Literal

from stream_pricer.joining.tracked import Tracked
from stream_pricer.model.periods import Calendar, Period
from stream_pricer.settings.schema import Prices

Source = Literal["order", "choice", "view"]
SOURCES: tuple[Source, ...] = ("order", "choice", "view")
# A row of the tally, stored by these places. Units and money are net of returns. TAUGHT counts the
# lines that are learned from, and SQUARES the squares of their weights. CHECKED counts those of
# them whose price shows whether ours was charged, and FOREIGN those where it was not. ASIDE is the
# profit at prices that were not the pricer's to set.
LINES, UNITS, REVENUE, PROFIT, RETURNED, TAUGHT, SQUARES, CHECKED, FOREIGN, ASIDE = range(10)
Row = list[float]
TallyLine = tuple[str, str, Sequence[float]]  # a product, its group, and amounts like a row's
_BLANK = (0.0,) * 10
_NOTHING = 1e-9  # lines that are left by rounding, once all have been taken back


def blank() -> Row:
    return list(_BLANK)


def total(rows: Sequence[Sequence[float]]) -> Row:
    return list(map(math.fsum, zip(*rows, strict=True))) if rows else blank()


class Slot:
    """The part of a period that lies in one day."""

    def __init__(self, start: float, end: float, day: int, period: Period) -> None:
        self.start = start
        self.end = end
        self.day = day
        self.period = period
        self.products: dict[Source, dict[str, Row]] = {source: {} for source in SOURCES}
        self.groups: dict[Source, dict[str, Row]] = {source: {} for source in SOURCES}
        self.prefix = {source: f"{start!r}/{source}/" for source in SOURCES}


class SalesTally:
    def __init__(self, prices: Prices) -> None:
        self.by_product: Tracked[Row] = Tracked()
        self.by_group: Tracked[Row] = Tracked()
        self.retired = blank()  # the orders from before `kept_from`
        self.kept_from = 0.0
        self.order_days: set[int] = set()  # among those retired
        self.slots: dict[float, Slot] = {}
        self.days = Calendar(86_400, prices.change_at, prices.calendar.zone)
        self._periods = prices.calendar
        self._span = (0.0, 0.0)  # of the slot that was last asked for

    def restore(self) -> None:
        for name, tracked in (("products", self.by_product), ("groups", self.by_group)):
            for key, row in tracked.items.items():
                start, source, own = key.split("/", 2)
                getattr(self.slot_from(float(start)), name)[source][own] = row

    def slot_start(self, time: float) -> float:
        if not self._span[0] <= time < self._span[1]:
            day = self.days.at(time)
            period = self._periods.at(time)
            self._span = max(day.start, period.start), min(day.end, period.end)
        return self._span[0]

    def slot_from(self, start: float) -> Slot:
        if (slot := self.slots.get(start)) is None:
            day = self.days.at(start)
            period = self._periods.at(start)
            slot = self.slots[start] = Slot(start, min(day.end, period.end), day.number, period)
        return slot

    def add(self, start: float, source: Source, lines: Sequence[TallyLine]) -> None:
        """Negative amounts take a sale back."""
        if start < self.kept_from:
            if source == "order":
                self.order_days.add(self.days.at(start).number)
                self.retired = total([self.retired, *(line[2] for line in lines)])
            return
        slot = self.slot_from(start)
        groups: dict[str, list[Sequence[float]]] = defaultdict(list)
        for _, group, amounts in lines:
            groups[group].append(amounts)
        sums = [(group, group, total(own)) for group, own in groups.items()]
        _add(sums, slot.groups[source], self.by_group, slot.prefix[source])
        if source != "view":
            _add(lines, slot.products[source], self.by_product, slot.prefix[source])

    def days_of_orders(self) -> set[int]:
        """On these days the orders are counted, and any choices are not."""
        return self.order_days | {slot.day for slot in self.slots.values() if slot.groups["order"]}

    def counted(
        self, first: float = -math.inf, last: float = math.inf
    ) -> Iterator[tuple[Slot, Source]]:
        """The slots of those days, in order, each with the source that counts."""
        ordered = self.days_of_orders()
        for start in sorted(self.slots):
            if first <= (slot := self.slots[start]).day <= last:
                yield slot, "order" if slot.day in ordered else "choice"

    def age(self, kept_from: float, most_slots: int) -> None:
        starts = sorted(self.slots)
        crowded_until = starts[-most_slots] if len(starts) > most_slots else 0.0
        self.kept_from = max(self.kept_from, kept_from, crowded_until)
        for slot in (self.slots.pop(start) for start in starts if start < self.kept_from):
            if orders := slot.groups["order"]:
                self.retired = total([self.retired, *orders.values()])
                self.order_days.add(slot.day)
            for source in SOURCES:
                for rows, tracked in (
                    (slot.products, self.by_product),
                    (slot.groups, self.by_group),
                ):
                    for key in rows[source]:
                        tracked.pop(slot.prefix[source] + key)


def _add(
    lines: Sequence[TallyLine], rows: dict[str, Row], tracked: Tracked[Row], prefix: str
) -> None:
    for key, _, amounts in lines:
        row = rows[key] = list(map(add, rows.get(key, _BLANK), amounts))
        tracked.put(prefix + key, row)
        if row[LINES] < _NOTHING:
            del rows[key]
            tracked.pop(prefix + key)
