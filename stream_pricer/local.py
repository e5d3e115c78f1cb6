"""The whole loop in one process, with no Kafka."""

import os
import time
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from stream_pricer.core.controls import Controls
from stream_pricer.core.in_process import InProcess, Message
from stream_pricer.errors import PricerError, Rejected
from stream_pricer.events.choices import read_choice
from stream_pricer.events.items import as_list, id_of
from stream_pricer.events.orders import read_orders
from stream_pricer.events.products import read_updates
from stream_pricer.events.rejections import item_rejection, rejection
from stream_pricer.pricing.explain import explain
from stream_pricer.pricing.price_list import require_price_list
from stream_pricer.reporting.tables import table
from stream_pricer.settings import Settings, load_settings
from stream_pricer.stored.archive import Archive, is_archive
from stream_pricer.stored.journal import Entry


class LocalPricer(InProcess):
    """Prices products and learns from their sales, given as the dictionaries that topics carry.

    It runs the services' own code, holds its state in memory until `save`, and is for one thread
    at a time. `clock` gives the time in seconds, by which quotes expire.
    """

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
        return cls.from_archive(Archive.read(Path(path)), given, clock)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that it has learned, atomically. Only an earlier save is ever replaced."""
        if (file := Path(path)).exists() and not is_archive(file):
            raise PricerError(f"{file} exists and is not a saved pricer, so it was left alone")
        self.archived().write(file, replace=True)

    def update(self, products: Iterable[Mapping[str, Any]]) -> list[Message]:
        """Add products to the catalogue, or change the fields given. Returns rejections."""
        require_price_list(self.settings)
        items = as_list(products)
        now = self.advance()
        updates = read_updates(items, self.settings.features, now, stamp=now, offset=None)
        rejections = self._take(Entry(updates=updates, time=now))
        self._serve(now)
        for record, is_counted in rejections:
            record["id"] = id_of(items[record["index"]])
            self.quoter.counter.tally.reject([] if is_counted else [record])
        return [record for record, _ in rejections]

    def record(self, orders: Iterable[Mapping[str, Any]]) -> list[Message]:
        """Count orders, and learn from them. Each is whole, however often it is sent.

        Returns rejections. Record a period's orders before you ask for the next one's prices.
        """
        require_price_list(self.settings)
        items = as_list(orders)
        now = self.watched_time()  # the period stays open, so that its model learns from these
        self._follow_actions(now)
        valid, reasons = read_orders(items, now)
        topic = f"{self.settings.name}.orders"
        rejections = [
            item_rejection(topic=topic, offset=0, index=place, item=items[place], reason=reason)
            for place, reason in reasons.items()
        ]
        self.quoter.counter.tally.reject(rejections)
        if too_old := self._take(Entry(orders=valid, time=now)):
            places = {id_of(item): place for place, item in enumerate(items)}
            rejections += (record | {"index": places[record["id"]]} for record, _ in too_old)
        self.run_guard()
        return sorted(rejections, key=lambda record: record["index"])

    def quote(self, arrivals: Iterable[Mapping[str, Any]]) -> list[Message]:
        """One answer for each arrival, in order: its quote, or a rejection with a `reason`."""
        documents = as_list(arrivals)
        now = self.advance()
        numbers = np.arange(self._arrivals, self._arrivals + len(documents))
        quoted = self.quoter.quote(documents, numbers, np.zeros(len(documents), dtype=bool), now)
        answers = quoted.quotes
        for place, reason in quoted.reasons.items():
            record = self._rejection("arrivals", self._arrivals + place, reason, documents[place])
            answers.insert(place, record)
        self._arrivals += len(documents)
        self.engine.fold([Entry(offers=quoted.offers, columns=self.settings.features.names)])
        return answers

    def observe(self, choices: Iterable[Mapping[str, Any]]) -> list[Message]:
        """Learn from choices, expire old quotes, and refit if that is due. Returns rejections."""
        now = self.advance()
        valid = []
        rejections = []
        for document in as_list(choices):
            try:
                valid.append(read_choice(document, now))
            except Rejected as error:
                rejections.append(self._rejection("choices", self._choices, error.reason, document))
            self._choices += 1
        self.engine.fold([Entry(choices=valid, tally=self.take_tally(now), complete_until=now)])
        self.engine.refit(now)
        if self.period is None:
            self.decider.model = self.engine.model
        self.run_guard()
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
        now = self.advance()
        if products is None:
            require_price_list(self.settings)
            return self.lists.listed.on_offer(now)
        return self.lists.prices(as_list(products), context, now)

    def report(
        self,
        by: str = "product",
        first: date | str | None = None,
        last: date | str | None = None,
        *,
        product: str | None = None,
    ) -> list[Message]:
        """The rows of `stream-pricer report`: by "product", "day", "group" or one's "period"."""
        now = self.advance()
        return table(self.engine.learner, by, now, first=first, last=last, product=product)

    @property
    def parameters(self) -> Message | None:
        """The newest model, as the parameters topic would carry it."""
        model = self.engine.model
        return model.to_fields() if model else None

    def explain(self, arrival: Mapping[str, Any]) -> Message:
        """The working behind the arrival's prices as they are now. Raises Rejected."""
        now = self.advance()
        return explain(arrival, self.decider, now)

    def status(self) -> Message:
        """Counts, alerts and the gain over list prices: what the dashboard shows."""
        now = self.advance()
        self.engine.fold([Entry(tally=self.take_tally(now))])
        return self.status_at(now)

    def pause(self) -> None:
        """Serve list prices, where there are any, until `resume`."""
        self.controls()  # which may open a period, at which the guard may pause
        if not self.deployment.paused:
            self.act({"kind": "pause"})

    def resume(self) -> None:
        """End a pause, the guard's too. The guard then judges only what is quoted from now on.

        With no pause it does nothing, and the guard keeps its evidence.
        """
        if self.deployment.paused:
            self.act({"kind": "resume"})

    def preview(self, action: Mapping[str, Any]) -> Message:
        """What `act` would do to the catalogue's prices. It changes nothing. Raises Rejected."""
        controls = self.controls()
        return controls.preview(
            controls.read(dict(action)), self.decider, self.trade.catalogue.name_of
        )

    def act(self, action: Mapping[str, Any], *, by: str | None = None) -> Message:
        """Hold, bound, fix or discount prices, or pause or resume. Raises Rejected.

        Returns the action as it is listed. `by` is a name, by default that of this process's user.
        """
        controls = self.controls()
        self.tell(controls.ordering(controls.read(dict(action), by), self.decider))
        return controls.outcome()

    def undo(self, id: int, *, by: str | None = None) -> Message:
        """End an action that is in force or scheduled. Raises Rejected."""
        controls = self.controls()
        self.tell(controls.undoing(id, by))
        return controls.outcome()

    def actions(self) -> list[Message]:
        """Newest first, with the guard's pauses."""
        return Controls(self.deployment, self.settings, self.watched_time()).listing()

    def _rejection(self, topic: str, offset: int, reason: str, document: object) -> Message:
        record = rejection(
            topic=f"{self.settings.name}.{topic}",
            partition=0,
            offset=offset,
            reason=reason,
            document=document,
            payload=None,
        )
        self.quoter.counter.tally.reject([record])
        return record
