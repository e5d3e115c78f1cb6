"""An independent reading of the public topics. It imports nothing from the product.

It takes plain-vector arrivals and choices that carry `quote_id`, and follows the rules in
docs/guarantees.md and docs/method.md. The run must be over, with no quote still open, and under
nudge with a status from after the last model.
"""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np
from scipy import optimize, special

from tests.support import method
from tests.support.elasticity import elasticity_faults
from tests.support.holdout import assignment_faults, guard_faults, lift_faults, paused_at
from tests.support.money import AMOUNTS, money_faults
from tests.support.price_lists import Runs, price_faults

TOPICS = ("arrivals", "quotes", "choices", "rejected", "parameters", "status")
OUTAGE_QUOTES = 25


@dataclass(frozen=True, eq=False)
class Outcome:
    """What an arrival bought, and the quote that its customer saw."""

    products: list
    units: tuple  # of each product
    quote: dict
    quotes: list  # all that the arrival had
    sent: float  # in milliseconds

    @cached_property
    def offered(self):
        """The products' features, and their prices."""
        features = tuple(tuple(product["features"]) for product in self.products)
        return features, tuple(self.quote["prices"][product["id"]] for product in self.products)

    @cached_property
    def sales(self):
        """Units, revenue and profit, by the id of each product bought."""
        sales = {}
        for product, units in zip(self.products, self.units, strict=True):
            if units:
                price = self.quote["prices"][product["id"]]
                sales[product["id"]] = units * np.array([1, price, price - product.get("cost", 0)])
        return sales

    def total(self, amount):
        return sum(amounts[AMOUNTS.index(amount)] for amounts in self.sales.values())

    @cached_property
    def listed(self):
        return all("list_price" in product for product in self.products)

    @cached_property
    def off_list(self):
        """The share of its products that were not at their list prices."""
        prices = self.quote["prices"]
        return sum(prices[p["id"]] != p.get("list_price") for p in self.products) / len(prices)

    @property
    def held_out(self):
        return self.quote["phase"] == "holdout"

    @cached_property
    def alternatives(self):
        """Itself at the same prices in another period, or in a pause. Either may be counted."""
        same = (quote for quote in self.quotes if quote["prices"] == self.quote["prices"])
        others = {_occasion(quote): quote for quote in same}
        del others[_occasion(self.quote)]
        return [replace(self, quote=quote) for quote in others.values()]


def _occasion(quote):
    return quote.get("valid_until"), quote.get("paused")


