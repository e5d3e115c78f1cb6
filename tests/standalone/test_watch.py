"""`watch` as a real process, and the shop that it shows."""

import json
import os

import aiohttp
import pytest

from harness.processes import ForkedService, get, until
from stream_pricer.processes import reserved_port
from stream_pricer.simulation.stock.boutique import boutique
from stream_pricer.simulation.stock.till import Till


def test_the_shop_sells_only_what_is_on_offer_and_its_basics_last_the_year():
    till = Till(shop := boutique(0))
    assert len(set(shop.ids)) == len(shop.ids)
    for day in range(shop.days):
        till.open(day)
        till.stock += shop.delivery(day, till.stock)
        till.serve(day, shop.list_prices)
        sold = [purchase.products[0] for purchase in till.purchases[day]]
        assert len(sold) > 100 and shop.is_open(day)[sold].all()


@pytest.mark.long
async def test_it_goes_on_trading_and_takes_actions_on_its_own_clock(tmp_path):
    port = reserved_port()
    words = ["watch", "--port", str(port), "--days", "3"]
    watch = ForkedService(words, tmp_path / "log", port, "watch", env=os.environ)

    async def figures(path):
        return json.loads((await get(port, f"/api/{path}"))[1])

    async def next_day():
        return (await figures("status"))["status"]["orders"]["last"] > first["now"]

    try:
        await watch.ready()
        first = await figures("status")
        assert first["status"]["simulated"] and "uploads" not in first["status"]
        sale = {"kind": "discount", "group": "Jeans", "share": 0.3, "until": "2024-10-31"}
        url = f"http://127.0.0.1:{port}/api/actions"
        async with aiohttp.request("POST", url, json=sale) as response:
            assert (await response.json())["state"] == "active"
        await until(next_day)
        jeans = (await figures("console/products?group=Jeans"))["products"]
        assert jeans and all(-0.34 < one["change"] <= -0.3 for one in jeans)
    finally:
        assert await watch.stop() == 0
