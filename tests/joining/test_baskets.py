from itertools import permutations

import pytest

from stream_pricer import LocalPricer
from tests.support.examples import arrival, product, settings
from tests.support.store import START, Clock, item, shop_settings

FIXED = [item("amp", min_price=100, max_price=100), item("hose", 20, 5, min_price=20, max_price=20)]


def said(product_id, **fields):
    return {"arrival_id": "a", "product_id": product_id, **fields}


@pytest.mark.parametrize("silence", ["ignore", "no_purchase"])
@pytest.mark.parametrize("early", [0, 2])
def test_a_basket_counts_whole_and_once_in_any_order(silence, early):
    messages = [said(None), said("amp"), said("hose", quantity=3, prices={"hose": 15}), said("amp")]
    for order in permutations(messages):
        clock = Clock()
        pricer = LocalPricer(shop_settings(choices={"silence": silence}), clock)
        pricer.observe(order[:early])
        pricer.quote([{"id": "a", "products": FIXED}])
        pricer.observe(order[early:])
        assert pricer.status()["totals"] == {"units": 4, "revenue": 145, "profit": 70}
        clock.now += 1801
        pricer.observe([said("amp")])
        status = pricer.status()
        assert (
            status["samples"],
            status["totals"]["units"],
            status["counts"]["choice_repeated"],
        ) == (1, 4, 2)
        assert pricer.engine.learner.trainer.samples.units.tolist() == [1, 3]


def test_a_larger_quantity_corrects_a_smaller_and_a_purchase_past_the_window_is_late():
    clock = Clock()
    pricer = LocalPricer(shop_settings(), clock)
    pricer.quote([{"id": "a", "products": FIXED}])
    pricer.observe([said("amp", quantity=quantity) for quantity in (1, 3, 2)])
    clock.now += 1801
    pricer.observe([])
    pricer.observe([said("hose")])
    status = pricer.status()
    assert (status["totals"]["units"], status["counts"]["choice_late_purchase"]) == (3, 1)


@pytest.mark.parametrize("policy", ["m3p", "thompson"])
def test_the_other_policies_count_the_quantity_of_the_first_choice(policy):
    pricer = LocalPricer(settings(policy=policy), Clock())
    pricer.quote([arrival("a", product(min_price=50, max_price=50, cost=20), product("hut"))])
    assert not pricer.observe([said("loft", quantity="2"), said("hut"), said(None, quantity=0)])
    assert pricer.status()["totals"] == {"units": 2, "revenue": 100, "profit": 60}


@pytest.mark.parametrize("quantity", [0, -1, "many", True, float("inf"), []])
def test_a_bad_quantity_is_rejected_by_name(quantity):
    (rejection,) = LocalPricer(settings(), Clock()).observe([said("loft", quantity=quantity)])
    assert rejection["reason"].startswith("quantity: must")


def test_a_visitor_who_left_and_is_quoted_again_after_midnight_buys_at_the_new_price():
    pricer = LocalPricer(shop_settings(), clock := Clock(START - 5))
    (first,) = pricer.quote([{"id": "a", "products": [item()]}])
    pricer.observe([said(None, quote_id=first["id"])])
    clock.now += 10
    (second,) = pricer.quote([{"id": "a", "products": [item(list_price=200)]}])
    pricer.observe([said("amp", quote_id=second["id"])])
    assert pricer.status()["totals"]["revenue"] == second["prices"]["amp"] > 150


def test_a_reported_price_is_held_against_its_own_quote_and_one_left_out_is_not_a_late_purchase():
    pricer = LocalPricer(shop_settings(prices={"max": 500}), Clock())
    products = [*FIXED, item("tv", 1800, 900, max_price=2500)]
    pricer.quote({"id": key, "products": products} for key in "ab")
    in_cents = said("amp", prices={"amp": 10_000}, arrival_id="b")
    pricer.observe([said("amp"), in_cents, in_cents])
    status = pricer.status()
    assert (status["totals"]["revenue"], status["counts"]["choice_implausible_prices"]) == (100, 1)
    assert "choice_late_purchase" not in status["counts"]