class Reading:
    """`records` holds each public topic's Kafka records; `rules` is the settings file."""

    def __init__(self, records, rules, price_lists=()):
        self.rules = rules
        self.baskets = rules["policy"] == "nudge"
        self.price_lists = price_lists
        self.arrivals = {}
        self.invalid = set()
        self.quotes = defaultdict(list)
        self.choices = {}  # each arrival's first
        self.said = defaultdict(list)
        for record in records["arrivals"]:
            if arrival := self._valid(record.value):
                self.arrivals[arrival["id"]] = (arrival, record.timestamp)
            else:
                self.invalid.add((record.topic, record.partition, record.offset))
        for record in records["quotes"]:
            quote = json.loads(record.value) | {"time": record.timestamp}
            self.quotes[quote["arrival_id"]].append(quote)
        for record in sorted(records["choices"], key=lambda record: record.timestamp):
            choice = json.loads(record.value) | {"time": record.timestamp}
            self.choices.setdefault(choice["arrival_id"], choice)
            self.said[choice["arrival_id"]].append(choice)
        refused = (json.loads(record.value) for record in records["rejected"])
        self.rejected = {(r["topic"], r["partition"], r["offset"]) for r in refused}
        self.models = [json.loads(record.value) for record in records["parameters"]]
        self.statuses = [json.loads(record.value) for record in records.get("status", ())]
        self.runs = Runs(self.models) if self.baskets else None

    def _valid(self, value):
        try:
            arrival = json.loads(value)
            lengths = {len(product["features"]) for product in arrival["products"]}
            return arrival if lengths == {self.rules["features"]} else None
        except (ValueError, TypeError, KeyError):
            return None

    @cached_property
    def outcomes(self):
        """In the order of their quotes."""
        found = []
        for key, (_, sent) in self.arrivals.items():
            sampled = [quote for quote in self.quotes[key] if quote["sampled"]]
            if quote := self._seen(sampled, self.choices.get(key), sent):
                found.append(self._outcome(quote))
        return sorted(found, key=lambda outcome: outcome.quote["time"])

    def _withdrawn(self):
        """The answers to a timely quote, where silence means leaving and another spoiled it."""
        settled = {outcome.quote["arrival_id"] for outcome in self.outcomes}
        found = []
        for key in self.choices.keys() & self.arrivals.keys() - settled:
            choice = self.choices[key]
            sent = self.arrivals[key][1]
            alone = (self._seen([quote], choice, sent) for quote in self.quotes[key])
            if quote := next(filter(None, alone), None):
                found.append(self._outcome(quote))
        return found

    def _outcome(self, quote):
        key = quote["arrival_id"]
        arrival, sent = self.arrivals[key]
        said = self.said[key] if self.baskets else self.said[key][:1]
        units = Counter()
        for choice in said:
            if self._in_window(choice, quote):
                units |= {choice["product_id"]: choice.get("quantity", 1)}
        return Outcome(
            products=arrival["products"],
            units=tuple(units[product["id"]] for product in arrival["products"]),
            quote=quote,
            quotes=self.quotes[key],
            sent=sent,
        )

    def _in_window(self, choice, quote):
        newest = max(other["time"] for other in self.quotes[quote["arrival_id"]])
        return choice["time"] <= newest + 1000 * self.rules["choices"]["window"]

    def _seen(self, quotes, choice, sent):
        named = [quote for quote in quotes if choice and quote["id"] == choice["quote_id"]]
        if self.rules["choices"]["silence"] == "ignore":
            return named[0] if named and self._in_window(choice, named[0]) else None
        patience = 1000 * self.rules["choices"]["patience"]
        if not quotes or (choice and not named):
            return None
        clear = all(
            q["time"] - sent <= patience and q["prices"] == quotes[0]["prices"] for q in quotes
        )
        return quotes[0] if clear else None

    def samples(self):
        """Each as (features, prices, the place chosen or -1), or under nudge the units of each."""
        return [self._sample(outcome) for outcome in self._teaching()]

    def _teaching(self):
        only_exploration = self.rules["policy"] == "m3p"
        return [o for o in self.outcomes if not only_exploration or o.quote["phase"] == "explore"]

    def _sample(self, outcome):
        if self.baskets:
            return *outcome.offered, outcome.units
        return *outcome.offered, next((n for n, units in enumerate(outcome.units) if units), -1)

    def _outages(self):
        """Each gap between choices in which enough quotes were made for it to be an outage."""
        quoted = np.array([quote["time"] for quotes in self.quotes.values() for quote in quotes])
        chosen = sorted(
            choice["time"]
            for arrival_id, choice in self.choices.items()
            if self._seen(self.quotes[arrival_id], choice, self.arrivals[arrival_id][1])
        )
        gaps = np.diff(np.searchsorted(np.sort(quoted), chosen))
        return [gap for gap, n in zip(pairwise(chosen), gaps, strict=True) if n >= OUTAGE_QUOTES]

    def _left_out_for_outages(self, learned):
        """Missing outcomes with that excuse: a whole window of them, bought or not, at an outage.

        Only those that teach can be seen to be missing, so under M3P an outage spoils the lift.
        """
        if self.rules["choices"]["silence"] == "ignore":
            return []
        window = 1000 * self.rules["choices"]["window"]
        outages = self._outages()
        teaching = self._teaching()
        kept = [outcome.quote["time"] for outcome in teaching if self._sample(outcome) in learned]
        excused = []
        for is_kept, group in groupby(teaching, lambda outcome: self._sample(outcome) in learned):
            if is_kept:
                continue
            missing = list(group)
            times = [outcome.quote["time"] for outcome in missing]
            before = max((time for time in kept if time <= times[0]), default=-np.inf)
            after = min((time for time in kept if time >= times[-1]), default=np.inf)
            near = all(any(a - window <= time <= b for a, b in outages) for time in times)
            if near and after - before >= window:
                excused += missing
        return excused

    def offline_fit(self, samples):
        """(θ, γ) by a general optimiser. Every set must have the same size."""
        x, prices, chosen = (np.array(column) for column in zip(*samples, strict=True))
        d = x.shape[2]
        unit = (self.rules["prices"]["min"] + self.rules["prices"]["max"]) / 4
        z = np.concatenate([x, -x * prices[:, :, None] / unit], axis=2)
        z = np.concatenate([z, np.zeros((len(z), 1, 2 * d))], axis=1)
        mean = np.zeros(2 * d)
        precision = np.zeros(2 * d)
        if self.rules["policy"] == "thompson":
            mean[d] = 1
            precision[:] = [0.5, *[2] * (d - 1), 2, *[2 * d] * (d - 1)]

        def objective(v):
            logs = special.log_softmax(z @ v, axis=1)
            rows = np.arange(len(z))
            slope = np.einsum("ij,ijk->k", np.exp(logs), z) - z[rows, chosen].sum(axis=0)
            pull = precision * (v - mean)
            return pull @ (v - mean) / 2 - logs[rows, chosen].sum(), slope + pull

        v = optimize.minimize(objective, mean, jac=True, method="BFGS", tol=1e-7).x
        return np.append(v[:d], v[d:] / unit)

    def tally(self, learned, days=None, products=None):
        """What went wrong, given the learner's samples in the order that it took them.

        `days` and `products` are the rows of the reports by day and by product.
        """
        left_out = set(self._left_out_for_outages(set(learned)))
        counted = [outcome for outcome in self.outcomes if outcome not in left_out]
        shown = [
            (quote, arrival["products"])
            for key, (arrival, _) in self.arrivals.items()
            for quote in self.quotes[key]
        ]
        tally = self._delivery_faults() | self._sample_faults(learned, left_out)
        tally |= self._model_faults(learned, counted, shown)
        tally |= assignment_faults(shown, self.rules, self.runs)
        if unsampled := sum(not quote["sampled"] for quote, _ in shown):
            # The figures are then estimates, from weights that no public topic holds.
            return tally | {"unsampled quotes": unsampled}
        status = self.statuses[-1]
        sent = {key: time for key, (_, time) in self.arrivals.items()}
        tally |= money_faults(
            self.outcomes, self._withdrawn(), status, days=days, products=products
        )
        assessed = self._fitted(counted, learned) if self.runs else counted
        tally |= lift_faults(assessed, status, self.rules, self.runs)
        return tally | guard_faults(
            counted, shown, sent=sent, statuses=self.statuses, rules=self.rules, runs=self.runs
        )

    def _fitted(self, outcomes, learned, count=None):
        """Without those that the learner took after so many, or after its newest model."""
        later = set(learned[self.models[-1]["samples"] if count is None else count :])
        return [outcome for outcome in outcomes if self._sample(outcome) not in later]

    def _delivery_faults(self):
        versions = [model["version"] for model in self.models]
        named = {quote["model"] for quotes in self.quotes.values() for quote in quotes} - {None}
        patience = 1000 * self.rules["choices"].get("patience", 5)
        late = (
            any(q["time"] - sent > patience for q in self.quotes[key])
            for key, (_, sent) in self.arrivals.items()
        )
        return {
            "arrivals": len(self.arrivals),
            "invalid records": len(self.invalid),
            "arrivals quoted again": sum(len(quotes) > 1 for quotes in self.quotes.values()),
            "arrivals quoted past their patience": sum(late),
            "LOST quotes": sum(not self.quotes[arrival] for arrival in self.arrivals),
            "LOST rejections": len(self.invalid - self.rejected),
            "WRONG order of versions": sum(a >= b for a, b in pairwise(versions)),
            "LOST versions": len(named - set(versions)),
        }

    def _sample_faults(self, learned, left_out):
        expected = Counter(self.samples())
        actual = Counter(learned)
        return {
            "samples": len(learned),
            "samples left out at an outage": len(left_out),
            "LOST samples": (expected - actual - Counter(map(self._sample, left_out))).total(),
            "DOUBLED samples": sum(count - 1 for count in actual.values()),
            "WRONG samples": len(actual.keys() - expected.keys()),
        }

    def _model_faults(self, learned, counted, shown):
        newest = self.models[-1]
        fitted = learned[: newest["samples"]]
        if not self.baskets:
            gap = np.append(newest["theta"], newest["gamma"]) - self.offline_fit(fitted)
            return {"WRONG fit": int(not np.abs(gap).max() < 1e-4)}
        estimated = next(model for model in self.models if model["sales"] == newest["sales"])
        taught = self._fitted(counted, learned, estimated["samples"])
        pause = paused_at((quote for quote, _ in shown), self.statuses)
        return {
            "baskets of several products": sum(np.count_nonzero(s[2]) > 1 for s in learned),
            "WRONG fit": int(not self._fitted_in_time(learned)),
            **price_faults([*shown, *self.price_lists], self.runs, self.rules, paused_at=pause),
            **elasticity_faults(newest, taught, self.rules),
        }

    def _fitted_in_time(self, learned):
        """Nudge's estimates rest on every sale when a run begins, and on most of them otherwise."""
        sold = np.cumsum([0, *(sum(sample[2]) for sample in learned)])
        for before, model in pairwise([{"sales": 0}, *self.models]):
            if model["samples"] > len(learned):
                return False
            sales = sold[model["samples"]]
            begins = model["run"]["since"] == model["starts"]
            kept = model["sales"] == before["sales"] and sales < method.STALE * model["sales"]
            if model["sales"] != sales and (begins or not kept):
                return False
        return True


def failures(tally):
    return {
        name: n
        for name, n in tally.items()
        if n and name.split()[0] in ("LOST", "DOUBLED", "WRONG")
    }
