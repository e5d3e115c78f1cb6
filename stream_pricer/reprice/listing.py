"""From an export of products to changes of the catalogue."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

from stream_pricer.catalogue.products import Product
from stream_pricer.errors import SettingsError, suggestion
from stream_pricer.exports.products import Variant
from stream_pricer.reprice.groups import levels_of
from stream_pricer.settings import Settings

NO_COST = "without a cost"
SEASON_OVER = "past the season's end"
_OPTIONAL = ("min_price", "max_price", "series", "sell_by", "salvage", "tax_rate")


class SeasonEnd(NamedTuple):
    sell_by: float
    salvage: float  # as a share of list price


def season_ends(settings: Settings, groups: Mapping[str, str]) -> dict[str, SeasonEnd]:
    """By category. The settings may name a group, or any level of a category."""
    season = settings.season
    given = {own.group.casefold(): own for own in season.groups}
    names = {
        category: [category, *levels_of(category)[::-1], group]
        for category, group in groups.items()
    }
    known = {name.casefold(): name for own in names.values() for name in own}
    for key in given.keys() - known.keys():
        name = given[key].group
        hint = suggestion(name, known.values())
        raise SettingsError(f"season.groups names {name!r}, which is no group of the shop{hint}")

    def midnight_after(day: date) -> float:
        zone = settings.prices.calendar.zone
        return datetime.combine(day + timedelta(days=1), time(), zone).timestamp()

    ends = {}
    for category, own in names.items():
        found = next((given[key] for key in map(str.casefold, own) if key in given), None)
        salvage = season.salvage if found is None or found.salvage is None else found.salvage
        if end := (found and found.end) or season.end:
            ends[category] = SeasonEnd(midnight_after(end), salvage)
    return ends


def left_alone(variant: Variant, ends: Mapping[str, SeasonEnd], now: float) -> str | None:
    """Why the pricer does not touch it. One with no cost is kept at its list price instead."""
    end = ends.get(variant.category or "")
    over = end and variant.stock is not None and end.sell_by <= now
    return variant.left_alone or (SEASON_OVER if over and "sell_by" not in variant.fields else None)


def changes(
    variants: Sequence[Variant],
    list_prices: Sequence[float],
    *,
    products: Mapping[str, Product],
    groups: Mapping[str, str],
    ends: Mapping[str, SeasonEnd],
    now: float,
    counted: bool,
) -> Iterator[dict[str, Any]]:
    """The messages that make `products` like the export. Unless `counted`, its stock is old."""
    for variant, list_price in zip(variants, list_prices, strict=True):
        category = variant.category or ""
        fields: dict[str, Any] = dict.fromkeys(_OPTIONAL) | {
            "list_price": list_price,
            "cost": variant.cost,
            "name": variant.name,
            "family": variant.family,
            "group": groups[category],
            "active": not left_alone(variant, ends, now),
        }
        if (end := ends.get(category)) and variant.stock is not None:
            fields |= {"sell_by": end.sell_by, "salvage": round(end.salvage * list_price, 2)}
        fields |= variant.fields
        old = products.get(variant.id)
        fields = {key: own for key, own in fields.items() if own != getattr(old, key, None)}
        if variant.stock != (old and old.left) and (counted or not (old and old.is_dated)):
            fields["stock"] = variant.stock
        if fields:
            yield {"id": variant.id, **fields}
    exported = {variant.id for variant in variants}
    for key, product in products.items():
        if key not in exported and product.active is not False:
            yield {"id": key, "active": False}
