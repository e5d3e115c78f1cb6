"""The server and its routes, in front of a shop that answers with the id that it is given."""

import asyncio
import json
from contextlib import asynccontextmanager

import aiohttp
import pytest
from prometheus_client import CollectorRegistry

from harness.processes import PATIENCE
from stream_pricer.settings.schema import Http
from stream_pricer.web import server, uploads
from stream_pricer.web.api import Api

HEAD = b"POST /v1/quotes HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer t\r\n"


class Echo:
    async def quote(self, body, fallback_id):
        return json.dumps(fallback_id).encode()


@asynccontextmanager
async def serving():
    """Yields a function that sends bytes on a new connection, and one that posts a request."""
    writers = []

    async def send(data):
        reader, writer = await asyncio.open_connection("127.0.0.1", url.rpartition(":")[2])
        writers.append(writer)
        writer.write(data)
        return reader

    async def post(body, key="k"):
        async def late():
            await asyncio.sleep(0.01)
            yield body

        headers = {"Authorization": "Bearer t", "Idempotency-Key": key}
        async with aiohttp.request("POST", f"{url}/v1/quotes", data=late(), headers=headers) as got:
            return got.status, await got.json()

    routes = Api(Echo(), Http(token="t")).routes()
    async with (
        asyncio.timeout(PATIENCE),
        server.serve_http("127.0.0.1", 0, CollectorRegistry(), None, routes) as url,
    ):
        yield send, post
        for writer in writers:
            writer.close()


@pytest.mark.parametrize(
    ("sent", "meant"),
    [("abc", "abc"), ('"abc"', "abc"), (r'"a\"b\\"', 'a"b\\'), ('"a"b"', '"a"b"'), ('"', '"')],
)
async def test_an_idempotency_key_is_read_bare_or_as_a_structured_string(sent, meant):
    async with serving() as (_, post):
        assert await post(b"{}", sent) == (200, meant)


async def test_a_stalled_upload_gets_408_and_gives_its_room_back(monkeypatch):
    monkeypatch.setattr(uploads, "MOST_HELD_BYTES", 100_000)
    async with serving() as (send, post):
        with monkeypatch.context() as hurried:
            hurried.setattr(uploads, "READ_SECONDS", 0.1)
            reader = await send(HEAD + b"Content-Length: 900000\r\n\r\n" + b" " * 90_000)
            head = await reader.readuntil(b"\r\n\r\n")
        assert b" 408 " in head and b"Connection: close" in head
        assert (await post(b" " * 90_000))[0] == 200


async def test_large_uploads_share_a_bound_and_small_ones_pass_them(monkeypatch):
    monkeypatch.setattr(uploads, "MOST_HELD_BYTES", 200_000)
    monkeypatch.setattr(uploads, "READ_SECONDS", PATIENCE)
    async with serving() as (send, post):
        stalled = HEAD + b"Content-Length: 900000\r\n\r\n" + b" " * 99_000
        answers = asyncio.as_completed([(await send(stalled)).readline() for _ in range(3)])
        assert b" 503 " in await next(answers)
        assert (await post(b" " * 20_000))[0] == 200
    await asyncio.gather(*answers, return_exceptions=True)


async def test_silent_half_sent_and_idle_connections_are_closed(monkeypatch):
    monkeypatch.setattr(server, "IDLE_SECONDS", 0.3)
    async with serving() as (send, _):
        whole = HEAD + b"Content-Length: 0\r\n\r\n"
        readers = [await send(data) for data in (b"", HEAD, whole, whole + HEAD)]
        answered = [b" 200 " in await reader.read() for reader in readers]
    assert answered == [False, False, True, True]
