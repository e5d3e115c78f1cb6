"""The learner's last checkpoint, read from its changelog by something that does not lead."""

import asyncio
from collections.abc import Callable

from aiokafka import ConsumerRecord

from stream_pricer.core.engine import Engine
from stream_pricer.errors import PricerError
from stream_pricer.kafka.admin.topics import Topics
from stream_pricer.kafka.cluster.connection import Connection
from stream_pricer.kafka.transport.reader import WHOLE, open_reader
from stream_pricer.kafka.wire.records import Unreadable
from stream_pricer.learning.checkpoints import Checkpoints, Incomplete
from stream_pricer.learning.learner import Learner
from stream_pricer.stored.journal import Entry

_MARGIN = 1_000  # records: far more than come while a reader is being opened


async def read_saved(
    connection: Connection, topics: Topics, learner: Learner, *, figures_only: bool = False
) -> int:
    """Loads it into a fresh `learner`, and returns its journal offset."""
    table: dict[str, bytes] = {}
    checkpoints = Checkpoints(learner)
    damaged = False
    async with open_reader(connection, {topics.changelog.topic: WHOLE}) as reader:
        for last_try in (False, False, True):
            async for record in reader.catch_up():
                damaged |= isinstance(record, Unreadable)
                key = (record.key or b"").decode(errors="replace")
                if record.value is None:
                    table.pop(key, None)
                else:
                    table[key] = record.value
            try:
                offset = await asyncio.to_thread(checkpoints.load, table, figures_only=figures_only)
                break
            except PricerError:
                # Compaction took pieces while they were being read, so a newer head follows.
                if last_try:
                    raise
    if damaged and checkpoints.author is None:
        raise Incomplete(f"{topics.changelog.topic} is damaged, and has no whole checkpoint")
    return offset


async def read_latest(
    connection: Connection, topics: Topics, blank: Callable[[], Engine]
) -> tuple[Engine, int]:
    """The last checkpoint with the journal after it, and how many records of that are lost."""
    journal = topics.journal
    engine = blank()
    offset = await read_saved(connection, topics, engine.learner)
    unfolded = (await connection.ends([journal]))[journal] - offset
    async with open_reader(connection, {journal.topic: unfolded + _MARGIN}) as reader:
        async for record in reader.catch_up():
            _fold(engine, record, offset)
    if not 0 < offset < (await connection.beginnings([journal]))[journal]:
        return engine, 0
    # The leader has trimmed past the checkpoint, so its journal is short enough to hold in memory.
    engine = blank()
    async with open_reader(connection, {journal.topic: WHOLE}) as reader:
        first = (await connection.beginnings([journal]))[journal]
        held = [record async for record in reader.catch_up()]
        loading = asyncio.create_task(read_saved(connection, topics, engine.learner))
        try:
            while not loading.done():
                held += await reader.poll(0.1)
        finally:
            loading.cancel()
        offset = loading.result()
        held += [record async for record in reader.catch_up()]
    for record in held:
        _fold(engine, record, offset)
    return engine, max(0, (held[0].offset if held else first) - offset)


def _fold(engine: Engine, record: ConsumerRecord, since: int) -> None:
    if record.offset >= since:
        engine.fold([Entry.decode(record.value, engine.deployment.lineage)])
