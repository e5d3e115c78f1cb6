"""What reading and sending need of aiokafka's private parts. Its minor version is pinned.

Only the product's own clients are altered, so a program that embeds it keeps aiokafka as it is.
tests/faults/test_foreign_clusters.py shows the fault behind each of these, and its cure.
"""

import math
from collections import OrderedDict
from collections.abc import Iterable
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.consumer.fetcher import FetchResult
from aiokafka.protocol.fetch import FetchRequest

from stream_pricer.kafka.unpacking import Fetched, Unpacker

_SEQUENCES = 2**31


class Consumer(AIOKafkaConsumer):  # type: ignore[misc]
    """Gives an `Unreadable` where aiokafka would raise."""

    async def start(self) -> None:
        await super().start()
        results, send = _Results(), self._client.send

        async def sending(node: int, request: Any, **options: Any) -> Any:
            response = await send(node, request, **options)
            if isinstance(request, FetchRequest):
                results.note(response)
            return response

        # What has been fetched already is dropped, and so fetched again.
        self._client.send, self._fetcher._records = sending, results

    def positions(self, partitions: Iterable[TopicPartition]) -> dict[TopicPartition, int]:
        """Of those that are assigned and have one. `position` would wait for the others."""
        subscription = self._subscription.subscription
        if not (assignment := subscription and subscription.assignment):
            return {}
        states = ((tp, assignment.state_value(tp)) for tp in partitions)
        return {tp: state.position for tp, state in states if state and state.has_valid_position}


class _Results(OrderedDict[TopicPartition, Any]):
    """The fetcher files each partition's result here, straight after the response has come."""

    def __init__(self) -> None:
        super().__init__()
        self._fetched: dict[tuple[str, int], Fetched] = {}
        self._warned: dict[str, float] = {}

    def note(self, response: Any) -> None:
        place = -3 if response.API_VERSION >= 11 else -2
        self._fetched = {
            (topic, part[0]): Fetched(part[-1], (response.API_VERSION >= 4 and part[place]) or [])
            for topic, parts in response.topics
            for part in parts
        }

    def __setitem__(self, tp: TopicPartition, result: Any) -> None:
        if isinstance(result, FetchResult) and (fetched := self._fetched.pop(tp, None)):
            offset = result._partition_records.next_fetch_offset
            result._partition_records = Unpacker(tp, offset, fetched, self._warned)
        super().__setitem__(tp, result)


def wrap_sequences(producer: AIOKafkaProducer) -> None:
    """After 2³¹ - 1 Kafka expects 0. aiokafka goes negative, and the broker refuses the batch."""
    if manager := producer._txn_manager:
        numbers = manager._sequence_numbers

        def increment(tp: TopicPartition, count: int) -> None:
            numbers[tp] = (numbers[tp] + count) % _SEQUENCES

        manager.increment_sequence_number = increment


def outwait_elections(producer: AIOKafkaProducer) -> None:
    """aiokafka retries an idempotent batch for ever, unless its partition is without a leader.

    It then fails the batch, and uses up its sequence numbers, so that the next is refused too.
    """
    if producer._txn_manager:
        producer._message_accumulator._batch_ttl = math.inf


def drop_transactional_id(producer: AIOKafkaProducer) -> None:
    """It goes on as a plain idempotent producer, with the id and epoch that it was given."""
    producer._txn_manager.transactional_id = None
