"""`simulate`."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stream_pricer.cli.output import end_progress, print_json, print_table, show_progress
from stream_pricer.cli.replay import replay_orders
from stream_pricer.errors import PricerError, SettingsError
from stream_pricer.pricing.decision import EXPLORE
from stream_pricer.settings import Settings, load_settings, settings_from
from stream_pricer.settings.schema import POLICIES
from stream_pricer.simulation import regret
from stream_pricer.simulation.checkout import simulate_orders
from stream_pricer.simulation.logged import check_suits, find_market, taking_orders, usual_market
from stream_pricer.simulation.markets import BaseMarket
from stream_pricer.simulation.plot import plot_gain, plot_regret, require_matplotlib

_SEVERAL = {"both": ["m3p", "thompson"], "all": list(POLICIES)}
_OF_MARKETS = ("market", "prices", "currency", "shift", "segments", "plot", "conversion_rate")
_OF_FILES = ("days", "elasticity", "cost_share", "column", "sheet", "encoding", "decimal", "dates")
_NOTHING_TO_GAIN = 0.002  # of profit: a share of any smaller gain is noise
_QUICK_ARRIVALS = 200_000  # a round number, up to which a run shows no progress


def simulate(options: Namespace) -> None:
    _check_flags(options)
    if options.orders is not None:
        replay_orders(options)
        return
    if options.orders_only and not (options.policy or options.config):
        options.policy = "nudge"
    if options.plot:
        require_matplotlib()
    given = (
        load_settings(options.config, {"policy": _one_policy(options)}) if options.config else None
    )
    name = options.market or usual_market(given.policy if given else _one_policy(options) or "m3p")
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    features = given.features if given else None
    markets = [find_market(name, seeds[0], features, conversion_rate=options.conversion_rate)]
    markets += [markets[0] if Path(name).is_file() else find_market(name, s) for s in seeds[1:]]
    shift = options.shift and regret.Shift(int(options.shift[0]), options.shift[1])

    results = []
    outcomes = {}
    for policy in _SEVERAL.get(options.policy, [options.policy]):
        runs: list[regret.Trajectory] = []
        for seed, found in zip(seeds, markets, strict=True):
            market, settings = _prepare(found, policy, options)
            if options.seeds * options.arrivals > _QUICK_ARRIVALS:
                show_progress(f"{settings.policy}: run {len(runs) + 1} of {options.seeds}")
            run = (
                partial(simulate_orders, taking_orders(market, settings))
                if options.orders_only
                else partial(regret.simulate, market)
            )
            runs.append(
                run(settings, options.arrivals, seed=seed, shift=shift, per_day=options.per_day)
            )
        outcomes[settings.policy] = runs
        results.append(_result(market.name, settings.policy, runs) | _against_list(runs))
    end_progress()
    shop = "gain" in results[0]
    if options.plot:
        (plot_gain if shop else plot_regret)(outcomes, market.name, options.plot)
    if options.json:
        print_json(results if options.policy in _SEVERAL else results[0])
    else:
        (_print_gain if shop else _print)(results)


def _check_flags(options: Namespace) -> None:
    """A flag that would do nothing is refused, so that nobody takes it to have applied."""
    replaying = options.orders is not None
    for name in _OF_MARKETS if replaying else _OF_FILES:
        if getattr(options, name):
            problem = "does not go with" if replaying else "needs"
            raise PricerError(f"--{name.replace('_', '-')} {problem} --orders FILE")


def _one_policy(options: Namespace) -> str | None:
    return _SEVERAL[options.policy][-1] if options.policy in _SEVERAL else options.policy


def _prepare(
    market: BaseMarket, policy: str | None, options: Namespace
) -> tuple[BaseMarket, Settings]:
    market = market.in_currency(options.currency or 1)
    market = replace(market, segments=tuple(options.segments or market.segments))
    flags = {
        "policy": policy,
        "learning.half_life": options.half_life,
        "prices.holdout": options.holdout,
    }
    flags |= dict(zip(("prices.min", "prices.max"), options.prices or (), strict=False))
    if options.config:
        settings = load_settings(options.config, flags)
    else:
        settings = settings_from(market.document(), flags)
    if settings.features.names != market.features.names:
        raise SettingsError(f"the features in {options.config} are not those of {market.name}")
    check_suits(market, settings)
    return replace(market, low=settings.prices.min, high=settings.prices.max), settings


def _against_list(runs: list[regret.Trajectory]) -> dict[str, Any]:
    """Gains are shares of the profit at list prices, and means over the seeds."""
    if runs[0].at_list is None:
        return {}
    last = slice(-max(1, len(runs[0].revenue) // 5), None)
    gains = np.array([run.gains() for run in runs])
    gain, attainable = gains.mean(axis=0).tolist()
    return {
        "gain": gain,
        "gain_by_seed": gains[:, 0].tolist(),
        "attainable_gain": attainable,
        "share_of_attainable": gain / attainable if attainable > _NOTHING_TO_GAIN else None,
        "last_fifth_gain": float(np.mean([run.gains(last)[0] for run in runs])),
    }


def _print_gain(results: list[dict[str, Any]]) -> None:
    first = results[0]
    print(
        f"{_heading(first)} Simulated profit against list prices.\n"
        f"Knowing demand would gain {first['attainable_gain']:.1%} under the same rules.\n"
    )
    rows = [
        [
            result["policy"],
            f"{result['gain']:+.1%}",
            f"{min(result['gain_by_seed']):+.1%} to {max(result['gain_by_seed']):+.1%}",
            "-" if (share := result["share_of_attainable"]) is None else f"{share:.0%}",
            f"{result['last_fifth_gain']:+.1%}",
        ]
        for result in results
    ]
    print_table(
        [["policy", "gain", "over the seeds", "of the attainable", "in the last fifth"], *rows]
    )


def _heading(result: dict[str, Any]) -> str:
    seeds = f"mean of {result['seeds']} seed{'s' * (result['seeds'] > 1)}"
    return f"{result['market']}, {result['arrivals']:,} arrivals, {seeds}."


def _result(market: str, policy: str, runs: list[regret.Trajectory]) -> dict[str, Any]:
    curves = np.array([run.regret for run in runs])
    seeds, arrivals = curves.shape
    mean = curves.mean(axis=0)
    last = slice(arrivals - max(1, arrivals // 5), None)
    marks = sorted({max(1, arrivals * tenth // 10) for tenth in range(1, 11)})
    growth = None
    if arrivals >= 10 and mean[marks[0] - 1] > 0:
        growth = float(np.log(mean[-1] / mean[marks[0] - 1]) / np.log(arrivals / marks[0]))
    return {
        "market": market,
        "policy": policy,
        "arrivals": arrivals,
        "seeds": seeds,
        "regret": float(mean[-1]),
        "regret_by_seed": curves[:, -1].tolist(),
        "regret_at": {str(mark): float(mean[mark - 1]) for mark in marks},
        "growth_exponent": growth,
        "revenue": float(np.mean([run.revenue.sum() for run in runs])),
        "clairvoyant_revenue": float(np.mean([run.clairvoyant.sum() for run in runs])),
        "last_fifth_share": float(
            sum(run.revenue[last].sum() for run in runs)
            / sum(run.clairvoyant[last].sum() for run in runs)
        ),
        "explore_share": float(np.mean([(run.phases == EXPLORE).mean() for run in runs])),
    }


def _print(results: list[dict[str, Any]]) -> None:
    first = results[0]
    print(f"{_heading(first)} A clairvoyant seller expects {first['clairvoyant_revenue']:,.0f}.\n")
    rows = [
        [
            result["policy"],
            f"{result['regret']:,.1f}",
            f"{result['regret'] / result['clairvoyant_revenue']:.2%}",
            "-" if result["growth_exponent"] is None else f"T^{result['growth_exponent']:.2f}",
            f"{result['last_fifth_share']:.2%}",
        ]
        for result in results
    ]
    print_table([["policy", "regret", "of revenue", "grows as", "earned in last fifth"], *rows])
