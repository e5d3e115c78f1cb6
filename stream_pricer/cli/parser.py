"""The parser, and the commands that start or study. It imports little, so --help is instant."""

import argparse
from collections.abc import Callable
from importlib.metadata import version

from stream_pricer.cli import flags, operations
from stream_pricer.cli.flags import COUNT, FRACTION, PAIR, PORT, POSITIVE, REPEATED, SEED, Commands

_POLICIES = ("m3p", "thompson", "nudge")
_MARKETS = (
    "the shops retail, hotel, substitutes, mixed, rare and well_priced; stays, uninformative, "
    "'cube(D,N)'; or the path of a sales log or of a market's JSON"
)
_DAILY_SHOPS = (
    "Shops whose days differ, for a run of months: restless; waiting, waiting_by_product, "
    "resentful, borrowing and stockpiling, where past prices move sales; each of those with "
    "_well_priced, whose list prices are right; crossed, whose groups trade with each other; and "
    "averse, where any change loses"
)
_ORDERS_ONLY = "send a shop's catalogue and orders, and no visits (under nudge)"
_MARKETS_AND_DEFAULT = f"{_MARKETS} (default: stays, or retail under nudge)"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stream-pricer",
        description="Sets a shop's prices, and learns from what customers buy.",
        epilog="New here? Try `stream-pricer demo`. Every command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=version("stream-pricer"))
    commands = Commands(parser, "command")
    for add in (
        _reprice,
        _starting,
        _simulate,
        _fit,
        operations.controls,
        operations.actions,
        operations.files,
    ):
        add(commands)
    return parser


def _reprice(commands: Commands) -> None:
    reprice = commands.add(
        "reprice",
        "reprice:reprice",
        "price a shop from its exports, and write the file to import",
        more="It reads Shopify's, WooCommerce's, a Merchant feed and plain files, and needs no "
        "broker. Run it each day or each week. With no pricer.toml, it writes one.",
    )
    flag = reprice.add_argument
    flag("--products", required=True, metavar="FILE", help="the export of all the products")
    text = "exports of the orders since the last run; they may overlap"
    flag("--orders", nargs="+", metavar="FILE", help=text, **REPEATED)
    flag("--output", "-o", required=True, metavar="FILE", help="the file to import; it is replaced")
    text = "write the file that puts every list price back"
    flag("--restore-list-prices", action="store_true", help=text)
    flag("--config", metavar="FILE", help="settings (default: pricer.toml)")
    flags.data_flag(reprice)
    text = "in place of the clock: Unix seconds, or such as 2027-03-01T12:00 (in UTC)"
    flag("--now", type=flags.moment, metavar="TIME", help=text)
    flags.json_flag(reprice)
    flag = reprice.add_argument_group("for a file that is unclear").add_argument
    text = "another name for a column of a plain file, as in id=Code"
    flag("--column", type=PAIR, metavar="ROLE=NAME", help=text, **REPEATED)
    flag("--dates", choices=("dmy", "mdy"), help="where 01/02/2026 is unclear")
    _text_flags(flag)


