"""Booking sales into the tally: their money, and whether they teach."""

import math
from collections import defaultdict
from collections.abc import Container, Sequence

import numpy as np

from stream_pricer.catalogue.families import Families
from stream_pricer.catalogue.order_book import Booked, OrderBook
from stream_pricer.catalogue.price_history import Page, PriceHistory, Spells
from stream_pricer.catalogue.products import Catalogue
from stream_pricer.catalogue.tally import SQUARES, SalesTally, TallyLine, blank
from stream_pricer.joining.outcomes import Sale
from stream_pricer.joining.tracked import Tracked
from stream_pricer.model.overlap import with_sets
from stream_pricer.model.sets import Sets
from stream_pricer.policies.nudge.columns import split_sample_x
from stream_pricer.settings import Settings
from stream_pricer.stored.envelope import unpack
from stream_pricer.stored.journal import Offer

UNKNOWN_PRODUCTS = "(not in the catalogue)"
_ROUNDED = 0.005  # a price within this share of another is the same one
_TAUGHT = 1
_CHECKED = 2
_FOREIGN = 4
_ASIDE = 8
# For each set of flags: what it adds to TAUGHT, SQUARES, CHECKED and FOREIGN.
_COUNTS = [(flags & 1, flags & 1, flags >> 1 & 1, flags >> 2 & 1) for flags in range(16)]


