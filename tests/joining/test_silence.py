"""Shops that report only purchases, or stop reporting, through a LocalPricer on a test clock."""

import heapq

import numpy as np
import pytest

from stream_pricer import LocalPricer
from stream_pricer.simulation.markets import cube, stays
from tests.support.examples import Shoppers
from tests.support.store import Clock

MARKET, WINDOW = cube(3, 3, 0), 20


def run_shop(
    silence, *, purchases_only, seconds=400, outage=(0, 0), policy="thompson", seed=0, rate=25
):
    """Choices come after random delays; those due in the outage are lost."""
    now, rng, due, quoted, alerts = 0.0, np.random.default_rng(seed), [], [], set()
    chosen = MARKET.settings(
        policy=policy, seed=seed, choices={"window": WINDOW, "silence": silence}
    )
    pricer, shoppers = LocalPricer(chosen, lambda: now), Shoppers(MARKET, seed)
    for now in map(float, range(seconds + 2 * WINDOW)):
        quotes, choices = shoppers.visit(pricer, rate) if now < seconds else ([], [])
        quoted += quotes
        for choice in choices:
            if choice["product_id"] or not purchases_only:
                heapq.heappush(
                    due, (now + rng.uniform(0, 0.75 * WINDOW), choice["arrival_id"], choice)
                )
        reported = []
        while due and due[0][0] <= now:
            reported.append(heapq.heappop(due)[2])
        pricer.observe([] if outage[0] <= now < outage[1] else reported)
        alerts |= {(alert["name"], alert["text"]) for alert in pricer.status()["alerts"]}
    return pricer, dict(alerts), quoted[-200:]


def distance(pricer):
    """From the truth, as the root mean square of standard errors."""
    model = {name: np.array(value) for name, value in pricer.parameters.items()}
    gaps = [(model[k] - getattr(MARKET, k)) / model[f"{k}_se"] for k in ("theta", "gamma")]
    return np.sqrt(np.mean(np.square(gaps)))


@pytest.mark.slow
def test_purchases_alone_teach_as_much_as_every_outcome():
    runs = {
        only: [run_shop(silence, purchases_only=only, seconds=250, seed=seed) for seed in range(4)]
        for silence, only in (("no_purchase", True), ("ignore", False))
    }
    for pricer, alerts, _ in runs[True] + runs[False]:
        assert (pricer.status()["samples"], alerts) == (250 * 25, {})
    errors = {only: np.mean([distance(run[0]) for run in runs[only]]) for only in runs}
    assert errors[True] < 1.5
    assert errors[False] < 1.5


@pytest.mark.parametrize(
    "outage", [(100, 300), (100, 106), (0, 150)], ids=["long", "short", "at first"]
)
def test_an_outage_of_choices_is_left_out_and_raises_an_alert(outage):
    pricer, alerts, _ = run_shop("no_purchase", purchases_only=True, outage=outage)
    assert "choices_stopped" in alerts
    assert not pricer.status()["alerts"]
    spoiled = outage[1] - max(0, outage[0] - WINDOW)
    assert pricer.status()["counts"]["choice_outage"] == pytest.approx(25 * spoiled, abs=60)
    assert distance(pricer) < 2


def run_sale(pause, *, lost):
    """40 arrivals a second, and 1,000 a second for five. Purchases are reported at once.

    A second into the sale, reports stop for `pause` seconds. They are lost, or else run that far
    behind from then on.
    """
    now, due, alerts = 0.0, [], set()
    chosen = MARKET.settings(
        policy="thompson", seed=0, choices={"window": WINDOW, "silence": "no_purchase"}
    )
    pricer, shoppers = LocalPricer(chosen, lambda: now), Shoppers(MARKET)
    # Once the last customer has come there are only windows to close, so seconds will do.
    for tenth in [*range(830), *range(830, 1200, 10)]:
        now = tenth / 10
        if now < 80:
            choices = shoppers.visit(pricer, 100 if 40 <= now < 45 else 4)[1]
            if not (lost and 41 <= now < 41 + pause):
                delay = pause if now >= 41 and not lost else 0
                due += [(now + delay, choice) for choice in choices if choice["product_id"]]
        pricer.observe([choice for time, choice in due if time <= now])
        due = [(time, choice) for time, choice in due if time > now]
        alerts |= {alert["name"] for alert in pricer.status()["alerts"]}
    return shoppers.count - pricer.status()["samples"], alerts


@pytest.mark.parametrize("pause", [0.3, 0.8, 1.5])
@pytest.mark.slow
def test_reports_that_fall_a_moment_behind_in_a_sale_are_no_outage(pause):
    assert run_sale(pause, lost=False) == (0, set())


