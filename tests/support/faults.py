"""Seeded faults under load, judged by the checker. `make faults` runs this file."""

import argparse
import asyncio
import io
import logging
import pickle
import random
import shutil
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import redirect_stdout, suppress
from pathlib import Path

import numpy as np

from harness.apache import Cluster
from harness.shop import ROOT, Shop, until
from tests.support.checker import Reading, failures
from tests.support.traffic import TOKEN, Traffic

WORKER_FAULTS = (
    "kill a pricer",
    "kill the leading learner",
    "kill the learner in a refit",
    "kill everything",
    "freeze the leading learner",
    "freeze a pricer",
    "a pricer joins and another leaves",
    "a learner joins and the leader leaves",
)
BROKER_FAULTS = {
    1: ("restart the broker", "kill the broker", "stall the broker"),
    3: ("lose one broker of three", "stall the broker"),
}
SESSION_SECONDS, HOLD_SECONDS = 6, 4


def document(policy, silence):
    lists = {"hold": HOLD_SECONDS, "band": 0.2, "holdout": 0} if policy == "nudge" else {}
    return {
        "policy": policy,
        "seed": 11,
        "http": {"token": TOKEN},
        "features": 3,
        "prices": {"min": 0, "max": 6} | lists,
        "choices": {
            "window": 60 if silence == "ignore" and not lists else 20,
            "silence": silence,
            "patience": 2,
        },
        "kafka": {"session_timeout": SESSION_SECONDS},
        "log": {"level": "debug"},
    }


class Trial:
    """Two pricers and two learners, kept at that strength as an orchestrator would."""

    def __init__(self, shop, cluster, seed):
        self.shop, self.cluster, self.random = shop, cluster, random.Random(seed)
        self.own_exits = 0
        self._running = []

    def running(self, role):
        return [s for s in self._running if s.role == role and s.poll() is None]

    def launch(self, role):
        self._running.append(self.shop.launch(role))
        return self._running[-1]

    async def end(self, service, number=signal.SIGKILL):
        self._running.remove(service)
        code = await service.stop(number)
        assert number == signal.SIGKILL or code == 0, service.log

    async def restore(self):
        async def whole():
            for service in [s for s in self._running if s.poll() is not None]:
                self.own_exits += 1
                print(f"  a {service.role} exited: {service.log[-3000:]}")
                self._running.remove(service)
            for role in ("pricer", "learner"):
                while len(self.running(role)) < 2:
                    self.launch(role)
            with suppress(AssertionError):
                return [await service.ready() for service in self._running]

        await until(whole, "every worker to be ready", 180)

    async def leader(self):
        async def find():
            for learner in self.running("learner"):
                if await learner.metric("stream_pricer_leader "):
                    return learner

        return await until(find, "a learner to lead")

    async def inject(self, fault):
        await asyncio.sleep(self.random.uniform(0.5, 3))
        pricer, leader = self.random.choice(self.running("pricer")), await self.leader()
        if self.shop.document["policy"] == "nudge":
            # Aim at a period's edge, or at the moment before it when its model is published.
            lead = 1 if "learner" in fault else 0
            await asyncio.sleep(
                (self.random.uniform(-0.1, 0.1) - lead - time.time()) % HOLD_SECONDS
            )
        if fault == "kill a pricer":
            await self.end(pricer)
        elif fault == "kill the leading learner":
            await self.end(leader)
        elif fault == "kill the learner in a refit":
            begun, deadline = leader.log.count("Refitting"), time.monotonic() + 40
            while leader.log.count("Refitting") == begun and time.monotonic() < deadline:
                await asyncio.sleep(0.0005)
            await self.end(leader)
        elif fault == "kill everything":
            await asyncio.gather(*(self.end(service) for service in list(self._running)))
        elif fault.startswith("freeze"):
            victim = pricer if fault.endswith("pricer") else leader
            victim.send_signal(signal.SIGSTOP)
            await asyncio.sleep(SESSION_SECONDS + self.random.uniform(2, 4))
            victim.send_signal(signal.SIGCONT)
        elif fault == "stall the broker":
            for number in (signal.SIGSTOP, signal.SIGCONT):
                for broker in self.cluster.processes.values():
                    broker.send_signal(number)
                await asyncio.sleep(self.random.uniform(2.5, 3.2) * (number == signal.SIGSTOP))
        elif "joins" in fault:
            leaver = pricer if fault.startswith("a pricer") else leader
            await self.launch(leaver.role).ready()
            await self.end(leaver, signal.SIGTERM)
        else:
            node, began = self.random.randrange(len(self.cluster.ports)), time.monotonic()
            await asyncio.to_thread(self.cluster.stop, node, gently=fault.startswith("restart"))
            if len(self.cluster.ports) > 1:
                quoted = (await self.shop.status())["counts"]["quotes"]
                await self.shop.status(lambda s: s["counts"]["quotes"] > quoted + 1000, 90)
            self.cluster.launch(node)
            await asyncio.to_thread(self.cluster.wait, node)
            print(f"  the broker was away for {time.monotonic() - began:.1f} s")
        await self.restore()


async def caught_up(traffic, since):
    """All that was sent before `since` has its quote, and under half a second's arrivals wait."""

    def done():
        sent = [sent for _, sent in traffic.waiting.values()]
        return len(sent) < traffic.rate / 2 and all(at > since for at in sent)

    try:
        await until(done, "quotes to resume", 120)
    except AssertionError:
        # A lost arrival is minutes old. On a machine that cannot keep up, many wait and none long.
        ages = {id: round(time.monotonic() - at, 1) for id, (_, at) in traffic.waiting.items()}
        print(f"  {len(ages)} arrivals wait, the oldest for these seconds:", [*ages.items()][:5])
        raise


