"""The model of what lasts, against dense algebra, known parameters and exact demand."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import linalg, special, stats

from stream_pricer.model import runs
from stream_pricer.model.lasting import noise as noises
from stream_pricer.model.lasting.cells import KEPT_DAYS, NO_RUN, cells_of
from stream_pricer.model.lasting.counterfactual import Counterfactual, Mixture
from stream_pricer.model.lasting.noise import Noise, Observations, grams, observations
from stream_pricer.model.lasting.panel import panel_of
from stream_pricer.model.lasting.posterior import (
    LastingPosterior,
    Normal,
    Regression,
    likelihood_of,
    prior_of,
)
from stream_pricer.model.lasting.responses import CHANGE, REGRESSORS, TRADING

MARGIN = 0.4  # of a list price of 1


def cells_for(change, lines, *, weight=1.0, tried=True, starts=None):
    """Arrays are (groups, days, products)."""
    starts = np.arange(change.shape[1]) if starts is None else starts
    columns = {
        "group": np.arange(len(change))[:, None, None],
        "start": starts[:, None],
        "end": starts[:, None] + 1,
        "run": np.where(tried, 0, NO_RUN)[..., None],
        "arrivals": 0,
        "lines": lines,
        "squares": lines,
        "weight": weight,
        "relative": 1,
        "plan": 0,
        "nudge": change,
        "revenue": lines * (1 + change),
        "profit": lines * (MARGIN + change),
    }
    flat = {name: (np.zeros(change.shape) + own).ravel() for name, own in columns.items()}
    return cells_of(**flat, tax_rate=0.0)


def regression_for(change, lines, **rest):
    cells = cells_for(change, lines, **rest)
    panel = panel_of(cells, cells.group, day=1)
    seen = observations(panel, np.ones(len(panel.starts)))
    return Regression(panel, seen, prior_of(np.full(len(change), 2.5)))


def changes(seed, groups, days, size=0.1):
    """(groups, days): the policy's own design."""
    each = [
        [size * runs.signs(seed, run, "", groups)] * runs.run_days(seed, run) for run in range(20)
    ]
    return np.concatenate(each)[:days].T


@pytest.fixture
def ragged():
    """Days that are missing, a dry run, a long period, and cells with nothing on offer."""
    rng = np.random.default_rng(0)
    shape = 3, 16, 1
    starts = np.delete(np.arange(20), [4, 5, 12, 13])
    tried = starts > 2
    panel = regression_for(np.zeros(shape), np.ones(shape), tried=tried, starts=starts).panel
    panel = replace(panel, lengths=np.where(starts == 11, 3.0, 1.0))
    return panel, rng.uniform(2, 80, shape[:2]) * (rng.random(shape[:2]) > 0.2)


def dense_covariance(panel, precisions, noise):
    """Of the cells that have a precision, written out from the docstring of `noise`."""
    groups, days = np.nonzero(precisions)
    times = panel.times[days]
    lengths = panel.lengths[days]
    elapsed = np.minimum.outer(times, times)
    jumps = np.minimum.outer(panel.regimes[days], panel.regimes[days])
    same_weekday = ((times[:, None] - times) % 7 == 0) & np.outer(lengths == 1, lengths == 1)
    level = 25 + noise.drift**2 * elapsed + 0.05**2 * jumps
    shop = noise.shop_drift**2 * elapsed + jumps
    shop += noise.day**2 * ((days[:, None] == days) / lengths + same_weekday)
    own = np.diag(1 / precisions[groups, days] + noise.cell**2 / lengths)
    return own + (groups[:, None] == groups) * level + shop


@pytest.mark.parametrize("at_once", [1, 600, 10**6])
def test_gram_is_generalised_least_squares(ragged, at_once, monkeypatch):
    monkeypatch.setattr(noises, "_AT_ONCE", at_once)
    panel, precisions = ragged
    noise = Noise(cell=0.15, day=0.25, drift=0.05, shop_drift=0.03)
    columns = np.random.default_rng(1).normal(size=(*precisions.shape, 4))
    design = linalg.block_diag(*columns)[precisions.ravel() > 0]
    exact = design.T @ np.linalg.solve(dense_covariance(panel, precisions, noise), design)
    (gram,) = grams(panel, columns, precisions, noise, [noise.shop_drift])
    assert gram.sums.reshape(exact.shape) == pytest.approx(exact)


