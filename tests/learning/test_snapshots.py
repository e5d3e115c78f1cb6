"""What was learned outlives a save, and a change of features."""

import gzip
from copy import deepcopy
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from stream_pricer import LocalPricer, PricerError
from stream_pricer.policies.logit import thompson
from stream_pricer.policies.nudge import schedule
from stream_pricer.settings import settings_from
from stream_pricer.simulation.shops import hotel
from stream_pricer.stored.envelope import unpack
from tests.support.store import Store

HOTEL = hotel(0)
FEATURES = HOTEL.features.to_setting()
POLICIES = ["m3p", "thompson", "nudge"]


@pytest.fixture(scope="module", autouse=True)
def small_windows():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(thompson, "WINDOW_SAMPLES", 2_000)
        patch.setattr(schedule, "WINDOW_SAMPLES", 2_000)
        yield


@cache
def traded(policy):
    store = Store(HOTEL, policy=policy, prices={"holdout": 0.1}).trade(7_500, per_day=3_000)
    store.pricer.quote([{"id": "open", "products": store.catalogue()[:3]}])
    return store


def busy(policy):
    """In the middle of its third day, with quotes still open."""
    return deepcopy(traded(policy))


def explained(pricer, products):
    return np.array(
        [p["price"] for p in pricer.explain({"id": "e", "products": products})["products"]]
    )


@pytest.mark.parametrize("policy", POLICIES)
def test_a_loaded_pricer_carries_on_as_the_saved_one_does(policy, tmp_path):
    one, other = busy(policy), busy(policy)
    for _ in range(2):
        other.pricer.save(tmp_path / "saved")
    other.pricer = LocalPricer.load(tmp_path / "saved", other.settings, other.clock)
    assert (
        explained(other.pricer, one.catalogue()).tolist()
        == explained(one.pricer, one.catalogue()).tolist()
    )
    for store in (one, other):
        store.pricer.observe([{"arrival_id": "open", "product_id": "business-1"}])
        store.trade(3_000, per_day=3_000)
    assert other.pricer.status() == one.pricer.status()
    assert (
        explained(other.pricer, one.catalogue()) == explained(one.pricer, one.catalogue())
    ).all()
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]


def test_a_restart_on_any_day_changes_neither_the_run_nor_the_gain(tmp_path):
    steady, restarted = (Store(HOTEL, prices={"holdout": 0.3}) for _ in range(2))
    for _ in range(12):
        for store in (steady, restarted):
            store.trade(200, per_day=200, at_once=200)
        before = restarted.pricer.status()
        restarted.pricer.save(tmp_path / "saved")
        restarted.pricer = LocalPricer.load(tmp_path / "saved", restarted.settings, restarted.clock)
        after = restarted.pricer.status()
        for key in ("gain", "gain_money", "verdict_days", "holdout", "model"):
            assert after[key] == before[key]
        wanted = steady.pricer.status()
        for key in ("number", "since", "moves", "settled"):
            assert after["model"]["run"][key] == wanted["model"]["run"][key]
    assert after["model"]["run"]["number"] > 0
    assert after == wanted


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    "features",
    [
        FEATURES | {"category": ["lake", *FEATURES["category"]]},
        FEATURES | {"category": FEATURES["category"][1:]},
        {"pool": "bool", "view": ["sea", "yard", "road"], "floor": {"min": 0, "max": 8}} | FEATURES,
        {name: spec for name, spec in FEATURES.items() if name != "premium"},
    ],
    ids=["a level added", "the first level removed", "features added", "a feature removed"],
)
def test_a_change_of_features_keeps_what_was_learned(policy, features, tmp_path):
    store = busy(policy)
    extra = {"pool": False, "view": "sea", "floor": 4}
    products = [p | {"features": p["features"] | extra} for p in store.catalogue()[40:]]

    def settled(pricer):
        pricer.observe([{"arrival_id": "open", "product_id": None}])
        pricer.quote([{"id": "later", "products": products[:2]}])
        store.clock.now += 86_400
        pricer.observe([])
        result = pricer.explain({"id": "e", "products": products})["products"]
        store.clock.now -= 86_400
        return np.mean(
            [
                p.get("elasticity") or p["utility"] + p["sensitivity"] * (p["price"] - 120)
                for p in result
            ]
        )

    store.pricer.save(tmp_path / "saved")
    changed = settings_from(
        HOTEL.document(policy=policy, seed=0, prices={"holdout": 0.1}, features=features)
    )
    LocalPricer.load(tmp_path / "saved", changed, store.clock).save(tmp_path / "changed")
    loaded = LocalPricer.load(tmp_path / "changed", changed, store.clock)
    assert settled(loaded) == pytest.approx(settled(store.pricer), rel=0.15)
    assert loaded.status()["samples"] == store.pricer.status()["samples"] > 100
    back = LocalPricer.load(tmp_path / "changed", store.settings, store.clock)
    (quote,) = back.quote([{"id": "b", "products": store.catalogue()[:2]}])
    assert (list(quote["prices"]), quote.get("warnings")) == (list(HOTEL.ids[:2]), None)


