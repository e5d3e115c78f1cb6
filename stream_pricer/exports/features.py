"""The features that the settings declare, from the columns of any kind of product export."""

import re
from typing import Any

from stream_pricer.exports.columns import Headings, Roles, optional
from stream_pricer.history import cells
from stream_pricer.history.sheet import Column
from stream_pricer.reporting.spreadsheet import from_text
from stream_pricer.settings.features import (
    Boolean,
    Categorical,
    Feature,
    Features,
    Numeric,
    level_key,
)


def declared(features: Features) -> tuple[Feature, ...]:
    return features.named or tuple(
        Numeric(name, -1, 1) for name in features.names[: features.plain]
    )


def with_features(headings: Headings, features: Features) -> Headings:
    """A feature that is named like a role shares its column."""
    names = (feature.name for feature in declared(features))
    return {**headings, **{name: (name, *headings.get(name, ())) for name in names}}


def feature_fields(roles: Roles, features: Features, heads: list[int] | None = None) -> list[Any]:
    """A new dict for each row. A blank cell takes that of the row at its place in `heads`."""
    values = {}
    for feature in declared(features):
        if feature.name in roles:
            column = roles[feature.name]
            if heads:
                own = [c or column.cells[h] for c, h in zip(column.cells, heads, strict=True)]
                column = Column(column.name, own, column.rows)
            pointed = roles.sheet.separator == "," and "," not in "".join(column.cells)
            values[feature.name] = _values(feature, column, roles.mark or "." * pointed or None)
    if not values:
        return [{} for _ in roles.rows]
    rows = zip(*values.values(), strict=True)
    if features.plain:
        return [{"features": [value for value in row if value is not None]} for row in rows]
    return [{"features": dict(zip(values, row, strict=True))} for row in rows]


def _values(feature: Feature, column: Column, mark: str | None) -> list[Any]:
    if isinstance(feature, Categorical):

        def level(cell: str) -> str | None:
            for spelling in (cell, re.sub(r"[.,]0+$", "", from_text(cell))):
                if (code := feature.codes.get(level_key(spelling))) is not None:
                    return feature.levels[code]
            return None if cell.casefold() in cells.MISSING else cell

        levels = {cell: level(cell) for cell in set(column.cells)}
        return [levels[cell] for cell in column.cells]
    if not isinstance(feature, Boolean):
        return optional(cells.numbers(column, mark, float("nan")))
    # In a column of crosses a blank means no. Beside a written no, it means that nobody knows.
    given = [
        place for place, cell in enumerate(column.cells) if cell.casefold() not in cells.MISSING
    ]
    part = Column(column.name, [column.cells[p] for p in given], [column.rows[p] for p in given])
    truths = dict(zip(given, cells.truths(part).tolist(), strict=True))
    blank = False if all(truths.values()) else None
    return [truths.get(place, None if cell else blank) for place, cell in enumerate(column.cells)]
