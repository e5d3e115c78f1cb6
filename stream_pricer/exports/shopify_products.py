"""Shopify's export of products, under either set of headers."""

from collections.abc import Collection, Mapping
from hashlib import sha256

import numpy as np

from stream_pricer.errors import LogError
from stream_pricer.events.values import MOST_ID_CHARACTERS
from stream_pricer.exports import variants
from stream_pricer.exports.columns import Roles, first_reason, keys_by_role, optional
from stream_pricer.exports.features import feature_fields, with_features
from stream_pricer.exports.variants import ProductExport, Variant, label
from stream_pricer.history.layout import FileLayout
from stream_pricer.history.sheet import SheetReader, name_key
from stream_pricer.settings.features import Features

_OPTIONS = [f"Option{n} {part}" for n in "123" for part in ("Name", "Value", "Linked To")]
_VALUES = _OPTIONS[1::3]
KIND = "Shopify products"
HEADINGS = {
    "handle": ("Handle", "URL handle"),
    "title": ("Title",),
    "status": ("Status",),
    "published": ("Published", "Published on online store"),
    "category": ("Type",),
    "taxonomy": ("Product Category", "Standardized Product Type"),
    "sku": ("Variant SKU", "SKU"),
    "barcode": ("Variant Barcode", "Barcode"),
    "list_price": ("Variant Price", "Price"),
    "compare_at": ("Variant Compare At Price", "Compare-at price"),
    "cost": ("Cost per item", "Variant Cost", "Cost"),
    "tracker": ("Variant Inventory Tracker", "Inventory tracker"),
    "stock": ("Variant Inventory Qty", "Inventory quantity"),
    "policy": ("Variant Inventory Policy", "Continue selling when out of stock"),
    "gift_card": ("Gift Card",),
    **{name: (name,) for name in _OPTIONS},
}
# An import keeps what has no column, but deletes variants if their options have none.
_WRITTEN = ("handle", "title", "status", *_OPTIONS, "list_price")
_AGAIN = "; export the products again, and leave the file as it comes"


def recognises(reader: SheetReader) -> bool:
    keys = set(reader.keys)
    return bool(keys & {"handle", "urlhandle"} and keys & {"option1value", "variantprice"})


