"""The routes of actions: under /api for the dashboard, and under /v1 for programs."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any

import orjson
from aiohttp import web

from stream_pricer import acting
from stream_pricer.core.controls import NoSuchAction
from stream_pricer.errors import PricerError, Rejected
from stream_pricer.events.values import as_object, parse, refusing
from stream_pricer.web.access import PAGE_HEADERS, Access
from stream_pricer.web.api import Api, refusal

_MOST_BYTES = 10_000  # several times the longest action

Work = Callable[[web.Request, object, str], Awaitable[dict[str, Any]]]


class ControlRoutes:
    def __init__(self, host: acting.ControlHost) -> None:
        self._host = host
        self._previewing = asyncio.Lock()  # a large catalogue's takes seconds of a core
        self._posts: dict[str, Work] = {
            "actions": self._act,
            "actions/preview": self._preview,
            "actions/{id}/undo": self._undo,
        }

    def for_dashboard(self, password: str | None) -> list[web.RouteDef]:
        access = Access(password)

        async def listed(request: web.Request) -> web.Response:
            why_not = access.why_not(request)
            return _json(self._listing() | {"may_act": why_not is None, "why_not": why_not})

        async def posted(work: Work, request: web.Request, by: str) -> web.Response:
            if (request.content_length or 0) > _MOST_BYTES:
                return refusal(413, f"action: is over the limit of {_MOST_BYTES:,} bytes")
            return await _answer(work, request, await request.read(), by)

        return [
            web.get("/api/actions", access.viewing(listed)),
            *(
                web.post(f"/api/{path}", access.changing(partial(posted, work)))
                for path, work in self._posts.items()
            ),
        ]

    def for_programs(self, api: Api) -> list[web.RouteDef]:
        """The token has no name, so a program gives one with `?by=`."""

        async def listed(_: web.Request, body: bytes) -> web.Response:
            return _json(self._listing())

        async def posted(work: Work, request: web.Request, body: bytes) -> web.Response:
            return await _answer(work, request, body, request.query.get("by") or "api")

        return [
            web.get("/v1/actions", api.guarded(listed)),
            *(
                web.post(f"/v1/{path}", api.guarded(partial(posted, work)))
                for path, work in self._posts.items()
            ),
        ]

    def _listing(self) -> dict[str, Any]:
        return {"actions": self._host.controls().listing()}

    async def _preview(self, _: web.Request, document: object, by: str) -> dict[str, Any]:
        async with self._previewing:
            return await acting.preview(self._host, document)

    async def _act(self, _: web.Request, document: object, by: str) -> dict[str, Any]:
        return await acting.act(self._host, document, by)

    async def _undo(self, request: web.Request, _: object, by: str) -> dict[str, Any]:
        return await acting.undo(self._host, request.match_info["id"], by)


async def _answer(work: Work, request: web.Request, body: bytes, by: str) -> web.Response:
    try:
        with refusing():
            document = as_object(parse(body or b"{}"), "action")
        return _json(await work(request, document, by))
    except Rejected as error:
        return refusal(404 if isinstance(error, NoSuchAction) else 400, error.reason)
    except PricerError as error:
        return refusal(503, str(error))


def _json(answer: dict[str, Any]) -> web.Response:
    headers = PAGE_HEADERS | {"Cache-Control": "no-store"}
    return web.Response(body=orjson.dumps(answer), content_type="application/json", headers=headers)
