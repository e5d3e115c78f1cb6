"""Putting a stopped deployment back on a broker, and watching services carry on from it.

It is seen only through topics, HTTP and the command line, so any release can be put through it.
"""

import asyncio
import json
import re
import time
from contextlib import suppress

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewTopic
from prometheus_client.parser import text_string_to_metric_families

from harness.shop import COMMAND, get, run, until
from tests.release.compare import keys
from tests.release.examples import EVERY_RULE, arrival, choice, document

CHANGELOG = "learner-samples-changelog"
STORED = ("control", "parameters", "journal", CHANGELOG, "status")
GROUPS = {"arrivals": "pricer", "choices": "learner"}
ROUTES = ("/", "/api/status", "/healthz", "/readyz", "/metrics")
PINNED = 3
EARLY = 100  # the arrival whose choice is stored and whose quote is still to be made


def deployed(policy):
    """With no seed, so that it has to come from the control topic."""
    return {
        key: value for key, value in document(policy, **EVERY_RULE).items() if key != "seed"
    } | {
        "partitions": 2,
        "choices": {"patience": "10m"},
        "log": {"format": "json"},
    }


def as_of_now(stored):
    """Its times moved up to the present: no window is long enough to keep old quotes open."""
    shift = int(time.time()) - stored["time"]

    def move(found):
        return str(int(found[0]) + shift * (abs(int(found[0]) - stored["time"]) < 3600))

    return json.loads(re.sub(r"(?<=[ :,\[])\d{10}(?=[.,\]}])", move, json.dumps(stored)))


async def send_together(shop, topic, messages, partition=0):
    """In one batch, so that the same refits follow from it each time."""
    await shop.send(topic, messages, {"linger_ms": 100}, partition=partition)


def values(stored, topic, prefix=""):
    return [json.loads(v) for key, v in stored[topic] if v and (key or "").startswith(prefix)]


async def restore(shop, stored):
    """Empty records stand in for those already dealt with, as if they had been trimmed away.

    So nothing can be had by reading the journal again in place of the changelog, and a group
    that loses its committed offsets shows up as rejections.
    """
    sizes = dict.fromkeys(STORED, 1) | dict.fromkeys([*GROUPS, "quotes"], 2) | {"rejected": 1}
    async with shop.admin() as admin:
        await admin.create_topics([NewTopic(shop.topic(t), n, 1) for t, n in sizes.items()])
    empty, folded = [(None, "{}")], values(stored, CHANGELOG, "head/")[-1]["offset"]
    logs = {(topic, 0): stored[topic] for topic in STORED}
    logs["journal", 0] = empty * folded + stored["journal"][folded:]
    for topic, offsets in stored["committed"].items():
        logs |= {(topic, partition): empty * end for partition, end in enumerate(offsets)}
    async with AIOKafkaProducer(**shop.client) as producer:
        for (topic, partition), records in logs.items():
            for record in records:
                # One to a batch: the embedded broker's end offset counts a last batch as one.
                key, value = (part and part.encode() for part in record)
                await producer.send_and_wait(shop.topic(topic), value, key, partition)
    for topic, offsets in stored["committed"].items():
        done = {TopicPartition(shop.topic(topic), n): end for n, end in enumerate(offsets)}
        consumer = AIOKafkaConsumer(
            group_id=shop.topic(GROUPS[topic]), enable_auto_commit=False, **shop.client
        )
        await consumer.start()
        consumer.assign(list(done))
        await consumer.commit(done)
        with suppress(asyncio.CancelledError):
            await consumer.stop()


async def ask(shop, numbers, partition=0):
    """The quotes for these arrivals, in order."""
    before = len(await shop.read("quotes"))
    await send_together(shop, "arrivals", map(arrival, numbers), partition)
    made = {q["arrival_id"]: q for q in await shop.read("quotes", before + len(numbers))}
    return [made[f"a{number}"] for number in numbers]


async def answer(shop, quotes):
    """Purchases go first: one that comes after slow no-purchases is held back for a while."""
    choices = sorted(map(choice, quotes), key=lambda c: c["product_id"] is None)
    await send_together(shop, "choices", choices)


