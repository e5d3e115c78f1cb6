"""Simulated shops that take their prices by files: daily, weekly, or late and not always.

It needs no broker, and takes about ten minutes on two cores. docs/shop.md has its results.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each core has a process of its own

import argparse
import sys
import tempfile
from itertools import product
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from harness.importing import Habit, Months, trade_by_files
from stream_pricer.simulation.carry_over import FORMS
from stream_pricer.simulation.shops import DAILY_SHOPS

HABITS = {
    "daily": Habit(1),
    "weekly": Habit(7),
    "every third day, 30 hours late, and 4 in 10 never": Habit(3, 30, 0.6),
}
_DAYS = 120


def score(habit: str, shop: str, seed: int) -> Months:
    with tempfile.TemporaryDirectory() as folder:
        market = DAILY_SHOPS[shop](seed)
        return trade_by_files(market, Path(folder), HABITS[habit], seed=seed, days=_DAYS)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.imports", description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(parser.parse_args().seeds)
    print("| Runs | Shops | Gain | Attainable | Range held | False gains | Pauses |")
    print("| --- " * 7 + "|")
    gains = {}
    with Pool(2) as pool:
        for habit in HABITS:
            runs = pool.starmap(score, product([habit], FORMS, seeds), chunksize=1)
            gains[habit] = np.mean([run.gain for run in runs])
            lasts = ((run.statuses[-1]["gain"], run.so_far[-1]) for run in runs)
            held = sum(gain["low"] <= true <= gain["high"] for gain, true in lasts)
            false = sum(
                any(status["gain"]["verdict"] == "gain" and true < 0 for status, true in looks)
                for looks in (zip(run.statuses, run.so_far, strict=True) for run in runs)
            )
            print(
                f"| {habit} | {len(runs)} | {gains[habit]:+.1%} "
                f"| {np.mean([run.attainable for run in runs]):+.1%} | {held} | {false} "
                f"| {sum(run.statuses[-1]['paused'] for run in runs)} |",
                flush=True,
            )
    share = float(gains["weekly"] / gains["daily"])
    print(f"\nWeekly runs earned {share:.0%} of what daily ones did" + ", MISSED" * (share < 0.5))
    return bool(share < 0.5)


if __name__ == "__main__":
    sys.exit(main())
