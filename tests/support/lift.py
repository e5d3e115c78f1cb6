"""The lift of docs/method.md, worked out from whole lists, with nothing from the product."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from tests.support.method import (
    ALPHA,
    FEWEST_SALES,
    FEWEST_UNITS,
    HELD,
    MOST_UNITS,
    SWING,
    TIGHTEST_AT_SALES,
)

FEWEST_PLAIN_SALES = 15  # on each side, for a standard error that is roughly right


class Unit(NamedTuple):
    """What one coin decided: an arrival, or under nudge a group in a run."""

    held_out: bool
    arrivals: int
    sales: int
    money: float


def units_of(outcomes, aim, runs=None):
    """In order of time. `aim` is "revenue" or "profit". A quote in a pause threw no coin.

    No sale here is so large that it would count as a smaller one.
    """
    tried = [outcome for outcome in outcomes if outcome.listed and not outcome.quote.get("paused")]
    if runs:
        return _by_run(tried, aim, runs)
    return [Unit(o.held_out, 1, int(o.total(aim) != 0), o.total(aim)) for o in tried]


def _by_run(outcomes, aim, runs):
    """For one group. A held run can begin with a move toward list prices."""
    by_run = defaultdict(list)
    for outcome in outcomes:
        assert max(outcome.units) <= MOST_UNITS
        by_run[runs.of(outcome.quote)["number"]].append(outcome)
    off_list = {number: np.mean([o.off_list for o in own]) for number, own in by_run.items()}
    return [
        Unit(
            held_out=off_list[number] < HELD * max(off_list.values()),
            arrivals=len(own),
            sales=sum(sum(outcome.units) for outcome in own),
            money=sum(outcome.total(aim) for outcome in own),
        )
        for number, own in sorted(by_run.items())
    ]


def interval(units, *, by_run=False):
    """The lift per arrival with its confidence sequence, or None while a side has too little.

    `units` is a list of Unit, or the same as an array (n, 4).
    """
    held_out, arrivals, sales, money = np.reshape(units, (-1, len(Unit._fields))).T
    sides = (held_out == 0, held_out == 1)
    fewest_sales = min(sales[side].sum() for side in sides)
    if fewest_sales < FEWEST_SALES or min(side.sum() for side in sides) < FEWEST_UNITS:
        return None
    priced, holdout = (money[side].sum() / arrivals[side].sum() for side in sides)
    residuals = money / arrivals - np.where(held_out, holdout, priced)
    if by_run:
        error = _error_of_runs(residuals, sides, arrivals, sales.sum() / arrivals.sum())
    else:
        error = _error_of_arrivals(residuals, sides)
    margin = error * _half_width(fewest_sales, len(money) - 2)
    lift = priced - holdout
    return {
        "priced": priced,
        "holdout": holdout,
        "lift": lift,
        "low": lift - margin,
        "high": lift + margin,
    }


def _error_of_arrivals(residuals, sides):
    """Neither side is taken to vary less than the two do together."""
    pooled = residuals @ residuals / (len(residuals) - 2)
    return math.sqrt(sum(max(residuals[s].var(ddof=1), pooled) / s.sum() for s in sides))


def _error_of_runs(residuals, sides, arrivals, sales_an_arrival):
    """A run's variance is a multiple of 1 / sales + SWING, and the residuals give the multiple."""
    shape = 1 / (sales_an_arrival * arrivals) + SWING
    of_means = expected = 0.0
    for side in sides:
        weights = arrivals[side] / arrivals[side].sum()
        of_mean = weights**2 @ shape[side]
        of_means += of_mean
        expected += (1 - 2 * weights + of_mean / shape[side]).sum()
    return math.sqrt(of_means * (residuals**2 / shape).sum() / expected)


def plain_gain(outcomes):
    """Profit off list prices over that at them, less 1, and its standard error; or else None.

    It takes customers to be steady and to remember nothing, so that arrivals are independent.
    """
    off, at = (
        [o.total("profit") for o in outcomes if bool(o.off_list) == s] for s in (True, False)
    )
    if min(map(np.count_nonzero, (off, at))) < FEWEST_PLAIN_SALES:
        return None
    ratio = np.mean(off) / np.mean(at)
    variance = np.var(off) / len(off) + ratio**2 * np.var(at) / len(at)
    return ratio - 1, math.sqrt(variance) / np.mean(at)


def _half_width(sales, freedom):
    """In standard errors: the normal mixture's boundary, widened as Student's t is."""
    tuning = -2 * math.log(ALPHA)
    time = sales / TIGHTEST_AT_SALES * (tuning + math.log(tuning + 1))
    z = math.sqrt((time + 1) / time * math.log((time + 1) / ALPHA**2))
    return z + (z**3 + z) / (4 * freedom)
