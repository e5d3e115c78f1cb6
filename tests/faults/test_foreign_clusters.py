"""What other producers, a failing disk and the passing of time do to a cluster.

Where aiokafka is at fault, each test first shows that it still is.
"""

import asyncio
import struct
from contextlib import suppress
from functools import partial

import orjson
import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import CorruptRecordException, KafkaError, ProducerFenced
from aiokafka.record.util import calc_crc32c

from harness.apache import Cluster
from harness.processes import until
from stream_pricer import PricerError
from stream_pricer.core.engine import Engine
from stream_pricer.kafka.app.table import Table
from stream_pricer.kafka.state import saved
from stream_pricer.kafka.transport.fencing import Fenced
from stream_pricer.kafka.transport.outbox import Outbox
from stream_pricer.learning.checkpoints import Checkpoints
from stream_pricer.learning.learner import Learner
from stream_pricer.services.context import open_context
from stream_pricer.simulation.markets import stays
from stream_pricer.stored.journal import Entry, Tally
from tests.support.examples import arrival, choice, explored

pytestmark = pytest.mark.apache

ID_EXPIRY = 4
FRAME = b"\0\0\0\0\7"
EAGER = {
    "cleanup.policy": "compact",
    "segment.ms": "100",
    "delete.retention.ms": "100",
    "min.cleanable.dirty.ratio": "0",
}


@pytest.fixture(scope="module")
def hasty(tmp_path_factory):
    """A week passes in seconds. It is this module's own, because the tests damage its files."""
    properties = {
        "transactional.id.expiration.ms": 1000 * ID_EXPIRY,
        "transaction.remove.expired.transaction.cleanup.interval.ms": 200,
        "log.cleaner.backoff.ms": 100,
    }
    with Cluster(tmp_path_factory.mktemp("hasty"), properties=properties) as cluster:
        yield cluster


@pytest.fixture
def broker(hasty):
    return hasty.address


async def plainly_read(shop, topic):
    """The offsets that aiokafka itself gives from the first partition, or what it raises."""
    consumer = AIOKafkaConsumer(**shop.client, isolation_level="read_committed")
    await consumer.start()
    try:
        consumer.assign([tp := TopicPartition(topic, 0)])
        await consumer.seek_to_beginning()
        offsets, end = [], (await consumer.end_offsets([tp]))[tp]
        while await consumer.position(tp) < end:
            offsets += [r.offset for r in (await consumer.getmany(timeout_ms=50)).get(tp, ())]
        return offsets
    except (KafkaError, UnicodeDecodeError) as error:
        return error
    finally:
        with suppress(asyncio.CancelledError):
            await consumer.stop()


async def send_batch(shop, topic, messages, headers=(), edit=lambda data: data):
    """One batch to the first partition, with its bytes edited under a true checksum."""
    async with AIOKafkaProducer(**shop.client) as producer:
        batch = producer.create_batch()
        for message in messages:
            batch.append(key=None, value=orjson.dumps(message), timestamp=None, headers=[*headers])
        data = edit(bytearray(batch._build()))
        data[17:21] = struct.pack(">I", calc_crc32c(bytes(data[21:])))
        batch._buffer = bytes(data)
        await (await producer.send_batch(batch, shop.topic(topic), partition=0))


def damage(cluster, topic, text):
    (segment,) = (cluster.folder / "data-0" / f"{topic}-0").glob("*.log")
    with open(segment, "r+b") as file:
        file.seek(file.read().index(text))
        file.write(b"#")


