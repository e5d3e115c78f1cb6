"""Regret with no Kafka: the deployed policy and trainer, with each choice known at once."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stream_pricer.learning.trainer import Trainer
from stream_pricer.model.samples import Samples
from stream_pricer.model.sets import Floats, Ints
from stream_pricer.pricing.allowed import allowed_prices
from stream_pricer.pricing.decision import Decider
from stream_pricer.settings import Settings
from stream_pricer.simulation.days import Days
from stream_pricer.simulation.markets import BaseMarket
from stream_pricer.simulation.shops import Shop

MOST_AT_ONCE = 2_000  # arrivals: enough for numpy to be quick, and few enough to keep x small


@dataclass(frozen=True, kw_only=True)
class Trajectory:
    """What was expected of each arrival: revenue, or profit where products have costs."""

    revenue: Floats
    clairvoyant: Floats
    at_list: Floats | None  # in a market that is judged against its list prices
    phases: Ints

    @property
    def regret(self) -> Floats:
        """Cumulative, after each arrival."""
        return (self.clairvoyant - self.revenue).cumsum()

    def gains(self, stretch: slice = slice(None)) -> tuple[float, float]:
        """The policy's and the clairvoyant's, as shares of the profit at list prices."""
        assert self.at_list is not None
        listed = self.at_list[stretch].sum()
        own, best = (money[stretch].sum() for money in (self.revenue, self.clairvoyant))
        return own / listed - 1, best / listed - 1


@dataclass(frozen=True, kw_only=True)
class TrainedTrajectory(Trajectory):
    trainer: Trainer


@dataclass(frozen=True)
class Shift:
    """From arrival `at` on, price sensitivity is `factor` times what it was."""

    at: int
    factor: float


@dataclass(frozen=True, kw_only=True)
class Look:
    """What the manager sees as a period begins, after so many arrivals."""

    arrivals: int
    gain: tuple[float, float, float] | None  # with the ends of its range
    verdict: str | None
    wait: float | None
    paused: bool
    prices: Floats  # of all the products


Watcher = Callable[[Look], None]


def _whole_list(shop: Shop, decider: Decider, now: float) -> Floats:
    whole = shop.whole()
    allowed = allowed_prices(whole, decider.settings.prices)
    return decider.decide(whole, allowed, np.array([-1]), now).priced.prices


def _look(trainer: Trainer, arrivals: int, prices: Floats, *, paused: bool) -> Look:
    found = trainer.assessment
    gain = found and found.gain
    return Look(
        arrivals=arrivals,
        gain=(gain.mean, gain.low, gain.high) if gain else None,
        verdict=found.verdict if found else None,
        wait=found.wait if found else None,
        paused=paused,
        prices=prices,
    )


def simulate(
    market: BaseMarket,
    settings: Settings,
    count: int,
    seed: int,
    shift: Shift | None = None,
    per_day: float = 10_000,
    start: float = 0.0,
    watch: Watcher | None = None,
) -> TrainedTrajectory:
    rng = np.random.default_rng([seed, 1])
    decider = Decider(settings, seed)
    policy = decider.policy
    trainer = Trainer(settings, seed)
    if settings.learning.prior:
        trainer.adopt(policy.estimator.starting_model(version=1))
    revenue = np.empty(count)
    clairvoyant = np.empty(count)
    phases = np.empty(count, np.int64)
    at_list: list[Floats] = []
    done = 0
    gap = 86_400 / per_day
    standing = None
    days = Days(market, seed)
    while done < count:
        if shift and done == shift.at:
            market = market.more_sensitive(shift.factor)
        now = start + (done + 0.5) * gap
        end = shift.at if shift and done < shift.at < count else count
        until_due = policy.schedule.arrivals_until_due(trainer.counts(), done)
        end = min(end, done + min(MOST_AT_ONCE, until_due))
        if period := policy.period(now):
            end = min(end, max(done + 1, math.ceil((period.end - start) / gap - 0.5)))
        if period is None or period != standing:
            decider.model = trainer.model
            standing = period
            if settings.prices.guard and trainer.assessment and trainer.assessment.loss:
                decider.paused = True
            if watch and isinstance(market, Shop):
                watch(
                    _look(trainer, done, _whole_list(market, decider, now), paused=decider.paused)
                )
        if days.shop and days.is_new(now):
            days.begin(now, _whole_list(days.shop, decider, now))
        drawn, sets = market.visitors(rng, end - done, done)
        drawn, unpriced = days.seen(drawn)
        arrivals = market.arrivals(list(map(str, range(done, end))), drawn, sets)
        allowed = allowed_prices(arrivals, settings.prices)
        decision = decider.decide(arrivals, allowed, np.arange(done, end), now)
        priced = decision.priced
        revenue[done:end] = market.expected(drawn, priced.prices, sets)
        clairvoyant[done:end] = market.clairvoyant(unpriced, sets, settings.prices)
        phases[done:end] = decision.phases
        if (listed := market.at_list(unpriced, sets)) is not None:
            at_list.append(listed)

        chosen = market.choices(drawn, priced.prices, sets, rng.random((end - done, 2)))
        if (taught := decision.teaches).any():
            kept, rows = sets.select(taught)
            samples = Samples(priced.x[rows], priced.prices[rows], kept, chosen[taught])
            trainer.add(samples, priced.episodes[taught].tolist())
        now = min(start + (end + 0.5) * gap, period.last_moment if period else math.inf)
        if trainer.until_due(now) == 0 and (result := trainer.plan(now).run()):
            trainer.accept(result)
        done = end
    return TrainedTrajectory(
        revenue=revenue,
        clairvoyant=clairvoyant,
        at_list=np.concatenate(at_list) if at_list else None,
        phases=phases,
        trainer=trainer,
    )
