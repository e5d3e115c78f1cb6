"""The posterior over elasticities, under a prior that is a mixture of Gaussians.

A component is a Gaussian on E's slopes, and a leaving share. The first says that the list prices
are the best, so that E is what each margin implies. The rest differ in the level of E, in how much
margins say about it, and in how much groups and products vary, so the data choose these widths.
Every column is centred and has the spread that `Shape` assumes, and column 0 is the intercept.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from stream_pricer.model.nested.evidence import Evidence
from stream_pricer.model.sets import Bools, Floats

# The prior is a judgement, tried by simulation. Spreads are standard deviations over E's level.
LEAVING = np.array([1.08, 1.0, 0.92, 0.84, 0.76, 0.68, 0.6, 0.52, 0.44, 0.37, 0.3, 0.23, 0.16, 0.1])
LEAVING_WEIGHTS = np.array([2, 4, 4, 2, 1.5, 1.5, 1.5, 1.5, 1.5, 1.2, 1, 0.8, 0.5, 0.3])
WELL_PRICED_WEIGHT = 0.15  # the prior probability that the list prices are the best
WELL_PRICED_SPREAD = 0.06  # of E about what margins then imply
WELL_PRICED_SLOPE = (1, 0.1)  # mean and spread of the slope on what margins imply
USUAL_ELASTICITY = 2.6  # the level of E, before margins are seen
LEVELS = np.exp(np.arange(-3, 4) * 0.36)  # multiples of the central level, from a third to three
LEVEL_WIDTH = 0.5  # of their weights, in logarithms: the ends are two deviations out
LEVEL_SPREAD = 0.2  # about each level: half the gap to the next, so that they overlap
# Each is a list of (prior weight, value).
MARGIN_SLOPES = [(0.65, (0.0, 0.15)), (0.35, (0.7, 0.3))]  # margins say nothing of E, or much
GROUP_SPREADS = [(0.35, 0.12), (0.65, 0.3)]
PRODUCT_SPREADS = [(0.6, 0.06), (0.4, 0.25)]
FEATURE_SPREAD = 0.15  # of all other features together
_PRIOR_PRECISION = 0.25  # on E's level, a deviation of 2: at this, tests and prior count alike
_DRAWS = 400  # a round number that leaves ten beyond each end of a 95% interval


@dataclass(frozen=True, kw_only=True)
class Shape:
    """What the prior needs to know of the columns."""

    implied: int  # the column of the elasticity that a margin implies
    typical_implied: float
    groups: Bools  # (k,)
    products: Bools  # (k,)
    features: Floats  # (k,): the other columns' shares of FEATURE_SPREAD's variance
    usual: float = USUAL_ELASTICITY


@dataclass(frozen=True, kw_only=True)
class Posterior:
    slopes: Floats  # (k,): E's mean, if the list prices are not the best
    leaving: float  # likewise
    mispricing_probability: float  # that they are not
    tested: float  # from 0 to 1: how much of that rests on tests, and not on the prior
    overall: Floats  # (k,): E's mean over all components
    draws: Floats  # (draws, k) of E's slopes, over all components
    leaving_draws: Floats  # (draws,)


class _Family(NamedTuple):
    """Components that differ only in level: E's slopes are level × N(mean, deviation²)."""

    weights: Floats  # (levels,)
    levels: Floats
    mean: Floats  # (k,)
    deviation: Floats


def _prior(shape: Shape) -> list[_Family]:
    """The first is that the list prices are the best."""
    implied = shape.typical_implied

    def moments(
        slope: tuple[float, float], *, level: float, group: float, single: float, feature: float
    ) -> dict[str, Floats]:
        mean = np.zeros(len(shape.features))
        deviation = group * shape.groups + single * shape.products + feature * shape.features**0.5
        mean[0] = 1
        deviation[0] = level
        mean[shape.implied], deviation[shape.implied] = np.divide(slope, implied)
        return {"mean": mean, "deviation": deviation.astype(np.float64)}

    tight = WELL_PRICED_SPREAD
    right = moments(WELL_PRICED_SLOPE, level=tight, group=tight, single=tight, feature=tight / 2)
    prior = [_Family(np.array([WELL_PRICED_WEIGHT]), np.array([implied]), **right)]
    weights = (1 - WELL_PRICED_WEIGHT) * special.softmax(-0.5 * (np.log(LEVELS) / LEVEL_WIDTH) ** 2)
    levels = LEVELS * np.sqrt(implied * shape.usual)
    singles = PRODUCT_SPREADS if shape.products.any() else [(1.0, 0.0)]
    for slope, group, single in product(MARGIN_SLOPES, GROUP_SPREADS, singles):
        wrong = moments(
            slope[1], level=LEVEL_SPREAD, group=group[1], single=single[1], feature=FEATURE_SPREAD
        )
        prior.append(_Family(weights * slope[0] * group[0] * single[0], levels, **wrong))
    return prior


