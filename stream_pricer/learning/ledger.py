"""The running figures behind the dashboard. All of them are bounded in size."""

from collections import defaultdict
from dataclasses import asdict
from typing import Any

from stream_pricer.joining.join import Outcome
from stream_pricer.learning.means import Mean
from stream_pricer.model.choice import NO_PURCHASE
from stream_pricer.stored.journal import Tally

Counts = defaultdict[str, float]

_MOST_BUCKETS = 90
_WIDEST_BUCKET = 2**15  # seconds, so that the charts span about a month at most
_RECENT_SECONDS = 60
_PRICES_HALF_LIFE = 50_000
_CHARTED = ("quotes", "explore", "simulated", "simulated_revenue", "simulated_clairvoyant")


def _counts(saved: dict[str, float] | None = None) -> Counts:
    return defaultdict(int, saved or {})


class Ledger:
    def __init__(self) -> None:
        self.time = 0.0
        self.episode = 0
        self.totals = _counts()
        self.width = 1  # of a bucket, in seconds; it doubles as the history grows
        self.buckets: defaultdict[int, Counts] = defaultdict(_counts)
        self.seconds: defaultdict[int, Counts] = defaultdict(_counts)
        self.arms: defaultdict[str, Mean] = defaultdict(Mean)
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
        self.rejections = [*self.rejections, *fresh][-10:]
        if tally.price_counts:
            if tally.price_range != self.price_range:
                self.price_range, self.price_counts = (
                    tally.price_range,
                    [0] * len(tally.price_counts),
                )
            keep = 0.5 ** (sum(tally.price_counts) / _PRICES_HALF_LIFE)
            pairs = zip(self.price_counts, tally.price_counts, strict=True)
            self.price_counts = [old * keep + new for old, new in pairs]

    def add_outcome(self, outcome: Outcome) -> None:
        offer, chosen, prices = outcome
        bought, weight = chosen != NO_PURCHASE, offer.weight
        revenue = prices[chosen] if bought else 0.0
        bucket = self._bucket(offer.time)
        bucket["outcomes"] += 1
        bucket["weight"] += weight
        bucket["revenue"] += weight * revenue
        bucket["purchases"] += weight * bought
        if offer.predicted:
            bucket["predicted_weight"] += weight
            bucket["predicted_revenue"] += weight * offer.predicted[0]
            bucket["predicted_purchases"] += weight * offer.predicted[1]
        if offer.arm_chance:
            arm = "holdout" if offer.phase == "holdout" else "priced"
            cost = offer.costs[chosen] if bought and offer.costs else 0.0
            self.arms[f"{arm}_revenue"].add(revenue, weight / offer.arm_chance)
            self.arms[f"{arm}_profit"].add(revenue - cost, weight / offer.arm_chance)

    def save(self) -> dict[str, Any]:
        return vars(self) | {
            "buckets": list(self.buckets.items()),
            "seconds": list(self.seconds.items()),
            "arms": {name: asdict(mean) for name, mean in self.arms.items()},
        }

    def restore(self, saved: dict[str, Any]) -> None:
        for name in ("time", "episode", "width", "rejections", "price_range", "price_counts"):
            setattr(self, name, saved[name])
        self.totals.update(saved["totals"])
        self.buckets.update((at, _counts(counts)) for at, counts in saved["buckets"])
        self.seconds.update((at, _counts(counts)) for at, counts in saved["seconds"])
        self.arms.update((name, Mean(**sums)) for name, sums in saved["arms"].items())

    def _bucket(self, time: float) -> Counts:
        return self.buckets[int(time) // self.width * self.width]

    def _thin(self) -> None:
        while len(self.buckets) > _MOST_BUCKETS:
            if self.width >= _WIDEST_BUCKET:
                del self.buckets[min(self.buckets)]
                continue
            self.width *= 2
            old, self.buckets = self.buckets, defaultdict(_counts)
            for at, counts in old.items():
                self._bucket(at).update(_sum([self._bucket(at), counts]))


def _sum(parts: list[Counts]) -> Counts:
    total = _counts()
    for counts in parts:
        for name, amount in counts.items():
            total[name] += amount
    return total
