"""Pricing stock that must sell by a date. As each period opens, the next one's prices are set.

It is part of the journal's fold, so a successor sets the same ones, and pricers have a whole period
in which to hear of them. While no learner runs, they stand.
"""

import math
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from stream_pricer.catalogue.families import Families
from stream_pricer.catalogue.price_history import Page
from stream_pricer.catalogue.repricing import Repricer
from stream_pricer.catalogue.stock_history import RETURN_DAYS, DayCount, StockHistory
from stream_pricer.catalogue.tally import SalesTally
from stream_pricer.joining.tracked import Tracked
from stream_pricer.model.sets import TINY, Floats, Ints
from stream_pricer.model.stock import steering as columns
from stream_pricer.model.stock.forecast import Dated, Forecast, forecast
from stream_pricer.model.stock.worth import Curve, Stock, best_for_families
from stream_pricer.pricing.assortment import COST, LIST_PRICE, STEERED, TAX_RATE, UNTIL
from stream_pricer.settings import Settings
from stream_pricer.stored.envelope import pack, unpack

_ELASTICITIES = (0.5, 8.0)  # beyond these an estimate is noise, and the band binds anyway
# By how much of the list price the best plan must differ for the plan to follow it, so that prices
# do not jitter. A rise asks for more, since time alone brings a price down again.
_LEAST_CUT = 0.05
_LEAST_RISE = 0.08
_LEAST_TURN = 0.2  # to go back on a change of the last few days
_SETTLING_DAYS = 5
_FIRST_DAYS = 7  # of sales before any plan moves, so that a slow Monday is not taken for the pace
# Tests are read against what the plan leads one to expect, by an elasticity that never changes.
# The estimate would change as tests turn, and that would be taken for their effect.
_PLAN_ELASTICITY = 2.0
_FORECAST_ERROR = 0.25  # of log demand, that all the forecasts may share
_SOLD_OUT = 1e-6  # the weight of a variant off the offer, so that a family with none keeps a price
_EARLY = 0.8  # of the time left: stock that lasts less sells out early
_KEPT_DAYS = 125  # after its date, for which a product still teaches the pace of sales


class Valuation(NamedTuple):
    """Of the dated products as one period began. Arrays are (m,), in shares of the list price."""

    rows: Floats
    intensity: Floats  # its expected sales at its plan, over its family's or series' level
    worth: Floats  # of a unit, were list prices charged from then on
    doubt: Floats  # the deviation of that
    felt: Floats  # the change that would move demand as its plan does, were the curve not bent


class _Solved(NamedTuple):
    best: Floats  # the price, as a share of list, if no rule bound
    worth: Floats  # of a unit, in money
    salvage: Floats  # as a share of list


