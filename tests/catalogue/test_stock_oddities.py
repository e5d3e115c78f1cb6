"""Odd stock must never stop the fold, nor give a price that the rules forbid."""

import pytest

from tests.support.rack import LIST, Rack, dated
from tests.support.store import DAY, START
from tests.support.till import order

ODD = [
    dated("owed", -3),
    dated("half", 0.5),
    dated("loose", 70.25),
    dated("vast", 1e9),
    dated("free", 50, list_price=0, cost=0, salvage=5),
    dated("gift", 50, list_price=0, cost=None, family="kit"),
    dated("kit", 50, family="kit"),
    dated("costless", 500, cost=None),
    dated("over", 50, -3),
    dated("ancient", 50, -400),
    dated("brief", 50, 0.25),
    dated("distant", 50, 3000),
    dated("scrap", 500, salvage=150),
    dated("plain", None, sell_by=None),
    dated("uncounted", None),
    dated("inactive", 50, active=False),
    dated("far night", 1, 900, series="barn"),
    dated("twin", 2, 6, series="loft", family="pair"),
    *(dated(f"loft/{n}", 2, n, series="loft") for n in range(-1, 12)),
]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("rate", "days", "rules"),
    [
        (1, 12, {}),
        (0, 10, {"below_cost": False}),
        (1, 3, {"hold": "6h"}),
        (1, 23, {"hold": "7d"}),
        (1, 9, {"timezone": "Pacific/Auckland", "band": {"down": 1, "up": 3}}),
    ],
)
def test_odd_products_together_keep_to_the_rules(rate, days, rules):
    rack = Rack(ODD, rate, **rules).trade(days).check()
    down, up = rack.settings.prices.reach
    assert not {"owed", "over", "ancient", "inactive"} & set(rack.served[0])
    assert set(rack.path("free")) == {0} and set(rack.path("costless")) == {LIST}
    assert rack.path("scrap").min() >= LIST
    for id in {id for day in rack.served for id in day} - {"free", "gift"}:
        assert LIST * (1 - down) <= rack.path(id).min() <= rack.path(id).max() <= LIST * (1 + up)
    assert all(
        (row["expected_left"] or 0) <= max(row["stock"] or 0, 0) for row in rack.pricer.report()
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("series", [None, "loft"])
def test_a_shop_that_has_sold_out_carries_on_and_can_restock(series):
    rack = Rack([dated(str(n), 2, 12 + n, series=series) for n in range(3)], 20).trade(9).check()
    assert (rack.prices, rack.totals[0], rack.row("0")["expected_left"]) == ({}, 6, 0)
    rack.update("0", stock=1)
    assert LIST <= rack.prices["0"] <= 130
    assert rack.trade(8).check().totals[0] == 7


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("series", [None, "loft"])
@pytest.mark.parametrize("sold", ["a", "plain", "unknown"])
def test_past_orders_teach_the_pace_of_their_own_product(series, sold):
    rack = Rack([dated("a", 500, 10, series=series), dated("plain", None, sell_by=None)], 0)
    rack.record(
        *(order(str(n), (sold, 1, LIST), time=START - (n + 1) * DAY / 4) for n in range(80))
    )
    rack.wait(1)
    if sold == "a":
        assert rack.explained("a")["expected_sales"] == pytest.approx(9 * 4, rel=0.5)
    rack.trade(2).check()


def test_a_product_whose_date_is_removed_is_plain_and_starts_afresh_with_a_new_one():
    rack = Rack([dated("a", 900, 14)]).trade(9)
    assert rack.prices["a"] < 70
    rack.update("a", sell_by=None)
    assert rack.trade(3).check().row("a")["unit_worth"] is None
    assert rack.prices["a"] > 85
    rack.update("a", stock=20, sell_by=START + 100 * DAY)
    assert rack.prices["a"] > 85


def test_last_seasons_markdown_does_not_open_the_next_season():
    rack = Rack([dated("a", 900, 10)]).trade(10)
    assert rack.path("a")[-1] < 70
    rack.wait(200)
    rack.update("a", stock=100, sell_by=rack.clock.now + 60 * DAY)
    assert rack.trade(3).check().path("a")[-3:] == pytest.approx(LIST, abs=5)
