"""What the actions in force make of each product's price.

Where two conflict the narrower wins, and of two alike the later. A person may pass cost, the band
and `prices.max_move`, but not a product's own bounds or those of the settings.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stream_pricer.events.arrivals import Arrivals
from stream_pricer.model.rules import Ladder
from stream_pricer.model.sets import Bools, Floats, Ints
from stream_pricer.policies.nudge.columns import hashes
from stream_pricer.policies.price_lists import PriceListMaker
from stream_pricer.stored.actions import Action, Actions

_NEAR = 0.05  # of a price: a rung that is further off would make it another discount


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Each array is (m,). Those named `by` hold the id of an action, or 0."""

    low: Floats
    high: Floats  # equal to `low` where the price is fixed
    low_by: Ints
    high_by: Ints
    set_by: Ints  # where the price is a person's: it is fixed, or may not be the list price

    @property
    def overruled(self) -> Bools:
        overruled: Bools = self.set_by > 0
        return overruled

    def narrowed(self, products: Arrivals) -> Arrivals:
        """With the floors and ceilings that leave the list price open as bounds, for the policy."""
        own = self.overruled
        return replace(
            products,
            min_prices=np.where(own, products.min_prices, self.low),
            max_prices=np.where(own, products.max_prices, self.high),
        )

    def applied(self, prices: Floats) -> Floats:
        return np.where(self.overruled, prices.clip(self.low, self.high), prices)


class Overrides:
    def __init__(
        self, actions: Actions, lists: PriceListMaker[Any], seed: int, ladder: Ladder | None
    ) -> None:
        self._lists = lists
        self._ladder = ladder
        self._shop = [a for a in actions if a.product is None and a.group is None]
        self._groups: dict[str, list[Action]] = defaultdict(list)
        self._products: dict[str, list[Action]] = defaultdict(list)
        for action in actions:
            if action.product is not None:
                self._products[action.product].append(action)
            elif action.group is not None:
                self._groups[action.group].append(action)
        named = hashes(list(self._products), seed).tolist() if self._products else []
        self._families = dict(zip(named, self._products.values(), strict=True))

    def covering(self, products: Arrivals) -> Iterator[tuple[list[Action], Ints]]:
        """Actions with the rows that they are for, the widest first."""
        if self._shop:
            yield self._shop, np.arange(products.sets.rows)
        if self._groups:
            names, groups = self._lists.groups(products)
            for group in np.flatnonzero(np.bincount(groups)).tolist():
                if names[group] in self._groups:
                    yield self._groups[names[group]], np.flatnonzero(groups == group)
        if self._families and products.listed:
            families = products.listed.families
            for family in self._families.keys() & families.tolist():
                yield self._families[family], np.flatnonzero(families == family)
        if self._products and not self._products.keys().isdisjoint(products.product_ids):
            rows = defaultdict(list)
            for row, key in enumerate(products.product_ids):
                if key in self._products:
                    rows[key].append(row)
            yield from ((self._products[key], np.array(own)) for key, own in rows.items())

    def limits(self, products: Arrivals) -> Limits | None:
        """None if no action is for any of them."""
        if not (covering := list(self.covering(products))):
            return None
        count = products.sets.rows
        fixed, low, high = np.repeat([[np.nan], [0.0], [np.inf]], count, axis=1)
        fixed_by, low_by, high_by = np.zeros((3, count), np.int64)
        for actions, rows in covering:
            for action in actions:
                price = self._price(action, products.list_prices[rows])
                if action.kind == "floor":
                    low[rows], low_by[rows] = price, action.id
                    high[rows] = np.maximum(high[rows], price)
                elif action.kind == "ceiling":
                    high[rows], high_by[rows] = price, action.id
                    low[rows] = np.minimum(low[rows], price)
                else:
                    fixed[rows], fixed_by[rows] = price, action.id
                    low[rows], high[rows] = 0.0, np.inf
        bounds = products.min_prices, products.max_prices
        is_fixed = fixed_by > 0
        wanted = np.where(is_fixed, fixed, products.list_prices.clip(*bounds))
        later_by = np.maximum(low_by, high_by)
        return Limits(
            low=np.where(is_fixed, fixed.clip(low, high), low).clip(*bounds),
            high=np.where(is_fixed, fixed.clip(low, high), high).clip(*bounds),
            low_by=low_by * (low > products.min_prices),
            high_by=high_by * (high < products.max_prices),
            set_by=np.select(
                [(low == high) & (wanted != low), wanted < low, wanted > high],
                [later_by, low_by, high_by],
                fixed_by,
            ),
        )

    def _price(self, action: Action, lists: Floats) -> Floats:
        """An amount stands as it was given. A share takes the shop's price ending."""
        if action.value is not None:
            return np.full(len(lists), action.value)
        if action.share is None:
            return lists
        share = 1 - action.share if action.kind == "discount" else action.share
        exact = (lists * share).round(10)
        if share == 1:
            return lists
        if self._ladder is None or (action.kind, share < 1) in (
            ("floor", True),
            ("ceiling", False),
        ):
            return exact  # a bound that the policy keeps to, on its own rungs
        return _ended(exact, self._ladder, up=action.kind == "floor")


def _ended(prices: Floats, ladder: Ladder, *, up: bool) -> Floats:
    """Rounded down unless `up`, so that 30% off is never less than that."""
    is_whole = float(ladder.step).is_integer() and float(ladder.ending).is_integer()
    ended = prices
    for rungs in (Ladder(1.0 if is_whole else min(ladder.step, 0.01)), ladder):
        rung = rungs.tidy(rungs.above(prices) if up else rungs.below(prices))
        near = np.abs(rung - prices) <= _NEAR * prices
        ended = np.where(near if rungs is ladder else rung > 0, rung, ended)
    return ended
