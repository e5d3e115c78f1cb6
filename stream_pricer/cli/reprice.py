"""`reprice`."""

import os
import shutil
import sys
import textwrap
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC
from pathlib import Path
from typing import Any

from stream_pricer.cli.data import data_folder, missing_settings
from stream_pricer.cli.flags import columns_by_role
from stream_pricer.cli.output import end_progress, print_json, print_note, show_progress
from stream_pricer.errors import PricerError
from stream_pricer.exports.products import read_products
from stream_pricer.history.layout import FileLayout
from stream_pricer.logs import printable
from stream_pricer.processes import without_gc
from stream_pricer.reprice.job import reprice as run_job
from stream_pricer.reprice.outcome import Repriced, standing_of
from stream_pricer.reprice.starter import starter_for
from stream_pricer.settings import load_settings
from stream_pricer.settings.features import Features
from stream_pricer.standalone.database import InUse
from stream_pricer.standalone.pricer import open_data
from stream_pricer.stored.archive import write_whole

_WIDTH = 100
_NO_RECORD = (
    "{output} was there already, but {folder} knows of no earlier run. If you have imported our "
    "prices before, they have now been taken for your own. Then do not import: put the earlier "
    "data folder back, or else your own prices, and run this again."
)


@without_gc()
def reprice(options: Namespace) -> None:
    products, output = Path(options.products), Path(options.output)
    orders = [Path(name) for names in options.orders for name in names]
    config = Path(options.config or "pricer.toml")
    _check_output(output, [products, *orders, config])
    layout = FileLayout(
        columns=columns_by_role(options),
        encoding=options.encoding,
        decimal=options.decimal,
        dates=options.dates,
    )
    starter = export = None
    if missing_settings(options):
        export = read_products(products, Features(), layout, UTC)
        starter, settings = starter_for(export)
    else:
        settings = load_settings(config)
    now = time.time() if options.now is None else options.now
    progress = show_progress if sys.stderr.isatty() else lambda _: None
    folder = data_folder(options, settings)
    with _undone_if_new(folder), open_data(folder, settings, lambda: now) as pricer:
        is_first = not pricer.trade.assortment
        try:
            with pricer.whole_change():
                done = run_job(
                    pricer,
                    products,
                    orders,
                    restoring=options.restore_list_prices,
                    export=export,
                    layout=layout,
                    progress=progress,
                )
                status = pricer.status()
                if starter:
                    write_whole(config, starter.encode(), replace=False)
        finally:
            end_progress()
    warnings = [*done.warnings, *(alert["text"] for alert in status["alerts"])]
    if is_first and output.exists() and output.stat().st_size:
        warnings.insert(0, _NO_RECORD.format(output=output, folder=folder))
    # Only now that its prices are saved, and will be known again, may the file exist.
    write_whole(output, done.file, replace=True)
    if options.json:
        print_json(status | {"warnings": warnings, "changed": len(done.changes)})
        return
    lines = [*done.lines.items(), ("So far", standing_of(status))]
    if starter:
        text = f"wrote {config}. If your prices include tax, set tax_rate there and run this again"
        lines.append(("Settings", text))
    lines += _next(done, status, options)
    width = max(len(heading) for heading, _ in lines) + 2
    for heading, text in lines:
        indents = {"initial_indent": heading.ljust(width), "subsequent_indent": " " * width}
        print(textwrap.fill(printable(text), _WIDTH, break_on_hyphens=False, **indents))  # type: ignore[arg-type]
    for warning in warnings:
        print_note("Warning", warning)


@contextmanager
def _undone_if_new(folder: Path) -> Iterator[None]:
    """A first run that is refused leaves no data, which other commands would take for a shop."""
    is_new = not os.path.lexists(folder)
    try:
        yield
    except InUse:  # another process has just made it
        raise
    except PricerError:
        if is_new:
            shutil.rmtree(folder, ignore_errors=True)
        raise


def _check_output(output: Path, inputs: list[Path]) -> None:
    if any(output.resolve() == path.resolve() for path in inputs):
        raise PricerError(f"--output {output} is a file that is read; choose another name")
    if output.is_dir() or not os.access(output.parent, os.W_OK):
        problem = "it is a folder" if output.is_dir() else "its folder is missing or closed to you"
        raise PricerError(f"cannot write {output}: {problem}")


def _next(done: Repriced, status: dict[str, Any], options: Namespace) -> Iterator[tuple[str, str]]:
    if done.how_to_import:
        yield "Next", f"import {options.output}. {done.how_to_import}"
    else:
        yield "Next", "there is nothing to import"
    if options.restore_list_prices and not status["paused"]:
        yield "Then", "your own prices stand, until you run this without the flag and import again"
    else:
        yield "Then", "in a day or a week, export products and orders afresh and run this again"
