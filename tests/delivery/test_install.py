"""Installed outside the checkout, the demo runs. Slow, so it goes with the Apache Kafka suite."""

import json
import shutil
import subprocess
import sys

import pytest

from harness.shop import ROOT


def call(*command, cwd):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.apache
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_demo_runs_from_an_installation(origin, tmp_path):
    source = tmp_path / "source"
    shutil.copytree(
        ROOT / "stream_pricer", source / "stream_pricer", ignore=shutil.ignore_patterns("*.pyc")
    )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    if origin == "wheel":
        call(sys.executable, "-m", "build", "--wheel", cwd=source)
        requirement = f"{next(source.glob('dist/*.whl'))}[demo]"
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for step in (["init"], ["add", "."], [*identity, "commit", "-m", "Source"]):
            call("git", *step, cwd=source)
        requirement = f"stream-pricer[demo] @ git+file://localhost{source}"
    scripts = tmp_path / "venv" / "bin"
    call(sys.executable, "-m", "venv", "venv", cwd=tmp_path)
    call(
        scripts / "pip",
        "install",
        "--no-compile",  # most of SciPy is never imported
        "--constraint",
        ROOT / "constraints.txt",
        requirement,
        cwd=tmp_path,
    )
    shutil.rmtree(source)
    result = call(scripts / "stream-pricer", "demo", "--arrivals", 1500, "--json", cwd=tmp_path)
    assert json.loads(result)["quoted"] == 1500
    assert list(tmp_path.glob("venv/lib/*/site-packages/stream_pricer/web/static/dashboard.js"))
