"""A catalogue's prices keep to `prices.max_move`, whichever models reach the pricers, and when."""

import random

import numpy as np
import pytest

from stream_pricer.core.engine import Engine
from stream_pricer.events.orders import read_order
from stream_pricer.events.products import read_updates
from stream_pricer.settings import settings_from
from stream_pricer.stored.deployment import Deployment
from stream_pricer.stored.journal import Entry
from tests.support.store import DAY, START

MAX_MOVE = 0.04  # so that a test takes several days to turn
DAYS = 36
PRICES = {"max_move": MAX_MOVE, "holdout": 0.3, "step": 0.01, "guard": False}
SETTINGS = settings_from({"name": "shop", "policy": "nudge", "seed": 3, "prices": PRICES})
PRODUCTS = [
    {"id": f"p{n}", "group": f"g{n % 4}", "list_price": 20 + n, "cost": 8 + n % 5}
    for n in range(12)
]


class Host:
    """Plays the pricers and the leader, day by day. `prices` (days, products) were served."""

    def __init__(self):
        deployment = Deployment()
        deployment.apply(deployment.founding(SETTINGS, {0: 0}, START))
        self._engine = Engine.blank(deployment, SETTINGS)
        self._rng = np.random.default_rng(0)
        self._agreed = None  # the newest model that came before the period began
        self.pinned = None
        self.served = None
        self.prices = []
        updates = read_updates(PRODUCTS, SETTINGS.features, START, stamp=START, offset=None)
        self._engine.fold([Entry(time=START, updates=updates)])

    def day(self, refit="in time"):
        """The day's `refit` is "in time" for the next, "late" for it, or "never"."""
        engine = self._engine
        now = START + len(self.prices) * DAY
        self.served = self.pinned or self._agreed
        engine.fold([engine.serving_due(now, self.served)])
        self.prices.append(prices := engine.learner.trade.repricer.prices())
        lines = self._rng.poisson(6 * (prices / [p["list_price"] for p in PRODUCTS]) ** -3)
        orders = [
            {"id": f"{now}-{product['id']}-{n}", "lines": [{"product_id": product["id"]}]}
            for product, count in zip(PRODUCTS, lines, strict=True)
            for n in range(count)
        ]
        noon = now + DAY / 2
        engine.fold([Entry(time=noon, orders=[read_order(order, noon) for order in orders])])
        self._agreed = engine.model
        if refit != "never":
            assert engine.refit(now + DAY - 60)
        if refit == "in time":
            self._agreed = engine.model

    @property
    def moves(self):
        """(days - 1,): the largest of each day."""
        prices = np.array(self.prices)
        return np.abs(prices[1:] / prices[:-1] - 1).max(axis=1)

    def assert_calm(self, since=0):
        assert 0.9 * MAX_MOVE < self.moves[since:].max() <= MAX_MOVE + 1e-9
        assert self.served.run.number > 0


@pytest.mark.parametrize(
    "refits",
    [
        pytest.param(["in time"], id="every model in time"),
        pytest.param(["late"], id="every model late"),
        pytest.param(["in time", "late"], id="some models late"),
        pytest.param(["in time", "in time", "never"], id="a learner that stops"),
        pytest.param(["in time", "late", "late", "never"], id="both"),
    ],
)
def test_late_and_missing_models_make_no_double_move(refits):
    host = Host()
    chance = random.Random(0)
    numbers = []
    for _ in range(DAYS):
        host.day(chance.choice(refits))
        numbers.append(host.served.run.number if host.served else 0)
    host.assert_calm()
    assert numbers == sorted(numbers)


def test_prices_stand_still_while_no_learner_runs_and_then_go_on_by_single_moves():
    host = Host()
    while not (host.served and host.served.run.number and host.served.run.moves == 2):
        host.day()
    for _ in range(20):
        host.day("never")
    assert not host.moves[-19:].any()
    for _ in range(10):
        host.day()
    assert host.moves[-10:].any()
    host.assert_calm()


@pytest.mark.parametrize("age", [0, 8], ids=["the model in use", "an old model"])
def test_only_the_pinning_of_a_model_moves_prices_further_and_its_unpinning_does_not(age):
    host = Host()
    served = []
    while len(served) < 10 or host.served.run.settled:
        host.day()
        served.append(host.served)
    host.pinned = served[-1 - age]
    for _ in range(20):
        host.day()
    assert not host.moves[-19:].any()
    host.pinned = None
    for _ in range(10):
        host.day()
    host.assert_calm(since=len(served) if age else 0)
