"""What list prices would have made: each sale stands for as many as the posterior says."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from stream_pricer.model.lasting.posterior import LastingPosterior, Regression
from stream_pricer.model.lasting.responses import GAPS, REGRESSORS
from stream_pricer.model.sets import TINY, Bools, Floats

# The tests measure how products of a group trade with each other less well than the group's total.
_WITHIN_SPREAD = 0.25  # of that elasticity, as a share of it
_MOST_LOG_RATE = 5  # a round bound that keeps a wild estimate from overflowing
_MOST_WITHIN = 20  # likewise
_REACH = 10  # standard deviations, beyond which no quantile lies
_HALVINGS = 18  # of that reach, which leave a group's quantile surer than it is shown


@dataclass(frozen=True)
class Mixture:
    """Of Gaussians. Arrays are (h,)."""

    weights: Floats
    means: Floats
    deviations: Floats

    @property
    def mean(self) -> float:
        return float(self.weights @ self.means)

    def below(self, value: float) -> float:
        """The chance of being below it."""
        return float(self.weights @ special.ndtr((value - self.means) / (self.deviations + TINY)))

    def quantile(self, chance: float) -> float:
        reach = _REACH * self.deviations.max() + 1e-9
        span = self.means.min() - reach, self.means.max() + reach
        return optimize.brentq(lambda value: self.below(value) - chance, *span, xtol=1e-9)


class Counterfactual:
    """Profit at list prices by hypothesis and day, to first order in θ about each one's mean.

    With `lasting`, sales that a change has only borrowed or put off are not counted for it.
    """

    def __init__(
        self,
        regression: Regression,
        posterior: LastingPosterior,
        *,
        leaving: float,
        lasting: bool = False,
    ) -> None:
        panel = regression.panel
        regressors = regression.regressors.copy()
        if lasting:
            regressors[..., GAPS] = 0
        fall = (regressors @ posterior.coefficients.transpose(1, 2, 0)).transpose(2, 0, 1)
        within = (posterior.means[:, :-REGRESSORS, None] / leaving).clip(0, _MOST_WITHIN)
        # Nested logit, as if the changes within a group were normally distributed.
        spread = within * ((1 - leaving) * panel.variance + panel.sold_variance)
        log_ratio = fall + within * (panel.sold_change + spread / 2)
        cells = panel.margin * np.exp(log_ratio.clip(-_MOST_LOG_RATE, _MOST_LOG_RATE))
        by_within = cells * (panel.sold_change + spread)  # each is (h, groups, days)
        shaped = (regressors @ posterior.shapes.T).transpose(2, 0, 1)
        free = (cells.transpose(2, 0, 1) @ regressors.transpose(1, 0, 2)).transpose(1, 0, 2)
        own = cells * shaped + by_within / leaving
        self._by_group = panel, regressors, cells, own, within * by_within
        self._posterior = posterior
        self._profit = panel.profit.sum(axis=0)
        self._at_list = cells.sum(axis=1) + panel.kept.sum(axis=0)
        self._slopes = np.concatenate([own.mT, free], axis=-1)
        self._within = _WITHIN_SPREAD * (within * by_within).sum(axis=1)
        self._doubt = np.abs(panel.doubt.sum(axis=0))

    def by_day(self) -> tuple[Floats, Floats]:
        """(days,) each: its mean and its standard deviation."""
        weights = self._posterior.weights
        mean = weights @ self._at_list
        variances = (self._slopes @ self._posterior.covariances * self._slopes).sum(axis=-1)
        variances += self._doubt**2
        return mean, np.sqrt(weights @ (variances + self._within**2 + (self._at_list - mean) ** 2))

    def gain(self, days: Bools, earlier: Floats | None = None) -> Mixture | None:
        """Profit over that at list prices, less 1. None unless those would have made a profit.

        `earlier` adds other days' profit, their profit at list prices, and the latter's deviation.
        """
        profit, at_list, deviation = (0.0, 0.0, 0.0) if earlier is None else earlier
        profit += self._profit[days].sum()
        totals = at_list + self._at_list[:, days].sum(axis=1)
        if (totals <= 0).any():
            return None
        slopes = self._slopes[:, days].sum(axis=1)
        variances = np.einsum("hi,hij,hj->h", slopes, self._posterior.covariances, slopes)
        variances += self._doubt[days].sum() ** 2
        deviations = deviation + np.sqrt(variances + self._within[:, days].sum(axis=1) ** 2)
        scale = np.maximum(abs(profit) / totals, 0.5)  # near no profit, first order says too little
        return Mixture(self._posterior.weights, profit / totals - 1, scale * deviations / totals)

    def by_group(self, days: Bools, chances: Floats) -> Floats:
        """(groups, chances): quantiles of each group's `gain`. NaN where it has none."""
        panel, regressors, cells, own, within = self._by_group
        count = len(panel.groups)
        covariances = self._posterior.covariances
        totals = cells @ days + panel.kept @ days  # these are (h, groups)
        known = (totals > 0).all(axis=0)
        totals = np.where(known, totals, 1.0)
        own = own @ days
        free = ((cells * days).transpose(1, 0, 2) @ regressors).transpose(1, 0, 2)
        variances = own**2 * covariances.diagonal(axis1=1, axis2=2)[:, :count]
        cross = 2 * own[..., None] * covariances[:, :count, count:]
        variances += ((cross + free @ covariances[:, count:, count:]) * free).sum(axis=-1)
        variances += (_WITHIN_SPREAD * within @ days) ** 2 + (np.abs(panel.doubt) @ days) ** 2
        ratios = panel.profit @ days / totals
        deviations = np.maximum(abs(ratios), 0.5) * np.sqrt(variances) / totals + TINY
        low = (ratios - _REACH * deviations).min(axis=0)[:, None]
        width = (ratios + _REACH * deviations).max(axis=0)[:, None] - low
        for _ in range(_HALVINGS):
            width = width / 2
            scores = (low + width - ratios[..., None]) / deviations[..., None]
            below = np.tensordot(self._posterior.weights, special.ndtr(scores), 1)
            low = low + width * (below < chances)
        return np.where(known[:, None], low + width / 2 - 1, np.nan)
