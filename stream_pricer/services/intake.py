"""Users' records on their way in: parsed, or refused with a reason."""

from collections.abc import Mapping, Sequence
from typing import Any

import orjson
from aiokafka import ConsumerRecord, TopicPartition

from stream_pricer.errors import Rejected
from stream_pricer.events.journal import Tally
from stream_pricer.events.rejections import rejection
from stream_pricer.events.values import parse
from stream_pricer.kafka.outbox import Record, Routed

_MOST_ECHOED_HEADER_BYTES = 100_000


def parse_all(records: Sequence[ConsumerRecord]) -> tuple[list[Any], dict[int, str]]:
    """A document for each record (None if it has none), and the reasons for those by place."""
    documents, reasons = [], {}
    for record in records:
        try:
            documents.append(parse(record.value, _header_bytes(record) if record.headers else 0))
        except Rejected as error:
            reasons[len(documents)] = error.reason
            documents.append(None)
    return documents, reasons


def refusals(
    topic: str,
    records: Sequence[ConsumerRecord],
    documents: Sequence[Any],
    reasons: Mapping[int, str],
    tally: Tally,
) -> Routed:
    """Records for the rejected topic, which are counted in `tally` too."""
    refused: list[Record] = []
    for place, reason in sorted(reasons.items()):
        source = records[place]
        message = rejection(
            source.topic, source.partition, source.offset, reason, documents[place], source.value
        )
        tally.reject([message])
        echoed = _header_bytes(source) <= _MOST_ECHOED_HEADER_BYTES
        key = message["arrival_id"] and message["arrival_id"].encode()
        refused.append((key, orjson.dumps(message), list(source.headers) if echoed else []))
    return {TopicPartition(topic, 0): refused} if refused else {}


def _header_bytes(record: ConsumerRecord) -> int:
    return sum(len(name.encode()) + len(value or b"") + 8 for name, value in record.headers)
