"""From a batch of arrival messages to quotes, and to offers for the journal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress, islice
from typing import Any

import numpy as np

from stream_pricer.events.arrival_reader import ArrivalReader
from stream_pricer.events.arrivals import Arrivals
from stream_pricer.events.quote_ids import quote_ids
from stream_pricer.events.values import FORMAT
from stream_pricer.model.randomness import Purpose, uniforms
from stream_pricer.model.sets import Bools, Ints
from stream_pricer.pricing.allowed import Allowed, allowed_prices
from stream_pricer.pricing.counting import QuoteCounter
from stream_pricer.pricing.decision import EXPLOIT, HOLDOUT, PHASES, Decider, Decision
from stream_pricer.stored.envelope import pack
from stream_pricer.stored.journal import Offer

_MOST_WARNINGS = 5
_RATE_SECONDS = 10.0


@dataclass(frozen=True)
class Quoted:
    quotes: list[dict[str, Any]] = field(default_factory=list)  # of the valid arrivals, in order
    offers: list[Offer] = field(default_factory=list)
    reasons: dict[int, str] = field(default_factory=dict)  # of the others, by place in the batch


class Quoter:
    """`rate` is about how many exploitation quotes a second are sampled."""

    def __init__(self, decider: Decider, rate: float = math.inf) -> None:
        self.decider, self.settings, self.rate = decider, decider.settings, rate
        self.counter = QuoteCounter(self.settings.prices)
        self._reader = ArrivalReader(self.settings)
        self._load = self._load_time = 0.0

    def quote(self, messages: Sequence[object], periods: Ints, late: Bools, now: float) -> Quoted:
        """`periods` and `late` hold each message's place on the clock and whether it is overdue."""
        arrivals, reasons = self._reader.read(messages)
        if arrivals is None:
            return Quoted(reasons=reasons)
        if reasons:
            periods, late = np.delete(periods, list(reasons)), np.delete(late, list(reasons))
        allowed = allowed_prices(arrivals, self.settings.prices)
        decision = self.decider.decide(arrivals, allowed, periods)
        self._warn(arrivals, allowed)

        share = self._sampled_share(len(periods), now)
        sampled = np.ones(len(periods), dtype=bool)
        if share < 1:
            sampled = (decision.phases != EXPLOIT) | (
                uniforms(decision.batch.keys, Purpose.SAMPLING) < share
            )
        quotes = self._quotes(decision, sampled)
        self.counter.add(decision, late)
        if not sampled.any():
            return Quoted(quotes, [], reasons)
        offers = self._offers(decision, quotes, sampled=sampled, late=late, share=share, now=now)
        return Quoted(quotes, offers, reasons)

    def expect_replays(self) -> None:
        """Sample all that comes next, so that the join learns of any second, different quote."""
        self._load = 0.0

    def _sampled_share(self, count: int, now: float) -> float:
        self._load = count + self._load * math.exp(min(0.0, self._load_time - now) / _RATE_SECONDS)
        self._load_time = now
        return min(1.0, self.rate * _RATE_SECONDS / self._load)

    def _warn(self, arrivals: Arrivals, allowed: Allowed) -> None:
        if allowed.off_ladder is not None:
            for row in np.flatnonzero(allowed.off_ladder).tolist():
                arrivals.warn(row, ": no price on the ladder lies within its bounds")
        if self.settings.prices.holdout or self.settings.prices.band is not None:
            for row in np.flatnonzero(np.isnan(allowed.list_prices)).tolist():
                arrivals.warn(row, ".list_price: is missing, so no band or holdout applies")

    def _quotes(self, decision: Decision, sampled: Bools) -> list[dict[str, Any]]:
        arrivals, priced = decision.batch.arrivals, decision.priced
        sets, version = arrivals.sets, self.decider.model and self.decider.model.version
        stamps = decision.phases + len(PHASES) * (version or 0)
        pairs = zip(arrivals.product_ids, priced.prices.tolist(), strict=True)
        quotes = [
            {
                "format": FORMAT,
                "id": quote_id,
                "arrival_id": arrival_id,
                "phase": PHASES[phase],
                "episode": episode,
                "model": version if phase == EXPLOIT else None,
                "sampled": is_sampled,
                "prices": dict(islice(pairs, size)),
            }
            for quote_id, arrival_id, phase, episode, is_sampled, size in zip(
                quote_ids(decision.batch.keys, priced.prices, sets, stamps, sampled),
                arrivals.ids,
                decision.phases.tolist(),
                priced.episodes.tolist(),
                sampled.tolist(),
                sets.sizes.tolist(),
                strict=True,
            )
        ]
        for place, warnings in arrivals.warnings.items():
            more = len(warnings) - _MOST_WARNINGS
            quotes[place]["warnings"] = warnings[:_MOST_WARNINGS] + [f"and {more} more"] * (
                more > 0
            )
        if self.decider.paused:
            for quote in quotes:
                quote["paused"] = True
        return quotes

    def _offers(
        self,
        decision: Decision,
        quotes: list[dict[str, Any]],
        *,
        sampled: Bools,
        late: Bools,
        share: float,
        now: float,
    ) -> list[Offer]:
        arrivals, priced = decision.batch.arrivals, decision.priced
        sets, rows = arrivals.sets.select(sampled)
        x, prices, costs = priced.x[rows], priced.prices[rows], arrivals.costs[rows]
        predictions = [None] * len(sets)
        if model := self.decider.model:
            predictions = self.decider.policy.predict(model, x, prices, sets).tolist()
        holdout, has_costs = self.settings.prices.holdout, costs.any()
        return [
            Offer(
                arrival_id=quote["arrival_id"],
                quote_id=quote["id"],
                time=now,
                phase=quote["phase"],
                episode=quote["episode"],
                late=is_late,
                weight=1 / share if phase == EXPLOIT else 1.0,
                arm_chance=trial * (holdout if phase == HOLDOUT else 1 - holdout),
                product_ids=list(quote["prices"]),
                prices=list(quote["prices"].values()),
                costs=costs[start:end].tolist() if has_costs else None,
                predicted=predicted,
                x=pack(x[start:end]) if teaches else None,
            )
            for quote, phase, is_late, trial, teaches, predicted, start, end in zip(
                compress(quotes, sampled.tolist()),
                decision.phases[sampled].tolist(),
                late[sampled].tolist(),
                decision.trial[sampled].tolist(),
                decision.teaches[sampled].tolist(),
                predictions,
                sets.starts.tolist(),
                sets.ends.tolist(),
                strict=True,
            )
        ]