@pytest.mark.parametrize("seed", range(8))
def test_no_neighbour_of_the_likeliest_noise_has_a_higher_dense_posterior(ragged, seed):
    panel, precisions = ragged
    precisions = 20 * precisions
    rng = np.random.default_rng(seed)
    grid = noises._TRIED
    true = Noise(**{name: rng.choice(list(own)) for name, own in grid.items()})
    values = np.zeros(precisions.shape)
    root = np.linalg.cholesky(dense_covariance(panel, precisions, true))
    values[precisions > 0] = drawn = root @ rng.standard_normal(len(root))

    def density(noise):
        covariance = dense_covariance(panel, precisions, noise)
        prior = np.prod([own[getattr(noise, name)] for name, own in grid.items()])
        return stats.multivariate_normal(cov=covariance).logpdf(drawn) + np.log(prior)

    start = Noise(cell=0.5, day=0.02, drift=0.05, shop_drift=0.005)
    found = noises.likeliest_noise(panel, Observations(values, precisions), start)
    for name, own in grid.items():
        place = list(own).index(getattr(found, name))
        near = list(own)[max(place - 1, 0) : place + 2]
        assert max((replace(found, **{name: value}) for value in near), key=density) == found


def test_known_noise_is_recovered():
    rng = np.random.default_rng(0)
    shocks = (
        rng.normal(0, 0.22, (12, 120))
        + rng.normal(0, 0.25, 120)
        + rng.normal(0, 0.25, 7)[np.arange(120) % 7]
    )
    lines = rng.poisson(200 * np.exp(shocks + rng.normal(0, 0.05, (12, 120)).cumsum(axis=1)))
    found = regression_for(np.zeros((12, 120, 1)), lines[..., None]).noise(Noise())
    assert (found.cell, found.day, found.drift) == (0.22, 0.25, 0.05)


def faded(change, memory):
    """Each day's change less a fading mean of those before it."""
    gaps = np.empty_like(change)
    reference = 0.0
    for day, today in enumerate(change.T):
        gaps[:, day] = today - reference
        reference += (1 - memory) * gaps[:, day]
    return gaps


def borrowed(change):
    """Each day's change less the mean of those from 7 to 20 days before."""
    before = np.pad(change, ((0, 0), (20, 0)))
    return change - np.mean([np.roll(before, lag, 1)[:, 20:] for lag in range(7, 21)], axis=0)


