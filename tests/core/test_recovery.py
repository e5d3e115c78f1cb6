"""Whatever befalls its leaders, the core ends as it would have with one that was never stopped."""

import random
from functools import cache
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import orjson
import pytest

from stream_pricer.catalogue import records as catalogue_records
from stream_pricer.core.term import Term
from stream_pricer.learning import checkpoints, records
from stream_pricer.learning.learner import Learner
from stream_pricer.policies.logit import thompson
from stream_pricer.policies.nudge import estimator, schedule
from stream_pricer.settings import settings_from
from stream_pricer.simulation.markets import stays
from stream_pricer.simulation.shops import hotel
from stream_pricer.stored.parameters import Model
from tests.support.journals import Bookings, Trade
from tests.support.recovery import Leader, Logs, Run

SCENES = [(p, s) for p in ("m3p", "thompson", "nudge") for s in ("ignore", "no_purchase")]
FAULT_CHANCE = 0.008  # a step: about one for every four checkpoints
# These depend on when refits ran, and so on the faults.
BY_THE_MODEL = {"refits", "modelled", "modelled_at_list"}
one_worker = pytest.mark.xdist_group(__name__)  # so that each scene is made once


@pytest.fixture(autouse=True)
def small_windows(monkeypatch):
    """So that a short run summarises samples, fills blocks and starts its deltas over."""
    monkeypatch.setattr(thompson, "WINDOW_SAMPLES", 600)
    monkeypatch.setattr(schedule, "WINDOW_SAMPLES", 600)
    monkeypatch.setattr(checkpoints, "_FULL_BLOCK_CELLS", 5_000)


@cache
def scene(policy, silence):
    choices = {"window": 5, "silence": silence}
    if policy == "nudge":
        market = hotel(0)
        prices = {"hold": 10, "holdout": 0.3}
        settings = market.settings(policy=policy, seed=1, choices=choices, prices=prices)
    else:
        market = stays()
        settings = market.settings(policy=policy, seed=1, choices=choices)
    trade = Trade(market, settings, seconds=100, replays=0.05)
    return settings, trade, Run(settings, trade.journal, seed=0, chance=0)


def without_the_models_part(value):
    if isinstance(value, dict):
        return {k: without_the_models_part(v) for k, v in value.items() if k not in BY_THE_MODEL}
    if isinstance(value, list | tuple):
        return list(map(without_the_models_part, value))
    return value


def state(run):
    learner = run.leader.engine.learner
    ledger = learner.ledger
    join = learner.join
    figures = records.LEDGER.dump(ledger) | records.TRIAL.dump(ledger.trial)
    # A refit is counted under the second in which it ended, even if nothing else happened then.
    figures["seconds"] = {at: c for at, c in figures["seconds"] if c.keys() - BY_THE_MODEL}
    figures["buckets"] = dict(figures["buckets"])
    return without_the_models_part(
        figures
        | {
            "days": {key: records.DAY.dump(day) for key, day in ledger.rollups.days.items.items()},
            "products": dict(ledger.rollups.products.items),
            "join": [list(part.items.items()) for part in (join.open, join.early, join.closed)],
            "outages": records.OUTAGES.dump(join.outages),
            "balance": records.BALANCE.dump(join.balance),
            "samples": learner.trainer.count,
        }
    )


def last_fit(run):
    """To all the samples, whether they are retained or summarised."""
    trainer = run.leader.engine.learner.trainer
    with patch.object(estimator, "_STALE", 0):  # or else nudge keeps estimates that are recent
        return trainer.plan(run.logs.now + 100, precise=True).run()


def assert_same_model(one, other):
    if one.policy == "nudge":
        assert one.sales == other.sales
        for name, group in other.groups.items():
            # Each block is expanded around the model of its day, so the two differ a little.
            wanted = group.elasticity
            slack = 0.05 * (wanted.high - wanted.low)
            assert one.groups[name].elasticity.mean == pytest.approx(wanted.mean, abs=slack)
    else:
        slack = 1e-3 if one.policy == "m3p" else 0.2  # standard errors; Thompson's summary, too
        assert (np.abs(one.theta - other.theta) <= slack * other.theta_se).all()
        assert (np.abs(one.gamma - other.gamma) <= slack * other.gamma_se).all()


def assert_same_assessment(one, other):
    """The money and the holdout's sides are exact. The rest is expanded around each day's model."""
    assert (one.tested, one.verdict) == (other.tested, other.verdict)
    assert one.sizes == pytest.approx(other.sizes, rel=1e-9)
    assert one.days[:, :2] == pytest.approx(other.days[:, :2], rel=1e-9)
    slack = 0.05 * (other.gain.high - other.gain.low)
    assert vars(one.gain) == pytest.approx(vars(other.gain), abs=slack)
    for aim, wanted in other.contrasts.items():
        assert vars(one.contrasts[aim]) == pytest.approx(vars(wanted), abs=0.05 * wanted.error)


def assert_unbroken_runs(models):
    """No leader skips a run, goes back to one, changes one's plan, or makes two moves at once."""
    runs = {model.starts: model.to_fields()["run"] for model in models}
    assert list(runs) == sorted(runs)
    for before, after in pairwise(runs.values()):
        if after["number"] == before["number"]:
            assert (after["plan"], after["since"]) == (before["plan"], before["since"])
            assert after["moves"] == before["moves"] + (not before["settled"])
        else:
            assert before["settled"] and after["former"] == before["plan"]
            assert (after["number"], after["moves"]) == (before["number"] + 1, 1)


