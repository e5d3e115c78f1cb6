"""What is on offer, and at what price."""

from datetime import UTC, datetime

import pytest

from stream_pricer import LocalPricer, PricerError
from stream_pricer.catalogue import products
from tests.support.examples import settings
from tests.support.store import DAY, FEATURES, START, item
from tests.support.till import CATALOGUE, Till, order


def test_a_message_changes_only_its_fields_and_null_clears_one(till):
    till.update("amp", name="Amplifier", stock=3, series="amps", salvage=5)
    till.update("amp", cost=50, stock=None)
    row = till.row("amp")
    wanted = {"name": "Amplifier", "list_price": 100, "cost": 50, "stock": None, "series": "amps"}
    assert {name: row[name] for name in wanted} == wanted


def test_every_route_gives_the_one_price_whatever_else_is_asked_for_or_added(till):
    for day in range(6):
        listed = till.prices
        till.wait(hours=3)
        till.update(f"new-{day}", group=f"New {day}", list_price=20, cost=5)
        whole = [{"id": p["id"], "list_price": p["list_price"], "cost": 1} for p in CATALOGUE]
        arrivals = [{"id": f"{day}", "products": list(listed)}, {"id": "w", "products": whole}]
        by_id, as_whole = till.pricer.quote(arrivals)
        assert by_id["prices"] == till.pricer.prices(list(listed))["prices"] == listed
        assert as_whole["prices"].items() <= listed.items()
        assert till.pricer.prices(whole)["prices"] == as_whole["prices"]
        assert till.prices.keys() - listed.keys() == {f"new-{day}"}
        assert (
            till.pricer.explain({"id": "e", "products": ["amp"]})["products"][0]["price"]
            == listed["amp"]
        )
        till.record(*(order(f"{day}-{n}", key) for n, key in enumerate([*listed] * 20)))
        till.wait(hours=21)


def test_loading_the_catalogue_keeps_the_prices_that_whole_products_had():
    shop = Till([], features=FEATURES, prices={"group": "category", "holdout": 0.3})
    items = [item(f"p{n}", 20 + n, 9, FEATURES["category"][n % 2]) for n in range(40)]
    before = shop.pricer.prices(items)["prices"]
    shop.wait(hours=2)
    assert shop.pricer.update(items) == []
    assert shop.prices == before
    assert len({round(before[p["id"]] / p["list_price"], 2) for p in items}) > 1


def test_a_family_moves_together_though_its_sizes_differ_in_cost_and_sell_out():
    sizes = [
        {
            "id": f"tee-{n}",
            "family": "tee",
            "list_price": 20,
            "cost": 8 + 2 * n,
            "stock": 1 + 500 * n,
        }
        for n in range(6)
    ]
    shop = Till([*sizes, {"id": "alone", "list_price": 20, "cost": 8}])
    seen = set()
    for day in range(40):
        prices = shop.prices
        shop.wait(hours=1)
        shop.record(*(order(f"{day}-{key}", key) for key in prices))
        shop.update("tee-new", family="tee", list_price=20, cost=9)
        (price,) = {p for key, p in (prices | shop.prices).items() if key != "alone"}
        assert price >= 18
        seen.add(price)
        shop.wait(hours=23)
    assert len(seen) > 2 and "tee-0" not in shop.prices


def test_groups_that_the_catalogue_names_go_opposite_ways_and_change_sides_with_the_run():
    shop = Till(
        [
            {"id": f"{g}/{n}", "group": g, "list_price": 50, "cost": 20}
            for g in "abcdef"
            for n in range(25)
        ]
    )
    days = []
    for day in range(4):
        prices = shop.prices
        days.append([sum(prices[f"{g}/{n}"] > 50 for n in range(25)) > 12 for g in "abcdef"])
        shop.record(order(day, "a/0"))
        shop.wait(days=1)
    assert sum(days[0]) == 3
    assert days[1:] == [days[0], days[0], [not up for up in days[0]]]


def test_what_is_withdrawn_sold_out_or_past_its_date_leaves_the_offer_and_can_return(till):
    till.update("amp", active=False)
    till.update("cable", stock=2)
    till.update("hose", sell_by=datetime.fromtimestamp(START + 7200, UTC).isoformat())
    till.record(order(1, ("cable", 2)))
    assert list(till.prices) == ["hose"]
    till.wait(hours=2)
    answer = till.pricer.prices(["amp", "hose", "nope"])
    assert answer["prices"] == till.prices == {}
    assert answer["unavailable"] == {
        "amp": "is not on offer",
        "hose": "is not on offer",
        "nope": "is not in the catalogue",
    }
    till.record(order(1, cancelled=True))
    arrivals = [["amp"], ["nope"], ["amp", "cable", "cable"]]
    sold_out, unknown, some = till.pricer.quote(
        {"id": n, "products": ids} for n, ids in enumerate(arrivals)
    )
    assert (sold_out["prices"], sold_out["warnings"]) == (
        {},
        ["products[0]: 'amp' is not on offer"],
    )
    assert unknown["reason"] == "products[0]: 'nope' is not in the catalogue"
    assert list(some["prices"]) == ["cable"]


