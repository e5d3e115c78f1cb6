"""Following the catalogue topic: the assortment, and the leader's receipts for what shops send."""

import asyncio
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

import numpy as np
from aiokafka import TopicPartition

from stream_pricer.kafka.admin.topics import Topics
from stream_pricer.kafka.cluster.connection import Connection
from stream_pricer.kafka.cluster.permissions import Denied
from stream_pricer.kafka.transport.reader import WHOLE, Reader, open_reader
from stream_pricer.pricing.assortment import LIST_PRICE, UNTIL, Assortment
from stream_pricer.settings.features import Features
from stream_pricer.stored import envelope
from stream_pricer.stored.assortment import OUTLINE, RECEIPT


class Receipts:
    """Those that have come since it was made."""

    def __init__(self) -> None:
        self.rejected: dict[tuple[int, int], str] = {}  # by offset and index
        self._through = -1
        self._came = asyncio.Event()

    def add(self, record: dict[str, Any]) -> None:
        self._through = record["through"]
        self.rejected |= {(offset, index): reason for offset, index, reason in record["rejected"]}
        self._came.set()

    async def wait_for(self, offset: int, seconds: float) -> bool:
        """Whether that message has taken effect in time. It cannot while no learner runs."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while self._through < offset:
                    self._came.clear()
                    await self._came.wait()
        return self._through >= offset


class AssortmentFeed:
    """With no `features`, it reads only receipts."""

    def __init__(self, reader: Reader, lineage: int | None, features: Features | None) -> None:
        self.assortment = Assortment(features.d if features else 0)
        self._reader = reader
        self._lineage = lineage
        self._features = features
        self._listeners: set[Receipts] = set()

    @contextmanager
    def receipts(self) -> Iterator[Receipts]:
        """Enter it before sending."""
        self._listeners.add(receipts := Receipts())
        try:
            yield receipts
        finally:
            self._listeners.remove(receipts)

    async def follow(self) -> None:
        while True:
            for record in await self._reader.poll():
                self.apply(record.key, record.value)
                await asyncio.sleep(0)  # a large load must not keep quotes waiting

    def read_anew(self, tp: TopicPartition) -> None:
        """Follow a topic that has been replaced. The rows stay, since no learner may be running."""
        self._reader.seek(tp, 0)

    def apply(self, key: bytes | None, data: bytes | None) -> None:
        if self._features is None and key != RECEIPT:
            return
        record = envelope.load(data, "the catalogue topic")
        if not record or self._lineage not in (None, record.get("lineage")):
            return
        if key == RECEIPT:
            for receipts in self._listeners:
                receipts.add(record)
        elif key == OUTLINE:
            self.assortment.groups = tuple(record["groups"])
            self._void(range(record["size"], len(self.assortment)))
        elif "numbers" in record and self._features:
            self._take_block(record, self._features)

    def _take_block(self, record: dict[str, Any], features: Features) -> None:
        first = record["first"]
        ids = record["ids"]
        numbers = envelope.unsqueeze(record["numbers"]).reshape(len(ids), -1)
        if tuple(record["columns"]) != features.names:
            x = features.converted(numbers, record["columns"], gaps=True)
            numbers = np.hstack([x, numbers[:, LIST_PRICE:]])
        held = self.assortment.ids[first : first + len(ids)]
        self._void([first + place for place, key in enumerate(held) if key != ids[place]])
        self.assortment.place(first, ids)
        self.assortment.set(rows := first + np.arange(len(ids)), numbers)
        if steering := record.get("steering"):
            self.assortment.steer(rows, envelope.unsqueeze(steering).reshape(len(ids), -1))

    def _void(self, rows: Sequence[int]) -> None:
        """A leader that has lost its catalogue, or has an older one, gives the rows to others."""
        assortment = self.assortment
        if not (rows := [row for row in rows if assortment.ids[row]]):
            return
        for row in rows:
            if assortment.rows.get(key := assortment.ids[row]) == row:
                del assortment.rows[key]
            assortment.ids[row] = ""
        numbers = assortment.numbers[rows]
        numbers[:, UNTIL] = 0.0
        assortment.set(np.array(rows), numbers)


async def is_in_use(connection: Connection, topics: Topics) -> bool:
    """Whether a product has ever been sent, as far as this user can tell."""
    with suppress(Denied):
        there = await connection.partitions(topics.catalogue.topic)
        return bool(there) and any((await connection.ends(there)).values())
    return False


async def listed_ids(connection: Connection, topics: Topics) -> list[str]:
    """All that are in the catalogue, among perhaps some that a reset has taken out of it."""
    ids: dict[str, None] = {}
    async with open_reader(connection, {topics.catalogue.topic: WHOLE}) as reader:
        async for record in reader.catch_up():
            block = envelope.load(record.value, "the catalogue topic") or {}
            ids |= dict.fromkeys(block.get("ids", ()))
    return list(ids)


@asynccontextmanager
async def open_feed(
    connection: Connection,
    topics: Topics,
    lineage: int | None = None,
    features: Features | None = None,
) -> AsyncIterator[AssortmentFeed]:
    """Read to the end before it is handed over."""
    tails = {topics.catalogue.topic: WHOLE if features else 0}
    async with open_reader(connection, tails) as reader:
        feed = AssortmentFeed(reader, lineage, features)
        async for record in reader.catch_up():
            feed.apply(record.key, record.value)
        yield feed
