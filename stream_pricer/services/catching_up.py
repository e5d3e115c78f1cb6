"""Catching up after a long absence, in the memory that keeping up takes.

While no learner runs, pricers go on writing quotes to the journal, but nobody adds choices or time.
Folded as they stand, those quotes would all be open at once. So when they begin to crowd the join,
the leader reads the choices topic itself, up to the time of the quotes in hand, and lets that time
pass. Quotes then close about when they would have with a learner at work.
"""

import asyncio
import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError, KafkaTimeoutError, UnknownTopicOrPartitionError

from stream_pricer.core.engine import Engine
from stream_pricer.errors import Rejected
from stream_pricer.events.choices import Choice, is_for_the_join
from stream_pricer.kafka.cluster.connection import stop_client
from stream_pricer.kafka.internals.consumer import Consumer
from stream_pricer.kafka.wire.records import Records
from stream_pricer.services.context import Context
from stream_pricer.services.intake import choice_in, payloads
from stream_pricer.stored.journal import Entry

_STALE_SECONDS = 5  # of quotes with no time written among them; a leader writes it twice a second
_GRACE_SECONDS = 5  # for a shop's producers to deliver what they buffered while the broker was away
_STEP_SECONDS = 0.5  # by which time passes, as it does under a leader that keeps up
_CROWDED = 0.3  # of choices.open_megabytes; the join begins to refuse quotes at a half
_LOOKAHEAD = 200  # records of a partition, enough to outvote a few wrong timestamps
_SKEW_SECONDS = 60  # by which a shop's clock may be behind, without a choice being missed
log = logging.getLogger(__name__)


class _Read(NamedTuple):
    offset: int
    time: float
    choice: Choice | None  # None if the join has no use for the record


class CatchUp:
    """`fold` every entry through it, and `read_ahead` whenever that gives a time."""

    def __init__(self, context: Context, engine: Engine) -> None:
        self._context = context
        self._engine = engine
        self._told = 0.0  # the last time that the journal gave
        self._passed = 0.0  # and that this did
        self._waiting: float | None = None
        self._choices: _ChoiceReader | None = None

    def fold(self, entries: Sequence[Entry]) -> Iterator[tuple[int, float | None]]:
        """Folds them in runs. After each: how many are done, and the time to pass, if any."""
        done = 0
        for count, entry in enumerate(entries, 1):
            self._told = max(self._told, entry.complete_until or 0.0)
            stale = entry.offers and entry.offers[0].time > self._told + _STALE_SECONDS
            if stale or count == len(entries):
                self._engine.fold(entries[done:count])
                done = count
                yield done, self._due(entry.offers[0].time) if stale else None

    @property
    def is_over(self) -> bool:
        """It has been reading ahead, and the journal's own time has overtaken it."""
        return self._choices is not None and self._told > self._passed

    def _due(self, quoted: float) -> float | None:
        if self._engine.learner.join.fullness < _CROWDED or quoted < self._passed + _STEP_SECONDS:
            return None
        if quoted <= (settled := self._context.now() - _GRACE_SECONDS):
            return quoted
        if self._waiting is None or self._waiting <= self._passed:
            self._waiting = quoted
        return self._waiting if self._waiting <= settled else None

    async def read_ahead(self, until: float) -> None:
        """It may be cancelled anywhere, and leaves the learner fit to be saved."""
        if self._choices is None:
            log.info("Catching up: reading choices beside the quotes that waited in the journal")
            self._choices = _ChoiceReader(self._context, self._engine)
        while True:
            try:
                await self._choices.fold_until(until)
                break
            except KafkaError as error:
                if not (error.retriable or isinstance(error, KafkaTimeoutError)):
                    raise
                log.warning("Catching up waits for the choices topic: %r", error)
                await asyncio.sleep(1)
        self._engine.fold([Entry(complete_until=until)])
        self._passed = until
        await asyncio.sleep(0)  # a long run of steps must not keep back the group's heartbeats

    async def close(self) -> None:
        choices, self._choices = self._choices, None
        if choices:
            await choices.close()


