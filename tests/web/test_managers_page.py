"""The page in Chromium, for a shop that reports visits and for one with orders alone."""

import re
from contextlib import asynccontextmanager
from dataclasses import replace
from importlib import resources

from prometheus_client import CollectorRegistry

from harness.processes import until
from stream_pricer.pricing.binding import RULES
from stream_pricer.simulation.shops import DAILY_SHOPS, hotel
from stream_pricer.stored.parameters import Estimate
from stream_pricer.web.dashboard import dashboard
from stream_pricer.web.server import serve_http
from tests.support.browser import open_page
from tests.support.store import DAY, Store
from tests.support.till import Till, order

MARKUP = "<img src=x onerror=alert(1)>"


@asynccontextmanager
async def page_of(store, chromium, folder):
    async def learner():
        return store.pricer._engine.learner

    def status():
        return store.pricer.status() | {"lag": {}, "pinned": None}

    routes = dashboard(status, learner, clock=store.clock)
    async with (
        serve_http("127.0.0.1", 0, CollectorRegistry(), learner, routes) as url,
        open_page(chromium, folder / "profile", f"{url}/") as page,
    ):
        yield page
        assert not page.errors


async def test_it_answers_the_three_questions_and_never_calls_a_loss_healthy(
    tool, tmp_path, monkeypatch
):
    store = Store(hotel(0), prices={"holdout": 0.3}).trade(4_000, per_day=1_000)
    store.clock.now += 2 * DAY
    store.trade(7_500, per_day=1_000)
    store.pricer.quote([{"id": "x", "products": [store.catalogue()[0] | {"id": MARKUP}]}])
    async with page_of(
        store, tool("chromium", "chromium-browser", "google-chrome"), tmp_path
    ) as page:

        async def column(place):
            return await page.value(
                f"[...products.tBodies[0].rows].map(r => r.cells[{place}].textContent)"
            )

        async def set(id, value, event):
            await page.value(f"{id}.value = {value!r}; {id}.dispatchEvent(new Event('{event}'))")

        await page.shows("products priced today")
        status = store.pricer.status()
        text = await page.shows(f"about {status['verdict_days']} days more")
        assert all(words in text for words in ("No verdict yet", "11,501 arrivals", "Healthy"))
        assert not re.findall("(?i)NaN|undefined|null|lift|model's estimate", text)
        shown = re.search(r"(\S+)% \((\S+)\) in profit so far.*?(\S+)% to (\S+)%", text, re.DOTALL)
        share, money, low, high = (float(own.replace(",", "")) for own in shown.groups())
        assert [share, low, high] == [
            round(100 * status["gain"][k], 1) for k in ("share", "low", "high")
        ]
        assert money == round(status["gain_money"])
        assert await page.value("gain.querySelectorAll('rect').length") >= 10
        assert await page.value("profit.querySelectorAll('rect').length") == 12
        await set("range", "7", "change")
        text = await page.shows("6,501 arrivals")
        assert all(words in text for words in ("Figures only", "in these days", "and no verdict"))
        assert "A verdict may take" not in text

        await page.value("products.tHead.querySelector('button').click()")
        await page.shows(MARKUP)
        assert (await column(0))[:2] == [MARKUP, "beach-1"]
        assert await page.value("document.querySelectorAll('main img').length") == 0
        await set("search", "CITY-2", "input")
        await page.shows("10 of 11 that match, among 121")

        async def assessed(words, mean, low, high, **changed):
            trainer = store.pricer._engine.learner.trainer
            gain = Estimate(mean=mean, low=low, high=high)
            found = replace(trainer.assessment, gain=gain, **changed)
            monkeypatch.setattr(type(trainer), "assessment", found)
            store.clock.now += 1
            await set("range", "", "change")
            return await page.shows(words)

        assert "a year or more" in await assessed("28 days of tests", 0.03, 0.01, 0.05, wait=365)
        assert "Healthy" in await assessed("expected to cost", -0.01, -0.02, -0.001)
        text = await assessed("Yes", 0.25, 0.1, 0.6, verdict="gain", wait=None)
        profit = status["totals"]["profit"]
        assert f"+25% (+{profit / 5:,.0f})" in text
        assert f"between +{profit * 0.1 / 1.1:,.0f} and +{profit * 0.6 / 1.6:,.0f}" in text
        # A loss that is proven, and then acknowledged, so that no alert is raised.
        await assessed("No, it is losing", -0.1, -0.15, -0.05, verdict="loss")

        async def not_healthy():
            return await page.value("health.textContent") == "Has lost money"

        await until(not_healthy)


