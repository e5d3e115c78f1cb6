"""An async client for a shop's own services."""

import asyncio
import os
import secrets
from collections.abc import Mapping
from contextlib import AsyncExitStack
from dataclasses import dataclass
from typing import Any, Self

import orjson
from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from stream_pricer.errors import BrokerError, Rejected
from stream_pricer.events.choices import read_choice
from stream_pricer.events.values import MOST_BYTES, as_id
from stream_pricer.kafka.connection import connect, stop_client
from stream_pricer.kafka.reader import Reader, open_reader
from stream_pricer.kafka.topics import Topics
from stream_pricer.settings.load import from_environment, load_settings, section_from
from stream_pricer.settings.schema import Kafka

_REQUEST = "stream-pricer-request"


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
        self._topics, self._broker = Topics(name), broker
        self._kafka = kafka or section_from("kafka", from_environment(os.environ))
        self._waiting: dict[bytes, asyncio.Future[dict[str, Any]]] = {}
        self._stack = AsyncExitStack()
        self._producer: AIOKafkaProducer | None = None

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str], broker: str | None = None) -> Self:
        settings = load_settings(path, {"broker": broker})
        return cls(settings.name, settings.broker, settings.kafka)

    async def __aenter__(self) -> Self:
        topics = self._topics
        async with AsyncExitStack() as stack:
            connection = await stack.enter_async_context(connect(self._broker, self._kafka))
            await topics.require(connection, seconds=5)
            # Without idempotence, a send that cannot be delivered gives up and the next can go.
            producer = connection.producer(enable_idempotence=False)
            stack.push_async_callback(stop_client, producer)
            await producer.start()
            answers = open_reader(connection, {topics.quotes: 0, topics.rejected: 0})
            self._listener = asyncio.create_task(
                self._listen(await stack.enter_async_context(answers))
            )
            stack.callback(self._listener.cancel)
            self._producer, self._stack = producer, stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._producer = None
        await self._stack.aclose()

    async def quote(self, arrival: Mapping[str, Any], *, timeout: float = 2.0) -> Quote:
        """Prices for an arrival, which is given an id if it has none.

        Raises Rejected with the reason if the arrival is invalid, TimeoutError if no answer
        comes in `timeout` seconds, and BrokerError if it cannot be sent.
        """
        token = secrets.token_hex(12).encode()
        arrival = {"id": token.decode(), **arrival}
        answer = self._waiting[token] = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(timeout):
                await self._send(self._topics.arrivals, arrival["id"], arrival, [(_REQUEST, token)])
                message = await answer
        except TimeoutError:
            raise TimeoutError(f"no quote for {arrival['id']!r} within {timeout:g} s") from None
        finally:
            del self._waiting[token]
        if "reason" in message:
            raise Rejected(message["reason"])
        message["warnings"] = tuple(message.get("warnings", ()))
        return Quote(**{name: message.get(name) for name in Quote.__dataclass_fields__})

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
            await self._send(self._topics.choices, choice["arrival_id"], choice, [])

    async def _send(
        self, topic: str, key: object, message: Mapping[str, Any], headers: list[tuple[str, bytes]]
    ) -> None:
        if self._producer is None:
            raise RuntimeError("use the client inside `async with`")
        if self._listener.done():
            raise BrokerError(f"cannot read {self._topics.quotes}: {self._listener.exception()}")
        try:
            value = orjson.dumps(
                message, float, orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS
            )
        except TypeError as error:
            raise Rejected(f"message: cannot be written as JSON ({error})") from None
        if len(value) > MOST_BYTES:
            raise Rejected(f"message: has {len(value):,} bytes, and the limit is {MOST_BYTES:,}")
        try:
            sent = await self._producer.send(topic, value, str(key).encode(), headers=headers)
            await sent
        except KafkaError as error:
            raise BrokerError(f"cannot send to {topic}: {error}") from error

    async def _listen(self, reader: Reader) -> None:
        while True:
            for record in await reader.poll():
                answer = self._waiting.get(dict(record.headers).get(_REQUEST, b""))
                if answer and not answer.done():
                    answer.set_result(orjson.loads(record.value))
