"""What the leader sends of the catalogue: rows for pricers, prices for shops, and rejections."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import orjson
from aiokafka import TopicPartition

from stream_pricer.core.term import Term
from stream_pricer.events.values import FORMAT
from stream_pricer.kafka.state.assortment import is_in_use
from stream_pricer.kafka.transport.outbox import Routed
from stream_pricer.kafka.transport.reader import WHOLE, open_reader
from stream_pricer.kafka.wire.records import Record
from stream_pricer.pricing.assortment import STEERED
from stream_pricer.processes import first_of
from stream_pricer.services.context import Context
from stream_pricer.stored import assortment as records
from stream_pricer.stored.actions import in_force
from stream_pricer.stored.journal import Entry, Serving

_LOOK_SECONDS = 0.1  # by which the history and the prices topic trail a new period or a pause
_RESEND_SECONDS = 2.0  # an entry comes back through the journal well within that
_BLOCKS_AT_ONCE = 50  # a few megabytes, so that a model need not wait long for its turn
_PRICES_AT_ONCE = 10_000
_UNSENT = -1.0


class CataloguePublisher:
    """`send` is fenced. A new leader sends everything again, since it cannot know what went."""

    def __init__(
        self, context: Context, term: Term, send: Callable[[Routed], Awaitable[None]]
    ) -> None:
        self.folded = asyncio.Event()
        self._context = context
        self._term = term
        self._trade = term.engine.learner.trade
        self._send = send

    async def note_missed_periods(self) -> None:
        """Pricers went on while no learner ran. It comes before any order is forwarded."""
        context = self._context
        deployment = context.broadcast.deployment
        last = self._trade.repricer.serving
        # It is not known when a pause or a pin began, so such periods are left blank.
        if last and not (deployment.paused or deployment.pinned or deployment.resumed > last.time):
            actions = deployment.actions
            for start, model in context.broadcast.agreed_between(last.time, self._context.now()):
                end = context.settings.prices.calendar.at(last.time).end
                changed = list(replace(last, missed=True).following(actions, end, start))
                model = self._term.engine.usable(model)
                last = Serving(start, model, False, missed=True, actions=in_force(actions, start))
                for serving in (*changed, last):
                    entry = Entry(time=serving.time, serving=serving)
                    await context.outbox.send(context.journaled(entry))

    async def run(self) -> None:
        while not self._term.has_caught_up:  # or pricers would be taken back in time
            await asyncio.sleep(_LOOK_SECONDS)
        await first_of(self._keep_history(), self._send_rows(), self._send_prices())

    async def _keep_history(self) -> None:
        context = self._context
        calendar = context.settings.prices.calendar
        repricer = self._trade.repricer
        while True:
            period = calendar.at(now := self._context.now())
            if self._trade.assortment and context.broadcast.is_agreed(period):
                model = context.broadcast.serving_in(period)
                if entry := self._term.engine.serving_due(now, model):
                    before = repricer.serving
                    await context.outbox.send(context.journaled(entry))
                    while (
                        repricer.serving is before and self._context.now() < now + _RESEND_SECONDS
                    ):
                        await asyncio.sleep(_LOOK_SECONDS / 10)
            await asyncio.sleep(_LOOK_SECONDS)

    async def _send_rows(self) -> None:
        """Blocks, and then the receipt, so that a sender who has that finds its products there."""
        context = self._context
        topics = context.topics
        trade = self._trade
        if await is_in_use(context.connection, topics):
            await self._send_catalogue([self._outline()])  # it may hold rows that are no more
        version = 0
        through = -1
        while True:
            self.folded.clear()
            rejections, trade.rejections = trade.rejections, []
            latest = trade.assortment.version, trade.marks.products_through
            if latest == (version, through) and not rejections:
                await self.folded.wait()
                continue
            blocks = self._blocks_since(version)
            version, through = latest
            while some := list(islice(blocks, _BLOCKS_AT_ONCE)):
                await self._send_catalogue([self._outline(), *some])
            if news := [record for record, is_new in rejections if is_new]:
                rejected = TopicPartition(topics.rejected, 0)
                await context.outbox.send({rejected: [(None, orjson.dumps(r), []) for r in news]})
            own = [record for record, _ in rejections if record["topic"] == topics.products]
            if through >= 0:
                await self._send_catalogue(records.receipt_records(context.lineage, through, own))

    async def _send_catalogue(self, keyed: Iterable[records.Keyed]) -> None:
        await self._send({self._context.topics.catalogue: [(*one, []) for one in keyed]})

    def _outline(self) -> records.Keyed:
        assortment = self._trade.assortment
        return records.outline_record(self._context.lineage, len(assortment), assortment.groups)

    def _blocks_since(self, version: int) -> Iterator[records.Keyed]:
        assortment = self._trade.assortment
        for block in np.flatnonzero(np.array(assortment.block_versions) > version).tolist():
            rows = assortment.block(block)
            dated = assortment.numbers[rows, STEERED].any()
            yield records.block_record(
                self._context.lineage,
                int(rows[0]),
                ids=assortment.ids[rows[0] : rows[-1] + 1],
                numbers=assortment.numbers[rows],
                columns=self._context.settings.features.names,
                steering=assortment.steering[rows] if dated else None,
            )

    async def _send_prices(self) -> None:
        history = self._trade.history
        ids = self._trade.assortment.ids
        stale = await self._stale_ids()
        await self._announce(stale, [math.nan] * len(stale), self._context.now())
        sent = np.empty(0)
        seen = None
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            page = history.current
            if (
                page is None
                or page.end <= self._context.now()
                or seen == (page.start, page.revisions)
            ):
                continue
            seen = page.start, page.revisions
            prices = self._trade.repricer.prices()
            sent = np.pad(sent, (0, len(prices) - len(sent)), constant_values=_UNSENT)
            changed = np.flatnonzero((sent != prices) & ~(np.isnan(sent) & np.isnan(prices)))
            keys = [ids[row] for row in changed.tolist()]
            await self._announce(keys, prices[changed].tolist(), history.time)
            sent = prices

    async def _stale_ids(self) -> list[str]:
        """Products that have a price on the topic and are not in the catalogue, after a reset."""
        context = self._context
        known = self._trade.assortment.rows
        priced: dict[str, bool] = {}
        async with open_reader(context.connection, {context.topics.prices.topic: WHOLE}) as reader:
            async for record in reader.catch_up():
                if (key := (record.key or b"").decode(errors="replace")) not in known:
                    priced[key] = b'"price":null' not in (record.value or b'"price":null')
        return [key for key, has_price in priced.items() if has_price and key]

    async def _announce(self, ids: Sequence[str], prices: Sequence[float], since: float) -> None:
        """NaN, for a product that is not on offer, is written as null."""
        pairs = zip(ids, prices, strict=True)
        while some := list(islice(pairs, _PRICES_AT_ONCE)):
            batch: list[Record] = []
            for key, price in some:
                message = {"format": FORMAT, "id": key, "price": price, "time": since}
                batch.append((key.encode(), orjson.dumps(message), []))
            await self._send({self._context.topics.prices: batch})
