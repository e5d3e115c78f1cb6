"""What the shops with stock have in common. Days are counted from the seller's first."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from stream_pricer.model.sets import Bools, Floats, Ints
from stream_pricer.simulation.days import DAY
from stream_pricer.simulation.stock.shoppers import Shoppers, Willingness

Message = dict[str, Any]

WEEK = 7
DAY_ZERO = 20_003 * DAY  # a Monday's midnight in UTC


def midnight(day: int) -> float:
    """When the day begins, in Unix seconds."""
    return float(DAY_ZERO + day * DAY)


@dataclass(frozen=True, kw_only=True, eq=False)
class StockShop(ABC):
    """It never changes, so any number of sellers can play it. Arrays are (products,)."""

    down: ClassVar[float]  # the band
    up: ClassVar[float]
    below_cost: ClassVar[bool]
    cancels: ClassVar[bool]  # whether an order is undone by cancelling it, or else by a return

    seed: int
    days: int  # that the seller plays
    ids: list[str]
    list_prices: Floats
    costs: Floats
    unsold_worth: Floats  # of a unit that is left: its cost, if that is only paid on a sale
    stock: Ints  # before any sale
    opens: Ints  # the first day on offer
    closes: Ints  # the last
    willingness: Willingness
    shoppers: Mapping[int, Shoppers]  # by day, which may run from before 0 to after `days`

    def is_open(self, day: int) -> Bools:
        return (self.opens <= day) & (day <= self.closes)

    def document(self, **overrides: Any) -> dict[str, Any]:
        """The settings file of a pricer for this shop, as a dictionary."""
        band = {"down": self.down, "up": self.up}
        prices = {"band": band, "below_cost": self.below_cost, "holdout": 0}
        prices |= overrides.pop("prices", {})
        return {"name": "shop", "policy": "nudge", "prices": prices} | overrides

    @abstractmethod
    def restocks(self, day: int) -> bool:
        """Whether what has come back goes on sale again that morning."""

    @abstractmethod
    def updates(self, day: int, stock: Ints) -> list[Message]:
        """The products that it sends on a morning from day 0 on, with `stock` on its shelves."""

    @abstractmethod
    def earned_on(self, products: Ints, ordered: Ints) -> Ints:
        """The days that sales count for, given the days of their orders."""
