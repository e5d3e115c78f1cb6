"""Unpenalised maximum likelihood on a sales log, with the checks that real data needs."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special

from stream_pricer.errors import LogError
from stream_pricer.model.choice import NO_PURCHASE, logit
from stream_pricer.model.estimation import Gaussian, fit
from stream_pricer.model.likelihood import Likelihood
from stream_pricer.model.samples import Samples
from stream_pricer.model.sets import Floats
from stream_pricer.settings import Settings
from stream_pricer.stored.prior import Prior

_COLLINEAR = 1e-9  # of a parameter's curvature, left once the earlier ones have taken theirs
_SEPARATED = 1e-5  # curvature at the estimate, along a direction that raises the likelihood forever


@dataclass(frozen=True)
class LogFit:
    prior: Prior  # the estimate in users' units, and its precision
    theta_se: Floats  # 0 for a coefficient that is held at 0
    gamma_se: Floats
    log_likelihood: float
    converged: bool
    price_identified: bool
    warnings: list[str]


def fit_log(samples: Samples, settings: Settings, conversion_rate: float | None = None) -> LogFit:
    """With `conversion_rate`, it is conditional on a purchase and the rate sets θ's intercept."""
    _check_outcomes(samples, conversion_rate)
    scaling, names = settings.scaling, settings.features.names
    labels = [*names, *(_slope_label(names, column) for column in scaling.sensitive)]
    conditional = conversion_rate is not None
    likelihood = Likelihood(scaling.samples(samples), scaling.sensitive, outside=not conditional)
    design = likelihood.hessian(np.zeros(likelihood.size))
    kept, redundant = _independent(design)
    # Along a direction that the data cannot see, any penalty holds the parameter at exactly 0.
    hold = np.diag([float(len(samples)) * (k in redundant) for k in range(likelihood.size)])
    result = fit(likelihood, prior=Gaussian(hold, np.zeros(likelihood.size)))
    vector = np.where(hold.diagonal() > 0, 0.0, result.vector)
    log_likelihood, precision = -likelihood.loss_and_gradient(vector)[0], likelihood.hessian(vector)

    values, axes = linalg.eigh(precision[np.ix_(kept, kept)])
    runaway = np.abs(axes[:, values < _SEPARATED]).max(axis=1, initial=0) > 0.1
    factor = np.zeros((likelihood.size, len(kept)))
    factor[kept] = axes / np.sqrt(np.maximum(values, 1e-12))
    if conversion_rate is not None:
        del redundant[0]
        vector[0], slope = _intercept(likelihood, vector, conversion_rate)
        factor[0] = -slope[1:] @ factor[1:]
        precision += len(samples) * (1 - conversion_rate) * np.outer(slope, slope)

    warnings = _collinearity(redundant, labels, len(names))
    if runaway.any():
        culprits = ", ".join(labels[kept[place]] for place in np.flatnonzero(runaway))
        warnings.append(
            f"Separation: some choices are predicted perfectly by {culprits}, so there is no "
            "finite estimate. Get more data, merge rare levels, or leave the column out."
        )
    elif not result.converged:
        warnings.append("The fit did not converge. Do not rely on it.")
    d, to_scaled = len(names), np.zeros((likelihood.size, 2 * len(names)))
    to_scaled[:, scaling.free] = scaling.to_scaled
    mean, errors = scaling.full(vector), np.linalg.norm(scaling.full(factor), axis=1)
    return LogFit(
        Prior(names, mean[:d], mean[d:], to_scaled.T @ precision @ to_scaled),
        errors[:d],
        errors[d:],
        log_likelihood,
        converged=result.converged and not runaway.any(),
        price_identified=d not in redundant,
        warnings=warnings,
    )


def _check_outcomes(samples: Samples, conversion_rate: float | None) -> None:
    no_purchases = int((samples.chosen == NO_PURCHASE).sum())
    if no_purchases == len(samples):
        raise LogError("nothing was bought in this log: no row is marked as chosen")
    if conversion_rate is None and not no_purchases:
        raise LogError(
            "this log holds only purchases, so it cannot say how many customers a higher price "
            "would turn away. Add the arrivals that bought nothing, or give the share that buy "
            "with --conversion-rate"
        )
    if conversion_rate is None:
        return
    if no_purchases:
        raise LogError(
            f"--conversion-rate is for a log of purchases only, and {no_purchases:,} arrivals in "
            "this one bought nothing"
        )
    if samples.sets.sizes.max() < 2 or (samples.x[:, 0] != 1).any():
        raise LogError(
            "a fit to purchases alone needs an intercept, and rows for the products that were "
            "offered and not chosen"
        )


def _slope_label(names: tuple[str, ...], column: int) -> str:
    return f"price × {names[column]}" if column else "price"


def _independent(design: Floats) -> tuple[list[int], dict[int, list[int]]]:
    """The parameters that add something to those before them, and what each other one repeats."""
    kept: list[int] = []
    redundant, lower = {}, np.zeros_like(design)
    for k, own in enumerate(design.diagonal()):
        factor = lower[: len(kept), : len(kept)]
        shared = linalg.solve_triangular(factor, design[kept, k], lower=True)
        left = own - shared @ shared
        if left > _COLLINEAR * own + 1e-13 * design.diagonal().max():
            lower[len(kept), : len(kept) + 1] = *shared, np.sqrt(left)
            kept.append(k)
        else:
            weights = linalg.solve_triangular(factor.T, shared)
            redundant[k] = [kept[place] for place in np.flatnonzero(np.abs(weights) > 1e-5)]
    return kept, redundant


def _collinearity(redundant: dict[int, list[int]], labels: list[str], d: int) -> list[str]:
    warnings = []
    for k, others in redundant.items():
        partners = ", ".join(labels[other] for other in others)
        if k == d:
            warnings.append(
                f"The price never varies{f' apart from {partners}' if others else ''}, so this log "
                "cannot measure price sensitivity."
            )
        elif k < d or (
            d not in redundant
            and labels[k].removeprefix("price × ") not in [labels[other] for other in redundant]
        ):
            cause = f"is collinear with {partners}" if others else "never differs within an arrival"
            warnings.append(
                f"{labels[k]} {cause}, so it is held at 0 and the others carry its effect."
            )
    return warnings


def _intercept(likelihood: Likelihood, vector: Floats, rate: float) -> tuple[float, Floats]:
    """The intercept at which the logged sets convert at `rate`, and how the rate moves with ν."""
    samples = likelihood.samples
    z = np.hstack([samples.x, -samples.prices[:, None] * samples.x[:, likelihood.sensitive]])
    shares, appeal = logit(z @ vector, samples.sets, outside=False)
    low, high = special.logit(rate) - appeal.max() - 1, special.logit(rate) - appeal.min() + 1
    intercept = optimize.brentq(lambda c: special.expit(appeal + c).mean() - rate, low, high)
    buys = special.expit(appeal + intercept)
    slope = (shares * samples.sets.spread(buys * (1 - buys))) @ z
    return float(intercept), slope / slope[0]
