"""Stock that must sell by a date, as a shop sees it."""

import numpy as np
import pytest

from stream_pricer.catalogue import stock_plan
from stream_pricer.catalogue.tally import TAUGHT
from tests.support.rack import LIST, Rack, dated
from tests.support.store import DAY, START
from tests.support.till import Till, order

slow = pytest.mark.slow
PAIR = [dated("scarce", 45), dated("heap", 900)]
MOVE = 0.15 + 1e-9


@pytest.fixture(scope="module")
def midway():
    return Rack(PAIR).trade(13)


def test_what_will_run_out_rises_and_what_will_be_left_falls_within_the_band(midway):
    scarce, heap = midway.path("scarce"), midway.path("heap")
    assert np.array([scarce[:6], heap[:6]]) == pytest.approx(LIST, abs=5)
    assert 115 <= scarce[-1] <= scarce.max() <= 130
    assert 50 <= heap.min() <= heap[-1] <= 70
    assert max(map(midway.largest_move, ("scarce", "heap"))) <= MOVE


def test_explain_and_report_tell_the_stock_and_its_worth_and_profit_is_over_cost(midway):
    for id, bought in (("scarce", 45), ("heap", 900)):
        told, row = midway.explained(id), midway.row(id)
        left = bought - row["units"]
        assert (told["stock"], row["stock"], told["days_left"]) == (left, left, 15)
        assert told["price"] == midway.prices[id]
        assert row["unit_worth"] == told["unit_worth"]
        assert row["expected_left"] == pytest.approx(left - told["expected_sales"], abs=0.06)
        assert (row["cost"], row["profit"]) == (
            40,
            pytest.approx(row["revenue"] - 40 * row["units"]),
        )
    scarce, heap = midway.row("scarce"), midway.row("heap")
    assert scarce["unit_worth"] > 70 and scarce["expected_left"] < 2
    assert "2024-10-17" <= scarce["sells_out"] < "2024-10-29"
    assert (heap["unit_worth"], heap["sells_out"]) == (0, None)
    at_its_price = 15 * 3 * np.exp(2 * (1 - midway.prices["heap"] / LIST))
    assert midway.explained("heap")["expected_sales"] == pytest.approx(at_its_price, rel=0.35)


@pytest.mark.parametrize("below_cost", [False, True])
def test_a_price_stops_at_the_salvage_or_the_cost_and_both_bear_tax(below_cost):
    heaps = [
        dated("cost", 900, 12, cost=80),
        dated("taxed cost", 900, 12, cost=75, tax_rate=0.2),
        dated("salvage", 900, 12, salvage=96),
        dated("taxed salvage", 900, 12, salvage=80, tax_rate=0.2),
    ]
    rack = Rack(heaps, elasticity=4, below_cost=below_cost).trade(11)
    cost, taxed, *salvaged = (rack.path(heap["id"]).min() for heap in heaps)
    assert min(salvaged) >= 96
    assert max(cost, taxed) < 75 if below_cost else (80 <= cost < 90 <= taxed < 100)


def test_a_narrow_band_is_reached_and_holds_each_way():
    rack = Rack([dated("scarce", 25, 12), dated("heap", 900, 12)], band={"down": 0.25, "up": 0.08})
    rack.trade(11)
    assert (rack.path("scarce").max(), rack.path("heap").min()) == (108, 75)


@pytest.mark.parametrize("bound", ["min_price", "max_price"])
def test_expected_sales_are_those_at_a_price_that_the_products_bounds_allow(bound):
    stock = 9000 if bound == "min_price" else 400
    rack = Rack([dated("a", stock, 20, **{bound: LIST})], 30).trade(10)
    told = rack.explained("a")
    assert told["planned_price"] == pytest.approx(LIST, abs=5)
    if bound == "min_price":
        assert told["expected_sales"] == pytest.approx(300, rel=0.2)


def sizes(**stocks):
    return [dated(size, stock, 20, family="tee") for size, stock in stocks.items()]


