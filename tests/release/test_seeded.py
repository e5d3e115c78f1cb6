"""A LocalPricer learns, quotes and saves as each release did, and carries on from its files."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from stream_pricer import LocalPricer
from tests.release import contents, corrected, seeded
from tests.release.compare import FITTED, as_far_as, changes, without
from tests.release.corrected import lost_keys
from tests.release.releases import RELEASES, WITH_NUDGE
from tests.release.store import HOLD, START

RUNS = [(release, name) for release in RELEASES for name in seeded.runs_of(release)]
BY_PERIOD = [(release, name) for release, name in RUNS if name.startswith("nudge")]
BY_ARRIVAL = [run for run in RUNS if run not in BY_PERIOD]
BACKUPS = [(release, "backup") for release in WITH_NUDGE]


def archives(release, name, path):
    # The time of founding is the one thing in a save that is not read from the given clock.
    released = without("founded", contents.archive(release.folder / f"{name}.saved"))
    return released, contents.archive(path)


def left_by(release, name):
    """The run, its file, and when that was written."""
    if name == "backup":
        time = release.read("nudge-stored.json")["time"]
        return seeded.BACKED_UP, release.folder / "nudge.backup", time
    time = release.read(f"{name}-run.json")["time"]
    return seeded.RUNS[name], release.folder / f"{name}.saved", time


@pytest.mark.parametrize(("release", "name"), BY_ARRIVAL, ids=str)
def test_a_seeded_run_gives_the_same_quotes_models_money_and_save(release, name, tmp_path):
    present = seeded.trade(seeded.RUNS[name], tmp_path / "saved")
    assert not changes(release.read(f"{name}-run.json"), present, FITTED)
    released, saved = archives(release, name, tmp_path / "saved")
    # These alone are corrected: a coupon on a quote at list price says nothing of who sees ours.
    for share in ("repriced", "shadowed"):
        released["table"]["figures"]["ledger"]["shares"][share] = {}
    saved["table"] = as_far_as(corrected.without_daily_holdout(released["table"]), saved["table"])
    assert not changes(released, saved, FITTED)


@pytest.mark.parametrize(("release", "name"), BY_ARRIVAL, ids=str)
def test_a_save_opens_as_it_was_left_and_learns_what_the_release_would(release, name):
    present = seeded.carry_on(*left_by(release, name))
    assert not changes(release.read(f"{name}-run.json")["left"], present["opened"])
    released = release.read(f"{name}-loaded.json")
    assert not changes(released["quotes"], present["quotes"])
    assert not changes(released, present, FITTED)


def traffic_changes(released, present):
    states = [[*run["periods"], run["left"]] for run in (released, present)]
    expected = [{"status": corrected.traffic(state["status"])} for state in states[0]]
    return changes(expected, states[1])


@pytest.mark.parametrize("release", WITH_NUDGE, ids=str)
def test_a_seeded_run_of_nudge_has_the_same_keys_and_samples(release, tmp_path):
    name = "nudge-silence"
    present = seeded.trade(seeded.RUNS[name], tmp_path / "saved")
    released = release.read(f"{name}-run.json")
    assert not lost_keys(released, present) + traffic_changes(released, present)
    released, saved = archives(release, name, tmp_path / "saved")
    assert not changes({key: released[key] for key in ("control", "arrivals")}, saved)


@pytest.mark.parametrize(("release", "name"), BY_PERIOD + BACKUPS, ids=str)
def test_a_save_or_a_backup_of_nudge_opens_as_it_was_left_and_carries_on(release, name):
    present = seeded.carry_on(*left_by(release, name))
    released = release.read(f"{name}-loaded.json")
    opened = present["opened"]
    if name == "backup":
        (left,) = contents.values(release.read("nudge-stored.json"), "status")
        kept = ("samples", "open_quotes", "model", "holdout", "totals", "model_estimate", "counts")
        left = {"status": {name: left[name] for name in kept}}
    else:
        left = release.read(f"{name}-run.json")["left"]
    for state in (left, released["opened"]):
        expected = {key: state[key] for key in ("status", "model") if key in state}
        assert not changes(corrected.stored(expected), opened)
    assert not corrected.list_changes(released["opened"]["prices"], opened["prices"])
    assert not corrected.explanation_changes(released["opened"]["explained"], opened["explained"])
    assert not corrected.repriced_quote_changes(released["quotes"], present["quotes"])
    assert not lost_keys(released, present) + traffic_changes(released, present)
    assert present["left"]["model"]["version"] > opened["model"]["version"]
    assert not present["left"]["status"]["alerts"]


def traded_until(known, run, path=None, time=START):
    """The first state of which it is `known`, after a little trade from a file or from nothing."""
    clock = seeded.Clock(time)
    pricer = (
        LocalPricer.load(path, run.settings, clock) if path else LocalPricer(run.settings, clock)
    )
    first = int(time - START) // HOLD + 1
    for number in range(first, first + 200):
        # Too few to teach much. The numbers are above those of any recorded arrival.
        quotes = pricer.quote(map(run.arrival, range(10**4 * number, 10**4 * number + 30)))
        assert not pricer.observe(run.choices(quotes))
        clock.now = START + number * HOLD + 60
        pricer.observe([])
        if known(status := pricer.status()):
            return status
    raise AssertionError("it never came")


def passing(status):
    groups = (status["model"] or {"groups": {}})["groups"]
    estimates = {name: group["passing_elasticity"] for name, group in groups.items()}
    return estimates if all(estimates.values()) and status["model"]["run"]["number"] else None


@cache
def passing_with_no_past(name):
    run = replace(seeded.BACKED_UP, document=seeded.RUNS[name].document)
    return passing(traded_until(passing, run))


def width(estimate):
    return estimate["high"] - estimate["low"]


@pytest.mark.parametrize("release", WITH_NUDGE, ids=str)
@pytest.mark.parametrize(
    ("name", "narrower"),
    [
        pytest.param("nudge", 1 / 3, id="20,000 samples in a summary"),
        pytest.param("backup", 0.6, id="a backup with 1,600"),
        pytest.param("nudge-silence", 0.6, id="1,600 that are all retained"),
    ],
)
def test_what_daily_tests_taught_stays_as_the_passing_elasticity(release, name, narrower):
    """The store's sets mix its groups, so these are now tested as one, and have one estimate."""
    groups = release.read(f"{name}-loaded.json")["opened"]["model"]["groups"]
    released = [group for label, group in groups.items() if label != "(unknown)"]
    mean, low, high = (
        np.average([g["elasticity"][end] for g in released], weights=[g["sales"] for g in released])
        for end in ("mean", "low", "high")
    )
    present = passing(traded_until(passing, *left_by(release, name)))
    fresh = passing_with_no_past("nudge" if name == "backup" else name)
    assert present.keys() == groups.keys()
    for label in groups.keys() - {"(unknown)"}:
        assert low < present[label]["mean"] < high
        assert abs(present[label]["mean"] - mean) < abs(fresh[label]["mean"] - mean)
        assert width(present[label]) < narrower * width(fresh[label])


@pytest.mark.parametrize("release", WITH_NUDGE, ids=str)
def test_the_holdouts_figures_come_back_with_every_key_once_there_are_enough_runs(release):
    def measured(status):
        return status["gain"]["share"] is not None and status["holdout"]["profit"]

    status = traded_until(measured, *left_by(release, "nudge"))
    released = release.read("nudge-loaded.json")["left"]["status"]
    assert not lost_keys(without("counts", released), status, unless_null=False)


def test_only_the_parts_of_a_null_may_be_missing():
    released = {"lift": {"low": 1}, "rows": [{"id": 1}], "best_sellers": {"7": 1}}
    present = released | {"lift": None, "best_sellers": {}}
    assert not lost_keys(released, present)
    assert lost_keys(released, present, unless_null=False) == [".lift.low is gone"]
    assert lost_keys(released, present | {"rows": [{}]}) == [".rows[].id is gone"]