class StockPlanner:
    def __init__(
        self, settings: Settings, families: Families, repricer: Repricer, tally: SalesTally
    ) -> None:
        self.valuations: Tracked[str] = Tracked()  # by period, packed, until it is learned from
        self._prices = settings.prices
        self._families = families
        self._assortment = families.assortment
        self._repricer = repricer
        self._history = StockHistory(
            families.assortment, repricer.history, tally, settings.prices.calendar
        )

    def valuation(self, page: Page) -> Valuation | None:
        packed = self.valuations.items.get(repr(page.start))
        return Valuation(*unpack(packed).reshape(len(Valuation._fields), -1)) if packed else None

    def age(self, learned_until: float) -> None:
        while self.valuations.items and float(self.valuations.oldest()[0]) < learned_until:
            self.valuations.pop(self.valuations.oldest()[0])

    def stand(self, steered: Floats, since: float) -> None:
        """Put back the prices, plans and last moves (3, rows) that a file was written with."""
        if len(rows := np.flatnonzero(self._assortment.numbers[:, STEERED] > 0)):
            steering = self._assortment.steering[rows]
            steering[:, columns.SINCE] = since
            steering[:, columns.FORMER_PRICE : columns.PRICE] = steered[:2, rows].T
            steering[:, columns.PRICE : columns.STOCK] = steered[:, rows].T
            self._families.steer(rows, steering)

    def steered(self) -> Floats:
        """What `stand` takes."""
        dated = self._assortment.numbers[:, STEERED] > 0
        steering = self._assortment.steering if dated.any() else columns.AT_LIST
        return np.where(dated[:, None], steering, columns.AT_LIST).T[columns.PRICE : columns.STOCK]

    def plan(self, page: Page, gaps: Container[float]) -> None:
        """Once for each period, as it opens. `gaps` has the starts of those with orders missing.

        A page of no length sets the prices that hold at once, and values nothing.
        """
        facts = self._families.dated
        day = self._prices.day
        steered = self._assortment.numbers[:, STEERED] > 0
        rows = np.flatnonzero(steered & (facts.sell_by > page.start - _KEPT_DAYS * day))
        done = page.end > page.start and repr(page.start) in self.valuations.items
        if done or not (facts.sell_by[rows] > page.start).any():
            return
        days = DayCount(page.start, self._prices.days.at(page.start).start, day)
        dated = Dated(
            closes=days.of(facts.sell_by[rows]),
            left=self._families.units_left(rows),
            groups=facts.groups[rows],
            families=facts.families[rows],
            series=facts.series[rows],
        )
        elasticity = self._repricer.elasticities(rows).clip(*_ELASTICITIES)
        past = self._history.past(rows, dated, elasticity=elasticity, days=days, gaps=gaps)
        now = days.of(page.start)
        found = forecast(dated, past, now=now, next_period=days.of(page.end))
        # A sale that comes back in time to be made again takes no stock.
        in_time = (1 - RETURN_DAYS / np.maximum(dated.closes - now, 1)).clip(0) * (dated.series < 0)
        found = found._replace(
            later=found.later * (1 - self._history.returned_share(days) * in_time)
        )
        ahead = dated.closes > now
        self._steer(
            page,
            rows[ahead],
            left=dated.left[ahead],
            elasticity=elasticity[ahead],
            found=Forecast(*(column[ahead] for column in found)),
        )

    def _steer(
        self, page: Page, rows: Ints, *, left: Floats, elasticity: Floats, found: Forecast
    ) -> None:
        """Stock that has sold out is priced as one unit, in case one comes back."""
        steering = self._assortment.steering[rows]
        price, plan = columns.standing(steering, page.start)
        if (serving := self._repricer.serving) and serving.paused:
            price, plan = np.ones((2, len(rows)))  # so that a resume starts from what was served
        # The plan goes on under a person's price, but it is that price which sells today.
        spells = self._repricer.history.spells(page).cover(len(self._assortment))
        lists = np.maximum(self._assortment.numbers[rows, LIST_PRICE], TINY)
        served = np.where(np.isnan(spells.last_plan[rows]), spells.last_price[rows] / lists, price)
        curve = Curve((elasticity + found.steeper).clip(*_ELASTICITIES), found.bend)
        today = (page.end - page.start) / self._prices.day * found.rate * curve.drawn(served)
        stock = Stock(np.maximum(left - today, 1), found.spread)
        solved = self._solved(page, rows, stock=stock, curve=curve, found=found, plan=plan)
        moved = steering[:, columns.MOVED]
        lately = np.sign(moved) * (np.abs(moved) > page.start - _SETTLING_DAYS * self._prices.day)
        following = _followed(
            plan,
            solved.best,
            bounds=self._bounds(rows, solved.salvage),
            lately=lately,
            max_move=self._prices.max_move,
        )
        steered = self._repricer.steered(rows, following, floor=solved.salvage)
        demand = found.later * curve.drawn(steered[1])  # which in a dry run is the list price
        lasts = left / np.maximum(demand + today, TINY)
        last_sale = page.start + lasts * (self._families.dated.sell_by[rows] - page.start)
        for column, values in {
            columns.SINCE: page.end,
            columns.FORMER_PRICE: price,
            columns.FORMER_PLAN: plan,
            columns.PRICE: steered[0],
            columns.PLAN: steered[1],
            columns.MOVED: np.where(following == plan, moved, np.sign(following - plan) * page.end),
            columns.STOCK: left,
            columns.SALES: np.minimum(today + stock.sales(demand), left.clip(0)).round(2),
            columns.WORTH: solved.worth.round(2),
            columns.SELLS_OUT: np.where((left > 0) & (lasts < _EARLY), last_sale.round(), math.nan),
        }.items():
            steering[:, column] = values
        self._families.steer(rows, steering)
        if page.end == page.start:
            return
        less, usual, more = (
            stock.sells_out(found.later * math.exp(error * _FORECAST_ERROR)) for error in (-1, 0, 1)
        )
        at_stake = (1 - solved.salvage).clip(0)
        valuation = Valuation(
            rows=rows.astype(np.float64),
            intensity=found.relative * np.exp(-_PLAN_ELASTICITY * (plan - 1)),
            worth=solved.salvage + at_stake * usual,
            doubt=at_stake * (more - less) / 2,
            felt=-np.log(curve.drawn(plan)) / elasticity,
        )
        self.valuations.put(repr(page.start), pack(np.array(valuation)))

    def _solved(
        self, page: Page, rows: Ints, *, stock: Stock, curve: Curve, found: Forecast, plan: Floats
    ) -> _Solved:
        facts = self._families.dated
        numbers = self._assortment.numbers
        lists = np.maximum(numbers[rows, LIST_PRICE], TINY)
        salvage = facts.salvage[rows] * (1 + numbers[rows, TAX_RATE]) / lists
        # Its prices to come lie between its plan and a little under its list price.
        factor, slope = curve.tangent((1 + plan) / 2)
        worth = stock.worth(factor * found.later, elasticity=slope, salvage=salvage)
        worth = np.minimum(worth, np.maximum(1 + self._prices.reach.up, salvage))
        best = curve.best(worth)
        families = facts.families[rows]
        if (shared := np.bincount(families)[families] > 1).any():
            together = best_for_families(
                stock,
                found.later,
                curve=curve,
                salvage=salvage,
                plan=plan,
                weights=lists * np.where(numbers[rows, UNTIL] > page.start, 1, _SOLD_OUT),
                families=families,
            )
            best = np.where(shared, together, best)
            salvage = _family_most(salvage, families)  # as a floor, it must not part their prices
        days_left = (_family_most(facts.sell_by[rows], families) - page.start) / self._prices.day
        too_soon = found.seen < np.minimum(_FIRST_DAYS, days_left / 4)
        return _Solved(best=np.where(too_soon, plan, best), worth=worth * lists, salvage=salvage)

    def _bounds(self, rows: Ints, salvage: Floats) -> tuple[Floats, Floats]:
        """The least and the most that a plan may be."""
        numbers = self._assortment.numbers
        lists = np.maximum(numbers[rows, LIST_PRICE], TINY)
        down, up = self._prices.reach
        least = (
            salvage if self._prices.below_cost else np.fmax(numbers[rows, COST] / lists, salvage)
        )
        bounds = np.minimum(self._repricer.bounds(rows), (2 + up) * lists)  # lists may be TINY
        low, high = (bounds / lists).clip(1 - down, 1 + up)
        return np.minimum(least, 1).clip(low, high), high


def _family_most(values: Floats, families: Ints) -> Floats:
    most = np.zeros(int(families.max()) + 1)
    np.maximum.at(most, families, values)
    return most[families]


def _followed(
    plan: Floats, best: Floats, *, bounds: tuple[Floats, Floats], lately: Floats, max_move: float
) -> Floats:
    """`lately` is 1 for a plan that has just risen, -1 for one that has just fallen, or else 0."""
    allowed = best.clip(*bounds)
    # A bound may be nearer to the list price than the least change, and must still be reached.
    wanted = np.where((plan == 1) & (np.abs(best - 1) > np.abs(allowed - 1)), best, allowed)
    cut = wanted < plan - np.where(lately > 0, _LEAST_TURN, _LEAST_CUT)
    rise = wanted > plan + np.where(lately < 0, _LEAST_TURN, _LEAST_RISE)
    step = allowed.clip(plan * (1 - max_move), plan * (1 + max_move)).round(4)
    return np.where(cut | rise, step, plan)
