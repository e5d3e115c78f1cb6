"""The leader prices dated stock, and pricers serve what it has set."""

import json
import time

from harness.processes import until
from tests.integration.test_http import post
from tests.support.till import order


async def test_a_pricer_serves_the_leaders_markdown_and_explain_shows_the_stock(store):
    shop = store
    prices = {k: v for k, v in shop.document["prices"].items() if k != "group"}
    rules = {"hold": "1s", "holdout": 0, "band": {"down": 0.3, "up": 0.1}, "below_cost": True}
    shop.configure(features={})
    shop.configure(prices=prices | rules)
    pricer, _ = await shop.start()
    heap = {"id": "heap", "list_price": 100, "cost": 90, "stock": 100_000}
    await post(pricer, "products", heap | {"sell_by": time.time() + 120})
    past = [order(str(n), ("heap", 1, 100), time=time.time() - n) for n in range(1, 41)]
    await post(pricer, "orders", {"orders": past})

    async def marked_down():
        answer = (await post(pricer, "prices", {"products": ["heap"]}))[1]
        return 70 <= answer["prices"].get("heap", 100) < 80

    await until(marked_down, every=0.2)
    text = (await shop.cli("explain", json.dumps({"products": ["heap"]}))).stdout
    assert "a unit's worth" in text and "100,000" in text
