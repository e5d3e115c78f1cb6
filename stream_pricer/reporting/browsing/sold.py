"""What each product sold in a range of days, at a cost that follows the sales alone."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from stream_pricer.catalogue.tally import Row
from stream_pricer.model.sets import Floats, Ints
from stream_pricer.reporting.sales import MONEY

FIRST_PIECE = 4_096  # rows


def pieces(size: int) -> Iterator[slice]:
    """They grow, since a page is usually found early."""
    first = 0
    while first < size:
        yield slice(first, first := min(2 * first + FIRST_PIECE, size))


class SalesByDay:
    def __init__(
        self, days: Sequence[tuple[int, Mapping[str, Row]]], rows: Mapping[str, int]
    ) -> None:
        """`days` are in order, and `rows` has every product."""
        amounts = (
            [row[place] for place in MONEY.values()] for _, own in days for row in own.values()
        )
        self.amounts = np.fromiter(amounts, (np.float64, len(MONEY))).T.copy()
        self.days = np.repeat([float(day) for day, _ in days], [len(own) for _, own in days])
        sold = np.array([rows[key] for _, own in days for key in own], np.int64)
        self.sellers, self.seller_of_sale = np.unique(sold, return_inverse=True)
        self.seller_of_row = np.full(len(rows), len(self.sellers))  # the last place sells nothing
        self.seller_of_row[self.sellers] = np.arange(len(self.sellers))


class SalesInRange:
    """Names are those of MONEY."""

    def __init__(self, sales: SalesByDay, first: float, last: float) -> None:
        own = slice(sales.days.searchsorted(first), sales.days.searchsorted(last, "right"))
        size = len(sales.sellers) + 1
        self._sales = sales
        self._sums = {
            name: np.bincount(sales.seller_of_sale[own], amounts[own], size).round(7) + 0.0
            for name, amounts in zip(MONEY, sales.amounts, strict=True)
        }
        self._orders: dict[str, tuple[Ints, Ints]] = {}

    def of(self, name: str, rows: Ints) -> Floats:
        sums: Floats = self._sums[name][self._sales.seller_of_row[rows]]
        return sums

    def order(self, name: str) -> tuple[Ints, Ints]:
        """The rows below 0, and those above, each in rising order."""
        if name not in self._orders:
            sums = self._sums[name]
            places = np.flatnonzero(sums)
            places = places[np.argsort(sums[places], kind="stable")]
            below, above = np.split(self._sales.sellers[places], [np.count_nonzero(sums < 0)])
            self._orders[name] = below, above
        return self._orders[name]

    def in_order(self, name: str, *, descending: bool) -> Iterator[Ints]:
        below, above = self.order(name)
        before, after = (above[::-1], below[::-1]) if descending else (below, above)
        yield from (before[piece] for piece in pieces(len(before)))
        for piece in pieces(len(self._sales.seller_of_row)):
            rows = np.arange(piece.start, piece.stop)
            yield rows[self.of(name, rows) == 0]
        yield after
