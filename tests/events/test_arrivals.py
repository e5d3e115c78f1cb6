import copy
import json
import random

import numpy as np
import pytest

from stream_pricer.errors import Rejected
from stream_pricer.events.arrival_reader import ArrivalReader
from stream_pricer.events.canonical import canonical
from stream_pricer.events.choices import read_choice
from stream_pricer.events.values import parse
from tests.support.examples import arrival, mutated, product, settings

NAMED, PLAIN = ArrivalReader(settings()), ArrivalReader(settings(features=2))
VECTORS = {
    "id": "v",
    "products": [{"id": "p", "features": [1, -0.5]}, {"id": 2, "features": [1, 0]}],
}


def wire(message):
    return message if isinstance(message, bytes) else json.dumps(message).encode()


def test_named_features_and_context_become_columns_in_users_units():
    own = product("hut", 20, "room", cost=5, min_price=30, max_price=30)
    own["features"]["weekend"] = False
    arrivals, reasons = NAMED.read([wire(arrival(17, product(list_price=99), own))])
    assert (arrivals.ids, arrivals.product_ids, reasons) == (["17"], ["loft", "hut"], {})
    assert arrivals.x.tolist() == [[1, 48, 1, 0, 1], [1, 20, 0, 0, 0]]
    assert (arrivals.costs.tolist(), arrivals.max_prices.tolist()) == ([0, 5], [400, 30])
    assert arrivals.list_prices[0] == 99


@pytest.mark.parametrize(
    "message",
    [
        arrival("a", product(size="48", kind=" Flat "), context={"weekend": "TRUE"}),
        arrival("a", product(cost=None), context={"weekend": 1, "other": [1]}, extra={"a": 1}),
        b"\xef\xbb\xbf" + wire(arrival("a", product())),
        json.dumps(arrival("a", product())).encode("utf-16"),
    ],
)
def test_unambiguous_spellings_just_work(message):
    arrivals, _ = NAMED.read([wire(message)])
    assert (arrivals.x.tolist(), arrivals.warnings) == ([[1, 48, 1, 0, 1]], {})


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b"", "message: is not JSON"),
        (b"\xff\x00{", "message: is not JSON"),
        (b"[" * 100_000 + b"]" * 100_000, "message: is nested more than 1,024"),
        (b'{"a":' + b"[" * 5000 + b"]" * 5000 + b"}", "message: is nested more than 1,024"),
        ([1], "message: must be an object"),
        (arrival(None), "id: is missing"),
        (arrival(1.5), "id: must be a string or an integer"),
        (arrival("x" * 257), "id: must have 1 to 256"),
        (arrival(products=[]), "products: is empty"),
        (arrival(products={}), "products: must be a list"),
        (arrival("a", *map(product, range(5001))), "products: has 5,001 entries"),
        (arrival("a", product(7), product("7")), "products[1].id: '7' is repeated"),
        (arrival(context=None), "products[0].features.weekend: is missing"),
        (arrival(context={"weekend": "maybe"}), "context.weekend: must be true or false"),
        (arrival("a", product(size=True)), "products[0].features.size: must be a number"),
        (arrival("a", product(size="4,8")), "products[0].features.size: must be a number"),
        (arrival("a", product(size=float("nan"))), "products[0].features.size: must be a finite"),
        (arrival("a", product(size=10**400)), "products[0].features.size: must be a finite"),
        (arrival("a", product(kind=[])), "products[0].features.kind: must be the name of a level"),
        (arrival("a", product(cost=-1)), "products[0].cost: must not be negative"),
        (
            arrival("a", product(min_price=9, max_price=8)),
            "products[0].min_price: 9 is above max_price",
        ),
        (arrival("a", product(max_price=8)), "products[0].max_price: 8 is below prices.min"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_arrival_is_named_and_the_rest_of_the_batch_is_read(message, reason):
    arrivals, reasons = NAMED.read([wire(arrival("before")), wire(message), wire(arrival("after"))])
    assert arrivals.ids == ["before", "after"]
    assert list(reasons) == [1]
    assert reasons[1].startswith(reason)


def test_a_new_level_and_a_value_out_of_range_are_priced_with_warnings():
    odd = arrival("odd", product(kind="yurt"), product("big", size=900))
    arrivals, _ = NAMED.read([b"junk", wire(arrival()), wire(odd)])
    assert arrivals.x[2:].tolist() == [[1, 48, 0, 0, 1], [1, 300, 1, 0, 1]]
    assert sorted(arrivals.warnings[1]) == [
        "products[0].features.kind: 'yurt' is a new level, and was priced as 'room'",
        "products[1].features.size: 900 is outside its range, and was priced as 300",
    ]


def test_plain_vectors_are_used_as_they_are():
    arrivals, reasons = PLAIN.read(
        [VECTORS, {"id": "w", "products": [{"id": "p", "features": [1]}]}]
    )
    assert arrivals.x.tolist() == [[1, -0.5], [1, 0]]
    assert reasons == {1: "products[0].features: must have 2 numbers, not 1"}


@pytest.mark.parametrize("as_sent", [wire, copy.copy], ids=["bytes", "dictionaries"])
@pytest.mark.parametrize(
    ("reader", "clean"),
    [
        (NAMED, arrival("a", product(cost=3, min_price=25, max_price=90), product(7))),
        (PLAIN, VECTORS),
    ],
    ids=["named", "plain"],
)
def test_the_quick_reader_agrees_with_the_careful_one_on_mutated_arrivals(reader, clean, as_sent):
    rng = random.Random(0)
    messages = [as_sent(mutated(clean, rng)) for _ in range(3000)]
    expected, rewritten = {}, []
    for place, message in enumerate(messages):
        try:
            rewritten.append(
                canonical(parse(message) if as_sent is wire else message, reader.settings)[0]
            )
        except Rejected as error:
            expected[place] = error.reason
    (arrivals, reasons), (careful, _) = reader.read(messages), reader.read(rewritten)
    assert reasons == expected
    assert 200 < len(expected) < 2800
    assert (arrivals.ids, arrivals.product_ids) == (careful.ids, careful.product_ids)
    for column in ("x", "costs", "min_prices", "max_prices"):
        assert np.isfinite(getattr(arrivals, column)).all()
        assert np.array_equal(getattr(arrivals, column), getattr(careful, column))


def test_damaged_bytes_are_read_or_refused_and_never_raise():
    rng, messages = random.Random(0), []
    for _ in range(20_000):
        data = bytearray(wire(arrival()))
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(data))
            data[start : start + rng.randint(0, 3)] = rng.choices(
                b'{}[]",:\\u-e.019 \x00\xff', k=rng.randint(0, 3)
            )
        messages.append(bytes(data))
    arrivals, reasons = NAMED.read(messages)
    assert len(arrivals.ids) + len(reasons) == len(messages)
    assert np.isfinite(arrivals.x).all()
    assert all(": " in reason for reason in reasons.values())


