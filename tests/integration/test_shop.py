"""A shop's life on the real services: price lists, reports, the guard, new features, backups."""

import asyncio
import csv
import io
import itertools
import json
import signal
import sys
import time

import jsonschema
import pytest

from harness.processes import get, run, until
from harness.shop import ROOT, Shop
from stream_pricer import Client
from stream_pricer.simulation.shops import hotel
from tests.support.examples import arrival, choice, product
from tests.support.store import Store, item

HOTEL = hotel(0)
ATTAINABLE = 0.153  # the gain of the hotel's best price list over its list prices


def table(done):
    return list(csv.DictReader(io.StringIO(done.stdout.removeprefix("\ufeff"))))


@pytest.mark.long
@pytest.mark.apache
async def test_nudge_learns_explains_lists_reports_and_is_restored_elsewhere(store, tmp_path):
    store.configure(
        features=HOTEL.features.to_setting(),
        prices=store.document["prices"] | {"hold": 2},
        learning={"sample_rate": 100_000},  # or a pricer that catches up after a stall skips some
    )
    services = await store.start()
    score = await store.json("customers", "--market", "hotel", "--arrivals", 4000, "--rate", 1000)
    assert score["quoted"] == 4000
    assert score["gain"] < score["attainable_gain"] == pytest.approx(ATTAINABLE, abs=0.01)
    await services[0].serves()
    script = ROOT / "producers" / "simulate_customers.py"
    done = await run(
        sys.executable, script, "--market", "hotel", "--arrivals", 50, "--config", store.config
    )
    assert done.returncode == 0, done.stderr
    status = await store.status(
        lambda s: (
            s["counts"].get("choices") == 4050
            and not s["open_quotes"]
            and s["model"]["samples"] == s["samples"]
        )
    )
    schema = json.loads((ROOT / "docs" / "schemas" / "elasticities.json").read_text())
    for model in await store.read("parameters", 1):
        jsonschema.validate(model, schema | {"additionalProperties": False})

    past = next(quote for quote in await store.read("quotes") if quote["model"])
    asked = json.dumps(
        next(a for a in await store.read("arrivals") if a["id"] == past["arrival_id"])
    )
    explained = await store.json("explain", asked, "--at", past["valid_until"] - 1)
    assert ({p["id"]: p["price"] for p in explained["products"]}, explained["model"]) == (
        past["prices"],
        past["model"],
    )
    printed = (await store.cli("explain", asked)).stdout + (
        await store.cli("models", "show")
    ).stdout
    for words in ("test nudge", "stand until", "beach", "95% interval", "leave"):
        assert words in " ".join(printed.split())
    # Which reason it is depends on how far the runs have got.
    reasons = ("would peak", "on its way", "No change is planned")
    assert any(words in " ".join(printed.split()) for words in reasons)

    for service in services:
        await service.stop()
    by_product, by_day = [table(await store.cli("report", "--by", by)) for by in ("product", "day")]
    for rows, total in itertools.product((by_product, by_day), ("units", "revenue", "profit")):
        assert sum(float(row[total]) for row in rows) == pytest.approx(status["totals"][total])
    assert [row["id"] for row in by_product] == sorted(HOTEL.ids)
    assert [float(row["arrivals"]) for row in by_day] == [status["samples"]]

    # A long period from here on, whose model is not the newest by the time of the backup.
    store.configure(prices=store.document["prices"] | {"hold": "1d"})
    products = Store(HOTEL).catalogue()
    with open(catalogue := tmp_path / "catalogue.csv", "w", newline="", encoding="utf-16") as file:
        rows = [
            {"SKU": p["id"], "List Price": p["list_price"], "Cost": p["cost"], **p["features"]}
            for p in products
        ]
        writer = csv.DictWriter(file, list(rows[0]), delimiter=";")
        writer.writerows([dict(zip(rows[0], rows[0], strict=True)), *rows])
    await store.cli("models", "pin", past["model"])
    listed = {row["id"]: float(row["price"]) for row in table(await store.cli("prices", catalogue))}
    assert list(listed) == list(HOTEL.ids)
    assert all(abs(listed[p["id"]] / p["list_price"] - 1) <= 0.2 + 1e-9 for p in products)
    await store.cli("backup", backup := tmp_path / "backup")
    assert "exists; --force" in (await store.cli("backup", backup, check=False)).stderr
    assert "overwrites nothing" in (await store.cli("restore", backup, check=False)).stderr

    document = {key: value for key, value in store.document.items() if key != "seed"}
    with Shop(store.broker, tmp_path, document, forking=True) as other:
        await other.cli("restore", backup)
        await other.start()
        async with Client.from_toml(other.config) as client:
            await client.report("visit", "city-1", quantity=3, timeout=60)
            quote = await client.quote({"id": "visit", "products": products}, timeout=60)
        assert (quote.prices, quote.model) == (listed, past["model"])
        ends = time.strftime("%H:%M", time.gmtime(quote.valid_until))
        assert ends == store.document["prices"]["change_at"]
        after = await other.status(lambda s: s["samples"] == status["samples"] + 1)
        sold = {name: after["totals"][name] - status["totals"][name] for name in after["totals"]}
        (cost,) = (p["cost"] for p in products if p["id"] == "city-1")
        price = listed["city-1"]
        assert sold == pytest.approx(
            {"units": 3, "revenue": 3 * price, "profit": 3 * (price - cost)}
        )


