"""Real workers whose clocks jump, or whose settings differ."""

import os

import pytest

from harness.processes import until
from harness.shop import ROOT
from tests.support.store import item

# While the file exists, every process's clock is a year ahead.
JUMPING = """
import os, time
real = time.time
time.time = lambda: real() + 365 * 86_400 * os.path.exists({!r})
"""


def raised(name):
    return lambda status: name in [alert["name"] for alert in status["alerts"]]


@pytest.mark.long
async def test_a_jump_of_the_clock_stops_nothing_and_another_shops_pricer_is_noticed(store):
    ahead = store.folder / "ahead"
    ahead.with_name("sitecustomize.py").write_text(JUMPING.format(str(ahead)))
    store.forking = False
    store.environment["PYTHONPATH"] = os.pathsep.join([str(store.folder), str(ROOT)])
    workers = await store.start()

    async def trade(first):
        numbers = range(first, first + 5)
        await store.send("choices", [{"arrival_id": n, "product_id": "amp"} for n in numbers])
        await store.send("arrivals", [{"id": n, "products": [item()]} for n in numbers])
        return await store.status(lambda status: status["samples"] == first + 5)

    await trade(0)
    ahead.touch()
    await until(lambda: all("clock jumped by 365 days" in one.log for one in workers), every=0.05)
    ahead.unlink()
    await trade(5)
    status = await store.status(raised("clock_jumped"))
    assert "365 days ahead" in str(status["alerts"]) and not raised("settings_differ")(status)

    store.forking = True
    store.configure(prices=store.document["prices"] | {"band": 0.05})
    store.launch("pricer")
    assert "differ in prices.band," in str(
        (await store.status(raised("settings_differ")))["alerts"]
    )
