"""What moves sales beside prices, and generalised least squares under it.

A cell's log sales have Poisson noise, a shock of their own, and their group's level, which is a
random walk. All groups also share the shop's level, its weekdays and its shock of the day.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage
from scipy.linalg import lapack

from stream_pricer.model.lasting.panel import Panel
from stream_pricer.model.sets import TINY, Floats

_LEVEL_VARIANCE = 25.0  # of a first level: nearly flat, as one deviation is a factor of 150
# Where tests start or stop, demand may have changed for the very reason that they did.
_SHOP_JUMP = 1.0
_GROUP_JUMP = 0.05
_WEEK = 7
# A day whose log sales lie this far from the days around it, and so many deviations, is an event
# such as a holiday or Black Friday, and its shock is as large as it needs to be.
_EVENT = (0.5, 2.5)
_NEAR_DAYS = 15  # whose mean stands for a group's level, while the likelihood is expanded
_CELL_LINES = 20.0  # a cell with fewer is expanded nearer to that level than to its own lines
_AT_ONCE = 2_000_000  # groups × days², which bounds the scratch space


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Standard deviations of log sales. A drift is that of one day."""

    cell: float = 0.1
    day: float = 0.1
    drift: float = 0.012
    shop_drift: float = 0.012


# For each: the values tried, and their prior weights. A level is never taken to be quite still,
# since a few weeks cannot show that, and it is what long tests have to fear.
_TRIED = {
    "cell": {0.02: 2, 0.06: 2, 0.1: 2, 0.15: 2, 0.22: 1, 0.33: 1, 0.5: 0.5},
    "day": {0.02: 1, 0.06: 1, 0.12: 1, 0.25: 1, 0.5: 0.5},
    "drift": {0.005: 1, 0.012: 2, 0.025: 1, 0.05: 0.5},
    "shop_drift": {0.005: 1, 0.012: 2, 0.03: 1, 0.08: 0.3},
}


@dataclass(frozen=True)
class Observations:
    """(groups, days): log sales less their mean, and their Poisson precision, 0 for no cell."""

    values: Floats
    precisions: Floats


def observations(panel: Panel, weights: Floats) -> Observations:
    """The Poisson likelihood's quadratic expansion. `weights` (days,) fade the past."""

    def nearby(values: Floats) -> Floats:
        total: Floats = _NEAR_DAYS * ndimage.uniform_filter1d(values, _NEAR_DAYS, mode="constant")
        return np.maximum(total, 0)

    lines = panel.lines / panel.dispersion
    expected = panel.expected / panel.dispersion
    usual = expected * (nearby(lines) + _CELL_LINES) / (nearby(expected) + _CELL_LINES)
    usual *= (lines.sum(axis=0) + _CELL_LINES) / (usual.sum(axis=0) + _CELL_LINES)
    means = np.maximum(usual * (lines + _CELL_LINES) / (usual + _CELL_LINES), TINY)
    offered = expected > 0
    values = np.log(means / np.maximum(expected, TINY)) + np.where(offered, lines, 0) / means - 1
    return Observations(values * offered, means * offered * weights)


