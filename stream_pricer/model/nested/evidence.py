"""What the split of a group's sales says about elasticities, with all else integrated out.

Sales are Poisson. Beside the nudges, a row's rate depends on its product's appeal and on its
cell, which is one group under one price list. A cell's effect is left free, since model/lasting
reads the groups' totals. The plan only shifts the rate by what is already estimated, so it teaches
nothing. The parameter is β = (e's slopes, E's slopes).
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from stream_pricer.model.nested.appeal import Appeal
from stream_pricer.model.nested.exposures import Exposures, adding
from stream_pricer.model.sets import Floats

# Standard deviations of the shop's shock and the cell's, in log sales.
FREE_CELLS = np.array([[0.0, 1.0]])
# Tests of one day, which format 2 stored, are read across cells too, on a grid from calm to wild.
DAILY_SHOCKS = np.array(list(product((0.015, 0.08, 0.3), (0.01, 0.06, 0.2))))
_SHOCK_WEIGHTS = np.outer((0.3, 0.5, 0.2), (0.5, 0.4, 0.1)).ravel()  # a prior that favours calm
_GROUP_VARIANCE = 25.0  # of a group's log rate: nearly flat, as one deviation is a factor of 150
_SLOPE_VARIANCE = 4.0  # of each slope, while shocks are weighed: wide beside real elasticities
_CELL_SALES = 20.0  # a cell with fewer is expanded nearer to its group's rate than to its own
_GROUP_SALES = 0.1  # a prior just strong enough to keep a group with no sales above 0
_LEAST_SALES = 0.5  # likewise for a whole block
_MOST_LOG_RATE = 20  # a round bound that keeps a wild estimate from overflowing
_SWEEPS = 8  # a round number: the expansion keeps its gradient, so it need not be at the mode


@dataclass(frozen=True)
class Evidence:
    """For each pair of shocks, the log-likelihood constant + pull·β - ½ βᵀ·precision·β."""

    precision: Floats  # (shocks, 2k, 2k)
    pull: Floats  # (shocks, 2k)
    constant: Floats  # (shocks,)

    @staticmethod
    def none(k: int, shocks: Floats = FREE_CELLS) -> "Evidence":
        count = len(shocks)
        return Evidence(np.zeros((count, 2 * k, 2 * k)), np.zeros((count, 2 * k)), np.zeros(count))

    def __add__(self, other: "Evidence") -> "Evidence":
        precision = self.precision + other.precision
        return Evidence(precision, self.pull + other.pull, self.constant + other.constant)

    def times(self, weight: float) -> "Evidence":
        return Evidence(self.precision * weight, self.pull * weight, self.constant * weight)

    def likeliest(self) -> "Evidence":
        """Of DAILY_SHOCKS, so that it can be added to other evidence.

        β is integrated out, since at β = 0 every answer to a nudge would pass for a shock.
        """
        inner = np.eye(self.pull.shape[1]) + _SLOPE_VARIANCE * self.precision
        mean = _SLOPE_VARIANCE * np.linalg.solve(inner, self.pull[..., None])[..., 0]
        marginal = self.constant + ((mean * self.pull).sum(1) - np.linalg.slogdet(inner)[1]) / 2
        best = [np.argmax(marginal + np.log(_SHOCK_WEIGHTS))]
        return Evidence(self.precision[best], self.pull[best], np.zeros(1))

    def of_multiple(self, beta: Floats, mean: float, spread: float) -> "Evidence":
        """On β, where this is on `mean` times β, and on an unknown amount of `beta` more.

        `beta` should move only the level. Were it to stretch the slopes too, a prior whose widths
        grow with the level would favour shrinking them all.
        """
        along = self.precision @ beta
        shrink = spread**2 / (1 + spread**2 * along @ beta)
        precision = self.precision - shrink[:, None, None] * along[:, None] * along[..., None]
        pull = self.pull - (shrink * (self.pull @ beta))[:, None] * along
        return Evidence(mean**2 * precision, mean * pull, self.constant)

    def through(self, matrix: Floats) -> "Evidence":
        """The same evidence on other slopes, where these are `matrix` (k, other) times those."""
        both = np.kron(np.eye(2), matrix)
        return Evidence(both.T @ self.precision @ both, self.pull @ both, self.constant)


def regressors(rows: Exposures) -> Floats:
    """(u, 2k): the slope in β of -e·(p - p̄) - E·p̄, which is nested logit (Berry, 1994)."""
    own = rows.nudge[:, None] * rows.w
    in_set = rows.own_share[:, None] * own + rows.rival_nudge
    return np.hstack([in_set - own, -in_set])


class Block:
    """A few price lists, whose different nudges cancel what is unknown about a product."""

    def __init__(self, rows: Exposures, appeal: Appeal, beta: Floats) -> None:
        """`beta` is the best estimate so far, around which the likelihood is expanded."""
        self.beta = beta
        self.design = regressors(rows)
        # Several units at once count as fewer independent sales.
        self.dispersion = rows.squares.sum() / rows.sales.sum() if rows.sales.any() else 1.0
        self.sales = rows.sales / self.dispersion
        self.products, self.of_product = np.unique(rows.product, return_inverse=True)
        cells, self.of_cell = np.unique(rows.group + 1j * rows.period, return_inverse=True)
        self.cell_groups = cells.real
        self.cell_periods = cells.imag
        within, together = (rows.w @ beta.reshape(2, -1).T).T
        planned = -within * (rows.plan - rows.set_plan) - together * rows.set_plan
        log_rate = (planned + self.design @ beta).clip(-_MOST_LOG_RATE, _MOST_LOG_RATE)
        self.base = rows.shown * np.exp(log_rate)
        self.base *= max(self.sales.sum(), _LEAST_SALES) / self.base.sum()
        self.shape, self.rate = appeal.of(self.products)
        self._fit_effects()

    def _fit_effects(self) -> None:
        """Groups, cells and appeals in turn, each by the gamma-Poisson posterior mean."""
        of_product = self.of_product
        of_cell = self.of_cell
        of_group = np.unique(self.cell_groups, return_inverse=True)[1]
        sold = np.bincount(of_product, self.sales)
        cell_sold = np.bincount(of_cell, self.sales)
        group_sold = np.bincount(of_group, cell_sold)
        appeal = self.shape / self.rate
        for _ in range(_SWEEPS):
            due = np.bincount(of_cell, self.base * appeal[of_product])
            group = (group_sold + _GROUP_SALES) / (np.bincount(of_group, due) + _GROUP_SALES)
            usual = group[of_group]
            self.cells = usual * (cell_sold + _CELL_SALES) / (due * usual + _CELL_SALES)
            expected = np.bincount(of_product, self.base * self.cells[of_cell])
            appeal = (self.shape + sold) / (self.rate + expected)
        self.learned = Appeal(self.products, sold.astype(float), expected.astype(float))
        self.means = self.base * self.cells[of_cell] * appeal[of_product]

    def expansion(self) -> tuple[Floats, Floats]:
        """The gradient (2k + cells,) and negative Hessian in (β, log cell effects)."""
        residual = self.sales - self.means
        gradient = np.append(residual @ self.design, np.bincount(self.of_cell, residual))
        return gradient, self._poisson_information() - self._lost_to_appeal()

    def _poisson_information(self) -> Floats:
        """Zᵀ·diag(means)·Z, where Z is the regressors and an indicator for each cell."""
        own = self.design.T @ (self.means[:, None] * self.design)
        across = adding(self.of_cell, self.means) @ self.design
        return np.block([[own, across.T], [across, np.diag(np.bincount(self.of_cell, self.means))]])

    def _lost_to_appeal(self) -> Floats:
        """Σ z·zᵀ / (shape + sales) over products, where z is the sum of means × Z over its rows.

        It comes of integrating out gamma effects (Hausman, Hall and Griliches, 1984).
        """
        root = (self.shape + self.learned.sales) ** -0.5
        slopes = root[:, None] * (adding(self.of_product, self.means) @ self.design)
        weights = self.means * root[self.of_product]
        cells = sparse.csr_array((weights, (self.of_product, self.of_cell)))
        mixed = cells.T @ slopes
        return np.block([[slopes.T @ slopes, mixed.T], [mixed, (cells.T @ cells).toarray()]])

    def _cell_covariance(self, shocks: Floats) -> Floats:
        """(shocks, cells, cells): the prior of the log cell effects."""
        covariance: Floats = (
            _GROUP_VARIANCE * (self.cell_groups[:, None] == self.cell_groups)
            + shocks[:, :1, None] ** 2 * (self.cell_periods[:, None] == self.cell_periods)
            + shocks[:, 1:, None] ** 2 * np.eye(len(self.cells))
        )
        return covariance

    def evidence(self, shocks: Floats = FREE_CELLS) -> Evidence:
        """The Laplace approximation (Bishop, 2006, §4.4), with the cells integrated out."""
        gradient, curvature = self.expansion()
        pull = gradient + curvature @ np.append(self.beta, np.log(self.cells))
        return _marginalised(curvature, pull, self._cell_covariance(shocks))


def _marginalised(precision: Floats, pull: Floats, covariance: Floats) -> Evidence:
    """Integrates out the last variables, whose prior is N(0, Σ) for each Σ in `covariance`.

    Of [[A, Bᵀ], [B, C]], the Schur complement A - Bᵀ(Σ⁻¹ + C)⁻¹B is left (Bishop, 2006, §2.3.2).
    """
    size = len(pull) - covariance.shape[1]
    across = precision[size:, :size]
    inner = np.eye(len(across)) + covariance @ precision[size:, size:]
    posterior = np.linalg.solve(inner, covariance)
    shift = posterior @ pull[size:]
    return Evidence(
        precision=precision[:size, :size] - across.T @ posterior @ across,
        pull=pull[:size] - shift @ across,
        constant=(shift @ pull[size:] - np.linalg.slogdet(inner)[1]) / 2,
    )
