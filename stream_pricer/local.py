"""The whole loop in one process, with no Kafka."""

import os
import secrets
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from stream_pricer.errors import Rejected
from stream_pricer.events.choices import read_choice
from stream_pricer.events.rejections import rejection
from stream_pricer.learning.learner import Learner
from stream_pricer.pricing.decision import Decider
from stream_pricer.pricing.explain import explain
from stream_pricer.pricing.quoter import Quoter
from stream_pricer.reporting.report import report
from stream_pricer.settings import Settings, load_settings
from stream_pricer.stored.journal import Entry, Tally

Message = dict[str, Any]


class LocalPricer:
    """Prices arrivals and learns from choices, given as the dictionaries that the topics carry.

    It runs the services' own code, holds its state in memory, and is for one thread at a time.
    `clock` gives the time in seconds, by which quotes expire.
    """

    def __init__(self, settings: Settings, clock: Callable[[], float] = time.time) -> None:
        self.settings, self._clock = settings, clock
        self._learner = Learner(settings)
        seed = secrets.randbits(128) if settings.seed is None else settings.seed
        self._decider = Decider(settings, seed)
        self._quoter = Quoter(self._decider)
        self._arrivals = self._choices = 0
        self._refit(clock())

    @classmethod
    def from_toml(
        cls, path: str | os.PathLike[str], clock: Callable[[], float] = time.time
    ) -> "LocalPricer":
        return cls(load_settings(path), clock)

    def quote(self, arrivals: Iterable[Mapping[str, Any]]) -> list[Message]:
        """One answer for each arrival, in order: its quote, or a rejection with a `reason`."""
        documents, now = _listed(arrivals), self._clock()
        periods = np.arange(self._arrivals, self._arrivals + len(documents))
        quoted = self._quoter.quote(documents, periods, np.zeros(len(documents), dtype=bool), now)
        answers = quoted.quotes
        for place, reason in quoted.reasons.items():
            record = self._rejection("arrivals", self._arrivals + place, reason, documents[place])
            answers.insert(place, record)
        self._arrivals += len(documents)
        self._learner.fold([Entry(offers=quoted.offers)])
        return answers

    def observe(self, choices: Iterable[Mapping[str, Any]]) -> list[Message]:
        """Learn from choices, expire old quotes, and refit if that is due. Returns rejections."""
        now, valid, rejections = self._clock(), [], []
        for document in _listed(choices):
            try:
                valid.append(read_choice(document, now))
            except Rejected as error:
                rejections.append(self._rejection("choices", self._choices, error.reason, document))
            self._choices += 1
        self._learner.fold([Entry(choices=valid, tally=self._tally(now), complete_until=now)])
        self._refit(now)
        return rejections

    @property
    def parameters(self) -> Message | None:
        """The newest model, as the parameters topic would carry it."""
        return self._decider.model.to_fields() if self._decider.model else None

    def explain(self, arrival: Mapping[str, Any]) -> Message:
        """The working behind the arrival's prices under the newest model. Raises Rejected."""
        return explain(arrival, self._decider)

    def status(self) -> Message:
        """Counts, alerts and the holdout's lift: what the dashboard shows."""
        now = self._clock()
        self._learner.fold([Entry(tally=self._tally(now))])
        return report(self._learner, now)

    def _refit(self, now: float) -> None:
        learner = self._learner
        if learner.fallback(now) is None and (job := learner.plan()):
            learner.finish(job.run(), now)
        self._decider.model = learner.trainer.model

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


def _listed(messages: Iterable[Mapping[str, Any]]) -> list[Any]:
    if isinstance(messages, Mapping):
        raise TypeError("pass a list of messages, not one message")
    return list(messages)
