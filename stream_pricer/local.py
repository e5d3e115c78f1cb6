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
from stream_pricer.pricing.price_list import PriceLists
from stream_pricer.pricing.quoter import Quoter
from stream_pricer.reporting.guard import proven_loss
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
        self._stopped: str | None = None
        self._lists, self._period = PriceLists(self._decider), self._decider.policy.period(clock())
        self._refit(clock())
        self._decider.model = self._learner.trainer.model

    @classmethod
    def from_toml(
        cls, path: str | os.PathLike[str], clock: Callable[[], float] = time.time
    ) -> "LocalPricer":
        return cls(load_settings(path), clock)

    def quote(self, arrivals: Iterable[Mapping[str, Any]]) -> list[Message]:
        """One answer for each arrival, in order: its quote, or a rejection with a `reason`."""
        documents, now = _listed(arrivals), self._now()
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
        now, valid, rejections = self._now(), [], []
        for document in _listed(choices):
            try:
                valid.append(read_choice(document, now))
            except Rejected as error:
                rejections.append(self._rejection("choices", self._choices, error.reason, document))
            self._choices += 1
        self._learner.fold([Entry(choices=valid, tally=self._tally(now), complete_until=now)])
        self._refit(now)
        self._guard()
        return rejections

    def prices(
        self, products: Iterable[Mapping[str, Any]], context: Mapping[str, Any] | None = None
    ) -> Message:
        """The period's `prices`, with `valid_until` and `model`. It records nothing.

        Raises Rejected for an invalid product, and PricerError under a policy with no price list.
        """
        return self._lists.prices(_listed(products), context, self._now())

    @property
    def parameters(self) -> Message | None:
        """The newest model, as the parameters topic would carry it."""
        model = self._learner.trainer.model
        return model.to_fields() if model else None

    def explain(self, arrival: Mapping[str, Any]) -> Message:
        """The working behind the arrival's prices as they are now. Raises Rejected."""
        return explain(arrival, self._decider, self._now())

    def status(self) -> Message:
        """Counts, alerts and the holdout's lift: what the dashboard shows."""
        now = self._now()
        self._learner.fold([Entry(tally=self._tally(now))])
        return report(self._learner, now, None, self._stopped) | {"paused": self._decider.paused}

    def pause(self) -> None:
        """Serve list prices, where there are any, until `resume`."""
        self._decider.paused = True

    def resume(self) -> None:
        """End a pause, the guard's too. The guard then judges only what is quoted from now on."""
        self._decider.paused, self._stopped = False, None
        self._learner.ledger.trial.restart(self._clock(), anyway=True)

    def _guard(self) -> None:
        if self.settings.prices.guard and not self._stopped:
            self._stopped = proven_loss(self._learner)
            self._decider.paused |= bool(self._stopped)

    def _now(self) -> float:
        """The time. If a period has ended, the next one's model is first fitted to all of it."""
        now = self._clock()
        if (
            self._period
            and now >= self._period.end
            and (period := self._decider.policy.period(now))
        ):
            self._learner.fold([Entry(complete_until=now)])
            self._refit(period.start - 0.001)
            self._period, self._decider.model = period, self._learner.trainer.model
            self._guard()
        return now

    def _refit(self, now: float) -> None:
        learner = self._learner
        if learner.fallback(now) is None and (job := learner.plan(now)):
            learner.finish(job.run(), now)
        if self._period is None:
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
