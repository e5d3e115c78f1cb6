"""Record what a release stores, quotes and exposes, by running it.

    python -m tests.release.record CHECKOUT

The checkout's commit needs a line in releases.py, and names the folder. A recording stands for
deployments that exist, so when a test here fails, mend the code and leave the recording alone.
"""

import argparse
import asyncio
import gzip
import json
import logging
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import asynccontextmanager
from pathlib import Path

from harness.processes import Service, run, until
from harness.shop import COMMAND, ROOT
from stream_pricer.processes import reserved_port
from tests.release import store, upgrade
from tests.release.compare import without
from tests.release.contents import CHANGELOG, table_of, values
from tests.release.deployment import EMPTY, GROUPS, STORED, TimedShop, until_metric
from tests.release.examples import arrival, write_sales_log
from tests.release.releases import BY_COMMIT
from tests.release.store import HOLD, START
from tests.release.upgrade import EARLY, FITTING, NUDGE_EARLY, PINNED, answer

# A summary is written only past 20,000 samples, too many to keep in a changelog here. This is the
# one change made to the release, and only in the learner that writes the records.
NARROW_WINDOW = """
import contextlib, importlib, sys
from stream_pricer.cli.main import main
homes = "learning.trainer", "policies.thompson", "policies.nudge"
homes += "policies.logit.thompson", "policies.nudge.estimator", "policies.nudge.schedule"
for name in homes:
    with contextlib.suppress(ImportError):
        importlib.import_module(f"stream_pricer.{name}").WINDOW_SAMPLES = %d
sys.exit(main())
"""
PERIODS = 10
ARRIVALS = 150  # a period
LARGEST_PLAIN_BYTES = 20_000


