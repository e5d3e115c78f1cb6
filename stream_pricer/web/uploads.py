"""Reading requests' bodies in bounded time and memory."""

import asyncio

from aiohttp import web

from stream_pricer.errors import BrokerError, TooLarge
from stream_pricer.events.values import MOST_BYTES

MOST_BODY_BYTES = MOST_BYTES - 1_000  # leaves room in the record for an id and a header
READ_SECONDS = 10.0  # a round bound on how long a slow client can occupy a request
MOST_HELD_BYTES = 32_000_000  # a round bound on the unfinished bodies together
_SMALL_BYTES = 32_000  # a page's products, which are read even when large bodies fill that
_TOO_LARGE = f"message: is over the limit of {MOST_BODY_BYTES:,} bytes"


class Stalled(Exception):
    """A body did not arrive in time."""


class Uploads:
    def __init__(self, most_requests: int) -> None:
        self._most_requests = most_requests
        self._reading = 0
        self._held = 0

    async def read(self, request: web.Request) -> bytes:
        if (request.content_length or 0) > MOST_BODY_BYTES:
            raise TooLarge(_TOO_LARGE)
        if request.content.is_eof():
            if len(body := request.content.read_nowait()) > MOST_BODY_BYTES:
                raise TooLarge(_TOO_LARGE)
            return body
        if self._reading >= self._most_requests:
            raise BrokerError("too many requests are being read; see http.max_requests")
        self._reading += 1
        so_far = bytearray()
        try:
            async with asyncio.timeout(READ_SECONDS):
                async for chunk in request.content.iter_any():
                    so_far += chunk
                    self._held += len(chunk)
                    if len(so_far) > MOST_BODY_BYTES:
                        raise TooLarge(_TOO_LARGE)
                    if len(so_far) > _SMALL_BYTES and self._held > MOST_HELD_BYTES:
                        raise BrokerError("too many large requests are being read")
            return bytes(so_far)
        except TimeoutError:
            raise Stalled(f"message: did not arrive within {READ_SECONDS:g} s") from None
        finally:
            self._reading -= 1
            self._held -= len(so_far)
            so_far.clear()  # a traceback can keep this frame until the next collection
