"""Joining offers to choices: at most one outcome for each arrival, at the prices that were seen.

docs/guarantees.md lists what becomes of each kind of choice, by the names counted here.
"""

import math
from collections import OrderedDict
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from stream_pricer.events.choices import Choice
from stream_pricer.events.quote_ids import is_sampled
from stream_pricer.joining.balance import Balance
from stream_pricer.joining.outages import Outages
from stream_pricer.joining.outcomes import Outcome, outcome_of
from stream_pricer.joining.sources import Sources
from stream_pricer.joining.tracked import Tracked
from stream_pricer.settings import Settings
from stream_pricer.stored.journal import Offer, open_bytes

MOST_CLOSED = 100_000  # finished arrivals whose repeats are recognised, in about 20 MB
MOST_EARLY = 20_000  # choices that wait for a quote, which as a rule is a moment behind them
_LEFT_OUT = "\0"
_MOST_OFFERS = 4  # for one arrival: each crash can add one, and few meet more than two
_MOST_EARLY_LINES = 100  # above any real basket; with MOST_EARLY it bounds memory
# Times prices.max. A higher price is probably in another unit, and one sale at it would be enough
# to flatten the estimate of sensitivity.
_PLAUSIBLE = 3


class Case(NamedTuple):
    """An open arrival: its quotes, newest last, and the choice if that has to wait."""

    offers: list[Offer]
    choice: Choice | None = None
    more: tuple[Choice, ...] = ()  # the rest of a basket

    @property
    def choices(self) -> list[Choice]:
        return [self.choice, *self.more] if self.choice else []


class Answer(NamedTuple):
    """A choice as soon as it is taken, which can be long before its arrival has an outcome."""

    offer: Offer
    choice: Choice
    replaced: Choice | None = None  # an earlier word on the same product