class Bookkeeper:
    def __init__(
        self, settings: Settings, catalogue: Catalogue, families: Families, history: PriceHistory
    ) -> None:
        self.book = OrderBook()
        self.tally = SalesTally(settings.prices)
        self.unknown: dict[str, float] = {}  # products that only orders have named, and since when
        self.overlap: Tracked[dict[str, float]] = Tracked()  # of groups, among arrivals of ids
        self._tax_rate = settings.prices.tax_rate
        self._return_cost = settings.orders.return_cost
        self._products = catalogue.products.items
        self._rows = families.assortment.rows
        self._groups = families.group_names
        self._history = history
        self._pending: dict[float, list[TallyLine]] = defaultdict(list)  # by slot

    def restore(self) -> None:
        self.tally.restore()
        self.book.restore()
        for order in self.book.orders.items.values():
            for key in (line[0] for line in order.lines if line[0] not in self._products):
                self._note_unknown(key, order.time)

    def replace(self, key: str, order: Booked, *, changed: bool = True) -> None:
        """Take back what was booked for the order, and book this version."""
        if old := self.book.orders.items.get(key):
            self._post(old, -1)
        order = self._valued(order)
        self._post(order, 1)
        self.book.put(key, order, changed=changed)

    def rebook(self, since: float, products: Container[str] | None = None) -> None:
        """After a change to what was known of that time, for those products or for all."""
        for key, order in list(self.book.since(since)):
            if products is None or any(line[0] in products for line in order.lines):
                self.replace(key, order, changed=False)
        self.flush()

    def chosen(self, offer: Offer, sale: Sale, group: str, *, more: bool) -> None:
        """With `more`, the sale only corrects an earlier one."""
        key = offer.product_ids[sale.place]
        weight = offer.weight
        flags = 0
        # An offer with an x teaches as a sample.
        row = None if offer.x else self._rows.get(key)
        if row is not None and (page := self._history.page_at(offer.time)):
            spells = self._history.spells(page).cover(row + 1)
            paid = sale.revenue / sale.units if sale.units else offer.prices[sale.place]
            flags = _flags(page, spells, row, offer.time, paid)
            flags &= _ASIDE if more else flags
        elif offer.x:
            nudges = split_sample_x(unpack(offer.x).reshape(len(offer.prices), -1))[1]["nudge"]
            flags = _ASIDE * math.isnan(nudges[sale.place])
        aside = sale.profit if flags & _ASIDE else 0.0
        line = [weight * value for value in (not more, *sale[1:], 0, *_COUNTS[flags], aside)]
        line[SQUARES] *= weight
        self.tally.add(self.tally.slot_start(offer.time), "choice", [(key, group, line)])

    def viewed(self, offers: Sequence[Offer]) -> None:
        """Of one batch, which has one time. An arrival is shared evenly over its products."""
        views: dict[str, float] = {}
        for offer in offers:
            share = offer.weight / len(offer.product_ids)
            for row in map(self._rows.get, offer.product_ids):
                if row is not None:
                    views[self._groups[row]] = views.get(self._groups[row], 0.0) + share
        lines = [("", group, [count, *blank()[1:]]) for group, count in views.items()]
        self.tally.add(self.tally.slot_start(offers[0].time), "view", lines)
        self._note_overlap([offer for offer in offers if not offer.x])  # samples have their own

    def _note_overlap(self, offers: Sequence[Offer]) -> None:
        rows = self._rows
        seen = [[self._groups[rows[key]] for key in o.product_ids if key in rows] for o in offers]
        if seen := list(filter(None, seen)):
            codes: dict[str, int] = {}
            groups = [codes.setdefault(group, len(codes)) for own in seen for group in own]
            sets = Sets(list(map(len, seen)))
            for group, row in with_sets(
                self.overlap.items, sets, np.array(groups), [*codes]
            ).items():
                if row != self.overlap.items.get(group):
                    self.overlap.put(group, row)

    def _post(self, order: Booked, sign: int) -> None:
        pending = self._pending[order.slot]
        for (key, quantity, _, returned), (group, revenue, profit, flags) in zip(
            order.lines, order.entries, strict=True
        ):
            aside = profit if flags & _ASIDE else 0.0
            amounts = (1, quantity - returned, revenue, profit, returned, *_COUNTS[flags], aside)
            pending.append((key, group, amounts if sign > 0 else [-value for value in amounts]))

    def flush(self) -> None:
        """Call it after `replace`. Lines reach the tally in batches, which is twice as quick."""
        for start, lines in self._pending.items():
            if lines:
                self.tally.add(start, "order", lines)
        self._pending.clear()

    def _valued(self, order: Booked) -> Booked:
        time = order.time
        page = self._history.page_at(time)
        spells = page and self._history.spells(page).cover(len(self._groups))
        entries = []
        taught: set[str] = set()  # three sizes of a shirt, or nights of a stay, are one decision
        for key, quantity, price, returned in order.lines:
            kept = quantity - returned
            if (product := self._products.get(key)) is None:
                self._note_unknown(key, time)
                entries.append((UNKNOWN_PRODUCTS, kept * (price or 0.0), 0.0, 0))
                continue
            row = self._rows[key]
            flags = 0
            if page and spells:
                flags = _flags(page, spells, row, time, price)
                if (family := product.series or product.family or key) in taught:
                    flags &= _ASIDE
                taught.add(family)
            if price is None:
                price = self._our_price(page, row, time) if page else math.nan
                price = product.list_price if math.isnan(price) else price
            cost, tax_rate = product.cost_and_tax(time)
            margin = price / (1 + (self._tax_rate if tax_rate is None else tax_rate)) - (cost or 0)
            profit = kept * margin - returned * self._return_cost
            entries.append((self._groups[row], kept * price, profit, flags))
        return Booked(*order[:5], self.tally.slot_start(time), entries)

    def _our_price(self, page: Page, row: int, time: float) -> float:
        spells = self._history.spells(page)
        if time >= spells.last_time[row] and not math.isnan(price := spells.last_price[row]):
            return float(price)
        if spells.since[row] == math.inf and not spells.set_aside[row]:
            return math.nan
        had = self._history.of_row(page, row)
        return next((price for since, price in reversed(had) if since <= time), math.nan)

    def _note_unknown(self, key: str, time: float) -> None:
        self.unknown[key] = min(time, self.unknown.get(key, time))


def _flags(page: Page, spells: Spells, row: int, time: float, paid: float | None) -> int:
    """A coupon lowers what is paid. The list price, or more than ours, means ours was not shown."""
    since, until, ours, plan, nudge = spells.first_spell(row)
    if not since <= time <= until:
        return _ASIDE if since == math.inf or spells.set_aside[row] else 0
    listed = ours / (1 + plan + nudge) if ours else 0.0
    if paid is None or page.imports or abs(ours - listed) <= 4 * _ROUNDED * listed:
        return _TAUGHT
    foreign = paid > ours * (1 + 3 * _ROUNDED) or abs(paid - listed) <= _ROUNDED * listed
    return _TAUGHT | _CHECKED | _FOREIGN * foreign