@pytest.mark.slow
def test_an_outage_of_seconds_in_a_sale_is_left_out_from_its_start():
    left_out, alerts = run_sale(3, lost=True)
    assert alerts == {"choices_stopped"}
    # The window before it, and itself. Its first moments look like the gap between two batches.
    assert left_out == pytest.approx(19 * 40 + 4 * 1000, abs=30)


@pytest.mark.slow
def test_a_quiet_shop_raises_no_false_alarm():
    pricer, alerts, _ = run_shop("no_purchase", purchases_only=True, seconds=1500, rate=1)
    assert (pricer.status()["samples"], alerts) == (1500, {})


@pytest.mark.parametrize("policy", ["m3p", "thompson"])
def test_purchases_alone_under_ignore_raise_an_alert_and_not_the_prices(policy):
    _, alerts, quotes = run_shop("ignore", purchases_only=True, seconds=150, policy=policy)
    assert 'choices.silence = "no_purchase"' in alerts["only_purchases"]
    assert np.mean([list(quote["prices"].values()) for quote in quotes]) < 0.7 * MARKET.high


def test_a_model_that_turns_out_to_rest_on_purchases_alone_is_withdrawn():
    pricer, shoppers = LocalPricer(MARKET.settings(seed=0), Clock()), Shoppers(MARKET)
    pricer.observe(choice | {"product_id": "p1"} for choice in shoppers.visit(pricer, 3)[1])
    assert pricer.parameters["samples"] == 3
    pricer.observe(choice | {"product_id": "p1"} for choice in shoppers.visit(pricer, 200)[1][:100])
    assert (pricer.parameters["version"], pricer.parameters["samples"]) == (2, 0)


def test_no_purchases_that_come_in_bursts_lose_no_purchase():
    pricer, shoppers = (
        LocalPricer(MARKET.settings(policy="thompson", seed=0), Clock()),
        Shoppers(MARKET),
    )
    for _ in range(5):
        choices = shoppers.visit(pricer, 400)[1]
        pricer.observe(choice for choice in choices if choice["product_id"])
        pricer.observe(choice for choice in choices if not choice["product_id"])
    assert pricer.status()["samples"] == 2000


@pytest.mark.parametrize("step", [1, 7, 3600])
@pytest.mark.parametrize("reports_after", [0, 5])
def test_purchases_reported_in_batches_are_no_outage(step, reports_after):
    now, rng = 0.0, np.random.default_rng(0)
    chosen = MARKET.settings(
        policy="thompson", seed=0, choices={"window": WINDOW, "silence": "no_purchase"}
    )
    pricer, shoppers = LocalPricer(chosen, lambda: now), Shoppers(MARKET)
    for _ in range(25):
        choices = shoppers.visit(pricer, rng.integers(50, 600))[1]
        now += reports_after
        pricer.observe(choice for choice in choices if choice["product_id"])
        now += step
    now += WINDOW
    pricer.observe([])
    assert (pricer.status()["samples"], pricer.status()["alerts"]) == (shoppers.count, [])


def slow_shop(policy, no_purchase_delay, strays=0):
    """Two arrivals a second for 50 minutes, under the default window; purchases come at once.

    Returns the highest median price after the first five minutes, and the alerts at the end.
    """
    now, later, medians = 0.0, {}, []
    pricer, shoppers = (
        LocalPricer(stays().settings(policy=policy, seed=0), lambda: now),
        Shoppers(stays()),
    )
    for now in range(0, 3000, 10):
        quotes, choices = shoppers.visit(pricer, 20)
        later[now + no_purchase_delay] = [choice for choice in choices if not choice["product_id"]]
        stray = later[now + no_purchase_delay][: strays * (now == 500)]
        pricer.observe([*(c for c in choices if c["product_id"]), *later.pop(now, []), *stray])
        medians.append(np.median([price for quote in quotes for price in quote["prices"].values()]))
    return np.reshape(medians[30:], (-1, 10)).mean(axis=1).max(), pricer.status()["alerts"]


@pytest.mark.parametrize("policy", ["m3p", "thompson"])
@pytest.mark.parametrize("strays", [0, 1])
def test_a_slow_shop_with_only_purchases_is_caught_before_any_quote_expires(policy, strays):
    highest, alerts = slow_shop(policy, no_purchase_delay=np.inf, strays=strays)
    assert [alert["name"] for alert in alerts] == ["only_purchases"]
    assert highest < 260


@pytest.mark.slow
def test_no_purchases_that_come_only_when_a_session_times_out_do_not_raise_prices():
    highest, alerts = slow_shop("thompson", no_purchase_delay=900)
    assert (highest < 1.3 * slow_shop("thompson", no_purchase_delay=0)[0], alerts) == (True, [])
