"""Simulated shops whose stock runs out: what `nudge` earned beside other sellers, and what it said.

It needs no broker, and takes about ten minutes on two cores. docs/stock.md has its results.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each core has a process of its own

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from multiprocessing import Pool
from typing import Any, NamedTuple

import numpy as np

from stream_pricer import LocalPricer
from stream_pricer.settings import settings_from
from stream_pricer.simulation.stock.by_hand import by_hand
from stream_pricer.simulation.stock.demand_known import demand_known
from stream_pricer.simulation.stock.nights import NightsShop, nights
from stream_pricer.simulation.stock.pricer_seller import PricerSeller
from stream_pricer.simulation.stock.runner import Takings, gain_so_far, play
from stream_pricer.simulation.stock.season import SeasonShop, season
from stream_pricer.simulation.stock.sellers import FlatSeller

SHOPS: dict[str, Callable[[int], SeasonShop | NightsShop]] = {
    "season": season,
    "nights, 90% full": partial(nights, occupancy=0.9),
    "nights, 60% full": partial(nights, occupancy=0.6),
    "ample": partial(season, ample=True),
    "ample, no stock sent": partial(season, ample=True, sends_stock=False),
}
TARGETS = {"season": 0.8, "nights, 90% full": 0.75, "nights, 60% full": 0.4}
_CHECKED_DAYS = (14, 45)  # and the last. The truth of each takes two more runs


class Case(NamedTuple):
    shop: str
    holdout: float
    seed: int


@dataclass(frozen=True, kw_only=True)
class Scored:
    """Gains are true ones, over list prices on the same customers."""

    case: Case
    gain: float
    by_hand: float
    known: float
    held: list[bool]  # on each day that was checked
    called: bool  # a gain, ever
    falsely_called: bool
    paused: bool
    changes: float  # of a price in four weeks
    reversals: float  # likewise, of those that undo the direction of one within two days
    largest_move: float


def _truth(shop: SeasonShop | NightsShop, takings: Takings, day: int) -> float:
    """As the pricer states it: what was gained, over the profit booked less that."""
    found = gain_so_far(shop, takings, day)
    return found.money / (found.booked - found.money)


def score(case: Case) -> Scored:
    shop = SHOPS[case.shop](case.seed)
    looks: list[dict[str, Any]] = []

    def look(pricer: LocalPricer, _: int) -> None:
        status = pricer.status()
        looks.append(status["gain"] | {"paused": status["paused"]})

    settings = settings_from(shop.document(prices={"holdout": case.holdout}))
    ours = play(shop, PricerSeller(shop, settings, look))
    listed = play(shop, FlatSeller())
    called = next((day for day, one in enumerate(looks) if one["verdict"] == "gain"), None)
    checked = [*_CHECKED_DAYS, shop.days - 1]
    truths = {day: _truth(shop, ours, day) for day in {*checked, called or checked[0]}}
    moves = ours.prices[1:] / ours.prices[:-1] - 1
    days = np.count_nonzero(~np.isnan(moves))
    turns = sum(np.count_nonzero(moves[gap:] * moves[:-gap] < 0) for gap in (1, 2))
    gain = ours.gain_over(listed)
    rivals = (play(shop, seller(shop)) for seller in (by_hand, demand_known))
    hand, known = (one.gain_over(listed) for one in rivals) if case.shop in TARGETS else (0.0, 0.0)
    return Scored(
        case=case,
        gain=gain,
        by_hand=hand,
        known=known,
        held=[looks[day]["low"] <= truths[day] <= looks[day]["high"] for day in checked],
        called=called is not None,
        falsely_called=called is not None and min(truths[called], gain) < 0,
        paused=looks[-1]["paused"],
        changes=28 * np.count_nonzero(np.nan_to_num(moves)) / days,
        reversals=28 * turns / days,
        largest_move=float(np.nanmax(np.abs(moves[[not one["paused"] for one in looks[1:]]]))),
    )


def cases(first_seed: int) -> list[Case]:
    counts = {(shop, 0.0): 4 for shop in TARGETS} | {(shop, 0.1): 2 for shop in TARGETS}
    counts |= {("season", 0.0): 10, ("season", 0.1): 4}
    counts |= {(shop, 0.0): 2 for shop in SHOPS if shop not in TARGETS}
    return [Case(*key, first_seed + seed) for key, seeds in counts.items() for seed in range(seeds)]


def _report(runs: Sequence[Scored]) -> bool:
    """Whether every target was met."""
    missed = []
    gains = {}
    print("| Shop | Holdout | Runs | By hand | `nudge` | Demand known | Share | Changes | Turns |")
    print("| --- " * 9 + "|")
    for (shop, holdout), some in groupby(runs, lambda run: run.case[:2]):
        own = list(some)
        names = ("by_hand", "gain", "known", "changes", "reversals")
        hand, gain, known, changes, turns = (np.mean([vars(r)[n] for r in own]) for n in names)
        gains[shop] = gain
        row = f" | {gain:+.1%} | | "
        if shop in TARGETS:
            row = f"{hand:+.1%} | {gain:+.1%} | {known:+.1%} | {gain / known:.0%}"
            missed += [shop] * bool(not holdout and (gain / known < TARGETS[shop] or gain < hand))
        print(f"| {shop} | {holdout:g} | {len(own)} | {row} | {changes:.1f} | {turns:.1f} |")
    if abs(gains.get("ample", 0) - gains.get("ample, no stock sent", 0)) > 0.005:
        missed.append("ample")
    held = [one for run in runs for one in run.held]
    wrong = sum(run.falsely_called or (run.paused and run.gain > 0) for run in runs)
    print(f"\nThe range held the truth on {sum(held)} of {len(held)} days that were checked.")
    print(f"Of {len(runs)} runs, {sum(run.called for run in runs)} were called a gain, ", end="")
    print(f"{sum(run.paused for run in runs)} were paused, and {wrong} of those were wrong.")
    print(f"The largest move was {max(run.largest_move for run in runs):.1%}.")
    missed += ["the range"] * bool(np.mean(held) < 0.9) + ["verdicts"] * (wrong > 0.02 * len(runs))
    print(f"Missed: {'; '.join(missed)}" if missed else "Every target was met.")
    return not missed


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stock", description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    with Pool() as pool:
        runs = pool.map(score, cases(parser.parse_args().first_seed), chunksize=1)
    return int(not _report(runs))


if __name__ == "__main__":
    sys.exit(main())
