"""A clothing shop that buys once for a season, in sizes, and takes returns."""

from dataclasses import dataclass

import numpy as np

from stream_pricer.model.sets import Floats, Ints
from stream_pricer.simulation.stock.shop import WEEK, Message, StockShop, midnight
from stream_pricer.simulation.stock.shoppers import (
    NEVER,
    NO_OPTION,
    Shoppers,
    Willingness,
    peers,
    swings,
)

DAYS = 12 * WEEK
RETURNED = 0.12  # of units, as in a shop that sells both in person and by post
RETURN_DAYS = (3, 21)  # after the order: the post takes some, and the shop allows three weeks
_GROUPS = {"Tops": 30, "Shirts": 45, "Knits": 65, "Trousers": 70, "Dresses": 85, "Coats": 140}
_FAMILIES = 120
SIZES = {"XS": 0.1, "S": 0.22, "M": 0.33, "L": 0.24, "XL": 0.11}  # shares of customers
_DEMAND = 400  # units a day at list prices, of which about 350 find their size
_CONVERSION = 0.15  # low enough that half price still finds new buyers
_ELASTICITIES = (1.8, 3.5)  # of the groups, spread evenly; fashion is at the elastic end of retail
_COST = (0.35, 0.45)  # of the list price: a usual markup on clothes
_SALVAGE = 0.15  # of the list price, from a jobber
_AMPLE = 100_000  # units of each size, which is more than the whole shop sells
WEEKDAYS = (0.85, 0.8, 0.85, 0.95, 1.1, 1.4, 1.05)  # from Monday
_FADE = (0.7, 0.35)  # mean and deviation of a family's fall in log demand: it halves by the end
_NEXT_SIZE = 0.1  # of customers take the next size if theirs is gone
_OTHER_FAMILY = 0.2  # of customers then look at one more family of the group
# Standard deviations of logs.
_BUY_ERROR = 0.5  # as in the design
_SPLIT_ERROR = 0.2  # a cut runs large or small, and the buyer orders the usual split
_POPULARITY = 0.7  # the best seller sells about 30 times the worst
_PRICE_SPREAD = 0.25  # within a group
_ELASTICITY_SPREAD = 0.1  # within a group, so that a group's figure is not exact for a family
_WANDER = 0.02  # a day, of a group: the weather turns for coats, and not for tops
_SHOP_SWING = 0.12  # of a day
_GROUP_SWING = 0.12  # real groups' days vary by 10% or more beyond the shop's
_FAMILY_SWING = 0.25  # a place in the window, or in a newsletter


@dataclass(frozen=True, kw_only=True, eq=False)
class SeasonShop(StockShop):
    down = 0.5
    up = 0.2
    below_cost = True
    cancels = False

    families: Ints  # (products,), in rising order
    groups: Ints  # (families,)
    visits: Floats  # (days, products), expected before each day's swings
    ample: bool
    sends_stock: bool

    def restocks(self, day: int) -> bool:
        return day % WEEK == 0

    def updates(self, day: int, stock: Ints) -> list[Message]:
        products = [self._product(n) if day == 0 else {"id": key} for n, key in enumerate(self.ids)]
        if self.sends_stock and self.restocks(day):
            counts = zip(products, stock.tolist(), strict=True)
            return [product | {"stock": units} for product, units in counts]
        return products if day == 0 else []

    def earned_on(self, products: Ints, ordered: Ints) -> Ints:
        return ordered

    def _product(self, n: int) -> Message:
        product = {
            "id": self.ids[n],
            "group": list(_GROUPS)[self.groups[self.families[n]]],
            "family": self.ids[n].rpartition("-")[0],
            "list_price": float(self.list_prices[n]),
            "cost": float(self.costs[n]),
        }
        if self.ample or not self.sends_stock:
            return product
        return product | {"sell_by": midnight(self.days), "salvage": float(self.unsold_worth[n])}