def test_a_family_has_one_price_as_sizes_sell_out_and_are_added():
    rack = Rack(sizes(S=20, M=500, L=500)).trade(10)
    assert set(rack.prices) == {"M", "L"}
    assert rack.pricer.update([*sizes(XL=2), {"id": "S", "stock": 4}]) == []
    assert len(rack.trade(4).served[10]) == 4
    assert all(len(set(prices.values())) == 1 for prices in rack.served)
    assert rack.path("M")[10] < 80 and rack.largest_move("M") <= MOVE


def test_a_family_has_one_price_though_its_sizes_have_different_dates():
    early = [dated("XS", 500, 3, family="tee"), dated("S", 500, 12, family="tee")]
    rack = Rack([*early, dated("M", 2000, 40, family="tee")]).trade(11)
    assert rack.pricer.update(sizes(L=500)) == []
    rack.update("XS", sell_by=START + 20 * DAY)
    rack.trade(3)
    assert all(len(set(prices.values())) == 1 for prices in rack.served)
    assert rack.path("M")[11] < 80 and rack.largest_move("M") <= MOVE


def test_stock_with_no_date_is_priced_as_if_it_had_none():
    racks = [
        Rack([dated(id, stock, sell_by=None) for id in "ab"]).trade(9) for stock in (900, None)
    ]
    assert racks[0].served == racks[1].served
    assert racks[0].row("a")["unit_worth"] is None


def nights(count, stock=1, series="loft"):
    return [dated(f"{series}/{n}", stock, n, series=series) for n in range(1, count + 1)]


def test_a_cancellation_frees_its_nights_and_a_fresh_count_overrides_ours():
    till = Rack(nights(5))
    before = till.prices
    till.record(order("1", "loft/3", "loft/4", updated=till.wait(hours=1)))
    assert set(before) - set(till.prices) == {"loft/3", "loft/4"}
    till.record({"id": "1", "cancelled": True, "updated": till.wait(hours=1)})
    assert till.prices == before
    till.record(order("2", "loft/5", updated=till.wait(hours=1)))
    till.wait(hours=1)
    till.update("loft/5", stock=3)
    till.wait(1)
    assert [till.explained(f"loft/{n}")["stock"] for n in (3, 4, 5)] == [1, 1, 3]


def test_the_nights_of_a_stay_teach_as_one_line():
    till = Rack([*nights(3), *nights(3, series="barn")])
    ids = ["loft/1", "loft/2", "loft/3", "barn/1"]
    till.record(order("1", *((id, 1, till.prices[id]) for id in ids), time=till.wait(hours=1)))
    rows = [
        row for slot, by in till.pricer.trade.tally.counted() for row in slot.products[by].values()
    ]
    assert (sum(row[TAUGHT] for row in rows), till.totals[0]) == (2, 4)


@pytest.mark.parametrize(
    "rules", [{"holdout": 0.4}, {"step": 5, "ending": 4.99}, {"max_move": 0.05, "step": 1}]
)
def test_no_price_moves_further_in_a_day_than_is_allowed(rules):
    heaps = [dated(str(n), 900, 20, group=str(n)) for n in range(6)]
    rack = Rack(heaps, 1, **rules).trade(19)
    most = rules.get("max_move", 0.15) + 1e-9
    assert max(rack.largest_move(heap["id"]) for heap in heaps) <= most
    assert min(rack.served[-1].values()) < 75
    if "ending" in rules:
        assert {round(p % 5, 2) for day in rack.served for p in day.values() if p != LIST} == {4.99}
    if "holdout" in rules:
        assert LIST in [price for day in rack.served[12:] for price in day.values()]


def test_a_price_stands_for_its_period_whatever_is_sold_or_counted(tmp_path):
    rack = Rack(PAIR).trade(8)
    prices = rack.prices
    rack.record(order("bulk", ("heap", 800), time=rack.wait(hours=2)))
    rack.update("scarce", stock=5000)
    rack.restart(tmp_path)
    rack.wait(hours=21.9)
    assert rack.prices == prices


