"""`demo` and `customers`."""

import asyncio
import os
import re
import secrets
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from stream_pricer.cli.common import run_async, settings_of
from stream_pricer.cli.output import end_progress, print_json, print_table, show_progress
from stream_pricer.errors import PricerError
from stream_pricer.kafka.cluster.dev_broker import dev_broker
from stream_pricer.policies import has_price_list
from stream_pricer.processes import port_is_free, reserved_port
from stream_pricer.services.context import open_context
from stream_pricer.services.supervisor import supervise, until_ready
from stream_pricer.settings import load_settings
from stream_pricer.settings.load import PREFIX
from stream_pricer.settings.template import render
from stream_pricer.simulation.buyers import Buyers
from stream_pricer.simulation.customers import Crowd, Customers, Score
from stream_pricer.simulation.logged import (
    check_suits,
    find_market,
    market_for,
    taking_orders,
    usual_market,
)
from stream_pricer.simulation.shops import DAILY_SHOPS, Shop

_ARRIVALS = 20_000  # 20 seconds at the usual rate
_RATE = 1_000  # arrivals a second, a round figure
_LONGEST_SECONDS = 40  # for which someone will wait; more arrivals come faster
_SHOP_ARRIVALS = 100_000  # 40 periods, since the first dozen only pay for tests
_ARRIVALS_A_PERIOD = 2_000  # a period stands for a day, and a verdict needs weeks of them
_WATCHED_ARRIVALS = 120_000  # the embedded broker keeps them all in memory
_WATCHING_RATE = 200  # arrivals a second, so that they last ten minutes
_WATCHED_HOLDOUT = 0.1  # as a real shop would have. M3P and Thompson measure the gain by it


def demo(options: Namespace) -> int:
    market = find_market(options.market or usual_market(options.policy), 0)
    if market.name in DAILY_SHOPS:
        raise PricerError(f"{market.name} takes weeks to show what it is; use `simulate`")
    if options.port and not port_is_free(options.port):
        raise PricerError(f"port {options.port} is in use; choose another with --port")
    shop = isinstance(market, Shop)
    usual = _WATCHED_ARRIVALS if options.watch else _SHOP_ARRIVALS if shop else _ARRIVALS
    arrivals = options.arrivals or usual
    rate = _WATCHING_RATE if options.watch else max(_RATE, arrivals / _LONGEST_SECONDS)
    rules: dict[str, Any] = {"prices": {"holdout": _WATCHED_HOLDOUT * options.watch}}
    if shop:
        # A day passes in seconds, and so a customer must choose in a moment.
        rules["prices"] |= {"step": 0.01, "hold": max(1, round(_ARRIVALS_A_PERIOD / rate))}
        rules |= {"choices": {"window": 2}, "learning": {"sample_rate": 2 * rate}}
    elif market.name == "stays":
        rules["prices"] |= {"step": 1, "ending": 0.99}
    # Of the user's variables, only those that say how to reach their own broker apply.
    kept = PREFIX + "KAFKA_" if options.broker else " "
    environment = {k: v for k, v in os.environ.items() if not k.startswith(PREFIX) or kept in k}
    with ExitStack() as stack:
        config = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "pricer.toml"
        name = re.sub(r"[^A-Za-z0-9]+", "-", market.name).strip("-") or "demo"
        document = market.document(
            name=f"demo-{secrets.token_hex(3)}" if options.broker else name,
            policy=options.policy,
            broker=options.broker or stack.enter_context(dev_broker())[0],
            **rules,
            log={"level": "error"},
        )
        config.write_text(render(document), encoding="utf-8")
        settings = load_settings(config, environment=environment)
        check_suits(market, settings)
        market = replace(market, low=settings.prices.min, high=settings.prices.max)
        shoppers = Customers(market, settings, Crowd(arrivals, rate))
        ports = {"learner": options.port or reserved_port(), "pricer": reserved_port()}

        async def trade() -> None:
            await until_ready(ports.values())
            _say(f"Dashboard: http://127.0.0.1:{ports['learner']}/\n")
            await shoppers.run(_progress())
            if options.watch:
                _say("\nThe customers are done. The dashboard stays up until Ctrl-C.")
                await asyncio.Future()

        async def main() -> None:
            async with open_context(settings):
                _say(
                    f"Pricing the simulated market {market.name} under {options.policy}, "
                    f"on topics {settings.name}.*"
                )
            if has_price_list(settings.policy):
                _say(f"A period of {settings.prices.hold:g} s stands for a day.")
            await supervise(["--config", str(config)], ports, environment, until=trade())

        interrupted = True
        with suppress(KeyboardInterrupt):
            run_async(main())
            interrupted = False
    _summarise(shoppers.score, as_json=options.json)
    return 130 if interrupted and not options.watch else 0


