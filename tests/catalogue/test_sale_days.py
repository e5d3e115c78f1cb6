"""Days on which a person set the prices mislead neither the model nor the gain."""

from functools import cache

import numpy as np
import pytest

from stream_pricer.reporting.gain import aside_by_day
from tests.support.rack import Rack, dated
from tests.support.store import DAY
from tests.support.till import ELASTICITY, WELL_PRICED, Stall, shunning

SALE_DAYS = 4
BEFORE, AFTER = 28, 10


def traded(way, elasticity, scope):
    """Black Friday: 30% off with three times the traffic, and then a lull of three days."""
    stall = Stall(elasticity=elasticity, way=way, lines=100).trade(BEFORE)
    if scope is None:
        return stall.trade(SALE_DAYS + AFTER)
    sale = {"kind": "discount", "share": 0.3, "until": stall.clock.now + SALE_DAYS * DAY}
    stall.pricer.act(sale | ({"group": "g0"} if scope == "group" else {}))
    usual = stall.usual
    stall.usual = 3 * usual
    stall.trade(SALE_DAYS)
    stall.usual = usual
    covered = stall.group == 0 if scope == "group" else stall.group >= 0
    assert (stall.served[-1][covered] == 7).all()
    return stall.trade(3, swing=lambda _: np.where(covered, 0.9, 1)).trade(AFTER - 3)


without = cache(lambda way, elasticity: traded(way, elasticity, None))


@pytest.mark.parametrize("scope", ["group", "shop"])
@pytest.mark.parametrize(
    ("way", "elasticity"),
    [
        ("orders", WELL_PRICED),
        pytest.param("orders", ELASTICITY, marks=pytest.mark.slow),
        pytest.param("visits", WELL_PRICED, marks=pytest.mark.slow),
        pytest.param("visits", ELASTICITY, marks=pytest.mark.slow),
    ],
)
def test_black_friday_leaves_the_elasticity_and_the_gain_about_as_they_were(way, elasticity, scope):
    usual, sale = without(way, elasticity), traded(way, elasticity, scope)
    (mean, width), told = usual.estimate(), usual.pricer.status()
    assert sale.estimate()[0] == pytest.approx(mean, abs=width / 3)
    # The two runs draw other sales from the sale on, so they agree only within the figure's range.
    money = told["gain_money"]
    reach = money / told["gain"]["share"] * (told["gain"]["high"] - told["gain"]["low"]) / 2
    assert sale.pricer.status()["gain_money"] == pytest.approx(money, abs=reach)
    assert sale.told["verdict"] in (None, "gain" if elasticity == ELASTICITY else None)
    assert not sale.paused


def test_a_whole_product_at_a_persons_price_adds_nothing_to_the_gain():
    stall = Stall(way="visits", lines=60).trade(9)
    before = stall.pricer.status()
    stall.pricer.act({"kind": "discount", "share": 0.1})
    after = stall.trade(4).pricer.status()
    assert after["totals"]["profit"] > 1.3 * before["totals"]["profit"]
    learner = stall.pricer.engine.learner
    aside = after["totals"]["profit"] - before["totals"]["profit"]
    assert sum(aside_by_day(learner).values()) == pytest.approx(aside)
    assert len(learner.trainer.assessment.days) == 9


def test_the_guards_pause_is_listed_and_undoing_it_resumes():
    stall = Stall(elasticity=WELL_PRICED, holdout=0.5)
    while not stall.paused and len(stall.served) < 90:
        stall.trade(1, swing=shunning(0.4))
    (pause,) = stall.pricer.actions()
    assert (pause["by"], pause["state"]) == ("guard", "active")
    assert stall.clock.now - DAY <= pause["time"] <= stall.clock.now
    stall.pricer.undo(pause["id"])
    assert not stall.trade(1).paused


def test_dated_stock_keeps_to_a_floor_and_takes_no_sale_for_its_pace():
    rack = Rack([dated("heap", 2_000)])
    rack.pricer.act({"kind": "floor", "share": 0.8})
    rack.trade(14)
    assert 80 <= rack.path("heap").min() < 86
    assert rack.explained("heap")["planned_price"] >= 80
    before = rack.explained("heap")["expected_sales"]
    hours = {"from": rack.clock.now + DAY / 4, "until": rack.clock.now + DAY}
    rack.pricer.act({"kind": "price", "product": "heap", "value": 30} | hours)
    rack.rates = 60
    rack.trade(1)
    assert rack.check().explained("heap")["expected_sales"] <= before
