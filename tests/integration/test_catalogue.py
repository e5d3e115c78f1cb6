"""A shop that sends its catalogue and its orders, to real processes."""

import asyncio
import json
import signal
import time
from uuid import UUID

import aiohttp
import jsonschema
import pytest

from harness.processes import until
from stream_pricer import Client, LocalPricer
from stream_pricer.events.items import MOST_ITEMS
from stream_pricer.kafka.admin.topics import Topics
from stream_pricer.kafka.cluster.connection import connect
from stream_pricer.services.context import open_context
from stream_pricer.services.learner import LearnerService
from tests.integration.test_http import OPENAPI, REGISTRY, TOKEN, conforms, post
from tests.support.till import CATALOGUE, order

SHIRTS = [
    {"id": f"tee-{size}", "family": "tee", "group": "Tops", "list_price": 29.95, "cost": 11}
    for size in "SM"
]
PRODUCTS = [*CATALOGUE, SHIRTS[0] | {"stock": 2}, SHIRTS[1]]
IDS = [product["id"] for product in PRODUCTS]


@pytest.fixture
def till(store):
    store.configure(features={})
    store.configure(prices={k: v for k, v in store.document["prices"].items() if k != "group"})
    return store


async def page(pricer, **query):
    url = f"http://127.0.0.1:{pricer.port}/v1/prices"
    headers = {"Authorization": f"Bearer {TOKEN}"}
    async with aiohttp.request("GET", url, params=query, headers=headers) as response:
        answer = await response.json()
    conforms(answer, OPENAPI["paths"]["/v1/prices"]["get"]["responses"][str(response.status)])
    return answer


async def all_pages(pricer, limit=2):
    prices = {}
    cursor = "0"
    while cursor:
        answer = await page(pricer, cursor=cursor, limit=limit)
        prices |= answer["prices"]
        cursor = answer["next"]
    return prices


async def published(shop):
    latest = {record["id"]: record["price"] for record in await shop.read("prices")}
    return {key: price for key, price in latest.items() if price is not None}


async def becomes(ask, wanted):
    found = []

    async def is_so():
        found[:] = [await ask()]
        return found == [wanted]

    try:
        await until(is_so, every=0.2)
    except AssertionError:
        assert found == [wanted]
        raise


async def everywhere(shop, pricers, prices):
    for pricer in pricers:
        await becomes(lambda pricer=pricer: all_pages(pricer), prices)
    await becomes(lambda: published(shop), prices)


async def reported(shop):
    return {row["id"]: row["price"] for row in await shop.json("report")}


def local_prices(shop, products):
    pricer = LocalPricer(shop.settings)
    assert pricer.update(products) == []
    return pricer.prices()["prices"]


def reasons(rejected):
    return [(one["index"], one["id"], one["reason"].partition(":")[0]) for one in rejected]


@pytest.mark.both_brokers
@pytest.mark.long
async def test_products_and_orders_come_by_every_route_and_have_one_price(till, request):
    shop = till
    topics = Topics(shop.name)
    async with connect(shop.broker, shop.settings.kafka) as connection:  # as before an upgrade
        await topics.create(connection, topics.wanted(shop.settings.partitions, periods=True))
    assert [one["fault"] for one in (await shop.json("check"))["findings"]][-1:] == [False]
    *pricers, learner = await shop.start("pricer", "pricer", "learner")
    first, second = pricers
    prices = local_prices(shop, PRODUCTS)
    assert prices["tee-S"] == prices["tee-M"]

    # The reader finds the first fault, and only the catalogue can find the second.
    sent = [PRODUCTS[0], {"id": "x", "list_price": "dear"}, {"id": "y"}, PRODUCTS[1]]
    status, answer = await post(first, "products", {"products": sent})
    assert (status, answer["accepted"], "pending" in answer) == (202, 2, False)
    assert reasons(answer["rejected"]) == [(1, "x", "list_price"), (2, "y", "list_price")]
    _, answer = await post(first, "prices", {"products": ["amp", "y"]})
    assert (answer["prices"], [*answer["unavailable"]]) == ({"amp": prices["amp"]}, ["y"])
    await shop.send("products", [PRODUCTS[2], b"{"])

    async with Client(shop.name, shop.broker) as client:
        rejected = await client.update([*PRODUCTS[3:], {"id": "z", "cost": float("nan")}])
        assert reasons(rejected) == [(2, "z", "cost")]
        await everywhere(shop, pricers, prices)
        assert (await client.prices(timeout=60))["prices"] == prices
        assert (await client.quote({"products": IDS}, timeout=60)).prices == prices
        assert (await post(second, "quotes", {"products": IDS}))[1]["prices"] == prices
        explained = await shop.json("explain", json.dumps({"products": IDS}))
        assert {one["id"]: one["price"] for one in explained["products"]} == prices
        await becomes(lambda: reported(shop), prices)

        sent = [order("1", ("amp", 2, 90)), order("2", ("amp", -1))]
        status, answer = await post(second, "orders", {"orders": sent})
        assert (status, reasons(answer["rejected"])) == (202, [(1, "2", "lines[0].quantity")])
        rejected = await client.record([order(UUID(int=3), ("tee-S", 2, 30)), {"id": "4"}])
        assert reasons(rejected) == [(1, "4", "lines")]
        await shop.send("orders", [order("5", ("hose", 1, 30)), {"id": "6", "lines": 1}])
        del prices["tee-S"]
        await everywhere(shop, pricers, prices)
        answer = await client.prices(["tee-S", "tee-M"], timeout=60)
        assert ([*answer["prices"]], [*answer["unavailable"]]) == (["tee-M"], ["tee-S"])

    for _ in range(40):
        assert (await post(first, "choices", {"arrival_id": "a"}))[0] == 400
    assert (await post(first, "orders", {"orders": [0] * (MOST_ITEMS + 1)}))[0] == 400
    assert (await post(first, "products", b" " * 1_000_000))[0] == 413
    assert (await page(first, limit="0" * 9 + "1"))["reason"].startswith("limit:")
    totals = {"units": 5, "revenue": 270, "profit": 116}
    status = await shop.status(lambda s: (s["totals"], s["counts"].get("rejected")) == (totals, 50))
    assert "data_lost" not in {alert["name"] for alert in status["alerts"]}
    for name, topic, count in (("rejection", "rejected", 7), ("price", "prices", 6)):
        records = await shop.read(topic, count)
        schema = {"$ref": f"schemas/{name}.json"}
        for record in records:
            jsonschema.Draft7Validator(schema, registry=REGISTRY).validate(record)

    await shop.cli("pause")
    listed = {one["id"]: one["list_price"] for one in PRODUCTS if one["id"] in prices}
    await everywhere(shop, pricers, listed)

    if request.config.getoption("--kafka"):  # only there do workers watch their topics
        async with shop.admin() as admin:
            await admin.delete_topics([topics.catalogue.topic])
        assert await learner.ended() == 1
        assert await all_pages(first) == listed
        _, third = await shop.start("learner", "pricer")
        await post(third, "products", {"id": "amp", "list_price": 101})
        await everywhere(shop, [*pricers, third], listed | {"amp": 101})