def test_stock_is_reduced_by_the_orders_after_its_count_in_whatever_order_they_come(till, tmp_path):
    counted = till.wait(hours=1)
    till.wait(hours=2)
    till.record(
        order("before", ("amp", 4), time=counted - 60),
        order("after", ("amp", 2), time=counted + 60),
    )
    till.update("amp", stock=10, time=counted)
    till.record(
        order("late", ("amp", 3), time=counted + 90), order("early", "amp", time=counted - 90)
    )
    till.restart(tmp_path)
    till.update("amp", stock=99, time=counted - 600)
    assert till.row("amp")["stock"] == 5
    till.record(order("late", ("amp", 1), time=counted + 90, updated=till.clock.now))
    assert till.row("amp")["stock"] == 7
    till.record(order("just before", "amp"))
    till.update("amp", stock=3)
    till.record(order("just after", "amp"))
    assert till.row("amp")["stock"] == 2


def test_tax_is_taken_out_of_the_margin_that_sets_the_price_and_out_of_profit():
    taxed = Till([{"id": "a", "list_price": 12, "cost": 9.5}], prices={"tax_rate": 0.2})
    taxed.update("b", list_price=11, cost=5, tax_rate=0.1)
    prices = []
    for day in range(5):
        prices.append(taxed.prices["a"])
        taxed.record(order(f"day {day}", ("b", 1, 11)))
        taxed.wait(days=1)
    assert min(prices) == 11.4  # the least that covers its cost once the tax is paid
    taxed.record(order(1, ("a", 1, 12), ("b", 2, 11)))
    assert taxed.totals == pytest.approx((8, 12 + 7 * 11, 0.5 + 7 * 5))


def test_a_choice_of_a_whole_product_is_net_of_tax_too():
    shop = Till([], prices={"tax_rate": 0.25, "holdout": 1})
    shop.pricer.quote([{"id": "v", "products": [{"id": "a", "list_price": 10, "cost": 5}]}])
    shop.pricer.observe([{"arrival_id": "v", "product_id": "a"}])
    assert shop.totals == pytest.approx((1, 10, 3))


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        ("amp", "product: must be an object"),
        ({"list_price": 5}, "id: is missing"),
        ({"id": "new", "cost": 5}, "list_price: is missing, and a new product needs one"),
        ({"id": "amp", "list_price": None}, "list_price: cannot be cleared"),
        ({"id": "amp", "cost": float("nan")}, "cost: must be a finite number"),
        ({"id": "amp", "cost": -1}, "cost: must not be negative"),
        ({"id": "amp", "unitCost": 3}, "cost: is missing; was it sent as 'unitCost'?"),
        ({"id": "amp", "tax_rate": 20}, "tax_rate: must be a share below 1"),
        ({"id": "amp", "sell_by": "2027-03-31"}, "sell_by: needs an offset from UTC"),
        ({"id": "amp", "sell_by": 1_798_761_600_000}, "is it in milliseconds?"),
        ({"id": "amp", "stock": 1, "time": START + 3 * DAY}, "time: is 3.0 days in the future"),
        ({"id": "cable", "min_price": 12}, "min_price: 12 is above max_price, 11"),
    ],
)
def test_a_bad_product_is_rejected_and_counted_and_costs_its_neighbours_nothing(till, bad, reason):
    neighbours = [{"id": "cable", "max_price": 11}, {"id": "rake", "list_price": 9}]
    (rejection,) = till.pricer.update([neighbours[0], bad, neighbours[1]])
    assert rejection["index"] == 1 and reason in rejection["reason"]
    assert till.prices.keys() == {"amp", "cable", "hose", "rake"}
    assert till.row("amp")["cost"] == 60
    assert till.pricer.status()["counts"]["rejected"] == 1


def test_a_full_catalogue_refuses_new_products_and_takes_changes(till, monkeypatch):
    monkeypatch.setattr(products, "MOST_PRODUCTS", 3)
    rejections = till.pricer.update([{"id": "rake", "list_price": 9}, {"id": "amp", "cost": 61}])
    assert [(r["id"], r["reason"]) for r in rejections] == [
        ("rake", "id: the catalogue is full, at 3 products")
    ]


def test_the_other_policies_say_that_they_have_no_catalogue():
    pricer = LocalPricer(settings())
    for call in (pricer.update, pricer.record):
        with pytest.raises(PricerError, match='takes policy = "nudge"'):
            call([])