def customers(options: Namespace) -> None:
    settings = settings_of(options)
    market = market_for(
        settings, options.market, options.seed, conversion_rate=options.conversion_rate
    )
    crowd = Crowd(**{name: getattr(options, name) for name in Crowd.__dataclass_fields__})
    shoppers: Buyers | Customers
    if not options.orders_only:
        shoppers = Customers(market, settings, crowd)
    elif crowd.delay:
        raise PricerError("--delay is for choices, and --orders-only sends none")
    else:
        shoppers = Buyers(taking_orders(market, settings), settings, crowd)
    with suppress(KeyboardInterrupt):
        run_async(shoppers.run(_progress()))
    _summarise(shoppers.score, as_json=options.json)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _progress() -> Callable[[Score], None]:
    shown = 0.0
    interval = 0.2 if sys.stderr.isatty() else 2.0

    def show(score: Score) -> None:
        nonlocal shown
        if score.quoted and time.monotonic() > shown + interval:
            shown = time.monotonic()
            if gains := score.gains:
                figures = f"{gains['gain']:+.1%} against list prices so far"
            else:
                figures = f"estimate error {_percent(score.estimate_error, 0)}"
            show_progress(
                f"{score.quoted:>7,} quotes  episode {score.episode:<3}  "
                f"{'profit' if gains else 'revenue'} {_percent(score.recent_share)} "
                f"of clairvoyant  {figures}"
            )

    return show


def _percent(share: float | None, decimals: int = 1) -> str:
    return "-" if share is None else f"{share:.{decimals}%}"


def _summarise(score: Score, *, as_json: bool) -> None:
    end_progress()
    summary = score.summary()
    if as_json:
        print_json(summary)
    elif gains := score.gains:
        rows = [
            ("Arrivals quoted", f"{score.quoted:,}", f"{score.purchases:,} bought"),
            ("Models published", f"{score.models:,}", ""),
            ("Expected profit", f"{score.revenue:,.0f}", ""),
            (
                "Against list prices",
                f"{gains['gain']:+.1%}",
                "the simulation's truth, with the cost of learning",
            ),
            ("Attainable", f"{gains['attainable_gain']:+.1%}", "for a seller who knows demand"),
        ]
        print_table(rows, left=(0, 2))
    elif score.quoted:
        lost = summary["regret"] / score.clairvoyant_revenue
        rows = [
            ("Arrivals quoted", f"{score.quoted:,}", f"{score.purchases:,} bought"),
            ("Models published", f"{score.models:,}", f"over {score.episode:,} episodes"),
            ("Expected revenue", f"{score.revenue:,.0f}", ""),
            ("Clairvoyant's", f"{score.clairvoyant_revenue:,.0f}", "a seller who knows demand"),
            ("Regret", f"{summary['regret']:,.0f}", f"{lost:.1%} of the clairvoyant's"),
            ("Revenue lately", _percent(score.recent_share), "of the clairvoyant's"),
            (
                "Estimate error",
                _percent(score.estimate_error),
                "in products' appeal and sensitivity",
            ),
        ]
        print_table(rows, left=(0, 2))
