"""The whole loop in one process, with no Kafka."""

import math
import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from stream_pricer.core.clock import WATCH, ClockWatch, redone
from stream_pricer.core.controls import Controls
from stream_pricer.core.engine import Engine
from stream_pricer.core.working import load_working, save_progress, save_warm_start
from stream_pricer.errors import PricerError, Rejected
from stream_pricer.events.choices import read_choice
from stream_pricer.events.items import as_list, id_of
from stream_pricer.events.orders import read_orders
from stream_pricer.events.products import read_updates
from stream_pricer.events.rejections import item_rejection, rejection
from stream_pricer.learning.checkpoints import Checkpoints
from stream_pricer.learning.learner import Learner
from stream_pricer.pricing.decision import Decider
from stream_pricer.pricing.explain import explain
from stream_pricer.pricing.price_list import PriceLists, require_price_list
from stream_pricer.pricing.quoter import Quoter
from stream_pricer.reporting.tables import table
from stream_pricer.settings import Settings, load_settings
from stream_pricer.stored import envelope
from stream_pricer.stored.archive import Archive, is_archive
from stream_pricer.stored.deployment import Deployment
from stream_pricer.stored.journal import TALLY, Entry, Tally
from stream_pricer.stored.period_log import PeriodLog, proposal

Message = dict[str, Any]
_MOST_LEAP_RECORDS = 20_000  # after so much trade, a leap of the clock is taken to be true


