"""The catalogue as pricing needs it: a row of numbers for each product, in blocks.

The leader fills it from the catalogue, and each pricer has a copy. A price is a function of a row,
the period, its agreed model and the seed. So all agree, and pricing goes on with no learner.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_pricer.events.arrivals import Arrivals, DatedRows, Listed
from stream_pricer.model.sets import Floats, Ints, Sets
from stream_pricer.model.stock.steering import AT_LIST, WIDTH

BLOCK_ROWS = 256  # small enough to send again for one change, and large enough to load quickly
# The columns after x. Stored by their places. COST includes tax and is the family's; OWN_COST is
# the product's, net. FAMILY is a hash, GROUP a place in `groups` or -1, and UNTIL the time at which
# the product leaves the offer, which is 0 if it is not on it. STEERED is the row's number plus 1
# if it is stock that must sell by a date, whose prices are in `steering`, and otherwise 0.
LIST_PRICE, COST, LOW, HIGH, FAMILY, GROUP, TAX_RATE, OWN_COST, UNTIL, STEERED = range(-10, 0)


class Assortment:
    """A product keeps its row for good."""

    def __init__(self, d: int) -> None:
        self.ids: list[str] = []
        self.rows: dict[str, int] = {}
        self.groups: tuple[str, ...] = ()  # those that the settings do not list, as first seen
        self.version = 0  # grows with each change
        self.block_versions: list[int] = []
        self._numbers: Floats = np.zeros((0, d - LIST_PRICE))
        self._steering: Floats = np.zeros((0, WIDTH))

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def numbers(self) -> Floats:
        return self._numbers[: len(self.ids)]

    @property
    def steering(self) -> Floats:
        """A row for each product. A shop with no dated stock never asks, and so has none."""
        if (short := len(self._numbers) - len(self._steering)) > 0:
            self._steering = np.vstack([self._steering, np.tile(AT_LIST, (short, 1))])
        return self._steering[: len(self.ids)]

    def steer(self, rows: Ints, steering: Floats) -> None:
        self.steering[rows] = steering
        self._note(rows)

    def _note(self, changed: Ints) -> None:
        self.version += 1
        for block in np.flatnonzero(np.bincount(changed // BLOCK_ROWS)).tolist():
            self.block_versions[block] = self.version

    def place(self, first: int, ids: Sequence[str]) -> None:
        """Give these products the rows from `first` on. They are off the offer until `set`."""
        end = first + len(ids)
        if (short := end - len(self._numbers)) > 0:
            self._numbers = np.pad(self._numbers, ((0, max(short, len(self._numbers))), (0, 0)))
        self.ids += [""] * (end - len(self.ids))
        self.ids[first:end] = ids
        self.rows.update(zip(ids, range(first, end), strict=True))
        self.block_versions += [0] * (-(-end // BLOCK_ROWS) - len(self.block_versions))

    def set(self, rows: Ints, numbers: Floats) -> Ints:
        """Returns the rows that this has changed."""
        same = (self._numbers[rows] == numbers) | (
            np.isnan(self._numbers[rows]) & np.isnan(numbers)
        )
        changed: Ints = rows[~same.all(axis=1)]
        if len(changed):
            self._numbers[rows] = numbers
            self._note(changed)
        return changed

    def blocks_since(self, version: int) -> list[int]:
        """Those that have changed."""
        return [block for block, own in enumerate(self.block_versions) if own > version]

    def block(self, number: int) -> Ints:
        return np.arange(number * BLOCK_ROWS, min((number + 1) * BLOCK_ROWS, len(self.ids)))

    def products(self, rows: Ints) -> Arrivals:
        """As one arrival, for pricing them."""
        ids = list(map(self.ids.__getitem__, rows.tolist()))
        return self.arrivals(
            self._numbers[rows], ids=["-"], sets=Sets([len(rows)]), product_ids=ids
        )

    def arrivals(self, numbers: Floats, **named: Any) -> Arrivals:
        """`numbers` has such a row for each product, with no FAMILY if it is not listed here."""
        columns = numbers[:, LIST_PRICE:].T.copy()
        costless = np.isnan(columns[COST])
        dated = None
        if len(places := np.flatnonzero(columns[STEERED])):
            steering = self.steering[columns[STEERED, places].astype(np.int64) - 1]
            dated = DatedRows(places, steering, columns[UNTIL, places])
        return Arrivals(
            **named,
            x=np.ascontiguousarray(numbers[:, :LIST_PRICE]),
            costs=np.where(costless, 0.0, columns[COST]),
            min_prices=columns[LOW],
            max_prices=columns[HIGH],
            list_prices=columns[LIST_PRICE],
            costless=costless if costless.any() else None,
            listed=Listed(
                families=columns[FAMILY],
                groups=columns[GROUP].astype(np.int64),
                group_names=self.groups,
                tax_rates=columns[TAX_RATE],
                own_costs=columns[OWN_COST],
                dated=dated,
            ),
        )
