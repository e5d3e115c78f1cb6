"""Products as `nudge` sees them: their groups, and the columns w of elasticity."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg

from stream_pricer.errors import SettingsError
from stream_pricer.model.lasting.panel import MOST_IMPLIED
from stream_pricer.model.nested.exposures import Exposures
from stream_pricer.model.nested.posterior import USUAL_ELASTICITY, Shape
from stream_pricer.model.randomness import arrival_keys
from stream_pricer.model.sets import Bools, Floats, Ints
from stream_pricer.settings import Settings
from stream_pricer.settings.features import (
    INTERCEPT,
    Boolean,
    Categorical,
    Features,
    Numeric,
    columns_of,
)
from stream_pricer.stored.prior import Prior
from stream_pricer.stored.statistics import REMOVED

WHOLE_SHOP = "(all products)"
NO_GROUP = "(unknown)"
IMPLIED = "(elasticity that the margin implies)"
LOG_LIST = "(log of list price)"
# What a sample keeps of each product, after its features. Stored by their places.
SAMPLE_COLUMNS = ("product", "period", "list_price", "cost", "plan", "nudge")
_SERIALS = 2**19  # that a stamp tells apart, which leaves a float room for the time
MOST_COLUMNS = 300  # a refit's time grows with the cube of this
_MOST_NAMED_COLUMNS = 100  # later groups take the shop's elasticity, which keeps a refit quick
_MOST_REMEMBERED_IDS = 300_000  # some tens of megabytes
_FREE_FEATURES = 3  # more than so many share the same room to move elasticity


def hashes(names: Sequence[str], seed: int = 0) -> Floats:
    """Whole numbers that a float holds exactly, so that they travel in a sample's columns."""
    return (arrival_keys(names, seed) >> 12).astype(np.float64)


class _Hashes(dict[str, float]):
    def __init__(self, seed: int) -> None:
        self._seed = seed

    def lookup(self, ids: list[str]) -> Floats:
        try:
            return np.fromiter(map(self.__getitem__, ids), np.float64, len(ids))
        except KeyError:
            if len(self) > _MOST_REMEMBERED_IDS:
                self.clear()
            new = list({name for name in ids if name not in self})
            self.update(zip(new, hashes(new, self._seed).tolist(), strict=True))
            return np.fromiter(map(self.__getitem__, ids), np.float64, len(ids))


_remembered = lru_cache(maxsize=4)(_Hashes)


def product_hashes(ids: list[str], seed: int) -> Floats:
    return _remembered(seed).lookup(ids)


def sample_x(features: Floats, **kept: Floats | float) -> Floats:
    """(m, d) and each of SAMPLE_COLUMNS (m,), side by side."""
    d = features.shape[1]
    x = np.empty((len(features), d + len(SAMPLE_COLUMNS)))
    x[:, :d] = features
    for place, name in enumerate(SAMPLE_COLUMNS, d):
        x[:, place] = kept[name]
    return x


def split_sample_x(x: Floats) -> tuple[Floats, dict[str, Floats]]:
    d = x.shape[1] - len(SAMPLE_COLUMNS)
    return x[:, :d], dict(zip(SAMPLE_COLUMNS, x[:, d:].T.copy(), strict=True))


def untested(x: Floats, rows: Bools) -> Floats:
    """A price that a person set has NaN for its plan and its nudge."""
    x = x.copy()
    for name in ("plan", "nudge"):
        x[rows, SAMPLE_COLUMNS.index(name) - len(SAMPLE_COLUMNS)] = np.nan
    return x


def stamp(start: float, serial: float) -> float:
    """For a sample's "period": a time within it, and as a fraction its price list's serial."""
    return math.ceil(start) + (serial + 1) % _SERIALS / _SERIALS


def read_stamps(stamps: Floats) -> tuple[Floats, Floats]:
    """Times and serials. Format 2 has the period's number, which stays, and has a time of NaN."""
    times, fractions = np.divmod(stamps, 1)
    return np.where(fractions, times, np.nan), np.where(fractions, fractions * _SERIALS - 1, stamps)


