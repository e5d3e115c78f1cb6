"""Dates and times as exports and spreadsheets write them."""

import re
from contextlib import suppress
from datetime import UTC, datetime, tzinfo

import numpy as np

from stream_pricer.errors import LogError
from stream_pricer.history.sheet import Column, factorized
from stream_pricer.model.sets import Floats

_DAY = 86_400
_SERIAL_DAYS = (30_000, 80_000)  # a spreadsheet's count of days, from 1982 to 2119
_SERIAL_EPOCH = 25_569  # 1 January 1970 in that count
_SECONDS = (1e8, 1e10)  # Unix time from 1973 on; a thousand times as much is milliseconds
_YEARS = (1973, 2200)  # outside them a date is a slip, or stands for "none"
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})"
    r"(?:[t, ]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(?:z|utc|[+-][\d:]+)?)?"
)
_ISO_SHAPE = re.compile(r"0000-00-00(?:[T ]00:00:00(?:\.0+)? ?(?:Z|UTC|[+-]00:?00)?)?")
_ISO_CLOCK = len("2027-03-01 14:30:00")
_TO_SHAPE = str.maketrans("123456789", "0" * 9)
_OFFSET = re.compile(r"(?i)(?:z|utc|([+-])(\d\d?):?(\d\d)?)$")


def instants_of(column: Column, zone: tzinfo, order: str | None = None) -> Floats:
    """Unix seconds, and NaN for a blank. A time that has no offset is in `zone`."""
    distinct, codes = column.factors
    texts = list(filter(None, distinct))
    if quick := _iso_instants(texts):
        clock, offsets = quick
    else:
        try:
            clock = seconds_of(Column(column.name, texts, [0] * len(texts)), order)
        except LogError:  # again, to name the row
            seconds_of(column.at([p for p, cell in enumerate(column.cells) if cell]), order)
            raise
        offsets = np.array(list(map(_offset_in, texts)))
    local = np.isnan(offsets)
    hours, hour = np.unique(clock[local] // 3600, return_inverse=True)
    moments = (datetime.fromtimestamp(h * 3600, UTC).replace(tzinfo=zone) for h in hours.tolist())
    offsets[local] = (hours * 3600 - np.array([moment.timestamp() for moment in moments]))[hour]
    instants = clock - offsets
    return (np.insert(instants, distinct.index(""), np.nan) if "" in distinct else instants)[codes]


def _iso_instants(texts: list[str]) -> tuple[Floats, Floats] | None:
    """The clock and the offset, many times as fast, if all are written as in ISO 8601."""
    shapes = set("\n".join(texts).translate(_TO_SHAPE).split("\n"))
    if not all(map(_ISO_SHAPE.fullmatch, shapes)):
        return None
    offsets = np.full(len(texts), np.nan)
    if max(map(len, shapes)) > _ISO_CLOCK:
        ends, end = factorized([text[_ISO_CLOCK:] for text in texts])
        offsets = np.array(list(map(_offset, ends)))[end]
        texts = [text[:_ISO_CLOCK] for text in texts]
    with suppress(ValueError):
        clock = np.array(texts, dtype="datetime64[s]")
        years = np.array([clock.min(), clock.max()]).astype("datetime64[Y]").astype(int) + 1970
        if _YEARS[0] < years[0] and years[1] < _YEARS[1]:
            return clock.astype(np.float64), offsets
    return None


def _offset_in(text: str) -> float:
    if re.fullmatch(r"'?[0-9]{9,}([.,][0-9]*)?", text):
        return 0.0  # Unix time
    return _offset(text) if re.search(r"(?i):|\dt\d", text) else np.nan


def _offset(text: str) -> float:
    if not (found := _OFFSET.search(text)):
        return np.nan
    sign, hours, minutes = found.groups("0")
    return (-1 if sign == "-" else 1) * (3600.0 * int(hours) + 60 * int(minutes))


def seconds_of(column: Column, order: str | None = None) -> Floats:
    """By the shop's own clock: an offset is dropped, so that its days stay whole.

    `order`, "dmy" or "mdy", is needed only where every date could be read both ways.
    """
    texts = list(dict.fromkeys(column.cells))
    orders = [order] if order else ["dmy", "mdy"]
    readings = [{text: _read(text, one) for text in texts} for one in orders]
    faults = [[text for text, time in own.items() if time is None] for own in readings]
    whole = [own for own, unread in zip(readings, faults, strict=True) if not unread]
    if not whole:
        text = min(faults, key=len)[0]
        raise column.error(text, f"{text[:60]!r} is not a date, such as 2026-03-01 14:30")
    for text in (text for text in texts if whole[0][text] != whole[-1][text]):
        raise column.error(
            text, f"{text!r} could have its day or its month first; say which with --dates dmy|mdy"
        )
    return np.array([whole[0][text] for text in column.cells], dtype=np.float64)


def _read(cell: str, order: str) -> float | None:
    text = " ".join(cell.casefold().removeprefix("'").split())
    with suppress(ValueError):
        if found := _DATE.fullmatch(text):
            return _written(found, order)
        if re.fullmatch(r"\d{8}(t.*)?", text):
            return _seconds(datetime.fromisoformat(text.upper()))
        number = float(text.replace(",", "."))
        if _SERIAL_DAYS[0] < number < _SERIAL_DAYS[1]:
            return round((number - _SERIAL_EPOCH) * _DAY)
        for seconds in (number, number / 1_000):
            if _SECONDS[0] < seconds < _SECONDS[1]:
                return seconds
    return None


def _written(found: re.Match[str], order: str) -> float | None:
    first, second, third, hour, minute, seconds, half = found.groups("")
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and second.isdigit()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    moment = datetime(
        int(year) + 2000 * (len(year) == 2),
        int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1,
        int(day),
        int(hour) % 12 + 12 * (half == "pm") if half else int(hour or 0),
        int(minute or 0),
        int(seconds or 0),
        tzinfo=UTC,
    )
    return _seconds(moment)


def _seconds(moment: datetime) -> float | None:
    return moment.replace(tzinfo=UTC).timestamp() if _YEARS[0] < moment.year < _YEARS[1] else None
