"""The ways in which a group's sales may answer to its prices, and the prior over them.

Log sales fall by Σ coefficient × regressor. A group's coefficients are its lasting elasticity
times a hypothesis's `shape`, plus free parts that all groups share.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from stream_pricer.model.lasting.panel import Panel
from stream_pricer.model.sets import TINY, Floats

# A gap is the part of the present change that customers have yet to get used to, or to pay back.
MEMORIES = (0.6, 0.8, 0.92)  # the share of a gap that is left after each day
PAYBACKS = ((3, 10), (7, 21), (14, 28))  # the days between which borrowed sales are missed
CHANGE = 0
GAPS = slice(1, 1 + len(MEMORIES) + len(PAYBACKS))
# The size of a gap whichever its sign, the square of the change, being off list at all, and how
# far the other groups' prices have fallen.
RESENTMENT, CURVATURE, AVERSION, TRADING, REGRESSORS = range(GAPS.stop, GAPS.stop + 5)

# The prior is a judgement. Each list has (prior weight, how much more a fresh change moves sales).
# Studies of stockpiling and of promotions find about a third to a half more.
NO_CARRY_OVER = 0.45
FADING = 0.38
FADING_SIZES = [(0.3, 0.25), (0.3, 0.55), (0.28, 1.0), (0.12, 1.8)]
BORROWED_SIZES = [(0.45, 0.3), (0.35, 0.6), (0.2, 1.1)]
# Standard deviations of the free parts, in units of elasticity.
FREE_GAP = (0.06, 0.3)  # with no carry-over, and more for each unit of it
RESENTMENT_MEAN = 0.5  # for each unit of carry-over: rises count about half as much again as cuts
RESENTMENT_SPREAD = (0.05, 0.7)
CURVATURE_SPREAD = 0.7  # a mix of keen and careless customers bends log demand about this much
# What most shops have none of, and would make a loss look like a gain. Each is (prior weight,
# regressor, mean, spread): some or most customers shun any price but the list price, or those who
# leave one group buy from another.
HAZARDS = [(0.09, AVERSION, 0.08, 0.12), (0.01, AVERSION, 0.5, 0.5), (0.1, TRADING, 1.8, 1.2)]
_TRACES = {AVERSION: 0.003, TRADING: 0.1}  # their spreads in the other shops


def regressors(panel: Panel) -> Floats:
    """(groups, days, REGRESSORS)"""
    ages = (panel.times + panel.lengths / 2)[:, None] - panel.times - 0.5  # 0 on a step's first day
    begun = np.tri(len(ages))
    ages = np.maximum(ages, 0)
    left = [np.exp(np.log(memory) * ages) for memory in MEMORIES]
    left += [((last - 1 - ages) / (last - first)).clip(0, 1) for first, last in PAYBACKS]
    steps = np.diff(panel.change, prepend=panel.first_plan[:, None])
    gaps = [steps @ (begun * own).T for own in left]
    resented = np.abs(gaps[1] + gaps[2]) / 2
    sizes = panel.expected.sum(axis=1, keepdims=True)
    moved = sizes * panel.change
    others = (moved.sum(axis=0) - moved) / np.maximum(sizes.sum() - sizes, TINY)
    # Dated stock's plans lie so far from list that any error in its curve would pass for aversion.
    off_list = panel.off_list - panel.steered
    columns = [panel.change, *gaps, resented, panel.change**2, off_list, -others]
    return np.stack(columns, axis=-1)


@dataclass(frozen=True, kw_only=True)
class Hypotheses:
    """Arrays are (h,) or (h, REGRESSORS). The free part of CHANGE has a spread of 0."""

    weights: Floats
    shapes: Floats
    means: Floats  # of the free parts
    spreads: Floats


def _hypotheses() -> Hypotheses:
    forms = [(NO_CARRY_OVER, GAPS.start, 0.0)]
    for place in range(GAPS.start, GAPS.stop):
        fades = place <= len(MEMORIES)
        share = FADING / len(MEMORIES) if fades else (1 - NO_CARRY_OVER - FADING) / len(PAYBACKS)
        sizes = FADING_SIZES if fades else BORROWED_SIZES
        forms += [(share * weight, place, size) for weight, size in sizes]
    hazards = [(1 - sum(one[0] for one in HAZARDS), AVERSION, 0.0, _TRACES[AVERSION]), *HAZARDS]
    weights = []
    shapes, means, spreads = np.zeros((3, len(forms) * len(hazards), REGRESSORS))
    for row, ((weight, place, size), hazard) in enumerate(product(forms, hazards)):
        weights.append(weight * hazard[0])
        shapes[row, [CHANGE, place]] = 1, size
        means[row, [RESENTMENT, hazard[1]]] = RESENTMENT_MEAN * size, hazard[2]
        spreads[row, GAPS] = FREE_GAP[0] + FREE_GAP[1] * size
        spreads[row, RESENTMENT] = RESENTMENT_SPREAD[0] + RESENTMENT_SPREAD[1] * size
        spreads[row, [CURVATURE, *_TRACES]] = CURVATURE_SPREAD, *_TRACES.values()
        spreads[row, hazard[1]] = hazard[3]
    return Hypotheses(weights=np.array(weights), shapes=shapes, means=means, spreads=spreads)


HYPOTHESES = _hypotheses()
