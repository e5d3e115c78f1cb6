"""The docs' commands are run, and their references are held to the code."""

import asyncio
import csv
import json
import lzma
import os
import re
import shlex
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from string import Template

import pytest

from harness.forking import run_forked
from harness.processes import Service, get, run, until
from harness.shop import ROOT
from stream_pricer import LocalPricer
from stream_pricer.cli.parser import build_parser
from stream_pricer.processes import reserved_port
from stream_pricer.reporting.alerts import ALERTS
from stream_pricer.settings.load import KEYS, load_settings
from stream_pricer.simulation.markets import stays
from tests.support.examples import csv_text, explored, log_rows
from tests.support.store import Clock

PAGES = {path.name: path for path in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}

SHOP_PAGES = ["guide.md", "python.md", "http.md", "manager.md", "operations.md"]


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.MULTILINE | re.DOTALL)


def commands(page):
    """A line goes on after a backslash, or inside quotes."""
    script = "".join(blocks(page, "sh")).replace("\\\n", " ")
    lines = re.sub(r"'\{[^']*\}'", lambda found: found[0].replace("\n", " "), script).splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def two_ports():
    """The first of two neighbours. Both are reserved, or a client's socket could take one."""
    while True:
        with suppress(OSError, OverflowError):
            return reserved_port(reserved_port() + 1) - 1


async def follow(pages, folder, broker):
    """Only the broker's address, ports, waits and the length of simulations are changed.

    Returns each command that ran, without its program, and what it printed.
    """
    printed = []
    started_cold = {"resume", "prices"}  # they share their modules with `pause` and `report`
    scripts, services = Path(sys.executable).parent, []
    environment = os.environ | {"STREAM_PRICER_KAFKA_SESSION_TIMEOUT": "4"}
    environment |= {"STREAM_PRICER_HTTP_TIMEOUT": "20", "STREAM_PRICER_CHOICES_WINDOW": "1"}
    environment |= {"STREAM_PRICER_PRICES_HOLD": "4"} if pages == SHOP_PAGES else {}
    port = two_ports()
    if not (folder / "examples").exists():
        (folder / "examples").symlink_to(ROOT / "examples")

    async def reported():
        return json.loads((await get(port, "/api/status"))[1])["status"] or {}

    async def has_a_model():
        return (await reported()).get("model")

    async def has_the_return():
        return (await reported()).get("orders", {}).get("returned")

    async def has_saved_the_return():
        arguments = ["report", "--by", "day", "--json"]
        done = await asyncio.to_thread(run_forked, arguments, environment, cwd=folder)
        return any(row["returned"] for row in json.loads(done.stdout))

    try:
        for page in pages:
            if page == "operations.md":
                await until(has_a_model, "the first period to end")
            for code in blocks(page, "python"):
                name = re.match(r"# (\S+\.py)", code)[1]
                (folder / name).write_text(code.replace("127.0.0.1:9092", broker), encoding="utf-8")
            for content in blocks(page, "toml") if page == "guide.md" else ():
                (folder / "pricer.toml").write_text(
                    content.replace("127.0.0.1:9092", broker), encoding="utf-8"
                )
            for program, *words in commands(page):
                if program == "export":
                    environment.update([words[0].split("=")])
                elif program == "curl":
                    line = Template(shlex.join(words)).substitute(environment)
                    done = await run(
                        program,
                        "--fail-with-body",
                        *shlex.split(line.replace("8051", str(port + 1))),
                    )
                    assert done.returncode == 0, (words, done.stdout)
                    printed.append((line, done.stdout))
                elif words[:1] == ["init"] and page == "guide.md":
                    assert not (
                        await run(scripts / program, *words, "--config", "new.toml", cwd=folder)
                    ).returncode
                    written, shown = (
                        load_settings(folder / n) for n in ("new.toml", "pricer.toml")
                    )
                    assert written.prices.holdout == shown.prices.holdout
                    continue
                assert program in ("stream-pricer", "python", "export", "curl", "pip", "make")
                if program not in ("stream-pricer", "python") or words[0] in (
                    "dev-broker",
                    "demo",
                    "-m",
                ):
                    continue
                if words[0] == "status" and page == "guide.md":
                    await until(has_the_return, "the orders to be counted")
                if words[0] == "report" and page == "guide.md":
                    await until(has_saved_the_return, "a checkpoint with the orders")
                line = re.sub(r"--arrivals \d{5,}", "--arrivals 600", shlex.join(words))
                line = re.sub(r"--seeds \d+", "--seeds 2", line.replace("127.0.0.1:9092", broker))
                command = [scripts / program, *shlex.split(line)]
                if words[0] == "run":
                    flags, log = (
                        ["--port", "0" if services else str(port)],
                        folder / f"{page}-{len(services)}.log",
                    )
                    services.append(Service([*command, *flags], log, cwd=folder, env=environment))
                    await services[-1].announced()
                else:
                    own = environment | {"STREAM_PRICER_BROKER": broker}
                    if program == "stream-pricer" and words[0] in started_cold:
                        done = await asyncio.to_thread(run_forked, command[1:], own, cwd=folder)
                    else:
                        done = await run(*command, cwd=folder, env=own)
                        started_cold.add(words[0])
                    assert done.returncode == 0, (command, done.stdout, done.stderr)
                    printed.append((line, done.stdout))
    finally:
        await asyncio.gather(*(service.stop() for service in services))
    return printed


def first(printed, words):
    """What the first command that has these words printed."""
    return next(output for line, output in printed if words in line)


def rows_of(table):
    return list(csv.DictReader(table.removeprefix("\ufeff").splitlines()))


