"""A batch of arrivals as columns."""

from dataclasses import dataclass, field

import numpy as np

from stream_pricer.model.sets import Bools, Floats, Sets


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

    @property
    def known_costs(self) -> Floats:
        """NaN where none was sent."""
        return self.costs if self.costless is None else np.where(self.costless, np.nan, self.costs)

    def warn(self, row: int, text: str) -> None:
        """Attach a warning about the product on `row` to its arrival."""
        place = int(self.sets.ends.searchsorted(row, side="right"))
        label = f"products[{row - self.sets.starts[place]}]"
        self.warnings.setdefault(place, []).append(f"{label}{text}")
