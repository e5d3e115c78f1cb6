"""The docs' commands are run, and their references are held to the code."""

import asyncio
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from string import Template

import pytest

from harness.ports import reserved_port
from harness.shop import ROOT, Service, run, until
from stream_pricer.cli.parser import build_parser
from stream_pricer.processes import port_is_free
from stream_pricer.reporting.alerts import ALERTS
from stream_pricer.settings.load import KEYS
from stream_pricer.simulation.markets import stays
from tests.support.examples import csv_text, explored, log_rows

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


async def follow(pages, folder, broker):
    """Only the broker's address, ports, waits and the length of simulations are changed."""
    scripts, services = Path(sys.executable).parent, []
    environment = os.environ | {"STREAM_PRICER_KAFKA_SESSION_TIMEOUT": "4"}
    environment |= {"STREAM_PRICER_HTTP_TIMEOUT": "20", "STREAM_PRICER_CHOICES_WINDOW": "1"}
    environment |= {"STREAM_PRICER_PRICES_HOLD": "4"} if pages == SHOP_PAGES else {}
    port = next(port for port in iter(reserved_port, 0) if port_is_free(port + 1))
    if not (folder / "examples").exists():
        (folder / "examples").symlink_to(ROOT / "examples")

    async def has_a_model():
        shown = await run(scripts / "stream-pricer", "models", "show", cwd=folder, env=environment)
        return not shown.returncode

    try:
        for page in pages:
            if page == "operations.md":
                await until(has_a_model, "the first period to end")
            for code in blocks(page, "python"):
                name = re.match(r"# (\S+\.py)", code)[1]
                (folder / name).write_text(code.replace("127.0.0.1:9092", broker), encoding="utf-8")
            for name, kind in (("pricer.toml", "toml"), ("catalogue.csv", "csv")):
                for content in blocks(page, kind) if page == "guide.md" else ():
                    (folder / name).write_text(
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
                elif words[:1] == ["init"] and page == "guide.md":
                    assert not (
                        await run(scripts / program, *words, "--config", "new.toml", cwd=folder)
                    ).returncode
                    continue
                if program not in ("stream-pricer", "python") or words[0] in (
                    "dev-broker",
                    "demo",
                    "-m",
                ):
                    continue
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
                    done = await run(
                        *command, cwd=folder, env=environment | {"STREAM_PRICER_BROKER": broker}
                    )
                    assert done.returncode == 0, (command, done.stdout, done.stderr)
    finally:
        await asyncio.gather(*(service.stop() for service in services))


@pytest.mark.slow
async def test_the_pages_about_the_guides_shop_run_as_written(broker, tmp_path, tool):
    tool("curl")
    await follow(SHOP_PAGES, tmp_path, broker)


@pytest.mark.apache
async def test_the_other_pages_commands_run_as_written(broker, tmp_path, monkeypatch):
    rows = log_rows(explored(stays(), 500))
    bought = {row[0] for row in rows if row[3] == "1"}
    (tmp_path / "docs").mkdir()
    listed = [[*rows[0], "list_price", "cost"], *([*row, "120", "20"] for row in rows[1:])]
    (tmp_path / "sales.csv").write_text(csv_text(listed), encoding="utf-8")
    orders = csv_text([rows[0], *(row for row in rows if row[0] in bought)])
    (tmp_path / "orders.csv").write_text(orders.replace("price", "Amount", 1), encoding="utf-8")
    for page in sorted(PAGES.keys() - {*SHOP_PAGES}):
        monkeypatch.setenv("STREAM_PRICER_NAME", page)
        await follow([page], tmp_path, broker)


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


def test_every_setting_alert_and_join_outcome_is_documented():
    assert not [key for key in KEYS if f"`{key}`" not in text("settings.md")]
    assert not [name for name in ALERTS if f"`{name}`" not in text("operations.md")]
    source = (ROOT / "stream_pricer" / "joining" / "join.py").read_text()
    calls = "".join(re.findall(r"self\.(?:count|_close)\(.*", source))
    outcomes = set(re.findall(r'"(\w+)"', calls))
    assert len(outcomes) > 15
    assert not [name for name in outcomes if f"`{name}`" not in text("guarantees.md")]
