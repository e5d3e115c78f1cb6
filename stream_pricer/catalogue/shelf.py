"""What is kept for a shop that imports its prices from files, where they stand until the next."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from stream_pricer.joining.tracked import Tracked
from stream_pricer.model.sets import TINY, Bools, Floats
from stream_pricer.stored.actions import Actions, changes
from stream_pricer.stored.journal import Serving

# A price list's rows, stored by their places. PLAN and NUDGE are NaN for a price that is set aside.
# The next three are how dated stock was steered: its price and plan, and when that last moved.
PRICE, PLAN, NUDGE = range(3)
STEERING = slice(3, 6)
LISTED = 6  # the list price that the price was set from
UNPRICED = np.array([math.nan, math.nan, math.nan, 1.0, 1.0, 0.0, math.nan])
_KEPT_FILES = 40  # one from over a month of daily runs ago may still be imported


@dataclass(frozen=True)
class PriceFile:
    """A price for each row of the assortment, as it was at `serving.time`."""

    serving: Serving
    table: Floats  # (7, rows)

    @property
    def prices(self) -> Floats:
        prices: Floats = self.table[PRICE]
        return prices

    def covering(self, size: int) -> "PriceFile":
        more = np.tile(UNPRICED[:, None], size - self.table.shape[1])
        return replace(self, table=np.hstack([self.table, more])) if more.size else self

    def rounded(self, prices: Floats) -> "PriceFile":
        """The same tests, at prices that are nearly its own."""
        table = self.table.copy()
        table[NUDGE] += (prices - table[PRICE]) / np.maximum(table[LISTED], TINY)
        table[PRICE] = prices
        return replace(self, table=table)

    def setting_aside(self, rows: Bools, prices: Floats | None = None) -> "PriceFile":
        table = self.table.copy()
        table[PLAN : NUDGE + 1, rows] = math.nan
        if prices is not None:
            table[PRICE, rows] = prices[rows]
        return replace(self, table=table)


@dataclass(frozen=True)
class LastRun:
    time: float
    written: float  # when the file whose prices stand was; 0 for list prices
    seen: Floats  # each row's price when an export last showed one
    digest: str  # of the export
    covered: list[list[float]] = field(default_factory=list)  # by exports of orders: first, last
    groups: dict[str, str] = field(default_factory=dict)  # by the shop's category

    def seen_in(self, size: int) -> Floats:
        """For so many rows, with NaN for those that are new since."""
        return np.append(self.seen, np.full(size - len(self.seen), np.nan))


class Shelf:
    def __init__(self) -> None:
        self.files: Tracked[PriceFile] = Tracked()  # by when each was written, oldest first
        # These two have their one value under the key "".
        self.standing: Tracked[PriceFile] = Tracked()  # its time is that of its import
        self.last_run: Tracked[LastRun] = Tracked()
        self.aliases: Tracked[str] = Tracked()  # a variant's id, by its other keys in the exports

    def summary(self, actions: Actions, now: float, *, paused: bool) -> dict[str, object] | None:
        """For the status. Only a later run can tell whether the last one's file was imported."""
        if (run := self.last_run.items.get("")) is None:
            return None
        files = [file.serving for file in self.files.items.values()]
        decided = any(run.time < time <= now for time in changes(actions))
        return {
            "last_run": run.time,
            "waiting_since": next((one.time for one in files if one.time > run.written), None),
            "is_outdated": decided or (paused and not files[-1].paused),
        }

    def add(self, file: PriceFile) -> None:
        self.files.put(repr(file.serving.time), file, newest=True)
        while len(self.files.items) > _KEPT_FILES:
            self.files.pop(self.files.oldest()[0])
