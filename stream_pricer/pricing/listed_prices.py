"""The catalogue's prices by id. Each block is priced when it is first asked for, and then kept."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_pricer.errors import Rejected
from stream_pricer.events.values import as_id, shown
from stream_pricer.model.sets import Ints
from stream_pricer.pricing.assortment import BLOCK_ROWS, COST, LIST_PRICE, UNTIL
from stream_pricer.pricing.decision import Decider
from stream_pricer.pricing.lookup import NOT_ON_OFFER, UNKNOWN
from stream_pricer.pricing.warnings import capped, served_at_a_loss

_STALE = -1.0  # in place of a price that has yet to be worked out. None is for one not on offer
_BLOCKS_AT_ONCE = 200  # 50,000 rows keep numpy quick and its scratch space small


class ListedPrices:
    def __init__(self, decider: Decider) -> None:
        self._decider = decider
        self._assortment = decider.assortment
        self._prices: list[float | None] = []
        self._under: tuple[object, ...] = ()
        self._rest: dict[str, Any] = {}
        self._losing: dict[str, str] = {}  # a warning for each list price that is below cost
        self._version = 0
        self._next_expiry = math.inf

    def of(self, ids: Sequence[object], now: float) -> dict[str, Any]:
        """Those that have no price are left out, and named under "unavailable" with the reason."""
        self._refresh(now)
        rows = self._assortment.rows
        try:
            found = [self._prices[rows[key]] for key in ids]  # type: ignore[index]
            if None not in found and _STALE not in found:
                answer = {"prices": dict(zip(ids, found, strict=True)), **self._rest}
                return self._warned(answer) if self._losing else answer
        except (KeyError, TypeError):
            pass
        keys = [as_id(key, f"products[{place}]") for place, key in enumerate(ids)]
        self._fill({rows[key] // BLOCK_ROWS for key in keys if key in rows}, now)
        prices = {key: self._prices[rows[key]] if key in rows else None for key in keys}
        missing = {
            k: NOT_ON_OFFER if k in rows else UNKNOWN for k, p in prices.items() if p is None
        }
        answer = {"prices": {k: p for k, p in prices.items() if p is not None}, **self._rest}
        if missing:
            answer["unavailable"] = missing
        return self._warned(answer)

    def _warned(self, answer: dict[str, Any]) -> dict[str, Any]:
        warnings = [f"{shown(key)} {why}" for key, why in answer.get("unavailable", {}).items()]
        if self._losing:
            warnings += filter(None, map(self._losing.get, answer["prices"]))
        return answer | {"warnings": capped(warnings)} if warnings else answer

    def on_offer(self, now: float, cursor: str = "0", limit: float = math.inf) -> dict[str, Any]:
        """A page of the next `limit` products, less those not on offer. "next" is a cursor."""
        self._refresh(now)
        if not (cursor.isascii() and cursor.isdigit() and len(cursor) < 12):
            raise Rejected(f"cursor: must be the `next` of an earlier page, not {shown(cursor)}")
        first = int(cursor)
        end = int(min(first + limit, len(self._assortment)))
        self._fill(set(range(first // BLOCK_ROWS, -(-end // BLOCK_ROWS))), now)
        pairs = zip(self._assortment.ids[first:end], self._prices[first:end], strict=True)
        page = {"prices": {key: price for key, price in pairs if price is not None}, **self._rest}
        if limit < math.inf:
            page["next"] = str(end) if end < len(self._assortment) else None
        return self._warned(page)

    def _refresh(self, now: float) -> None:
        decider = self._decider
        assortment = self._assortment
        period = decider.policy.period(now)
        version = decider.model and decider.model.version
        under = period, version, decider.paused, decider.stretch(now)
        if period and (under != self._under or now >= self._next_expiry):
            self._under = under
            self._prices = []
            self._next_expiry = math.inf
            self._rest = {"valid_until": decider.valid_until(now), "model": version}
            self._rest |= {"paused": True} if decider.paused else {}
        if len(self._prices) < len(assortment):
            self._prices += [_STALE] * (len(assortment) - len(self._prices))
        if self._version != assortment.version:
            for block in assortment.blocks_since(self._version):
                rows = assortment.block(block)
                self._prices[rows[0] : rows[-1] + 1] = [_STALE] * len(rows)
            self._version = assortment.version

    def _fill(self, blocks: set[int], now: float) -> None:
        assortment = self._assortment
        stale = [block for block in sorted(blocks) if self._prices[block * BLOCK_ROWS] == _STALE]
        for first in range(0, len(stale), _BLOCKS_AT_ONCE):
            some = stale[first : first + _BLOCKS_AT_ONCE]
            rows = np.concatenate(list(map(assortment.block, some)))
            until = assortment.numbers[rows, UNTIL]
            prices = np.full(len(rows), None)
            if (offered := until > now).any():
                prices[offered] = self._decider.decide_rows(rows[offered], now).priced.prices
                self._next_expiry = min(self._next_expiry, until[offered].min())
            self._note_losses(rows, prices)
            for place, block in enumerate(some):
                own = prices[place * BLOCK_ROWS : (place + 1) * BLOCK_ROWS].tolist()
                self._prices[block * BLOCK_ROWS : block * BLOCK_ROWS + len(own)] = own

    def _note_losses(self, rows: Ints, prices: NDArray[Any]) -> None:
        ids = self._assortment.ids
        for row in rows.tolist() if self._losing else ():
            self._losing.pop(ids[row], None)
        lists, costs = (self._assortment.numbers[rows, column] for column in (LIST_PRICE, COST))
        for place in np.flatnonzero(lists < costs).tolist():
            if prices[place] == lists[place]:
                loss = served_at_a_loss(lists[place], costs[place])
                key = ids[rows[place]]
                self._losing[key] = f"{shown(key)}: its list price of {loss}"
