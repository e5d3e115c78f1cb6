"""The worked examples print what their page says."""

import re

import pytest

from harness.shop import ROOT


@pytest.mark.parametrize("heading", ["A season's buy", "Nights that sell once"])
def test_a_worked_example_prints_what_its_page_shows(heading, capsys):
    page = (ROOT / "docs" / "stock.md").read_text(encoding="utf-8")
    section = page.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    code, shown = re.findall(r"^```(?:python|text)\n(.*?)^```", section, re.MULTILINE | re.DOTALL)
    exec(code, {})
    assert capsys.readouterr().out.split() == shown.split()
