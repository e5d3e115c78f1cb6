"""What a customer did."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from stream_pricer.errors import Rejected
from stream_pricer.events.canonical import MOST_PRODUCTS
from stream_pricer.events.quote_ids import is_unsampled
from stream_pricer.events.values import as_id, as_money, as_number, as_object, shown
from stream_pricer.settings import Settings

_FIELDS = {"arrival_id", "quote_id", "product_id", "prices", "quantity", "simulated"}
_SPELLINGS = {
    "quantity": "qty quantity quantities quantitiy quanity quantiy units count",
    "prices": "price prices pricepaid paidprice paid unitprice saleprice",
}
_MEANINGS = {word: field for field, words in _SPELLINGS.items() for word in words.split()}


class Choice(NamedTuple):
    arrival_id: str
    quote_id: str | None
    product_id: str | None  # None for no purchase
    prices: dict[str, float] | None  # where the customer saw others than those quoted
    time: float
    quantity: float = 1
    source: Sequence[int] | None = None  # its partition and offset in the choices topic
    misspelt: dict[str, float] | None = (
        None  # what a field that is not read says, by the right name
    )


def read_choice(document: object, time: float, source: Sequence[int] | None = None) -> Choice:
    message = as_object(document, "message")
    arrival_id = as_id(message.get("arrival_id"), "arrival_id")
    if "product_id" not in message:
        # A misspelt key must not turn every purchase into a no-purchase.
        raise Rejected("product_id: is missing; send null for no purchase")
    quote_id = message.get("quote_id")
    product_id = message["product_id"]
    prices = message.get("prices")
    return Choice(  # by position: names would double the cost of making one, for every record
        arrival_id,
        None if quote_id is None else as_id(quote_id, "quote_id"),
        None if product_id is None else as_id(product_id, "product_id"),
        None if prices is None else _prices(as_object(prices, "prices")),
        time,
        1 if product_id is None else _quantity(message.get("quantity")),
        source,
        None if message.keys() <= _FIELDS else _misspelt(message),
    )


def _misspelt(message: dict[str, Any]) -> dict[str, float] | None:
    found = {}
    for name, value in message.items():
        field = _MEANINGS.get(re.sub("[^a-z]", "", str(name)[:60].casefold()))
        if field and message.get(field) is None:
            with suppress(Rejected):
                given = value.get(str(message["product_id"])) if isinstance(value, dict) else value
                found[field] = as_number(given, field)
    return found or None


def is_for_the_join(choice: Choice, settings: Settings) -> bool:
    """When silence teaches, a purchase must reach the join whichever quote it names."""
    return settings.choices.silence != "ignore" or not is_unsampled(choice.quote_id)


def read_simulated(document: dict[str, Any]) -> tuple[float, float] | None:
    """The expected revenue of the quote and of a clairvoyant's, which only a simulator knows."""
    if (given := document.get("simulated")) is None:
        return None
    figures = as_object(given, "simulated")
    return (
        as_number(figures.get("revenue"), "simulated.revenue"),
        as_number(figures.get("clairvoyant"), "simulated.clairvoyant"),
    )


def _quantity(given: object) -> float:
    if (quantity := 1 if given is None else as_number(given, "quantity")) <= 0:
        raise Rejected(f"quantity: must be above 0, but is {shown(given)}")
    return quantity


def _prices(given: dict[str, Any]) -> dict[str, float]:
    if len(given) > MOST_PRODUCTS:
        raise Rejected(f"prices: has {len(given):,} entries, and the limit is {MOST_PRODUCTS:,}")
    return {
        as_id(product, "prices"): as_money(price, f"prices[{shown(product)}]")
        for product, price in given.items()
    }