@pytest.mark.apache
async def test_a_restore_goes_on_with_m3ps_episodes_and_samples(shop, tmp_path):
    await shop.start()
    await shop.cli("customers", "--arrivals", 600)
    await shop.status(lambda s: s["counts"].get("quotes") == s["counts"].get("choices") == 600)
    await shop.cli("backup", tmp_path / "backup")
    with Shop(shop.broker, tmp_path, shop.document, forking=True) as other:
        await other.cli("restore", tmp_path / "backup")
        await other.start()
        # Each partition has a clock of its own, so the same arrivals go to the same ones in both.
        partitions = range(shop.settings.partitions)
        for deployment, number in itertools.product((shop, other), partitions):
            arrivals = [arrival(f"{number}-{n}") for n in range(20)]
            await deployment.send("arrivals", arrivals, partition=number)
        original, restored = [
            {quote["arrival_id"]: (quote["episode"], quote["phase"]) for quote in quotes}
            for quotes in (
                await shop.read("quotes", 600 + 20 * len(partitions)),
                await other.read("quotes", 20 * len(partitions)),
            )
        ]
        assert len(restored) == 20 * len(partitions)
        assert restored == {id: original[id] for id in restored}
        explored = [q for q in await shop.read("quotes") if q["phase"] == "explore"]
        answered = [q for q in explored if q["arrival_id"] not in restored]
        await other.status(lambda status: status["samples"] == len(answered))


@pytest.mark.long
async def test_the_guard_pauses_the_pricer_outlives_a_restart_and_waits_for_a_resume(shop):
    shop.configure(prices=shop.document["prices"] | {"holdout": 0.5, "guard": True})
    pricer, learner = await shop.start()
    await shop.send("arrivals", [arrival(n, product(list_price=390)) for n in range(1000)])
    quotes = await shop.read("quotes", 1000)
    await shop.send("choices", [choice(q, "loft" if n % 2 else None) for n, q in enumerate(quotes)])
    await pricer.reaches("stream_pricer_paused", 1)
    await learner.stop(signal.SIGKILL)
    (learner,) = await shop.start("learner")
    await learner.reaches('stream_pricer_alert{alert="losing_money"}', 1)
    await shop.send("arrivals", [arrival(f"later-{n}", product(list_price=390)) for n in range(20)])
    paused = [q for q in await shop.read("quotes", 1020) if q["arrival_id"].startswith("later")]
    assert [(q["prices"], q["paused"]) for q in paused] == [({"loft": 390}, True)] * 20
    done = await shop.cli("status", check=False)
    assert (done.returncode, "earn less profit than list prices" in done.stdout) == (1, True)
    await shop.cli("resume")
    resumed = await shop.status(lambda status: not status["paused"] and not status["alerts"])
    later = await shop.status(lambda status: status["time"] > resumed["time"] + 2)
    assert (later["paused"], later["holdout"]["verdict"]) == (False, "loss")
    await pricer.reaches("stream_pricer_paused", 0)


@pytest.mark.long
@pytest.mark.parametrize(
    "policy", ["thompson", *(pytest.param(p, marks=pytest.mark.apache) for p in ("m3p", "nudge"))]
)
async def test_features_change_through_a_rolling_restart_and_nothing_is_forgotten(store, policy):
    # No holdout: in some periods it takes both groups, and then no quote names a model.
    prices = {"min": 20, "max": 400, "band": 0.2, "hold": 2, "group": "category", "holdout": 0}
    store.configure(policy=policy, prices=prices)
    old = store.document["features"]
    new = {"sale": "bool", "category": ["toys", "garden"]}
    pricer, learner = await store.start()

    async def trade(round):
        """The shop sends what either set of features needs."""
        async with Client.from_toml(store.config) as client:

            async def visit(n):
                products = [item(n % 5, category=["garden", "toys"][n % 2], rating=3 + n % 3)]
                asked = {"id": f"{round}-{n}", "context": {"sale": n % 3 == 0}}
                await client.report(asked["id"], None if n % 7 < 4 else n % 5, timeout=60)
                return await client.quote(asked | {"products": products}, timeout=60)

            quotes = await asyncio.gather(*map(visit, range(200)))
        status = await store.status(
            lambda s: (
                s["counts"].get("quotes") == s["counts"].get("choices") == 200 * round
                and not s["open_quotes"]
                and s["model"]
            )
        )
        taught = [
            q for q in await store.read("quotes") if policy != "m3p" or q["phase"] == "explore"
        ]
        assert status["samples"] == len({quote["arrival_id"] for quote in taught})
        return quotes

    await trade(1)
    await pricer.serves()
    for round, features, restarted in (
        (2, new, "learner"),
        (3, new, "pricer"),
        (4, old, "learner"),
    ):
        store.configure(features=features)
        await (learner if restarted == "learner" else pricer).stop()
        (started,) = await store.start(restarted)
        pricer, learner = (pricer, started) if restarted == "learner" else (started, learner)
        quotes = await trade(round)
        assert any(quote.model for quote in quotes)
        # The pricer of the second round has not yet heard of toys, which every other visit shows.
        assert [bool(quote.warnings) for quote in quotes] == [False, round == 2] * 100
        await store.status(lambda s, f=features: ("sale" in s["model"]["names"]) == (f is new))


@pytest.mark.apache
async def test_a_learner_that_stands_by_serves_the_product_table_too(store):
    _, *learners = await store.start("pricer", "learner", "learner")
    sales = [{"arrival_id": n, "product_id": f"p{n}", "quantity": n} for n in range(1, 9)]
    await store.send("choices", sales)
    await store.send("arrivals", [{"id": n, "products": [item(f"p{n}")]} for n in range(1, 9)])

    async def saved():
        return (await store.saved()).trainer.count == 8

    await until(saved, "the samples to be saved", every=0.5)
    pages = [(await get(learner.port, "/api/products?count=5&sort=id"))[1] for learner in learners]
    assert pages[0] == pages[1]
    rows = json.loads(pages[0])["products"]
    assert [(row["id"], row["units"]) for row in rows] == [(f"p{n}", n) for n in range(8, 3, -1)]
