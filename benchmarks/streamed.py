"""Learning over Kafka, with real feedback delay: regret, real markets, and the learner's growth."""

import asyncio
import time
from dataclasses import replace

import numpy as np

from benchmarks.results import Results
from benchmarks.rig import Rig, peak_megabytes
from harness.recompute import largest_price_error
from harness.shop import ROOT, Shop
from stream_pricer.simulation.customers import Crowd, Customers, Score
from stream_pricer.simulation.logged import market_from_log
from stream_pricer.simulation.markets import Market, cube
from stream_pricer.simulation.regret import simulate

_DATA = ROOT.parent / "shared" / "data"


async def _trade(shop: Shop, market: Market, crowd: Crowd) -> Score:
    await shop.start("pricer", "pricer", "learner")
    await asyncio.sleep(2)  # for the last rebalance
    return await Customers(market, shop.settings, crowd).run()


async def regret(rig: Rig, results: Results) -> None:
    for seed in range(5):
        market = cube(10, 5, seed)
        for policy in ("m3p", "thompson"):
            with rig.shop(market.document(policy=policy, seed=seed)) as shop:
                score = await _trade(shop, market, Crowd(20_000, 1_000, seed))
                results.add(f"{policy} over Kafka", score.summary()["regret"])
                results.add(
                    f"{policy} simulated", simulate(market, shop.settings, 20_000, seed).regret[-1]
                )
                if policy == "m3p":
                    arrivals, quotes, models = [
                        await shop.read(name) for name in ("arrivals", "quotes", "parameters")
                    ]
                    results.add(
                        "largest error in a recomputed price",
                        largest_price_error(arrivals, quotes, models, 0, 8),
                    )
    results.flush(
        "Regret on cube(10, 5) at 20,000 arrivals: two pricers, 1,000 a second, seeds 0 to 4",
        ("m3p over Kafka", "m3p simulated", "<= 1.3"),
        ("thompson over Kafka", "", "<= 450"),
    )


async def real_markets(rig: Rig, results: Results) -> None:
    if not _DATA.exists():
        print(f"\nSkipping the real markets: {_DATA} is absent")
        return
    camera = replace(market_from_log(_DATA / "camera.csv"), low=0.5, high=4)
    for seed in results.rounds:
        with rig.shop(camera.document(seed=seed)) as shop:
            await _trade(shop, camera, Crowd(50_000, 2_000, seed))
            phases = {quote["arrival_id"]: quote["phase"] for quote in await shop.read("quotes")}
            last_fifth = [
                list(choice["simulated"].values())
                for choice in await shop.read("choices")
                if int(choice["arrival_id"].partition("-")[2]) >= 40_000
                and phases[choice["arrival_id"]] == "exploit"
            ]
            earned, best = np.sum(last_fifth, axis=0)
            results.add("camera: % of clairvoyant revenue, exploiting", 100 * earned / best)
    ice_cream = market_from_log(_DATA / "icecream.csv")
    with rig.shop(ice_cream.document(seed=0)) as shop:
        await _trade(shop, ice_cream, Crowd(20_000, 1_500))
        prices = np.array([list(quote["prices"].values()) for quote in await shop.read("quotes")])
        results.add("ice cream: prices quoted", prices.size)
        results.add(
            "ice cream: out of bounds",
            prices.size - int(((prices >= ice_cream.low) & (prices <= ice_cream.high)).sum()),
        )
    results.flush(
        "Real markets over Kafka, under M3P",
        ("camera: % of clairvoyant revenue, exploiting", "", ">= 99"),
        ("ice cream: out of bounds", "", "<= 0"),
    )


async def learner_growth(rig: Rig, results: Results) -> None:
    market = cube(10, 5, 0)
    for count in (30_000, 300_000):
        with rig.shop(market.document()) as shop:
            pricer, learner = await shop.start()
            await Customers(market, shop.settings, Crowd(count, 6_000)).run()
            status = await shop.status(lambda status: not status["open_quotes"])
            results.add(f"samples at {count:,}", status["samples"])
            results.add(f"pricer MB at {count:,}", peak_megabytes(pricer.pid))
            results.add(f"learner MB at {count:,}", peak_megabytes(learner.pid))
            await learner.stop()
            began = time.monotonic()
            await shop.start("learner")
            results.add(f"recovery s at {count:,}", time.monotonic() - began)
    names = ("samples", "pricer MB", "learner MB", "recovery s")
    results.flush(
        "At ten times the arrivals, under M3P",
        *((f"{name} at 300,000", f"{name} at 30,000", "") for name in names),
    )
