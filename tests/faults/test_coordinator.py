"""A group's coordinator that moves, as it does in a rolling restart, just as offsets are read."""

import pytest
from aiokafka import AIOKafkaConsumer
from aiokafka.errors import NotCoordinatorForGroupError

from harness.apache import Cluster
from harness.shop import Shop
from stream_pricer.services.context import open_context

pytestmark = pytest.mark.apache

GROUP = "shop-readers"


async def first_read_after_a_move(consumer, tp):
    """It takes another broker for its coordinator, which is all that a move does to a client."""
    async with consumer:
        assert await consumer.committed(tp) == 2
        consumer._coordinator.coordinator_id = (consumer._coordinator.coordinator_id + 1) % 3
        consumer.assign([tp])
        return (await consumer.getmany(timeout_ms=30_000))[tp][0].offset


async def test_a_former_coordinators_refusal_is_not_taken_for_an_empty_group(tmp_path):
    with Cluster(tmp_path / "kafka", 3) as cluster, Shop(cluster.address, tmp_path) as shop:
        async with open_context(shop.settings) as context:
            connection, tp = context.connection, context.topics.parameters
            await context.outbox.append(tp, [b"0", b"1", b"2"])
            async with connection.consumer(group_id=GROUP) as consumer:
                consumer.assign([tp])
                await consumer.commit({tp: 2})

            plain = AIOKafkaConsumer(
                group_id=GROUP,
                enable_auto_commit=False,
                auto_offset_reset="earliest",
                **shop.client,
            )
            assert await first_read_after_a_move(plain, tp) == 0  # aiokafka is still at fault
            assert await first_read_after_a_move(connection.consumer(group_id=GROUP), tp) == 2

            former = (await connection.admin.find_coordinator(GROUP) + 1) % 3

            async def find_former(group):
                return former

            connection.admin.find_coordinator = find_former
            with pytest.raises(NotCoordinatorForGroupError):
                await connection.committed(GROUP, [tp])
            with pytest.raises(NotCoordinatorForGroupError):
                await connection.members(GROUP)