async def test_damage_and_foreign_framing_cost_no_more_than_is_unreadable(shop, hasty):
    async with open_context(shop.settings):
        pass
    headers = [("__TypeId__", b"shop.Arrival"), ("????", b"x"), ("traceparent", b"00-1")]
    for name, own in [("named-1", headers), ("named-2", headers[1:2])]:
        await send_batch(
            shop,
            "arrivals",
            [arrival(name)],
            own,
            lambda data: data.replace(b"????", b"\xff\xfe??"),
        )
    assert isinstance(await plainly_read(shop, shop.topic("arrivals")), UnicodeDecodeError)
    await send_batch(shop, "arrivals", [arrival("rotten-1"), arrival("rotten-2")])
    framed = [FRAME + orjson.dumps(arrival("framed")), FRAME + b"\x08a-17\x60"]
    await shop.send("arrivals", framed, partition=0, headers=headers[::2])
    await send_batch(shop, "choices", [{"arrival_id": "rotten", "product_id": None}])
    for topic in ("arrivals", "choices"):
        damage(hasty, shop.topic(topic), b"rotten")
    assert isinstance(await plainly_read(shop, shop.topic("choices")), CorruptRecordException)

    pricer, learner = await shop.start()
    quotes = await shop.read("quotes", 3)
    assert sorted(quote["arrival_id"] for quote in quotes) == ["framed", "named-1", "named-2"]
    await shop.send("choices", [FRAME + orjson.dumps(choice(q)) for q in quotes], partition=0)
    status = await shop.status(lambda s: s["samples"] == 3 and s["counts"].get("unreadable") == 2)
    assert "unreadable_records" in [alert["name"] for alert in status["alerts"]]
    reasons = {(r["topic"], r["offset"]): r["reason"] for r in await shop.read("rejected", 3)}
    assert "checksum is wrong; offsets 2 to 3 are skipped" in reasons[shop.topic("arrivals"), 2]
    assert "looks like Avro" in reasons[shop.topic("arrivals"), 5]
    assert "checksum is wrong; offset 0 is skipped" in reasons[shop.topic("choices"), 0]
    answers = [*await shop.records("quotes"), *await shop.records("rejected")]
    assert sorted(list(a.headers) for a in answers) == [[]] * 3 + [headers[2:]] * 3
    assert "a header whose name is not UTF-8" in pricer.log
    await shop.status(lambda status: not any(status["lag"].values()))
    assert pricer.poll() is learner.poll() is None


async def test_a_marker_that_compaction_has_emptied_is_passed(shop):
    topic = shop.topic("arrivals")
    async with shop.admin() as admin:
        await admin.create_topics([NewTopic(topic, 1, 1, topic_configs=EAGER)])
    async with AIOKafkaProducer(transactional_id=shop.name, **shop.client) as producer:
        await producer.begin_transaction()
        await producer.send_and_wait(topic, orjson.dumps(arrival("aborted")), b"aborted")
        async with AIOKafkaProducer(transactional_id=shop.name, **shop.client):
            pass  # as after a crash: the broker aborts what its predecessor began

    async def emptied():
        await shop.send("arrivals", [arrival("filler")], key=b"filler")
        return "Control batch did not contain any records" in str(await plainly_read(shop, topic))

    await until(emptied, "the cleaner to empty the marker's batch")
    await shop.send("arrivals", [arrival("last")], key=b"last")
    await shop.start("pricer")

    async def quoted():
        ids = {quote["arrival_id"] for quote in await shop.read("quotes")}
        return ids >= {"filler", "last"} and ids

    assert await until(quoted, "both quotes") == {"filler", "last"}
    assert not await shop.read("rejected")


async def test_a_learner_recovers_from_a_changelog_whose_last_offsets_are_gone(shop):
    async with open_context(shop.settings) as context:
        changelog, checkpoints = context.topics.changelog, Checkpoints(Learner(context.settings))
        checkpoints.learner.trainer.add(explored(stays(), 20), [])
        saved, table = checkpoints.save(), Table({}, changelog, context.outbox)
        await table.put(saved.pieces | saved.head | {"piece/garbage": b"{}"})
        await table.keep_only(saved.live)
        last = (await context.connection.ends([changelog]))[changelog] - 1
        eager = ConfigResource(ConfigResourceType.TOPIC, changelog.topic, EAGER)
        await context.connection.admin.alter_configs([eager])

    async def compacted():
        """Apache Kafka cleans a segment only once something follows it: here, nothing readable."""
        await producer.begin_transaction()
        await producer.send_and_wait(changelog.topic, b"aborted", b"aborted")
        await producer.abort_transaction()
        return last not in [r.offset for r in await shop.records("learner-samples-changelog")]

    async with AIOKafkaProducer(transactional_id=shop.name, **shop.client) as producer:
        await until(compacted, "the cleaner to remove the last tombstone")
    (learner,) = await shop.start("learner")
    await until(lambda: "Leading, with" in learner.log, "the learner to lead")
    assert "Leading, with 20 samples" in learner.log


