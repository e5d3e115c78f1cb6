"""Learning from visits whose arrivals brought whole products."""

from dataclasses import replace

import numpy as np

from stream_pricer.model.lasting.cells import cells_of
from stream_pricer.model.nested.exposures import in_sets
from stream_pricer.model.nested.statistics import SufficientStatistics, runs_of
from stream_pricer.model.overlap import with_sets
from stream_pricer.model.samples import Samples
from stream_pricer.model.sets import TINY
from stream_pricer.policies.nudge.columns import read_stamps, split_sample_x
from stream_pricer.policies.nudge.terms import TermsCache, relative_elasticity
from stream_pricer.settings.schema import Prices
from stream_pricer.stored.parameters import ElasticityModel

MOST_UNITS = 5  # that one purchase counts as, so that a bulk order swings no estimate


def with_samples(
    statistics: SufficientStatistics,
    samples: Samples,
    *,
    model: ElasticityModel,
    cache: TermsCache,
    prices: Prices,
    half_life: float,
) -> SufficientStatistics:
    """Reported prices teach nothing, and only count as money: a coupon is known only of buyers."""
    columns = cache.columns
    terms = cache.of(model)
    sets = samples.sets
    x, kept = split_sample_x(samples.x)
    times, kept["period"] = read_stamps(kept["period"])
    # A price that a person set teaches nothing, but still draws customers from its neighbours.
    ours = ~np.isnan(kept["nudge"])
    if not ours.any():
        return statistics
    theirs = (samples.prices / np.maximum(kept["list_price"], TINY) - 1).clip(-1, 1)
    kept["plan"] = np.where(ours, kept["plan"], theirs)
    kept["nudge"] = np.where(ours, kept["nudge"], 0.0)
    w = columns.of(x, kept["list_price"], kept["cost"], terms.typical)
    groups = columns.group_of(x)
    units = np.minimum(samples.units, MOST_UNITS)
    appeal = statistics.appeal.mean(kept["product"])
    # Shares halfway along the nudge make the set's mean nudge right to second order.
    halfway = (terms.within(w, kept["product"]) * (kept["plan"] + kept["nudge"] / 2)).clip(-20, 20)
    rows = in_sets(
        sets, appeal * np.exp(-halfway), units, w=w, group=columns.group_hashes[groups], **kept
    )
    tested = replace(rows, group=terms.slopes.tested_as(rows.group))
    statistics = statistics.adding(
        tested if ours.all() else tested.select(ours), terms.slopes, half_life
    )
    overlap = with_sets(statistics.overlap, sets, groups, columns.groups)
    if not (dated := ours & ~np.isnan(times)).any():
        return replace(statistics, overlap=overlap)
    known, places = np.unique(times[dated], return_inverse=True)
    days = np.array([prices.days.at(time)[1:] for time in known.tolist()])[places]
    revenue = units * samples.prices
    each = {
        "group": rows.group,
        "run": runs_of(rows.period),
        "arrivals": rows.shown,
        "lines": units,
        "squares": rows.squares,
        "weight": appeal / sets.spread(sets.sum(appeal)),
        "relative": relative_elasticity(model, columns, w, groups),
        "plan": rows.plan,
        "nudge": rows.nudge,
        "revenue": revenue,
        "profit": (revenue - units * np.nan_to_num(rows.cost)) / (1 + prices.tax_rate),
    }
    cells = cells_of(
        start=days[:, 0],
        end=days[:, 1],
        tax_rate=prices.tax_rate,
        **{name: column[dated] for name, column in each.items()},
    )
    return replace(statistics, cells=statistics.cells + cells, overlap=overlap)
