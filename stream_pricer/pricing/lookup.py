"""LookedUp arrivals against the catalogue: ids are looked up, and whole products are completed."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain, compress, filterfalse, repeat
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np

from stream_pricer.errors import Rejected
from stream_pricer.events.arrival_reader import NOT_CLEAN, ArrivalReader
from stream_pricer.events.arrivals import Arrivals
from stream_pricer.events.canonical import MOST_PRODUCTS
from stream_pricer.events.known_products import KnownProducts
from stream_pricer.events.values import MOST_ID_CHARACTERS, as_id, as_truth, parse, plain, shown
from stream_pricer.model.sets import Bools, Floats, Ints, Sets
from stream_pricer.pricing import assortment as columns
from stream_pricer.pricing.assortment import Assortment

UNKNOWN = "is not in the catalogue"
NOT_ON_OFFER = "is not on offer"


class _ById(msgspec.Struct, gc=False):
    id: Annotated[str, msgspec.Meta(min_length=1, max_length=MOST_ID_CHARACTERS)]
    products: Annotated[list[str], msgspec.Meta(min_length=1, max_length=MOST_PRODUCTS)]
    view: bool = True


_decode = msgspec.json.Decoder(_ById).decode


class LookedUp(NamedTuple):
    """Each message is in just one of the first three."""

    arrivals: Arrivals | None  # in order
    reasons: dict[int, str]  # why a message is invalid, by its place
    vacant: dict[int, tuple[str, list[str]]]  # the id and warnings of one with nothing on offer
    views: Bools | None = None  # (n,): False where it was no customer who asked
    rows: Ints | None = None  # (m,): of the assortment, if every arrival was plainly one of ids


class _Part(NamedTuple):
    places: list[int]
    ids: list[str]
    sets: Sets
    product_ids: list[str]
    numbers: Floats
    rows: Ints | None = None


def are_ids(products: object) -> bool:
    """Whether a list of products names them, and does not describe them."""
    return isinstance(products, list | tuple) and not any(isinstance(p, dict) for p in products)


class CatalogueReader:
    """Under a policy with no price list, it gives just what `reader` does."""

    def __init__(self, reader: ArrivalReader, assortment: Assortment) -> None:
        self._looks_up = reader.catalogue
        self._reader = KnownProducts(reader) if reader.catalogue else reader
        self._assortment = assortment
        self._tax_rate = reader.settings.prices.tax_rate

    def read(self, messages: Sequence[Any], now: float) -> LookedUp:
        named = _decoded(messages) if self._assortment else {}
        places = (
            []
            if len(named) == len(messages)
            else [*filterfalse(named.__contains__, range(len(messages)))]
        )
        rest = [messages[place] for place in places] if named else messages
        whole, refused = self._reader.read(rest) if rest else (None, {})
        reasons = {places[index]: reason for index, reason in refused.items()}
        places = [place for place in places if place not in reasons]
        for place in list(reasons) if self._looks_up else ():
            try:
                if arrival := _forgiven(messages[place]):
                    named[place] = arrival
                    del reasons[place]
            except Rejected as error:
                reasons[place] = error.reason
        if not (named or self._assortment or self._tax_rate):
            return LookedUp(whole, reasons, {})
        warnings = (
            {places[index]: notes for index, notes in whole.warnings.items()} if whole else {}
        )
        parts = [self._completed(whole, places)] if whole else []
        vacant = {}
        if named:
            parts.append(self._looked_up(named, now, warnings))
            for place in sorted(named.keys() - parts[-1].places) if warnings else ():
                notes = warnings.pop(place)
                if named[place].view and all(note.endswith(UNKNOWN) for note in notes):
                    reasons[place] = notes[0]
                else:
                    vacant[place] = named[place].id, notes
        part = parts[0] if len(parts) == 1 and not refused else _in_order(parts)
        reasons = dict(sorted(reasons.items()))
        if not part.ids:
            return LookedUp(None, reasons, vacant)
        arrivals = self._assortment.arrivals(
            part.numbers, ids=part.ids, sets=part.sets, product_ids=part.product_ids
        )
        for index, place in enumerate(part.places if warnings else ()):
            if place in warnings:
                arrivals.warnings[index] = warnings[place]
        views = None
        if not all(arrival.view for arrival in named.values()):
            views = np.array([place not in named or named[place].view for place in part.places])
        return LookedUp(arrivals, reasons, vacant, views, part.rows)

    def _looked_up(self, named: dict[int, _ById], now: float, notes: dict[int, list[str]]) -> _Part:
        """A product that cannot be priced is left out, with a note."""
        assortment = self._assortment
        lists = [arrival.products for arrival in named.values()]
        ids = list(chain.from_iterable(lists))
        sets = Sets(list(map(len, lists)))
        rows = np.fromiter(map(assortment.rows.get, ids, repeat(-1)), np.int64, len(ids))
        numbers = assortment.numbers.take(rows, axis=0) if assortment else np.zeros((len(ids), 1))
        part = _Part(list(named), [arrival.id for arrival in named.values()], sets, ids, numbers)
        kept = (rows >= 0) & (numbers[:, columns.UNTIL] > now)
        owners = sets.spread(np.arange(len(sets)))
        pairs = np.sort(keys := owners * (len(assortment) + 1) + rows)
        if kept.all() and (pairs[1:] != pairs[:-1]).all():
            return part._replace(rows=rows)
        for row in np.flatnonzero(~kept).tolist():
            label = f"products[{row - sets.starts[owners[row]]}]: {shown(ids[row])}"
            why = UNKNOWN if rows[row] < 0 else NOT_ON_OFFER
            notes.setdefault(part.places[owners[row]], []).append(f"{label} {why}")
        kept &= np.isin(np.arange(len(keys)), np.unique(keys, return_index=True)[1])  # not repeats
        sizes = sets.sum(kept.astype(np.int64))
        return _Part(
            places=list(compress(part.places, sizes)),
            ids=list(compress(part.ids, sizes)),
            sets=Sets(sizes[sizes > 0]),
            product_ids=list(compress(ids, kept)),
            numbers=numbers[kept],
        )

    def _completed(self, whole: Arrivals, places: list[int]) -> _Part:
        """A product of the catalogue has its one price, unless it comes with another list price."""
        assortment = self._assortment
        numbers = np.empty((whole.sets.rows, whole.x.shape[1] - columns.LIST_PRICE))
        numbers[:, : columns.LIST_PRICE] = whole.x
        for column, values in (
            (columns.LIST_PRICE, whole.list_prices),
            (columns.LOW, whole.min_prices),
            (columns.HIGH, whole.max_prices),
            (columns.OWN_COST, whole.known_costs),
            (columns.FAMILY, np.nan),
            (columns.GROUP, -1),
            (columns.TAX_RATE, self._tax_rate),
            (columns.UNTIL, np.inf),
            (columns.STEERED, 0),
        ):
            numbers[:, column] = values
        rows = np.fromiter(map(assortment.rows.get, whole.product_ids, repeat(-1)), np.int64)
        known = np.flatnonzero(rows >= 0)
        theirs = assortment.numbers[rows[known]]
        numbers[known, columns.TAX_RATE] = theirs[:, columns.TAX_RATE]
        numbers[known, columns.GROUP] = theirs[:, columns.GROUP]
        numbers[:, columns.COST] = whole.known_costs * (1 + numbers[:, columns.TAX_RATE])
        same = theirs[:, columns.LIST_PRICE] == whole.list_prices[known]
        numbers[known[same]] = theirs[same]
        return _Part(places, whole.ids, whole.sets, whole.product_ids, numbers)


def _decoded(messages: Sequence[Any]) -> dict[int, _ById]:
    """The arrivals of ids that are plain at a glance, by their places."""
    with suppress(TypeError, *NOT_CLEAN):
        if {*map(type, messages)} == {bytes}:
            return dict(enumerate(map(_decode, messages)))
    named = {}
    for place, message in enumerate(messages):
        with suppress(Rejected, *NOT_CLEAN):
            if type(message) is bytes:
                named[place] = _decode(message)
            elif isinstance(message, dict) and (arrival := _forgiven(message)):
                named[place] = arrival
    return named


def _forgiven(message: object) -> _ById | None:
    """An arrival of ids in any other spelling, such as with numbers for ids."""
    document = parse(message) if type(message) is bytes else message
    if not isinstance(document, dict):
        return None
    products: Any = plain(document.get("products"))
    if not (are_ids(products) and 0 < len(products) <= MOST_PRODUCTS):
        return None
    return _ById(
        id=as_id(document.get("id"), "id"),
        products=[as_id(key, f"products[{place}]") for place, key in enumerate(products)],
        view=document.get("view") is None or as_truth(document["view"], "view"),
    )


def _in_order(parts: list[_Part]) -> _Part:
    if not (parts := [part for part in parts if part.ids]):
        return _Part([], [], Sets([]), [], np.empty((0, 0)))
    places = np.concatenate([part.places for part in parts])
    sets = Sets(np.concatenate([part.sets.sizes for part in parts]))
    order = places.argsort()
    rows = sets.spread(places).argsort(kind="stable")
    ids = [key for part in parts for key in part.ids]
    product_ids = [key for part in parts for key in part.product_ids]
    return _Part(
        places=places[order].tolist(),
        ids=[ids[index] for index in order],
        sets=Sets(sets.sizes[order]),
        product_ids=[product_ids[row] for row in rows],
        numbers=np.concatenate([part.numbers for part in parts])[rows],
    )
