"""From a batch of arrival messages to quotes, and to offers for the journal."""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, islice, repeat
from typing import Any

import msgspec
import numpy as np

from stream_pricer.events.arrivals import Arrivals
from stream_pricer.events.quote_ids import quote_ids
from stream_pricer.events.quotes import QuoteMessage
from stream_pricer.events.values import FORMAT
from stream_pricer.model.randomness import Purpose, arrival_keys, uniforms
from stream_pricer.model.sets import Bools, Ints, Sets
from stream_pricer.pricing.allowed import allowed_prices
from stream_pricer.pricing.binding import binding_rules
from stream_pricer.pricing.counting import QuoteCounter
from stream_pricer.pricing.decision import EXPLOIT, HOLDOUT, PHASES, Decider, Decision
from stream_pricer.pricing.fragments import Fragments
from stream_pricer.pricing.lookup import LookedUp
from stream_pricer.pricing.warnings import capped, warn_of_rules
from stream_pricer.stored.envelope import pack_each
from stream_pricer.stored.journal import Offer, open_bytes

_RATE_SECONDS = 10.0  # over which the rate is measured, so that a short burst is sampled whole
_SAFE_ROOM = 0.4  # leaves room for traffic that rises
# Of a window, over which traffic is measured. A start or a rush is sampled whole until it is
# noticed, and by this even a thousandfold one takes under half as much room again.
_NOTICING = 0.05
_LONGEST_GAP = 0.2  # of a window: one batch after a silence may take that share of the room
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Quoted:
    messages: list[QuoteMessage] = field(default_factory=list)  # of the valid arrivals, in order
    offers: list[Offer] = field(default_factory=list)
    reasons: dict[int, str] = field(default_factory=dict)  # of the others, by place in the batch
    sampled: Bools | None = None  # (n,): the quotes that have an offer, if any has

    @property
    def quotes(self) -> list[dict[str, Any]]:
        # An id from Python may be of a subclass of str, as numpy's are.
        quotes: list[dict[str, Any]] = msgspec.to_builtins(self.messages, enc_hook=str.__str__)
        return quotes


