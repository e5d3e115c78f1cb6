"""A sales log, one row for each product offered, as samples and the features that describe them."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from stream_pricer.errors import LogError, suggestion
from stream_pricer.events.canonical import MONEY_FIELDS
from stream_pricer.history import cells
from stream_pricer.history.sheet import Column, name_key, read_sheet
from stream_pricer.model.choice import NO_PURCHASE
from stream_pricer.model.samples import Samples
from stream_pricer.model.sets import Bools, Floats, Ints, Sets
from stream_pricer.settings.features import (
    INTERCEPT,
    Boolean,
    Categorical,
    Feature,
    Features,
    Numeric,
    level_key,
)

REQUIRED = ("arrival_id", "product_id", "price", "chosen")
ROLES = (*REQUIRED, *MONEY_FIELDS)
_MOST_LEVELS = 100


@dataclass(frozen=True)
class Layout:
    """What a file cannot say for itself."""

    columns: Mapping[str, str] = field(default_factory=dict)  # by role, or by feature
    ignore: Sequence[str] = ()
    encoding: str | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class SalesLog:
    """Arrivals are sorted by id, and products within them, so the file's order does not matter."""

    features: Features
    samples: Samples
    product_ids: list[str]  # (m,)
    money: dict[str, Floats]  # (m,) for each of MONEY_FIELDS, NaN where it is not given
    notes: list[str]


def read_log(
    path: str | Path,
    layout: Layout | None = None,
    features: Features | None = None,
    progress: Callable[[str], None] = lambda _: None,
) -> SalesLog:
    """With no `features`, every column that has no other role becomes one."""
    layout = layout or Layout()
    declared = [feature.name for feature in features.named] if features else []
    names = {role: role for role in (*ROLES, *declared)}
    for role in layout.columns.keys() - names.keys():
        raise LogError(f"--column {role}=…: the roles are {', '.join(names)}")
    names |= layout.columns
    needed = [names[role] for role in (*REQUIRED, *declared, *layout.columns)]
    sheet = read_sheet(Path(path), needed, layout.encoding, progress)
    rest = dict(sheet.columns)
    for name in layout.ignore:
        if rest.pop(name_key(name), None) is None or name_key(name) in map(name_key, needed):
            raise LogError(f"--ignore {name!r}: no such spare column{suggestion(name, rest)}")
    found = {role: sheet.columns[key] for role in names if (key := name_key(names[role])) in rest}
    spare = [column for column in rest.values() if column not in found.values()]

    progress("reading the columns")
    numeric = [column for column in rest.values() if column is not found["arrival_id"]]
    mark = layout.decimal or cells.decimal_mark(filter(cells.looks_numeric, numeric))
    if (
        mark is None
        and sheet.separator == ","
        and not any("," in "".join(c.cells) for c in numeric)
    ):
        mark = "."
    prices, bought = _amounts(found["price"], mark), cells.truths(found["chosen"])
    order, sets, product_ids = _group(
        found["arrival_id"], found["product_id"], found["chosen"], bought
    )
    notes = list(sheet.notes)
    if features is None:
        features, x = _inferred(spare, mark, notes, len(prices))
    elif features.plain:
        if len(spare) != features.plain:
            raise LogError(f"the settings take {features.plain} features; the log has {len(spare)}")
        x = np.column_stack([cells.numbers(column, mark) for column in spare])
    else:
        blocks = [_block(feature, found[feature.name], mark) for feature in features.named]
        x = np.column_stack([np.ones(len(prices)), *blocks])
    chosen = sets.max(np.where(bought[order], sets.places(), NO_PURCHASE))
    money = {
        name: _amounts(found[name], mark, np.nan)[order]
        if name in found
        else np.full(sets.rows, np.nan)
        for name in MONEY_FIELDS
    }
    return SalesLog(
        features, Samples(x[order], prices[order], sets, chosen), product_ids, money, notes
    )


def _amounts(column: Column, mark: str | None, blank: float | None = None) -> Floats:
    amounts = cells.numbers(column, mark, blank)
    for place in np.flatnonzero(amounts < 0)[:1]:
        raise column.error_at(place, f"{column.cells[place]!r} is negative")
    return amounts