def fit(change, felt, seed):
    """`felt` is the fall in log sales."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(0, 0.05, change.shape) + rng.normal(0, 0.12, change.shape[1])
    lines = rng.poisson(400 * np.exp(shocks - felt))
    regression = regression_for(change[..., None], lines[..., None])
    return regression.posterior(regression.noise(Noise()))


@pytest.mark.parametrize(
    ("gap", "extra"),
    [(borrowed, 0), (lambda x: faded(x, 0.8), 1), (lambda x: faded(x, 0.7), 0.5), (borrowed, 0.5)],
    ids=["no carry-over", "waiting", "a memory that is not on the grid", "borrowing"],
)
def test_lasting_and_passing_elasticities_are_told_apart(gap, extra):
    true = np.linspace(1.5, 4, 8)
    change = changes(0, groups=8, days=150)
    posterior = fit(change, true[:, None] * (change + extra * gap(change)), seed=0)
    for fresh, wanted in ((False, true), (True, (1 + extra) * true)):
        means, covariance = posterior.elasticities(fresh=fresh)
        deviations = np.sqrt(covariance.diagonal())
        assert (means / wanted).mean() == pytest.approx(1, abs=0.1)
        assert (np.abs(means - wanted) < 3 * deviations).all()
        assert (deviations < 0.2 * wanted).all()


@pytest.mark.parametrize("trading", [0, 2])
def test_a_change_of_the_whole_shop_shows_whether_groups_trade(trading):
    change = changes(0, groups=8, days=120) + changes(1, groups=1, days=120)
    others = (change.sum(axis=0) - change) / 7
    chance = fit(change, 3 * change - trading * others, seed=0).chance_above(TRADING, 0.6)
    assert chance == pytest.approx(trading / 2, abs=0.02)


def test_the_likelihood_that_made_a_posterior_is_got_back():
    rng = np.random.default_rng(0)
    prior = prior_of(np.array([2.0, 3.0, 4.0]))
    rows = rng.normal(size=(2, 3))
    precision = rows.T @ rows
    pull = rows.T @ rng.normal(size=2)
    covariance = np.linalg.inv(np.linalg.inv(prior.covariance) + precision)
    mean = covariance @ (np.linalg.solve(prior.covariance, prior.mean) + pull)
    found = likelihood_of(Normal(mean, covariance), prior)
    assert (found.precision, found.pull) == (pytest.approx(precision), pytest.approx(pull))


def certain(elasticities, *, fresh=0.0, deviation=0.0):
    """A posterior with one hypothesis. `fresh` is the size of a gap with a memory of 0.8."""
    shapes = np.zeros((1, REGRESSORS))
    shapes[0, [CHANGE, 2]] = 1, fresh
    own = np.append(np.ones(len(elasticities)), np.zeros(REGRESSORS))
    return LastingPosterior(
        weights=np.ones(1),
        shapes=shapes,
        means=np.append(elasticities, np.zeros(REGRESSORS))[None],
        covariances=deviation**2 * np.outer(own, own)[None],
    )


@pytest.mark.parametrize(("leaving", "plan"), list(product([1, 0.4], [-0.1, 0, 0.1])))
def test_the_counterfactual_is_that_of_an_exact_nested_logit(leaving, plan):
    rng = np.random.default_rng(0)
    elasticities = np.array([1.5, 2, 3, 4])
    shares = rng.dirichlet(np.ones(40), (4, 1))
    against = np.where(rng.random((4, 30, 40)) < 0.08, -1, 1)
    change = plan + changes(0, groups=4, days=30, size=0.07)[..., None] * against
    utility = np.log(shares) - elasticities[:, None, None] / leaving * change
    inclusive = special.logsumexp(utility, axis=2, keepdims=True)
    lines = 100 * np.exp(leaving * inclusive) * np.exp(utility - inclusive)
    regression = regression_for(change, lines, weight=shares)
    found = Counterfactual(regression, certain(elasticities), leaving=leaving)
    at_list = 4 * 100 * MARGIN
    true = (lines * (MARGIN + change)).sum() / (30 * at_list) - 1
    # It is right to second order in the differences of price within a group.
    assert found.gain(np.full(30, True)).mean == pytest.approx(true, abs=0.004)
    assert found.by_day()[0] == pytest.approx(at_list, rel=0.015)


def test_sales_that_were_only_brought_forward_are_a_gain_so_far_and_no_lasting_one():
    change = np.full((2, 10), -0.1)
    lines = 100 * np.exp(-2.5 * (change + faded(change, 0.8)))
    regression = regression_for(change[..., None], lines[..., None])
    profit = 0.3 * lines.sum()

    def gain(*earlier, deviation=0.0, **options):
        posterior = certain([2.5, 2.5], fresh=1, deviation=deviation)
        found = Counterfactual(regression, posterior, leaving=1, **options)
        return found.gain(np.full(10, True), *earlier)

    assert gain().mean == pytest.approx(profit / 800 - 1) and gain().mean > 0
    assert gain(lasting=True).mean == pytest.approx(0.3 * np.exp(0.25) / MARGIN - 1)
    assert gain(np.array([150, 200, 0])).mean == pytest.approx((profit + 150) / 1_000 - 1)
    assert gain(np.array([-900, -900, 0])) is None
    # Each unit of elasticity is a tenth of the lasting sales.
    unsure = gain(lasting=True, deviation=0.5)
    assert unsure.deviations == pytest.approx(0.05 * (1 + unsure.mean))


def test_a_mixtures_quantiles_are_those_of_its_parts():
    mixture = Mixture(np.array([0.2, 0.8]), np.array([-10.0, 3.0]), np.array([1.0, 0.5]))
    assert [mixture.quantile(0.1), mixture.quantile(0.6)] == pytest.approx([-10, 3])
    assert (mixture.mean, mixture.below(3.5)) == pytest.approx((0.4, 0.2 + 0.8 * special.ndtr(1)))


def test_cells_add_up_in_any_order_and_only_the_last_days_are_kept():
    rng = np.random.default_rng(0)
    shape = 2, KEPT_DAYS + 30, 1
    whole = cells_for(rng.normal(0, 0.1, shape), rng.poisson(9, shape))
    first = rng.random(len(whole)) < 0.5
    both = whole.select(~first) + whole.select(first) + whole
    kept = whole.select(whole.start >= 30)
    assert both.start.tolist() == kept.start.tolist()
    assert both.profit == pytest.approx(2 * kept.profit)
