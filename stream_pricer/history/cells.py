"""Numbers and yes-or-no as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from itertools import filterfalse

import numpy as np

from stream_pricer.history import currencies
from stream_pricer.history.sheet import Column
from stream_pricer.model.sets import Bools, Floats
from stream_pricer.settings.features import LARGEST_NUMBER

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "-", "?", "\\n", "#value!", "#div/0!", "#ref!"}
MISSING |= {"<na>", "n.a.", "#na", "#num!", "#name?", ".", "--", "–", "—", "missing", "(blank)"}
_YES = {"1", "true", "t", "yes", "y", "x", "wahr", "ja", "vrai", "oui", "si", "sí", "verdadero"}
_NO = {"0", "false", "f", "no", "n", "falsch", "nein", "faux", "non", "falso"}
_UNIT = r"(?:[a-z]{0,2}[^\w\s.,'’+()-]|[^\W\d_]{1,3}\.?)"
_PLAIN = re.compile(r"(?:-?[0-9]{1,12}(?:\.[0-9]{1,2})?)?")  # or blank; it has only one reading
_EITHER_WAY = re.compile(r"[.,][0-9]{3}(?![0-9])")
_SHAPE = re.compile(
    rf"([+-]?) ?({_UNIT})? ?([+-]?)([0-9.,](?:[0-9.,'’ ]*[0-9.,])?)(e[+-]?[0-9]+)? ?({_UNIT})?(-?)"
)
_DIGITS = {
    ".": re.compile(r"([0-9]*|[1-9][0-9]{0,2}([,'’ ][0-9]{2,3})*[,'’ ][0-9]{3})(\.[0-9]*)?"),
    ",": re.compile(r"([0-9]*|[1-9][0-9]{0,2}([.'’ ][0-9]{3})+)(,[0-9]*)?"),
}


@dataclass(frozen=True)
class _Numeral:
    values: dict[str, float]  # by the decimal mark that would give each
    unit: str = ""


def _read(cell: str) -> _Numeral | None:
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").casefold().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    if not (found := _SHAPE.fullmatch(text)):
        return None
    sign, before, inner_sign, digits, exponent, after, trailing_sign = found.groups("")
    unit = before + after
    signs = sign + inner_sign + trailing_sign
    if unit and unit != "%" and not currencies.is_currency(unit, cell):
        return None
    factor = (-1 if "-" in signs else 1) / (100 if unit == "%" else 1)
    values = {}
    for mark, pattern in _DIGITS.items():
        if len(signs) < 2 and digits != mark and pattern.fullmatch(digits):
            plain = re.sub(rf"[^0-9{mark}]", "", digits).replace(",", ".")
            values[mark] = factor * float(plain + exponent)
    return _Numeral(values, unit) if values else None


def is_number(cell: str) -> bool:
    return _read(cell) is not None


def looks_numeric(column: Column) -> bool:
    """Whether most cells with a value are numbers, so that the rest are mistakes and not levels."""
    given = [cell for cell in column.cells if cell.casefold() not in MISSING]
    counts = Counter(given[:: max(1, len(given) // 2_000)])
    return sum(count for cell, count in counts.items() if _read(cell)) > 0.7 * counts.total()


def decimal_mark(columns: Iterable[Column]) -> str | None:
    """The mark that the columns use, if some cell can be read only one way and none the other."""
    readings = (_read(cell) for column in columns for cell in column.factors[0][:5_000])
    marks = {mark for r in readings if r and len(r.values) == 1 for mark in r.values}
    return marks.pop() if len(marks) == 1 else None


def money_mark(columns: Collection[Column]) -> str | None:
    """A file's separator is no proof of its mark: 12.990 is also how whole pesos are written."""
    if not any(_EITHER_WAY.search("\n".join(column.factors[0])) for column in columns):
        return None
    in_dinars = any(unit_of(column).upper() in currencies.IN_THOUSANDTHS for column in columns)
    return decimal_mark(columns) or ("." if in_dinars else None)


def unit_of(column: Column) -> str:
    """The first that the column has. `numbers` sees that it has no other."""
    readings = map(_read, filterfalse(_PLAIN.fullmatch, column.factors[0]))
    return next((reading.unit for reading in readings if reading and reading.unit), "")


