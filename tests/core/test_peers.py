"""Workers whose settings or clocks are not the leader's."""

import pytest

from stream_pricer.core.peers import Peers, digests
from stream_pricer.core.steady_clock import SteadyClock
from stream_pricer.learning.learner import Learner
from stream_pricer.stored.journal import Entry, Heartbeat, Tally
from tests.support.store import DAY, FEATURES, START, shop_settings

YEAR = 365 * DAY


class Machine:
    def __init__(self):
        self.elapsed = self.error = 0.0
        self.clock = SteadyClock(lambda: START + self.elapsed + self.error, lambda: self.elapsed)

    def wrong_after(self, seconds, error):
        self.elapsed += seconds
        self.error = error
        return self.clock() - START - self.elapsed


@pytest.mark.parametrize("error", [YEAR, 3_600, -3_600, -YEAR])
def test_a_brief_jump_is_sat_out_and_reported_for_an_hour(error):
    machine = Machine()
    readings = [machine.wrong_after(*step) for step in ((100, error), (3, error), (1, 0))]
    assert (readings, machine.clock.jump, machine.clock.has_gone_back) == ([0, 0, 0], error, False)
    assert (machine.wrong_after(3_600, 2), machine.clock.jump) == (2, None)


@pytest.mark.parametrize(
    ("running", "error", "proof"), [(DAY, 600, 10), (DAY, YEAR, 3_600), (5, -YEAR, 5)]
)
def test_a_jump_that_lasts_is_followed(running, error, proof):
    machine = Machine()
    readings = [machine.wrong_after(seconds, error) for seconds in (running, proof - 1, 2)]
    assert (readings, machine.clock.has_gone_back) == ([0, 0, error], error < 0)


def beat(settings, time=START, seed=0):
    entry = Entry(time=time, heartbeat=Heartbeat(digests(settings, seed), None))
    return Entry.decode(entry.encode(1), 1)


@pytest.mark.parametrize(
    ("other", "named"),
    [
        (beat(shop_settings(prices={"step": 1, "band": 0.1})), "prices.band, prices.step"),
        (beat(shop_settings(features=FEATURES | {"new": "bool"})), "features"),
        (beat(shop_settings(), seed=1), "seed"),
        (beat(shop_settings(partitions=2, http={"port": 1}, learning={"sample_rate": 5})), None),
        (beat(shop_settings(prices={"step": 1}), time=START - 1), None),
    ],
)
def test_settings_that_give_other_prices_are_named_while_their_worker_runs(other, named):
    peers = Peers(Learner(shop_settings()), START)
    peers.heard(other, START)
    peers.heard(beat(shop_settings()), START + 1)
    texts = [alert["text"].partition(", so")[0] for alert in peers.alerts(START + 20)]
    assert texts == [f"The workers differ in {named}"] * bool(named)
    assert peers.alerts(START + 60) == []


def test_a_worker_that_started_a_year_ahead_does_not_take_the_leader_with_it():
    peers = Peers(learner := Learner(shop_settings()), START)
    learner.fold([peers.heard(Entry(tally=Tally(START + YEAR, counts={"quotes": 3})), START)])
    assert (learner.ledger.time, learner.ledger.totals["quotes"]) == (START, 3)
    assert "365 days ahead" in peers.alerts(START)[0]["text"]
