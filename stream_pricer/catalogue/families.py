"""From products to the rows that price them. A family's variants share all but their list price."""

import math
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from stream_pricer.catalogue.products import Catalogue, Product
from stream_pricer.joining.tracked import Tracked
from stream_pricer.model.sets import Floats, Ints
from stream_pricer.model.stock.steering import AT_LIST, SINCE, STOCK, WIDTH
from stream_pricer.policies.nudge.columns import NO_GROUP, WHOLE_SHOP, hashes
from stream_pricer.pricing import assortment as columns
from stream_pricer.pricing.assortment import Assortment
from stream_pricer.settings import Settings
from stream_pricer.settings.features import Categorical, Feature, columns_of, level_key
from stream_pricer.stored.envelope import pack, unpack

MOST_GROUPS = 200  # that are tested apart; a refit's time grows with the cube of their number
OTHER_GROUPS = "(other groups)"
_SAVED_ROWS = 4_096  # in a piece of a checkpoint, so that dates long past are not written again
_AT_ONCE = 20_000  # rows, which bounds the memory that Python's lists of them take


class DatedFacts:
    """What the leader alone needs of each row, to price stock by its date."""

    def __init__(self) -> None:
        self._table: Floats = np.zeros((5, 0))
        self._codes: dict[tuple[str, str], int] = {}
        self._spread()

    def _spread(self) -> None:
        self.sell_by, self.salvage = self._table[:2]
        self.groups, self.families, self.series = self._table[2:].view(np.int64)

    def cover(self, size: int) -> None:
        if (short := size - self._table.shape[1]) > 0:
            self._table = np.pad(self._table, ((0, 0), (0, short)))
            self._spread()

    def note(self, row: int, product: Product, *, group: str, family: int) -> None:
        """`family` is a number that its variants share. Codes are in the order of the rows."""
        self.sell_by[row] = product.sell_by or 0.0
        self.salvage[row] = product.salvage or 0.0
        self.groups[row] = self._codes.setdefault(("group", group), len(self._codes))
        self.families[row] = family
        self.series[row] = (
            self._codes.setdefault(("series", product.series), len(self._codes))
            if product.series
            else -1
        )


