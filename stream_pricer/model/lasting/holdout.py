"""The holdout's own word on the lift, which rests on no model of demand.

The unit is what one coin decided: a group in a run. Its money over its group's usual is regressed
on the group, the run, and whether it was held out.
"""

from dataclasses import dataclass

import numpy as np

from stream_pricer.model.lasting.cells import NO_RUN, Cells
from stream_pricer.model.lasting.panel import at_mean_rate
from stream_pricer.model.sequential import LEAST_SALES, LEAST_UNITS
from stream_pricer.model.sets import TINY, Floats

_HELD = 0.25  # of a unit's trade off list: a held one has a little, on its way to list prices
_SWING = 0.002  # the variance of a run's level that no traffic removes: a deviation of 4.5%


@dataclass(frozen=True, kw_only=True)
class Contrast:
    """Money for each arrival, or else for each line that was to be expected."""

    holdout: float
    lift: float
    error: float
    freedom: int
    sales: float  # on the smaller side


class HoldoutUnits:
    def __init__(self, cells: Cells, tested_as: Floats) -> None:
        """`tested_as` (c,) is the group that each cell counts toward."""
        tried = cells.run != NO_RUN
        self._cells = cells = cells.select(tried)
        keys, self._units = np.unique(tested_as[tried] + 1j * cells.run, return_inverse=True)
        rate = at_mean_rate(cells)
        self._expected = self._total(rate * cells.exposure)
        self._groups = np.unique(keys.real, return_inverse=True)[1]
        self._runs = np.unique(keys.imag, return_inverse=True)[1]
        moved = self._total(rate * cells.off_list) / np.maximum(self._expected, TINY)
        most = np.zeros(len(keys))
        np.maximum.at(most, self._groups, moved)
        self._held = moved < _HELD * most[self._groups]
        self._moves = (most[self._groups] > 0) & (self._expected > 0)
        self._sizes = self._total(np.where(cells.arrivals, cells.arrivals, rate * cells.exposure))

    def _total(self, values: Floats) -> Floats:
        return np.bincount(self._units, values).astype(np.float64)

    @property
    def sizes(self) -> tuple[float, float]:
        """Arrivals or lines: priced, and held out."""
        return float(self._sizes[~self._held].sum()), float(self._sizes[self._held].sum())

    def contrast(self, money: str) -> Contrast | None:
        """`money` is "revenue" or "profit". None until both sides have enough."""
        amounts = self._total(getattr(self._cells, money))
        lines = self._total(self._cells.lines)
        rates = np.bincount(self._groups, np.abs(amounts)).astype(np.float64)
        rates /= np.maximum(np.bincount(self._groups, self._expected), TINY)
        usual = rates[self._groups] * self._expected
        kept = self._moves & (usual > 0)
        sides = kept & self._held, kept & ~self._held
        sales = min(float(lines[side].sum()) for side in sides)
        if sales < LEAST_SALES or min(side.sum() for side in sides) < LEAST_UNITS:
            return None
        effects = [self._groups[kept]]
        if len(np.unique(effects[0])) > 1:
            effects.append(self._runs[kept])
        levels = [codes[:, None] == np.unique(codes) for codes in effects]
        design = np.column_stack([~self._held[kept], *levels]).astype(np.float64)
        # Dated stock that a price has sold could have been sold later.
        ratios = (amounts - self._total(self._cells.kept))[kept] / usual[kept]
        shares = usual[kept] / usual[kept].sum()
        # Weights in proportion to money make the lift the shop's, and not the typical group's.
        gram = design.T @ (shares[:, None] * design)
        rank = np.linalg.matrix_rank(gram, hermitian=True)
        freedom = int(kept.sum() - rank)
        if freedom < LEAST_UNITS or np.linalg.matrix_rank(gram[1:, 1:], hermitian=True) == rank:
            return None
        influence = np.linalg.pinv(gram, hermitian=True) @ (design.T * shares)
        variances = 1 / self._expected[kept] + _SWING
        residuals = ratios - design @ (influence @ ratios)
        hat = design @ influence
        left = variances * (1 - 2 * hat.diagonal()) + hat**2 @ variances
        spread = (residuals**2 / variances).sum() / (left / variances).sum()
        lift = float(influence[0] @ ratios)
        scale = usual[kept].sum() / self._sizes.sum()
        return Contrast(
            holdout=float(amounts.sum() / self._sizes.sum() - scale * lift * shares @ design[:, 0]),
            lift=scale * lift,
            error=scale * float(np.sqrt(spread * influence[0] ** 2 @ variances)),
            freedom=freedom,
            sales=sales,
        )