def read(reader: SheetReader, features: Features, layout: FileLayout) -> ProductExport:
    keys = keys_by_role(reader, with_features(HEADINGS, features), layout)
    options = [f"Option{n} {part}" for n in "123" for part in ("Name", "Value")]
    used = [o for o in options if any(name[:7] == o[:7] for name in (*keys, "Option1"))]
    for role in ("handle", "title", "list_price", *used):
        if role not in keys:
            raise LogError(
                f"row {reader.header_row}, the header, has no column {HEADINGS[role][0]!r}, "
                f"and an import without it would do harm{_AGAIN}"
            )
    roles = Roles(reader, keys, layout)
    if roles["handle"].cells.count(roles["handle"].cells[-1]) == 1:  # else the last row is an image
        roles.drop_footer("title", "Option1 Value", "sku")
    roles.refuse_if_cut()
    own = zip(
        *(roles[r].cells for r in ("title", "Option1 Value", "list_price", "sku")), strict=True
    )
    roles.keep([place for place, row in enumerate(own) if any(row)])  # the rest hold an image
    handles = roles["handle"].cells
    heads = _heads(roles)
    chosen = [
        " / ".join(filter(None, row))
        for row in zip(*(roles[r].cells for r in _VALUES), strict=True)
    ]
    chosen = ["" if choice == "Default Title" else choice for choice in chosen]
    places = [f"{h} / {choice}" if choice else h for h, choice in zip(handles, chosen, strict=True)]
    roles.refuse_repeats("handle", places, _AGAIN)
    ids, aliases = variants.identities(
        roles.skus("sku"), list(map(_short, places)), handle=places, barcode=roles.ids("barcode")
    )

    as_exported = "." if reader.separator == "," else None
    currency = roles.settle_money("list_price", "compare_at", "cost", usual_mark=as_exported)
    price = roles.shop_prices()
    on_sale = roles.amounts("compare_at") > price
    hidden = roles.says("published", False) & ~roles.among("status", "active unlisted")
    reasons = {
        variants.GIFT_CARD: roles.says("gift_card", True)[heads],
        variants.DRAFT: (roles.among("status", "draft archived") | hidden)[heads],
        variants.ON_SALE: on_sale,
        # A blank would be imported along with the product's other variants, and erase a price.
        variants.NO_PRICE: (price == 0) | (np.bincount(heads, np.isnan(price)) > 0)[heads],
    }
    endless = roles.among("policy", "continue") | roles.says("policy", True)
    if "tracker" in roles:
        endless |= ~roles.filled("tracker")
    titles, types, taxonomy = (roles[role].cells for role in ("title", "category", "taxonomy"))
    found = map(
        Variant,
        ids,
        aliases,
        roles.rows,
        # As an order's line names it.
        [
            label(f"{titles[h]} - {c}" if c else titles[h])
            for h, c in zip(heads, chosen, strict=True)
        ],
        map(_short, handles),
        [label(types[head] or taxonomy[head]) for head in heads],
        optional(np.where(on_sale | ~(price > 0), np.nan, price)),
        optional(roles.costs()),
        optional(np.where(endless, np.nan, roles.numbers("stock"))),
        first_reason(reasons),
        feature_fields(roles, features, heads),
    )
    written = sorted(filter(roles.__contains__, _WRITTEN), key=lambda r: reader.keys.index(keys[r]))
    header = [_heading(role, keys[role], keys["handle"] == "urlhandle") for role in written]
    columns = {role: roles.exact(role) for role in written}
    exported = optional(price)

    def write(prices: Mapping[str, float], changed: Collection[str]) -> bytes:
        touched = {head for head, key in zip(heads, ids, strict=True) if key in changed}
        rows = [place for place, head in enumerate(heads) if head in touched]
        rows.sort(key=lambda place: (heads[place], place != heads[place]))
        cells = {role: [column[place] for place in rows] for role, column in columns.items()}
        cells["list_price"] = [
            variants.price_cell(prices.get(ids[place]), exported[place], cell)
            for place, cell in zip(rows, cells["list_price"], strict=True)
        ]
        return variants.import_bytes(header, zip(*cells.values(), strict=True))

    return ProductExport(
        kind=KIND,
        variants=list(found),
        notes=roles.notes,
        currency=currency,
        where_costs='In Shopify, fill in "Cost per item" for each variant, which the bulk editor '
        "under Products can do for many at once, and export the products again.",
        how_to_import="In Shopify, go to Products, then Import, choose the file, and tick "
        '"Overwrite products with matching handles".',
        writer=write,
    )


def _heads(roles: Roles) -> list[int]:
    """For each row, the place of the one that has its product's title."""
    handles = roles["handle"].cells
    first: dict[str, int] = {}
    for place, (handle, title) in enumerate(zip(handles, roles["title"].cells, strict=True)):
        if not handle:
            raise roles["handle"].error_at(place, f"is empty{_AGAIN}")
        if title:
            first.setdefault(handle, place)
    heads = np.array([first.get(handle, -1) for handle in handles])
    roles.refuse("handle", heads < 0, f"has no row with a title, so rows are missing{_AGAIN}")
    several = np.bincount(heads)[heads] > 1
    blank = ~roles.filled("Option1 Value")
    roles.refuse("Option1 Value", several & blank, f"is empty for a variant{_AGAIN}")
    return list(heads.tolist())


def _heading(role: str, key: str, is_new: bool) -> str:
    """As Shopify spells it, whatever a spreadsheet or a flag made of it."""
    names = HEADINGS[role]
    name = next((name for name in names if name_key(name) == key), names[-is_new])
    return name.capitalize() if is_new and name.endswith((" Name", " Value")) else name


def _short(key: str) -> str:
    if len(key) <= MOST_ID_CHARACTERS:
        return key
    return f"{key[:200]} {sha256(key.encode()).hexdigest()[:16]}"
