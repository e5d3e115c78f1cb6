"""Looked at again and again, the interval seldom gives a verdict where there is no difference."""

import numpy as np
import pytest
from stream_pricer.learning.cells import Cells, Takings

from stream_pricer.learning.means import Arms, Mean
from stream_pricer.reporting.lift import lift, lift_in, verdict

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


def ever_by_cell(rng, groups, effect=1.0, periods=60):
    """Whole days are busy or quiet, and so are single cells."""
    cells, arms = Cells(), Arms()
    shocks = rng.normal(0, 0.2, (periods, 1)) + rng.normal(0, 0.15, (periods, groups))
    held = rng.random((periods, groups)) < 0.1
    sales = rng.poisson(400 / groups * np.exp(shocks) * np.where(held, 1, effect))
    profits = MARGINS[-groups:] * rng.gamma(4 * sales + 1e-9, 0.25)
    for period, row in enumerate(zip(held.tolist(), sales.tolist(), profits.tolist(), strict=True)):
        for group, (out, sold, profit) in enumerate(zip(*row, strict=True)):
            cells.open[period, 0.1, ~group if out else group] = Takings(
                1e4 / groups, 1, sold, profit, profit
            )
        for _, unit in cells.close(period):
            arms += unit
        if found := verdict(lift_in(arms, "profit")):
            return found
    return None


def test_with_arrivals_as_the_unit():
    rng = np.random.default_rng(0)
    assert sum(bool(ever_by_arrival(rng, 0.1)) for _ in range(1000)) <= 50
    assert [ever_by_arrival(rng, 0.1, 0.75) for _ in range(20)].count("loss") >= 18


@pytest.mark.parametrize(("groups", "periods"), [(8, 40), (1, 200)])
def test_with_cells_as_the_unit(groups, periods):
    rng = np.random.default_rng(0)
    assert sum(bool(ever_by_cell(rng, groups, 1, periods)) for _ in range(1000)) <= 50
    assert [ever_by_cell(rng, groups, 0.5, periods) for _ in range(20)].count("loss") >= 16
