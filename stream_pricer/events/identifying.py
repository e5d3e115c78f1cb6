"""Giving an id to an arrival that came over HTTP without one."""

import json
import secrets
from contextlib import suppress

from stream_pricer.errors import Rejected, TooLarge
from stream_pricer.events.values import MOST_BYTES, as_id, parse, refusing

_HEADER_BYTES = 100  # a round allowance for the header that brings the answer back


def identified(body: bytes, fallback_id: str | None) -> tuple[bytes | None, bytes]:
    """The arrival's id, if it is valid, and the arrival with it. Its faults are the pricer's."""
    key = None
    with suppress(Rejected), refusing():
        arrival = parse(body)
        if isinstance(arrival, dict):
            if arrival.get("id") is None:
                arrival["id"] = fallback_id or secrets.token_hex(12)
                text = json.dumps(arrival, separators=(",", ":"), ensure_ascii=False)
                body = text.encode(errors="backslashreplace")  # as JSON writes a lone surrogate
            key = as_id(arrival["id"], "id").encode()
    if len(body) > MOST_BYTES - _HEADER_BYTES:
        raise TooLarge(
            f"message: has {len(body):,} bytes once it is given an id, and the limit is "
            f"{MOST_BYTES - _HEADER_BYTES:,}; put an id in it"
        )
    return key, body
