"""Finding a market: by its name, in a file that describes it, or made from a sales log."""

import re
from dataclasses import replace
from pathlib import Path

from stream_pricer.errors import LogError, PricerError, suggestion
from stream_pricer.history.fitting import fit_log
from stream_pricer.history.sales_log import read_log
from stream_pricer.history.start import settings_for
from stream_pricer.policies import has_price_list
from stream_pricer.pricing.price_list import require_price_list
from stream_pricer.settings import Settings
from stream_pricer.settings.features import Features
from stream_pricer.simulation.markets import (
    BaseMarket,
    Market,
    cube,
    invented_for,
    resampling,
    stays,
    uninformative,
)
from stream_pricer.simulation.published import read_shop
from stream_pricer.simulation.shops import DAILY_SHOPS, SHOPS, Shop, shop_for


def market_from_log(
    path: str | Path, features: Features | None = None, conversion_rate: float | None = None
) -> Market:
    """The log's own sets, and customers who choose by the model that it gives."""
    log = read_log(path, features=features)
    settings = settings_for(log)
    fitted = fit_log(log.samples, settings, conversion_rate)
    if not (fitted.converged and fitted.price_identified):
        raise LogError(f"{path} gives no usable model of demand; `stream-pricer fit` says why")
    prices = settings.prices
    model = fitted.prior
    draw = resampling(log.samples)
    return Market(
        name=Path(path).stem,
        features=log.features,
        low=prices.min,
        high=prices.max,
        theta=model.theta,
        gamma=model.gamma,
        draw=draw,
    )


def built_in(name: str, seed: int) -> BaseMarket:
    if shop := (SHOPS | DAILY_SHOPS).get(name):
        return shop(seed)
    if name == "stays":
        return stays()
    if name == "uninformative":
        return uninformative(seed)
    if found := re.fullmatch(r"cube(?:[(:-] *([0-9]+) *[,x:-] *([0-9]+) *\)?)?", name):
        d = int(found[1] or 10)
        products = int(found[2] or 5)
        if not (0 < d <= 1_000 and 0 < products <= 500):
            raise PricerError("cube(D,N) takes 1 to 1,000 features and 1 to 500 products")
        return cube(d, products, seed)
    names = [*SHOPS, *DAILY_SHOPS, "stays", "uninformative"]
    raise PricerError(
        f"there is no market or file {name!r}; use {', '.join(names)}, cube(D,N), or the path of "
        f"a sales log or of a market's JSON{suggestion(name, [*names, 'cube(10,5)'])}"
    )


def find_market(
    name: str, seed: int, features: Features | None = None, conversion_rate: float | None = None
) -> BaseMarket:
    """A built-in market by its name, or one in a file by its path."""
    if not (path := Path(name)).is_file():
        return built_in(name, seed)
    if path.suffix.lower() == ".json":
        return read_shop(path)
    return market_from_log(name, features, conversion_rate)


def market_for(
    settings: Settings, name: str | None, seed: int, conversion_rate: float | None = None
) -> BaseMarket:
    """Customers for a deployment: the named market's, or else ones that fit its features."""
    if name:
        market = find_market(name, seed, settings.features, conversion_rate=conversion_rate)
        check_suits(market, settings)
        if name in DAILY_SHOPS:
            raise PricerError(f"{name} takes weeks to show what it is, so only `simulate` runs it")
    elif has_price_list(settings.policy):
        market = shop_for(settings, seed)
    else:
        market = stays() if settings.features == stays().features else invented_for(settings, seed)
    return replace(market, low=settings.prices.min, high=settings.prices.max)


def taking_orders(market: BaseMarket, settings: Settings) -> Shop:
    """The market, if it can be run by a catalogue and orders under these settings."""
    require_price_list(settings)
    check_suits(market, settings)
    assert isinstance(market, Shop)
    return market


def usual_market(policy: str) -> str:
    return "retail" if has_price_list(policy) else "stays"


def check_suits(market: BaseMarket, settings: Settings) -> None:
    if has_price_list(settings.policy) and not isinstance(market, Shop):
        raise PricerError(
            f"{settings.policy} needs list prices and costs, which {market.name} lacks; use one of "
            f"{', '.join(SHOPS)}, or a market's JSON"
        )
