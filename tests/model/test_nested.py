"""The mathematics of nudge."""

from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy import optimize, special

from stream_pricer.model.nested.appeal import Appeal
from stream_pricer.model.nested.evidence import Block, regressors
from stream_pricer.model.nested.exposures import Exposures, in_sets
from stream_pricer.model.nested.margins import best_change, either_side
from stream_pricer.model.periods import Calendar
from stream_pricer.model.rules import Ladder, Rules
from stream_pricer.model.sets import Sets

BETA = np.array([4.0, 1.0, 2.4, 0.6])


def showings(seed=0, count=600):
    """Sets of 3 from 12 products in 2 groups, over 2 periods."""
    rng, sets = np.random.default_rng(seed), Sets([3] * count)
    group, period = (sets.spread(rng.integers(2, size=count)) for _ in range(2))
    product = 6 * group + np.concatenate([rng.permutation(6)[:3] for _ in range(count)])
    nudges = 0.1 * rng.choice([-1, 1], (12, 2))
    return sets, in_sets(
        sets,
        np.exp(rng.normal(size=12))[product],
        rng.poisson(0.3, sets.rows).clip(0, 1) * 1.0,
        product=product * 1.0,
        period=period * 1.0,
        group=group * 1.0,
        w=np.column_stack([np.ones(12), rng.normal(size=12)])[product],
        list_price=np.full(sets.rows, 10.0),
        cost=np.full(sets.rows, 6.0),
        plan=rng.normal(0, 0.05, 12)[product],
        nudge=nudges[product, period],
    )


def test_the_regressors_are_the_derivative_of_nested_logit_in_the_nudges():
    sets, rows = showings()
    within, leaving, step = rows.w @ BETA[:2], 0.6, 1e-6

    def log_sales(scale):
        weight = rows.own_share * np.exp(-within * rows.nudge * scale)
        return np.log(weight) - (1 - leaving) * sets.spread(np.log(sets.sum(weight)))

    slope = (log_sales(step) - log_sales(-step)) / (2 * step)
    assert regressors(rows) @ BETA == pytest.approx(slope, abs=1e-8)


def test_a_blocks_gradient_and_curvature_match_finite_differences(monkeypatch):
    monkeypatch.setattr("stream_pricer.model.nested.evidence._SWEEPS", 200)
    block = Block(showings()[1].merged(), Appeal(), BETA)
    sold = np.bincount(block.of_product, block.sales)

    def likelihood(at):
        """Poisson, with each product's gamma appeal integrated out."""
        logs = np.log(block.base) + block.design @ (at[:4] - BETA) + at[4:][block.of_cell]
        expected = np.bincount(block.of_product, np.exp(logs))
        return block.sales @ logs - (block.shape + sold) @ np.log(block.rate + expected)

    def slopes(function, at):
        return np.array([function(at + h) - function(at - h) for h in 1e-4 * np.eye(8)]) / 2e-4

    at, (gradient, curvature) = np.append(BETA, np.log(block.cells)), block.expansion()
    assert gradient == pytest.approx(slopes(likelihood, at), abs=1e-5)
    assert curvature == pytest.approx(-slopes(lambda v: slopes(likelihood, v), at), abs=1e-3)


def test_adding_showings_up_in_any_batches_loses_no_evidence():
    rows = showings()[1]
    halves = (rows.select(np.arange(len(rows)) % 2 == half).merged() for half in (0, 1))
    once, twice = rows.merged(), Exposures.joined(list(halves)).merged()
    assert len(once) == len(twice) == 24
    assert (once.sales.sum(), once.shown.sum()) == (rows.sales.sum(), pytest.approx(600))
    one, other = (Block(part, Appeal(), BETA).evidence() for part in (once, twice))
    assert one.pull == pytest.approx(other.pull)


@pytest.mark.parametrize("seed", range(10))
def test_the_best_margins_match_a_brute_force_search_of_nested_logit(seed):
    rng = np.random.default_rng(seed)
    lists, costs = rng.uniform(20, 25, 2), rng.uniform(0.4, 0.7, 2)
    within, nest, appeal = rng.uniform(4, 8, 2), rng.uniform(0.4, 1), rng.normal(size=2)

    def demand(change):
        utility = appeal - within * change
        return special.softmax(utility), special.expit(-3 + nest * np.logaddexp(*utility))

    def loss(change):
        shares, buys = demand(change)
        return -buys * shares @ (lists * (1 + change - costs))

    polish = {"finish": lambda f, x, args: optimize.minimize(f, x, method="Nelder-Mead", tol=1e-13)}
    best = optimize.brute(loss, [(-0.6, 1.5)] * 2, Ns=25, **polish)
    shares, buys = demand(best)
    leaving, rival = nest * (1 - buys), (lists * (1 + best - costs))[::-1] / lists
    assert best_change(within * leaving, leaving, costs, shares, rival) == pytest.approx(
        best, abs=1e-5
    )


@pytest.mark.parametrize("ladder", [None, Ladder(5, 4.99)])
def test_both_sides_obey_the_rules_and_a_plan_beyond_them_is_still_tested(ladder):
    change = np.linspace(-0.5, 0.5, 101)
    lists, ones = np.full(101, 100.0), np.ones(101)
    rules = Rules(84.99 * ones, 119.99 * ones, 60 * ones, ladder)
    down, up = either_side(lists, change, 0.15 * ones, rules)
    assert (down >= 84.99).all() and (up <= 119.99).all() and (up > down).all()
    assert ladder is None or {f"{price % 5:.2f}" for price in (*down, *up)} == {"4.99"}
    fixed = either_side(lists, change, 0.15 * ones, replace(rules, low=rules.high))
    assert {*fixed.down, *fixed.up} == {119.99}


def test_periods_count_from_the_epoch():
    assert Calendar(86_400).at(86_400 * 3) == (3, 86_400 * 3, 86_400 * 4)
    assert Calendar(1.5).at(10.4) == (6, 9, 10.5)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe"])
@pytest.mark.parametrize(
    ("hold", "hour"), [(24, 4), (24, 2.5), (24, 0), (168, 4), (2, 0), (0.5, 0)]
)
def test_periods_meet_end_to_end_and_keep_the_local_hour_through_daylight_saving(zone, hold, hour):
    calendar, year = Calendar(3600 * hold, 3600 * hour, ZoneInfo(zone)), 1_767_225_600
    periods = [calendar.at(year)]
    while periods[-1].end < year + 365 * 86_400:
        periods.append(calendar.at(periods[-1].end))
    assert all(a.end == b.start < b.end for a, b in pairwise(periods))
    assert all(calendar.at(period.last_moment) == period for period in periods)
    if hold >= 24:
        local = [datetime.fromtimestamp(period.start, ZoneInfo(zone)) for period in periods]
        # Only on the day that the clocks skip the hour can it be later.
        assert sum(time.hour + time.minute / 60 != hour for time in local) <= 1


def test_a_far_dearer_neighbour_is_not_taken_for_a_substitute():
    one = np.ones(1)
    by_hand = 0.55 + (0.3 + 0.08) / 0.98 - 1
    assert best_change(3 * one, 0.9, 0.55 * one, 0.2 * one, 80 * one) == pytest.approx(
        by_hand, abs=1e-3
    )
