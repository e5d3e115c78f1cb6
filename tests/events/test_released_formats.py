"""What a release stored must open whole in every later one. Add a file for each new format."""

import json
from pathlib import Path

import pytest

from stream_pricer.learning.checkpoints import Checkpoints
from stream_pricer.learning.learner import Learner
from stream_pricer.settings import settings_from
from stream_pricer.stored.deployment import Deployment
from stream_pricer.stored.journal import Entry
from stream_pricer.stored.parameters import Model
from stream_pricer.stored.prior import Prior


@pytest.mark.parametrize("version", [1])
def test_stored_records_open_whole(version, tmp_path):
    stored = json.loads(Path(__file__).with_name(f"format-{version}.json").read_text())
    deployment, model = Deployment(), Model.decode(stored["parameters"].encode())
    for record in stored["control"]:
        deployment.apply(record.encode())
    assert (deployment.seed, deployment.paused, deployment.clocks[1].period(0)) == (7, True, 5)
    assert deployment.pinned.spread.tolist() == model.spread.tolist()

    checkpoints = Checkpoints(Learner(deployment.agreed(settings_from(stored["settings"]))))
    checkpoints.load({key: value.encode() for key, value in stored["changelog"].items()})
    learner = checkpoints.learner
    assert (learner.trainer.count, learner.trainer.folded, learner.ledger.totals["quotes"]) == (
        7,
        3,
        9,
    )
    assert learner.trainer.plan().run().model.gamma == pytest.approx(model.gamma, rel=1e-3)
    # One of these answers an open quote, and the other is the quote for an early choice.
    learner.fold([Entry.decode(record.encode(), 1) for record in stored["journal"]])
    assert learner.trainer.count == 9

    (tmp_path / "start.json").write_text(stored["prior"])
    assert Prior.read(tmp_path / "start.json").gamma.tolist() == model.gamma.tolist()
