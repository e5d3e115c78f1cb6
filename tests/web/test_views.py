"""The figures behind the console, set against the reports and the status."""

import aiohttp
import numpy as np
import pytest

from harness.processes import until
from stream_pricer.learning.checkpoints import Checkpoints
from stream_pricer.learning.learner import Learner
from stream_pricer.pricing.binding import RULES
from stream_pricer.reporting.browsing import listing, sold
from stream_pricer.reporting.browsing.search import WordIndex
from stream_pricer.web import indexing
from tests.support.console import Host, small_shop
from tests.support.till import COST, LIST_PRICE, Stall, Till, order


@pytest.fixture(scope="module")
def stall():
    return small_shop()


@pytest.fixture
async def host(stall):
    async with (host := Host(stall)).served() as url, aiohttp.ClientSession(url) as session:

        async def get(name, status=200, **query):
            async with session.get(f"/api/console/{name}", params=query) as response:
                assert response.status == status
                return await response.json()

        host.get, host.session = get, session
        yield host


@pytest.mark.parametrize(
    ("search", "rows", "guessed"),
    [
        ("CREME", [0], False),
        ("shirt", [1, 2], False),
        ("m shirt", [1], False),
        ("mens", [1], False),
        ("tee 12", [3], False),
        ("tee-1", [3, 4], False),
        ("tee12", [3], False),
        ("lienn", [1], True),
        ("torches", [0], True),
        ("рубаш", [5], False),
        ("zebra", [], True),
        (".*", [], False),
    ],
)
@pytest.mark.parametrize("blanks", [0, 100])  # which make every word but one a rare one
def test_search_forgives(search, rows, guessed, blanks):
    texts = [
        "Crème torch",
        "Men's linen shirt, M",
        "Sweatshirt, maroon",
        "tee-12",
        "tee-123",
        "Рубашка",
    ]
    found, was_guessed = WordIndex(texts + [""] * blanks).matching(search)
    assert (np.flatnonzero(found).tolist(), was_guessed) == (rows, guessed)


@pytest.mark.parametrize("few", [2, 4_096])
async def test_pages_of_products_agree_with_the_report(host, stall, monkeypatch, few):
    monkeypatch.setattr(listing, "_FEW", few)
    monkeypatch.setattr(sold, "FIRST_PIECE", few)
    monkeypatch.setattr("stream_pricer.web.views._PAGE_ROWS", 10)
    days = {"from": "2024-10-08", "to": "2024-10-20"}
    report = {row["id"]: row for row in stall.pricer.report("product", *days.values())}
    for sort in ("profit", "price", "change", "expected_left"):
        for way, sign in (("ascending", 1), ("descending", -1)):
            pages = [
                await host.get("products", sort=sort, order=way, page=n, **days)
                for n in range(1, 5)
            ]
            rows = [row for page in pages for row in page["products"]]
            assert sorted(row["id"] for row in rows) == sorted(report)
            values = [report[row["id"]][sort] for row in rows]
            assert [row[sort] for row in rows] == pytest.approx(values, abs=1e-4)
            assert values == sorted(values, key=lambda v: (v is None, sign * (v or 0)))
    page = await host.get("products", group="g1", show="lowered", search="p", sort="price")
    wanted = [
        r for r in report.values() if r["group"] == "g1" and r["id"][0] == "p" and r["change"] < 0
    ]
    assert [row["price"] for row in page["products"]] == sorted(
        (r["price"] for r in wanted), reverse=True
    )
    assert page["matching"] == len(wanted) > 2
    absent = {
        row["id"]: row["note"] for row in (await host.get("products", show="off"))["products"]
    }
    assert absent == {
        "loft/-1": "Past its date",
        "loft/0": "Past its date",
        "loft/3": "Sold out",
        "postage": "Not in the catalogue",
    }


async def test_a_loss_sorts_below_what_has_not_sold(host):
    host.shop = till = Till()
    till.record(order("a", ("amp", 1, 50), ("hose", 1, 30)))
    for way, step in (("ascending", 1), ("descending", -1)):
        rows = (await host.get("products", order=way))["products"][::step]
        assert [(row["id"], row["profit"]) for row in rows] == [
            ("amp", -10),
            ("cable", 0),
            ("hose", 18),
        ]


def test_every_rule_has_her_words():
    assert tuple(listing.NOTES) == RULES


async def test_each_price_is_the_sum_of_its_parts(host, stall):
    seen = set()
    lowest = {row["id"]: row["lowest_30_days"] for row in stall.pricer.report()}
    for key, price in stall.pricer.prices()["prices"].items():
        page = (await host.get("product", id=key))["product"]
        parts = page["parts"]
        assert (page["price"], page["lowest_30_days"]) == (price, lowest[key])
        assert round(page["list_price"] + sum(parts.values()), 10) == price
        if page["rule"] in ("none", "ladder"):
            assert abs(parts["rules"]) <= 0.035  # half a step, and the others' cents
            (told,) = stall.pricer.explain({"id": "a", "products": [key]})["products"]
            assert parts["test"] == pytest.approx(told["nudge"], abs=0.05)
        seen |= {name for name, amount in parts.items() if amount}
    assert seen == {"plan", "stock", "test", "rules"}


