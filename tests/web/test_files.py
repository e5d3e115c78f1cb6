"""Uploading exports to `serve`: its routes, and the page in Chromium."""

import asyncio
import csv
import json
import stat
import threading
import tomllib
from argparse import Namespace
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from pathlib import Path

import aiohttp
import pytest
from prometheus_client import CollectorRegistry

from harness.processes import until
from stream_pricer.cli.data import missing_settings, shop_settings
from stream_pricer.cli.main import main
from stream_pricer.reprice import desk
from stream_pricer.services.standalone import routes
from stream_pricer.standalone.host import PricerHost
from stream_pricer.standalone.pricer import open_data
from stream_pricer.web import files
from stream_pricer.web.server import serve_http
from tests.support.browser import open_page
from tests.support.store import DAY, Clock

EXAMPLES = Path(__file__).parents[2] / "examples" / "exports"
PRODUCTS, ORDERS = (EXAMPLES / f"shopify_{kind}.csv" for kind in ("products", "orders"))
NOW = datetime(2026, 12, 20, 9, tzinfo=UTC).timestamp()
UPLOADS = Path("shop.data/uploads")
BYTES = {"Content-Type": "application/octet-stream"}
UNCLEAR = b"order_id,time,product_id,quantity,price\n1,01/12/2026 10:00,HARTEE-S,1,24.95\n"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Served:
    def __init__(self, url, pricer):
        self.url, self.pricer = url, pricer

    async def get(self, path):
        async with aiohttp.request("GET", f"{self.url}/api/{path}") as response:
            return response.status, await response.read()

    async def state(self):
        return json.loads((await self.get("files"))[1])

    async def post(self, body, headers=BYTES):
        url = f"{self.url}/api/files"
        async with aiohttp.request("POST", url, data=body, headers=headers) as response:
            return response.status

    async def idle(self):
        async def ended():
            return (state := await self.state())["step"] is None and state

        return await until(ended, every=0.02)

    async def upload(self, *named, **choices):
        assert await self.post(body_of(*named, **choices)) == 202
        return await self.idle()


def body_of(*named, **choices):
    named = [(one.name, one.read_bytes()) if isinstance(one, Path) else one for one in named]
    manifest = {"files": [(name, len(data)) for name, data in named], **choices}
    return b"".join([json.dumps(manifest).encode(), b"\n", *(data for _, data in named)])


@asynccontextmanager
async def serving(clock=lambda: NOW):
    options = Namespace(config=None)
    with open_data(UPLOADS.parent, shop_settings(options), clock) as pricer:
        host = PricerHost(pricer)
        served = routes(host, config=missing_settings(options))
        running = asyncio.create_task(host.run())
        try:
            async with serve_http("127.0.0.1", 0, CollectorRegistry(), host.learner, served) as url:
                yield Served(url, pricer)
        finally:
            running.cancel()
            await asyncio.wait([running])


@pytest.fixture
def gate(monkeypatch):
    """A job waits while it is clear."""
    gate, job = threading.Event(), desk.reprice
    gate.set()
    monkeypatch.setattr(desk, "reprice", lambda *a, **k: gate.wait(60) and job(*a, **k))
    yield gate
    gate.set()


def prices_in(text):
    rows = csv.DictReader(text.splitlines())
    return {(r["Handle"], r["Option1 Value"]): r["Variant Price"] for r in rows if r["Handle"]}


async def test_the_first_upload_settles_the_settings_and_its_file_outlasts_a_restart():
    async with serving() as shop:
        state = await shop.upload(PRODUCTS, ("../../mine.csv", UNCLEAR), tax_rate=0.2)
        assert state["refusal"].startswith(".._.._mine.csv: ") and "row 2" in state["refusal"]
        assert state["asks_tax"] and not (Path("pricer.toml").exists() or UPLOADS.exists())
        assert not (shop.pricer.settings.prices.tax_rate or shop.pricer.trade.assortment)

        state = await shop.upload(PRODUCTS, ORDERS, tax_rate=0.2)
        assert not (state["asks_tax"] or state["refusal"] or UPLOADS.exists())
        written = tomllib.loads(Path("pricer.toml").read_text())["prices"]
        assert written["tax_rate"] == shop.pricer.settings.prices.tax_rate == 0.2
        assert {round(one["price"] % 1, 2) for one in state["last"]["changes"]} == {0.95}
        file = await shop.get(f"files/import?time={state['last']['version']}")
        assert file[0] == 200 and (await shop.get("files/import?time=1.0"))[0] == 409
        changes = (await shop.get("files/changes"))[1].splitlines()
        assert len(changes) == 1 + state["last"]["matching"] > 10

    (UPLOADS / "0").mkdir(parents=True)
    (UPLOADS / "0" / "left by a crash.csv").write_text("Ada Lovelace")
    async with serving() as shop:
        assert (await shop.state(), await shop.get("files/import")) == (state, file)
        assert not UPLOADS.exists()
        assert (await shop.upload(ORDERS))["last"] == state["last"]

    command = ["reprice", "--products", str(PRODUCTS), "--output", "newer.csv"]
    assert main([*command, "--now", "2026-12-21T09:00"]) == 0
    async with serving(lambda: NOW + DAY) as shop:
        assert (await shop.get("files/import"))[0] == 404


