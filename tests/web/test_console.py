"""The console in Chromium. The module has one browser, and one shop unless a test needs another."""

import csv
import re
from dataclasses import replace
from decimal import Decimal

import pytest
import pytest_asyncio

from harness.processes import until
from stream_pricer.simulation.shops import DAILY_SHOPS, hotel
from stream_pricer.stored.parameters import Estimate
from tests.support.browser import open_page
from tests.support.console import MARKUP, Host, small_shop
from tests.support.store import DAY, Store
from tests.support.till import WELL_PRICED, Stall, Till, shunning

pytestmark = pytest.mark.asyncio(loop_scope="module")
BROKEN = r"NaN|undefined|null|false|\[object"
OUR_WORDS = r"(?i)arrival|holdout|quote|nudge|\w_\w"
HER_PAGES = {
    "": "Today's prices",
    "groups": "Price sensitivity",
    "group?name=g0": "most profitable",
    "products": "Prices are today's",
    "product?id=coat-M": "should be left",
    "product?id=p1": "Why this price",
    "series": "Sold",
    "control": "Pricing is on",
    "files": "takes no files",
}


def number(text):
    return Decimal(text.replace("−", "-").replace(",", "").rstrip("%"))


class Console:
    def __init__(self, page, host, url, downloads):
        self.page, self.host, self.url, self.downloads = page, host, url, downloads
        self.shows, self.value = page.shows, page.value

    async def go(self, address, text):
        await self.value(f"location.hash = {'#/' + address!r}")
        return await self.renewed(text)

    async def renewed(self, text):
        """Without waiting for its next look."""
        await self.value("dispatchEvent(new Event('reload'))")
        await self.shows(text)
        await until(lambda: self.value("!document.querySelector('[aria-busy]')"), every=0.02)
        return await self.shows(text)

    async def click(self, text, within="body"):
        found = f"[...document.querySelectorAll('{within} :is(a, button, label)')]"
        clicked = f"{found}.find(n => n.innerText.startsWith({text!r})).click() ?? true"
        await until(lambda: self.value(f"({clicked}) === true || undefined"), f"a {text!r}")

    async def fill(self, selector, value, event="change"):
        field = f"document.querySelector({selector!r})"
        await self.value(f"{field}.value = {value!r}; {field}.dispatchEvent(new Event({event!r}))")

    async def rows(self, within):
        rows = f"[...document.querySelectorAll('{within} tbody tr')]"
        return await self.value(f"{rows}.map(r => [...r.cells].map(c => c.innerText))")

    async def export(self, name):
        await self.value(f"document.querySelector('[aria-label=\"Export {name}\"]').click()")
        await until((file := self.downloads / f"{name}.csv").exists, "the download")
        return list(csv.reader(file.read_text(encoding="utf-8-sig").splitlines()))


