"""The products that arrivals bring with a cost of 0, in a shop that has real costs."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field

from stream_pricer.learning.shares import Share
from stream_pricer.stored.journal import Offer

MOST_PRODUCTS = 500  # every checkpoint has them
_KEPT_SECONDS = 7 * 86_400  # since a product was last quoted


@dataclass
class ZeroCosts:
    products: dict[str, float] = field(default_factory=dict)  # when each was last quoted
    costed: Share = field(default_factory=Share)  # of the products quoted, those with real costs

    def quoted(self, offers: Sequence[Offer], catalogue: Container[str]) -> None:
        """Of one batch, which has one time. The catalogue's products are judged by it."""
        products = self.products
        if not (self.costed.value or offers[0].costs):
            return
        for offer in offers:
            costs = offer.costs or [0.0] * len(offer.prices)
            if not products and all(costs):
                self.costed.add(True)
                continue
            for place, (key, cost) in enumerate(zip(offer.product_ids, costs, strict=True)):
                products.pop(key, None)
                if not (key in catalogue or (offer.costless and offer.costless[place])):
                    self.costed.add(cost > 0)
                    if not cost:
                        products[key] = offer.time
        old = offers[0].time - _KEPT_SECONDS
        for key in list(products):
            if len(products) <= MOST_PRODUCTS and products[key] > old:
                break
            del products[key]

    def suspects(self, now: float) -> list[str]:
        """None where most products are free, as in a shop that sells its own downloads."""
        recent = [key for key, time in self.products.items() if time > now - _KEPT_SECONDS]
        return recent if self.costed.above(0.5) else []