class Quoter:
    """`rate` is about how many exploitation quotes a second are sampled."""

    def __init__(self, decider: Decider, rate: float = math.inf) -> None:
        self.decider = decider
        self.settings = decider.settings
        self.rate = rate
        self.counter = QuoteCounter(self.settings.prices, relative=decider.policy.has_price_list)
        self._reader = decider.reader()
        # For a host that only encodes the messages. Then `prices` may be JSON already.
        self.fragments: Fragments | None = None
        # Exploration and the holdout are scarce, so they are sampled at any rate. Not so under a
        # price list, which holds out a whole group at once: that can be all of a shop's traffic.
        self._always = (np.arange(len(PHASES)) != EXPLOIT) & (not decider.policy.has_price_list)
        self._load = 0.0
        self._load_time = 0.0
        self._waiting = 0.0
        self._waiting_time = 0.0
        # Its part of the learner's memory for open quotes, if it is to keep within that.
        self.room: float | None = None
        self._listed: tuple[float, float] | None = (math.inf, 0.0)  # their range, until advised on

    def quote(self, messages: Sequence[object], numbers: Ints, late: Bools, now: float) -> Quoted:
        """`numbers` and `late` give each one's place on the episode clock, and if it is overdue."""
        reading = self._reader.read(messages, now)
        if left_out := [*reading.reasons, *reading.vacant]:
            numbers = np.delete(numbers, left_out)
            late = np.delete(late, left_out)
        quoted = self._priced(reading, numbers, late, now)
        for place, (arrival_id, warnings) in reading.vacant.items():
            index = place - sum(other < place for other in reading.reasons)
            quoted.messages.insert(index, self._vacant(arrival_id, warnings, now))
            if quoted.sampled is not None:
                quoted = replace(quoted, sampled=np.insert(quoted.sampled, index, False))
        return quoted

    def _vacant(self, arrival_id: str, warnings: list[str], now: float) -> QuoteMessage:
        """For an arrival with nothing on offer, such as the page of a product that has sold out."""
        decider = self.decider
        keys = arrival_keys([arrival_id], decider.seed)
        self.counter.tally.count("warned")
        return QuoteMessage(
            format=FORMAT,
            id=quote_ids(keys, np.zeros(1), Sets([1]), np.zeros(1, int), np.zeros(1, bool))[0],
            arrival_id=arrival_id,
            phase=PHASES[EXPLOIT],
            episode=max(1, decider.model.episode if decider.model else 0),
            model=decider.model.version if decider.model else None,
            sampled=False,
            prices={},
            warnings=capped(warnings),
            valid_until=decider.valid_until(now),
            paused=decider.paused,
        )

    def _priced(self, reading: LookedUp, numbers: Ints, late: Bools, now: float) -> Quoted:
        arrivals, reasons = reading[:2]
        if arrivals is None:
            return Quoted(reasons=reasons)
        allowed = allowed_prices(arrivals, self.settings.prices)
        decision = self.decider.decide(arrivals, allowed, numbers, now)
        warn_of_rules(decision, allowed, self.settings.prices)
        self._advise(arrivals)

        share = min(self._sampled_share(len(numbers), now), self._share_that_fits(arrivals, now))
        sampled = np.ones(len(numbers), dtype=bool)
        if share < 1:
            sampled = self._always[decision.phases] | (
                uniforms(decision.batch.keys, Purpose.SAMPLING) < share
            )
        if reading.views is not None:
            sampled &= reading.views
        quotes = self._quotes(decision, sampled, reading.rows)
        self.counter.add(decision, late)
        if not sampled.any():
            return Quoted(quotes, [], reasons)
        offers = self._offers(decision, quotes, sampled=sampled, late=late, share=share, now=now)
        return Quoted(quotes, offers, reasons, sampled)

    @property
    def traffic(self) -> tuple[float, ...]:
        """What it knows of recent quotes, which decides how many of the next are sampled."""
        return self._load, self._load_time, self._waiting, self._waiting_time

    @traffic.setter
    def traffic(self, known: tuple[float, ...]) -> None:
        self._load, self._load_time, self._waiting, self._waiting_time = known

    def expect_replays(self) -> None:
        """Sample all that comes next, so that the join learns of any second, different quote."""
        self._load = 0.0

    def _sampled_share(self, count: int, now: float) -> float:
        self._load = count + self._load * math.exp(min(0.0, self._load_time - now) / _RATE_SECONDS)
        self._load_time = now
        return min(1.0, self.rate * _RATE_SECONDS / self._load)

    def _share_that_fits(self, arrivals: Arrivals, now: float) -> float:
        """A quote that the learner has no room for loses its money. Sampling loses none."""
        if self.room is None:
            return 1.0
        choices = self.settings.choices
        sets = arrivals.sets
        size = open_bytes(
            len(sets), sets.rows, sets.rows * self.decider.policy.sample_columns * 32 // 3
        )
        # `_waiting` is what a window would hold at the recent rate, if all were sampled.
        gap = min(max((now - self._waiting_time) / choices.window, 1e-9), _LONGEST_GAP)
        self._waiting -= math.expm1(-gap / _NOTICING) * (size / gap - self._waiting)
        self._waiting_time = now
        return min(1.0, _SAFE_ROOM * self.room * choices.open_megabytes * 1e6 / self._waiting)

    def _advise(self, arrivals: Arrivals) -> None:
        if self._listed and (listed := arrivals.list_prices[arrivals.list_prices > 0]).size:
            self._listed = min(self._listed[0], listed.min()), max(self._listed[1], listed.max())
            if advice := self.decider.policy.pricer.advice(*self._listed):
                log.warning("%s", advice)
                self._listed = None

    def _quotes(self, decision: Decision, sampled: Bools, rows: Ints | None) -> list[QuoteMessage]:
        arrivals = decision.batch.arrivals
        priced = decision.priced
        sets = arrivals.sets
        version = self.decider.model and self.decider.model.version
        stamps = decision.phases + len(PHASES) * (version or 0)
        versions = [version if phase == EXPLOIT else None for phase in range(len(PHASES))]
        objects: Iterable[Any]
        if rows is None or self.fragments is None or sampled.all():
            pairs = zip(arrivals.product_ids, priced.prices.tolist(), strict=True)
            objects = map(dict, map(islice, repeat(pairs), sets.sizes.tolist()))
        else:
            objects = texts = list[Any](self.fragments.objects(rows, priced.prices, sets))
            for place in np.flatnonzero(sampled).tolist():  # an offer is made from its quote
                texts[place] = msgspec.json.decode(texts[place])
        paused = self.decider.paused
        quotes = [
            QuoteMessage(
                format=FORMAT,
                id=quote_id,
                arrival_id=arrival_id,
                phase=PHASES[phase],
                episode=episode,
                model=versions[phase],
                sampled=is_sampled,
                prices=prices,
                valid_until=priced.valid_until,
                paused=paused,
            )
            for quote_id, arrival_id, phase, episode, is_sampled, prices in zip(
                quote_ids(decision.batch.keys, priced.prices, sets, stamps, sampled),
                arrivals.ids,
                decision.phases.tolist(),
                priced.episodes.tolist(),
                sampled.tolist(),
                objects,
                strict=True,
            )
        ]
        for place, warnings in arrivals.warnings.items():
            quotes[place].warnings = capped(warnings)
        return quotes

    def _offers(
        self,
        decision: Decision,
        quotes: list[QuoteMessage],
        *,
        sampled: Bools,
        late: Bools,
        share: float,
        now: float,
    ) -> list[Offer]:
        arrivals = decision.batch.arrivals
        priced = decision.priced
        sets, rows = arrivals.sets.select(sampled)
        x = priced.x[rows]
        costs = arrivals.own_costs[rows]
        taxed = arrivals.listed is not None and arrivals.listed.tax_rates.any()
        tax_rates = arrivals.listed.tax_rates[rows].tolist() if arrivals.listed and taxed else None
        predicted = self.decider.policy.pricer.predict(decision.batch, priced, sampled)
        predictions = [None] * len(sets) if predicted is None else predicted.tolist()
        lists = None
        rules = None
        if not (unlisted := np.isnan(listed := arrivals.list_prices[rows])).all():
            lists = (
                np.where(unlisted, np.array(None), listed) if unlisted.any() else listed
            ).tolist()
            rules = binding_rules(decision, self.settings.prices)[rows].tolist()
        holdout = self.settings.prices.holdout
        # A dry run has only one side, and a price list's holdout is read from its samples.
        trials = decision.trial & (holdout < 1 and not self.decider.policy.has_price_list)
        phases = decision.phases[sampled]
        teaching, taught = sets.select(teaches := decision.teaches[sampled])
        packed = iter(pack_each(x if teaches.all() else x[taught], teaching))
        missing = np.isnan(arrivals.known_costs[rows])
        costless = missing.tolist() if missing.any() else None
        own_costs = costs.tolist() if costs.any() else None
        return [
            Offer(
                arrival_id=quote.arrival_id,
                quote_id=quote.id,
                time=now,
                phase=quote.phase,
                episode=quote.episode,
                late=is_late,
                weight=weight,
                arm_chance=arm_chance,
                product_ids=[*quote.prices],
                prices=[*quote.prices.values()],
                costs=own_costs and own_costs[start:end],
                predicted=predicted,
                x=next(packed) if has_x else None,
                list_prices=lists and lists[start:end],
                rules=rules and rules[start:end],
                tax_rates=tax_rates and tax_rates[start:end],
                costless=costless and costless[start:end],
            )
            for quote, is_late, weight, arm_chance, has_x, predicted, start, end in zip(
                compress(quotes, sampled.tolist()),
                late[sampled].tolist(),
                np.where(self._always[phases], 1.0, 1 / share).tolist(),
                (trials[sampled] * np.where(phases == HOLDOUT, holdout, 1 - holdout)).tolist(),
                teaches.tolist(),
                predictions,
                sets.starts.tolist(),
                sets.ends.tolist(),
                strict=True,
            )
        ]
