from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from stream_pricer.model.estimation import Gaussian, fit
from stream_pricer.model.likelihood import Likelihood
from stream_pricer.model.samples import Samples
from stream_pricer.simulation.markets import cube, stays
from tests.support.examples import explored


def by_scipy(likelihood, radius):
    ball = {"type": "ineq", "fun": lambda v: radius**2 - v @ v, "jac": lambda v: -2 * v}
    start, options = np.zeros(likelihood.size), {"ftol": 1e-14, "maxiter": 2000}
    objective = likelihood.loss_and_gradient
    return optimize.minimize(objective, start, jac=True, constraints=ball, options=options)


@pytest.mark.parametrize("outside", [True, False])
@pytest.mark.parametrize("sensitive", [None, [0, 2]])
def test_gradient_and_hessian_agree_with_finite_differences(outside, sensitive):
    rng = np.random.default_rng(0)
    samples = stays().settings().scaling.samples(explored(stays(), 60))
    if not outside:
        samples = replace(samples, chosen=np.maximum(samples.chosen, 0))
    likelihood = Likelihood(samples, sensitive, rng.uniform(0.1, 1, 60), outside=outside)
    vector, steps = rng.normal(0, 0.5, likelihood.size), 1e-5 * np.eye(likelihood.size)
    ahead = [likelihood.loss_and_gradient(vector + step) for step in steps]
    behind = [likelihood.loss_and_gradient(vector - step) for step in steps]
    slopes, curves = (
        np.array([a[k] - b[k] for a, b in zip(ahead, behind, strict=True)]) / 2e-5 for k in (0, 1)
    )
    assert likelihood.loss_and_gradient(vector)[1] == pytest.approx(slopes, abs=1e-7)
    assert likelihood.hessian(vector) == pytest.approx(curves, abs=1e-7)


@pytest.mark.parametrize("radius", [0.5, 1.5, 15])
def test_the_constrained_fit_agrees_with_scipy(radius):
    likelihood = Likelihood(explored(cube(4, 3, 0), 500))
    result = fit(likelihood, radius=radius)
    assert result.converged
    assert result.vector == pytest.approx(by_scipy(likelihood, radius).x, abs=1e-5)


def test_the_ball_is_a_constraint_and_not_a_rescaling():
    likelihood = Likelihood(explored(cube(4, 3, 0), 500))
    free, held = fit(likelihood).vector, fit(likelihood, radius=1).vector
    assert np.linalg.norm(held) == pytest.approx(1)
    rescaled = free / np.linalg.norm(free)
    assert likelihood.loss_and_gradient(held)[0] < likelihood.loss_and_gradient(rescaled)[0] - 1


@pytest.mark.parametrize("seed", range(12))
def test_fewer_samples_than_parameters_reach_the_constrained_minimum(seed):
    likelihood = Likelihood(explored(cube(10, 5, seed), 1 + 2 * seed, seed))
    result = fit(likelihood, radius=5)
    assert result.converged
    assert np.linalg.norm(result.vector) <= 5 + 1e-9
    assert likelihood.loss_and_gradient(result.vector)[0] <= by_scipy(likelihood, 5).fun + 1e-6


def test_separated_samples_end_on_the_ball():
    samples = explored(cube(2, 1, 0), 200)
    samples = replace(samples, chosen=np.where(samples.prices < 4, 0, -1))
    result = fit(Likelihood(samples), radius=15)
    assert result.converged
    assert np.linalg.norm(result.vector) == pytest.approx(15)


def test_a_repeated_column_shares_its_coefficient_and_changes_nothing_else():
    samples = explored(cube(3, 3, 0), 800)
    plain = fit(Likelihood(samples), radius=15).vector.reshape(2, 3)
    doubled = replace(samples, x=samples.x[:, [0, 1, 2, 2]])
    shared = fit(Likelihood(doubled), radius=15).vector.reshape(2, 4)
    assert shared == pytest.approx(plain[:, [0, 1, 2, 2]] * [1, 1, 0.5, 0.5], abs=1e-4)


def test_hundreds_of_features_converge():
    likelihood = Likelihood(explored(cube(300, 4, 0), 900))
    result = fit(likelihood, radius=6)
    gradient = likelihood.loss_and_gradient(result.vector)[1]
    assert result.converged
    assert gradient / np.linalg.norm(gradient) == pytest.approx(-result.vector / 6, abs=1e-4)


def test_cold_and_warm_fits_of_many_samples_agree_and_recover_the_truth():
    market = cube(5, 4, 0)
    samples = explored(market, 30_300)
    earlier = fit(Likelihood(samples.between(0, 30_000)))
    cold = fit(Likelihood(samples))
    warm = fit(Likelihood(samples), start=earlier.vector, curvature=earlier.curvature)
    assert warm.vector == pytest.approx(cold.vector, abs=1e-5)
    errors = np.sqrt(np.linalg.inv(cold.curvature).diagonal())
    assert np.abs((cold.vector - np.append(market.theta, market.gamma)) / errors).max() < 4


def test_a_gaussian_summary_stands_in_for_its_samples():
    samples = explored(cube(3, 3, 0), 6000)
    old, new = Likelihood(samples.between(0, 4000)), Likelihood(samples.between(4000, 6000))
    summary = Gaussian.summarising(old, fit(old).vector)
    assert fit(new, prior=summary).vector == pytest.approx(
        fit(Likelihood(samples)).vector, abs=3e-3
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_fit_that_overflows_is_not_called_converged():
    samples = explored(cube(2, 2, 0), 10)
    assert not fit(
        Likelihood(Samples(samples.x * 1e200, samples.prices, samples.sets, samples.chosen))
    ).converged
