"""Faults under load on real processes, judged by the checker. `make faults` runs this file."""

import argparse
import asyncio
import json
import logging
import pickle
import shutil
import signal
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from harness.apache import Cluster
from harness.processes import get, until
from harness.shop import ROOT, Shop
from tests.support.checker import TOPICS, Reading, failures
from tests.support.customers import Customers
from tests.support.holdout import PAUSE_SECONDS
from tests.support.local_run import learned_samples
from tests.support.traffic import TOKEN
from tests.support.workers import (
    CHANGELOG,
    DEADLINE_SECONDS,
    EAGER_COMPACTION,
    Workers,
    caught_up,
    configure,
)

SESSION_SECONDS = 3
HOLD_SECONDS = 1  # short, so that both sides of the holdout soon have enough runs for a lift
# Under "no_purchase" a round ends by waiting the window out. Under "ignore" it outlasts any fault.
WINDOW_SECONDS = {"no_purchase": 6, "ignore": 600}
HOLDOUT = 0.4  # large for the same reason as the hold is short, and not a half, so sides differ
ARRIVALS_A_SECOND = 100


@dataclass(frozen=True, kw_only=True)
class Round:
    policy: str
    silence: str
    faults: tuple[str, ...]
    brokers: int = 1
    wary: bool = False  # the customers make the policy lose money, so the guard must pause

    @property
    def document(self):
        prices = {"min": 0, "max": 6}
        if self.policy != "m3p":
            prices |= {"holdout": HOLDOUT, "guard": True}
        if self.policy == "nudge":
            prices |= {"hold": HOLD_SECONDS, "band": 0.2}
        return {
            "policy": self.policy,
            "seed": 11,
            "http": {"token": TOKEN},
            "features": 3,
            "prices": prices,
            "choices": {
                "window": WINDOW_SECONDS[self.silence],
                "silence": self.silence,
                "patience": 2,
            },
            "learning": {"sample_rate": 100_000},  # every quote, so that the money is exact
            "kafka": {"session_timeout": SESSION_SECONDS},
            "log": {"level": "debug"},
        }


ROUNDS = {
    "nudge": Round(
        policy="nudge",
        silence="no_purchase",
        faults=(
            "kill a pricer",
            "replace a pricer",
            "kill the leader in a refit, once its topics are compacted and trimmed",
            "freeze a pricer and the leader",
        ),
    ),
    "m3p": Round(
        policy="m3p",
        silence="ignore",
        faults=(
            "kill every worker",
            "kill the only broker, and stop a pricer and the leader without it",
        ),
    ),
    "thompson": Round(
        policy="thompson",
        silence="ignore",
        faults=("kill one broker of three", "replace the leader"),
        brokers=3,
        wary=True,
    ),
}


async def gather_evidence(shop, plan):
    """Until there is a model, and the lift or the guard's pause that the round is for."""

    def enough(status):
        if plan.wary:
            return status["paused"]
        measured = status["holdout"] is None or status["holdout"]["profit"] or status["paused"]
        return status["model"] and status["samples"] > 50 and measured

    await shop.status(enough, 2 * DEADLINE_SECONDS)
    if plan.wary:
        await asyncio.sleep(PAUSE_SECONDS + 2)  # for arrivals that the pause must cover


async def endure(cluster, folder, plan, seed=0):
    """Run the round's faults in turn on a fresh deployment, and return the checker's tally."""
    with Shop(cluster.address, folder, plan.document) as shop:
        traffic = Customers(
            shop,
            seed=seed,
            rate=ARRIVALS_A_SECOND,
            pricers=lambda: workers.running("pricer"),
            wary=plan.wary,
        )
        workers = Workers(shop, cluster, traffic, seed)
        began = time.monotonic()
        await workers.restore()
        await configure(shop, CHANGELOG, EAGER_COMPACTION)
        load = asyncio.create_task(traffic.run())
        evidence = asyncio.create_task(gather_evidence(shop, plan))
        try:
            await shop.status(lambda s: s["counts"].get("quotes", 0) > 100, DEADLINE_SECONDS)
            for fault in plan.faults:
                print(f"{time.monotonic() - began:5.1f} s: {fault}", flush=True)
                await workers.inject(fault)
                await caught_up(traffic)
            await evidence
            traffic.sending = False
            await asyncio.wait_for(load, DEADLINE_SECONDS)
        finally:
            load.cancel()
            evidence.cancel()
        print(f"{time.monotonic() - began:5.1f} s: the load ends", flush=True)
        await settled(shop)
        reports = await reports_of(await workers.leader())
        learners = workers.running("learner")
        await asyncio.gather(*(workers.end(learner, signal.SIGTERM) for learner in learners))
        tally = await judge(shop, traffic.price_lists, **reports)
        print(f"{time.monotonic() - began:5.1f} s: judged", flush=True)
        return tally | {
            "answers over HTTP": traffic.over_http,
            "WRONG exits of workers": workers.own_exits,
        }


