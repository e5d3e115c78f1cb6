from dataclasses import replace

import pytest

from stream_pricer import LocalPricer
from stream_pricer.simulation.shops import hotel
from tests.support.examples import arrival, choice, product, settings
from tests.support.store import Clock, Store
from tests.support.till import Till, order

HOTEL = hotel(0)


def until_paused(store, arrivals=60_000):
    while store.count < arrivals and not store.pricer.status()["paused"]:
        store.trade(2_000)
    return store.pricer.status()["paused"]


@pytest.mark.slow
def test_the_guard_stops_a_proven_loss_says_why_and_then_judges_fresh_evidence(tmp_path):
    store = Store(HOTEL, policy="thompson", prices={"holdout": 0.2, "guard": True})
    assert until_paused(store)
    store.pricer.save(tmp_path / "saved")
    store.pricer = LocalPricer.load(tmp_path / "saved", store.settings, store.clock)
    before = store.expected - store.at_list
    store.trade(1_000)
    assert store.expected - store.at_list == pytest.approx(before)
    assert "earn less profit than list prices, by" in store.alerts()["losing_money"]
    assert "guard has paused" in store.alerts()["losing_money"]

    store.pricer.resume()
    status = store.trade(1_000).pricer.status()
    assert (status["paused"], "losing_money" in store.alerts()) == (False, False)
    assert status["holdout"]["priced_outcomes"] > 0.7 * (store.count - 1_000)
    assert until_paused(store, store.count + 60_000)


@pytest.mark.parametrize("guard", [False, True])
def test_a_proven_loss_raises_an_alert_and_only_the_guard_pauses(guard):
    pricer = LocalPricer(settings(prices={"holdout": 0.5, "guard": guard}), Clock())
    quotes = pricer.quote(arrival(n, product(list_price=250)) for n in range(2_000))
    pricer.observe(
        choice(q, "loft" if n % (2 if q["phase"] == "holdout" else 4) == 0 else None)
        for n, q in enumerate(quotes)
    )
    status = pricer.status()
    (alert,) = status["alerts"]
    assert (alert["name"], status["holdout"]["verdict"], status["paused"]) == (
        "losing_money",
        "loss",
        guard,
    )
    assert ("`stream-pricer resume`" if guard else "`stream-pricer pause`") in alert["text"]


@pytest.mark.slow
def test_the_guard_leaves_a_winning_run_alone_and_the_models_estimate_is_near_the_truth():
    market = replace(HOTEL.more_sensitive(3), nest=0.5).converting(0.1)
    store = Store(market, prices={"holdout": 0.3})
    assert not any(store.trade(1_000, per_day=1_000).pricer.status()["paused"] for _ in range(60))
    status = store.pricer.status()
    assert status["model_estimate"]["gain"] == pytest.approx(
        store.expected - store.at_list, rel=0.35
    )
    profit = status["holdout"]["profit"]
    true = (store.expected - store.at_list) / status["holdout"]["priced_arrivals"]
    assert profit["low"] < true < profit["high"]
    assert (profit["lift"] > 0, status["holdout"]["verdict"] != "loss") == (True, True)


@pytest.mark.parametrize("policy", ["thompson", "nudge"])
@pytest.mark.parametrize("habit", ["shadow", "tax", "rounding"])
def test_other_prices_than_those_quoted_raise_an_alert_and_show_no_lift(policy, habit):
    def report(choice, quote, product):
        if product:
            price = quote["prices"][product["id"]]
            paid = {
                "shadow": product["list_price"],
                "tax": 1.2 * price,
                "rounding": round(price, 1),
            }
            choice["prices"] = {product["id"]: paid[habit]}
        return choice

    store = Store(HOTEL, policy=policy, report=report, prices={"holdout": 0.5})
    # A month, so that the holdout has several runs.
    store.trade(6_000, per_day=200, at_once=200, shadow=habit == "shadow")
    status = store.pricer.status()
    alert = store.alerts().get("other_prices", "")
    assert (bool(alert), status["holdout"]["profit"] is None) == (habit != "rounding",) * 2
    assert ("not showing the quotes" in alert) == (habit == "shadow")
    assert (status["samples"] < 1_000) == ((policy, habit) == ("nudge", "shadow"))


@pytest.mark.parametrize("policy", ["m3p", "thompson", "nudge"])
@pytest.mark.parametrize("why", ["dry run", "pause"])
def test_coupons_on_list_prices_are_not_taken_for_other_prices(policy, why):
    def report(choice, quote, product):
        if product and int(choice["arrival_id"]) % 4 == 0:
            choice["prices"] = {product["id"]: 0.9 * quote["prices"][product["id"]]}
        return choice

    prices = {"holdout": 1 if why == "dry run" else 0.2}
    store = Store(HOTEL.converting(0.5), policy=policy, report=report, prices=prices)
    if why == "pause":
        store.trade(100, at_once=100).pricer.pause()
    assert "other_prices" not in store.trade(1_000).alerts()


@pytest.mark.parametrize("why", ["dry run", "pause"])
def test_nor_are_they_in_orders(why):
    till = Till(prices={"holdout": 1 if why == "dry run" else 0.2})
    if why == "pause":
        till.pricer.pause()
    for day in range(3):
        assert till.prices["amp"] == 100
        till.record(*(order(f"{day}-{n}", ("amp", 1, 100 if n % 4 else 90)) for n in range(100)))
        till.wait(days=1)
        assert "other_prices" not in till.alerts


@pytest.mark.parametrize(("every", "raised"), [(2, True), (50, False)])
@pytest.mark.parametrize("silence", ["ignore", "no_purchase"])
def test_purchases_past_the_window_raise_an_alert_however_slow_the_shop(every, raised, silence):
    clock = Clock()
    pricer = LocalPricer(settings(policy="thompson", choices={"silence": silence}), clock)
    for number in range(1, 100):
        bought, left = pricer.quote([arrival(number), arrival(-number)])
        pricer.observe([choice(left, None)])
        clock.now += 3_600 if number % every == 0 else 60
        pricer.observe([])
        pricer.observe([choice(bought)])
    texts = {alert["name"]: alert["text"] for alert in pricer.status()["alerts"]}
    assert ("Lengthen choices.window" in texts.get("late_purchases", "")) == raised
