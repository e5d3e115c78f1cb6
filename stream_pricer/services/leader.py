"""The learner that owns the journal: it hosts one `Term`, and says when each step is taken."""

import asyncio
import logging
import math
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from aiokafka.errors import KafkaError, ProducerFenced

from stream_pricer.core.engine import Engine
from stream_pricer.core.peers import Peers
from stream_pricer.core.term import Term
from stream_pricer.core.versions import rest_after
from stream_pricer.kafka.app.table import Table
from stream_pricer.kafka.app.worker import Worker
from stream_pricer.kafka.cluster.permissions import Denied
from stream_pricer.kafka.transport.outbox import Routed
from stream_pricer.kafka.wire.records import Raw
from stream_pricer.learning.learner import Learner
from stream_pricer.learning.trainer import Job
from stream_pricer.services.catalogue_publisher import CataloguePublisher
from stream_pricer.services.catching_up import CatchUp
from stream_pricer.services.context import Context
from stream_pricer.services.status import StatusPublisher
from stream_pricer.services.storage import KafkaStorage
from stream_pricer.services.timekeeper import Timekeeper
from stream_pricer.services.topic_monitor import RENEWALS
from stream_pricer.stored.journal import Entry
from stream_pricer.stored.parameters import Model

_CHECKPOINT_SECONDS = 3  # bounds what a successor must fold again
_TRIM_SECONDS = 15  # the journal keeps that much before the last checkpoint, for a slow reader
_LOOK_SECONDS = 0.2  # a refit can fall due by the clock, with nothing new in the journal
log = logging.getLogger(__name__)


class Leader:
    def __init__(self, context: Context, worker: Worker, table: Table) -> None:
        self._context = context
        self._worker = worker
        self._table = table
        self._storage = KafkaStorage(context, worker, table)
        self.learner = Learner(context.settings, context.lineage, context.seed)
        self._term = Term(Engine(self.learner, context.broadcast.deployment), self._storage)
        self._timekeeper = Timekeeper(context, self._term)
        self._peers = Peers(self.learner, context.now())
        self.status = StatusPublisher(context, self._term, self._timekeeper, self._peers)
        self._catch_up = CatchUp(context, self._term.engine)
        self._publisher = CataloguePublisher(context, self._term, self._send)
        self._folding = asyncio.Lock()
        self._folds: set[asyncio.Task[Any]] = set()
        self._folded = asyncio.Event()
        self._saving = asyncio.Lock()
        self._tasks: list[asyncio.Task[None]] = []
        self._stepped_down = False

    async def take_over(self) -> int:
        """Returns the journal offset to go on from."""
        self._tasks.append(self._worker.spawn(self._storage.fenced.hold()))
        await self._term.take_over()
        await self._publisher.note_missed_periods()
        jobs = [self._refit(), self._checkpoint_often(), self.status.run(), self._timekeeper.run()]
        if self._context.inspection.has_catalogue:
            jobs.append(self._publisher.run())
        self._tasks += map(self._worker.spawn, jobs)
        trainer = self.learner.trainer
        log.info("Leading, with %d samples and model version %d", trainer.count, trainer.version)
        return self._term.offset

    async def step_down(self) -> None:
        self._stepped_down = True
        for fold in self._folds:
            fold.cancel()
        try:
            if not self._worker.failure.done():
                await self._checkpoint()
        finally:
            for task in self._tasks:
                task.cancel()
            await self._catch_up.close()

    async def fold(self, records: Sequence[Raw]) -> None:
        """Batches take their turns in order, because catching up can make one wait."""
        if self._stepped_down or (task := asyncio.current_task()) is None:
            return
        self._folds.add(task)
        task.add_done_callback(self._folds.discard)
        async with self._folding:
            now = self._context.now()
            decoded = (Entry.decode(record.value, self._context.lineage) for record in records)
            entries = [self._peers.heard(entry, now) for entry in decoded]
            for count, until in self._catch_up.fold(entries):
                self._term.offset = records[count - 1].offset + 1
                if until is not None:
                    await self._catch_up.read_ahead(until)
            self._folded.set()
            self._publisher.folded.set()
            if self._catch_up.is_over:
                await self._catch_up.close()

    async def save_whole(self, *, spare: bool = False) -> None:
        await self._checkpoint()
        async with self._saving:
            await self._table.write_again(spare=spare)

    async def _refit(self) -> None:
        await self._storage.fenced.settled.wait()  # without the epoch, a model shuts nobody out
        while True:
            self._folded.clear()
            await self._term.prepare_refit()
            due = self._term.engine.due(self._context.now(), precise=True)
            if isinstance(due, Job):
                log.debug("Refitting to %d samples", due.refit.count)
                due = self.learner.finish(await asyncio.to_thread(due.run), self._context.now())
            if due is None:
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._folded.wait(), _LOOK_SECONDS)
            elif await self._publish(due):
                log.debug("Published version %s, from %d samples", due.version, due.samples)
                if self.learner.policy.has_price_list:
                    await self._checkpoint()  # the gain that came with it is in no other record
                await asyncio.sleep(rest_after(self.learner.trainer.version))
            else:
                return

    async def _publish(self, model: Model) -> bool:
        """False if another learner has taken over."""
        with suppress(ProducerFenced):
            async with self._storage.fenced.steady:
                return await self._term.publish(model)
        if await self._term.still_leading():
            raise ProducerFenced("another learner has published under this deployment's name")
        return False

    async def _send(self, routed: Routed) -> None:
        """Under the same fence as a model, so it sends nothing once another learner leads."""
        fenced = self._storage.fenced
        await fenced.settled.wait()
        while True:
            with suppress(ProducerFenced):
                async with fenced.steady:
                    if await self._term.still_leading():
                        return await (fenced.outbox or self._context.outbox).send(routed)
            await asyncio.sleep(_LOOK_SECONDS)  # until it is told to step down

    async def _checkpoint(self) -> None:
        async with self._saving:
            await self._term.checkpoint()

    async def _checkpoint_often(self) -> None:
        context = self._context
        trimmed = time.monotonic()
        mark = 0
        renewed = -math.inf
        while True:
            await asyncio.sleep(_CHECKPOINT_SECONDS)
            await self._checkpoint()
            kept = context.inspection.kept_seconds(context.topics.changelog.topic)
            if time.monotonic() - renewed > kept / RENEWALS:
                renewed = time.monotonic()
                await self.save_whole()
            if time.monotonic() > trimmed + _TRIM_SECONDS and not context.connection.embedded:
                with suppress(KafkaError):
                    if await self._term.still_leading():
                        await self._trim(mark)
                trimmed = time.monotonic()
                mark = self._term.saved

    async def _trim(self, offset: int) -> None:
        try:
            await self._context.connection.trim(self._context.topics.journal, offset)
            self.status.more_alerts = []
        except Denied as error:
            text = f"Kafka denies {error.acl}, so only its retention bounds it."
            self.status.more_alerts = [{"name": "journal_untrimmed", "text": text}]
