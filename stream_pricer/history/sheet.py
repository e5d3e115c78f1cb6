"""From a file's bytes to named columns of text, whatever saved it."""

import csv
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, count, islice
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from stream_pricer.errors import LogError, suggestion
from stream_pricer.history import workbook
from stream_pricer.history.text_file import TextFile
from stream_pricer.model.sets import Ints

_SEPARATORS = ",;\t|"
_MOST_TITLE_ROWS = 50  # above the header: a round bound
_MOST_LISTED = 20  # columns in a message
_BATCH = 250  # rows; so few stay in the processor's cache
_LONGEST_CELL = 1 << 26  # a product's description may hold whole pictures
_END = "\x00end\x00"  # a last line, which a quote that was left open swallows
_UNSEEN = "\ufeff\u200b\x00\x1a"
_ANY_UNSEEN = re.compile(f"[{_UNSEEN}]")

Key = TypeVar("Key", bound=Hashable)


def name_key(name: str) -> str:
    """What two spellings of one column's name have in common."""
    return re.sub(r"[\s_-]+", "", name).casefold()


def factorized(keys: Sequence[Key]) -> tuple[list[Key], Ints]:
    places: dict[Key, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(places.__getitem__, keys), np.int64, len(keys))
    return list(places), codes


@dataclass(frozen=True)
class Column:
    name: str
    cells: list[str]
    rows: list[int]  # each cell's row in the file, counted from 1
    sources: list[str] | None = None  # each cell's column in the file, if several were stacked
    exact: list[str] | None = None  # the cells before they were tidied, if that changed any

    @cached_property
    def factors(self) -> tuple[list[str], Ints]:
        """The distinct cells, in order of first use, and each cell's place among them."""
        return factorized(self.cells)

    def mapped(self, read: Callable[[str], object], kind: type = float) -> NDArray[Any]:
        distinct, codes = self.factors
        return np.fromiter(map(read, distinct), kind, len(distinct))[codes]

    def at(self, places: list[int]) -> "Column":
        return Column(
            self.name,
            [self.cells[p] for p in places],
            [self.rows[p] for p in places],
            sources=self.sources and [self.sources[p] for p in places],
            exact=self.exact and [self.exact[p] for p in places],
        )

    def error(self, cell: str, problem: str) -> LogError:
        """An error at the first row that holds `cell`."""
        return self.error_at(self.cells.index(cell), problem)

    def error_at(self, place: int, problem: str) -> LogError:
        name = self.sources[place] if self.sources else self.name
        return LogError(f"row {self.rows[place]}, column {name!r}: {problem}")


@dataclass(frozen=True)
class Sheet:
    columns: dict[str, Column]  # by `name_key`
    separator: str
    notes: list[str]
    header_row: int = 1
    joins: list[int] = field(default_factory=list)  # the rows that repeat the header
    cut_short: int | None = None  # the last row, if it alone lacks some cells

    def column(self, name: str, advice: str) -> Column:
        if (found := self.columns.get(name_key(name))) is None:
            header = [column.name for column in self.columns.values()]
            raise LogError(f"{_lacks(self.header_row, header, name)}. {advice}")
        return found


def listed(header: list[str]) -> str:
    more = len(header) - _MOST_LISTED
    return f"it has {header[:_MOST_LISTED]}" + f" and {more} more" * (more > 0)


def _lacks(row: int, header: list[str], name: str) -> str:
    return (
        f"row {row}, the header, has no column {name!r}{suggestion(name, header)} "
        f"({listed(header)})"
    )


def read_sheet(
    path: Path,
    required: Collection[str],
    encoding: str | None,
    progress: Callable[[str], None],
    expected: Collection[str] = (),
    title: str | None = None,
) -> Sheet:
    reader = SheetReader(TextFile(path, encoding), (*required, *expected), title)
    for name in required:
        if name_key(name) not in reader.keys:
            raise LogError(_lacks(reader.header_row, reader.header, name))
    return reader.read(progress=progress)


