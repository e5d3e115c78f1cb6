"""What prices an arrival: what it is told, and what it must answer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from stream_pricer.events.arrivals import Arrivals
from stream_pricer.model.randomness import Keys, Purpose, uniforms
from stream_pricer.model.rules import Rules
from stream_pricer.model.sets import Bools, Floats, Ints
from stream_pricer.stored.parameters import Model

M = TypeVar("M", bound=Model)


@dataclass(frozen=True, kw_only=True)
class PricingBatch(Generic[M]):
    """Arrivals to price, and all that the rules, the holdout and a pause have settled for them."""

    arrivals: Arrivals
    rules: Rules
    list_prices: Floats  # (m,), within the bounds; NaN where there is none
    at_list: Bools | None  # (m,): these get their list price, whatever the policy would like
    paused: bool
    numbers: Ints  # (n,): each arrival's, on the episode clock
    keys: Keys  # (n,): the source of each arrival's random numbers
    seed: int
    now: float
    model: M
    guessing: bool  # no model has been published, so `model` is the starting one


@dataclass(frozen=True, kw_only=True)
class Priced:
    prices: Floats  # (m,)
    explores: Bools  # (n,)
    episodes: Ints  # (n,)
    floored: Bools  # (m,): the estimate of sensitivity was too low to price with
    x: Floats  # (m, sample columns): what a sample keeps of each product
    free: Floats  # (m,): the price that the policy would set if no rule bound
    floor: Floats | None = None  # (m,): the least allowed price that covers cost, if it must
    at_list: Bools | None = (
        None  # (m,): of the batch's, those that have got there, if it takes days
    )
    slowed: Bools | None = None  # (m,): `prices.max_move` keeps it from its price for now
    valid_until: float | None = None  # if the same prices are promised until then


class ArrivalPricer(ABC, Generic[M]):
    @abstractmethod
    def price(self, batch: PricingBatch[M]) -> Priced: ...

    @abstractmethod
    def explain(self, batch: PricingBatch[M], priced: Priced) -> dict[str, Any]:
        """Why one arrival got its prices. Its "products" has an entry for each."""

    def holdout_draws(self, batch: PricingBatch[M]) -> Floats:
        """(m,) uniform numbers: a product that draws under `prices.holdout` is held out."""
        return batch.arrivals.sets.spread(uniforms(batch.keys, Purpose.HOLDOUT))

    def predict(self, batch: PricingBatch[M], priced: Priced, sampled: Bools) -> Floats | None:
        """(sampled, 4): expected revenue, chance of a purchase, profit, and that at list prices."""
        return None

    def advice(self, cheapest: float, dearest: float) -> str | None:
        """What to tell the operator, if the policy is a poor fit for such list prices."""
        return None