async def test_an_upload_is_bounded_private_and_one_at_a_time(gate, monkeypatch):
    whole = body_of(PRODUCTS)
    async with serving() as shop:
        assert await shop.post(whole, {"Content-Type": "text/plain"}) == 415
        assert await shop.post(whole, BYTES | {"Origin": "https://shop.example"}) == 403
        assert await shop.post(b'{"files": [["a", %d]]}\n' % (files.MOST_BYTES + 1)) == 413
        wrong = whole[:-1], whole + b"x", b"", b"x" * 999_999, body_of(PRODUCTS, tax_rate=20)
        assert [await shop.post(body) for body in wrong] == [400] * len(wrong)

        async def stalling():
            yield whole[:-1]
            await asyncio.Future()

        sending = asyncio.create_task(shop.post(stalling()))
        await until((UPLOADS / "0" / PRODUCTS.name).exists)
        sending.cancel()
        await until(lambda: not UPLOADS.exists(), "the files of a client that has gone to go")
        with monkeypatch.context() as patch:
            patch.setattr(files, "SILENT_SECONDS", 0.05)
            assert await shop.post(stalling()) == 408

        gate.clear()
        # More than any other route takes.
        assert (
            await shop.post(body_of(PRODUCTS, ("long", ORDERS.read_bytes() + b"\n" * 2**20))) == 202
        )
        modes = {stat.S_IMODE(path.stat().st_mode) for path in (UPLOADS, *UPLOADS.rglob("*"))}
        assert (modes, await shop.post(whole)) == ({0o700, 0o600}, 409)
        gate.set()
        assert (await shop.idle())["last"]["names"] == [PRODUCTS.name, "long"]


async def test_she_uploads_reviews_downloads_and_puts_her_prices_back(tool, tmp_path, gate):
    chromium = tool("chromium", "chromium-browser", "google-chrome")
    clock = Clock(NOW)
    (unclear := tmp_path / "<img src=x onerror=alert(1)>.csv").write_bytes(UNCLEAR)

    async def choose(name, *paths):
        found = await page.call("Runtime.evaluate", expression=f"upload.elements.{name}")
        chosen = list(map(str, paths))
        await page.call("DOM.setFileInputFiles", files=chosen, objectId=found["result"]["objectId"])

    async def download(name):
        await page.value("document.querySelector('#outcome button').click()")
        await until(lambda: [*tmp_path.glob(f"{name}-2026-12-*.csv")], "the download")
        return prices_in(next(tmp_path.glob(f"{name}-2026*")).read_text("utf-8-sig"))

    async def go(path, text):
        await page.value(f"location.hash = '#/{path}'; dispatchEvent(new Event('reload'))")
        return await page.shows(text)

    async with serving(clock) as shop, open_page(chromium, tmp_path / "profile", shop.url) as page:
        await page.call("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(tmp_path))
        await page.shows("Up to 200 MB")
        await choose("products", PRODUCTS)
        await choose("orders", ORDERS, unclear)
        await page.value("upload.elements.tax.value = 19; upload.requestSubmit()")
        text = await page.shows("Nothing was changed")
        assert f"{unclear.name}: " in text and "01/02/2027 means" in text and "--" not in text

        gate.clear()
        await page.value("upload.elements.dates.value = 'dmy'; upload.requestSubmit()")
        await page.shows(f"Reading {PRODUCTS.name}")
        clock.now += 600
        text = await go("control", "Uploaded files are being worked on")
        assert "Out of date" not in text
        gate.set()
        assert "25 products with 38 variants" in await go("files", "The changes, largest first")
        assert shop.pricer.settings.prices.tax_rate == 0.19
        new, own = await download("prices"), prices_in(PRODUCTS.read_text("utf-8-sig"))
        assert sum(own[key] != price for key, price in new.items()) > 10

        await page.call("Page.reload")
        await go("", "wait to be imported")
        await go("control", "only with the next file")
        clock.now += 9 * DAY
        await go("", "Your last upload was 9 days ago")
        async with aiohttp.request("POST", f"{shop.url}/api/actions", json={"kind": "pause"}):
            await go("", "has yet to reach your shop")
            await go("files", "Upload again before you import")

        rows = list(csv.DictReader(PRODUCTS.read_text("utf-8-sig").splitlines()))
        with open(imported := tmp_path / "fresh.csv", "w", newline="") as file:
            (writer := csv.DictWriter(file, list(rows[0]))).writeheader()
            for row in rows:
                price = new.get((row["Handle"], row["Option1 Value"]), row["Variant Price"])
                writer.writerow(row | {"Variant Price": price})
        await go("files", "Upload fresh exports")
        assert await page.value("upload.elements.dates.value") == "dmy"
        await choose("products", imported)
        await page.value("upload.elements.restoring.value = 'yes'; upload.requestSubmit()")
        await page.shows("Your list prices, made on")
        assert await download("list-prices") == {key: own[key] for key in new}
        assert "yet to reach" not in await go("", "wait to be imported")
        assert not page.errors