class SheetReader:
    """The header is the first row that names the most of the `expected` columns.

    `title` picks one of a workbook's sheets.
    """

    def __init__(self, file: TextFile, expected: Collection[str], title: str | None) -> None:
        self.file = file
        self.separator = ","
        self._worksheet: list[list[str]] | None = None
        wanted = set(map(name_key, expected))
        csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
        if file.workbook:
            self._worksheet = _worksheet(file.path, file.workbook, wanted, title=title)
            found = _header(self._worksheet, wanted)
        elif title is not None:
            raise LogError(f"{file.path} is not a workbook, so it has no sheet {title!r}")
        else:
            with file.text() as text:
                top = text.read(100_000)
            tried = {
                s: _header(_split(io.StringIO(top, newline=""), s), wanted) for s in _SEPARATORS
            }
            self.separator = max(tried, key=lambda separator: tried[separator][0])
            found = tried[self.separator]
        _, self.header_row, self.header = found
        self.keys = list(map(name_key, self.header))

    def read(
        self, keep: Collection[str] | None = None, progress: Callable[[str], None] = lambda _: None
    ) -> Sheet:
        """Only the columns whose keys are in `keep` are held, and equal cells are held once."""
        places = [p for p, key in enumerate(self.keys) if keep is None or key in keep]
        codes: list[list[Ints]] = [[] for _ in places]
        distinct: list[dict[str, int]] = [defaultdict(count().__next__) for _ in places]
        numbers: list[int] = []
        joins: list[int] = []
        short: list[int] = []
        plain_starts: set[str] = set()  # first cells that begin neither a blank row nor a header
        for first, batch in self._batches():
            if first // 50_000 < (first + len(batch)) // 50_000:
                progress(f"reading row {first + len(batch):,}")
            if set(map(len, batch)) == {len(self.keys)} and self._are_data(batch, plain_starts):
                numbers += range(first, first + len(batch))
            else:
                batch = self._sifted(batch, first, numbers, joins=joins, short=short)
            for place, own, seen in zip(places, codes, distinct, strict=True):
                part = map(seen.__getitem__, map(itemgetter(place), batch))
                own.append(np.fromiter(part, np.int32, len(batch)))
        if not numbers:
            raise NoRows(f"{self.file.path} has a header and no rows")
        columns: dict[str, Column] = {}
        notes = list(self.file.notes)
        for place, own, seen in zip(places, codes, distinct, strict=True):
            name, key = self.header[place], self.keys[place]
            if key in columns:
                raise LogError(f"row {self.header_row} names the column {name!r} twice")
            if key and not key.startswith("unnamed:"):
                columns[key] = coded_column(name, list(seen), np.concatenate(own), numbers)
            elif any(map(_tidy, seen)):
                notes.append(f"Column {place + 1} has no name, and was left out.")
        cut = short[0] if short == numbers[-1:] and len(numbers) > 1 else None
        return Sheet(columns, self.separator, notes, self.header_row, joins=joins, cut_short=cut)

    def _batches(self) -> Iterator[tuple[int, list[list[str]]]]:
        """The rows below the header, each batch with the number of its first."""
        number = self.header_row + 1
        if self._worksheet is not None:
            yield number, self._worksheet[self.header_row :]
            return
        with self.file.text() as text:
            rows = islice(_split(chain(text, [_END]), self.separator), self.header_row, None)
            batch: list[list[str]] = []
            try:
                while following := list(islice(rows, _BATCH)):
                    yield number, batch
                    number += len(batch)
                    batch = following
            except csv.Error as error:
                raise LogError(
                    f"a row after {number - 1} cannot be read ({error}); is a quote left open?"
                ) from None
        if not batch or batch.pop() != [_END]:
            row = number + len(batch)
            raise LogError(f"row {row} cannot be read to its end; is a quote left open?")
        yield number, batch

    def _are_data(self, batch: list[list[str]], known: set[str]) -> bool:
        """A quick test, which may say no of rows that are."""
        starts = list(map(itemgetter(0), batch))
        whole = ",".join(starts).lower().replace(" ", "").replace("_", "").replace("-", "")
        if whole.isascii() and whole.isprintable() and self.keys[0] not in whole:
            return ",," not in f",{whole},"
        fresh = set(starts) - known
        known.update(s for s in fresh if name_key(_tidy(s).strip('"')) not in ("", self.keys[0]))
        return fresh <= known

    def _sifted(
        self,
        batch: list[list[str]],
        first: int,
        numbers: list[int],
        joins: list[int],
        short: list[int],
    ) -> list[list[str]]:
        """Without empty rows, or the header again where two exports were joined."""
        width = len(self.keys)
        kept = []
        for number, row in enumerate(batch, first):
            if not any(map(_tidy, row)):
                continue
            if name_key(_tidy(row[0]).strip('"')) == self.keys[0] and (
                [name_key(_tidy(cell)) for cell in row[1:]] == self.keys[1:]
            ):
                joins.append(number)
                continue
            if any(map(_tidy, row[width:])):
                raise LogError(
                    f"row {number} has {len(row)} cells, and the header has {width}; "
                    f"put quotes around any value with {self.separator!r} in it"
                )
            if len(row) < width and self._worksheet is None:
                short.append(number)
            kept.append(row + [""] * (width - len(row)))
            numbers.append(number)
        return kept


