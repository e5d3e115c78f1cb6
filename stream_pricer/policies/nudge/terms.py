"""A model or a plan, laid out by one worker's columns and groups."""

import math
from typing import NamedTuple

import numpy as np

from stream_pricer.model.nested.statistics import Slopes
from stream_pricer.model.sets import Floats, Ints
from stream_pricer.policies.nudge.columns import Columns
from stream_pricer.stored.parameters import ElasticityModel, Plan
from stream_pricer.stored.statistics import same_columns

MOST_ELASTICITY = 20  # far above any real one; it keeps exponentials finite
_RELATIVE = (0.25, 4)  # the least and the most that a product's elasticity is of its group's
_REMEMBERED = 3  # a model, its run's plan and the former one


class Terms(NamedTuple):
    slopes: Slopes
    typical: Floats
    groups: Floats  # (5, groups): nudge, own share, rival base and slope, and list price
    tested_as: Ints  # (groups,): the one whose coins each takes
    sellers: Floats  # in order, and ending with infinity
    sellers_own: Floats

    def elasticity(self, w: Floats, products: Floats) -> Floats:
        elasticity: Floats = np.einsum("ij,j->i", w, self.slopes.shared)
        if len(self.sellers) > 1:
            places = self.sellers.searchsorted(products)
            elasticity += self.sellers_own[places] * (self.sellers[places] == products)
        return elasticity

    def within(self, w: Floats, products: Floats) -> Floats:
        """The elasticity of each product's share within its set."""
        elasticity: Floats = self.elasticity(w, products).clip(0, MOST_ELASTICITY)
        return elasticity / self.slopes.leaving


def _slopes_in(columns: Columns, model: ElasticityModel | Plan, slopes: Floats) -> Floats:
    """A column that only the model has counts as typical, and one that it lacks as nothing."""
    matrix = same_columns(columns.names, model.names)
    own: Floats = matrix @ slopes
    own[0] += (model.typical * ~matrix.any(axis=0)) @ slopes
    return own


def laid_out(
    model: ElasticityModel | Plan, columns: Columns, tested_with: dict[str, str] | None = None
) -> Terms:
    """`tested_with` stands in for the model's own."""
    same = same_columns(columns.names, model.names)
    groups = [model.groups.get(name, model.other_groups) for name in columns.groups]
    if tested_with is None:
        tested_with = {name: g.tested_with for name, g in model.groups.items() if g.tested_with}
    places = {name: place for place, name in enumerate(columns.groups)}
    tested_as = [places.get(tested_with.get(name, name), place) for name, place in places.items()]
    keys = columns.group_hashes.tolist()
    own = dict(sorted((float(key), part) for key, part in model.best_sellers.items()))
    return Terms(
        slopes=Slopes(
            shared=_slopes_in(columns, model, model.elasticity),
            own=own,
            leaving=model.leaving,
            tested_with={a: keys[b] for a, b in zip(keys, tested_as, strict=True) if a != keys[b]},
        ),
        typical=np.where(same.any(axis=1), same @ model.typical, columns.middle),
        groups=np.array(
            [(g.nudge, g.own_share, g.rival_base, g.rival_slope, g.list_price) for g in groups]
        ).T,
        tested_as=np.array(tested_as),
        sellers=np.array([*own, math.inf]),
        sellers_own=np.array([*own.values(), 0.0]),
    )


def relative_elasticity(
    model: ElasticityModel, columns: Columns, w: Floats, groups: Ints
) -> Floats:
    """(m,): each product's over its group's, or 1 where that is not known."""
    estimates = (model.groups.get(name, model.other_groups).elasticity for name in columns.groups)
    means = np.array([estimate.mean if estimate else 0.0 for estimate in estimates])[groups]
    own = w @ _slopes_in(columns, model, model.overall)
    relative: Floats = np.divide(own, means, out=np.ones(len(w)), where=means > _RELATIVE[0])
    return relative.clip(*_RELATIVE)


class TermsCache:
    """The terms that were last asked for."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self._last: list[tuple[ElasticityModel | Plan, Terms]] = []

    def of(self, model: ElasticityModel | Plan) -> Terms:
        for known, terms in self._last:
            if known is model:
                return terms
        terms = laid_out(model, self.columns)
        self._last = [(model, terms), *self._last][:_REMEMBERED]
        return terms
