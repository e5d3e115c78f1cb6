"""The HTTP side of a service: health and metrics, beside the routes that it brings."""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, generate_latest

from stream_pricer.errors import SettingsError

# Until a request's head is whole. Proxies keep a connection for 60, and should be first to close.
IDLE_SECONDS = 75.0
_DRAIN_SECONDS = 1.0  # aiohttp waits this twice, which makes the default of http.timeout


def _is_ours(record: logging.LogRecord) -> bool:
    """aiohttp logs a malformed request with the offending line, which may hold the token."""
    error = record.exc_info and record.exc_info[1]
    return not isinstance(error, HttpProcessingError | web.RequestPayloadError)


@asynccontextmanager
async def serve_http(
    host: str,
    port: int,
    registry: CollectorRegistry,
    ready: Callable[[], Awaitable[bool]],
    routes: list[web.RouteDef],
) -> AsyncIterator[str]:
    """Yields the base URL."""

    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(_: web.Request) -> web.Response:
        if await ready():
            return web.Response(text="ready\n")
        return web.Response(status=503, text="not ready\n")

    async def metrics(_: web.Request) -> web.Response:
        headers = {"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        return web.Response(body=generate_latest(registry), headers=headers)

    app = web.Application()
    app.add_routes(web.get(f"/{route.__name__}", route) for route in (healthz, readyz, metrics))
    app.add_routes(routes)
    logging.getLogger("aiohttp.server").addFilter(_is_ours)
    runner = web.AppRunner(
        app, access_log=None, shutdown_timeout=_DRAIN_SECONDS, keepalive_timeout=IDLE_SECONDS
    )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise SettingsError(
                f"cannot serve HTTP on {host}:{port} ({error.strerror}); choose another --port"
            ) from None
        yield f"http://{host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
