"""The catalogue: each product as the shop last described it, and its stock."""

import math
from typing import Any

import msgspec
from msgspec.structs import replace

from stream_pricer.errors import Rejected
from stream_pricer.events.products import Change
from stream_pricer.joining.tracked import Tracked
from stream_pricer.settings.schema import Prices

MOST_PRODUCTS = 2_000_000  # a round bound on the leader's memory
TENFOLD = 10.0  # no real cost or list price changes so much at once; a slipped point does
KEPT_SECONDS = 125 * 86_400  # of orders, and so of the costs that they are booked at


class Product(msgspec.Struct, gc=False):
    """It is stored as a row, so a new field goes last and has a default."""

    list_price: float
    cost: float | None = None
    min_price: float | None = None
    max_price: float | None = None
    features: dict[str, Any] | list[float] | None = None
    name: str | None = None
    group: str | None = None
    family: str | None = None
    series: str | None = None
    sell_by: float | None = None
    salvage: float | None = None
    tax_rate: float | None = None
    active: bool | None = None
    stock: float | None = None  # as last counted
    counted: tuple[float, int] = (0.0, 0)  # when, and how many orders had been seen by then
    sold: float = 0.0  # since that count
    # Costs and tax rates that have been replaced, oldest first, each after the time when it was.
    past: tuple[tuple[float, float | None, float | None], ...] = ()

    @property
    def left(self) -> float | None:
        return None if self.stock is None else round(self.stock - self.sold, 9)

    @property
    def is_dated(self) -> bool:
        """Stock with no date is taken to be replenished."""
        return self.stock is not None and self.sell_by is not None

    @property
    def offered_until(self) -> float:
        """0 if it is not on offer at any time."""
        if self.active is False or (self.stock is not None and (self.left or 0) <= 0):
            return 0.0
        return math.inf if self.sell_by is None else self.sell_by

    def cost_and_tax(self, time: float) -> tuple[float | None, float | None]:
        for until, cost, tax_rate in self.past:
            if time < until:
                return cost, tax_rate
        return self.cost, self.tax_rate


def is_jump(before: float | None, after: float | None, factor: float = TENFOLD) -> bool:
    if not (before and after):
        return False
    return max(after / before, before / after) >= factor * (1 - 1e-9)


class Catalogue:
    def __init__(self, prices: Prices) -> None:
        self.products: Tracked[Product] = Tracked()
        # Changes that look like mistakes, by kind and product, as in "cost/amp": the time of each.
        self.suspects: Tracked[float] = Tracked()
        self._prices = prices

    def apply(self, change: Change, now: float, count: tuple[float, int]) -> float | None:
        """Raises Rejected, and then changes nothing. `count` dates any stock that it gives.

        Returns the time from which the product's sales must be booked again, if any must.
        """
        key = change["id"]
        fields = {name: value for name, value in change.items() if name not in ("id", "time")}
        old = self.products.items.get(key)
        if old is None and len(self.products.items) >= MOST_PRODUCTS:
            raise Rejected(f"id: the catalogue is full, at {MOST_PRODUCTS:,} products")
        if fields.get("list_price", old and old.list_price) is None:
            problem = "cannot be cleared" if old else "is missing, and a new product needs one"
            raise Rejected(f"list_price: {problem}")
        if isinstance(given := fields.get("features"), dict):
            before = old.features if old and isinstance(old.features, dict) else {}
            fields["features"] = {k: v for k, v in (before | given).items() if v is not None}
        if "stock" in fields:
            if old and old.stock is not None and count[0] < old.counted[0]:
                del fields["stock"]  # a newer count has overtaken this one
            else:
                fields |= {"counted": count, "sold": 0.0}
        new = replace(old, **fields) if old else Product(**fields)
        self._check_bounds(new)
        restated = 0.0 if old is None else self._date_cost(key, old, new, change.get("time"), now)
        if old and new.cost != old.cost:
            mended = (old.cost or 0) > old.list_price >= (new.cost or 0)
            self.note("cost", key, now if is_jump(old.cost, new.cost) and not mended else None)
        if old and new.list_price != old.list_price:
            jumped = is_jump(old.list_price, new.list_price) or not new.list_price
            self.note("list_price", key, now if jumped else None)
        if new != old:
            self.products.put(key, new)
        return restated

    def name_of(self, key: str) -> str | None:
        return self.products.items[key].name

    def note(self, kind: str, key: str, time: float | None) -> None:
        """With no time, the suspicion is dropped. A jump that undoes a jump is none."""
        if (name := f"{kind}/{key}") in self.suspects.items:
            self.suspects.pop(name)
            if kind != "own_price":
                return
        if time is not None:
            self.suspects.put(name, time)

    def _check_bounds(self, product: Product) -> None:
        low = self._prices.min if product.min_price is None else product.min_price
        high = self._prices.max if product.max_price is None else product.max_price
        if low > high:
            if product.min_price is None:
                raise Rejected(f"max_price: {high:g} is below prices.min, {low:g}")
            upper = "prices.max" if product.max_price is None else "max_price"
            raise Rejected(f"min_price: {low:g} is above {upper}, {high:g}")

    def _date_cost(
        self, key: str, old: Product, new: Product, time: float | None, now: float
    ) -> float | None:
        """A new cost holds from `time`, or now. One that fills a gap or mends a slip holds back."""
        if (old.cost, old.tax_rate) == (new.cost, new.tax_rate):
            return None
        slipped = f"cost/{key}" in self.suspects.items or (old.cost or 0) > old.list_price
        mends = slipped and is_jump(old.cost, new.cost, math.sqrt(TENFOLD))  # over half way back
        if time is None and (old.cost is None or (old.cost == 0 and new.cost) or mends):
            time = old.past[-1][0] if old.past else 0.0
        since = now if time is None else time
        earlier = [entry for entry in old.past if now - KEPT_SECONDS < entry[0] < since]
        if since > 0:
            earlier.append((since, *old.cost_and_tax(math.nextafter(since, 0))))
        new.past = tuple(earlier)
        return time