class Join:
    """`count` is called with the name of each thing that happens.

    Results gather in `answers` and `outcomes`. With `baskets`, an arrival's outcome is all that is
    reported within its window, so every one waits that out.
    """

    def __init__(
        self, settings: Settings, count: Callable[[str], None], *, baskets: bool = False
    ) -> None:
        self.settings = settings
        self.count = count
        self.baskets = baskets
        self.window = settings.choices.window
        self.silence_teaches = settings.choices.silence == "no_purchase"
        self.open: Tracked[Case] = Tracked()
        self.early: Tracked[list[Choice]] = Tracked()
        # What each finished arrival bought: "" for nothing, None if its window passed with no
        # choice, and _LEFT_OUT if it was closed for another reason.
        self.closed: Tracked[str | None] = Tracked()
        self.outages = Outages(self.window)
        self.balance = Balance()
        self.sources = Sources()
        self.answers: list[Answer] = []
        self.outcomes: list[Outcome] = []
        self._most_plausible = _PLAUSIBLE * settings.prices.max
        self._bytes = 0
        self._answered: OrderedDict[str, float] = OrderedDict()  # when each open choice was made

    @property
    def waiting(self) -> int:
        """Open arrivals with no choice yet."""
        return len(self.open.items) - len(self._answered)

    @property
    def fullness(self) -> float:
        """The share of choices.open_megabytes that is taken."""
        return self._bytes / (self.settings.choices.open_megabytes * 1e6)

    def recount(self) -> None:
        """Call after `open` has been restored."""
        for key, case in self.open.items.items():
            self._note(key, case)
        self._answered = OrderedDict(sorted(self._answered.items(), key=lambda item: item[1]))

    def offer(self, offer: Offer) -> bool:
        """Whether it is its arrival's first."""
        key = offer.arrival_id
        case = self.open.items.get(key)
        if case or key in self.closed.items:
            self.count("quoted_again")
            if case:
                self._requote(case, offer)
            return False
        if offer.late and self.silence_teaches:
            self._close(key, "late_quote")
        elif max(offer.prices) > self._most_plausible and not self.baskets:
            self._close(key, "implausible_prices")
        elif not self._has_room(offer):
            self._close(key, "no_room")
        else:
            self._keep(Case([offer]))
            self.outages.quoted(offer.time)
            if key in self.early.items:
                self.count("early")
                for choice in self.early.pop(key):
                    self.choice(choice)
        return True

    def choice(self, choice: Choice) -> None:
        key = choice.arrival_id
        case = self.open.items.get(key)
        if case and case.choice and not self.baskets:
            self._again(choice, case.choice.product_id or "")
        elif case:
            self._answer(case, choice)
        elif key in self.closed.items:
            self._again(choice, self.closed.items[key])
        else:
            self._wait(choice)

    def _wait(self, choice: Choice) -> None:
        others = self.early.items.get(choice.arrival_id, [])
        if others and not self.baskets:
            self._again(choice, others[0].product_id or "")
        elif len(choice.prices or ()) > _MOST_EARLY_LINES or len(others) >= _MOST_EARLY_LINES:
            self.count("unmatched")
        else:
            self.early.put(choice.arrival_id, [*others, choice])
            if len(self.early.items) > MOST_EARLY:
                self._drop_early()

    def advance(self, time: float) -> None:
        """Every quote and choice made before `time` has now been seen."""
        self.outages.advance(time)
        self._release(time)
        cutoff = time - self.window
        while self.early.items and self.early.oldest()[1][0].time <= cutoff:
            self._drop_early()
        if self.silence_teaches and self.outages.undecided:
            return
        spoiled = self.outages.spoiled()
        while self.open.items and (case := self.open.oldest()[1]).offers[-1].time <= cutoff:
            self._expire(case, spoiled)
        self.outages.forget(cutoff - self.window)

    def abandon(self, time: float) -> None:
        """Whatever was reported before `time`, and has not been seen, is lost."""
        for key, case in list(self.open.items.items()) if self.silence_teaches else ():
            if case.offers[-1].time <= time - self.window:
                self._close(key, "outage")

    def _has_room(self, offer: Offer) -> bool:
        """Refusing a quote before its outcome is known cannot bias what is learned."""
        # The quotes that teach least give way first, so that there is room for the others.
        share = 0.5 if offer.late else 0.8 if offer.phase == "exploit" else 1.0
        return self.fullness < share

    def _requote(self, case: Case, offer: Offer) -> None:
        if self.silence_teaches and (offer.late or not _same(offer, case.offers[0])):
            # Silence could not say which quote was seen, so a purchase must not count either.
            self._close(offer.arrival_id, "late_quote" if offer.late else "ambiguous")
        elif not (case.choice and case.choice.product_id) or self.silence_teaches:
            others = [other for other in case.offers if other.quote_id != offer.quote_id]
            offer = replace(offer, late=offer.late and all(other.late for other in case.offers))
            self._keep(case._replace(offers=[*others[: _MOST_OFFERS - 1], offer]), newest=True)

    def _again(self, choice: Choice, first: str | None) -> None:
        """`first` is what was bought, as `closed` has it. A basket's ids have newlines between."""
        if first is not None and f"\n{choice.product_id or ''}\n" in f"\n{first}\n":
            self.count("repeated")
        elif first == _LEFT_OUT:
            self.count("late")
        elif first is None or self.baskets:
            self._late(choice)
        else:
            self.count("contradictory")

    def _late(self, choice: Choice) -> None:
        self.count("late")
        if choice.product_id is not None:
            self.count("late_purchase")

    def _answer(self, case: Case, choice: Choice) -> None:
        key = choice.arrival_id
        offer = _seen(case.offers, choice)
        if case.choice and any(_covers(line, choice) for line in case.choices):
            self.count("repeated")
        elif choice.time > case.offers[-1].time + self.window:
            self._late(choice)
        elif offer is None and choice.quote_id is not None and not self.silence_teaches:
            self.count("unknown_quote")
        elif offer is None:
            self._close(key, "ambiguous" if choice.quote_id is None else "unknown_quote")
        elif choice.product_id is not None and choice.product_id not in offer.product_ids:
            self.count("not_offered")
        elif choice.prices and not self._plausible(offer, choice.prices):
            self._close(key, "implausible_prices")
        elif case.choice:
            self._add_to_basket(case, offer, choice)
        else:
            self.answers.append(Answer(offer, choice))
            self.outages.reported(choice.time, choice.time - offer.time)
            self._accept(Case([offer] if not self.silence_teaches else case.offers, choice), choice)

    def _plausible(self, offer: Offer, seen: dict[str, float]) -> bool:
        if not self.baskets:
            return max(seen.values()) <= self._most_plausible
        # A catalogue has no one scale, so each price is set against its own.
        quoted = zip(offer.product_ids, offer.prices, strict=True)
        return not any(0 < _PLAUSIBLE * price < seen.get(key, 0) for key, price in quoted)

    def _add_to_basket(self, case: Case, offer: Offer, choice: Choice) -> None:
        """The result is the same in any order, and however often a message is repeated."""
        lines = {line.product_id: line for line in case.choices}
        earlier = lines.get(choice.product_id)
        if None in lines or choice.product_id is None:
            self.count("overridden")
        if choice.product_id is not None:
            lines.pop(None, None)
            first, *more = (lines | {choice.product_id: choice}).values()
            self.answers.append(Answer(offer, choice, earlier))
            self._keep(Case(case.offers if self.silence_teaches else [offer], first, tuple(more)))

    def _accept(self, case: Case, choice: Choice) -> None:
        """Learning purchases sooner than no-purchases would inflate demand, so some must wait."""
        if self.silence_teaches:
            self._keep(case)
            return
        bought = choice.product_id is not None
        waiting = self.waiting - 1
        self.balance.record(max(0.0, choice.time - case.offers[0].time), purchase=bought)
        balance = self.balance
        if self.baskets or (
            bought and (balance.head_start(waiting) or balance.purchases_must_wait(waiting))
        ):
            self._keep(case)
        else:
            self._settle(case)
        self._release(choice.time)

    def _release(self, time: float) -> None:
        all_wait = self.silence_teaches or self.baskets
        if not self._answered or all_wait or self.balance.purchases_must_wait(self.waiting):
            return
        head_start = self.balance.head_start(self.waiting)
        while self._answered:
            key, chosen_at = next(iter(self._answered.items()))
            if head_start and chosen_at + head_start > time:
                return
            self._settle(self.open.items[key])

    def _expire(self, case: Case, spoiled: list[tuple[float, float]]) -> None:
        key = case.offers[-1].arrival_id
        quoted = case.offers[-1].time
        if self.silence_teaches and any(start < quoted < end for start, end in spoiled):
            self._close(key, "outage")
        elif self.silence_teaches or (
            case.choice and not self.balance.purchases_must_wait(self.waiting)
        ):
            self._settle(case)
        else:
            self.balance.expired += case.choice is None
            self._close(key, "only_purchases" if case.choice else "unanswered", None)

    def _settle(self, case: Case) -> None:
        choices = case.choices
        offer = (_seen(case.offers, choices[0]) if choices else None) or case.offers[-1]
        self.outcomes.append(outcome := outcome_of(offer, choices))
        if outcome.prices != offer.prices:
            self.count("repriced")
        if choices:
            self._close(offer.arrival_id, "joined", "\n".join(c.product_id or "" for c in choices))
        else:
            self._close(offer.arrival_id, "silent", None)

    def _keep(self, case: Case, *, newest: bool = False) -> None:
        key = case.offers[0].arrival_id
        self._forget(key)
        self.open.put(key, case, newest=newest)
        self._note(key, case)

    def _close(self, key: str, outcome: str, product: str | None = _LEFT_OUT) -> None:
        if self._forget(key):
            self.open.pop(key)
        self.closed.put(key, product)
        if len(self.closed.items) > MOST_CLOSED:
            self.closed.pop(self.closed.oldest()[0])
        self.count(outcome)

    def _note(self, key: str, case: Case) -> None:
        self._bytes += _size(case)
        if case.choice:
            self._answered[key] = case.choice.time

    def _forget(self, key: str) -> bool:
        """Undo `_note`, if the arrival is open."""
        if case := self.open.items.get(key):
            self._bytes -= _size(case)
            self._answered.pop(key, None)
        return case is not None

    def _drop_early(self) -> None:
        for choice in self.early.pop(self.early.oldest()[0]):
            self.count("unmatched")
            if choice.product_id is not None and is_sampled(choice.quote_id):
                self.count("late_purchase")  # its quote closed too long ago to be remembered


def _size(case: Case) -> int:
    """About how many bytes a case takes in memory."""
    offer = case.offers[0]
    return len(case.offers) * open_bytes(1, len(offer.prices), len(offer.x or ""))


def _covers(earlier: Choice, choice: Choice) -> bool:
    return earlier.product_id == choice.product_id and _rank(earlier) >= _rank(choice)


def _rank(choice: Choice) -> tuple[float, float]:
    """The larger quantity stands, and then the lower price paid, which a coupon can give later."""
    return choice.quantity, -(choice.prices or {}).get(choice.product_id or "", math.inf)


def _same(one: Offer, other: Offer) -> bool:
    return one.prices == other.prices and one.product_ids == other.product_ids


def _seen(offers: list[Offer], choice: Choice) -> Offer | None:
    """The quote that the customer saw, if that can be known."""
    if choice.quote_id is not None:
        return next((offer for offer in offers if offer.quote_id == choice.quote_id), None)
    newest = offers[-1]
    if choice.prices and choice.prices.keys() >= set(newest.product_ids):
        return newest
    # A late exploitation quote may be the replay of an unsampled one with other prices.
    may_be_replay = newest.late and newest.phase == "exploit"
    return newest if not may_be_replay and all(_same(newest, offer) for offer in offers) else None
