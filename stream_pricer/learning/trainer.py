"""When to refit, on which samples, and the model that results."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from stream_pricer.model.estimation import Gaussian, fit
from stream_pricer.model.likelihood import Likelihood
from stream_pricer.model.samples import Samples
from stream_pricer.model.sets import Floats
from stream_pricer.settings import Settings
from stream_pricer.stored.parameters import Model
from stream_pricer.stored.prior import Prior

# Thompson's defaults, on the fitting scale. docs/method.md gives the reasons.
GROWTH = 0.03
MOST_NEW_SAMPLES = 3_000
WINDOW_SAMPLES = 20_000
WINDOW_CELLS = 10_000_000
MOST_RANK = 32
HALF_LIVES_KEPT = 4


@dataclass(frozen=True)
class Refit:
    """A refit's inputs. It shares nothing that changes, so it can run on another thread."""

    settings: Settings
    samples: Samples
    count: int
    episode: int
    version: int
    summary: Gaussian
    start: Floats | None
    curvature: Floats | None

    def run(self) -> "Refitted | None":
        """None if the fit failed."""
        try:
            return self._run()
        except np.linalg.LinAlgError:
            return None

    def _run(self) -> "Refitted | None":
        settings, scaling = self.settings, self.settings.scaling
        thompson, decay = settings.policy == "thompson", _decay(settings)
        n = int(min(len(self.samples), HALF_LIVES_KEPT * (settings.learning.half_life or math.inf)))
        forgotten = len(self.samples) - n
        samples = self.samples.between(forgotten, len(self.samples))
        weights = decay ** np.arange(n - 1, -1, -1.0)
        likelihood = Likelihood(scaling.samples(samples), scaling.sensitive, weights)
        summary = self.summary.times(decay**forgotten)
        prior = summary.times(decay**n) + _base_prior(settings)
        radius = math.inf if thompson else settings.learning.norm_bound
        result = fit(
            likelihood, radius=radius, prior=prior, start=self.start, curvature=self.curvature
        )
        if not result.converged:
            return None
        curvature = likelihood.hessian(result.vector) if thompson else result.curvature
        model = _model(
            settings,
            result.vector,
            curvature + prior.precision,
            self.version,
            self.episode,
            self.count,
        )
        if folded := _overflow(samples) if thompson else 0:
            oldest = Likelihood(
                likelihood.samples.between(0, folded), scaling.sensitive, weights[-folded:]
            )
            summary = summary.times(decay**folded) + Gaussian.summarising(oldest, result.vector)
        computed = curvature is not self.curvature
        return Refitted(model, curvature if computed else None, summary, forgotten + folded)


@dataclass(frozen=True)
class Refitted:
    model: Model
    curvature: Floats | None  # if a new one was computed
    summary: Gaussian
    folded: int


class Trainer:
    """Holds the samples. Thompson folds old ones into `summary`, and a half-life drops the oldest.

    Samples are numbered from 0 in the order they came. `summary` stands for the starting model
    and the first `folded` samples, with the weights they had when the last of those came.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.count = self.folded = 0
        self.episode = self.in_episode = 0  # the newest episode seen, and its samples so far
        self.model: Model | None = None
        self.version = 0  # the highest published, in any lineage
        self.summary = self._history = _history(settings)
        self._parts = [Samples.none(settings.features.d)]
        self._tried = self._tried_episode = 0
        self._other_policy = False
        self._curvature: Floats | None = None
        self._curvature_count = 0

    @property
    def samples(self) -> Samples:
        """Those held exactly: numbers `folded` up to `count`."""
        if len(self._parts) > 1:
            self._parts = [Samples.joined(self._parts)]
        return self._parts[0]

    def add(self, samples: Samples, episodes: list[int]) -> None:
        self._parts.append(samples)
        self.count += len(samples)
        if (newest := max(episodes, default=0)) > self.episode:
            self.episode, self.in_episode = newest, 0
        self.in_episode += episodes.count(self.episode)

    def until_due(self) -> int:
        """How many more samples would call for a refit; 0 if one is due."""
        new = self.count - self._tried
        if self._other_policy and new >= 0:
            return 0
        if self.settings.policy == "thompson":
            remembered = min(self._tried, 1.44 * (self.settings.learning.half_life or math.inf))
            return max(0, min(int(GROWTH * remembered) + 1, MOST_NEW_SAMPLES) - new)
        if new > 0 and self._whole_episode() > self._tried_episode:
            return 0
        return max(0, self.settings.features.d - new)

    def plan(self) -> Refit:
        """Take the samples so far for a refit. If it fails, the next waits for new samples."""
        self._tried, self._other_policy = self.count, False
        self._tried_episode = max(self._tried_episode, self._whole_episode())
        start = curvature = None
        if self.model:
            start = self.settings.scaling.vector(self.model.theta, self.model.gamma)
        if self._curvature is not None and self.count < 1.1 * self._curvature_count:
            held = self.settings.learning.half_life or self.folded
            curvature = self._curvature * (1 if held else self.count / self._curvature_count)
        return Refit(
            self.settings,
            self.samples,
            self.count,
            self._tried_episode,
            self.version + 1,
            self.summary,
            start,
            curvature,
        )

    def accept(self, result: Refitted) -> None:
        self.adopt(result.model)
        if result.curvature is not None:
            self._curvature, self._curvature_count = result.curvature, result.model.samples
        if result.folded:
            self._parts = [self.samples.between(result.folded, len(self.samples))]
            self.summary, self.folded = result.summary, self.folded + result.folded

    def adopt(self, model: Model) -> None:
        """Carry on from a published model."""
        self.model, self.version = model, max(self.version, model.version or 0)
        self._tried, self._tried_episode = model.samples, model.episode
        self._other_policy = model.policy != self.settings.policy

    def starting_model(self, version: int | None = None) -> Model:
        """The model with no samples: the one from a sales log, or else a neutral guess."""
        prior = self._history + _neutral_prior(self.settings)
        vector = np.linalg.solve(prior.precision, prior.pull).astype(np.float64)
        return _model(self.settings, vector, prior.precision, version, 0, 0)

    def _whole_episode(self) -> int:
        """The newest episode whose exploration is in, or has been overtaken by a later one's."""
        waiting = self.settings.policy == "m3p" and self.in_episode < self.settings.features.d
        return self.episode - waiting


