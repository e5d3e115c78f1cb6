"""The gain and the guard under the policies that hold out single arrivals."""

import numpy as np
import pytest

from stream_pricer import LocalPricer
from stream_pricer.reporting.earnings import earnings
from tests.support.examples import arrival, choice, product, settings
from tests.support.store import DAY, START, Clock

pytestmark = pytest.mark.parametrize("policy", ["m3p", "thompson"])


class Counter:
    """One product at one price, so that only the chance of a sale tells the sides apart."""

    def __init__(self, policy, holdout=0.5, guard=True):
        self.clock = Clock()
        self.rng = np.random.default_rng(0)
        self.count = 0
        self.pricer = LocalPricer(self.settings(policy, holdout, guard), self.clock)

    @staticmethod
    def settings(policy, holdout, guard):
        return settings(policy=policy, prices={"holdout": holdout, "guard": guard})

    def quote(self, count, cost=60):
        loft = product(list_price=100, min_price=100, max_price=100, cost=cost)
        self.count += count
        return self.pricer.quote(arrival(self.count - n, loft) for n in range(count))

    def trade(self, count, priced=0.4, held=0.4):
        quotes = self.quote(count)
        chances = [held if quote["phase"] == "holdout" else priced for quote in quotes]
        buys = self.rng.random(count) < chances
        self.pricer.observe(map(choice, quotes, ["loft" if own else None for own in buys]))
        self.clock.now += DAY
        return self.pricer.status()

    def odd_sale(self, held, quantity=1, cost=60):
        while ((quote := self.quote(1, cost)[0])["phase"] == "holdout") != held:
            self.pricer.observe([choice(quote, None)])
        self.pricer.observe([choice(quote, quantity=quantity)])

    def go_live(self, folder):
        self.pricer.save(folder / "saved")
        live = self.settings(self.pricer.settings.policy, 0.5, True)
        self.pricer = LocalPricer.load(folder / "saved", live, self.clock)


def test_neither_a_dry_runs_demand_nor_its_bulk_order_counts_in_the_lift(policy, tmp_path):
    counter = Counter(policy, holdout=1)
    counter.trade(2_000)
    counter.odd_sale(held=True, quantity=500)
    counter.go_live(tmp_path)
    status = counter.trade(1_500, priced=0.28, held=0.28)
    holdout = status["holdout"]
    assert holdout["priced_outcomes"] + holdout["holdout_outcomes"] == 1_500
    assert holdout["profit"]["holdout"] == pytest.approx(0.28 * 40, rel=0.15)
    assert status["gain"]["low"] < 0 < status["gain"]["high"] and not status["paused"]


@pytest.mark.parametrize("earlier", [0, 200], ids=["as the first sale", "later"])
@pytest.mark.parametrize("held", [False, True])
@pytest.mark.parametrize("odd", [{"quantity": 500}, {"cost": 6_000}], ids=["bulk", "cents"])
def test_one_odd_sale_does_not_blind_the_guard(policy, odd, held, earlier):
    counter = Counter(policy)
    counter.trade(earlier, priced=0.2)
    counter.odd_sale(held, **odd)
    status = counter.trade(1_200, priced=0.2)
    gain = status["gain"]
    assert (status["paused"], gain["verdict"]) == (True, "loss")
    assert gain["low"] < -0.25 < gain["high"] < gain["low"] + 0.35


def test_a_range_of_days_gets_figures_and_no_verdict(policy):
    counter = Counter(policy)
    counter.trade(500)
    assert counter.trade(1_500, priced=0.8)["gain"]["verdict"] == "gain"
    last = earnings(counter.pricer.engine.learner, first=START // DAY + 1)
    assert last["holdout"]["priced_outcomes"] + last["holdout"]["holdout_outcomes"] == 1_500
    assert 0 < last["gain"]["low"] < 0.5 < last["gain"]["high"]
    assert (last["gain"]["verdict"], last["holdout"]["verdict"], last["verdict_days"]) == (
        None,
    ) * 3


def test_a_resume_with_no_pause_leaves_the_guard_its_evidence(policy):
    counter = Counter(policy)
    for _ in range(15):
        counter.pricer.resume()
        if counter.trade(100, priced=0.2)["paused"]:
            return
    pytest.fail("the guard never paused")
