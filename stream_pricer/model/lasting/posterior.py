"""The posterior over lasting elasticities: a Gaussian for each hypothesis, weighed by the data."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from stream_pricer.model.lasting.noise import Gram, Noise, Observations, grams, likeliest_noise
from stream_pricer.model.lasting.panel import Panel
from stream_pricer.model.lasting.responses import GAPS, HYPOTHESES, REGRESSORS, regressors
from stream_pricer.model.sets import Floats

# Of a group's elasticity, over its prior mean. They are wide, since the gain must not lean on them.
_LEVEL_SPREAD = 0.55
_GROUP_SPREAD = 0.35
# A whole shop's level may shift at any time, as after Christmas, however steady it has been.
# That must always be weighed against what prices may have done. Its prior weight, and its drift.
_SHIFTING = 0.25
_SHIFTING_DRIFT = 0.08
_FORMS, _OF_HYPOTHESIS = np.unique(HYPOTHESES.shapes, axis=0, return_inverse=True)
_NEGLIGIBLE = 1e-5  # a hypothesis with less weight moves no tail that a verdict reads


class Normal(NamedTuple):
    mean: Floats
    covariance: Floats


class Information(NamedTuple):
    """Its logarithm is pull·θ - ½ θᵀ·precision·θ."""

    precision: Floats
    pull: Floats


def likelihood_of(posterior: Normal, prior: Normal) -> Information:
    """The one that takes the prior to the posterior, but for any direction in which that widens."""
    whiten = np.linalg.inv(np.linalg.cholesky(prior.covariance))
    variances, axes = np.linalg.eigh(whiten @ posterior.covariance @ whiten.T)
    along = axes.T @ whiten
    precisions = 1 / np.minimum(variances, 1)
    pull = precisions * (along @ posterior.mean) - along @ prior.mean
    return Information(along.T @ ((precisions - 1)[:, None] * along), pull @ along)


def prior_of(centres: Floats) -> Normal:
    spread = _LEVEL_SPREAD**2 + _GROUP_SPREAD**2 * np.eye(len(centres))
    return Normal(centres, spread * np.outer(centres, centres))


@dataclass(frozen=True, kw_only=True)
class LastingPosterior:
    """θ is each group's lasting elasticity, and then the free part of each regressor."""

    weights: Floats  # (h,)
    shapes: Floats  # (h, REGRESSORS)
    means: Floats  # (h, groups + REGRESSORS)
    covariances: Floats  # (h, the same, the same)

    @property
    def coefficients(self) -> Floats:
        """(h, groups, REGRESSORS)"""
        own = self.means[:, :-REGRESSORS, None] * self.shapes[:, None]
        return own + self.means[:, None, -REGRESSORS:]

    def chance_above(self, regressor: int, value: float) -> float:
        """That the regressor's free part is larger."""
        place = regressor - REGRESSORS
        deviations = np.sqrt(self.covariances[:, place, place])
        return float(self.weights @ special.ndtr((self.means[:, place] - value) / deviations))

    def _matched(self, slopes: Floats) -> Normal:
        """With the mixture's first two moments of slopes·θ. `slopes` is (h, any, θ)."""
        means = np.einsum("hij,hj->hi", slopes, self.means)
        mean = self.weights @ means
        within = np.tensordot(self.weights, slopes @ self.covariances @ slopes.mT, 1)
        return Normal(mean, within + (self.weights * (means - mean).T) @ (means - mean))

    def elasticities(self, *, fresh: bool = False) -> Normal:
        """Of the groups: to a lasting change, or else on a `fresh` one's first day."""
        count = self.means.shape[1] - REGRESSORS
        return self._matched(_elasticity_slopes(self.shapes, count, fresh=fresh))


def _elasticity_slopes(shapes: Floats, groups: int, *, fresh: bool) -> Floats:
    """(h, groups, θ)"""
    slopes = np.tile(np.eye(groups, groups + REGRESSORS), (len(shapes), 1, 1))
    if fresh:
        slopes *= shapes.sum(axis=1)[:, None, None]
        slopes[..., groups:][..., GAPS] = 1
    return slopes


