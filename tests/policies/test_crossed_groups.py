"""Groups whose customers trade one for another are noticed, and tested as one."""

import numpy as np
import pytest

from stream_pricer.simulation.shops import crossed, retail
from tests.support.store import Store
from tests.support.till import LIST_PRICE, Stall


def leaders(pricer):
    return [group.get("tested_with") for group in pricer.parameters["groups"].values()]


@pytest.mark.parametrize(("shop", "leader"), [(crossed, "cables"), (retail, None)])
def test_from_visits(shop, leader):
    store = Store(shop(0)).trade(5_000, per_day=1_000)
    assert leaders(store.pricer) == [None, *[leader] * 7]
    catalogue = store.catalogue()
    prices = store.pricer.prices(catalogue)["prices"]
    raised = np.array([prices[one["id"]] > one["list_price"] for one in catalogue])
    assert (raised.reshape(8, -1).mean(axis=1) > 0.5).sum() in ((0, 8) if leader else (4,))


def test_from_arrivals_of_ids_and_across_a_restart(tmp_path):
    stall = Stall(lines=40, holdout=0)
    sets = [["p0", "p1"], ["p6", "p18"], ["p12", "p13"]] * 250
    stall.pricer.quote({"id": n, "products": ids} for n, ids in enumerate(sets))
    stall.restart(tmp_path).trade(5)
    assert leaders(stall.pricer) == [None, None, None, "g1"]
    means = stall.prices().reshape(4, -1).mean(axis=1)
    assert (means[1] > LIST_PRICE) == (means[3] > LIST_PRICE)


@pytest.mark.slow
@pytest.mark.parametrize("trading", [0, 3])
def test_from_orders_alone(trading):
    """With trading, most of what a cut wins is lost by the other groups."""
    stall = Stall(lines=400, groups=8, each=3)
    stall.trade(45, swing=lambda prices: np.exp(trading * (prices.mean() / LIST_PRICE - 1)))
    assert bool(stall.pricer.parameters.get("trading")) == bool(trading)
    assert leaders(stall.pricer) == ([None, *["(all products)"] * 8] if trading else [None] * 8)
    assert stall.told["share"] == pytest.approx(stall.gain, abs=0.06)