class LocalPricer:
    """Prices products and learns from their sales, given as the dictionaries that topics carry.

    It runs the services' own code, holds its state in memory until `save`, and is for one thread
    at a time. `clock` gives the time in seconds, by which quotes expire.
    """

    def __init__(self, settings: Settings, clock: Callable[[], float] = time.time) -> None:
        self._read_clock = clock
        now = clock()
        deployment = Deployment()
        deployment.apply(founding := deployment.founding(settings, {0: 0}, now))
        learner = Learner(settings, seed=deployment.seed_for(settings))
        self._start(Engine(learner, deployment), [founding])
        self._watch.latest = now
        self._engine.refit(now)
        self._decider.model = self._engine.model

    def _start(self, engine: Engine, control: list[bytes]) -> None:
        self.settings = engine.learner.settings
        self._engine = engine
        self._deployment = engine.deployment
        self._control = control
        self._watch = ClockWatch()
        self._leap: list[bytes] = []  # an archive from before one, and all that has come since
        engine.on_fold = self._folded
        self._trade = engine.learner.trade
        seed = self._deployment.seed_for(self.settings)
        self._decider = Decider(self.settings, seed, self._trade.assortment)
        self._decider.paused = self._deployment.paused
        self._decider.actions = self._deployment.actions
        self._quoter = Quoter(self._decider)
        self._lists = PriceLists(self._decider)
        self._period = self._decider.policy.period(self._read_clock())
        self._arrivals = 0
        self._choices = 0

    @classmethod
    def from_toml(
        cls, path: str | os.PathLike[str], clock: Callable[[], float] = time.time
    ) -> "LocalPricer":
        return cls(load_settings(path), clock)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        settings: Settings | str | os.PathLike[str],
        clock: Callable[[], float] = time.time,
    ) -> "LocalPricer":
        """Carry on from a file that `save`, or `stream-pricer backup`, wrote.

        Raises PricerError, with the cause, if the file is not whole or the settings do not fit it.
        """
        given = settings if isinstance(settings, Settings) else load_settings(settings)
        return cls._from(Archive.read(Path(path)), given, clock)

    @classmethod
    def _from(
        cls,
        archive: Archive,
        settings: Settings,
        clock: Callable[[], float],
        journal: Sequence[bytes] = (),
    ) -> "LocalPricer":
        pricer = cls.__new__(cls)
        pricer._read_clock = clock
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
            engine.learner.join.abandon(self._read_clock())
        for record in journal:
            engine.fold([Entry.decode(record, deployment.lineage)])
            engine.learner.trade.rejections = []
        self._start(engine, list(archive.control))
        self._leap = list(archive.leap)
        clocks = deployment.clocks.items()
        self._arrivals = max(own.number(archive.arrivals.get(n, 0)) for n, own in clocks)
        if counters := envelope.load(archive.host.get("counters"), "the saved pricer"):
            self._arrivals, self._choices = counters["arrivals"], counters["choices"]
            self._watch = WATCH.load(counters["clock"])
            self._quoter.traffic = counters["traffic"]
            self._quoter.counter.tally = TALLY.load(counters["tally"])
            self._quoter.counter.episode = self._quoter.counter.tally.episode
        periods = PeriodLog()
        for record in archive.periods:
            periods.apply(record)
        decider = self._decider
        decider.model = engine.model
        if period := self._period:
            own = decider.policy.period([*periods.models][-1][1]) if periods.models else None
            for known in filter(None, (own if counters else None, period)):
                if (key := (deployment.lineage, known.start, known.end)) in periods.models:
                    self._period, decider.model = known, periods.models[key]
                    return checkpoints
            self._period = decider.policy.period(period.start - 0.001)
        return checkpoints

    def _fit_settings(self) -> None:
        if self.settings.layout not in self._deployment.layouts:
            self._tell(self._deployment.widening(self.settings))
        if self.settings.policy != self._deployment.policy:
            self._tell(self._deployment.record("policy", policy=self.settings.policy))
        if self._deployment.pinned:
            self._tell(self._deployment.record("pin", model=None))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that it has learned, atomically. Only an earlier save is ever replaced."""
        if (file := Path(path)).exists() and not is_archive(file):
            raise PricerError(f"{file} exists and is not a saved pricer, so it was left alone")
        self._archive().write(file, replace=True)

    def _archive(self) -> Archive:
        learner = self._engine.learner
        clock = self._deployment.clocks[0]
        return Archive(
            control=self._control,
            table=self._engine.snapshot(),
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
        model, period = self._engine.model, self._period
        serving = period and proposal(self._deployment.lineage, period, self._decider.model)
        return {
            "parameters": [model.encode()] if model else [],
            "periods": [serving] if serving else [],
        }

    def _counters(self) -> bytes:
        return envelope.dump(
            envelope.FORMAT,
            arrivals=self._arrivals,
            choices=self._choices,
            clock=WATCH.dump(self._watch),
            traffic=self._quoter.traffic,
            tally=TALLY.dump(self._quoter.counter.so_far()),
        )

    def update(self, products: Iterable[Mapping[str, Any]]) -> list[Message]:
        """Add products to the catalogue, or change the fields given. Returns rejections."""
        require_price_list(self.settings)
        items = as_list(products)
        now = self._now()
        updates = read_updates(items, self.settings.features, now, stamp=now, offset=None)
        rejections = self._take(Entry(updates=updates, time=now))
        self._serve(now)
        for record, is_counted in rejections:
            record["id"] = id_of(items[record["index"]])
            self._quoter.counter.tally.reject([] if is_counted else [record])
        return [record for record, _ in rejections]

    def record(self, orders: Iterable[Mapping[str, Any]]) -> list[Message]:
        """Count orders, and learn from them. Each is whole, however often it is sent.

        Returns rejections. Record a period's orders before you ask for the next one's prices.
        """
        require_price_list(self.settings)
        items = as_list(orders)
        now = self._clock()  # the period stays open, so that its model learns from these
        self._follow_actions(now)
        valid, reasons = read_orders(items, now)
        topic = f"{self.settings.name}.orders"
        rejections = [
            item_rejection(topic=topic, offset=0, index=place, item=items[place], reason=reason)
            for place, reason in reasons.items()
        ]
        self._quoter.counter.tally.reject(rejections)
        if too_old := self._take(Entry(orders=valid, time=now)):
            places = {id_of(item): place for place, item in enumerate(items)}
            rejections += (record | {"index": places[record["id"]]} for record, _ in too_old)
        self._guard()
        return sorted(rejections, key=lambda record: record["index"])

    def _take(self, entry: Entry) -> list[tuple[Message, bool]]:
        self._engine.fold([entry])
        rejections, self._trade.rejections = self._trade.rejections, []
        return rejections

    def quote(self, arrivals: Iterable[Mapping[str, Any]]) -> list[Message]:
        """One answer for each arrival, in order: its quote, or a rejection with a `reason`."""
        documents = as_list(arrivals)
        now = self._now()
        numbers = np.arange(self._arrivals, self._arrivals + len(documents))
        quoted = self._quoter.quote(documents, numbers, np.zeros(len(documents), dtype=bool), now)
        answers = quoted.quotes
        for place, reason in quoted.reasons.items():
            record = self._rejection("arrivals", self._arrivals + place, reason, documents[place])
            answers.insert(place, record)
        self._arrivals += len(documents)
        self._engine.fold([Entry(offers=quoted.offers, columns=self.settings.features.names)])
        return answers

    def observe(self, choices: Iterable[Mapping[str, Any]]) -> list[Message]:
        """Learn from choices, expire old quotes, and refit if that is due. Returns rejections."""
        now = self._now()
        valid = []
        rejections = []
        for document in as_list(choices):
            try:
                valid.append(read_choice(document, now))
            except Rejected as error:
                rejections.append(self._rejection("choices", self._choices, error.reason, document))
            self._choices += 1
        self._engine.fold([Entry(choices=valid, tally=self._tally(now), complete_until=now)])
        self._engine.refit(now)
        if self._period is None:
            self._decider.model = self._engine.model
        self._guard()
        return rejections

    def prices(
        self,
        products: Iterable[Mapping[str, Any]] | Iterable[str] | None = None,
        context: Mapping[str, Any] | None = None,
    ) -> Message:
        """The period's `prices`, with `valid_until` and `model`. It records nothing.

        `products` are ids from the catalogue, or whole products, or None for all that are on offer.
        Raises Rejected for an invalid product, and PricerError under a policy with no price list.
        """
        now = self._now()
        if products is None:
            require_price_list(self.settings)
            return self._lists.listed.on_offer(now)
        return self._lists.prices(as_list(products), context, now)

    def report(
        self,
        by: str = "product",
        first: date | str | None = None,
        last: date | str | None = None,
        *,
        product: str | None = None,
    ) -> list[Message]:
        """The rows of `stream-pricer report`: by "product", "day", "group" or one's "period"."""
        now = self._now()
        return table(self._engine.learner, by, now, first=first, last=last, product=product)

    @property
    def parameters(self) -> Message | None:
        """The newest model, as the parameters topic would carry it."""
        model = self._engine.model
        return model.to_fields() if model else None

    def explain(self, arrival: Mapping[str, Any]) -> Message:
        """The working behind the arrival's prices as they are now. Raises Rejected."""
        now = self._now()
        return explain(arrival, self._decider, now)

    def status(self) -> Message:
        """Counts, alerts and the gain over list prices: what the dashboard shows."""
        now = self._now()
        self._engine.fold([Entry(tally=self._tally(now))])
        return self._status(now)

    def _status(self, now: float) -> Message:
        status = self._engine.status(now)
        status["alerts"] += self._watch.alerts(self._read_clock())
        return status

    def pause(self) -> None:
        """Serve list prices, where there are any, until `resume`."""
        self._controls()  # which may open a period, at which the guard may pause
        if not self._deployment.paused:
            self.act({"kind": "pause"})

    def resume(self) -> None:
        """End a pause, the guard's too. The guard then judges only what is quoted from now on.

        With no pause it does nothing, and the guard keeps its evidence.
        """
        if self._deployment.paused:
            self.act({"kind": "resume"})

    def preview(self, action: Mapping[str, Any]) -> Message:
        """What `act` would do to the catalogue's prices. It changes nothing. Raises Rejected."""
        controls = self._controls()
        return controls.preview(
            controls.read(dict(action)), self._decider, self._trade.catalogue.name_of
        )

    def act(self, action: Mapping[str, Any], *, by: str | None = None) -> Message:
        """Hold, bound, fix or discount prices, or pause or resume. Raises Rejected.

        Returns the action as it is listed. `by` is a name, by default that of this process's user.
        """
        controls = self._controls()
        self._tell(controls.ordering(controls.read(dict(action), by), self._decider))
        return controls.outcome()

    def undo(self, id: int, *, by: str | None = None) -> Message:
        """End an action that is in force or scheduled. Raises Rejected."""
        controls = self._controls()
        self._tell(controls.undoing(id, by))
        return controls.outcome()

    def actions(self) -> list[Message]:
        """Newest first, with the guard's pauses."""
        return Controls(self._deployment, self.settings, self._clock()).listing()

    def _controls(self) -> Controls:
        now = self._now() if self._trade.assortment else self._clock()
        return Controls(self._deployment, self.settings, now)

    def _guard(self) -> None:
        if pause := self._engine.guard():
            self._tell(pause)

    def _tell(self, record: bytes) -> None:
        self._control.append(record)
        if self._leap:
            self._leap.append(record)
        self._deployment.apply(record)
        if self._decider.paused and not self._deployment.paused:
            # The caller's clock may not have moved since the last resume.
            self._engine.learner.ledger.trial.restart(self._deployment.resumed, anyway=True)
        self._decider.paused = self._deployment.paused
        self._decider.actions = self._deployment.actions
        self._serve(self._clock())

    def _serve(self, now: float) -> None:
        """Keep the price history true. A period that has yet to begin here is left to `_now`."""
        if self._period and now < self._period.end and not self._trade.marks.by_files:
            now = max(now, self._period.start)
            while entry := self._engine.serving_due(now, self._decider.model):
                self._engine.fold([entry])

    def _follow_actions(self, now: float) -> None:
        """Note those that have begun or ended, without opening a period."""
        actions = () if self._trade.marks.by_files else self._deployment.actions
        for serving in self._trade.repricer.changes_due(actions, now):
            self._engine.fold([Entry(time=serving.time, serving=serving)])

    def _clock(self) -> float:
        """A reading. If it shows that the last leap was false, all the parts are made anew."""
        now = self._read_clock()
        shown = self._watch.read(now, self.settings.prices.hold)
        if shown == "leapt":
            self._leap = []
            self._keep_for_return()
        elif shown == "returned" and self._leap:
            self._go_back(now)
        elif shown or len(self._leap) > _MOST_LEAP_RECORDS:
            self._watch.leap, self._leap = None, []
        return now

    def _keep_for_return(self) -> None:
        self._leap = [self._archive().encode()]

    def _folded(self, entries: Sequence[Entry]) -> None:
        if self._leap:
            self._leap += (entry.encode(self._deployment.lineage) for entry in entries)

    def _go_back(self, now: float) -> None:
        before, *since = self._leap
        kept = self._watch, self._arrivals, self._choices
        counted = self._quoter.counter.so_far()
        self._take_up(Archive.decode(before, "the saved pricer"), self.settings).stop_tracking()
        self._watch, self._arrivals, self._choices = kept
        self._quoter.counter.tally = counted
        self._watch.latest = max(self._watch.latest, now)
        for step in (redone(data, now, self._deployment.lineage, self.settings) for data in since):
            if isinstance(step, bytes):
                self._tell(step)
                continue
            if step.updates or step.offers:
                self._now()
            self._take(step)
        self._fit_settings()

    def _now(self) -> float:
        """The time. If a period has ended, the next one's model is first fitted to all of it."""
        now = max(self._clock(), self._period.start if self._period else -math.inf)
        if (
            self._period
            and now >= self._period.end
            and (period := self._decider.policy.period(now))
        ):
            self._follow_actions(now)
            self._engine.fold([Entry(complete_until=now)])
            self._engine.refit(period.start - 0.001)
            self._period = period
            if not self._trade.marks.by_files:  # or else the last file's prices stand
                self._decider.model = self._engine.model
            self._guard()
        self._serve(now)
        return now

    def _tally(self, now: float) -> Tally:
        return self._quoter.counter.take(now)

    def _rejection(self, topic: str, offset: int, reason: str, document: object) -> Message:
        record = rejection(
            topic=f"{self.settings.name}.{topic}",
            partition=0,
            offset=offset,
            reason=reason,
            document=document,
            payload=None,
        )
        self._quoter.counter.tally.reject([record])
        return record
