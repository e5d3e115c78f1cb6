"""Seeded faults under load, judged by the checker. `make faults` runs this file."""

import argparse
import asyncio
import logging
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import orjson
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from harness.apache import Cluster
from harness.shop import Shop, until
from tests.support.checker import Reading, failures

THETA, GAMMA = np.array([1.0, 0.8, -0.6]), np.array([1.0, 0.2, -0.2])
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
BROKER_FAULTS = {1: ("restart the broker", "kill the broker"), 3: ("lose one broker of three",)}
SESSION_SECONDS = 6


def document(policy, silence):
    return {
        "policy": policy,
        "features": 3,
        "prices": {"min": 0, "max": 6},
        "choices": {"window": 60 if silence == "ignore" else 20, "silence": silence, "patience": 2},
        "kafka": {"session_timeout": SESSION_SECONDS},
        "log": {"level": "debug"},
    }


class Traffic:
    """A shop's own services, as plain aiokafka clients that buffer while the broker is away."""

    def __init__(self, shop, seed, rate):
        self.shop, self.rate, self.rng = shop, rate, np.random.default_rng(seed)
        self.waiting, self.sends, self.sending = {}, [], True
        self.slowest = 0.0

    async def run(self):
        options = self.shop.client | {"metadata_max_age_ms": 2000, "request_timeout_ms": 90_000}
        quotes = AIOKafkaConsumer(
            self.shop.topic("quotes"), auto_offset_reset="earliest", **options
        )
        await quotes.start()
        try:
            async with AIOKafkaProducer(
                enable_idempotence=True, max_batch_size=500_000, **options
            ) as self.producer:
                await asyncio.gather(self._arrive(), self._choose(quotes))
                await asyncio.gather(*self.sends)
        finally:
            with suppress(asyncio.CancelledError):
                await quotes.stop()

    async def _send(self, topic, value):
        self.sends.append(await self.producer.send(self.shop.topic(topic), value))

    async def _arrive(self):
        number, began = 0, time.monotonic()
        while self.sending and number < 1_000_000:
            number += 1
            x = np.column_stack([np.ones(3), self.rng.uniform(-1, 1, (3, 2))])
            products = [{"id": f"p{i}", "features": row} for i, row in enumerate(x.tolist())]
            if number % 50:
                self.waiting[f"a{number}"] = x, time.monotonic()
            else:
                products[0]["features"].pop()
            await self._send("arrivals", orjson.dumps({"id": f"a{number}", "products": products}))
            await asyncio.sleep(max(0, began + number / self.rate - time.monotonic()))

    async def _choose(self, quotes):
        everything = self.shop.document["choices"]["silence"] == "ignore"
        while self.sending or self.waiting:
            for part in (await quotes.getmany(timeout_ms=100)).values():
                for quote in (orjson.loads(record.value) for record in part):
                    if quote["arrival_id"] not in self.waiting:
                        continue
                    x, sent = self.waiting.pop(quote["arrival_id"])
                    self.slowest = max(self.slowest, time.monotonic() - sent)
                    utility = x @ THETA - x @ GAMMA * list(quote["prices"].values())
                    place = np.argmax(np.append(utility, 0) + self.rng.gumbel(size=4))
                    choice = {"arrival_id": quote["arrival_id"], "quote_id": quote["id"]}
                    choice["product_id"] = f"p{place}" if place < 3 else None
                    if everything or place < 3:
                        for _ in range(1 + (self.rng.random() < 0.05)):
                            await self._send("choices", orjson.dumps(choice))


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
                print(f"  a {service.role} exited: {service.log.splitlines()[-1]}")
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


async def endure(cluster, folder, faults, seed, policy="thompson", silence="ignore", rate=100):
    """Run the faults in turn on a fresh deployment, and return the checker's tally."""
    with Shop(cluster.address, folder, document(policy, silence)) as shop:
        trial, traffic = Trial(shop, cluster, seed), Traffic(shop, seed, rate)
        await trial.restore()
        load = asyncio.create_task(traffic.run())
        try:
            await shop.status(lambda status: status["counts"].get("quotes", 0) > 100)
            for fault in faults:
                traffic.slowest, began = 0.0, time.monotonic()
                await trial.inject(fault)
                await until(
                    lambda began=began: (
                        all(sent > began + 4 for _, sent in traffic.waiting.values())
                        and len(traffic.waiting) < rate / 2
                    ),
                    "quotes to resume",
                    120,
                )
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
        tally = await judge(shop)
        print(
            "The join:", {k[7:]: n for k, n in status["counts"].items() if k.startswith("choice_")}
        )
        print("The checker:", failures(tally) or "agrees", flush=True)
        return tally | {"faults": len(faults), "workers that exited by themselves": trial.own_exits}


async def judge(shop):
    public = ("arrivals", "quotes", "choices", "rejected", "parameters")
    reading = Reading({topic: await shop.records(topic) for topic in public}, shop.document)
    trainer = (await shop.saved()).trainer
    assert not trainer.folded, "too many samples to compare one by one; lower the rate"
    samples = trainer.samples
    sets = (np.split(column, samples.sets.ends[:-1]) for column in (samples.x, samples.prices))
    return reading.tally(
        [
            (tuple(map(tuple, x.tolist())), tuple(prices.tolist()), chosen)
            for x, prices, chosen in zip(*sets, samples.chosen.tolist(), strict=True)
        ]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--round", type=int, help="run only this round of ten, counted from 1")
    options = parser.parse_args()
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    rounds = [
        (1, "thompson", "ignore"),
        (1, "m3p", "ignore"),
        (1, "thompson", "no_purchase"),
        (3, "thompson", "ignore"),
        (3, "m3p", "no_purchase"),
    ]
    rng, total, kinds = random.Random(options.seed), Counter(), Counter()
    for number, first in enumerate(range(0, options.faults, 10)):
        nodes, policy, silence = rounds[number % len(rounds)]
        faults = rng.sample([*WORKER_FAULTS, *(BROKER_FAULTS[nodes] * 2)[:2]], 10)
        faults = faults[: options.faults - first]
        seed = rng.randrange(10**6)
        if options.round not in (None, number + 1):
            continue
        print(f"\n{nodes} broker(s), policy {policy}, silence {silence}", flush=True)
        with (
            tempfile.TemporaryDirectory() as folder,
            Cluster(Path(folder) / "kafka", nodes) as cluster,
        ):
            total.update(
                asyncio.run(endure(cluster, folder, faults, seed, policy, silence, rate=80))
            )
        kinds.update(faults)
    print()
    for name, count in [*sorted(kinds.items()), *total.items()]:
        print(f"{count:>8,}  {name}")
    return bool(failures(total))


if __name__ == "__main__":
    sys.exit(main())
