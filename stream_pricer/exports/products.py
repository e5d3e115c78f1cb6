"""Any export of products, whose kind its header gives away."""

from collections.abc import Collection, Mapping
from datetime import tzinfo
from pathlib import Path

from stream_pricer.errors import LogError
from stream_pricer.exports import plain_products, shopify_products, variants, woo_products
from stream_pricer.exports.columns import Headings, Roles, keys_by_role, optional, reading
from stream_pricer.exports.features import declared
from stream_pricer.exports.variants import ProductExport, Variant
from stream_pricer.history import order_lines
from stream_pricer.history.layout import FileLayout
from stream_pricer.history.sheet import SheetReader
from stream_pricer.history.text_file import TextFile
from stream_pricer.settings.features import Features

__all__ = ["ProductExport", "Variant", "read_products"]

_KINDS = (shopify_products, woo_products, plain_products, order_lines)
SWAPPED = "are --products and --orders the wrong way round?"


def read_products(
    path: Path, features: Features, layout: FileLayout, zone: tzinfo
) -> ProductExport:
    with reading(path):
        reader = open_products(path, features, layout)
        if _holds_order_lines(reader, layout):
            return _from_order_lines(path, layout)
        return read_kind(reader, features, layout, zone, plain_products.HEADINGS)


def open_products(path: Path, features: Features, layout: FileLayout) -> SheetReader:
    file = TextFile(path, layout.encoding)
    if is_json(file):
        raise LogError(f"{path} is JSON, as orders are, and products come as CSV; {SWAPPED}")
    reader = open_export(file, layout, [feature.name for feature in declared(features)])
    if is_shopify_orders(reader):
        raise LogError(f"{path} holds Shopify's orders, and not its products; {SWAPPED}")
    return reader


def open_export(file: TextFile, layout: FileLayout, expected: list[str]) -> SheetReader:
    """It knows the headings of every kind, so as to find the header of the wrong one too."""
    known = [name for kind in _KINDS for own in kind.HEADINGS.values() for name in own]
    named = [name for role in layout.columns for name in layout.names(role)]
    return SheetReader(file, [*known, *named, *expected], layout.sheet)


def read_kind(
    reader: SheetReader, features: Features, layout: FileLayout, zone: tzinfo, plain: Headings
) -> ProductExport:
    if shopify_products.recognises(reader):
        return shopify_products.read(reader, features, layout)
    if woo_products.recognises(reader):
        return woo_products.read(reader, features, layout)
    return plain_products.read(reader, features, layout, zone, plain)


def is_json(file: TextFile) -> bool:
    if file.start and file.path.suffix == ".json":
        return True
    if file.start not in ("[", "{"):
        return False
    with file.text() as text:
        return text.read(4096).lstrip("[] \t\r\n")[:1] in ("{", "")


def is_shopify_orders(reader: SheetReader) -> bool:
    return {"name", "lineitemquantity"} <= {*reader.keys}


def _holds_order_lines(reader: SheetReader, layout: FileLayout) -> bool:
    keys = keys_by_role(reader, order_lines.HEADINGS, FileLayout())
    if not keys.keys() >= {"order_id", "product_id", "time", "price"} or "id" in layout.columns:
        return False
    ids = Roles(reader, {"id": keys["product_id"]}, layout)["id"].cells
    return len(set(ids)) < len(ids)


def _from_order_lines(path: Path, layout: FileLayout) -> ProductExport:
    columns = {role: name for role, name in layout.columns.items() if role in order_lines.HEADINGS}
    own = FileLayout(columns, encoding=layout.encoding, decimal=layout.decimal, sheet=layout.sheet)
    lines = order_lines.read_order_lines(path, own, layout.dates)
    rows = zip(
        lines.ids,
        lines.names,
        lines.groups,
        lines.list_prices.tolist(),
        optional(lines.costs),
        strict=True,
    )
    found = [
        Variant(key, (), 0, variants.label(name), None, group, price, cost, None, None, {})
        for key, name, group, price, cost in rows
    ]

    def write(prices: Mapping[str, float], changed: Collection[str]) -> bytes:
        own = ((v.id, variants.price_cell(prices.get(v.id), v.price, "")) for v in found)
        return variants.import_bytes(["id", "price"], own)

    return ProductExport(
        kind="products of order lines",
        variants=found,
        notes=[
            "The file of products holds order lines, so each product's price was taken to be "
            "the median of those that it sold at.",
            *(note for note in lines.notes if "groups" in note),
        ],
        currency=None,
        where_costs="Give each product's cost in a column named cost.",
        how_to_import="Set each id's price in your shop to the one in the file.",
        writer=write,
    )
