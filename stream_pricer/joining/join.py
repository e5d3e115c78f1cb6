"""Joining offers to choices: at most one outcome for each arrival, at the prices that were seen.

docs/guarantees.md lists what becomes of each kind of choice, by the names counted here.
"""

from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple

from stream_pricer.events.choices import Choice
from stream_pricer.joining.balance import Balance
from stream_pricer.joining.outages import Outages
from stream_pricer.joining.tracked import Tracked
from stream_pricer.model.choice import NO_PURCHASE
from stream_pricer.settings import Settings
from stream_pricer.stored.journal import Offer

MOST_CLOSED = 100_000
MOST_EARLY = 20_000
_MOST_OFFERS = 4
# Times prices.max. A higher price is probably in another unit, and one sale at it would be enough
# to flatten the estimate of sensitivity.
_PLAUSIBLE = 3


class Case(NamedTuple):
    """An open arrival: its quotes, newest last, and the choice if that has to wait."""

    offers: list[Offer]
    choice: Choice | None = None

    @staticmethod
    def revive(saved: Any) -> "Case":
        return Case(list(map(Offer._make, saved[0])), saved[1] and Choice._make(saved[1]))


class Outcome(NamedTuple):
    offer: Offer
    chosen: int
    prices: list[float]


class Join:
    """`count` is called with the name of each thing that happens. Outcomes gather in `outcomes`."""

    def __init__(self, settings: Settings, count: Callable[[str], None]) -> None:
        self.settings, self.count = settings, count
        self.window = settings.choices.window
        self.silence_teaches = settings.choices.silence == "no_purchase"
        self.open = Tracked(Case.revive)
        self.early = Tracked(Choice._make)
        # What each finished arrival bought: "" for nothing, None if no choice was taken.
        self.closed: Tracked[str | None] = Tracked(lambda product: product)
        self.outages, self.balance = Outages(self.window), Balance()
        self.outcomes: list[Outcome] = []
        self._most_plausible = _PLAUSIBLE * settings.prices.max
        self._bytes = 0
        self._held: OrderedDict[str, float] = OrderedDict()  # when each open choice was made

    @property
    def waiting(self) -> int:
        """Open arrivals with no choice yet."""
        return len(self.open.items) - len(self._held)

    def recount(self) -> None:
        """Call after `open` has been restored."""
        for key, case in self.open.items.items():
            self._note(key, case)
        self._held = OrderedDict(sorted(self._held.items(), key=lambda held: held[1]))

    def offer(self, offer: Offer) -> None:
        key = offer.arrival_id
        case = self.open.items.get(key)
        if case or key in self.closed.items:
            self.count("quoted_again")
            if case:
                self._requote(case, offer)
        elif offer.late and self.silence_teaches:
            self._close(key, "late_quote")
        elif max(offer.prices) > self._most_plausible:
            self._close(key, "implausible_prices")
        elif not self._has_room(offer):
            self._close(key, "no_room")
        else:
            self._keep(Case([offer]))
            self.outages.quoted(offer.time)
            if key in self.early.items:
                self.count("early")
                self.choice(self.early.pop(key))

    def choice(self, choice: Choice) -> None:
        key = choice.arrival_id
        case = self.open.items.get(key)
        if first := case.choice if case else self.early.items.get(key):
            self._again(choice, first.product_id or "")
        elif case:
            self._answer(case, choice)
        elif key in self.closed.items:
            self._again(choice, self.closed.items[key])
        elif choice.prices and len(choice.prices) > 100:
            self.count("unmatched")
        else:
            self.early.put(key, choice)
            if len(self.early.items) > MOST_EARLY:
                self._drop_early()

    def advance(self, time: float) -> None:
        """Every quote and choice made before `time` has now been seen."""
        self.outages.advance(time)
        self._release(time)
        cutoff = time - self.window
        while self.early.items and self.early.oldest()[1].time <= cutoff:
            self._drop_early()
        if self.silence_teaches and self.outages.undecided:
            return
        spoiled = self.outages.spoiled()
        while self.open.items and (case := self.open.oldest()[1]).offers[-1].time <= cutoff:
            self._expire(case, spoiled)
        self.outages.forget(cutoff - self.window)

    def _has_room(self, offer: Offer) -> bool:
        """Refusing a quote before its outcome is known cannot bias what is learned."""
        share = 0.5 if offer.late else 0.8 if offer.phase == "exploit" else 1.0
        return self._bytes < share * self.settings.choices.open_megabytes * 1e6

    def _requote(self, case: Case, offer: Offer) -> None:
        if self.silence_teaches and (offer.late or not _same(offer, case.offers[0])):
            # Silence could not say which quote was seen, so a purchase must not count either.
            self._close(offer.arrival_id, "late_quote" if offer.late else "ambiguous")
        elif case.choice is None or self.silence_teaches:
            others = [other for other in case.offers if other.quote_id != offer.quote_id]
            offer = offer._replace(late=offer.late and all(other.late for other in case.offers))
            self._keep(Case([*others[: _MOST_OFFERS - 1], offer], case.choice), newest=True)

    def _again(self, choice: Choice, first: str | None) -> None:
        if first is None:
            self.count("late")
        else:
            self.count("repeated" if first == (choice.product_id or "") else "contradictory")

    def _answer(self, case: Case, choice: Choice) -> None:
        key, offer = choice.arrival_id, _seen(case.offers, choice)
        if choice.time > case.offers[-1].time + self.window:
            self.count("late")
        elif offer is None and choice.quote_id is not None and not self.silence_teaches:
            self.count("unknown_quote")
        elif offer is None:
            self._close(key, "ambiguous" if choice.quote_id is None else "unknown_quote")
        elif choice.product_id is not None and choice.product_id not in offer.product_ids:
            self.count("not_offered")
        elif choice.prices and max(choice.prices.values()) > self._most_plausible:
            self._close(key, "implausible_prices")
        else:
            self.outages.reported(choice.time, choice.time - offer.time)
            self._accept(Case([offer] if not self.silence_teaches else case.offers, choice), choice)

    def _accept(self, case: Case, choice: Choice) -> None:
        """Learning purchases sooner than no-purchases would inflate demand, so some must wait."""
        if self.silence_teaches:
            self._keep(case)
            return
        bought, waiting = choice.product_id is not None, self.waiting - 1
        self.balance.record(max(0.0, choice.time - case.offers[0].time), purchase=bought)
        if bought and (self.balance.head_start(waiting) or self.balance.doubtful(waiting)):
            self._keep(case)
        else:
            self._settle(case)
        self._release(choice.time)

    def _release(self, time: float) -> None:
        if not self._held or self.silence_teaches or self.balance.doubtful(self.waiting):
            return
        head_start = self.balance.head_start(self.waiting)
        while self._held:
            key, chosen_at = next(iter(self._held.items()))
            if head_start and chosen_at + head_start > time:
                return
            self._settle(self.open.items[key])

    def _expire(self, case: Case, spoiled: list[tuple[float, float]]) -> None:
        key, quoted = case.offers[-1].arrival_id, case.offers[-1].time
        if self.silence_teaches and any(start < quoted < end for start, end in spoiled):
            self._close(key, "outage")
        elif self.silence_teaches or (case.choice and not self.balance.doubtful(self.waiting)):
            self._settle(case)
        else:
            self.balance.expired += case.choice is None
            self._close(key, "only_purchases" if case.choice else "unanswered")

    def _settle(self, case: Case) -> None:
        offer, choice = case.offers[-1], case.choice
        if choice is None:
            self.outcomes.append(Outcome(offer, NO_PURCHASE, offer.prices))
            self._close(offer.arrival_id, "silent")
            return
        product, prices = choice.product_id, offer.prices
        if choice.prices:
            prices = list(map(choice.prices.get, offer.product_ids, offer.prices))
            if prices != offer.prices:
                self.count("repriced")
        chosen = NO_PURCHASE if product is None else offer.product_ids.index(product)
        self.outcomes.append(Outcome(offer, chosen, prices))
        self._close(offer.arrival_id, "joined", product or "")

    def _keep(self, case: Case, *, newest: bool = False) -> None:
        key = case.offers[0].arrival_id
        self._forget(key)
        self.open.put(key, case, newest=newest)
        self._note(key, case)

    def _close(self, key: str, outcome: str, product: str | None = None) -> None:
        if self._forget(key):
            self.open.pop(key)
        self.closed.put(key, product)
        if len(self.closed.items) > MOST_CLOSED:
            self.closed.pop(self.closed.oldest()[0])
        self.count(outcome)

    def _note(self, key: str, case: Case) -> None:
        self._bytes += _size(case)
        if case.choice:
            self._held[key] = case.choice.time

    def _forget(self, key: str) -> bool:
        """Undo `_note`, if the arrival is open."""
        if case := self.open.items.get(key):
            self._bytes -= _size(case)
            self._held.pop(key, None)
        return case is not None

    def _drop_early(self) -> None:
        self.early.pop(self.early.oldest()[0])
        self.count("unmatched")


def _size(case: Case) -> int:
    """About how many bytes a case takes in memory."""
    offer = case.offers[0]
    return len(case.offers) * (700 + 110 * len(offer.prices) + len(offer.x or ""))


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
    doubtful = newest.late and newest.phase == "exploit"
    return newest if not doubtful and all(_same(newest, offer) for offer in offers) else None
