"""CSV that a spreadsheet opens as it was meant."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

_MONTH = "jan|feb|mar|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
# What a spreadsheet would turn into a number, a date, a time, a truth value or an error.
_MISREAD = re.compile(
    rf"(?=.*\d)(?>(?:{_MONTH})[a-z]*|[\d\s.,:/%$€£¥()+-]|(?<=[\d ])(?:[et]|[ap]m?))+"
    r"|true|false|wahr|falsch|[#'\s].*",
    re.IGNORECASE | re.DOTALL,
)
_INNER_START = re.compile(r"""[,;\t\r\n](?=('?)[ '"]*[=+@-])""")
_INNER_GUARD = re.compile(r"""([,;\t\r\n])'(?=[ '"]*[=+@-])""")
_USERS_TEXT = ("id", "name", "group", "family", "series")
_SHOWN_WHOLE = re.compile(r"0|[1-9][0-9]{0,10}")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_LONGEST_LITERAL = 250  # Excel refuses a formula with a text of over 255 characters


def as_text(text: str, separator: str = ",") -> str:
    """Users' text as a cell that is shown as it is, and never run."""
    # A spreadsheet that splits on something else sees no quotes, and starts a cell in the text.
    text = _INNER_START.sub(lambda m: m[0] + "'" * (m[0] != separator or m[1] == "'"), text)
    if text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r"):
        return f"'{text}"
    if (
        len(text) <= _LONGEST_LITERAL
        and _MISREAD.fullmatch(text)
        and not _SHOWN_WHOLE.fullmatch(text)
    ):
        return '="{}"'.format(text.replace('"', '""'))
    return text


def from_text(cell: str) -> str:
    """The inverse of `as_text`."""
    cell = _INNER_GUARD.sub(r"\1", cell)
    if found := re.fullmatch(r'="(.*)"', cell, re.DOTALL):
        return found[1].replace('""', '"')
    return cell[1:] if re.match(r"'\s*[=+@0-9-]", cell) else cell


def csv_bytes(
    columns: Sequence[str],
    rows: Iterable[Mapping[str, object]],
    *,
    semicolons: bool = False,
    plain: bool = False,
) -> bytes:
    """`plain` is for programs: nothing is done to keep users' text from a spreadsheet."""
    separator = ";" if semicolons else ","

    def cell(name: str, value: object) -> object:
        guarded = name in _USERS_TEXT and value and not plain
        return as_text(str(value), separator) if guarded else value

    cells = ([cell(name, row[name]) for name in columns] for row in rows)
    return _written(chain([columns], cells), separator, plain=plain)


def shown_table(
    headings: Iterable[object], rows: Iterable[Sequence[object]], *, semicolons: bool
) -> bytes:
    """A table of the console, in which any text may be a user's, but for a date."""
    separator = ";" if semicolons else ","

    def cell(value: object) -> object:
        if value is None or isinstance(value, int | float):
            return value
        return value if _DATE.fullmatch(text := str(value)) else as_text(text, separator)

    cells = (map(cell, row) for row in chain([headings], rows))
    return _written(cells, separator, plain=False)


def _written(rows: Iterable[Iterable[object]], separator: str, *, plain: bool) -> bytes:
    text = io.StringIO()
    mark = "," if separator == ";" else "."
    csv.writer(text, delimiter=separator).writerows(
        [f"{own + 0.0:.15g}".replace(".", mark) if isinstance(own, float) else own for own in row]
        for row in rows
    )
    # Without a byte-order mark, Excel reads UTF-8 as a legacy code page.
    return (whole := text.getvalue()).encode("utf-8" if plain or whole.isascii() else "utf-8-sig")
