from dataclasses import replace

import numpy as np
import pytest

from stream_pricer import LocalPricer
from stream_pricer.learning.means import Mean
from stream_pricer.model.sets import Sets
from stream_pricer.reporting.lift import lift
from stream_pricer.simulation.markets import cube
from tests.support.examples import Shoppers, arrival, choice, product, settings
from tests.support.store import Clock


def learning_run(seed):
    """The interval and the true lift, while Thompson is still learning."""
    market = replace(cube(1, 3, 0), list_prices=lambda x: np.full(len(x), 1.0))
    chosen = market.settings(policy="thompson", seed=seed, prices={"holdout": 0.2})
    pricer = LocalPricer(chosen, Clock())
    shoppers = Shoppers(market, seed)
    priced = []
    for _ in range(5):
        quotes, choices = shoppers.visit(pricer, 200)
        pricer.observe(choices)
        priced += [[*q["prices"].values()] for q in quotes if q["phase"] != "holdout"]
    prices = np.ravel([[1.0] * 3, *priced])
    sets = Sets([3] * (len(priced) + 1))
    revenues = market.expected(np.ones((sets.rows, 1)), prices, sets)
    return pricer.status()["holdout"]["revenue"] | {"truth": revenues[1:].mean() - revenues[0]}


def assert_calibrated(runs, widest):
    """The intervals cover the truth, centre on it, and are at most `widest` standard errors.

    Coverage alone would pass an interval that is far too wide.
    """
    low, lifts, high, truth = np.array(
        [[run[key] for run in runs] for key in ("low", "lift", "high", "truth")]
    )
    errors = lifts - truth
    assert np.mean((low <= truth) & (truth <= high)) >= 0.95
    assert abs(errors.mean()) < 3 * errors.std() / len(runs) ** 0.5
    assert 3 <= np.mean(high - lifts) / errors.std() <= widest


@pytest.mark.slow
def test_the_interval_covers_the_true_lift_while_thompson_learns():
    # The holdout's sales vary less than the others, and are taken to vary as much.
    assert_calibrated([learning_run(seed) for seed in range(60)], widest=8)


@pytest.mark.slow
def test_coverage_holds_when_outcomes_are_sampled_at_different_rates():
    rng = np.random.default_rng(0)
    runs = []
    for _ in range(600):
        priced, holdout = Mean(), Mean()
        for mean, count, value, share in [
            (priced, 300, 10, 1),
            (priced, 2700, 30, 0.1),
            (holdout, 400, 20, 1),
        ]:
            for bought in rng.random(rng.binomial(count, share)) < 0.3:
                mean.add(value * bought, 1 / share)
        runs.append(lift(priced, holdout) | {"truth": 0.3 * (28 - 20)})
    assert_calibrated(runs, widest=4.5)


def side(sales, arrivals, price):
    mean = Mean()
    for number in range(arrivals):
        mean.add(price * (number < sales), 1)
    return mean


def test_at_its_narrowest_the_interval_is_three_standard_errors_about_the_difference():
    found = lift(side(2000, 4000, 10), side(1000, 2000, 8))
    # The variances are 25 and 16. The holdout's is raised to the pooled one, which is 22.
    margin = 3.035 * (25 / 4000 + 22 / 2000) ** 0.5
    expected = {"priced": 5, "holdout": 4, "lift": 1, "low": 1 - margin, "high": 1 + margin}
    assert found == pytest.approx(expected, abs=0.001)


@pytest.mark.parametrize(("sales", "given"), [(29, False), (30, True)])
def test_there_is_no_interval_until_each_side_has_thirty_sales(sales, given):
    few = side(sales, 100, 10)
    many = side(50, 100, 10)
    assert [lift(few, many) is not None, lift(many, few) is not None] == [given, given]


def test_profit_takes_off_the_cost_of_what_was_sold():
    pricer = LocalPricer(settings(prices={"holdout": 0.5}), Clock())
    quotes = pricer.quote(arrival(n, product(cost=30, list_price=50)) for n in range(200))
    assert pricer.status()["holdout"]["profit"] is None
    pricer.observe(map(choice, quotes))
    holdout = pricer.status()["holdout"]
    assert (holdout["revenue"]["holdout"], holdout["profit"]["holdout"]) == (50, 20)
    paid = np.mean([quote["prices"]["loft"] for quote in quotes if quote["phase"] != "holdout"])
    for aim, cost in (("revenue", 0), ("profit", 30)):
        assert holdout[aim]["priced"] == pytest.approx(paid - cost)
        assert holdout[aim]["lift"] == pytest.approx(paid - 50)
