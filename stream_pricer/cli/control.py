"""`reset`."""

import asyncio
from argparse import Namespace

from stream_pricer.cli.common import on_deployment, settings_of, tell
from stream_pricer.cli.data import chosen_folder
from stream_pricer.errors import PricerError
from stream_pricer.kafka.state.broadcast import Broadcast
from stream_pricer.kafka.transport.outbox import open_outbox

_ROLL_CALL_SECONDS = 4  # a round wait, in which any live worker should answer


async def _running(broadcast: Broadcast) -> str:
    topics = broadcast.topics
    members = broadcast.connection.members
    counts = {"pricer": await members(topics.pricers), "learner": await members(topics.learners)}
    if any(counts.values()) and broadcast.connection.embedded and not await _answers(broadcast):
        return ""
    workers = " and ".join(f"{n} {role}{'s' * (n > 1)}" for role, n in counts.items() if n)
    return workers and f"{workers} {'is' if sum(counts.values()) == 1 else 'are'}"


async def _answers(broadcast: Broadcast) -> bool:
    """The embedded broker goes on counting workers that have left, so they are asked."""
    journal = [broadcast.topics.journal]
    before = await broadcast.connection.ends(journal)
    await tell(broadcast, "roll_call")
    for _ in range(10 * _ROLL_CALL_SECONDS):
        if await broadcast.connection.ends(journal) != before:
            return True
        await asyncio.sleep(0.1)
    return False


def reset(options: Namespace) -> None:
    settings = settings_of(options)
    if folder := chosen_folder(Namespace(**vars(options), data=None)):
        raise PricerError(
            f"{folder} holds this shop's data, and reset is for Kafka. To start afresh, move that "
            "folder away; or name the cluster with --broker"
        )
    if not options.yes:
        raise PricerError(
            f"this discards all that {settings.name!r} has learned, with any catalogue and orders; "
            "add --yes to go on"
        )

    async def found(broadcast: Broadcast) -> None:
        if not options.force and (running := await _running(broadcast)):
            raise PricerError(
                f"{running} still running, and a reset would stop the quotes. Stop the services "
                "first. One that was killed counts until kafka.session_timeout has passed, "
                "or until you add --force"
            )
        async with open_outbox(broadcast.connection) as outbox:
            await broadcast.found(outbox, settings)

    on_deployment(options, found)
    print("Reset. The services start learning afresh under these settings when they next start.")
