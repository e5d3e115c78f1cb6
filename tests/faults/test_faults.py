"""The rounds that `make faults` runs, and faults that need a set-up of their own."""

import asyncio
import signal

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewTopic
from aiokafka.errors import LeaderNotAvailableError, ProducerFenced

from harness.apache import Cluster
from harness.processes import until
from harness.shop import Shop
from stream_pricer.kafka.cluster.connection import connect
from stream_pricer.kafka.transport.fencing import Fenced
from stream_pricer.kafka.transport.outbox import open_outbox
from stream_pricer.services.context import open_context
from tests.support.checker import failures
from tests.support.examples import arrival
from tests.support.faults import ROUNDS, endure
from tests.support.workers import configure

pytestmark = pytest.mark.apache


@pytest.fixture(scope="module")
def three_brokers(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("three"), 3) as cluster:
        yield cluster


async def test_nudge_keeps_its_prices_money_and_lift_through_faults_of_workers(apache, tmp_path):
    tally = await endure(apache, tmp_path, ROUNDS["nudge"])
    assert not failures(tally), tally
    assert [tally[f"{name} checked"] for name in ("elasticities", "lifts", "gains")] == [4, 2, 1]


async def test_m3p_loses_nothing_when_every_worker_dies_and_then_the_broker(tmp_path):
    with Cluster(tmp_path / "kafka") as cluster:
        tally = await endure(cluster, tmp_path, ROUNDS["m3p"])
    assert not failures(tally), tally
    assert tally["units sold"] > 0


async def test_thompsons_guard_pauses_at_a_loss_through_the_loss_of_a_broker(
    three_brokers, tmp_path
):
    tally = await endure(three_brokers, tmp_path, ROUNDS["thompson"])
    assert not failures(tally), tally
    assert tally["arrivals after a pause"] > 0


async def test_sends_outlast_a_partition_with_no_leader_where_aiokafka_gives_up(
    three_brokers, tmp_path
):
    with Shop(three_brokers.address, tmp_path) as shop:
        tp = TopicPartition(shop.topic("lonely"), 0)
        async with (
            connect(shop.broker, shop.settings.kafka) as connection,
            open_outbox(connection, request_timeout_ms=3000) as outbox,
            connection.producer(request_timeout_ms=3000) as plain,
        ):

            async def all_registered():
                return len((await connection.admin.describe_cluster())["brokers"]) == 3

            await until(all_registered, "every broker to be back")
            await connection.admin.create_topics([NewTopic(tp.topic, -1, -1, {0: [2]})])
            await outbox.append(tp, [b"0"])
            await plain.partitions_for(tp.topic)
            await asyncio.to_thread(three_brokers.stop, 2, gently=True)
            sends = asyncio.gather(*(outbox.append(tp, [b"%d" % n]) for n in range(1, 4)))
            with pytest.raises(LeaderNotAvailableError):
                await plain.send_and_wait(tp.topic, b"9", partition=0)
            await asyncio.sleep(1)
            three_brokers.launch(2)
            await asyncio.wait_for(sends, 120)
        assert await shop.read("lonely") == [0, 1, 2, 3]


async def test_a_failed_send_is_never_committed_past(shop):
    (pricer,) = await shop.start("pricer")
    await configure(shop, "quotes", {"max.message.bytes": "2000"})
    await shop.send("arrivals", [arrival("large")], partition=0, headers=[("note", b"x" * 5000)])
    await shop.send("arrivals", [arrival("small")], partition=0)
    assert await pricer.ended() == 1
    assert "MessageSizeTooLarge" in pricer.log
    async with shop.admin() as admin:
        offsets = await admin.list_consumer_group_offsets(shop.topic("pricer"))
    assert offsets.get(TopicPartition(shop.topic("arrivals"), 0), [0])[0] == 0

    await configure(shop, "quotes", {"max.message.bytes": "1000000"})
    await shop.start("pricer")

    async def both_quoted():
        return {quote["arrival_id"] for quote in await shop.read("quotes")} == {"large", "small"}

    await until(both_quoted)


async def test_many_sends_to_one_partition_outlast_a_short_stall_in_order(shop, apache):
    async with open_context(shop.settings) as context:
        append = context.outbox.append
        partition = context.topics.parameters
        await append(partition, [b"0"])
        apache.processes[0].send_signal(signal.SIGSTOP)
        try:
            sends = asyncio.gather(*(append(partition, [b"%d" % n]) for n in range(1, 30)))
            await asyncio.sleep(1.5)
        finally:
            apache.processes[0].send_signal(signal.SIGCONT)
        await sends
    assert await shop.read("parameters") == list(range(30))


async def test_a_first_send_and_a_question_outlast_a_silent_broker(shop, apache):
    shop.configure(kafka={"session_timeout": 1})
    async with (
        open_context(shop.settings) as context,
        open_outbox(context.connection, request_timeout_ms=2000) as outbox,
    ):
        context.connection.patient = True
        tp = context.topics.parameters
        apache.processes[0].send_signal(signal.SIGSTOP)
        try:
            asked = asyncio.gather(outbox.append(tp, [b"0"]), context.connection.beginnings([tp]))
            await asyncio.sleep(12)
        finally:
            apache.processes[0].send_signal(signal.SIGCONT)
        assert await asked == [None, {tp: 0}]
    assert await shop.read("parameters") == [0]


async def test_the_broker_refuses_a_former_leaders_model_once_its_successor_has_published(shop):
    async with open_context(shop.settings) as context:
        former, successor = (Fenced(context.connection, shop.name) for _ in range(2))
        holds = []
        for fenced, value in ((former, b"1"), (successor, b"2")):
            holds.append(asyncio.create_task(fenced.hold()))
            await fenced.settled.wait()
            await fenced.outbox.append(context.topics.parameters, [value])
        with pytest.raises(ProducerFenced):
            await former.outbox.append(context.topics.parameters, [b"3"])
        for hold in holds:
            hold.cancel()
        await asyncio.wait(holds)
    assert await shop.read("parameters") == [1, 2]


async def test_sigterm_drains_a_busy_pricer_so_that_nothing_is_quoted_twice(shop):
    shop.configure(kafka={"session_timeout": 30})  # or the pause could cost it its partitions
    (pricer,) = await shop.start("pricer")
    pricer.send_signal(signal.SIGSTOP)
    await shop.send("arrivals", map(arrival, range(30_000)))
    pricer.send_signal(signal.SIGCONT)
    await shop.start("pricer")
    assert await pricer.stop() == 0
    quotes = await shop.read("quotes", 30_000)
    assert len({quote["arrival_id"] for quote in quotes}) == len(quotes)
