"""The fold of products, orders and what is being served, into the history and the tally."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stream_pricer.catalogue.booking import Bookkeeper
from stream_pricer.catalogue.families import Families
from stream_pricer.catalogue.order_book import Booked
from stream_pricer.catalogue.products import KEPT_SECONDS, Catalogue
from stream_pricer.catalogue.repricing import Repricer
from stream_pricer.catalogue.shelf import Shelf
from stream_pricer.catalogue.stock_plan import StockPlanner
from stream_pricer.errors import Rejected
from stream_pricer.events.orders import Order
from stream_pricer.events.products import Change, Update
from stream_pricer.events.rejections import item_rejection
from stream_pricer.joining.tracked import Tracked
from stream_pricer.pricing.assortment import UNTIL
from stream_pricer.settings import Settings
from stream_pricer.stored.journal import Entry, Tally

HISTORY_SECONDS = 430 * 86_400  # a year, and enough more to set a quarter against the last one's
MOST_PERIODS = 10_500  # of history, which is that long in hours
_DAY = 86_400
_GAP_HALF_LIFE = 28 * _DAY  # of the memory of a quiet spell, so that a weekly closing is usual


@dataclass
class Marks:
    """How far the fold has come."""

    time: float = 0.0
    products: tuple[int, int] = (-1, 0)  # the offset and place of the last item from the topic
    products_stamp: float = 0.0  # the newest among those
    products_through: int = -1  # the offset of the last whole message
    last_order: float = 0.0  # when one last came that was new
    longest_gap: float = 0.0  # between such times, lately
    learned_until: float = 0.0  # the periods before it are in the summary, and are not read again
    by_files: bool = False  # its prices stand until a file is imported, and not by the clock
    unreported: list[float] = field(default_factory=list)  # periods that no export of orders covers


class Trade:
    def __init__(self, settings: Settings, seed: int) -> None:
        self.settings = settings
        self.catalogue = Catalogue(settings.prices)
        self.families = Families(self.catalogue, settings, seed)
        self.assortment = self.families.assortment
        self.repricer = Repricer(self.families, settings, seed)
        self.history = self.repricer.history
        self.keeper = Bookkeeper(settings, self.catalogue, self.families, self.history)
        self.book = self.keeper.book
        self.tally = self.keeper.tally
        self.planner = StockPlanner(settings, self.families, self.repricer, self.tally)
        self.marks = Marks()
        self.shelf = Shelf()
        self.summary: Tracked[dict[str, Any]] = Tracked()  # the estimator's, under the key ""
        # For the host to take and pass on, each with whether it was found, and counted, only here.
        self.rejections: list[tuple[dict[str, Any], bool]] = []
        self.aged_until = 0.0

    def fold(self, entry: Entry) -> Tally:
        """Returns what it counted."""
        counts = Tally(entry.time or 0.0)
        now = entry.time or 0.0
        self.marks.by_files = self.repricer.standing is not None
        if entry.serving and self.repricer.serve(entry.serving):
            self.keeper.rebook(entry.serving.time)
            if (page := self.history.current) and not entry.serving.missed:
                self.planner.plan(page, self.marks.unreported)
        if entry.updates:
            self._update(entry.updates, now, counts)
        if entry.orders:
            self._record(entry.orders, now, counts)
        return counts

    def advance(self, time: float) -> None:
        self.marks.time = max(self.marks.time, time)
        if time >= self.aged_until:
            period = self.settings.prices.calendar.at(time)
            self.aged_until = period.end
            self.book.age(period.start)
            self.planner.age(min(self.marks.learned_until, period.start))
            self.tally.age(period.start - HISTORY_SECONDS, MOST_PERIODS)
            self.history.age(self.marks.learned_until, self.tally.kept_from, MOST_PERIODS)

    def _update(self, updates: Sequence[Update], now: float, counts: Tally) -> None:
        changed: dict[str, None] = {}
        restated: dict[str, float] = {}
        counted: set[str] = set()
        for update in filter(self._is_new, updates):
            change = update.change
            try:
                if isinstance(change, str):
                    raise Rejected(change)
                key = change["id"]
                sent = update.stamp if 0 < update.stamp < now else now
                echoed = None if self.marks.by_files else self._is_our_price(change, now)
                since = self.catalogue.apply(
                    change, now, (change.get("time", sent), self.book.count)
                )
            except Rejected as error:
                self._reject(update, error.reason, counts)
                continue
            counts.count("products")
            if echoed is not None:
                self.catalogue.note("own_price", key, now if echoed else None)
            if key not in self.assortment.rows and key not in changed:
                since = self.keeper.unknown.pop(key, None)
            if since is not None:
                restated[key] = min(since, restated.get(key, since))
            if change.get("stock") is not None:
                counted.add(key)
            changed[key] = None
        self._recount(counted)
        self.families.forget_lapsed(list(changed), now)
        self.repricer.reprice(self.families.refresh(list(changed)), now)
        if restated:
            self.keeper.rebook(min(restated.values()), restated)

    def _is_new(self, update: Update) -> bool:
        """A topic that is made again uses its offsets again, but for messages that are later."""
        marks = self.marks
        if update.offset is not None:
            place = update.offset, update.place
            if place <= marks.products and update.stamp <= marks.products_stamp:
                return False
            marks.products = place
            marks.products_stamp = max(marks.products_stamp, update.stamp)
            marks.products_through = update.offset - (not update.is_last)
        return True

    def _is_our_price(self, change: Change, now: float) -> bool | None:
        """Whether a new list price is what we charge now, or did last. None if it is not new."""
        old = self.catalogue.products.items.get(change["id"])
        if old is None or (listed := change.get("list_price", old.list_price)) == old.list_price:
            return None
        page = self.history.current
        if page is None or (row := self.assortment.rows.get(change["id"])) is None:
            return False
        pages = filter(None, (page, self.history.page_at(page.start - 0.001)))
        spells = (self.history.spells(one).cover(row + 1) for one in pages)
        # A price that was the list price of its day is the shop's own.
        moved = (one for one in spells if sum(one.first_spell(row)[3:]) or one.set_aside[row])
        ours = (one.last_price[row] for one in moved)
        return any(math.isclose(price, listed or 0, abs_tol=0.005) for price in ours)

    def _reject(self, update: Update, reason: str, counts: Tally) -> None:
        change = update.change
        record = item_rejection(
            topic=f"{self.settings.name}.products",
            offset=update.offset or 0,
            index=update.place,
            item=change,
            reason=reason,
        )
        self.rejections.append((record, is_news := not isinstance(change, str)))
        if is_news:
            counts.reject([record])

    def _recount(self, keys: set[str]) -> None:
        """Stock that was counted a while ago has been selling since."""
        products = self.catalogue.products.items
        for key in keys:
            products[key].sold = 0.0
        first = min((products[key].counted[0] for key in keys), default=math.inf)
        for _, order in self.book.since(first) if first <= self.book.newest else ():
            self._move_stock(order._replace(lines=[n for n in order.lines if n[0] in keys]), 1)

    def _move_stock(self, order: Booked, sign: int) -> list[str]:
        """Returns the products whose stock it has moved."""
        products = self.catalogue.products
        moved = []
        for key, quantity, _, _ in order.lines:
            product = products.items.get(key)
            if (
                product
                and product.stock is not None
                and (order.time, order.serial) > product.counted
            ):
                product.sold += sign * quantity
                products.put(key, product)
                moved.append(key)
        return moved

    def _record(self, orders: Sequence[Order], now: float, counts: Tally) -> None:
        book = self.book
        moved: dict[str, None] = {}
        seen = book.count
        latest = 0.0
        for order in orders:
            old = book.orders.items.get(order.id)
            if (new := book.successor(order)) is None:
                counts.count("orders_outdated")
            elif old is None and new.time <= book.forgotten_until:
                self._refuse_old(order, counts)
            elif old and (old.time, list(old.lines)) == (new.time, list(new.lines)):
                counts.count("orders_repeated")
                if new.updated > old.updated or new.received > old.received + _DAY:
                    book.put(order.id, old._replace(updated=new.updated, received=new.received))
            else:
                counts.count("orders_changed" if old else "orders")
                self.keeper.replace(order.id, new)
                if keys := self._move_stock(new, 1) + (self._move_stock(old, -1) if old else []):
                    moved.update(dict.fromkeys(keys))
                latest = max(latest, now if old else new.time)
        self.keeper.flush()
        if book.count > seen:
            self._note_orders(now)
        if flipped := self._flipped(moved):
            self.repricer.reprice(self.families.refresh(flipped), min(latest, now))

    def _flipped(self, keys: dict[str, None]) -> list[str]:
        """Those that have sold out, or are back."""
        products = self.catalogue.products.items
        shown = self.assortment.numbers[:, UNTIL]
        rows = self.assortment.rows
        return [key for key in keys if products[key].offered_until != shown[rows[key]]]

    def _refuse_old(self, order: Order, counts: Tally) -> None:
        record = item_rejection(
            topic=f"{self.settings.name}.orders",
            offset=0,
            index=0,
            item={"id": order.id},
            reason=f"time: is before the last {KEPT_SECONDS // _DAY} days, whose orders are "
            "remembered, so this one may have been counted already",
        )
        self.rejections.append((record, True))
        counts.reject([record])

    def _note_orders(self, now: float) -> None:
        marks = self.marks
        gap = max(0.0, now - marks.last_order) if marks.last_order else 0.0
        marks.longest_gap = max(gap, marks.longest_gap * float(np.exp2(-gap / _GAP_HALF_LIFE)))
        marks.last_order = max(marks.last_order, now)
