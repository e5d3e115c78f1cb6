"""Looking after the topics while a worker runs: what is lost is put back, and reported."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError, TopicAuthorizationFailedError

from stream_pricer.errors import BrokerError, SettingsError
from stream_pricer.kafka.admin.inspection import Finding
from stream_pricer.kafka.admin.replacement import Logs
from stream_pricer.kafka.cluster.connection import stop_client
from stream_pricer.kafka.cluster.permissions import Denied
from stream_pricer.kafka.state.assortment import AssortmentFeed
from stream_pricer.services.context import Context
from stream_pricer.stored.deployment import DELETED

_LOOK_SECONDS = 2  # a few small requests, so a deleted topic is back within seconds
_INSPECT_SECONDS = 20  # configs change seldom, and cost more to ask for
_PATIENCE_SECONDS = 20  # for one look and its mending, which can include making topics
RENEWALS = 3  # a record that retention would take is written again this often in its life
log = logging.getLogger(__name__)


class TopicMonitor:
    """The worker ends, to be started again, when one of the `vital` topics has been replaced.

    Its clients' places in those mean nothing any more. `rescue` is its chance to save first.
    """

    def __init__(
        self,
        context: Context,
        vital: set[str],
        rescue: Callable[[], Awaitable[None]] | None = None,
        feed: AssortmentFeed | None = None,
    ) -> None:
        self.context = context
        self._vital = vital
        self._rescue = rescue
        self._feed = feed
        self._lost: set[str] = set()
        self._denied: set[TopicPartition] = set()
        self._inspected = -math.inf
        self._told: set[Finding] = set()
        self._rewinds = context.broadcast.deployment.rewinds
        self._arrivals: dict[int, int] = {}

    async def start(self) -> None:
        """The first look, which comes before the worker is ready."""
        if not self.context.connection.embedded:
            self._consumer = self.context.connection.consumer(isolation_level="read_uncommitted")
            self._logs = Logs(self._consumer)
            await self._consumer.start()
            await self._look()

    async def run(self) -> None:
        if self.context.connection.embedded:
            return  # its end offsets can fall short, and it keeps nothing for long
        try:
            while True:
                # A broker that is away shows in /readyz, and what was found waits for its return.
                with suppress(KafkaError, OSError):
                    async with asyncio.timeout(_PATIENCE_SECONDS):
                        if await self._look():
                            await self._mend()
                await asyncio.sleep(_LOOK_SECONDS)
        finally:
            await stop_client(self._consumer, 0.5)

    async def _look(self) -> bool:
        """False while there is no control topic, and so nowhere to note anything."""
        context = self.context
        inspection = self.context.inspection
        rewinds = context.broadcast.deployment.rewinds
        wanted = inspection.wanted
        partitions = await context.connection.partitions(*wanted)
        if {tp.topic for tp in partitions} != wanted.keys():
            try:
                made = await context.topics.create(context.connection, wanted)
            except (SettingsError, BrokerError):
                made = []
            self._lost.update(made)
            await self._inspect()
            partitions = inspection.partitions
            if context.topics.control not in partitions:
                return False
        self._lost |= await self._logs.look(partitions)
        if context.topics.arrivals not in self._lost:
            arrivals = (tp for tp in partitions if tp.topic == context.topics.arrivals)
            self._arrivals = {tp.partition: self._logs.ends[tp] for tp in arrivals}
            self._rewinds = rewinds
        if self._lost or time.monotonic() > self._inspected + _INSPECT_SECONDS:
            await self._inspect()
        return True

    async def _inspect(self) -> None:
        inspection = self.context.inspection
        await inspection.refresh()
        for finding in inspection.findings:
            if finding not in self._told:
                log.warning("%s Mend it with: %s", finding.text, finding.mend)
        self._inspected = time.monotonic()
        self._told = set(inspection.findings)

    async def _mend(self) -> None:
        context = self.context
        lost = self._lost
        broadcast = context.broadcast
        outbox = context.outbox
        topics = context.topics
        for tp in (topics.control, topics.parameters, topics.periods, topics.status):
            if tp.topic in lost:
                await broadcast.read_anew(tp)
        if self._feed and topics.catalogue.topic in lost:
            self._feed.read_anew(topics.catalogue)
        await self._keep_control()
        for tp, put_back in (
            (topics.parameters, broadcast.put_back_model),
            (topics.periods, broadcast.put_back_periods),
        ):
            if tp not in context.inspection.partitions:
                continue
            emptied = 0 < self._logs.firsts[tp].offset == self._logs.ends[tp]
            if tp.topic in lost or (emptied and tp not in self._denied):
                try:
                    await put_back(outbox)
                except (Denied, TopicAuthorizationFailedError):
                    self._denied.add(tp)  # it is the other service's to write
        if topics.arrivals in lost and broadcast.deployment.rewinds == self._rewinds:
            await broadcast.rewind_clocks(outbox, self._arrivals)
        for topic in sorted(lost):
            await broadcast.note_loss(outbox, topic, DELETED)
        if vital := sorted(lost & self._vital):
            if self._rescue:
                await self._rescue()
            raise BrokerError(f"{vital[0]} was deleted; this worker must start again")
        lost.clear()

    async def _keep_control(self) -> None:
        context = self.context
        broadcast = self.context.broadcast
        tp = self.context.topics.control
        renew_before = context.now() - context.inspection.kept_seconds(tp.topic) / RENEWALS

        def emptied() -> bool:
            whole = broadcast.control.whole
            return whole is None or whole[0] < self._logs.firsts[tp].offset

        def due() -> bool:
            whole = broadcast.control.whole
            return emptied() or (whole is not None and whole[1] < renew_before)

        if due():
            await broadcast.catch_up()  # another worker may have seen to it
        if due():
            unnoted = emptied() and tp.topic not in self._lost
            await broadcast.tell(context.outbox, broadcast.control.copy())
            if unnoted:
                text = "lost its records, and a running worker wrote them back"
                await broadcast.note_loss(context.outbox, tp.topic, text)
