"""What the pricer's /v1 routes do. What a shop sends goes through the topics, as anyone's would."""

import asyncio
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import blake2s

import orjson

from stream_pricer.errors import BrokerError, Rejected
from stream_pricer.events.choices import read_choice, read_simulated
from stream_pricer.events.faults import faults_in, rejections
from stream_pricer.events.identifying import identified
from stream_pricer.events.items import items_in
from stream_pricer.events.rejections import rejection
from stream_pricer.events.values import parse, refusing
from stream_pricer.kafka.transport.exchange import Exchange
from stream_pricer.model.periods import Period
from stream_pricer.pricing.price_cache import PriceCache
from stream_pricer.services.pricer import PricerService
from stream_pricer.stored.actions import in_force
from stream_pricer.web.api import Sending

_RETRY_SECONDS = 30  # longer than a page waits before it gives up
_RETRY_BYTES = 20_000_000  # that long at about a thousand quotes a second
_BYTES_AN_ENTRY = 300  # beside its own text
_AGREEMENT_SECONDS = 1.0  # that a request waits for Kafka before it takes provisional prices


class Storefront:
    def __init__(self, pricer: PricerService, exchange: Exchange) -> None:
        self._pricer = pricer
        self._exchange = exchange
        self._prices = PriceCache(pricer.decider)
        self.has_price_list = pricer.decider.policy.has_price_list
        self._recent: OrderedDict[object, tuple[float, bytes]] = OrderedDict()
        self._recent_bytes = 0
        self._agreeing: tuple[Period, float, asyncio.Task[None]] | None = None

    async def quote(self, body: bytes, fallback_id: str | None) -> bytes:
        """A retry gets the quote that it missed, while this pricer still has that."""
        now = self._pricer.context.now()
        deployment = self._pricer.deployment
        key, body = identified(body, fallback_id)
        pinned = deployment.pinned
        period = self._pricer.decider.policy.period(now)
        under = deployment.paused, pinned and pinned.version, period
        actions = tuple(action.id for action in in_force(deployment.actions, now))
        asked = blake2s(body).digest(), under, actions, self._pricer.decider.assortment.version
        self._forget(now)
        if asked not in self._recent:
            quoted, answer = await self._exchange.ask(key, body)
            if not quoted:
                raise Rejected(orjson.loads(answer)["reason"])
            if asked not in self._recent:
                self._recent[asked] = now, answer
                self._recent_bytes += len(answer) + _BYTES_AN_ENTRY
        return self._recent[asked][1]

    def _forget(self, now: float) -> None:
        while self._recent and (
            self._recent_bytes > _RETRY_BYTES
            or next(iter(self._recent.values()))[0] < now - _RETRY_SECONDS
        ):
            self._recent_bytes -= len(self._recent.popitem(last=False)[1][1]) + _BYTES_AN_ENTRY

    async def choose(self, body: bytes) -> None:
        with self._counting("choices", body), refusing():
            document = parse(body)
            choice = read_choice(document, 0)
            read_simulated(document)
        await self._exchange.tell(choice.arrival_id.encode(), body)

    async def post(self, kind: str, body: bytes, send: Sending) -> bytes:
        """Products or orders. The invalid ones go too, to be rejected and counted as any are."""
        context = self._pricer.context
        with self._counting(kind, body), refusing():
            items = items_in(parse(body), kind)
        if (feed := self._pricer.feed) is None:
            raise BrokerError(
                f"this pricer may not use {context.topics.catalogue.topic}; see its log"
            )
        pending = False
        with feed.receipts() as receipts:
            offset = await send(self._exchange.post(getattr(context.topics, kind), body))
            reasons = faults_in(items, kind, context.settings.features, self._pricer.context.now())
            if kind == "products" and items:
                pending = not await receipts.wait_for(offset, context.settings.http.timeout)
                reasons |= {i: why for (at, i), why in receipts.rejected.items() if at == offset}
        rejected = rejections(items, reasons)
        answer = {"accepted": len(items) - len(rejected), "rejected": rejected}
        return orjson.dumps(answer | ({"pending": True} if pending else {}))

    def refused(self, kind: str, reason: str, body: bytes | None = None) -> None:
        """Count a request that goes no further."""
        topic = f"/v1/{kind}"
        record = rejection(
            topic=topic, partition=0, offset=0, reason=reason, document=None, payload=body
        )
        self._pricer.quoter.counter.tally.reject([record])

    @contextmanager
    def _counting(self, kind: str, body: bytes) -> Iterator[None]:
        try:
            yield
        except Rejected as error:
            self.refused(kind, error.reason, None if kind == "orders" else body)
            raise

    async def prices(self, body: bytes) -> tuple[bytes, bool]:
        """The price list, and whether the pricers have agreed on its period's model."""
        now, agreed = await self._agreed()
        try:
            return self._prices.answer(body, now), agreed
        except Rejected as error:
            self.refused("prices", error.reason, body)
            raise

    async def page(self, cursor: str, limit: int) -> tuple[bytes, bool]:
        now, agreed = await self._agreed()
        return orjson.dumps(self._prices.lists.listed.on_offer(now, cursor, limit)), agreed

    async def _agreed(self) -> tuple[float, bool]:
        """The time, and whether its period's model is agreed.

        With the broker away, a new period is priced by the model that this pricer proposes.
        """
        while period := self._pricer.take_model(now := self._pricer.context.now()):
            if self._agreeing is None or self._agreeing[0] != period:
                if self._agreeing:
                    self._agreeing[2].cancel()
                task = self._pricer.worker.spawn(self._pricer.try_to_agree_on(period))
                self._agreeing = period, now + _AGREEMENT_SECONDS, task
            _, deadline, task = self._agreeing
            if now >= deadline or task.done():
                break
            await asyncio.wait([task], timeout=deadline - now)
        return now, period is None
