"""The dashboard's pages as the catalogue grows: all that each asks for, over HTTP."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from datetime import date, timedelta

import aiohttp
import numpy as np
from prometheus_client import CollectorRegistry

from benchmarks.results import Results
from stream_pricer import LocalPricer
from stream_pricer.learning.learner import Learner
from stream_pricer.settings import settings_from
from stream_pricer.web.dashboard import dashboard
from stream_pricer.web.server import serve_http

_DAY = 86_400
_FIRST = date(2024, 10, 4)
_DAYS = 10
_LINES_A_DAY = 3_000
_VISITS = 12  # to each page in a round
_KINDS = ("coat", "shirt", "dress", "jumper", "trousers", "scarf", "boots", "jacket", "skirt")
_CLOTHS = ("linen", "merino", "denim", "velvet", "cotton", "tweed", "satin")
_SORTS = ("name", "price", "change", "units", "profit", "stock")
_SHOWS = ("raised", "lowered", "at_list", "left")

# By its number, what each visit asks for. It differs from the last, so no answer can be reused.
_PAGES: dict[str, Callable[[int], list[str]]] = {
    "overview": lambda n: ["gain", "overview"],
    "groups": lambda n: ["groups"],
    "sorted": lambda n: [f"products?sort={_SORTS[n % 6]}&page={n + 1}"],
    "filtered": lambda n: [f"products?group=g{n % 20}&show={_SHOWS[n % 4]}&sort={_SORTS[n % 6]}"],
    "search": lambda n: [f"products?search={_CLOTHS[n % 7]}+{_KINDS[n % 9]}"],
    "search with a slip": lambda n: [f"products?search={_KINDS[n % 9]}x"],
    "search by id": lambda n: [f"products?search=p{97 * n}"],
    "other days": lambda n: [f"products?to={_FIRST + timedelta(days=n % _DAYS)}"],
    "product": lambda n: [f"product?id=p{97 * n}"],
    "calendar": lambda n: [f"series?name=room{n % 20}"],
}


def _product(n: int, start: float) -> dict[str, object]:
    """A tenth have dated stock, and the first few are rooms' nights."""
    product = {
        "id": f"p{n}",
        "name": f"{_CLOTHS[n // 4 % 7]} {_KINDS[n // 4 % 9]} {n // 4}, {'SMLX'[n % 4]}",
        "group": f"g{n // 4 % 20}",
        "list_price": 10 + n // 4 % 200,
        "cost": 4,
    }
    if n < 1_200:
        night = {"series": f"room{n // 60}", "group": "rooms", "stock": 5}
        return product | night | {"sell_by": start + (n % 60 + 1) * _DAY}
    dated = {"stock": 20, "sell_by": start + 60 * _DAY} if n // 4 % 10 == 3 else {}
    return product | {"family": f"f{n // 4}"} | dated


def _shop(count: int) -> tuple[LocalPricer, Callable[[], float]]:
    now = [start := (_FIRST - date(1970, 1, 1)).days * float(_DAY)]
    document = {"name": "shop", "policy": "nudge", "seed": 0, "prices": {"step": 0.01}}
    pricer = LocalPricer(settings_from(document), lambda: now[0])
    for first in range(0, count, 100_000):
        pricer.update(_product(n, start) for n in range(first, min(first + 100_000, count)))
    rng = np.random.default_rng(0)
    for day in range(_DAYS):
        sold = enumerate(rng.integers(count, size=_LINES_A_DAY).tolist())
        pricer.record({"id": f"{day}/{n}", "lines": [{"product_id": f"p{row}"}]} for n, row in sold)
        now[0] += _DAY
        pricer.prices(["p0"])
    return pricer, lambda: now[0]


async def _opened(stack: AsyncExitStack, count: int) -> Callable[[list[str]], Awaitable[float]]:
    """What gives the seconds that some requests take."""
    pricer, clock = _shop(count)
    status = pricer.status()

    async def learner() -> Learner:
        return pricer.engine.learner

    async def ready() -> bool:
        return True

    routes = dashboard(lambda: status, learner, clock=clock)
    served = serve_http("127.0.0.1", 0, CollectorRegistry(), ready, routes)
    url = await stack.enter_async_context(served)
    session = await stack.enter_async_context(aiohttp.ClientSession(url, raise_for_status=True))

    async def timed(paths: list[str]) -> float:
        began = time.perf_counter()
        for path in ("status", *(f"console/{path}" for path in paths)):
            await (await session.get(f"/api/{path}")).json()
        return time.perf_counter() - began

    return timed


async def _measure(results: Results, sizes: tuple[int, int]) -> None:
    async with AsyncExitStack() as stack:
        shops = {count: await _opened(stack, count) for count in sizes}
        for count, timed in shops.items():
            results.add(f"ms for the first index, {count:,}", 1000 * await timed(["overview"]))
        for turn in results.rounds:
            for name, paths in _PAGES.items():
                for count, timed in shops.items():
                    visits = range(turn * _VISITS, (turn + 1) * _VISITS)
                    seconds = [await timed(paths(n)) for n in visits]
                    results.add(f"ms for {name}, {count:,}", 1000 * sum(seconds) / _VISITS)


def pages(results: Results, sizes: tuple[int, int] = (100_000, 1_000_000)) -> None:
    asyncio.run(_measure(results, sizes))
    small, large = sizes
    results.flush(
        "The dashboard's pages, by the size of the catalogue",
        *((f"ms for {name}, {large:,}", f"ms for {name}, {small:,}", "<= 2") for name in _PAGES),
    )
