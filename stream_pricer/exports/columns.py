"""An export's columns by the roles that they play."""

import gc
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stream_pricer.errors import LogError
from stream_pricer.history import cells
from stream_pricer.history.layout import FileLayout
from stream_pricer.history.sheet import Column, SheetReader, coded_column, listed, name_key
from stream_pricer.model.sets import Bools, Floats
from stream_pricer.reporting.spreadsheet import from_text

Headings = Mapping[str, Sequence[str]]  # those that each role is known by, the likeliest first

_SHORTENED = re.compile(r"[0-9]([.,][0-9]+)?[eE]\+[0-9]+")
TOTAL = re.compile(
    r"(?i)((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt(summe|ergebnis)?)"
    r"( général| general)?:?"
)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Names the file in any error. Collecting garbage meanwhile would double the time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    except LogError as error:
        raise LogError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    finally:
        if collecting:
            gc.enable()


def about_header(reader: SheetReader) -> str:
    """A row that is no header may be an order, whose customer must stay out of messages."""
    is_data = any("@" in cell or cell[:1].isdigit() for cell in reader.header)
    return "that row looks like data" if is_data else listed(reader.header)


def keys_by_role(reader: SheetReader, headings: Headings, layout: FileLayout) -> dict[str, str]:
    """A column that a flag gives to one role plays no other, unless that is its very name."""
    found = {}
    for role in layout.columns.keys() & headings.keys():
        name, *more = layout.names(role)
        if more:
            raise LogError(f"--column names {role} {len(more) + 1} times; give it one column")
        if name_key(name) not in reader.keys:
            raise LogError(
                f"row {reader.header_row}, the header, has no column {name!r} "
                f"({about_header(reader)}). Check --column {role}={name}"
            )
        found[role] = name_key(name)
    ignored = set(map(name_key, layout.ignore))
    free = set(reader.keys) - ignored
    taken = set(found.values())
    for role, names in headings.items():
        keys = [
            k for k in map(name_key, names) if k in free and (k not in taken or k == name_key(role))
        ]
        if keys and name_key(role) not in ignored:
            found.setdefault(role, keys[0])
    return found


