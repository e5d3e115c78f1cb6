"""The flags of the commands that act on a deployment that exists."""

from argparse import ArgumentParser, ArgumentTypeError

from stream_pricer.cli import flags
from stream_pricer.cli.flags import COUNT, PAIR, REPEATED, Commands


def controls(commands: Commands) -> None:
    status = commands.add(
        "status",
        "status:status",
        "show health, lag, the model and alerts",
        more="Exits 0 when all is well, 1 when it is not or the broker cannot be reached, 2 on a "
        "wrong setting.",
    )
    check = commands.add(
        "check",
        "check:check",
        "check the connection, permissions, topics and their configs",
        more="It prints the command that mends each fault, and exits 1 if there is any.",
    )
    flags.role_flag(check, "whose permissions this user should have (default: all, which is both)")
    check.add_argument("--acknowledge", action="store_true", help="clear the alert data_lost")
    flags.deployment_flags(check)
    flags.json_flag(check)
    models = commands.add("models", "", "list, show, pin and unpin model versions")
    actions = Commands(models, "action")
    listing = actions.add("list", "models:listing", "list the versions, newest last")
    listing.add_argument("--last", type=COUNT, metavar="N", help="only the newest N")
    show = actions.add("show", "models:show", "show one version's coefficients")
    show.add_argument("version", type=COUNT, nargs="?", help="default: the one in use")
    pin = actions.add("pin", "models:pin", "price with this version while learning goes on")
    pin.add_argument("version", type=COUNT)
    unpin = actions.add("unpin", "models:unpin", "go back to the newest version")
    for action in (listing, show, pin, unpin):
        flags.deployment_flags(action, nested=True)
        flags.data_flag(action, nested=True)

    explain = commands.add("explain", "explain:explain", "show why an arrival gets its prices")
    explain.add_argument("arrival", help="its JSON, a file that holds it, or - for standard input")
    explain.add_argument(
        "--version", "--model", type=COUNT, metavar="N", help="default: the one in use"
    )
    text = "under nudge, a past time: Unix seconds, or such as 2026-03-01T12:00 (in UTC)"
    explain.add_argument("--at", type=flags.moment, metavar="TIME", help=text)
    pause = commands.add(
        "pause",
        "actions:pause",
        "stop exploring and serve list prices",
        more="A product with no list_price gets its best price under the pinned model, or the "
        "newest.",
    )
    resume = commands.add("resume", "actions:resume", "end a pause")
    for parser in (pause, resume):
        _acting_flags(parser)
    reset = commands.add(
        "reset",
        "control:reset",
        "forget what was learned and start afresh on the same topics",
        more="Stop the services first. The catalogue and the orders are forgotten too. Old "
        "versions can still be listed.",
    )
    reset.add_argument("--yes", action="store_true", help="confirm")
    reset.add_argument("--force", action="store_true", help="even if workers seem to be running")
    for parser in (status, models, explain, pause, resume, reset):
        flags.deployment_flags(parser)
    for parser in (status, models, explain, pause, resume):
        flags.data_flag(parser)
    for parser in (status, listing, show, explain):
        flags.json_flag(parser)


