"""The model that `nudge` publishes: the groups' lasting elasticities, shared out over products."""

from dataclasses import replace

import numpy as np

from stream_pricer.model.lasting.posterior import LastingPosterior, likelihood_of
from stream_pricer.model.lasting.responses import RESENTMENT
from stream_pricer.model.nested.diversion import diversion
from stream_pricer.model.nested.evidence import Evidence
from stream_pricer.model.nested.exploration import nudge_sizes, profit_and_regret
from stream_pricer.model.nested.margins import LEAST_ELASTICITY
from stream_pricer.model.nested.posterior import posterior_of
from stream_pricer.model.nested.statistics import Slopes, SufficientStatistics
from stream_pricer.model.sequential import ONE_LOOK
from stream_pricer.model.sets import Floats
from stream_pricer.policies.nudge.columns import Columns
from stream_pricer.policies.nudge.history import GroupHistory, group_means
from stream_pricer.settings.schema import Prices
from stream_pricer.stored.parameters import ElasticityModel, Estimate, Group

# Of what a first day adds to the elasticity, a run's split shows about half where customers
# remember each product's price, and none where they remember the group's. Mean and spread.
_SHOWN_IN_A_RUN = (0.3, 0.3)
_DAILY_SPREAD = 1.0  # so wide that tests of one day only say how products differ
_RECENT_DAYS = 28  # over which a group's sales a day are taken


def _evidence(
    statistics: SufficientStatistics,
    history: GroupHistory,
    lasting: LastingPosterior,
    slopes: Slopes,
) -> Evidence:
    """All of it, on the slopes of the lasting elasticity."""
    found = lasting.elasticities()
    totals = likelihood_of(found, history.regression.prior)
    means = group_means(statistics, history.panel.groups, slopes)
    if (unpriced := ~means.any(axis=1)).any():  # integrated out, since no slope bears on them
        inverse = np.linalg.pinv(totals.precision[np.ix_(unpriced, unpriced)], hermitian=True)
        through = totals.precision[:, unpriced] @ inverse
        totals = totals._replace(
            precision=totals.precision - through @ totals.precision[unpriced],
            pull=totals.pull - through @ totals.pull[unpriced],
        )
    picks = np.hstack([np.zeros_like(means), means])
    beta = np.zeros((2, means.shape[1]))
    beta[:, 0] = np.array([1 / slopes.leaving, 1]) * max(float(found.mean.mean()), LEAST_ELASTICITY)
    excess = float(lasting.weights @ lasting.shapes.sum(axis=1)) - 1
    mean, spread = np.multiply(_SHOWN_IN_A_RUN, excess)
    evidence = statistics.evidence.of_multiple(beta.ravel(), 1 + mean, spread)
    if statistics.daily.pull.any():
        evidence += statistics.daily.likeliest().of_multiple(
            beta.ravel(), 1 + excess, _DAILY_SPREAD
        )
    precision = picks.T @ totals.precision @ picks
    return evidence + Evidence(precision[None], (totals.pull @ picks)[None], np.zeros(1))


def fitted(
    previous: ElasticityModel,
    statistics: SufficientStatistics,
    *,
    history: GroupHistory,
    lasting: LastingPosterior,
    slopes: Slopes,
    columns: Columns,
    prices: Prices,
) -> ElasticityModel:
    """`previous` with all that closed statistics say in place of its own estimates."""
    if not len(catalogue := statistics.catalogue):
        return previous
    band = prices.reach
    k = len(columns.names)
    typical, matrix, shape = columns.standard(catalogue, len(statistics.best_sellers))
    posterior = posterior_of(_evidence(statistics, history, lasting, slopes).through(matrix), shape)
    chosen = matrix @ posterior.slopes
    draws = posterior.draws @ matrix.T
    step = posterior.mispricing_probability * posterior.tested
    panel = history.panel
    names = dict(zip(columns.group_hashes.tolist(), columns.groups, strict=True))
    recent = slice(-_RECENT_DAYS, None)
    daily = (panel.lines[:, recent].sum(axis=1) + 1) / panel.lengths[recent].sum()
    groups = {}
    by_group = []
    for key, sales, passing in zip(panel.groups.tolist(), daily, _passing(lasting), strict=True):
        if key not in names or not len(rows := catalogue.select(catalogue.group == key)):
            continue
        rows = replace(rows, sales=rows.sales * sales / rows.sales.sum())
        w = statistics.with_columns(rows)
        rivals = diversion(rows, w @ chosen, leaving=posterior.leaving, step=step, band=band)
        elasticity = _estimate(draws @ (rows.sales @ w) / sales)
        by_group.append((*profit_and_regret(rows, draws @ w.T, band), sales, elasticity.mean))
        groups[names[key]] = Group(
            nudge=0.0,
            list_price=float(np.exp(rows.sales @ np.log(rows.list_price) / sales)),
            own_share=rivals.own_share,
            rival_base=rivals.base,
            rival_slope=rivals.slope,
            elasticity=elasticity,
            passing_elasticity=passing,
            implied=float(rows.sales @ w[:, shape.implied] / sales),
            sales=float(sales * prices.hold / prices.day),
        )
    if not by_group:  # the groups have been renamed, and nothing is yet known of the new ones
        return previous
    profits, regrets, sold, elasticities = np.array(by_group).T
    sizes = nudge_sizes(
        profits=profits,
        regrets=regrets,
        sales=sold,
        elasticities=elasticities,
        days=float(panel.lengths @ panel.tried),
        resentment=float(lasting.weights @ lasting.coefficients[:, 0, RESENTMENT]),
    ).tolist()
    groups = {
        name: replace(groups[name], nudge=size) for name, size in zip(groups, sizes, strict=True)
    }
    for key, leader in slopes.tested_with.items():
        first = groups.get(names[leader], previous.other_groups)
        groups[names[key]] = replace(first, tested_with=names[leader])
    own = zip(statistics.best_sellers.tolist(), chosen[k:].tolist(), strict=True)
    return replace(
        previous,
        names=tuple(columns.names),
        elasticity=chosen[:k],
        best_sellers={f"{product:.0f}": part for product, part in own},
        leaving=posterior.leaving,
        mispricing_probability=posterior.mispricing_probability,
        step=step,
        overall=(matrix @ posterior.overall)[:k],
        leaving_share=_estimate(np.minimum(posterior.leaving_draws, 1)),
        typical=typical,
        groups={name: groups[name] for name in columns.groups if name in groups},
        sales=statistics.sales,
    )


def _passing(lasting: LastingPosterior) -> list[Estimate]:
    means, covariance = lasting.elasticities(fresh=True)
    pairs = zip(means.tolist(), (ONE_LOOK * np.sqrt(covariance.diagonal())).tolist(), strict=True)
    return [Estimate(mean=mean, low=mean - width, high=mean + width) for mean, width in pairs]


def _estimate(draws: Floats) -> Estimate:
    low, high = np.quantile(draws, [0.025, 0.975]).tolist()
    return Estimate(mean=float(draws.mean()), low=low, high=high)
