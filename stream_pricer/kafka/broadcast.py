"""Following what is broadcast to every worker: the deployment, its models and its status."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import ConsumerRecord

from stream_pricer.errors import BrokerError, SettingsError
from stream_pricer.kafka.connection import Connection
from stream_pricer.kafka.outbox import Outbox
from stream_pricer.kafka.reader import WHOLE, Reader, open_reader
from stream_pricer.kafka.topics import Topics
from stream_pricer.policies import carrying_on
from stream_pricer.settings import Settings
from stream_pricer.stored import envelope
from stream_pricer.stored.deployment import Deployment
from stream_pricer.stored.parameters import Model

_PARAMETERS_TAIL = 20


class Broadcast:
    def __init__(self, connection: Connection, topics: Topics, reader: Reader) -> None:
        self.connection, self.topics, self._reader = connection, topics, reader
        self.deployment = Deployment()
        self.status: dict[str, Any] | None = None
        self._newest: Model | None = None
        self._reading = asyncio.Lock()

    @property
    def version(self) -> int:
        """The highest published, in any lineage."""
        return (self._newest and self._newest.version) or 0

    @property
    def newest(self) -> Model | None:
        current = self._newest and self._newest.lineage == self.deployment.lineage
        return self._newest if current else None

    @property
    def serving(self) -> Model | None:
        return self.deployment.pinned or self.newest

    async def catch_up(self) -> None:
        async with self._reading:
            async for record in self._reader.catch_up():
                self._apply(record)

    async def follow(self) -> None:
        """Keep up until cancelled, or until the deployment is reset under this worker."""
        lineage = self.deployment.lineage
        while self.deployment.lineage == lineage:
            async with self._reading:
                for record in await self._reader.poll(0.25):
                    self._apply(record)
        raise BrokerError("the deployment was reset; this worker must start again")

    async def tell(self, outbox: Outbox, record: bytes) -> None:
        """Append to the control topic, and read back what came of it."""
        await outbox.append(self.topics.control, [record])
        await self.catch_up()

    async def join(self, outbox: Outbox, settings: Settings) -> Settings:
        """Found the deployment if need be, and return the settings to run under."""
        if not self.deployment.lineage:
            await self.found(outbox, settings)
        settings = carrying_on(self.deployment, settings)
        if settings.policy != self.deployment.policy:
            await self.tell(outbox, self.deployment.record("policy", policy=settings.policy))
        return settings

    async def found(self, outbox: Outbox, settings: Settings) -> None:
        await self.tell(outbox, self.deployment.founding(settings, await self._arrival_ends()))

    async def add_clocks(self, outbox: Outbox) -> None:
        await self.tell(outbox, self.deployment.added_clocks(await self._arrival_ends()))

    async def models(self) -> AsyncIterator[Model]:
        """Every version, oldest first."""
        version = 0
        async with open_reader(self.connection, {self.topics.parameters.topic: WHOLE}) as reader:
            async for record in reader.catch_up():
                if (model := Model.decode(record.value)) and (model.version or 0) > version:
                    version = model.version or 0
                    yield model

    async def model(self, version: int) -> Model:
        found = [model async for model in self.models() if model.version == version]
        if not found:
            raise SettingsError(f"there is no version {version}; the newest is {self.version}")
        return found[0]

    async def _arrival_ends(self) -> dict[int, int]:
        ends = await self.connection.ends(await self.connection.partitions(self.topics.arrivals))
        return {tp.partition: end for tp, end in ends.items()}

    def _apply(self, record: ConsumerRecord) -> None:
        if record.topic == self.topics.control.topic:
            self.deployment.apply(record.value)
        elif record.topic == self.topics.status.topic:
            self.status = envelope.load(record.value, "the status topic") or self.status
        elif (model := Model.decode(record.value)) and (model.version or 0) > self.version:
            self._newest = model


@asynccontextmanager
async def open_broadcast(
    connection: Connection, topics: Topics, *, status: bool = False
) -> AsyncIterator[Broadcast]:
    """Read to the end before it is handed over."""
    tails = {topics.control.topic: WHOLE, topics.parameters.topic: _PARAMETERS_TAIL}
    if status:
        tails[topics.status.topic] = 1
    async with open_reader(connection, tails) as reader:
        broadcast = Broadcast(connection, topics, reader)
        await broadcast.catch_up()
        if (
            not broadcast.version
            and (await connection.ends([topics.parameters]))[topics.parameters]
        ):
            # Other writers' records have pushed the newest model out of the tail.
            async for model in broadcast.models():
                broadcast._newest = model
        yield broadcast
