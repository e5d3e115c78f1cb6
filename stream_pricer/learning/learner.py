"""The fold over the journal: entries in; samples, figures and refits out."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
from msgspec import structs

from stream_pricer.catalogue.booking import UNKNOWN_PRODUCTS
from stream_pricer.catalogue.lessons import lesson_from
from stream_pricer.catalogue.trade import Trade
from stream_pricer.joining.join import Answer, Join
from stream_pricer.joining.outcomes import Outcome, Sale
from stream_pricer.learning.ledger import Ledger
from stream_pricer.learning.trainer import Job, Trainer
from stream_pricer.model.samples import Samples
from stream_pricer.model.sets import Floats, Sets
from stream_pricer.policies.estimating import Refitted
from stream_pricer.policies.price_lists import PriceListMaker
from stream_pricer.settings import Settings
from stream_pricer.stored.envelope import pack, unpack
from stream_pricer.stored.journal import Entry, Offer
from stream_pricer.stored.parameters import Model


class Learner:
    def __init__(self, settings: Settings, lineage: int = 1, seed: int = 0) -> None:
        self.settings = settings
        self.lineage = lineage
        self.ledger = Ledger(settings.prices)
        self.trainer = Trainer(settings, seed)
        self.policy = self.trainer.policy
        self.join = Join(settings, self._count, baskets=self.policy.has_price_list)
        self.trade = Trade(settings, seed)
        self.refit_failed = False

    def _count(self, name: str) -> None:
        self.ledger.count(f"choice_{name}")
        if name == "late_purchase":
            self.ledger.shares["late"].add(True)
        elif name in ("not_offered", "unknown_quote", "implausible_prices"):
            self.ledger.shares["unmatched"].add(True)

    def fold(self, entries: Sequence[Entry]) -> None:
        join = self.join
        ledger = self.ledger
        outcomes = []
        for entry in entries:
            if entry.serving or entry.updates or entry.orders:
                self.trade.advance(entry.time or 0.0)
                ledger.add_tally(self.trade.fold(entry))
            if entry.offers:
                self._take_offers(entry)
            for choice in filter(join.sources.take, entry.choices):
                join.choice(choice)
            if entry.tally:
                ledger.add_tally(entry.tally)
            if entry.complete_until is not None:
                ledger.advance(entry.complete_until)
                join.advance(entry.complete_until)
            # Entry by entry, so that the figures do not depend on how the journal was fetched.
            for answer in join.answers:
                if (sale := ledger.add_answer(answer)) and self.policy.price_lists:
                    self._tally(answer, sale, self.policy.price_lists)
            for outcome in join.outcomes:
                if self.policy.price_lists and not self.trade.marks.last_order:
                    ledger.shares["bought"].add(bool(outcome.sales))
                ledger.add_outcome(outcome)
            outcomes += self._teaching(join.outcomes)
            join.answers = []
            join.outcomes = []
            self.trade.advance(ledger.time)
        if outcomes:
            self._learn(outcomes)

    def _tally(self, answer: Answer, sale: Sale, lists: PriceListMaker[Any]) -> None:
        offer = answer.offer
        if (row := self.trade.assortment.rows.get(offer.product_ids[sale.place])) is not None:
            group = self.trade.families.group_names[row]
        elif offer.x:
            group = lists.group_name(unpack(offer.x).reshape(len(offer.prices), -1)[sale.place])
        else:
            group = UNKNOWN_PRODUCTS
        self.trade.keeper.chosen(offer, sale, group, more=answer.replaced is not None)

    @property
    def trusts_prices(self) -> bool:
        """Whether the sales that are counted say anything of our prices."""
        ledger = self.ledger
        return bool(self.trade.marks.last_order) or not (ledger.other_prices or ledger.all_buy)

    def _take_offers(self, entry: Entry) -> None:
        offers = entry.offers
        ledger = self.ledger
        features = self.settings.features
        if (columns := tuple(entry.columns or features.first_columns)) != features.names:
            offers = [self.converted(offer, columns) for offer in offers]
        ledger.advance(offers[0].time)
        ledger.count("sampled", len(offers))
        ledger.rollups.quoted(offers)
        ledger.zero_costs.quoted(offers, self.trade.assortment.rows)
        first = list(filter(self.join.offer, offers))
        ledger.rollups.day(offers[0].time).arrivals += sum(offer.weight for offer in first)
        if first and self.trade.assortment:
            self.trade.keeper.viewed(first)

    def converted(self, offer: Offer, columns: Sequence[str]) -> Offer:
        """An offer that was made under other features, as if under these."""
        if not offer.x:
            return offer
        x = unpack(offer.x).reshape(len(offer.prices), -1)
        return structs.replace(offer, x=pack(self.converted_x(x, columns)))

    def converted_x(self, x: Floats, columns: Sequence[str]) -> Floats:
        """A sample's x, from when the features had those columns, as if under these settings."""
        own = self.settings.features.converted(x, columns, gaps=self.policy.has_price_list)
        return np.hstack([own, x[:, len(columns) :]])

    def _teaching(self, outcomes: list[Outcome]) -> list[Outcome]:
        """A price list learns at its own prices, and so nothing where customers see others."""
        policy = self.policy
        if not outcomes or (self.ledger.shares["shadowed"].above(0.5) and policy.has_price_list):
            return []
        if self.ledger.all_buy:
            return []
        return [o for o in outcomes if o.offer.x and o.offer.phase in policy.teaching_phases]

    def _learn(self, outcomes: list[Outcome]) -> None:
        trainer = self.trainer
        samples = _samples(outcomes, baskets=self.policy.has_price_list)
        trainer.add(samples, [outcome.offer.episode for outcome in outcomes])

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
        model = self._stamp(trainer.estimator.starting_model(trainer.version + 1), now)
        trainer.adopt(model)
        return model

    def plan(self, now: float = 0.0, *, precise: bool = False) -> Job | None:
        """The refit that is due, if any."""
        tallied = bool(self.trade.assortment and self.trade.tally.slots)
        if (self._wary and not tallied) or self.trainer.until_due(now, tallied=tallied):
            return None
        lesson = lesson_from(self.trade, now) if tallied else None
        return self.trainer.plan(
            now,
            precise=precise,
            lesson=lesson,
            serving=self.trade.repricer.serving,
            resumed=self.ledger.trial.since,
        )

    def finish(self, result: Refitted | None, now: float) -> Model | None:
        """The model to publish. A failed fit keeps the last good one."""
        self.refit_failed = result is None
        self.ledger.count("refits_failed" if result is None else "refits")
        if result is None:
            return None
        if result.settled and result.settled[0] > self.trade.marks.learned_until:
            self.trade.marks.learned_until = result.settled[0]
            self.trade.summary.put("", result.settled[1])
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


def _samples(outcomes: list[Outcome], *, baskets: bool) -> Samples:
    sets = Sets([len(outcome.prices) for outcome in outcomes])
    units = None
    if baskets:
        units = np.zeros(sets.rows)
        for start, outcome in zip(sets.starts.tolist(), outcomes, strict=True):
            for sale in outcome.sales:
                units[start + sale.place] = sale.units
    return Samples(
        x=unpack(*(outcome.offer.x or "" for outcome in outcomes)).reshape(sets.rows, -1),
        prices=np.fromiter(chain.from_iterable(outcome.prices for outcome in outcomes), np.float64),
        sets=sets,
        chosen=np.array([outcome.chosen for outcome in outcomes]),
        baskets=units,
    )
