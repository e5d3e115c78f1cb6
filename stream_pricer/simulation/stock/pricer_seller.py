"""A LocalPricer as the seller. It learns only what a real shop would send it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stream_pricer.errors import PricerError
from stream_pricer.local import LocalPricer
from stream_pricer.model.sets import Floats
from stream_pricer.settings import Settings
from stream_pricer.simulation.checkout import SimulatedClock
from stream_pricer.simulation.days import DAY
from stream_pricer.simulation.stock.sellers import Seller
from stream_pricer.simulation.stock.shop import Message, StockShop, midnight
from stream_pricer.simulation.stock.till import Purchase, Till

Morning = Callable[[LocalPricer, int], None]

# Seconds into a day, so that counts come before its orders, and returns after them.
_OPENING = 60
_CLOSING = DAY - 60


def order_of(shop: StockShop, purchase: Purchase, day: int) -> Message:
    """The order as it stands on the evening of `day`."""
    through = (purchase.shopper + 1) / (len(shop.shoppers[purchase.day].lengths) + 1)
    lines: list[Message] = [
        {"product_id": shop.ids[product], "price": price}
        for product, price in zip(purchase.products, purchase.paid, strict=True)
    ]
    time = midnight(purchase.day) + _OPENING + through * (_CLOSING - _OPENING)
    order = {"id": f"{purchase.day}/{purchase.shopper}", "time": time, "updated": time}
    if purchase.undone > day:
        return order | {"lines": lines}
    order["updated"] = midnight(purchase.undone) + _CLOSING
    if shop.cancels:
        return order | {"lines": lines, "cancelled": True}
    return order | {"lines": [line | {"returned": 1} for line in lines]}


def _accept(rejections: list[Message]) -> None:
    if rejections:
        raise PricerError(f"the pricer rejects what this shop sends: {rejections[0]['reason']}")


class PricerSeller(Seller):
    """`morning` is called each day, once the pricer has the news and has given its prices.

    `running` is a pricer with its clock, to use in place of a new one.
    """

    def __init__(
        self,
        shop: StockShop,
        settings: Settings,
        morning: Morning | None = None,
        *,
        running: tuple[LocalPricer, SimulatedClock] | None = None,
    ) -> None:
        self.clock = running[1] if running else SimulatedClock(midnight(0) + _OPENING)
        seeded = replace(settings, seed=shop.seed)
        self.pricer = running[0] if running else LocalPricer(seeded, self.clock)
        self._morning = morning

    def prices(self, day: int, till: Till) -> Floats:
        shop = till.shop
        self.clock.now = midnight(day) + _OPENING
        if updates := shop.updates(day, till.stock):
            _accept(self.pricer.update(updates))
        if day == 0 and (past := [one for some in till.purchases.values() for one in some]):
            _accept(self.pricer.record([order_of(shop, purchase, -1) for purchase in past]))
        listed = self.pricer.prices()["prices"]
        prices = shop.list_prices.copy()
        for product in np.flatnonzero(shop.is_open(day) & (till.stock > 0)).tolist():
            if (key := shop.ids[product]) not in listed:
                raise PricerError(f"the pricer has no price for {key} on day {day}")
            prices[product] = listed[key]
        if self._morning:
            self._morning(self.pricer, day)
        return prices

    def close(self, day: int, till: Till) -> None:
        self.clock.now = midnight(day) + _CLOSING
        changed = till.purchases[day] + [one for one in till.undone[day] if one.day < day]
        _accept(self.pricer.record([order_of(till.shop, purchase, day) for purchase in changed]))
