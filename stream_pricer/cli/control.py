"""`pause`, `resume` and `reset`."""

from argparse import Namespace

from stream_pricer.cli.common import on_deployment, settings_of, tell
from stream_pricer.errors import PricerError
from stream_pricer.kafka.broadcast import Broadcast
from stream_pricer.kafka.outbox import open_outbox


def pause(options: Namespace) -> None:
    on_deployment(options, lambda broadcast: tell(broadcast, "pause", paused=True))
    print("Paused: list prices where there are any, and no exploration, until `resume`.")


def resume(options: Namespace) -> None:
    on_deployment(options, lambda broadcast: tell(broadcast, "pause", paused=False))
    print("Resumed.")


def reset(options: Namespace) -> None:
    settings = settings_of(options)
    if not options.yes:
        raise PricerError(
            f"this discards all that {settings.name!r} has learned; add --yes to go on"
        )

    async def found(broadcast: Broadcast) -> None:
        async with open_outbox(broadcast.connection) as outbox:
            await broadcast.found(outbox, settings)

    on_deployment(options, found)
    print("Reset. The services start learning afresh under these settings when they next start.")
