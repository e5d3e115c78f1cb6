"""Which groups customers see side by side, and so must be tested as one.

Between such groups, opposite tests show how customers switch, and not how many would leave.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from stream_pricer.model.sets import Ints, Sets

Overlap = dict[str, dict[str, float]]  # arrivals, shared evenly over the pairs of their products

MOST_OUTSIDE = 0.2  # of what is seen beside a group's products: a few suggestions do little harm
_ENOUGH = 100  # arrivals, before that share is known
_REMEMBERED = 200_000  # arrivals, so that it follows a new layout of the shop


def with_sets(known: Overlap, sets: Sets, groups: Ints, names: Sequence[str]) -> Overlap:
    """`groups` (m,) are places in `names`."""
    owners = sets.spread(np.arange(len(sets)))
    shares = sparse.csr_array((sets.spread(1 / sets.sizes), (owners, groups)))
    pairs = (shares.T @ shares).tocoo()
    new: Overlap = {}
    for one, other, count in zip(
        pairs.row.tolist(), pairs.col.tolist(), pairs.data.tolist(), strict=True
    ):
        new.setdefault(names[one], {})[names[other]] = count
    total = sum(sum(row.values()) for row in known.values())
    return combined(known, new, fade=min(1.0, _REMEMBERED / max(total, 1)))


def combined(old: Overlap, new: Overlap, fade: float = 1.0) -> Overlap:
    both = {name: {key: fade * count for key, count in row.items()} for name, row in old.items()}
    for name, row in new.items():
        own = both.setdefault(name, {})
        for key, count in row.items():
            own[key] = own.get(key, 0.0) + count
    return both


def tested_with(overlap: Mapping[str, Mapping[str, float]], names: Sequence[str]) -> dict[str, str]:
    """For each group that takes another's coins: that one, which is the first of its cluster."""
    table = np.array([[overlap.get(one, {}).get(other, 0.0) for other in names] for one in names])
    leaders = np.arange(len(names))
    while True:
        totals = table.sum(axis=1)
        outside = np.where(totals >= _ENOUGH, 1 - table.diagonal() / np.maximum(totals, 1), 0)
        if outside[worst := outside.argmax()] <= MOST_OUTSIDE:
            break
        partner = np.where(np.arange(len(names)) == worst, -1, table[worst]).argmax()
        kept, gone = sorted((worst, partner))
        for axis in (table, table.T):
            axis[kept] += axis[gone]
            axis[gone] = 0
        leaders[leaders == gone] = kept
    return {names[place]: names[own] for place, own in enumerate(leaders.tolist()) if own != place}
