"""`backup` and `restore`."""

import time
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path

import orjson
from aiokafka import TopicPartition

from stream_pricer.cli.common import on_deployment, run_async, settings_of
from stream_pricer.cli.data import chosen_folder
from stream_pricer.cli.hosts import settings_here
from stream_pricer.core.clock import span
from stream_pricer.core.engine import Engine
from stream_pricer.core.versions import highest_by
from stream_pricer.errors import PricerError
from stream_pricer.kafka.admin.topics import Topics
from stream_pricer.kafka.cluster.connection import Connection, connect
from stream_pricer.kafka.state.broadcast import Broadcast
from stream_pricer.kafka.state.saved import read_latest
from stream_pricer.kafka.transport.outbox import open_outbox
from stream_pricer.kafka.transport.reader import open_reader
from stream_pricer.kafka.wire.records import Record
from stream_pricer.standalone.backups import back_up_data, restore_data
from stream_pricer.stored.archive import Archive
from stream_pricer.stored.deployment import EpisodeClock
from stream_pricer.stored.parameters import Model
from stream_pricer.stored.period_log import REMEMBERED

_VERSIONS = 1_000  # the newest, which is plenty to pin from and keeps the file small


def backup(options: Namespace) -> None:
    if (path := Path(options.file)).exists() and not options.force:
        raise PricerError(f"{path} exists; --force replaces it")
    began = time.time()

    async def gather(broadcast: Broadcast) -> tuple[Archive, int]:
        connection = broadcast.connection
        topics = broadcast.topics
        deployment = broadcast.deployment
        # Models first, so that none rests on samples that the backup lacks.
        models = await _models(connection, topics)
        blank = partial(Engine.blank, deployment, settings_of(options))
        engine, lost = await read_latest(connection, topics, blank)
        if lost:
            print(f"The backup lacks {lost:,} records that expired from {topics.journal.topic}.")
        archive = Archive(
            control=[deployment.copy(read=0)],
            parameters=models,
            periods=await _values(connection, topics.periods, REMEMBERED),
            table=engine.snapshot(),
            arrivals=await _arrival_ends(connection, topics),
        )
        return archive, engine.learner.trainer.count

    if folder := chosen_folder(options):
        archive, samples = back_up_data(folder, settings_here(options))
    else:
        archive, samples = on_deployment(options, gather)
    replace(archive, made=began).write(path, replace=options.force)
    print(
        f"Wrote {path}: {samples:,} samples and {len(archive.parameters):,} models. "
        "It holds the secret seed."
    )


def restore(options: Namespace) -> None:
    settings = settings_here(options)
    archive = Archive.read(Path(options.file))
    topics = Topics(settings.name)
    engine = Engine.restored(archive, settings, time.time())
    deployment = engine.deployment
    table = engine.snapshot()
    # Quotes may name versions that the backup lacks, and a version must mean one model.
    highest = max(highest_by(time.time() - deployment.founded), engine.learner.trainer.version)
    skipped = deployment.record("version", version=highest)
    archive = replace(archive, control=[*archive.control, skipped])

    async def write() -> None:
        async with connect(settings.broker, settings.kafka) as connection:
            own = (
                topics.control,
                topics.parameters,
                topics.changelog,
                topics.journal,
                topics.periods,
            )
            there = await connection.partitions(*(tp.topic for tp in own))
            ends = await connection.ends(there) if there else {}
            if used := sorted(tp.topic for tp, end in ends.items() if end):
                raise PricerError(
                    f"{', '.join(used)} on {settings.broker} already hold records, and a restore "
                    "overwrites nothing. Use an empty cluster or another name, or stop the "
                    "services and delete those topics"
                )
            await topics.create(
                connection, topics.wanted(settings.partitions, periods=bool(archive.periods))
            )
            arrivals = await _arrival_ends(connection, topics)
            moved = (_moved(record, archive.arrivals, arrivals) for record in archive.control)
            contents: dict[TopicPartition, list[Record]] = {
                topics.changelog: [(key.encode(), value, []) for key, value in table.items()],
                topics.parameters: [
                    (b"%d" % orjson.loads(m)["version"], m, []) for m in archive.parameters
                ],
                topics.periods: [(None, record, []) for record in archive.periods],
                # Last, because it is what makes the deployment exist.
                topics.control: [(None, record, []) for record in moved],
            }
            async with open_outbox(connection) as outbox:
                for tp, records in contents.items():
                    # The embedded broker counts a topic's last batch as one record.
                    await outbox.send({tp: records[:-1]})
                    await outbox.send({tp: records[-1:]})

    if folder := chosen_folder(options):
        restore_data(folder, settings, archive)
    else:
        run_async(write())
    samples = engine.learner.trainer.count
    then = f" in {folder}. Start `serve`, or run `reprice`." if folder else ". Start the services."
    print(f"Restored {samples:,} samples as {settings.name!r}{then}")
    print(_dropped(archive, engine), f"New models are numbered from {highest + 1:,}.")
    if deployment.paused:
        print("It is paused, as it was at the backup, until `stream-pricer resume`.")
    if deployment.pinned and folder:
        print(f"Version {deployment.pinned.version} is no longer pinned, since a pin needs Kafka.")
    elif deployment.pinned:
        print(f"Version {deployment.pinned.version} is pinned, as it was at the backup.")


def _dropped(archive: Archive, engine: Engine) -> str:
    """An older backup, or a saved pricer, is known only by the last thing that it holds."""
    learner = engine.learner
    made = archive.made or max(learner.trade.marks.time, engine.deployment.founded)
    when = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(made))
    silent = " Quotes whose window has since closed teach nothing." * learner.join.silence_teaches
    return (
        f"The backup is from {when}, {span(max(0, time.time() - made))} ago. It lacks all orders, "
        "choices, changes to products, prices served, models, pauses and overrides since then. "
        f"Send those orders and products again, and repeat any pause or override.{silent}"
    )


def _moved(data: bytes, before: dict[int, int], now: dict[int, int]) -> bytes:
    """A control record whose episode clocks go on from where the old arrivals ended."""
    record = orjson.loads(data)
    for entry in record.get("clocks", ()):
        partition = entry[0]
        clock = EpisodeClock(*entry[1])
        entry[1] = [clock.first - before.get(partition, 0) + now.get(partition, 0), *clock[1:]]
    return orjson.dumps(record)


async def _values(connection: Connection, tp: TopicPartition, tail: int | None) -> list[bytes]:
    """The product's own records, of a topic that need not exist."""
    if not await connection.partitions(tp.topic):
        return []
    async with open_reader(connection, {tp.topic: tail}) as reader:
        values = [record.value async for record in reader.catch_up()]
    return [value for value in values if (value or b"").startswith(b'{"format":')]


async def _models(connection: Connection, topics: Topics) -> list[bytes]:
    kept = []
    version = 0
    for data in await _values(connection, topics.parameters, _VERSIONS):
        if (model := Model.decode(data)) and (model.version or 0) > version:
            version = model.version or 0
            kept.append(data)
    return kept


async def _arrival_ends(connection: Connection, topics: Topics) -> dict[int, int]:
    ends = await connection.ends(await connection.partitions(topics.arrivals))
    return {tp.partition: end for tp, end in ends.items()}
