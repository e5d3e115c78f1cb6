"""What a run made, and what it found, in a shopkeeper's words."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from typing import Any, NamedTuple

import numpy as np

from stream_pricer.catalogue.shelf import PriceFile
from stream_pricer.catalogue.trade import Trade
from stream_pricer.exports import shopify_products, woo_products
from stream_pricer.history.cells import some
from stream_pricer.model.sequential import LONGEST_WAIT
from stream_pricer.model.sets import TINY, Bools, Floats, Ints
from stream_pricer.policies.nudge.assessing import FIRST_FIGURE_DAYS
from stream_pricer.pricing.assortment import LIST_PRICE
from stream_pricer.reprice.coverage import Gap
from stream_pricer.reprice.imports import HALF_CENT
from stream_pricer.reprice.listing import NO_COST
from stream_pricer.reprice.reading import ShopFiles
from stream_pricer.stored.journal import Serving

_NEARLY_ALL = 0.8
_NAMED_GAPS = 3
_MANY_CHANGED = (10, 0.25)  # list prices in one run, and their share
_SHOPS_OWN = (shopify_products.KIND, woo_products.KIND)  # others may always hold list prices
_MANY_UNMATCHED = 0.05  # of order lines; postage and products long gone are fewer


@dataclass
class Findings:
    is_first: bool
    same_export: bool
    left_alone: Counter[str]
    new_orders: int = 0
    new_list_prices: int = 0
    imported: float | None = None  # when a file last was, if that is news
    waiting: float | None = None  # when the first was written of those that have not been
    is_fresh: bool = True
    is_rounded: bool = False
    is_undone: bool = False  # some list prices are earlier ones again
    is_timed: bool = False  # orders show what was charged, and so when an import was
    gone: int = 0  # variants that the last export had, and this one has not
    unrestored: list[str] = field(default_factory=list)
    next_action: float | None = None  # when one that a person ordered next begins or ends
    gaps: list[Gap] = field(default_factory=list)


class PriceChange(NamedTuple):
    id: str
    name: str | None
    list_price: float
    before: float
    price: float


@dataclass(frozen=True, kw_only=True)
class Repriced:
    serving: Serving
    file: bytes
    suffix: str
    how_to_import: str
    changes: list[PriceChange]  # the largest first
    lines: dict[str, str]  # by heading
    warnings: list[str]


def moment(time: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(time, zone).strftime("%Y-%m-%d %H:%M")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def standing_of(status: dict[str, Any]) -> str:
    """Whether the prices earn more than the shop's own, in words."""
    gain = status["gain"]
    paused = "pricing is paused, so these are your own prices; " * status["paused"]
    if gain["share"] is None:
        return f"{paused}no figure yet; the first needs {FIRST_FIGURE_DAYS} days of tests"
    money = "" if status["gain_money"] is None else f" ({status['gain_money']:+,.0f})"
    figure = (
        f"about {gain['share']:+.1%}{money} in profit against your own prices, and likely between "
        f"{gain['low']:+.1%} and {gain['high']:+.1%}"
    )
    if gain["verdict"]:
        return f"{paused}a {gain['verdict']} is shown: {figure}"
    days = status["verdict_days"]
    wait = (
        ""
        if not days
        else "a year or more"
        if days >= LONGEST_WAIT
        else f"{days} days, or much longer"
    )
    return f"{paused}too soon to tell: {figure}" + f". It may take {wait}" * bool(wait)


def outcome_of(
    trade: Trade,
    files: ShopFiles,
    found: Findings,
    file: PriceFile,
    *,
    rows: Ints,
    before: Floats,
    changed: Bools,
) -> Repriced:
    """`rows` are the variants', and the other arrays are by row."""
    export = files.products
    columns = trade.assortment.numbers[:, LIST_PRICE], before, file.prices
    lists, olds, news = (column[rows].tolist() for column in columns)
    every = [
        PriceChange(variant.id, variant.name, *own)
        for variant, *own in zip(export.variants, lists, olds, news, strict=True)
    ]
    written = [every[place] for place in np.flatnonzero(changed[rows])]
    prices = {one.id: one.price for one in every if one.price == one.price}
    changes = [one for one in written if one.price != one.before]
    changes.sort(key=lambda one: -abs(one.price / max(one.before, TINY) - 1))
    priced = (variant for variant in export.variants if variant.id in prices)
    costless = sum(not variant.left_alone and variant.cost is None for variant in priced)
    found.left_alone += Counter({NO_COST: costless})
    return Repriced(
        serving=file.serving,
        file=export.import_file(prices, {one.id for one in written}),
        suffix=export.suffix,
        how_to_import=export.how_to_import if written else "",
        changes=changes,
        lines=dict(_lines(trade, files, found, changes)),
        warnings=[
            *_on_prices(trade, files, found, [] if file.serving.actions else changes),
            *_on_products(trade, files, found, costless / max(len(prices), 1)),
            *_on_orders(files, found, trade.settings.prices.calendar.zone),
        ],
    )


