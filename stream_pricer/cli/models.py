"""`models` and `explain`."""

import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from stream_pricer.cli.common import on_deployment, settings_of, tell
from stream_pricer.cli.output import print_coefficients, print_json, print_note, print_table, when
from stream_pricer.errors import PricerError
from stream_pricer.events.values import parse
from stream_pricer.kafka.broadcast import Broadcast
from stream_pricer.policies import carrying_on
from stream_pricer.pricing.decision import Decider
from stream_pricer.pricing.explain import explain as explain_arrival
from stream_pricer.stored.parameters import Model


def listing(options: Namespace) -> None:
    async def read(broadcast: Broadcast) -> list[dict[str, Any]]:
        keys = ("version", "time", "policy", "episode", "samples", "lineage")
        return [
            {key: getattr(model, key) for key in keys} | {"state": _state(broadcast, model)}
            async for model in broadcast.models()
        ]

    models = on_deployment(options, read)[-(options.last or 0) :]
    if options.json:
        print_json(models)
    elif not models:
        print("No model has been published yet.")
    else:
        rows = [
            [
                str(m["version"]),
                when(m["time"]),
                m["policy"],
                str(m["episode"]),
                f"{m['samples']:,}",
                m["state"],
            ]
            for m in models
        ]
        print_table(
            [["version", "fitted", "policy", "episode", "samples", ""], *rows], left=(1, 2, 5)
        )


def show(options: Namespace) -> None:
    model = on_deployment(options, lambda broadcast: _chosen(broadcast, options.version))
    if options.json:
        print_json(model.to_fields())
        return
    print(
        f"Version {model.version}, fitted {when(model.time)} under {model.policy} to "
        f"{model.samples:,} samples.\nA product's utility is x·θ - (x·γ) × price.\n"
    )
    print_coefficients(model.to_fields())


def pin(options: Namespace) -> None:
    async def send(broadcast: Broadcast) -> None:
        model = await broadcast.model(options.version)
        _check_columns(model, broadcast.deployment.features.names)
        await tell(broadcast, "pin", model=model.to_fields())

    on_deployment(options, send)
    print(f"Pinned version {options.version}. Learning goes on behind it until `models unpin`.")


def unpin(options: Namespace) -> None:
    on_deployment(options, lambda broadcast: tell(broadcast, "pin", model=None))
    print("Unpinned. The pricers use the newest version.")


def explain(options: Namespace) -> None:
    if options.arrival == "-":
        data = sys.stdin.buffer.read()
    elif os.path.isfile(options.arrival):
        data = Path(options.arrival).read_bytes()
    elif options.arrival.lstrip().startswith("{"):
        data = options.arrival.encode()
    else:
        raise PricerError(f"{options.arrival} is neither a file nor an arrival's JSON")
    document = parse(data)

    async def work(broadcast: Broadcast) -> dict[str, Any]:
        deployment, model = broadcast.deployment, await _chosen(broadcast, options.version)
        settings = carrying_on(deployment, settings_of(options))
        _check_columns(model, settings.features.names)
        decider = Decider(settings, deployment.seed_for(settings))
        decider.model = model
        # Naming a version asks about a quote already made, most often the one that led to a pause.
        decider.paused = deployment.paused and options.version is None
        drawn = model.spread is not None and not decider.paused
        return explain_arrival(document, decider) | {"drawn": drawn, "paused": decider.paused}

    result = on_deployment(options, work)
    if options.json:
        print_json(result)
    else:
        _print_explanation(result)


def _print_explanation(result: dict[str, Any]) -> None:
    drawn = ", with this arrival's own draw from it" * result["drawn"]
    paused = ", with pricing paused" * result["paused"]
    print(f"Arrival {result['arrival_id']!r} under version {result['model']}{drawn}{paused}.\n")
    numbers = ("appeal", "sensitivity", "utility")
    rows = [
        [
            product["id"],
            f"{product['price']:.10g}",
            *(f"{product[name]:.4g}" for name in numbers),
            f"{product['probability']:.1%}",
            f"{product['free_price']:.6g}",
            product["rule"] + ", sensitivity at its floor" * product["sensitivity_floored"],
        ]
        for product in result["products"]
    ]
    print_table([["product", "price", *numbers, "buys", "free price", "rule"], *rows], left=(0, 7))
    print(
        f"\nNo purchase: {result['no_purchase_probability']:.1%}. Expected profit: "
        f"{result['expected_profit']:.6g}.\nThe free price, cost + 1/sensitivity + expected "
        "profit, is the best where no rule binds."
    )
    for warning in result["warnings"]:
        print_note("Warning", warning)


async def _chosen(broadcast: Broadcast, version: int | None) -> Model:
    if model := await broadcast.model(version) if version else broadcast.serving:
        return model
    raise PricerError("no model has been published yet")


def _state(broadcast: Broadcast, model: Model) -> str:
    if broadcast.serving and model.version == broadcast.serving.version:
        return "pinned" if broadcast.deployment.pinned else "in use"
    return "before a reset" if model.lineage != broadcast.deployment.lineage else ""


def _check_columns(model: Model, names: tuple[str, ...]) -> None:
    if model.names != names:
        raise PricerError(f"version {model.version} was fitted to other features, before a reset")
