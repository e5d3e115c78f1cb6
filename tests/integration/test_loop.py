"""The whole loop, through the public topics."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import time
import tomllib

import jsonschema
import pytest
from confluent_kafka import Consumer, Producer

from harness.forking import run_forked
from harness.processes import Service, alive, children, get, run, until
from harness.recompute import largest_price_error
from harness.shop import COMMAND, ROOT
from stream_pricer.simulation.markets import cube, stays
from tests.release.compare import broken, keys
from tests.release.releases import RELEASES
from tests.support.checker import failures
from tests.support.examples import arrival, choice, csv_text, explored, log_rows, product
from tests.support.faults import judge


def check_schema(name, messages):
    schema = json.loads((ROOT / "docs" / "schemas" / f"{name}.json").read_text())
    validator = jsonschema.Draft7Validator(schema)
    assert messages
    for message in messages:
        validator.validate(message)
        assert message.keys() <= schema["properties"].keys()


@pytest.mark.parametrize("policy", ["m3p", "thompson"])
@pytest.mark.long
async def test_the_services_learn_exactly_what_the_public_topics_say(shop, policy):
    rules = cube(3, 3, 0).document(name=shop.name, policy=policy)
    every_quote = {"sample_rate": 100_000}  # or a second crowd that comes soon is only sampled
    shop.configure(**rules, choices={"window": 600, "silence": "ignore"}, learning=every_quote)
    pricer, learner = await shop.start()
    customers = "customers", "--market", "cube(3,3)", "--arrivals", 1500
    await shop.cli(*customers)
    # The second crowd is scored, since what the first is quoted depends on the learner's pace.
    taught = await shop.status(lambda s: s["counts"].get("choices") == 1500 and s["model"])
    await pricer.serves(lambda version: version >= taught["model"]["version"])
    score = await shop.json(*customers)
    await shop.status(lambda s: s["counts"].get("choices") == 3000 and not s["open_quotes"])
    assert await learner.stop() == 0
    tally = await judge(shop)
    assert not failures(tally), tally
    assert 0.8 < score["revenue"] / score["clairvoyant_revenue"] < 1

    topics = {
        name: await shop.read(name) for name in ("arrivals", "quotes", "parameters", "choices")
    }
    for name, messages in topics.items():
        check_schema(name if name == "parameters" else name[:-1], messages[:300])
    if policy == "m3p":
        assert (
            largest_price_error(topics["arrivals"], topics["quotes"], topics["parameters"], 0, 8)
            < 1e-8
        )


@pytest.mark.both_brokers
async def test_bad_records_are_rejected_with_reasons_and_the_stream_goes_on(shop):
    await shop.start()
    bad = [None, b"not json", arrival("b", product(size="big")), arrival("c", products=[])]
    good = [arrival("é 1", product(kind="yurt")), b"\xef\xbb\xbf" + json.dumps(arrival(2)).encode()]
    headers = [("trace", b"\xff\x00"), ("trace", b"again")]
    sent = await shop.send("arrivals", [*bad, *good], partition=1, headers=headers)
    await shop.send("choices", [{"arrival_id": "2"}])
    rejected, quotes = await shop.read("rejected", 5), await shop.read("quotes", 2)
    by_place = {
        (r["topic"], r["offset"]): (r["reason"].split(":")[0], r["arrival_id"]) for r in rejected
    }
    assert [by_place[shop.topic("arrivals"), record.offset] for record in sent[:4]] == [
        ("message", None),
        ("message", None),
        ("products[0].features.size", "b"),
        ("products", "c"),
    ]
    assert by_place[shop.topic("choices"), 0] == ("product_id", "2")
    assert {(r.key.decode(), r.headers) for r in await shop.records("quotes")} == {
        (key, tuple(headers)) for key in ("é 1", "2")
    }
    check_schema("rejection", rejected)
    check_schema("quote", quotes)
    status = await shop.status(lambda s: s["counts"].get("rejected") == 5)
    assert (status["counts"]["warned"], len(status["rejections"])) == (1, 5)


@pytest.mark.both_brokers
@pytest.mark.long
async def test_a_shop_on_librdkafka_drives_the_loop_with_its_own_partitioner(shop):
    await shop.start()

    def trade():
        producer = Producer({"bootstrap.servers": shop.broker})
        consumer = Consumer(
            {
                "bootstrap.servers": shop.broker,
                "group.id": shop.name,
                "session.timeout.ms": 6000,
                "auto.offset.reset": "earliest",
            }
        )
        consumer.subscribe([shop.topic("quotes")])
        for batch in range(300):  # a minute at least, as `until` allows
            for number in range(20):
                producer.produce(shop.topic("arrivals"), json.dumps(arrival(f"{batch}-{number}")))
            producer.flush()
            quotes = [json.loads(consumer.poll(60).value()) for _ in range(20)]
            for quote in quotes:
                answer = choice(quote, "loft" if quote["prices"]["loft"] < 150 else None)
                producer.produce(shop.topic("choices"), json.dumps(answer), key=quote["arrival_id"])
            if learned := [quote for quote in quotes if quote["model"]]:
                break
            time.sleep(0.2)  # customers come at a pace
        producer.flush()
        consumer.close()
        return learned

    assert (await asyncio.to_thread(trade))[0]["phase"] == "exploit"


@pytest.mark.long
@pytest.mark.both_brokers
async def test_silence_becomes_no_purchase_on_a_quiet_topic_but_not_during_downtime(shop):
    shop.configure(policy="thompson", choices={"window": 3, "silence": "no_purchase"})
    pricer, learner = await shop.start()
    await learner.stop()
    await shop.send("arrivals", map(arrival, range(10)))
    bought = map(choice, (await shop.read("quotes", 10))[:4])
    quoted = max(record.timestamp for record in await shop.records("quotes"))
    await shop.send("choices", bought, timestamp_ms=quoted)  # in time, however slow this test is
    await asyncio.sleep(4)  # the window passes with no learner to read the purchases
    await pricer.stop()
    await shop.start("learner")
    counts = (await shop.status(lambda status: status["samples"] == 10))["counts"]
    assert (counts["choice_joined"], counts["choice_silent"]) == (4, 6)


@pytest.mark.long
async def test_the_producer_scripts_run_on_a_log_and_run_starts_from_its_model(shop, tmp_path):
    log = tmp_path / "sales.csv"
    log.write_text(csv_text(log_rows(explored(stays(), 400))), encoding="utf-8")
    assert run_forked(["fit", log, "--write", tmp_path / "fitted"]).returncode == 0
    fitted = tomllib.loads((tmp_path / "fitted" / "pricer.toml").read_text(encoding="utf-8"))
    shop.configure(**fitted | {"name": shop.name, "learning": {"prior": "fitted/start.json"}})
    await shop.start()
    assert (await shop.read("parameters", 1))[0]["samples"] == 0
    for script, *arguments in (
        ["simulate_customers", "--log", log, "--arrivals", 200],
        ["replay_log", log],
    ):
        done = await run(
            sys.executable, ROOT / "producers" / f"{script}.py", *arguments, "--config", shop.config
        )
        assert done.returncode == 0, done.stderr
    status = await shop.status(lambda status: status["samples"] == 600)
    assert status["counts"]["choice_repriced"] == 400
    assert {quote["phase"] for quote in await shop.read("quotes")} == {"exploit"}


@pytest.mark.long
async def test_run_restarts_a_dead_child_and_leaves_no_orphan_when_it_is_killed(shop):
    both = await shop.launch("all", port=0).announced()
    first = children(both.pid)
    assert len(first) == 2
    subprocess.run(["kill", "-9", *map(str, first)], check=True)
    await shop.send("arrivals", [arrival()])
    await shop.read("quotes", 1)
    assert "was killed by signal 9; starting it again" in both.log
    assert "[^" not in both.log, "Faust's own chatter reached the log"
    second = await until(lambda: len(found := children(both.pid)) == 2 and found)
    await both.stop(signal.SIGKILL)
    await until(lambda: not any(map(alive, second)), "the children to exit")


@pytest.mark.both_brokers
@pytest.mark.long
async def test_the_demo_learns_and_prints_json(broker, request):
    own_broker = ["--broker", broker] if request.config.getoption("--kafka") else []
    done = await run(
        *COMMAND, "demo", "--arrivals", 8000, "--policy", "thompson", "--json", *own_broker
    )
    result = json.loads(done.stdout)
    assert (done.returncode, result["arrivals"], result["quoted"]) == (0, 8000, 8000)
    assert result["models"] > 3
    assert result["regret"] == pytest.approx(result["clairvoyant_revenue"] - result["revenue"])
    assert 0 < result["regret"] < 0.15 * result["clairvoyant_revenue"]
    released = {line for release in RELEASES for line in release.read("services-surface.txt")}
    printed = keys("demo --json", result)
    assert not broken([line for line in released if line.startswith("demo --json")], printed)


@pytest.mark.long
async def test_ctrl_c_ends_the_demo_with_a_summary_and_no_process_left(tmp_path):
    demo = Service([*COMMAND, "demo", "--watch"], tmp_path / "log", start_new_session=True)
    try:
        await until(lambda: "of clairvoyant" in demo.log, "progress")
        started = children(demo.pid)
        port = demo.log.partition("127.0.0.1:")[2].partition("/")[0]
        assert (len(started), (await get(port, "/"))[0]) == (3, 200)
        os.killpg(demo.pid, signal.SIGINT)
        assert await demo.ended() == 0
    finally:
        demo.kill()
    assert not any(map(alive, started))
    assert "Regret" in demo.log
    assert "error " not in demo.log.replace("stimate error", "")
