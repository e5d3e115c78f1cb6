"""Getting from one price to another by moves of a limited size."""

import math
from dataclasses import replace

import numpy as np

from stream_pricer.model.rules import Ladder, Rules
from stream_pricer.model.sets import Bools, Floats

MOST_CUT = 0.95  # of list price, since no number of moves reaches 0
_ROUNDING = 1e-12


def reachable(rules: Rules, list_prices: Floats, max_move: float) -> tuple[Rules, Bools | None]:
    """Without the rungs that are more than a move apart, and which products that leaves none."""
    if (ladder := rules.ladder) is None:
        return rules, None
    least = ladder.step / max_move
    if rules.low.min() >= least and list_prices.min() >= least:
        return rules, None
    low = np.maximum(rules.low, ladder.tidy(ladder.above(np.array(least))))
    stuck = (list_prices < least) | (low > rules.high)
    return replace(rules, low=low).fixed(stuck, list_prices), stuck


def ramp(
    start: Floats, target: Floats, *, moves: int, max_move: float, ladder: Ladder | None
) -> Floats:
    """(m,): where so many moves lead. Those that fall short of the target end on a rung."""
    prices = start
    for _ in range(moves):
        low = prices * (1 - max_move)
        high = prices * (1 + max_move)
        near = (low <= target * (1 + _ROUNDING)) & (target * (1 - _ROUNDING) <= high)
        if near.all():
            return target
        if ladder:
            low = ladder.tidy(ladder.above(low))
            high = ladder.tidy(ladder.below(high))
        prices = np.where(near, target, target.clip(low, high).round(10))
    return prices


def moves_between(before: float, after: float, *, max_move: float, ladder: Ladder | None) -> int:
    """Enough for any two prices within those shares of list. A rung can take half of a move."""
    cuts = min(before, MOST_CUT), min(after, MOST_CUT)
    widest = max((1 + after) / (1 - cuts[0]), (1 + before) / (1 - cuts[1]))
    return max(1, math.ceil(math.log(widest) / math.log1p(max_move / (2 if ladder else 1))))
