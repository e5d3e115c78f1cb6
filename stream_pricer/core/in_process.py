"""An engine and what prices from it, side by side on one thread, with a clock passed in."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any, Self

from stream_pricer.core.clock import WATCH, ClockWatch, redone
from stream_pricer.core.controls import Controls
from stream_pricer.core.engine import Engine
from stream_pricer.core.working import load_working, save_progress, save_warm_start
from stream_pricer.learning.checkpoints import Checkpoints
from stream_pricer.learning.learner import Learner
from stream_pricer.pricing.decision import Decider
from stream_pricer.pricing.price_list import PriceLists
from stream_pricer.pricing.quoter import Quoter
from stream_pricer.settings import Settings
from stream_pricer.stored import envelope
from stream_pricer.stored.archive import Archive
from stream_pricer.stored.deployment import Deployment
from stream_pricer.stored.journal import TALLY, Entry, Tally
from stream_pricer.stored.period_log import PeriodLog, proposal

Message = dict[str, Any]
_MOST_LEAP_RECORDS = 20_000  # after so much trade, a leap of the clock is taken to be true


class InProcess:
    """The working parts of LocalPricer, which `serve` and `reprice` drive too. All internal."""

    def __init__(self, settings: Settings, clock: Callable[[], float] = time.time) -> None:
        self.read_clock = clock
        now = clock()
        deployment = Deployment()
        deployment.apply(founding := deployment.founding(settings, {0: 0}, now))
        learner = Learner(settings, seed=deployment.seed_for(settings))
        self._start(Engine(learner, deployment), [founding])
        self.watch.latest = now
        self.engine.refit(now)
        self.decider.model = self.engine.model

    def _start(self, engine: Engine, control: list[bytes]) -> None:
        self.settings = engine.learner.settings
        self.engine = engine
        self.deployment = engine.deployment
        self._control = control
        self.watch = ClockWatch()
        self._leap: list[bytes] = []  # an archive from before one, and all that has come since
        engine.on_fold = self._folded
        self.trade = engine.learner.trade
        seed = self.deployment.seed_for(self.settings)
        self.decider = Decider(self.settings, seed, self.trade.assortment)
        self.decider.paused = self.deployment.paused
        self.decider.actions = self.deployment.actions
        self.quoter = Quoter(self.decider)
        self.lists = PriceLists(self.decider)
        self.period = self.decider.policy.period(self.read_clock())
        self._arrivals = 0
        self._choices = 0

    @classmethod
    def from_archive(
        cls,
        archive: Archive,
        settings: Settings,
        clock: Callable[[], float],
        journal: Sequence[bytes] = (),
    ) -> Self:
        pricer = cls.__new__(cls)
        pricer.read_clock = clock
        pricer._take_up(archive, settings, journal).stop_tracking()
        pricer._fit_settings()
        return pricer

    def _take_up(
        self, archive: Archive, settings: Settings, journal: Sequence[bytes] = ()
    ) -> Checkpoints:
        """Become what was saved, with the journal that came after it."""
        engine, checkpoints = Engine.loaded(archive, settings)
        deployment = engine.deployment
        if archive.host:
            load_working(engine.learner, archive.host["progress"], archive.host["warm_start"])
        else:
            engine.learner.join.abandon(self.read_clock())
        for record in journal:
            engine.fold([Entry.decode(record, deployment.lineage)])
            engine.learner.trade.rejections = []
        self._start(engine, list(archive.control))
        self._leap = list(archive.leap)
        clocks = deployment.clocks.items()
        self._arrivals = max(own.number(archive.arrivals.get(n, 0)) for n, own in clocks)
        if counters := envelope.load(archive.host.get("counters"), "the saved pricer"):
            self._arrivals, self._choices = counters["arrivals"], counters["choices"]
            self.watch = WATCH.load(counters["clock"])
            self.quoter.traffic = counters["traffic"]
            self.quoter.counter.tally = TALLY.load(counters["tally"])
            self.quoter.counter.episode = self.quoter.counter.tally.episode
        periods = PeriodLog()
        for record in archive.periods:
            periods.apply(record)
        decider = self.decider
        decider.model = engine.model
        if period := self.period:
            own = decider.policy.period([*periods.models][-1][1]) if periods.models else None
            for known in filter(None, (own if counters else None, period)):
                if (key := (deployment.lineage, known.start, known.end)) in periods.models:
                    self.period, decider.model = known, periods.models[key]
                    return checkpoints
            self.period = decider.policy.period(period.start - 0.001)
        return checkpoints

    def _fit_settings(self) -> None:
        if self.settings.layout not in self.deployment.layouts:
            self.tell(self.deployment.widening(self.settings))
        if self.settings.policy != self.deployment.policy:
            self.tell(self.deployment.record("policy", policy=self.settings.policy))
        if self.deployment.pinned:
            self.tell(self.deployment.record("pin", model=None))

    def archived(self) -> Archive:
        learner = self.engine.learner
        clock = self.deployment.clocks[0]
        return Archive(
            control=self._control,
            table=self.engine.snapshot(),
            arrivals={0: clock.first + (self._arrivals - clock.base) // clock.stride},
            host={
                "progress": save_progress(learner),
                "warm_start": save_warm_start(learner),
                "counters": self._counters(),
            },
            leap=self._leap,
            parameters=self._models()["parameters"],
            periods=self._models()["periods"],
        )

    def _models(self) -> dict[str, list[bytes]]:
        """The newest, and the one that serves the period."""
        model, period = self.engine.model, self.period
        serving = period and proposal(self.deployment.lineage, period, self.decider.model)
        return {
            "parameters": [model.encode()] if model else [],
            "periods": [serving] if serving else [],
        }

    def _counters(self) -> bytes:
        return envelope.dump(
            envelope.FORMAT,
            arrivals=self._arrivals,
            choices=self._choices,
            clock=WATCH.dump(self.watch),
            traffic=self.quoter.traffic,
            tally=TALLY.dump(self.quoter.counter.so_far()),
        )

    def _take(self, entry: Entry) -> list[tuple[Message, bool]]:
        self.engine.fold([entry])
        rejections, self.trade.rejections = self.trade.rejections, []
        return rejections

    def status_at(self, now: float) -> Message:
        status = self.engine.status(now)
        status["alerts"] += self.watch.alerts(self.read_clock())
        return status

    def controls(self) -> Controls:
        now = self.advance() if self.trade.assortment else self.watched_time()
        return Controls(self.deployment, self.settings, now)

    def run_guard(self) -> None:
        if pause := self.engine.guard():
            self.tell(pause)

    def tell(self, record: bytes) -> None:
        self._control.append(record)
        if self._leap:
            self._leap.append(record)
        self.deployment.apply(record)
        if self.decider.paused and not self.deployment.paused:
            # The caller's clock may not have moved since the last resume.
            self.engine.learner.ledger.trial.restart(self.deployment.resumed, anyway=True)
        self.decider.paused = self.deployment.paused
        self.decider.actions = self.deployment.actions
        self._serve(self.watched_time())

    def _serve(self, now: float) -> None:
        """Keep the price history true. A period that has yet to begin here is left to `_now`."""
        if self.period and now < self.period.end and not self.trade.marks.by_files:
            now = max(now, self.period.start)
            while entry := self.engine.serving_due(now, self.decider.model):
                self.engine.fold([entry])

    def _follow_actions(self, now: float) -> None:
        """Note those that have begun or ended, without opening a period."""
        actions = () if self.trade.marks.by_files else self.deployment.actions
        for serving in self.trade.repricer.changes_due(actions, now):
            self.engine.fold([Entry(time=serving.time, serving=serving)])

    def watched_time(self) -> float:
        """A reading. If it shows that the last leap was false, all the parts are made anew."""
        now = self.read_clock()
        shown = self.watch.read(now, self.settings.prices.hold)
        if shown == "leapt":
            self._leap = []
            self._keep_for_return()
        elif shown == "returned" and self._leap:
            self._go_back(now)
        elif shown or len(self._leap) > _MOST_LEAP_RECORDS:
            self.watch.leap, self._leap = None, []
        return now

    def _keep_for_return(self) -> None:
        self._leap = [self.archived().encode()]

    def _folded(self, entries: Sequence[Entry]) -> None:
        if self._leap:
            self._leap += (entry.encode(self.deployment.lineage) for entry in entries)

    def _go_back(self, now: float) -> None:
        before, *since = self._leap
        kept = self.watch, self._arrivals, self._choices
        counted = self.quoter.counter.so_far()
        self._take_up(Archive.decode(before, "the saved pricer"), self.settings).stop_tracking()
        self.watch, self._arrivals, self._choices = kept
        self.quoter.counter.tally = counted
        self.watch.latest = max(self.watch.latest, now)
        for step in (redone(data, now, self.deployment.lineage, self.settings) for data in since):
            if isinstance(step, bytes):
                self.tell(step)
                continue
            if step.updates or step.offers:
                self.advance()
            self._take(step)
        self._fit_settings()

    def advance(self) -> float:
        """The time. If a period has ended, the next one's model is first fitted to all of it."""
        now = max(self.watched_time(), self.period.start if self.period else -math.inf)
        if self.period and now >= self.period.end and (period := self.decider.policy.period(now)):
            self._follow_actions(now)
            self.engine.fold([Entry(complete_until=now)])
            self.engine.refit(period.start - 0.001)
            self.period = period
            if not self.trade.marks.by_files:  # or else the last file's prices stand
                self.decider.model = self.engine.model
            self.run_guard()
        self._serve(now)
        return now

    def take_tally(self, now: float) -> Tally:
        return self.quoter.counter.take(now)
