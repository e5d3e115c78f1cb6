"""A catalogue and orders: arrivals of ids, order lines, and price lists as the catalogue grows."""

import signal
import time
import tracemalloc
from collections.abc import Iterator
from contextlib import AsyncExitStack
from dataclasses import replace

import numpy as np
import orjson

from benchmarks import throughput
from benchmarks.results import Results
from benchmarks.rig import NUDGE, Bench, Rig
from stream_pricer import LocalPricer
from stream_pricer.settings import settings_from

_ORDERS = 60_000
_LINES_AN_ORDER = 3
_DAY = 86_400
_WARM_DAYS = 3


async def by_id(rig: Rig, results: Results) -> None:
    workloads = {"whole products": NUDGE, "ids": replace(NUDGE, by_id=True)}
    async with AsyncExitStack() as stack:
        peers = {"lookup": "hand-batched lookup"}
        frozen = await throughput.take_turns(
            stack, rig, results, workloads, peers, peers_read="ids"
        )
        frozen["ids"][1].kill()
        bench, pricer = frozen["whole products"]
        pricer.send_signal(signal.SIGCONT)
        await pricer.stop()
        results.add("choices", await throughput.learn(bench, with_quote_ids=True))
    async with rig.bench(workloads["ids"]) as bench:
        results.add("order lines", await _take_orders(bench))
    results.flush(
        "Under nudge: arrivals priced, and what a learner takes in, a second",
        ("ids", "whole products", ">= 2"),
        ("ids", "hand-batched lookup", ">= 1"),
        ("order lines", "choices", ">= 1"),
    )


async def _take_orders(bench: Bench) -> float:
    """Each order is a message of its own, for prices that stand."""
    _, learner = await bench.shop.start("pricer", "learner")
    await bench.reach(bench.context.topics.prices.topic, len(bench.workload.whole_products))
    await learner.stop()

    def orders() -> Iterator[tuple[bytes, bytes]]:
        picks = np.random.default_rng(0).integers(10_000, size=(_ORDERS, _LINES_AN_ORDER))
        for number, products in enumerate(picks.tolist()):
            lines = [{"product_id": f"p{n}", "quantity": 1, "price": 1.99} for n in products]
            yield b"%d" % number, orjson.dumps({"id": str(number), "lines": lines})

    await bench.fill(bench.context.topics.orders, orders())
    await bench.shop.start("learner")
    began = time.monotonic()
    await bench.shop.status(lambda status: status["counts"].get("orders") == _ORDERS)
    return _ORDERS * _LINES_AN_ORDER / (time.monotonic() - began)


def price_lists(results: Results) -> None:
    """In process: the learner's work as a period starts, and a pricer's first quotes in it."""
    now = [20_000.0 * _DAY]
    settings = settings_from(
        {"name": "shop", "policy": "nudge", "seed": 0, "prices": {"step": 0.01}}
    )
    for count in (100_000, 1_000_000):
        pricer = LocalPricer(settings, lambda: now[0])
        for first in range(0, count, 100_000):
            pricer.update(
                {"id": f"p{n}", "group": f"g{n % 20}", "list_price": 5 + n % 200, "cost": 3}
                for n in range(first, first + 100_000)
            )
        ids = np.random.default_rng(0).integers(count, size=(100, 10)).tolist()
        arrivals = [orjson.dumps({"id": "a", "products": [f"p{n}" for n in some]}) for some in ids]
        for _ in results.rounds:
            now[0] += _DAY
            began = time.process_time()
            pricer.quoter.quote(arrivals, np.arange(100), np.zeros(100, bool), now[0])
            quoted = time.process_time()
            pricer.prices(["p0"])
            results.add(f"ms for the first quotes, {count:,}", 1000 * (quoted - began))
            results.add(f"ms for the list, {count:,}", 1000 * (time.process_time() - quoted))
        now[0] += _DAY
        tracemalloc.start()
        pricer.prices(["p0"])
        results.add(f"MB for the list, {count:,}", tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    results.flush(
        "A new period's price list, by the size of the catalogue",
        ("ms for the list, 1,000,000", "ms for the list, 100,000", "<= 12"),
        ("MB for the list, 1,000,000", "MB for the list, 100,000", "<= 12"),
        ("ms for the first quotes, 1,000,000", "ms for the first quotes, 100,000", "<= 2"),
    )


def stocked_lists(results: Results) -> None:
    """The learner's work as a period starts, once it has all the past that it reads."""
    now = [20_000.0 * _DAY]
    count = 1_000_000
    document = {"name": "shop", "policy": "nudge", "seed": 0, "prices": {"step": 0.01}}
    shops = {"without stock": {}, "with stock": {"stock": 20, "sell_by": now[0] + 90 * _DAY}}
    pricers = {name: LocalPricer(settings_from(document), lambda: now[0]) for name in shops}
    for name, stock in shops.items():
        for first in range(0, count, 100_000):
            pricers[name].update(
                {
                    "id": f"p{n}",
                    "group": f"g{n % 20}",
                    "list_price": 5 + n % 200,
                    "cost": 3,
                    **stock,
                }
                for n in range(first, first + 100_000)
            )
    rng = np.random.default_rng(0)
    for day in range(-_WARM_DAYS, len(results.rounds)):
        sold = enumerate(rng.integers(count, size=5_000).tolist())
        orders = [{"id": f"{day}/{n}", "lines": [{"product_id": f"p{row}"}]} for n, row in sold]
        for pricer in pricers.values():
            pricer.record(orders)
        now[0] += _DAY
        for name, pricer in pricers.items():
            began = time.process_time()
            pricer.prices(["p0"])
            if day >= 0:
                results.add(f"ms {name}", 1000 * (time.process_time() - began))
    results.flush(
        "A new period's model and price list, for 1,000,000 products",
        ("ms with stock", "ms without stock", "<= 3"),
    )