class Roles:
    """A role that has no column reads as blank."""

    def __init__(self, reader: SheetReader, keys: Mapping[str, str], layout: FileLayout) -> None:
        self.sheet = reader.read(set(keys.values()))
        self.columns = {role: self.sheet.columns[key] for role, key in keys.items()}
        self.rows = next(iter(self.columns.values())).rows
        self.notes = list(self.sheet.notes)
        self.mark = layout.decimal

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def __getitem__(self, role: str) -> Column:
        return self.columns.get(role) or self._blank

    @cached_property
    def _blank(self) -> Column:
        return coded_column("", [""], np.zeros(len(self.rows), dtype=np.int64), self.rows)

    def keep(self, places: list[int]) -> None:
        if not places:
            raise LogError("it has no row with a product")
        if len(places) < len(self.rows):
            self.columns = {role: column.at(places) for role, column in self.columns.items()}
            self.rows = [self.rows[place] for place in places]
            vars(self).pop("_blank", None)

    def drop_footer(self, *needed: str) -> None:
        """Leaves out totals and remarks at the end, which have none of the `needed` cells."""
        end = len(self.rows)
        own = [self.columns[role].cells for role in needed if role in self]
        while end > 1 and all(not c[end - 1] or TOTAL.fullmatch(c[end - 1]) for c in own):
            end -= 1
        if end < len(self.rows):
            self.notes.append(f"From row {self.rows[end]} on there are only totals or remarks.")
            self.keep(list(range(end)))

    def refuse_if_cut(self) -> None:
        if self.sheet.cut_short == self.rows[-1]:
            raise LogError(f"row {self.rows[-1]} stops short, so the file is cut; export it again")

    def exact(self, role: str) -> list[str]:
        return self[role].exact or self[role].cells

    def as_ids(self, role: str) -> Column:
        """Without what kept a spreadsheet from reading them as numbers."""
        column = self[role]
        whole = "".join(column.factors[0])
        if "'" not in whole and '="' not in whole:
            return column
        return Column(column.name, column.mapped(from_text, object).tolist(), column.rows)

    def ids(self, role: str) -> list[str]:
        return self.as_ids(role).cells

    def shortened(self, role: str) -> Bools:
        if "+" not in "".join(self[role].factors[0]):
            return np.zeros(len(self.rows), dtype=bool)
        return self[role].mapped(lambda cell: bool(_SHORTENED.fullmatch(cell)), bool)

    def refuse_shortened(self, role: str) -> None:
        problem = "is an id that a spreadsheet has shortened; save ids as text"
        self.refuse(role, self.shortened(role), problem)

    def skus(self, role: str) -> list[str]:
        """For a file that has other keys too, so that a spoiled SKU can be done without."""
        if not (spoiled := self.shortened(role)).any():
            return self.ids(role)
        row = self.rows[spoiled.argmax()]
        self.notes.append(
            f"A spreadsheet has shortened SKUs, first on row {row}; they were not used."
        )
        return ["" if bad else sku for sku, bad in zip(self.ids(role), spoiled, strict=True)]

    def filled(self, role: str) -> Bools:
        return self[role].mapped(bool, bool)

    def among(self, role: str, words: str) -> Bools:
        """Whether each cell is one of the `words`, which are spelled as `name_key` does."""
        return self[role].mapped(lambda cell: name_key(cell) in words.split(), bool)

    def says(self, role: str, truth: bool) -> Bools:
        return self[role].mapped(lambda cell: cells.truth_of(cell) is truth, bool)

    def settle_money(self, *roles: str, usual_mark: str | None = None) -> str | None:
        """Finds the decimal mark of these columns, and gives their currency."""
        own = [self[role] for role in roles if role in self]
        self.mark = self.mark or cells.money_mark(own) or usual_mark
        return cells.currency_of(own)

    def numbers(self, role: str, blank: float = np.nan) -> Floats:
        if role not in self:
            return np.full(len(self.rows), blank)
        return cells.numbers(self[role], self.mark, blank)

    def amounts(self, role: str, blank: float = np.nan) -> Floats:
        values = self.numbers(role, blank)
        self.refuse(role, values < 0, "is negative")
        return values

    def shop_prices(self) -> Floats:
        """They may be written back, so a spreadsheet's #VALUE! must not pass for a blank."""
        prices = self.amounts("list_price")
        self.refuse("list_price", np.isnan(prices) & self.filled("list_price"), "is not a price")
        return prices

    def costs(self) -> Floats:
        """In a shop's own system, 0 is what a cost is until somebody fills it in."""
        costs = self.amounts("cost")
        if zeros := int((costs == 0).sum()):
            self.notes.append(
                f"A cost of 0 was read as not filled in ({zeros:,} of them). "
                "For what really costs nothing, give 0.01."
            )
        return np.where(costs == 0, np.nan, costs)

    def refuse(self, role: str, wrong: Bools, problem: str) -> None:
        for place in np.flatnonzero(wrong)[:1].tolist():
            cell = self[role].cells[place]
            raise self[role].error_at(place, f"{cell[:60]!r} {problem}" if cell else problem)

    def refuse_repeats(self, role: str, keys: Sequence[str], advice: str = "") -> None:
        seen: dict[str, int] = {}
        for place, key in enumerate(keys if len(set(keys)) < len(keys) else ()):
            if key in seen:
                raise self[role].error_at(place, f"{key[:60]!r} is on row {seen[key]} too{advice}")
            seen[key] = self.rows[place]


def optional(values: Floats) -> list[Any]:
    """With None for NaN."""
    missing = np.isnan(values)
    return list((np.where(missing, np.array(None), values) if missing.any() else values).tolist())


def first_reason(reasons: Mapping[str, Bools]) -> list[str | None]:
    found = np.select(list(reasons.values()), list(reasons), "")
    return [reason or None for reason in found.tolist()]
