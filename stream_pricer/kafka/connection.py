"""How every client in the product reaches the broker, and the questions they ask of it."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError

from stream_pricer.errors import BrokerError, SettingsError
from stream_pricer.settings.schema import Kafka

MOST_RECORD_BYTES = 8_000_000
_CONNECT_SECONDS = 5


class Connection:
    """Open it with `connect`. It makes producers and consumers that share its security settings."""

    def __init__(self, broker: str, kafka: Kafka) -> None:
        self.broker, self.kafka = broker, kafka
        self._options = {
            "bootstrap_servers": broker.split(","),
            "client_id": "stream-pricer",
            "request_timeout_ms": int(1000 * (kafka.session_timeout + 10)),
            "metadata_max_age_ms": 5_000,  # how soon added partitions are noticed
            **_security(kafka),
        }
        self.admin = AIOKafkaAdminClient(**self._options)
        self.brokers = 1
        self.embedded = False

    def producer(self, **options: Any) -> AIOKafkaProducer:
        # The embedded broker gives aiokafka no producer id.
        defaults = {
            "acks": "all",
            "enable_idempotence": not self.embedded,
            "max_batch_size": 500_000,
        }
        return AIOKafkaProducer(**self._options | defaults | options)

    def consumer(self, **options: Any) -> AIOKafkaConsumer:
        defaults = {
            "enable_auto_commit": False,
            "auto_offset_reset": "earliest",
            "isolation_level": "read_committed",
            # Kafka answers as soon as it has records; the embedded broker sits out half the wait.
            "fetch_max_wait_ms": 20 if self.embedded else 250,
            "fetch_max_bytes": 4_000_000,
        }
        return AIOKafkaConsumer(**self._options | defaults | options)

    async def partitions(self, *topics: str) -> list[TopicPartition]:
        """Those that exist. Asking for every topic keeps a broker from creating the others."""
        described = await self.admin.describe_topics()
        return sorted(
            TopicPartition(topic["topic"], partition["partition"])
            for topic in described
            if topic["topic"] in topics
            for partition in topic["partitions"]
        )

    async def ends(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return dict(await self._offsets.end_offsets(list(partitions)))

    async def beginnings(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        return dict(await self._offsets.beginning_offsets(list(partitions)))

    async def committed(
        self, group: str, partitions: list[TopicPartition]
    ) -> dict[TopicPartition, int]:
        found = await self.admin.list_consumer_group_offsets(group, partitions=partitions)
        return {tp: max(found[tp].offset, 0) if tp in found else 0 for tp in partitions}

    async def members(self, group: str) -> int:
        (response,) = await self.admin.describe_consumer_groups([group])
        return sum(len(found["members"]) for found in response.to_object()["groups"])

    async def reachable(self) -> bool:
        with suppress(KafkaError, OSError):
            async with asyncio.timeout(2):
                await self._offsets.topics()
                return True
        return False

    async def _open(self, stack: AsyncExitStack) -> None:
        stack.push_async_callback(self.admin.close)
        await self.admin.start()
        cluster = await self.admin.describe_cluster()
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
        # aiokafka logs why a connection failed and raises without the cause.
        causes, logger = _Causes(), logging.getLogger("aiokafka")
        logger.addHandler(causes)
        logger.propagate = False
        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                await connection._open(stack)
        except (KafkaError, OSError) as error:
            raise BrokerError(_unreachable(connection, causes.last or str(error))) from None
        finally:
            logger.removeHandler(causes)
            logger.propagate = True
        yield connection


async def stop_client(client: AIOKafkaConsumer | AIOKafkaProducer, seconds: float = 2) -> None:
    """aiokafka waits without limit for a broker that is gone, and leaks its own cancellations."""
    task = asyncio.ensure_future(client.stop())
    await asyncio.wait([task], timeout=seconds)
    if not task.cancel() and not task.cancelled():
        task.exception()


class _Causes(logging.Handler):
    last = ""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self.last = record.getMessage()


def _unreachable(connection: Connection, cause: str) -> str:
    start, protocol = (
        f"cannot reach Kafka at {connection.broker}",
        connection.kafka.security_protocol,
    )
    if "Authentication" in cause or "Sasl" in cause:
        return f"{start}: it refused the login; check kafka.username, password and sasl_mechanism"
    if "CERTIFICATE" in cause:
        return f"{start}: its certificate is not trusted, or is for another host; see kafka.ca_file"
    if "Connect call failed" in cause or "refused" in cause:
        return f"{start}: nothing is listening; `stream-pricer dev-broker` starts one to try with"
    if "not known" in cause or "resolution" in cause or "No address" in cause:
        return f"{start}: the host name does not resolve"
    return f"{start}: no answer over {protocol}; check the address and kafka.security_protocol"


def _security(kafka: Kafka) -> dict[str, Any]:
    options: dict[str, Any] = {"security_protocol": kafka.security_protocol}
    if kafka.security_protocol.startswith("SASL"):
        if not (kafka.username and kafka.password):
            raise SettingsError(
                f"{kafka.security_protocol} needs kafka.username and kafka.password"
            )
        options |= {
            "sasl_mechanism": kafka.sasl_mechanism,
            "sasl_plain_username": kafka.username,
            "sasl_plain_password": kafka.password,
        }
    elif kafka.username:
        raise SettingsError(
            "kafka.username needs kafka.security_protocol SASL_SSL or SASL_PLAINTEXT"
        )
    if kafka.security_protocol.endswith("SSL"):
        options["ssl_context"] = _tls(kafka)
    elif kafka.ca_file or kafka.cert_file:
        raise SettingsError("certificates need kafka.security_protocol SSL or SASL_SSL")
    return options


def _tls(kafka: Kafka) -> ssl.SSLContext:
    setting = "kafka.ca_file"
    try:
        context = ssl.create_default_context(cafile=kafka.ca_file)
        if kafka.cert_file:
            setting = "kafka.cert_file and kafka.key_file"
            context.load_cert_chain(kafka.cert_file, kafka.key_file, kafka.key_password or "")
    except OSError as error:
        raise SettingsError(f"cannot load {setting}: {error.strerror}") from None
    return context
