"""Order lines in columns, whatever file they came from, and the orders that they add up to."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import repeat

import numpy as np

from stream_pricer.errors import LogError
from stream_pricer.events.items import MOST_MONEY
from stream_pricer.events.orders import MOST_LINES, MOST_UNITS, Order
from stream_pricer.events.values import MOST_ID_CHARACTERS
from stream_pricer.exports.columns import optional
from stream_pricer.exports.variants import ProductExport
from stream_pricer.history.sheet import factorized
from stream_pricer.model.sets import Bools, Floats, Ints

Item = tuple[str, str, str]  # what a line says that it sold: a SKU, a name and an alias

# The states of an order that was never paid for, as `name_key` spells them.
UNPAID = "cancelled canceled voided void failed expired unpaid draft checkoutdraft autodraft trash"


@dataclass(frozen=True, kw_only=True)
class OrderExport:
    kind: str
    orders: list[Order] = field(default_factory=list)
    # The time, the variant, and its price on the shelf before any discount.
    shown: list[tuple[float, str, float]] = field(default_factory=list)
    first: float | None = None
    last: float | None = None
    lines: int = 0
    unmatched: int = 0  # lines whose product is not in the export of products
    notes: list[str] = field(default_factory=list)


@dataclass(kw_only=True)
class LineColumns:
    kind: str
    notes: list[str]
    ids: list[str]  # (orders,)
    time: Floats
    updated: Floats  # NaN where the file does not say
    currency: list[str] | None
    items: list[Item]
    rows: Sequence[int]  # (lines,)
    order: Ints  # a place in `ids`
    item: Ints  # a place in `items`
    sold: Bools  # false for a line that does not count
    quantity: Floats
    paid: Floats  # for a unit; NaN if it is not known
    shelf: Floats
    returned: Floats
    other_times: Sequence[float] = ()  # in the file, which is at least as new as each
    row_word: str = "row"


def firsts(codes: Ints) -> Ints:
    """The place of each code's first use, where they are numbered in that order."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def last_copies(order: Ints, item: Ints, part: Ints) -> Bools:
    """Whether each line is in the last part of a file that has its product in its order."""
    pair = np.unique(order * np.int64(item.max() + 1) + item, return_inverse=True)[1]
    last = np.zeros(pair.max() + 1, dtype=np.int64)
    np.maximum.at(last, pair, part)
    return np.asarray(last[pair] == part)


def as_orders(
    own: LineColumns, products: ProductExport, now: float, shown_since: float
) -> OrderExport:
    matches = [products.id_of(*item) for item in own.items]
    names = [
        match or (sku or name or alias)[:MOST_ID_CHARACTERS]
        for match, (sku, name, alias) in zip(matches, own.items, strict=True)
    ]
    notes = list(own.notes)
    kept = _in_own_currency(own, products, names, notes)
    if late := int((kept & (own.time > now)).sum()):
        notes.append(f"Orders that are dated in the future were left out: {late:,}.")
    kept &= own.time <= now
    sold = (
        own.sold
        & kept[own.order]
        & (own.quantity > 0)
        & np.array([*map(bool, names)], bool)[own.item]
    )
    _check_limits(own, sold)
    if not kept.any():
        return OrderExport(kind=own.kind, notes=notes)

    rows = np.flatnonzero(sold)
    rows = rows[own.order[rows].argsort(kind="stable")]
    product = np.array(names, dtype=object)[own.item[rows]]
    returned = np.clip(own.returned[rows], 0, own.quantity[rows])
    columns = (own.quantity[rows], own.paid[rows].round(6), returned)
    lines = list(zip(product.tolist(), *map(_shared, columns), strict=True))
    sizes = np.bincount(own.order[rows], minlength=len(kept))[kept]
    ends = sizes.cumsum()
    times = own.time[kept]
    seen = np.concatenate([own.time, own.updated, own.other_times])
    updated = np.where(np.isnan(own.updated), seen[seen <= now].max(), own.updated)[kept]
    parts = zip(
        own.ids if kept.all() else np.array(own.ids, dtype=object)[kept].tolist(),
        times.tolist(),
        _shared(updated.clip(times, now)),
        repeat(now),
        map(lines.__getitem__, map(slice, (ends - sizes).tolist(), ends.tolist())),
    )
    orders: list[Order] = list(map(partial(tuple.__new__, Order), parts))
    for place in np.flatnonzero(sizes > MOST_LINES)[::-1].tolist():
        orders[place : place + 1] = _in_parts(orders[place])
    when = own.time[own.order[rows]]
    shelf = own.shelf[rows].round(6)
    recent = (when >= shown_since) & (shelf > 0)
    return OrderExport(
        kind=own.kind,
        orders=orders,
        shown=list(
            zip(
                when[recent].tolist(), product[recent].tolist(), _shared(shelf[recent]), strict=True
            )
        ),
        first=float(times.min()),
        last=float(times.max()),
        lines=len(lines),
        unmatched=int(np.array([match is None for match in matches], bool)[own.item[rows]].sum()),
        notes=notes,
    )


def _shared(values: Floats) -> list[float]:
    """Equal values as one object, which halves the memory that lines take."""
    distinct = np.unique(values)
    shared: list[float] = np.array(optional(distinct), object)[
        distinct.searchsorted(values)
    ].tolist()
    return shared


def _in_parts(order: Order) -> list[Order]:
    return [
        order._replace(
            id=f"{order.id[:240]} part {first // MOST_LINES + 1}" if first else order.id,
            lines=order.lines[first : first + MOST_LINES],
        )
        for first in range(0, len(order.lines), MOST_LINES)
    ]


def _in_own_currency(
    own: LineColumns, products: ProductExport, names: list[str], notes: list[str]
) -> Bools:
    """Unless the products say, it is the one whose prices are most often theirs, or the usual."""
    codes, code = factorized([text.upper().strip(" .") for text in own.currency or ()])
    given = [text for text in codes if text]
    if not given or given == [products.currency or given[0]]:
        return np.ones(len(own.ids), dtype=bool)
    if products.currency and products.currency not in given:
        raise LogError(f"its orders are in {given[0][:3]}, and the products in {products.currency}")
    prices = {variant.id: variant.price for variant in products.variants}
    listed = np.array([prices.get(name) for name in names], dtype=float)[own.item]
    alike = np.bincount(code[own.order], np.isclose(listed, own.shelf), len(codes))
    ranks = dict(zip(codes, zip(alike, np.bincount(code), strict=True), strict=True))
    home = products.currency or max(given, key=ranks.__getitem__)
    kept: Bools = np.array([text in ("", home) for text in codes])[code]
    notes.append(f"Orders in another currency than {home[:3]} were left out: {(~kept).sum():,}.")
    return kept


def _check_limits(own: LineColumns, sold: Bools) -> None:
    long_ids = np.fromiter(map(len, own.ids), np.int64, len(own.ids)) > MOST_ID_CHARACTERS
    for wrong, problem in (
        (sold & (own.quantity > MOST_UNITS), f"the quantity is over the limit of {MOST_UNITS:,}"),
        (sold & (own.paid * own.quantity.clip(1) > MOST_MONEY), "the price is too large"),
        (long_ids[own.order], f"the order's id is over {MOST_ID_CHARACTERS} characters"),
    ):
        for place in np.flatnonzero(wrong)[:1].tolist():
            raise LogError(f"{own.row_word} {own.rows[place]}: {problem}")
