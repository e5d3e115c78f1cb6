"""An independent reading of the public topics. It imports nothing from the product.

It takes plain-vector arrivals and choices that carry `quote_id`, and follows the rules in
docs/guarantees.md and docs/method.md.
"""

import json
from collections import Counter, defaultdict
from itertools import groupby, pairwise

import numpy as np
from scipy import optimize, special

from tests.support.price_lists import faults_in

OUTAGE_QUOTES = 25


class Reading:
    """`records` holds each public topic's Kafka records; `rules` is the settings file."""

    def __init__(self, records, rules, price_lists=()):
        self.baskets, self.price_lists = rules["policy"] == "nudge", price_lists
        self.rules, self.arrivals, self.invalid = rules, {}, set()
        for record in records["arrivals"]:
            if arrival := self._valid(record.value):
                self.arrivals[arrival["id"]] = (arrival, record.timestamp)
            else:
                self.invalid.add((record.topic, record.partition, record.offset))
        self.quotes, self.choices, self.said = defaultdict(list), {}, defaultdict(list)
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

    def _valid(self, value):
        try:
            arrival = json.loads(value)
            lengths = {len(product["features"]) for product in arrival["products"]}
            return arrival if lengths == {self.rules["features"]} else None
        except (ValueError, TypeError, KeyError):
            return None

    def samples(self):
        """Each as (features, prices, the place chosen or -1), or under nudge the units of each."""
        return [sample for _, sample in self._timed_samples()]

    def _timed_samples(self):
        found = []
        for arrival_id, (arrival, sent) in self.arrivals.items():
            choice = self.choices.get(arrival_id)
            quote = self._seen([q for q in self.quotes[arrival_id] if q["sampled"]], choice, sent)
            if quote and (self.rules["policy"] != "m3p" or quote["phase"] == "explore"):
                ids = [product["id"] for product in arrival["products"]]
                bought = choice and self._in_window(choice, quote) and choice["product_id"]
                features = tuple(tuple(product["features"]) for product in arrival["products"])
                prices = tuple(quote["prices"][product] for product in ids)
                place = ids.index(bought) if bought else -1
                outcome = self._basket(quote, ids) if self.baskets else place
                found.append((quote["time"], (features, prices, outcome)))
        return sorted(found)

    def _basket(self, quote, ids):
        said = [one for one in self.said[quote["arrival_id"]] if self._in_window(one, quote)]
        return tuple(
            max((one.get("quantity", 1) for one in said if one["product_id"] == key), default=0)
            for key in ids
        )

    def _model_faults(self, learned):
        newest = self.models[-1]
        fitted = learned[: newest["samples"]]
        if not self.baskets:
            gap = np.abs(
                np.append(newest["theta"], newest["gamma"]) - self.offline_fit(fitted)
            ).max()
            return {"WRONG fit": int(not gap < 1e-4)}
        shown = [
            (q, self.arrivals[key][0]["products"]) for key, own in self.quotes.items() for q in own
        ]
        models = {model["version"]: model for model in self.models}
        return faults_in([*shown, *self.price_lists], models, self.rules) | {
            "baskets of several products": sum(np.count_nonzero(s[2]) > 1 for s in learned),
            "WRONG fit": int(newest["sales"] != sum(sum(sample[2]) for sample in fitted)),
        }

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

    def _left_out_for_outages(self, timed, learned):
        """Missing samples with that excuse: a whole window of them, bought or not, at an outage."""
        if self.rules["choices"]["silence"] == "ignore":
            return []
        window, outages = 1000 * self.rules["choices"]["window"], self._outages()
        kept = [time for time, sample in timed if sample in learned]
        excused = []
        for missing, group in groupby(timed, lambda pair: pair[1] not in learned):
            if not missing:
                continue
            times, samples = zip(*group, strict=True)
            before = max((time for time in kept if time <= times[0]), default=-np.inf)
            after = min((time for time in kept if time >= times[-1]), default=np.inf)
            near = all(any(a - window <= time <= b for a, b in outages) for time in times)
            if near and after - before >= window:
                excused += samples
        return excused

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

    def offline_fit(self, samples):
        """(θ, γ) by a general optimiser. Every set must have the same size."""
        x, prices, chosen = (np.array(column) for column in zip(*samples, strict=True))
        d, unit = x.shape[2], (self.rules["prices"]["min"] + self.rules["prices"]["max"]) / 4
        z = np.concatenate([x, -x * prices[:, :, None] / unit], axis=2)
        z = np.concatenate([z, np.zeros((len(z), 1, 2 * d))], axis=1)
        mean, precision = np.zeros(2 * d), np.zeros(2 * d)
        if self.rules["policy"] == "thompson":
            mean[d], precision[:] = 1, [0.5, *[2] * (d - 1), 2, *[2 * d] * (d - 1)]

        def objective(v):
            logs = special.log_softmax(z @ v, axis=1)
            rows = np.arange(len(z))
            slope = np.einsum("ij,ijk->k", np.exp(logs), z) - z[rows, chosen].sum(axis=0)
            pull = precision * (v - mean)
            return pull @ (v - mean) / 2 - logs[rows, chosen].sum(), slope + pull

        v = optimize.minimize(objective, mean, jac=True, method="BFGS", tol=1e-7).x
        return np.append(v[:d], v[d:] / unit)

    def tally(self, learned):
        """What went wrong, given the learner's samples in the order that it took them."""
        timed = self._timed_samples()
        expected, actual = Counter(sample for _, sample in timed), Counter(learned)
        left_out = Counter(self._left_out_for_outages(timed, actual))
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
            "samples": len(learned),
            "samples left out at an outage": left_out.total(),
            "LOST quotes": sum(not self.quotes[arrival] for arrival in self.arrivals),
            "LOST rejections": len(self.invalid - self.rejected),
            "LOST samples": (expected - actual - left_out).total(),
            "DOUBLED samples": sum(count - 1 for count in actual.values()),
            "WRONG samples": len(actual.keys() - expected.keys()),
            "WRONG order of versions": sum(a >= b for a, b in pairwise(versions)),
            "LOST versions": len(named - set(versions)),
            **self._model_faults(learned),
        }


def failures(tally):
    return {
        name: n
        for name, n in tally.items()
        if n and name.split()[0] in ("LOST", "DOUBLED", "WRONG")
    }
