"""A shop's export of order lines, as the products and the sales that a replay needs."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stream_pricer.errors import LogError
from stream_pricer.events.orders import MOST_UNITS
from stream_pricer.history import cells
from stream_pricer.history.dates import seconds_of
from stream_pricer.history.layout import FileLayout
from stream_pricer.history.sheet import Column, Sheet, name_key, read_sheet
from stream_pricer.model.sets import Bools, Floats, Ints

# The headings that each role is known by, with the likeliest first.
HEADINGS = {
    "product_id": ("product_id", "sku", "stock_code", "lineitem_sku", "item_id", "product", "item"),
    "time": ("time", "date", "order_date", "invoice_date", "created_at", "timestamp"),
    "price": ("price", "unit_price", "lineitem_price", "item_price"),
    "order_id": ("order_id", "order", "order_number", "invoice_no", "invoice"),
    "quantity": ("quantity", "qty", "units", "lineitem_quantity"),
    "name": ("description", "product_name", "lineitem_name", "title", "name"),
    "group": ("group", "category", "product_type"),
    "cost": ("cost", "unit_cost"),
}
_REQUIRED = ("product_id", "time", "price")
CHARGE = re.compile(
    r"(dotcom )?postage|carriage|shipping|delivery|manual|discount|bank charges|amazon fee"
    r"|adjust bad debt"
)
_MOST_WORD_GROUPS = 20  # more would each sell too little to be tested apart
_LEAST_GROUP_PRODUCTS = 3  # fewer are one product's name, and not a kind
_OTHERS = "other"


@dataclass(frozen=True, kw_only=True)
class OrderLines:
    """Products are in the order of their ids, and lines in that of time."""

    ids: list[str]
    names: list[str] = field(default_factory=list)
    groups: list[str]
    list_prices: Floats  # (products,): the median price of its lines
    costs: Floats  # NaN where the file gives none
    product: Ints  # (lines,)
    order: Ints
    time: Floats
    quantity: Floats
    notes: list[str]


def read_order_lines(
    path: str | Path,
    layout: FileLayout | None = None,
    date_order: str | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> OrderLines:
    """`date_order` is "dmy" or "mdy", for dates such as 01/02/2024."""
    layout = layout or FileLayout()
    for role in layout.columns.keys() - HEADINGS.keys():
        raise LogError(f"--column {role}=…: the roles are {', '.join(HEADINGS)}")
    for role in (role for role in layout.columns if len(layout.names(role)) > 1):
        raise LogError(f"--column names {role} more than once; give it one column")
    named = {role: layout.names(role)[0] for role in layout.columns}
    expected = [*named.values(), *(name for own in HEADINGS.values() for name in own)]
    sheet = read_sheet(
        Path(path), (), layout.encoding, progress=progress, expected=expected, title=layout.sheet
    )
    roles = _roles(sheet, named)
    amounts = [roles[role] for role in ("price", "quantity", "cost") if role in roles]
    mark = layout.decimal or cells.money_mark(amounts)
    price = _given(roles["price"], mark)
    count = len(price)
    quantity = _given(roles["quantity"], mark) if "quantity" in roles else np.ones(count)
    for place in np.flatnonzero(quantity > MOST_UNITS)[:1].tolist():
        raise roles["quantity"].error_at(place, f"is over the limit of {MOST_UNITS:,} units")
    cost = cells.numbers(roles["cost"], mark, np.nan) if "cost" in roles else np.full(count, np.nan)
    for place in np.flatnonzero(cost < 0)[:1].tolist():
        raise roles["cost"].error_at(place, "a cost cannot be negative")
    time = seconds_of(roles["time"], date_order)
    keys = np.array(roles["product_id"].cells)
    names = roles.get("name", roles["product_id"]).cells
    order = _orders(roles["order_id"].cells if "order_id" in roles else [""] * count)
    notes = list(sheet.notes)
    if "quantity" not in roles:
        notes.append("There is no column of quantities, so each line is one unit.")
    if "order_id" not in roles:
        notes.append("There is no column of order ids, so each line is an order of its own.")
    charges = {name for name in set(names) if CHARGE.fullmatch(name.casefold())}
    kept = np.ones(count, dtype=bool)
    for what, unfit in (
        ("with no product", keys == ""),
        ("of postage, fees and the like", np.array([name in charges for name in names])),
        ("with no price above 0", price <= 0),
        ("that take units back, or have none", quantity <= 0),
        ("that were taken back whole", _taken_back(keys, quantity, time, price > 0)),
    ):
        if dropped := int((kept & unfit).sum()):
            notes.append(f"Lines {what} were left out: {dropped:,}.")
        kept &= ~unfit
    if not kept.any():
        raise LogError(f"{path} has no line with a product, and a price and a quantity above 0")
    rows = np.flatnonzero(kept)
    rows = rows[np.lexsort((quantity[rows], keys[rows], order[rows], time[rows]))]
    ids, product = np.unique(keys[rows], return_inverse=True)
    own = np.split(rows[product.argsort(kind="stable")], np.bincount(product).cumsum()[:-1])
    titles = [_commonest(names, lines) for lines in own]
    if "group" in roles:
        groups = [_commonest(roles["group"].cells, lines) or _OTHERS for lines in own]
    else:
        groups = _word_groups(titles, np.bincount(product))
        notes.append(_about_groups(groups))
    return OrderLines(
        ids=ids.tolist(),
        names=titles,
        groups=groups,
        list_prices=np.array([_middle(price[lines]) for lines in own]),
        costs=np.array([_middle(cost[lines]) for lines in own]),
        product=product,
        order=order[rows],
        time=time[rows],
        quantity=quantity[rows],
        notes=notes,
    )


def _roles(sheet: Sheet, named: dict[str, str]) -> dict[str, Column]:
    roles = {
        role: sheet.column(name, f"Check --column {role}={name}") for role, name in named.items()
    }
    taken = set(map(name_key, named.values()))
    for role, headings in HEADINGS.items():
        found = [key for key in map(name_key, headings) if key in sheet.columns.keys() - taken]
        if role not in roles and found:
            roles[role] = sheet.columns[found[0]]
        elif role not in roles and role in _REQUIRED:
            roles[role] = sheet.column(role, f"Name it with --column {role}=NAME")
    return roles


def _given(column: Column, mark: str | None) -> Floats:
    values = cells.numbers(column, mark, np.nan)
    for place in np.flatnonzero(np.isnan(values))[:1].tolist():
        raise column.error_at(place, "has no value; fill it in or drop the line")
    return values


def _orders(ids: list[str]) -> Ints:
    """A line with no order id is an order of its own."""
    texts = np.array(ids)
    codes = np.unique(texts, return_inverse=True)[1]
    return np.where(texts == "", len(ids) + np.arange(len(ids)), codes)


def _middle(values: Floats) -> float:
    """The lower median, which unlike the mean of two is a price that was charged."""
    known = np.sort(values[~np.isnan(values)])
    return float(known[(len(known) - 1) // 2]) if len(known) else np.nan


def _commonest(texts: list[str], rows: Ints) -> str:
    return Counter(map(texts.__getitem__, rows.tolist())).most_common(1)[0][0]


def _taken_back(keys: NDArray[np.str_], quantity: Floats, time: Floats, priced: Bools) -> Bools:
    """Each negative line undoes the last sale before it of as many units of that product."""
    undone = np.zeros(len(keys), dtype=bool)
    rows = np.flatnonzero(priced & np.isin(keys, np.unique(keys[quantity < 0])))
    rows = rows[np.lexsort((-quantity[rows], time[rows]))]
    sales: dict[tuple[str, float], list[int]] = defaultdict(list)
    for row, key, units in zip(
        rows.tolist(), keys[rows].tolist(), quantity[rows].tolist(), strict=True
    ):
        if units > 0:
            sales[key, units].append(row)
        elif earlier := sales[key, -units]:
            undone[earlier.pop()] = True
    return undone


def _word_groups(names: list[str], lines: Ints) -> list[str]:
    """Kinds are the best-selling last words, such as "bag". A name takes the last that it has."""
    words = [re.findall(r"[^\W\d_]{3,}", name.casefold()) for name in names]
    products = Counter(own[-1] for own in words if own)
    sold: Counter[str] = Counter()
    for own, count in zip(words, lines.tolist(), strict=True):
        if own and products[own[-1]] >= _LEAST_GROUP_PRODUCTS:
            sold[own[-1]] += count
    kinds = {word for word, _ in sold.most_common(_MOST_WORD_GROUPS)}
    return [next((word for word in reversed(own) if word in kinds), _OTHERS) for own in words]


def _about_groups(groups: list[str]) -> str:
    kinds = [kind for kind, _ in Counter(groups).most_common()]
    how = (
        f"{len(kinds)} were made from words in the products' names: {cells.some(kinds)}"
        if len(kinds) > 1
        else "all the products are in one, which learns slowly"
    )
    return f"There is no column of groups (--column group=NAME), so {how}."
