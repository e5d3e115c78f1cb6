"""Every command and flag. This imports little, so that --help is instant."""

import argparse
from importlib.metadata import version
from typing import Any

from stream_pricer.cli.flags import (
    COUNT,
    FRACTION,
    PAIR,
    PORT,
    POSITIVE,
    SEED,
    checked,
    command,
    conversion_flag,
    deployment_flags,
    json_flag,
    moment,
)

_POLICIES = ("m3p", "thompson", "nudge")
_MARKETS = (
    "the shops retail, hotel, substitutes, mixed, rare and well_priced; stays, uninformative, "
    "'cube(D,N)'; or the path of a sales log or of a market's JSON"
)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stream-pricer",
        description="Prices each customer's set of products and learns demand from what they buy.",
        epilog="New here? Try `stream-pricer demo`. Every command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=version("stream-pricer"))
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for add in (_starting, _studying, _operating, _files):
        add(commands)
    return parser


def _starting(commands: Any) -> None:
    demo = command(
        commands, "demo", "demo:demo", "run a broker, the services and customers in one go"
    )
    demo.add_argument(
        "--arrivals", type=COUNT, metavar="N", help="default: 20,000, or 100,000 in a shop"
    )
    demo.add_argument(
        "--market", metavar="M", help=f"{_MARKETS} (default: stays, or retail under nudge)"
    )
    demo.add_argument("--policy", choices=_POLICIES, default="m3p", help="default: m3p")
    demo.add_argument("--broker", metavar="HOST:PORT", help="use this and not the embedded broker")
    demo.add_argument("--port", type=PORT, default=0, help="of the dashboard (default: a free one)")
    demo.add_argument(
        "--watch",
        action="store_true",
        help="trade for ten minutes with a holdout; stay up until Ctrl-C",
    )
    json_flag(demo)

    init = command(commands, "init", "setup:init", "write a commented pricer.toml")
    init.add_argument("--config", default="pricer.toml", metavar="FILE", help="where to write it")
    init.add_argument("--name", default="shop", help="the prefix of topics (default: shop)")
    init.add_argument("--policy", choices=_POLICIES, default="m3p", help="default: m3p")
    init.add_argument("--market", metavar="M", help=f"match a market: {_MARKETS}")
    init.add_argument("--force", action="store_true", help="replace a file that is there")

    broker = command(
        commands,
        "dev-broker",
        "setup:broker",
        "run the embedded broker on loopback",
        "It keeps everything in memory, and is for trying things out.",
    )
    broker.add_argument("--port", type=PORT, default=9092, help="default: 9092; 0 picks a free one")

    run = command(commands, "run", "run:run", "run the pricer and the learner")
    deployment_flags(run)
    run.add_argument(
        "--role",
        choices=("all", "pricer", "learner"),
        default="all",
        help="all, the default, runs both as child processes and restarts one that dies",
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

    customers = command(
        commands,
        "customers",
        "demo:customers",
        "send simulated customers to a running deployment",
        "The deployment learns from them, so never aim them at one that serves real customers.",
    )
    deployment_flags(customers)
    customers.add_argument(
        "--market", metavar="M", help=f"{_MARKETS} (default: one made up to fit the settings)"
    )
    customers.add_argument("--arrivals", type=COUNT, metavar="N", help="default: until Ctrl-C")
    customers.add_argument("--rate", type=POSITIVE, default=500, help="a second (default: 500)")
    customers.add_argument("--seed", type=SEED, default=0, help="of the market and its customers")
    customers.add_argument("--purchases-only", action="store_true", help="report no no-purchases")
    customers.add_argument(
        "--delay", type=POSITIVE, default=0, metavar="S", help="choose within this many seconds"
    )
    customers.add_argument(
        "--timeout",
        type=POSITIVE,
        default=30,
        metavar="S",
        help="give up after this (default: 30)",
    )
    conversion_flag(customers)
    json_flag(customers)


def _studying(commands: Any) -> None:
    simulate = command(
        commands,
        "simulate",
        "simulate:simulate",
        "try a policy on a simulated market, with no Kafka",
    )
    simulate.add_argument(
        "--market", metavar="M", help=f"{_MARKETS} (default: stays, or retail under nudge)"
    )
    simulate.add_argument(
        "--policy",
        choices=(*_POLICIES, "both", "all"),
        help="both is m3p and thompson (default: m3p)",
    )
    simulate.add_argument(
        "--per-day", type=POSITIVE, default=10_000, metavar="N", help="arrivals (default: 10,000)"
    )
    simulate.add_argument(
        "--holdout", type=FRACTION, metavar="SHARE", help="at list prices (default: 0)"
    )
    simulate.add_argument(
        "--arrivals", type=COUNT, default=20_000, metavar="T", help="default: 20,000"
    )
    simulate.add_argument("--seeds", type=COUNT, default=1, metavar="S", help="runs to average")
    simulate.add_argument("--first-seed", type=SEED, default=0, metavar="N", help="default: 0")
    simulate.add_argument("--config", metavar="FILE", help="take rules and learning from settings")
    simulate.add_argument(
        "--prices", type=float, nargs=2, metavar=("MIN", "MAX"), help="the bounds"
    )
    simulate.add_argument("--half-life", type=POSITIVE, metavar="N", help="of samples")
    simulate.add_argument(
        "--currency", type=POSITIVE, metavar="F", help="multiply every price by F"
    )
    simulate.add_argument(
        "--shift",
        type=POSITIVE,
        nargs=2,
        metavar=("AT", "F"),
        help="from arrival AT on, multiply price sensitivity by F",
    )
    simulate.add_argument(
        "--segments",
        type=POSITIVE,
        nargs="+",
        metavar="F",
        help="equally common kinds of customer, each with F times the sensitivity",
    )
    simulate.add_argument("--plot", metavar="FILE", help="draw the curves (.png, .svg, .pdf)")
    conversion_flag(simulate)
    json_flag(simulate)

    fit = command(
        commands,
        "fit",
        "fit:fit",
        "fit demand to a sales log",
        "The log has a row for each product offered: arrival_id, product_id, price, chosen, then "
        "features. An arrival with no chosen row bought nothing. Or it has a row for each arrival: "
        "price.red, price.blue, and the product chosen. A fit that fails exits 2.",
    )
    fit.add_argument("file", metavar="FILE", help="the log: CSV, which may be gzipped, or .xlsx")
    fit.add_argument(
        "--config", metavar="FILE", help="use these features and rules; else infer them"
    )
    fit.add_argument(
        "--sensitivity",
        metavar="NAMES|none",
        help="the features that price sensitivity depends on, with commas between (default: all)",
    )
    fit.add_argument(
        "--product-appeal", action="store_true", help="give each product an appeal of its own"
    )
    conversion_flag(fit)
    fit.add_argument(
        "--policy", choices=_POLICIES, help="to write settings for (default: thompson)"
    )
    fit.add_argument("--write", metavar="DIR", help="write pricer.toml and start.json, for `run`")
    fit.add_argument("--force", action="store_true", help="let --write replace files")
    fit.add_argument(
        "--column",
        type=PAIR,
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help="a column with another name, as in price=Amount; name an id twice if it has two parts",
    )
    fit.add_argument(
        "--ignore", action="append", default=[], metavar="NAME", help="a column that is no feature"
    )
    for flag, metavar, text in (
        ("--keep", "NAME", "a column that is a feature, though it looks like bookkeeping"),
        ("--no-purchase", "NAME", "the product, or COLUMN=VALUE, that stands for buying nothing"),
    ):
        fit.add_argument(flag, action="append", default=[], metavar=metavar, help=text)
    fit.add_argument(
        "--choice",
        type=checked(str, lambda text: all(text.partition("=")), "CODE=PRODUCT"),
        action="append",
        default=[],
        metavar="CODE=PRODUCT",
        help="the product that a code in the chosen column stands for, as in 1=train",
    )
    fit.add_argument(
        "--trust-prices", action="store_true", help="use prices that look like mistakes as they are"
    )
    fit.add_argument("--sheet", metavar="NAME", help="of a workbook that has several")
    fit.add_argument(
        "--encoding", help="default: what the file's marks say, else UTF-8 or Windows-1252"
    )
    fit.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help=". or , where 1,234 is unclear"
    )
    json_flag(fit)


