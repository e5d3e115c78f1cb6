"""Which times the exports of orders cover. A gap between them is no spell without sales."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stream_pricer.model.periods import Calendar
from stream_pricer.model.sets import Floats

_HOUR = 3_600
_DAY = 86_400
_USUAL_SECONDS = 56 * _DAY  # up to the last order, which say when the shop sells
_KEPT_SECONDS = 130 * _DAY  # further back, nothing is learned
_MISSING = 0.1  # of a period's usual orders: with more missing, it is not learned from
# Orders that were to be expected, before a hole is a gap: in part of a period, and in a whole one.
_SURELY = (8, 3)

Stretch = Sequence[float]  # its first time and its last


class Rhythm:
    """The shop's usual orders by the hour of the day."""

    def __init__(self, times: Floats) -> None:
        times = times[times > times.max(initial=0) - _USUAL_SECONDS]
        days = len(np.unique(times // _DAY))
        hours = np.bincount((times % _DAY // _HOUR).astype(np.int64), minlength=24)
        self.is_known = bool(days)
        self._so_far = np.append(0, (hours + 1 / 24).cumsum()) / max(days, 1)

    def expected(self, start: float, end: float) -> float:
        days, rest = np.divmod([start, end], _DAY)
        before = days * self._so_far[-1] + np.interp(rest / _HOUR, np.arange(25), self._so_far)
        return float(before[1] - before[0])

    def share(self, start: float, end: float, whole: Stretch) -> float:
        return self.expected(max(start, whole[0]), min(end, whole[1])) / self.expected(*whole)


class Gap(NamedTuple):
    start: float
    end: float
    periods: list[float]  # the starts of those that lack too much


def joined(stretches: Iterable[Stretch], now: float) -> list[list[float]]:
    covered: list[list[float]] = []
    for first, last in sorted(map(tuple, stretches)):
        if covered and first <= covered[-1][1]:
            covered[-1][1] = max(covered[-1][1], last)
        else:
            covered.append([first, last])
    return [one for one in covered[:-1] if one[1] > now - _KEPT_SECONDS] + covered[-1:]


def gaps_in(
    covered: Sequence[Stretch], span: Stretch, rhythm: Rhythm, calendar: Calendar
) -> Iterator[Gap]:
    """`span` runs from the first prices until now."""
    now = span[1]
    ends = [max(span[0], now - _KEPT_SECONDS), *(last for _, last in covered)]
    for start, end in zip(ends, [*(first for first, _ in covered), now], strict=True):
        periods = []
        whole = False
        period = calendar.at(max(start, now - _KEPT_SECONDS))
        while period.start < end and period.end <= now and start < end:
            if (missing := rhythm.share(start, end, period[1:])) > _MISSING:
                periods.append(period.start)
                whole |= missing >= 1
            period = calendar.at(period.end)
        if periods and (not rhythm.is_known or rhythm.expected(start, end) >= _SURELY[whole]):
            yield Gap(start, end, periods)
