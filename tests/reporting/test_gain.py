"""The gain and the guard under nudge, from orders and from visits."""

import json

import numpy as np
import pytest

from stream_pricer.reporting.earnings import earnings
from tests.support.store import DAY, START
from tests.support.till import COST, ELASTICITY, LIST_PRICE, WELL_PRICED, Stall, shunning

slow = pytest.mark.slow
either_way = pytest.mark.parametrize("way", ["orders", pytest.param("visits", marks=slow)])


def holds(stall, true=None):
    json.dumps(stall.pricer.status(), allow_nan=False)
    told = stall.told
    return told["low"] <= (stall.gain if true is None else true) <= told["high"]


def days_until_paused(stall, kept=0.5, most=30, **options):
    days = range(1, most + 1)
    return next((n for n in days if stall.trade(1, swing=shunning(kept), **options).paused), None)


@slow
@pytest.mark.parametrize("way", ["orders", "visits"])
def test_a_dry_run_with_more_demand_and_a_bulk_order_is_no_loss_later(way, tmp_path):
    errors = []
    for seed in range(3):
        stall = Stall(seed, WELL_PRICED, lines=100, way=way, holdout=1).trade(5)
        stall.sell("p0", quantity=500)
        assert stall.trade(5).told["share"] is None
        stall.restart(tmp_path, holdout=0.1).usual *= 0.7
        assert not any(stall.trade(1).paused or stall.told["verdict"] for _ in range(14))
        errors.append(stall.told["share"] - stall.gain * (10 + 0.7 * 14) / (0.7 * 14))
    assert np.median(errors) == pytest.approx(0, abs=0.04)


@slow
@pytest.mark.parametrize("way", ["orders", "visits"])
def test_a_bulk_order_on_either_side_neither_delays_the_guard_nor_does_a_needless_resume(way):
    def stopped(bulk=None, resuming=False):
        stall = Stall(elasticity=WELL_PRICED, lines=100, way=way, holdout=0.3)
        stall.trade(2, swing=shunning(0.5))
        if bulk:
            stall.sell(stall.ids[np.argmax(bulk(stall.prices()))], quantity=500)
        return days_until_paused(stall, before=lambda: resuming and stall.pricer.resume())

    usual = stopped()
    assert usual <= 14 and stopped(resuming=True) == usual
    assert stopped(lambda prices: prices == LIST_PRICE) == pytest.approx(usual, abs=2)
    assert stopped(lambda prices: prices != LIST_PRICE) == pytest.approx(usual, abs=2)


@either_way
def test_neither_a_bulk_order_nor_a_cost_in_cents_moves_the_figure(way):
    def told(quantity=1, cost=COST):
        stall = Stall(lines=100, way=way).trade(5)
        if way == "orders":
            stall.pricer.update([{"id": "p0", "cost": cost}])
        stall.sell("p0", quantity, cost)
        if way == "orders":
            stall.clock.now += 1
            stall.pricer.update([{"id": "p0", "cost": COST}])
        return [stall.trade(5 * (key == "share")).told[key] for key in ("share", "low", "high")]

    usual = told()
    assert told(quantity=500) == pytest.approx(usual, abs=0.01)
    assert told(cost=100 * COST) == pytest.approx(usual, abs=0.01)


