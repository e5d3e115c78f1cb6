import numpy as np
import pytest

from stream_pricer.learning.trainer import Trainer
from stream_pricer.simulation.markets import cube
from tests.support.checker import Reading
from tests.support.examples import explored


@pytest.mark.parametrize("policy", ["m3p", "thompson"])
@pytest.mark.parametrize("seed", range(3))
def test_every_precise_refit_is_the_fit_that_a_general_optimiser_finds(policy, seed):
    market = cube(3, 3, 0)
    samples, trainer = explored(market, 3000, seed), Trainer(market.settings(policy=policy))
    topics = dict.fromkeys(("arrivals", "quotes", "choices", "rejected", "parameters"), ())
    reading = Reading(topics, market.document(policy=policy))
    rows = [
        *zip(
            samples.x.reshape(-1, 3, 3), samples.prices.reshape(-1, 3), samples.chosen, strict=True
        )
    ]
    for count in range(600, 3001, 100):
        trainer.add(samples.between(trainer.count, count), [0] * (count - trainer.count))
        trainer.accept(trainer.plan(precise=True).run())
        found = np.append(trainer.model.theta, trainer.model.gamma)
        assert found == pytest.approx(reading.offline_fit(rows[:count]), abs=2e-5)
