"""Regret with no Kafka: the deployed policy and trainer, with each choice known at once."""

from dataclasses import dataclass, replace

import numpy as np

from stream_pricer.learning.trainer import Trainer
from stream_pricer.model import episodes
from stream_pricer.model.samples import Samples
from stream_pricer.model.sets import Floats, Ints
from stream_pricer.pricing.allowed import allowed_prices
from stream_pricer.pricing.policy import EXPLORE, Policy
from stream_pricer.settings import Settings
from stream_pricer.simulation import demand
from stream_pricer.simulation.markets import Market

_MOST_AT_ONCE = 2_000


@dataclass(frozen=True)
class Run:
    """Expected revenues and phases, one for each arrival."""

    revenue: Floats
    clairvoyant: Floats
    phases: Ints
    trainer: Trainer

    @property
    def regret(self) -> Floats:
        """Cumulative, after each arrival."""
        return (self.clairvoyant - self.revenue).cumsum()


@dataclass(frozen=True)
class Shift:
    """From arrival `at` on, price sensitivity is `factor` times what it was."""

    at: int
    factor: float


def simulate(
    market: Market, settings: Settings, count: int, seed: int, shift: Shift | None = None
) -> Run:
    rng = np.random.default_rng([seed, 1])
    trainer = Trainer(settings)
    policy = Policy(settings, seed, trainer.starting_model())
    if settings.learning.prior:
        trainer.adopt(trainer.starting_model(version=1))
    revenue, clairvoyant, phases = np.empty(count), np.empty(count), np.empty(count, np.int64)
    done = 0
    while done < count:
        if shift and done == shift.at:
            market = replace(market, gamma=market.gamma * shift.factor)
        stop = shift.at if shift and done < shift.at < count else count
        end = min(stop, done + min(_MOST_AT_ONCE, _until_refit(trainer, done)))
        x, sets = market.draw(rng, end - done)
        arrivals = market.arrivals(list(map(str, range(done, end))), x, sets)
        allowed = allowed_prices(arrivals, settings.prices)
        policy.model = trainer.model
        decision = policy.decide(arrivals, allowed, np.arange(done, end))
        prices = decision.prices
        revenue[done:end] = demand.expected_revenue(market, x, prices, sets)
        clairvoyant[done:end] = demand.clairvoyant_revenue(market, x, allowed.rules, sets)
        phases[done:end] = decision.phases

        chosen = demand.choices(market, x, prices, sets, rng.random((end - done, 2)))
        taught = (decision.phases == EXPLORE) | (settings.policy == "thompson")
        if taught.any():
            kept, rows = sets.select(taught)
            samples = Samples(x[rows], prices[rows], kept, chosen[taught])
            trainer.add(samples, decision.episodes[taught].tolist())
        if trainer.until_due() == 0 and (result := trainer.plan().run()):
            trainer.accept(result)
        done = end
    return Run(revenue, clairvoyant, phases, trainer)


def _until_refit(trainer: Trainer, period: int) -> int:
    """How many arrivals can share a batch, because no refit falls between them."""
    if trainer.settings.policy == "thompson":
        return max(1, trainer.until_due())
    d = trainer.settings.features.d
    episode = int(episodes.locate(np.array([period]), d)[0][0])
    ends = (episodes.first_period(k, d) + d for k in (episode, episode + 1))
    return next(end for end in ends if end > period) - period