def _under_each(gram: Gram, prior: Normal, daily: Information | None) -> tuple[Floats, ...]:
    """Bayesian linear regression under each hypothesis (Bishop, 2006, §3.3 and §3.5.1).

    `gram` is of the regressors and then the fall in log sales. `daily` is what tests that lasted a
    day say of each group's elasticity to a fresh change. Returns the log of each one's weight, and
    its shape, mean and covariance, for those that can matter.
    """
    sums = gram.sums
    count = len(sums)
    shapes = HYPOTHESES.shapes
    size = count + REGRESSORS
    own = slice(count)
    free = slice(count, size)
    cross = sums[:, :-1, :, :-1]
    fall = sums[:, :-1, :, -1].sum(axis=-1)
    shaped = np.tensordot(_FORMS, cross, (1, 1))  # (forms, groups, groups, REGRESSORS)
    precision = np.empty((len(shapes), size, size))
    precision[:, own, own] = np.einsum("hijb,hb->hij", shaped, _FORMS)[_OF_HYPOTHESIS]
    precision[:, own, free] = shaped.sum(axis=2)[_OF_HYPOTHESIS]
    precision[:, free, own] = precision[:, own, free].mT
    precision[:, free, free] = cross.sum(axis=(0, 2))
    pull = np.hstack([shapes @ fall.T, np.tile(fall.sum(axis=0), (len(shapes), 1))])
    if daily:
        fresh = _elasticity_slopes(shapes, count, fresh=True)
        precision += fresh.mT @ daily.precision @ fresh
        pull += daily.pull @ fresh

    mean = np.hstack([np.tile(prior.mean, (len(shapes), 1)), HYPOTHESES.means])
    root = np.zeros_like(precision)
    root[:, own, own] = np.linalg.cholesky(prior.covariance)
    root[:, free, free] = HYPOTHESES.spreads[:, None] * np.eye(REGRESSORS)
    inner = np.eye(size) + root.mT @ precision @ root
    covariance = root @ np.linalg.solve(inner, root.mT)
    score = pull - np.einsum("hij,hj->hi", precision, mean)
    shift = np.einsum("hij,hj->hi", covariance, score)
    marginal = ((pull + score) * mean + score * shift).sum(axis=1) - np.linalg.slogdet(inner)[1]
    marginal -= sums[:, -1, :, -1].sum() + gram.log_determinant
    logs = marginal / 2 + np.log(HYPOTHESES.weights)
    kept = logs > logs.max() + np.log(_NEGLIGIBLE)
    return logs[kept], shapes[kept], (mean + shift)[kept], covariance[kept]


class Regression:
    """Of a panel's log sales on its prices."""

    def __init__(self, panel: Panel, seen: Observations, prior: Normal) -> None:
        self.panel = panel
        self.prior = prior
        self.regressors = regressors(panel)
        self._seen = seen

    def posterior(self, noise: Noise, daily: Information | None = None) -> LastingPosterior:
        columns = np.concatenate([self.regressors, -self._seen.values[..., None]], axis=-1)
        drifts = noise.shop_drift, max(noise.shop_drift, _SHIFTING_DRIFT)
        each = grams(self.panel, columns, self._seen.precisions, noise, drifts)
        steady, shifting = (_under_each(gram, self.prior, daily) for gram in each)
        _, shapes, means, covariances = map(np.concatenate, zip(steady, shifting, strict=True))
        logs = np.append(steady[0] + np.log(1 - _SHIFTING), shifting[0] + np.log(_SHIFTING))
        kept = special.softmax(logs) > _NEGLIGIBLE
        return LastingPosterior(
            weights=special.softmax(logs[kept]),
            shapes=shapes[kept],
            means=means[kept],
            covariances=covariances[kept],
        )

    def noise(self, start: Noise) -> Noise:
        """Of what prices leave unexplained."""
        posterior = self.posterior(start)
        coefficients = np.tensordot(posterior.weights, posterior.coefficients, 1)
        residuals = self._seen.values + np.einsum("gtb,gb->gt", self.regressors, coefficients)
        return likeliest_noise(self.panel, Observations(residuals, self._seen.precisions), start)
