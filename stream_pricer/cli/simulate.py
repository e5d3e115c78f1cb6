"""`simulate`."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stream_pricer.cli.output import end_progress, print_json, print_table, show_progress
from stream_pricer.errors import SettingsError
from stream_pricer.model.sets import Floats
from stream_pricer.pricing.decision import EXPLORE
from stream_pricer.settings import Settings, load_settings, settings_from
from stream_pricer.simulation import regret
from stream_pricer.simulation.logged import find_market
from stream_pricer.simulation.markets import Market
from stream_pricer.simulation.plot import plot_regret, require_matplotlib

_BOTH = ("m3p", "thompson")


def simulate(options: Namespace) -> None:
    if options.plot:
        require_matplotlib()
    features = load_settings(options.config).features if options.config else None
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    markets = [find_market(options.market, seeds[0], features, options.conversion_rate)]
    logged = Path(options.market).is_file()
    markets += [markets[0] if logged else find_market(options.market, seed) for seed in seeds[1:]]
    shift = options.shift and regret.Shift(int(options.shift[0]), options.shift[1])

    results, curves = [], {}
    for policy in _BOTH if options.policy == "both" else [options.policy]:
        runs: list[regret.Run] = []
        for seed, found in zip(seeds, markets, strict=True):
            market, settings = _prepare(found, policy, options)
            if options.seeds * options.arrivals > 200_000:
                show_progress(f"{settings.policy}: run {len(runs) + 1} of {options.seeds}")
            runs.append(regret.simulate(market, settings, options.arrivals, seed, shift))
        curves[settings.policy] = np.array([run.regret for run in runs])
        results.append(_result(market.name, settings.policy, runs, curves[settings.policy]))
    end_progress()
    if options.plot:
        plot_regret(curves, market.name, options.plot)
    if options.json:
        print_json(results if options.policy == "both" else results[0])
    else:
        _print(results)


def _prepare(market: Market, policy: str | None, options: Namespace) -> tuple[Market, Settings]:
    market = replace(
        market.in_currency(options.currency or 1), segments=tuple(options.segments or [1])
    )
    flags = {"policy": policy, "learning.half_life": options.half_life}
    flags |= dict(zip(("prices.min", "prices.max"), options.prices or (), strict=False))
    if options.config:
        settings = load_settings(options.config, flags)
    else:
        settings = settings_from(market.document(), flags)
    if settings.features.names != market.features.names:
        raise SettingsError(f"the features in {options.config} are not those of {market.name}")
    return replace(market, low=settings.prices.min, high=settings.prices.max), settings


def _result(market: str, policy: str, runs: list[regret.Run], curves: Floats) -> dict[str, Any]:
    seeds, arrivals = curves.shape
    mean, last = curves.mean(axis=0), slice(arrivals - max(1, arrivals // 5), None)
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
    print(
        f"{first['market']}, {first['arrivals']:,} arrivals, mean of {first['seeds']} "
        f"seed{'s' * (first['seeds'] > 1)}. "
        f"A clairvoyant seller expects {first['clairvoyant_revenue']:,.0f}.\n"
    )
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
