"""Noticing a shop that reports only purchases while `silence = "ignore"`."""

import math
from dataclasses import dataclass

_SURPRISE = 20.0  # a run of purchases that chance gives once in e^20 times
_LONG = 20
_CONVINCING = 50


@dataclass
class Streak:
    purchases: int = 0  # before the streak
    no_purchases: int = 0
    length: int = 0  # purchases reported since the last no-purchase
    expired: int = 0  # quotes that went unanswered in that time

    def record(self, *, purchase: bool) -> None:
        if purchase:
            self.length += 1
        else:
            self.purchases += self.length
            self.no_purchases += 1
            self.length = self.expired = 0

    def one_sided(self, waiting: int) -> bool:
        """Whether no-purchases seem to go unreported. `waiting` quotes have no answer yet."""
        if not self.length or waiting + self.expired < max(3, self.length / 10):
            return False
        share = (self.purchases + 1) / (self.purchases + self.no_purchases + 2)
        return not self.no_purchases or -self.length * math.log(share) > _SURPRISE

    def doubtful(self, waiting: int) -> bool:
        """Whether further purchases should wait for a no-purchase before they are learned from."""
        return self.length >= _LONG and self.one_sided(waiting)

    def convincing(self, waiting: int) -> bool:
        return self.one_sided(waiting) and self.length + self.expired >= _CONVINCING
