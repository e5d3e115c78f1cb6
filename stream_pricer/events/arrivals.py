"""A batch of arrivals as columns.

Clean arrivals are read a column at a time, with no Python code for each product. A batch with
anything else in it first goes through `canonical`, which forgives what it can and names what it
cannot, and then takes the same path.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain, pairwise, repeat
from operator import itemgetter
from struct import error as StructError
from struct import pack
from typing import Any

import numpy as np

from stream_pricer.errors import Rejected
from stream_pricer.events.canonical import MONEY_FIELDS, canonical, most_products
from stream_pricer.events.features import Boolean, Categorical, Features
from stream_pricer.events.values import LARGEST_NUMBER, MOST_ID_CHARACTERS
from stream_pricer.model.sets import Floats, Sets
from stream_pricer.settings import Settings

_ID, _PRODUCTS = itemgetter("id"), itemgetter("products")
_NOTHING: dict[str, Any] = {}


@dataclass(frozen=True)
class Arrivals:
    ids: list[str]  # (n,)
    sets: Sets
    product_ids: list[str]  # (m,)
    x: Floats  # (m, d), in users' units
    costs: Floats  # (m,)
    min_prices: Floats
    max_prices: Floats
    list_prices: Floats  # NaN where there is none
    warnings: dict[int, list[str]] = field(default_factory=dict)  # by place in the batch

    def warn(self, row: int, text: str) -> None:
        """Attach a warning about the product on `row` to its arrival."""
        place = int(self.sets.ends.searchsorted(row, side="right"))
        label = f"products[{row - self.sets.starts[place]}]"
        self.warnings.setdefault(place, []).append(f"{label}{text}")


class _Irregular(Exception):
    """The batch needs `canonical`."""


def read_arrivals(
    documents: Sequence[Any], settings: Settings
) -> tuple[Arrivals | None, dict[int, str]]:
    """The valid arrivals, if any, and the reason for each of the others by its place."""
    try:
        return (_columns(documents, settings) if documents else None), {}
    except (_Irregular, KeyError, TypeError, ValueError, OverflowError, StructError):
        pass
    clean, warnings, reasons = [], {}, {}
    for place, document in enumerate(documents):
        try:
            arrival, notes = canonical(document, settings)
        except Rejected as error:
            reasons[place] = error.reason
        else:
            if notes:
                warnings[len(clean)] = notes
            clean.append(arrival)
    if not clean:
        return None, reasons
    arrivals = _columns(clean, settings)
    for place, notes in warnings.items():
        arrivals.warnings.setdefault(place, []).extend(notes)
    return arrivals, reasons


def _require(condition: object) -> None:
    if not condition:
        raise _Irregular


def _columns(documents: Sequence[Any], settings: Settings) -> Arrivals:
    features = settings.features
    groups = list(map(_PRODUCTS, documents))
    sizes = list(map(list.__len__, groups))
    _require(min(sizes) > 0 and max(sizes) <= most_products(features))
    sets = Sets(sizes)
    products = list(chain.from_iterable(groups))
    product_ids = _ids(products)
    edges = pairwise([0, *sets.ends.tolist()])
    _require(sum([len(set(product_ids[a:b])) for a, b in edges]) == sets.rows)

    contexts = [{} if c is None else c for c in map(dict.get, documents, repeat("context"))]
    _require(set(map(type, contexts)) == {dict})
    if features.plain:
        vectors = list(map(itemgetter("features"), products))
        _require(set(map(list.__len__, vectors)) == {features.plain} and not any(contexts))
        x = _numbers(list(chain.from_iterable(vectors))).reshape(sets.rows, -1)
    else:
        own = list(map(dict.get, products, repeat("features"), repeat(_NOTHING)))
        x = _named(own, contexts, sets, features)

    defaults = (0.0, settings.prices.min, settings.prices.max, np.nan)
    given = set().union(*products)
    costs, low, high, listed = (
        _money(products, name, default) if name in given else np.full(sets.rows, default)
        for name, default in zip(MONEY_FIELDS, defaults, strict=True)
    )
    _require((low <= high).all())

    least, most = features.range
    clipped = np.minimum(np.maximum(x, least), most)
    arrivals = Arrivals(_ids(documents), sets, product_ids, clipped, costs, low, high, listed)
    if (outside := clipped != x).any():
        for row, column in np.argwhere(outside).tolist():
            name = f"[{column}]" if features.plain else f".{features.names[column]}"
            arrivals.warn(
                row,
                f".features{name}: {x[row, column]:g} is outside its range, "
                f"and was priced as {clipped[row, column]:g}",
            )
    return arrivals


def _ids(items: Sequence[Any]) -> list[str]:
    ids = list(map(_ID, items))
    if set(map(type, ids)) == {int}:
        ids = list(map(str, ids))
    joined = "".join(ids)
    if not joined.isascii():
        joined.encode()  # raises on half of a surrogate pair
    _require(all(ids) and max(map(len, ids)) <= MOST_ID_CHARACTERS)
    return ids


def _numbers(values: list[Any]) -> Floats:
    _require(set(map(type, values)) <= {float, int})
    numbers = np.frombuffer(pack(f"{len(values)}d", *values))
    _require(np.abs(numbers).max() <= LARGEST_NUMBER)
    return numbers


def _money(products: list[Any], name: str, default: float) -> Floats:
    values = list(map(dict.get, products, repeat(name)))
    if None not in values:
        amounts = _numbers(values)
    else:
        amounts = _numbers([0.0 if value is None else value for value in values])
        amounts = np.where([value is None for value in values], default, amounts)
    _require(not (amounts < 0).any())
    return amounts


def _named(own: list[Any], contexts: list[Any], sets: Sets, features: Features) -> Floats:
    _require(set(map(type, own)) == {dict})
    x = np.zeros((features.d, sets.rows))
    x[0], column = 1.0, 1
    for feature in features.named:
        shared = feature.name not in own[0]
        _require(not (shared and any(map(dict.__contains__, own, repeat(feature.name)))))
        values = list(map(itemgetter(feature.name), contexts if shared else own))
        if isinstance(feature, Categorical):
            codes = np.fromiter(map(feature.codes.__getitem__, values), np.int64, len(values))
            block = (codes == np.arange(1, len(feature.levels))[:, None]).astype(np.float64)
        elif isinstance(feature, Boolean):
            _require(set(values) <= {0, 1})
            block = np.array([values], dtype=np.float64)
        else:
            block = _numbers(values)[None]
        x[column : column + len(block)] = block.repeat(sets.sizes, axis=1) if shared else block
        column += len(block)
    return np.ascontiguousarray(x.T)
