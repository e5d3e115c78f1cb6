"""The HTTP routes: beside a bare echo, beside Kafka, and while the agent has work of its own."""

import asyncio
import os
import sys
import time
from collections.abc import Awaitable, Callable, Iterator
from itertools import count, cycle
from typing import Any

import numpy as np
import orjson

from benchmarks.results import Results
from benchmarks.rig import Rig, load_catalogue
from harness.processes import Service
from harness.shop import ROOT, Shop
from stream_pricer import Client
from stream_pricer.processes import reserved_port
from stream_pricer.simulation.shops import retail
from stream_pricer.standalone.pricer import open_data

_TOKEN = "benchmark"
_CONNECTIONS = 32
_TURNS_A_ROUND = 3
_TURN_SECONDS = 1.5
_QUOTES_A_SECOND = 200


def _request(route: str, body: bytes) -> bytes:
    head = f"POST /v1/{route} HTTP/1.1\r\nHost: shop\r\nAuthorization: Bearer {_TOKEN}\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body


async def _exchange(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, request: bytes
) -> None:
    """A client so thin that it is never what limits the rate."""
    writer.write(request)
    head = await reader.readuntil(b"\r\n\r\n")
    assert head.startswith(b"HTTP/1.1 200"), head
    await reader.readexactly(int(head.partition(b"Content-Length: ")[2].partition(b"\r")[0]))


async def _flood(port: int, requests: Iterator[bytes], seconds: float = _TURN_SECONDS) -> float:
    """Answers a second, with every connection kept busy."""
    began = time.monotonic()

    async def one() -> int:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        answered = 0
        while time.monotonic() < began + seconds:
            await _exchange(reader, writer, next(requests))
            answered += 1
        writer.close()
        return answered

    answers = await asyncio.gather(*(one() for _ in range(_CONNECTIONS)))
    return sum(answers) / (time.monotonic() - began)


async def _p99(ask: Callable[[], Awaitable[object]]) -> float:
    """In milliseconds from when each was due, whatever became of those before it."""
    began = time.perf_counter()

    async def one(due: float) -> float:
        await asyncio.sleep(due - time.perf_counter())
        await ask()
        return time.perf_counter() - due

    times = np.arange(0, _TURN_SECONDS, 1 / _QUOTES_A_SECOND).tolist()
    return 1000 * float(np.percentile(await asyncio.gather(*(one(began + at) for at in times)), 99))


async def _echo(shop: Shop) -> Service:
    command = [sys.executable, "-m", "benchmarks.peers.echo", str(port := reserved_port())]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    shop.services.append(echo := Service(command, shop.folder / "echo.log", port, env=environment))
    return await echo.ready()


def _by_id() -> tuple[list[dict[str, Any]], Iterator[bytes]]:
    """A catalogue, and requests for six of its prices."""
    products = [{"id": f"p{n}", "list_price": 5 + n % 90, "cost": 3} for n in range(10_000)]
    picks = np.random.default_rng(0).integers(len(products), size=(5_000, 6)).tolist()
    bodies = (orjson.dumps({"products": [f"p{n}" for n in some]}) for some in picks)
    return products, cycle([_request("prices", body) for body in bodies])


async def http_by_id(rig: Rig, results: Results) -> None:
    products, requests = _by_id()
    with rig.shop({"name": "shop", "policy": "nudge", "http": {"token": _TOKEN}}) as shop:
        await load_catalogue(shop, products)
        echo = await _echo(shop)
        (pricer,) = await shop.start("pricer")
        await _flood(pricer.port, requests)
        for _ in range(_TURNS_A_ROUND * len(results.rounds)):
            results.add("echo", await _flood(echo.port, requests))
            results.add("/v1/prices by id", await _flood(pricer.port, requests))
    results.flush(
        "Requests a second, for six of 10,000 products", ("/v1/prices by id", "echo", ">= 0.8")
    )


async def http_with_no_broker(rig: Rig, results: Results) -> None:
    products, requests = _by_id()
    document = {"name": "shop", "policy": "nudge", "http": {"token": _TOKEN}}
    with rig.shop(document) as shop, Shop("", shop.folder, document) as alone:
        await load_catalogue(shop, products)
        with open_data(alone.folder / f"{alone.name}.data", alone.settings) as saved:
            saved.update(products)
        (pricer,) = await shop.start("pricer")
        (server,) = await alone.start("serve")
        for service in (pricer, server):
            await _flood(service.port, requests)
        for _ in range(_TURNS_A_ROUND * len(results.rounds)):
            results.add("a pricer on Kafka", await _flood(pricer.port, requests))
            results.add("serve", await _flood(server.port, requests))
    results.flush(
        "/v1/prices a second, for six of 10,000 products", ("serve", "a pricer on Kafka", ">= 1")
    )


async def http(rig: Rig, results: Results) -> None:
    market = retail(0)
    drawn, sets = market.visitors(np.random.default_rng(0), 5_000)
    shown = [
        message["products"]
        for message in market.messages(market.arrivals([""] * 5_000, drawn, sets))
    ]
    bodies = [orjson.dumps({"products": products}) for products in shown]
    lists, quotes = (
        cycle([_request(route, body) for body in bodies]) for route in ("prices", "quotes")
    )
    unseen = (
        _request("prices", body.replace(b'"id":"', b'"id":"%d' % n))
        for n, body in zip(count(), cycle(bodies))
    )
    with rig.shop(market.document(policy="nudge", http={"token": _TOKEN, "timeout": 30})) as shop:
        echo = await _echo(shop)
        (pricer,) = await shop.start("pricer")
        arrivals = cycle(shown)
        idle: asyncio.Queue[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = asyncio.Queue()
        for _ in range(_CONNECTIONS):
            idle.put_nowait(await asyncio.open_connection("127.0.0.1", pricer.port))

        async def over_http() -> None:
            await _exchange(*(connection := await idle.get()), next(quotes))
            idle.put_nowait(connection)

        async with Client.from_toml(shop.config) as client:

            async def over_kafka() -> None:
                await client.quote({"products": next(arrivals)}, timeout=30)

            await asyncio.gather(_flood(pricer.port, lists), _flood(pricer.port, quotes, 5))
            for _ in range(_TURNS_A_ROUND * len(results.rounds)):
                results.add("echo, a second", await _flood(echo.port, lists))
                results.add("/v1/prices, a second", await _flood(pricer.port, lists))
                results.add("/v1/prices of products never seen", await _flood(pricer.port, unseen))
                results.add("p99 ms over Kafka", await _p99(over_kafka))
                results.add("p99 ms of /v1/quotes", await _p99(over_http))
                _, flooded = await asyncio.gather(_flood(pricer.port, lists), _p99(over_kafka))
                results.add("p99 ms over Kafka, /v1/prices flooded", flooded)
    results.flush(
        "HTTP, with sets of six from the retail shop",
        ("/v1/prices, a second", "echo, a second", ">= 0.5"),
        ("/v1/prices of products never seen", "echo, a second", ""),
        ("p99 ms of /v1/quotes", "p99 ms over Kafka", "<= 2"),
        ("p99 ms over Kafka, /v1/prices flooded", "", "<= 250"),
    )