def check(policy, silence, seed, term=Term):
    """Returns how many faults it met."""
    settings, trade, steady = scene(policy, silence)
    run = Run(settings, trade.journal, seed, FAULT_CHANCE, term)
    assert run.logs.losses == []
    models = list(map(Model.decode, run.logs.models))
    versions = [model.version for model in models]
    assert versions == sorted(set(versions))
    assert state(run) == state(steady)
    mine, theirs = (one.leader.engine.learner.trainer.samples for one in (run, steady))
    shared = min(len(mine), len(theirs))
    mine, theirs = (one.between(len(one) - shared, len(one)) for one in (mine, theirs))
    for column in ("x", "prices", "chosen", "units"):
        assert np.array_equal(getattr(mine, column), getattr(theirs, column))
    fit, steady_fit = last_fit(run), last_fit(steady)
    assert_same_model(fit.model, steady_fit.model)
    if policy == "nudge":
        assert run.leader.engine.learner.trainer.assessment  # from the last leader's checkpoint
        assert_same_assessment(fit.assessment, steady_fit.assessment)
        assert_unbroken_runs(models)
        assert models[-1].run.number > 0
    return run.faults.total()


@one_worker
@pytest.mark.parametrize(("policy", "silence"), SCENES)
def test_an_uninterrupted_run_counts_each_sale_once_through_replays_and_repeats(policy, silence):
    _, trade, steady = scene(policy, silence)
    status = steady.leader.engine.status(steady.logs.now)
    assert trade.faults.keys() == {"replay", "repeat"}
    assert status["totals"] == pytest.approx(dict(trade.sold), rel=1e-12)
    assert status["samples"] == 2_000
    assert len(steady.logs.models) > 5


@one_worker
@pytest.mark.parametrize(("policy", "silence"), SCENES)
def test_crashes_and_second_leaders_change_nothing(policy, silence):
    assert check(policy, silence, seed=0) > 20


@pytest.mark.slow
@pytest.mark.parametrize(("policy", "silence"), SCENES)
def test_nor_do_a_thousand_of_them(policy, silence):
    faults = 0
    seed = 0
    while faults < 1_000 / len(SCENES):
        faults += check(policy, silence, seed := seed + 1)


def books(run):
    """All that is stored of the trade or derived from that, but for what refits have settled."""
    trade = run.leader.engine.learner.trade
    chains = catalogue_records.chains(trade)
    found = catalogue_records.dump_figures(trade)
    del found["marks"]["learned_until"]
    for chain in ("catalogue", "tally", "orders"):
        for name, (part, codec) in chains[chain].items():
            found[f"{chain}/{name}"] = {key: codec.dump(item) for key, item in part.items.items()}
    history = trade.history
    revisions = history.old.items | history.recent.items
    found["pages"] = list(history.pages.items.values())
    found["revisions"] = {key: revision[:3] for key, revision in revisions.items()}
    found["rows"] = dict(zip(trade.assortment.ids, trade.assortment.numbers.tolist(), strict=True))
    found["prices"] = trade.repricer.prices().tolist()
    return orjson.loads(orjson.dumps(found))


def test_crashes_and_replays_change_nothing_in_the_catalogue_the_history_or_the_books():
    prices = {"hold": 10, "holdout": 0.3, "step": 0.01}
    settings = settings_from({"name": "shop", "policy": "nudge", "seed": 1, "prices": prices})
    plain = Bookings(settings, seconds=80)
    replayed = Bookings(settings, seconds=80, replays=0.2)
    steady = Run(settings, plain.journal, seed=0, chance=0)
    totals = steady.leader.engine.status(steady.logs.now)["totals"]
    assert {name: totals[name] for name in plain.sold} == plain.sold
    for seed in range(2):
        run = Run(settings, replayed.journal, seed, FAULT_CHANCE)
        assert run.faults.total() > 10
        assert run.logs.losses == []
        assert books(run) == books(steady)


def test_a_learner_under_another_policy_folds_the_orders_that_nudge_left_in_the_journal():
    document = {"name": "shop", "seed": 1, "features": 2, "prices": {"min": 1, "max": 100}}
    shop = Bookings(settings_from(document | {"policy": "nudge"}), seconds=20)
    run = Run(settings_from(document | {"policy": "m3p"}), shop.journal, seed=0, chance=0)
    assert run.leader.engine.status(run.logs.now)["totals"]["units"] == shop.sold["units"]


@one_worker
def test_a_seed_replays_to_the_byte():
    settings, trade, _ = scene("nudge", "ignore")
    journal = trade.journal[:100]
    one, again, other = (Run(settings, journal, seed, FAULT_CHANCE).logs for seed in (1, 1, 2))
    assert (one.table, one.models) == (again.table, again.models)
    assert one.table != other.table


class DeletesFirst(Term):
    async def checkpoint(self):
        await self._storage.keep_only(())
        await super().checkpoint()


class NeverAsks(Term):
    async def still_leading(self):
        return True


class SkipsARecord(Term):
    async def take_over(self):
        await super().take_over()
        self.offset += self.offset % 7 == 6


@one_worker
@pytest.mark.parametrize("term", [DeletesFirst, NeverAsks, SkipsARecord])
@pytest.mark.slow
def test_a_core_with_a_fault_of_its_own_fails_the_check(term):
    with pytest.raises(AssertionError):
        for seed in range(5):
            check("m3p", "ignore", seed, term)


def test_a_checkpoint_that_has_lost_its_head_is_reported_though_no_sample_is_missed():
    settings = settings_from({"name": "shop", "policy": "nudge"})
    logs = Logs([])
    logs.note = '{"format":1,"version":0,"author":"gone"}'
    logs.table = checkpoints.Checkpoints(Learner(settings)).save(5).pieces
    leader = Leader(settings, logs, random.Random(0), checkpoints.random_name)
    while not leader.caught_up:
        leader.step()
    leader.stop()
    ((store, what),) = logs.losses
    assert store == "table" and "restore a backup" in what
