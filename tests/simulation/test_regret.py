from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from stream_pricer.pricing.decision import EXPLORE
from stream_pricer.simulation.markets import cube, stays, uninformative
from stream_pricer.simulation.regret import Shift, simulate


def regret(market, arrivals, seed=0, **changes):
    return simulate(market, market.settings(**changes), arrivals, seed).regret


@pytest.mark.slow
def test_m3p_has_the_known_regret_and_it_grows_as_the_square_root():
    mean = np.mean([regret(cube(10, 5, seed), 100_000, seed) for seed in range(5)], axis=0)
    assert mean[-1] == pytest.approx(3638, rel=0.15)
    assert np.log10(mean[-1] / mean[9_999]) == pytest.approx(0.5, abs=0.05)


def test_m3p_learns_from_its_exploration_alone():
    run = simulate(stays(), stays().settings(), 3000, 0)
    assert run.trainer.count == (run.phases == EXPLORE).sum() < 400


@pytest.mark.slow
def test_thompson_gives_up_a_fraction_of_that():
    runs = [regret(cube(10, 5, seed), 20_000, seed, policy="thompson")[-1] for seed in range(3)]
    assert np.mean(runs) < 1579 / 5


@pytest.mark.slow
def test_thompson_keeps_exploring_where_a_greedy_seller_would_stall():
    runs = [regret(uninformative(seed), 20_000, seed, policy="thompson")[-1] for seed in range(10)]
    assert np.mean(runs) < 150


@pytest.mark.parametrize("policy", ["m3p", "thompson"])
def test_another_currency_unit_scales_regret_and_changes_nothing_else(policy):
    one, hundred = (regret(stays().in_currency(f), 3000, policy=policy) for f in (1, 100))
    assert hundred == pytest.approx(100 * one, rel=1e-6)


@pytest.mark.slow
def test_a_half_life_recovers_from_a_jump_in_sensitivity():
    def share(**learning):
        market = cube(10, 5, 0)
        chosen = market.settings(policy="thompson", learning=learning)
        run = simulate(market, chosen, 65_000, 0, Shift(at=40_000, factor=1.5))
        return run.revenue[-2000:].sum() / run.clairvoyant[-2000:].sum()

    assert share(half_life=5000) > 0.98 > share()


def test_the_clairvoyant_of_two_segments_matches_a_global_search():
    market = replace(cube(3, 2, 0), segments=(0.5, 1.5))
    for seed in range(5):
        x, sets = market.draw(np.random.default_rng(seed), 1)
        found = optimize.brute(
            lambda p, x=x, sets=sets: -market.expected(x, p.clip(0, 8), sets)[0],
            [(0, 8)] * 2,
            full_output=True,
        )
        assert market.clairvoyant(x, sets, market.settings().prices)[0] == pytest.approx(
            -found[1], rel=1e-4
        )
