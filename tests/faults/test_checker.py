"""The checker must be able to fail."""

import json
from types import SimpleNamespace

import pytest

from stream_pricer import LocalPricer
from stream_pricer.simulation.markets import cube
from tests.support.checker import Reading, failures
from tests.support.examples import Shoppers

MARKET = cube(2, 2, 0)
RULES = MARKET.document(policy="thompson", choices={"window": 60, "silence": "ignore"})


@pytest.fixture
def topics():
    pricer, arrivals = LocalPricer(MARKET.settings(policy="thompson", seed=0)), []
    recording = SimpleNamespace(quote=lambda batch: arrivals.extend(batch) or pricer.quote(batch))
    quotes, choices = Shoppers(MARKET).visit(recording, 200)
    pricer.observe(choices)
    return {
        "arrivals": arrivals,
        "quotes": quotes,
        "choices": choices,
        "rejected": [],
        "parameters": [pricer.parameters],
    }


def reading(topics):
    def record(offset, message):
        return SimpleNamespace(
            topic="t", partition=0, offset=offset, timestamp=0, value=json.dumps(message)
        )

    return Reading(
        {name: [record(*pair) for pair in enumerate(m)] for name, m in topics.items()}, RULES
    )


def test_it_passes_a_true_run_and_names_each_kind_of_damage(topics):
    samples, model = reading(topics).samples(), topics["parameters"][0]

    def found(learned=samples, **damaged):
        return set(failures(reading(topics | damaged).tally(learned)))

    assert found() == set()
    assert found(samples[1:]) == {"LOST samples", "WRONG fit"}
    assert found([*samples, samples[0]]) == {"DOUBLED samples"}
    assert "WRONG samples" in found([(samples[0][0], (1.0, 1.0), -1), *samples[1:]])
    assert "LOST quotes" in found(quotes=topics["quotes"][1:])
    assert found(arrivals=[*topics["arrivals"], "junk"]) == {"LOST rejections"}
    assert found(parameters=[model, model]) == {"WRONG order of versions"}
