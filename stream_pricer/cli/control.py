"""`pause`, `resume` and `reset`."""

import time
from argparse import Namespace

from stream_pricer.cli.common import on_deployment, settings_of, tell
from stream_pricer.errors import PricerError
from stream_pricer.kafka.broadcast import Broadcast
from stream_pricer.kafka.outbox import open_outbox


def pause(options: Namespace) -> None:
    on_deployment(options, lambda broadcast: tell(broadcast, "pause", paused=True))
    print("Paused: list prices where there are any, and no exploration, until `resume`.")


def resume(options: Namespace) -> None:
    on_deployment(
        options, lambda broadcast: tell(broadcast, "pause", paused=False, time=time.time())
    )
    print("Resumed.")


async def _running(broadcast: Broadcast) -> str:
    topics, members = broadcast.topics, broadcast.connection.members
    counts = {"pricer": await members(topics.pricers), "learner": await members(topics.learners)}
    workers = " and ".join(f"{n} {role}{'s' * (n > 1)}" for role, n in counts.items() if n)
    return workers and f"{workers} {'is' if sum(counts.values()) == 1 else 'are'}"


def reset(options: Namespace) -> None:
    settings = settings_of(options)
    if not options.yes:
        raise PricerError(
            f"this discards all that {settings.name!r} has learned; add --yes to go on"
        )

    async def found(broadcast: Broadcast) -> None:
        if not options.force and (running := await _running(broadcast)):
            raise PricerError(
                f"{running} still running, and a reset would stop the quotes. Stop the services "
                "first. One that was killed counts until kafka.session_timeout has passed"
            )
        async with open_outbox(broadcast.connection) as outbox:
            await broadcast.found(outbox, settings)

    on_deployment(options, found)
    print("Reset. The services start learning afresh under these settings when they next start.")
