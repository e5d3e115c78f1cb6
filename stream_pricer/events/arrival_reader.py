"""From arrival messages to columns.

A clean arrival is decoded and checked in one pass, against its type. Any other goes through
`canonical`, which forgives what it can and names what it cannot.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import chain, starmap
from operator import itemgetter
from struct import Struct, pack
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import astuple

from stream_pricer.errors import Rejected
from stream_pricer.events.arrival_type import arrival_type
from stream_pricer.events.arrivals import Arrivals
from stream_pricer.events.canonical import (
    ARRIVAL_FIELDS,
    AS_TYPICAL,
    MONEY_FIELDS,
    PRODUCT_FIELDS,
    canonical,
)
from stream_pricer.events.frames import unframed
from stream_pricer.events.strays import Ignored
from stream_pricer.events.values import parse, refusing
from stream_pricer.model.sets import Floats, Sets
from stream_pricer.settings import Settings
from stream_pricer.settings.features import INTERCEPT, LARGEST_NUMBER, Categorical, Features

# Decoded objects are many times the size of their numbers. Packing them a few arrivals at a time
# keeps them in the processor's cache, which saves a third of the reading.
_AT_ONCE = 32
_NOT_CLEAN = (msgspec.DecodeError, ValueError, RecursionError, OverflowError)


class ArrivalReader:
    """In a `catalogue`, a product must have a list price, and a feature that it lacks is NaN."""

    def __init__(self, settings: Settings, *, catalogue: bool = False) -> None:
        self.settings, self.catalogue = settings, catalogue
        self._ignored = Ignored()
        self._compile()

    def _compile(self) -> None:
        self._type = arrival_type(self.settings, catalogue=self.catalogue, ignored=self._ignored)
        self._compiled = len(self._ignored)
        self._decode: Callable[[bytes], Any] = msgspec.json.Decoder(self._type).decode

    def read(self, messages: Sequence[object]) -> tuple[Arrivals | None, dict[int, str]]:
        """The valid arrivals, if any, and the reason for each of the others by its place.

        A message is a dictionary, a record's bytes, or the Rejected that its record has earned.
        """
        if len(self._ignored) > self._compiled:
            self._compile()
        reasons: dict[int, str] = {}
        while True:
            packed = _Packed(self.settings.features)
            warnings: dict[int, list[str]] = {}
            for first in range(0, len(messages), _AT_ONCE):
                places = range(first, min(first + _AT_ONCE, len(messages)))
                packed.add(self._typed(messages, places, reasons, warnings))
            if not packed.ids:
                return None, dict(sorted(reasons.items()))
            arrivals, broken, gaps = packed.columns(catalogue=self.catalogue)
            if not (broken or warnings or gaps):
                return arrivals, dict(sorted(reasons.items()))
            valid = [place for place in range(len(messages)) if place not in reasons]
            if not broken:
                for index, place in enumerate(valid):
                    # `canonical` has named the gaps of any arrival that it warned of.
                    if notes := warnings.get(place) or gaps.get(index):
                        arrivals.warnings.setdefault(index, []).extend(notes)
                return arrivals, dict(sorted(reasons.items()))
            reasons |= {valid[index]: self._reason(messages[valid[index]]) for index in broken}

    def _typed(
        self,
        messages: Sequence[Any],
        places: range,
        reasons: dict[int, str],
        warnings: dict[int, list[str]],
    ) -> list[Any]:
        """Those at `places` that can be read. The others join `reasons`, if not there already."""
        typed = []
        for place in places:
            if place in reasons:
                continue
            message = messages[place]
            try:
                typed.append(
                    self._decode(message) if type(message) is bytes else self._convert(message)
                )
                continue
            except _NOT_CLEAN:
                pass
            if type(message) is bytes and (body := unframed(message)):
                with suppress(*_NOT_CLEAN):
                    typed.append(self._decode(body))
                    continue
            try:
                document, notes = self._canonical(message)
            except Rejected as error:
                reasons[place] = error.reason
            else:
                typed.append(self._convert(document))
                warnings |= {place: notes} if notes else {}
        return typed

    def _convert(self, document: object) -> Any:
        arrival: Any = msgspec.convert(document, self._type)
        msgspec.json.encode(arrival, enc_hook=str)  # raises on half of a surrogate pair
        return arrival

    def _canonical(self, message: object) -> tuple[dict[str, Any], list[str]]:
        if isinstance(message, Rejected):
            raise message
        with refusing():
            document = parse(message) if type(message) is bytes else message
            clean = canonical(document, self.settings, catalogue=self.catalogue)
            self._note_ignored(document)
            return clean

    def _note_ignored(self, arrival: Any) -> None:
        """So that a shop's own extra fields send only its first arrivals the slow way."""
        ignored = self._ignored
        declared = {INTERCEPT, *(feature.name for feature in self.settings.features.named)}
        ignored.note(ignored.arrival, arrival, ARRIVAL_FIELDS)
        ignored.note(ignored.features, arrival.get("context"), declared)
        for product in arrival["products"]:
            ignored.note(ignored.product, product, PRODUCT_FIELDS)
            ignored.note(ignored.features, product.get("features"), declared)

    def _reason(self, message: object) -> str:
        try:
            self._canonical(message)
        except Rejected as error:
            return error.reason
        return "message: gives one field twice, with different values"


