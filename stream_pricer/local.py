"""The whole loop in one process, with no Kafka."""

import math
import os
import time
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from stream_pricer.core.engine import Engine
from stream_pricer.errors import PricerError, Rejected
from stream_pricer.events.choices import read_choice
from stream_pricer.events.items import as_list, id_of
from stream_pricer.events.orders import read_orders
from stream_pricer.events.products import read_updates
from stream_pricer.events.rejections import item_rejection, rejection
from stream_pricer.learning.learner import Learner
from stream_pricer.pricing.decision import Decider
from stream_pricer.pricing.explain import explain
from stream_pricer.pricing.price_list import PriceLists, require_price_list
from stream_pricer.pricing.quoter import Quoter
from stream_pricer.reporting.tables import table
from stream_pricer.settings import Settings, load_settings
from stream_pricer.stored.archive import Archive, is_archive
from stream_pricer.stored.deployment import Deployment
from stream_pricer.stored.journal import Entry, Tally
from stream_pricer.stored.period_log import PeriodLog, proposal

Message = dict[str, Any]


class LocalPricer:
    """Prices products and learns from their sales, given as the dictionaries that topics carry.

    It runs the services' own code, holds its state in memory until `save`, and is for one thread
    at a time. `clock` gives the time in seconds, by which quotes expire.
    """

    def __init__(self, settings: Settings, clock: Callable[[], float] = time.time) -> None:
        now = clock()
        deployment = Deployment()
        deployment.apply(founding := deployment.founding(settings, {0: 0}, now))
        learner = Learner(settings, seed=deployment.seed_for(settings))
        self._start(Engine(learner, deployment), [founding], clock)
        self._engine.refit(now)
        self._decider.model = self._engine.model

    def _start(self, engine: Engine, control: list[bytes], clock: Callable[[], float]) -> None:
        self.settings = engine.learner.settings
        self._engine = engine
        self._deployment = engine.deployment
        self._control = control
        self._clock = clock
        self._trade = engine.learner.trade
        seed = self._deployment.seed_for(self.settings)
        self._decider = Decider(self.settings, seed, self._trade.assortment)
        self._decider.paused = self._deployment.paused
        self._quoter = Quoter(self._decider)
        self._lists = PriceLists(self._decider)
        self._period = self._decider.policy.period(clock())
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
        archive = Archive.read(Path(path))
        pricer = cls.__new__(cls)
        given = settings if isinstance(settings, Settings) else load_settings(settings)
        pricer._start(Engine.restored(archive, given, clock()), list(archive.control), clock)
        deployment = pricer._deployment
        decider = pricer._decider
        periods = PeriodLog()
        clocks = deployment.clocks.items()
        pricer._arrivals = max(own.number(archive.arrivals.get(n, 0)) for n, own in clocks)
        for record in archive.periods:
            periods.apply(record)
        decider.model = pricer._engine.model
        if period := pricer._period:
            key = deployment.lineage, period.start, period.end
            if key in periods.models:
                decider.model = periods.models[key]
            else:
                pricer._period = decider.policy.period(period.start - 0.001)
        if pricer.settings.layout not in deployment.layouts:
            pricer._tell(deployment.widening(pricer.settings))
        if pricer.settings.policy != deployment.policy:
            pricer._tell(deployment.record("policy", policy=pricer.settings.policy))
        if deployment.pinned:
            pricer._tell(deployment.record("pin", model=None))
        return pricer

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that it has learned, atomically. Only an earlier save is ever replaced."""
        if (file := Path(path)).exists() and not is_archive(file):
            raise PricerError(f"{file} exists and is not a saved pricer, so it was left alone")
        self._engine.fold([Entry(tally=self._tally(self._now()))])
        model = self._engine.model
        deployment = self._deployment
        clock = deployment.clocks[0]
        Archive(
            control=self._control,
            parameters=[model.encode()] if model else [],
            periods=[proposal(deployment.lineage, self._period, self._decider.model)]
            if self._period
            else [],
            table=self._engine.snapshot(),
            arrivals={0: clock.first + (self._arrivals - clock.base) // clock.stride},
        ).write(file, replace=True)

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
        if products is None:
            require_price_list(self.settings)
            return self._lists.listed.on_offer(self._now())
        return self._lists.prices(as_list(products), context, self._now())

    def report(
        self,
        by: str = "product",
        first: date | str | None = None,
        last: date | str | None = None,
        *,
        product: str | None = None,
    ) -> list[Message]:
        """The rows of `stream-pricer report`: by "product", "day", "group" or one's "period"."""
        learner = self._engine.learner
        return table(learner, by, self._now(), first=first, last=last, product=product)

    @property
    def parameters(self) -> Message | None:
        """The newest model, as the parameters topic would carry it."""
        model = self._engine.model
        return model.to_fields() if model else None

    def explain(self, arrival: Mapping[str, Any]) -> Message:
        """The working behind the arrival's prices as they are now. Raises Rejected."""
        return explain(arrival, self._decider, self._now())

    def status(self) -> Message:
        """Counts, alerts and the gain over list prices: what the dashboard shows."""
        now = self._now()
        self._engine.fold([Entry(tally=self._tally(now))])
        return self._engine.status(now)

    def pause(self) -> None:
        """Serve list prices, where there are any, until `resume`."""
        if self._trade.assortment:
            self._now()
        self._tell(self._deployment.record("pause", paused=True))

    def resume(self) -> None:
        """End a pause, the guard's too. The guard then judges only what is quoted from now on.

        With no pause it does nothing, and the guard keeps its evidence.
        """
        if not self._deployment.paused:
            return
        now = self._clock()
        if self._trade.assortment:
            self._now()
        self._tell(self._deployment.record("pause", paused=False, time=now))
        # The caller's clock may not have moved since the last resume.
        self._engine.learner.ledger.trial.restart(now, anyway=True)

    def _guard(self) -> None:
        if pause := self._engine.guard():
            self._tell(pause)

    def _tell(self, record: bytes) -> None:
        self._control.append(record)
        self._deployment.apply(record)
        self._decider.paused = self._deployment.paused
        self._serve(self._clock())

    def _serve(self, now: float) -> None:
        """Keep the price history true. A period that has yet to begin here is left to `_now`."""
        if self._period and now < self._period.end:
            now = max(now, self._period.start)
            if entry := self._engine.serving_due(now, self._decider.model):
                self._engine.fold([entry])

    def _now(self) -> float:
        """The time. If a period has ended, the next one's model is first fitted to all of it."""
        now = max(self._clock(), self._period.start if self._period else -math.inf)
        if (
            self._period
            and now >= self._period.end
            and (period := self._decider.policy.period(now))
        ):
            self._engine.fold([Entry(complete_until=now)])
            self._engine.refit(period.start - 0.001)
            self._period = period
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
