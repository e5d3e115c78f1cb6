"""An async client for a shop's own services."""

import asyncio
import json
import os
import secrets
import time
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import date
from typing import Any, Self

import numpy as np
import orjson

from stream_pricer import acting
from stream_pricer.errors import BrokerError, Rejected, SettingsError
from stream_pricer.events.choices import read_choice
from stream_pricer.events.faults import faults_in, rejections
from stream_pricer.events.items import MOST_ITEMS, as_list, items_in
from stream_pricer.events.values import MOST_BYTES, as_id, parse
from stream_pricer.kafka.admin.topics import Topics
from stream_pricer.kafka.cluster.connection import Connection, connect
from stream_pricer.kafka.cluster.permissions import Denied
from stream_pricer.kafka.state.assortment import listed_ids, open_feed
from stream_pricer.kafka.state.broadcast import open_broadcast
from stream_pricer.kafka.state.controls import KafkaControls
from stream_pricer.kafka.transport.exchange import Exchange, open_exchange
from stream_pricer.settings import Settings
from stream_pricer.settings.features import Features
from stream_pricer.settings.load import from_environment, load_settings, section_from
from stream_pricer.settings.schema import Kafka

_MESSAGE_BYTES = 400_000  # of products or orders, which fits the smallest limit that is usual
_IDS_AT_ONCE = 2_000  # so that the longest ids, with their prices, fit in a quote
_RECEIPT_SECONDS = 5.0  # that `update` waits for the products to be on offer, if no learner runs


@dataclass(frozen=True)
class Quote:
    id: str
    arrival_id: str
    prices: dict[str, float]
    phase: str
    episode: int
    model: int | None
    warnings: tuple[str, ...] = ()
    valid_until: float | None = None  # under nudge: the prices stand until then, in Unix seconds


