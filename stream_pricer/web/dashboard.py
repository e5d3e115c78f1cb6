"""The console's files and figures. None of these routes changes anything."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from functools import partial
from importlib import resources
from typing import Any

import orjson
from aiohttp import web

from stream_pricer.errors import PricerError
from stream_pricer.learning.learner import Learner
from stream_pricer.reporting import earnings, sales
from stream_pricer.web.access import PAGE_HEADERS, Access
from stream_pricer.web.api import Handler, refusal
from stream_pricer.web.views import Views, days_asked, earned_in, table_csv

_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_USUAL_ROWS = 25  # about a screen
_MOST_ROWS = 1_000  # `report` gives them all

Answering = Callable[[web.Request], Awaitable[object]]


def dashboard(
    status: Callable[[], dict[str, Any] | None],
    figures: Callable[[], Awaitable[Learner]],
    password: str | None = None,
    clock: Callable[[], float] = time.time,
) -> list[web.RouteDef]:
    """`figures` gives a learner that has at least its ledger."""

    async def current(_: web.Request) -> object:
        return {"now": clock(), "status": status()}

    async def earned(request: web.Request) -> object:
        learner = await figures()
        today = learner.ledger.rollups.number(clock())
        answer = earned_in(learner, days_asked(request.query, today))
        return answer | {"today": earnings.date_of(today)}

    async def products(request: web.Request) -> object:
        query = request.query
        learner = await figures()
        rows = sales.products(learner)
        today = earnings.date_of(learner.ledger.rollups.number(clock()))
        if (sort := query.get("sort", "profit")) not in earnings.PRODUCT_COLUMNS:
            raise ValueError(f"sort must be one of {', '.join(earnings.PRODUCT_COLUMNS)}")

        def work() -> object:
            page = earnings.products(
                rows,
                search=query.get("search", ""),
                sort=sort,
                descending=query.get("order") != "ascending",
                count=min(max(int(query.get("count", _USUAL_ROWS)), 0), _MOST_ROWS),
            )
            return page | {"all": len(rows), "changes": earnings.changes(rows), "today": today}

        return await asyncio.to_thread(work)

    views = Views(figures, clock)
    answers: dict[str, Answering] = {"status": current, "earnings": earned, "products": products}
    for view in (
        views.gain,
        views.overview,
        views.groups,
        views.products,
        views.product,
        views.series,
    ):
        answers[f"console/{view.__name__}"] = view
    answers["console/products.csv"] = views.products_csv
    handlers: dict[str, Handler] = {
        f"/api/{name}": partial(_answered, answer) for name, answer in answers.items()
    }
    for file in resources.files(__package__).joinpath("static").iterdir():
        if content_type := _TYPES.get(file.name.rpartition(".")[2]):
            path = "/" + file.name.removesuffix("index.html")
            handlers[path] = partial(_respond, file.read_bytes(), content_type)
    access = Access(password)
    return [
        *(web.get(path, access.viewing(own)) for path, own in handlers.items()),
        web.post("/api/console/table.csv", access.viewing(partial(_answered, table_csv))),
    ]


async def _respond(body: bytes, content_type: str, _: web.Request) -> web.Response:
    return web.Response(body=body, content_type=content_type, charset="utf-8", headers=PAGE_HEADERS)


async def _answered(answer: Answering, request: web.Request) -> web.Response:
    """Bytes are a CSV file, and anything else is JSON."""
    try:
        found = await answer(request)
    except PricerError as error:
        return refusal(503, str(error))
    except ValueError as error:
        return refusal(400, str(error))
    if isinstance(found, bytes):
        return await _respond(found, "text/csv", request)
    body = orjson.dumps(found, option=orjson.OPT_SERIALIZE_NUMPY)
    return await _respond(body, "application/json", request)
