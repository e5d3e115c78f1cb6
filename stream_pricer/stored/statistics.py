"""The stored form of the sufficient statistics that `nudge` keeps of its samples."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from stream_pricer.model.lasting.cells import Cells
from stream_pricer.model.nested.appeal import Appeal
from stream_pricer.model.nested.evidence import Evidence
from stream_pricer.model.nested.exposures import Exposures
from stream_pricer.model.nested.statistics import SufficientStatistics
from stream_pricer.model.sets import Bools, Floats
from stream_pricer.stored.record import ARRAY, NUMBERS, Key, Record

REMOVED = "(removed) "  # before the name of a column whose feature is no longer in the settings


def same_columns(rows: Sequence[str], columns: Sequence[str]) -> Bools:
    """(rows, columns): which names stand for the same column."""
    one, other = ([name.removeprefix(REMOVED) for name in names] for names in (rows, columns))
    same: Bools = np.array(one)[:, None] == np.array(other)
    return same


def _arrays(kind: type, *names: str) -> Key:
    return Key(Record(kind, **dict.fromkeys(names, Key(ARRAY))))


_EXPOSURES = _arrays(
    Exposures,
    *("product", "period", "group", "w", "list_price", "cost", "plan", "nudge", "shown", "sales"),
    *("squares", "own_share", "set_plan", "rival_list", "rival_nudge"),
)
_EVIDENCE = _arrays(Evidence, "precision", "pull", "constant")
_CELLS = _arrays(
    Cells,
    *("start", "end", "group", "run", "arrivals", "lines", "squares", "exposure", "change"),
    *("change_squares", "plan", "off_list", "revenue", "profit", "margin", "margin_size"),
    *("margin_change", "margin_squares", "kept", "doubt", "steered"),
)


def _statistics(*, daily: Evidence, **rest: Any) -> SufficientStatistics:
    """In format 2 all tests lasted a day."""
    rest.setdefault("evidence", Evidence.none(daily.pull.shape[1] // 2))
    return SufficientStatistics(daily=daily, **rest)


STATISTICS = Record(
    _statistics,
    *("periods", "sales"),
    evidence=_EVIDENCE._replace(attribute="daily"),
    best_sellers=Key(NUMBERS),
    appeal=_arrays(Appeal, "products", "sales", "expected"),
    open=_EXPOSURES,
    catalogue=_EXPOSURES,
    run_evidence=_EVIDENCE._replace(attribute="evidence", since=3),
    cells=_CELLS._replace(since=3),
    overlap=Key(since=3),
)


def save(statistics: SufficientStatistics, names: Sequence[str]) -> dict[str, Any]:
    """`names` are those of its columns."""
    return STATISTICS.dump(statistics) | {"names": names}


def load(saved: dict[str, Any], names: Sequence[str], middle: Floats) -> SufficientStatistics:
    return relaid(STATISTICS.load(saved), saved["names"], names=names, middle=middle)


def relaid(
    old: SufficientStatistics, before: Sequence[str], *, names: Sequence[str], middle: Floats
) -> SufficientStatistics:
    """From the columns `before` to `names`. In a new one, the past counts as `middle`."""
    if list(before) == list(names):
        return old
    matrix = same_columns(before, names).astype(float)
    matrix[0] += middle * ~matrix.any(axis=0)

    def laid_out(rows: Exposures) -> Exposures:
        return replace(rows, w=rows.w @ matrix, rival_nudge=rows.rival_nudge @ matrix)

    wide = linalg.block_diag(matrix, np.eye(len(old.best_sellers)))
    return replace(
        old,
        evidence=old.evidence.through(wide),
        daily=old.daily.through(wide),
        open=laid_out(old.open),
        catalogue=laid_out(old.catalogue),
    )
