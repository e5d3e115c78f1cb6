"""From a file's bytes to named columns of text, whatever saved it."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from stream_pricer.errors import LogError, suggestion

_SEPARATORS = ",;\t|"
_MOST_TITLE_ROWS = 50
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def name_key(name: str) -> str:
    """What two spellings of one column's name have in common."""
    return re.sub(r"[\s_-]+", "", name).casefold()


@dataclass(frozen=True)
class Column:
    name: str
    cells: list[str]
    rows: list[int]  # each cell's row in the file, counted from 1

    def error(self, cell: str, problem: str) -> LogError:
        """An error at the first row that holds `cell`."""
        return self.error_at(self.cells.index(cell), problem)

    def error_at(self, place: int, problem: str) -> LogError:
        return LogError(f"row {self.rows[place]}, column {self.name!r}: {problem}")


@dataclass(frozen=True)
class Sheet:
    columns: dict[str, Column]  # by `name_key`
    separator: str
    notes: list[str]


def read_sheet(
    path: Path, required: Collection[str], encoding: str | None, progress: Callable[[str], None]
) -> Sheet:
    """The header is the first row that names every required column."""
    text, notes = _decode(_read(path), encoding)
    separator, header_row, header = _find_header(text, required)
    keys = list(map(name_key, header))
    kept, numbers = [], []
    for number, row in islice(_rows(text, separator), header_row, None):
        if number % 50_000 == 0:
            progress(f"reading row {number:,}")
        if not any(row) or (name_key(row[0]) == keys[0] and list(map(name_key, row)) == keys):
            continue  # an empty row, or the header again where two exports were joined
        if any(row[len(header) :]):
            raise LogError(
                f"row {number} has {len(row)} cells, and the header has {len(header)}; "
                f"put quotes around any value with {separator!r} in it"
            )
        kept.append(row + [""] * (len(header) - len(row)))
        numbers.append(number)
    if not kept:
        raise LogError(f"{path} has a header and no rows")
    columns: dict[str, Column] = {}
    for place, (name, key) in enumerate(zip(header, keys, strict=True)):
        cells = [row[place] for row in kept]
        if key in columns:
            raise LogError(f"row {header_row} names the column {name!r} twice")
        if key and not key.startswith("unnamed:"):
            columns[key] = Column(name, cells, numbers)
        elif any(cells):
            notes.append(f"Column {place + 1} has no name, and was left out.")
    return Sheet(columns, separator, notes)


def _read(path: Path) -> bytes:
    try:
        data = path.read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise LogError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")):
        raise LogError(f"{path} is a workbook, an archive or Parquet; save the log as CSV")
    if not data.strip():
        raise LogError(f"{path} is empty")
    return data


def _decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    chosen, notes = (
        encoding or next((name for mark, name in _MARKS if data.startswith(mark)), ""),
        [],
    )
    if not chosen and data[:400].count(0) > len(data[:400]) / 4:
        chosen = "utf-16-le" if data[1:400:2].count(0) > data[0:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(chosen or "utf-8")
    except LookupError:
        raise LogError(f"there is no encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        row = data[: error.start].count(b"\n") + 1
        if chosen:
            raise LogError(
                f"row {row} is not {chosen}; name the encoding with --encoding"
            ) from None
        # Five bytes mean nothing in Windows-1252; as Latin-1 they still tell two levels apart.
        text = data.decode("latin-1").translate(
            {code: bytes([code]).decode("cp1252", "ignore") or code for code in range(128, 160)}
        )
        notes.append(f"Row {row} is not UTF-8, so the file was read as Windows-1252 (--encoding).")
    return unicodedata.normalize(
        "NFC", re.sub("[\ufeff\u200b]", "", text).rstrip("\x00\x1a")
    ), notes


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    number = 0
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        for number, row in enumerate(reader, 1):
            yield number, list(map(str.strip, row))
    except csv.Error as error:
        raise LogError(
            f"row {number + 1} cannot be read ({error}); is a quote left open?"
        ) from None


def _find_header(text: str, required: Collection[str]) -> tuple[str, int, list[str]]:
    wanted = {name_key(name): name for name in required}
    candidates = [
        (separator, number, row)
        for separator in _SEPARATORS
        for number, row in islice(_rows(text[:100_000], separator), _MOST_TITLE_ROWS)
    ]
    best = max(
        candidates,
        key=lambda c: (len(wanted.keys() & map(name_key, c[2])), -c[1], len(c[2])),
        default=(",", 1, []),
    )
    for key, name in wanted.items():
        if key not in map(name_key, best[2]):
            raise LogError(
                f"row {best[1]}, the header, has no column {name!r}{suggestion(name, best[2])} "
                f"(it has {best[2][:20]}). The log needs every feature in the settings. "
                "`fit` can name your columns, as in --column price=Amount"
            )
    return best
