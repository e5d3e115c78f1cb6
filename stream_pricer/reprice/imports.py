"""Which files the shop imported, and when: the likeliest story of what it charged (Viterbi)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_pricer.model.sets import Bools, Floats, Ints

# What an import costs a story, in order lines that it leaves unexplained: of the newest file, of
# another that has been waiting, and of a former one or of list prices.
NEWEST, WAITING, FORMER = 0.5, 1.5, 6.0
_EXPORT_LINES = 3  # the most that an export counts for, since it may be an old one
_MOST_LINES = 5_000  # tell the time to within minutes
HALF_CENT = 0.0051


class Candidate(NamedTuple):
    written: float
    cost: float
    prices: Floats  # (rows,)


class ShownPrices(NamedTuple):
    """Order lines in order of time. Arrays are (n,)."""

    times: Floats
    rows: Ints
    prices: Floats


def same_price(a: Floats, b: Floats) -> Bools:
    return np.abs(a - b) <= HALF_CENT


def imports_among(
    candidates: Sequence[Candidate], shown: ShownPrices, exported: Floats, span: Sequence[float]
) -> tuple[list[tuple[float, int]], bool]:
    """Each import's time and candidate, and whether the export shows the last one's prices.

    The first candidate stood as `span` began. A price that none has, as after a coupon, says
    nothing. Each import is put as early as the orders allow.
    """
    table = np.array([one.prices for one in candidates])
    written = np.array([one.written for one in candidates])
    costs = np.array([one.cost for one in candidates])
    fits = same_price(table[:, shown.rows], shown.prices).T & (shown.times[:, None] >= written)
    telling = np.flatnonzero(fits.any(axis=1) & ~fits.all(axis=1))
    telling = telling[:: len(telling) // _MOST_LINES + 1]
    misses = (~same_price(table, exported)).sum(axis=1)
    times = np.append(shown.times[telling], span[1])
    faults = np.vstack([~fits[telling], np.minimum(misses - misses.min(), _EXPORT_LINES)])
    totals = np.where(np.arange(len(costs)), np.inf, 0.0)
    sources = np.empty(faults.shape, np.int64)
    for step, time in enumerate(times.tolist()):
        best = int(totals.argmin())
        switched = np.where(written <= time, totals[best] + costs, np.inf)
        sources[step] = np.where(switched < totals, best, np.arange(len(costs)))
        totals = np.minimum(switched, totals) + faults[step]
    state = last = int(totals.argmin())
    found = []
    for step in reversed(range(len(times))):
        if (source := int(sources[step, state])) != state:
            against = times[:step][faults[:step, state] > 0]
            found.append((max(span[0], written[state], against.max(initial=0) + 1), state))
            state = source
    found.reverse()
    starts = np.maximum.accumulate([time for time, _ in found]).clip(max=span[1]).tolist()
    return [(at, one[1]) for at, one in zip(starts, found, strict=True)], bool(
        misses[last] == misses.min()
    )
