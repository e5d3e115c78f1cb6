"""The period's prices for any number of products, with nothing counted, sampled or recorded."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from stream_pricer.errors import PricerError, Rejected
from stream_pricer.events.canonical import most_products
from stream_pricer.events.values import shown
from stream_pricer.policies import has_price_list
from stream_pricer.pricing.allowed import allowed_prices
from stream_pricer.pricing.decision import Decider, Decision
from stream_pricer.pricing.listed_prices import ListedPrices
from stream_pricer.pricing.lookup import are_ids
from stream_pricer.pricing.warnings import capped, warn_of_rules
from stream_pricer.settings import Settings


def require_price_list(settings: Settings) -> None:
    if not has_price_list(settings.policy):
        raise PricerError(
            f"{settings.policy} prices each arrival afresh, so it has no price list; "
            'that takes policy = "nudge"'
        )


class PriceLists:
    def __init__(self, decider: Decider) -> None:
        self.decider = decider
        self.listed = ListedPrices(decider)
        self._reader = decider.reader()

    def decisions(
        self, products: object, context: object, now: float
    ) -> Iterator[tuple[int, Decision]]:
        """For as many at a time as an arrival may hold, each with the place of its first."""
        decider = self.decider
        step = most_products(self.decider.settings.features)
        parts: Sequence[object] = [products]
        if isinstance(products, list | tuple) and products:
            parts = [products[first : first + step] for first in range(0, len(products), step)]
        for number, part in enumerate(parts):
            arrival = {"id": "-", "products": part, "context": context}
            arrivals, reasons, vacant, *_ = self._reader.read([arrival], now)
            if arrivals is None:
                reason = reasons[0] if reasons else vacant[0][1][0]
                raise Rejected(_renumbered(reason, number * step))
            allowed = allowed_prices(arrivals, decider.settings.prices)
            decision = decider.decide(arrivals, allowed, np.array([-1]), now)
            warn_of_rules(decision, allowed, decider.settings.prices)
            yield number * step, decision

    def prices(
        self,
        products: object,
        context: object,
        now: float,
        summary: Callable[[list[str]], list[str]] = capped,
    ) -> dict[str, Any]:
        """Raises Rejected, with the reason that an arrival of these products would get."""
        require_price_list(self.decider.settings)
        if products and isinstance(products, list | tuple) and are_ids(products):
            return self.listed.of(products, now)
        prices: dict[str, float] = {}
        warnings: list[str] = []
        for first, decision in self.decisions(products, context, now):
            arrivals = decision.batch.arrivals
            if not prices.keys().isdisjoint(ids := arrivals.product_ids):
                place = next(place for place, key in enumerate(ids) if key in prices)
                raise Rejected(f"products[{first + place}].id: {shown(ids[place])} is repeated")
            prices.update(zip(ids, decision.priced.prices.tolist(), strict=True))
            warnings += (_renumbered(text, first) for text in arrivals.warnings.get(0, ()))
        return {
            "prices": prices,
            "valid_until": decision.priced.valid_until,
            "model": self.decider.model and self.decider.model.version,
            **({"warnings": summary(warnings)} if warnings else {}),
            **({"paused": True} if self.decider.paused else {}),
        }


def _renumbered(text: str, first: int) -> str:
    return re.sub(r"^products\[(\d+)", lambda found: f"products[{first + int(found[1])}", text)
