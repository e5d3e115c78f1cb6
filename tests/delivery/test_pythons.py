"""The Makefile takes only a Python for which the pinned packages have wheels."""

import re
import subprocess
import sys

import pytest

from harness.shop import ROOT


def pretend(path, version):
    """A Python that claims that version, and says so in place of making an environment."""
    claim = f"import sys; sys.version_info = {version}"
    asked = f'[ "$1" = -c ] && exec "{sys.executable}" -S -c "{claim}; $2"'
    path.write_text(f"#!/bin/sh\n{asked}\necho made by {version[1]}\n")
    path.chmod(0o755)


@pytest.mark.parametrize("other", [(3, 13), None])
def test_a_python_that_is_too_new_is_passed_over_or_refused(tool, tmp_path, other):
    pretend(tmp_path / "python3", (3, 15))
    if other:
        pretend(tmp_path / "python3.13", other)
    (tmp_path / "echo").symlink_to(tool("echo"))
    command = [tool("make"), "-f", ROOT / "Makefile", ".venv/bin/python"]
    done = subprocess.run(
        command, cwd=tmp_path, env={"PATH": str(tmp_path)}, capture_output=True, text=True
    )
    if other:
        assert "made by 13" in done.stdout
    else:
        claimed = re.search(r"Python 3\.\d+ to 3\.\d+", (ROOT / "README.md").read_text())[0]
        assert done.returncode and f"{claimed} is needed" in done.stderr