@pytest.mark.long
async def test_the_pages_about_the_guides_shop_run_as_written(broker, tmp_path, tool):
    tool("curl")
    printed = await follow(SHOP_PAGES, tmp_path, broker)

    # The guide begins with a dry run, so every way of asking gives the list prices.
    listed = {"amp-1": 249, "tee-M": 30, "tee-L": 30}
    assert json.loads(first(printed, "/v1/products")) == {"accepted": 3, "rejected": []}
    assert json.loads(first(printed, "/v1/orders")) == {"accepted": 1, "rejected": []}
    page = json.loads(first(printed, "/v1/prices"))
    assert page["prices"] == listed
    assert page.keys() == json.loads(blocks("guide.md", "json")[0]).keys()
    assert json.loads(first(printed, "/v1/quotes"))["prices"] == {"tee-M": 30, "tee-L": 30}

    status = first(printed, "status")
    assert re.search(r"Products +3 on offer, of 3\n", status)
    assert re.search(r"Sold +2 units, for 279, of which 76 was profit\n", status)
    assert not re.findall("(?i)arrival|quote|visit", status)
    (day,) = rows_of(first(printed, "report --by day"))
    figures = [float(day[name]) for name in ("units", "revenue", "profit", "returned")]
    assert figures == [2, 279, 76.5, 1]

    assert first(printed, "shop.py") == "{'amp-2': 180.0} []\n"
    assert "{'units': 2.0, 'revenue': 360.0, 'profit': 110.0}" in first(printed, "local.py")
    assert re.search(r"amp-1 +[\d.]+ +[\d.]+ +249\S* +none +none +249", first(printed, "explain"))
    assert re.search(r"Health +well\n", first(printed, "status"))

    def sheet(path):
        return {row["id"]: row for row in rows_of(path.read_text(encoding="utf-8"))}

    amp = sheet(tmp_path / "products.csv")["amp-1"]
    assert [float(amp[name]) for name in ("stock", "lowest_30_days", "profit")] == [13, 249, 67.5]
    assert float(sheet(tmp_path / "amp.csv")["amp-1"]["price"]) == 249
    assert list(sheet(tmp_path / "today.csv")) == list(sheet(ROOT / "examples" / "catalogue.csv"))
    backup = LocalPricer.load(tmp_path / "shop.backup", tmp_path / "pricer.toml")
    assert backup.prices()["prices"] == listed | {"amp-2": 180}
    assert backup.status()["totals"] == {"units": 3, "revenue": 459, "profit": 131.5}


@pytest.mark.long
@pytest.mark.apache
async def test_the_other_pages_commands_run_as_written(broker, tmp_path, monkeypatch):
    rows = log_rows(explored(stays(), 500))
    bought = {row[0] for row in rows if row[3] == "1"}
    (tmp_path / "docs").mkdir()
    listed = [[*rows[0], "list_price", "cost"], *([*row, "120", "20"] for row in rows[1:])]
    (tmp_path / "sales.csv").write_text(csv_text(listed), encoding="utf-8")
    orders = csv_text([rows[0], *(row for row in rows if row[0] in bought)])
    (tmp_path / "purchases.csv").write_text(orders.replace("price", "Amount", 1), encoding="utf-8")
    lines = [
        [f"p{n % 6}", f"2026-03-{1 + n // 30:02}", str(10 + n % 6), "AB"[n % 2]] for n in range(300)
    ]
    lines.insert(0, ["sku", "date", "price", "Aisle"])
    (tmp_path / "lines.csv").write_text(csv_text(lines), encoding="utf-8")
    (tmp_path / "gifts.csv.xz").write_bytes(lzma.compress(csv_text(lines).encode()))  # made up
    for page in sorted(PAGES.keys() - {*SHOP_PAGES}):
        monkeypatch.setenv("STREAM_PRICER_NAME", page)
        await follow([page], tmp_path, broker)
    for folder, policy in (("fitted", "thompson"), ("shop", "nudge")):
        started = LocalPricer.from_toml(tmp_path / folder / "pricer.toml", Clock()).parameters
        assert (started["policy"], started["version"]) == (policy, 1)
    for plot in ("docs/regret.png", "gain.png"):
        assert (tmp_path / plot).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", PAGES)
def test_every_command_parses_and_every_link_leads_somewhere(page):
    for program, *words in commands(page):
        if program == "stream-pricer":
            build_parser().parse_args(words)
        elif program == "make":
            subprocess.run(["make", "--dry-run", *words], cwd=ROOT, check=True, capture_output=True)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_fenced_block_is_of_a_kind_that_is_either_run_or_known_not_to_be():
    """Commands under another name, such as `bash`, would escape the tests above."""
    kinds = {kind for page in PAGES for kind in re.findall(r"^ *```(\w+)", text(page), re.M)}
    assert kinds - {"console", "json", "text", "mermaid", "yaml", "js"} == {
        "sh",
        "python",
        "toml",
        "csv",
    }


def test_the_tables_of_settings_have_just_those_that_exist():
    page = text("settings.md").partition("## Changing settings")[0]
    tables = re.findall(r"^\| Setting \|.*\n((?:\|.*\n)+)", page, re.MULTILINE)
    names = "".join(re.findall(r"^\| (`[^|]*)\|", "".join(tables), re.MULTILINE))
    assert sorted(re.findall(r"`([^`]+)`", names)) == sorted(KEYS)


def test_every_alert_and_join_outcome_is_documented():
    assert not [name for name in ALERTS if f"`{name}`" not in text("operations.md")]
    source = (ROOT / "stream_pricer" / "joining" / "join.py").read_text()
    calls = "".join(re.findall(r"self\.(?:count|_close)\(.*", source))
    outcomes = set(re.findall(r'"(\w+)"', calls))
    assert len(outcomes) > 15
    assert not [name for name in outcomes if f"`{name}`" not in text("guarantees.md")]
