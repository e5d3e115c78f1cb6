"""Plays a shop against a seller, day by day, and counts the profit with what is left."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_pricer.model.sets import Floats, Ints
from stream_pricer.simulation.stock.sellers import FlatSeller, ReplaySeller, Seller
from stream_pricer.simulation.stock.shop import StockShop
from stream_pricer.simulation.stock.shoppers import NEVER
from stream_pricer.simulation.stock.till import Till


@dataclass(frozen=True, kw_only=True)
class Takings:
    """Of one run. A sale that is ever undone counts for nothing, even if that is after the end."""

    by_day: Floats  # (days,), price less cost: on the day of the order, or the date of a night
    write_off: float  # the cost of what is left, less its salvage
    sold: Ints  # (products,), the units that count
    prices: Floats  # (days, products), and NaN for what was not on offer that morning

    @property
    def profit(self) -> float:
        return float(self.by_day.sum()) - self.write_off

    def gain_over(self, other: "Takings") -> float:
        return self.profit / other.profit - 1


class KeptUnits(NamedTuple):
    """All that was sold and never undone: (units,)."""

    products: Ints
    ordered: Ints  # the day
    paid: Floats


class GainSoFar(NamedTuple):
    money: float
    share: float  # of price less cost on the orders that list prices took in the same days
    booked: float  # price less cost on the seller's own orders in those days


def play(shop: StockShop, seller: Seller) -> Takings:
    till, prices = _trade(shop, seller, shop.days)
    products, ordered, paid = _kept(till)
    earned = shop.earned_on(products, ordered)
    counts = (earned >= 0) & (earned < shop.days)
    sold = np.bincount(products[counts], minlength=len(shop.ids))
    margins = paid - shop.costs[products]
    return Takings(
        by_day=np.bincount(earned[counts], margins[counts], shop.days).astype(np.float64),
        write_off=float((shop.stock - sold) @ (shop.costs - shop.unsold_worth)),
        sold=sold,
        prices=prices,
    )


def gain_so_far(shop: StockShop, takings: Takings, day: int) -> GainSoFar:
    """What the prices before the morning of `day` gained, with the worth of what they left.

    Both that world and the one of list prices go on at list prices, until all that was on offer
    has left it. It takes two runs, and `day` is at least 1.
    """
    end = max(shop.shoppers) + 1
    ours = _kept(_trade(shop, ReplaySeller(takings.prices[:day]), end)[0])
    listed = _kept(_trade(shop, FlatSeller(), end)[0])
    money = _over_unsold(shop, ours) - _over_unsold(shop, listed)

    def booked(units: KeptUnits) -> float:
        so_far = (units.ordered >= 0) & (units.ordered < day)
        return float((units.paid - shop.costs[units.products])[so_far].sum())

    return GainSoFar(money, money / booked(listed), booked(ours))


def _trade(shop: StockShop, seller: Seller, end: int) -> tuple[Till, Floats]:
    """Before day 0 the shop trades at list prices."""
    till = Till(shop)
    for day in range(min(shop.shoppers), 0):
        till.open(day)
        till.serve(day, shop.list_prices)
    prices = np.full((end, len(shop.ids)), np.nan)
    for day in range(end):
        till.open(day)
        offered = shop.is_open(day) & (till.stock > 0)
        prices[day, offered] = seller.prices(day, till)[offered]
        till.serve(day, np.where(offered, prices[day], shop.list_prices))
        seller.close(day, till)
    return till, prices


def _kept(till: Till) -> KeptUnits:
    kept = till.undone[NEVER]
    return KeptUnits(
        products=np.array([n for purchase in kept for n in purchase.products], dtype=np.int64),
        ordered=np.array(
            [purchase.day for purchase in kept for _ in purchase.paid], dtype=np.int64
        ),
        paid=np.array([price for purchase in kept for price in purchase.paid]),
    )


def _over_unsold(shop: StockShop, units: KeptUnits) -> float:
    return float((units.paid - shop.unsold_worth[units.products]).sum())