class Recorder:
    def __init__(self, release, checkout, folder):
        self.release = release
        self.folder = folder
        # The package alone, or the checkout's own tests would be imported in place of these.
        self.code = folder / "code"
        shutil.copytree(checkout / "stream_pricer", self.code / "stream_pricer")
        path = os.pathsep.join(map(str, (self.code, ROOT)))
        self.environment = os.environ | {"PYTHONPATH": path, "PYTHONSAFEPATH": "1"}

    @asynccontextmanager
    async def shop(self, policy, now, **changes):
        port = reserved_port()
        folder = Path(tempfile.mkdtemp(dir=self.folder))
        command = [*COMMAND, "dev-broker", "--port", str(port)]
        broker = Service(command, folder / "broker", env=self.environment)
        document = upgrade.deployed(self.release, policy) | changes
        try:
            await until(lambda: f":{port}" in broker.log, "the broker")
            with TimedShop(f"127.0.0.1:{port}", folder, document, now=now, code=self.code) as shop:
                yield shop
        finally:
            await broker.stop()

    async def output(self, *command):
        done = await run(*command, env=self.environment, cwd=self.folder)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def write(self, name, value):
        text = _layout(value) if name.endswith(".json") else "\n".join(value)
        data = f"{text}\n".encode()
        if name.endswith(".json") and len(data) > LARGEST_PLAIN_BYTES:
            (self.release.folder / f"{name}.gz").write_bytes(gzip.compress(data, mtime=0))
        else:
            (self.release.folder / name).write_bytes(data)

    async def record(self):
        release = self.release
        write_sales_log(self.folder / "sales.csv")
        await self.output(*COMMAND, "init")
        await self.output(
            *COMMAND, "fit", "sales.csv", "--config", "pricer.toml", "--write", "fitted"
        )
        shutil.copytree(self.folder / "fitted", release.folder)
        surfaces = await asyncio.gather(
            upgrade.demo(self.environment), *map(self.record_services, release.policies)
        )
        self.write("services-surface.txt", sorted(set().union(*surfaces)))
        observed = await self.output(sys.executable, "-m", "tests.release.local", release)
        for name, value in json.loads(observed).items():
            self.write(name, value)

    async def record_services(self, policy):
        """Returns their surface."""
        if policy == "nudge":
            stored = await self.trade_by_period()
            async with self.shop(policy, stored["time"]) as shop:
                backup = self.release.folder / "nudge.backup"
                self.write("backup-restored.json", await upgrade.restored(shop, backup))
        else:
            stored = await self.trade_by_arrival(policy, await self.found())
        self.write(f"{policy}-stored.json", stored)
        async with self.shop(policy, stored["time"] + 1) as shop:
            seen = await upgrade.carry_on(shop, stored)
        surface = seen.pop("surface")
        self.write(f"{policy}-carried-on.json", seen)
        return surface

    async def found(self):
        """Under M3P on one partition, so that control goes on to record a change of each."""
        async with self.shop("m3p", START, partitions=1) as shop:
            await shop.start()
            await shop.status(lambda status: status["model"])
            await answer(shop, await shop.ask(map(arrival, range(10))))
            await shop.counted(10, 10)
            return await _stop(shop, {"arrivals": [10, 0], "choices": [10, 0]})

    async def trade_by_arrival(self, policy, founded):
        async with self.shop(policy, START + 10) as shop:
            await shop.put_back(founded)
            _launch_learner(shop, window=15)
            await shop.start("pricer")
            await shop.counted(10, 10)

            await answer(shop, await shop.ask(map(arrival, range(10, 25))))
            await shop.counted(25, 25)
            first = await shop.ask(map(arrival, range(25, 45)), partition=1)
            await answer(shop, first[6:])
            early = [{"arrival_id": f"a{number}", "product_id": None} for number in (45, EARLY)]
            await shop.send_together("choices", early)
            await shop.counted(45, 41)
            # What follows is in the journal alone, as when a learner dies between checkpoints.
            changelog = await _checkpointed(shop)
            shop.now += 1
            second = await shop.ask(map(arrival, range(45, 55)))
            await answer(shop, first[:2] + second[1:6])
            await shop.counted(55, 48, lambda status: status["open_quotes"] == 8)

            await shop.cli("models", "pin", PINNED)
            await shop.cli("pause")
            await shop.status(lambda status: status["paused"])
            stored = await _stop(shop, {"arrivals": [35, 20], "choices": [48, 0]})
            return stored | {CHANGELOG: changelog, "open": first[2:6] + second[6:]}

    async def trade_by_period(self):
        features = store.DOCUMENT["features"]
        async with self.shop("nudge", START, seed=7, features=without("sale", features)) as shop:
            await (await shop.start("pricer"))[0].stop()
            shop.services.clear()
            shop.configure(features=features)
            (pricer,) = await shop.start("pricer")
            traffic = Traffic(shop)

            # A learner that starts late, with little room, reads ahead in the choices topic.
            await traffic.answer(await traffic.ask(ARRIVALS))
            shop.now += 10
            learner = await _launch_learner(shop, window=400, megabytes=0.5).ready()
            await traffic.counted()
            await learner.stop()
            shop.services.remove(learner)
            await _launch_learner(shop, window=400).ready()
            for number in range(1, PERIODS + 1):
                await traffic.counted()
                await upgrade.close_quotes(shop)
                # Every third period fills the window, and leaves no new samples for a model.
                if number % 3:
                    await upgrade.fit_model(shop, START + number * HOLD)
                shop.now = START + number * HOLD
                if number == 3:
                    await shop.cli("pause")
                    await until_metric(pricer, "paused", 1)
                    await traffic.answer(await traffic.ask(10))
                    shop.now += 10
                    await shop.cli("resume")
                    await until_metric(pricer, "paused", 0)
                elif number == 5:
                    await shop.cli("models", "pin", PINNED)
                    await shop.cli("models", "unpin")
                    await shop.cli("reset", "--yes", check=False)  # refused, after a roll call
                made = await traffic.ask(ARRIVALS, partition=number % 2)
                shop.now += 20
                await traffic.answer(made)
            await traffic.counted()
            await upgrade.close_quotes(shop)

            # Reports stop twice as the period ends: one outage is past, and one still in doubt.
            end = START + (PERIODS + 1) * HOLD
            unanswered = []
            for left in (1500, 1300, 1000, 700, FITTING):
                shop.now = end - left
                if left in (1300, 700):
                    unanswered += await traffic.ask(60)
                else:
                    await traffic.answer(await traffic.ask(8))
                await traffic.counted()
            shop.now += 1
            await until(lambda: _time_is_told(shop), "the journal to hold the time")
            early = {"arrival_id": f"a{NUDGE_EARLY}", "product_id": None}
            await traffic.send([*store.choices(unanswered[:5]), early, {}])
            await traffic.counted(lambda status: status["model"]["starts"] == end)

            # What follows is in the journal alone, as when a learner dies between checkpoints.
            changelog = await _checkpointed(shop)
            shop.now += 1
            last = await traffic.ask(20)
            await traffic.answer(unanswered[5:10] + last[:10])
            await traffic.counted()
            stored = await _stop(shop, traffic.sent)
            await shop.cli("backup", self.release.folder / "nudge.backup")
            return _trimmed(stored | {CHANGELOG: changelog, "open": unanswered[10:] + last[10:]})


