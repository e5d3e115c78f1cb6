"""One run's exports, read whole before anything changes, under the ids that the catalogue has."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stream_pricer.catalogue.trade import Trade
from stream_pricer.errors import PricerError
from stream_pricer.events.orders import Order
from stream_pricer.exports import plain_orders, plain_products
from stream_pricer.exports.features import declared
from stream_pricer.exports.orders import OrderExport, read_order_export
from stream_pricer.exports.products import ProductExport, Variant, read_products
from stream_pricer.history import order_lines
from stream_pricer.history.layout import FileLayout
from stream_pricer.reprice.imports import ShownPrices
from stream_pricer.reprice.replaying import time_of

Progress = Callable[[str], None]


@dataclass(frozen=True, kw_only=True)
class ShopFiles:
    products: ProductExport
    name: str  # of that file
    digest: str
    variants: list[Variant]  # in the order of the export's
    exports: list[OrderExport]
    orders: list[Order]  # of them all, in order of time
    shown: ShownPrices


def read_files(
    trade: Trade,
    products: Path,
    orders: Sequence[Path],
    *,
    export: ProductExport | None,
    layout: FileLayout,
    now: float,
    progress: Progress,
) -> ShopFiles:
    settings = trade.settings
    zone = settings.prices.calendar.zone
    roles = [*plain_products.HEADINGS, *plain_orders.HEADINGS, *order_lines.HEADINGS]
    roles += (feature.name for feature in declared(settings.features))
    for role in layout.columns.keys() - {*roles}:
        raise PricerError(f"--column {role}=…: the roles are {', '.join(dict.fromkeys(roles))}")
    progress(f"Reading {products.name}")
    export = export or read_products(products, settings.features, layout, zone)
    since = page.start if (page := trade.history.current) else now
    exports = []
    for path in orders:
        progress(f"Reading {path.name}")
        exports.append(read_order_export(path, export, layout, zone, now, since))
    former = _former_ids(trade, export.variants)
    every = sorted((order for one in exports for order in one.orders), key=time_of)
    variants = export.variants
    if former:
        variants = [v._replace(id=former.get(v.id, v.id)) for v in variants]
        every = [
            order._replace(
                lines=[(former.get(line[0], line[0]), *line[1:]) for line in order.lines]
            )
            for order in every
        ]
    rows = trade.assortment.rows
    lines = (line for one in exports for line in one.shown)
    shown = {(time, rows.get(former.get(key, key), -1), price) for time, key, price in lines}
    times, places, prices = np.array(sorted(one for one in shown if one[1] >= 0)).reshape(-1, 3).T
    with products.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return ShopFiles(
        products=export,
        name=products.name,
        digest=digest,
        variants=variants,
        exports=exports,
        orders=every,
        shown=ShownPrices(times, places.astype(np.int64), prices),
    )


def _former_ids(trade: Trade, variants: Sequence[Variant]) -> dict[str, str]:
    """A variant whose SKU or handle has changed keeps its first id, and with it its list price."""
    aliases = trade.shelf.aliases.items
    taken = {variant.id for variant in variants}
    former = {}
    for variant in variants if aliases else ():
        if variant.id not in trade.assortment.rows:
            keys = filter(None, map(aliases.get, variant.aliases))
            if key := next((key for key in keys if key not in taken), None):
                former[variant.id] = key
                taken.add(key)
    return former


def remember_aliases(trade: Trade, variants: Sequence[Variant]) -> None:
    aliases = trade.shelf.aliases
    for variant in variants:
        for alias in variant.aliases:
            if aliases.items.get(alias) != variant.id:
                aliases.put(alias, variant.id)
