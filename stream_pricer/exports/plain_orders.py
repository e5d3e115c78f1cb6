"""A plain file with a row for each order line."""

from datetime import tzinfo

import numpy as np

from stream_pricer.errors import LogError
from stream_pricer.exports.columns import Roles, about_header, keys_by_role
from stream_pricer.exports.lines import UNPAID, Item, LineColumns, firsts, last_copies
from stream_pricer.exports.products import SWAPPED
from stream_pricer.exports.variants import ProductExport
from stream_pricer.history import currencies, order_lines
from stream_pricer.history.dates import instants_of
from stream_pricer.history.layout import FileLayout
from stream_pricer.history.sheet import Column, SheetReader, factorized
from stream_pricer.model.sets import Bools, Floats, Ints

KIND = "order lines"
HEADINGS = {
    **{role: order_lines.HEADINGS[role] for role in ("product_id", "time", "order_id", "quantity")},
    "price": (*order_lines.HEADINGS["price"], "price_paid", "item_cost"),
    # A column that is headed only "name" may well be the customer's.
    "description": ("product_name", "item_name", "lineitem_name", "description"),
    "returned": ("returned", "quantity_returned", "returned_quantity", "refunded_quantity"),
    "cancelled": ("cancelled", "canceled"),
    "order_status": ("order_status", "status", "financial_status"),
    "updated": ("updated", "updated_at", "modified"),
    "currency": ("currency",),
}
_MOST_SALES_BACK = 200  # that are searched for the one which a credit undoes


def read(
    reader: SheetReader, products: ProductExport, layout: FileLayout, zone: tzinfo
) -> LineColumns:
    roles = Roles(reader, _keys(reader, layout), layout)
    roles.drop_footer("time")
    currency = roles.settle_money("price")
    if currency and products.currency and currency != products.currency:
        raise LogError(f"its prices are in {currency}, and the products' in {products.currency}")
    for role, fallback in (
        ("quantity", "each line is one unit"),
        ("price", "what was charged is not known"),
        ("order_id", "each line is an order of its own"),
    ):
        if role not in roles:
            roles.notes.append(f"There is no column {role} (--column {role}=NAME), so {fallback}.")
    if any("discount" in key for key in reader.keys):
        roles.notes.append("Discounts are ignored, so each price must be what was paid for a unit.")
    quantity = roles.numbers("quantity", np.nan if "quantity" in roles else 1)
    roles.refuse("quantity", np.isnan(quantity), "has no value; fill it in or drop the line")
    price = roles.numbers("price")
    times = instants_of(roles["time"], zone, layout.dates)
    items, item = _items(roles)
    ids, order = _order_ids(roles, times, items, item)
    heads = firsts(order)
    time = np.full(len(ids), np.nan)
    np.fmin.at(time, order, times)
    roles.refuse("time", np.isnan(time)[order], "has no value; fill it in or drop the line")
    times = np.where(np.isnan(times), time[order], times)
    if spread := len(np.unique(order[(quantity > 0) & (times > time[order] + 86_400)])):
        roles.notes.append(
            f"Orders with lines on several days were dated by the first: {spread:,}."
        )

    fit = _fit(roles, products, items, item, price, quantity)
    if joins := roles.sheet.joins:  # of exports that may overlap
        fit &= last_copies(order, item, np.searchsorted(joins, roles.rows))
    void = roles.among("order_status", UNPAID) | roles.says("cancelled", True)
    # A status that stands on an order's first row alone is that of all its lines.
    if void.any():
        void |= void[heads][order] & ~roles.filled("order_status")
    fit &= ~void
    returned = np.where(
        roles.among("order_status", "refunded returned"), quantity, _returned(roles, quantity)
    )
    if lost := _credit(returned, fit, order, item, times, price=price, quantity=quantity):
        roles.notes.append(f"Credits that match no earlier sale were left out: {lost:,}.")
    updated = np.full(len(ids), np.nan)
    if "updated" in roles:
        np.fmax.at(updated, order, instants_of(roles["updated"], zone, layout.dates))
    codes = roles["currency"].at(heads.tolist()).cells if "currency" in roles else None
    return LineColumns(
        kind=KIND,
        notes=roles.notes,
        ids=ids,
        time=time,
        updated=updated,
        currency=codes and _as_codes(codes, products.currency),
        items=items,
        rows=roles.rows,
        order=order,
        item=item,
        sold=fit,
        quantity=quantity,
        paid=price,
        shelf=price,
        returned=returned,
        other_times=[times.max()],
    )


def _keys(reader: SheetReader, layout: FileLayout) -> dict[str, str]:
    keys = keys_by_role(reader, HEADINGS, layout)
    if "id" in reader.keys and "id" not in keys.values():
        # Beside a product's id it is the order's or the line's, and either will do.
        keys.setdefault("order_id" if "product_id" in keys else "product_id", "id")
    if "description" in keys:
        keys.setdefault("product_id", keys["description"])
    is_catalogue = {"listprice", "stock"} & {*reader.keys} and not {"quantity"} & keys.keys()
    for role in ("time", "product_id"):
        if role not in keys:
            raise LogError(
                f"row {reader.header_row}, the header, has no column {role!r} "
                f"({about_header(reader)}). Name it with "
                f"--column {role}=NAME" + f", or {SWAPPED}" * (role == "time")
            )
    if is_catalogue:
        raise LogError(f"it has the columns of a catalogue, and no quantities; {SWAPPED}")
    return keys


