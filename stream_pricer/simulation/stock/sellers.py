"""What a seller is, and the ones that need to know nothing about the shop."""

from abc import ABC, abstractmethod

from stream_pricer.model.sets import Floats
from stream_pricer.simulation.stock.till import Till


class Seller(ABC):
    """It may remember, so each run takes a new one. It reads the till and never changes it."""

    @abstractmethod
    def prices(self, day: int, till: Till) -> Floats:
        """For the whole day: (products,). Those of products that are not on offer are ignored."""

    def close(self, day: int, till: Till) -> None:  # noqa: B027
        """The day's orders are in the till."""


class FlatSeller(Seller):
    """List prices, all changed by the same share."""

    def __init__(self, change: float = 0.0) -> None:
        self._change = change

    def prices(self, day: int, till: Till) -> Floats:
        return till.shop.list_prices * (1 + self._change)


class ReplaySeller(Seller):
    """Charges `prices` (days, products), and list prices after those days."""

    def __init__(self, prices: Floats) -> None:
        self._prices = prices

    def prices(self, day: int, till: Till) -> Floats:
        prices: Floats = self._prices[day] if day < len(self._prices) else till.shop.list_prices
        return prices
