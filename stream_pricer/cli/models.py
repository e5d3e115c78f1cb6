"""`models`."""

from argparse import Namespace
from typing import Any

from stream_pricer.cli.common import check_fits, on_deployment, settings_of, tell
from stream_pricer.cli.data import chosen_folder
from stream_pricer.cli.deployed import Deployed
from stream_pricer.cli.hosts import on_shop
from stream_pricer.cli.output import print_coefficients, print_json, print_note, print_table, when
from stream_pricer.errors import PricerError
from stream_pricer.kafka.state.broadcast import Broadcast
from stream_pricer.policies import carrying_on, policy_for
from stream_pricer.stored.parameters import ElasticityModel, Estimate, Model


def listing(options: Namespace) -> None:
    async def read(shop: Deployed) -> list[dict[str, Any]]:
        keys = ("version", "time", "policy", "episode", "samples", "lineage")
        return [
            {key: getattr(model, key) for key in keys} | {"state": _state(shop, model)}
            for model in await shop.models(options.last)
        ]

    models = on_shop(options, read)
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
    model = on_shop(options, lambda shop: _chosen(shop, options.version))
    if options.json:
        print_json(model.to_fields())
        return
    print(
        f"Version {model.version}, fitted {when(model.time)} under {model.policy} to "
        f"{evidence(model.samples, getattr(model, 'sales', None))}."
    )
    if isinstance(model, ElasticityModel):
        print_elasticities(model)
    else:
        print("A product's utility is x·θ - (x·γ) × price.\n")
        print_coefficients(model.to_fields())


def evidence(samples: int, sales: float | None) -> str:
    """A model that has learned from orders alone has sales, and no samples."""
    return f"{samples:,} samples" if samples or sales is None else f"{sales:,.0f} sales"


def tested_together(model: Model | None) -> list[list[str]]:
    """Each set of groups that is tested as one, beginning with the group whose coins they take."""
    sets: dict[str, list[str]] = {}
    for name, group in model.groups.items() if isinstance(model, ElasticityModel) else ():
        if leader := group.tested_with:
            sets.setdefault(leader, [leader]).append(name)
    return list(sets.values())


def print_elasticities(model: ElasticityModel) -> None:
    def interval(estimate: Estimate, form: str) -> str:
        return f"{estimate.low:{form}} to {estimate.high:{form}}"

    if (leaving := model.leaving_share) is None:
        print("It has seen no sales, and plans no change from list prices.")
        return
    print(f"It rests on {model.sales:,.0f} sales, and may price from {when(model.starts)}.\n")
    together = tested_together(model)
    labels = {first: f"{first} and {len(others)} more" for first, *others in together}
    rows = [
        [
            labels.get(name, name),
            f"{group.elasticity.mean:.2f}",
            interval(group.elasticity, ".2f"),
            f"{passing.mean:.2f}" if (passing := group.passing_elasticity) else "-",
            interval(passing, ".2f") if passing else "",
            f"{group.implied:.2f}",
            f"±{group.nudge:.1%}",
            f"{group.sales:,.0f}",
        ]
        for name, group in model.groups.items()
        if group.elasticity and not group.tested_with
    ]
    heads = ["group", "lasting", "95% interval", "passing", "95% interval", "break-even"]
    print_table([[*heads, "test nudge", "sales a period"], *rows])
    print()
    print_note(
        "Elasticity",
        "the percentage by which a group's sales fall when all its prices rise by 1%: lasting, "
        "once customers are used to the change, and passing, on its first day. Prices follow the "
        "lasting one. Below the break-even, which a group's margins set, higher prices earn more; "
        "above it, lower ones do.",
    )
    for names in together:
        print_note("Tested as one", f"{', '.join(names)}, since customers see them side by side.")
    print_note(
        "Switching",
        f"of the customers whom a higher price puts off, {leaving.mean:.0%} leave "
        f"({interval(leaving, '.0%')}), and {1 - leaving.mean:.0%} stay to choose again.",
    )
    print_note(
        "List prices",
        f"the chance that they are already the best is {1 - model.mispricing_probability:.0%}, and "
        f"a new plan would go {model.step:.0%} of the way from them to the prices that the model "
        "would choose.",
    )
    if run := model.run:
        start = when(run.since) if run.since else "the start"
        moving = "" if run.settled else " Prices may still be on their way, by prices.max_move."
        print_note(
            "Run",
            f"its tests and its plan, which goes {run.plan.step:.0%} of the way, stand from "
            f"{start} until the next run.{moving}",
        )


def pin(options: Namespace) -> None:
    if folder := chosen_folder(options):
        raise PricerError(f"a pin needs Kafka, and this shop is in {folder}; `pause` works here")

    async def send(broadcast: Broadcast) -> None:
        model = await broadcast.model(options.version)
        check_fits(
            model,
            policy_for(carrying_on(broadcast.deployment, settings_of(options))),
            broadcast.deployment,
        )
        await tell(broadcast, "pin", model=model.to_fields())

    on_deployment(options, send)
    print(f"Pinned version {options.version}. Learning goes on behind it until `models unpin`.")


def unpin(options: Namespace) -> None:
    on_shop(
        options, lambda shop: shop.control_host().tell(shop.deployment.record("pin", model=None))
    )
    print("Unpinned. The pricers use the newest version.")


async def _chosen(shop: Deployed, version: int | None) -> Model:
    if version:
        return await shop.model(version)
    if serving := shop.serving():
        return serving
    if newest := await shop.models(1):
        return newest[-1]
    raise PricerError("no model has been published yet")


def _state(shop: Deployed, model: Model) -> str:
    if (serving := shop.serving()) and model.version == serving.version:
        return "pinned" if shop.deployment.pinned else "in use"
    return "before a reset" if model.lineage != shop.deployment.lineage else ""
