"""Fitting logit demand, as M3P and Thompson both do."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from stream_pricer.model.estimation import PRECISE_TOLERANCE, USUAL_TOLERANCE, Gaussian, fit
from stream_pricer.model.likelihood import Likelihood
from stream_pricer.model.sets import Floats
from stream_pricer.policies.estimating import Estimator, Refit
from stream_pricer.settings import Settings
from stream_pricer.settings.features import Features, Layout
from stream_pricer.stored import envelope
from stream_pricer.stored.parameters import LogitModel, Model
from stream_pricer.stored.prior import Prior
from stream_pricer.stored.record import ARRAY

HALF_LIVES_KEPT = 4  # an older sample weighs under a sixteenth
_HESSIAN_GROWTH = 1.1  # with up to a tenth more samples, the last Hessian still gives good steps


class Curvature(NamedTuple):
    """A Hessian worth using again, and the number of samples at the time."""

    hessian: Floats
    samples: int


@dataclass(frozen=True, kw_only=True)
class ScaledFit:
    """On the fitting scale."""

    vector: Floats
    curvature: Curvature
    hessian: Floats  # of the likelihood, at or near `vector`
    prior: Gaussian
    likelihood: Likelihood
    forgotten: int  # the oldest samples, which the half-life has dropped
    summary: Gaussian  # faded by as much


class LogitEstimator(Estimator[LogitModel, Gaussian]):
    """Its summary is a Gaussian: the starting model, and any samples folded into it."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def adapted(self, model: LogitModel, known: Features) -> LogitModel:
        """A feature that only the model has is taken to be in the middle of its range."""
        own = self.settings.features.names
        if model.names == own:
            return model
        matrix = known.conversion(own, model.names)
        spread = None if model.spread is None else np.kron(np.eye(2), matrix) @ model.spread
        arrays = ("theta", "gamma", "theta_se", "gamma_se")
        converted: dict[str, Any] = {name: matrix @ getattr(model, name) for name in arrays}
        return replace(model, names=own, spread=spread, **converted)

    def can_adapt(self, model: Model, known: Features) -> bool:
        own = model.names == self.settings.features.names
        return isinstance(model, LogitModel) and (own or known.has_columns(model.names))

    @property
    def decay(self) -> float:
        """What each new sample multiplies the others' weights by."""
        return float(0.5 ** (1 / (self.settings.learning.half_life or math.inf)))

    def estimate(
        self, refit: Refit[LogitModel, Gaussian], base: Gaussian, radius: float
    ) -> ScaledFit | None:
        """The fit under the prior `base`, warm-started. None if it does not converge."""
        scaling = self.settings.scaling
        half_life = self.settings.learning.half_life
        retained = len(refit.samples)
        n = int(min(retained, HALF_LIVES_KEPT * (half_life or math.inf)))
        samples = scaling.samples(refit.samples.between(retained - n, retained))
        weights = self.decay ** np.arange(n - 1, -1, -1.0)
        likelihood = Likelihood(samples, scaling.sensitive, weights)
        summary = refit.summary.times(self.decay ** (retained - n))
        prior = summary.times(self.decay**n) + base
        start = None
        known = None
        if refit.previous:
            start = scaling.vector(refit.previous.theta, refit.previous.gamma)
        if refit.hint and refit.count < _HESSIAN_GROWTH * refit.hint.samples:
            bounded = half_life or refit.count > retained
            known = refit.hint.hessian * (1 if bounded else refit.count / refit.hint.samples)
        tolerance = PRECISE_TOLERANCE if refit.precise else USUAL_TOLERANCE
        result = fit(
            likelihood,
            radius=radius,
            prior=prior,
            start=start,
            curvature=known,
            tolerance=tolerance,
        )
        if not result.converged:
            return None
        reused = result.curvature is known
        return ScaledFit(
            vector=result.vector,
            curvature=refit.hint if reused else Curvature(result.curvature, refit.count),
            hessian=result.curvature,
            prior=prior,
            likelihood=likelihood,
            forgotten=retained - n,
            summary=summary,
        )

    def spread(self, factor: Floats, samples: int) -> Floats | None:
        """What a model carries for draws, given the posterior's `factor` (2d, size)."""
        return None

    def model(
        self, vector: Floats, precision: Floats, *, version: int | None, episode: int, samples: int
    ) -> LogitModel:
        """The Laplace approximation around `vector`, in users' units."""
        settings = self.settings
        size = len(vector)
        d = self.settings.features.d
        # The ridge gives a direction that the data cannot see a wide error in place of none.
        ridge = settings.learning.norm_bound**-2 + 1e-12 * precision.diagonal().max()
        upper = linalg.cholesky(precision + ridge * np.eye(size))
        factor = settings.scaling.full(linalg.solve_triangular(upper, np.eye(size)))
        mean = settings.scaling.full(vector)
        errors = np.linalg.norm(factor, axis=1)
        return LogitModel(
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
            spread=self.spread(factor, samples),
        )

    def starting_model(self, version: int | None = None) -> LogitModel:
        """The one from a sales log, or else a neutral guess."""
        prior = self.starting_summary() + self.neutral_prior()
        vector = np.linalg.solve(prior.precision, prior.pull).astype(np.float64)
        return self.model(vector, prior.precision, version=version, episode=0, samples=0)

    def neutral_prior(self) -> Gaussian:
        """β is near 1 on the fitting scale, and its slopes together move it a little.

        docs/method.md gives the variances. It is centred on an exact starting model, so as not to
        drag the log's fit elsewhere.
        """
        d = self.settings.features.d
        size = len(self.settings.scaling.free)
        mean = np.zeros(size)
        precision = np.full(size, 2.0)
        precision[d:] *= size - d
        mean[d] = 1.0
        precision[0] = 0.5
        precision[d] = 2.0
        history, fitted = self._history
        if fitted is not None:
            # These differ only if the features or the sensitivity have changed since the fit.
            pull = history.pull - history.precision @ fitted
            mean = fitted + np.linalg.solve(history.precision + np.diag(precision), pull)
        return Gaussian.around(mean, np.diag(precision))

    def starting_summary(self) -> Gaussian:
        return self._history[0]

    @cached_property
    def _history(self) -> tuple[Gaussian, Floats | None]:
        """The starting model, and its estimate if the service is to start exactly there."""
        settings = self.settings
        size = len(self.settings.scaling.free)
        if settings.learning.prior is None:
            return Gaussian.flat(size), None
        prior = Prior.read(settings.learning.prior)
        features = settings.features
        earlier = (layout.names for layout in features.earlier)
        names = next((names for names in earlier if {*names} == {*prior.names}), features.names)
        penalty = prior.penalty(names)
        mean = prior.mean(names).reshape(2, -1)
        if names != features.names:
            penalty = penalty.through(
                linalg.block_diag(*[features.conversion(names, features.names)] * 2)
            )
            mean = mean @ features.conversion(features.names, names).T
        fitted = settings.scaling.vector(*mean) if prior.exact else None
        return penalty.through(settings.scaling.full(np.eye(size))), fitted

    def set_aside(self, saved: dict[str, Any], layout: Layout) -> Any:
        narrowed = self.save_summary(self.load_summary(saved, layout))
        return [(saved, layout), (narrowed, self.settings.layout)]

    def taken_back(self, summary: Gaussian, aside: Any, since: int) -> Gaussian:
        """Summaries add, so the whole one takes the place of what was left of it."""
        whole, narrowed = (
            self.load_summary(saved, Layout(*map(tuple, layout))) for saved, layout in aside
        )
        mended = summary + (whole + narrowed.times(-1)).times(self.decay**since)
        # Under another half-life meanwhile, less may be left of it than is taken away.
        least, *_, most = np.linalg.eigvalsh(mended.precision)
        return mended if least >= -1e-9 * most else summary

    def save_summary(self, summary: Gaussian) -> dict[str, Any]:
        summary = summary.through(self.settings.scaling.to_scaled)
        return {"precision": envelope.pack(summary.precision), "pull": envelope.pack(summary.pull)}

    def save_warm_start(self, summary: Gaussian, hint: Curvature | None) -> dict[str, Any]:
        return {
            "summary": [ARRAY.dump(summary.precision), ARRAY.dump(summary.pull)],
            "hint": hint and [ARRAY.dump(hint.hessian), hint.samples],
        }

    def load_warm_start(self, saved: dict[str, Any], summary: Gaussian) -> tuple[Gaussian, Any]:
        hint = saved["hint"]
        exact = Gaussian(*map(ARRAY.load, saved["summary"]))
        return exact, hint and Curvature(ARRAY.load(hint[0]), hint[1])

    def load_summary(self, saved: dict[str, Any], layout: Layout) -> Gaussian:
        features = self.settings.features
        scaling = self.settings.scaling
        pull = envelope.unpack(saved["pull"])
        summary = Gaussian(envelope.unpack(saved["precision"]).reshape(len(pull), -1), pull)
        if layout.names != features.names:
            matrix = features.conversion(layout.names, features.names)
            gammas = np.ix_([layout.names.index(n) for n in layout.sensitive], scaling.sensitive)
            summary = summary.through(linalg.block_diag(matrix, matrix[gammas]))
        return summary.through(scaling.to_user)