async def endure(cluster, folder, faults, seed, policy="thompson", silence="ignore", rate=100):
    """Run the faults in turn on a fresh deployment, and return the checker's tally."""
    with Shop(cluster.address, folder, document(policy, silence)) as shop:
        trial = Trial(shop, cluster, seed)
        traffic = Traffic(shop, seed, rate, lambda: trial.running("pricer"))
        await trial.restore()
        load = asyncio.create_task(traffic.run())
        try:
            await shop.status(lambda status: status["counts"].get("quotes", 0) > 100)
            for fault in faults:
                traffic.slowest, began = 0.0, time.monotonic()
                await trial.inject(fault)
                await caught_up(traffic, began + 4)
                print(f"{fault}: the slowest quote took {traffic.slowest:.1f} s", flush=True)
            traffic.sending = False
            await asyncio.wait_for(load, 60)
        finally:
            load.cancel()
        quiet = time.time()
        status = await shop.status(
            lambda s: s["time"] > quiet + 2 and not (s["open_quotes"] or any(s["lag"].values())),
            150,
        )
        for learner in trial.running("learner"):
            await trial.end(learner, signal.SIGTERM)
        tally = await judge(shop, traffic.price_lists) | {"answers over HTTP": traffic.over_http}
        print(
            "The join:", {k[7:]: n for k, n in status["counts"].items() if k.startswith("choice_")}
        )
        print("The checker:", failures(tally) or "agrees", flush=True)
        return tally | {"faults": len(faults), "WRONG exits of workers": trial.own_exits}


async def judge(shop, price_lists=()):
    public = ("arrivals", "quotes", "choices", "rejected", "parameters")
    records = {topic: await shop.records(topic) for topic in public}
    reading = Reading(records, shop.document, price_lists)
    trainer = (await shop.saved()).trainer
    assert not trainer.folded, "too many samples to compare one by one; lower the rate"
    samples = trainer.samples
    x = samples.x[:, : shop.document["features"]]
    features, prices, units = (
        np.split(c, samples.sets.ends[:-1]) for c in (x, samples.prices, samples.units)
    )
    chosen = [tuple(own.tolist()) for own in units] if reading.baskets else samples.chosen.tolist()
    learned = [
        (tuple(map(tuple, x.tolist())), tuple(quoted.tolist()), outcome)
        for x, quoted, outcome in zip(features, prices, chosen, strict=True)
    ]
    if failures(tally := reading.tally(learned)):
        evidence = records, shop.document, price_lists, learned
        (shop.folder / "evidence.pickle").write_bytes(pickle.dumps(evidence))
    return tally


ROUNDS = [
    (1, "nudge", "no_purchase"),
    (1, "thompson", "ignore"),
    (1, "m3p", "ignore"),
    (3, "nudge", "ignore"),
    (1, "thompson", "no_purchase"),
    (1, "m3p", "no_purchase"),
    (1, "nudge", "ignore"),
    (3, "thompson", "ignore"),
    (1, "nudge", "no_purchase"),
    (3, "m3p", "no_purchase"),
]


def run_round(number, faults, seed, rate):
    """Its tally and what it printed. One that cannot finish is a failure, and the rest go on."""
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    nodes, policy, silence = ROUNDS[number % len(ROUNDS)]
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()) as printed:
        print(f"Round {number + 1}: {nodes} broker(s), policy {policy}, silence {silence}")
        try:
            with Cluster(Path(folder) / "kafka", nodes) as cluster:
                tally = asyncio.run(endure(cluster, folder, faults, seed, policy, silence, rate))
        except Exception:
            traceback.print_exc(file=printed)
            tally = {"LOST rounds, which did not finish": 1}
        if failures(tally):
            kept = ROOT / ".cache" / "faults" / f"round-{number + 1}-{Path(folder).name}"
            shutil.copytree(folder, kept, ignore=shutil.ignore_patterns("*index"))
            print(f"Its evidence is in {kept}")
    return Counter(faults) + Counter(tally), printed.getvalue()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--round", type=int, help="run only this round of ten, counted from 1")
    parser.add_argument("--jobs", type=int, default=1, help="rounds at a time")
    parser.add_argument("--rate", type=int, default=60, help="arrivals a second in each round")
    options = parser.parse_args()
    rng, total, rounds = random.Random(options.seed), Counter(), []
    with ProcessPoolExecutor(options.jobs) as pool:
        for number, first in enumerate(range(0, options.faults, 10)):
            kinds = [*WORKER_FAULTS, *BROKER_FAULTS[ROUNDS[number % len(ROUNDS)][0]]]
            faults, seed = rng.sample(kinds, 10)[: options.faults - first], rng.randrange(10**6)
            if options.round in (None, number + 1):
                rounds.append(pool.submit(run_round, number, faults, seed, options.rate))
        for done in as_completed(rounds):
            tally, printed = done.result()
            total.update(tally)
            print(printed, dict(tally), "\n", flush=True)
    for name, count in sorted(total.items()):
        print(f"{count:>8,}  {name}")
    print("The checker:", failures(total) or "nothing was lost, doubled or wrong")
    return bool(failures(total))


if __name__ == "__main__":
    sys.exit(main())