@pytest.fixture(scope="module")
def stall():
    return small_shop()


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser(tool, stall, tmp_path_factory):
    chromium = tool("chromium", "chromium-browser", "google-chrome")
    folder = tmp_path_factory.mktemp("console")
    async with (
        (host := Host(stall)).served() as url,
        open_page(chromium, folder / "profile", f"{url}/") as page,
    ):
        await page.call("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(folder))
        await page.shows("Is it making money?")
        yield Console(page, host, url, folder)


@pytest_asyncio.fixture(loop_scope="module")
async def console(browser, stall):
    browser.host.shop, browser.host.fault, browser.host.more_status = stall, None, {}
    await browser.page.resize(1280)
    await browser.value("dialog.close()")
    await browser.go("nowhere", "No such page")
    yield browser
    errors, browser.page.errors = browser.page.errors, []
    assert not errors, errors[0]["exceptionDetails"]["exception"]["description"]
    assert all(browser.url in url or url.startswith("data:") for url in browser.page.requests)


async def test_the_overview_gives_the_status_answer_and_a_range_of_days_no_verdict(console, stall):
    status = stall.pricer.status()
    text = await console.go("", f"take {status['verdict_days']} days more")
    assert all(words in text for words in ("No verdict yet", "Nothing needs you", "Wool coat, S"))
    found = re.search(r"yet\s+(\S+) (\S+)%.*?\((\S+)% to (\S+)%\)", text, re.DOTALL)
    money, *shares = (float(number(own)) for own in found.groups())
    assert money == round(status["gain_money"])
    assert shares == [round(100 * status["gain"][key], 1) for key in ("share", "low", "high")]
    moves = [abs(row["change"]) for row in stall.pricer.report() if row["change"] is not None]
    assert f"on average {100 * sum(moves) / len(moves):.2g}% away from list" in text
    assert "A verdict may take" not in await console.go("?days=7", "Figures only")


async def test_a_verdict_is_shown_only_as_the_status_has_it(console, stall, monkeypatch):
    trainer = stall.pricer.engine.learner.trainer

    async def assessed(words, mean, low, high, **changed):
        found = replace(trainer.assessment, gain=Estimate(mean=mean, low=low, high=high), **changed)
        monkeypatch.setattr(type(trainer), "assessment", found)
        return await console.go("", words)

    assert "a year or more" in await assessed("28 days of tests", 0.03, 0.01, 0.05, wait=365)
    assert "Nothing needs you" in await assessed("expected to cost", -0.01, -0.02, -0.001)
    await assessed("Has lost money", -0.1, -0.15, -0.05, verdict="loss")
    text = await assessed("Yes, it is", 0.25, 0.1, 0.6, verdict="gain", wait=None)
    profit = stall.pricer.status()["gain_money"] * 5
    assert f"from +{profit * 0.1 / 1.1:,.0f} to +{profit * 0.6 / 1.6:,.0f}" in text
    console.host.more_status = {"gain": stall.pricer.status()["gain"] | {"verdict": None}}
    await console.renewed("No verdict yet")


async def test_her_pages_fit_a_phone_in_her_words_and_names_stay_text(console):
    console.host.more_status = {"simulated": True}
    await console.page.resize(390)
    cut = """[...document.querySelectorAll('main :is(td, th, .value, .offer, .card), nav')].filter(
        n => n.getBoundingClientRect().right > 390 || n.scrollWidth > n.clientWidth + 1).length"""
    for address, words in HER_PAGES.items():
        await console.go(address, words)
        text = await console.shows("Simulated shop")
        assert not re.findall(BROKEN, text) + re.findall(OUR_WORDS, text), address
        assert await console.value(f"[{cut}, document.querySelectorAll('main img').length]") == [
            0,
            0,
        ]
    await console.go("product?id=p1", MARKUP)
    assert not re.findall(BROKEN, await console.go("engineers", "the model believes"))
    console.host.more_status = {}
    await console.go("files", "Uploading is for stream-pricer serve")


async def test_the_address_holds_the_view_through_back_and_reload(console):
    shown = "[search.value, ...[...document.querySelectorAll('#head :is(select, [type=date])')].map(n => n.value)]"  # noqa: E501
    await console.go("products", "34 products")
    await console.fill("#search", "SHIRTS linnen", "input")
    await console.shows("1 of 34 products, with a similar spelling")
    await console.fill("[aria-label='Days to show']", "dates")
    await console.fill("[name=from]", "2024-10-10")
    await console.shows("in these days")
    await console.page.call("Page.reload")
    expected = ["SHIRTS linnen", "dates", "2024-10-10", "2024-10-20", "", ""]

    async def holds():
        return await console.value(shown) == expected

    await until(holds)
    await console.shows("Linen shirt")
    await console.fill("[name=from]", "2024-12-01")
    assert "Linen shirt" not in await console.shows("The first day is after the last.")
    await console.value("history.back()")
    await console.shows("Sales are since the start")
    assert await console.value(shown) == ["SHIRTS linnen", "", "", ""]
    await console.value("search.focus(); history.back()")
    await console.shows("Wool coat")
    assert await console.value("search.value") == ""


async def test_tables_are_exported_as_she_sees_them(console):
    await console.go("products?group=g0&sort=name&order=ascending&days=7", "8 of 34")
    seen = await console.rows("#products")
    headings, *rows = await console.export("products")
    assert headings[:6] == ["Product", "Id", "Group", "List price", "Price", "Change (%)"]
    assert [row[1] for row in rows] == [row[0].split("\n")[-1] for row in seen]
    assert [row[0] for row in rows[:4]] == [
        MARKUP,
        "'=SUM(A1) sweatshirt",
        "Crème brûlée torch",
        "p3",
    ]
    assert [round(Decimal(row[10])) for row in rows] == [number(row[9]) for row in seen]
    await console.go("groups?sort=group", "no verdict")
    seen = await console.rows("#groups")
    _, *rows = await console.export("groups")
    assert [row[0] for row in rows] == [row[0].split("\n")[0] for row in seen]
    assert float(rows[0][5]) == pytest.approx(float(number(seen[0][5].split()[0])), abs=0.06)


async def test_it_says_what_it_knows_and_how_old_its_figures_are(console, stall, monkeypatch):
    await console.go("", "Nothing needs you")
    console.host.fault = "figures"
    assert "Is it making money?" in await console.renewed("Not up to date")
    text = await console.go("?days=7", "These figures cannot be shown")
    assert "The changelog cannot be read" in text and "Is it making money?" not in text
    console.host.fault = None
    await console.go("", "Is it making money?")

    console.host.fault = "silence"
    monkeypatch.setattr(stall.clock, "now", stall.clock.now + 600)
    assert "10 minutes ago" in await console.renewed("Out of date")

    # It notices by itself, with text selected and far down the page.
    await console.value("getSelection().selectAllChildren(answer); scrollTo(0, 5000)")
    console.host.fault = "outage"
    text = await console.shows("No connection")
    assert "cannot tell whether prices are still being set" in text and "10 minutes ago" in text
    assert "Nothing needs you" not in text and "Running" not in text
    assert await console.value("scrollY > 500 && doubt.getBoundingClientRect().top > 0")
    assert "Is it making money?" in await console.value("String(getSelection())")


async def test_a_discount_is_previewed_confirmed_explained_and_undone_by_keyboard(console, stall):
    async def parts():
        found = {row[0].split("\n")[0]: number(row[1]) for row in await console.rows("#why")}
        assert found.pop("Today's price") == sum(found.values())
        return found

    async def keys(*presses):
        for key in presses:
            await console.page.press(key, {"Tab": 9, "Enter": 13, "ArrowDown": 40}[key])

    before = stall.pricer.prices()["prices"]["p6"]
    await console.go("product?id=p6", "Why this price")
    assert float(sum((await parts()).values())) == before
    await keys(*["Tab"] * 4, "Enter")
    await console.shows("Set your price for Linen shirt")
    await keys("Tab", "ArrowDown", "Tab")
    await console.page.call("Input.insertText", text="45")
    await console.fill("[name=from]", "2024-10-25")
    await console.fill("[name=until]", "2024-10-22")
    await keys("Enter")
    await console.shows("The last day must not be before the first.")
    await console.fill("[name=from]", "")
    await keys("Enter")
    await console.shows("1 product would sell below cost")
    assert [row[:3] for row in await console.rows("#effect")] == [
        ["Linen shirt", f"{before:.2f}", "5.50"]
    ]
    assert stall.pricer.actions() == []
    await keys(*["Tab"] * 3, "Enter")
    await console.shows("Your own decision\n")
    assert await parts() == {"Your list price": 10, "Your own decision": Decimal("-4.5")}
    assert stall.pricer.prices()["prices"]["p6"] == 5.5
    await console.go("control", "until the end of 22 Oct 2024")
    await console.click("Undo")
    await console.click("Undo it", "dialog")
    await console.shows("Undone")
    assert stall.pricer.prices()["prices"]["p6"] == before


@pytest.mark.parametrize(
    ("address", "words", "target"),
    [("group?name=g2", "On offer", ["g2", 0.95]), ("control", "Your own", [None, 0.95])],
)
async def test_a_floor_for_many_is_a_share_of_list_price(console, stall, address, words, target):
    await console.go(address, words)
    for text in ("Set your price", "Set a floor"):
        await console.click(text)
    await console.fill("[name=share]", "95")
    for text in ("Show the effect", "Back", "Show the effect", "Confirm"):
        await console.click(text, "dialog")
    await console.shows("In force")
    action = stall.pricer.actions()[0]
    stall.pricer.undo(action["id"])
    assert [action[key] for key in ("kind", "product", "group", "share")] == [
        "floor",
        None,
        *target,
    ]


async def test_a_proven_loss_is_paused_by_the_guard_and_she_resumes(console):
    console.host.shop = losing = Stall(elasticity=WELL_PRICED, lines=100, holdout=0.3)
    assert any(losing.trade(1, swing=shunning(0.5)).paused for _ in range(28))
    await console.go("", "The prices were losing money, so you are back at list prices")
    text = await console.shows("No, it lost money")
    assert not re.findall(OUR_WORDS, text)
    await console.click("Review")
    text = await console.shows("Pricing is paused, after a loss")
    assert re.search(r"less profit than your list prices, by [\d.]+% \(between", text)
    await console.click("Resume pricing")
    await console.click("Resume pricing", "dialog")
    assert "Has lost money" in await console.shows("Pricing is on")
    assert not losing.paused
    await console.click("Pause pricing")
    await console.click("Pause pricing", "dialog")
    assert "after a loss" not in await console.shows("Pricing is paused\n")
    assert [one["kind"] for one in losing.pricer.actions()] == ["pause", "resume", "pause"]


async def test_a_shop_with_no_catalogue_gets_a_console_too(console):
    console.host.shop = store = Store(hotel(0), policy="thompson", prices={"holdout": 0.3})
    store.trade(2_000, per_day=1_500)
    pages = {"": "on average", "products": "120 products", "product?id=city-2": "Last price"}
    for address, words in (pages | {"control": "Pause pricing"}).items():
        await console.value("dispatchEvent(new Event('reload'))")
        await until(
            lambda: console.value("!document.querySelector('nav').innerText.includes('Groups')")
        )
        text = await console.go(address, words)
        assert not re.findall(BROKEN, text) + re.findall(OUR_WORDS, text), address
        assert "Set your price" not in text
    assert not re.findall(BROKEN, await console.go("engineers", "Lift over list prices"))


async def test_an_empty_shop_and_a_dry_run_promise_no_figure(console):
    console.host.shop = Till([])
    await console.go("", "No products yet")
    console.host.shop = Till(prices={"holdout": 1})
    assert "Not measured" in await console.go("", "This is a dry run")


async def test_short_periods_stand_for_days_and_groups_seen_together_say_so(console):
    store = Store(DAILY_SHOPS["crossed"](0), prices={"hold": 10}, choices={"window": 2})
    console.host.shop = store.trade(6_000, per_day=500 * DAY / 10)
    await console.go("", f"{store.pricer.status()['verdict_days']} periods")
    assert await console.value("answer.querySelectorAll('.hover').length") == 12
    await console.go("groups", "Measured as one with 7 other groups")
    text = await console.go("engineers", "Tested as one")
    elasticity = store.pricer.parameters["groups"]["cables"]["elasticity"]
    assert "{low:.1f} to {high:.1f}".format(**elasticity) in text.replace("−", "-")