def _operating(commands: Any) -> None:
    status = command(
        commands,
        "status",
        "status:status",
        "show health, lag, the model and alerts",
        "Exits 0 when all is well, 1 when it is not or the broker cannot be reached, 2 on a "
        "wrong setting.",
    )
    check = command(
        commands,
        "check",
        "check:check",
        "check the connection, permissions, topics and their configs",
        "It prints the command that mends each fault, and exits 1 if there is any.",
    )
    check.add_argument(
        "--role",
        choices=("all", "pricer", "learner"),
        default="all",
        help="whose permissions this user should have (default: all, which is both)",
    )
    check.add_argument("--acknowledge", action="store_true", help="clear the alert data_lost")
    deployment_flags(check)
    json_flag(check)
    models = command(commands, "models", "", "list, show, pin and unpin model versions")
    actions = models.add_subparsers(title="actions", metavar="ACTION", required=True)
    listing = command(actions, "list", "models:listing", "list the versions, newest last")
    listing.add_argument("--last", type=COUNT, metavar="N", help="only the newest N")
    show = command(actions, "show", "models:show", "show one version's coefficients")
    show.add_argument("version", type=COUNT, nargs="?", help="default: the one in use")
    pin = command(actions, "pin", "models:pin", "price with this version while learning goes on")
    pin.add_argument("version", type=COUNT)
    unpin = command(actions, "unpin", "models:unpin", "go back to the newest version")
    for action in (listing, show, pin, unpin):
        deployment_flags(action, nested=True)

    explain = command(commands, "explain", "explain:explain", "show why an arrival gets its prices")
    explain.add_argument("arrival", help="its JSON, a file that holds it, or - for standard input")
    explain.add_argument(
        "--version", "--model", type=COUNT, metavar="N", help="default: the one in use"
    )
    explain.add_argument(
        "--at",
        type=moment,
        metavar="TIME",
        help="under nudge, a past time: Unix seconds, or such as 2026-03-01T12:00 (in UTC)",
    )
    pause = command(
        commands,
        "pause",
        "control:pause",
        "stop exploring and serve list prices",
        "A product with no list_price gets its best price under the pinned model, or the newest.",
    )
    resume = command(commands, "resume", "control:resume", "end a pause")
    reset = command(
        commands,
        "reset",
        "control:reset",
        "forget what was learned and start afresh on the same topics",
        "Stop the services first. Old versions can still be listed.",
    )
    reset.add_argument("--yes", action="store_true", help="confirm")
    reset.add_argument("--force", action="store_true", help="even if workers seem to be running")
    for parser in (status, models, explain, pause, resume, reset):
        deployment_flags(parser)
    for parser in (status, listing, show, explain):
        json_flag(parser)


