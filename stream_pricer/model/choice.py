"""Multinomial logit choice, where buying nothing has utility 0."""

import numpy as np

from stream_pricer.model.sets import Floats, Ints, Sets

NO_PURCHASE = -1
_SAFE_UTILITY = 600  # its exponential, summed over any set, cannot overflow


def logit(utility: Floats, sets: Sets, *, outside: bool = True) -> tuple[Floats, Floats]:
    """Purchase probabilities (m,) and the log of each set's denominator (n,).

    With `outside` false, the probabilities are conditional on a purchase.
    """
    if outside and utility.max() < _SAFE_UTILITY:
        weight = np.exp(utility)
        total = sets.sum(weight) + 1
        return weight / sets.spread(total), np.log(total)
    top = sets.max(utility)
    if outside:
        np.maximum(top, 0.0, out=top)
    weight = np.exp(utility - sets.spread(top))
    total = sets.sum(weight)
    if outside:
        total += np.exp(-top)
    weight /= sets.spread(total)
    return weight, top + np.log(total)


def probabilities(utility: Floats, sets: Sets) -> Floats:
    """(m,) -> (m,): the chance that each product is bought."""
    return logit(utility, sets)[0]


def expected_profit(
    alpha: Floats, beta: Floats, prices: Floats, costs: Floats | float, sets: Sets
) -> Floats:
    """(m,) each -> (n,). With no costs this is the expected revenue."""
    return sets.sum(probabilities(alpha - beta * prices, sets) * (prices - costs))


def choose(utility: Floats, sets: Sets, uniform: Floats) -> Ints:
    """Each customer's choice (n,), as a place in their set or NO_PURCHASE, from `uniform` (n,)."""
    chance = probabilities(utility, sets)
    running = chance.cumsum()
    running -= sets.spread(running[sets.starts] - chance[sets.starts])
    place = sets.sum((running <= sets.spread(uniform)).astype(np.int64))
    return np.where(place < sets.sizes, place, NO_PURCHASE)
