"""The accounts are exact, and any range of days can be read from them."""

import random
from datetime import UTC, datetime

import pytest

from stream_pricer import PricerError
from stream_pricer.catalogue import trade
from tests.support.store import DAY, START
from tests.support.till import CATALOGUE, Till, order

COSTS = {product["id"]: product["cost"] for product in CATALOGUE}


def day(number):
    return datetime.fromtimestamp(START + number * DAY, UTC).date().isoformat()


def versions_of_orders(rng):
    """Each order's versions, oldest first: as made, and then corrected, returned or cancelled."""
    for number in range(150):
        time = START + rng.uniform(0, 20 * DAY)
        versions = []
        for step in range(rng.randint(1, 4)):
            lines = [
                (key, rng.randint(1, 5), rng.randint(500, 9000) / 100)
                for key in rng.sample(sorted(COSTS), 2)
            ]
            lines = [(*line, rng.randint(0, line[1]) * (step > 0)) for line in lines]
            cancelled = step > 0 and rng.random() < 0.2
            versions.append(
                order(number, *lines, time=time, updated=time + step, cancelled=cancelled)
            )
        yield versions


@pytest.mark.parametrize("seed", range(3))
def test_copies_in_any_order_over_restarts_give_the_sums_of_the_latest_versions(seed, tmp_path):
    rng = random.Random(seed)
    shop = Till(CATALOGUE[:2], orders={"return_cost": 1.5})
    histories = list(versions_of_orders(rng))
    copies = [version for versions in histories for version in versions * rng.randint(1, 2)]
    rng.shuffle(copies)
    shop.wait(days=21)
    for first in range(0, len(copies), 100):
        shop.record(*copies[first : first + 100])
        shop.wait(days=20)
        shop.restart(tmp_path)
    assert shop.pricer.update(CATALOGUE[2:]) == []  # after its orders

    def sums(wanted=lambda order, line: True):
        units = revenue = profit = 0
        for last in (versions[-1] for versions in histories if not versions[-1]["cancelled"]):
            for line in (line for line in last["lines"] if wanted(last, line)):
                kept = line["quantity"] - line["returned"]
                units += kept
                revenue += kept * line["price"]
                profit += (
                    kept * (line["price"] - COSTS[line["product_id"]]) - 1.5 * line["returned"]
                )
        return pytest.approx((units, revenue, profit), abs=1e-6)

    def money(rows):
        return tuple(sum(row[name] or 0 for row in rows) for name in ("units", "revenue", "profit"))

    def in_range(order):
        return 5 <= (order["time"] - START) // DAY <= 11

    assert shop.totals == sums()
    assert money(shop.pricer.report("day")) == sums()
    for by in ("day", "group", "product"):
        assert money(shop.pricer.report(by, day(5), day(11))) == sums(
            lambda order, _: in_range(order)
        )
    hose = sums(lambda _, line: line["product_id"] == "hose")
    assert money([shop.row("hose")]) == hose
    assert money(shop.pricer.report("group")[1:]) == hose
    assert money(shop.pricer.report("period", product="hose")) == hose


def test_a_line_with_no_price_was_paid_at_the_price_of_its_moment(till):
    first = till.prices["amp"]
    morning = till.wait(hours=1)
    till.wait(hours=1)
    till.pricer.pause()
    noon = till.wait(hours=1)
    till.wait(days=3)
    till.update("amp", list_price=150)
    till.record(order(1, "amp", time=morning), order(2, "amp", time=noon), order(3, "amp"))
    assert first != 100
    assert till.totals[1] == pytest.approx(first + 100 + 150)


def test_a_new_cost_holds_from_now_and_a_correction_holds_from_its_time(till):
    till.record(order(1, ("amp", 1, 100)))
    raised = till.wait(hours=1)
    till.update("amp", cost=75)
    till.wait(hours=1)
    till.record(order(2, ("amp", 1, 100)))
    assert till.totals[2] == 40 + 25
    till.wait(days=2)
    till.update("amp", cost=70, time=raised)
    assert till.totals[2] == 40 + 30


def test_a_cost_in_the_wrong_unit_raises_an_alert_and_its_mending_mends_the_accounts(till):
    till.record(order(1, ("amp", 1, 100)))
    till.wait(hours=1)
    till.update("amp", cost=6000)
    till.wait(hours=1)
    till.record(order(2, ("amp", 1, 100)))
    assert "'amp'" in till.alerts["tenfold_change"]
    till.wait(days=1)
    till.update("amp", cost=61)
    assert till.totals[2] == 40 + 39
    assert "tenfold_change" not in till.alerts