def _lines(
    trade: Trade, files: ShopFiles, found: Findings, changes: list[PriceChange]
) -> Iterator[tuple[str, str]]:
    zone = trade.settings.prices.calendar.zone
    variants = files.variants
    products = len({variant.family or variant.id for variant in variants})
    groups = len({trade.families.group_names[trade.assortment.rows[v.id]] for v in variants})
    sizes = f" with {counted(len(variants), 'variant')}" * (len(variants) > products)
    text = f"{counted(products, 'product')}{sizes}, in {counted(groups, 'group')}"
    gone = f"; {found.gone:,} that the last export had are not in this one" * bool(found.gone)
    yield "Products", f"{text} ({files.products.kind}){gone}"
    if files.orders:
        first, last = (moment(files.orders[end].time or 0, zone)[:10] for end in (0, -1))
        count = len({order.id for order in files.orders})
        yield "Orders", f"{count:,} from {first} to {last}, of which {found.new_orders:,} are new"
    elif not files.exports:
        yield "Orders", "none were given, and the tests teach nothing without them (--orders FILE)"
    if found.is_first:
        yield "List prices", "the export's prices are taken as your own, to compare with"
    elif found.is_undone:
        text = "and those that are back as they were have their earlier list prices again"
        yield "List prices", f"you changed {found.new_list_prices:,}, {text}"
    elif found.new_list_prices:
        yield "List prices", f"you changed {found.new_list_prices:,}, which now count as your own"
    if found.imported:
        text = f"the shop took new prices at about {moment(found.imported, zone)}"
        if not found.is_timed:
            text += ". That is a guess, since no order shows a price"
            text += ", and the figure below is wrong if it was much later" * bool(files.orders)
        yield "Last import", text
    if alone := found.left_alone.most_common():
        yield "Left alone", ", ".join(f"{count:,} {_reason(why, count)}" for why, count in alone)
    if not changes:
        yield "Changed", "no price"
        return
    moves = np.array([one.price / max(one.before, TINY) - 1 for one in changes])
    ways = f"{(moves > 0).sum():,} up and {(moves < 0).sum():,} down"
    size = f"typically by {np.median(np.abs(moves)):.0%} and at most by {np.abs(moves).max():.0%}"
    yield "Changed", f"{counted(len(changes), 'price')}, {ways}, {size}"


def _reason(why: str, count: int) -> str:
    if why == "no price":
        return "without a price"
    return why + "s" * (count != 1 and why in ("draft", "gift card"))


def _on_prices(
    trade: Trade, files: ShopFiles, found: Findings, changes: list[PriceChange]
) -> Iterator[str]:
    least, share = _MANY_CHANGED
    if found.new_list_prices >= max(least, share * len(files.variants)) and not found.is_undone:
        yield (
            f"{found.new_list_prices:,} prices have changed at once, and are taken as your own. "
            "If that is a sale, import nothing until it is over. If they are from a file of ours, "
            "the data folder is an old copy: put the newest back, and run this again. If they are "
            "in another currency, start afresh in an empty folder."
        )
    if found.is_rounded:
        yield (
            "The shop seems to round our prices as it takes them, so they are not taken as your "
            "own. Set prices.step and prices.ending to what it rounds to."
        )
    max_move = trade.settings.prices.max_move
    tests = [one for one in changes if one.price != one.list_price]
    if leaps := sum(abs(c.price - c.before) > max_move * c.before + HALF_CENT for c in tests):
        one = tests[0]  # the largest
        yield (
            f"The file moves {counted(leaps, 'price')} by more than prices.max_move, such as "
            f"{one.name or one.id} from {one.before:.2f} to {one.price:.2f}, where your own is "
            f"{one.list_price:.2f}. Check that before you import."
        )
    if found.unrestored:
        yield (
            f"The file cannot put back {counted(len(found.unrestored), 'list price')} "
            f"({some(found.unrestored)}), of what is on sale or not in {files.name}. Run this "
            "again once an export has their regular prices."
        )


def _on_products(trade: Trade, files: ShopFiles, found: Findings, costless: float) -> Iterator[str]:
    prices = trade.settings.prices
    yield from files.products.notes
    if costless >= _NEARLY_ALL:
        yield (
            f"{costless:.0%} of the products have no cost, and a price cannot be set for profit "
            f"without one. {files.products.where_costs}"
        )
    least = prices.ladder.step / prices.max_move if prices.ladder else 0
    if cheap := sum(0 < (v.price or 0) < least for v in files.variants if not v.left_alone):
        yield (
            f"{counted(cheap, 'price')} under {least:.2f} cannot move, since one step would be "
            "more than prices.max_move allows. A smaller prices.step would let them."
        )
    season = trade.settings.season
    if (season.end or season.groups) and all(v.stock is None for v in files.variants):
        yield "The settings have a season, but the export counts no stock, so it has no effect."
    if not found.is_fresh and files.products.kind in _SHOPS_OWN:
        yield (
            f"{files.name} has older prices than the orders were charged, so it is an old export, "
            "and importing may undo what you have changed since. Export afresh and run this again."
        )


def _on_orders(files: ShopFiles, found: Findings, zone: tzinfo) -> Iterator[str]:
    for export in files.exports:
        yield from export.notes
    lines = sum(export.lines for export in files.exports)
    unmatched = sum(export.unmatched for export in files.exports)
    if unmatched > _MANY_UNMATCHED * lines:
        yield (
            f"{unmatched:,} of {counted(lines, 'order line')} are of products that {files.name} "
            "does not have. They teach nothing, so check that all products were exported."
        )
    for gap in found.gaps[-_NAMED_GAPS:]:
        yield (
            f"There is a gap in the orders from {moment(gap.start, zone)} to "
            f"{moment(gap.end, zone)}. Nothing is learned from that time. If the shop had orders "
            "then, export them too."
        )
    if found.next_action:
        yield (
            f"A price that you ordered begins or ends at {moment(found.next_action, zone)}. It "
            "reaches the shop only by a file that is made after that, and imported."
        )
    if found.waiting:
        yield (
            f"The prices of {moment(found.waiting, zone)[:10]} seem not to have been imported, nor "
            "any since: neither the export nor the orders show them. Until they do, the shop is "
            "taken to charge what it did before."
        )