async def test_a_leader_of_longer_than_the_broker_remembers_an_id_is_still_fenced(shop):
    async def epoch(name, context, value, **options):
        fenced = Fenced(context.connection, name)
        holds.append(asyncio.create_task(fenced.hold(**options)))
        await fenced.settled.wait()
        async with fenced.steady:
            await fenced.outbox.append(context.topics.parameters, [value])
        return fenced

    holds = []
    async with open_context(shop.settings) as context:
        idle = await epoch("idle", context, b"1")
        renewing = await epoch("renewing", context, b"2", renew_seconds=0.3)
        await asyncio.sleep(2 * ID_EXPIRY)
        async with renewing.steady:  # frozen between its check and its write
            await epoch("renewing", context, b"3")
            with pytest.raises(ProducerFenced):
                await renewing.outbox.append(context.topics.parameters, [b"stale"])
        await epoch("idle", context, b"4")
        await idle.outbox.append(context.topics.parameters, [b"5"])
        for hold in holds:
            hold.cancel()
        await asyncio.wait(holds)
    assert await shop.read("parameters") == [1, 2, 3, 4, 5]


async def test_sending_goes_on_past_the_last_sequence_number(shop):
    async def send_across(producer, send):
        producer._txn_manager._sequence_numbers[tp] = 2**31 - 4
        for _ in range(3):
            await send()

    async with open_context(shop.settings) as context:
        tp = context.topics.parameters
        await context.outbox.append(tp, [b"0"])
        async with context.connection.producer() as producer:
            outbox = Outbox(producer)
            await send_across(producer, lambda: outbox.append(tp, [b"1", b"2", b"3"]))
        assert await shop.read("parameters") == [0, *[1, 2, 3] * 3]
        async with AIOKafkaProducer(enable_idempotence=True, **shop.client) as plain:
            with pytest.raises(KafkaError):
                await send_across(plain, lambda: send_twice(plain, tp))


async def send_twice(producer, tp):
    for _ in range(2):
        await producer.send_and_wait(tp.topic, b"9", partition=tp.partition)


async def test_a_damaged_control_record_pauses_once_and_says_what_to_do(shop, hasty):
    async with open_context(shop.settings) as context:
        pause = context.broadcast.deployment.record("pause", paused=True, why="rotten")
        await context.broadcast.tell(context.outbox, pause)
    damage(hasty, shop.topic("control"), b"rotten")
    async with open_context(shop.settings) as context:
        deployment = context.broadcast.deployment
        assert deployment.paused
        assert "damaged record at offset 1" in deployment.losses[shop.topic("control")]
        await context.broadcast.tell(context.outbox, deployment.record("pause", paused=False))
    async with open_context(shop.settings) as context:
        assert not context.broadcast.deployment.paused


async def test_a_slow_backup_misses_nothing_that_is_trimmed_and_refuses_damage(
    shop, hasty, monkeypatch
):
    async def lead():
        """As a leader does: fold one more record, save, and trim."""
        entry = Entry(tally=Tally(1.0, counts={"quotes": 1}))
        await context.outbox.send(context.journaled(entry))
        leader.fold([entry])
        checkpoint = checkpoints.save(end := int(leader.ledger.totals["quotes"]))
        await table.put(checkpoint.pieces)
        await table.put(checkpoint.head)
        await table.keep_only(checkpoint.live)
        return end

    async def slowly(*arguments):
        offset = await read_saved(*arguments)
        end = await lead()
        await asyncio.sleep(2)  # a leader leaves a reader 15
        await connection.trim(topics.journal, end)
        return offset

    async with open_context(shop.settings) as context:
        connection, topics, read_saved = context.connection, context.topics, saved.read_saved
        checkpoints = Checkpoints(leader := Learner(shop.settings))
        table = Table({}, topics.changelog, context.outbox)
        blank = partial(Engine.blank, context.broadcast.deployment, shop.settings)
        await lead()
        monkeypatch.setattr(saved, "read_saved", slowly)
        engine, lost = await saved.read_latest(connection, topics, blank)
        assert (engine.learner.ledger.totals["quotes"], lost) == (3, 0)

        (head,) = (key for key in table.contents() if key.startswith("head/"))
        damage(hasty, topics.changelog.topic, head.encode())
        with pytest.raises(PricerError, match="is damaged"):
            await read_saved(connection, topics, blank().learner)
