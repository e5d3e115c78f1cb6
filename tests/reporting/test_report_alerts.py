"""What a shop reports wrongly is named, however few of its visitors buy."""

from itertools import permutations

import pytest

from stream_pricer import LocalPricer
from tests.support.store import DAY, Clock, item, shop_settings
from tests.support.till import Till


def alerts(pricer):
    return {alert["name"]: alert["text"] for alert in pricer.status()["alerts"]}


def buy(pricer, key, **fields):
    assert not pricer.observe([{"arrival_id": key, "product_id": "amp"} | fields])


@pytest.mark.parametrize(
    ("wrong", "raised"), [(1, []), (5, ["choices_unmatched"]), (10, ["choices_unmatched"])]
)
def test_purchases_of_what_was_not_shown_are_noticed_when_only_purchases_are_sent(wrong, raised):
    pricer = LocalPricer(shop_settings(choices={"silence": "no_purchase"}), clock := Clock())
    for step in range(80):
        pricer.quote({"id": f"{step}-{n}", "products": [item()]} for n in range(25))
        buy(pricer, f"{step}-0", product_id="amp-XL" if step % 10 < wrong else "amp")
        clock.now += 150
    assert list(alerts(pricer)) == raised


@pytest.mark.parametrize("listed", [False, True])
def test_the_price_paid_stands_whichever_report_comes_first(listed):
    for reports in permutations([{}, {"prices": {"amp": 90}}, {"prices": {"amp": 80}}]):
        till = Till()
        till.pricer.quote([{"id": "v", "products": ["amp" if listed else item()]}])
        for fields in reports:
            buy(till.pricer, "v", **fields)
        till.wait(hours=1)
        till.pricer.observe([])
        assert till.totals == (1, 80, 20)


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"qty": 3}, "quantity"),
        ({"Quantity": "3"}, "quantity"),
        ({"price": 80}, "prices"),
        ({"pricePaid": {"amp": 80}}, "prices"),
        ({"qty": 1, "price": 100, "units": "kg", "note": 3}, None),
        ({"quantity": 2, "qty": 3, "price": 200}, None),
    ],
)
def test_a_misspelt_field_is_named_if_it_would_have_changed_the_money(fields, named):
    pricer = LocalPricer(shop_settings(prices={"holdout": 1}), Clock())
    pricer.quote([{"id": "v", "products": [item()]}])
    buy(pricer, "v", **fields)
    counts = [name for name in pricer.status()["counts"] if name.startswith("misspelt")]
    if named:
        assert counts == [f"misspelt_{named}"]
        assert f"their {named} under" in alerts(pricer)["misspelt_fields"]
    else:
        assert (counts, alerts(pricer)) == ([], {})


def test_costs_of_0_in_arrivals_are_named_in_a_dry_run_until_they_are_mended(tmp_path):
    def show(costs):
        for visit in range(50):
            product = item(f"p{visit % len(costs)}", cost=costs[visit % len(costs)])
            pricer.quote([{"id": f"{clock.now}-{visit}", "products": [product]}])
        clock.now += 60
        return alerts(pricer).get("zero_costs", "")

    pricer = LocalPricer(shop_settings(prices={"holdout": 1}), clock := Clock())
    assert show([0, 0]) == ""
    assert "and 1 more is 0" in show([0, 0, None, 60, 60, 60, 60])
    pricer.save(tmp_path / "saved")
    pricer = LocalPricer.load(tmp_path / "saved", pricer.settings, clock)
    assert "'p1' is 0" in show([60])
    assert show([60, None]) == ""
    assert show([60, 60, 0])
    clock.now += 8 * DAY
    assert "zero_costs" not in alerts(pricer)