class Columns:
    """Unlike x, w has a column for every level, so that no level is the base of the others.

    `named` are the groups that the catalogue adds to those of the settings.
    """

    def __init__(self, settings: Settings, named: tuple[str, ...] = ()) -> None:
        features = settings.features
        group = settings.prices.group
        chosen = settings.learning.sensitivity
        self._prior = settings.learning.prior
        self.names = [INTERCEPT, IMPLIED, LOG_LIST]
        self.groups = [WHOLE_SHOP]
        self._of_group: list[int] = []
        self._sources: list[int] = []  # the column of x that each later one is read from
        self._bases: list[tuple[int, list[int]]] = []  # a first level, and the others' in x
        # Each column's part in the prior: "number", "level" or "group".
        self._kinds = ["", "", "number"]
        count = 1
        for name in features.names if features.plain else ():
            if chosen is None or name in chosen:
                self._add(name, features.names.index(name), "number")
                count += 1
        for feature in features.named:
            if not (chosen is None or feature.name in chosen or feature.name == group):
                continue
            sources = [features.names.index(name) for name in columns_of(feature)]
            kind = "level" if isinstance(feature, Boolean | Categorical) else "number"
            if isinstance(feature, Categorical):
                if feature.name == group:
                    kind = "group"
                    self.groups = [*feature.levels, NO_GROUP]
                    self._of_group = sources
                elif group is None and len(feature.levels) > 2:
                    kind = "group"  # such levels may differ as much as groups do
                self._bases.append((len(self.names), sources))
                self._add(f"{feature.name}={feature.levels[0]}", 0, kind)
            for source in sources:
                self._add(features.names[source], source, kind)
            count += kind != "group"
        self._share = min(1.0, _FREE_FEATURES / count)
        low, high = features.range
        # Stands in for what is missing until any product has been seen.
        self.middle = np.append([1, USUAL_ELASTICITY, 0], ((low + high) / 2)[self._sources])
        # A number that has hardly varied lately must not be given a steep slope for that.
        self._least_spread = np.append([1, 1, 0.25], ((high - low) / 8)[self._sources])
        self._present = len(self.names)
        self._keep_removed(features)
        self.declared_groups = len(self.groups)
        self._declared = len(self.names)
        own = named[: max(0, min(_MOST_NAMED_COLUMNS, MOST_COLUMNS - self._declared))]
        self.groups = [*self.groups, *named]
        self.names += [f"(group {name})" for name in own]
        self._kinds += ["group"] * len(own)
        self.middle = np.append(self.middle, np.zeros(len(own)))
        self._least_spread = np.append(self._least_spread, np.ones(len(own)))
        self.group_hashes = hashes(self.groups)
        if len(self.names) > MOST_COLUMNS:
            raise SettingsError(
                f"elasticity would depend on {len(self.names):,} numbers and levels, and nudge "
                f"takes {MOST_COLUMNS}; name fewer features in learning.sensitivity"
            )

    def _keep_removed(self, features: Features) -> None:
        """A removed feature is unknown of every product, and its evidence waits for its return."""
        for feature in features.retired:
            names = [feature.name]
            kind, middle, spread = "level", 0.0, 0.25
            if isinstance(feature, Numeric):
                kind, middle = "number", (feature.low + feature.high) / 2
                spread = (feature.high - feature.low) / 8
            elif isinstance(feature, Categorical):
                names = [f"{feature.name}={level}" for level in feature.levels]
                kind = "group" if len(names) > 2 else kind
            if len(self.names) + len(names) <= MOST_COLUMNS - _MOST_NAMED_COLUMNS:
                self.names += [REMOVED + name for name in names]
                self._kinds += [kind] * len(names)
                self.middle = np.append(self.middle, [middle] * len(names))
                self._least_spread = np.append(self._least_spread, [spread] * len(names))

    @cached_property
    def usual(self) -> float:
        """The elasticity expected before any test. A log's prices were not random: go halfway."""
        logged = Prior.read(self._prior).elasticity if self._prior else None
        return float(np.sqrt(USUAL_ELASTICITY * logged)) if logged else USUAL_ELASTICITY

    def _add(self, name: str, source: int, kind: str) -> None:
        self.names.append(name)
        self._sources.append(source)
        self._kinds.append(kind)

    def group_of(self, x: Floats, named: Ints | None = None) -> Ints:
        """(m,): places in `groups`. `named` are places among the catalogue's, or -1."""
        if named is not None:
            return np.where(named < 0, self.group_of(x), named + self.declared_groups)
        if not self._of_group:
            return np.zeros(len(x), np.int64)
        codes = x[:, self._of_group] @ np.arange(1.0, len(self._of_group) + 1)
        return np.fmin(codes, len(self.groups) - 1).astype(np.int64)

    def of(
        self,
        x: Floats,
        list_prices: Floats,
        costs: Floats,
        typical: Floats,
        groups: Ints | None = None,
    ) -> Floats:
        """(m, k). What is not known of a product is taken to be `typical` (k,)."""
        w = np.empty((len(x), len(self.names)))
        lists = np.where(list_prices > 0, list_prices, np.nan)
        w[:, 0] = 1
        w[:, 2] = np.log(lists)
        w[:, 3 : self._present] = x[:, self._sources]
        w[:, self._present : self._declared] = np.nan
        w[:, 1] = 1 / np.maximum(1 - costs / lists, 1 / MOST_IMPLIED)
        for base, others in self._bases:
            w[:, base] = 1 - x[:, others] @ np.ones(len(others))
        if groups is not None and (count := len(self.names) - self._declared):
            named = groups - self.declared_groups
            w[:, self._declared :] = named[:, None] == np.arange(count)
            w[named < 0, self._declared :] = np.nan
        missing = np.isnan(w)
        return np.where(missing, typical, w) if missing.any() else w

    def standard(self, catalogue: Exposures, best_sellers: int) -> tuple[Floats, Floats, Shape]:
        """The typical w, the matrix from the prior's slopes to w's, and the prior's shape."""
        weight = catalogue.sales / catalogue.sales.sum()
        kinds = np.array(self._kinds)
        typical = weight @ catalogue.w
        spread = np.sqrt(weight @ (catalogue.w - typical) ** 2)
        # Two standard deviations of a number count as much as one level against the rest.
        scale = np.where(kinds == "number", 0.5 / np.maximum(spread, self._least_spread), 1)
        matrix = np.diag(scale)
        matrix[0, 1:] = -(typical * scale)[1:]
        kinds = np.append(kinds, ["product"] * best_sellers)
        shape = Shape(
            implied=1,
            usual=self.usual,
            typical_implied=float(typical[1]),
            groups=kinds == "group",
            products=kinds == "product",
            features=np.where(np.isin(kinds, ("number", "level")), self._share, 0.0),
        )
        return typical, linalg.block_diag(matrix, np.eye(best_sellers)), shape
