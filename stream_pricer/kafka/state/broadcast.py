"""Following what is broadcast to every worker: the deployment, its models and its status."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from aiokafka import ConsumerRecord, TopicPartition

from stream_pricer.errors import BrokerError, SettingsError
from stream_pricer.kafka.admin.topics import Topics
from stream_pricer.kafka.cluster.connection import Connection
from stream_pricer.kafka.cluster.silence import Silence
from stream_pricer.kafka.state import versions
from stream_pricer.kafka.transport.outbox import Outbox
from stream_pricer.kafka.transport.reader import WHOLE, Reader, open_reader
from stream_pricer.kafka.wire.records import Unreadable
from stream_pricer.model.periods import Period
from stream_pricer.policies import carrying_on
from stream_pricer.pricing.assortment import Assortment
from stream_pricer.pricing.decision import Decider
from stream_pricer.settings import Settings
from stream_pricer.stored import envelope
from stream_pricer.stored.control import ControlLog
from stream_pricer.stored.deployment import DELETED
from stream_pricer.stored.parameters import Model
from stream_pricer.stored.period_log import (
    RECENT_MODELS,
    REMEMBERED,
    PeriodLog,
    Proposals,
    proposal,
)

_CUT_OFF_SECONDS = 7  # of silence: brokers are asked something every five
_REJOIN_SECONDS = 10  # for the other workers to find the broker again
_FORGOTTEN = (
    "lost its records while no worker ran, and with them any pin, pause or action and the seed. "
    "Pricing is paused until `stream-pricer resume`"
)
_DAMAGED = (
    "has a damaged record at offset {}, which may have been a pause, a pin or an override. Pricing "
    "is paused: set again what is missing, restart the workers, and `stream-pricer resume`"
)
log = logging.getLogger(__name__)


class Broadcast:
    def __init__(self, connection: Connection, topics: Topics, reader: Reader) -> None:
        self.connection = connection
        self.topics = topics
        self._reader = reader
        self.control = ControlLog()
        self.deployment = self.control.deployment
        self.status: dict[str, Any] | None = None
        self._newest: Model | None = None
        self._periods = PeriodLog()
        self._period_read = asyncio.Event()
        self._proposals = Proposals(self._periods)
        self._known_from = 0.0  # when a model that is read now has reached the other workers too
        self._agreeing = asyncio.Lock()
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
        agreed = self._periods.covering(self.deployment.lineage, self.connection.clock())
        return self.deployment.pinned or (agreed[-1] if agreed else self.newest)

    def serving_in(self, period: Period | None) -> Model | None:
        """Until a period is agreed on, this is the model that this worker proposes for it."""
        if self.deployment.pinned or period is None:
            return self.deployment.pinned or self.newest
        return self.model_for(period)

    def decider(self, settings: Settings, assortment: Assortment | None) -> Decider:
        """One that prices as the pricers do now."""
        deployment = self.deployment
        decider = Decider(settings, deployment.seed_for(settings), assortment)
        estimator = decider.policy.estimator
        model = self.serving_in(decider.policy.period(self.connection.clock()))
        if model and estimator.can_adapt(model, deployment.features):
            decider.model = estimator.adapted(model, deployment.features)
        decider.paused = deployment.paused
        decider.actions = deployment.actions
        return decider

    def is_agreed(self, period: Period) -> bool:
        return (self.deployment.lineage, period.start, period.end) in self._periods.models

    def model_for(self, period: Period) -> Model | None:
        lineage = self.deployment.lineage
        if self.is_agreed(period):
            return self._periods.models[lineage, period.start, period.end]
        return self._proposals.model(lineage, period)

    def agreed_between(self, after: float, until: float) -> list[tuple[float, Model | None]]:
        """The periods that began in that time, in order, each with its model."""
        lineage = self.deployment.lineage
        found = self._periods.models.items()
        starts = {start: model for (own, start, _), model in found if own == lineage}
        return [(start, starts[start]) for start in sorted(starts) if after < start <= until]

    async def agree_on(self, outbox: Outbox, period: Period) -> None:
        """Return once the period's model is settled. It needs `follow` to be running."""
        async with self._agreeing:
            if not self.is_agreed(period):
                record = proposal(self.deployment.lineage, period, self.model_for(period))
                await outbox.append(self.topics.periods, [record])
            while not self.is_agreed(period):
                self._period_read.clear()
                await self._period_read.wait()

    async def catch_up(self) -> None:
        async with self._reading:
            async for record in self._reader.catch_up():
                self._apply(record)

    async def follow(self) -> None:
        """Keep up until cancelled, or until the deployment is reset under this worker."""
        identity = self.deployment.identity
        silence = Silence(lambda: self.connection.silence)
        counting = asyncio.create_task(silence.count())
        try:
            while self.deployment.identity == identity:
                async with self._reading:
                    records = await self._reader.poll(0.25)
                    wait = _REJOIN_SECONDS * (silence.seconds > _CUT_OFF_SECONDS)
                    self._known_from = max(self._known_from, self.connection.clock() + wait)
                    for record in records:
                        self._apply(record)
        finally:
            counting.cancel()
        raise BrokerError("the deployment was reset; this worker must start again")

    async def tell(self, outbox: Outbox, record: bytes) -> None:
        """Append to the control topic, and read back what came of it."""
        await outbox.append(self.topics.control, [record])
        await self.catch_up()
        if not self.deployment.lineage:
            raise BrokerError(
                f"{self.topics.control.topic} holds no deployment, so this may not have taken "
                "effect; start a worker, or give a running one a few seconds, and try again"
            )

    async def note_loss(self, outbox: Outbox, topic: str, what: str) -> None:
        """Raises the alert `data_lost`, until an operator acknowledges it."""
        log.error("%s %s", topic, what)
        if self.deployment.losses.get(topic) != what:
            await self.tell(outbox, self.deployment.record("loss", topic=topic, what=what))

    async def read_anew(self, tp: TopicPartition) -> None:
        """Follow a topic that has been replaced, from its start. What is known stays known."""
        async with self._reading:
            self._reader.seek(tp, 0)
            if tp == self.topics.control:
                self.control.replaced()
        await self.catch_up()

    async def put_back_model(self, outbox: Outbox) -> None:
        """So that new pricers have a model, and the learner numbers the next one above it."""
        if self.version > self.deployment.lost_version:
            # A pricer may have the right to write this, and not the model.
            await self.tell(outbox, self.deployment.record("version", version=self.version))
        last = await versions.last_models(self.connection, self.topics.parameters, 1)
        if (model := self._newest) and not (last and (last[0].version or 0) >= self.version):
            await outbox.send(
                {self.topics.parameters: [(b"%d" % self.version, model.encode(), [])]}
            )

    async def put_back_periods(self, outbox: Outbox) -> None:
        """So that a pricer that starts later in the period gives the same prices."""
        await outbox.append(self.topics.periods, self._periods.standing(self.connection.clock()))

    async def has_past(self) -> bool:
        """Whether a deployment has run on these topics, whatever the control topic says."""
        control = self.topics.control
        journal = self.topics.journal
        if self._newest or (await self.connection.beginnings([control]))[control]:
            return True
        there = await self.connection.partitions(journal.topic)
        return bool(there) and any((await self.connection.ends(there)).values())

    async def join(self, outbox: Outbox, settings: Settings) -> Settings:
        """Found the deployment if need be, and return the settings to run under."""
        if not self.deployment.lineage:
            await self._found_first(outbox, settings)
        if (offset := self.control.damaged) is not None:
            await self.note_loss(outbox, self.topics.control.topic, _DAMAGED.format(offset))
            await self.tell(outbox, self.deployment.record("pause", paused=True, damaged=offset))
        ends = await self._arrival_ends()
        clocks = self.deployment.clocks
        if any(end < clocks[number].first for number, end in ends.items() if number in clocks):
            await self.rewind_clocks(outbox, {n: clock.first for n, clock in clocks.items()})
            await self.note_loss(outbox, self.topics.arrivals, DELETED)
        while (
            agreed := carrying_on(self.deployment, settings)
        ).layout not in self.deployment.layouts:
            await self.tell(outbox, self.deployment.widening(agreed))
        settings = agreed
        if settings.policy != self.deployment.policy:
            await self.tell(outbox, self.deployment.record("policy", policy=settings.policy))
        return settings

    async def found(self, outbox: Outbox, settings: Settings) -> None:
        """Start a lineage that no model or checkpoint belongs to."""
        lineage = max(self.deployment.lineage, self._newest.lineage if self._newest else 0) + 1
        ends = await self._arrival_ends()
        await self.tell(
            outbox,
            self.deployment.founding(settings, ends, self.connection.clock(), lineage=lineage),
        )

    async def _found_first(self, outbox: Outbox, settings: Settings) -> None:
        """If there was one before, its samples are kept, and it may have been paused."""
        more: dict[str, object] = {"lineage": self._newest.lineage if self._newest else 1}
        if await self.has_past():
            more |= {"pause": (True, None, 0.0), "losses": {self.topics.control.topic: _FORGOTTEN}}
        ends = await self._arrival_ends()
        await self.tell(
            outbox, self.deployment.founding(settings, ends, self.connection.clock(), **more)
        )

    async def rewind_clocks(self, outbox: Outbox, old_ends: dict[int, int]) -> None:
        rewinds = self.deployment.rewinds
        partitions = len(await self._arrival_ends())
        if rewinds == self.deployment.rewinds:
            await self.tell(outbox, self.deployment.rewinding(old_ends, partitions))

    async def add_clocks(self, outbox: Outbox) -> None:
        await self.tell(outbox, self.deployment.added_clocks(await self._arrival_ends()))

    async def models(self, last: int | None = None) -> AsyncIterator[Model]:
        """Every version that is kept, or the `last` few, oldest first."""
        if last:
            for model in await versions.last_models(self.connection, self.topics.parameters, last):
                yield model
            return
        pinned = self.deployment.pinned
        async for model in versions.models(self.connection, self.topics.parameters):
            if pinned and (pinned.version or 0) < (model.version or 0):
                yield pinned
            if pinned and (pinned.version or 0) <= (model.version or 0):
                pinned = None
            yield model
        if pinned:
            yield pinned

    async def model(self, version: int) -> Model:
        """A pin and a period have their own copies, which outlast the parameters topic's."""
        copies = (self.deployment.pinned, *self._periods.models.values())
        if model := next((m for m in copies if m and m.version == version), None):
            return model
        if version > self.version:
            raise SettingsError(f"there is no version {version}; the newest is {self.version}")
        if model := await versions.find(self.connection, self.topics.parameters, version):
            return model
        raise SettingsError(f"version {version} is no longer kept; the newest is {self.version}")

    async def _arrival_ends(self) -> dict[int, int]:
        ends = await self.connection.ends(await self.connection.partitions(self.topics.arrivals))
        return {tp.partition: end for tp, end in ends.items()}

    def _apply(self, record: ConsumerRecord) -> None:
        if record.topic == self.topics.control.topic:
            if isinstance(record, Unreadable):
                self.control.damaged = record.offset
            self.control.apply(record.offset, record.timestamp / 1000, record.value)
        elif record.topic == self.topics.periods.topic:
            self._periods.apply(record.value)
            self._period_read.set()
        elif record.topic == self.topics.status.topic:
            self.status = envelope.load(record.value, "the status topic") or self.status
        elif (model := Model.decode(record.value)) and (model.version or 0) > self.version:
            self._newest = model
            self._proposals.add(model, self._known_from)


@asynccontextmanager
async def open_broadcast(
    connection: Connection, topics: Topics, *, status: bool = False
) -> AsyncIterator[Broadcast]:
    """Read to the end before it is handed over."""
    tails = {topics.control.topic: WHOLE, topics.parameters.topic: RECENT_MODELS}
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
            async for model in broadcast.models(RECENT_MODELS):
                broadcast._newest = model
                broadcast._proposals.add(model, 0.0)
        yield broadcast
