"""What both services stand on: a connection, an outbox, the broadcast, and agreed settings."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from stream_pricer.kafka.broadcast import Broadcast, open_broadcast
from stream_pricer.kafka.connection import Connection, connect
from stream_pricer.kafka.outbox import Outbox, Routed, open_outbox
from stream_pricer.kafka.topics import Topics
from stream_pricer.policies import policy_for
from stream_pricer.settings import Settings
from stream_pricer.stored.journal import Entry


@dataclass(frozen=True)
class Context:
    settings: Settings
    topics: Topics
    connection: Connection
    outbox: Outbox
    broadcast: Broadcast
    lineage: int

    def journaled(self, entry: Entry) -> Routed:
        return {self.topics.journal: [(None, data, []) for data in entry.records(self.lineage)]}


@asynccontextmanager
async def open_context(settings: Settings, *, status: bool = False) -> AsyncIterator[Context]:
    """Creates the topics and founds the deployment, if nobody has."""
    topics = Topics(settings.name)
    async with connect(settings.broker, settings.kafka) as connection:
        periods = policy_for(settings).period(0) is not None
        await topics.create(connection, settings.partitions, periods=periods)
        async with (
            open_outbox(connection) as outbox,
            open_broadcast(connection, topics, status=status) as broadcast,
        ):
            agreed = await broadcast.join(outbox, settings)
            yield Context(
                agreed, topics, connection, outbox, broadcast, broadcast.deployment.lineage
            )
