"""A market made from a sales log: its own sets, and customers who choose by the model it gives."""

from dataclasses import replace
from pathlib import Path

from stream_pricer.errors import LogError
from stream_pricer.history.findings import settings_for
from stream_pricer.history.fitting import fit_log
from stream_pricer.history.sales_log import read_log
from stream_pricer.settings import Settings
from stream_pricer.settings.features import Features
from stream_pricer.simulation.markets import Market, built_in, invented_for, resampling, stays


def market_from_log(
    path: str | Path, features: Features | None = None, conversion_rate: float | None = None
) -> Market:
    log = read_log(path, features=features)
    settings = settings_for(log)
    fitted = fit_log(log.samples, settings, conversion_rate)
    if not (fitted.converged and fitted.price_identified):
        raise LogError(f"{path} gives no usable model of demand; `stream-pricer fit` says why")
    prices, model = settings.prices, fitted.prior
    draw = resampling(log.samples)
    return Market(
        Path(path).stem, log.features, prices.min, prices.max, model.theta, model.gamma, draw
    )


def find_market(
    name: str, seed: int, features: Features | None = None, conversion_rate: float | None = None
) -> Market:
    """A built-in market by its name, or a sales log's by its path."""
    if Path(name).is_file():
        return market_from_log(name, features, conversion_rate)
    return built_in(name, seed)


def market_for(
    settings: Settings, name: str | None, seed: int, conversion_rate: float | None = None
) -> Market:
    """Customers for a deployment: the named market's, or else ones that fit its features."""
    if name:
        market = find_market(name, seed, settings.features, conversion_rate)
    else:
        market = stays() if settings.features == stays().features else invented_for(settings, seed)
    return replace(market, low=settings.prices.min, high=settings.prices.max)
