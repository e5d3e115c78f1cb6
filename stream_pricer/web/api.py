"""The routes for a storefront. docs/openapi.yaml describes them."""

import asyncio
import hmac
import re
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

import orjson
from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError

from stream_pricer.errors import BrokerError, DataError, Rejected, TooLarge
from stream_pricer.settings.schema import Http
from stream_pricer.web.shopfront import Shopfront
from stream_pricer.web.uploads import Stalled, Uploads

_JSON = {"Content-Type": "application/json", "Cache-Control": "no-store"}
_PROVISIONAL = _JSON | {"Prices-Provisional": "true"}
_USUAL_PAGE = 1_000  # products
MOST_PAGE = 10_000  # which are priced in a few hundredths of a second, so quotes hardly wait
_NO_PRICE_LIST = 'there is a price list only under policy = "nudge"; use /v1/quotes'
_AGAIN = {"Retry-After": "1"}
_QUOTED = re.compile(r'"((?:[^"\\]|\\["\\])*)"')  # a string of RFC 8941

Result = TypeVar("Result")
Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def same_secret(given: str, wanted: str) -> bool:
    return hmac.compare_digest(given.encode(errors="surrogateescape"), wanted.encode())


def refusal(status: int, reason: str, headers: dict[str, str] | None = None) -> web.Response:
    body = orjson.dumps({"reason": reason.encode(errors="replace").decode()})
    return web.Response(status=status, body=body, headers=_JSON | (headers or {}))


def _idempotency_key(request: web.Request) -> str | None:
    """The IETF's draft puts it in quotes, and most senders do not."""
    key = request.headers.get("Idempotency-Key")
    quoted = _QUOTED.fullmatch(key or "")
    return re.sub(r"\\(.)", r"\1", quoted[1]) if quoted else key


class Api:
    """Where there is no token, `why_not` says why a request is refused, or gives None."""

    def __init__(
        self,
        shop: Shopfront,
        settings: Http,
        why_not: Callable[[web.Request], str | None] = lambda request: "set http.token",
    ) -> None:
        self._why_not = why_not
        self._shop = shop
        self._settings = settings
        self._token = settings.token
        self._waiting = 0
        self._uploads = Uploads(settings.max_requests)

    def routes(self) -> list[web.RouteDef]:
        posts = (self.quotes, self.choices, self.prices, self.products, self.orders)
        return [
            *(web.post(f"/v1/{post.__name__}", self.guarded(post)) for post in posts),
            web.get("/v1/prices", self.guarded(self.page)),
        ]

    async def products(self, request: web.Request, body: bytes) -> web.Response:
        return await self._post("products", body)

    async def orders(self, request: web.Request, body: bytes) -> web.Response:
        return await self._post("orders", body)

    async def _post(self, kind: str, body: bytes) -> web.Response:
        if not self._shop.has_price_list:
            return refusal(404, f'{kind} are taken only under policy = "nudge"')
        answer = await self._shop.post(kind, body, self._through_storage)
        return web.Response(status=202, body=answer, headers=_JSON)

    async def page(self, request: web.Request, body: bytes) -> web.Response:
        if not self._shop.has_price_list:
            return refusal(404, _NO_PRICE_LIST)
        limit = request.query.get("limit", str(_USUAL_PAGE))
        try:
            is_number = limit.isascii() and limit.isdigit() and len(limit) < 10
            if not (is_number and 0 < int(limit) <= MOST_PAGE):
                raise Rejected(f"limit: must be a whole number from 1 to {MOST_PAGE:,}")
            answer, agreed = await self._shop.page(request.query.get("cursor") or "0", int(limit))
        except Rejected as error:
            self._shop.refused("prices", error.reason)
            raise
        return web.Response(body=answer, headers=_JSON if agreed else _PROVISIONAL)

    async def quotes(self, request: web.Request, body: bytes) -> web.Response:
        work = self._shop.quote(body, _idempotency_key(request))
        return web.Response(body=await self._through_storage(work), headers=_JSON)

    async def choices(self, request: web.Request, body: bytes) -> web.Response:
        await self._through_storage(self._shop.choose(body))
        return web.Response(status=202, body=b"{}", headers=_JSON)

    async def prices(self, request: web.Request, body: bytes) -> web.Response:
        if not self._shop.has_price_list:
            return refusal(404, _NO_PRICE_LIST)
        answer, agreed = await self._shop.prices(body)
        return web.Response(body=answer, headers=_JSON if agreed else _PROVISIONAL)

    async def _through_storage(self, work: Coroutine[Any, Any, Result]) -> Result:
        """These are counted apart, so that a stalled broker leaves room for price lists."""
        if self._waiting >= self._settings.max_requests:
            work.close()
            raise BrokerError("too many requests are waiting; see http.max_requests")
        self._waiting += 1
        try:
            async with asyncio.timeout(self._settings.timeout):
                return await work
        except TimeoutError:
            late = f"{self._shop.storage} gave no answer within {self._settings.timeout:g} s"
            raise BrokerError(late) from None
        finally:
            self._waiting -= 1

    def guarded(self, handle: Callable[[web.Request, bytes], Awaitable[web.Response]]) -> Handler:
        async def guarded(request: web.Request) -> web.Response:
            scheme, _, token = request.headers.get("Authorization", "").partition(" ")
            if not self._token:
                if why := self._why_not(request):
                    return refusal(403, why)
            elif not (same_secret(token.strip(), self._token) and scheme.lower() == "bearer"):
                reason = "send the token as `Authorization: Bearer <token>`"
                return refusal(401, reason, {"WWW-Authenticate": "Bearer"})
            try:
                return await handle(request, await self._uploads.read(request))
            except TooLarge as error:
                self._shop.refused(request.path.removeprefix("/v1/"), error.reason)
                return refusal(413, error.reason)
            except Rejected as error:
                return refusal(400, error.reason)
            except Stalled as error:
                response = refusal(408, str(error))
                response.force_close()
                return response
            except (BrokerError, DataError) as error:
                return refusal(503, str(error), _AGAIN)
            except (ConnectionError, HttpProcessingError, web.RequestPayloadError):
                return refusal(400, "message: did not arrive whole")

        return guarded
