"""The /v1 routes on Kafka. What a shop sends goes through the topics, as anyone's would."""

import asyncio
from collections.abc import Sequence

import orjson

from stream_pricer.errors import BrokerError, Rejected
from stream_pricer.events.choices import Choice
from stream_pricer.events.faults import faults_in
from stream_pricer.kafka.transport.exchange import Exchange
from stream_pricer.model.periods import Period
from stream_pricer.pricing.quoter import Quoter
from stream_pricer.services.pricer import PricerService
from stream_pricer.stored.deployment import Deployment
from stream_pricer.web.shopfront import Sending, Shopfront

_AGREEMENT_SECONDS = 1.0  # that a request waits for Kafka before it takes provisional prices


class Storefront(Shopfront):
    storage = "Kafka"

    def __init__(self, pricer: PricerService, exchange: Exchange) -> None:
        self._pricer = pricer
        self._exchange = exchange
        self._agreeing: tuple[Period, float, asyncio.Task[None]] | None = None
        super().__init__()

    @property
    def quoter(self) -> Quoter:
        return self._pricer.quoter

    @property
    def deployment(self) -> Deployment:
        return self._pricer.deployment

    def _now(self) -> float:
        return self._pricer.context.now()

    async def _ask(self, key: bytes | None, arrival: bytes) -> bytes:
        quoted, answer = await self._exchange.ask(key, arrival)
        if not quoted:
            raise Rejected(orjson.loads(answer)["reason"])
        return answer

    async def _tell(
        self, choice: Choice, simulated: tuple[float, float] | None, body: bytes
    ) -> None:
        await self._exchange.tell(choice.arrival_id.encode(), body)

    async def _take(
        self, kind: str, items: Sequence[object], body: bytes, send: Sending
    ) -> tuple[dict[int, str], bool]:
        context = self._pricer.context
        if (feed := self._pricer.feed) is None:
            raise BrokerError(
                f"this pricer may not use {context.topics.catalogue.topic}; see its log"
            )
        pending = False
        with feed.receipts() as receipts:
            offset = await send(self._exchange.post(getattr(context.topics, kind), body))
            reasons = faults_in(items, kind, context.settings.features, self._now())
            if kind == "products" and items:
                pending = not await receipts.wait_for(offset, context.settings.http.timeout)
                reasons |= {i: why for (at, i), why in receipts.rejected.items() if at == offset}
        return reasons, pending

    async def _agreed(self) -> tuple[float, bool]:
        """The time, and whether its period's model is agreed.

        With the broker away, a new period is priced by the model that this pricer proposes.
        """
        while period := self._pricer.take_model(now := self._now()):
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
