"""WooCommerce's export of products, in any language."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from stream_pricer.errors import LogError
from stream_pricer.exports import variants
from stream_pricer.exports.columns import Roles, first_reason, keys_by_role, optional
from stream_pricer.exports.features import feature_fields, with_features
from stream_pricer.exports.variants import ProductExport, Variant, label
from stream_pricer.history.layout import FileLayout
from stream_pricer.history.sheet import Column, SheetReader, name_key
from stream_pricer.settings.features import Features

# English, German, French and Spanish. A whole export in any other is read by its columns' places.
_NAMES = {
    "number": "ID",
    "type": "Type|Typ|Tipo",
    "sku": "SKU|Artikelnummer|UGS",
    "name": "Name|Nom|Nombre",
    "published": "Published|Veröffentlicht|Publié|Publicado",
    "in_stock": "In stock?|Vorrätig?|En stock ?|¿En inventario?|¿Existencias?",
    "stock": "Stock|Lager|Bestand|Inventario",
    "backorders": "Backorders allowed?|Lieferrückstande erlaubt?|Lieferrückstände erlaubt?"
    "|Autoriser les commandes de produits en rupture ?|¿Permitir reservas de productos agotados?",
    "sale_price": "Sale price|Angebotspreis|Tarif promo|Precio rebajado",
    "list_price": "Regular price|Regulärer Preis|Tarif régulier|Precio normal",
    "category": "Categories|Kategorien|Catégories|Categorías",
    "parent": "Parent|Übergeordnetes Produkt|Superior",
    "cost": "Cost of goods|Cost of goods sold|Cost|Cost price|Unit cost",
}
KIND = "WooCommerce products"
HEADINGS = {role: names.split("|") for role, names in _NAMES.items()}
_COST_FIELD = re.compile(r".*:(wccogcost|algwccogcost|cogstotalvalue|cost(price)?|purchaseprice)")
_AGAIN = "; export the products again, with all columns"


def recognises(reader: SheetReader) -> bool:
    found = keys_by_role(reader, HEADINGS, FileLayout()).keys()
    return bool(_by_place(reader)) or (
        found >= {"type", "list_price"}
        and bool(found & {"number", "sku"} and found & {"parent", "published", "in_stock"})
    )


def _by_place(reader: SheetReader) -> dict[str, str]:
    """The order is the same in every language, and the four measures have a unit in brackets."""
    shape = "".join("m" if re.search(r"[(（].+[)）]$", name) else "." for name in reader.header)
    weight = shape.find("mmmm")
    if not 17 <= weight <= 19 or len(shape) < weight + 15:
        return {}
    name = 3 + bool(re.search("GTIN|EAN", reader.header[3]))
    if weight - name not in (14, 15):
        return {}
    places = {"number": 0, "type": 1, "sku": 2, "name": name, "published": name + 1}
    places |= {"in_stock": name + 10, "stock": name + 11, "backorders": weight - 2}
    places |= {"sale_price": weight + 6, "list_price": weight + 7, "category": weight + 8}
    placed = {role: reader.keys[p] for role, p in (places | {"parent": weight + 14}).items()}
    # If a name that we know is out of its place, columns were left out or moved.
    named = keys_by_role(reader, HEADINGS, FileLayout())
    agree = all(placed.get(role, key) == key for role, key in named.items())
    return placed if agree and "regularprice" not in reader.keys else {}


def read(reader: SheetReader, features: Features, layout: FileLayout) -> ProductExport:
    costs = [*HEADINGS["cost"], *filter(_COST_FIELD.fullmatch, reader.keys)]
    named = keys_by_role(reader, with_features({**HEADINGS, "cost": costs}, features), layout)
    roles = Roles(reader, _by_place(reader) | named, layout)
    roles.drop_footer("type")
    roles.refuse_if_cut()
    if "sale_price" not in roles:
        roles.notes.append("There is no column of sale prices, so no sale could be left alone.")
    types = [re.split(r"\W+", cell.casefold()) for cell in roles["type"].cells]
    if not any({"simple", "variable", "variation", "subscription"} & {*own} for own in types):
        raise roles["type"].error_at(0, f"is not one of WooCommerce's types{_AGAIN}")
    numbers = [re.sub(r"[.,]0$|[^\w]", "", cell) for cell in roles.ids("number")]
    if "number" in roles:
        roles.refuse("number", ~np.char.isdigit(numbers), f"is not a product's number{_AGAIN}")
    keys = [f"id:{number}" for number in numbers] if "number" in roles else roles.ids("sku")
    roles.refuse("sku", np.array(keys) == "", f"is empty, and there is no column ID{_AGAIN}")
    roles.refuse_repeats("number" if "number" in roles else "sku", keys)
    heads, families = _parents(roles, keys, types)
    ids, aliases = variants.identities(roles.skus("sku"), keys, woo=numbers)

    currency = roles.settle_money("list_price", "sale_price", "cost")
    price = roles.shop_prices()
    cost = roles.costs()
    hidden = roles.among("published", "0 0.0 false") | np.array(
        [cell.lstrip("'").startswith("-1") for cell in roles["published"].cells]
    )
    unsold = ~(price > 0) | np.array(["external" in own for own in types])  # sold elsewhere
    reasons = {
        variants.GIFT_CARD: np.array(["gift" in "".join(own) for own in types])[heads],
        variants.DRAFT: hidden | hidden[heads],
        variants.ON_SALE: roles.amounts("sale_price") >= 0,
        variants.NO_PRICE: unsold,
    }
    stock = roles["stock"]
    counts = ["" if cell == "parent" else cell for cell in stock.cells]
    roles.columns["stock"] = Column(stock.name, counts, stock.rows)
    endless = roles.among("backorders", "notify") | roles.says("backorders", True)
    units = np.where(endless, np.nan, roles.numbers("stock"))
    categories = {cell: _category(cell) for cell in set(roles["category"].cells)}
    found = map(
        Variant,
        ids,
        aliases,
        roles.rows,
        map(label, roles["name"].cells),
        map(label, families),
        [categories[cell] for cell in map(roles["category"].cells.__getitem__, heads)],
        optional(np.where(unsold, np.nan, price)),
        optional(np.where(np.isnan(cost), cost[heads], cost)),
        optional(np.where(roles.says("in_stock", False), 0, units)),
        first_reason(reasons),
        feature_fields(roles, features, heads),
    )
    sold = [not {"variable", "grouped"} & {*own} for own in types]
    exported = optional(price)
    cells = roles["list_price"].cells
    # Every shop reads a point. A comma is the shop's own only if no spreadsheet saved the file.
    commas = any(re.fullmatch(r"\d+,\d+", cell) for cell in cells) and roles.mark != "."
    mark = "," if commas and reader.separator == "," else "."
    # The importer refuses a variation that names no parent.
    columns = {"number": numbers} if "number" in roles else {"sku": roles.exact("sku")}
    columns["type"] = roles["type"].cells
    if "parent" in roles:
        columns["parent"] = ["" if f == key else f for f, key in zip(families, keys, strict=True)]
    header = [roles[role].name for role in (*columns, "list_price")]

    def write(prices: Mapping[str, float], changed: Collection[str]) -> bytes:
        touched = {family for family, key in zip(families, ids, strict=True) if key in changed}
        rows = (
            [
                *(column[place] for column in columns.values()),
                variants.price_cell(prices.get(ids[place]), exported[place], cells[place], mark),
            ]
            for place, family in enumerate(families)
            if family in touched and sold[place]
        )
        return variants.import_bytes(header, rows)

    return ProductExport(
        kind=KIND,
        variants=[variant for variant, is_sold in zip(found, sold, strict=True) if is_sold],
        notes=roles.notes,
        currency=currency,
        where_costs='In WooCommerce, turn on "Cost of goods sold" under Settings, Advanced, '
        "Features, fill in each product's cost and export again, or add a column Cost to the file.",
        how_to_import="In WooCommerce, go to Products, then Import, choose the file, and tick "
        '"Update existing products".',
        writer=write,
    )


def _parents(roles: Roles, keys: list[str], types: list[list[str]]) -> tuple[list[int], list[str]]:
    """The place of each row's parent, or its own if the file has none; and the parent's key."""
    places = {key: p for own in (roles.ids("sku"), keys) for p, key in enumerate(own) if key}
    heads = list(range(len(keys)))
    families = list(keys)
    for place, parent in enumerate(roles.ids("parent")):
        if any(name_key(word).endswith("variation") for word in types[place]):
            if not parent:
                raise LogError(f"row {roles.rows[place]} is a variation with no parent{_AGAIN}")
            heads[place] = places.get(parent, place)
            families[place] = keys[heads[place]] if parent in places else parent
    return heads, families


def _category(cell: str) -> str | None:
    """The deepest of a product's categories. A comma in a name has a backslash before it."""
    names = [name.strip().replace("\\,", ",") for name in re.split(r"(?<!\\),", cell)]
    return label(max(names, key=lambda name: name.count(">")))
