"""What both services stand on: a connection, an outbox, the broadcast, and agreed settings."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from stream_pricer.errors import SettingsError
from stream_pricer.kafka.admin.inspection import Inspection
from stream_pricer.kafka.admin.rights import lacking_on_topics
from stream_pricer.kafka.admin.topics import Topics
from stream_pricer.kafka.cluster.connection import Connection, connect
from stream_pricer.kafka.cluster.permissions import Denied
from stream_pricer.kafka.state.broadcast import Broadcast, open_broadcast
from stream_pricer.kafka.transport.outbox import Outbox, Routed, open_outbox
from stream_pricer.policies import has_price_list
from stream_pricer.settings import Settings
from stream_pricer.stored.deployment import DELETED
from stream_pricer.stored.journal import Entry, Tally

_BATCH_BYTES = 500_000  # half of Kafka's default limit on a batch
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Context:
    settings: Settings
    topics: Topics
    connection: Connection
    outbox: Outbox
    broadcast: Broadcast
    lineage: int
    inspection: Inspection

    @property
    def seed(self) -> int:
        return self.broadcast.deployment.seed_for(self.settings)

    def now(self) -> float:
        return self.connection.clock()

    def journaled(self, entry: Entry) -> Routed:
        """An item that the journal would refuse is left out, and a count of it goes in."""
        journal = self.topics.journal
        room = self.inspection.room(journal.topic)
        records = list(entry.records(self.lineage, room))
        fitting = [data for data in records if len(data) <= room]
        if left_out := len(records) - len(fitting):
            largest = max(map(len, records))
            log.warning("Not learning from %d bytes, too many for %s", largest, journal.topic)
            tally = Tally(self.now(), counts={"too_large": left_out})
            fitting += Entry(tally=tally).records(self.lineage)
        return {journal: [(None, data, []) for data in fitting]}


def inspection_for(connection: Connection, settings: Settings) -> Inspection:
    periods = has_price_list(settings.policy)
    return Inspection(connection, Topics(settings.name), settings.partitions, periods=periods)


async def _prepare(inspection: Inspection, settings: Settings, *, learning: bool) -> list[str]:
    """Create the missing topics. Returns them, unless the deployment is a new one."""
    connection = inspection.connection
    topics = inspection.topics
    control = await connection.partitions(topics.control.topic)
    founded = bool(control) and any((await connection.ends(control)).values())
    try:
        made = await topics.create(connection, inspection.wanted)
    except SettingsError:
        there = {tp.topic for tp in await connection.partitions(*inspection.wanted)}
        learners = {topics.choices, topics.changelog.topic, topics.status.topic}
        if learning or not founded or inspection.wanted.keys() - there - learners:
            raise
        made = []
    if has_price_list(settings.policy):
        await _add_catalogue(inspection, settings, "learner" if learning else "pricer")
    await inspection.refresh()
    return made if founded else []


async def _add_catalogue(inspection: Inspection, settings: Settings, role: str) -> None:
    """A deployment whose ACLs date from before it had these topics goes on without them."""
    connection = inspection.connection
    topics = inspection.topics
    wanted = topics.of_catalogue(settings.partitions)
    try:
        await topics.create(connection, wanted)
    except (SettingsError, Denied) as error:
        faults = [str(error)]
    else:
        found = lacking_on_topics(connection, topics, list(wanted), {role})
        faults = [] if connection.embedded else [one.text async for one in found if one.fault]
    if faults:
        log.info("Running with no catalogue and no orders: %s", faults[0])
    else:
        inspection.wanted |= wanted


@asynccontextmanager
async def open_context(settings: Settings, *, status: bool = False) -> AsyncIterator[Context]:
    """Creates the topics and founds the deployment, if nobody has."""
    topics = Topics(settings.name)
    async with connect(settings.broker, settings.kafka) as connection:
        inspection = inspection_for(connection, settings)
        lost = await _prepare(inspection, settings, learning=status)
        batch_bytes = min(_BATCH_BYTES, *map(inspection.room, inspection.wanted))
        async with (
            open_outbox(connection, max_batch_size=batch_bytes) as outbox,
            open_broadcast(connection, topics, status=status) as broadcast,
        ):
            outbox.needs_keys = lambda name: (
                name == topics.journal.topic or inspection.compacts(name)
            )
            before = broadcast.deployment.policy
            agreed = await broadcast.join(outbox, settings)
            # A change of policy can call for the periods topic; any other was there before.
            for topic in lost if before else ():
                if topic != topics.periods.topic or settings.policy == before:
                    await broadcast.note_loss(outbox, topic, DELETED)
            lineage = broadcast.deployment.lineage
            yield Context(agreed, topics, connection, outbox, broadcast, lineage, inspection)
