"""Each stored record, loaded and written again, holds the same content under the same keys.

Only this file imports internals. When they are renamed, change the six functions at its top.
"""

import json

import pytest

from stream_pricer.learning.checkpoints import Checkpoints
from stream_pricer.learning.learner import Learner
from stream_pricer.settings import settings_from
from stream_pricer.stored.deployment import Deployment
from stream_pricer.stored.envelope import FORMAT
from stream_pricer.stored.journal import Entry
from stream_pricer.stored.parameters import Model
from stream_pricer.stored.period_log import PeriodLog
from tests.release import contents, upgrade
from tests.release.compare import as_far_as, changes
from tests.release.contents import checkpoint, table_of, values
from tests.release.corrected import without_daily_holdout
from tests.release.releases import RELEASES, WITH_NUDGE
from tests.release.store import HOLD


def table_again(table, settings):
    learner = Learner(settings)
    offset = Checkpoints(learner).load({key: value.encode() for key, value in table.items()})
    # The one that loaded the pieces would only name them again.
    saved = Checkpoints(learner).save(offset)
    return {key: value.decode() for key, value in (saved.pieces | saved.head).items()}


def statistics_after(table, records, settings, now):
    """Nudge's, once it has folded those journal records and every quote has closed."""
    learner = Learner(settings)
    Checkpoints(learner).load({key: value.encode() for key, value in table.items()})
    learner.fold([*(Entry.decode(data, lineage=1) for data in records), Entry(complete_until=now)])
    return learner.trainer.plan(now).run().summary


def journal_again(data):
    (record,) = Entry.decode(data, lineage=1).records(lineage=1)
    return record


def parameters_again(data):
    return Model.decode(data).encode()


def periods_again(data):
    periods = PeriodLog()
    periods.apply(data)
    (record,) = periods.standing(0)
    return record


def control_again(records):
    """The one record that stands for them all."""
    deployment = Deployment()
    for data in records:
        deployment.apply(data)
    return deployment.copy(read=0)


RESCALED = 1e-10  # a summary is stored in the shop's units, and loses a digit on the way
DEPLOYMENTS = [(release, policy) for release in RELEASES for policy in release.policies]
each_deployment = pytest.mark.parametrize(("release", "policy"), DEPLOYMENTS, ids=str)


def encoded(record):
    return json.dumps(record).encode()


def differences(release, released, present, tolerance=0):
    if release.format < FORMAT:
        present = as_far_as(released, present)
    return changes(released, present, tolerance)


@each_deployment
def test_a_checkpoint_is_saved_as_it_was_loaded(release, policy):
    table = table_of(release.read(f"{policy}-stored.json"))
    released = without_daily_holdout(checkpoint(table))
    if release.format == 1:  # it has one early choice for an arrival, and not a list of them
        early = released["deltas"]["early"]
        early["items"] = {key: [choice] for key, choice in early["items"].items()}
    settings = settings_from(upgrade.deployed(release, policy))
    present = checkpoint(table_again(table, settings))
    assert not differences(release, released, present, RESCALED)


@each_deployment
def test_journal_parameters_and_periods_are_written_as_they_were_read(release, policy):
    stored = release.read(f"{policy}-stored.json")
    again = {"journal": journal_again, "parameters": parameters_again, "periods": periods_again}
    for topic in again.keys() & stored.keys():
        released = values(stored, topic)
        present = [json.loads(again[topic](encoded(record))) for record in released]
        assert released
        assert not differences(release, {topic: released}, {topic: present})


@each_deployment
def test_control_records_come_to_the_deployment_that_they_describe(release, policy):
    stored = release.read(f"{policy}-stored.json")
    founding, *later = records = values(stored, "control")
    last = {record["kind"]: record for record in later}
    # Workers that start together may each propose a clock, and the first stands.
    clocks = dict(clock for record in records[::-1] for clock in record.get("clocks", ()))
    expected = {
        "seed": founding["seed"],
        "lineage": founding["lineage"],
        "policy": policy,
        "features": last.get("features", founding)["features"],
        "clocks": sorted(map(list, clocks.items())),
        "pinned": last["pin"]["model"],
        "pause": [last["pause"]["paused"], None, last["pause"].get("time", 0.0)],
    }
    copy = control_again(map(encoded, records))
    assert not changes(expected, json.loads(copy), tolerance=0)
    assert control_again([copy]) == copy
    if policy == "nudge":
        (released,) = contents.archive(release.folder / "nudge.backup")["control"]
        assert not changes(released, json.loads(copy), tolerance=0)


@each_deployment
def test_the_recording_holds_every_kind_of_record(release, policy):
    stored = release.read(f"{policy}-stored.json")
    kinds = {record["kind"] for record in values(stored, "control")}
    own = {"m3p": {"clocks"}, "thompson": {"clocks", "policy"}, "nudge": {"features", "roll_call"}}
    assert kinds == {"founding", "pin", "pause"} | own[policy]
    saved = checkpoint(table_of(stored))
    assert (saved["summary"][0] > 0) == (policy != "m3p")
    assert saved["blocks"]
    assert all(saved["deltas"][name]["items"] for name in ("open", "early", "closed"))
    unfolded = values({"journal": stored["journal"][saved["offset"] :]}, "journal")
    for part in ("offers", "choices", "tally", "complete_until"):
        assert any(entry[part] for entry in unfolded), part


@pytest.mark.parametrize("release", WITH_NUDGE, ids=str)
def test_the_recording_of_nudge_fills_each_part_of_a_checkpoint(release):
    saved = checkpoint(table_of(release.read("nudge-stored.json")))
    figures = saved["figures"]
    ledger = figures["ledger"]
    assert all(ledger.values()) and ledger["arms"] != ledger["fresh"]
    assert all(ledger["cells"].values()) and all(figures["sources"].values())
    assert all(figures["outages"].values()) and figures["balance"]["no_purchases"]
    assert all(len(book["items"]) > 1 for book in saved["books"].values())
    assert saved["summary"][1]["periods"] and saved["summary"][1]["best_sellers"]
    assert any(more for _, _, more in saved["deltas"]["open"]["items"].values())  # a basket


@pytest.mark.parametrize("release", WITH_NUDGE, ids=str)
def test_an_old_pricers_offers_count_as_tests_of_a_day_and_in_no_run(release):
    stored = release.read("nudge-stored.json")
    table = table_of(stored)
    unfolded = values({"journal": stored["journal"][checkpoint(table)["offset"] :]}, "journal")
    settings = settings_from(upgrade.deployed(release, "nudge"))
    no_offers, whole = (
        statistics_after(table, map(encoded, entries), settings, stored["time"] + HOLD)
        for entries in ([entry | {"offers": []} for entry in unfolded], unfolded)
    )
    assert whole.sales > no_offers.sales
    assert (whole.daily.pull != no_offers.daily.pull).any()
    assert not (len(whole.cells) or len(whole.open) or whole.evidence.pull.any())
