"""An export of products as the products of an arrival, which is how `prices` asks about them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path
from typing import Any

from stream_pricer.errors import LogError, suggestion
from stream_pricer.events.canonical import MONEY_FIELDS
from stream_pricer.exports import plain_products, shopify_products, variants, woo_products
from stream_pricer.exports.columns import keys_by_role, reading
from stream_pricer.exports.features import declared, with_features
from stream_pricer.exports.products import open_products, read_kind
from stream_pricer.exports.variants import Variant
from stream_pricer.history.cells import some
from stream_pricer.history.layout import FileLayout
from stream_pricer.pricing.warnings import by_kind
from stream_pricer.settings.features import Features

_PLACE = re.compile(r"products\[(\d+)\]\.?(features\.)?")
# Nothing is remembered, so a plain file's `price` is not taken for a list price: it may be ours.
_PLAIN = {
    "id": plain_products.HEADINGS["id"],
    "sale_price": plain_products.HEADINGS["sale_price"],
    **{role: (role,) for role in MONEY_FIELDS},
}


@dataclass(frozen=True)
class CatalogueFile:
    products: list[dict[str, Any]]
    rows: list[int]  # of each product in the file
    notes: list[str]
    ignored: Sequence[str]  # features that are known to be missing

    def by_row(self, text: str) -> str:
        """With the file's rows for the places of products."""
        return _PLACE.sub(lambda found: f"row {self.rows[int(found[1])]}, ", text).replace(
            ", :", ":"
        )

    def summary(self, warnings: list[str]) -> list[str]:
        """The first of each kind, with the other rows that it holds for."""
        lines = []
        for first, *others in by_kind(warnings):
            if not any(f".features.{name}: is missing" in warnings[first] for name in self.ignored):
                places = (_PLACE.match(warnings[place]) for place in others)
                rows = [self.rows[int(found[1])] for found in places if found]
                lines.append(
                    self.by_row(warnings[first]) + f"; likewise {_rows(rows)}" * bool(rows)
                )
        return lines


def read_catalogue(
    path: Path, features: Features, layout: FileLayout, context: dict[str, Any]
) -> CatalogueFile:
    """Features in `context` need no column."""
    names = [feature.name for feature in declared(features)]
    roles = ("id", *MONEY_FIELDS, *names)
    for role in layout.columns.keys() - {*roles}:
        raise LogError(f"--column {role}=…: the roles are {', '.join(roles)}")
    with reading(path):
        reader = open_products(path, features, layout)
        plain = plain_products.HEADINGS if plain_products.is_feed(reader) else _PLAIN
        export = read_kind(reader, features, layout, UTC, plain)
        shops = (
            kind.HEADINGS for kind in (shopify_products, woo_products) if kind.recognises(reader)
        )
        headings = next(shops, plain)
        found = keys_by_role(reader, with_features({"cost": headings["cost"]}, features), layout)
    if any(variant.cost is not None for variant in export.variants):
        found["cost"] = ""
    # Going on without a column would give other prices than the shop's quotes get.
    for role in ("cost", *names):
        if role not in found and context.get(role) is None and role not in layout.ignore:
            spare = [name for name in reader.header if name not in roles]
            raise LogError(
                f"{path} has no column {role!r}{suggestion(role, spare)}. Name it with --column "
                f"{role}=NAME, or give --ignore {role} if your arrivals do not send it either"
            )
    notes = list(export.notes)
    by_reason: dict[str | None, list[Variant]] = defaultdict(list)
    for variant in export.variants:
        by_reason[variant.left_alone].append(variant)
    kept = by_reason.pop(None, [])
    if headings is not _PLAIN:
        notes.append(
            f"The prices in this export ({export.kind}) were taken as list prices. Once you have "
            "imported new ones they no longer are; `reprice` keeps track of that."
        )
    elif on_sale := by_reason.pop(variants.ON_SALE, []):
        kept = sorted(kept + on_sale, key=lambda variant: variant.row)
        notes.append(
            f"The sale_price is ignored on {_rows([v.row for v in on_sale])}, so importing "
            "these prices would end the sale. To fix a sale price, give it as both min_price and "
            "max_price."
        )
    notes += (
        f"Left out ({reason}): {_rows([v.row for v in own])}." for reason, own in by_reason.items()
    )
    if not kept:
        raise LogError(f"{path} has no product to price. {' '.join(notes)}")
    return CatalogueFile(
        [_product(v, features) for v in kept], [v.row for v in kept], notes, layout.ignore
    )


def _rows(rows: list[int]) -> str:
    return f"row {rows[0]}" if len(rows) == 1 else f"{len(rows):,} rows ({some(rows)})"


def _product(variant: Variant, features: Features) -> dict[str, Any]:
    given = variant.fields.get("features", [] if features.plain else {})
    if isinstance(given, dict):
        given = {name: value for name, value in given.items() if value is not None}
    money = variant.fields | {"list_price": variant.price, "cost": variant.cost}
    amounts = {name: money[name] for name in MONEY_FIELDS if money.get(name) is not None}
    return {"id": variant.id, "features": given, **amounts}
