"""Looked at again and again, the interval seldom gives a verdict where there is no difference."""

import numpy as np
import pytest

from stream_pricer.learning.means import Mean
from stream_pricer.model import runs
from stream_pricer.model.lasting.cells import cells_of
from stream_pricer.model.lasting.holdout import HoldoutUnits
from stream_pricer.reporting.lift import lift, of_contrast, verdict

pytestmark = pytest.mark.slow
MARGINS = 0.42 * np.geomspace(12, 400, 8)


def ever_by_arrival(rng, holdout, effect=1.0, arrivals=300_000):
    """A look after every 500 arrivals at first, and then after every 2% more."""
    sides, done = {1 - holdout: Mean(), holdout + 1e-9: Mean()}, 0
    while done < arrivals:
        done += (step := max(500, done // 50))
        for (chance, mean), factor in zip(sides.items(), (effect, 1), strict=True):
            count = rng.binomial(step, chance)
            sales = rng.binomial(count, 0.04 * factor)
            y = MARGINS[rng.integers(8, size=sales)] * np.exp(rng.normal(0, 0.45, sales))
            total = float(y.sum())
            sides[chance] = Mean(
                mean.count + count, mean.nonzero + sales, mean.w + count, mean.wy + total,
                mean.ww + count, mean.wwy + total, mean.wwyy + float(y @ y),
            )  # fmt: skip
        if found := verdict(lift(*sides.values())):
            return found
    return None


def contrasts(seed, groups, holdout, effect=1.0):
    """A year, looked at every month. Days are busy or quiet, as are cells, and levels wander."""
    rng = np.random.default_rng(seed)
    lengths = rng.integers(runs.LATER_RUNS[0], runs.LATER_RUNS[1] + 1, 26)
    run = np.arange(26).repeat(lengths)[:360]
    held = np.array([runs.holdout_draws(seed, own, "", groups) for own in range(26)])[run] < holdout
    shocks = rng.normal(0, 0.2, (360, 1)) + rng.normal(0, 0.15, held.shape)
    shocks += (rng.normal(0, 0.01, (360, 1)) + rng.normal(0, 0.01, held.shape)).cumsum(axis=0)
    sales = rng.poisson(400 / groups * np.exp(shocks) * np.where(held, 1, effect))
    profits = MARGINS[-groups:] * rng.gamma(4 * sales + 1e-9, 0.25)
    day = np.arange(360)[:, None]
    columns = {"start": day, "end": day + 1, "group": np.arange(groups), "run": run[:, None]}
    columns |= {"arrivals": 0, "lines": sales, "squares": sales, "weight": 1, "relative": 1}
    columns |= {"plan": 0, "nudge": 0.05 * ~held, "revenue": 2 * profits, "profit": profits}
    flat = {name: (np.zeros(held.shape) + own).ravel() for name, own in columns.items()}
    whole = cells_of(**flat, tax_rate=0.0)
    so_far = (whole.select(whole.start < end) for end in range(30, 361, 30))
    return [HoldoutUnits(cells, cells.group).contrast("profit") for cells in so_far]


def first_verdict(looks):
    return next(filter(None, (verdict(of_contrast(look)) for look in looks)), None)


def test_with_arrivals_as_the_unit():
    rng = np.random.default_rng(0)
    assert sum(bool(ever_by_arrival(rng, 0.1)) for _ in range(1000)) <= 50
    assert [ever_by_arrival(rng, 0.1, 0.75) for _ in range(20)].count("loss") >= 18


@pytest.mark.parametrize(("groups", "holdout"), [(8, 0.1), (2, 0.2), (1, 0.4)])
def test_with_a_groups_run_as_the_unit(groups, holdout):
    shops = [contrasts(seed, groups, holdout) for seed in range(200)]
    assert sum(bool(first_verdict(looks)) for looks in shops) <= 10
    errors = [looks[-1].lift / looks[-1].error for looks in shops]
    assert (np.mean(errors), np.std(errors)) == pytest.approx((0, 1), abs=0.2)
    halved = [contrasts(seed, groups, holdout, effect=0.5) for seed in range(20)]
    assert list(map(first_verdict, halved)).count("loss") >= 16
    shares = [looks[-1].lift / looks[-1].holdout for looks in halved]
    assert np.mean(shares) == pytest.approx(-0.5, abs=0.03)