@pytest.mark.long
async def test_the_books_and_the_prices_outlive_crashes_a_restore_and_a_reset(till):
    shop = till
    shop.configure(prices=shop.document["prices"] | {"hold": "2s"}, kafka={"session_timeout": 2})
    pricer, learner = await shop.start()
    withdrawn = {"name": "n" * 200, "list_price": 5, "active": False}
    bulk = [withdrawn | {"id": f"p{n}"} for n in range(15_000)]
    await shop.send("products", [{"products": bulk[n::5]} for n in range(5)])
    assert (await post(pricer, "products", {"products": PRODUCTS}))[0] == 202
    status = await shop.status(lambda status: status.get("catalogue", {}).get("on_offer") == 5)
    assert status["catalogue"]["products"] == len(bulk) + 5

    now = time.time()
    sales = [order(str(n), ("amp", 2, 100), ("hose", 1, 30), updated=now) for n in range(200)]
    returns = [order(str(n), ("amp", 2, 100, 1), updated=now + 1) for n in range(50)]
    cancellations = [{"id": str(n), "cancelled": True, "updated": now + 1} for n in range(50, 100)]
    await post(pricer, "orders", {"orders": sales[:150] + returns})
    await shop.status(lambda status: status["totals"]["units"] == 350)
    await post(pricer, "orders", {"orders": cancellations})

    async def saved_units():
        return sum(row["units"] for row in await shop.json("report", "--by", "group"))

    await becomes(saved_units, 200)
    await post(pricer, "orders", {"orders": sales[100:]})
    for service in (learner, pricer):
        await service.stop(signal.SIGKILL)

    (pricer,) = await shop.start("pricer")
    began = (await post(pricer, "prices", {"products": IDS}))[1]["valid_until"]

    async def next_period():
        answer = (await post(pricer, "prices", {"products": IDS}))[1]
        return answer["valid_until"] > began and answer

    alone = await until(next_period)
    assert [*alone["prices"]] == IDS
    # With no price of its own, it is booked at the one that was served while no learner ran.
    unpriced = order("late", "cable", time=alone["valid_until"] - 1)
    await post(pricer, "orders", {"orders": [*sales, *returns, unpriced]})
    await until(lambda: time.time() > alone["valid_until"])
    (learner,) = await shop.start("learner")
    cable = alone["prices"]["cable"]
    totals = {"units": 351, "revenue": 28_000 + cable, "profit": 11_800 + cable - 4}
    await shop.status(lambda status: status["totals"] == pytest.approx(totals, abs=1e-6))

    await shop.cli("pause")
    await shop.cli("backup", saved := shop.folder / "saved")
    await asyncio.gather(pricer.stop(signal.SIGKILL), learner.stop(signal.SIGKILL))
    shop.name += "-restored"
    shop.configure(name=shop.name)
    await shop.cli("restore", saved)
    pricer, learner = await shop.start()
    await post(pricer, "orders", {"orders": [*sales, order("new", ("tee-S", 2, 30))]})
    totals = {"units": 353, "revenue": 28_060 + cable, "profit": 11_838 + cable - 4}
    await shop.status(lambda status: status["totals"] == pytest.approx(totals, abs=1e-6))
    listed = {one["id"]: one["list_price"] for one in PRODUCTS if one["id"] != "tee-S"}
    await becomes(lambda: all_pages(pricer, 10_000), listed)
    await becomes(lambda: published(shop), listed)

    await asyncio.gather(pricer.stop(signal.SIGKILL), learner.stop(signal.SIGKILL))
    await shop.cli("reset", "--yes", "--force")
    pricer, learner = await shop.start()
    await post(pricer, "products", {"id": "pin", "list_price": 3, "min_price": 3, "max_price": 3})
    await everywhere(shop, [pricer], {"pin": 3})


async def test_large_loads_that_are_in_flight_together_reach_the_journal_in_order(till):
    async with open_context(till.settings, status=True) as context:
        service = LearnerService(context)
        journal = context.topics.journal
        loads = [{journal: [(None, b"%d" % n * 300_000, [])] * 4} for n in range(2)]
        turn = asyncio.Lock()
        await asyncio.gather(*(service._send_in_turn(load, turn) for load in loads))
    assert b"".join(record.value[:1] for record in await till.records("journal")) == b"00001111"
