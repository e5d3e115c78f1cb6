"""`simulate --orders`."""

import textwrap
from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from stream_pricer.cli.flags import columns_by_role
from stream_pricer.cli.output import (
    end_progress,
    print_json,
    print_note,
    print_table,
    show_progress,
)
from stream_pricer.history.layout import FileLayout
from stream_pricer.history.order_lines import OrderLines, read_order_lines
from stream_pricer.model.lasting.panel import MOST_IMPLIED
from stream_pricer.model.sets import Floats
from stream_pricer.pricing.price_list import require_price_list
from stream_pricer.settings import Settings, load_settings, settings_from
from stream_pricer.simulation.replay import Replayed, replay

_USUAL_DAYS = 180  # two seasons: long enough for learning to have paid for itself
_USUAL_COST_SHARE = 0.5  # of list price, as under the common rule of doubling the cost
# Multiples of the elasticity at which a list price is the best. At the usual cost, the first and
# the last put the best price just beyond the default band.
_CASES = {"too low": 0.6, "right": 1.0, "too high": 1.75}
_QUICK_LINES = 20_000  # a round number, up to which a run shows no progress


def replay_orders(options: Namespace) -> None:
    flags = {
        "policy": options.policy,
        "learning.half_life": options.half_life,
        "prices.holdout": options.holdout,
    }
    if options.config:
        settings = load_settings(options.config, flags)
    else:
        settings = settings_from({"name": "shop", "policy": "nudge"}, flags)
    require_price_list(settings)
    layout = FileLayout(
        columns=columns_by_role(options),
        encoding=options.encoding,
        decimal=options.decimal,
        sheet=options.sheet,
    )
    lines = read_order_lines(options.orders, layout, options.dates, show_progress)
    lines = _with_costs(lines, options.cost_share or _USUAL_COST_SHARE, settings)
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    money = np.bincount(lines.product, lines.quantity) * lines.list_prices
    cases = []
    for name, elasticities in _assumed(lines, options.elasticity, settings):
        typical = float(np.average(elasticities, weights=money))
        runs = []
        for seed in seeds:
            if len(lines.time) > _QUICK_LINES:
                show_progress(f"replaying at an elasticity of {typical:.1f}, with seed {seed}")
            days = options.days or _USUAL_DAYS
            runs.append(replay(lines, elasticities, settings, days=days, seed=seed))
        cases.append({"list_prices": name, "elasticity": typical} | _over_seeds(runs))
    end_progress()
    result = {
        "lines": len(lines.time),
        "products": len(lines.ids),
        "groups": len(set(lines.groups)),
        "days": runs[0].days,
        "seeds": len(seeds),
        "holdout": settings.prices.holdout,
        "cases": cases,
        "notes": lines.notes,
    }
    (print_json if options.json else _print)(result)


def _with_costs(lines: OrderLines, share: float, settings: Settings) -> OrderLines:
    if not (unknown := np.isnan(lines.costs)).any():
        return lines
    assumed = share * lines.list_prices / (1 + settings.prices.tax_rate)
    whose = "Every product" if unknown.all() else f"Each of {unknown.sum():,} with no cost"
    note = f"{whose} is assumed to cost {share:.0%} of its list price (--cost-share)."
    costs = np.where(unknown, assumed, lines.costs)
    return replace(lines, costs=costs, notes=[note, *lines.notes])


def _assumed(
    lines: OrderLines, given: list[float] | None, settings: Settings
) -> list[tuple[str, Floats]]:
    """Each product's elasticity in each case, with what that makes of the list prices."""
    margins = 1 - lines.costs * (1 + settings.prices.tax_rate) / lines.list_prices
    right = 1 / np.maximum(margins, 1 / MOST_IMPLIED)
    if not given:
        return [(name, factor * right) for name, factor in _CASES.items()]
    usual = float(np.median(right))
    return [(_judged(value / usual), np.full(len(right), value)) for value in given]


def _judged(factor: float) -> str:
    return "right" if round(factor, 1) == 1 else "too low" if factor < 1 else "too high"


def _over_seeds(runs: list[Replayed]) -> dict[str, Any]:
    """The verdict is that of the run whose wait is in the middle."""
    middle = sorted(runs, key=lambda run: run.verdict_days or np.inf)[len(runs) // 2]
    return {
        "gain": float(np.mean([run.gain for run in runs])),
        "gain_by_seed": [run.gain for run in runs],
        "attainable_gain": max(0.0, runs[0].attainable_gain),
        "last_fifth_gain": float(np.mean([run.last_fifth_gain for run in runs])),
        "verdict": middle.verdict,
        "verdict_days": middle.verdict_days and round(middle.verdict_days),
        "paused_runs": sum(run.paused for run in runs),
    }


def _print(result: dict[str, Any]) -> None:
    cases = result["cases"]
    _say(
        f"{result['lines']:,} order lines of {result['products']:,} products. The first "
        f"{_count(result['days'], 'day')} replayed with {_count(result['seeds'], 'seed')}. "
        "Simulated profit against list prices, with the cost of the tests."
    )
    rows = [
        [
            case["list_prices"],
            f"{case['elasticity']:.1f}",
            f"{case['gain']:+.1%}",
            f"{case['last_fifth_gain']:+.1%}",
            f"{case['attainable_gain']:.1%}",
            _wait(case),
        ]
        for case in cases
    ]
    header = ["if list prices are", "elasticity", "gain", "in the last fifth", "attainable"]
    print_table([[*header, "a verdict"], *rows], left=(0, 5))
    print()
    worst, best = (pick(case["gain"] for case in cases) for pick in (min, max))
    span = _outcome(best) if best == worst else f"{_outcome(worst)}, or {_outcome(best)},"
    _say(
        f"Over these days it might {span} of your profit. At an elasticity of 2, sales fall by 2% "
        "when a price rises by 1%. Your orders cannot say what yours is; only tests can."
    )
    _say(
        "A verdict is the proof of a gain or a loss, from all the price tests. Prices improve long "
        "before it comes. Its days count from the start."
    )
    for note in (
        "A product's list price is taken to be the median price of its lines.",
        "Customers are assumed to answer at once, and neither to switch products nor to stock up.",
        *result["notes"],
    ):
        print_note("Note", note)


def _say(text: str) -> None:
    print(textwrap.fill(text, 100), end="\n\n")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _outcome(gain: float) -> str:
    return f"{'gain' if gain >= 0 else 'lose'} {abs(gain):.1%}"


def _wait(case: dict[str, Any]) -> str:
    days = case["verdict_days"]
    if case["verdict"]:
        return f"{case['verdict']}, within {_count(days, 'day')}"
    return "none in sight" if days is None else f"in about {days} days"
