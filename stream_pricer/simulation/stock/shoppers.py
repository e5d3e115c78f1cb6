"""Customers, drawn before any price is set, so that every seller meets the same ones."""

from dataclasses import dataclass

import numpy as np

from stream_pricer.model.sets import Floats, Ints

NO_OPTION = -1
NEVER = 1_000_000  # the day on which a purchase that is kept is undone


@dataclass(frozen=True, kw_only=True)
class Shoppers:
    """One day's n customers, in order. Each takes the first of k options that is there and cheap.

    An option is `lengths` products in a row: one garment, or the nights of a stay.
    """

    options: Ints  # (n, k), the first product of each, or NO_OPTION
    lengths: Ints  # (n,)
    limits: Floats  # (n, k), the most that they pay for an option, over its total at list prices
    undone: Ints  # (n,), the day on whose evening they return or cancel what they buy, or NEVER


@dataclass(frozen=True, kw_only=True)
class Willingness:
    """Log-logistic willingness to pay, so demand grows more elastic as the price rises."""

    conversion: float  # the share who would pay the list price
    elasticities: Floats  # (kinds,), at the list price

    def share(self, ratios: Floats) -> Floats:
        """Who would pay each of `ratios` (r,) times the list price: (kinds, r)."""
        powers = self.elasticities[:, None] / (1 - self.conversion)
        return 1 / (1 + (1 / self.conversion - 1) * ratios**powers)

    def limits(self, rng: np.random.Generator, kinds: Ints) -> Floats:
        """For options of `kinds` (n, k). A customer is as thrifty about one as about the next."""
        log_odds = rng.logistic(size=(len(kinds), 1)) - np.log(1 / self.conversion - 1)
        limits: Floats = np.exp(log_odds * (1 - self.conversion) / self.elasticities[kinds])
        return limits


def swings(rng: np.random.Generator, size: float, shape: int | tuple[int, ...]) -> Floats:
    """Factors with a mean of 1, whose logs have fat tails and the standard deviation `size`."""
    factors = np.exp(rng.laplace(0, size / np.sqrt(2), shape))
    return factors * (1 - size**2 / 2)


def peers(rng: np.random.Generator, chosen: Ints, groups: Ints, popularity: Floats) -> Ints:
    """For each of `chosen`, a draw from its group by popularity. `groups` is in rising order."""
    edges = np.append(0, popularity.cumsum())
    low = edges[np.searchsorted(groups, groups[chosen], side="left")]
    high = edges[np.searchsorted(groups, groups[chosen], side="right")]
    return np.searchsorted(edges, rng.uniform(low, high), side="right") - 1