class _ChoiceReader:
    """The choices topic, read a little ahead of the join in each partition."""

    def __init__(self, context: Context, engine: Engine) -> None:
        self._context = context
        self._engine = engine
        self._consumer: Consumer | None = None
        self._ends: dict[TopicPartition, int] = {}
        self._asked = 0.0  # the ends are from after this time
        self._buffers: dict[TopicPartition, list[_Read]] = {}

    async def fold_until(self, until: float) -> None:
        if until + _GRACE_SECONDS > self._asked:
            await self._find_ends()
        sources = self._engine.learner.join.sources
        for tp in self._ends:
            while count := _made_by(buffer := await self._top_up(tp), until):
                taken = buffer[:count]
                self._buffers[tp] = buffer[count:]
                self._engine.fold([Entry(choices=[read.choice for read in taken if read.choice])])
                sources.read_ahead(tp.partition, taken[-1].offset + 1, self._context.now())

    async def close(self) -> None:
        if self._consumer:
            await stop_client(self._consumer, 0.5)

    async def _find_ends(self) -> None:
        connection = self._context.connection
        now = self._context.now()
        ends = await connection.ends(await connection.partitions(self._context.topics.choices))
        if not ends:
            raise UnknownTopicOrPartitionError(self._context.topics.choices)
        if ends.keys() != self._ends.keys():
            await self.close()
            self._consumer = consumer = connection.consumer(fetch_max_wait_ms=10)
            await consumer.start()
            consumer.assign(list(ends))
            for tp, end in ends.items():
                consumer.seek(tp, await self._start(consumer, tp, end))
            self._buffers = {tp: [] for tp in ends}
        self._ends = ends
        self._asked = now

    async def _start(self, consumer: Consumer, tp: TopicPartition, end: int) -> int:
        join = self._engine.learner.join
        if (offset := join.sources.next_offsets.get(tp.partition)) is not None:
            if offset <= end:
                return offset
            # The topic has been made again, or the learner restored beside another.
            del join.sources.next_offsets[tp.partition]
        if self._context.connection.embedded or not join.open.items:
            return 0
        since = join.open.oldest()[1].offers[0].time - _SKEW_SECONDS
        found = (await consumer.offsets_for_times({tp: max(0, round(1000 * since))}))[tp]
        return found.offset if found else end

    async def _top_up(self, tp: TopicPartition) -> list[_Read]:
        """The next records that the join has not had: enough to judge by, or all that there are."""
        assert self._consumer
        first = self._engine.learner.join.sources.next_offsets.get(tp.partition, 0)
        buffer = self._buffers[tp] = [read for read in self._buffers[tp] if read.offset >= first]
        while len(buffer) < _LOOKAHEAD and await self._consumer.position(tp) < self._ends[tp]:
            fetched = await self._consumer.getmany(tp, timeout_ms=250, max_records=_LOOKAHEAD)
            buffer += (
                read for read in self._read(fetched.get(tp, Records())) if read.offset >= first
            )
        return buffer

    def _read(self, records: Records) -> list[_Read]:
        """What is invalid is rejected by the learner that forwards it, and not here."""
        reads = []
        settings = self._context.settings
        now = self._context.now()
        for record, payload in zip(records, payloads(records), strict=True):
            choice = None
            with suppress(Rejected):
                choice = choice_in(record.partition, record, payload, now)[0]
            wanted = choice if choice and is_for_the_join(choice, settings) else None
            reads.append(_Read(record.offset, record.timestamp / 1000, wanted))
        return reads


def _made_by(reads: list[_Read], until: float) -> int:
    """How many of them had come by that time.

    The cut goes where most timestamps put it, so that one server with a wrong clock can neither
    hold up its partition nor drag it ahead.
    """
    votes = np.cumsum([0, *(1 if read.time <= until else -1 for read in reads)])
    return len(reads) - int(votes[::-1].argmax())
