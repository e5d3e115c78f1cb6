"""`fit`."""

import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from stream_pricer.cli import output
from stream_pricer.cli.flags import columns_by_role
from stream_pricer.errors import LogError
from stream_pricer.history import start
from stream_pricer.history.findings import findings
from stream_pricer.history.fitting import LogFit, fit_log
from stream_pricer.history.sales_log import PRODUCT_FEATURE, FileLayout, SalesLog, read_log
from stream_pricer.history.sheet import name_key
from stream_pricer.policies import has_price_list
from stream_pricer.settings import Settings, kinds, load_settings, settings_from
from stream_pricer.settings.load import read_toml
from stream_pricer.settings.template import render

_MODEL_FILE = "start.json"


def fit(options: Namespace) -> None:
    flags: dict[str, object] = {"policy": options.policy}
    features = load_settings(options.config, flags).features if options.config else None
    with _progress() as progress:
        log = read_log(options.file, _layout(options), features, progress=progress)
        sensitivity = _sensitivity(options.sensitivity, log.features.to_setting())
        flags["learning.sensitivity"] = sensitivity
        if options.config:
            document = read_toml(Path(options.config))
            settings = load_settings(options.config, flags)
        else:
            document = start.settings_document(log, options.policy or "thompson")
            settings = settings_from(document, flags)
        if options.policy or options.write:
            start.check_suits(log, settings.policy)
        progress(
            f"fitting {len(settings.scaling.free)} coefficients to {len(log.samples):,} arrivals"
        )
        fitted = fit_log(log.samples, settings, options.conversion_rate)
        progress("working out the best prices")
        result = findings(log, fitted, settings)

    if options.json:
        output.print_json(result)
    else:
        _print(result)
    # A policy that starts from list prices measures the sensitivity for itself.
    if not fitted.converged or not (fitted.price_identified or has_price_list(settings.policy)):
        cause = (
            "has no finite estimate" if fitted.price_identified else "cannot measure sensitivity"
        )
        raise LogError(
            f"the fit failed: it {cause}, and its warnings say why"
            f"{'. Nothing was written' * bool(options.write)}"
        )
    if options.write:
        document |= {"policy": options.policy} if options.policy else {}
        learning = {"sensitivity": sensitivity} if sensitivity else {}
        document["learning"] = document.get("learning", {}) | learning
        _write(options, document, log, fitted=fitted, settings=settings)


def _layout(options: Namespace) -> FileLayout:
    return FileLayout(
        columns=columns_by_role(options),
        ignore=options.ignore,
        encoding=options.encoding,
        decimal=options.decimal,
        sheet=options.sheet,
        keep=options.keep,
        no_purchase=options.no_purchase,
        choices=dict(pair.split("=", 1) for pair in options.choice),
        product_appeal=options.product_appeal,
        trust_prices=options.trust_prices,
    )


def _write(
    options: Namespace, document: dict[str, Any], log: SalesLog, fitted: LogFit, settings: Settings
) -> None:
    prior = start.starting_model(log, fitted, settings, conversion_rate=options.conversion_rate)
    learning = start.room_for(fitted, settings) | document["learning"] | {"prior": _MODEL_FILE}
    folder = Path(options.write)
    files = {
        folder / "pricer.toml": render(document | {"learning": learning}).encode(),
        folder / _MODEL_FILE: prior.encode(),
    }
    output.write_files(files, force=options.force)
    if options.json:
        return
    print(f"\nWrote {' and '.join(map(str, files))}. Check the name and the price bounds.")
    if PRODUCT_FEATURE in (feature.name for feature in log.features.named):
        print(f"Each product of an arrival must carry its id as the feature {PRODUCT_FEATURE}.")
    if has_price_list(settings.policy):
        use = (
            f"Against list prices the log shows an elasticity of {prior.elasticity:.2f}, which "
            "moves its first guess part of the way and makes it no surer."
            if prior.elasticity
            else "The log shows no believable elasticity against list prices, so it gives only "
            "the features."
        )
        output.print_note(
            "Start",
            f"{settings.policy} does not price by the fit above. It starts around the list prices, "
            f"and learns from its own tests. {use}",
        )


def _sensitivity(given: str | None, features: int | dict[str, Any]) -> str | list[str] | None:
    """The flag as a setting, with each name spelt as the log's header spells it."""
    if given in (None, "all", "none"):
        return given
    spelling = {name_key(name): name for name in features} if isinstance(features, dict) else {}
    return [spelling.get(name_key(name), name) for name in kinds.feature_names(given) or ()]


@contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    """Says what is going on every two seconds, so that a quick fit says nothing."""
    stages = ["reading"]
    done = threading.Event()
    began = time.monotonic()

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
    if result["converged"]:
        print("\nElasticity: the change in a product's sales when its price rises by 1%.\n")
        output.print_table([[name, f"{e:+.2f}%"] for name, e in result["elasticities"].items()])
    print()
    if gain := result["gain"]:
        low, high = gain["price_range"]
        output.print_note(
            "Predicted gain",
            f"{gain['aim']} per arrival goes from {gain['logged']:.4g} at the logged prices to "
            f"{gain['best']:.4g} ({gain['relative']:+.1%}) at the best ones between {low:g} and "
            f"{high:g}.",
        )
    else:
        output.print_note("No gain is predicted", result["no_gain"])
    for warning in result["warnings"]:
        output.print_note("Warning", warning)
    if result["converged"]:
        output.print_note("Caution", result["caveat"])
