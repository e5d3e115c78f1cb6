"""The learner: each moves what shops report into the journal, and the one that owns it leads."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial

from aiokafka import TopicPartition

from stream_pricer.errors import Rejected
from stream_pricer.events.choices import is_for_the_join
from stream_pricer.kafka.app.batches import Batch, Delivery, Offsets
from stream_pricer.kafka.app.table import Table
from stream_pricer.kafka.app.worker import Worker
from stream_pricer.kafka.transport.outbox import Routed
from stream_pricer.kafka.wire.records import Unreadable
from stream_pricer.services.catalogue_intake import Intake
from stream_pricer.services.context import Context
from stream_pricer.services.intake import choice_in, payloads, refusals
from stream_pricer.services.leader import Leader
from stream_pricer.stored.journal import Entry, Tally
from stream_pricer.web.metrics import LearnerMetrics

# Nobody waits on the learner as a page waits on a quote, so it lets records gather for a moment.
_GATHER = {"fetch_min_bytes": 200_000, "fetch_max_wait_ms": 40}
log = logging.getLogger(__name__)


class LearnerService:
    def __init__(self, context: Context) -> None:
        self.context = context
        topics = context.topics
        self.leader: Leader | None = None
        self.tally = Tally()
        self.metrics = LearnerMetrics(
            context.connection, lambda: self.leader.status.latest if self.leader else None
        )
        self.worker = Worker(topics.learners, context.connection, self, **_GATHER)
        self.table = Table(self.worker.bytes_table("samples"), topics.changelog, context.outbox)
        self.worker.batch_agent(topics.choices, self.forward)
        self.worker.batch_agent(topics.journal.topic, self.fold)
        if context.inspection.has_catalogue:
            for topic, read in ((topics.products, Intake.products), (topics.orders, Intake.orders)):
                self.worker.batch_agent(topic, partial(self._take_in, read, asyncio.Lock()))

    def _take_in(
        self, read: Callable[[Intake], Routed], turn: asyncio.Lock, batch: Batch
    ) -> Delivery | None:
        routed = read(Intake(self.context, batch.records, self.tally, self.context.now()))
        return self._send_in_turn(routed, turn) if routed else None

    async def _send_in_turn(self, routed: Routed, turn: asyncio.Lock) -> None:
        """Large sends would interleave, and a product that is overtaken passes for a replay."""
        async with turn:
            await self.context.outbox.send(routed)

    def forward(self, batch: Batch) -> Delivery | None:
        context = self.context
        tally = self.tally
        now = self.context.now()
        choices = []
        reasons = {}
        records = batch.records
        for place, (partition, record, payload) in enumerate(
            zip(records.partitions(), records.raw, payloads(records), strict=True)
        ):
            try:
                choice, simulated = choice_in(partition, record, payload, now)
            except Rejected as error:
                reasons[place] = error.reason
                continue
            if simulated:
                tally.count_simulated(*simulated)
            if is_for_the_join(choice, context.settings):
                choices.append(choice)
        tally.count("choices", len(batch.records) - len(reasons))
        tally.count("choice_unsampled", len(batch.records) - len(reasons) - len(choices))
        routed = refusals(context.topics.rejected, batch.records, reasons, tally)
        if choices:
            routed |= context.journaled(Entry(choices=choices))
        return context.outbox.send(routed) if routed else None

    def fold(self, batch: Batch) -> Delivery | None:
        self.tally.count("unreadable", sum(isinstance(r, Unreadable) for r in batch.records.raw))
        return self.leader.fold(batch.records.raw) if self.leader else None

    async def opened(self, partitions: set[TopicPartition]) -> Offsets:
        journal = self.context.topics.journal
        if journal not in partitions:
            self.table.forget()
            log.info("Standing by: another learner leads")
            return {}
        self.leader = Leader(self.context, self.worker, self.table)
        return {journal: await self.leader.take_over()}

    async def closing(self) -> None:
        leader, self.leader = self.leader, None
        if leader:
            await leader.step_down()
        await self.report()

    async def report(self) -> None:
        tally, self.tally = self.tally, Tally()
        self.metrics.add(tally)
        if tally.counts:
            tally.time = self.context.now()
            await self.context.outbox.send(self.context.journaled(Entry(tally=tally)))