class NoRows(LogError):
    """The file has only its header."""


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", _ANY_UNSEEN.sub("", cell)).strip()


def coded_column(name: str, distinct: list[str], codes: Ints, rows: list[int]) -> Column:
    cells = np.array(distinct, dtype=object)[codes].tolist()
    whole = "".join(distinct)
    clean = unicodedata.is_normalized("NFC", whole) and not any(c in whole for c in _UNSEEN)
    if clean and list(map(str.strip, distinct)) == distinct:
        column = Column(name, cells, rows)
        vars(column)["factors"] = distinct, codes
        return column
    tidied = np.array(list(map(_tidy, distinct)), dtype=object)
    return Column(name, tidied[codes].tolist(), rows, exact=cells)


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _header(rows: Iterable[list[str]], wanted: set[str]) -> tuple[tuple[int, ...], int, list[str]]:
    """The likeliest header's merit, its number, and its cells. A title is one cell, or few."""

    def merit(number: int, row: list[str]) -> tuple[int, ...]:
        words = sum(bool(re.match(r"[^\W\d]", cell)) for cell in row)
        named = len(wanted.intersection(map(name_key, row))) * (words > 1 or len(wanted) == 1)
        return named, 0 if named > 1 else words, -number, len(row)

    top = enumerate(([*map(_tidy, row)] for row in islice(rows, _MOST_TITLE_ROWS)), 1)
    found = ((merit(number, row), number, row) for number, row in top)
    return max(found, default=((0, 0), 1, []))


def _worksheet(path: Path, data: bytes, wanted: set[str], title: str | None) -> list[list[str]]:
    """The rows of the sheet that is named, or else of the only one with the columns wanted."""
    if not (sheets := workbook.worksheets(path, data)):
        raise LogError(f"{path} is empty")
    if title is None:
        merits = {name: _header(rows, wanted)[0] for name, rows in sheets.items()}
        ranks = {name: (merit[0], merit[1] > 1) for name, merit in merits.items()}
        likely = [name for name in sheets if ranks[name] == max(ranks.values())]
    else:
        likely = [name for name in sheets if name_key(name) == name_key(title)]
    if not likely:
        raise LogError(f"{path} has no sheet {title!r}; it has {list(sheets)}")
    if len(likely) > 1:
        raise LogError(
            f"any of the sheets {likely} in {path} could be meant; keep one, or under `fit` name "
            "it with --sheet"
        )
    return sheets[likely[0]]
