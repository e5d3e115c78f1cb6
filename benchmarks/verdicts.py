"""Many simulated shops, looked at every day: what `nudge` earned, and what it said that it had.

It needs no broker, and takes about half an hour on two cores. docs/nudge.md has its results.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each core has a process of its own

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stream_pricer.history.order_lines import OrderLines, read_order_lines
from stream_pricer.model.sets import Floats
from stream_pricer.settings import settings_from
from stream_pricer.simulation.carry_over import FORMS
from stream_pricer.simulation.checkout import START, simulate_orders
from stream_pricer.simulation.regret import Look, simulate
from stream_pricer.simulation.replay import replay
from stream_pricer.simulation.shops import DAILY_SHOPS, SHOPS

GIFTS = Path(__file__).parents[2] / "shared" / "data" / "gifts.csv.xz"
_GIFT_ELASTICITIES = {"gifts, too low": 1.2, "gifts, right": 2.0, "gifts, too high": 3.5}
_WORTH_GAINING = 0.02  # of profit: where that much is to be had, a pause is a false one
_ABOUT_FIVE = (0.035, 0.065)
_STOPPED_DAYS = 45


class Case(NamedTuple):
    shop: str
    way: str  # "orders" or "visits"
    seed: int
    days: int = 120
    per_day: int = 10_000  # arrivals, of which 4% buy in most shops


@dataclass(frozen=True, kw_only=True)
class Scored:
    """Gains are true ones, as shares of the profit at list prices."""

    case: Case
    so_far: Floats  # (days,): as each began
    gain: float
    attainable: float
    last_fifth: float
    last_fifth_attainable: float
    looks: list[Look]  # with no prices
    changes: float  # of a price in four weeks
    largest_move: float

    def first(self, test: Callable[[Look], object]) -> int | None:
        return next((day for day, look in enumerate(self.looks) if test(look)), None)

    @property
    def called_gain(self) -> int | None:
        return self.first(lambda look: look.verdict == "gain")

    @property
    def paused(self) -> int | None:
        return self.first(lambda look: look.paused)

    @property
    def falsely_called(self) -> bool:
        """It was called a gain on a day when it was losing, or it lost in the end."""
        days = [day for day, look in enumerate(self.looks) if look.verdict == "gain"]
        return bool(days) and min(self.gain, self.so_far[days].min()) < 0

    def holds(self, day: int = -1) -> bool:
        return bool((gain := self.looks[day].gain) and gain[1] <= self.so_far[day] <= gain[2])

    @property
    def width(self) -> float:
        return gain[2] - gain[1] if (gain := self.looks[-1].gain) else np.inf


def cases(first_seed: int = 0) -> Iterator[Case]:
    def each(shop: str, way: str, seeds: int, *rest: int) -> Iterator[Case]:
        return (Case(shop, way, first_seed + seed, *rest) for seed in range(seeds))

    for form in FORMS:
        yield from each(form, "orders", 10)
        yield from each(form, "visits", 3)
    for form in FORMS:
        yield from each(f"{form}_well_priced", "orders", 6)
        yield from each(f"{form}_well_priced", "visits", 2)
    for form in ("restless", "waiting"):
        yield from each(form, "orders", 8, 240, 1_500)
    for shop in SHOPS:
        yield from each(shop, "visits", 4)
    for way in ("visits", "orders"):
        yield from each("crossed", way, 4)
    yield from each("averse", "orders", 30, 60)
    for shop in _GIFT_ELASTICITIES if GIFTS.exists() else ():
        yield from each(shop, "orders", 4)


@cache
def _gifts() -> OrderLines:
    lines = read_order_lines(GIFTS)
    return replace(lines, costs=lines.list_prices / 2)


def score(case: Case) -> Scored:
    looks: list[Look] = []
    if case.shop in _GIFT_ELASTICITIES:
        lines = _gifts()
        elasticities = np.full(len(lines.ids), _GIFT_ELASTICITIES[case.shop])
        settings = settings_from({"name": "shop", "policy": "nudge"})
        run = replay(
            lines, elasticities, settings, days=case.days, seed=case.seed, watch=looks.append
        )
        profit, at_list = run.profit, run.at_list
        best = at_list * (1 + run.attainable_gain)
    else:
        shop = (SHOPS | DAILY_SHOPS)[case.shop](case.seed)
        settings = shop.settings(policy="nudge", prices={"holdout": 0.1})
        given = shop, settings, case.days * case.per_day, case.seed, None, case.per_day
        if case.way == "orders":
            found = simulate_orders(*given, watch=looks.append)
        else:
            found = simulate(*given, start=START, watch=looks.append)
        assert found.at_list is not None
        profit, at_list, best = (
            money.reshape(case.days, -1).sum(axis=1)
            for money in (found.revenue, found.at_list, found.clairvoyant)
        )
    prices = np.array([look.prices for look in looks])
    prices = prices[:, ~np.isnan(prices[0])]
    moves = np.abs(prices[1:] / prices[:-1] - 1)[[not look.paused for look in looks[1:]]]
    last = slice(-len(profit) // 5, None)
    return Scored(
        case=case,
        so_far=np.append(0, profit.cumsum() / at_list.cumsum() - 1)[:-1],
        gain=profit.sum() / at_list.sum() - 1,
        attainable=best.sum() / at_list.sum() - 1,
        last_fifth=profit[last].sum() / at_list[last].sum() - 1,
        last_fifth_attainable=best[last].sum() / at_list[last].sum() - 1,
        looks=[replace(look, prices=np.empty(0)) for look in looks],
        changes=28 * float((moves > 0).mean()),
        largest_move=float(moves.max()),
    )


def _print_shops(runs: Sequence[Scored]) -> None:
    print(
        "| Shop | From | Runs | Gain | Share | In the last fifth | Held | Width | Gains | Pauses |"
    )
    print("| --- " * 10 + "|")
    for case, some in groupby(runs, lambda run: run.case._replace(seed=0)):
        own = list(some)
        names = ("gain", "attainable", "last_fifth", "last_fifth_attainable")
        gain, most, last, last_most = (np.mean([getattr(r, name) for r in own]) for name in names)
        shares = f"{gain / most:.0%} | {last / last_most:.0%}" if most > _WORTH_GAINING else " | "
        small = ", small" * (case.per_day < Case._field_defaults["per_day"])
        print(
            f"| `{case.shop}`{small} | {case.way} | {len(own)} | {gain:+.1%} | {shares} "
            f"| {sum(run.holds() for run in own)} | {100 * np.median([r.width for r in own]):.1f} "
            f"| {sum(run.called_gain is not None for run in own)} "
            f"| {sum(run.paused is not None for run in own)} |"
        )


def _print_targets(runs: Sequence[Scored]) -> bool:
    """Whether all were met."""
    losing = [run for run in runs if run.gain < 0 or run.falsely_called]
    gaining = [run for run in runs if run.gain > 0 or run.attainable > _WORTH_GAINING]
    five = [run for run in runs if _ABOUT_FIVE[0] < run.so_far[:120][-1] < _ABOUT_FIVE[1]]
    averse = [run for run in runs if run.case.shop == "averse"]
    whole = [run for run in runs if run.paused is None]  # the first weeks have the most changes
    looks = [run.holds(day) for run in runs for day, look in enumerate(run.looks) if look.gain]
    rows = [
        ("The last range held the truth", [run.holds() for run in runs], 0.9, 1),
        ("So did that of any day", looks, 0.9, 1),
        ("It was at most 10 points wide", [run.width <= 0.1 for run in runs], 0.5, 1),
        ("A losing run was ever called a gain", [run.falsely_called for run in losing], 0, 0.02),
        ("A gaining one was paused", [run.paused is not None for run in gaining], 0, 0.02),
        ("A gain near 5% had its verdict", [(r.called_gain or 999) <= 120 for r in five], 0.5, 1),
        ("A loss of 10% was stopped", [(r.paused or 999) <= _STOPPED_DAYS for r in averse], 0.9, 1),
        ("A price changed at most 6 times in 4 weeks", [run.changes <= 6 for run in whole], 1, 1),
        ("and by at most 15%", [run.largest_move < 0.15 + 1e-9 for run in runs], 1, 1),
    ]
    missed = False
    print()
    for name, found, least, most in rows:
        if found:
            met = least <= np.mean(found) <= most
            missed |= not met
            share = f"{sum(found)} of {len(found)}, {np.mean(found):.1%}"
            print(f"{name}: {share}" + ", MISSED" * (not met))
    print(f"The median range was {100 * np.median([run.width for run in runs]):.1f} points wide.")
    print(f"A price changed {np.mean([run.changes for run in runs]):.1f} times in four weeks.")
    return not missed


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.verdicts", description=__doc__)
    parser.add_argument("--only", nargs="+", metavar="SHOP")
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()
    chosen = [c for c in cases(options.first_seed) if not options.only or c.shop in options.only]
    if not GIFTS.exists():
        print(f"Skipping the gift shop: {GIFTS} is absent")
    with Pool() as pool:
        runs = pool.map(score, chosen, chunksize=1)
    _print_shops(runs)
    return int(not _print_targets(runs))


if __name__ == "__main__":
    sys.exit(main())