def test_mutated_choices_are_read_or_refused_and_never_raise():
    rng, refused = random.Random(0), 0
    clean = {"arrival_id": "a", "quote_id": "q", "product_id": "p", "prices": {"p": 3}}
    for _ in range(3000):
        try:
            choice = read_choice(parse(wire(mutated(clean, rng))), 0)
        except Rejected as error:
            refused += 1
            assert error.reason.startswith(("arrival_id", "quote_id", "product_id", "prices"))
        else:
            assert choice.arrival_id.encode()
            assert all(0 <= price <= 1e15 for price in (choice.prices or {}).values())
    assert 300 < refused < 2900


def test_a_choice_with_no_product_id_is_not_a_no_purchase():
    with pytest.raises(Rejected, match="product_id: is missing"):
        read_choice({"arrival_id": "a", "productId": "loft"}, 0)


def test_a_money_field_that_first_comes_late_in_a_batch_is_read():
    messages = [wire(arrival("a", product()))] * 70 + [b"{", wire(arrival("b", product(cost=3)))]
    arrivals, reasons = ArrivalReader(settings()).read(messages)
    assert (arrivals.costs.tolist(), list(reasons)) == ([0] * 70 + [3], [70])


def test_a_shops_own_features_leave_the_columns_as_they_are_once_they_are_ignored():
    reader, own = ArrivalReader(settings()), product()
    own["features"] |= {"colour": "red", "stars": [4]}
    for _ in range(3):
        arrivals, _ = reader.read([wire(arrival("a", own, product("hut", 20, "room")))])
        assert arrivals.x.tolist() == [[1, 48, 1, 0, 1], [1, 20, 0, 0, 1]]