class Traffic:
    """The store's customers, and how many records they have put in each partition."""

    def __init__(self, shop):
        self.shop = shop
        self.sent = {"arrivals": [0, 0], "choices": [0, 0]}
        self.valid = 0  # choices

    async def ask(self, count, partition=0):
        first = sum(self.sent["arrivals"])
        self.sent["arrivals"][partition] += count
        return await self.shop.ask(map(store.arrival, range(first, first + count)), partition)

    async def answer(self, quotes):
        await self.send(store.choices(quotes))

    async def send(self, choices):
        self.sent["choices"][0] += len(choices)
        self.valid += sum(map(bool, choices))
        await self.shop.send_together("choices", choices)

    async def counted(self, test=lambda status: True):
        await self.shop.counted(sum(self.sent["arrivals"]), self.valid, test)


def _launch_learner(shop, *, window, megabytes=256):
    port = reserved_port()
    flags = ["run", "--config", shop.config, "--role", "learner", "--port", str(port)]
    command = [sys.executable, "-c", NARROW_WINDOW % window, *flags]
    environment = shop.environment | {"STREAM_PRICER_CHOICES_OPEN_MEGABYTES": str(megabytes)}
    learner = Service(command, shop.folder / "learner", port, "learner", env=environment)
    shop.services.append(learner)
    return learner


async def _records(shop, topic):
    records = await shop.records(topic)
    return [[part and part.decode() for part in (r.key, r.value)] for r in records]


async def _time_is_told(shop):
    return any(entry.get("complete_until") == shop.now for entry in await shop.read("journal"))


def _trimmed(stored):
    """With the changelog compacted, and without the journal's records that it covers."""
    folded = values(stored, CHANGELOG, "head/")[-1]["offset"]
    journal = [list(EMPTY)] * folded + stored["journal"][folded:]
    return stored | {"journal": journal, CHANGELOG: list(map(list, table_of(stored).items()))}


async def _checkpointed(shop):
    """The changelog, once it covers all that the journal holds now."""
    end = len(await shop.records("journal"))

    async def covering():
        records = await _records(shop, CHANGELOG)
        heads = values({CHANGELOG: records}, CHANGELOG, "head/")
        return heads and heads[-1]["offset"] >= end and records

    return await until(covering, "a checkpoint")


async def _stop(shop, committed):
    assert [await service.stop() for service in shop.services] == [0, 0]
    for topic in GROUPS:
        assert len(await shop.records(topic)) == sum(committed[topic])
    topics = [t for t in STORED if t != "periods" or shop.document["policy"] == "nudge"]
    stored = {topic: await _records(shop, topic) for topic in topics}
    compacted = {"status": stored["status"][-1:]}
    return {"time": shop.now, "committed": committed} | stored | compacted


def _layout(value, indent=""):
    """JSON with a line for each item of a list."""
    inner = indent + " "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(k)}: {_layout(v, inner)}" for k, v in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        return "[\n" + ",\n".join(inner + json.dumps(item) for item in value) + f"\n{indent}]"
    return json.dumps(value)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("checkout", type=Path, help="of the release")
    checkout = parser.parse_args().checkout.resolve()
    if not (checkout / "stream_pricer" / "__init__.py").is_file():
        parser.error(f"{checkout} holds no stream_pricer package")
    commit = subprocess.check_output(["git", "-C", checkout, "rev-parse", "HEAD"], text=True)[:7]
    if not (release := BY_COMMIT.get(commit)):
        parser.error(f"give {commit} a line in tests/release/releases.py first")
    if release.folder.exists():
        parser.error(f"{release.folder} exists; delete it to record {commit} again")
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(Recorder(release, checkout, Path(folder)).record())


if __name__ == "__main__":
    main()