class _Groups:
    """Each group's own noise, with covariance K. A random walk's precision is tridiagonal."""

    def __init__(self, panel: Panel, precisions: Floats, noise: Noise) -> None:
        count, days = precisions.shape
        self._weights = precisions / (1 + precisions * noise.cell**2 / panel.lengths)
        steps = noise.drift**2 * np.diff(panel.times) + _GROUP_JUMP**2 * np.diff(panel.regimes)
        diagonal = np.append(1 / _LEVEL_VARIANCE, 1 / steps) + np.append(1 / steps, 0)
        beside = np.tile(np.append(-1 / steps, 0), count)
        # LAPACK wants at least two rows, so there is a spare one at the end.
        self._factors = lapack.dpttrf(np.append(diagonal + self._weights, 1), beside)[:2]
        self.log_determinant = float(
            np.log(self._factors[0]).sum()
            + count * np.log(steps).sum()
            - np.log(self._weights[precisions > 0]).sum()
        )
        self.summed = np.zeros((days, days))  # Σ K⁻¹
        some = max(1, _AT_ONCE // days**2)
        for first in range(0, count, some):
            eyes = np.broadcast_to(np.eye(days), (min(some, count - first), days, days))
            self.summed += self.solve(eyes, first).sum(axis=0)

    def solve(self, columns: Floats, first: int = 0) -> Floats:
        """K⁻¹ × (groups, days, any), by Woodbury's identity, for the groups from `first` on."""
        count, days, width = columns.shape
        weights = self._weights[first : first + count, :, None]
        weighted = weights * columns
        right = np.zeros((count * days + 1, width), order="F")
        right[:-1] = weighted.reshape(-1, width)
        start = first * days
        diagonal, beside = (
            own[start : start + len(right) - less] for less, own in enumerate(self._factors)
        )
        levels = lapack.dpttrs(diagonal, beside, right, overwrite_b=True)[0]
        solved: Floats = weighted - weights * levels[:-1].reshape(columns.shape)
        return solved


def _shop(panel: Panel, noise: Noise) -> Floats:
    """(days, days): the covariance of what all groups share."""
    times = panel.times
    weekdays = np.where(panel.lengths < 1.5, np.rint(times) % _WEEK, np.nan)
    lines, expected = panel.lines.sum(axis=0), panel.expected.sum(axis=0)
    rates = np.log((lines + _CELL_LINES) / (expected + _CELL_LINES))
    apart = np.abs(rates - ndimage.median_filter(rates, _NEAR_DAYS, mode="mirror"))
    is_event = apart > max(_EVENT[0], _EVENT[1] * noise.day)
    covariance: Floats = (
        noise.shop_drift**2 * np.minimum.outer(times, times)
        + _SHOP_JUMP**2 * np.minimum.outer(panel.regimes, panel.regimes)
        + noise.day**2 * (weekdays[:, None] == weekdays)
        + np.diag(np.where(is_event, apart**2, noise.day**2 / panel.lengths))
    )
    return covariance


class Gram(NamedTuple):
    sums: Floats  # (groups, c, groups, c): AᵀΣ⁻¹A, where A gives each group its own c columns
    log_determinant: float  # of Σ, less a part that the shop's noise does not change


def grams(
    panel: Panel, columns: Floats, precisions: Floats, noise: Noise, shop_drifts: Sequence[float]
) -> Iterator[Gram]:
    """Of `columns` (groups, days, c), under each of those drifts in place of the noise's own."""
    count, days, width = columns.shape
    groups = _Groups(panel, precisions, noise)
    solved = groups.solve(columns)
    across = solved.transpose(1, 0, 2).reshape(days, -1)
    every = np.arange(count)
    for drift in shop_drifts:
        shop = _shop(panel, replace(noise, shop_drift=drift))
        factors = linalg.lu_factor(np.eye(days) + shop @ groups.summed)
        shared = linalg.lu_solve(factors, shop @ across)
        sums: Floats = -(across.T @ shared).reshape(count, width, count, width)
        sums[every, :, every] += columns.transpose(0, 2, 1) @ solved
        yield Gram(sums, float(np.log(np.abs(factors[0].diagonal())).sum()))


def likeliest_noise(panel: Panel, residuals: Observations, start: Noise) -> Noise:
    """The mode of its posterior on a grid, by walking uphill along one axis at a time."""
    known: dict[tuple[float, float], tuple[_Groups, Floats]] = {}
    scores: dict[Noise, float] = {}

    def score(noise: Noise) -> float:
        if noise not in scores:
            if (key := (noise.cell, noise.drift)) not in known:
                groups = _Groups(panel, residuals.precisions, noise)
                known[key] = groups, groups.solve(residuals.values[..., None])[..., 0]
            groups, solved = known[key]
            shop = _shop(panel, noise)
            factors = linalg.lu_factor(np.eye(len(shop)) + shop @ groups.summed)
            across = solved.sum(axis=0)
            squares = (solved * residuals.values).sum()
            squares -= across @ linalg.lu_solve(factors, shop @ across)
            determinant = groups.log_determinant + np.log(np.abs(factors[0].diagonal())).sum()
            prior = sum(np.log(own.get(getattr(noise, name), TINY)) for name, own in _TRIED.items())
            scores[noise] = float(prior - (squares + determinant) / 2)
        return scores[noise]

    best = start
    before = None
    while best != before:
        before = best
        for name, tried in _TRIED.items():
            values = list(tried)
            place = int(np.abs(np.array(values) - getattr(best, name)).argmin())
            near = values[max(place - 1, 0) : place + 2]
            best = max((replace(best, **{name: value}) for value in near), key=score)
    return best