def _decay(settings: Settings) -> float:
    return float(0.5 ** (1 / (settings.learning.half_life or math.inf)))


def _overflow(samples: Samples) -> int:
    """How many of the oldest samples to fold so that the rest fit the window."""
    too_old = samples.sets.rows - WINDOW_CELLS // samples.x.shape[1]
    return max(len(samples) - WINDOW_SAMPLES, int(np.searchsorted(samples.sets.starts, too_old)))


def _history(settings: Settings) -> Gaussian:
    scaling = settings.scaling
    size = len(scaling.free)
    if settings.learning.prior is None:
        return Gaussian.flat(size)
    penalty = Prior.read(settings.learning.prior).penalty(settings.features.names)
    return penalty.through(scaling.full(np.eye(size)))


def _base_prior(settings: Settings) -> Gaussian:
    if settings.policy == "thompson":
        return _neutral_prior(settings)
    return Gaussian.flat(len(settings.scaling.free))


def _neutral_prior(settings: Settings) -> Gaussian:
    """β is near 1 on the fitting scale, and its slopes together, however many, move it a little."""
    d, size = settings.features.d, len(settings.scaling.free)
    mean, precision = np.zeros(size), np.full(size, 2.0)
    precision[d:] *= size - d
    mean[d], precision[0], precision[d] = 1.0, 0.5, 2.0
    return Gaussian.around(mean, np.diag(precision))


def _draw_width(size: int) -> float:
    """As a share of the posterior's. With more features, their variety explores for free."""
    return max(0.35, float(size**-0.25))


def _model(
    settings: Settings,
    vector: Floats,
    precision: Floats,
    version: int | None,
    episode: int,
    samples: int,
) -> Model:
    """The Laplace approximation around `vector`, in users' units."""
    size, d = len(vector), settings.features.d
    # The ridge gives a direction that the data cannot see a wide error in place of none.
    ridge = settings.learning.norm_bound**-2 + 1e-12 * precision.diagonal().max()
    upper = linalg.cholesky(precision + ridge * np.eye(size))
    factor = settings.scaling.full(linalg.solve_triangular(upper, np.eye(size)))
    mean, errors = settings.scaling.full(vector), np.linalg.norm(factor, axis=1)
    if size > MOST_RANK:
        # A random projection has the right covariance on average, and keeps the message small.
        mixing = np.random.default_rng(samples).standard_normal((size, MOST_RANK))
        factor = factor @ mixing / math.sqrt(MOST_RANK)
    return Model(
        version=version,
        episode=episode,
        samples=samples,
        policy=settings.policy,
        names=settings.features.names,
        theta=mean[:d],
        gamma=mean[d:],
        theta_se=errors[:d],
        gamma_se=errors[d:],
        min_sensitivity=settings.min_sensitivity,
        spread=_draw_width(size) * factor if settings.policy == "thompson" else None,
    )
