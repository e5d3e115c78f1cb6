import json
import random
from dataclasses import fields

import numpy as np
import pytest

from stream_pricer.errors import Rejected
from stream_pricer.events.arrival_reader import ArrivalReader
from stream_pricer.events.known_products import KnownProducts
from tests.support.examples import arrival, mutated, product, settings


class Counting(ArrivalReader):
    def __init__(self):
        super().__init__(settings(), catalogue=True)
        self.count = 0

    def read(self, messages):
        self.count += len(messages)
        return super().read(messages)


def wire(*products, **more):
    return json.dumps(arrival("a", *products, **more)).encode()


def visits(rng, count):
    """Of a small shop: one id under several descriptions, and now and then a fault."""
    shelf = [
        product(rng.choice([n % 20, f"é{n % 20}"]), 20 + n, kind, list_price=50 + n, **money)
        for n in range(10)
        for kind, money in [("flat", {"cost": n}), ("room", {}), ("flat", {"max_price": 70})]
    ]
    contexts = [{"weekend": True}, {"weekend": False}, {"weekend": "TRUE"}, None]
    for number in range(count):
        some = rng.sample(shelf, rng.randint(1, 4))
        message = arrival(rng.choice([number, str(number)]), *some, context=rng.choice(contexts))
        message |= rng.choice([{}, {}, {}, {"page": number}, {"cost": 3}])
        message = mutated(message, rng) if rng.random() < 0.2 else message
        sent = json.dumps(message).encode()
        yield rng.choice([*[sent] * 20, message, b"\0\0\0\0\1" + sent, sent[:-1], Rejected("no")])


@pytest.mark.parametrize("most_bytes", [10**8, 60_000])
def test_it_gives_just_what_the_reader_would(most_bytes):
    rng, reader, plain = random.Random(0), Counting(), Counting()
    known = KnownProducts(reader, most_bytes)
    for _ in range(400):
        messages = list(visits(rng, rng.choice([1, 2, 40])))
        (got, reasons), (wanted, refused) = known.read(messages), plain.read(messages)
        assert list(reasons.items()) == list(refused.items())
        assert (got is None) == (wanted is None)
        for field in fields(wanted) if wanted else ():
            ours, theirs = getattr(got, field.name), getattr(wanted, field.name)
            if field.name == "sets":
                ours, theirs = ours.sizes, theirs.sizes
            np.testing.assert_equal(ours, theirs)
    assert most_bytes < 10**8 or reader.count < 0.75 * plain.count


def test_a_product_is_read_once_and_again_when_it_changes():
    known = KnownProducts(reader := Counting())
    loft, hut = product(list_price=99), product("hut", 20, list_price=30)
    known.read([wire(loft), wire(hut)])
    arrivals, _ = known.read([wire(hut, loft)])
    assert (arrivals.list_prices.tolist(), reader.count) == ([30, 99], 2)
    arrivals, reasons = known.read([wire(loft | {"list_price": 89}), wire(hut, hut)])
    assert arrivals.list_prices.tolist() == [89]
    assert reasons == {1: "products[1].id: 'hut' is repeated"}


def test_it_rests_while_products_never_come_twice_and_then_tries_again():
    known = KnownProducts(reader := Counting(), most_bytes=4_000)
    for number in range(10):
        known.read([wire(product(number, list_price=9))])
    counts = []
    for _ in range(300):
        known.read([wire(product(list_price=9))])
        counts.append(reader.count)
    assert counts[50] - counts[0] == 50
    assert counts[-1] == counts[-50]
