"""A shop's own order lines, each kept, dropped or repeated by an assumed answer to our price."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stream_pricer.errors import PricerError
from stream_pricer.events.orders import MOST_LINES
from stream_pricer.history.order_lines import OrderLines
from stream_pricer.local import LocalPricer
from stream_pricer.model.sequential import LONGEST_WAIT
from stream_pricer.model.sets import Floats, Ints
from stream_pricer.settings import Settings
from stream_pricer.simulation.checkout import SimulatedClock, look_at
from stream_pricer.simulation.days import DAY
from stream_pricer.simulation.regret import Watcher

_LOOK_SECONDS = 7 * DAY  # between looks for a verdict, each of which reads all the books
_MOST_LOG_RATE = 3.0  # no cut makes a line into more than twenty, whatever is assumed


@dataclass(frozen=True, kw_only=True)
class Replayed:
    """Gains are shares of the profit at list prices, and are free of the thinning's luck."""

    days: int
    gain: float
    last_fifth_gain: float
    attainable_gain: float
    verdict: str | None
    verdict_days: float | None  # when it came, or else might; None if not in the year that follows
    paused: bool
    profit: Floats  # (periods,): expected at the pricer's prices
    at_list: Floats  # (periods,): expected at list prices


def replay(
    lines: OrderLines,
    elasticities: Floats,
    settings: Settings,
    *,
    days: int,
    seed: int,
    watch: Watcher | None = None,
) -> Replayed:
    """A line at list price becomes exp(-E × change) lines on average. Every cost must be known.

    It begins with the file's first day, and knows nothing of earlier orders. `watch` looks as each
    period begins. Its arrivals are the file's lines so far, and its prices are in the order of
    `lines.ids`, with NaN for a product that is first sold after these days.
    """
    rng = np.random.default_rng([seed, 1])
    calendar = settings.prices.calendar
    start = calendar.at(float(lines.time[0])).start
    end = min(start + days * DAY, calendar.at(float(lines.time[-1])).end)
    clock = SimulatedClock(start)
    pricer = LocalPricer(replace(settings, seed=seed), clock)
    first_sold = np.full(len(lines.ids), np.inf)
    np.minimum.at(first_sold, lines.product, lines.time)
    if rejections := pricer.update(_catalogue(lines, np.flatnonzero(first_sold < end))):
        raise PricerError(f"product {rejections[0]['id']!r}: {rejections[0]['reason']}")
    demand = _Demand(lines, elasticities, settings.prices.tax_rate)
    profits = []
    verdict = wait = None
    looked = start
    while clock.now < end:
        until = min(calendar.at(clock.now).end, end)
        done, last_row = lines.time.searchsorted([clock.now, until]).tolist()
        rows = np.arange(done, last_row)
        offered = pricer.prices()["prices"]
        prices = np.array([offered.get(key, np.nan) for key in lines.ids])
        if watch:
            watch(look_at(pricer, done, prices))
        profits.append((demand.profit(rows, prices), demand.profit(rows, lines.list_prices)))
        copies = (demand.rates(prices)[lines.product[rows]] + rng.random(len(rows))).astype(int)
        clock.now = until - 0.001
        pricer.record(_orders(lines, rows, copies, prices))
        clock.now = until
        if not verdict and (until >= looked + _LOOK_SECONDS or until == end):
            looked = until
            status = pricer.status()
            verdict = status["gain"]["verdict"]
            wait = status["verdict_days"]
    every = np.arange(lines.time.searchsorted(end))
    best = demand.profit(every, demand.best(*settings.prices.reach))
    own, listed = np.array(profits).T
    if listed.sum() <= 0:
        raise PricerError("these lines make no profit at list prices; check the costs")
    last = listed.cumsum() >= 0.8 * listed.sum()
    waited = (looked - start) / DAY
    in_sight = waited + wait * settings.prices.day / DAY if wait and wait < LONGEST_WAIT else None
    return Replayed(
        days=round((end - start) / DAY),
        gain=float(own.sum() / listed.sum() - 1),
        last_fifth_gain=float(own[last].sum() / listed[last].sum() - 1),
        attainable_gain=float(best / listed.sum() - 1),
        verdict=verdict,
        verdict_days=waited if verdict else in_sight,
        paused=bool(pricer.status()["paused"]),
        profit=own,
        at_list=listed,
    )


class _Demand:
    def __init__(self, lines: OrderLines, elasticities: Floats, tax_rate: float) -> None:
        self._lines = lines
        self._elasticities = elasticities
        self._taxed = 1 + tax_rate

    def rates(self, prices: Floats) -> Floats:
        """(products,): lines at these prices, for each at list price."""
        change = prices / self._lines.list_prices - 1
        return np.exp(np.minimum(-self._elasticities * change, _MOST_LOG_RATE))

    def profit(self, rows: Ints, prices: Floats) -> float:
        lines = self._lines
        each = self.rates(prices) * (prices / self._taxed - lines.costs)
        return float(lines.quantity[rows] @ each[lines.product[rows]])

    def best(self, down: float, up: float) -> Floats:
        lists = self._lines.list_prices
        free = self._lines.costs * self._taxed + lists / self._elasticities
        return np.clip(free, lists * (1 - down), lists * (1 + up))


def _catalogue(lines: OrderLines, places: Ints) -> list[dict[str, Any]]:
    return [
        {
            "id": lines.ids[place],
            "group": lines.groups[place],
            "list_price": float(lines.list_prices[place]),
            "cost": float(lines.costs[place]),
        }
        for place in places.tolist()
    ]


def _orders(lines: OrderLines, rows: Ints, copies: Ints, prices: Floats) -> list[dict[str, Any]]:
    """A repeated line is another customer's, so it goes into an order of its own."""
    orders: dict[tuple[float, int, int], list[dict[str, Any]]] = defaultdict(list)
    product = lines.product[rows]
    columns = lines.time[rows], lines.order[rows], product, lines.quantity[rows], prices[product]
    for count, time, order, place, quantity, price in zip(
        copies.tolist(), *(column.tolist() for column in columns), strict=True
    ):
        line = {"product_id": lines.ids[place], "quantity": quantity, "price": price}
        for copy in range(count):
            orders[time, order, copy].append(line)
    return [
        {"id": f"{time}-{order}-{copy}-{at}", "time": time, "lines": own[at : at + MOST_LINES]}
        for (time, order, copy), own in orders.items()
        for at in range(0, len(own), MOST_LINES)
    ]