def actions(commands: Commands) -> None:
    parent = commands.add(
        "actions",
        "",
        "hold, bound, fix or discount prices, and list and undo such actions",
        more="Where two conflict, the narrower wins, and then the later.",
    )
    flags.deployment_flags(parent)
    flags.data_flag(parent)
    kinds = Commands(parent, "action")
    listing = kinds.add("list", "actions:listing", "list them, newest first, with pauses")
    undo = kinds.add("undo", "actions:undo", "end one that is in force or scheduled")
    undo.add_argument("id", type=COUNT)
    _acting_flags(undo, preview=False)
    parsers = [listing, undo]
    for kind, summary in {
        "hold": "keep prices at list",
        "floor": "keep prices at or above an amount",
        "ceiling": "keep prices at or below an amount",
        "price": "fix a price",
        "discount": "take a share off the list price",
    }.items():
        parsers.append(parser := kinds.add(kind, "actions:act", summary))
        parser.set_defaults(kind=kind, amount={})
        if kind == "discount":
            parser.add_argument("amount", type=_percentage, help="such as 30%%")
        elif kind != "hold":
            text = "such as 19.99, or 90%% for a share of the list price"
            parser.add_argument("amount", type=_amount, help=text)
        scope = parser.add_mutually_exclusive_group(required=True)
        scope.add_argument("--product", metavar="ID", help="a product, a family or a series")
        scope.add_argument("--group", metavar="NAME")
        scope.add_argument("--shop", action="store_true", help="every product")
        text = "such as 2027-11-26 or 2027-11-26T18:00, in prices.timezone (default: now)"
        parser.add_argument("--from", dest="start", metavar="WHEN", help=text)
        parser.add_argument("--until", metavar="WHEN", help="a day is included (default: no end)")
        _acting_flags(parser)
    for parser in parsers:
        flags.deployment_flags(parser, nested=True)
        flags.data_flag(parser, nested=True)
        flags.json_flag(parser)


def _acting_flags(parser: ArgumentParser, *, preview: bool = True) -> None:
    parser.add_argument("--by", metavar="NAME", help="for the list (default: your login name)")
    if preview:
        parser.add_argument("--preview", action="store_true", help="only show what it would do")


def _amount(text: str) -> dict[str, float]:
    return _percentage(text) if text.endswith("%") else {"value": flags.POSITIVE(text)}


def _percentage(text: str) -> dict[str, float]:
    if not text.endswith("%"):
        raise ArgumentTypeError(f"must be such as 30%, not {text!r}")
    return {"share": round(flags.POSITIVE(text[:-1]) / 100, 12)}


def files(commands: Commands) -> None:
    prices = commands.add(
        "prices",
        "sheets:prices",
        "write this period's prices for a catalogue, under nudge",
        more="The catalogue has a row for each product: id, list_price, cost, and the features.",
    )
    prices.add_argument("file", metavar="FILE", help="the catalogue")
    prices.add_argument("--context", metavar="JSON", help="features that all the products share")
    text = "another name for id, list_price, cost or a feature, as in id=Code; may be repeated"
    prices.add_argument("--column", type=PAIR, metavar="ROLE=NAME", help=text, **REPEATED)
    text = "a feature, or cost, that neither the file nor your arrivals have"
    prices.add_argument("--ignore", metavar="NAME", help=text, **REPEATED)
    prices.add_argument("--encoding", help="of the file (default: detected)")
    text = ". or , where 1,234 in the file is unclear"
    prices.add_argument("--decimal", choices=(".", ","), metavar="MARK", help=text)

    report = commands.add("report", "sheets:report", "write units and profit as CSV")
    kinds = ("product", "day", "group", "period")
    report.add_argument("--by", choices=kinds, default="product", help="default: product")
    report.add_argument("--from", dest="first", metavar="DAY", help="the first, as 2027-03-01")
    report.add_argument("--to", dest="last", metavar="DAY", help="the last")
    report.add_argument("--product", metavar="ID", help="whose history --by period gives")
    for parser in (prices, report):
        parser.add_argument("--output", "-o", metavar="FILE", help="default: standard output")
        text = "with decimal commas, for spreadsheets in most of Europe"
        parser.add_argument("--semicolons", action="store_true", help=text)
        text = "for programs: write ids as they are, with no protection from spreadsheets"
        parser.add_argument("--plain", action="store_true", help=text)
        flags.json_flag(parser)

    backup = commands.add("backup", "backup:backup", "save what was learned to one file")
    restore = commands.add(
        "restore", "backup:restore", "load a backup into an empty cluster or folder, or a new name"
    )
    for parser in (backup, restore):
        parser.add_argument("file", metavar="FILE")
    for parser in (prices, report, backup):
        parser.add_argument("--force", action="store_true", help="replace a file that is there")
    for parser in (prices, report, backup, restore):
        flags.deployment_flags(parser)
        flags.data_flag(parser)
