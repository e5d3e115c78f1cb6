"""A round is judged only once the leader has nothing left to say."""

import time

import pytest

from tests.support import faults
from tests.support.checker import failures
from tests.support.local_run import LocalRun, reading_of


class Ending:
    """A shop at the end of a run, where each look finds the next thing that a leader would do.

    The last samples are in, and their model is not yet made. A leader reports over HTTP as soon as
    it has that model, and the two topics can then hear of it in either order.
    """

    def __init__(self, run, order):
        self.document = run.rules
        last = run.topics["status"][-1] | {"time": time.time() + 3600, "lag": {}}
        *earlier, model = run.topics["parameters"]
        before = [s for s in run.topics["status"] if s["model"] and s["model"] != last["model"]][-1]
        self.latest = last | {name: before[name] for name in ("model", "holdout", "gain")}
        self.topics = run.topics | {"parameters": earlier, "status": [self.latest]}
        records = {"parameters": model, "status": last}
        self._steps = [(None, last), *((topic, records[topic]) for topic in order)]

    def _step(self):
        topic, message = self._steps.pop(0)
        if topic:
            self.topics[topic].append(message)
        else:
            self.latest = message

    def reach(self, topic):
        while topic in dict(self._steps):
            self._step()

    async def status(self, test, seconds):
        while not test(self.latest):
            self._step()
        return self.latest

    async def read(self, topic):
        return list(self.topics[topic])

    async def until(self, condition, what, seconds):
        while not await condition():
            self._step()


@pytest.fixture(scope="module")
def run():
    rules = faults.ROUNDS["nudge"].document
    rules["choices"]["window"] = 1
    return LocalRun(rules, 12, rate=20)


@pytest.mark.parametrize("order", [("parameters", "status"), ("status", "parameters")])
async def test_a_round_waits_for_the_model_of_its_last_samples_and_for_its_lift(
    monkeypatch, run, order
):
    shop = Ending(run, order)
    monkeypatch.setattr(faults, "until", shop.until)
    await faults.settled(shop)
    shop.reach(order[0])  # while the learners are being stopped
    assert not failures(reading_of(shop.topics, run.rules).tally(run.learned))
    assert shop.topics["parameters"][-1]["samples"] == len(run.learned)
