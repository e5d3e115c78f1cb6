"""Following what is broadcast to every worker: the deployment, its models and its status."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import ConsumerRecord

from stream_pricer.errors import BrokerError, SettingsError
from stream_pricer.kafka.connection import Connection
from stream_pricer.kafka.outbox import Outbox
from stream_pricer.kafka.reader import WHOLE, Reader, open_reader
from stream_pricer.kafka.topics import Topics
from stream_pricer.model.periods import Period
from stream_pricer.policies import carrying_on
from stream_pricer.settings import Settings
from stream_pricer.stored import envelope
from stream_pricer.stored.deployment import Deployment
from stream_pricer.stored.parameters import Model
from stream_pricer.stored.seals import REMEMBERED, Seals, seal

_PARAMETERS_TAIL = 20


class Broadcast:
    def __init__(self, connection: Connection, topics: Topics, reader: Reader) -> None:
        self.connection, self.topics, self._reader = connection, topics, reader
        self.deployment = Deployment()
        self.status: dict[str, Any] | None = None
        self._newest: Model | None = None
        self._recent: deque[Model] = deque(maxlen=_PARAMETERS_TAIL)
        self._seals, self._sealed = Seals(), asyncio.Event()
        self._proposal: tuple[Period, Model | None] | None = None
        self._sealing = asyncio.Lock()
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
        """The model in use now, for showing. Pricers ask `serving_in`."""
        sealed = self._seals.covering(self.deployment.lineage, time.time())
        return self.deployment.pinned or (sealed[-1] if sealed else self.newest)

    def serving_in(self, period: Period | None) -> Model | None:
        """Until a period is sealed, this is the model that this worker proposes for it."""
        if self.deployment.pinned or period is None:
            return self.deployment.pinned or self.newest
        return self.sealed_for(period)

    def is_sealed(self, period: Period) -> bool:
        return (self.deployment.lineage, period.start, period.end) in self._seals.models

    def sealed_for(self, period: Period) -> Model | None:
        lineage = self.deployment.lineage
        if self.is_sealed(period):
            return self._seals.models[lineage, period.start, period.end]
        if self._proposal is None or self._proposal[0] != period:
            # Not one fitted in the period, so that workers cut off from the broker agree too.
            known = [*filter(None, self._seals.models.values()), *self._recent]
            usable = (m for m in known if m.lineage == lineage and m.usable_at(period.start))
            self._proposal = period, max(usable, key=lambda m: m.version or 0, default=None)
        return self._proposal[1]

    async def seal(self, outbox: Outbox, period: Period) -> None:
        """Return once the period's model is settled. It needs `follow` to be running."""
        async with self._sealing:
            if not self.is_sealed(period):
                proposal = seal(self.deployment.lineage, period, self.sealed_for(period))
                await outbox.append(self.topics.periods, [proposal])
            while not self.is_sealed(period):
                self._sealed.clear()
                await self._sealed.wait()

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
        while (
            agreed := carrying_on(self.deployment, settings)
        ).layout not in self.deployment.layouts:
            await self.tell(outbox, self.deployment.widening(agreed))
        settings = agreed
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
        elif record.topic == self.topics.periods.topic:
            self._seals.apply(record.value)
            self._sealed.set()
        elif record.topic == self.topics.status.topic:
            self.status = envelope.load(record.value, "the status topic") or self.status
        elif (model := Model.decode(record.value)) and (model.version or 0) > self.version:
            self._newest = model
            self._recent.append(model)


@asynccontextmanager
async def open_broadcast(
    connection: Connection, topics: Topics, *, status: bool = False
) -> AsyncIterator[Broadcast]:
    """Read to the end before it is handed over."""
    tails = {topics.control.topic: WHOLE, topics.parameters.topic: _PARAMETERS_TAIL}
    # Only price lists need it, so other deployments' ACLs may leave it out.
    if await connection.may_describe(topics.periods.topic):
        tails[topics.periods.topic] = REMEMBERED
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
                broadcast._recent.append(model)
        yield broadcast
