"""Markdowns as a shopkeeper or a host makes them."""

import numpy as np

from stream_pricer.model.sets import Floats
from stream_pricer.simulation.stock.nights import NightsShop
from stream_pricer.simulation.stock.season import SeasonShop
from stream_pricer.simulation.stock.sellers import Seller
from stream_pricer.simulation.stock.shop import WEEK
from stream_pricer.simulation.stock.till import Till

_MARKDOWNS = {4 * WEEK: 0.2, 8 * WEEK: 0.4}  # the deepest from each day on: a season in thirds
_LAGGING = 0.8  # of the planned sales; closer than that passes for chance
_LAST_MINUTE = {2 * WEEK: 0.1, WEEK: 0.2}  # off a night that is fewer days ahead than each


class MarkdownSeller(Seller):
    """At each weekly count, a family that lags its plan goes one step down, and stays there.

    The plan is to sell the whole buy, at the pace of the whole shop's demand.
    """

    def __init__(self, shop: SeasonShop) -> None:
        self._shop = shop
        self._plan = shop.visits.sum(axis=1).cumsum() / shop.visits.sum()
        self._steps = np.zeros(len(shop.groups), dtype=np.int64)

    def prices(self, day: int, till: Till) -> Floats:
        shop = self._shop
        allowed = sum(day >= first for first in _MARKDOWNS)
        if allowed and shop.restocks(day) and not shop.ample:
            left = np.bincount(shop.families, till.stock) / np.bincount(shop.families, shop.stock)
            lags = 1 - left < _LAGGING * self._plan[day - 1]
            self._steps = np.minimum(self._steps + lags, allowed)
        off: Floats = np.array([0, *_MARKDOWNS.values()])[self._steps]
        return shop.list_prices * (1 - off[shop.families])


class LastMinuteSeller(Seller):
    def prices(self, day: int, till: Till) -> Floats:
        off = np.zeros(len(till.stock))
        for ahead, share in _LAST_MINUTE.items():
            off[till.shop.closes - day < ahead] = share
        return till.shop.list_prices * (1 - off)


def by_hand(shop: SeasonShop | NightsShop) -> Seller:
    return MarkdownSeller(shop) if isinstance(shop, SeasonShop) else LastMinuteSeller()