async def until_metric(service, name, value):
    async def reached():
        return await service.metric(f"stream_pricer_{name} ") == value

    await until(reached, f"{name} to be {value}")


async def counted(shop, quotes, choices, test=lambda status: True):
    """The leader's report, once it has folded this much."""

    def done(status):
        counts = status["counts"]
        return (counts.get("quotes"), counts.get("choices")) == (quotes, choices) and test(status)

    return await shop.status(done, seconds=30)


def timeless(value):
    if isinstance(value, dict):
        return {key: timeless(item) for key, item in value.items() if key != "time"}
    return list(map(timeless, value)) if isinstance(value, list) else value


def _state(status, *more):
    names = ("policy", "episode", "samples", "open_quotes", "counts", "holdout", "model")
    return {name: status[name] for name in (*names, "pinned", "paused", *more)}


async def carry_on(shop, stored):
    """What services make of `stored` and do next, and the surface that they show on the way."""
    await restore(shop, stored)
    printed = {"status": await shop.json("status", check=False)}
    pricer, learner = shop.launch("pricer"), shop.launch("learner")
    printed["models list"] = await shop.json("models", "list")
    printed["models show"] = await shop.json("models", "show")
    printed["explain"] = await shop.json("explain", "--version", PINNED, json.dumps(arrival(2)))
    await asyncio.gather(pricer.ready(), learner.ready())
    quotes, choices = (sum(stored["committed"][topic]) for topic in GROUPS)
    opened = await counted(shop, quotes, choices)

    paused = await ask(shop, range(200, 214))
    await shop.cli("resume")
    await until_metric(pricer, "paused", 0)
    pinned = await ask(shop, [EARLY, *range(300, 320)], partition=1)
    quotes += len(paused) + len(pinned)
    await asyncio.gather(shop.cli("models", "unpin"), counted(shop, quotes, choices))

    waiting = stored["open"] + paused + pinned[1:]
    await answer(shop, waiting)
    learned = await counted(
        shop,
        quotes,
        choices + len(waiting),
        lambda status: status["model"]["samples"] == status["samples"] and not status["pinned"],
    )
    await until_metric(pricer, "serving_model_version", learned["model"]["version"])
    unpinned = await ask(shop, range(400, 414))

    seen = {
        "stopped": {key: value for key, value in printed["status"].items() if key != "alerts"},
        "models": printed["models list"],
        "in use": printed["models show"],
        "explained": printed["explain"],
        "opened": _state(opened, "prices"),
        "learned": _state(learned),
    }
    made = {"paused": paused, "pinned": pinned, "unpinned": unpinned}
    surface = await _surface(shop, pricer, learner, printed)
    return {"state": timeless(seen), "quotes": made, "surface": surface}


async def _surface(shop, pricer, learner, printed):
    await shop.send("arrivals", [{"id": "empty"}])
    await shop.status(lambda status: status["rejections"])
    lines = {f"alert {alert['name']}" for alert in printed["status"]["alerts"]}
    for command, value in printed.items():
        lines |= keys(f"{command} --json", value)
    lines |= keys("rejected", await shop.read("rejected"))
    lines |= keys("parameters", (await shop.read("parameters"))[-1])
    lines |= keys("log", json.loads(learner.log.splitlines()[0]))
    lines |= keys("/api/status", json.loads((await get(learner.port, "/api/status"))[1]))
    for service in (pricer, learner):
        answers = {route: await get(service.port, route) for route in ROUTES}
        lines |= {f"{service.role} serves {r}" for r, (code, _) in answers.items() if code == 200}
        lines |= {f"{service.role} {metric}" for metric in _metrics(answers["/metrics"][1])}
    return lines | keys("customers --json", await shop.json("customers", "--arrivals", 20))


def _metrics(text):
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            if sample.name.startswith("stream_pricer_") and not sample.name.endswith("_created"):
                yield f"{family.type} {sample.name}{{{','.join(sorted(sample.labels))}}}"
                yield from (f"{sample.name} {label}={v}" for label, v in sample.labels.items())


async def demo(environment=None):
    done = await run(*COMMAND, "demo", "--arrivals", 20, "--json", env=environment)
    assert done.returncode == 0, done.stderr
    return keys("demo --json", json.loads(done.stdout))
