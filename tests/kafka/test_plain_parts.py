"""The parts of the Kafka layer that need no broker."""

import inspect
import random

import aiokafka
import faust
import pytest
from aiokafka.partitioner import DefaultPartitioner
from faust.tables.manager import TableManager
from faust.transport.consumer import Consumer

from stream_pricer.kafka.internals import batch_consumer as transport
from stream_pricer.kafka.partitioning import partitions_of
from stream_pricer.kafka.progress import Progress


@pytest.mark.parametrize("count", [3, 2000])
def test_keys_go_to_the_partitions_that_kafkas_default_partitioner_picks(count):
    rng, numbers = random.Random(0), list(range(7))
    keys = [rng.randbytes(rng.randrange(40)) + b"\0" * rng.randrange(3) for _ in range(count)]
    assert partitions_of(keys, 7) == [DefaultPartitioner()(key, numbers, numbers) for key in keys]


def test_time_is_complete_only_as_far_as_the_consumer_has_got():
    progress = Progress()
    progress.update(1, {"p": 10}, {"p": 10})
    for now in range(2, 1000):
        progress.update(now, {"p": 10 * now}, {"p": 10})
    assert (progress.complete_until, progress.behind, progress.lag) == (1, 997, 9980)
    progress.update(1000, {"p": 9990}, {"p": 9990})
    assert (progress.complete_until, progress.behind) == (1000, 0)


def test_the_versions_whose_internals_we_use_are_the_ones_installed():
    assert faust.__version__ == "0.15.3"
    assert aiokafka.__version__.startswith("0.14.")


@pytest.mark.parametrize(
    ("base", "names"),
    [
        (faust.App, "crash _crash on_rebalance_end _create_directories _new_transport"),
        (faust.App, "_new_producer_transport"),
        (Consumer, "_drain_messages _is_changelog_tp pause_partitions resume_partitions commit"),
        (TableManager, "on_start _update_channels recovery"),
    ],
)
def test_faust_still_has_what_the_transport_overrides_or_calls(base, names):
    assert not [name for name in names.split() if not hasattr(base, name)]


def test_the_transport_covers_all_that_faust_asks_of_a_consumer():
    assert not inspect.isabstract(transport.BatchConsumer)
    steps = [line.strip() for line in inspect.getsource(TableManager.on_start).splitlines()]
    assert [step for step in steps if step.startswith("await")] == [
        "await self.sleep(1.0)",
        "await self._update_channels()",
        "await self.recovery.start()",
    ]
