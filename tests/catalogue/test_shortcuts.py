"""The quick ways to read an order and to write a quote give what the plain ways do."""

import random

import msgspec
import numpy as np
import orjson

from stream_pricer.events.orders import clean_order, read_order
from stream_pricer.pricing.fragments import Fragments
from stream_pricer.pricing.quoter import Quoter
from tests.support.till import Till

NOW = 1_800_000_000.0
ODD = [None, True, -1, 0, 0.5, 7, 1e6, 1e7, "", " ", " a ", "7", "x" * 300, [], {}, NOW + 90, 1e300]


def test_an_order_that_is_read_quickly_is_the_one_that_is_read_with_care():
    rng = random.Random(0)
    quick = 0
    for _ in range(4000):
        line = {"product_id": "amp", "quantity": 2, "price": 9.5, "returned": 0}
        order = {"id": "1", "time": NOW - 5, "updated": NOW - 1, "lines": [line]}
        for _ in range(rng.randint(0, 2)):
            item = rng.choice([line, order])
            field = rng.choice([*item, "cancelled", "qty"])
            item[field] = rng.choice(ODD)
            if rng.random() < 0.3:
                del item[field]
        if (read := clean_order(orjson.dumps(order), NOW)) is not None:
            quick += 1
            assert read == read_order(order, NOW), order
    assert 1500 < quick < 3500


def test_quotes_from_kept_text_are_the_same_bytes_as_prices_and_the_catalogue_change():
    ids = ["amp", 'a "quoted" \\ id', "größe 👕", "100%b", "line\nbreak"]
    till = Till([{"id": id, "list_price": 10 + 7 * n} for n, id in enumerate(ids)])
    plain, kept = (Quoter(till.pricer.decider, rate=1) for _ in range(2))
    kept.fragments = Fragments(till.pricer.decider.assortment)
    rng = random.Random(0)
    for day in range(4):
        arrivals = [
            orjson.dumps({"id": f"{day}-{n}", "products": rng.sample(ids, rng.randint(1, 4))})
            for n in range(40)
        ]
        batch = arrivals, np.arange(40), np.zeros(40, bool), till.clock.now
        expected, quoted = plain.quote(*batch), kept.quote(*batch)
        assert sum(isinstance(quote.prices, msgspec.Raw) for quote in quoted.messages) > 20
        assert msgspec.json.encode(quoted.messages) == msgspec.json.encode(expected.messages)
        ids.append(f"new-{day}")
        till.update(ids[-1], list_price=25)
        till.update("amp", list_price=50 + day)
        till.wait(days=day % 2)