async def test_a_product_s_days_follow_its_history_as_it_grows_or_is_replaced(host):
    async def check(till):
        host.shop = till
        page = (await host.get("product", id="amp"))["product"]
        periods = till.pricer.report("period", product="amp")
        shown = [(day["price"], day["units"]) for day in page["days"] if day["price"]]
        assert shown == [(row["price"], row["units"]) for row in periods]
        assert page["lowest_30_days"] == till.row("amp")["lowest_30_days"]

    till, other = Till(), Till()
    other.update("amp", list_price=70)
    for day in range(14):
        for shop in (till, other):
            shop.wait(days=25 if day == 8 else 1, hours=1)
            if "amp" in shop.prices:
                shop.record(order(str(day), "amp"))
        till.wait(hours=0.5)
        if day in (2, 3):
            till.update("amp", list_price=65)
            till.wait(hours=0.1)
            till.update("amp", list_price=100)
        if day in (5, 7):
            till.update("amp", active=day == 7)
            till.update(f"new{day}", list_price=5)
        await check(till)
    await check(other)


async def test_the_curve_ends_at_the_answer(host, stall):
    whole, week = await host.get("gain"), await host.get("gain", days=7)
    assert whole["gain"] == stall.pricer.status()["gain"]
    for earned in (whole, week):
        end = [earned["curve"][-1][key] for key in ("gain", "low", "high")]
        assert end == pytest.approx([earned["gain_money"], *earned["money_range"]])
    assert (len(whole["curve"]), len(week["curve"])) == (16, 6)


@pytest.mark.slow
async def test_each_group_s_range_holds_its_own_gain(host):
    host.shop = stall = Stall(lines=600, holdout=0)
    stall.elasticity = np.repeat([1.0, 1.0, 6.0, 6.0], 6)
    served = np.array(stall.trade(24).served)
    made = (stall.rates(served) * (served - COST)).sum(axis=0).reshape(4, -1).sum(axis=1)
    true = made / (24 * (LIST_PRICE - COST) * stall.usual.reshape(4, -1).sum(axis=1)) - 1
    gains = [row["gain"] for row in (await host.get("groups"))["groups"]]
    assert all(gain["low"] < own < gain["high"] for gain, own in zip(gains, true, strict=True))
    assert np.corrcoef([gain["mean"] for gain in gains], true)[0, 1] > 0.8


async def test_a_lone_group_s_gain_is_the_shop_s(host):
    host.shop = stall = Stall(groups=1).trade(10)
    (row,) = (await host.get("groups"))["groups"]
    told = [stall.told[key] for key in ("share", "low", "high")]
    assert list(row["gain"].values()) == pytest.approx(told, abs=1e-4)


async def test_a_read_replica_shows_the_same(host, stall):
    asked = [
        ("gain", {}),
        ("overview", {}),
        ("groups", {}),
        ("series", {}),
        ("product", {"id": "coat-M"}),
    ]
    own = [await host.get(name, **query) for name, query in asked]
    leader = stall.pricer.engine.learner
    replica = Learner(leader.settings, leader.lineage, leader.settings.seed)
    Checkpoints(replica).load(stall.pricer.engine.snapshot(), figures_only=True)
    host.replica = replica
    assert [await host.get(name, **query) for name, query in asked] == own


async def test_a_large_index_is_renewed_behind_the_page_which_says_so(host, monkeypatch):
    monkeypatch.setattr(indexing, "_SMALL", 0)
    host.shop = till = Till()
    assert (await host.get("products"))["shop"]["indexed"] is None
    then = till.clock.now
    till.wait(hours=1)
    till.update("rake", list_price=9)
    page = await host.get("products")
    assert (page["matching"], page["shop"]["indexed"]) == (3, then)

    async def renewed():
        page = await host.get("products")
        return (page["matching"], page["shop"]["indexed"]) == (4, None)

    await until(renewed)


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ({"from": "2024-10-09", "to": "2024-10-08"}, "after the last"),
        ({"from": "Monday"}, "a day must be"),
        ({"days": "-1"}, "days must be"),
        ({"page": "9" * 30}, "page must be"),
        ({"sort": "cost"}, "sort must be"),
        ({"show": "all"}, "show must be"),
    ],
)
async def test_a_bad_request_is_told_its_cause(host, query, cause):
    assert cause in (await host.get("products", 400, **query))["reason"]


async def test_an_export_keeps_text_from_being_run_or_misread(host):
    table = {"headings": ["=A", "B"], "rows": [["@cmd", -1.5], ["007", "2027-01-31"], [None, 2]]}
    async with host.session.post(
        "/api/console/table.csv", json=table | {"semicolons": True}
    ) as sent:
        assert (await sent.text()).split() == ["'=A;B", "'@cmd;-1,5", '"=""007""";2027-01-31', ";2"]
    for bad in ({"json": {"headings": [], "rows": [1]}}, {"data": '{"headings":[],"rows":[]}'}):
        async with host.session.post("/api/console/table.csv", **bad) as sent:
            assert sent.status == 400
