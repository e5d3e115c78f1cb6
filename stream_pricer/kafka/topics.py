"""A deployment's topics and consumer groups, and creating the topics that are missing."""

import asyncio

from aiokafka import TopicPartition
from aiokafka.admin import NewTopic
from aiokafka.errors import TopicAlreadyExistsError, for_code

from stream_pricer.errors import BrokerError, SettingsError
from stream_pricer.kafka.connection import MOST_RECORD_BYTES, Connection

_FOREVER = {"cleanup.policy": "delete", "retention.ms": -1, "retention.bytes": -1}
_LARGE = {"max.message.bytes": MOST_RECORD_BYTES}
_COMPACTED = {
    "cleanup.policy": "compact",
    "segment.bytes": 16_000_000,
    "segment.ms": 600_000,
    "delete.retention.ms": 600_000,
    "min.cleanable.dirty.ratio": 0.1,
}
_PERIODS = _FOREVER | {"retention.bytes": 64_000_000, "segment.bytes": 64_000_000}
_JOURNAL = {"cleanup.policy": "delete", "retention.ms": 7 * 86_400_000, "segment.bytes": 64_000_000}


class Topics:
    def __init__(self, name: str) -> None:
        self.arrivals = f"{name}.arrivals"
        self.quotes = f"{name}.quotes"
        self.choices = f"{name}.choices"
        self.rejected = f"{name}.rejected"
        # Each of these is one ordered log.
        self.parameters = TopicPartition(f"{name}.parameters", 0)
        self.control = TopicPartition(f"{name}.control", 0)
        self.status = TopicPartition(f"{name}.status", 0)
        self.journal = TopicPartition(f"{name}.journal", 0)
        self.periods = TopicPartition(f"{name}.periods", 0)
        self.pricers = f"{name}.pricer"
        self.learners = f"{name}.learner"
        self.changelog = TopicPartition(f"{self.learners}-samples-changelog", 0)

    async def create(
        self, connection: Connection, partitions: int, *, periods: bool = False
    ) -> None:
        """Topics that exist already are left as they are. Only price lists need `periods`."""
        wanted: dict[str, tuple[int, dict[str, object]]] = {
            self.arrivals: (partitions, {}),
            self.quotes: (partitions, {}),
            self.choices: (partitions, {}),
            self.rejected: (1, {}),
            self.parameters.topic: (1, {**_FOREVER, **_LARGE}),
            self.control.topic: (1, {**_FOREVER, **_LARGE}),
            self.status.topic: (1, {**_COMPACTED}),
            self.journal.topic: (1, {**_JOURNAL, **_LARGE}),
            self.changelog.topic: (1, {**_COMPACTED}),
        }
        if periods:
            wanted[self.periods.topic] = (1, {**_PERIODS, **_LARGE})
        existing = await connection.partitions(*wanted)
        for topic in (self.journal.topic, self.changelog.topic, self.periods.topic):
            if TopicPartition(topic, 1) in existing:
                raise SettingsError(
                    f"the topic {topic} must have one partition: stop the services, then create "
                    "it again, or restart dev-broker if you use that, or choose another name"
                )
        for topic in wanted.keys() - {tp.topic for tp in existing}:
            await _create(connection, topic, *wanted[topic])
        for _ in range(200):
            if len({tp.topic for tp in await connection.partitions(*wanted)}) == len(wanted):
                return
            await asyncio.sleep(0.05)
        raise BrokerError("the broker accepted the pricer's topics but does not list them")

    async def require(
        self, connection: Connection, seconds: float = 0, *, shop: bool = False
    ) -> None:
        """Wait that long for a deployment's topics, without creating any."""
        topics = {self.arrivals, self.quotes, self.choices, self.rejected}
        if not shop:  # whose ACLs cover only those four
            topics.add(self.parameters.topic)
        deadline = asyncio.get_running_loop().time() + seconds
        while missing := topics - {tp.topic for tp in await connection.partitions(*topics)}:
            if asyncio.get_running_loop().time() >= deadline:
                raise BrokerError(
                    f"the topic {min(missing)} is not on {connection.broker}; check the name, "
                    "and start `stream-pricer run` first"
                )
            await asyncio.sleep(0.2)


async def _create(
    connection: Connection, topic: str, partitions: int, config: dict[str, object]
) -> None:
    replication = connection.kafka.replication or min(3, connection.brokers)
    if replication >= 3:
        config = config | {"min.insync.replicas": 2}
    configs = {name: str(value) for name, value in config.items()}
    request = NewTopic(topic, partitions, replication, topic_configs=configs)
    _, code, *message = (await connection.admin.create_topics([request])).topic_errors[0]
    if code not in (0, TopicAlreadyExistsError.errno):
        reason = (message and message[0]) or for_code(code).__name__
        raise SettingsError(
            f"cannot create the topic {topic} with kafka.replication = {replication}: {reason}"
        )
