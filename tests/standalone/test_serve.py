"""`serve` as a real process, and the commands beside it. test_http.py has its routes."""

import asyncio
import json
import resource
import signal
import subprocess
import sys
import time

import aiohttp
import pytest

from harness.forking import run_forked
from harness.processes import ForkedService, get, until
from harness.shop import Shop
from stream_pricer.processes import reserved_port
from stream_pricer.standalone.host import PricerHost
from stream_pricer.standalone.pricer import open_data
from stream_pricer.stored.archive import Archive
from tests.support.store import DAY, Clock, half_a_day_away
from tests.support.till import CATALOGUE, order

IDS = {"products": [product["id"] for product in CATALOGUE]}


async def post(service, route, message, **headers):
    url = f"http://127.0.0.1:{service.port}/v1/{route}"
    async with aiohttp.request("POST", url, json=message, headers=headers) as response:
        return response.status, await response.json()


@pytest.fixture
def alone(tmp_path):
    prices = {"step": 0.01, "holdout": 0, "change_at": half_a_day_away()}
    with Shop("", tmp_path, {"policy": "nudge", "prices": prices}, forking=True) as shop:
        yield shop


async def test_what_is_acknowledged_survives_a_kill_and_a_full_disk(alone):
    (server,) = await alone.start("serve")
    assert await post(server, "products", {"products": CATALOGUE}) == (
        202,
        {"accepted": 3, "rejected": []},
    )
    before = await post(server, "prices", IDS)
    second = await alone.cli("serve", "--port", 0, check=False)
    assert (second.returncode, "another stream-pricer process" in second.stderr) == (2, True)

    limit = resource.prlimit(server.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (4_000, limit[1]))
    for message in (order("held", "amp"), order("refused", "amp")):
        status, answer = await post(server, "orders", message)
        assert (status, "Make room on its disk" in answer["reason"]) == (503, True)
    assert await post(server, "prices", IDS) == before
    assert (await get(server.port, "/readyz"))[0] == 503
    await server.reaches('stream_pricer_alert{alert="not_saving"}', 1)
    resource.prlimit(server.pid, resource.RLIMIT_FSIZE, limit)
    assert (await post(server, "orders", order("held", "amp")))[0] == 202

    acknowledged = {"held"}

    async def send(first):
        for number in range(first, 10**6, 8):
            assert (await post(server, "orders", order(number, "amp")))[0] == 202
            acknowledged.add(str(number))

    senders = asyncio.gather(*map(send, range(8)), return_exceptions=True)
    await until(lambda: len(acknowledged) > 100, every=0.01)
    await server.stop(signal.SIGKILL)
    assert all(isinstance(end, aiohttp.ClientError) for end in await senders)
    with open_data(alone.folder / f"{alone.name}.data", alone.settings) as pricer:
        booked = set(pricer.trade.book.orders.items)
    assert acknowledged <= booked and "refused" not in booked
    (server,) = await alone.start("serve")
    assert await post(server, "prices", IDS) == before
    assert await server.stop() == 0


async def test_in_an_empty_folder_it_serves_this_computer_alone_and_the_commands_find_it(
    alone, monkeypatch
):
    (folder := alone.folder / "empty").mkdir()
    monkeypatch.chdir(folder)

    async def cli(*words):
        done = await asyncio.to_thread(run_forked, words)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stderr + done.stdout

    port = reserved_port()
    words = ["serve", "--port", str(port)]
    server = ForkedService(words, alone.folder / "log", port, "serve", env=alone.environment)
    alone.services.append(server)
    await server.ready()
    await post(server, "products", {"products": CATALOGUE})
    await post(server, "orders", order(1, ("amp", 2, 100)))
    for headers in (
        {"Host": "shop.example"},
        {"Origin": "https://shop.example"},
        {"X-Forwarded-For": "192.0.2.1"},
    ):
        status, answer = await post(server, "orders", order(2, "amp"), **headers)
        assert (status, "until http.token is set" in answer["reason"]) == (403, True)

    assert "shop.data; in use" in await cli("status")
    assert json.loads(await cli("report", "--json"))[0]["revenue"] == 200
    assert (await post(server, "actions", {"kind": "hold", "product": "hose"}))[0] == 200
    explained = json.loads(await cli("explain", json.dumps(IDS), "--json"))["products"]
    assert {p["id"]: p["price"] for p in explained} == (await post(server, "prices", IDS))[1][
        "prices"
    ]
    await cli("actions", "price", 9.5, "--product", "cable")
    assert (await post(server, "prices", IDS))[1]["prices"]["cable"] == 9.5
    assert (await cli("pause")).startswith("Paused")
    assert (await post(server, "prices", IDS))[1]["paused"]
    await server.stop()
    assert "for the next `serve`" in await cli("resume")
    assert not json.loads(await cli("status", "--json", "--data", "shop.data"))["paused"]


