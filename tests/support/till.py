"""A LocalPricer with a small catalogue and a clock of its own, with or without customers."""

from collections import deque
from dataclasses import replace

import numpy as np

from stream_pricer import LocalPricer
from stream_pricer.settings import settings_from
from tests.support.store import DAY, Clock

CATALOGUE = [
    {"id": "amp", "group": "Audio", "list_price": 100, "cost": 60},
    {"id": "cable", "group": "Audio", "list_price": 10, "cost": 4},
    {"id": "hose", "group": "Garden", "list_price": 30, "cost": 12},
]
LIST_PRICE = 10.0
COST = 6.0
WELL_PRICED = 2.5  # the elasticity at which those list prices are the best
ELASTICITY = 5.0
VISITS_A_LINE = 3


def order(id, *lines, **fields):
    """A line is a product's id, and then any of its quantity, price and units returned."""
    names = ("product_id", "quantity", "price", "returned")
    rows = [
        dict(zip(names, [line] if isinstance(line, str) else line, strict=False)) for line in lines
    ]
    return {"id": id, "lines": rows, **fields}


class Till:
    def __init__(self, products=CATALOGUE, prices=None, **sections):
        rules = {"step": 0.01, "holdout": 0} | (prices or {})
        document = {"name": "shop", "policy": "nudge", "seed": 7, "prices": rules} | sections
        self.settings = settings_from(document)
        self.clock = Clock()
        self.pricer = LocalPricer(self.settings, self.clock)
        assert self.pricer.update(products) == []

    def wait(self, days=0.0, hours=0.0):
        self.clock.now += days * DAY + hours * 3600
        return self.clock.now

    def record(self, *orders):
        assert self.pricer.record(orders) == []

    def update(self, id, **fields):
        assert self.pricer.update([{"id": id, **fields}]) == []

    def restart(self, folder):
        self.pricer.save(folder / "saved")
        self.pricer = LocalPricer.load(folder / "saved", self.settings, self.clock)

    @property
    def prices(self):
        return self.pricer.prices()["prices"]

    @property
    def totals(self):
        """Units, revenue and profit."""
        return tuple(self.pricer.status()["totals"].values())

    @property
    def alerts(self):
        return {alert["name"]: alert["text"] for alert in self.pricer.status()["alerts"]}

    def row(self, id, *days):
        return next(row for row in self.pricer.report("product", *days) if row["id"] == id)


def shunning(kept):
    """A `swing` by which only that share of customers will pay another price than list."""
    return lambda prices: np.where(prices == LIST_PRICE, 1.0, kept)


