"""A simulated shop from one day to the next: its swings, and what its customers remember."""

import math
from typing import NamedTuple

import numpy as np

from stream_pricer.model.sets import Floats
from stream_pricer.simulation.markets import BaseMarket
from stream_pricer.simulation.shops import NestedShop, places_of

DAY = 86_400
# Standard deviations of log demand in a restless shop. Real groups' days vary by 10% or more.
_SHOP_SWING = 0.1
_WEEKDAY_SWING = 0.1
_GROUP_SWING = 0.1
_WANDER = 0.01  # a day, of the shop and of each group


class Seen(NamedTuple):
    """What a market has drawn, with the day's shifts of appeal."""

    priced: Floats  # for customers who have seen our prices
    unpriced: Floats  # and had prices never changed


class Days:
    """For a market whose days are all alike, it changes nothing."""

    def __init__(self, market: BaseMarket, seed: int) -> None:
        self.shop = market if isinstance(market, NestedShop) and market.restless else None
        self._rng = np.random.default_rng([seed, 2])
        self._day = -math.inf
        if shop := self.shop:
            self._carry_over = shop.carry_over and shop.carry_over()
            self._weekdays = self._rng.normal(0, _WEEKDAY_SWING, 7)
            self._levels = np.zeros(shop.categories)
            self._shifts = np.zeros((2, len(shop.ids)))

    def is_new(self, now: float) -> bool:
        return self.shop is not None and now // DAY > self._day

    def begin(self, now: float, prices: Floats) -> None:
        """If it `is_new`. Customers remember the day by the prices (products,) that it opens at."""
        shop = self.shop
        assert shop
        rng = self._rng
        self._day = day = int(now // DAY)
        count = shop.categories
        self._levels += rng.normal(0, _WANDER) + rng.normal(0, _WANDER, count)
        swings = rng.normal(self._weekdays[day % 7], _SHOP_SWING) + rng.normal(
            0, _GROUP_SWING, count
        )
        self._shifts[:] = (self._levels + swings).repeat(len(prices) // count)
        if self._carry_over:
            change = (prices / shop.list_prices - 1).reshape(count, -1)
            self._shifts[0] += self._carry_over(change, shop.elasticity.reshape(count, -1)).ravel()

    def seen(self, drawn: Floats) -> Seen:
        if self.shop is None:
            return Seen(drawn, drawn)
        return Seen(*(np.column_stack([drawn, own[places_of(drawn)]]) for own in self._shifts))