@pytest.mark.long
async def test_a_backup_moves_a_shop_to_kafka_and_back(alone, broker):
    clock = Clock(time.time() - 20 * DAY)
    with open_data(alone.folder / f"{alone.name}.data", alone.settings, clock) as pricer:
        pricer.update(CATALOGUE)
        for day in range(20):
            prices = pricer.prices()["prices"]
            pricer.record(
                order(f"{day}-{id}-{n}", (id, 1, prices[id]))
                for id, listed in (("amp", 100), ("hose", 30))
                for n in range(round(15 * (listed / prices[id]) ** 4) + day % 3)
            )
            clock.now += DAY
        prices, status = pricer.prices(), pricer.status()
    assert status["gain"]["share"] is not None
    keys = ("totals", "gain")

    await alone.cli("backup", there := alone.folder / "there")
    refused = await alone.cli("restore", there, check=False)
    assert "overwrites nothing" in refused.stderr
    document = alone.document | {"http": {"token": "s3cret-token"}}
    with Shop(broker, alone.folder, document, forking=True) as kafka:
        assert "It lacks all orders" in (await kafka.cli("restore", there)).stdout
        server, _ = await kafka.start()

        async def same_prices():
            answer = await post(server, "prices", IDS, Authorization="Bearer s3cret-token")
            return answer[1] == prices

        await until(same_prices, "the same prices on Kafka")
        on_kafka = await kafka.status()
        assert [on_kafka[key] for key in keys] == [status[key] for key in keys]
        await kafka.cli("backup", back := alone.folder / "back")
    await alone.cli("restore", back, "--data", again := alone.folder / "again")
    with open_data(again, alone.settings) as pricer:
        assert pricer.prices() == prices
        assert [pricer.status()[key] for key in keys] == [status[key] for key in keys]
    listed = await alone.json("models", "list", "--data", again)
    assert (len(listed) > 10, listed[-1]["state"]) == (True, "in use")


async def test_a_restore_names_its_time_and_uses_no_version_again(alone):
    def trade(folder):
        """Three more days, and the versions that priced them."""
        versions = set()
        with open_data(folder, alone.settings, clock := Clock(time.time())) as pricer:
            for _ in range(3):
                pricer.record([order(str(clock.now), "amp")])
                clock.now += DAY
                versions.add(pricer.prices()["model"])
        return versions

    with open_data(folder := alone.folder / f"{alone.name}.data", alone.settings) as pricer:
        pricer.update(CATALOGUE)
    await alone.cli("backup", saved := alone.folder / "saved")
    made = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(Archive.read(saved).made or 0))
    missed = trade(folder)
    said = (await alone.cli("restore", saved, "--data", again := alone.folder / "again")).stdout
    assert f"The backup is from {made}" in said and "It lacks all orders" in said
    assert len(missed) == 3 and min(trade(again)) > max(missed)


@pytest.mark.long
async def test_it_refits_aside_and_opens_each_period_by_the_clock(alone):
    alone.configure(prices={"step": 0.01, "holdout": 0, "hold": 1})
    (server,) = await alone.start("serve")
    await post(server, "products", {"products": CATALOGUE})
    await post(server, "orders", order(1, "amp"))
    await server.serves(lambda version: version >= 2)
    assert (await post(server, "prices", IDS))[1]["model"] >= 2


async def test_a_change_that_fails_half_way_leaves_nothing_and_the_next_goes_on(alone):
    def half_done():
        pricer.record([order("half", "amp")])
        raise KeyError

    with open_data(alone.folder / "data", alone.settings, Clock()) as pricer:
        host = PricerHost(pricer)
        running = asyncio.create_task(host.run())
        await host.alone(lambda: pricer.update(CATALOGUE))
        for way in (host.change, host.alone):
            with pytest.raises(KeyError):
                await way(half_done)
        await host.change(lambda: pricer.record([order("whole", "amp")]))
        assert list((await host.learner()).trade.book.orders.items) == ["whole"]
        async with host._busy:  # so that no write is under way
            running.cancel()
            await asyncio.wait([running])


def test_it_imports_no_kafka_client():
    code = "import sys, stream_pricer.cli.main, stream_pricer.cli.serve; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"faust", "aiokafka"} & set(modules)
