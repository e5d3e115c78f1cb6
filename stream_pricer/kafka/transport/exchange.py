"""Request and reply over the public topics: an answer brings back its arrival's header."""

import asyncio
import secrets
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError, MessageSizeTooLargeError, TopicAuthorizationFailedError

from stream_pricer.errors import BrokerError, TooLarge
from stream_pricer.kafka.admin.topics import Topics
from stream_pricer.kafka.cluster.connection import Connection, stop_client
from stream_pricer.kafka.cluster.permissions import Denied
from stream_pricer.kafka.transport.reader import Reader, open_reader
from stream_pricer.kafka.wire.partitioning import partitions_of
from stream_pricer.kafka.wire.records import Headers

_REQUEST = "stream-pricer-request"


class Exchange:
    """No method gives up by itself, so call them under a timeout."""

    def __init__(self, topics: Topics, producer: AIOKafkaProducer, reader: Reader) -> None:
        self._topics = topics
        self._producer = producer
        self._waiting: dict[bytes, asyncio.Future[tuple[bool, bytes]]] = {}
        self.listener = asyncio.create_task(self._listen(reader))

    async def ask(self, key: bytes | None, arrival: bytes) -> tuple[bool, bytes]:
        """Whether the arrival was quoted, and its quote or its rejection."""
        token = secrets.token_hex(12).encode()
        answer: asyncio.Future[tuple[bool, bytes]] = asyncio.get_running_loop().create_future()
        self._waiting[token] = answer
        try:
            await self._send(self._topics.arrivals, key, arrival, headers=[(_REQUEST, token)])
            return await answer
        finally:
            del self._waiting[token]

    async def tell(self, key: bytes, choice: bytes) -> None:
        """Returns once the broker has it."""
        await self._send(self._topics.choices, key, choice, headers=[])

    async def post(self, topic: str, message: bytes) -> int:
        """Returns its offset once the broker has it."""
        partition = 0 if topic == self._topics.products else None  # the one that has receipts
        return await self._send(topic, None, message, headers=[], partition=partition)

    async def _send(
        self,
        topic: str,
        key: bytes | None,
        value: bytes,
        *,
        headers: Headers,
        partition: int | None = None,
    ) -> int:
        if self.listener.done():
            raise BrokerError(f"cannot read {self._topics.quotes}: {self.listener.exception()}")
        try:
            with suppress(MessageSizeTooLargeError):
                sent = await self._producer.send(topic, value, key, partition, headers=headers)
                return int((await sent).offset)
            # The broker refuses whole batches, so the fault may be another message's.
            if partition is None:
                count = len(await self._producer.partitions_for(topic))
                (partition,) = partitions_of([key or b""], count)
            alone = self._producer.create_batch()
            alone.append(timestamp=None, key=key, value=value, headers=headers)
            alone.close()
            sent = await self._producer.send_batch(alone, topic, partition=partition)
            return int((await sent).offset)
        except MessageSizeTooLargeError:
            reason = f"message: has {len(value):,} bytes, over the max.message.bytes of {topic}"
            raise TooLarge(reason) from None
        except TopicAuthorizationFailedError:
            raise Denied("Write", "topic", topic) from None
        except KafkaError as error:
            raise BrokerError(f"cannot send to {topic}: {error}") from error

    async def _listen(self, reader: Reader) -> None:
        while True:
            for record in await reader.poll():
                answer = record.headers and self._waiting.get(
                    dict(record.headers).get(_REQUEST, b"")
                )
                if answer and not answer.done():
                    answer.set_result((record.topic == self._topics.quotes, record.value))


@asynccontextmanager
async def open_exchange(connection: Connection, topics: Topics) -> AsyncIterator[Exchange]:
    async with AsyncExitStack() as stack:
        # Without idempotence, a send that cannot be delivered gives up and the next can go.
        producer = connection.producer(enable_idempotence=False)
        stack.push_async_callback(stop_client, producer)
        await producer.start()
        answers = open_reader(connection, {topics.quotes: 0, topics.rejected: 0})
        exchange = Exchange(topics, producer, await stack.enter_async_context(answers))
        stack.callback(exchange.listener.cancel)
        yield exchange