def test_an_order_can_change_for_120_days_and_one_too_old_to_know_is_refused(till):
    made = order(1, ("amp", 2, 100), time=START)
    till.record(made)
    till.wait(days=120)
    till.record(order(1, ("amp", 2, 100, 1), time=START, updated=till.clock.now))
    assert till.totals == (1, 100, 40)
    till.wait(days=130)
    (rejection,) = till.pricer.record([order(2, "hose", cancelled=True), made])
    assert (rejection["index"], rejection["id"]) == (1, "1")
    assert "may have been counted already" in rejection["reason"]
    assert till.totals == (1, 100, 40)


@pytest.mark.slow
def test_history_goes_back_400_days_in_bounded_space_and_the_totals_go_back_for_ever(tmp_path):
    shop = Till(prices={"hold": "10d"})
    sizes = []
    prices = []
    for number in range(100):
        prices.append(shop.prices["amp"])
        shop.record(order(number, ("amp", 1)))
        if number in (59, 99):
            shop.restart(tmp_path)
            held = shop.pricer.trade
            sizes.append(
                (len(held.history.pages.items), len(held.tally.slots), len(held.book.orders.items))
            )
        shop.wait(days=10)
    rows = shop.pricer.report("period", day(590), product="amp")[:-1]
    assert [(row["price"], row["units"]) for row in rows] == [(price, 1) for price in prices[59:]]
    assert sizes[0] == sizes[1]
    assert shop.totals[:2] == (100, pytest.approx(sum(prices)))


def test_short_periods_keep_a_bounded_number_and_lose_no_money(monkeypatch):
    monkeypatch.setattr(trade, "MOST_PERIODS", 5)
    shop = Till(prices={"hold": "1h"})
    for number in range(12):
        shop.record(order(number, ("amp", 1, 100)))
        shop.wait(hours=1)
        shop.pricer.prices()
    shop.record(order(0, cancelled=True))
    assert len(shop.pricer.trade.tally.slots) == 5
    assert shop.totals == (11, 1100, 440)


def test_the_lowest_price_of_30_days_counts_a_change_that_lasted_an_hour(till):
    till.wait(hours=5)
    till.update("amp", list_price=70)
    brief = till.prices["amp"]
    till.wait(hours=1)
    till.update("amp", list_price=100)
    later = []
    for _ in range(30):
        assert till.row("amp")["lowest_30_days"] == brief
        till.wait(days=1)
        later.append(till.prices["amp"])
    till.wait(hours=19)
    later.append(till.prices["amp"])
    assert till.row("amp")["lowest_30_days"] == min(later) > brief


def test_a_sale_that_comes_as_a_choice_and_as_an_order_counts_once_and_says_so(till):
    def choose(key):
        (quote,) = till.pricer.quote([{"id": key, "products": ["amp", "cable"]}])
        till.pricer.observe([{"arrival_id": key, "product_id": "amp"}])
        return quote["prices"]["amp"]

    first = choose("a")
    assert (till.totals[1], till.alerts) == (first, {})
    till.wait(days=1)
    second = choose("b")
    till.record(order(1, "amp"))
    assert till.totals[:2] == (2, pytest.approx(first + second))
    assert till.row("amp")["units"] == 2
    assert [row["units"] for row in till.pricer.report("day")] == [1, 1]
    assert list(till.alerts) == ["choices_and_orders"]


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        ({"lines": []}, "id: is missing"),
        ({"id": 9}, "lines: is missing; an order is always sent whole"),
        ({"id": 9, "lines": [{"quantity": 1}]}, "lines[0].product_id: is missing"),
        ({"id": 9, "lines": [{"product_id": "amp", "qty": 2}]}, "was it sent as 'qty'?"),
        (order(9, "amp", canceled=True), "cancelled: is missing; was it sent as 'canceled'?"),
        (order(9, "amp", ("amp", -1)), "lines[1].quantity: must not be negative"),
        (order(9, ("amp", 1, 5, 2)), "lines[0].returned: 2 is more than the quantity, 1"),
        (order(9, ("amp", 4_006_381_333_931)), "the limit is 1,000,000"),
        (order(9, *["amp"] * 2_001), "lines: has 2,001 entries, and the limit is 2,000"),
        (order(9, "amp", time="yesterday"), "time: must be Unix seconds, or ISO 8601"),
    ],
)
def test_a_bad_order_is_rejected_and_counted_and_costs_its_neighbours_nothing(till, bad, reason):
    (rejection,) = till.pricer.record(
        [order(1, ("amp", 1, 90)), bad, order(2, ("hose", "2", "20.5"))]
    )
    assert rejection["index"] == 1 and reason in rejection["reason"]
    assert till.totals == (3, 131, 47)
    assert till.pricer.status()["counts"]["rejected"] == 1


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (("week",), "a report is by"),
        (("day", "31/3/2027"), "must be a date"),
        (("day", day(2), day(1)), "is after"),
    ],
)
def test_a_report_names_what_is_wrong_with_the_question(till, arguments, reason):
    with pytest.raises(PricerError, match=reason):
        till.pricer.report(*arguments)
