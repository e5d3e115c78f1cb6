"""Shops with a catalogue: list prices, costs, few buyers, and quality that no feature shows."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import optimize, special

from stream_pricer.events.arrivals import Arrivals
from stream_pricer.model.choice import NO_PURCHASE, logit
from stream_pricer.model.sets import Floats, Ints, Sets
from stream_pricer.pricing.allowed import allowed_prices
from stream_pricer.settings import Settings
from stream_pricer.settings.features import Categorical, Features, columns_of
from stream_pricer.settings.schema import Prices
from stream_pricer.simulation.carry_over import FORMS, CarryOver, aversion
from stream_pricer.simulation.markets import BaseMarket, invented_for

_PROBE_ROWS = 120_000  # a round sample of showings, which stands for all of a shop's
_SEASON_ARRIVALS = 23_000  # 2.3 days at the usual traffic, so out of step with periods


@dataclass(frozen=True, kw_only=True)
class Shop(BaseMarket):
    """It draws each product's place in the catalogue, and the arrival's number.

    A third column, if there is one, is added to the product's appeal.
    """

    ids: list[str]
    x: Floats  # (products, d): all that the pricer sees, with the list prices and the costs
    list_prices: Floats
    costs: Floats
    group: str | None = None
    restless: bool = False  # its demand swings from day to day, and wanders
    carry_over: Callable[[], CarryOver] | None = None
    _best: dict[Prices, Floats] = field(default_factory=dict, init=False, repr=False)

    @abstractmethod
    def chances(self, drawn: Floats, prices: Floats, sets: Sets) -> Floats:
        """(m,): the chance that each product is bought."""

    @abstractmethod
    def profit_and_slopes(self, prices: Floats) -> tuple[float, Floats]:
        """The expected profit an arrival under a price list, and its gradient."""

    def usual_prices(self) -> dict[str, Any]:
        """With bounds that never bind, for the policies that need some."""
        bounds = {"min": 0.7 * self.list_prices.min(), "max": 1.3 * self.list_prices.max()}
        prices: dict[str, Any] = {name: float(f"{bound:.2g}") for name, bound in bounds.items()}
        return prices | {"band": 0.2, "holdout": 0} | ({"group": self.group} if self.group else {})

    def messages(self, arrivals: Arrivals) -> list[dict[str, Any]]:
        messages = super().messages(arrivals)
        costs = iter(arrivals.costs.tolist())
        for message in messages:
            for product in message["products"]:
                product["cost"] = next(costs)
        return messages

    def in_currency(self, factor: float) -> Self:
        return replace(self, list_prices=self.list_prices * factor, costs=self.costs * factor)

    def arrivals(self, ids: list[str], drawn: Floats, sets: Sets) -> Arrivals:
        places = places_of(drawn)
        return Arrivals(
            ids=ids,
            sets=sets,
            product_ids=list(map(self.ids.__getitem__, places.tolist())),
            x=self.x[places],
            costs=self.costs[places],
            min_prices=np.full(sets.rows, float(self.low)),
            max_prices=np.full(sets.rows, float(self.high)),
            list_prices=self.list_prices[places],
        )

    def whole(self) -> Arrivals:
        """One arrival that has every product."""
        count = len(self.ids)
        return self.arrivals(["all"], np.arange(float(count))[:, None], Sets([count]))

    def expected(self, drawn: Floats, prices: Floats, sets: Sets) -> Floats:
        margins = prices - self.costs[places_of(drawn)]
        return sets.sum(self.chances(drawn, prices, sets) * margins)

    def at_list(self, drawn: Floats, sets: Sets) -> Floats:
        return self.expected(drawn, self.list_prices[places_of(drawn)], sets)

    def clairvoyant(self, drawn: Floats, sets: Sets, rules: Prices) -> Floats:
        if rules not in self._best:
            self._best[rules] = self.best_list(rules)
        return self.expected(drawn, self._best[rules][places_of(drawn)], sets)

    def best_list(self, rules: Prices) -> Floats:
        """The best price list within the bounds and the band, on a ladder or off it."""
        lists = self.list_prices
        count = len(self.ids)
        allowed = allowed_prices(self.whole(), rules).rules
        unit = abs(self.profit_and_slopes(lists)[0]) / count
        # Dear products count for far more, and the search is quick only when all count alike.
        step = np.sqrt(lists * lists.mean())

        def loss(steps: Floats) -> tuple[float, Floats]:
            profit, slopes = self.profit_and_slopes(steps * step)
            return -profit / unit, -slopes * step / unit

        bounds = optimize.Bounds(allowed.low / step, allowed.high / step)
        found = optimize.minimize(
            loss, allowed.clip(lists) / step, jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-6
        )
        best: Floats = found.x * step
        return best

    def choices(self, drawn: Floats, prices: Floats, sets: Sets, luck: Floats) -> Ints:
        chance = self.chances(drawn, prices, sets)
        running = chance.cumsum()
        running -= sets.spread(running[sets.starts] - chance[sets.starts])
        place = sets.sum((running <= sets.spread(luck[:, 1])).astype(np.int64))
        return np.where(place < sets.sizes, place, NO_PURCHASE)


def places_of(drawn: Floats) -> Ints:
    return drawn[:, 0].astype(np.int64)


@dataclass(frozen=True, kw_only=True)
class NestedShop(Shop):
    """A set is `size` products of one category. The categories are equal, and lie end to end."""

    categories: int
    size: int = 6
    appeal: Floats
    elasticity: Floats
    nest: float = 1.0
    shift: float = 0.0
    season: float = 0.0
    crossed: bool = False  # a set has one product of each category instead

    def visitors(self, rng: np.random.Generator, count: int, first: int = 0) -> tuple[Floats, Sets]:
        each = len(self.ids) // self.categories
        sets = Sets(np.full(count, self.size))
        # Floyd's sampling without replacement, for all the arrivals at once.
        picked = np.empty((self.size, count), np.int64)
        for place, top in enumerate(range(each - self.size, each)):
            tried = rng.integers(top + 1, size=count)
            picked[place] = np.where((picked[:place] == tried).any(axis=0), top, tried)
        picked += each * rng.integers(self.categories, size=count)
        if self.crossed:
            picked = rng.integers(each, size=picked.shape) + each * np.arange(self.size)[:, None]
        numbers = sets.spread(np.arange(first, first + count, dtype=float))
        return np.column_stack([picked.T.ravel(), numbers]), sets

    def _kind(
        self, drawn: Floats, prices: Floats, sets: Sets, factor: float
    ) -> tuple[Floats, Floats]:
        """For one kind of customer: the shares within each set (m,), and the chance to buy (n,)."""
        places = places_of(drawn)
        change = prices / self.list_prices[places] - 1
        utility = self.appeal[places] - factor * self.elasticity[places] * change
        shares, log_sum = logit(utility + drawn[:, 2:].sum(axis=1), sets, outside=False)
        season = self.season * np.sin(2 * np.pi * drawn[sets.starts, 1] / _SEASON_ARRIVALS)
        return shares, special.expit(self.shift + season + self.nest * log_sum)

    def chances(self, drawn: Floats, prices: Floats, sets: Sets) -> Floats:
        kinds = (self._kind(drawn, prices, sets, factor=factor) for factor in self.segments)
        mean: Floats = np.mean([shares * sets.spread(buys) for shares, buys in kinds], axis=0)
        return mean

    @cached_property
    def _probe(self) -> tuple[Floats, Sets]:
        return self.visitors(np.random.default_rng(0), _PROBE_ROWS // self.size)

    def profit_and_slopes(self, prices: Floats) -> tuple[float, Floats]:
        drawn, sets = self._probe
        places = places_of(drawn)
        profit = 0.0
        slopes = np.zeros(len(prices))
        margins = (prices - self.costs)[places]
        beta = (self.elasticity / self.list_prices)[places]
        for factor in self.segments:
            shares, buys = self._kind(drawn, prices[places], sets, factor=factor)
            mean = sets.sum(shares * margins)
            kept = sets.spread(mean * (1 - self.nest * (1 - buys)))
            rows = shares * sets.spread(buys) * (1 - factor * beta * (margins - kept))
            profit = profit + float(buys @ mean)
            slopes = slopes + np.bincount(places, rows, len(prices))
        count = len(sets) * len(self.segments)
        return float(profit / count), slopes / count

    def converting(self, rate: float) -> Self:
        """With the shift at which list prices convert at `rate`."""
        drawn, sets = self._probe
        log_sum = logit(self.appeal[places_of(drawn)], sets, outside=False)[1]

        def excess(shift: float) -> float:
            return float(special.expit(shift + self.nest * log_sum).mean() - rate)

        return replace(self, shift=optimize.brentq(excess, -30, 30))

    def more_sensitive(self, factor: float) -> Self:
        return replace(self, elasticity=self.elasticity * factor)


_CATEGORIES = ("cables", "toys", "kitchen", "garden", "shoes", "tools", "cameras", "audio")
_HOTELS = ("business", "city", "beach")


def _catalogue(
    name: str, levels: tuple[str, ...], each: int, premium: Floats, rating: Floats, **rest: Any
) -> NestedShop:
    features = {"category": levels, "premium": "bool", "rating": {"min": 1, "max": 5}}
    category = np.arange(len(levels)).repeat(each)
    one_hot = category[:, None] == np.arange(1, len(levels))
    return NestedShop(
        name=name,
        features=Features.from_setting(features),
        ids=[f"{level}-{number + 1}" for level in levels for number in range(each)],
        x=np.column_stack([np.ones(len(category)), one_hot, premium, rating]),
        group="category",
        categories=len(levels),
        **rest,
    )


def _traits(rng: np.random.Generator, count: int) -> tuple[Floats, Floats, Floats]:
    """Whether each product is premium, its unseen quality, and its rating."""
    premium = np.where(rng.random(count) < 0.3, 1.0, 0.0)
    quality = rng.standard_normal(count)
    return premium, quality, rng.normal(4.1 + 0.2 * quality, 0.3).clip(1, 5).round(2)


def retail(seed: int, elasticities: tuple[float, float] = (1.8, 4.5), each: int = 60) -> NestedShop:
    rng = np.random.default_rng([seed, 0])
    kinds = len(_CATEGORIES)
    premium, quality, rating = _traits(rng, kinds * each)
    typical = np.geomspace(12, 400, kinds).repeat(each)
    lists = (typical * np.exp(0.3 * premium + 0.35 * quality)).round(2)
    costs = (lists * rng.normal(0.58 - 0.04 * quality, 0.06).clip(0.3, 0.78)).round(2)
    usual = rng.permutation(np.linspace(*elasticities, kinds)).repeat(each)
    return _catalogue(
        "retail",
        _CATEGORIES,
        each,
        premium=premium,
        rating=rating,
        list_prices=lists,
        costs=costs,
        elasticity=usual * np.exp(rng.normal(-0.2 * premium, 0.1)),
        appeal=rng.normal(0.3 * premium + 0.8 * (rating - 4.1) + 0.15 * quality, 0.6),
    ).converting(0.04)


def hotel(seed: int) -> NestedShop:
    rng = np.random.default_rng([seed, 0])
    premium, quality, rating = _traits(rng, 120)
    lists = (120 * np.exp(0.15 * premium + 0.2 * quality)).round(2)
    return _catalogue(
        "hotel",
        _HOTELS,
        40,
        premium=premium,
        rating=rating,
        list_prices=lists,
        costs=(0.3 * lists).round(2),
        elasticity=lists * np.repeat([0.012, 0.018, 0.024], 40),
        appeal=rng.normal(0.2 * premium + 0.8 * (rating - 4.1) + 0.1 * quality, 0.4),
    ).converting(0.1)


def substitutes(seed: int) -> NestedShop:
    return replace(retail(seed, (3.6, 9)), name="substitutes", nest=0.4).converting(0.04)


def mixed(seed: int) -> NestedShop:
    return replace(retail(seed), name="mixed", segments=(0.4, 1.6))


def rare(seed: int) -> NestedShop:
    return replace(retail(seed).converting(0.015), name="rare", season=0.4)


def well_priced(seed: int) -> NestedShop:
    shop = retail(seed)
    costs = (shop.list_prices * (1 - 1.04 / shop.elasticity)).clip(0).round(2)
    return replace(shop, name="well_priced", costs=costs)


def crossed(seed: int) -> NestedShop:
    """Its categories have like prices, since a customer will take any for any other."""
    shop = substitutes(seed)
    factor = 60 / np.geomspace(12, 400, shop.categories).repeat(len(shop.ids) // shop.categories)
    money = {name: (getattr(shop, name) * factor).round(2) for name in ("list_prices", "costs")}
    return replace(shop, name="crossed", crossed=True, size=shop.categories, **money).converting(
        0.04
    )


SHOPS: dict[str, Callable[[int], NestedShop]] = {
    shop.__name__: shop for shop in (retail, hotel, substitutes, mixed, rare, well_priced)
}


def _remembering(
    name: str, base: Callable[[int], NestedShop], form: Callable[[], CarryOver] | None, seed: int
) -> NestedShop:
    return replace(base(seed), name=name, restless=True, carry_over=form)


# Those whose days differ. Each form of carry-over has a twin whose list prices are the best.
DAILY_SHOPS: dict[str, Callable[[int], NestedShop]] = {
    name + suffix: partial(_remembering, name + suffix, base, form)
    for name, form in FORMS.items()
    for suffix, base in (("", retail), ("_well_priced", well_priced))
} | {
    "crossed": partial(_remembering, "crossed", crossed, None),
    "averse": partial(_remembering, "averse", well_priced, aversion),
}


def shop_for(settings: Settings, seed: int) -> NestedShop:
    """A shop like `retail`, over any deployment's features."""
    shop = retail(seed)
    features = settings.features
    if features == shop.features:
        return shop
    count = len(shop.ids)
    x = invented_for(settings, seed).draw(np.random.default_rng(seed), count)[0][:count]
    for feature in features.named:
        if feature.name == settings.prices.group and isinstance(feature, Categorical):
            levels = np.arange(count) * shop.categories // count % len(feature.levels)
            columns = [features.names.index(name) for name in columns_of(feature)]
            x[:, columns] = levels[:, None] == np.arange(1, len(feature.levels))
    return replace(shop, name="invented", features=features, x=x)
