"""Any export of orders. Only the columns that describe a sale are read, and none of a customer."""

from datetime import tzinfo
from pathlib import Path

from stream_pricer.errors import LogError
from stream_pricer.exports import (
    plain_orders,
    shopify_orders,
    shopify_products,
    woo_orders,
    woo_products,
)
from stream_pricer.exports.columns import reading
from stream_pricer.exports.lines import OrderExport, as_orders
from stream_pricer.exports.products import SWAPPED, is_json, is_shopify_orders, open_export
from stream_pricer.exports.variants import ProductExport
from stream_pricer.history.layout import FileLayout
from stream_pricer.history.sheet import NoRows
from stream_pricer.history.text_file import TextFile

__all__ = ["OrderExport", "read_order_export"]


def read_order_export(
    path: Path,
    products: ProductExport,
    layout: FileLayout,
    zone: tzinfo,
    now: float,
    shown_since: float,
) -> OrderExport:
    with reading(path):
        file = TextFile(path, layout.encoding)
        if is_json(file):
            return as_orders(woo_orders.read(file, zone), products, now, shown_since)
        reader = open_export(
            file, layout, [n for own in plain_orders.HEADINGS.values() for n in own]
        )
        if shopify_products.recognises(reader) or woo_products.recognises(reader):
            raise LogError(f"{path} holds products, and not orders; {SWAPPED}")
        is_shopify = is_shopify_orders(reader)
        try:
            if is_shopify:
                lines = shopify_orders.read(reader, layout, zone)
            else:
                lines = plain_orders.read(reader, products, layout, zone)
        except NoRows:
            return OrderExport(kind=shopify_orders.KIND if is_shopify else plain_orders.KIND)
        return as_orders(lines, products, now, shown_since)