async def answer_the_rest(shop):
    """Close the quotes that no customer saw, which would otherwise wait out the window."""
    answered = {choice["quote_id"] for choice in await shop.read("choices")}
    last = {quote["arrival_id"]: quote["id"] for quote in await shop.read("quotes")}
    left = [
        {"arrival_id": key, "quote_id": quote_id, "product_id": None}
        for key, quote_id in last.items()
        if quote_id not in answered
    ]
    await shop.send("choices", left)


async def settled(shop):
    """Until the status topic has a report from after every quote and choice was dealt with.

    Nudge's lift and guard go by its last model, which can come a period after the last samples. So
    that report must also have the model of them all, and the model must have been published.
    """
    by_model = shop.document["policy"] == "nudge"

    def idle(status):
        return status["time"] > quiet + 2 and not any(status["lag"].values())

    def finished(status):
        behind = by_model and status["model"]["samples"] < status["samples"]
        return idle(status) and not (status["open_quotes"] or behind)

    if shop.document["choices"]["silence"] == "ignore":
        quiet = time.time()
        await shop.status(idle, DEADLINE_SECONDS)
        await answer_the_rest(shop)
    quiet = time.time()
    status = await shop.status(finished, DEADLINE_SECONDS)

    async def published():
        last = (await shop.read("status"))[-1]
        if by_model:
            models = status["model"], last["model"], (await shop.read("parameters"))[-1]
            if len({model["version"] for model in models}) > 1:
                return False
        return all(last[name] == status[name] for name in ("totals", "samples", "open_quotes"))

    await until(published, "the last status to be published", DEADLINE_SECONDS)


async def reports_of(learner):
    async def fetch(path):
        async def answered():
            code, text = await get(learner.port, path)
            return code == 200 and json.loads(text)

        return await until(answered, path, DEADLINE_SECONDS)

    return {
        "days": (await fetch("/api/earnings"))["days"],
        "products": (await fetch("/api/products?count=1000"))["products"],
    }


async def judge(shop, price_lists=(), **reports):
    """The checker's tally for a deployment whose learners have stopped."""
    records = dict(zip(TOPICS, await asyncio.gather(*map(shop.records, TOPICS)), strict=True))
    learned = learned_samples((await shop.saved()).trainer, shop.document)
    tally = Reading(records, shop.document, price_lists).tally(learned, **reports)
    if failures(tally):
        evidence = records, shop.document, price_lists, learned, reports
        (shop.folder / "evidence.pickle").write_bytes(pickle.dumps(evidence))
    return tally


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--round", choices=ROUNDS, help="run only this one")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    (kept := ROOT / ".cache" / "faults").mkdir(parents=True, exist_ok=True)
    for name in [options.round] if options.round else ROUNDS:
        folder = Path(tempfile.mkdtemp(prefix=f"{name}-", dir=kept))
        print(f"Round {name}. If it fails, its logs and records stay in {folder}")
        with Cluster(folder / "kafka", ROUNDS[name].brokers) as cluster:
            tally = asyncio.run(endure(cluster, folder, ROUNDS[name], options.seed))
        for label, count in tally.items():
            print(f"{count:>8,}  {label}")
        if failures(tally):
            return f"The checker found {failures(tally)}"
        shutil.rmtree(folder)
    print("Nothing was lost, doubled or wrong.")


if __name__ == "__main__":
    sys.exit(main())