@pytest.mark.parametrize("policy", POLICIES)
def test_what_was_learned_of_features_outlives_another_shops_settings(policy, tmp_path):
    def restart(settings):
        store.pricer.save(tmp_path / "saved")
        store.pricer = LocalPricer.load(tmp_path / "saved", settings, store.clock)

    def evidence():
        trainer = store.pricer.engine.learner.trainer
        saved = trainer.estimator.save_summary(trainer.summary)
        d = store.settings.features.d
        if policy != "nudge":
            return trainer.samples.x[:, :d], unpack(saved["precision"])
        own = [not name.startswith("(removed)") for name in saved["names"]]
        return trainer.samples.x[:, :d], trainer.summary.open.w[:, own]

    store = busy(policy)
    before = evidence()
    assert len(before[0]) and (policy == "m3p" or before[1].any())
    other = {"features": {"colour": ["red", "blue"]}, "prices": {"min": 1, "max": 900}}
    restart(settings_from({"name": "other", "policy": policy, "seed": 0} | other))
    restart(store.settings)
    for now, then in zip(evidence(), before, strict=True):
        assert now == pytest.approx(then, rel=1e-6, abs=1e-6)


@pytest.mark.slow
def test_the_elasticities_come_back_after_refits_without_their_features(tmp_path):
    def restart(settings):
        store.pricer.save(tmp_path / "saved")
        store.pricer = LocalPricer.load(tmp_path / "saved", settings, store.clock)

    def spread():
        groups = store.pricer.parameters["groups"]
        return groups["beach"]["elasticity"]["mean"] - groups["business"]["elasticity"]["mean"]

    store = Store(HOTEL, prices={"holdout": 0.1}).trade(40_000, per_day=2_000, at_once=1_000)
    before = spread()
    restart(settings_from({"name": "other", "policy": "nudge", "seed": 0}))
    store.trade(4_000, per_day=2_000)
    restart(store.settings)
    store.trade(5_000, per_day=500)
    assert before > 0.5 and spread() == pytest.approx(before, rel=0.25)


def test_a_cut_damaged_foreign_or_later_file_is_refused_with_its_cause(tmp_path):
    store, path = Store(HOTEL).trade(500), tmp_path / "saved"
    store.pricer.save(path)
    whole = path.read_bytes()
    assert path.stat().st_mode & 0o077 == 0
    flipped = whole[:-20] + bytes([whole[-20] ^ 1]) + whole[-19:]
    for data, cause in [
        (whole[: len(whole) // 2], "cut short"),
        (whole[:-3], "cut short"),
        (flipped, "damaged|cut short"),
        (b"", "is empty"),
        (b"id,price\n", "not a stream-pricer backup"),
        (gzip.compress(b'{"format": 1}\n'), "not a stream-pricer backup"),
        (gzip.compress(b'{"format": 9}\n'), "upgrade stream-pricer"),
    ]:
        path.write_bytes(data)
        with pytest.raises(PricerError, match=cause):
            LocalPricer.load(path, store.settings, store.clock)
    with pytest.raises(PricerError, match="left alone"):
        store.pricer.save(path)
    assert path.read_bytes() == data
    path.write_bytes(whole)
    with pytest.raises(PricerError, match="cannot learn from"):
        LocalPricer.load(path, replace(store.settings, policy="thompson"), store.clock)
