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
from stream_pricer.model.choice import probabilities
from stream_pricer.model.randomness import Purpose, uniforms
from stream_pricer.model.sets import Bools, Ints
from stream_pricer.pricing.allowed import Allowed, allowed_prices
from stream_pricer.pricing.counting import QuoteCounter
from stream_pricer.pricing.policy import EXPLOIT, EXPLORE, HOLDOUT, PHASES, Decision, Policy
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

    def __init__(self, policy: Policy, rate: float = math.inf) -> None:
        self.policy, self.settings, self.rate = policy, policy.settings, rate
        self.counter = QuoteCounter(policy.settings.prices)
        self._reader = ArrivalReader(policy.settings)
        self._load = self._load_time = 0.0

    def quote(self, messages: Sequence[object], periods: Ints, late: Bools, now: float) -> Quoted:
        """`periods` and `late` hold each message's place on the clock and whether it is overdue."""
        arrivals, reasons = self._reader.read(messages)
        if arrivals is None:
            return Quoted(reasons=reasons)
        if reasons:
            periods, late = np.delete(periods, list(reasons)), np.delete(late, list(reasons))
        allowed = allowed_prices(arrivals, self.settings.prices)
        decision = self.policy.decide(arrivals, allowed, periods)
        self._warn(arrivals, allowed)

        share = self._sampled_share(len(periods), now)
        sampled = np.ones(len(periods), dtype=bool)
        if share < 1:
            sampled = (decision.phases != EXPLOIT) | (
                uniforms(decision.keys, Purpose.SAMPLING) < share
            )
        quotes = self._quotes(arrivals, decision, sampled)
        self.counter.add(arrivals, allowed.rules, decision, late)
        if not sampled.any():
            return Quoted(quotes, [], reasons)
        return Quoted(
            quotes, self._offers(arrivals, decision, quotes, sampled, late, share, now), reasons
        )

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

    def _quotes(
        self, arrivals: Arrivals, decision: Decision, sampled: Bools
    ) -> list[dict[str, Any]]:
        sets, version = arrivals.sets, self.policy.model and self.policy.model.version
        stamps = decision.phases + len(PHASES) * (version or 0)
        pairs = zip(arrivals.product_ids, decision.prices.tolist(), strict=True)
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
                quote_ids(decision.keys, decision.prices, sets, stamps, sampled),
                arrivals.ids,
                decision.phases.tolist(),
                decision.episodes.tolist(),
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
        if self.policy.paused:
            for quote in quotes:
                quote["paused"] = True
        return quotes

    def _offers(
        self,
        arrivals: Arrivals,
        decision: Decision,
        quotes: list[dict[str, Any]],
        sampled: Bools,
        late: Bools,
        share: float,
        now: float,
    ) -> list[Offer]:
        sets, rows = arrivals.sets.select(sampled)
        x, prices, costs = arrivals.x[rows], decision.prices[rows], arrivals.costs[rows]
        predictions = [None] * len(sets)
        if model := self.policy.model:
            chance = probabilities(x @ model.theta - x @ model.gamma * prices, sets)
            predictions = np.array([sets.sum(chance * prices), sets.sum(chance)]).T.tolist()
        holdout, all_teach = self.settings.prices.holdout, self.settings.policy == "thompson"
        has_costs = costs.any()
        return [
            Offer(
                quote["arrival_id"],
                quote["id"],
                now,
                quote["phase"],
                quote["episode"],
                is_late,
                1 / share if phase == EXPLOIT else 1.0,
                trial * (holdout if phase == HOLDOUT else 1 - holdout),
                list(quote["prices"]),
                list(quote["prices"].values()),
                costs[start:end].tolist() if has_costs else None,
                predicted,
                pack(x[start:end]) if all_teach or phase == EXPLORE else None,
            )
            for quote, phase, is_late, trial, predicted, start, end in zip(
                compress(quotes, sampled.tolist()),
                decision.phases[sampled].tolist(),
                late[sampled].tolist(),
                decision.trial[sampled].tolist(),
                predictions,
                sets.starts.tolist(),
                sets.ends.tolist(),
                strict=True,
            )
        ]
