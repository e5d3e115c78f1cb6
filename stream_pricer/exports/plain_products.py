"""A file with one row for each product: a plain catalogue, or a Merchant feed."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import tzinfo
from typing import Any

import numpy as np

from stream_pricer.errors import LogError
from stream_pricer.events.canonical import MONEY_FIELDS
from stream_pricer.events.unknown_fields import rule_meant_by
from stream_pricer.events.values import MOST_ID_CHARACTERS
from stream_pricer.exports import variants
from stream_pricer.exports.columns import (
    TOTAL,
    Headings,
    Roles,
    about_header,
    first_reason,
    keys_by_role,
    optional,
)
from stream_pricer.exports.features import declared, feature_fields, with_features
from stream_pricer.exports.variants import ProductExport, Variant, label
from stream_pricer.history import cells
from stream_pricer.history.dates import instants_of
from stream_pricer.history.layout import FileLayout
from stream_pricer.history.sheet import Column, SheetReader, name_key
from stream_pricer.reporting.spreadsheet import from_text
from stream_pricer.settings.features import Features, Numeric

_NAMES = {
    "id": "id product_id sku item_id stock_code product",
    "list_price": "list_price regular_price price selling_price variant_price retail_price "
    "unit_price",
    "cost": "cost unit_cost cost_price cost_per_item cost_of_goods_sold cogs",
    "min_price": "min_price",
    "max_price": "max_price",
    "sale_price": "sale_price special_price",
    "compare_at": "compare_at_price",
    "name": "name title product_name description",
    "group": "group category product_type type google_product_category",
    "family": "family item_group_id",
    "series": "series",
    "stock": "stock inventory on_hand stock_quantity quantity qty",
    "availability": "availability",
    "sell_by": "sell_by",
    "salvage": "salvage",
    "tax_rate": "tax_rate",
    "active": "active",
    "status": "status",
    "currency": "currency",
}
HEADINGS = {
    role: [prefix + name for name in names.split() for prefix in ("", "g:")]
    for role, names in _NAMES.items()
}
_FEED_KEYS = {"link", "imagelink", "availability", "itemgroupid", "googleproductcategory"}
_FEED_KEYS |= {"costofgoodssold", "condition", "gtin"}
_MONEY = ("list_price", "cost", "min_price", "max_price", "sale_price", "compare_at", "salvage")
_NO_REGULAR_PRICE = re.compile(r"cost|sale(?!s)|special|compare|min|max|buy|purchase|wholesale")


def is_feed(reader: SheetReader) -> bool:
    keys = {key.removeprefix("g:") for key in reader.keys}
    return keys >= {"id", "price"} and "listprice" not in keys and len(keys & _FEED_KEYS) > 1


def read(
    reader: SheetReader,
    features: Features,
    layout: FileLayout,
    zone: tzinfo,
    headings: Headings = HEADINGS,
) -> ProductExport:
    roles = _roles(reader, with_features(headings, features), layout)
    numeric = [roles[f.name] for f in declared(features) if isinstance(f, Numeric)]
    roles.mark = roles.mark or cells.money_mark(
        [*(roles[r] for r in _MONEY if r in roles), *numeric]
    )
    _drop_totals(roles)
    currency = roles.settle_money(*_MONEY) or _stated_currency(roles)
    ids = _ids(roles)
    price = roles.amounts("list_price")
    reduced = roles.amounts("compare_at") > price
    sale = roles.amounts("sale_price")
    reasons = {
        variants.NO_PRICE: ~(price > 0),
        variants.DRAFT: roles.says("active", False)
        | roles.among("status", "draft archived inactive"),
        variants.ON_SALE: reduced | (sale > 0) & (sale != price),
    }
    fields = feature_fields(roles, features)
    for name, values in _other_fields(roles, zone, layout.dates).items():
        for own, value in zip(fields, values, strict=True):
            own[name] = value
    found = map(
        Variant,
        ids,
        [()] * len(ids),
        roles.rows,
        *(roles.as_ids(r).mapped(label, object).tolist() for r in ("name", "family", "group")),
        optional(np.where(price > 0, price, np.nan)),
        optional(roles.amounts("cost")),
        optional(np.where(roles.among("availability", "outofstock"), 0, _stock(roles))),
        first_reason(reasons),
        fields,
    )
    exact = roles["id"].exact
    written = [from_text(key.strip()) for key in exact] if exact else ids
    columns = (ids, written, optional(price), roles["list_price"].cells)

    def write(prices: Mapping[str, float], changed: Collection[str]) -> bytes:
        own = (
            (text, variants.price_cell(prices.get(key), old, cell))
            for key, text, old, cell in zip(*columns, strict=True)
            if old
        )
        return variants.import_bytes(["id", "price"], own)

    def write_feed(prices: Mapping[str, float], changed: Collection[str]) -> bytes:
        own = (
            (text, f"{variants.price_cell(prices.get(key), old, cell)} {currency}")
            for key, text, old, cell in zip(*columns, strict=True)
            if old and key in changed
        )
        return variants.import_bytes(["id", "price"], own, "\t" if tabs else ",")

    export = ProductExport(
        kind=variants.PLAIN,
        variants=list(found),
        notes=roles.notes,
        currency=currency,
        where_costs="Give each product's cost in a column named cost.",
        how_to_import="Set each id's price in your shop to the one in the file.",
        writer=write,
    )
    if not (is_feed(reader) and currency):
        return export
    tabs = reader.separator == "\t"
    return replace(
        export,
        kind="Merchant feed",
        where_costs="Give each product's cost in the feed's column cost_of_goods_sold.",
        how_to_import="In Merchant Center, add the file as a supplemental source, and set the same "
        "prices in your shop, since Google refuses a price that differs from its page's.",
        suffix=".tsv" if tabs else ".csv",
        writer=write_feed,
    )


def _roles(reader: SheetReader, headings: Headings, layout: FileLayout) -> Roles:
    """An id may be made of several columns."""
    parts = layout.names("id")
    if len(parts) == 1 and name_key(parts[0]) not in reader.keys:
        parts = re.split("[+,]", parts[0])
    extra = {f"id {n}": name for n, name in enumerate(parts[1:], 2)}
    if extra:
        layout = replace(layout, columns={**layout.columns, "id": parts[0], **extra})
    keys = keys_by_role(reader, {**headings, **dict.fromkeys(extra, ())}, layout)
    spare = [
        n for n, key in zip(reader.header, reader.keys, strict=True) if key not in keys.values()
    ]
    for role, example in (("id", "Code"), ("list_price", "Price")):
        if role not in keys:
            meant = _likely_price(spare) if role == "list_price" else None
            hint = f"; did you mean {meant!r}?" if meant else ""
            raise LogError(
                f"row {reader.header_row}, the header, has no column {role!r}{hint} "
                f"({about_header(reader)}). Name it, as in --column {role}={meant or example}"
            )
    if keys["list_price"] == keys.get("cost"):
        raise LogError("--column gives one column to both list_price and cost")
    roles = Roles(reader, keys, layout)
    if extra:
        pieces = zip(*map(roles.ids, ("id", *extra)), strict=True)
        joined = [" / ".join(filter(None, own)) for own in pieces]
        roles.columns["id"] = Column("+".join(parts), joined, roles.rows)
    ignored = set(map(name_key, layout.ignore))
    for name in spare:
        rule = rule_meant_by(name)
        if (
            rule in MONEY_FIELDS
            and rule not in keys
            and not ignored & {name_key(name), name_key(rule)}
        ):
            roles.notes.append(
                f"The column {name!r} is ignored; for a {rule}, give --column {rule}={name}"
            )
    return roles


def _likely_price(names: list[str]) -> str | None:
    by_key = {name_key(name): name for name in names}
    known = (key for key in map(name_key, HEADINGS["list_price"]) if key in by_key)
    like = (k for k in by_key if re.search("pri[cx]|preis", k) and not _NO_REGULAR_PRICE.search(k))
    return by_key.get(next(known, None) or next(like, "?"))


def _drop_totals(roles: Roles) -> None:
    """A product may be called Total, so the row must also come last or hold a sum."""
    ids = roles["id"].cells
    suspects = [place for place, key in enumerate(ids) if not key or TOTAL.fullmatch(key)]
    if not suspects:
        return
    price = roles.numbers("list_price", 0)
    totals: list[int] = []
    for place in suspects:
        whole = price[:place].sum() - price[totals].sum()
        part = price[totals[-1] + 1 if totals else 0 : place].sum()
        is_sum = place > 1 and np.isclose(price[place], [whole, part]).any()
        if is_sum or not price[place] or (ids[place] and 0 < place == len(ids) - 1):
            totals.append(place)
    if totals:
        rows = cells.some(roles.rows[place] for place in totals)
        roles.notes.append(f"Rows of totals or remarks were left out: {rows}.")
        roles.keep(sorted(set(range(len(ids))) - set(totals)))


def _ids(roles: Roles) -> list[str]:
    ids = roles.ids("id")
    lengths = np.fromiter(map(len, ids), int)
    roles.refuse("id", lengths == 0, "has no id")
    roles.refuse("id", lengths > MOST_ID_CHARACTERS, f"is over {MOST_ID_CHARACTERS} characters")
    roles.refuse_shortened("id")
    roles.refuse_repeats("id", ids)
    return ids


def _stated_currency(roles: Roles) -> str | None:
    if "currency" not in roles:
        return None
    codes = np.char.upper(roles["currency"].cells)
    first = next(filter(None, codes.tolist()), "")
    roles.refuse("currency", (codes != first) & (codes != ""), f"is not the {first} above it")
    return first if re.fullmatch("[A-Z]{3}", first) else None


def _stock(roles: Roles) -> Any:
    """A column may say "in stock" and the like, which is no count."""
    if "stock" in roles and any(roles["stock"].cells) and not cells.looks_numeric(roles["stock"]):
        roles.notes.append(f"The column {roles['stock'].name!r} holds no counts, and is ignored.")
        return np.nan
    return roles.numbers("stock")


def _other_fields(roles: Roles, zone: tzinfo, dates: str | None) -> dict[str, list[Any]]:
    names = ("min_price", "max_price", "salvage", "tax_rate")
    values = {name: roles.amounts(name) for name in names if name in roles}
    if "tax_rate" in values:
        roles.refuse("tax_rate", values["tax_rate"] >= 1, "is not a share, such as 0.2 or 20%")
    if "min_price" in values and "max_price" in values:
        roles.refuse("min_price", values["min_price"] > values["max_price"], "is above max_price")
    if "sell_by" in roles:
        values["sell_by"] = instants_of(roles["sell_by"], zone, dates)
    fields = {name: optional(own) for name, own in values.items()}
    if "series" in roles:
        fields["series"] = list(map(label, roles["series"].cells))
    return fields