def _files(commands: Any) -> None:
    prices = command(
        commands,
        "prices",
        "sheets:prices",
        "write this period's prices for a catalogue, under nudge",
        "The catalogue has a row for each product: id, list_price, cost, and the features.",
    )
    prices.add_argument("file", metavar="FILE", help="the catalogue")
    prices.add_argument("--context", metavar="JSON", help="features that all the products share")
    many: dict[str, Any] = {"action": "append", "default": []}
    text = "another name for id, list_price, cost or a feature, as in id=Code; may be repeated"
    prices.add_argument("--column", type=PAIR, metavar="ROLE=NAME", help=text, **many)
    text = "a feature, or cost, that neither the file nor your arrivals have"
    prices.add_argument("--ignore", metavar="NAME", help=text, **many)
    prices.add_argument("--encoding", help="of the file (default: detected)")
    text = ". or , where 1,234 in the file is unclear"
    prices.add_argument("--decimal", choices=(".", ","), metavar="MARK", help=text)

    report = command(commands, "report", "sheets:report", "write units and profit as CSV")
    report.add_argument(
        "--by", choices=("product", "day"), default="product", help="default: product"
    )
    for parser in (prices, report):
        parser.add_argument("--output", "-o", metavar="FILE", help="default: standard output")
        text = "with decimal commas, for spreadsheets in most of Europe"
        parser.add_argument("--semicolons", action="store_true", help=text)
        text = "for programs: write ids as they are, with no protection from spreadsheets"
        parser.add_argument("--plain", action="store_true", help=text)
        json_flag(parser)

    backup = command(commands, "backup", "backup:backup", "save what was learned to one file")
    restore = command(
        commands,
        "restore",
        "backup:restore",
        "load a backup into an empty cluster, or under a new name",
    )
    for parser in (backup, restore):
        parser.add_argument("file", metavar="FILE")
    for parser in (prices, report, backup):
        parser.add_argument("--force", action="store_true", help="replace a file that is there")
    for parser in (prices, report, backup, restore):
        deployment_flags(parser)
