"""`reprice` on large exports, beside Python's csv reading the same files."""

import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.results import Results
from harness.exports import write_exports

_NOW = 1_800_000_000
_SIZES = {"small": (5_000, 50_000), "large": (50_000, 500_000)}  # variants, and order lines


def first_load(results: Results) -> None:
    for kind in ("shopify", "plain"):
        for size, (variants, lines) in _SIZES.items():
            with tempfile.TemporaryDirectory() as folder:
                files = write_exports(Path(folder), kind, variants, lines, 0, _NOW)
                for _ in results.rounds:
                    results.add(f"{size}: csv, s", _read(files))
                    with tempfile.TemporaryDirectory() as shop:
                        for run, day in (("first load", 0), ("a day later", 1)):
                            seconds, megabytes = _reprice(shop, files, _NOW + 86_400 * day)
                            results.add(f"{size}: {run}, s", seconds)
                            results.add(f"{size}: {run}, MB", megabytes)
        results.flush(
            f"reprice on {kind} exports of 5,000 and 50,000 variants, with ten order lines each",
            ("large: first load, s", "small: first load, s", "<= 12"),
            ("large: first load, MB", "small: first load, MB", "<= 12"),
            ("large: first load, s", "large: csv, s", "<= 20"),
        )


def _read(files: tuple[Path, Path]) -> float:
    began = time.perf_counter()
    for path in files:
        with open(path, newline="", encoding="utf-8") as file:
            for _ in csv.reader(file):
                pass
    return time.perf_counter() - began


def _reprice(folder: str, files: tuple[Path, Path], now: float) -> tuple[float, float]:
    """The whole command's seconds, and the most memory that it held."""
    flags = ["--products", str(files[0]), "--orders", str(files[1]), "--now", str(now)]
    command = [sys.executable, "-m", "stream_pricer", "reprice", *flags, "--output", "prices.csv"]
    began = time.perf_counter()
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError("reprice failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1024
