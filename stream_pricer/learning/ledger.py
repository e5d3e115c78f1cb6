"""The running figures behind the dashboard. All of them are bounded in size."""

from collections import defaultdict
from typing import Any

from stream_pricer.joining.join import Answer
from stream_pricer.joining.outcomes import Outcome, Sale, miscounted, prices_seen, sale_of
from stream_pricer.learning.rollups import Rollups
from stream_pricer.learning.shares import Share
from stream_pricer.learning.trial import Trial
from stream_pricer.learning.zero_costs import ZeroCosts
from stream_pricer.settings.schema import Prices
from stream_pricer.stored.journal import RECENT_REJECTIONS, Offer, Tally

Counts = defaultdict[str, float]

_MOST_BUCKETS = 90  # points in a chart, about one for every few pixels
_WIDEST_BUCKET = 2**15  # seconds, so that the charts span about a month at most
_RECENT_SECONDS = 60  # the "last minute" of the alerts
_PRICES_HALF_LIFE = 50_000  # prices: enough for a smooth histogram that still follows a change
_NEARLY_ALL = 0.95  # no page of a real shop converts so well
_ALL_BUY_SEEN = 100  # outcomes, so that a few trial purchases are not taken for a habit
_CHARTED = ("quotes", "explore", "simulated", "simulated_revenue", "simulated_clairvoyant")


def new_counts(saved: dict[str, float] | None = None) -> Counts:
    return defaultdict(int, saved or {})


class Ledger:
    def __init__(self, prices: Prices) -> None:
        self.rollups = Rollups(prices)
        self.trial = Trial(self.rollups)
        self.money = new_counts()
        self.shares: defaultdict[str, Share] = defaultdict(Share)
        self.zero_costs = ZeroCosts()
        self.time = 0.0
        self.episode = 0
        self.totals = new_counts()
        self.width = 1  # of a bucket, in seconds; it doubles as the history grows
        self.buckets: defaultdict[int, Counts] = defaultdict(new_counts)
        self.seconds: defaultdict[int, Counts] = defaultdict(new_counts)
        self.rejections: list[dict[str, Any]] = []
        self.price_range: list[float] | None = None
        self.price_counts: list[float] = []

    def count(self, name: str, amount: float = 1) -> None:
        self.totals[name] += amount
        self.seconds[int(self.time)][name] += amount

    def recent(self, now: float, seconds: int = _RECENT_SECONDS) -> Counts:
        """The counts of the last whole `seconds`, and of the one under way."""
        return _sum([counts for at, counts in self.seconds.items() if at >= int(now) - seconds])

    def advance(self, time: float) -> None:
        if int(time) > int(self.time):
            for second in [at for at in self.seconds if at < time - _RECENT_SECONDS]:
                del self.seconds[second]
            self._thin()
        self.time = max(self.time, time)

    def add_tally(self, tally: Tally) -> None:
        self.advance(tally.time)
        self.episode = max(self.episode, tally.episode)
        for name, amount in tally.counts.items():
            self.count(name, amount)
            if name in _CHARTED:
                self._bucket(tally.time)[name] += amount
        fresh = [record | {"time": tally.time} for record in tally.rejections]
        self.rejections = [*self.rejections, *fresh][-RECENT_REJECTIONS:]
        if tally.price_counts:
            if tally.price_range != self.price_range:
                self.price_range = tally.price_range
                self.price_counts = [0] * len(tally.price_counts)
            keep = 0.5 ** (sum(tally.price_counts) / _PRICES_HALF_LIFE)
            pairs = zip(self.price_counts, tally.price_counts, strict=True)
            self.price_counts = [old * keep + new for old, new in pairs]

    @property
    def other_prices(self) -> bool:
        """Most customers see other prices than those quoted, so the lift means nothing."""
        shares = (self.shares.get(name) for name in ("repriced", "rebased"))
        return any(share and share.above(0.5) for share in shares)

    @property
    def all_buy(self) -> bool:
        """Nearly every arrival buys, so they are no record of visits, and show no demand."""
        return "bought" in self.shares and self.shares["bought"].above(_NEARLY_ALL, _ALL_BUY_SEEN)

    def add_answer(self, answer: Answer) -> Sale | None:
        """Returns what it adds to the sales."""
        offer, choice, replaced = answer
        self.shares["unmatched"].add(False)
        if choice.prices or choice.product_id is not None:
            seen, telling = prices_seen(offer, choice)
            self.shares["rebased"].add(seen == "other")
            if telling:
                self.shares["repriced"].add(seen != "quoted")
                self.shares["shadowed"].add(seen == "listed")
        if choice.product_id is None:
            return None
        wrong = miscounted(offer, choice) if choice.misspelt else ()
        for field in ("quantity", "prices"):
            self.shares[f"misspelt_{field}"].add(field in wrong)
        for field in wrong:
            self.count(f"misspelt_{field}")
        sale = sale_of(offer, choice)
        if replaced:
            before = sale_of(offer, replaced)
            sale = Sale(sale.place, *(a - b for a, b in zip(sale[1:], before[1:], strict=True)))
        self.shares["late"].add(False)
        self.rollups.sold(offer, sale)
        for name in ("units", "revenue", "profit"):
            self.money[name] += offer.weight * getattr(sale, name)
        return sale

    def add_estimate(self, offer: Offer, profit: float, at_list: float) -> None:
        """What the model makes of one arrival: its profit as priced, and at list prices."""
        if offer.phase == "holdout" or self.other_prices or self.all_buy:
            return
        profit = offer.weight * profit
        at_list = offer.weight * at_list
        day = self.rollups.day(offer.time)
        day.modelled += profit
        day.modelled_at_list += at_list
        for sums in (self.money, self._bucket(offer.time)):
            sums["modelled"] += profit
            sums["modelled_at_list"] += at_list

    def add_outcome(self, outcome: Outcome) -> None:
        offer = outcome.offer
        revenue = outcome.revenue
        bought = bool(outcome.sales)
        weight = offer.weight
        bucket = self._bucket(offer.time)
        bucket["outcomes"] += 1
        bucket["weight"] += weight
        bucket["revenue"] += weight * revenue
        bucket["purchases"] += weight * bought
        if offer.predicted:
            bucket["predicted_weight"] += weight
            bucket["predicted_revenue"] += weight * offer.predicted[0]
            bucket["predicted_purchases"] += weight * offer.predicted[1]
            if len(offer.predicted) > 2 and offer.predicted[2] is not None:
                self.add_estimate(offer, *offer.predicted[2:])
        if not (self.other_prices or self.all_buy):
            self.trial.add(outcome)
            if offer.phase == "holdout" and not offer.arm_chance and self.trial.whole.means:
                self.money["paused_arrivals"] += weight

    def _bucket(self, time: float) -> Counts:
        return self.buckets[int(time) // self.width * self.width]

    def _thin(self) -> None:
        while len(self.buckets) > _MOST_BUCKETS:
            if self.width >= _WIDEST_BUCKET:
                del self.buckets[min(self.buckets)]
                continue
            self.width *= 2
            old, self.buckets = self.buckets, defaultdict(new_counts)
            for at, counts in old.items():
                self._bucket(at).update(_sum([self._bucket(at), counts]))


def _sum(parts: list[Counts]) -> Counts:
    total = new_counts()
    for counts in parts:
        for name, amount in counts.items():
            total[name] += amount
    return total
