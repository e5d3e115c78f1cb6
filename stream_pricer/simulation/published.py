"""A real catalogue with a published estimate of its demand, read from a JSON file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from stream_pricer.errors import PricerError, Rejected
from stream_pricer.events.values import as_id, as_money, as_number, as_object, parse
from stream_pricer.model.sets import Floats, Sets
from stream_pricer.settings.features import Features
from stream_pricer.simulation.shops import Shop


@dataclass(frozen=True, kw_only=True)
class PublishedShop(Shop):
    """Every arrival sees every product, and is of a type that chooses by logit, or never buys."""

    weights: Floats  # (types,)
    utilities: Floats  # (types, products), before the price
    sensitivities: Floats  # (types,)

    def visitors(self, rng: np.random.Generator, count: int, first: int = 0) -> tuple[Floats, Sets]:
        places = np.tile(np.arange(len(self.ids), dtype=float), count)
        return places[:, None], Sets(np.full(count, len(self.ids)))

    def _by_type(self, prices: Floats, factor: float) -> Floats:
        utility = self.utilities - factor * self.sensitivities[:, None] * prices
        top = utility.max(axis=1, initial=0, keepdims=True)
        weight = np.exp(utility - top)
        chances: Floats = weight / (weight.sum(axis=1, keepdims=True) + np.exp(-top))
        return chances

    def chances(self, drawn: Floats, prices: Floats, sets: Sets) -> Floats:
        lists = prices.reshape(len(sets), -1)
        fresh = np.append(True, (lists[1:] != lists[:-1]).any(axis=1))
        shares = [
            np.mean([self.weights @ self._by_type(one, f) for f in self.segments], axis=0)
            for one in lists[fresh]
        ]
        chances: Floats = np.array(shares)[fresh.cumsum() - 1].ravel()
        return chances

    def profit_and_slopes(self, prices: Floats) -> tuple[float, Floats]:
        margins = prices - self.costs
        profit = 0.0
        slopes = np.zeros(len(prices))
        for factor in self.segments:
            chances = self._by_type(prices, factor)
            earned = chances @ margins
            lost = factor * self.sensitivities[:, None] * (margins - earned[:, None])
            profit += float(self.weights @ earned)
            slopes += self.weights @ (chances * (1 - lost))
        return profit / len(self.segments), slopes / len(self.segments)

    def in_currency(self, factor: float) -> Self:
        return super().in_currency(factor).more_sensitive(1 / factor)

    def more_sensitive(self, factor: float) -> Self:
        return replace(self, sensitivities=self.sensitivities * factor)


def read_shop(path: Path) -> PublishedShop:
    """A JSON file with `feature_names`, `products` and `types`.

    Each product has an `id`, `features`, `list_price`, `cost` and `delta`. Each type of customer
    has a `weight`, `sensitivity`, `shift` and `taste`. Every arrival sees every product, and
    chooses by logit with the utility delta + taste·features + shift - sensitivity * price, against
    0 for buying nothing. Customers of no type never buy.

    The market `cars` is such a file, which is not shipped: 35 cars sold in the US in 1990, under
    the demand of Berry, Levinsohn and Pakes (1995), from the data of Andrews, Gentzkow and Shapiro
    (2017) in pyblp.
    """
    try:
        return _shop(path.stem, as_object(parse(path.read_bytes()), "the file"))
    except Rejected as error:
        reason = error.reason.replace("message:", "the file:")
        raise PricerError(f"{path} is not a market: {reason}") from None


def _shop(name: str, document: dict[str, Any]) -> PublishedShop:
    def entries(key: str) -> list[tuple[str, dict[str, Any]]]:
        if not (isinstance(given := document.get(key), list) and given):
            raise Rejected(f"{key}: must be a list that is not empty")
        return [(f"{key}[{n}]", as_object(one, f"{key}[{n}]")) for n, one in enumerate(given)]

    def column(rows: list[tuple[str, dict[str, Any]]], key: str, read: Any = as_number) -> Floats:
        return np.array([read(entry.get(key), f"{where}.{key}") for where, entry in rows])

    def vector(value: object, field: str) -> list[float]:
        if not (isinstance(value, list) and len(value) == len(names)):
            raise Rejected(f"{field}: must be a list of {len(names)} numbers")
        return [as_number(number, field) for number in value]

    names: Any = document.get("feature_names")
    products = entries("products")
    types = entries("types")
    if not (isinstance(names, list) and all(isinstance(one, str) for one in names)):
        raise Rejected("feature_names: must be a list of names")
    x = column(products, "features", vector)
    ids = column(products, "id", as_id).tolist()
    weights = column(types, "weight", as_money)
    lists = column(products, "list_price", as_money)
    if len(set(ids)) < len(ids) or len(set(names)) < len(names):
        raise Rejected("an id or a feature's name is repeated")
    if not (0 < weights.sum() <= 1 + 1e-6 and lists.all()):
        raise Rejected("the weights must add up to at most 1, and list prices be above 0")
    ranges = (
        {"min": low, "max": high + (low == high)}
        for low, high in zip(x.min(axis=0).tolist(), x.max(axis=0).tolist(), strict=True)
    )
    tastes = column(types, "taste", vector) @ x.T + column(types, "shift")[:, None]
    return PublishedShop(
        name=name,
        features=Features.from_setting(dict(zip(names, ranges, strict=True))),
        ids=ids,
        x=np.column_stack([np.ones(len(x)), x]),
        list_prices=lists,
        costs=column(products, "cost", as_money),
        weights=weights,
        utilities=column(products, "delta") + tastes,
        sensitivities=column(types, "sensitivity"),
    )
