"""`nudge` in a shop: how its cost grows, a large catalogue, and agreement with `simulate`."""

import asyncio
import csv
import time
import tracemalloc

import numpy as np

from benchmarks.results import Results
from benchmarks.rig import Rig, peak_megabytes
from harness.processes import get
from harness.shop import ROOT
from stream_pricer.model.sets import Sets
from stream_pricer.simulation.customers import Crowd, Customers
from stream_pricer.simulation.logged import find_market
from stream_pricer.simulation.regret import simulate
from stream_pricer.simulation.shops import retail

_CARS = ROOT.parent / "shared" / "data" / "cars.json"


def nudge_growth(results: Results) -> None:
    market = retail(0)
    trainers = {
        count: simulate(market, market.settings(policy="nudge"), count, 0).trainer
        for count in (300_000, 3_000_000)
    }
    for _ in range(3 * len(results.rounds)):
        for count, trainer in trainers.items():
            job = trainer.plan(1e9)
            began = time.perf_counter()
            job.run()
            results.add(f"refit ms at {count:,}", 1000 * (time.perf_counter() - began))
    for count, trainer in trainers.items():
        job = trainer.plan(1e9)
        tracemalloc.start()
        job.run()
        results.add(f"its peak MB at {count:,}", tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
        saved = str(trainer.estimator.save_summary(trainer.summary))
        results.add(f"summary MB at {count:,}", len(saved) / 1e6)
    names = ("refit ms", "its peak MB", "summary MB")
    results.flush(
        "nudge's trainer on retail",
        *((f"{name} at 3,000,000", f"{name} at 300,000", "<= 1.3") for name in names),
    )


async def large_catalogue(rig: Rig, results: Results) -> None:
    market = retail(0, each=12_500)
    document = market.document(policy="nudge", prices={"hold": 10}, choices={"window": 2})
    whole = market.arrivals([""], np.arange(100_000.0)[:, None], Sets([100_000]))
    with open(path := rig.folder / "catalogue.csv", "w", newline="") as file:
        rows = [p.pop("features") | p for p in market.messages(whole)[0]["products"]]
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    with rig.shop(document) as shop:
        pricer, learner = await shop.start()
        # The best price list is not wanted here, and takes long to find.
        market._best[shop.settings.prices] = market.list_prices
        await Customers(market, shop.settings, Crowd(60_000, 1_500)).run()
        await shop.status(lambda status: status["samples"] == 60_000 and status["model"])
        results.add(
            "products in the rollups", len((await shop.saved()).ledger.rollups.products.items)
        )
        for _ in results.rounds:
            for name, work in (
                ("`prices`", lambda: shop.cli("prices", path)),
                ("`report`", lambda: shop.cli("report")),
                (
                    "a sorted page of products",
                    lambda: get(learner.port, "/api/products?sort=change"),
                ),
            ):
                began = time.monotonic()
                await work()
                results.add(f"seconds for {name}", time.monotonic() - began)
        results.add("pricer MB", peak_megabytes(pricer.pid))
        results.add("learner MB", peak_megabytes(learner.pid))
    results.flush("A catalogue of 100,000 products", ("seconds for `prices`", "", "<= 15"))


async def shops_over_kafka(rig: Rig, results: Results) -> None:
    """Periods of 10,000 arrivals, as in `simulate`, with two pricers."""
    for name, arrivals, hold in (("retail", 200_000, 4), (str(_CARS), 100_000, 10)):
        if name != "retail" and not _CARS.exists():
            print(f"\nSkipping the cars: {_CARS} is absent")
            continue
        market = find_market(name, 0)
        quick = {
            "prices": {"hold": hold},
            "choices": {"window": 1},
            "learning": {"sample_rate": 1e4},
        }
        for seed in results.rounds:
            with rig.shop(market.document(policy="nudge", seed=seed, **quick)) as shop:
                await shop.start("pricer", "pricer", "learner")
                await asyncio.sleep(-time.time() % (2 * hold))
                crowd = Crowd(arrivals, 10_000 / hold, seed)
                score = await Customers(market, shop.settings, crowd).run()
                results.add(f"{market.name} over Kafka", 100 * score.gains["gain"])
        for seed in range(3 * len(results.rounds)):
            run = simulate(market, market.settings(policy="nudge"), arrivals, seed)
            results.add(f"{market.name} simulated", 100 * run.gains()[0])
    results.flush("Gain over list prices under nudge, in percent")
