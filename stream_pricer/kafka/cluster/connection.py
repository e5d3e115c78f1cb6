"""How every client in the product reaches the broker, and the questions they ask of it."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.errors import (
    GroupAuthorizationFailedError,
    KafkaError,
    KafkaTimeoutError,
    LeaderNotAvailableError,
    TopicAuthorizationFailedError,
    for_code,
)
from aiokafka.protocol.admin import DeleteRecordsRequest
from aiokafka.protocol.fetch import FetchRequest

from stream_pricer.core.steady_clock import SteadyClock
from stream_pricer.errors import BrokerError
from stream_pricer.kafka.cluster.listing import Listing
from stream_pricer.kafka.cluster.permissions import Denied
from stream_pricer.kafka.cluster.security import security_options
from stream_pricer.kafka.cluster.tokens import Tokens
from stream_pricer.kafka.internals.bootstrap import Bootstrap
from stream_pricer.kafka.internals.clients import Admin, about, fitted
from stream_pricer.kafka.internals.consumer import Consumer
from stream_pricer.settings.schema import Kafka

MOST_RECORD_BYTES = 8_000_000  # twice the features of the largest arrival, as doubles
_CONNECT_SECONDS = 5  # so that a wrong address fails soon; each further address adds one
_DENIED = TopicAuthorizationFailedError.errno


class Connection:
    """Open it with `connect`. It makes producers and consumers that share its security settings."""

    def __init__(self, broker: str, kafka: Kafka) -> None:
        self.broker = broker
        self.kafka = kafka
        line = {
            "client_id": "stream-pricer",
            "request_timeout_ms": int(1000 * (kafka.session_timeout + 10)),
            **security_options(kafka),
        }
        self._options = line | {
            "bootstrap_servers": broker.split(","),
            "metadata_max_age_ms": 5_000,  # how soon added partitions are noticed
        }
        self._bootstrap = Bootstrap(broker, line)
        self.tokens: Tokens | None = line.get("sasl_oauth_token_provider")
        self.admin = fitted(Admin(**self._options), self._bootstrap)
        self.listing = Listing(self.admin)
        self.clock = SteadyClock()
        self.brokers = 1
        self.embedded = False
        self.patient = False  # a running worker waits for offsets for as long as brokers are away

    @property
    def silence(self) -> float:
        """Seconds since any broker answered. Every client asks one every five."""
        return time.monotonic() - self._bootstrap.heard

    def producer(self, **options: Any) -> AIOKafkaProducer:
        # The embedded broker gives aiokafka no producer id.
        defaults = {
            "acks": "all",
            "enable_idempotence": not self.embedded,
            "max_batch_size": 500_000,
        }
        return fitted(AIOKafkaProducer(**self._options | defaults | options), self._bootstrap)

    def consumer(self, **options: Any) -> Consumer:
        defaults = {
            "enable_auto_commit": False,
            "auto_offset_reset": "earliest",
            "isolation_level": "read_committed",
            # Kafka answers as soon as it has records; the embedded broker sits out half the wait.
            "fetch_max_wait_ms": 20 if self.embedded else 250,
            "fetch_max_bytes": 4_000_000,
        }
        return fitted(Consumer(**self._options | defaults | options), self._bootstrap)

    async def partitions(self, *topics: str) -> list[TopicPartition]:
        """Those that exist. A topic that may not be described is Denied, whether or not it does."""
        return sorted(
            TopicPartition(topic["topic"], partition["partition"])
            for topic in await self._described(topics)
            for partition in topic["partitions"]
        )

    async def may_describe(self, topic: str) -> bool:
        with suppress(Denied):
            await self._described([topic])
            return True
        return False

    async def require_read(self, ends: dict[TopicPartition, int]) -> None:
        """Raises Denied now, where a consumer would only once it has something to wait for."""
        if ends and not self.embedded:
            # Any broker will do: it checks the ACL before it checks that it leads.
            wanted = {tp.topic: [(tp.partition, end, 1)] for tp, end in ends.items()}
            answer = await self.admin.ask(FetchRequest(0, 0, 1, 0, list(wanted.items())))
            for topic, ((_, code, *_), *_) in answer.topics:
                if code == _DENIED:
                    raise Denied("Read", "topic", topic)

    async def ends(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return await self._ask_offsets(self._offsets.end_offsets, list(partitions))

    async def beginnings(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return await self._ask_offsets(self._offsets.beginning_offsets, list(partitions))

    async def _ask_offsets(
        self, question: Callable[..., Awaitable[Any]], partitions: list[TopicPartition]
    ) -> dict[TopicPartition, int]:
        while True:
            try:
                return dict(await question(partitions))
            except KafkaTimeoutError:
                if not self.patient:
                    raise

    async def committed(
        self, group: str, partitions: list[TopicPartition]
    ) -> dict[TopicPartition, int]:
        with _describing(group):
            found = await self.admin.list_consumer_group_offsets(group, partitions=partitions)
        return {tp: max(found[tp].offset, 0) if tp in found else 0 for tp in partitions}

    async def members(self, group: str) -> int:
        with _describing(group):
            (response,) = await self.admin.describe_consumer_groups([group])
            (found,) = response.to_object()["groups"]
            if code := found["error_code"]:
                raise for_code(code)(group)
        return len(found["members"])

    async def trim(self, tp: TopicPartition, offset: int) -> None:
        """Delete the records before `offset`."""
        (topic,) = await self._described([tp.topic])
        leader = {p["partition"]: p["leader"] for p in topic["partitions"]}.get(tp.partition, -1)
        if leader < 0:
            raise LeaderNotAvailableError(tp)
        request = DeleteRecordsRequest([(tp.topic, [(tp.partition, offset)])], 10_000)
        (answer,) = (await self.admin.ask(request, leader)).to_object()["topics"]
        if code := answer["partitions"][0]["error_code"]:
            raise Denied("Delete", "topic", tp.topic) if code == _DENIED else for_code(code)(tp)

    async def reachable(self) -> bool:
        with suppress(KafkaError, OSError):
            async with asyncio.timeout(2):
                return bool((await self.admin.ask(about([]))).brokers)
        return False

    async def _described(self, topics: Iterable[str]) -> list[dict[str, Any]]:
        found = await self.listing.describe(topics)
        if denied := [topic["topic"] for topic in found if topic["error_code"] == _DENIED]:
            raise Denied("Describe", "topic", ", ".join(sorted(denied)))
        return found

    async def _open(self, stack: AsyncExitStack) -> None:
        stack.push_async_callback(self.admin.close)
        await self.admin.start()
        cluster = self._bootstrap.cluster
        self.brokers = len(cluster["brokers"])
        self.embedded = str(cluster.get("cluster_id")).startswith("tansu")
        # The high watermark, and not the last stable offset: an open transaction counts as lag.
        self._offsets = self.consumer(isolation_level="read_uncommitted")
        stack.push_async_callback(stop_client, self._offsets)
        await self._offsets.start()


@asynccontextmanager
async def connect(broker: str, kafka: Kafka) -> AsyncIterator[Connection]:
    connection = Connection(broker, kafka)
    async with AsyncExitStack() as stack:
        if connection.tokens:
            await connection.tokens.start()
            stack.callback(asyncio.create_task(connection.tokens.keep_fresh()).cancel)
        try:
            async with asyncio.timeout(_CONNECT_SECONDS + broker.count(",")):
                await connection._open(stack)
        except (KafkaError, OSError):
            trouble = connection._bootstrap.trouble(kafka)
            raise BrokerError(f"cannot reach Kafka at {broker}: {trouble}") from None
        stack.callback(asyncio.create_task(connection._bootstrap.survey()).cancel)
        yield connection


async def stop_client(client: AIOKafkaConsumer | AIOKafkaProducer, seconds: float = 2) -> None:
    """aiokafka waits without limit for a broker that is gone, and leaks its own cancellations."""
    task = asyncio.ensure_future(client.stop())
    await asyncio.wait([task], timeout=seconds)
    if not task.cancel() and not task.cancelled():
        task.exception()


@contextmanager
def _describing(group: str) -> Iterator[None]:
    try:
        yield
    except GroupAuthorizationFailedError:
        raise Denied("Describe", "group", group) from None
