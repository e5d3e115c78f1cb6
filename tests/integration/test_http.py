"""The /v1 routes. Every answer is held to docs/openapi.yaml."""

import asyncio
import gzip
import json
import re
import signal
import time

import aiohttp
import jsonschema
import pytest
import yaml
from referencing import Registry, Resource
from referencing.jsonschema import DRAFT7

from harness.apache import Cluster
from harness.processes import PATIENCE, Service, get, run, until
from harness.shop import ROOT, Shop
from stream_pricer import LocalPricer
from stream_pricer.errors import TooLarge
from stream_pricer.kafka.admin.topics import Topics
from stream_pricer.kafka.cluster.connection import connect
from stream_pricer.kafka.transport.exchange import open_exchange
from stream_pricer.processes import reserved_port
from stream_pricer.settings.load import read_toml
from tests.support.examples import arrival
from tests.support.store import half_a_day_away, item

TOKEN = "s3cret-token"
OPENAPI = yaml.safe_load((ROOT / "docs" / "openapi.yaml").read_text())
REGISTRY = (
    Registry()
    .with_resources(
        [
            (f"schemas/{p.name}", Resource.from_contents(json.loads(p.read_text())))
            for p in (ROOT / "docs" / "schemas").glob("*.json")
        ]
    )
    .with_resource("openapi", DRAFT7.create_resource(OPENAPI))
)
AMP = {"products": [item()]}


BOTH_HOSTS = pytest.mark.parametrize("broker", ["kafka", "serve"], indirect=True)


def conforms(document, described):
    if "$ref" in described:
        described = OPENAPI["components"]["responses"][described["$ref"].rpartition("/")[2]]
    schema = described["content"]["application/json"]["schema"]
    jsonschema.Draft7Validator(schema, registry=REGISTRY).validate(document)


async def post(service, route, message, **headers):
    url, sent = (
        f"http://127.0.0.1:{service.port}/v1/{route}",
        {"Authorization": f"Bearer {TOKEN}"} | headers,
    )
    data = json.dumps(message).encode() if isinstance(message, dict | list) else message
    async with aiohttp.request(
        "POST", url, data=data, headers={k: v for k, v in sent.items() if v}
    ) as response:
        answer = await response.json()
    conforms(answer, OPENAPI["paths"][f"/v1/{route}"]["post"]["responses"][str(response.status)])
    return response.status, answer


async def provisional(pricer):
    url, headers = f"http://127.0.0.1:{pricer.port}/v1/prices", {"Authorization": f"Bearer {TOKEN}"}
    async with aiohttp.request("POST", url, json=AMP, headers=headers) as response:
        assert response.status == 200
        return response.headers.get("Prices-Provisional")


