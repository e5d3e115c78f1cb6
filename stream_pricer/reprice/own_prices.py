"""Which of an export's prices are ours come back, and which are the shop's own. All by row."""

from collections.abc import Sequence

import numpy as np

from stream_pricer.catalogue.shelf import LISTED, PriceFile
from stream_pricer.model.sets import Bools, Floats
from stream_pricer.reprice.imports import HALF_CENT, same_price
from stream_pricer.reprice.starter import ladder_of

_NO_CHANCE = 3  # different prices that agree with a file; a product's sizes share one
_NEARLY_ALL = 0.8


def new_list_prices(
    exported: Floats,
    *,
    listed: Floats,
    standing: Floats,
    seen: Floats,
    waiting: Sequence[PriceFile],
    former: Sequence[PriceFile],
) -> Floats:
    """NaN where the list price stays. The files are newest first."""
    changed = ~np.isnan(exported) & ~_among(exported, [listed, standing, seen])
    own = changed & ~_among(exported, [file.prices for file in waiting])
    put_back = np.full(len(exported), np.nan)
    for file in (*waiting, *former):
        apart = ~(np.isnan(file.prices) | np.isnan(exported) | same_price(file.prices, standing))
        back = apart & same_price(exported, file.prices)
        relisted = apart & ~same_price(file.table[LISTED], listed)
        # One old price is a coincidence. Most of a file is an old import, or an old export.
        if _most(back & ~relisted, apart):
            own &= ~back
            changed &= ~back
        # The shop has undone its changes, as after a sale, and so its list prices return too.
        elif _most(back & relisted, relisted) and _is_no_chance(exported[back & relisted]):
            rows = changed & back & relisted
            put_back[rows] = file.table[LISTED, rows]
            changed &= ~rows
    return np.where(own & np.isnan(put_back), exported, put_back)


def as_rounded(
    file: PriceFile, exported: Floats, standing: Floats, unknown: Bools
) -> PriceFile | None:
    """The file as the shop took it, if it has rounded the prices to endings of its own."""
    moved = ~(np.isnan(file.prices) | np.isnan(exported) | same_price(file.prices, standing))
    step, _ = ladder_of(exported[moved].tolist())
    near = np.abs(exported - file.prices) < step - HALF_CENT
    rounded = moved & near & ~_among(exported, [file.prices, file.table[LISTED]])
    is_habit = _most(moved & near, moved, _NEARLY_ALL) and _is_no_chance(exported[rounded])
    if is_habit and (rounded & unknown).any():
        return file.rounded(np.where(near & (moved | unknown), exported, file.prices))
    return None


def _among(exported: Floats, lists: Sequence[Floats]) -> Bools:
    found = np.zeros(len(exported), dtype=bool)
    for prices in lists:
        found |= same_price(exported, prices)
    return found


def _most(some: Bools, every: Bools, share: float = 0.5) -> bool:
    return bool(some.sum() > share * every.sum())


def _is_no_chance(prices: Floats) -> bool:
    return len(np.unique(prices)) >= _NO_CHANCE
