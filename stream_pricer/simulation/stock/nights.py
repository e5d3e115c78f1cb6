"""Listings whose nights sell once, to guests who stay for one or several and may cancel."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from stream_pricer.errors import PricerError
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

HORIZON = 45  # nights on offer, tonight's included
FIRST_NIGHT = -75  # so the first order is 119 days old on day 0, and the contract keeps 120
LISTINGS = 150
TRIES_ANOTHER = 0.5  # of guests who find a listing taken or dear, and again of those
_OPTIONS = 3  # listings that a guest tries at most
_GROUPS = {"Rooms": 60, "Studios": 90, "Flats": 130, "Houses": 210}  # usual list prices
_STEEPNESS = (4.5, 6.5)  # of the groups' willingness to pay: elasticity over the share put off
COST = 0.06  # of a weeknight's list price, for linen and power; an empty night costs nothing
_LENGTHS = (0.34, 0.3, 0.17, 0.09, 0.05, 0.02, 0.03)  # shares of stays of 1 to 7 nights
_WEEKDAYS = (0.85, 0.8, 0.85, 1.0, 1.55, 1.25, 0.7)  # of arrivals, from Monday
_WEEKEND_PRICES = (1, 1, 1, 1, 1.1, 1.1, 1)  # hosts ask more, though less than they could
_BOOKING_WEEKDAYS = (1.15, 1.1, 1.05, 1.0, 0.85, 0.75, 1.1)  # trips are planned early in the week
_LATE = (0.3, 4)  # the share of guests who book late, and their mean days ahead
_PLANNED = (3, 7)  # the shape and scale of the others' days ahead, a gamma that peaks at 14
_SEASON = 0.2  # the amplitude of log demand over a year
_YEAR = 365
_BUSY_EVERY = 30  # days, on average, from one fair or match to the next
_BUSY = (1.8, 3.5)  # times the usual arrivals, for two days and in all groups
_CANCELLED = 0.11  # of stays that begin after the day of the order, so a tenth of all
# Occupancy at list prices, and the market that gives it, as measured on seeds 0 to 3. In a fuller
# town more guests come, and they will pay more.
_OCCUPANCIES = (0.6, 0.75, 0.9)
_GUESTS = (0.815, 1.36, 3.2)  # who ask to arrive at a listing on a date
_CONVERSIONS = (0.68, 0.8, 0.92)  # so list is about right at 60%, and +20% earns about 16% at 90%
# Standard deviations of logs.
_POPULARITY = 0.35  # a listing's reviews and place, beyond what its list price allows for
_PRICE_SPREAD = 0.2  # within a group
_DATE_SPREAD = 0.15  # of a group's dates, beyond the season and the weekday
_DAY_SWING = 0.2  # of a day's bookings, for all dates at once


def _stay_shares() -> Floats:
    """Of guests by days ahead and by nights less one. No stay reaches past the horizon."""
    ahead = np.arange(HORIZON)
    late = np.exp(-ahead / _LATE[1])
    planned = (ahead + 0.5) ** (_PLANNED[0] - 1) * np.exp(-ahead / _PLANNED[1])
    curve = _LATE[0] * late / late.sum() + (1 - _LATE[0]) * planned / planned.sum()
    fits = ahead[:, None] + np.arange(len(_LENGTHS)) < HORIZON
    shares: Floats = np.outer(curve, _LENGTHS) * fits
    return shares


@dataclass(frozen=True, kw_only=True, eq=False)
class NightsShop(StockShop):
    """Products run listing by listing, and within one from FIRST_NIGHT on. Each closes on its date.

    Only the nights of the run count. Later ones go on sale and are booked all the same, so no
    seller sees an end coming, and each night that counts has had all its days on offer.
    """

    down = 0.4
    up = 0.6
    below_cost = False
    cancels = True

    groups: Ints  # (listings,)
    guests: Floats  # (listings, dates), expected to try it first for a stay from that date
    stay_shares: Floats  # (days ahead, nights less one)

    def restocks(self, day: int) -> bool:
        return True

    def updates(self, day: int, stock: Ints) -> list[Message]:
        """A night is sent once, with the stock that it had when it went on offer."""
        new = self.opens <= 0 if day == 0 else self.opens == day
        return [self._product(n) for n in np.flatnonzero(new).tolist()]

    def earned_on(self, products: Ints, ordered: Ints) -> Ints:
        return self.closes[products]

    def _product(self, n: int) -> Message:
        return {
            "id": self.ids[n],
            "time": midnight(int(self.opens[n])),
            "group": list(_GROUPS)[self.groups[n // self.guests.shape[1]]],
            "series": self.ids[n].partition("@")[0],
            "list_price": float(self.list_prices[n]),
            "cost": float(self.costs[n]),
            "stock": 1,
            "sell_by": midnight(int(self.closes[n]) + 1),
        }


def nights(seed: int, occupancy: float, days: int = 120) -> NightsShop:
    """List prices fill about `occupancy` of the nights from day 0 to `days`."""
    if not _OCCUPANCIES[0] <= occupancy <= _OCCUPANCIES[-1]:
        raise PricerError(f"occupancy must be from {_OCCUPANCIES[0]} to {_OCCUPANCIES[-1]}")
    rng = np.random.default_rng([seed, 4])
    last_day = days + HORIZON  # by when all that was on offer in the run has had its date
    dates = np.arange(FIRST_NIGHT, last_day + HORIZON)
    groups = np.arange(LISTINGS) * len(_GROUPS) // LISTINGS
    usual = np.array(list(_GROUPS.values()))[groups] * rng.lognormal(0, _PRICE_SPREAD, LISTINGS)
    conversion = float(np.interp(occupancy, _OCCUPANCIES, _CONVERSIONS))
    by_group = rng.permutation(np.linspace(*_STEEPNESS, len(_GROUPS))) * (1 - conversion)
    willingness = Willingness(conversion=conversion, elasticities=by_group[groups])

    popularity = rng.lognormal(0, _POPULARITY, LISTINGS)
    guests = popularity[:, None] * _appeal_of_dates(rng, dates)[groups]
    level = np.exp(np.interp(occupancy, _OCCUPANCIES, np.log(_GUESTS)))
    guests *= level / np.exp(np.log(guests[:, (dates >= 0) & (dates < days)]).mean())
    stay_shares = _stay_shares()
    shoppers = {
        day: _shoppers(
            rng,
            day=day,
            guests=guests,
            stay_shares=stay_shares,
            groups=groups,
            willingness=willingness,
        )
        for day in range(FIRST_NIGHT - HORIZON + 1, last_day)
    }
    costs = (COST * usual).round(2).repeat(len(dates))
    closes = np.tile(dates, LISTINGS)
    names = [
        datetime.fromtimestamp(midnight(day), UTC).date().isoformat() for day in dates.tolist()
    ]
    return NightsShop(
        seed=seed,
        days=days,
        ids=[f"listing{listing}@{name}" for listing in range(LISTINGS) for name in names],
        list_prices=np.outer(usual, np.array(_WEEKEND_PRICES)[dates % WEEK]).round().ravel(),
        costs=costs,
        unsold_worth=costs,
        stock=np.ones_like(closes),
        opens=closes - HORIZON + 1,
        closes=closes,
        willingness=willingness,
        shoppers=shoppers,
        groups=groups,
        guests=guests,
        stay_shares=stay_shares,
    )


def _appeal_of_dates(rng: np.random.Generator, dates: Ints) -> Floats:
    """For arriving on each: (groups, dates)."""
    year = np.exp(_SEASON * np.sin(2 * np.pi * (dates / _YEAR + rng.random())))
    busy = np.ones(len(dates))
    for first in rng.choice(len(dates), len(dates) // _BUSY_EVERY, replace=False):
        busy[first : first + 2] = rng.uniform(*_BUSY)
    own = swings(rng, _DATE_SPREAD, (len(_GROUPS), len(dates)))
    appeal: Floats = year * busy * np.array(_WEEKDAYS)[dates % WEEK] * own
    return appeal


def _shoppers(
    rng: np.random.Generator,
    *,
    day: int,
    guests: Floats,
    stay_shares: Floats,
    groups: Ints,
    willingness: Willingness,
) -> Shoppers:
    today = day - FIRST_NIGHT
    columns = today + np.arange(HORIZON)
    swing = _BOOKING_WEEKDAYS[day % WEEK] * swings(rng, _DAY_SWING, 1)
    by_arrival = guests[:, columns.clip(0)] * (columns >= 0) * swing
    rates = (by_arrival[:, :, None] * stay_shares).ravel()
    count = rng.poisson(rates.sum())
    wishes = rng.choice(len(rates), count, p=rates / rates.sum())
    listing, ahead, further = np.unravel_index(wishes, (LISTINGS, *stay_shares.shape))
    others = [peers(rng, listing, groups, by_arrival.sum(axis=1)) for _ in range(_OPTIONS - 1)]
    listings = np.column_stack([listing, *others])
    tried = rng.random((count, 1)) < TRIES_ANOTHER ** np.arange(_OPTIONS)
    cancels = (rng.random(count) < _CANCELLED) & (ahead > 0)
    return Shoppers(
        options=np.where(tried, listings * guests.shape[1] + columns[ahead, None], NO_OPTION),
        lengths=further + 1,
        limits=willingness.limits(rng, listings),
        undone=np.where(cancels, day + rng.integers(ahead.clip(1)), NEVER),
    )
