"""What a fitted log means for the business: elasticities, the gain in reach, and cautions."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from stream_pricer.events.arrivals import Arrivals
from stream_pricer.history.fitting import LogFit
from stream_pricer.history.sales_log import SalesLog
from stream_pricer.model.choice import NO_PURCHASE, expected_profit, probabilities
from stream_pricer.model.prices import best_prices
from stream_pricer.model.sets import Bools
from stream_pricer.pricing.allowed import allowed_prices
from stream_pricer.settings import Settings, settings_from
from stream_pricer.settings.features import Categorical, columns_of

_MOST_GROUPS = 20


def settings_document(log: SalesLog, sensitivity: str | list[str] = "all") -> dict[str, Any]:
    """Settings that match the log. Prices stay in its range: the fit knows nothing beyond it."""
    prices = log.samples.prices
    return {
        "name": "shop",
        "policy": "thompson",
        "prices": {"min": float(prices.min()), "max": float(prices.max()) or 1.0},
        "features": log.features.to_setting(),
        "learning": {"sensitivity": sensitivity},
    }


def settings_for(log: SalesLog) -> Settings:
    return settings_from(settings_document(log))


def findings(log: SalesLog, fitted: LogFit, settings: Settings) -> dict[str, Any]:
    samples, prior = log.samples, fitted.prior
    alpha, beta = samples.x @ prior.theta, samples.x @ prior.gamma
    own_price = (
        -beta * samples.prices * (1 - probabilities(alpha - beta * samples.prices, samples.sets))
    )
    groups = _groups(log)
    return {
        "arrivals": len(samples),
        "rows": samples.sets.rows,
        "purchases": int((samples.chosen != NO_PURCHASE).sum()),
        "converged": fitted.converged,
        "log_likelihood": fitted.log_likelihood,
        "names": list(prior.names),
        "theta": prior.theta.tolist(),
        "gamma": prior.gamma.tolist(),
        "theta_se": fitted.theta_se.tolist(),
        "gamma_se": fitted.gamma_se.tolist(),
        "elasticities": {name: float(own_price[rows].mean()) for name, rows in groups.items()},
        "gain": _gain(log, fitted, settings)
        if fitted.price_identified and fitted.converged
        else None,
        "warnings": [*log.notes, *fitted.warnings, *_cautions(log, fitted, settings, groups)],
    }


def _groups(log: SalesLog) -> dict[str, Bools]:
    """The rows of all products, of each category's levels, and of each product if they are few."""
    x, names = log.samples.x, log.features.names
    groups = {"all products": np.ones(len(x), dtype=bool)}
    for feature in log.features.named:
        if isinstance(feature, Categorical) and len(feature.levels) <= _MOST_GROUPS:
            columns = {name: x[:, names.index(name)] == 1 for name in columns_of(feature)}
            base = ~np.any([np.zeros(len(x), dtype=bool), *columns.values()], axis=0)
            groups |= {f"{feature.name}={feature.levels[0]}": base} | columns
    if len(products := sorted(set(log.product_ids))) <= _MOST_GROUPS and len(groups) == 1:
        ids = np.array(log.product_ids)
        groups |= {f"product {product}": ids == product for product in products}
    return {name: rows for name, rows in groups.items() if rows.any()}


def _gain(log: SalesLog, fitted: LogFit, settings: Settings) -> dict[str, Any]:
    samples, money = log.samples, log.money
    costs = np.nan_to_num(money["cost"])
    low = np.nan_to_num(money["min_price"], nan=settings.prices.min)
    high = np.maximum(low, np.nan_to_num(money["max_price"], nan=settings.prices.max))
    arrivals = Arrivals(
        ids=[],
        sets=samples.sets,
        product_ids=[],
        x=samples.x,
        costs=costs,
        min_prices=low,
        max_prices=high,
        list_prices=money["list_price"],
    )
    alpha, beta = samples.x @ fitted.prior.theta, samples.x @ fitted.prior.gamma
    rules = allowed_prices(arrivals, settings.prices).rules
    prices, _ = best_prices(alpha, np.maximum(beta, settings.min_sensitivity), rules, samples.sets)
    logged, best = (
        float(expected_profit(alpha, beta, offered, costs, samples.sets).mean())
        for offered in (samples.prices, prices)
    )
    return {
        "aim": "profit" if costs.any() else "revenue",
        "logged": logged,
        "best": best,
        "relative": best / logged - 1 if logged > 0 else None,
        "price_range": [settings.prices.min, settings.prices.max],
    }


def _cautions(
    log: SalesLog, fitted: LogFit, settings: Settings, groups: dict[str, Bools]
) -> list[str]:
    samples, cautions = log.samples, []
    products, code = np.unique(log.product_ids, return_inverse=True)
    least, most = np.full(len(products), np.inf), np.zeros(len(products))
    np.minimum.at(least, code, samples.prices)
    np.maximum.at(most, code, samples.prices)
    if len(constant := products[(least == most) & (np.bincount(code) > 1)]):
        cautions.append(
            f"The price never varies for {_some(constant)}, so what is said of "
            "their sensitivity rests on comparing different products."
        )
    rising = samples.x @ fitted.prior.gamma <= 0
    if fitted.price_identified and rising.any():
        shares = {name: rising[rows].mean() for name, rows in groups.items() if "=" in name}
        mostly = [
            name for name, share in shares.items() if share > 3 * rising.mean() or share > 0.5
        ]
        cautions.append(
            f"Demand does not fall with price (β ≤ 0) on {rising.sum():,} rows, of products "
            f"{_some(products[np.unique(code[rising])])}"
            f"{f'; most often {_some(mostly)}' * bool(mostly)}. "
            "They would be priced at their upper bound. Try --sensitivity with fewer features."
        )
    low, high = settings.features.range
    if outside := np.array(log.features.names)[
        ((samples.x < low) | (samples.x > high)).any(axis=0)
    ].tolist():
        cautions.append(f"The log goes outside the settings' range for {_some(outside)}.")
    return cautions


def _some(names: Iterable[object]) -> str:
    listed = [str(name) for name in names]
    return ", ".join(listed[:8]) + (f" and {len(listed) - 8:,} more" if len(listed) > 8 else "")
