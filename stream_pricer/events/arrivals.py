"""A batch of arrivals as columns."""

from dataclasses import dataclass, field

from stream_pricer.model.sets import Floats, Sets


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
    warnings: dict[int, list[str]] = field(default_factory=dict)  # by place in the batch

    def warn(self, row: int, text: str) -> None:
        """Attach a warning about the product on `row` to its arrival."""
        place = int(self.sets.ends.searchsorted(row, side="right"))
        label = f"products[{row - self.sets.starts[place]}]"
        self.warnings.setdefault(place, []).append(f"{label}{text}")
