"""A shop's shelves and orders, as one seller's run changes them."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from stream_pricer.model.sets import Floats, Ints
from stream_pricer.simulation.stock.shop import StockShop
from stream_pricer.simulation.stock.shoppers import NO_OPTION


class Purchase(NamedTuple):
    day: int
    shopper: int  # by place among that day's
    products: range
    paid: list[float]  # for each
    undone: int  # the day, which no seller may look at before it has come


def _totals(values: Floats, firsts: Ints, lengths: Ints) -> Floats:
    """The sums of `values` over the options that begin at `firsts` (n, k)."""
    running = np.append(0, values.cumsum())
    totals: Floats = running[firsts + lengths[:, None]] - running[firsts]
    return totals


class Till:
    def __init__(self, shop: StockShop) -> None:
        self.shop = shop
        self.stock = shop.stock.copy()
        self.back_room = np.zeros_like(shop.stock)  # has come back, and is not yet on sale
        self.purchases: defaultdict[int, list[Purchase]] = defaultdict(list)  # by day
        self.undone: defaultdict[int, list[Purchase]] = defaultdict(list)  # by the day of that

    def open(self, day: int) -> None:
        if self.shop.restocks(day):
            self.stock += self.back_room
            self.back_room[:] = 0

    def serve(self, day: int, prices: Floats) -> None:
        """The day's customers come one after another, and in the evening some undo an order."""
        shoppers = self.shop.shoppers[day]
        firsts = shoppers.options.clip(0)
        asked = _totals(prices, firsts, shoppers.lengths)
        listed = _totals(self.shop.list_prices, firsts, shoppers.lengths)
        wanted = (shoppers.options != NO_OPTION) & (asked <= shoppers.limits * listed)
        who, _ = np.nonzero(wanted)
        columns = who, firsts[wanted], (firsts + shoppers.lengths[:, None])[wanted]
        stock = self.stock.tolist()
        served = None
        for shopper, first, end in np.column_stack(columns).tolist():
            if shopper == served or not all(stock[first:end]):
                continue
            served = shopper
            stock[first:end] = [units - 1 for units in stock[first:end]]
            purchase = Purchase(
                day=day,
                shopper=shopper,
                products=range(first, end),
                paid=prices[first:end].tolist(),
                undone=int(shoppers.undone[shopper]),
            )
            self.purchases[day].append(purchase)
            self.undone[purchase.undone].append(purchase)
        self.stock -= self._units(self.purchases[day])
        self.back_room += self._units(self.undone[day])

    def _units(self, purchases: list[Purchase]) -> Ints:
        products = [product for purchase in purchases for product in purchase.products]
        return np.bincount(np.array(products, dtype=np.int64), minlength=len(self.stock))
