"""The features that a deployment declares, and the columns of x that they become."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stream_pricer.errors import SettingsError, suggestion
from stream_pricer.model.sets import Floats

LARGEST_NUMBER = 1e15
MOST_COLUMNS = 1_000
INTERCEPT = "intercept"


def level_key(level: str) -> str:
    """What two spellings of one category level have in common."""
    return unicodedata.normalize("NFKC", level).strip().casefold()


@dataclass(frozen=True)
class Numeric:
    name: str
    low: float
    high: float


@dataclass(frozen=True)
class Boolean:
    name: str


@dataclass(frozen=True)
class Categorical:
    """A column for each level but the first, which is the base that the others are set against."""

    name: str
    levels: tuple[str, ...]

    @cached_property
    def codes(self) -> dict[str, int]:
        """The place of each level, by its own spelling and by its `level_key`."""
        exact = {level: code for code, level in enumerate(self.levels)}
        return {level_key(level): code for level, code in exact.items()} | exact


Feature = Numeric | Boolean | Categorical


def columns_of(feature: Feature) -> list[str]:
    if isinstance(feature, Categorical):
        return [f"{feature.name}={level}" for level in feature.levels[1:]]
    return [feature.name]


@dataclass(frozen=True)
class Features:
    """Named features after an intercept, or, if `plain` is set, a vector of that length."""

    named: tuple[Feature, ...] = ()
    plain: int = 0

    @staticmethod
    def from_setting(value: object) -> "Features":
        """Read the `features` setting: a whole number, or a table."""
        if isinstance(value, Mapping):
            features = Features(tuple(_feature(name, spec) for name, spec in value.items()))
        elif type(value) is int and 0 < value <= MOST_COLUMNS:
            features = Features(plain=value)
        else:
            raise SettingsError(
                f"features must be a table or a whole number from 1 to {MOST_COLUMNS:,}, "
                f"not {value!r}"
            )
        if features.d > MOST_COLUMNS:
            raise SettingsError(f"features make {features.d:,} columns; the limit is 1,000")
        if len(set(features.names)) < features.d:
            repeated = next(name for name in features.names if features.names.count(name) > 1)
            raise SettingsError(f"features make two columns named {repeated!r}; rename one")
        return features

    def to_setting(self) -> int | dict[str, Any]:
        return self.plain or {feature.name: _setting(feature) for feature in self.named}

    @cached_property
    def names(self) -> tuple[str, ...]:
        if self.plain:
            return tuple(f"x{column + 1}" for column in range(self.plain))
        return (INTERCEPT, *(name for feature in self.named for name in columns_of(feature)))

    @property
    def d(self) -> int:
        return len(self.names)

    @cached_property
    def range(self) -> tuple[Floats, Floats]:
        """The least and greatest value of each column, each (d,).

        Columns that only take 0 and 1 are given [-1, 1], so that scaling leaves them alone.
        """
        low, high = np.full(self.d, -1.0), np.ones(self.d)
        for feature in self.named:
            if isinstance(feature, Numeric):
                column = self.names.index(feature.name)
                low[column], high[column] = feature.low, feature.high
        return low, high

    def sensitive_columns(self, chosen: Sequence[str] | None) -> list[int]:
        """The columns that β depends on: the first, and those of `chosen` features (None: all)."""
        if chosen is None:
            return list(range(self.d))
        known = {name: [name] for name in self.names if self.plain or name == INTERCEPT}
        known |= {feature.name: columns_of(feature) for feature in self.named}
        for name in chosen:
            if name not in known:
                raise SettingsError(
                    f"sensitivity names {name!r}, which is not a feature{suggestion(name, known)}"
                )
        return sorted({0, *(self.names.index(column) for name in chosen for column in known[name])})

    def arranged_like(self, other: "Features") -> "Features | None":
        """These features in `other`'s order, or None if they differ in more than order or range."""
        mine = {feature.name: feature for feature in self.named}
        if self.plain != other.plain or mine.keys() != {feature.name for feature in other.named}:
            return None
        arranged: list[Feature] = []
        for theirs in other.named:
            match mine[theirs.name], theirs:
                case (Numeric(), Numeric()) | (Boolean(), Boolean()):
                    arranged.append(mine[theirs.name])
                case Categorical(levels=ours), Categorical(levels=stored) if {*ours} == {*stored}:
                    arranged.append(theirs)
                case _:
                    return None
        return Features(tuple(arranged), self.plain)


def _feature(name: str, spec: object) -> Feature:
    if not name or name == INTERCEPT or any(c in '"\\' or c < " " for c in name):
        raise SettingsError(
            f"a feature cannot be named {name!r}: the name must not be {INTERCEPT!r}, or hold a "
            "double quote, a backslash or a line break"
        )
    if spec == "bool":
        return Boolean(name)
    if isinstance(spec, list | tuple) and spec and all(type(v) in (str, int) for v in spec):
        levels = tuple(str(level) for level in spec)
        if len(levels) < 2:
            raise SettingsError(f"features.{name} needs at least two levels")
        if len({level_key(level) for level in levels}) < len(levels):
            raise SettingsError(f"features.{name} lists a level twice, ignoring case and spaces")
        return Categorical(name, levels)
    if isinstance(spec, Mapping):
        for key in spec.keys() - {"min", "max"}:
            hint = suggestion(key, ("min", "max"))
            raise SettingsError(f"features.{name}.{key} is not a setting{hint}")
        ends = [spec.get("min"), spec.get("max")]
        low, high = (float(v) if isinstance(v, int | float) else np.nan for v in ends)
        if not -LARGEST_NUMBER <= low < high <= LARGEST_NUMBER:
            raise SettingsError(f"features.{name} needs numbers min and max, with min below max")
        return Numeric(name, low, high)
    raise SettingsError(
        f'features.{name} must be {{ min = …, max = … }}, a list of levels or "bool", not {spec!r}'
    )


def _setting(feature: Feature) -> object:
    if isinstance(feature, Numeric):
        return {"min": feature.low, "max": feature.high}
    return list(feature.levels) if isinstance(feature, Categorical) else "bool"
