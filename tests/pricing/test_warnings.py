"""Nothing about money is silent, under any policy."""

import json
import uuid

import numpy as np
import pytest

from stream_pricer import LocalPricer
from stream_pricer.events import arrival_reader
from tests.support.store import Clock, item, shop_settings


@pytest.fixture(params=["m3p", "thompson", "nudge"])
def pricer(request):
    features = {"category": ["audio", "4"], "rating": {"min": 1, "max": 5}}
    prices = {"min": 10, "max": 500, "band": 0.2}
    return LocalPricer(
        shop_settings(policy=request.param, prices=prices, features=features), Clock()
    )


def answer(pricer, product, **fields):
    return pricer.quote([{"id": "a", "products": [product], **fields}])[0]


@pytest.mark.parametrize(
    ("product", "warnings"),
    [
        (
            item(list_price=649, cost=520),
            [
                "products[0]: the rules leave a price of 500, below its cost of 520",
                "products[0].list_price: 649 is above prices.max, 500, which overrides it",
            ],
        ),
        (
            item(min_price=130),
            ["products[0].list_price: 100 is below its min_price, 130, which overrides it"],
        ),
        (item(), None),
    ],
)
def test_rules_that_force_a_loss_or_override_a_list_price_say_so(pricer, product, warnings):
    assert answer(pricer, product).get("warnings") == warnings


def test_a_list_price_below_cost_is_named(pricer):
    price, warning = 120, ": the rules leave a price of 120, below its cost of 150"
    if pricer.settings.policy == "nudge":
        price, warning = 100, ".list_price: 100 is below its cost of 150, and is served"
    quote = answer(pricer, item(cost=150))
    assert (quote["prices"], quote["warnings"]) == ({"amp": price}, [f"products[0]{warning}"])


@pytest.mark.parametrize(
    ("sent", "meant"),
    [
        *(
            (name, "max_price")
            for name in ("maxPrice", "Max_Price", "max-price", "max_prise", "price_max")
        ),
        *((name, "min_price") for name in ("minPrice", "minimum_price", "min_pirce")),
        *((name, "cost") for name in ("Cost", "unit_cost", "cots")),
    ],
)
def test_a_misspelt_rule_is_named_every_time(pricer, sent, meant):
    for _ in range(3):
        warnings = answer(pricer, item(cost=None, colour="red", **{sent: 15}))["warnings"]
        assert f"products[0].{sent}: is ignored; did you mean products[0].{meant}?" in warnings


def test_a_misplaced_rule_is_named(pricer):
    inside = item() | {"features": item()["features"] | {"max_price": 15}}
    found = [
        answer(pricer, inside),
        answer(pricer, item(), max_price=15),
        answer(pricer, item(), context={"max_price": 15}),
    ]
    assert [quote["warnings"] for quote in found] == [
        [f"{where}max_price: is ignored; did you mean products[0].max_price?"]
        for where in ("products[0].features.", "", "context.")
    ]
    misspelt = answer(pricer, item(list_price=None, listPrice=90))
    assert "products[0].listPrice" in misspelt.get("reason", " ".join(misspelt.get("warnings", [])))


def test_a_shops_own_fields_get_no_warning_and_are_soon_read_the_quick_way(pricer, monkeypatch):
    product = item(name="Amp", price=99, tags=["a"], costume="no")
    product["features"] |= {"colour": "red"}
    message = json.dumps({"id": "a", "products": [product], "user": {"x": 1}}).encode()
    (first,) = pricer.quote([message])
    monkeypatch.setattr(arrival_reader, "canonical", None)
    (second,) = pricer.quote([message])
    assert "warnings" not in first | second
    assert first["prices"] == second["prices"] == answer(pricer, item())["prices"]


def test_numpy_scalars_and_uuids_stand_for_their_plain_values(pricer):
    key = uuid.UUID(int=5)
    plain = {"id": str(key), "products": [item(str(key), 100, 60, 4, 4.5)]}
    fancy = {
        "id": key,
        "products": np.array(
            [item(key, np.int32(100), np.float32(60), np.int64(4), np.float16(4.5))]
        ),
    }
    first, second = pricer.quote([plain, fancy])
    assert first == second and "warnings" not in first
    choice = {
        "arrival_id": key,
        "product_id": key,
        "quantity": np.int8(2),
        "prices": {key: np.float64(90)},
    }
    assert not pricer.observe([choice])
    assert pricer.status()["totals"]["revenue"] == 180
