"""A simulated shop that sends its catalogue and its orders, and never says who looked."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stream_pricer.errors import PricerError
from stream_pricer.local import LocalPricer
from stream_pricer.model.choice import NO_PURCHASE
from stream_pricer.model.sets import Floats
from stream_pricer.pricing.decision import EXPLOIT
from stream_pricer.settings import Settings
from stream_pricer.simulation.days import DAY, Days
from stream_pricer.simulation.regret import MOST_AT_ONCE, Look, Shift, Trajectory, Watcher
from stream_pricer.simulation.shops import NestedShop, Shop, places_of

START = 20_000 * DAY  # any midnight would do, but 0 stands for "never" in the books


@dataclass
class SimulatedClock:
    now: float = START

    def __call__(self) -> float:
        return self.now


@dataclass(frozen=True, kw_only=True)
class Rush:
    """Some arrivals at one price list: their orders, and the profits (n,) expected of them."""

    orders: list[dict[str, Any]]
    profit: Floats
    at_list: Floats
    clairvoyant: Floats


def catalogue_of(shop: Shop, settings: Settings) -> list[dict[str, Any]]:
    whole = shop.whole()
    products: list[dict[str, Any]] = shop.messages(whole)[0]["products"]
    if isinstance(shop, NestedShop) and not settings.prices.group:
        return [product | {"group": product["id"].rpartition("-")[0]} for product in products]
    return products


class Checkout:
    """Draws customers, and rings up those who buy. `prefix` begins each order's id."""

    def __init__(self, shop: Shop, settings: Settings, seed: int, prefix: str = "") -> None:
        self.shop = shop
        self.arrivals = 0
        self._rules = settings.prices
        self._prefix = prefix
        self._rng = np.random.default_rng([seed, 1])
        self._days = Days(shop, seed)

    def serve(self, prices: dict[str, float], times: Floats) -> Rush:
        """One customer comes at each of `times`."""
        shop = self.shop
        first = self.arrivals
        self.arrivals += len(times)
        drawn, sets = shop.visitors(self._rng, len(times), first)
        places = places_of(drawn)
        listed = np.array([prices[key] for key in shop.ids])
        if len(times) and self._days.is_new(times[0]):
            self._days.begin(times[0], listed)
        drawn, unpriced = self._days.seen(drawn)
        seen = listed[places]
        chosen = shop.choices(drawn, seen, sets, self._rng.random((len(times), 2)))
        buyers = np.flatnonzero(chosen != NO_PURCHASE)
        bought = (shop.ids[place] for place in places[sets.starts[buyers] + chosen[buyers]])
        orders = [
            {
                "id": f"{self._prefix}{first + buyer}",
                "time": float(times[buyer]),
                "lines": [{"product_id": key, "price": prices[key]}],
            }
            for buyer, key in zip(buyers.tolist(), bought, strict=True)
        ]
        return Rush(
            orders=orders,
            profit=shop.expected(drawn, seen, sets),
            at_list=shop.at_list(unpriced, sets),
            clairvoyant=shop.clairvoyant(unpriced, sets, self._rules),
        )


def look_at(pricer: LocalPricer, arrivals: int, prices: Floats) -> Look:
    status = pricer.status()
    gain = status["gain"]
    return Look(
        arrivals=arrivals,
        gain=None if gain["share"] is None else (gain["share"], gain["low"], gain["high"]),
        verdict=gain["verdict"],
        wait=status["verdict_days"],
        paused=status["paused"],
        prices=prices,
    )


def simulate_orders(
    shop: Shop,
    settings: Settings,
    count: int,
    seed: int,
    shift: Shift | None = None,
    per_day: float = 10_000,
    watch: Watcher | None = None,
) -> Trajectory:
    """As `regret.simulate`, but through a LocalPricer that hears only of orders.

    With `start=START`, that function draws the same customers on the same days.
    """
    clock = SimulatedClock()
    pricer = LocalPricer(replace(settings, seed=seed), clock)
    if rejections := pricer.update(catalogue_of(shop, settings)):
        raise PricerError(f"the pricer rejects this shop's products: {rejections[0]['reason']}")
    checkout = Checkout(shop, settings, seed)
    gap = DAY / per_day
    rushes = []
    closing = 0
    while (done := checkout.arrivals) < count:
        if shift and done == shift.at:
            checkout.shop = shop.more_sensitive(shift.factor)
        clock.now = START + (done + 0.5) * gap
        prices = pricer.prices()["prices"]
        if watch and done >= closing:
            watch(look_at(pricer, done, np.array([prices[key] for key in shop.ids])))
        closing = math.ceil((settings.prices.calendar.at(clock.now).end - START) / gap - 0.5)
        end = shift.at if shift and done < shift.at < count else count
        end = min(end, done + MOST_AT_ONCE, max(done + 1, closing))
        times = START + (np.arange(done, end) + 0.5) * gap
        rushes.append(checkout.serve(prices, times))
        clock.now = float(times[-1])
        pricer.record(rushes[-1].orders)
    return Trajectory(
        revenue=np.concatenate([rush.profit for rush in rushes]),
        clairvoyant=np.concatenate([rush.clairvoyant for rush in rushes]),
        at_list=np.concatenate([rush.at_list for rush in rushes]),
        phases=np.full(count, EXPLOIT),
    )
