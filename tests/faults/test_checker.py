"""The checker must be able to fail."""

import json
from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

from stream_pricer import LocalPricer
from stream_pricer.settings import settings_from
from stream_pricer.simulation.markets import cube
from tests.support.checker import Reading, failures
from tests.support.examples import Shoppers, choice
from tests.support.price_lists import rounded
from tests.support.store import Clock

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


def reading(topics, rules=RULES, seconds=None):
    """`seconds` gives the time of all that concerns each arrival."""

    def record(offset, message):
        time = seconds.get(message.get("arrival_id", message.get("id")), 0) if seconds else 0
        return SimpleNamespace(
            topic="t", partition=0, offset=offset, timestamp=1000 * time, value=json.dumps(message)
        )

    return Reading(
        {name: [record(*pair) for pair in enumerate(m)] for name, m in topics.items()}, rules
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


def test_it_excuses_only_a_whole_window_left_out_at_a_real_outage(topics):
    rules = RULES | {"choices": {"window": 20, "silence": "no_purchase", "patience": 2}}
    seconds = {arrival["id"]: number for number, arrival in enumerate(topics["arrivals"])}
    broken = topics | {"choices": topics["choices"][:100] + topics["choices"][140:]}

    def lost(topics, left_out):
        read = reading(topics, rules, seconds)
        learned = [sample for n, sample in enumerate(read.samples()) if n not in left_out]
        return read.tally(learned)["LOST samples"]

    assert lost(broken, range(80, 140)) == 0
    assert lost(topics, range(80, 140)) == 60
    assert lost(broken, range(70, 140)) == 70
    assert lost(broken, range(100, 110)) == 10
    assert lost(broken, range(80, 140, 2)) == 30


def test_under_nudge_it_names_a_second_price_a_price_off_its_model_and_a_lost_basket():
    rules = {
        "policy": "nudge",
        "name": "t",
        "features": 1,
        "seed": 3,
        "prices": {"band": 0.2, "holdout": 0, "hold": 10},
    }
    rules["choices"] = {"window": 1, "silence": "ignore"}
    pricer, topics = (
        LocalPricer(settings_from(rules), clock := Clock()),
        defaultdict(list, rejected=[]),
    )
    for n in range(200):
        clock.now += 0.2
        products = [
            {"id": key, "features": [x], "list_price": 9, "cost": 4}
            for key, x in (("a", 1), ("b", n / 200))
        ]
        topics["arrivals"].append({"id": str(n), "products": products})
        topics["quotes"] += pricer.quote(topics["arrivals"][-1:])
        said = [choice(topics["quotes"][-1], key) for key in [["a", "b"], [None], ["a"]][n % 3]]
        topics["choices"] += said
        pricer.observe(said)
        if pricer.parameters and pricer.parameters not in topics["parameters"]:
            topics["parameters"].append(pricer.parameters)
    samples, last = reading(topics, rules).samples(), topics["quotes"][-2]
    samples.sort(key=lambda sample: sample[0])

    def found(learned=samples, **damaged):
        return set(failures(reading(topics | damaged, rules).tally(learned)))

    assert found() == set()
    assert found([(*samples[0][:2], (1, 0)), *samples[1:]]) == {
        "LOST samples",
        "WRONG samples",
        "WRONG fit",
    }
    other = last | {"id": "again", "prices": last["prices"] | {"a": 9.01}}
    assert found(quotes=[*topics["quotes"], other]) == {
        "WRONG second price in a period",
        "WRONG price for its model",
    }
    for marked in (False, True):
        quotes = [*topics["quotes"], other | {"provisional": marked}]
        tally = reading(topics | {"quotes": quotes}, rules).tally(samples)
        assert tally["WRONG second price in a period"] == 1
        assert tally["second prices that were not provisional"] == (not marked)


def test_a_nudge_that_is_exactly_between_two_sizes_is_rounded_as_the_pricer_rounds_it():
    """A cheap product's nudge is 1.25 times its group's, so one size in four is such a tie."""
    sizes = np.arange(100, 1281) / 10_000 * 1.25
    assert [rounded(size) for size in sizes.tolist()] == sizes.round(4).tolist()
    assert rounded(0.021 * 1.25) == 0.0262