async def test_a_shop_with_orders_alone_sees_nothing_of_visits_at_any_stage(tool, tmp_path):
    till = Till([], prices={"holdout": 0.3})
    products = [
        {"id": f"p{n}", "group": [MARKUP, "Garden", "Toys"][n % 3], "list_price": 20, "cost": 9}
        for n in range(6)
    ]
    async with page_of(
        till, tool("chromium", "chromium-browser", "google-chrome"), tmp_path
    ) as page:

        async def shown(*phrases):
            await page.call("Page.reload")
            for phrase in phrases:
                text = await page.shows(phrase)
            assert not re.findall(r"(?i)arrival|quote|visit|NaN|undefined|null|Nothing to", text)
            return text

        assert "quote" not in await page.shows("No products yet")
        assert till.pricer.update(products) == []
        await shown("Of 6 products priced today", "No sales in these days.", "Too early to tell")

        for day in range(14):
            lines = [(key, 1, price) for key, price in till.prices.items()] * 6
            till.record(*(order(f"{day}-{n}", lines[n]) for n in range(30 + day % 3)))
            till.wait(days=1)
        till.record(order("last", ("rake", 1, 5)))
        till.update("p0", stock=0, name=MARKUP)
        till.update("p1", active=False)
        text = await shown("Of 4 products priced today", "A verdict may take", "from 434 units.")
        assert "Passing elasticity" in text
        rows = await page.value(
            "[...products.tBodies[0].rows].map(r => [0, 2, 6].map(n => r.cells[n].textContent))"
        )
        assert sorted(row for row in rows if not row[1]) == [
            [f"p0{MARKUP}", "", "sold out"],
            ["p1", "", "not on offer"],
            ["rake", "", "not in the catalogue"],
        ]
        assert await page.value("document.querySelectorAll('main img').length") == 0
        await page.value("search.value = 'ONERROR'; search.dispatchEvent(new Event('input'))")
        await page.shows("1 of 1 that match, among 7")


async def test_short_periods_stand_for_days_and_groups_seen_together_share_a_row(tool, tmp_path):
    store = Store(DAILY_SHOPS["crossed"](0), prices={"hold": 10}, choices={"window": 2})
    store.trade(6_000, per_day=500 * DAY / 10)
    async with page_of(
        store, tool("chromium", "chromium-browser", "google-chrome"), tmp_path
    ) as page:
        status = store.pricer.status()
        text = await page.shows(f"{status['verdict_days']} periods")
        assert "period by period" in text
        assert await page.value("gain.querySelectorAll('rect').length") == 12
        group = status["model"]["groups"]["cables"]
        (row,) = await page.value(
            "[...coefficients.children].slice(1).map(r => [...r.children].map(c => c.textContent))"
        )
        assert row[0].startswith(
            "cables, toys, kitchen, garden, shoes, tools, cameras, audioTested"
        )
        assert [float(cell.split()[0]) for cell in row[1:3]] == [
            round(group[key]["mean"], 1) for key in ("elasticity", "passing_elasticity")
        ]


async def test_a_dry_run_promises_no_figure(tool, tmp_path):
    async with page_of(
        Till(prices={"holdout": 1}), tool("chromium", "chromium-browser", "google-chrome"), tmp_path
    ) as page:
        text = await page.shows("This is a dry run")
        assert "Not measured" in text
        assert "Gain over list prices" not in text


def test_the_page_has_words_for_every_rule():
    script = resources.files("stream_pricer.web").joinpath("static/products.js").read_text()
    words = script.partition("const RULES = {")[2].partition("}")[0]
    assert tuple(re.findall(r'(\w+): "', words)) == RULES
