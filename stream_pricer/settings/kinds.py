"""The kinds of value that a setting takes. Each reads a TOML value or the text of a variable.

A reader raises ValueError with the end of the sentence "<setting> must be …".
"""

import math
import re
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date
from typing import Any, NamedTuple
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

_SECONDS = {"ms": 0.001, "s": 1.0, "m": 60.0, "h": 3600.0, "d": 86400.0}
_MOST_RISE = 3  # times the list price: more is likelier a percentage than a share


def _float(value: object) -> float:
    try:
        return float(str(value))
    except ValueError:
        return math.nan


def number(least: float, most: float = 1e15, *, exclusive: bool = False) -> Callable[[Any], float]:
    def read(value: object) -> float:
        amount = _float(value)
        if not (least < amount < most if exclusive else least <= amount <= most):
            lower = f"above {least:g}" if exclusive else f"of at least {least:g}"
            upper = f" and {'below' if exclusive else 'at most'} {most:g}" if most < 1e15 else ""
            raise ValueError(f"a number {lower}{upper}")
        return amount

    return read


def whole(least: int, most: float = math.inf) -> Callable[[Any], int]:
    def read(value: object) -> int:
        text = str(value).strip()
        if not (re.fullmatch(r"-?[0-9]+", text) and least <= int(text) <= most):
            span = f"from {least} to {most}" if most < math.inf else f"of at least {least}"
            raise ValueError(f"a whole number {span}")
        return int(text)

    return read


def one_of(*options: str) -> Callable[[Any], str]:
    def read(value: object) -> str:
        for option in options:
            if str(value).strip().lower() == option.lower():
                return option
        raise ValueError(" or ".join(f'"{option}"' for option in options))

    return read


class Band(NamedTuple):
    """How far a price may go each way, as shares of its list price."""

    down: float
    up: float


def band(value: object) -> float | Band:
    if isinstance(value, str) and value.strip().startswith("{"):
        with suppress(tomllib.TOMLDecodeError):
            value = tomllib.loads(f"band = {value}")["band"]
    with suppress(ValueError):
        if not isinstance(value, Mapping):
            return number(0, 1)(value)
        if value.keys() == set(Band._fields):
            return Band(number(0, 1)(value["down"]), number(0, _MOST_RISE)(value["up"]))
    raise ValueError(
        "a number of at least 0 and at most 1, or such as { down = 0.5, up = 0.2 } with down at "
        f"most 1 and up at most {_MOST_RISE}"
    )


def truth(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "false", "1", "0", "yes", "no"):
        raise ValueError("true or false")
    return word in ("true", "1", "yes")


def text(value: object) -> str:
    if not isinstance(value, str) or not value:
        raise ValueError("text in quotes")
    return value


def secret(value: object) -> str:
    """One that was read from a file often ends in a line break, which no header can hold."""
    if not (isinstance(value, str) and value.strip() and value.strip().isprintable()):
        raise ValueError("text on one line")
    return value.strip()


def topic_prefix(value: object) -> str:
    if not (isinstance(value, str) and re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,199}", value)):
        raise ValueError("letters, digits, dots, dashes and underscores, as in a topic's name")
    return value


def brokers(value: object) -> str:
    addresses = [part.strip() for part in str(value).split(",")]
    for address in addresses:
        found = re.fullmatch(r"(?:[A-Za-z0-9._-]+|\[[0-9A-Fa-f:]+\]):([0-9]{1,5})", address)
        if not (found and 0 < int(found[1]) < 65536):
            raise ValueError("HOST:PORT, or several with commas between them")
    return ",".join(addresses)


def url(value: object) -> str:
    value = value.strip() if isinstance(value, str) else value
    if not (isinstance(value, str) and re.fullmatch(r"https?://[\w.:\[\]-]+(/[!-~]*)?", value)):
        raise ValueError("a URL that begins with https:// and holds no user or password")
    with suppress(ValueError):
        if urlsplit(value).port != 0:
            return value
    raise ValueError("a URL with a valid host and port")


def sasl_extensions(value: object) -> tuple[tuple[str, str], ...]:
    """Names and values as RFC 7628 allows them, from a table or from text such as "a=1,b=2"."""
    if isinstance(value, dict):
        pairs = tuple((str(name), str(given)) for name, given in value.items())
    else:
        parts = (part.partition("=") for part in str(value).split(","))
        pairs = tuple((name.strip(), given.strip()) for name, _, given in parts)
    for name, given in pairs:
        if name == "auth" or not re.fullmatch(r"[A-Za-z]+=[ -~]+", f"{name}={given}"):
            raise ValueError('names and values, such as "logicalCluster=lkc-1,identityPoolId=p-2"')
    return pairs


def duration(value: object) -> float:
    """Seconds, from a number of them or from text such as "30m"."""
    found = re.fullmatch(r"([0-9.]+) ?(ms|s|m|h|d)?", str(value).strip())
    seconds = _float(found[1]) * _SECONDS[found[2] or "s"] if found else math.nan
    if not 0 < seconds <= 90 * 86400:
        raise ValueError('a duration of up to 90 days, such as "500ms", "45s", "30m", "2h" or "1d"')
    return seconds


def period(value: object) -> float:
    with suppress(ValueError):
        if (seconds := duration(value)) >= 1:
            return seconds
    raise ValueError('a duration from a second to 90 days, such as "6h", "1d" or "7d"')


def time_of_day(value: object) -> float:
    """Seconds after midnight, from an hour or from text such as "04:30"."""
    found = re.fullmatch(
        r"([01]?[0-9]|2[0-3])(?::([0-5][0-9])(?::([0-5][0-9]))?)?", str(value).strip()
    )
    if not found:
        raise ValueError('a time of day on the 24-hour clock, such as "04:00"')
    return 3600.0 * int(found[1]) + 60 * int(found[2] or 0) + int(found[3] or 0)


def day(value: object) -> date:
    try:
        return date.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError("a date, such as 2027-03-31") from None


class GroupSeason(NamedTuple):
    group: str
    end: date | None
    salvage: float | None


def group_seasons(value: object) -> tuple[GroupSeason, ...]:
    if isinstance(value, str):
        with suppress(tomllib.TOMLDecodeError):
            value = tomllib.loads(f"groups = {value}")["groups"]
    with suppress(ValueError):
        if isinstance(value, Mapping) and all(
            isinstance(own, Mapping) and own.keys() <= {"end", "salvage"} for own in value.values()
        ):
            return tuple(
                GroupSeason(
                    name,
                    day(own["end"]) if "end" in own else None,
                    number(0, 1)(own["salvage"]) if "salvage" in own else None,
                )
                for name, own in value.items()
            )
    raise ValueError(
        "such as { Coats = { end = 2027-03-31, salvage = 0.15 } }, where salvage is a share of "
        "the list price"
    )


def timezone(value: object) -> str:
    try:
        return ZoneInfo(str(value).strip()).key
    except (LookupError, ValueError, OSError):
        raise ValueError(
            'a time zone that this machine knows, such as "Europe/Berlin" (the package tzdata '
            "has them all)"
        ) from None


def feature_names(value: object) -> tuple[str, ...] | None:
    """None for "all", nothing for "none", or else the names in a list or between commas."""
    if value in ("all", "none"):
        return None if value == "all" else ()
    names = value.split(",") if isinstance(value, str) else value
    if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
        raise ValueError('"all", "none" or a list of feature names')
    return tuple(name.strip() for name in names)
