"""The kinds of value that flags take, and the flags that several commands share."""

import argparse
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any


def checked(kind: type, test: Callable[[Any], bool], wanted: str) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            if test(value := kind(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"must be {wanted}, not {text!r}")

    return read


COUNT = checked(int, lambda n: n > 0, "a whole number above 0")
SEED = checked(int, lambda n: n >= 0, "a whole number, 0 or more")
PORT = checked(int, lambda n: 0 <= n < 65535, "a port from 0 to 65534")
POSITIVE = checked(float, lambda v: 0 < v < 1e15, "a number above 0")
SHARE = checked(float, lambda v: 0 < v < 1, "a share between 0 and 1, such as 0.05")
FRACTION = checked(float, lambda v: 0 <= v <= 1, "a share from 0 to 1")
PAIR = checked(str, lambda text: all(text.partition("=")), "ROLE=NAME")
CODE = checked(str, lambda text: all(text.partition("=")), "CODE=PRODUCT")
REPEATED: dict[str, Any] = {"action": "append", "default": []}


def moment(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) < 1e11:  # a larger number is milliseconds
            return float(text)
    with suppress(ValueError):
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    raise argparse.ArgumentTypeError(
        f"must be Unix seconds or such as 2026-03-01T12:00, not {text!r}"
    )


class Commands:
    """A parser's subcommands. A handler is "module:function", and is imported only when it runs."""

    def __init__(self, parser: argparse.ArgumentParser, noun: str) -> None:
        self._parsers = parser.add_subparsers(title=f"{noun}s", metavar=noun.upper(), required=True)

    def add(self, name: str, handler: str, summary: str, more: str = "") -> argparse.ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}. {more}"
        parser = self._parsers.add_parser(name, help=summary, description=description)
        parser.set_defaults(handler=handler)
        return parser


def deployment_flags(parser: argparse.ArgumentParser, *, nested: bool = False) -> None:
    """A nested command leaves alone what was given before its name."""
    unset: dict[str, Any] = {"default": argparse.SUPPRESS} if nested else {}
    parser.add_argument("--config", metavar="FILE", help="settings (default: pricer.toml)", **unset)
    parser.add_argument("--broker", metavar="HOST:PORT", help="overrides the setting", **unset)


def data_flag(parser: argparse.ArgumentParser, *, nested: bool = False) -> None:
    unset: dict[str, Any] = {"default": argparse.SUPPRESS} if nested else {}
    text = "the shop's data, with no broker (default: <name>.data beside the settings)"
    parser.add_argument("--data", metavar="DIR", help=text, **unset)


def json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def role_flag(parser: argparse.ArgumentParser, text: str) -> None:
    parser.add_argument("--role", choices=("all", "pricer", "learner"), default="all", help=text)


def conversion_flag(parser: argparse.ArgumentParser) -> None:
    text = "for a log of purchases only: the share of arrivals that buy"
    parser.add_argument("--conversion-rate", type=SHARE, metavar="R", help=text)


def columns_by_role(options: argparse.Namespace) -> dict[str, list[str]]:
    """From each `--column ROLE=NAME`. An id may be made of several."""
    columns: dict[str, list[str]] = {}
    for role, _, name in (pair.partition("=") for pair in options.column):
        columns.setdefault(role.strip(), []).append(name)
    return columns