def test_plans_do_not_jitter_with_the_forecast():
    rack = Rack([dated(str(n), 90, 30) for n in range(6)])
    plans = []
    for _ in range(20):
        told = rack.trade(1).pricer.explain({"id": "1", "products": list(rack.prices)})["products"]
        plans.append([one["planned_price"] for one in told])
    moves = np.sign(np.diff(plans, axis=0))
    assert 0 < np.abs(moves).mean() < 0.25
    assert (moves[1:] * moves[:-1] >= 0).all()


def test_a_dry_run_serves_list_prices_and_still_forecasts():
    rack = Rack(PAIR, holdout=1).trade(10)
    assert {price for day in rack.served for price in day.values()} == {LIST}
    assert rack.row("heap")["expected_left"] == pytest.approx(900 - 28 * 3, abs=25)


@pytest.mark.parametrize("days", [1, 3])
def test_a_pause_serves_list_prices_and_they_leave_it_in_steps(days):
    rack = Rack(PAIR[1:]).trade(12)
    assert rack.prices["heap"] < 70
    rack.pricer.pause()
    rack.served.clear()
    assert set(rack.trade(days).path("heap")) == {rack.prices["heap"]} == {LIST}
    rack.pricer.resume()
    assert rack.trade(6).path("heap")[-1] < 80
    assert rack.largest_move("heap") <= MOVE


@pytest.mark.parametrize("stock", [{}, {"stock": 50, "sell_by": START + 9 * DAY}])
def test_a_list_price_below_cost_is_served_with_a_warning(stock):
    till = Till([{"id": "a", "list_price": 39.99, "cost": 45} | stock, dated("b", 5)])
    till.wait(2)
    (quote,) = till.pricer.quote([{"id": "1", "products": ["a", "b"]}])
    for answer in (quote, till.pricer.prices(["a", "b"]), till.pricer.prices()):
        (warning,) = answer["warnings"]
        assert answer["prices"]["a"] == 39.99 and "39.99 is below its cost of 45" in warning
    assert "warnings" not in till.pricer.prices(["b"])
    till.update("a", cost=20)
    assert "warnings" not in till.pricer.prices()


def test_a_restart_in_mid_season_changes_no_later_price_and_no_gain(tmp_path):
    products = [*PAIR, *sizes(S=30, M=200), *nights(16, 4), dated("plain", None, sell_by=None)]
    steady, restarted = (Rack(products, 1.5).trade(9) for _ in range(2))
    restarted.restart(tmp_path)
    assert steady.trade(5).served == restarted.trade(5).served
    gain = steady.pricer.status()["gain"]
    assert gain["share"] and restarted.pricer.status()["gain"] == pytest.approx(gain)


def hasty(**prices):
    """Every unit would sell at its list price, with a quarter of the season to spare."""
    return Rack([dated(str(n), 180, 60, group=str(n % 4)) for n in range(12)], 4, **prices)


@slow
@pytest.mark.parametrize("guard", [False, True])
def test_selling_the_same_units_sooner_and_cheaper_is_a_loss_and_the_guard_stops_it(
    monkeypatch, guard
):
    monkeypatch.setattr(stock_plan, "_followed", lambda plan, *_, **__: np.full(len(plan), 0.8))
    rack = hasty(guard=guard, holdout=0.1)
    told = [rack.trade(1).pricer.status() for _ in range(35)]
    assert all(status["gain"]["share"] < 0 for status in told[9:])
    assert "gain" not in [
        status[kind]["verdict"] for status in told for kind in ("gain", "holdout")
    ]
    assert told[-1]["paused"] == guard
    if not guard:
        gain = told[-1]["gain"]
        assert (
            gain["verdict"] == "loss" and gain["low"] < (80 - 40) / (LIST - 40) - 1 < gain["high"]
        )


@slow
def test_scarce_stock_that_its_max_price_keeps_cheap_shows_a_loss():
    rack = hasty()
    assert rack.pricer.update([{"id": str(n), "max_price": 80} for n in range(12)]) == []
    told = [rack.trade(1).pricer.status()["gain"] for _ in range(32)]
    assert max(rack.path("0")) <= 80
    assert all(gain["verdict"] != "gain" and (gain["low"] or 0) <= 0 for gain in told)
    assert told[-1]["verdict"] == "loss"