def _group(
    arrivals: Column, products: Column, chosen: Column, bought: Bools
) -> tuple[Ints, Sets, list[str]]:
    """Ids that differ only in letter case are one id, unless that makes the log inconsistent."""
    for column in (arrivals, products):
        if "" in column.cells:
            raise column.error("", "is empty; remove any totals or notes below the data")
    for spell in (str.casefold, str):
        arrival, product = (_codes(list(map(spell, c.cells))) for c in (arrivals, products))
        order = np.lexsort((product, arrival))
        sets = Sets(np.bincount(arrival))
        repeated = order[1:][(np.diff(arrival[order]) == 0) & (np.diff(product[order]) == 0)]
        twice = np.flatnonzero(bought & (np.bincount(arrival, bought) > 1)[arrival])
        if not (len(repeated) or len(twice)):
            spelling = _spellings(products.cells, spell)
            return order, sets, [spelling[spell(products.cells[row])] for row in order.tolist()]
    if len(repeated):
        row = repeated.min()
        raise products.error_at(
            row, f"{products.cells[row]!r} is offered twice in arrival {arrivals.cells[row]!r}"
        )
    row = twice[arrival[twice] == arrival[twice[0]]][1]
    raise chosen.error_at(row, f"arrival {arrivals.cells[row]!r} has more than one chosen product")


def _codes(ids: list[str]) -> Ints:
    code = {name: number for number, name in enumerate(sorted(set(ids)))}
    return np.array([code[name] for name in ids])


def _spellings(texts: list[str], key: Callable[[str], str]) -> dict[str, str]:
    """The commonest spelling of each key."""
    return {key(text): text for _, text in sorted((n, text) for text, n in Counter(texts).items())}


def _inferred(
    columns: list[Column], mark: str | None, notes: list[str], rows: int
) -> tuple[Features, Floats]:
    named: list[Feature] = []
    blocks = [np.ones((rows, 1))]
    for column in columns:
        feature: Feature | None = None
        if cells.looks_boolean(column):
            feature = Boolean(column.name)
        elif cells.looks_numeric(column):
            try:
                values = cells.numbers(column, mark)
            except LogError as error:
                raise LogError(
                    f"{error}. If the column is a category, list its levels in a --config file"
                ) from None
            feature = Numeric(column.name, float(values.min()), float(values.max()))
        elif any(column.cells):
            spelling = _spellings(column.cells, level_key)
            if len(spelling) > _MOST_LEVELS:
                raise LogError(
                    f"column {column.name!r} has {len(spelling):,} different values, too many for "
                    f"a category; leave it out with --ignore {column.name!r}"
                )
            feature = Categorical(column.name, tuple(spelling[key] for key in sorted(spelling)))
        block = _block(feature, column, mark) if feature else np.zeros((rows, 0))
        if feature is None or (block == block[0]).all():
            notes.append(f"Column {column.name!r} never varies, and was left out.")
        elif feature.name == INTERCEPT:
            raise LogError(f"rename the column {INTERCEPT!r}: the model has one of its own")
        else:
            named.append(feature)
            blocks.append(block)
    return Features(tuple(named)), np.hstack(blocks)


def _block(feature: Feature, column: Column, mark: str | None) -> Floats:
    """(m, the feature's columns)"""
    if isinstance(feature, Boolean):
        return cells.truths(column)[:, None].astype(np.float64)
    if isinstance(feature, Numeric):
        return cells.numbers(column, mark)[:, None]
    known = {}
    for cell in dict.fromkeys(column.cells):
        if not cell:
            raise column.error(cell, "is empty; fill it in, or give that case a name of its own")
        if (code := feature.codes.get(level_key(cell))) is None:
            raise column.error(cell, f"{cell[:60]!r} is not one of {list(feature.levels)}")
        known[cell] = code
    codes = np.array([known[cell] for cell in column.cells])
    block: Floats = (codes[:, None] == np.arange(1, len(feature.levels))).astype(np.float64)
    return block
