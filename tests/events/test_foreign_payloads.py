"""Schema Registry frames, binary formats, and the headers that serialisers add."""

import orjson
import pytest

from stream_pricer.errors import Rejected
from stream_pricer.events.arrival_reader import ArrivalReader
from stream_pricer.events.headers import echoed
from stream_pricer.events.values import parse
from tests.support.examples import arrival, product, settings

FRAME = b"\0" + (100_042).to_bytes(4)
# One record, {id: "a-17", size: 48}, by the specification of each format.
AVRO, PROTOBUF = b"\x08a-17\x60", b"\x0a\x04a-17\x10\x30"


def test_json_in_a_frame_is_read_as_it_would_be_without_one():
    plain = [orjson.dumps(arrival("clean")), orjson.dumps(arrival("odd", product(size="48")))]
    plain += [orjson.dumps(arrival("bad", product(size="big"))), b'{"id": NaN}', b'{"id": "cut']
    reader = ArrivalReader(settings())
    (bare, reasons), (framed, framed_reasons) = (
        reader.read([frame + message for message in plain]) for frame in (b"", FRAME)
    )
    assert framed.ids == bare.ids == ["clean", "odd"]
    assert (framed.x == bare.x).all()
    assert framed_reasons == reasons


@pytest.mark.parametrize("encoding", ["utf-16-be", "utf-32-be"])
def test_json_that_begins_with_a_zero_byte_is_not_taken_for_a_frame(encoding):
    for text in ('{"id": "a"}', '{"{": 1}', "[1]"):
        assert parse(text.encode(encoding)) == orjson.loads(text)
    with pytest.raises(Rejected, match=r"is not JSON \("):
        parse('{"id": "cut'.encode(encoding))


@pytest.mark.parametrize(
    ("payload", "named"),
    [
        (FRAME + AVRO, r"Avro in a Schema Registry frame \(schema 100042\)"),
        (b"\0\0\0\0\1" + AVRO, r"Avro in a Schema Registry frame \(schema 1\)"),
        (FRAME + b"\0" + AVRO, "Avro in a"),
        (FRAME + b"\0" + PROTOBUF, "Protobuf in a"),
        (FRAME + b"\x04\x02\x00" + PROTOBUF, "Protobuf in a"),
        (PROTOBUF, "Protobuf$"),
        (b"\xc3\x01" + bytes(8) + AVRO, "Avro$"),
        (b"Obj\x01\x04", "Avro$"),
        (b"hi", r"is not JSON \("),
        (b"\0", r"is not JSON \("),
    ],
)
def test_a_rejection_names_the_format(payload, named):
    with pytest.raises(Rejected, match=named):
        parse(payload)


def test_headers_that_describe_the_payload_are_not_echoed_and_all_others_are():
    describing = """__TypeId__ __ContentTypeId__ __KeyTypeId__ __Key_TypeId__ content-type
    contentType Content-Encoding __value_schema_id __key_schema_id value.schema.version.id
    apicurio.value.globalId ce_type ce_id ce_specversion ce_dataschema eventType Message-Type
    MT-MessageType NServiceBus.EnclosedMessageTypes rbs2-msg-type type schemaVersion"""
    passing = """stream-pricer-request traceparent tracestate baggage b3 X-B3-TraceId uber-trace-id
    x-datadog-trace-id X-Amzn-Trace-Id sentry-trace ce_traceparent kafka_correlationId
    kafka_replyTopic correlation-id X-Request-ID message-id spring_json_header_types tenant
    customer-type device_type"""
    names = [*describing.split(), *passing.split(), "", "x" * 5000]
    kept = echoed([(name, b"v") for name in names])
    assert kept == [(name, b"v") for name in [*passing.split(), "", "x" * 5000]]