class _Packed:
    """Typed arrivals, with their numbers as bytes: far faster than np.array makes of them."""

    def __init__(self, features: Features) -> None:
        self.features, self.width = features, features.plain or len(features.named) + 1
        self._values = Struct(f"{self.width}d").pack
        self.ids: list[str] = []
        self.sizes: list[int] = []
        self.product_ids: list[str] = []
        self.own, self.shared = bytearray(), bytearray()
        self.money = [bytearray() for _ in MONEY_FIELDS]

    def add(self, typed: list[Any]) -> None:
        if not typed:
            return
        ids, groups, contexts, *_ = zip(*map(astuple, typed), strict=True)
        products = map(astuple, chain.from_iterable(groups))
        product_ids, own, *money = zip(*products, strict=True)
        self.ids += _strings(ids)
        self.sizes += map(len, groups)
        self.product_ids += _strings(product_ids)
        for column, amounts in zip(self.money, money, strict=False):
            column += pack(f"{len(amounts)}d", *amounts)
        self.own += b"".join(starmap(self._values, own if self.features.plain else self._read(own)))
        if not self.features.plain:
            self.shared += b"".join(starmap(self._values, self._read(contexts)))

    def _read(self, structs: Sequence[Any]) -> Iterable[tuple[Any, ...]]:
        values = map(astuple, structs)
        whole = len(structs[0].__struct_fields__) == self.width
        return values if whole else map(itemgetter(slice(self.width)), values)

    def columns(self, *, catalogue: bool) -> tuple[Arrivals, list[int], dict[int, list[str]]]:
        """Also which arrivals break a rule that their type cannot express, and which lack what."""
        sets, product_ids = Sets(self.sizes), self.product_ids
        costs, low, high, listed = map(np.frombuffer, self.money)
        x = np.frombuffer(self.own).reshape(-1, self.width)
        gaps: dict[int, list[str]] = {}
        if not self.features.plain:
            if (missing := np.isnan(x)).any():
                x = np.where(
                    missing, sets.spread(np.frombuffer(self.shared).reshape(-1, self.width)), x
                )
                gaps = _gaps(x, sets, self.features) if catalogue else {}
            x = _one_hot(x, self.features)
        costless = np.isnan(costs)
        if any_costless := catalogue and costless.any():
            costs = np.where(costless, 0.0, costs)
        arrivals = Arrivals(
            ids=self.ids,
            sets=sets,
            product_ids=product_ids,
            x=x,
            costs=costs,
            min_prices=low,
            max_prices=high,
            list_prices=listed,
            costless=costless if any_costless else None,
        )

        spans = enumerate(zip(sets.starts.tolist(), sets.ends.tolist(), strict=True))
        broken = {place for place, (a, b) in spans if len(set(product_ids[a:b])) < b - a}
        invalid, (least, most) = low > high, self.features.range
        if catalogue:
            invalid |= np.isnan(listed)
        if not ((x >= least) & (x <= most)).all():
            invalid |= ~(np.abs(np.nan_to_num(x) if gaps else x) <= LARGEST_NUMBER).all(axis=1)
            _clip(arrivals, self.features)
        if invalid.any():
            broken.update(np.flatnonzero(sets.max(invalid)).tolist())
        return arrivals, sorted(broken), gaps


def _gaps(values: Floats, sets: Sets, features: Features) -> dict[int, list[str]]:
    gaps: dict[int, list[str]] = {}
    rows, columns = np.nonzero(np.isnan(values))
    arrivals = sets.ends.searchsorted(rows, side="right")
    for arrival, place, column in np.array(
        [arrivals, rows - sets.starts[arrivals], columns]
    ).T.tolist():
        field = f"products[{place}].features.{features.named[column - 1].name}"
        gaps.setdefault(arrival, []).append(f"{field}: is missing, {AS_TYPICAL}")
    return gaps


def _one_hot(values: Floats, features: Features) -> Floats:
    """(m, 1 + features) -> (m, d). A missing level stays NaN."""
    if not any(isinstance(feature, Categorical) for feature in features.named):
        return values
    blocks = [values[:, :1]]
    for column, feature in enumerate(features.named, 1):
        block = values[:, column, None]
        if isinstance(feature, Categorical):
            block = (block == np.arange(1, len(feature.levels))) + 0 * block
        blocks.append(block)
    return np.hstack(blocks)


def _clip(arrivals: Arrivals, features: Features) -> None:
    x, (least, most) = arrivals.x, features.range
    for row, column in np.argwhere((x < least) | (x > most)).tolist():
        name = f"[{column}]" if features.plain else f".{features.names[column]}"
        given = x[row, column]
        x[row, column] = least[column] if given < least[column] else most[column]
        text = f"{given:g} is outside its range, and was priced as {x[row, column]:g}"
        arrivals.warn(row, f".features{name}: {text}")


def _strings(ids: Sequence[Any]) -> Iterable[str]:
    with suppress(TypeError):
        "".join(ids)  # the quickest proof that none is an integer
        return ids
    return map(str, ids)
