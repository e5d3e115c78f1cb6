"""A simulated shop's journal, as pricers and learners that crash would write it."""

import random
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import count

import numpy as np

from stream_pricer.events.choices import read_choice
from stream_pricer.events.orders import read_order
from stream_pricer.events.products import read_updates
from stream_pricer.pricing.decision import Decider
from stream_pricer.pricing.quoter import Quoter
from stream_pricer.stored.journal import Entry, Serving

START = 1_728_000_000.0
_AT_ONCE = 20


class Trade:
    """A batch of arrivals a second. Choices trail by up to two, and some come before their quote.

    `journal` has (time, record) pairs. `sold` is the shop's own count of what it sold.
    With `replays`, that share of seconds ends with a worker writing its records a second time.
    """

    def __init__(self, market, settings, seconds, seed=0, replays=0.0):
        self.journal = []
        self.sold = Counter()
        self.faults = Counter()
        self._market = market
        self._settings = settings
        self._rng = np.random.default_rng(seed)
        self._quoter = Quoter(Decider(settings, seed))
        self._first_model = self._quoter.decider.policy.estimator.starting_model()
        self._due = defaultdict(list)
        chance = random.Random(seed)
        for second in range(seconds + 3):
            now = START + second
            parts = {"replay": self._offers(second) if second < seconds else Entry()}
            choices = [read_choice(choice, now) for choice in self._due.pop(second, ())]
            parts["repeat"] = Entry(choices=choices)
            order = chance.sample(sorted(parts), 2)
            again = [kind for kind in order if chance.random() < replays]
            self.faults.update(again)
            for kind in order + again:
                self._write(now, parts[kind])
            self._write(now, Entry(tally=self._quoter.counter.take(now), complete_until=now))
        end = now + settings.choices.window
        self._write(end, Entry(complete_until=end))

    def _write(self, now, entry):
        self.journal += [(now, data) for data in entry.records(1)]

    def _offers(self, second):
        if run := getattr(self._first_model, "run", None):  # each period is a run of its own
            run = replace(run, number=int(second // self._settings.prices.hold), settled=True)
            self._quoter.decider.model = replace(self._first_model, run=run)
        market = self._market
        first = second * _AT_ONCE
        numbers = np.arange(first, first + _AT_ONCE)
        drawn, sets = market.visitors(self._rng, _AT_ONCE, first)
        messages = market.messages(market.arrivals(list(map(str, numbers)), drawn, sets))
        quoted = self._quoter.quote(messages, numbers, np.zeros(_AT_ONCE, bool), START + second)
        prices = np.array([price for quote in quoted.messages for price in quote.prices.values()])
        places = market.choices(drawn, prices, sets, self._rng.random((_AT_ONCE, 2)))
        for quote, message, place in zip(quoted.messages, messages, places, strict=True):
            self._choose(quote, message["products"][place] if place >= 0 else None, second)
        return Entry(offers=quoted.offers, columns=self._settings.features.names)

    def _choose(self, quote, product, second):
        delay = int(self._rng.integers(3))
        units = int(self._rng.integers(1, 3))
        choice = {"arrival_id": quote.arrival_id, "quote_id": quote.id, "product_id": None}
        if product:
            price = quote.prices[product["id"]]
            margin = price - product.get("cost", 0)
            self.sold.update(units=units, revenue=units * price, profit=units * margin)
            choice |= {"product_id": product["id"], "quantity": units}
        if product or self._settings.choices.silence == "ignore":
            self._due[second + delay].append(choice)


class Bookings:
    """A catalogue that changes, and orders that are late, returned, cancelled and out of date.

    `sold` is the shop's own count of units and revenue. With `replays`, that share of seconds ends
    with a learner forwarding the last few records again.
    """

    def __init__(self, settings, seconds, replays=0.0):
        self.journal = []
        self._settings = settings
        self._rng = random.Random(0)
        self._orders = {}
        self._offsets = count()
        chance = random.Random(1)
        self._update(START, [self._product(number) for number in range(20)])
        for second in range(seconds):
            now = START + second
            if second % 7 == 3:
                self._update(now, [self._product(self._rng.randrange(25)), {"id": "priceless"}])
            self._write(Entry(time=now, orders=self._versions(now)))
            if second % 5 == 0:  # after the orders, which must then be booked again
                self._write(Entry(time=now, serving=Serving(now, None, paused=second == 45)))
            if chance.random() < replays:
                self.journal += [(now, data) for _, data in self.journal[-chance.randint(1, 6) :]]
        lines = [line for order in self._orders.values() for line in order["lines"]]
        kept = [(line["quantity"] - line["returned"], line["price"]) for line in lines]
        self.sold = {"units": sum(n for n, _ in kept), "revenue": sum(n * p for n, p in kept)}

    def _write(self, entry):
        self.journal += [(entry.time, data) for data in entry.records(1)]

    def _product(self, number):
        rng = self._rng
        return {
            "id": f"p{number}",
            "group": f"g{rng.randrange(4)}",
            "family": f"f{number // 2}",
            "list_price": rng.choice([20, 25]),
            "cost": rng.choice([8, 9]),
            "stock": rng.choice([None, 5, 30]),
            "sell_by": rng.choice([None, None, START + 62]),
        }

    def _update(self, now, items):
        features = self._settings.features
        updates = read_updates(items, features, now, stamp=now, offset=next(self._offsets))
        self._write(Entry(time=now, updates=updates))

    def _versions(self, now):
        rng = self._rng
        sent = []
        for key in rng.sample(sorted(self._orders), min(2, len(self._orders))):
            old = self._orders[key]
            lines = [line | {"returned": 1} for line in old["lines"] if rng.random() < 0.7]
            self._orders[key] = old | {"updated": now, "lines": lines, "cancelled": not lines}
            sent += rng.sample([old, self._orders[key]], 2)
        for _ in range(5):
            line = {"quantity": rng.randint(1, 3), "price": rng.choice([19, 22]), "returned": 0}
            lines = [line | {"product_id": f"p{n}"} for n in rng.sample(range(25), 2)]
            key = str(len(self._orders))
            time = now - rng.choice([0, 0, 15])
            self._orders[key] = {"id": key, "time": time, "updated": now, "lines": lines}
            sent.append(self._orders[key])
        return [read_order(order, now) for order in sent]
