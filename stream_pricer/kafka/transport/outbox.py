"""Acknowledged sending in whole batches, with no future for each record and no lingering."""

import asyncio
import secrets
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager, suppress

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaTimeoutError

from stream_pricer.kafka.cluster.connection import Connection, stop_client
from stream_pricer.kafka.internals.producer import batches, outwait_elections, wrap_sequences
from stream_pricer.kafka.wire.partitioning import partitions_of
from stream_pricer.kafka.wire.records import Record

Routed = dict[TopicPartition, list[Record]]


class Outbox:
    def __init__(self, producer: AIOKafkaProducer, clock: Callable[[], float] = time.time) -> None:
        wrap_sequences(producer)
        outwait_elections(producer)
        self._producer = producer
        self._clock = clock
        self.needs_keys: Callable[[str], bool] = lambda topic: False
        self._turns: dict[TopicPartition, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def by_key(self, topic: str, records: Sequence[Record]) -> Routed:
        """Each record under the partition that its key hashes to."""
        count = len(await self._producer.partitions_for(topic))
        parts: list[list[Record]] = [[] for _ in range(count)]
        chosen = partitions_of([record[0] or b"" for record in records], count)
        for partition, record in zip(chosen, records, strict=True):
            parts[partition].append(record)
        return {TopicPartition(topic, number): part for number, part in enumerate(parts) if part}

    async def send(self, routed: Routed, now: float | None = None) -> None:
        """Returns once the broker has acknowledged every record, and raises if it will not."""
        stamp = round(1000 * (now or self._clock()))
        acknowledgements = []
        for tp, records in routed.items():
            # A compacted topic refuses a record with no key, and keeps one whose key is unique.
            keyed = _keyed(records) if self.needs_keys(tp.topic) else records
            for batch in batches(self._producer, keyed, stamp):
                acknowledgements.append(await self._queue(batch, tp))
        for acknowledgement in acknowledgements:
            await acknowledgement

    async def append(self, tp: TopicPartition, values: Iterable[bytes]) -> None:
        await self.send({tp: _keyed((None, value, []) for value in values)})

    async def _queue(self, batch: object, tp: TopicPartition) -> asyncio.Future[object]:
        queued: asyncio.Future[object]
        # One at a time: each time a waiting batch loses its place to another, aiokafka charges
        # its whole wait to its timeout again, so a short stall would fail a busy partition.
        async with self._turns[tp]:
            while True:
                # No room yet. Waiting out the broker keeps a pricer up to answer from memory.
                with suppress(KafkaTimeoutError):
                    queued = await self._producer.send_batch(
                        batch, tp.topic, partition=tp.partition
                    )
                    break
        # The first failure is raised; the ones behind it need not be logged as well.
        queued.add_done_callback(lambda done: done.cancelled() or done.exception())
        return queued


def _keyed(records: Iterable[Record]) -> list[Record]:
    return [(key or secrets.token_hex(8).encode(), value, more) for key, value, more in records]


@asynccontextmanager
async def open_outbox(connection: Connection, **options: object) -> AsyncIterator[Outbox]:
    producer = connection.producer(**options)
    try:
        await producer.start()
        yield Outbox(producer, connection.clock)
    finally:
        await stop_client(producer)
