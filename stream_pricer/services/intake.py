"""Users' records on their way in, and on to the rejected topic."""

from collections.abc import Mapping
from contextlib import suppress

import orjson
from aiokafka import TopicPartition

from stream_pricer.errors import Rejected
from stream_pricer.events.choices import Choice, read_choice, read_simulated
from stream_pricer.events.headers import echoed
from stream_pricer.events.rejections import rejection
from stream_pricer.events.values import MOST_BYTES, parse, refusing
from stream_pricer.kafka.transport.outbox import Routed
from stream_pricer.kafka.wire.records import Raw, Record, Records, Unreadable
from stream_pricer.stored.journal import Tally

_MOST_ECHOED_HEADER_BYTES = 100_000  # so that a rejection always fits in a message


def payloads(records: Records) -> list[bytes | Rejected]:
    """Each record's value, or why it will not be read."""
    return [
        value
        if (value := record.value) and len(value) <= MOST_BYTES and not record.headers
        else _unusual(record)
        for record in records.raw
    ]


def _unusual(record: Raw) -> bytes | Rejected:
    if isinstance(record, Unreadable):
        return Rejected(f"message: {record.reason}")
    if record.value is None:
        return Rejected("message: is a tombstone, with no value")
    if (size := len(record.value) + _header_bytes(record)) > MOST_BYTES:
        return Rejected(f"message: has {size:,} bytes, and the limit is {MOST_BYTES:,}")
    return record.value


def _header_bytes(record: Raw) -> int:
    return sum(len(name.encode()) + len(value or b"") + 8 for name, value in record.headers)


def choice_in(
    partition: int, record: Raw, payload: bytes | Rejected, now: float
) -> tuple[Choice, tuple[float, float] | None]:
    """The choice, and a simulator's figures if it has any. Raises Rejected."""
    if isinstance(payload, Rejected):
        raise payload
    sent = record.timestamp / 1000
    source = (partition, record.offset)
    with refusing():
        document = parse(payload)
        choice = read_choice(document, sent if 0 < sent < now else now, source)
        return choice, read_simulated(document)


def refusals(topic: str, records: Records, reasons: Mapping[int, str], tally: Tally) -> Routed:
    """Records for the rejected topic, which are counted in `tally` too."""
    refused: list[Record] = []
    for place, reason in reasons.items():
        source = records[place]
        document = None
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
        tally.count("unreadable", isinstance(source, Unreadable))
        fits = _header_bytes(source) <= _MOST_ECHOED_HEADER_BYTES
        key = message["arrival_id"] and message["arrival_id"].encode()
        refused.append((key, orjson.dumps(message), echoed(source.headers) if fits else []))
    return {TopicPartition(topic, 0): refused} if refused else {}
