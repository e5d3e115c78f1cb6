"""Sellers who know the demand to expect, though not the day's swing or who will come.

They solve again each morning (Gallego and van Ryzin 1994), within the band but with no `max_move`.
One family or night is solved at a time, so they are yardsticks and no bounds.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammainc, gammaincc

from stream_pricer.model.sets import Bools, Floats, Ints
from stream_pricer.simulation.stock.nights import (
    COST,
    FIRST_NIGHT,
    HORIZON,
    TRIES_ANOTHER,
    NightsShop,
)
from stream_pricer.simulation.stock.season import RETURN_DAYS, RETURNED, SeasonShop
from stream_pricer.simulation.stock.sellers import Seller
from stream_pricer.simulation.stock.shop import WEEK, StockShop
from stream_pricer.simulation.stock.till import Till

_STEP = 0.02  # of the list price, between those tried; profit is flat within so little
_TURNAROUND = (sum(RETURN_DAYS) + WEEK) // 2  # mean days until a returned unit is on sale again
_GUEST_STEP = 0.02  # guests, few enough that two of them seldom come in one step
_GUEST_LEVELS = 1_500  # up to 30 guests for one night, when its price is at the top of the band


def _ratios(shop: StockShop) -> Floats:
    return np.linspace(1 - shop.down, 1 + shop.up, round((shop.down + shop.up) / _STEP) + 1)


def expected_sales(stock: Ints, demand: Floats) -> Floats:
    """E[min(stock, N)] for N that is Poisson with the mean `demand`, which is above 0."""
    sales: Floats = demand * gammaincc(stock, demand) + stock * gammainc(stock + 1, demand)
    return sales


class KnownSeasonSeller(Seller):
    """Maximises (price − salvage) × E[min(stock, demand until sell_by)] over a family's sizes."""

    def __init__(self, shop: SeasonShop) -> None:
        self._shop = shop
        self._ratios = _ratios(shop)
        self._shares = shop.willingness.share(self._ratios)[shop.families]
        self._margins = np.outer(shop.list_prices, self._ratios) - shop.unsold_worth[:, None]
        self._firsts = np.unique(shop.families, return_index=True)[1]

    def prices(self, day: int, till: Till) -> Floats:
        shop = self._shop
        # A sale that comes back in time to be made again takes no stock.
        resold = RETURNED * shop.visits[day:-_TURNAROUND].sum(axis=0)
        visits = shop.visits[day:].sum(axis=0) - resold
        stock = till.stock + till.back_room * (day < shop.days - WEEK)
        sales = expected_sales(stock[:, None], visits[:, None] * self._shares)
        best = np.add.reduceat(self._margins * sales, self._firsts).argmax(axis=1)
        prices: Floats = shop.list_prices * self._ratios[best[shop.families]]
        return prices


def one_price(ratios: Floats, shares: Floats) -> Floats:
    """The best of `ratios` (r,) for one unit, were it to stay until the date: (levels, listings).

    `shares` (listings, r) would pay each. At level i, i × _GUEST_STEP guests are yet to ask.
    """
    levels = _GUEST_STEP * np.arange(_GUEST_LEVELS)
    best = [((ratios - COST) * -np.expm1(-guests * shares)).argmax(axis=1) for guests in levels]
    table: Floats = ratios[np.array(best)]
    return table


def falling_price(ratios: Floats, shares: Floats) -> Floats:
    """As `one_price`, for a seller who can cut later, and so starts higher.

    The unit's worth V solves dV/dguests = max share × (ratio − V), which is exact for one unit.
    """
    worth = np.full(len(shares), COST)
    best = []
    for _ in range(_GUEST_LEVELS):
        gains = shares * (ratios - worth[:, None])
        best.append(gains.argmax(axis=1))
        worth += _GUEST_STEP * gains.max(axis=1)
    table: Floats = ratios[np.array(best)]
    return table


class KnownNightsSeller(Seller):
    """A night's demand is for the stays over it that are still possible, all at its own ratio.

    With a single unit `one_price` is too low: at 60% full it makes under half of the gain.
    """

    def __init__(
        self, shop: NightsShop, rule: Callable[[Floats, Floats], Floats] = falling_price
    ) -> None:
        self._shop = shop
        ratios = _ratios(shop)
        self._best = rule(ratios, shop.willingness.share(ratios))
        self._to_come = shop.stay_shares.cumsum(axis=0)

    def prices(self, day: int, till: Till) -> Floats:
        shop = self._shop
        dates = slice(day - FIRST_NIGHT, day - FIRST_NIGHT + HORIZON)
        nights = np.arange(len(shop.ids)).reshape(shop.guests.shape)[:, dates]
        guests = self._guests_over(shop.guests[:, dates], till.stock[nights] > 0)
        levels = np.ceil(guests / _GUEST_STEP).astype(np.int64).clip(max=_GUEST_LEVELS - 1)
        prices = shop.list_prices.copy()
        prices[nights] *= np.take_along_axis(self._best.T, levels, axis=1)
        return prices

    def _guests_over(self, arriving: Floats, free: Bools) -> Floats:
        """Those yet to ask for a stay that covers each night. All are (listings, days ahead)."""
        over = np.zeros_like(arriving)
        possible = free
        for further, to_come in enumerate(self._to_come.T):
            starts = HORIZON - further
            possible = possible[:, :starts] & free[:, further:]
            first_tries = arriving[:, :starts] * to_come[:starts]
            moving_on = TRIES_ANOTHER * (1 - np.average(possible, axis=0, weights=first_tries))
            asking = first_tries * possible * (1 + moving_on + moving_on**2)
            for night in range(further + 1):
                over[:, night : night + starts] += asking
        return over


def demand_known(shop: SeasonShop | NightsShop) -> Seller:
    return KnownSeasonSeller(shop) if isinstance(shop, SeasonShop) else KnownNightsSeller(shop)
