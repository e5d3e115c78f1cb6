"""A batch of arrivals as columns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stream_pricer.model.sets import Bools, Floats, Ints, Sets


class DatedRows(NamedTuple):
    """Those of a batch's products that are stock which must sell by a date."""

    places: Ints  # (s,)
    steering: Floats  # (s, WIDTH), as in model/stock/steering.py
    until: Floats  # (s,)


@dataclass(frozen=True, kw_only=True)
class Listed:
    """What the catalogue and the settings add to products. The arrays are (m,)."""

    families: Floats  # a hash of each; NaN for a product that is not in the catalogue
    groups: Ints  # places in `group_names`; -1 where the features give the group
    group_names: tuple[str, ...]
    tax_rates: Floats
    own_costs: Floats  # for the accounts; `Arrivals.costs` are the family's, and include tax
    dated: DatedRows | None = None


@dataclass(frozen=True, kw_only=True)
class Arrivals:
    ids: list[str]  # (n,)
    sets: Sets
    product_ids: list[str]  # (m,)
    x: Floats  # (m, d), in users' units
    costs: Floats  # (m,)
    min_prices: Floats
    max_prices: Floats
    list_prices: Floats  # NaN where there is none
    costless: Bools | None = None  # (m,): sent with no cost, where that differs from a cost of 0
    warnings: dict[int, list[str]] = field(default_factory=dict)  # by place in the batch
    listed: Listed | None = None

    @property
    def own_costs(self) -> Floats:
        """For the accounts: each product's own, without tax, and 0 where there is none."""
        return np.nan_to_num(self.listed.own_costs) if self.listed else self.costs

    @property
    def known_costs(self) -> Floats:
        """NaN where none was sent."""
        return self.costs if self.costless is None else np.where(self.costless, np.nan, self.costs)

    @property
    def dated(self) -> Bools:
        """(m,): stock that must sell by a date."""
        dated = np.zeros(self.sets.rows, dtype=bool)
        if self.listed and self.listed.dated:
            dated[self.listed.dated.places] = True
        return dated

    def warn(self, row: int, text: str) -> None:
        """Attach a warning about the product on `row` to its arrival."""
        place = int(self.sets.ends.searchsorted(row, side="right"))
        label = f"products[{row - self.sets.starts[place]}]"
        self.warnings.setdefault(place, []).append(f"{label}{text}")