def _starting(commands: Commands) -> None:
    demo = commands.add("demo", "demo:demo", "run a broker, the services and customers in one go")
    demo.add_argument(
        "--arrivals", type=COUNT, metavar="N", help="default: 20,000, or 100,000 in a shop"
    )
    demo.add_argument("--market", metavar="M", help=_MARKETS_AND_DEFAULT)
    demo.add_argument("--policy", choices=_POLICIES, default="m3p", help="default: m3p")
    demo.add_argument("--broker", metavar="HOST:PORT", help="use this and not the embedded broker")
    demo.add_argument("--port", type=PORT, default=0, help="of the dashboard (default: a free one)")
    text = "trade for ten minutes with a holdout; stay up until Ctrl-C"
    demo.add_argument("--watch", action="store_true", help=text)
    flags.json_flag(demo)

    watch = commands.add(
        "watch", "watch:watch", "show the dashboard of a simulated shop that keeps trading"
    )
    watch.add_argument("--port", type=PORT, default=0, help="default: a free one")
    watch.add_argument("--seed", type=SEED, default=0, help="of the shop and its customers")
    text = "that it has traded when the dashboard opens (default: 91)"
    watch.add_argument("--days", type=COUNT, default=91, metavar="N", help=text)

    init = commands.add("init", "setup:init", "write a commented pricer.toml")
    init.add_argument("--config", default="pricer.toml", metavar="FILE", help="where to write it")
    init.add_argument("--name", default="shop", help="the prefix of topics (default: shop)")
    init.add_argument("--policy", choices=_POLICIES, default="m3p", help="default: m3p")
    init.add_argument("--market", metavar="M", help=f"match a market: {_MARKETS}")
    init.add_argument(
        "--holdout",
        type=FRACTION,
        metavar="SHARE",
        help="at list prices; 1 is a dry run (default: 0.1 under nudge, else 0)",
    )
    init.add_argument("--force", action="store_true", help="replace a file that is there")

    broker = commands.add(
        "dev-broker",
        "setup:broker",
        "run the embedded broker on loopback",
        more="It keeps everything in memory, and is for trying things out.",
    )
    broker.add_argument("--port", type=PORT, default=9092, help="default: 9092; 0 picks a free one")

    run = commands.add("run", "run:run", "run the pricer and the learner")
    flags.deployment_flags(run)
    flags.role_flag(
        run, "all, the default, runs both as child processes and restarts one that dies"
    )
    run.add_argument(
        "--port",
        type=PORT,
        metavar="N",
        help="for HTTP; under all, the learner takes N and the pricer N + 1; 0 picks free ports "
        "(default: 8050 for the learner, 8051 for the pricer)",
    )
    run.add_argument("--log-format", choices=("text", "json"), help="overrides log.format")
    run.add_argument("--parent", type=int, help=argparse.SUPPRESS)

    serve = commands.add(
        "serve",
        "serve:serve",
        "run the dashboard and the HTTP routes in one process, with no Kafka",
        more="Where there is no pricer.toml, it runs nudge with the default settings.",
    )
    serve.add_argument("--config", metavar="FILE", help="settings (default: pricer.toml)")
    flags.data_flag(serve)
    serve.add_argument("--port", type=PORT, metavar="N", help="default: 8050; 0 picks a free one")
    serve.add_argument("--log-format", choices=("text", "json"), help="overrides log.format")

    customers = commands.add(
        "customers",
        "demo:customers",
        "send simulated customers to a running deployment",
        more="The deployment learns from them, so never aim them at one that serves real "
        "customers.",
    )
    flags.deployment_flags(customers)
    flag = customers.add_argument
    flag("--market", metavar="M", help=f"{_MARKETS} (default: one made up to fit the settings)")
    flag("--arrivals", type=COUNT, metavar="N", help="default: until Ctrl-C")
    flag("--rate", type=POSITIVE, default=500, help="a second (default: 500)")
    flag("--seed", type=SEED, default=0, help="of the market and its customers")
    flag("--purchases-only", action="store_true", help="report no no-purchases")
    flag("--orders-only", action="store_true", help=_ORDERS_ONLY)
    flag("--delay", type=POSITIVE, default=0, metavar="S", help="choose within this many seconds")
    flag(
        "--timeout", type=POSITIVE, default=30, metavar="S", help="give up after this (default: 30)"
    )
    flags.conversion_flag(customers)
    flags.json_flag(customers)


