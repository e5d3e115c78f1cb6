"""What any kind of product export is read into."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

from stream_pricer.events.values import MOST_ID_CHARACTERS

ON_SALE, DRAFT, GIFT_CARD, NO_PRICE = "on sale", "draft", "gift card", "no price"
PLAIN = "plain catalogue"

Writer = Callable[[Mapping[str, float], Collection[str]], bytes]


class Variant(NamedTuple):
    id: str
    aliases: tuple[str, ...]  # keys that no other variant has, such as "handle:tee / M"
    row: int
    name: str | None
    family: str | None
    category: str | None
    price: float | None  # the regular one
    cost: float | None
    stock: float | None  # None if it never runs out
    left_alone: str | None  # why it is not to be priced
    fields: dict[str, Any]  # the rest of its product message


@dataclass(frozen=True, kw_only=True)
class ProductExport:
    kind: str
    variants: list[Variant]
    notes: list[str]
    currency: str | None
    where_costs: str
    how_to_import: str
    suffix: str = ".csv"
    writer: Writer

    def import_file(self, prices: Mapping[str, float], changed: Collection[str]) -> bytes:
        """It holds at least those `changed`. One that is not in `prices` keeps its price."""
        return self.writer(prices, set(changed))

    def id_of(self, sku: str, name: str = "", alias: str = "") -> str | None:
        """The variant that an order's line means, if only one can be meant."""
        if found := self._by_alias.get(alias):
            return found
        if sku in self._ids:
            return sku
        return self._by_likeness.get(_like("sku", sku)) or self._by_likeness.get(_like("", name))

    @cached_property
    def _ids(self) -> set[str]:
        return {variant.id for variant in self.variants}

    @cached_property
    def _by_alias(self) -> dict[str, str]:
        return {alias: variant.id for variant in self.variants for alias in variant.aliases}

    @cached_property
    def _by_likeness(self) -> dict[str, str | None]:
        found: dict[str, str | None] = {}
        for variant in self.variants:
            for key in filter(None, (_like("sku", variant.id), _like("", variant.name or ""))):
                found[key] = None if key in found else variant.id
        return found


def _like(kind: str, text: str) -> str:
    """A spreadsheet drops the zeros before a number, and people mix up capitals."""
    number = text.removesuffix(".0")
    key = number.lstrip("0") if number.isdigit() else " ".join(text.casefold().split())
    return key and f"{kind}:{key}"


def identities(
    skus: Sequence[str], others: Sequence[str], **keys: Sequence[str]
) -> tuple[list[str], list[tuple[str, ...]]]:
    """Each variant's id, which is from `others` if its SKU will not do, and its aliases."""
    counts = Counter(skus)
    taken = {other for other, sku in zip(others, skus, strict=True) if other != sku}
    ids = [
        sku if counts[sku] == 1 and 0 < len(sku) <= MOST_ID_CHARACTERS and sku not in taken else key
        for sku, key in zip(skus, others, strict=True)
    ]
    aliases = []
    for kind, own in {**keys, "sku": skus}.items():
        counts = Counter(own)
        aliases.append([f"{kind}:{key}" if key and counts[key] == 1 else "" for key in own])
    return ids, [tuple(filter(None, own)) for own in zip(*aliases, strict=True)]


def label(text: str) -> str | None:
    return text[:MOST_ID_CHARACTERS] or None


def price_cell(new: float | None, old: float | None, cell: str, mark: str = ".") -> str:
    """The cell is kept if its price is, unless a spreadsheet has dressed it up."""
    if (price := old if new is None else new) is None:
        return ""
    bare = re.fullmatch(rf"[0-9]+([{mark}][0-9]+)?", cell)
    if bare and float(cell.replace(",", ".")) == price:
        return cell
    whole, _, part = f"{price:.6f}".rstrip("0").partition(".")
    return whole if not part and cell.isdigit() else f"{whole}{mark}{part:0<2}"


def import_bytes(header: list[str], rows: Iterable[Sequence[str]], separator: str = ",") -> bytes:
    """For a shop's importer, which would take any guard against spreadsheets for part of a text."""
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(chain([header], rows))
    return text.getvalue().encode()