def season(seed: int, *, ample: bool = False, sends_stock: bool = True) -> SeasonShop:
    """The options change neither the products nor the customers.

    `ample` stock cannot run out, has no `sell_by`, and is paid for as it sells. Without
    `sends_stock` the pricer hears of no `stock`, `sell_by` or `salvage`.
    """
    rng = np.random.default_rng([seed, 3])
    groups = np.arange(_FAMILIES) * len(_GROUPS) // _FAMILIES
    usual_prices = np.array(list(_GROUPS.values()))[groups]
    list_prices = (usual_prices * rng.lognormal(0, _PRICE_SPREAD, _FAMILIES)).round() - 0.05
    costs = (list_prices * rng.uniform(*_COST, _FAMILIES)).round(2)
    by_group = rng.permutation(np.linspace(*_ELASTICITIES, len(_GROUPS)))
    willingness = Willingness(
        conversion=_CONVERSION,
        elasticities=by_group[groups] * rng.lognormal(0, _ELASTICITY_SPREAD, _FAMILIES),
    )

    usual_split = np.tile(list(SIZES.values()), (_FAMILIES, 1))
    usual_split[rng.random(_FAMILIES) < 0.5, 0] = 0  # half are not made in the smallest size
    usual_split /= usual_split.sum(axis=1, keepdims=True)
    split = usual_split * rng.lognormal(0, _SPLIT_ERROR, usual_split.shape)
    split /= split.sum(axis=1, keepdims=True)
    families, sizes = np.nonzero(split)

    by_family = _visits(rng, groups)
    visits = by_family[:, families] * split[families, sizes]
    buys = _CONVERSION * by_family.sum(axis=0) * rng.lognormal(0, _BUY_ERROR, _FAMILIES)
    stock = (buys[families] * usual_split[families, sizes]).round().clip(1).astype(np.int64)

    places = np.full(split.shape, NO_OPTION)
    places[families, sizes] = np.arange(len(families))
    shocks = swings(rng, _SHOP_SWING, (DAYS, 1)) * swings(rng, _FAMILY_SWING, by_family.shape)
    shocks *= swings(rng, _GROUP_SWING, (DAYS, len(_GROUPS)))[:, groups]
    shoppers = {
        day: garment_shoppers(
            rng,
            day=day,
            rates=(by_family[day] * shocks[day])[:, None] * split,
            places=places,
            groups=groups,
            willingness=willingness,
        )
        for day in range(DAYS)
    }
    group_names = list(_GROUPS)
    size_names = list(SIZES)
    return SeasonShop(
        seed=seed,
        days=DAYS,
        ids=[
            f"{group_names[groups[family]].lower()}{family}-{size_names[size]}"
            for family, size in zip(families, sizes, strict=True)
        ],
        list_prices=list_prices.round(2)[families],
        costs=costs[families],
        unsold_worth=(costs if ample else (_SALVAGE * list_prices).round(2))[families],
        stock=np.full_like(stock, _AMPLE) if ample else stock,
        opens=np.zeros_like(stock),
        closes=np.full_like(stock, DAYS - 1),
        willingness=willingness,
        shoppers=shoppers,
        families=families,
        groups=groups,
        visits=visits,
        ample=ample,
        sends_stock=sends_stock,
    )


def _visits(rng: np.random.Generator, groups: Ints) -> Floats:
    """Those for whom a family is the first choice: (days, families)."""
    days = np.arange(DAYS)[:, None]
    fade = rng.normal(*_FADE, _FAMILIES) * days / DAYS
    wander = rng.normal(0, _WANDER, (DAYS, len(_GROUPS))).cumsum(axis=0)[:, groups]
    popularity = rng.normal(0, _POPULARITY, _FAMILIES)
    shape = np.exp(popularity + wander - fade) * np.array(WEEKDAYS)[days % WEEK]
    visits: Floats = shape * (_DEMAND / _CONVERSION * DAYS / shape.sum())
    return visits


def garment_shoppers(
    rng: np.random.Generator,
    *,
    day: int,
    rates: Floats,
    places: Ints,
    groups: Ints,
    willingness: Willingness,
) -> Shoppers:
    """`rates` and the products' `places` are (families, sizes)."""
    wishes = rng.permutation(np.arange(rates.size).repeat(rng.poisson(rates).ravel()))
    family, size = np.divmod(wishes, len(SIZES))
    count = len(wishes)
    next_size = (size + rng.choice([-1, 1], count)).clip(0, len(SIZES) - 1)
    other = peers(rng, family, groups, rates.sum(axis=1))
    options = (
        places[family, size],
        np.where(rng.random(count) < _NEXT_SIZE, places[family, next_size], NO_OPTION),
        np.where(rng.random(count) < _OTHER_FAMILY, places[other, size], NO_OPTION),
    )
    back = day + rng.integers(*RETURN_DAYS, count, endpoint=True)
    return Shoppers(
        options=np.column_stack(options),
        lengths=np.ones(count, dtype=np.int64),
        limits=willingness.limits(rng, np.column_stack([family, family, other])),
        undone=np.where(rng.random(count) < RETURNED, back, NEVER),
    )
