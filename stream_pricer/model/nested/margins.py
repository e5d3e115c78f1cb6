"""The best change from list price, and the nudges around it."""

from typing import NamedTuple

import numpy as np

from stream_pricer.model.rules import Rules
from stream_pricer.model.sets import Floats

LEAST_ELASTICITY = 0.25
# In list prices. Whoever is put off a cable does not buy the amplifier beside it instead.
MOST_RIVAL_MARGIN = 1.0
# How far a plan may lie beyond what the rules allow, in nudges. The further, the smaller the nudge
# that is left: at an edge a test costs more, and it matters less.
OVERHANG = 0.75


def best_change(
    elasticity: Floats, leaving: float, costs: Floats, own_share: Floats, rival_margin: Floats
) -> Floats:
    """(m,): the price over list, less 1, at which the profit of the whole price list peaks.

    Money is in shares of each product's list price. Of the customers whom a rise puts off, those
    who do not leave buy the product anyway (`own_share`) or a rival, so the margin m solves
    m = 1/e + (1 - leaving)·(own_share·m + (1 - own_share)·rival_margin).
    """
    staying = 1 - leaving
    rival_margin = np.minimum(rival_margin, MOST_RIVAL_MARGIN)
    alone = leaving / np.maximum(elasticity, LEAST_ELASTICITY)
    margin = (alone + staying * (1 - own_share) * rival_margin) / (1 - staying * own_share)
    return costs + margin - 1


class Sides(NamedTuple):
    """The two allowed prices (m,) that a coin decides between."""

    down: Floats
    up: Floats


def either_side(list_prices: Floats, change: Floats, size: Floats, rules: Rules) -> Sides:
    """The allowed prices nearest to list × (1 + change ± size). Their mean is the plan."""
    reach = list_prices * size
    middle = np.maximum(list_prices * (1 + change), rules.low - OVERHANG * reach)
    middle = np.minimum(middle, rules.high + OVERHANG * reach)
    prices = np.array([middle - reach, middle + reach])
    if ladder := rules.ladder:
        prices = ladder.tidy(ladder.below(prices + ladder.step / 2))
    else:
        prices = prices.round(10)
    return Sides(*rules.clip(prices))
