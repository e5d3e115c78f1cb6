import itertools

import numpy as np
import pytest
from scipy import optimize, special

from stream_pricer.model.prices import best_prices
from stream_pricer.model.rules import Ladder, Rules
from stream_pricer.model.sets import Sets


def profit(prices, alpha, beta, costs):
    utility = np.concatenate([alpha - beta * prices, np.zeros((*prices.shape[:-1], 1))], axis=-1)
    return (special.softmax(utility, axis=-1)[..., :-1] * (prices - costs)).sum(axis=-1)


def solve(alpha, beta, low, high, costs=0.0, ladder=None):
    alpha, beta, low, high, costs = map(
        np.array, np.broadcast_arrays(alpha, beta, low, high, 0.0 + costs)
    )
    rules = Rules(low * 1.0, high * 1.0, costs, ladder)
    prices, value = best_prices(alpha * 1.0, beta * 1.0, rules, Sets([len(alpha)]))
    return prices, value[0]


def test_the_papers_example_has_price_one():
    prices, revenue = solve([2], [2], 0, 10)
    assert (prices[0], revenue) == pytest.approx((1, 0.5), abs=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_prices_agree_with_a_general_optimiser(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 6)
    alpha, beta, costs = rng.normal(1.5, 0.7, n), rng.uniform(0.6, 1.4, n), rng.uniform(0, 1, n)
    low, high = rng.uniform(0, 2.5, n), rng.uniform(2.5, 5, n)
    found = optimize.minimize(
        lambda p: -profit(p, alpha, beta, costs),
        (low + high) / 2,
        bounds=list(zip(low, high, strict=True)),
        jac="3-point",
        options={"ftol": 0, "gtol": 1e-10},
    )
    prices, value = solve(alpha, beta, low, high, costs)
    assert prices == pytest.approx(found.x, abs=1e-6)
    assert value == pytest.approx(-found.fun, abs=1e-12)


@pytest.mark.parametrize("seed", range(150))
def test_ladder_prices_equal_brute_force_with_any_sensitivity_cost_and_utility(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 4)
    alpha, beta = rng.normal(2, rng.choice([1, 10, 300]), n), rng.uniform(-0.4, 2, n)
    rungs = [0.99 + rng.integers(5) + np.arange(rng.integers(1, 12)) for _ in range(n)]
    costs = rng.uniform(0, 6, n)
    low, high = [r[0] for r in rungs], [r[-1] for r in rungs]
    prices, _ = solve(alpha, beta, low, high, costs, Ladder(1, 0.99))
    best = profit(np.array(list(itertools.product(*rungs))), alpha, beta, costs).max()
    assert profit(prices, alpha, beta, costs) == pytest.approx(best, rel=1e-9, abs=1e-12)
    assert all(np.isclose(r, price).any() for r, price in zip(rungs, prices, strict=True))


@pytest.mark.parametrize("alpha", [-700, -30, 30, 700, 5000])
def test_extreme_utilities_give_the_closed_form(alpha):
    prices, _ = solve([alpha, -700], [0.5, 2], 0, 1e6)
    revenue = special.wrightomega(alpha - 1) / 0.5
    assert prices == pytest.approx([2 + revenue, 0.5 + revenue], rel=1e-10)


def test_a_misleading_first_guess_still_ends_at_the_optimum():
    # The most appealing product is fixed at a price where nobody buys it.
    prices, _ = solve([900, 700], [100, 1], [50, 0], [50, 1e6])
    assert prices[1] == pytest.approx(1 + special.wrightomega(699), rel=1e-10)


@pytest.mark.parametrize("beta", [0, -0.3])
def test_demand_that_does_not_fall_takes_the_highest_price(beta):
    assert solve([0], [beta], 1, 7)[0][0] == 7


def test_a_batch_of_mixed_sizes_equals_its_sets_one_by_one():
    rng = np.random.default_rng(0)
    sets = Sets([1, 200, 3, 1, 17, 2])
    alpha = rng.normal(0, 1, sets.rows) + sets.spread(np.array([700, 0, -700, 1, 40, 0]))
    beta, costs = rng.uniform(0.1, 3, sets.rows), rng.uniform(0, 2, sets.rows)
    rules = Rules(np.zeros(sets.rows), np.full(sets.rows, 1e4), costs)
    together, _ = best_prices(alpha, beta, rules, sets)
    for rows in map(slice, sets.starts, sets.ends):
        assert together[rows] == pytest.approx(
            solve(alpha[rows], beta[rows], 0, 1e4, costs[rows])[0]
        )
