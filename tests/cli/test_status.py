"""What `status` prints, from the figures that a learner reports."""

import re

import pytest

from stream_pricer.cli.status import print_status
from tests.support.till import Till, order

FROM_THE_BROKER = {
    "healthy": True,
    "pricers": 1,
    "learners": 1,
    "lag": {"arrivals": 0, "choices": 0},
    "pinned": False,
    "tested_together": [],
}


@pytest.fixture
def screen(capsys):
    def rows(till, day="day", **changed):
        absent = {"catalogue": None, "orders": None}
        print_status(absent | till.pricer.status() | FROM_THE_BROKER | changed, day)
        return dict(
            re.split("  +", line, maxsplit=1) for line in capsys.readouterr().out.splitlines()
        )

    return rows


def test_a_new_shop_is_told_what_it_has_yet_to_send(screen):
    rows = screen(Till([], prices={"holdout": 1}))
    assert (rows["Products"], rows["Orders"]) == ("none yet", "none yet")
    assert "dry run" in rows["Verdict"]


def test_a_shop_with_orders_alone_reads_nothing_of_visits(screen):
    till = Till(prices={"holdout": 0.3})
    for day in range(6):
        assert till.prices
        till.record(*(order(f"{day}-{n}", ("amp", 2, 75, 1), ("hose", 1, 22)) for n in range(5)))
        till.wait(days=1)
    till.update("cable", cost=None)
    till.update("hose", active=False)
    till.pricer.record([{"id": "no lines"}])
    rows = screen(till, alerts=[])
    assert rows["Products"] == "2 on offer, of 3; 1 at list price for want of a cost"
    assert rows["Orders"].startswith("30, with 60 lines; ")
    assert rows["Returned"] == "30 units"
    assert rows["Rejected"].startswith("1; the last on shop.orders, for lines: is missing")
    assert rows["Sold"] == "60 units, for 2,910, of which 750 was profit"
    assert rows["Model"].endswith(" sales")
    assert rows["Verdict"] == "none yet; the first figure needs 7 days of tests, with sales"
    assert "Gain" not in rows
    assert not re.findall("(?i)arrival|quote|visit|sample|choice", str(rows))


def test_totals_that_rest_on_a_sample_of_visits_say_so(screen):
    till = Till(prices={"holdout": 1})
    till.pricer.quote([{"id": "visit", "products": ["amp"]}])
    till.pricer.observe([{"arrival_id": "visit", "product_id": "amp"}])
    assert screen(till)["Quotes"].startswith("1 in all")
    assert screen(till)["Sold"] == "1 units, for 100, of which 40 was profit"
    assert screen(till, totals_estimated=True)["Sold"].endswith("estimated from a sample of visits")


def gain(share, low, high, verdict=None):
    return {"share": share, "low": low, "high": high, "verdict": verdict}


def test_one_gain_is_shown_though_the_released_figures_say_otherwise(screen):
    lift = {"lift": -2.3, "low": -3, "high": -1}
    rows = screen(
        Till(),
        gain=gain(0.054, 0.025, 0.083, "gain"),
        gain_money=179_830.1,
        holdout={"share": 0.1, "profit": lift, "revenue": lift},
        model_estimate={"gain": 24_500, "share": 0.245},
    )
    assert (
        rows["Gain"] == "+5.4% (+179,830) in profit against list prices; 95% range +2.5% to +8.3%"
    )
    assert rows["Verdict"] == "a gain against list prices"
    assert not re.findall(r"(?i)lift|2\.3|24\.5", str(rows))


@pytest.mark.parametrize(
    ("changed", "verdict"),
    [
        ({"verdict_days": 94}, "none yet; one may take 94 days more, or much longer"),
        ({"verdict_days": 365}, "none yet; one may take a year or more"),
        (
            {"verdict_days": 1, "day": "period"},
            "none yet; one may take 1 period more, or much longer",
        ),
        ({"verdict_days": 9, "paused": True}, "none in a pause, where every price is a list price"),
    ],
)
def test_the_wait_for_a_verdict_is_in_days(screen, changed, verdict):
    rows = screen(Till(), gain=gain(0.01, -0.04, 0.06), **changed)
    assert rows["Verdict"] == verdict
    assert "Why none" not in rows


def test_a_range_on_one_side_of_zero_says_why_it_has_no_verdict(screen):
    assert "expected to cost" in screen(Till(), gain=gain(-0.01, -0.02, -0.001))["Why none"]
    assert "28 days of tests" in screen(Till(), gain=gain(0.03, 0.001, 0.06))["Why none"]


def test_groups_that_are_tested_as_one_are_named(screen):
    assert screen(Till(), tested_together=[["Audio", "Garden"]])["Tested as one"] == "Audio, Garden"
