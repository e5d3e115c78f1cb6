"""`explain`."""

import os
import sys
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

from stream_pricer.cli.deployed import Deployed
from stream_pricer.cli.hosts import on_shop
from stream_pricer.cli.output import money, print_json, print_note, print_table, when
from stream_pricer.errors import PricerError
from stream_pricer.events.values import parse
from stream_pricer.pricing.explain import explain as explain_arrival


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
    now = time.time() if options.at is None else options.at

    async def work(shop: Deployed) -> dict[str, Any]:
        decider = await shop.decider(version=options.version, at=options.at)
        if decider.policy.has_price_list and isinstance(document, dict):
            document.setdefault("id", "any")  # a price list is the same for every arrival
        drawn = getattr(decider.model, "spread", None) is not None and not decider.paused
        return explain_arrival(document, decider, now) | {"drawn": drawn, "paused": decider.paused}

    result = on_shop(options, work)
    if options.json:
        print_json(result)
        return
    model = f"version {result['model']}" if result["model"] else "the starting model"
    drawn = ", with this arrival's own draw from it" * result["drawn"]
    paused = ", with pricing paused" * result["paused"]
    print(f"Arrival {result['arrival_id']!r} under {model}{drawn}{paused}.\n")
    (print_price_list if "valid_until" in result else _print_utilities)(result)
    for warning in result["warnings"]:
        print_note("Warning", warning)


def _print_utilities(result: dict[str, Any]) -> None:
    numbers = ("appeal", "sensitivity", "utility")
    rows = [
        [
            product["id"],
            f"{product['price']:.10g}",
            *(f"{product[name]:.4g}" for name in numbers),
            f"{product['probability']:.1%}",
            "no limit" if product["sensitivity_floored"] else f"{product['free_price']:.6g}",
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
    if any(product["sensitivity_floored"] for product in result["products"]):
        print("It has no limit where the model has not yet seen sales fall as the price rises.")


def print_price_list(result: dict[str, Any]) -> None:
    def share(amount: float, product: dict[str, Any]) -> str:
        return (
            f"{amount / product['list_price']:+.1%}"
            if abs(amount) >= 0.0005 * product["list_price"] > 0
            else "none"
        )

    rows = [
        [
            product["id"],
            f"{product['elasticity']:.2f}",
            f"{product['passing_elasticity']:.2f}",
            money(product["list_price"]),
            share(product["planned_price"] - product["list_price"], product),
            share(product["nudge"], product),
            money(product["price"]),
            product["rule"],
        ]
        for product in result["products"]
    ]
    heads = ["product", "lasting", "passing", "list price", "planned", "test nudge", "price"]
    print_table([[*heads, "rule"], *rows], left=(0, 7))
    if dated := [product for product in result["products"] if product.get("stock") is not None]:
        heads = ["product", "stock", "days left", "expected sales", "a unit's worth"]
        rows = [
            [
                product["id"],
                *(f"{product[name]:,g}" for name in ("stock", "days_left", "expected_sales")),
                money(product["unit_worth"]),
            ]
            for product in dated
        ]
        print()
        print_table([heads, *rows])
    print(
        f"\nThese prices stand until {when(result['valid_until'])}. The plan follows the "
        "lasting elasticity;\nthe passing one is that of a change's first day.\n"
    )
    for product in result["products"]:
        print_note(product["id"], product["why"])