class Stall:
    """Buyers of a few groups of products, who answer to price by `elasticity` and never switch.

    `way` is how the pricer hears of them: "orders", or "visits" that each see one whole group.
    """

    def __init__(
        self,
        seed=0,
        elasticity=ELASTICITY,
        lines=150,
        *,
        way="orders",
        groups=4,
        each=6,
        cost=COST,
        learning=None,
        **prices,
    ):
        document = {"name": "shop", "policy": "nudge", "seed": seed, "learning": learning or {}}
        self.group = np.arange(groups).repeat(each)
        self.ids = [f"p{number}" for number in range(groups * each)]
        self.products = [
            {"id": id, "group": f"g{group}", "list_price": LIST_PRICE, "cost": cost}
            for id, group in zip(self.ids, self.group.tolist(), strict=True)
        ]
        if way == "visits":
            document["features"] = {"category": [f"g{group}" for group in range(groups)]}
            prices["group"] = "category"
            for product in self.products:
                product["features"] = {"category": product.pop("group")}
        self.way = way
        self.clock = Clock()
        self.pricer = LocalPricer(settings_from(document | {"prices": prices}), self.clock)
        self.rng = np.random.default_rng(seed)
        self.elasticity = elasticity
        self.cost = cost or 0.0
        self.usual = np.tile(np.geomspace(0.3, 2.2, each), groups) * lines / len(self.ids)
        self.count = 0
        self.served = []  # the prices of each day, or of each period if those are shorter
        self._profits = np.zeros(2)  # expected: at our prices, and at list prices
        if way == "orders":
            assert self.pricer.update(self.products) == []

    def prices(self):
        asked = self.ids if self.way == "orders" else self.products
        return np.array(list(self.pricer.prices(asked)["prices"].values()))

    def rates(self, prices):
        return self.usual * np.exp(-self.elasticity * (prices / LIST_PRICE - 1))

    def orders(self, prices, time, swing=1.0):
        sold = np.arange(len(self.ids)).repeat(self.rng.poisson(self.rates(prices) * swing))
        self.count += len(sold)
        return [
            {
                "id": str(self.count - number),
                "time": time,
                "lines": [{"product_id": self.ids[place], "price": float(prices[place])}],
            }
            for number, place in enumerate(sold.tolist())
        ]

    def _visit(self, prices, swing, days):
        groups = self.group[-1] + 1
        rates = (self.rates(prices) * swing * days).reshape(groups, -1)
        visits = round(VISITS_A_LINE * days * self.usual.sum() / groups)
        each = rates.shape[1]
        arrivals = []
        choices = []
        for group, chances in enumerate(rates.cumsum(axis=1) / visits):
            shown = self.products[group * each : (group + 1) * each]
            for place in chances.searchsorted(self.rng.random(visits)).tolist():
                self.count += 1
                bought = shown[place]["id"] if place < each else None
                arrivals.append({"id": str(self.count), "products": shown})
                choices.append({"arrival_id": str(self.count), "product_id": bought})
        self.pricer.quote(arrivals)
        assert self.pricer.observe(choices) == []

    def trade(self, days, late=0, swing=lambda prices: 1.0, before=lambda: None):
        """`swing(prices)` multiplies the sales. Orders are reported `late` by so many days."""
        waiting = deque([[]] * late)
        step = min(self.pricer.settings.prices.hold / DAY, 1)
        for _ in range(round(days / step)):
            self.served.append(prices := self.prices())
            before()
            factors = swing(prices)
            self._profits[0] += step * (self.rates(prices) * factors) @ (prices - self.cost)
            self._profits[1] += step * self.usual.sum() * (LIST_PRICE - self.cost)
            self.clock.now += step * DAY / 2
            if self.way == "orders":
                waiting.append(self.orders(prices, self.clock.now, step * factors))
                assert self.pricer.record(waiting.popleft()) == []
            else:
                self._visit(prices, factors, step)
            self.clock.now += step * DAY / 2
        self.prices()
        return self

    def closed(self, days):
        """Prices are served, and nobody comes."""
        for _ in range(days):
            self.clock.now += DAY
            self.prices()
        return self

    def sell(self, id, quantity=1, cost=None):
        """One more sale, now, and with visits at another `cost`."""
        self.count += 1
        key = str(self.count)
        if self.way == "orders":
            assert self.pricer.record([order(key, (id, quantity))]) == []
            return
        product = self.products[self.ids.index(id)] | ({"cost": cost} if cost else {})
        self.pricer.quote([{"id": key, "products": [product]}])
        choice = {"arrival_id": key, "product_id": id, "quantity": quantity}
        assert self.pricer.observe([choice]) == []

    def restart(self, folder, **prices):
        """From a saved file, with those changes to the settings."""
        settings = self.pricer.settings
        self.pricer.save(folder / "saved")
        settings = replace(settings, prices=replace(settings.prices, **prices))
        self.pricer = LocalPricer.load(folder / "saved", settings, self.clock)
        return self

    def estimate(self, kind="elasticity"):
        return estimate(self.pricer, kind)

    @property
    def gain(self):
        """The true one. All that a `swing` does is put down to the prices."""
        return self._profits[0] / self._profits[1] - 1

    @property
    def told(self):
        return self.pricer.status()["gain"]

    @property
    def paused(self):
        return self.pricer.status()["paused"]

    @property
    def largest_move(self):
        served = np.array(self.served)
        return np.abs(served[1:] / served[:-1] - 1).max()


def estimate(pricer, kind="elasticity"):
    """The groups' mean, and the mean width of its interval."""
    found = [group[kind] for group in pricer.parameters["groups"].values()]
    return np.mean([e["mean"] for e in found]), np.mean([e["high"] - e["low"] for e in found])
