"""Shopify's export of orders: a row for each line, with the order's own cells on its first."""

import re
from datetime import tzinfo

import numpy as np

from stream_pricer.errors import LogError
from stream_pricer.exports.columns import Roles, keys_by_role
from stream_pricer.exports.lines import UNPAID, LineColumns, firsts, last_copies
from stream_pricer.history.dates import instants_of
from stream_pricer.history.layout import FileLayout
from stream_pricer.history.sheet import Column, SheetReader, factorized
from stream_pricer.model.sets import Bools, Floats, Ints

KIND = "Shopify orders"
_NEEDED = ("Name", "Created at", "Lineitem quantity", "Lineitem name", "Lineitem price")
_MONEY = ("Subtotal", "Shipping", "Total", "Discount Amount", "Refunded Amount")
_MONEY_OF_LINES = ("Lineitem price", "Lineitem discount")
_OTHERS = (
    "Financial Status",
    "Currency",
    "Lineitem sku",
    "Cancelled at",
    "Paid at",
    "Fulfilled at",
)


def read(reader: SheetReader, layout: FileLayout, zone: tzinfo) -> LineColumns:
    names = (*_NEEDED, *_MONEY, *_MONEY_OF_LINES, *_OTHERS)
    keys = keys_by_role(reader, {name: (name,) for name in names}, FileLayout())
    for name in (*_NEEDED, *["Total"] * ("Refunded Amount" in keys)):
        if name not in keys:
            raise LogError(
                f"row {reader.header_row}, the header, has no column {name!r}; export the orders "
                "again, and leave the file as it comes"
            )
    roles = Roles(reader, keys, layout)
    roles.drop_footer("Created at", "Lineitem name")
    roles.refuse_if_cut()
    roles.settle_money(
        *_MONEY, *_MONEY_OF_LINES, usual_mark="." * (reader.separator == ",") or None
    )
    roles.refuse("Name", ~roles.filled("Name"), "is empty")
    ids, order = roles.as_ids("Name").factors
    heads = firsts(order)
    is_head = roles.filled("Financial Status") | roles.filled("Total")
    heads[order[is_head]] = np.flatnonzero(is_head)  # the last, if an order is there twice
    items, item = factorized(
        list(zip(roles.skus("Lineitem sku"), roles["Lineitem name"].cells, strict=True))
    )
    current = _last_copies(order, item, heads, is_head)

    quantity = roles.amounts("Lineitem quantity")
    shelf = roles.amounts("Lineitem price")
    for role, values in (("Lineitem quantity", quantity), ("Lineitem price", shelf)):
        roles.refuse(role, np.isnan(values), "has no value")
    created = roles["Created at"].at(heads.tolist())
    if "" in created.cells:
        raise created.error("", "has no value")
    money = {name: np.abs(roles.numbers(name)[heads]) for name in _MONEY}
    own_discount = np.abs(roles.numbers("Lineitem discount", 0)) * current
    worth = (shelf * quantity * current - own_discount).clip(0)
    goods = np.bincount(order, worth).astype(float)
    # The order's discount includes those of its lines, and any that was on shipping.
    rest = (np.nan_to_num(money["Discount Amount"]) - np.bincount(order, own_discount)).clip(0)
    on_shipping = np.nan_to_num(rest - (goods - money["Subtotal"]).clip(0))
    rest -= on_shipping.clip(0, np.nan_to_num(money["Shipping"]))
    # A refund names no item, so goods, tax and shipping are taken to bear equal shares of it.
    refunded = _share(money["Refunded Amount"], money["Total"])
    refunded[roles.among("Financial Status", "refunded")[heads]] = 1
    void = (roles.among("Financial Status", UNPAID) | roles.filled("Cancelled at"))[heads]
    return LineColumns(
        kind=KIND,
        notes=roles.notes,
        ids=ids,
        time=instants_of(created, zone, layout.dates),
        updated=np.full(len(ids), np.nan),
        currency=roles["Currency"].at(heads.tolist()).cells,
        items=[(sku, name, "") for sku, name in items],
        rows=roles.rows,
        order=order,
        item=item,
        sold=current & ~void[order],
        quantity=quantity,
        paid=worth * (1 - _share(rest, goods))[order] / np.where(quantity > 0, quantity, 1),
        shelf=shelf,
        returned=quantity * refunded[order],
        other_times=_latest_times(roles, zone),
    )


def _share(part: Floats, whole: Floats) -> Floats:
    return np.nan_to_num(part / np.where(whole > 0, whole, np.inf)).clip(0, 1)


def _last_copies(order: Ints, item: Ints, heads: Ints, is_head: Bools) -> Bools:
    """The rows that count, where overlapping exports were joined into one file."""
    places = np.arange(len(order))
    if not is_head.all():
        once = np.bincount(order, is_head) < 2
        return np.asarray(once[order] | (places >= heads[order]))
    # Every order has one line, or a spreadsheet has filled the cells down.
    return last_copies(order, item, places)


def _latest_times(roles: Roles, zone: tzinfo) -> list[float]:
    """As Shopify writes times, the latest is the greatest text, give or take an offset."""
    latest = (max(roles[role].factors[0]) for role in ("Cancelled at", "Paid at", "Fulfilled at"))
    texts = [text for text in latest if re.match(r"20\d\d-\d\d-\d\d \d\d:\d\d:\d\d", text)]
    return list(instants_of(Column("Paid at", texts, roles.rows), zone).tolist())
