"""Counting quotes and their prices. The arithmetic waits for a report, off a quote's path."""

import numpy as np

from stream_pricer.model.sets import Bools, Floats, Ints
from stream_pricer.pricing.decision import EXPLOIT, PHASES, Decision
from stream_pricer.settings.schema import Prices
from stream_pricer.stored.journal import Tally

_BINS = 24  # of the dashboard's histogram
_MOST_WAITING_ROWS = 50_000  # about 2 MB, which is counted in a millisecond or two


class QuoteCounter:
    def __init__(self, prices: Prices, *, relative: bool = False) -> None:
        """The histogram is of prices, or if `relative` of their changes from list."""
        self._relative = relative
        down, up = prices.reach
        self._range = [-down, up] if relative else [prices.min, prices.max]
        self.tally = Tally()
        self._waiting: list[tuple[Ints, Ints, Bools, Floats, Floats, Floats, Floats, Bools]] = []
        self._rows = 0
        self.episode = 0

    def add(self, decision: Decision, late: Bools) -> None:
        arrivals = decision.batch.arrivals
        rules = decision.batch.rules
        sets = arrivals.sets
        prices = decision.priced.prices
        self.tally.count("warned", len(arrivals.warnings))
        self.episode = int(decision.priced.episodes[-1])
        self._waiting.append(
            (
                sets.sizes,
                decision.phases,
                late,
                prices,
                arrivals.list_prices,
                rules.low,
                rules.high,
                decision.priced.floored,
            )
        )
        self._rows += sets.rows
        if self._rows > _MOST_WAITING_ROWS:
            self._catch_up()

    def so_far(self) -> Tally:
        """What `take` would give, left in place."""
        self._catch_up()
        self.tally.episode = self.episode
        return self.tally

    def take(self, now: float) -> Tally:
        """All that was counted since the last call."""
        self._catch_up()
        tally, self.tally = self.tally, Tally()
        tally.time = now
        tally.episode = self.episode
        return tally

    def _catch_up(self) -> None:
        if not self._waiting:
            return
        sizes, phases, late, prices, lists, low, high, floored = map(
            np.concatenate, zip(*self._waiting, strict=True)
        )
        self._waiting = []
        self._rows = 0
        tally = self.tally
        free = (phases == EXPLOIT).repeat(sizes) & (low < high)
        for name, marked in {
            **{name: phases == code for code, name in enumerate(PHASES)},
            "late": late,
            "optimised": free,
            "at_min": free & (prices <= low),
            "at_max": free & (prices >= high),
            "floored": free & floored,
        }.items():
            tally.count(name, int(np.count_nonzero(marked)))
        tally.count("quotes", len(sizes))
        least, most = self._range
        if self._relative:
            prices = (prices - lists) / np.maximum(lists, 1e-9)
        bins = (
            ((prices - least) * (_BINS / (most - least or 1))).clip(0, _BINS - 1).astype(np.int64)
        )
        counts = np.bincount(bins, minlength=_BINS) + (tally.price_counts or 0)
        tally.price_range = self._range
        tally.price_counts = counts.tolist()
