"""The coins of the experiment, the moves between its prices, and which groups share a coin."""

import numpy as np
import pytest
from scipy import stats

from stream_pricer.model import overlap, runs
from stream_pricer.model.ramps import moves_between, ramp, reachable
from stream_pricer.model.rules import Ladder, Rules
from stream_pricer.model.sets import Sets


def test_runs_start_short_and_then_last_any_number_of_days_from_14_to_24():
    days = np.array([[runs.run_days(seed, run) for run in range(8)] for seed in range(150)])
    assert days.min(axis=0).tolist() == [3, 3, 5, 7, 8, 14, 14, 14]
    assert days.max(axis=0).tolist() == [3, 4, 7, 10, 14, 24, 24, 24]
    assert stats.chisquare(np.bincount(days[:, 5:].ravel())[14:]).pvalue > 0.01
    assert abs(np.corrcoef(days[:, 5], days[:, 6])[0, 1]) < 0.25  # three standard errors


@pytest.fixture(scope="module")
def signs():
    """(seeds, runs, groups)"""
    return np.array([[runs.signs(seed, run, "a", 40) for run in range(13)] for seed in range(60)])


def test_half_of_the_groups_go_each_way_and_each_is_as_likely_to_go_either(signs):
    assert (signs.sum(axis=2) == 0).all()
    assert np.abs(signs[..., ::2].mean(axis=(0, 2))).max() < 0.1  # 3.5 standard errors


def test_only_the_first_turns_are_certain_and_no_group_betrays_another_pairs(signs):
    turned = signs[:, 1:, ::2] != signs[:, :-1, ::2]
    assert turned.mean(axis=(0, 2)) == pytest.approx([1, 1, *[0.75] * 7, 0.5, 0.75, 0.75], abs=0.05)
    # Neither the last turn nor a neighbour's makes the next one likelier.
    later = turned[:, 2:9]
    assert later[:, 1:][later[:, :-1]].mean() == pytest.approx(0.75, abs=0.025)
    assert later[..., 1:][later[..., :-1]].mean() == pytest.approx(0.75, abs=0.025)


@pytest.mark.parametrize("draw", [runs.signs, runs.holdout_draws])
def test_a_new_group_changes_no_others_coin_and_another_seed_or_deck_does(draw):
    coins = draw(1, 4, "a", 41).tolist()
    assert all(draw(1, 4, "a", count).tolist() == coins[:count] for count in (1, 7, 10, 11))
    assert draw(2, 4, "a", 41).tolist() != coins != draw(1, 4, "b", 41).tolist()


def test_holdout_draws_are_uniform_and_give_each_run_and_each_group_one_of_each_tenth():
    draws = np.array(
        [[runs.holdout_draws(seed, run, "a", 10) for run in range(10, 20)] for seed in range(150)]
    )
    tenths = (10 * draws).astype(int)
    assert (np.sort(tenths, axis=1) == np.arange(10)[:, None]).all()
    assert (np.sort(tenths, axis=2) == np.arange(10)).all()
    for run, group in ((0, 0), (3, 7), (9, 9)):
        assert stats.kstest(draws[:, run, group], "uniform").pvalue > 0.01


