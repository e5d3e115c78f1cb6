import json

import pytest

from harness.processes import get, until
from tests.support.browser import open_page
from tests.support.examples import arrival, product

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.mark.long
async def test_the_dashboard_from_empty_to_busy_to_restarted(shop, tool, tmp_path):
    chromium = tool("chromium", "chromium-browser", "google-chrome")
    shop.configure(policy="thompson", prices=shop.document["prices"] | {"holdout": 0.2})
    _, learner = await shop.start()
    base = f"http://127.0.0.1:{learner.port}/"
    async with open_page(chromium, tmp_path / "profile", base) as page:
        await page.shows(f"{shop.name}.arrivals")
        await page.screenshot(tmp_path / "empty.png")

        await page.value("location.hash = '#/engineers'")
        await shop.send("arrivals", [arrival(MARKUP, product(size=MARKUP))])
        await page.shows("must be a number")
        await shop.cli("customers", "--arrivals", 2000)
        await page.shows("2,000 in all")
        text = await page.shows("against")
        assert f"must be a number, not '{MARKUP}'" in text
        assert await page.value("document.querySelectorAll('main img').length") == 0
        assert all(word in text for word in ("kind=house", "From a sample of", "simulated"))
        assert not any(word in text for word in ("NaN", "undefined", "null"))
        assert await page.value("document.querySelectorAll('#revenue path').length") == 2
        await page.screenshot(tmp_path / "busy.png")

        await page.resize(360)
        assert await page.value("document.documentElement.scrollWidth") <= 360
        await page.screenshot(tmp_path / "narrow.png")

        await learner.stop()
        await page.shows("No connection")
        await shop.launch("learner", port=learner.port).ready()
        await shop.cli("customers", "--arrivals", 100)
        await page.shows("2,100 in all")
        await page.value("location.hash = '#/products'")
        await page.shows("Prices are the last that were given")
        assert not page.errors
        assert {url[: len(base)] for url in page.requests} == {base}


@pytest.mark.apache
async def test_every_learner_serves_the_totals_of_all_the_workers(shop):
    *pricers, one, other = await shop.start("pricer", "pricer", "learner", "learner")
    await shop.cli("customers", "--arrivals", 1000)
    for learner in (one, other):

        async def complete(port=learner.port):
            counts = (json.loads((await get(port, "/api/status"))[1])["status"] or {}).get(
                "counts", {}
            )
            return counts.get("quotes") == counts.get("choices") == 1000

        await until(complete, "the totals")
    shares = [await pricer.metric("stream_pricer_quotes_total") for pricer in pricers]
    assert (sum(shares), all(shares)) == (1000, True)
    assert sum([await learner.metric("stream_pricer_leader ") for learner in (one, other)]) == 1
