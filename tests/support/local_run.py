"""A seeded run of a LocalPricer, recorded as the public topics would hold it."""

from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import orjson

from stream_pricer import LocalPricer
from stream_pricer.settings import settings_from
from tests.support.checker import TOPICS, Reading
from tests.support.customers import Customers
from tests.support.store import START, Clock

REPLAY_SECONDS = 3


class LocalRun:
    """`topics` holds each topic's messages. Each has `at`, the time of its record in seconds.

    With `replay`, some who bought nothing are quoted again at other prices, as after a crash.
    """

    def __init__(self, rules, seconds, rate=100, seed=0, wary=False, replay=False):
        self._rate = rate
        self.rules = rules
        self.topics = {name: [] for name in TOPICS}
        self._clock = Clock(START - seconds // 2 + 0.5)  # so that it trades on two days
        self._pricer = LocalPricer(settings_from(rules | {"name": "t"}), self._clock)
        self._customers = Customers(SimpleNamespace(document=rules), seed=seed, wary=wary)
        for _ in range(seconds):
            self._trade()
            if replay:
                self._replay()
            self._tick()
        for _ in range(rules["choices"]["window"] + 2 * rules["prices"].get("hold", 1)):
            self._pricer.observe([])
            self._tick()

    @property
    def learned(self):
        return learned_samples(self._pricer.engine.learner.trainer, self.rules)

    def _trade(self):
        first = len(self.topics["arrivals"])
        arrivals = [self._customers.arrival(first + n) for n in range(self._rate)]
        quotes = self._pricer.quote(arrivals)
        self._record_model()
        said = map(self._customers.choices, arrivals, quotes)
        choices = [choice for own in said for choice in own]
        self._pricer.observe(choices)
        self._record("arrivals", arrivals)
        self._record("quotes", quotes)
        self._record("choices", choices)

    def _replay(self):
        then = self._clock.now - REPLAY_SECONDS
        phases = {quote["phase"] for quote in self.topics["quotes"] if quote["at"] == then}
        if self.topics["quotes"][-1]["phase"] == "holdout" and "exploit" in phases:
            bought = {c["arrival_id"] for c in self.topics["choices"] if c["product_id"]}
            left = (a for a in self.topics["arrivals"] if a["at"] == then and a["id"] not in bought)
            arrival = next(left)
            again = {"id": arrival["id"], "products": arrival["products"]}
            self._record("quotes", self._pricer.quote([again]))

    def _tick(self):
        self._record("status", [self._pricer.status()])
        self._record_model()
        self._clock.now += 1

    def _record_model(self):
        model = self._pricer.parameters
        if model and all(model["version"] != m["version"] for m in self.topics["parameters"]):
            self._record("parameters", [model])

    def _record(self, topic, messages):
        self.topics[topic] += [message | {"at": self._clock.now} for message in messages]


def learned_samples(trainer, rules):
    """In the learner's order. This is all that the check takes from inside the product."""
    assert not trainer.summarised, "too many samples to compare one by one; lower the rate"
    samples = trainer.samples
    x = samples.x[:, : rules["features"]]
    features, prices, units = (
        np.split(c, samples.sets.ends[:-1]) for c in (x, samples.prices, samples.units)
    )
    baskets = rules["policy"] == "nudge"
    chosen = [tuple(own.tolist()) for own in units] if baskets else samples.chosen.tolist()
    return [
        (tuple(map(tuple, x.tolist())), tuple(quoted.tolist()), outcome)
        for x, quoted, outcome in zip(features, prices, chosen, strict=True)
    ]


def reading_of(topics, rules):
    records = defaultdict(list)
    for name, messages in topics.items():
        for offset, message in enumerate(messages):
            record = SimpleNamespace(
                topic=name,
                partition=0,
                offset=offset,
                timestamp=1000 * message["at"],
                value=orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY),
            )
            records[name].append(record)
    return Reading(records, rules)
