"""A LocalPricer with a few products that run out, and buyers whose demand is known."""

import json

import numpy as np

from tests.support.store import DAY, START
from tests.support.till import Till, order

LIST = 100.0
WIDE = {"band": {"down": 0.5, "up": 0.3}, "below_cost": True}


def dated(id, stock, days=28, **fields):
    usual = {"list_price": LIST, "cost": 40, "stock": stock, "sell_by": START + days * DAY}
    return {"id": id} | usual | fields


class Rack(Till):
    """`rates` are units a day at list price, by id, or one figure for all."""

    def __init__(self, products, rates=3.0, *, elasticity=2.0, **prices):
        super().__init__(products, WIDE | prices)
        self.rates = rates
        self.elasticity = elasticity
        self.rng = np.random.default_rng(0)
        self.count = 0
        self.served = []  # the prices of each day, or of each period if those are shorter

    def trade(self, days):
        step = min(self.settings.prices.hold / DAY, 1)
        for _ in range(round(days / step)):
            self.served.append(prices := self.prices)
            self.wait(step / 2)
            left = {row["id"]: row["stock"] for row in self.pricer.report()}
            orders = []
            for id, price in prices.items():
                rate = self.rates.get(id, 0) if isinstance(self.rates, dict) else self.rates
                units = self.rng.poisson(step * rate * np.exp(self.elasticity * (1 - price / LIST)))
                for _ in range(int(units if left[id] is None else min(units, np.ceil(left[id])))):
                    self.count += 1
                    orders.append(order(str(self.count), (id, 1, price)))
            self.record(*orders)
            self.wait(step / 2)
        return self

    def path(self, id):
        return np.array([prices[id] for prices in self.served if id in prices])

    def largest_move(self, id):
        path = self.path(id)
        return np.abs(path[1:] / path[:-1] - 1).max()

    def explained(self, id):
        return self.pricer.explain({"id": "1", "products": [id]})["products"][0]

    def check(self):
        """All that it tells is valid JSON, which has no NaN."""
        ids = list(self.prices)
        explained = self.pricer.explain({"id": "1", "products": ids}) if ids else None
        told = self.served, self.pricer.status(), self.pricer.report(), explained
        json.dumps(told, allow_nan=False)
        return self