def _as_codes(texts: list[str], home: str | None) -> list[str]:
    same = {text for text in set(texts) if text and home in currencies.codes_of(text)}
    return [home if home and text in same else text for text in texts]


def _items(roles: Roles) -> tuple[list[Item], Ints]:
    """A line's description counts only where it has no product id."""
    roles.refuse_shortened("product_id")
    distinct, item = roles.as_ids("product_id").factors
    if "description" in roles and "" in distinct:
        pairs = zip(roles.ids("product_id"), roles["description"].cells, strict=True)
        distinct, item = factorized([key or name for key, name in pairs])
    if distinct == [""]:
        raise roles["product_id"].error_at(0, "is empty, as it is on every row")
    return [(key, key, "") for key in distinct], item


def _order_ids(
    roles: Roles, times: Floats, items: list[Item], item: Ints
) -> tuple[list[str], Ints]:
    """A line with none is known by its time, its product, and how many such came before it."""
    roles.refuse_shortened("order_id")
    column = roles.as_ids("order_id")
    if all(key.endswith(".0") or not key for key in column.factors[0]) and "order_id" in roles:
        # As a data frame saves whole numbers, which must not make new orders of old ones.
        column = Column(column.name, [key[:-2] for key in column.cells], column.rows)
    if "" not in column.factors[0]:
        return column.factors
    ids = column.cells
    seconds = np.nan_to_num(times).astype(np.int64)
    pairs = seconds * len(items) + item
    ranked = pairs.argsort(kind="stable")
    before = np.empty(len(ids), dtype=np.int64)
    before[ranked] = np.arange(len(ids)) - pairs[ranked].searchsorted(pairs[ranked])
    names = np.array([key[:200] for key, _, _ in items], dtype=object)[item]
    parts = zip(ids, seconds.tolist(), names.tolist(), before.tolist(), strict=True)
    return factorized([key or f"{time} {name} {number}" for key, time, name, number in parts])


def _fit(
    roles: Roles,
    products: ProductExport,
    items: list[Item],
    item: Ints,
    price: Floats,
    quantity: Floats,
) -> Bools:
    """The lines that are sales of goods, or credits for them."""
    names = np.array([key for key, _, _ in items], dtype=object)
    if "description" in roles:
        names[item] = roles["description"].cells
    charges = [
        bool(order_lines.CHARGE.fullmatch(name.casefold())) and not products.id_of(*own)
        for name, own in zip(names.tolist(), items, strict=True)
    ]
    fit = np.ones(len(item), dtype=bool)
    for what, unfit in (
        ("with no product", np.array([not key for key, _, _ in items])[item]),
        ("of postage, fees and the like", np.array(charges)[item]),
        ("with no price above 0", (price == 0) | (price < 0) & (quantity > 0)),
    ):
        if dropped := int((fit & unfit).sum()):
            roles.notes.append(f"Lines {what} were left out: {dropped:,}.")
        fit &= ~unfit
    return fit


def _returned(roles: Roles, quantity: Floats) -> Floats:
    """A count of units, or yes or no."""
    yes = roles.says("returned", True)
    if (yes | roles.says("returned", False) | ~roles.filled("returned")).all() and any(
        map(str.isalpha, roles["returned"].factors[0])
    ):
        return np.where(yes, quantity, 0)
    returned = np.abs(roles.numbers("returned", 0))
    roles.refuse("returned", (returned > quantity) & (quantity > 0), "is more than the quantity")
    return returned


def _credit(
    returned: Floats,
    fit: Bools,
    order: Ints,
    item: Ints,
    time: Floats,
    price: Floats,
    quantity: Floats,
) -> int:
    """Adds negative lines to `returned`, and counts those that it cannot place.

    Each undoes the last sale before it of enough units of that product at that price, which any
    export that has both will agree on. A sale in the credit's own order comes first.
    """
    credited = np.zeros(item.max() + 1, dtype=bool)
    credited[item[fit & (quantity < 0)]] = True
    rows = np.flatnonzero(fit & credited[item])
    amount = np.nan_to_num(np.abs(price[rows]))
    ranked = np.lexsort((quantity[rows] < 0, time[rows], amount, item[rows]))
    rows, amount = rows[ranked], amount[ranked]
    starts = np.flatnonzero(
        (np.diff(item[rows], prepend=-1) != 0) | (np.diff(amount, prepend=-1) != 0)
    )
    lost = 0
    for place in np.flatnonzero(quantity[rows] < 0).tolist():
        credit = rows[place]
        start = starts[starts.searchsorted(place, "right") - 1]
        earlier = rows[max(start, place - _MOST_SALES_BACK) : place]
        enough = earlier[quantity[earlier] - returned[earlier] >= -quantity[credit]]
        own = enough[order[enough] == order[credit]]
        if len(enough):
            returned[(own if len(own) else enough)[-1]] -= quantity[credit]
        else:
            lost += 1
    return lost
