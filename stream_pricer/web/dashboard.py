"""The dashboard's routes. All are read-only."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from datetime import date
from functools import partial
from importlib import resources
from typing import Any

import orjson
from aiohttp import web

from stream_pricer.catalogue.products import Product
from stream_pricer.catalogue.tally import LINES
from stream_pricer.errors import PricerError
from stream_pricer.learning.learner import Learner
from stream_pricer.model.sequential import LONGEST_WAIT
from stream_pricer.policies.nudge.assessing import FIRST_FIGURE_DAYS, GAIN_DAYS
from stream_pricer.reporting import earnings, sales
from stream_pricer.web.access import PAGE_HEADERS, Access
from stream_pricer.web.api import Handler, refusal

_TYPES = {"html": "text/html", "js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}
_USUAL_ROWS = 25  # about a screen
_MOST_ROWS = 1_000  # `report` gives them all
_MOST_PERIODS = 200  # bars that a chart has room for
# For the page to put into words.
_LIMITS = {
    "first_figure_days": FIRST_FIGURE_DAYS,
    "gain_days": GAIN_DAYS,
    "longest_wait": LONGEST_WAIT,
}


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
        query = request.query
        first, last = (
            earnings.number_of(date.fromisoformat(query[end])) if query.get(end) else None
            for end in ("from", "to")
        )
        today = learner.ledger.rollups.number(clock())
        if query.get("days"):
            first = today - int(query["days"]) + 1
        answer = earnings.earnings(learner, first, last)
        ordered = sales.orders_by_day(learner)
        lines = {earnings.date_of(day): row[LINES] for day, row in ordered.items()}
        for row in answer["days"]:
            row["lines"] = lines.get(row["day"])
        periods = _short_periods(learner, {row["day"] for row in answer["days"]})
        return answer | {"today": earnings.date_of(today), "periods": periods, "limits": _LIMITS}

    async def products(request: web.Request) -> object:
        query = request.query
        learner = await figures()
        rows = sales.products(learner)
        catalogue = learner.trade.catalogue.products.items
        estimated = sales.totals(learner)["totals_estimated"]
        today = earnings.date_of(learner.ledger.rollups.number(clock()))
        if (sort := query.get("sort", "profit")) not in earnings.PRODUCT_COLUMNS:
            raise ValueError(f"sort must be one of {', '.join(earnings.PRODUCT_COLUMNS)}")

        def work() -> object:
            count = min(max(int(query.get("count", _USUAL_ROWS)), 0), _MOST_ROWS)
            needle = query.get("search", "").strip().casefold()
            found = [row for row in rows if _matches(needle, row[0], catalogue)] if needle else rows
            descending = query.get("order") != "ascending"
            page = earnings.products(
                found, search="", sort=sort, descending=descending, count=count
            )
            for row in page["products"]:
                row |= _described(catalogue.get(row["id"]))
            whole = {"all": len(rows), "changes": earnings.changes(rows), "estimated": estimated}
            return page | whole | {"today": today}

        return await asyncio.to_thread(work)

    handlers: dict[str, Handler] = {
        f"/api/{name}": partial(_as_json, answer)
        for name, answer in (("status", current), ("earnings", earned), ("products", products))
    }
    for file in resources.files(__package__).joinpath("static").iterdir():
        if content_type := _TYPES.get(file.name.rpartition(".")[2]):
            path = "/" + file.name.removesuffix("index.html")
            handlers[path] = partial(_respond, file.read_bytes(), content_type)
    return [web.get(path, Access(password).viewing(own)) for path, own in handlers.items()]


def _short_periods(learner: Learner, days: set[str]) -> list[dict[str, float | None]] | None:
    """The gain of the last periods in those days. None unless periods stand for days."""
    if not (learner.policy.has_price_list and learner.settings.prices.day < 86_400):
        return None
    assessment = learner.trainer.assessment
    return [
        {"time": start, "share": profit / at_list - 1 if at_list > 0 else None}
        for start, profit, at_list, _ in (assessment.days.tolist() if assessment else [])
        if earnings.date_of(learner.ledger.rollups.number(start)) in days
    ][-_MOST_PERIODS:]


def _matches(needle: str, key: str, catalogue: Mapping[str, Product]) -> bool:
    product = catalogue.get(key)
    return needle in key.casefold() or needle in ((product and product.name) or "").casefold()


def _described(product: Product | None) -> dict[str, object]:
    if product is None:
        return {"in_catalogue": False, "name": None, "stock": None}
    return {"in_catalogue": True, "name": product.name, "stock": product.left}


async def _respond(body: bytes, content_type: str, _: web.Request) -> web.Response:
    return web.Response(body=body, content_type=content_type, charset="utf-8", headers=PAGE_HEADERS)


async def _as_json(
    answer: Callable[[web.Request], Awaitable[object]], request: web.Request
) -> web.Response:
    try:
        body = orjson.dumps(await answer(request), option=orjson.OPT_SERIALIZE_NUMPY)
    except PricerError as error:
        return refusal(503, str(error))
    except ValueError as error:
        return refusal(400, str(error))
    return await _respond(body, "application/json", request)
