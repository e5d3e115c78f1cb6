"""Which price each product gets: its list price in the holdout or a pause, or else the policy's.

A person's action comes before them all.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from stream_pricer.events.arrival_reader import ArrivalReader
from stream_pricer.events.arrivals import Arrivals
from stream_pricer.model.randomness import arrival_keys
from stream_pricer.model.sets import Bools, Ints
from stream_pricer.policies import policy_for
from stream_pricer.policies.arrival_pricing import Priced, PricingBatch
from stream_pricer.pricing.allowed import Allowed, allowed_prices
from stream_pricer.pricing.assortment import Assortment
from stream_pricer.pricing.lookup import CatalogueReader
from stream_pricer.pricing.overrides import Limits, Overrides
from stream_pricer.settings import Settings
from stream_pricer.stored.actions import Actions, changes, in_force
from stream_pricer.stored.parameters import Model

PHASES = ("exploit", "explore", "holdout")
EXPLOIT, EXPLORE, HOLDOUT = range(3)


@dataclass(frozen=True, kw_only=True)
class Decision:
    batch: PricingBatch[Any]
    priced: Priced
    phases: Ints  # (n,)
    teaches: Bools  # (n,): gives a sample, if it is sampled
    trial: Bools  # (n,): could have gone to either side of the holdout
    limits: Limits | None = None  # if an action is for any of the products

    @property
    def overruled(self) -> Bools | None:
        """(m,): a person set the price, so it teaches nothing."""
        return self.limits.overruled if self.limits else None


class Stretch(NamedTuple):
    """A time in which no action begins or ends."""

    start: float
    end: float
    actions: Actions  # those in force


class Decider:
    """A policy with what it prices by. Until `model` is set, that is the policy's own guess."""

    def __init__(self, settings: Settings, seed: int, assortment: Assortment | None = None) -> None:
        self.settings = settings
        self.seed = seed
        self.policy = policy_for(settings)
        self.assortment = Assortment(settings.features.d) if assortment is None else assortment
        self.model: Model | None = None
        self.paused = False
        self.actions: Actions = ()
        self._known: tuple[Actions, Stretch, Overrides | None] | None = None
        self._guess = self.policy.estimator.starting_model()
        self._teaching = np.array([phase in self.policy.teaching_phases for phase in PHASES])

    def reader(self) -> CatalogueReader:
        reader = ArrivalReader(self.settings, catalogue=self.policy.has_price_list)
        return CatalogueReader(reader, self.assortment)

    def stretch(self, now: float) -> Stretch:
        return self._under_actions(now)[0]

    def valid_until(self, now: float) -> float | None:
        """The period's end, or the time before it when an action is due to begin or end."""
        period = self.policy.period(now)
        return period and period._replace(end=min(period.end, self.stretch(now).end)).valid_until

    def limits(self, products: Arrivals, now: float) -> Limits | None:
        overrides = self._under_actions(now)[1] if self.actions else None
        return overrides.limits(products) if overrides else None

    def _under_actions(self, now: float) -> tuple[Stretch, Overrides | None]:
        known = self._known
        if not (known and known[0] is self.actions and known[1].start <= now < known[1].end):
            times = [-math.inf, *changes(self.actions), math.inf]
            place = bisect_right(times, now)
            stretch = Stretch(times[place - 1], times[place], in_force(self.actions, now))
            overrides = None
            if stretch.actions and (lists := self.policy.price_lists):
                overrides = Overrides(
                    stretch.actions, lists, self.seed, self.settings.prices.ladder
                )
            known = self._known = self.actions, stretch, overrides
        return known[1:]

    def decide_rows(self, rows: Ints, now: float) -> Decision:
        """Price rows of the assortment, for nobody in particular."""
        products = self.assortment.products(rows)
        allowed = allowed_prices(products, self.settings.prices)
        return self.decide(products, allowed, np.array([-1]), now)

    def decide(self, arrivals: Arrivals, allowed: Allowed, numbers: Ints, now: float) -> Decision:
        """Price a batch. `numbers` (n,) are the arrivals' on the episode clock."""
        sets = arrivals.sets
        if limits := self.limits(arrivals, now):
            arrivals = limits.narrowed(arrivals)
            allowed = allowed_prices(arrivals, self.settings.prices)
        batch = PricingBatch(
            arrivals=arrivals,
            rules=allowed.rules,
            list_prices=allowed.list_prices,
            at_list=None,
            paused=self.paused,
            numbers=numbers,
            keys=arrival_keys(arrivals.ids, self.seed),
            seed=self.seed,
            now=now,
            model=self.model or self._guess,
            guessing=self.model is None,
        )
        at_list = None
        trial = np.zeros(len(sets), dtype=bool)
        if self.paused:
            at_list = ~np.isnan(allowed.list_prices)
        elif share := self.settings.prices.holdout:
            trial = ~sets.max(np.isnan(allowed.list_prices))
            at_list = sets.spread(trial) & (self.policy.pricer.holdout_draws(batch) < share)
        if at_list is not None:
            batch = replace(batch, at_list=at_list)
        priced = self.policy.pricer.price(batch)
        if self.actions:
            priced = self._obeying(priced, limits, now)
        phases = priced.explores.astype(np.int64)
        if priced.at_list is not None:
            batch = replace(batch, at_list=(at_list := priced.at_list))
        if at_list is not None:
            phases[~sets.max(~at_list)] = HOLDOUT
        teaches = self._teaching[phases]
        if arrivals.listed:
            teaches &= sets.max(np.isnan(arrivals.listed.families))  # or else the tally does
        return Decision(
            batch=batch, priced=priced, phases=phases, teaches=teaches, trial=trial, limits=limits
        )

    def _obeying(self, priced: Priced, limits: Limits | None, now: float) -> Priced:
        priced = replace(priced, valid_until=self.valid_until(now))
        if not (limits and (lists := self.policy.price_lists) and (own := limits.overruled).any()):
            return priced
        return replace(
            priced,
            prices=limits.applied(priced.prices),
            x=lists.untested(priced.x, own),
            at_list=None if priced.at_list is None else priced.at_list & ~own,
        )
