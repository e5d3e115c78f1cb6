"""Writing time into the journal, so that downtime and lag expire nothing.

The time T goes in only once both groups have committed all that their topics had at T. By then
every quote and choice made before T is in the journal, and none of them can be replayed.
"""

import asyncio
import time

from aiokafka.errors import KafkaError

from stream_pricer.core.term import Term
from stream_pricer.kafka.cluster.permissions import Denied
from stream_pricer.kafka.transport.watermark import Watermark
from stream_pricer.services.context import Context
from stream_pricer.stored.journal import Entry

_PROBE_SECONDS = 0.5  # so a window runs over by about a second at most
_STALL_SECONDS = 3  # a healthy broker answers in milliseconds
_GRACE_SECONDS = 5  # for the shop's producers, which were cut off too, to deliver their buffers
_BLIND_SECONDS = 20  # as long as the alerts about lag wait


class Timekeeper:
    def __init__(self, context: Context, term: Term) -> None:
        self.context = context
        self._term = term
        self.watermarks = {name: Watermark() for name in ("arrivals", "choices", "journal")}
        self._denied: list[str] = []
        self._probed = time.monotonic()
        self._failure = "Kafka does not answer"

    def alerts(self) -> list[dict[str, str]]:
        """Raised while lag cannot be measured, since the alerts about lag are then dead."""
        if self._denied:
            cause = f"Kafka denies {' and '.join(self._denied)}. Grant that to the learner"
        elif time.monotonic() > self._probed + _BLIND_SECONDS:
            cause = self._failure
        else:
            return []
        text = f"Lag cannot be measured, and unanswered quotes do not expire: {cause}"
        return [{"name": "lag_unknown", "text": text.removesuffix(".") + "."}]

    async def run(self) -> None:
        join = self._term.engine.learner.join
        told = 0.0
        while True:
            try:
                async with asyncio.timeout(_STALL_SECONDS):
                    await self._probe()
            except Denied as error:
                self._denied = [error.acl]
            except (KafkaError, OSError) as error:
                self._denied = []
                self._failure = str(error) or "Kafka does not answer"
                while not await self.context.connection.reachable():
                    await asyncio.sleep(_PROBE_SECONDS)
                await asyncio.sleep(_GRACE_SECONDS)
                continue
            until = min(self.watermarks[name].complete_until for name in ("arrivals", "choices"))
            if until > told and (join.open.items or join.early.items):
                await self.context.outbox.send(self.context.journaled(Entry(complete_until=until)))
                told = until
            await asyncio.sleep(_PROBE_SECONDS)

    async def _probe(self) -> None:
        connection = self.context.connection
        topics = self.context.topics
        now = self.context.now()
        partitions = await connection.partitions(topics.arrivals, topics.choices)
        ends = await connection.ends([*partitions, topics.journal])
        denied = []
        for name, topic, group in (
            ("arrivals", topics.arrivals, topics.pricers),
            ("choices", topics.choices, topics.learners),
        ):
            own = {tp: end for tp, end in ends.items() if tp.topic == topic}
            if not own:
                raise KafkaError(f"the broker does not list {topic}")
            try:
                self.watermarks[name].update(now, own, await connection.committed(group, list(own)))
            except Denied as error:
                denied.append(error.acl)
        folded = {topics.journal: self._term.offset}
        self.watermarks["journal"].update(now, {topics.journal: ends[topics.journal]}, folded)
        self._denied = denied
        self._probed = time.monotonic()
