"""The groups' days, made ready for the model of what lasts."""

from itertools import compress

import numpy as np

from stream_pricer.model.lasting.holdout import HoldoutUnits
from stream_pricer.model.lasting.noise import Noise, Observations, observations
from stream_pricer.model.lasting.panel import panel_of
from stream_pricer.model.lasting.posterior import (
    Information,
    LastingPosterior,
    Normal,
    Regression,
    likelihood_of,
    prior_of,
)
from stream_pricer.model.nested.statistics import Slopes, SufficientStatistics
from stream_pricer.model.sets import Floats
from stream_pricer.policies.nudge.columns import Columns
from stream_pricer.stored.parameters import ElasticityModel

YEAR = 364  # days that are learned from. The few before them only show what customers remembered
_SLOPE_SPREAD = 2.0  # wide beside real elasticities, so that daily tests speak for themselves


class GroupHistory:
    """It needs at least one cell."""

    def __init__(
        self,
        statistics: SufficientStatistics,
        model: ElasticityModel,
        *,
        slopes: Slopes,
        columns: Columns,
        day: float,
        half_life: float,
    ) -> None:
        self._cells = statistics.cells
        self._tested_as = slopes.tested_as(self._cells.group)
        self.panel = panel = panel_of(self._cells, self._tested_as, day=day)
        leaders = slopes.tested_as(columns.group_hashes)
        # Of each of the panel's groups, the names of those that are tested as that one.
        self.names = [tuple(compress(columns.groups, leaders == key)) for key in panel.groups]
        self.leaving = model.leaving_share.mean if model.leaving_share else model.leaving
        later = panel.sizes[::-1].cumsum()[::-1] - panel.sizes
        self.weights: Floats = 0.5 ** (later / half_life) * (np.arange(len(later))[::-1] < YEAR)
        self.remembered = self.weights >= 0.5
        implied = np.nan_to_num(panel.implied, nan=columns.usual)
        self._prior = prior_of(np.sqrt(columns.usual * implied))
        estimates = {
            key: group.elasticity.mean
            for name, key in zip(columns.groups, columns.group_hashes.tolist(), strict=True)
            if (group := model.groups.get(name)) and group.elasticity
        }
        guess = np.array(list(map(estimates.get, panel.groups.tolist(), self._prior.mean.tolist())))
        # Prices that differ within a group sell more together than their mean would.
        self._convexity = guess[:, None] ** 2 / self.leaving * panel.variance / 2
        self._daily = _of_daily_tests(statistics, columns, panel.groups, slopes)
        self.regression = self._regression(self.weights)

    def _regression(self, weights: Floats) -> Regression:
        seen = observations(self.panel, weights)
        seen = Observations(seen.values - self._convexity, seen.precisions)
        return Regression(self.panel, seen, self._prior)

    def holdout(self, since: float = 0.0) -> HoldoutUnits:
        later = self._cells.start >= since
        return HoldoutUnits(self._cells.select(later), self._tested_as[later])

    def posterior(self, noise: Noise, since: float = 0.0) -> LastingPosterior:
        """With `since`, it rests on the later days alone."""
        if not since:
            return self.regression.posterior(noise, self._daily)
        return self._regression(self.weights * (self.panel.starts >= since)).posterior(noise)


def group_means(statistics: SufficientStatistics, groups: Floats, slopes: Slopes) -> Floats:
    """(groups, k + best sellers): the mean w of what each sells, or 0 if none can be priced."""
    rows = statistics.catalogue
    sales = (slopes.tested_as(rows.group) == groups[:, None]) * rows.sales
    totals = np.maximum(sales.sum(axis=1, keepdims=True), 1e-9)
    means: Floats = sales @ statistics.with_columns(rows) / totals
    return means


def _of_daily_tests(
    statistics: SufficientStatistics, columns: Columns, groups: Floats, slopes: Slopes
) -> Information | None:
    """On each group's passing elasticity."""
    if not (statistics.daily.pull.any() and len(statistics.catalogue)):
        return None
    matrix = columns.standard(statistics.catalogue, len(statistics.best_sellers))[1]
    evidence = statistics.daily.through(matrix).likeliest()
    means = group_means(statistics, groups, slopes) @ matrix
    picks = np.hstack([np.zeros_like(means), means])
    covariance = np.linalg.inv(np.eye(picks.shape[1]) / _SLOPE_SPREAD**2 + evidence.precision[0])
    # Groups that share their columns would otherwise have a prior that cannot be divided by.
    apart = 0.01 * np.eye(len(groups))
    return likelihood_of(
        Normal(picks @ covariance @ evidence.pull[0], picks @ covariance @ picks.T + apart),
        Normal(np.zeros(len(groups)), _SLOPE_SPREAD**2 * picks @ picks.T + apart),
    )
