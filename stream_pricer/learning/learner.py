"""The fold over the journal: entries in; samples, figures and refits out."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from stream_pricer.joining.join import Join, Outcome
from stream_pricer.learning.ledger import Ledger
from stream_pricer.learning.trainer import Job, Trainer
from stream_pricer.model.samples import Samples
from stream_pricer.model.sets import Sets
from stream_pricer.policies.interface import Refitted
from stream_pricer.settings import Settings
from stream_pricer.stored.envelope import unpack
from stream_pricer.stored.journal import Entry
from stream_pricer.stored.parameters import Model


class Learner:
    def __init__(self, settings: Settings, lineage: int = 1) -> None:
        self.settings, self.lineage = settings, lineage
        self.ledger = Ledger()
        self.join = Join(settings, lambda name: self.ledger.count(f"choice_{name}"))
        self.trainer = Trainer(settings)
        self.refit_failed = False

    def fold(self, entries: Sequence[Entry]) -> None:
        join, ledger = self.join, self.ledger
        for entry in entries:
            if entry.offers:
                ledger.advance(entry.offers[0].time)
                ledger.count("sampled", len(entry.offers))
            for offer in entry.offers:
                join.offer(offer)
            for choice in entry.choices:
                join.choice(choice)
            if entry.tally:
                ledger.add_tally(entry.tally)
            if entry.complete_until is not None:
                ledger.advance(entry.complete_until)
                join.advance(entry.complete_until)
        outcomes, join.outcomes = join.outcomes, []
        for outcome in outcomes:
            ledger.add_outcome(outcome)
        teaches = self.trainer.policy.teaches
        taught = [o for o in outcomes if o.offer.x and teaches(o.offer.phase)]
        if taught:
            self.trainer.add(_samples(taught), [outcome.offer.episode for outcome in taught])

    @property
    def only_purchases(self) -> bool:
        return not self.join.silence_teaches and self.join.balance.convincing(self.join.waiting)

    def fallback(self, now: float) -> Model | None:
        """The starting model, if it is due to be published; the trainer then carries on from it.

        It is due when a sales log's model has not gone out yet, or when the newest model has
        turned out to rest on purchases alone.
        """
        trainer = self.trainer
        if trainer.model is None:
            due = self.settings.learning.prior is not None
        else:
            due = self._wary and self.only_purchases and trainer.model.samples > 0
        if not due:
            return None
        model = self._stamp(trainer.policy.starting_model(trainer.version + 1), now)
        trainer.adopt(model)
        return model

    def plan(self, now: float = 0.0) -> Job | None:
        """The refit that is due, if any."""
        return None if self._wary or self.trainer.until_due(now) else self.trainer.plan(now)

    def finish(self, result: Refitted | None, now: float) -> Model | None:
        """The model to publish. A failed fit keeps the last good one."""
        self.refit_failed = result is None
        self.ledger.count("refits_failed" if result is None else "refits")
        if result is None:
            return None
        if result.model is self.trainer.model:
            self.trainer.accept(result)
            return None
        self.trainer.accept(
            replace(result, model=self._stamp(result.model, result.model.time or now))
        )
        return self.trainer.model

    @property
    def _wary(self) -> bool:
        """Purchases with no no-purchases to set against them would say that any price sells."""
        balance = self.join.balance
        return not balance.no_purchases and balance.one_sided(self.join.waiting)

    def _stamp(self, model: Model, now: float) -> Model:
        return replace(model, lineage=self.lineage, time=now)


def _samples(outcomes: list[Outcome]) -> Samples:
    sets = Sets([len(outcome.prices) for outcome in outcomes])
    return Samples(
        unpack(*(outcome.offer.x or "" for outcome in outcomes)).reshape(sets.rows, -1),
        np.fromiter(chain.from_iterable(outcome.prices for outcome in outcomes), np.float64),
        sets,
        np.array([outcome.chosen for outcome in outcomes]),
    )