@pytest.mark.parametrize("max_move", [0.02, 0.05, 0.15, 0.5])
@pytest.mark.parametrize(
    "ladder", [None, Ladder(0.01), Ladder(0.1, 0.09), Ladder(1, 0.99), Ladder(10, 9.99)], ids=str
)
def test_a_ramp_never_moves_too_far_and_arrives_in_the_moves_allowed(ladder, max_move):
    rng = np.random.default_rng(0)

    def allowed(lists, reach):
        """Prices within that share of list: a third at each end, and some at list."""
        low = lists * (1 - reach)
        high = lists * (1 + reach)
        if ladder:
            low = ladder.tidy(ladder.above(low))
            high = ladder.tidy(ladder.below(high))
        rules = Rules(low, high, 0 * lists, ladder).fixed(low > high, lists)
        rules = reachable(rules, lists, max_move)[0]
        prices = rules.uniform(rng.uniform(-1, 2, len(lists)).clip(0, 1 - 1e-9)).round(10)
        return np.where(rng.random(len(lists)) < 0.2, lists, prices)

    for before, after in ((0, 0.07), (0.07, 0.07), (0.2, 0.2), (0.6, 0.1), (0.3, 0.8)):
        lists = np.exp(rng.uniform(0, 7, 400)).round(2)
        start = prices = allowed(lists, before)
        target = allowed(lists, after)
        needed = moves_between(before, after, max_move=max_move, ladder=ladder)
        for _ in range(needed):
            moved = ramp(prices, target, moves=1, max_move=max_move, ladder=ladder)
            assert (np.abs(moved / prices - 1) <= max_move + 1e-9).all()
            assert ((moved - prices) * (target - moved) >= 0).all()
            if ladder:
                assert ((moved == target) | (moved == ladder.tidy(ladder.below(moved)))).all()
            prices = moved
        assert (start != target).any() and (prices == target).all()
        assert (ramp(start, target, moves=needed, max_move=max_move, ladder=ladder) == target).all()


def test_a_ramp_takes_the_largest_moves_that_it_may():
    def path(ladder):
        ends = np.array([100.0, 100.0]), np.array([125.0, 75.0])
        return [ramp(*ends, moves=n, max_move=0.1, ladder=ladder).tolist() for n in (1, 2, 3)]

    assert path(None) == [[110, 90], [121, 81], [125, 75]]
    assert path(Ladder(1, 0.99)) == [[109.99, 90.99], [119.99, 81.99], [125, 75]]
    assert moves_between(0.2, 0.2, max_move=0.15, ladder=None) == 3  # 1.15² < 1.2 / 0.8 < 1.15³


def test_rungs_that_are_more_than_a_move_apart_are_left_out():
    lists = np.array([5.0, 7.5, 50.0])
    rules = Rules(np.array([4.99, 5.99, 40.99]), np.array([5.99, 8.99, 59.99]), 0 * lists)
    assert reachable(rules, lists, 0.15) == (rules, None)
    kept, stuck = reachable(Rules(rules.low, rules.high, rules.costs, Ladder(1, 0.99)), lists, 0.15)
    assert stuck.tolist() == [True, False, False]
    assert (kept.low.tolist(), kept.high.tolist()) == ([5, 6.99, 40.99], [5, 8.99, 59.99])


def seen(**counts):
    """A key is a set, with a letter for each product's group."""
    sets = [letters for letters, count in counts.items() for _ in range(count)]
    groups = np.array(["abcd".index(letter) for letter in "".join(sets)])
    return overlap.with_sets({}, Sets(list(map(len, sets))), groups, "abcd")


def test_an_arrival_is_shared_evenly_over_the_pairs_of_its_products():
    assert seen(aaab=16, c=2) == {"a": {"a": 9, "b": 3}, "b": {"a": 3, "b": 1}, "c": {"c": 2}}


@pytest.mark.parametrize(
    ("sets", "together"),
    [
        ({"aa": 500, "bb": 500, "cc": 500}, {}),
        ({"aa": 500, "bb": 500, "ab": 400}, {}),  # a seventh of what is seen beside each
        ({"aa": 500, "bb": 500, "ab": 800}, {"b": "a"}),
        ({"ab": 150}, {}),  # too few to tell
        ({"ac": 500, "bd": 500}, {"c": "a", "d": "b"}),
        ({"bc": 500, "cd": 500, "aa": 500}, {"c": "b", "d": "b"}),
        ({"abcd": 500}, {"b": "a", "c": "a", "d": "a"}),
        ({"cc": 5_000, "ac": 300}, {"c": "a"}),  # a small group that is only seen beside a large
    ],
)
def test_groups_that_are_seen_side_by_side_are_tested_as_one(sets, together):
    assert overlap.tested_with(seen(**sets), "abcd") == together
