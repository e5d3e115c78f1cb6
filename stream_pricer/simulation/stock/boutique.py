"""The shop that `watch` shows: collections that end, basics that are replenished, and workshops."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from stream_pricer.model.sets import Bools, Ints
from stream_pricer.simulation.stock.season import SIZES, WEEKDAYS, garment_shoppers
from stream_pricer.simulation.stock.shop import WEEK, Message, StockShop, midnight
from stream_pricer.simulation.stock.shoppers import NO_OPTION, Willingness, swings

DAYS = 52 * WEEK
_WINTER, _SPRING, _SUMMER = (0, 21 * WEEK), (19 * WEEK, 37 * WEEK), (35 * WEEK, DAYS)
# Each group's usual list price, its collections or else None, and its garments.
_GROUPS = {
    "Coats": (140, (_WINTER, _SPRING), ("Wool coat", "Parka", "Quilted jacket")),
    "Knitwear": (65, (_WINTER, _SPRING), ("Merino jumper", "Cardigan", "Roll neck")),
    "Dresses": (85, (_WINTER, _SPRING, _SUMMER), ("Wrap dress", "Shirt dress", "Pinafore")),
    "Shorts": (40, (_SUMMER,), ("Linen shorts", "Cargo shorts", "Swim shorts")),
    "T-shirts": (25, None, ("Crew tee", "Pocket tee", "Long-sleeved tee")),
    "Shirts": (50, None, ("Oxford shirt", "Flannel shirt", "Poplin shirt")),
    "Jeans": (75, None, ("Straight jeans", "Slim jeans", "Wide jeans")),
    "Trousers": (70, None, ("Chinos", "Cords", "Pleated trousers")),
    "Sweatshirts": (55, None, ("Hoodie", "Half zip", "Raglan sweatshirt")),
    "Nightwear": (45, None, ("Pyjamas", "Robe", "Nightshirt")),
}
_COLOURS = {
    None: ("Black", "Navy", "Stone"),
    _WINTER: ("Charcoal", "Forest", "Plum"),
    _SPRING: ("Sage", "Sky", "Oat"),
    _SUMMER: ("Coral", "Lemon", "White"),
}
_WORKSHOPS = {"Visible mending": (45, 2), "Learn to knit": (35, 3), "Sew a shirt": (80, 5)}
_SEATS = 12
_BOOKING_DAYS = 6 * WEEK
# As in the season's shop, whose source gives the reasons.
_CONVERSION = 0.15
_ELASTICITIES = (1.8, 3.5)
_COST = (0.35, 0.45)
_SALVAGE = 0.15
_BUY_ERROR = 0.5
_POPULARITY = 0.7
_FADE = 0.7
_DEMAND = 3.5  # units a day of a middling garment, which makes about 400 for the shop
_COVER = 8 * WEEK  # days of demand to which basics are topped up, so that a cut seldom empties them


class _Style(NamedTuple):
    """A garment in one colour, or a workshop on one date."""

    name: str
    group: str
    usual_price: float
    days: tuple[int, int] | None  # its first on offer, and the one after its last
    series: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Boutique(StockShop):
    down = 0.4
    up = 0.2
    below_cost = False
    cancels = False

    products: list[Message]
    replenished: Bools

    def restocks(self, day: int) -> bool:
        return day % WEEK == 0

    def delivery(self, day: int, stock: Ints) -> Ints:
        return np.where(self.replenished & self.restocks(day), (self.stock - stock).clip(0), 0)

    def updates(self, day: int, stock: Ints) -> list[Message]:
        new = self.opens == day
        return [
            (self.products[n] if new[n] else {"id": self.ids[n]}) | {"stock": int(stock[n])}
            for n in np.flatnonzero(new | (self.is_open(day) & self.restocks(day))).tolist()
        ]

    def earned_on(self, products: Ints, ordered: Ints) -> Ints:
        return ordered


def _lines() -> list[_Style]:
    lines = [
        _Style(f"{garment}, {colour}", group, price, days)
        for group, (price, collections, garments) in _GROUPS.items()
        for days in collections or [None]
        for garment in garments
        for colour in _COLOURS[days]
    ]
    for series, (price, weekday) in _WORKSHOPS.items():
        for day in range(2 * WEEK + weekday, DAYS, WEEK):
            date = datetime.fromtimestamp(midnight(day), UTC)
            name = f"{series}, {date.day} {date:%b %Y}"
            days = max(0, day - _BOOKING_DAYS), day + 1
            lines.append(_Style(name, "Workshops", price, days, series))
    return lines


def _product(line: _Style, size: str, list_price: float, cost: float) -> Message:
    key = line.name.lower().replace(",", "").replace(" ", "-")
    product: Message = {"group": line.group, "list_price": list_price, "cost": cost}
    if line.days:
        product["sell_by"] = midnight(line.days[1])
    if line.series:
        return product | {"id": key, "name": line.name, "series": line.series}
    if line.days:
        product["salvage"] = round(_SALVAGE * list_price, 2)
    return product | {"id": f"{key}-{size.lower()}", "name": f"{line.name}, {size}", "family": key}


def boutique(seed: int) -> Boutique:
    rng = np.random.default_rng([seed, 5])
    lines = _lines()
    count = len(lines)
    names = list(dict.fromkeys(line.group for line in lines))
    groups = np.array([names.index(line.group) for line in lines])
    seated = np.array([line.series is not None for line in lines])
    basic = np.array([line.days is None for line in lines])
    opens, ends = np.array([line.days or (0, DAYS) for line in lines]).T

    spread = np.where(seated, 1, rng.lognormal(0, 0.2, count))
    list_prices = ((np.array([line.usual_price for line in lines]) * spread).round() - 0.05).round(
        2
    )
    costs = (list_prices * np.where(seated, 0.2, rng.uniform(*_COST, count))).round(2)
    by_group = rng.permutation(np.linspace(*_ELASTICITIES, len(names)))
    willingness = Willingness(conversion=_CONVERSION, elasticities=by_group[groups])

    days = np.arange(DAYS)[:, None]
    through = (days - opens) / (ends - opens)
    fade = np.where(basic, 0, np.where(seated, -1.0, _FADE))  # seats are booked late
    wanted = np.exp(-fade * through.clip(0, 1)) * ((through >= 0) & (through < 1))
    wanted *= np.array(WEEKDAYS)[days % WEEK]
    popular = _DEMAND * rng.lognormal(0, _POPULARITY, count)
    wanted *= np.where(seated, _SEATS * rng.lognormal(0, 0.4, count) / wanted.sum(axis=0), popular)

    split = np.where(seated[:, None], np.eye(len(SIZES))[0], list(SIZES.values()))
    families, sizes = np.nonzero(split)
    places = np.full(split.shape, NO_OPTION)
    places[families, sizes] = np.arange(len(families))
    bought = wanted.sum(axis=0) * np.where(
        basic, _COVER / DAYS, rng.lognormal(0, _BUY_ERROR, count)
    )
    stock = np.ceil(np.where(seated, _SEATS, bought)[families] * split[families, sizes])

    visits = wanted / _CONVERSION * swings(rng, 0.12, (DAYS, 1)) * swings(rng, 0.25, wanted.shape)
    visits *= swings(rng, 0.12, (DAYS, len(names)))[:, groups]
    products = [
        _product(lines[n], list(SIZES)[size], float(list_prices[n]), float(costs[n]))
        for n, size in zip(families, sizes, strict=True)
    ]
    return Boutique(
        seed=seed,
        days=DAYS,
        ids=[product["id"] for product in products],
        list_prices=list_prices[families],
        costs=costs[families],
        unsold_worth=np.where(basic | seated, costs, _SALVAGE * list_prices)[families],
        stock=stock.astype(np.int64),
        opens=opens[families],
        closes=ends[families] - 1,
        willingness=willingness,
        shoppers={
            day: garment_shoppers(
                rng,
                day=day,
                rates=visits[day, :, None] * split,
                places=places,
                groups=groups,
                willingness=willingness,
            )
            for day in range(DAYS)
        },
        products=products,
        replenished=basic[families],
    )