def currency_of(columns: Iterable[Column]) -> str | None:
    """The code, if the columns of money give it away. They must not differ in it."""
    possible = set(currencies.CODES)
    first = ""
    for column in columns:
        if unit := unit_of(column):
            cell = next(c for c in column.cells if (found := _read(c)) and found.unit)
            if unit == "%":
                raise column.error(cell, f"{cell!r} is a percentage; give an amount of money")
            if not (possible := possible & currencies.codes_of(unit)):
                raise column.error(cell, f"{cell!r} is in another currency than {first}")
            first = first or f"{cell!r} in the column {column.name!r}"
    return possible.pop() if len(possible) == 1 else None


def numbers(column: Column, mark: str | None, blank: float | None = None) -> Floats:
    """`mark` decides only a cell like 1,234 that no other cell of its column explains."""
    readings: dict[str, _Numeral] = {}
    proofs: set[str] = set()  # the marks that some cell cannot be read without
    unit = ""
    distinct = column.factors[0]
    known = {cell: float(cell) for cell in filter(_PLAIN.fullmatch, distinct) if cell}
    if any("." in cell for cell in known):
        proofs.add(".")
    for cell in filterfalse(known.__contains__, distinct):
        if cell.casefold() in MISSING:
            if blank is None:
                raise column.error(cell, f"has no value ({cell!r}); fill it in or drop the arrival")
            known[cell] = blank
            continue
        if (reading := _read(cell)) is None:
            raise column.error(cell, f"{cell[:60]!r} is not a number")
        if reading.unit and reading.unit != (unit := unit or reading.unit):
            raise column.error(cell, f"{cell!r} is in another unit than the {unit!r} above it")
        if len(reading.values) == 1:
            proofs.update(reading.values)
        readings[cell] = reading
    for cell, reading in readings.items():
        known[cell] = _value(column, cell, reading, proofs=proofs, mark=mark)
    return column.mapped(known.__getitem__)


def _value(
    column: Column, cell: str, reading: _Numeral, proofs: set[str], mark: str | None
) -> float:
    possible = set(reading.values.values())
    if len(possible) > 1:
        mark = next(iter(proofs)) if len(proofs) == 1 else None if proofs else mark
        if mark is None:
            either = " or ".join(f"{value:g}" for value in sorted(possible))
            fix = (
                "write the column one way"
                if proofs
                else "say which with --decimal . or --decimal ,"
            )
            raise column.error(cell, f"{cell!r} could be {either}; {fix}")
        possible = {reading.values[mark]}
    if not math.fabs(value := possible.pop()) <= LARGEST_NUMBER:
        raise column.error(cell, f"{cell[:60]!r} is too large")
    return value


def truth_of(cell: str) -> bool | None:
    word = re.sub(r"[.,]0+$", "", cell.casefold().removeprefix("'"))
    return True if word in _YES else False if word in _NO else None


def looks_boolean(column: Column) -> bool:
    """Whether it is yes or no throughout, but for the odd mistake that is not a number."""
    counts = Counter(cell for cell in column.cells if cell.casefold() not in MISSING)
    odd = {cell: count for cell, count in counts.items() if truth_of(cell) is None}
    letters = {cell.casefold() for cell in counts if len(cell) == 1 and cell.isalpha()}
    paired = any(letters <= {*pair} for pair in ("yn", "tf", "x"))  # else they are codes
    return paired and sum(odd.values()) < 0.01 * counts.total() and not any(map(_read, odd))


def truths(column: Column) -> Bools:
    """An empty cell means no only in a column that has no other way of saying it."""
    known = {cell: truth_of(cell) for cell in dict.fromkeys(column.cells)}
    if "" in known and False not in known.values():
        known[""] = False
    for cell, truth in known.items():
        if truth is None:
            raise column.error(cell, f"{cell[:60]!r} is not yes or no (1 or 0, true or false)")
    return np.array([known[cell] for cell in column.cells], dtype=bool)


def spellings(texts: list[str], key: Callable[[str], str]) -> dict[str, str]:
    """The commonest spelling of each key."""
    return {key(text): text for _, text in sorted((n, text) for text, n in Counter(texts).items())}


def some(names: Iterable[object]) -> str:
    listed = [str(name) for name in names]
    return ", ".join(listed[:8]) + (f" and {len(listed) - 8:,} more" if len(listed) > 8 else "")