def _simulate(commands: Commands) -> None:
    simulate = commands.add(
        "simulate", "simulate:simulate", "try a policy on a simulated market, with no Kafka"
    )
    flag = simulate.add_argument
    flag("--market", metavar="M", help=f"{_MARKETS_AND_DEFAULT}. {_DAILY_SHOPS}")
    text = "both is m3p and thompson (default: m3p)"
    flag("--policy", choices=(*_POLICIES, "both", "all"), help=text)
    flag("--per-day", type=POSITIVE, default=10_000, metavar="N", help="arrivals (default: 10,000)")
    flag("--holdout", type=FRACTION, metavar="SHARE", help="at list prices (default: 0)")
    flag("--arrivals", type=COUNT, default=20_000, metavar="T", help="default: 20,000")
    flag("--seeds", type=COUNT, default=1, metavar="S", help="runs to average")
    flag("--first-seed", type=SEED, default=0, metavar="N", help="default: 0")
    flag("--config", metavar="FILE", help="take rules and learning from settings")
    flag("--prices", type=float, nargs=2, metavar=("MIN", "MAX"), help="the bounds")
    flag("--half-life", type=POSITIVE, metavar="N", help="of samples")
    flag("--currency", type=POSITIVE, metavar="F", help="multiply every price by F")
    text = "from arrival AT on, multiply price sensitivity by F"
    flag("--shift", type=POSITIVE, nargs=2, metavar=("AT", "F"), help=text)
    text = "equally common kinds of customer, each with F times the sensitivity"
    flag("--segments", type=POSITIVE, nargs="+", metavar="F", help=text)
    flag("--plot", metavar="FILE", help="draw the curves (.png, .svg, .pdf)")
    flags.conversion_flag(simulate)
    flags.json_flag(simulate)
    source = simulate.add_mutually_exclusive_group()
    source.add_argument("--orders-only", action="store_true", help=_ORDERS_ONLY)
    text = "replay your own order lines (CSV, .gz, .xz or .xlsx) under assumed elasticities"
    source.add_argument("--orders", metavar="FILE", help=text)
    flag = simulate.add_argument_group("with --orders").add_argument
    flag("--days", type=COUNT, metavar="N", help="from the file's first (default: 180)")
    text = "to assume (default: those at which list prices are too low, right and too high)"
    flag("--elasticity", type=POSITIVE, nargs="+", metavar="E", help=text)
    text = "of list price, where the file has no cost (default: 0.5)"
    flag("--cost-share", type=flags.SHARE, metavar="SHARE", help=text)
    text = "the column of product_id, time, price, order_id, quantity, name, group or cost"
    flag("--column", type=PAIR, metavar="ROLE=NAME", help=text, **REPEATED)
    flag("--dates", choices=("dmy", "mdy"), help="where 01/02/2026 is unclear")
    _saved_flags(flag)


def _saved_flags(flag: Callable[..., object]) -> None:
    flag("--sheet", metavar="NAME", help="of a workbook that has several")
    _text_flags(flag)


def _text_flags(flag: Callable[..., object]) -> None:
    flag("--encoding", help="default: what the file's marks say, else UTF-8 or Windows-1252")
    flag("--decimal", choices=(".", ","), metavar="MARK", help=". or , where 1,234 is unclear")


def _fit(commands: Commands) -> None:
    fit = commands.add(
        "fit",
        "fit:fit",
        "fit demand to a sales log",
        more="The log has a row for each product offered: arrival_id, product_id, price, chosen, "
        "then features. An arrival with no chosen row bought nothing. Or it has a row for each "
        "arrival: price.red, price.blue, and the product chosen. A fit that fails exits 2.",
    )
    flag = fit.add_argument
    flag("file", metavar="FILE", help="the log: CSV, which may be gzipped, or .xlsx")
    flag("--config", metavar="FILE", help="use these features and rules; else infer them")
    text = "the features that price sensitivity depends on, with commas between (default: all)"
    flag("--sensitivity", metavar="NAMES|none", help=text)
    flag("--product-appeal", action="store_true", help="give each product an appeal of its own")
    flags.conversion_flag(fit)
    flag("--policy", choices=_POLICIES, help="to write settings for (default: thompson)")
    flag("--write", metavar="DIR", help="write pricer.toml and start.json, for `run`")
    flag("--force", action="store_true", help="let --write replace files")
    text = "a column with another name, as in price=Amount; name an id twice if it has two parts"
    flag("--column", type=PAIR, metavar="ROLE=NAME", help=text, **REPEATED)
    flag("--ignore", metavar="NAME", help="a column that is no feature", **REPEATED)
    text = "a column that is a feature, though it looks like bookkeeping"
    flag("--keep", metavar="NAME", help=text, **REPEATED)
    text = "the product, or COLUMN=VALUE, that stands for buying nothing"
    flag("--no-purchase", metavar="NAME", help=text, **REPEATED)
    text = "the product that a code in the chosen column stands for, as in 1=train"
    flag("--choice", type=flags.CODE, metavar="CODE=PRODUCT", help=text, **REPEATED)
    flag(
        "--trust-prices", action="store_true", help="use prices that look like mistakes as they are"
    )
    _saved_flags(flag)
    flags.json_flag(fit)
