"""One run: book the orders, bring the catalogue up to date, learn, and make the file to import."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from stream_pricer.catalogue.shelf import UNPRICED, LastRun, PriceFile
from stream_pricer.catalogue.trade import Trade
from stream_pricer.core.engine import Engine
from stream_pricer.errors import PricerError
from stream_pricer.events.products import read_updates
from stream_pricer.exports.products import Variant
from stream_pricer.model.sets import Bools, Floats, Ints
from stream_pricer.pricing.assortment import LIST_PRICE
from stream_pricer.reprice import coverage, listing
from stream_pricer.reprice.groups import grouped
from stream_pricer.reprice.imports import HALF_CENT, same_price
from stream_pricer.reprice.outcome import Findings, Repriced, moment, outcome_of
from stream_pricer.reprice.proposing import proposed
from stream_pricer.reprice.reading import Progress, ShopFiles, remember_aliases
from stream_pricer.reprice.replaying import open_period, replay, time_of
from stream_pricer.reprice.standing import Story, already_standing, at_list_prices, story_of
from stream_pricer.stored.actions import changes
from stream_pricer.stored.journal import Entry, Serving

_NAMED_SECONDS = 28 * 86_400  # for which a gap is named again


class Repricing:
    """Each step may raise after it has changed the engine, so its host must be able to undo."""

    def __init__(self, engine: Engine, files: ShopFiles, now: float) -> None:
        self._engine = engine
        self._trade = trade = engine.learner.trade
        self._files = files
        self._now = now
        last = trade.shelf.last_run.items.get("")
        self._since = max(trade.history.time, last.time if last else 0.0)
        if now < self._since:
            zone = trade.settings.prices.calendar.zone
            raise PricerError(
                f"it is {moment(now, zone)}, and the data go up to "
                f"{moment(self._since, zone)}; check the clock, or --now"
            )
        self._last = last or LastRun(now, 0.0, np.empty(0), "")
        lines = Counter(line[0] for order in files.orders for line in order.lines)
        self._groups = grouped(files.variants, lines, self._last.groups)
        self._ends = listing.season_ends(trade.settings, self._groups)
        self._reasons = [listing.left_alone(one, self._ends, now) for one in files.variants]
        self._prices = np.array([one.price for one in files.variants], np.float64)
        exported = {one.id for one in files.variants}
        products = trade.catalogue.products.items
        self._found = Findings(
            gone=sum(
                own.active is not False for key, own in products.items() if key not in exported
            ),
            is_first=not trade.assortment,
            same_export=files.digest == self._last.digest,
            left_alone=Counter(filter(None, self._reasons)),
        )

    def run(self, *, restoring: bool, guard: Callable[[], None], progress: Progress) -> Repriced:
        """With `restoring`, the file has the list prices."""
        trade = self._trade
        if restoring and not trade.assortment:
            raise PricerError(
                "no list prices are known, since these data have had no run. Run this in the "
                "folder of the earlier runs, or name their data with --data"
            )
        progress("Booking the orders")
        try:
            story, rhythm, covered = self._catch_up()
            rows, exported, touchable = self._by_row()
            standing = _with_new_rows(story.last, exported)
            self._found.unrestored = _unrestored(trade, standing, exported) if restoring else []
            progress("Learning, and setting the prices")
            if restoring:
                file = at_list_prices(trade, replace(standing.serving, time=self._now))
                file = replace(
                    file, table=np.where(np.isnan(exported), UNPRICED[:, None], file.table)
                )
            else:
                file = proposed(self._engine, standing, touchable, self._now, guard)
            before = exported if story.is_fresh else standing.prices
            moved, unlike = (
                ~(np.isnan(file.prices) | same_price(file.prices, prices))
                for prices in (standing.prices, exported)
            )
            written = story.written if moved.any() else self._now
            if as_it_stands := already_standing(file, standing):
                standing = as_it_stands
                period = trade.settings.prices.calendar.at(self._now)
                trade.repricer.imported(standing, rhythm.share(self._now, period.end, period[1:]))
        finally:
            trade.repricer.standing = None
        shelf = trade.shelf
        shelf.add(file)
        shelf.standing.put("", standing)
        seen = np.where(np.isnan(exported), self._last.seen_in(len(exported)), exported)
        digest = self._files.digest
        shelf.last_run.put("", LastRun(self._now, written, seen, digest, covered, self._groups))
        remember_aliases(trade, self._files.variants)
        coming = (time for time in changes(self._engine.deployment.actions) if time > self._now)
        self._found.next_action = next(coming, None)
        return outcome_of(
            trade, self._files, self._found, file, rows=rows, before=before, changed=moved | unlike
        )

    def _catch_up(self) -> tuple[Story, coverage.Rhythm, list[list[float]]]:
        trade = self._trade
        book = trade.book
        now = self._now
        known = book.orders.items
        # An order that the book has forgotten was counted when it was new.
        orders = [
            o for o in self._files.orders if o.id in known or time_of(o) > book.forgotten_until
        ]
        self._found.new_orders = len({order.id for order in orders} - known.keys())
        times = {key: order.time for key, order in known.items()} | {
            o.id: time_of(o) for o in orders
        }
        rhythm = coverage.Rhythm(np.fromiter(times.values(), np.float64, len(times)))
        covered = self._cover(rhythm)
        if trade.assortment:
            story = self._story()
            replay(self._engine, story, orders, rhythm, (self._since, now))
            self._update(story.new_lists, story.last.prices)
            return story, rhythm, covered
        trade.repricer.standing = empty = PriceFile(
            Serving(now, None, True), np.empty((len(UNPRICED), 0))
        )
        self._update(np.empty(0), np.empty(0))
        listed = at_list_prices(trade, empty.serving)
        open_period(self._engine, listed, trade.settings.prices.calendar.at(now).start)
        self._engine.fold([Entry(orders=orders, time=now)])
        story = Story(first=listed, imported=[], written=0, new_lists=np.empty(0), is_fresh=True)
        return story, rhythm, covered

    def _cover(self, rhythm: coverage.Rhythm) -> list[list[float]]:
        """Note the periods whose orders are missing."""
        trade = self._trade
        now = self._now
        stretches: list[Sequence[float]] = [*self._last.covered]
        stretches += [(e.first, e.last) for e in self._files.exports if e.first and e.last]
        pages = trade.history.pages
        opened = pages.oldest()[1].start if pages.items else now
        if pages.items and not trade.marks.by_files:  # its orders came by another way until now
            stretches.append((min(opened, trade.book.newest), trade.book.newest))
        covered = coverage.joined(stretches, now)
        calendar = trade.settings.prices.calendar
        gaps = list(coverage.gaps_in(covered, (opened, now), rhythm, calendar))
        trade.marks.unreported = [start for gap in gaps for start in gap.periods]
        # No export is owed for the hours before the first run, nor for ever for a holiday.
        news = min(self._since, now - _NAMED_SECONDS)
        self._found.gaps = [
            gap
            for gap in gaps
            if gap.end > max(news, opened + calendar.hold * (gap.start <= opened))
        ]
        return covered

    def _story(self) -> Story:
        trade = self._trade
        standing = trade.shelf.standing.items.get("")
        if standing is None or not trade.marks.by_files:
            standing = _last_served(trade, self._now)
        _, exported, touchable = self._by_row()
        story = story_of(
            trade,
            standing,
            self._last,
            shown=self._files.shown,
            exported=exported,
            touchable=touchable,
            now=self._now,
        )
        listed = trade.assortment.numbers[:, LIST_PRICE]
        self._found.new_list_prices = int(((story.new_lists > 0) & (listed > 0)).sum())
        self._found.is_undone = bool((np.abs(story.new_lists - exported) > HALF_CENT).any())
        self._found.is_rounded = story.is_rounded
        self._found.imported = story.imported[-1].serving.time if story.imported else None
        self._found.is_fresh = story.is_fresh
        self._found.is_timed = bool(len(self._files.shown.times))
        today = trade.settings.prices.calendar.at(self._now).start
        times = (file.serving.time for file in trade.shelf.files.items.values())
        self._found.waiting = next((at for at in times if story.written < at < today), None)
        return story

    def _by_row(self) -> tuple[Ints, Floats, Bools]:
        """Each variant's row, or -1. And by row: the export's price, and whether it may change."""
        known = self._trade.assortment.rows
        rows = np.array([known.get(one.id, -1) for one in self._files.variants], np.int64)
        exported = np.full(len(known) + 1, np.nan)
        touchable = np.zeros(len(known) + 1, dtype=bool)
        exported[rows] = self._prices
        touchable[rows] = [reason is None for reason in self._reasons]
        return rows, exported[:-1], touchable[:-1]

    def _update(self, new_lists: Floats, standing: Floats) -> None:
        """One that has never shown its price gets a list price of 0 until it does."""
        trade = self._trade
        now = self._now
        rows = self._by_row()[0]
        lists = np.where(np.isnan(new_lists), trade.assortment.numbers[:, LIST_PRICE], new_lists)
        own = _first_list_prices(trade, self._files.variants, standing, lists)
        lists = np.where(rows < 0, own, np.append(lists, 0)[rows])
        messages = list(
            listing.changes(
                self._files.variants,
                lists.tolist(),
                products=trade.catalogue.products.items,
                groups=self._groups,
                ends=self._ends,
                now=now,
                counted=not self._found.same_export,
            )
        )
        updates = read_updates(messages, trade.settings.features, now, stamp=now, offset=None)
        trade.rejections = []
        self._engine.fold([Entry(updates=updates, time=now)])
        for record, _ in trade.rejections[:1]:
            key = messages[record["index"]]["id"]
            row = next(one.row for one in self._files.variants if one.id == key)
            raise PricerError(f"{self._files.name}, row {row}: {record['reason']}")


def _first_list_prices(
    trade: Trade, variants: Sequence[Variant], standing: Floats, lists: Floats
) -> list[float]:
    """For those that are new. A size starts as a copy of another, at a price that may be ours."""
    products = trade.catalogue.products.items
    known = zip(trade.assortment.ids, standing.tolist(), lists.tolist(), strict=True)
    copied = {(products[key].family, price): own for key, price, own in known if key in products}
    return [copied.get((one.family or one.id, one.price), one.price) or 0.0 for one in variants]


def _with_new_rows(standing: PriceFile, exported: Floats) -> PriceFile:
    """A new product stands at the shop's own price, and is no test until it is in a file."""
    standing = standing.covering(len(exported))
    return standing.setting_aside(np.isnan(standing.prices), exported)


def _unrestored(trade: Trade, standing: PriceFile, exported: Floats) -> list[str]:
    """Those that were last known to have a price of ours, and that no file can reach now."""
    listed = trade.assortment.numbers[:, LIST_PRICE]
    rows = np.flatnonzero(np.isnan(exported) & (np.abs(standing.prices - listed) > HALF_CENT))
    return [trade.assortment.ids[row] for row in rows]


def _last_served(trade: Trade, now: float) -> PriceFile:
    """For a shop that has taken its prices by another way until now."""
    if (serving := trade.repricer.serving) is None:
        return at_list_prices(trade, Serving(now, None, True))
    rows = np.arange(len(trade.assortment))
    parts = trade.repricer.tested(rows, serving.time), trade.planner.steered()
    return PriceFile(serving, np.vstack([*parts, trade.assortment.numbers[:, LIST_PRICE]]))