class Client:
    """Use it as `async with Client(...) as client`, one for each process.

    Any number of calls may be in flight, from any number of processes: each arrival carries a
    header that its answer brings back. Without `kafka`, security comes from the environment.
    """

    def __init__(self, name: str, broker: str, kafka: Kafka | None = None) -> None:
        self._topics = Topics(name)
        self._broker = broker
        self._kafka = kafka or section_from("kafka", from_environment(os.environ))
        self._stack = AsyncExitStack()
        self._exchange: Exchange | None = None
        self._connection: Connection | None = None
        self._settings: Settings | None = None

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str], broker: str | None = None) -> Self:
        settings = load_settings(path, {"broker": broker})
        client = cls(settings.name, settings.broker, settings.kafka)
        client._settings = settings
        return client

    async def __aenter__(self) -> Self:
        topics = self._topics
        async with AsyncExitStack() as stack:
            connection = await stack.enter_async_context(connect(self._broker, self._kafka))
            await topics.require(connection, seconds=5, shop=True)
            self._exchange = await stack.enter_async_context(open_exchange(connection, topics))
            self._connection = connection
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._exchange = None
        await self._stack.aclose()

    async def quote(self, arrival: Mapping[str, Any], *, timeout: float = 2.0) -> Quote:
        """Prices for an arrival, which is given an id if it has none.

        Raises Rejected with the reason if the arrival is invalid, TimeoutError if no answer
        comes in `timeout` seconds, and BrokerError if it cannot be sent.
        """
        message = await self._ask({"id": secrets.token_hex(12), **arrival}, timeout)
        message["warnings"] = tuple(message.get("warnings", ()))
        fields: dict[str, Any] = {name: message.get(name) for name in Quote.__dataclass_fields__}
        return Quote(**fields)

    async def _ask(self, arrival: Mapping[str, Any], timeout: float) -> dict[str, Any]:
        exchange = self._open
        value = _encoded(arrival)
        try:
            async with asyncio.timeout(timeout):
                _, answer = await exchange.ask(str(arrival["id"]).encode(), value)
        except TimeoutError:
            raise TimeoutError(f"no quote for {arrival['id']!r} within {timeout:g} s") from None
        message: dict[str, Any] = orjson.loads(answer)
        if "reason" in message:
            raise Rejected(message["reason"])
        return message

    async def update(
        self, products: Iterable[Mapping[str, Any]], *, timeout: float = 30.0
    ) -> list[dict[str, Any]]:
        """Add products to the catalogue, or change the fields that are given. Returns rejections.

        It returns once they are on offer, or are durable and no learner has answered.
        """
        items = as_list(products)
        async with asyncio.timeout(timeout), AsyncExitStack() as stack:
            connection = await self._with_topic(self._topics.products)
            receipts = None
            with suppress(Denied):
                feed = await stack.enter_async_context(open_feed(connection, self._topics))
                stack.callback(asyncio.create_task(feed.follow()).cancel)
                receipts = stack.enter_context(feed.receipts())
            firsts, reasons = await self._post(items, "products")
            if receipts and firsts:
                await receipts.wait_for(max(firsts), min(_RECEIPT_SECONDS, timeout / 2))
                found = receipts.rejected.items()
                late = {firsts[at] + index: why for (at, index), why in found if at in firsts}
                reasons = late | reasons
        return rejections(items, reasons)

    async def record(
        self, orders: Iterable[Mapping[str, Any]], *, timeout: float = 30.0
    ) -> list[dict[str, Any]]:
        """Send orders, each whole, and wait until the broker has them. Returns rejections."""
        items = as_list(orders)
        async with asyncio.timeout(timeout):
            await self._with_topic(self._topics.orders)
            return rejections(items, (await self._post(items, "orders"))[1])

    async def prices(
        self, products: Iterable[Any] | None = None, *, timeout: float = 2.0
    ) -> dict[str, Any]:
        """The period's `prices`, with `valid_until` and `model`. It counts as no visit.

        `products` are ids from the catalogue, or None for all that are on offer.
        """
        if products is None:
            connection = await self._with_topic(self._topics.catalogue.topic)
            ids = await listed_ids(connection, self._topics)
        else:
            ids = [as_id(key, f"products[{place}]") for place, key in enumerate(as_list(products))]
        answer: dict[str, Any] = {"prices": {}}
        for first in range(0, max(len(ids), 1), _IDS_AT_ONCE):
            some = ids[first : first + _IDS_AT_ONCE] or [secrets.token_hex(12)]
            arrival = {"id": secrets.token_hex(12), "products": some, "view": False}
            quote = await self._ask(arrival, timeout)
            if answer.setdefault("valid_until", quote["valid_until"]) != quote["valid_until"]:
                # A period has ended.
                return await self.prices(None if products is None else ids, timeout=timeout)
            answer["prices"] |= quote["prices"]
            answer["model"] = answer.get("model") or quote["model"]
            answer |= {"paused": True} if quote.get("paused") else {}
        if products is not None and (missing := [k for k in ids if k not in answer["prices"]]):
            answer["unavailable"] = dict.fromkeys(
                missing, "is not on offer, or not in the catalogue"
            )
        return answer

    async def preview(self, action: Mapping[str, Any], *, timeout: float = 30.0) -> dict[str, Any]:
        """What `act` would do to the catalogue's prices. It changes nothing. Raises Rejected."""
        async with self._controls(timeout) as host:
            return await acting.preview(host, dict(action))

    async def act(
        self, action: Mapping[str, Any], *, by: str | None = None, timeout: float = 30.0
    ) -> dict[str, Any]:
        """Hold, bound, fix or discount prices, or pause or resume. Raises Rejected.

        Returns the action as it is listed. `by` is a name, by default that of this process's user.
        """
        async with self._controls(timeout) as host:
            return await acting.act(host, dict(action), by)

    async def undo(
        self, id: int, *, by: str | None = None, timeout: float = 30.0
    ) -> dict[str, Any]:
        """End an action that is in force or scheduled. Raises Rejected."""
        async with self._controls(timeout) as host:
            return await acting.undo(host, id, by)

    async def actions(self, *, timeout: float = 30.0) -> list[dict[str, Any]]:
        """Newest first, with the guard's pauses."""
        async with self._controls(timeout) as host:
            return host.controls().listing()

    @asynccontextmanager
    async def _controls(self, timeout: float) -> AsyncIterator[KafkaControls]:
        if self._settings is None:
            raise SettingsError("actions need the shop's timezone and rules; use Client.from_toml")
        async with asyncio.timeout(timeout):
            connection = await self._with_topic(self._topics.control.topic)
            async with open_broadcast(connection, self._topics) as broadcast:
                yield KafkaControls(broadcast, self._settings)

    async def _with_topic(self, topic: str) -> Connection:
        if not (self._open and self._connection and await self._connection.partitions(topic)):
            raise BrokerError(f'the topic {topic} is missing; services under "nudge" create it')
        return self._connection

    async def _post(self, items: list[Any], kind: str) -> tuple[dict[int, int], dict[int, str]]:
        """The place of each message's first item, by its offset, and the faults that show here."""
        firsts = {}
        reasons: dict[int, str] = {}
        for first, texts in _in_messages(items, reasons):
            message = f'{{"{kind}":[{",".join(texts)}]}}'.encode()
            # As the learner will read them, which is not always as they were given.
            faults = faults_in(items_in(parse(message), kind), kind, Features(), time.time())
            for index, reason in faults.items():
                reasons.setdefault(first + index, reason)
            firsts[await self._open.post(getattr(self._topics, kind), message)] = first
        return firsts, reasons

    async def report(
        self,
        quote: Quote | str,
        product_id: str | int | None,
        *,
        prices: Mapping[str, float] | None = None,
        quantity: float | None = None,
        timeout: float = 10.0,
    ) -> None:
        """Say what was bought, or None for nothing, and wait until the broker has it.

        `quote` may be just the arrival's id. `prices` are those seen, where they differ. Under
        nudge, report each product of a basket in a call of its own.
        """
        choice: dict[str, Any] = {"arrival_id": quote, "product_id": product_id}
        if isinstance(quote, Quote):
            choice |= {"arrival_id": quote.arrival_id, "quote_id": quote.id}
        if prices is not None:
            choice["prices"] = {as_id(key, "prices"): price for key, price in prices.items()}
        if quantity is not None:
            choice["quantity"] = quantity
        read_choice(choice, 0)
        async with asyncio.timeout(timeout):
            await self._open.tell(str(choice["arrival_id"]).encode(), _encoded(choice))

    @property
    def _open(self) -> Exchange:
        if self._exchange is None:
            raise RuntimeError("use the client inside `async with`")
        return self._exchange


