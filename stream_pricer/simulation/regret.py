"""Regret with no Kafka: the deployed policy and trainer, with each choice known at once."""

from dataclasses import dataclass, replace

import numpy as np

from stream_pricer.learning.trainer import Trainer
from stream_pricer.model.samples import Samples
from stream_pricer.model.sets import Floats, Ints
from stream_pricer.pricing.allowed import allowed_prices
from stream_pricer.pricing.decision import Decider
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
    decider, policy = Decider(settings, seed), trainer.policy
    if settings.learning.prior:
        trainer.adopt(policy.starting_model(version=1))
    revenue, clairvoyant, phases = np.empty(count), np.empty(count), np.empty(count, np.int64)
    done = 0
    while done < count:
        if shift and done == shift.at:
            market = replace(market, gamma=market.gamma * shift.factor)
        stop = shift.at if shift and done < shift.at < count else count
        end = min(
            stop, done + min(_MOST_AT_ONCE, policy.arrivals_until_due(trainer.progress, done))
        )
        x, sets = market.draw(rng, end - done)
        arrivals = market.arrivals(list(map(str, range(done, end))), x, sets)
        allowed = allowed_prices(arrivals, settings.prices)
        decider.model = trainer.model
        decision = decider.decide(arrivals, allowed, np.arange(done, end))
        prices = decision.priced.prices
        revenue[done:end] = demand.expected_revenue(market, x, prices, sets)
        clairvoyant[done:end] = demand.clairvoyant_revenue(market, x, allowed.rules, sets)
        phases[done:end] = decision.phases

        chosen = demand.choices(market, x, prices, sets, rng.random((end - done, 2)))
        if (taught := decision.teaches).any():
            kept, rows = sets.select(taught)
            samples = Samples(x[rows], prices[rows], kept, chosen[taught])
            trainer.add(samples, decision.priced.episodes[taught].tolist())
        if trainer.until_due() == 0 and (result := trainer.plan().run()):
            trainer.accept(result)
        done = end
    return Run(revenue, clairvoyant, phases, trainer)
