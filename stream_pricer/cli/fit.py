"""`fit`."""

import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stream_pricer.cli import output
from stream_pricer.history.findings import findings, settings_document
from stream_pricer.history.fitting import fit_log
from stream_pricer.history.sales_log import Layout, read_log
from stream_pricer.history.sheet import name_key
from stream_pricer.settings import kinds, load_settings, settings_from
from stream_pricer.settings.load import read_toml
from stream_pricer.settings.template import render

_MODEL_FILE = "start.json"


def fit(options: Namespace) -> None:
    pairs = (pair.partition("=") for pair in options.column)
    columns = {role.strip(): name for role, _, name in pairs}
    layout = Layout(columns, options.ignore, options.encoding, options.decimal)
    features = load_settings(options.config).features if options.config else None
    with _progress() as progress:
        log = read_log(options.file, layout, features, progress)
        document = read_toml(Path(options.config)) if options.config else settings_document(log)
        flags = {
            "learning.sensitivity": _sensitivity(options.sensitivity, log.features.to_setting())
        }
        settings = (
            load_settings(options.config, flags)
            if options.config
            else settings_from(document, flags)
        )
        progress(
            f"fitting {len(settings.scaling.free)} coefficients to {len(log.samples):,} arrivals"
        )
        fitted = fit_log(log.samples, settings, options.conversion_rate)
        progress("working out the best prices")
        result = findings(log, fitted, settings) | {"conditional": bool(options.conversion_rate)}

    if options.write:
        learning = {key.removeprefix("learning."): value for key, value in flags.items() if value}
        document["learning"] = document.get("learning", {}) | learning | {"prior": _MODEL_FILE}
        folder = Path(options.write)
        files = {
            folder / "pricer.toml": render(document).encode(),
            folder / _MODEL_FILE: fitted.prior.encode(),
        }
        output.write_files(files, force=options.force)
    if options.json:
        output.print_json(result)
        return
    _print(result)
    if options.write:
        print(f"\nWrote {' and '.join(map(str, files))}. Check the name and the price bounds.")


def _sensitivity(given: str | None, features: int | dict[str, Any]) -> str | list[str] | None:
    """The flag as a setting, with each name spelt as the log's header spells it."""
    if given in (None, "all", "none"):
        return given
    spelling = {name_key(name): name for name in features} if isinstance(features, dict) else {}
    return [spelling.get(name_key(name), name) for name in kinds.feature_names(given) or ()]


@contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    """Says what is going on every two seconds, so that a quick fit says nothing."""
    stages, done, began = ["reading"], threading.Event(), time.monotonic()

    def tick() -> None:
        while not done.wait(2):
            output.show_progress(f"{time.monotonic() - began:.0f} s: {stages[-1]}")

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield stages.append
    finally:
        done.set()
        thread.join()
        output.end_progress()


def _print(result: dict[str, Any]) -> None:
    print(
        f"{result['arrivals']:,} arrivals, {result['rows']:,} products offered, "
        f"{result['purchases']:,} purchases.\n"
        f"Log-likelihood {result['log_likelihood']:.4f}"
        f"{', conditional on a purchase' * result['conditional']}; "
        f"{'converged' if result['converged'] else 'THE FIT FAILED: see below'}.\n\n"
        "A product's utility is x·θ - (x·γ) × price.\n"
    )
    output.print_coefficients(result)
    print("\nElasticity: the change in a product's sales when its price rises by 1%.\n")
    output.print_table([[name, f"{value:+.2f}%"] for name, value in result["elasticities"].items()])
    print()
    if gain := result["gain"]:
        low, high = gain["price_range"]
        relative = "" if gain["relative"] is None else f" ({gain['relative']:+.1%})"
        output.print_note(
            "Predicted gain",
            f"{gain['aim']} per arrival goes from {gain['logged']:.4g} at the logged prices to "
            f"{gain['best']:.4g}{relative} at the best ones between {low:g} and {high:g}. Logged "
            "prices were not set at random, so this can be biased: confirm it with a holdout.",
        )
    for warning in result["warnings"]:
        output.print_note("Warning", warning)
