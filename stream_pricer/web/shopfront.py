"""What the /v1 routes do on any host."""

from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Sequence
from contextlib import contextmanager
from hashlib import blake2s
from typing import Any

import orjson

from stream_pricer.errors import Rejected
from stream_pricer.events.choices import Choice, read_choice, read_simulated
from stream_pricer.events.faults import rejections
from stream_pricer.events.identifying import identified
from stream_pricer.events.items import items_in
from stream_pricer.events.rejections import rejection
from stream_pricer.events.values import parse, refusing
from stream_pricer.pricing.price_cache import PriceCache
from stream_pricer.pricing.quoter import Quoter
from stream_pricer.stored.actions import in_force
from stream_pricer.stored.deployment import Deployment

_RETRY_SECONDS = 30  # longer than a page waits before it gives up
_RETRY_BYTES = 20_000_000  # that long at about a thousand quotes a second
_BYTES_AN_ENTRY = 300  # beside its own text

Sending = Callable[[Coroutine[Any, Any, Any]], Awaitable[Any]]  # bounds a wait for the storage


class Shopfront(ABC):
    """Each raises Rejected for bad input, and BrokerError or DataError if the storage fails it."""

    storage: str  # what a request waits for

    def __init__(self) -> None:
        self.has_price_list = self.quoter.decider.policy.has_price_list
        self._cache = PriceCache(self.quoter.decider)
        self._recent: OrderedDict[object, tuple[float, bytes]] = OrderedDict()
        self._recent_bytes = 0

    @property
    @abstractmethod
    def quoter(self) -> Quoter: ...

    @property
    @abstractmethod
    def deployment(self) -> Deployment: ...

    @abstractmethod
    def _now(self) -> float: ...

    @abstractmethod
    async def _ask(self, key: bytes | None, arrival: bytes) -> bytes:
        """Its quote."""

    @abstractmethod
    async def _tell(
        self, choice: Choice, simulated: tuple[float, float] | None, body: bytes
    ) -> None: ...

    @abstractmethod
    async def _take(
        self, kind: str, items: Sequence[object], body: bytes, send: Sending
    ) -> tuple[dict[int, str], bool]:
        """The reason for each invalid one by its place, and whether more may yet be refused."""

    @abstractmethod
    async def _agreed(self) -> tuple[float, bool]:
        """The time, and whether its period's model is settled."""

    async def quote(self, body: bytes, fallback_id: str | None) -> bytes:
        """A retry gets the quote that it missed, while this process still has that."""
        now = self._now()
        deployment = self.deployment
        decider = self.quoter.decider
        key, body = identified(body, fallback_id)
        pinned = deployment.pinned
        under = deployment.paused, pinned and pinned.version, decider.policy.period(now)
        actions = tuple(action.id for action in in_force(deployment.actions, now))
        asked = blake2s(body).digest(), under, actions, decider.assortment.version
        self._forget(now)
        if asked not in self._recent:
            answer = await self._ask(key, body)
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
            simulated = read_simulated(document)
        await self._tell(choice, simulated, body)

    async def post(self, kind: str, body: bytes, send: Sending) -> bytes:
        """Products or orders. The invalid ones go too, to be rejected and counted as any are."""
        with self._counting(kind, body), refusing():
            items = items_in(parse(body), kind)
        reasons, pending = await self._take(kind, items, body, send)
        rejected = rejections(items, reasons)
        answer = {"accepted": len(items) - len(rejected), "rejected": rejected}
        return orjson.dumps(answer | ({"pending": True} if pending else {}))

    def refused(self, kind: str, reason: str, body: bytes | None = None) -> None:
        """Count a request that goes no further."""
        topic = f"/v1/{kind}"
        record = rejection(
            topic=topic, partition=0, offset=0, reason=reason, document=None, payload=body
        )
        self.quoter.counter.tally.reject([record])

    @contextmanager
    def _counting(self, kind: str, body: bytes) -> Iterator[None]:
        try:
            yield
        except Rejected as error:
            self.refused(kind, error.reason, None if kind == "orders" else body)
            raise

    async def prices(self, body: bytes) -> tuple[bytes, bool]:
        """The price list, and whether its period's model is settled."""
        now, agreed = await self._agreed()
        try:
            return self._prices().answer(body, now), agreed
        except Rejected as error:
            self.refused("prices", error.reason, body)
            raise

    async def page(self, cursor: str, limit: int) -> tuple[bytes, bool]:
        now, agreed = await self._agreed()
        return orjson.dumps(self._prices().lists.listed.on_offer(now, cursor, limit)), agreed

    def _prices(self) -> PriceCache:
        if self._cache.lists.decider is not (decider := self.quoter.decider):
            self._cache = PriceCache(decider)
        return self._cache
