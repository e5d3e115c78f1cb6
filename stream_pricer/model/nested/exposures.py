"""Showings of products, added up wherever they were alike."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from stream_pricer.model.randomness import mix
from stream_pricer.model.sets import Bools, Floats, Ints, Sets


@dataclass(frozen=True, kw_only=True)
class Exposures:
    """A row for each product in each price list at each price. Arrays are (u,) or (u, k)."""

    # What the showings of a row have in common.
    product: Floats  # a hash of its id
    period: Floats  # the list's `serial`; a whole number is a period of the tests of one day
    group: Floats  # a hash of its name
    w: Floats
    list_price: Floats
    cost: Floats
    plan: Floats  # the price over list, less 1, that was to be expected before any coin was thrown
    nudge: Floats  # and what the coins added
    # Sums over the showings.
    shown: Floats  # an arrival counts 1, shared evenly over its set
    sales: Floats
    squares: Floats  # of each showing's sales
    # Means over the showings, where s is a product's share of its set's expected sales.
    own_share: Floats  # s
    set_plan: Floats  # Σ s·plan over the set
    rival_list: Floats  # Σ s·list_price over the set's other products
    rival_nudge: Floats  # (u, k): Σ s·nudge·w over them

    def __len__(self) -> int:
        return len(self.product)

    def columns(self) -> dict[str, Floats]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @staticmethod
    def none(k: int) -> "Exposures":
        empty = {field.name: np.empty(0) for field in fields(Exposures)}
        return Exposures(**empty | {"w": np.empty((0, k)), "rival_nudge": np.empty((0, k))})

    @staticmethod
    def joined(parts: Sequence["Exposures"]) -> "Exposures":
        each = [part.columns() for part in parts]
        return Exposures(**{name: np.concatenate([one[name] for one in each]) for name in each[0]})

    def select(self, rows: Bools | Ints) -> "Exposures":
        return Exposures(**{name: column[rows] for name, column in self.columns().items()})

    def merged(self) -> "Exposures":
        """The same, with rows that are alike added together."""
        if not len(self):
            return self
        features = np.einsum("ij,j->i", self.w, np.sqrt(np.arange(2.0, self.w.shape[1] + 2)))
        digest = np.zeros(len(self), np.uint64)
        for column in (self.product, self.period, self.cost, self.plan, self.nudge, features):
            digest = mix(digest ^ column.view(np.uint64))
        _, first, rows = np.unique(digest, return_index=True, return_inverse=True)
        total = adding(rows)
        by_showings = adding(rows, self.shown)
        columns = self.columns()
        merged = {name: column[first] for name, column in columns.items()}
        merged |= {name: total @ columns[name] for name in ("shown", "sales", "squares")}
        for name in ("own_share", "set_plan", "rival_list", "rival_nudge"):
            merged[name] = ((by_showings @ columns[name]).T / merged["shown"]).T
        return Exposures(**merged)


def adding(codes: NDArray[np.intp], weights: Floats | None = None) -> sparse.csc_array:
    """The matrix (codes, u) that adds up the rows of each code."""
    count = len(codes)
    values = np.ones(count) if weights is None else weights
    return sparse.csc_array((values, codes, np.arange(count + 1)))


def in_sets(sets: Sets, weight: Floats, sales: Floats, **alike: Floats) -> Exposures:
    """A row for each showing. `weight` (m,) is in proportion to a product's expected sales."""
    share = weight / sets.spread(sets.sum(weight))

    def over_set(values: Floats) -> Floats:
        return sets.spread(sets.sum(values))

    lists = share * alike["list_price"]
    nudges = (share * alike["nudge"])[:, None] * alike["w"]
    return Exposures(
        **alike,
        shown=sets.spread(1 / sets.sizes),
        sales=sales,
        squares=sales * sales,
        own_share=share,
        set_plan=over_set(share * alike["plan"]),
        rival_list=over_set(lists) - lists,
        rival_nudge=over_set(nudges) - nudges,
    )
