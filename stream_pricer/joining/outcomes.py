"""What became of an arrival, and the money in it."""

from typing import NamedTuple

from stream_pricer.events.choices import Choice
from stream_pricer.model.choice import NO_PURCHASE
from stream_pricer.stored.journal import Offer

_SAME = 0.005  # a price within this share of another was only rounded


class Sale(NamedTuple):
    place: int  # in the offer
    units: float
    revenue: float
    profit: float


class Outcome(NamedTuple):
    offer: Offer
    chosen: int  # the first product bought
    prices: list[float]  # those that the customer saw
    sales: tuple[Sale, ...] = ()

    @property
    def revenue(self) -> float:
        return sum(sale.revenue for sale in self.sales) if self.sales else 0.0

    @property
    def profit(self) -> float:
        return sum(sale.profit for sale in self.sales) if self.sales else 0.0


def sale_of(offer: Offer, choice: Choice) -> Sale:
    assert choice.product_id is not None
    place = offer.product_ids.index(choice.product_id)
    units = choice.quantity
    price = (choice.prices or {}).get(choice.product_id, offer.prices[place])
    untaxed = price / (1 + offer.tax_rates[place]) if offer.tax_rates else price
    margin = untaxed - (offer.costs[place] if offer.costs else 0)
    return Sale(place, units, units * price, units * margin)


def miscounted(offer: Offer, choice: Choice) -> list[str]:
    """The fields of a purchase that are misspelt, and would have changed its money."""
    said = choice.misspelt or {}
    sale = sale_of(offer, choice)
    counted = {"quantity": [sale.units], "prices": [sale.revenue / sale.units, sale.revenue]}
    return [name for name in said if not any(_near(said[name], own) for own in counted[name])]


def outcome_of(offer: Offer, choices: list[Choice]) -> Outcome:
    prices = offer.prices
    for choice in choices:
        if choice.prices:
            prices = list(map(choice.prices.get, offer.product_ids, prices))
    sales = tuple(sale_of(offer, choice) for choice in choices if choice.product_id is not None)
    return Outcome(offer, sales[0].place if sales else NO_PURCHASE, prices, sales)


def prices_seen(offer: Offer, choice: Choice) -> tuple[str, bool]:
    """ "quoted", "listed" or "other", and whether the quote was one that tells the first two apart.

    That must not depend on what was paid, or in a dry run only coupons would be counted.
    """
    given = choice.prices or {}
    lists = offer.list_prices or [None] * len(offer.prices)
    rows = [
        (given.get(key, quoted), quoted, listed)
        for key, quoted, listed in zip(offer.product_ids, offer.prices, lists, strict=True)
        if key in given or key == choice.product_id
    ]
    telling = any(not _near(quoted, listed) for _, quoted, listed in rows)
    if differing := [(seen, listed) for seen, quoted, listed in rows if not _near(seen, quoted)]:
        at_list = all(_near(seen, listed) for seen, listed in differing)
        return "listed" if at_list else "other", telling
    return "quoted", telling


def _near(price: float, other: float | None) -> bool:
    return other is not None and abs(price - other) <= _SAME * other
