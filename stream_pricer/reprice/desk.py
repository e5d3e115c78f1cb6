"""`reprice` for a host that keeps running: one job at a time, and the last one's outcome."""

import asyncio
import logging
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path
from typing import Any, NamedTuple

from stream_pricer.errors import PricerError
from stream_pricer.exports.products import ProductExport, read_products
from stream_pricer.history.layout import FileLayout
from stream_pricer.reprice.job import reprice
from stream_pricer.reprice.starter import starter_for
from stream_pricer.settings.features import Features
from stream_pricer.standalone.host import PricerHost
from stream_pricer.stored import envelope
from stream_pricer.stored.archive import write_whole

_LOG = "repriced"  # in the database: the last outcome, and then its file
_NAME_BYTES = 200  # a file system allows 255
log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Upload:
    names: list[str]  # of the products' file, and then of the orders'
    restoring: bool
    layout: FileLayout
    tax_rate: float  # for the starter settings


class KeptRun(NamedTuple):
    outcome: dict[str, Any]
    file: bytes


class FileDesk:
    """Make it before its host runs. `config` is where to write settings, if there are none."""

    def __init__(self, host: PricerHost, config: Path | None) -> None:
        self.config = config
        self.step: str | None = None  # of the job in hand
        self.refusal: str | None = None  # of the last job
        self._host = host
        self._pricer = pricer = host.pricer
        self._job: asyncio.Task[None] | None = None
        self._folder = pricer.database.folder / "uploads"
        shutil.rmtree(self._folder, ignore_errors=True)  # what a crash has left
        self.last: KeptRun | None = None
        run = pricer.trade.shelf.last_run.items.get("")
        if run and (records := pricer.database.records(_LOG)):
            outcome = envelope.load(records[0], str(pricer.database.folder))
            # The command may have run since, and then this file is not the one to import.
            if outcome and outcome["time"] == run.time:
                self.last = KeptRun(outcome, records[1])

    @contextmanager
    def receiving(self) -> Iterator[ExitStack]:
        """Takes the desk, which must be free, until the end or until `start`'s job has ended."""
        with ExitStack() as held:
            self.step, self.refusal = "Receiving the files", None
            held.callback(setattr, self, "step", None)
            held.callback(shutil.rmtree, self._folder, ignore_errors=True)
            self._folder.mkdir(0o700, exist_ok=True)
            yield held

    def new_file(self, number: int, name: str) -> Path:
        """An empty one. It has her name for it, so that messages do."""
        path = self._path(number, name)
        path.parent.mkdir(0o700)
        path.touch(0o600)
        return path

    def start(self, upload: Upload, held: ExitStack) -> None:
        self.step = "Starting"
        self._job = asyncio.create_task(self._run(upload, held.pop_all()))

    def _path(self, number: int, name: str) -> Path:
        safe = "".join("_" if c in "/\\" or not c.isprintable() else c for c in name)
        safe = safe.encode()[-_NAME_BYTES:].decode(errors="ignore")
        return self._folder / str(number) / (safe if safe.strip(". ") else "unnamed")

    async def _run(self, upload: Upload, held: ExitStack) -> None:
        paths = [self._path(*named) for named in enumerate(upload.names)]

        def in_her_names(text: str) -> str:
            for path in paths:
                text = text.replace(f"{path.parent}{os.sep}", "")
            return text.encode(errors="replace").decode()

        with held:
            try:
                self.last = await self._host.alone(lambda: self._work(upload, paths, in_her_names))
            except PricerError as error:
                self.refusal = in_her_names(str(error))
            except Exception:
                log.exception("Repricing from uploaded files failed")
                self.refusal = "The pricer failed on these files, and its log says where."

    def _work(self, upload: Upload, paths: list[Path], worded: Callable[[str], str]) -> KeptRun:
        pricer = self._pricer
        products, *orders = paths
        with self._settings_for(products, upload) as export:
            done = reprice(
                pricer,
                products,
                orders,
                restoring=upload.restoring,
                export=export,
                layout=upload.layout,
                progress=lambda step: setattr(self, "step", step),
            )
        self.step = "Saving"
        layout = upload.layout
        record = envelope.dump(
            time=pricer.trade.shelf.last_run.items[""].time,
            names=[path.name for path in paths],
            restoring=upload.restoring,
            reading={"dates": layout.dates, "decimal": layout.decimal, "columns": layout.columns},
            suffix=done.suffix,
            how_to_import=done.how_to_import,
            lines=list(done.lines.items()),
            warnings=list(map(worded, done.warnings)),
            changes=done.changes,
        )
        # In the run's own transaction, so that no file is offered whose prices are not saved.
        pricer.writes.trim(_LOG)
        pricer.writes.append(_LOG, [record, done.file])
        return KeptRun(envelope.load(record, "the outcome") or {}, done.file)

    @contextmanager
    def _settings_for(self, products: Path, upload: Upload) -> Iterator[ProductExport | None]:
        """Puts the starter settings to use, and keeps them if all goes well."""
        if (config := self.config) is None:
            yield None
            return
        if os.path.lexists(config):
            raise PricerError(f"{config} is new since `serve` started; start it again to use that")
        self.step = f"Reading {products.name}"
        export = read_products(products, Features(), upload.layout, UTC)
        text, settings = starter_for(export, upload.tax_rate)
        with self._pricer.changed_settings(settings):
            yield export
            write_whole(config, text.encode(), replace=False)
        self.config = None