def _in_messages(items: Sequence[Any], reasons: dict[int, str]) -> Iterator[tuple[int, list[str]]]:
    """Invalid items go too, so that `status` counts them. One that cannot go joins `reasons`."""
    texts: list[str] = []
    size = 0
    for place, item in enumerate(items):
        try:
            # Unlike orjson, this keeps a NaN from becoming null, which would clear its field.
            text = json.dumps(item, separators=(",", ":"), default=_plain_item, skipkeys=True)
        except (ValueError, RecursionError) as error:
            reasons.setdefault(place, f"message: cannot be written as JSON ({error})")
            text = "null"
        if len(text) > MOST_BYTES - 1_000:
            reasons[place] = f"message: has {len(text):,} bytes, and the limit is {MOST_BYTES:,}"
            text = "null"
        if texts and (size + len(text) > _MESSAGE_BYTES or len(texts) == MOST_ITEMS):
            yield place - len(texts), texts
            texts = []
            size = 0
        texts.append(text)
        size += len(text) + 1
    if texts:
        yield len(items) - len(texts), texts


def _plain_item(value: Any) -> object:
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, np.float32):
        return float(str(value))
    if hasattr(value, "tolist") or hasattr(value, "__float__"):
        return _plain(value)
    return str(value)


def _encoded(message: Mapping[str, Any]) -> bytes:
    try:
        value = orjson.dumps(message, _plain, orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS)
    except TypeError as error:
        raise Rejected(f"message: cannot be written as JSON ({error})") from None
    if len(value) > MOST_BYTES:
        raise Rejected(f"message: has {len(value):,} bytes, and the limit is {MOST_BYTES:,}")
    return value


def _plain(value: Any) -> object:
    return value.tolist() if hasattr(value, "tolist") else float(value)