class _GaussianUpdate:
    """The posterior and marginal likelihood (Bishop, 2006, §3.5.1) of level × N(mean, root·rootᵀ).

    One eigendecomposition serves every level. Results begin with the axes (levels, likelihoods).
    """

    def __init__(
        self, precision: Floats, pull: Floats, *, levels: Floats, mean: Floats, root: Floats
    ) -> None:
        values, axes = np.linalg.eigh(root.T @ precision @ root)
        level = levels[:, None, None]
        prior_pull = precision @ mean
        self.axes = root @ axes  # (likelihoods, k, k): along these, the posterior is independent
        precisions = 1 + level**2 * np.maximum(values, 0)
        score = level * np.einsum("lij,ali->alj", self.axes, pull - level * prior_pull)
        at_mean = (level * (pull - level * prior_pull / 2)) @ mean
        self.log_marginal = at_mean + (score**2 / precisions - np.log(precisions)).sum(-1) / 2
        self.mean = level * (mean + np.einsum("lij,alj->ali", self.axes, score / precisions))
        self.deviations = level / np.sqrt(precisions)


def _given_leaving(precision: Floats, pull: Floats) -> tuple[Floats, Floats]:
    """(2, k, 2, k) and (2, k) -> (LEAVING, k, k) and (LEAVING, k), as β = (1/L, 1) ⊗ E's slopes."""
    factors = np.array([1 / LEAVING, np.ones(len(LEAVING))]).T
    return np.einsum("la,aibj,lb->lij", factors, precision, factors), factors @ pull


def _draws(updates: list[_GaussianUpdate], weights: Floats) -> tuple[Floats, Floats]:
    """E's slopes (draws, k) and L (draws,): components systematically, and antithetic noise."""
    means = np.concatenate([one.mean for one in updates])
    k = means.shape[-1]
    picks = weights.ravel().cumsum().searchsorted((np.arange(_DRAWS) + 0.5) / _DRAWS)
    rows, shares = np.divmod(picks, len(LEAVING))
    noise = np.random.default_rng(0).standard_normal((_DRAWS // 2, 1, k)) * [[1], [-1]]
    noise = noise.reshape(-1, k) * np.concatenate([one.deviations for one in updates])[rows, shares]
    axes = [one.axes for one in updates for _ in one.mean]
    moves = [axes[row][share] @ z for row, share, z in zip(rows, shares, noise, strict=True)]
    return means[rows, shares] + moves, LEAVING[shares]


def posterior_of(evidence: Evidence, shape: Shape) -> Posterior:
    """Bayesian model averaging (Hoeting et al., 1999): prior weight × marginal likelihood."""
    prior = _prior(shape)
    k = len(shape.features)
    precision = evidence.precision.reshape((2, k, 2, k))
    precisions, pulls = _given_leaving(precision, evidence.pull.reshape(2, k))
    updates = [
        _GaussianUpdate(precisions, pulls, levels=f.levels, mean=f.mean, root=np.diag(f.deviation))
        for f in prior
    ]
    slopes = np.concatenate([one.mean for one in updates])  # (components, LEAVING, k)
    logs = np.concatenate([one.log_marginal for one in updates]) + np.log(LEAVING_WEIGHTS)
    logs += np.log(np.concatenate([f.weights for f in prior]))[:, None]
    weights = special.softmax(logs)
    if_mispriced = special.softmax(logs[1:])
    information = max(0.0, round(float(precision[1, 0, 1, 0]), 9))  # on E's level
    draws, leaving_draws = _draws(updates, weights)
    return Posterior(
        slopes=np.einsum("al,alk->k", if_mispriced, slopes[1:]),
        leaving=float(if_mispriced.sum(0) @ np.minimum(LEAVING, 1)),
        mispricing_probability=float(1 - weights[0].sum()),
        tested=information / (information + _PRIOR_PRECISION),
        overall=np.einsum("al,alk->k", weights, slopes),
        draws=draws,
        leaving_draws=leaving_draws,
    )
