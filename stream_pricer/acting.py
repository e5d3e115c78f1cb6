"""Taking an action through any host: a worker, a command, a client or `serve`.

Each function raises Rejected for a request that cannot be met.
"""

import asyncio
from collections.abc import Callable
from typing import Any, Protocol

from stream_pricer.core.controls import Controls
from stream_pricer.errors import PricerError
from stream_pricer.pricing.decision import Decider

_WRITE_SECONDS = 10  # as long as a person will wait
_UNCONFIRMED = "the action was not confirmed in time and may yet take effect; see the list first"

Names = Callable[[str], str | None]  # from a product's id


class ControlHost(Protocol):
    """Each raises PricerError if its storage fails it."""

    def controls(self) -> Controls:
        """For a request that is made now."""

    async def serving(self) -> tuple[Decider, Names]:
        """What prices now."""

    async def tell(self, record: bytes) -> None:
        """Returns once the record is durable in the control log, and has been folded."""


async def preview(host: ControlHost, document: object) -> dict[str, Any]:
    decider, names = await host.serving()
    controls = host.controls()
    return await asyncio.to_thread(controls.preview, controls.read(document), decider, names)


async def act(host: ControlHost, document: object, by: str | None) -> dict[str, Any]:
    # A pause must work when the catalogue cannot be read.
    sets_prices = host.controls().read(document, by).sets_prices
    decider = (await host.serving())[0] if sets_prices else None
    controls = host.controls()
    return await _told(host, controls, controls.ordering(controls.read(document, by), decider))


async def undo(host: ControlHost, number: object, by: str | None) -> dict[str, Any]:
    controls = host.controls()
    return await _told(host, controls, controls.undoing(number, by))


async def _told(host: ControlHost, controls: Controls, record: bytes) -> dict[str, Any]:
    try:
        # A write that is cancelled half way could leave the log ahead of its fold.
        await asyncio.wait_for(asyncio.shield(host.tell(record)), _WRITE_SECONDS)
    except TimeoutError:
        raise PricerError(_UNCONFIRMED) from None
    return controls.outcome()
