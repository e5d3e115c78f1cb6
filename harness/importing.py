"""A simulated shop linked to the pricer by files alone: it exports, runs `reprice`, and imports."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stream_pricer import LocalPricer
from stream_pricer.model.sets import Floats
from stream_pricer.reprice.job import reprice
from stream_pricer.reprice.outcome import Repriced
from stream_pricer.settings import Settings
from stream_pricer.simulation.checkout import START, Checkout, SimulatedClock, catalogue_of
from stream_pricer.simulation.days import DAY
from stream_pricer.simulation.shops import Shop

_RUN_HOUR = 9


class Habit(NamedTuple):
    every: int  # days between runs
    delay: float = 0.25  # hours until the file is imported
    chance: float = 1.0  # that it ever is


class BackOffice:
    """It keeps the shop's prices, which are what the next export holds."""

    def __init__(self, folder: Path, settings: Settings, products: list[dict[str, Any]]) -> None:
        self.folder = folder
        self.clock = SimulatedClock()
        self.pricer = LocalPricer(settings, self.clock)
        self.products = {product["id"]: dict(product) for product in products}
        self.prices = {key: own.pop("list_price") for key, own in self.products.items()}
        self.orders: list[dict[str, Any]] = []  # that have yet to be exported

    def run(self, *, restoring: bool = False) -> Repriced:
        columns = [name for name in next(iter(self.products.values())) if name != "features"]
        rows = ([*map(own.get, columns), self.prices[key]] for key, own in self.products.items())
        products = self._written("products.csv", [*columns, "price"], rows)
        lines = [
            (order["id"], _iso(order["time"]), line["product_id"], 1, line["price"])
            for order in self.orders
            for line in order["lines"]
        ]
        heads = ["order_id", "time", "product_id", "quantity", "price"]
        orders = [self._written("orders.csv", heads, lines)] if lines else []
        self.orders = []
        return reprice(self.pricer, products, orders, restoring=restoring)

    def take(self, done: Repriced) -> None:
        rows = csv.DictReader(io.StringIO(done.file.decode("utf-8-sig")))
        self.prices.update({row["id"]: float(row["price"]) for row in rows})

    def _written(self, name: str, heads: list[str], rows: Iterable[Sequence[object]]) -> Path:
        with open(path := self.folder / name, "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([heads, *rows])
        return path


def _iso(time: float) -> str:
    return datetime.fromtimestamp(int(time), UTC).isoformat()


@dataclass(frozen=True, kw_only=True)
class Months:
    """Gains are true ones, as shares of the profit at list prices."""

    gain: float
    attainable: float
    so_far: list[float]  # at each run
    statuses: list[dict[str, Any]]
    prices: Floats  # (hours that began a stretch, products)


def trade_by_files(
    shop: Shop, folder: Path, habit: Habit, *, seed: int, days: int, per_day: int = 10_000
) -> Months:
    """Customers come by day and not by night, so an import splits a day's sales unevenly."""
    settings = replace(shop.settings(policy="nudge", prices={"holdout": 0.1}), seed=seed)
    settings = replace(settings, prices=replace(settings.prices, group=None))
    products = [
        {name: own[name] for name in ("id", "group", "list_price", "cost")}
        for own in catalogue_of(shop, settings)
    ]
    office = BackOffice(folder, replace(settings, features=type(settings.features)()), products)
    checkout = Checkout(shop, settings, seed)
    rng = np.random.default_rng([seed, 3])
    hours = np.sort(np.random.default_rng(0).triangular(5, 15, 24, per_day))
    times = (START + DAY * np.arange(days)[:, None] + 3600 * hours).ravel()
    runs = START + 3600 * _RUN_HOUR + DAY * np.arange(0, days, habit.every)
    events = [(float(START + DAY * day), -1, -1) for day in range(1, days + 1)]
    events += [(time, 0, run) for run, time in enumerate(runs.tolist())]
    taken = np.flatnonzero(rng.random(len(runs)) < habit.chance).tolist()
    events += [(float(runs[run]) + 3600 * habit.delay, 1, run) for run in taken]
    sums = np.zeros(3)
    files, so_far, statuses, prices = [], [], [], []
    for time, kind, run in sorted(events):
        if len(some := times[checkout.arrivals : times.searchsorted(time)]):
            rush = checkout.serve(office.prices, some)
            office.orders += rush.orders
            sums += rush.profit.sum(), rush.at_list.sum(), rush.clairvoyant.sum()
        office.clock.now = time
        if kind == 0:
            files.append(office.run())
            so_far.append(float(sums[0] / sums[1] - 1))
            statuses.append(office.pricer.status())
        elif kind == 1:
            office.take(files[run])
            prices.append(list(office.prices.values()))
    return Months(
        gain=float(sums[0] / sums[1] - 1),
        attainable=float(sums[2] / sums[1] - 1),
        so_far=so_far,
        statuses=statuses,
        prices=np.array(prices),
    )