@BOTH_HOSTS
@pytest.mark.both_brokers
async def test_the_routes_price_learn_and_refuse_as_described(store):
    pricer, _ = await store.start()
    for path, described in OPENAPI["paths"].items():
        if "{id}" in path:
            continue  # test_actions.py has an id to give it
        body, route = described["post"]["requestBody"], path.removeprefix("/v1/")
        conforms(example := body["content"]["application/json"]["example"], body)
        if route == "orders":
            example = {"orders": []}  # a day with an order would not count the choices below
        assert (await post(pricer, route, example))[0] == int(
            next(iter(described["post"]["responses"]))
        )
        for wrong in ("", f"Bearer {TOKEN}x", TOKEN, f"Basic {TOKEN}", "Bearer é"):
            assert (await post(pricer, route, example, Authorization=wrong))[0] == 401

        async def stream():
            for _ in range(11):
                yield b" " * 100_000

        assert [(await post(pricer, route, big))[0] for big in (b" " * 1_000_001, stream())] == [
            413,
            413,
        ]
        packed = gzip.compress(b" " * 5_000_000)
        assert (await post(pricer, route, packed, **{"Content-Encoding": "gzip"}))[0] == 413

    russian = json.dumps(AMP | {"note": "я" * 300_000}, ensure_ascii=False).encode()
    assert "amp" in (await post(pricer, "quotes", russian))[1]["prices"]
    swelling = b'{"products": ["amp"], "note": [%s0]}' % (b"1e15," * 100_000)
    status, answer = await post(pricer, "quotes", swelling)
    assert (status, "put an id in it" in answer["reason"]) == (413, True)

    local = LocalPricer(store.settings)
    bad = [b"", b"{", b"[]", b'{"id": "n", "products": [{"id": NaN}]}', {"id": "b", "products": []}]
    bad += [
        {"id": "c", "products": products}
        for products in ([item(list_price=None)], [item(), item()])
    ]
    await post(pricer, "prices", AMP)
    for message in bad:
        expected = 400, {"reason": local.quote([message])[0]["reason"]}
        assert [await post(pricer, route, message) for route in ("quotes", "prices")] == [
            expected
        ] * 2
    assert await post(pricer, "choices", {"arrival_id": "a"}) == (
        400,
        {"reason": local.observe([{"arrival_id": "a"}])[0]["reason"]},
    )

    sale = {"arrival_id": "visit", "product_id": "amp", "quantity": 2}
    assert (await post(pricer, "choices", sale))[0] == 202
    _, quote = await post(pricer, "quotes", AMP, **{"Idempotency-Key": "visit"})
    assert (await post(pricer, "quotes", AMP, **{"Idempotency-Key": '"visit"'}))[1] == quote
    assert (await post(pricer, "choices", sale))[0] == 202
    assert (await post(pricer, "prices", AMP))[1] == local.prices([item()])
    assert quote["prices"] == local.prices([item()])["prices"]
    status = await store.status(lambda s: s["counts"].get("choices") == 3 and s["samples"] == 1)
    assert status["totals"]["revenue"] == 2 * quote["prices"]["amp"]

    await store.cli("pause")
    await pricer.reaches("stream_pricer_paused", 1)
    assert (await post(pricer, "prices", AMP))[1]["prices"] == {"amp": 100}
    reader, writer = await asyncio.open_connection("127.0.0.1", pricer.port)
    writer.write(f"POST /v1/prices HTTP/1.1\r\nAuthorization : Bearer {TOKEN}\r\n\r\n".encode())
    assert b" 400 " in await reader.readline()
    writer.close()
    assert TOKEN not in pricer.log
    assert f'stream_pricer_info{{name="{store.name}"}} 1' in (await get(pricer.port, "/metrics"))[1]

    # A request that is in hand at SIGTERM is still priced. The 100 shows that it is in hand.
    reader, writer = await asyncio.open_connection("127.0.0.1", pricer.port)
    body = json.dumps(AMP).encode()
    head = f"Host: x\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: {len(body)}\r\n"
    writer.write(f"POST /v1/quotes HTTP/1.1\r\n{head}Expect: 100-continue\r\n\r\n".encode() + body)
    assert b" 100 " in await reader.readuntil(b"\r\n\r\n")
    await pricer.stop()
    assert b" 200 " in await reader.readline()
    writer.close()


@BOTH_HOSTS
async def test_with_no_token_there_are_no_routes_and_the_dashboard_can_have_a_login(shop):
    shop.environment |= {"STREAM_PRICER_HTTP_DASHBOARD_PASSWORD": "sésame"}
    pricer, learner = await shop.start()
    async with aiohttp.request("POST", f"http://127.0.0.1:{pricer.port}/v1/quotes") as response:
        assert response.status == (404 if shop.broker else 403)
    assert [(await get(learner.port, path))[0] for path in ("/", "/api/products", "/metrics")] == [
        401,
        401,
        200,
    ]
    for password, code in (("sesame", 401), ("sésame", 200)):
        login = {"Authorization": aiohttp.encode_basic_auth("anyone", password)}
        async with aiohttp.request(
            "GET", f"http://127.0.0.1:{learner.port}/api/earnings", headers=login
        ) as response:
            assert response.status == code


@pytest.mark.parametrize(
    "broker", [pytest.param("kafka", marks=pytest.mark.apache), "serve"], indirect=True
)
@pytest.mark.parametrize("policy", ["m3p", "thompson"])
async def test_any_pricer_answers_for_any_partition_under_the_other_policies(shop, policy):
    shop.configure(policy=policy, partitions=1, http={"token": TOKEN, "timeout": 20})
    *pricers, _ = await shop.start("pricer", "pricer", "learner")
    for number in range(20):
        _, quote = await post(pricers[number % 2], "quotes", arrival(number))
        choice = {"arrival_id": number, "quote_id": quote["id"], "product_id": None}
        assert (await post(pricers[0], "choices", choice))[0] == 202
    await shop.status(lambda status: status["counts"].get("choice_joined") == 20)
    assert (await post(pricers[0], "prices", arrival()))[0] == 404


