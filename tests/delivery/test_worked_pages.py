"""The worked examples print what their pages say."""

import re

import pytest

from harness.shop import ROOT


@pytest.mark.parametrize("page", ["season.md", "nights.md"])
def test_a_worked_example_prints_what_its_page_shows(page, capsys):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    code, shown = re.findall(r"^```(?:python|text)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    exec(code, {})
    assert capsys.readouterr().out.split() == shown.split()
