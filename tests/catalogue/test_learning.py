"""A catalogue and its orders are enough to learn, to earn and to guard."""

import lzma
from dataclasses import replace

import numpy as np
import pytest

from stream_pricer.history.order_lines import read_order_lines
from stream_pricer.model.nested.dispersion import dispersion_of
from stream_pricer.settings import settings_from
from stream_pricer.simulation.replay import replay
from stream_pricer.simulation.shops import hotel
from tests.support.store import DAY, Store
from tests.support.till import COST, ELASTICITY, LIST_PRICE, Stall, estimate, shunning

GROUPS = 4
EACH = 6
IDS = [f"p{number}" for number in range(GROUPS * EACH)]
GROUP = np.arange(len(IDS)) // EACH
NEAR = 1.0  # of an estimate to ELASTICITY; the prior's mean is about twice as far
PASSING = "passing_elasticity"  # which is all that the first, short runs can measure


def test_orders_alone_teach_the_elasticity_and_earn():
    stall = Stall().trade(21)
    assert stall.estimate()[0] == pytest.approx(ELASTICITY, abs=NEAR)
    assert stall.gain > 0.05


def test_orders_that_come_three_days_late_still_teach():
    stall = Stall().trade(28, late=3)
    assert stall.estimate()[0] == pytest.approx(ELASTICITY, abs=NEAR)
    assert stall.gain > 0.02


def test_views_do_not_hurt_and_take_out_swings_in_a_groups_traffic():
    def traded(viewing):
        stall = Stall(lines=80)
        rng = np.random.default_rng(1)
        traffic = np.empty(GROUPS)

        def visit():
            traffic[:] = rng.lognormal(-0.08, 0.4, GROUPS)
            groups = np.arange(GROUPS).repeat((320 * traffic).astype(int)).tolist()
            if viewing:
                stall.pricer.quote(
                    {"id": f"{stall.clock.now}-{n}", "products": [IDS[group * EACH]]}
                    for n, group in enumerate(groups)
                )

        return stall.trade(12, swing=lambda _: traffic[GROUP], before=visit)

    viewed, width = traded(viewing=True).estimate(PASSING)
    assert viewed == pytest.approx(ELASTICITY, abs=NEAR)
    assert width < traded(viewing=False).estimate(PASSING)[1]


def with_past(promotion, noise=0.0):
    """Four weeks in which half of the groups were on promotion every other day."""
    stall = Stall(elasticity=8.0, lines=60)
    for day in range(1, 29):
        prices = LIST_PRICE * (1 - promotion * ((GROUP + day) % 2))
        swing = stall.rng.lognormal(0, noise, GROUPS)[GROUP]
        assert stall.pricer.record(stall.orders(prices, stall.clock.now - day * DAY, swing)) == []
    return stall


def test_past_orders_teach_levels_and_never_elasticity():
    stall = with_past(promotion=0.2)
    stall.prices()
    stall.clock.now += DAY
    stall.prices()
    model = stall.pricer.parameters
    assert model["step"] == 0
    assert stall.estimate()[0] == pytest.approx(2.6, abs=0.4)
    daily = sum(group["sales"] for group in model["groups"].values())
    assert daily == pytest.approx(stall.count / 28, rel=0.25)


def test_a_noisy_past_makes_the_first_tests_count_for_less():
    def step(noise):
        stall = with_past(promotion=0, noise=noise)
        stall.rng = np.random.default_rng(5)
        return stall.trade(2).pricer.parameters["step"]

    assert step(noise=0.5) < 0.9 * step(noise=0.0)


@pytest.mark.parametrize("bunch", [1, 3])
def test_dispersion_is_recovered_whatever_the_groups_and_the_prices_do(bunch):
    rng = np.random.default_rng(0)
    groups = np.arange(600) // 30
    rates = rng.lognormal(0, 0.3, (9, 600))
    means = rates * rng.lognormal(0, 1, 600) * rng.lognormal(0, 0.4, (9, 20))[:, groups]
    sales = bunch * rng.poisson(means).astype(float)
    assert dispersion_of(list(sales), list(rates), groups) == pytest.approx(bunch, rel=0.1)


def test_arrivals_of_ids_and_their_choices_teach_with_no_orders():
    stall = Stall(lines=100)
    shown = 24
    for day in range(21):
        rates = stall.rates(stall.prices()) / shown
        arrivals = [{"id": f"{day}-{n}", "products": [id]} for n, id in enumerate(IDS * shown)]
        stall.pricer.quote(arrivals)
        buys = stall.rng.random(len(arrivals)) < np.tile(rates, shown)
        stall.pricer.observe(
            {"arrival_id": one["id"], "product_id": one["products"][0] if bought else None}
            for one, bought in zip(arrivals, buys, strict=True)
        )
        stall.clock.now += DAY
    stall.prices()
    assert stall.estimate()[0] == pytest.approx(ELASTICITY, abs=NEAR)
    assert stall.pricer.parameters["step"] > 0.8


@pytest.mark.slow
def test_a_shop_that_moves_from_visits_to_a_catalogue_keeps_what_it_learned():
    store = Store(hotel(0)).trade(12_000, per_day=2_000)
    pricer = store.pricer
    pricer.prices(store.catalogue())
    before = pricer.parameters
    known, width = estimate(pricer)
    assert pricer.update(store.catalogue()) == []
    for day in range(3):
        prices = pricer.prices()["prices"]
        lines = [{"product_id": id, "price": prices[id]} for id in list(prices)[day::10]]
        assert pricer.record([{"id": str(day), "lines": lines}]) == []
        store.clock.now += DAY
    pricer.prices()
    assert pricer.parameters["version"] > before["version"]
    assert pricer.parameters["step"] == pytest.approx(before["step"], abs=0.1)
    assert estimate(pricer) == pytest.approx((known, width), rel=0.15)


@pytest.mark.slow
def test_the_guard_pauses_a_real_loss_from_orders_alone():
    """Customers shun any price but the list price, which no elasticity describes."""
    stall = Stall(elasticity=2.5, holdout=0.3)
    stall.trade(24, swing=shunning(0.5))
    assert stall.pricer.status()["paused"]
    assert (stall.prices() == LIST_PRICE).all()


@pytest.mark.slow
def test_the_holdout_gives_few_verdicts_where_prices_make_no_difference():
    """Sales make up for any margin, and swing by the day for the shop and for each group."""

    def ever_decides(seed):
        stall = Stall(seed, elasticity=0.0, lines=40, holdout=0.3, band=0.05)
        rng = stall.rng

        def swing(prices):
            shocks = rng.lognormal(0, 0.3) * rng.lognormal(0, 0.25, GROUPS)[GROUP]
            return shocks * (LIST_PRICE - COST) / (prices - COST)

        looks = [stall.trade(5, swing=swing).pricer.status()["holdout"] for _ in range(6)]
        assert looks[-1]["profit"]
        return any(look["verdict"] for look in looks)

    assert sum(map(ever_decides, range(4))) == 0


@pytest.mark.slow
def test_a_real_shops_orders_earn_within_weeks(real_data, tmp_path):
    with lzma.open(real_data / "gifts.csv.xz") as file:
        (tmp_path / "first.csv").write_bytes(b"".join(file.readlines(2_800_000)))
    lines = read_order_lines(tmp_path / "first.csv")
    lines = replace(lines, costs=lines.list_prices / 2)
    settings = settings_from({"name": "shop", "policy": "nudge"})
    assert replay(lines, np.full(len(lines.ids), 3.5), settings, days=14, seed=0).gain > 0.02
