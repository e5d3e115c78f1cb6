"""Ways in which yesterday's prices move today's sales.

A form is called once a day, with each product's change from list price and its elasticity, both
(groups, products of each). It gives what that day adds to log demand beyond the lasting effect.
"""

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from stream_pricer.model.sets import Floats

CarryOver = Callable[[Floats, Floats], Floats]


class Reference:
    """Customers set a price against a fading mean of past ones.

    A fresh cut moves them `1 + cuts` times as much as a lasting one, and a rise `1 + rises` times.
    """

    def __init__(self, *, cuts: float, rises: float, memory: float, by_group: bool) -> None:
        self._cuts = cuts
        self._rises = rises
        self._memory = memory
        self._by_group = by_group
        self._reference: Floats | float = 0.0

    def __call__(self, change: Floats, elasticity: Floats) -> Floats:
        seen = change.mean(axis=1, keepdims=True) if self._by_group else change
        gap = seen - self._reference
        self._reference = seen - self._memory * gap
        return -elasticity * gap * np.where(gap > 0, self._rises, self._cuts)


class Borrowing:
    """A third of what a change does to sales is undone between one and three weeks later."""

    _EXTRA = 0.5
    _FIRST_DAY = 7
    _LAST_DAY = 20

    def __init__(self) -> None:
        self._past: deque[Floats] = deque(maxlen=self._LAST_DAY)

    def __call__(self, change: Floats, elasticity: Floats) -> Floats:
        due = sum(list(self._past)[self._FIRST_DAY - 1 :], 0 * change)
        self._past.appendleft(change)
        return -elasticity * self._EXTRA * (change - due / (self._LAST_DAY - self._FIRST_DAY + 1))


class Stockpiling:
    """Customers fill a pantry while a price is below its month's mean, and then live off it.

    A rise puts off no purchase. The pantry is measured in days of demand, and can be full.
    """

    _USUAL_DAYS = 30
    _ROOM = 6.0
    _USED_A_DAY = 0.07

    def __init__(self) -> None:
        self._past: deque[Floats] = deque(maxlen=self._USUAL_DAYS)
        self._pantry: Floats | float = 0.0

    def __call__(self, change: Floats, elasticity: Floats) -> Floats:
        bargain = np.maximum(sum(self._past, 0 * change) / self._USUAL_DAYS - change, 0)
        self._past.append(change)
        extra = elasticity * bargain * np.maximum(1 - self._pantry / self._ROOM, 0)
        used = self._USED_A_DAY * self._pantry
        self._pantry = self._pantry + extra - used
        shift: Floats = np.log1p(extra - used)
        return shift


def aversion() -> CarryOver:
    """One customer in nine will pay no price but the list price, so a pricer loses a tenth."""
    return lambda change, _: np.log(8 / 9) * (np.abs(change) > 1e-9)


FORMS: dict[str, Callable[[], CarryOver] | None] = {
    "restless": None,
    "waiting": partial(Reference, cuts=1, rises=1, memory=0.8, by_group=True),
    "waiting_by_product": partial(Reference, cuts=1, rises=1, memory=0.8, by_group=False),
    "resentful": partial(Reference, cuts=0.5, rises=1, memory=0.9, by_group=True),
    "borrowing": Borrowing,
    "stockpiling": Stockpiling,
}
