"""Actions by every route reach every pricer, the history and a backup."""

import json
import time

import aiohttp
import pytest

from harness.processes import until
from stream_pricer import Client, LocalPricer
from tests.integration.test_catalogue import becomes, everywhere, local_prices, till  # noqa: F401
from tests.integration.test_http import OPENAPI, TOKEN, conforms, post
from tests.support.till import CATALOGUE


async def ask(service, method, path, described=None, body=None):
    url = f"http://127.0.0.1:{service.port}{path}"
    headers = {"Authorization": f"Bearer {TOKEN}"}
    async with aiohttp.request(method, url, json=body, headers=headers) as response:
        answer = await response.json()
    assert response.status == 200, answer
    if described:
        conforms(answer, OPENAPI["paths"][described][method.lower()]["responses"]["200"])
    return answer


@pytest.mark.long
async def test_actions_by_every_route_reach_every_pricer_and_a_backup(till, tmp_path):  # noqa: F811
    shop = till
    *pricers, learner = await shop.start("pricer", "pricer", "learner")
    await post(pricers[0], "products", {"products": CATALOGUE})
    usual = local_prices(shop, CATALOGUE)
    await everywhere(shop, pricers, usual)
    visit = {"id": "again", "products": ["amp"]}
    whole = {"products": [CATALOGUE[0]]}
    for route, message in (("quotes", visit), ("prices", whole)):  # these answers are remembered
        assert (await post(pricers[0], route, message))[1]["prices"] == {"amp": usual["amp"]}

    sale = {"kind": "discount", "group": "Audio", "share": 0.3}
    assert (await ask(learner, "POST", "/api/actions/preview", body=sale))["changed"] == 2
    assert (await post(pricers[1], "actions/preview", sale))[1]["changed"] == 2
    first = await ask(learner, "POST", "/api/actions", body=sale)
    await everywhere(shop, pricers, usual | {"amp": 70, "cable": 7})
    for route, message in (("quotes", visit), ("prices", whole)):
        assert (await post(pricers[0], route, message))[1]["prices"] == {"amp": 70}

    text = (await shop.cli("actions", "price", "25", "--product", "hose", "--by", "cy")).stdout
    assert "Action 2: Price “hose” at 25.00." in text
    async with Client.from_toml(shop.config, shop.broker) as client:
        assert (await client.preview({"kind": "hold", "product": "amp"}))["changed"] == 1
        await client.act({"kind": "hold", "product": "cable", "from": time.time() + 1}, by="py")
        await everywhere(shop, pricers, {"amp": 70, "cable": 10, "hose": 25})
        undo = f"/v1/actions/{first['id']}/undo?by=erp"
        await ask(pricers[1], "POST", undo, "/v1/actions/{id}/undo")
        await everywhere(shop, pricers, wanted := usual | {"cable": 10, "hose": 25})
        listed = await client.actions()
    assert [action["by"] for action in listed] == ["erp", "py", "cy", "anonymous"]
    assert (await ask(pricers[0], "GET", "/v1/actions", "/v1/actions"))["actions"] == listed
    assert (await shop.json("actions", "list"))["actions"] == listed
    assert (
        "action 2, by cy" in (await shop.cli("explain", json.dumps({"products": ["hose"]}))).stdout
    )

    await shop.cli("backup", str(tmp_path / "backup"))
    restored = LocalPricer.load(tmp_path / "backup", shop.settings)
    assert (restored.prices()["prices"], restored.actions()) == (wanted, listed)
    assert {row["id"]: row["lowest_30_days"] for row in restored.report()}["amp"] == 70


@pytest.mark.long
async def test_a_sale_that_no_learner_saw_is_in_the_history(till):  # noqa: F811
    shop = till
    shop.configure(prices=shop.document["prices"] | {"hold": "2s"})
    pricer, learner = await shop.start()
    await post(pricer, "products", {"products": CATALOGUE})

    async def lowest():
        return {row["id"]: row["lowest_30_days"] for row in await shop.json("report")}.get("amp")

    await until(lowest, every=0.2)
    await learner.stop()
    start = time.time() + 5
    sale = {"kind": "discount", "share": 0.5, "from": start, "until": start + 0.5}
    assert (await post(pricer, "actions", sale))[0] == 200

    async def is_past():
        return (await post(pricer, "prices", {"products": ["amp"]}))[1]["valid_until"] > start + 5

    await until(is_past, every=0.2)
    await shop.start("learner")
    await becomes(lowest, 50)
