"""Users' records on their way in, and on to the rejected topic."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import orjson
from aiokafka import ConsumerRecord, TopicPartition

from stream_pricer.errors import Rejected
from stream_pricer.events.rejections import rejection
from stream_pricer.events.values import MOST_BYTES, parse
from stream_pricer.kafka.outbox import Record, Routed
from stream_pricer.stored.journal import Tally

_MOST_ECHOED_HEADER_BYTES = 100_000


def payloads(records: Sequence[ConsumerRecord]) -> list[bytes | Rejected]:
    """Each record's value, or why it will not be read."""
    return [
        record.value
        if 0 <= record.serialized_value_size <= MOST_BYTES and not record.headers
        else _unusual(record)
        for record in records
    ]


def _unusual(record: ConsumerRecord) -> bytes | Rejected:
    if record.value is None:
        return Rejected("message: is a tombstone, with no value")
    if (size := len(record.value) + _header_bytes(record)) > MOST_BYTES:
        return Rejected(f"message: has {size:,} bytes, and the limit is {MOST_BYTES:,}")
    return bytes(record.value)


def _header_bytes(record: ConsumerRecord) -> int:
    return sum(len(name.encode()) + len(value or b"") + 8 for name, value in record.headers)


def refusals(
    topic: str, records: Sequence[ConsumerRecord], reasons: Mapping[int, str], tally: Tally
) -> Routed:
    """Records for the rejected topic, which are counted in `tally` too."""
    refused: list[Record] = []
    for place, reason in reasons.items():
        source, document = records[place], None
        with suppress(Rejected):
            document = (
                parse(source.value) if 0 < source.serialized_value_size <= 2 * MOST_BYTES else None
            )
        message = rejection(
            topic=source.topic,
            partition=source.partition,
            offset=source.offset,
            reason=reason,
            document=document,
            payload=source.value,
        )
        tally.reject([message])
        echoed = _header_bytes(source) <= _MOST_ECHOED_HEADER_BYTES
        key = message["arrival_id"] and message["arrival_id"].encode()
        refused.append((key, orjson.dumps(message), list(source.headers) if echoed else []))
    return {TopicPartition(topic, 0): refused} if refused else {}