@pytest.mark.long
@pytest.mark.apache
async def test_without_kafka_price_lists_go_on_across_periods_and_the_rest_is_refused(tmp_path):
    document = read_toml(ROOT / "examples" / "pricer.toml")
    document["prices"] |= {"hold": 2, "holdout": 0}
    document |= {"kafka": {"session_timeout": 4}, "http": {"token": TOKEN, "max_requests": 10}}
    with Cluster(tmp_path / "kafka") as cluster, Shop(cluster.address, tmp_path, document) as shop:
        pricers, seen = await shop.start("pricer", "pricer"), {}
        busy = asyncio.create_task(
            shop.cli("customers", "--arrivals", 5000, "--timeout", 3, check=False)
        )
        await shop.read("quotes", 100)
        cluster.stop(0)
        refused = await asyncio.gather(*(post(pricers[0], "quotes", AMP) for _ in range(50)))
        assert {status for status, _ in refused} == {503}
        assert sum("too many" in answer["reason"] for _, answer in refused) >= 20
        assert (await post(pricers[0], "choices", {"arrival_id": "a", "product_id": None}))[
            0
        ] == 503
        # Longer than any of the clients' own timeouts.
        deadline = time.monotonic() + 20
        while time.monotonic() < deadline or len(seen) <= 5:
            assert time.monotonic() < deadline + PATIENCE, "the periods have stopped"
            for pricer in pricers:
                status, answer = await post(pricer, "prices", AMP)
                assert (status, seen.setdefault(answer["valid_until"], answer)) == (200, answer)
            await asyncio.sleep(0.2)
        assert [await provisional(pricer) for pricer in pricers] == ["true", "true"]
        await asyncio.wait([busy])
        cluster.launch(0)

        async def quoting():
            return (await post(pricers[0], "quotes", AMP))[0] == 200

        async def agreed():
            return [await provisional(pricer) for pricer in pricers] == [None, None]

        await until(quoting, "quotes to resume")
        await until(agreed, "the pricers to agree on a period")


@BOTH_HOSTS
@pytest.mark.long
async def test_the_curl_walk_through_and_the_node_storefront_run(store, tool, tmp_path):
    node, _ = tool("node", "nodejs"), tool("curl")
    document = read_toml(ROOT / "examples" / "pricer.toml")
    document["prices"] |= {"change_at": half_a_day_away()}
    store.configure(**document | {"name": store.name})
    pricer, _ = await store.start()
    environment = store.environment | {"PRICER_URL": f"http://127.0.0.1:{pricer.port}"}
    done = await run("sh", ROOT / "examples" / "curl.sh", env=environment)
    assert done.returncode == 0, done.stderr
    listed, quote, *_ = (json.loads(line) for line in done.stdout.splitlines() if line[0] == "{")
    assert (listed["prices"], listed["valid_until"]) == (quote["prices"], quote["valid_until"])

    environment |= {"PORT": str(port := reserved_port()), "PAGE_MS": "20000"}
    shop = Service(
        [node, ROOT / "examples" / "storefront" / "server.mjs"],
        tmp_path / "node.log",
        env=environment,
    )
    store.services.append(shop)
    await until(lambda: "The shop is at" in shop.log)
    page = (await get(port, "/category?name=audio"))[1]
    action, price = re.search(r'action="([^"]+)"><p>amp-1 ([0-9.]+)', page).groups()
    assert f"amp-1</a> {price}" in (await get(port, "/"))[1]
    for _ in range(2):
        async with aiohttp.request(
            "POST", f"http://127.0.0.1:{port}{action.replace('&amp;', '&')}"
        ) as response:
            assert f"amp-1 at {price}" in await response.text()
    await store.status(lambda status: status["totals"]["units"] == 5)
    done = await run("sh", ROOT / "examples" / "orders.sh", env=environment)
    assert (done.returncode, done.stdout.count('"rejected":[]')) == (0, 3), done.stderr
    await pricer.stop(signal.SIGKILL)
    assert "amp-1 249.00" in (await get(port, "/category?name=audio"))[1]


@pytest.mark.apache
async def test_a_message_over_its_topics_limit_is_refused_and_takes_no_other_with_it(shop):
    topics = Topics(shop.name)
    async with connect(shop.settings.broker, shop.settings.kafka) as connection:
        small = {topics.choices: (1, {"max.message.bytes": 5_000})}
        await topics.create(connection, topics.wanted(1) | small)
        async with open_exchange(connection, topics) as exchange:
            sends = [exchange.tell(b"k", b" " * size) for size in (3_000, 3_000, 6_000, 10)]
            results = await asyncio.gather(*sends, return_exceptions=True)
    assert [result and type(result) for result in results] == [None, None, TooLarge, None]
