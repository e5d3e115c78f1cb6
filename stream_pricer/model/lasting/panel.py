"""Cells laid out by group and day."""

from dataclasses import dataclass

import numpy as np

from stream_pricer.model.lasting.cells import NO_RUN, Cells
from stream_pricer.model.sets import TINY, Bools, Floats

MOST_IMPLIED = 12.0  # a margin of 8%; a thinner one implies an elasticity that nobody has


@dataclass(frozen=True, kw_only=True)
class Panel:
    """Arrays are (groups, days) unless they say otherwise. Names mean what they do in `Cells`."""

    groups: Floats  # (groups,) hashes
    starts: Floats  # (days,) in Unix seconds
    times: Floats  # (days,) the same, in days from the first
    lengths: Floats  # (days,) in days, since a price list may stand for longer than one
    tried: Bools  # (days,): a coin was thrown
    regimes: Floats  # (days,) grows where tests start or stop, or sales are counted in a new way
    sizes: Floats  # (days,) arrivals, or else lines
    dispersion: float
    lines: Floats
    expected: Floats  # lines, at the group's mean rate; 0 where it had nothing on offer
    change: Floats  # the mean of u. It stands through days with nothing on offer
    variance: Floats  # of u among the group's products
    first_plan: Floats  # (groups,): where prices are taken to have stood before the first day
    off_list: Floats
    steered: Floats
    revenue: Floats
    profit: Floats
    margin: Floats
    margin_size: Floats
    kept: Floats
    doubt: Floats
    sold_change: Floats  # the mean of u less `change`, over what was sold, weighted by margin
    sold_variance: Floats

    @property
    def implied(self) -> Floats:
        """(groups,): the elasticity at which list prices would be the best. NaN with no sales."""
        at_list = self.margin + self.kept
        revenue = (self.revenue - self.profit + at_list).sum(axis=1)
        margin = np.maximum(at_list.sum(axis=1), revenue / MOST_IMPLIED)
        implied: Floats = np.divide(revenue, margin, out=revenue * np.nan, where=revenue > 0)
        return np.maximum(implied, 1)


def at_mean_rate(cells: Cells) -> Floats:
    """(c,): what turns exposure into lines. Visits and orders measure it differently."""
    kinds = np.unique(cells.group + 1j * (cells.arrivals > 0), return_inverse=True)[1]
    rates = np.bincount(kinds, cells.lines) / np.maximum(np.bincount(kinds, cells.exposure), TINY)
    return rates[kinds]


def panel_of(cells: Cells, tested_as: Floats, *, day: float) -> Panel:
    """`tested_as` (c,) is the group that each cell counts toward, and `day` is in seconds."""
    groups, rows = np.unique(tested_as, return_inverse=True)
    starts, first, columns = np.unique(cells.start, return_index=True, return_inverse=True)
    shape = len(groups), len(starts)

    def total(values: Floats) -> Floats:
        sums = np.bincount(rows * len(starts) + columns, values, len(groups) * len(starts))
        return sums.reshape(shape).astype(np.float64)

    rate = at_mean_rate(cells)
    expected = total(rate * cells.exposure)

    def mean(values: Floats) -> Floats:
        return total(rate * values) / np.maximum(expected, TINY)

    offered = expected > 0
    every = np.arange(len(groups))
    first_plan = mean(cells.plan)[every, offered.argmax(axis=1)]
    last = np.maximum.accumulate(np.where(offered, np.arange(len(starts)), -1), axis=1)
    change = np.column_stack([mean(cells.change), first_plan])[every[:, None], last]
    lines = total(cells.lines)
    sold = np.maximum(total(cells.margin_size), TINY)
    sold_change = total(cells.margin_change) / sold
    tried = np.bincount(columns, cells.run != NO_RUN) > 0
    arrivals = total(cells.arrivals).sum(axis=0)
    by_visits = 2 * total(cells.lines * (cells.arrivals > 0)).sum(axis=0) >= lines.sum(axis=0)
    by_visits &= arrivals > 0
    return Panel(
        groups=groups,
        starts=starts,
        times=(starts - starts[0]) / day,
        lengths=(cells.end[first] - starts) / day,
        tried=tried,
        regimes=np.append(0.0, np.diff(tried) | np.diff(by_visits)).cumsum(),
        sizes=np.where(by_visits, arrivals, lines.sum(axis=0)),
        dispersion=max(1.0, cells.squares.sum() / max(cells.lines.sum(), 1)),
        lines=lines,
        expected=expected,
        change=change,
        variance=np.maximum(mean(cells.change_squares) - change**2, 0),
        first_plan=first_plan,
        off_list=mean(cells.off_list),
        steered=mean(cells.steered),
        revenue=total(cells.revenue),
        profit=total(cells.profit),
        margin=total(cells.margin),
        margin_size=total(cells.margin_size),
        kept=total(cells.kept),
        doubt=total(cells.doubt),
        sold_change=sold_change - change,
        sold_variance=np.maximum(total(cells.margin_squares) / sold - sold_change**2, 0),
    )