class Families:
    """Keeps `assortment` in step with the catalogue."""

    def __init__(self, catalogue: Catalogue, settings: Settings, seed: int) -> None:
        self.assortment = Assortment(settings.features.d)
        self.group_names: list[str] = []  # of each row
        self.dated = DatedFacts()
        self.steering: Tracked[str] = Tracked()  # the assortment's, as checkpoints save it
        self._products = catalogue.products.items
        self._settings = settings
        self._seed = seed
        self._members: dict[str, list[str]] = {}  # by family
        self._family: dict[str, str] = {}  # of each product that has one
        self._codes: dict[str, int] = {}
        self._steered: set[int] = set()  # the pieces of `steering` that are out of date
        self._newest: dict[str, int] = {}  # the last row of each series
        named = settings.features.named
        self._levels = next(
            (f for f in named if f.name == settings.prices.group and isinstance(f, Categorical)),
            None,
        )

    def restore(self, groups: Iterable[str]) -> None:
        """A group's coin depends on its place, so the places are stored."""
        self.assortment.groups = tuple(groups)
        self._codes = {name: code for code, name in enumerate(self.assortment.groups)}
        self.refresh(list(self._products))
        for first, saved in self.steering.items.items():
            steering = unpack(saved).reshape(-1, WIDTH)
            self.assortment.steer(int(first) + np.arange(len(steering)), steering)

    def units_left(self, rows: Ints) -> Floats:
        every = list(self._products.values())  # they are in the order of the rows
        products = every if len(rows) == len(every) else map(every.__getitem__, rows.tolist())
        return np.array([(product.stock or 0.0) - product.sold for product in products])

    def steer(self, rows: Ints, steering: Floats) -> None:
        self.assortment.steer(rows, steering)
        self._steered.update(np.flatnonzero(np.bincount(rows // _SAVED_ROWS)).tolist())
        self._save_steering()

    def _save_steering(self) -> None:
        for first in sorted(_SAVED_ROWS * piece for piece in self._steered):
            self.steering.put(
                str(first), pack(self.assortment.steering[first : first + _SAVED_ROWS])
            )
        self._steered.clear()

    def forget_lapsed(self, keys: list[str], now: float) -> None:
        """Before `refresh`. Stock that is given a date again does not open at its last markdown."""
        if not self.steering.items:
            return
        known = self.assortment.rows
        steering, numbers = self.assortment.steering, self.assortment.numbers
        dated = [key for key in keys if (self._products[key].sell_by or 0) > now]
        families = {self._products[key].family or "" for key in dated}
        dated += (key for family in families for key in self._members.get(family, ()))
        rows = np.array([known[key] for key in dated if key in known], np.int64)
        since = steering[rows, SINCE]
        live = (numbers[rows, columns.STEERED] > 0) & (self.dated.sell_by[rows] > now)
        if len(lapsed := rows[(since > 0) & (since <= now) & ~live]):
            self.steer(lapsed, np.tile(AT_LIST, (len(lapsed), 1)))

    def refresh(self, keys: list[str]) -> Ints:
        """After these products have changed. Returns the rows that have, their families' too."""
        assortment = self.assortment
        new = [key for key in keys if key not in assortment.rows]
        assortment.place(len(assortment), new)
        self.group_names += [""] * len(new)
        self.dated.cover(len(assortment))
        touched = dict.fromkeys(family for key in keys for family in self._regroup(key))
        single = ([key] for key in keys if key not in self._family)
        changed = [np.empty(0, np.int64)]
        rows: list[int] = []
        numbers: list[list[float]] = []
        names: list[str] = []
        families = [*single, *filter(None, map(self._members.get, touched))]
        for count, members in enumerate(families, 1):
            members.sort(key=assortment.rows.__getitem__)
            own = [assortment.rows[key] for key in members]
            rows += own
            # The dates of a series are tested and learned as one, though each has its own price.
            name = self._products[members[0]].series or self._family.get(members[0], members[0])
            names += [name] * len(members)
            numbers += self._rows_of([self._products[key] for key in members], own)
            if len(rows) >= _AT_ONCE or count == len(families):
                table: Floats = np.array(numbers)
                table[:, columns.FAMILY] = hashes(names, self._seed)
                changed.append(assortment.set(np.array(rows), table))
                rows, numbers, names = [], [], []
        self._save_steering()
        return np.sort(np.concatenate(changed))

    def _regroup(self, key: str) -> list[str]:
        """The families that the product has left or is in."""
        before = self._family.get(key)
        if (after := self._products[key].family) != before:
            if before is not None:
                self._members[before].remove(key)
                del self._family[key]
            if after is not None:
                self._members.setdefault(after, []).append(key)
                self._family[key] = after
        return [family for family in (before, after) if family is not None]

    def _rows_of(self, variants: list[Product], rows: list[int]) -> list[list[float]]:
        """The oldest gives the features and the group, so that a new size moves no price."""
        prices = self._settings.prices
        x, code, name = self._described(variants[0])
        table = []
        # A family has one price, so it goes by its stock only if all of that is counted and dated.
        dated = all(product.is_dated for product in variants)
        for product, row in zip(variants, rows, strict=True):
            self.group_names[row] = name
            tax_rate = prices.tax_rate if product.tax_rate is None else product.tax_rate
            cost = math.nan if product.cost is None else product.cost
            low = prices.min if product.min_price is None else product.min_price
            high = prices.max if product.max_price is None else product.max_price
            money = product.list_price, cost * (1 + tax_rate), low, high
            table.append(
                [*x, *money, 0, code, tax_rate, cost, product.offered_until, dated * (row + 1)]
            )
            if dated:
                self.dated.note(row, product, group=name, family=rows[0])
        if dated:
            self._share_steering(rows, variants[0].series)
        if len(table) > 1:
            _pool([row for row, v in zip(table, variants, strict=True) if v.active is not False])
        return table

    def _share_steering(self, rows: list[int], series: str | None) -> None:
        """A new variant takes its family's prices, and a new date those of the one before."""
        steering = self.assortment.steering
        source = max(rows, key=lambda row: steering[row, SINCE])  # some may be past their dates
        if series:
            newest = self._newest.get(series, rows[0])
            self._newest[series] = max(newest, rows[0])
            source = newest if newest < source and not steering[source, SINCE] else source
        if new := [row for row in rows if steering[row, SINCE] < steering[source, SINCE]]:
            copies = steering[new]
            copies[:, :STOCK] = steering[source, :STOCK]
            self.assortment.steer(np.array(new), copies)
            self._steered.update(row // _SAVED_ROWS for row in new)

    def _described(self, product: Product) -> tuple[list[float], int, str]:
        """Its x, and its group's code and name."""
        features = self._settings.features
        given = product.features or {}
        if features.plain:
            fits = isinstance(given, list) and len(given) == features.plain
            x = list(given if fits and isinstance(given, list) else [math.nan] * features.plain)
            values = {}
        else:
            values = given if isinstance(given, dict) else {}
            x = [1.0]
        levels = self._levels
        group = None if product.group in (WHOLE_SHOP, NO_GROUP) else product.group
        if group and levels and level_key(group) in levels.codes:
            values = values | {levels.name: group}
            group = None
        for feature in features.named:
            x += _encoded(feature, values.get(feature.name))
        if group:
            return x, self._code(group), group
        if levels is None:
            return x, -1, WHOLE_SHOP
        level = _level(levels, values.get(levels.name))
        return x, -1, NO_GROUP if level is None else levels.levels[level]

    def _code(self, group: str) -> int:
        if group not in self._codes:
            group = group if len(self._codes) < MOST_GROUPS else OTHER_GROUPS
            self._codes.setdefault(group, len(self._codes))
            self.assortment.groups = tuple(self._codes)
        return self._codes[group]


def _pool(rows: list[list[float]]) -> None:
    """Variants take the family's highest cost ratio, and at one list price the tightest bounds."""
    priced = [row for row in rows if row[columns.LIST_PRICE]]
    ratios = [row[columns.COST] / row[columns.LIST_PRICE] for row in priced]
    ratio = max((ratio for ratio in ratios if not math.isnan(ratio)), default=math.nan)
    alike: dict[float, list[list[float]]] = {}
    for row, own in zip(priced, ratios, strict=True):
        alike.setdefault(row[columns.LIST_PRICE], []).append(row)
        if own != ratio:
            row[columns.COST] = ratio * row[columns.LIST_PRICE]
    for same in alike.values():
        cost = max(row[columns.COST] for row in same)  # they may differ in the last digit
        low = max(row[columns.LOW] for row in same)
        high = min(row[columns.HIGH] for row in same)
        for row in same:
            row[columns.COST] = cost
            if low <= high:
                row[columns.LOW] = low
                row[columns.HIGH] = high


def _level(feature: Categorical, value: object) -> int | None:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    code = feature.codes.get(str(value))
    return feature.codes.get(level_key(str(value))) if code is None and value is not None else code


def _encoded(feature: Feature, value: object) -> list[float]:
    """NaN for what is missing, or was stored before the settings declared it and does not fit."""
    if isinstance(feature, Categorical):
        if (level := _level(feature, value)) is not None:
            return [float(code == level) for code in range(1, len(feature.levels))]
    elif isinstance(value, str | float | bool):
        with suppress(ValueError):
            return [number if math.isfinite(number := float(value)) else math.nan]
    return [math.nan] * len(columns_of(feature))
