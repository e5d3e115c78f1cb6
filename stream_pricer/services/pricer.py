"""The pricer: arrivals in; quotes, offers for the journal, and rejections out."""

import logging
from contextlib import suppress
from itertools import compress

import msgspec
import numpy as np
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError
from msgspec.structs import replace

from stream_pricer.events.headers import echoed
from stream_pricer.kafka.app.batches import Batch, Delivery, Offsets
from stream_pricer.kafka.app.worker import Worker
from stream_pricer.kafka.state.assortment import AssortmentFeed
from stream_pricer.kafka.transport.outbox import Routed
from stream_pricer.kafka.wire.records import Record, Records
from stream_pricer.model.periods import Period
from stream_pricer.model.sets import Ints
from stream_pricer.pricing.decision import Decider
from stream_pricer.pricing.fragments import Fragments
from stream_pricer.pricing.quoter import Quoter
from stream_pricer.services.context import Context
from stream_pricer.services.intake import payloads, refusals
from stream_pricer.stored.journal import Entry, Offer
from stream_pricer.stored.parameters import Model
from stream_pricer.web.metrics import PricerMetrics

_AGREE_AHEAD_SECONDS = 60  # half of the time by which a period's model is fitted ahead
_encode = msgspec.json.Encoder().encode
log = logging.getLogger(__name__)


class PricerService:
    def __init__(self, context: Context, feed: AssortmentFeed | None = None) -> None:
        self.context = context
        self.feed = feed
        settings = context.settings
        self.deployment = context.broadcast.deployment
        self.decider = Decider(settings, context.seed, feed.assortment if feed else None)
        self.quoter = Quoter(self.decider, settings.sample_rate)
        self.quoter.fragments = Fragments(self.decider.assortment)
        self.metrics = PricerMetrics(context.connection)
        self._columns = settings.features.names
        self._taken: Model | None = None
        self.worker = Worker(context.topics.pricers, context.connection, self)
        self.worker.batch_agent(context.topics.arrivals, self.price)

    def price(self, batch: Batch) -> Delivery:
        context = self.context
        records = batch.records
        now = self.context.now()
        if period := self.take_model(now):
            return self._price_once_agreed(batch, period)
        sent = np.array([record.timestamp for record in records.raw])
        late = (sent > 0) & (round(1000 * now) - sent > 1000 * context.settings.choices.patience)

        quoted = self.quoter.quote(payloads(records), self._numbers(records), late, now)
        reasons = quoted.reasons
        tally = self.quoter.counter.tally
        first = refusals(context.topics.rejected, records, reasons, tally)
        if quoted.offers:
            first |= context.journaled(Entry(offers=quoted.offers, columns=self._columns))
        headers = [echoed(own) if (own := record.headers) else [] for record in records.raw]
        for place in reversed(reasons):
            del headers[place]
        keys = [quote.arrival_id.encode() for quote in quoted.messages]
        free: list[Record] = list(zip(keys, map(_encode, quoted.messages), headers, strict=True))
        sampled: list[Record] = []
        if quoted.sampled is not None:
            sampled = list(compress(free, quoted.sampled.tolist()))
            free = list(compress(free, (~quoted.sampled).tolist()))
        return self._deliver(first, free, sampled, quoted.offers, now)

    def _numbers(self, records: Records) -> Ints:
        clocks = self.deployment.clocks
        return np.concatenate(
            [
                clocks[tp.partition].number(np.array([record.offset for record in run]))
                for tp, run in records.runs
            ]
        )

    async def _price_once_agreed(self, batch: Batch, period: Period) -> None:
        await self.context.broadcast.agree_on(self.context.outbox, period)
        await self.price(batch)

    async def _deliver(
        self,
        first: Routed,
        free: list[Record],
        sampled: list[Record],
        offers: list[Offer],
        now: float,
    ) -> None:
        """A sampled quote waits until the journal has it, so none is seen and then lost."""
        context = self.context
        outbox = self.context.outbox
        topic = self.context.topics.quotes
        await outbox.send(await outbox.by_key(topic, free) | first, now)
        if sampled:
            await outbox.send(await outbox.by_key(topic, sampled), now)
        delivered = self.context.now()
        choices = context.settings.choices
        self.metrics.batch_seconds.observe(delivered - now)
        if offers and choices.silence == "no_purchase" and delivered - now > choices.patience:
            # The broker delayed them, so their silence means nothing. Going out again, late, tells
            # that to the join and to every other reader alike.
            again = context.journaled(
                Entry(offers=[replace(o, late=True) for o in offers], columns=self._columns)
            )
            await outbox.send(again | await outbox.by_key(topic, free + sampled), delivered)

    def take_model(self, now: float) -> Period | None:
        """Set what to price by. Returns the period, if its model has yet to be settled."""
        broadcast = self.context.broadcast
        period = self.decider.policy.period(now)
        if (model := broadcast.serving_in(period)) is not self._taken:
            known = self.deployment.features
            # The record of a new feature comes by another topic, and may be a moment behind.
            if model is None or self.decider.policy.estimator.can_adapt(model, known):
                self._taken = model
                self.decider.model = model and self.decider.policy.estimator.adapted(model, known)
        self.decider.paused = self.deployment.paused
        self.decider.actions = self.deployment.actions
        return None if period is None or broadcast.is_agreed(period) else period

    async def opened(self, partitions: set[TopicPartition]) -> Offsets:
        while any(tp.partition not in self.deployment.clocks for tp in partitions):
            await self.context.broadcast.add_clocks(self.context.outbox)
        self.quoter.expect_replays()
        if self.decider.policy.has_price_list:
            self.quoter.room = max(1, len(partitions)) / len(self.deployment.clocks)
        log.info("Pricing partitions %s", sorted(tp.partition for tp in partitions))
        return {}

    async def closing(self) -> None:
        await self._send_tally()

    async def report(self) -> None:
        if period := self.take_model(now := self.context.now()):
            await self.try_to_agree_on(period)
        elif period := self.decider.policy.period(now):
            # Settled early, the next period starts with no wait, even if the broker is then away.
            ahead = min(_AGREE_AHEAD_SECONDS, (period.end - period.start) / 8)
            if now > period.end - ahead and (coming := self.decider.policy.period(period.end)):
                await self.try_to_agree_on(coming)
        await self._send_tally()

    async def try_to_agree_on(self, period: Period) -> None:
        """Ahead of any arrival. A failure is left for the first arrival to meet."""
        with suppress(KafkaError):
            await self.context.broadcast.agree_on(self.context.outbox, period)

    async def _send_tally(self) -> None:
        tally = self.quoter.counter.take(self.context.now())
        self.metrics.add(tally, self.decider)
        if tally.counts:
            await self.context.outbox.send(self.context.journaled(Entry(tally=tally)))