@either_way
def test_a_gain_has_its_verdict_after_four_weeks_and_a_range_of_days_has_none(way):
    stall = Stall(way=way)
    assert stall.trade(6).told == dict.fromkeys(("share", "low", "high", "verdict"))
    assert stall.trade(21).told["low"] > 0 and stall.told["verdict"] is None
    stall.trade(8)
    status = stall.pricer.status()
    assert (status["gain"]["verdict"], status["holdout"]["verdict"]) == ("gain", "gain")
    assert holds(stall) and stall.largest_move <= 0.15 + 1e-9
    week = earnings(stall.pricer.engine.learner, first=START // DAY + 28)
    prices = np.array(stall.served[28:])
    true = np.mean(stall.rates(prices) * (prices - COST)) / stall.usual.mean() / (LIST_PRICE - COST)
    assert 0 < week["gain"]["low"] < true - 1 < week["gain"]["high"]
    assert (week["gain"]["verdict"], week["holdout"]["verdict"], week["verdict_days"]) == (
        None,
    ) * 3


@slow
def test_after_a_resume_the_guard_judges_only_what_follows():
    stall = Stall(elasticity=WELL_PRICED, holdout=0.3)
    assert days_until_paused(stall)
    stall.trade(3).pricer.resume()
    assert days_until_paused(stall, kept=1.0, most=14) is None


@slow
@pytest.mark.parametrize("way", ["orders", "visits"])
@pytest.mark.parametrize(("before", "after"), [(1, 3), (0.25, 1), (7, 1), (1, 0.5)])
def test_it_still_learns_after_a_change_of_the_hold(way, before, after, tmp_path):
    stall = Stall(lines=100, way=way, hold=before * DAY).trade(2)
    stall.restart(tmp_path, hold=after * DAY).trade(30)
    assert stall.pricer.parameters["run"]["number"] >= 4
    assert stall.estimate("passing_elasticity")[0] == pytest.approx(ELASTICITY, abs=1)
    assert holds(stall) and stall.gain > 0.03
    assert stall.largest_move <= 0.15 + 1e-9


@either_way
def test_saving_and_loading_changes_no_price_and_no_figure(way, tmp_path):
    straight, broken = (Stall(lines=60, way=way, max_move=0.05).trade(3) for _ in range(2))
    for days in (1, 4, 6):
        straight.trade(days)
        broken.restart(tmp_path).trade(days)
    # Samples that were not yet summarised are read again, under a later model.
    near = 2e-3 if way == "visits" else 1e-9
    assert np.array(broken.served) == pytest.approx(np.array(straight.served), rel=near)
    assert broken.told == pytest.approx(straight.told, abs=near) and holds(broken)


@slow
@pytest.mark.parametrize(
    ("shape", "days"),
    [({"groups": 1}, 40), ({"groups": 1, "each": 1, "lines": 400}, 40), ({"hold": "7d"}, 70)],
    ids=["one group", "one product", "weekly prices"],
)
def test_a_shop_of_an_unusual_shape_earns_and_is_told_so(shape, days):
    stall = Stall(**shape).trade(days)
    assert stall.estimate()[0] == pytest.approx(ELASTICITY, abs=1)
    assert stall.gain > 0.1 and holds(stall) and stall.told["verdict"] == "gain"


def test_closed_weekends_are_no_evidence():
    stall = Stall(lines=100)
    for _ in range(4):
        stall.trade(5).closed(2)
    assert stall.estimate("passing_elasticity")[0] == pytest.approx(ELASTICITY, abs=1)
    assert holds(stall) and stall.told["low"] > 0


def test_nor_are_weeks_with_no_orders():
    stall = Stall(lines=100).trade(14)
    before = stall.estimate("passing_elasticity")
    assert stall.closed(21).estimate("passing_elasticity") == pytest.approx(before, rel=0.1)


@slow
def test_weeks_of_pause_water_the_gain_down_and_leave_its_money():
    stall = Stall().trade(21)
    before = stall.pricer.status()
    stall.pricer.pause()
    after = stall.trade(21).pricer.status()
    assert after["gain"]["share"] == pytest.approx(before["gain"]["share"] / 2, rel=0.2)
    assert after["gain_money"] == pytest.approx(before["gain_money"], rel=0.2)
    stall.pricer.resume()
    assert stall.trade(10).told["verdict"] == "gain" and holds(stall)


def test_a_shop_with_no_costs_gains_nothing_and_is_promised_no_verdict():
    status = Stall(lines=30, cost=None).trade(9).pricer.status()
    nothing = {"share": 0, "low": 0, "high": 0, "verdict": None}
    assert status["gain"] == pytest.approx(nothing, abs=1e-6)
    assert status["verdict_days"] == 365


def test_a_shop_that_loses_at_list_prices_has_no_share_to_show():
    stall = Stall(lines=30, cost=12).trade(9)
    assert set(stall.told.values()) == {None} and not stall.paused


def test_loss_leaders_do_not_make_the_first_tests_look_like_a_loss():
    """They take nearly all of the profit, so the usual cost of tests is a large share of it."""
    stall = Stall()
    assert stall.pricer.update([{"id": id, "cost": 13.5} for id in stall.ids[:12]]) == []
    assert not any(stall.trade(1).paused for _ in range(14))


@slow
def test_the_figure_covers_days_whose_cells_are_no_longer_kept():
    stall = Stall(lines=20, groups=2, each=2)
    before = stall.trade(360).told
    assert stall.trade(60).told == pytest.approx(before, abs=0.04)
    assert holds(stall) and stall.told["verdict"] == "gain"
    assert len(stall.pricer.engine.learner.trainer.assessment.days) == 420


@slow
@pytest.mark.parametrize(("kept", "guard"), [(0.9, True), (0.9, False), (1.0, True)])
def test_half_of_the_groups_are_held_out_while_customers_seem_to_shun_our_prices(kept, guard):
    stall = Stall(elasticity=WELL_PRICED, lines=300, groups=10, each=2, guard=guard)
    held = {False: set(), True: set()}
    while len(stall.served) < 28 and not stall.trade(1, swing=shunning(kept)).paused:
        run = stall.pricer.parameters["run"]
        if run["moves"] > 1:
            held[bool(run["plan"].get("probation"))].add((stall.prices() == LIST_PRICE).mean())
    assert held == {False: {0.1}, True: {0.5} if guard and kept < 1 else set()}
