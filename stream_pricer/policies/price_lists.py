"""What makes a price list, and how an arrival is priced from one.

A list depends on the products, the period and the model, and never on who asks.
"""

from dataclasses import dataclass
from typing import Any, Generic, Protocol

import numpy as np

from stream_pricer.events.arrivals import Arrivals
from stream_pricer.model.periods import Period
from stream_pricer.model.rules import Rules
from stream_pricer.model.sets import Bools, Floats, Ints
from stream_pricer.policies.arrival_pricing import ArrivalPricer, M, Priced, PricingBatch


@dataclass(frozen=True, kw_only=True)
class ListRequest(Generic[M]):
    """Its arrays are (m,), and mean what they do in a `PricingBatch`."""

    products: Arrivals  # only their rows are read, and not their sets
    rules: Rules
    list_prices: Floats
    at_list: Bools | None
    paused: bool
    period: Period
    seed: int
    model: M


@dataclass(frozen=True, kw_only=True)
class PriceList:
    """Its arrays mean what they do in `Priced`."""

    prices: Floats
    free: Floats
    floor: Floats
    at_list: Bools | None
    slowed: Bools | None
    x: Floats


class PriceListMaker(Protocol[M]):
    def period(self, now: float) -> Period:
        """The stretch around `now` for which one list stands."""

    def serial(self, model: M, *, paused: bool) -> float:
        """What its estimator knows the list by."""

    def going_on_from(self, standing: M | None, newest: M) -> M:
        """The newest model with the tests of one whose prices stand, and due for a refit."""

    def from_list_prices(self, model: M) -> M:
        """The same, for a shop that stands at list prices, which are left by small moves."""

    def arrived(self, model: M) -> M:
        """The same, with no more moves to make before its prices are reached."""

    def holdout_draws(self, products: Arrivals, model: M, seed: int) -> Floats:
        """(m,): under `prices.holdout` for the products of the groups that are held out."""

    def group_name(self, features: Floats) -> str:
        """Of a product that is not in the catalogue, from its row of a sample."""

    def groups(self, products: Arrivals) -> tuple[list[str], Ints]:
        """The names of all the groups, and (m,) each product's place among them."""

    def elasticities(self, request: ListRequest[M]) -> Floats:
        """(m,): each product's, for pricing it as dated stock."""

    def steered(self, request: ListRequest[M], plans: Floats, floor: Floats) -> Floats:
        """(2, m): the next period's price and plan of dated stock, as shares of the list price."""

    def untested(self, x: Floats, rows: Bools) -> Floats:
        """A list's `x`, with those rows marked as no test of ours."""

    def make(self, request: ListRequest[M]) -> PriceList: ...

    def parts(self, request: ListRequest[M], prices: Floats) -> dict[str, Floats]:
        """(m,) each: the money that it adds to the list price, before rounding and rules."""

    def explain(self, request: ListRequest[M], prices: Floats) -> dict[str, Any]:
        """Why the list has those prices. Its "products" has an entry for each."""


class ListPricer(ArrivalPricer[M]):
    """Gives each arrival the prices that its products have in the period's list."""

    def __init__(self, maker: PriceListMaker[M]) -> None:
        self._maker = maker

    def price(self, batch: PricingBatch[M]) -> Priced:
        request = self._request(batch)
        listed = self._maker.make(request)
        count = len(batch.arrivals.ids)
        return Priced(
            prices=listed.prices,
            explores=np.zeros(count, dtype=bool),
            episodes=np.full(count, max(1, batch.model.episode)),
            floored=np.zeros(len(listed.prices), dtype=bool),
            x=listed.x,
            free=listed.free,
            floor=listed.floor,
            at_list=listed.at_list,
            slowed=listed.slowed,
            valid_until=request.period.valid_until,
        )

    def explain(self, batch: PricingBatch[M], priced: Priced) -> dict[str, Any]:
        reasons = self._maker.explain(self._request(batch), priced.prices)
        return {"valid_until": priced.valid_until} | reasons

    def holdout_draws(self, batch: PricingBatch[M]) -> Floats:
        return self._maker.holdout_draws(batch.arrivals, batch.model, batch.seed)

    def _request(self, batch: PricingBatch[M]) -> ListRequest[M]:
        return ListRequest(
            products=batch.arrivals,
            rules=batch.rules,
            list_prices=batch.list_prices,
            at_list=batch.at_list,
            paused=batch.paused,
            period=self._maker.period(batch.now),
            seed=batch.seed,
            model=batch.model,
        )
