"""Price lists as JSON. A product's price stands all period, so it is worked out once."""

from contextlib import suppress

import msgspec
import orjson

from stream_pricer.events.values import as_object, parse, refusing
from stream_pricer.pricing.decision import Decider
from stream_pricer.pricing.lookup import are_ids
from stream_pricer.pricing.price_list import PriceLists

_MOST_BYTES = 100_000_000  # room for some 200,000 products, and a bound on a pricer's memory
_BYTES_AN_ENTRY = 300  # beside its own text


class _Request(msgspec.Struct, gc=False):
    products: list[msgspec.Raw]
    context: msgspec.Raw = msgspec.Raw(b"null")


class _IdRequest(msgspec.Struct, gc=False):
    products: list[str]


_decode = msgspec.json.Decoder(_Request).decode
_decode_ids = msgspec.json.Decoder(_IdRequest).decode


class PriceCache:
    """Products are known by the very bytes that describe them, so any change is priced afresh."""

    def __init__(self, decider: Decider) -> None:
        self._decider = decider
        self.lists = PriceLists(decider)
        self._prices: dict[bytes, dict[bytes, tuple[str, float]]] = {}  # by context, then product
        self._under: tuple[object, ...] = ()
        self._rest: dict[str, object] = {}
        self._bytes = 0

    def answer(self, body: bytes, now: float) -> bytes:
        """Raises Rejected."""
        decider = self._decider
        request = None
        if decider.assortment:
            with suppress(msgspec.DecodeError, UnicodeError, RecursionError):
                if ids := _decode_ids(body).products:
                    return orjson.dumps(self.lists.listed.of(ids, now))
        version = decider.model and decider.model.version
        when = decider.policy.period(now), decider.stretch(now)
        under = when, version, decider.paused, decider.assortment.version
        if under != self._under or self._bytes > _MOST_BYTES:
            self._under = under
            self._prices = {}
            self._bytes = 0
        with suppress(msgspec.DecodeError, ValueError, RecursionError, KeyError):
            request = _decode(body)
            known = self._prices[bytes(request.context)]
            prices = dict(map(known.__getitem__, map(bytes, request.products)))
            if 0 < len(prices) == len(request.products):
                return orjson.dumps({"prices": prices, **self._rest})
        with refusing():
            document = as_object(parse(body), "message")
        result = self.lists.prices(document.get("products"), document.get("context"), now)
        if request and "warnings" not in result and not are_ids(document["products"]):
            self._rest = {name: value for name, value in result.items() if name != "prices"}
            known = self._prices.setdefault(bytes(request.context), {})
            before = len(known)
            known.update(zip(map(bytes, request.products), result["prices"].items(), strict=True))
            added = len(known) - before
            self._bytes += added * (_BYTES_AN_ENTRY + len(body) // len(request.products))
        return orjson.dumps(result)
