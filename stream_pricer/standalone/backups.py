"""Between a folder's data and a backup, which Kafka can hold as well."""

from dataclasses import replace
from pathlib import Path
from time import time

from stream_pricer.errors import PricerError
from stream_pricer.local import LocalPricer
from stream_pricer.settings import Settings
from stream_pricer.standalone.database import Writes, writing
from stream_pricer.standalone.pricer import KEPT, read_data
from stream_pricer.stored import envelope
from stream_pricer.stored.archive import Archive
from stream_pricer.stored.journal import Entry


def back_up_data(folder: Path, settings: Settings) -> tuple[Archive, int]:
    """With its number of samples. The shop trades on, so a restore must allow for a gap."""
    pricer, contents = read_data(folder, settings)
    pricer.engine.fold([Entry(tally=pricer.take_tally(pricer.watched_time()))])
    archive = _with_history(pricer.archived(), contents.archive)
    return replace(archive, host={}, leap=[]), pricer.engine.learner.trainer.count


def restore_data(folder: Path, settings: Settings, backup: Archive) -> None:
    archive = _with_history(LocalPricer.from_archive(backup, settings, time).archived(), backup)
    writes = Writes()
    writes.put("pieces", archive.table)
    writes.put("host", archive.host)
    for name in ("control", "parameters", "periods", "leap"):
        writes.append(name, getattr(archive, name)[-KEPT.get(name, 0) :])
    with writing(folder) as database:
        if database.read():
            raise PricerError(
                f"{folder} already holds a shop, and a restore overwrites nothing. Move it away, "
                "or give another --data, or --broker for Kafka"
            )
        database.write(writes)


def _with_history(archive: Archive, source: Archive) -> Archive:
    """With the models and the periods that came before its own."""

    def extended(name: str, order: str) -> list[bytes]:
        def place(record: bytes) -> float:
            return float((envelope.load(record, "the backup") or {}).get(order) or 0)

        own: list[bytes] = getattr(archive, name)
        return [old for old in getattr(source, name) if own and place(old) < place(own[0])] + own

    return replace(
        archive, parameters=extended("parameters", "version"), periods=extended("periods", "start")
    )
