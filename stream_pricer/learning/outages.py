"""Telling "the choices stream is down" from "nobody is buying".

Each quote promises some reports, after delays like the recent ones. A stretch with no report, in
which so many were due that chance cannot explain it, is an outage.
"""

from dataclasses import dataclass, field

import numpy as np

from stream_pricer.model.sets import Floats

_OUTAGE = 25.0  # reports due and none come: by chance, once in e^25 times
_SUSPECT = 3.0
_REMEMBERED_REPORTS = 2_000
_REMEMBERED_DELAYS = 32
_STEPS_PER_WINDOW = 200


@dataclass
class Outages:
    time: float = 0.0  # reports are complete up to here
    last_report: float = 0.0
    last_quote: float = 0.0
    due: float = 0.0  # quotes whose reports fell due since `last_report`
    reports: float = 1.0  # in normal times, this many reports for …
    quotes: float = 50.0  # … this many quotes
    stretches: list[list[float]] = field(default_factory=list)  # [start, end] of past outages
    delays: list[float] = field(default_factory=list)
    unseen: list[float] = field(default_factory=list)  # times of reports after `time`
    steps: list[list[float]] = field(default_factory=list)  # [time, quotes so far]

    @property
    def ongoing(self) -> bool:
        return self._missing(self.due) >= _OUTAGE

    def undecided(self, window: float) -> bool:
        """Whether the silence is odd but not yet an outage, while quotes come that will tell."""
        return (
            _SUSPECT <= self._missing(self.due) < _OUTAGE and self.time < self.last_quote + window
        )

    def spoils(self, quoted: float, window: float) -> bool:
        """Whether an outage overlaps the window of a quote made at that time."""
        if self.ongoing and quoted + window > self.last_report:
            return True
        return any(start - window < quoted < end for start, end in self.stretches)

    def quoted(self, time: float, window: float) -> None:
        self.last_quote = time = max(time, self.last_quote)
        if not self.steps:
            self.time = self.last_report = time
            self.steps.append([time, 0])
        resolution, total = window / _STEPS_PER_WINDOW, self.steps[-1][1]
        if time > self.steps[-1][0] + resolution:
            self.steps.append([time, total])
        if len(self.steps) < 2 or time >= self.steps[-1][0]:
            self.steps.append([time + resolution, total])
        self.steps[-1][1] += 1

    def reported(self, time: float, delay: float) -> None:
        self.unseen.append(time)
        self.delays.append(max(delay, 0.0))
        del self.delays[:-_REMEMBERED_DELAYS]
        if len(self.unseen) > 100_000:
            self.unseen = sorted(self.unseen)[::2]

    def advance(self, time: float, window: float) -> None:
        """Take in the reports up to `time`, which are now known to be all there are."""
        if not self.steps or time <= self.time:
            return
        seen = sorted(max(report, self.time) for report in self.unseen if report <= time)
        self.unseen = [report for report in self.unseen if report > time]
        gaps = np.diff(self._fallen_due(np.array([self.time, *seen, time]), window)).tolist()
        for report, gap in zip(seen, gaps, strict=False):
            self.due += gap
            if self.ongoing:
                self.stretches.append([self.last_report, report])
            else:
                keep = 1 - 1 / _REMEMBERED_REPORTS
                self.reports, self.quotes = self.reports * keep + 1, self.quotes * keep + self.due
            self.due, self.last_report = 0.0, report
        self.due, self.time = self.due + gaps[-1], time

    def forget(self, before: float, window: float) -> None:
        """Drop what no quote made after `before` can need."""
        self.stretches = [stretch for stretch in self.stretches if stretch[1] > before]
        recent = [step for step in self.steps if step[0] > self.time - window]
        self.steps = self.steps[-len(recent) - 1 :]

    def _missing(self, due: float) -> float:
        return due * min(1.0, self.reports / self.quotes)

    def _fallen_due(self, times: Floats, window: float) -> Floats:
        """How many quotes' reports are due by each time. With no delay known, assume the longest."""
        delays = np.minimum(self.delays or [window], window)
        at, total = np.array(self.steps).T
        due: Floats = np.interp(times[:, None] - delays, at, total).mean(axis=1)
        return due
