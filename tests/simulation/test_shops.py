import json

import numpy as np
import pytest
from scipy import optimize

from stream_pricer import PricerError
from stream_pricer.cli.main import main
from stream_pricer.settings import load_settings
from stream_pricer.simulation.logged import find_market
from stream_pricer.simulation.shops import SHOPS

MARKET = {
    "feature_names": ["size"],
    "products": [
        {"id": n, "features": [n], "list_price": 10 + n, "cost": 6, "delta": 0.3 * n}
        for n in range(3)
    ],
    "types": [
        {"weight": 0.3, "sensitivity": 0.4, "shift": 1, "taste": [0.1]},
        {"weight": 0.2, "sensitivity": 0.2, "shift": -1, "taste": [-0.1]},
    ],
}


@pytest.mark.parametrize(
    ("name", "rate"), [(n, {"hotel": 0.1, "rare": 0.015}.get(n, 0.04)) for n in SHOPS]
)
def test_each_shop_converts_at_its_rate_with_six_distinct_products_of_one_category(name, rate):
    shop, rng = SHOPS[name](0), np.random.default_rng(5)
    drawn, sets = shop.visitors(rng, 23_000)
    places = drawn[:, 0].astype(int).reshape(-1, 6)
    assert (np.diff(np.sort(places)) > 0).all()
    assert not np.ptp(places // (len(shop.ids) // shop.categories), axis=1).any()
    chosen = shop.choices(drawn, shop.list_prices[places.ravel()], sets, rng.random((23_000, 2)))
    assert (chosen >= 0).mean() == pytest.approx(rate, rel=0.15)


@pytest.fixture
def market_file(tmp_path):
    (tmp_path / "own.json").write_text(json.dumps(MARKET), encoding="utf-16")
    return str(tmp_path / "own.json")


@pytest.mark.parametrize("name", ["mixed", "substitutes", None])
def test_the_gradient_that_finds_the_attainable_gain_matches_finite_differences(name, market_file):
    shop = find_market(name or market_file, 0)
    direction = np.random.default_rng(0).normal(size=len(shop.ids)) * shop.list_prices
    slope = optimize.approx_fprime(
        [0.05], lambda t: shop.profit_and_slopes(shop.list_prices + t * direction)[0]
    )
    assert shop.profit_and_slopes(shop.list_prices + 0.05 * direction)[
        1
    ] @ direction == pytest.approx(slope[0], rel=1e-4)


def test_the_published_cars_sell_their_published_shares_at_prices_that_are_the_best(real_data):
    shop, products = (
        find_market(str(real_data / "cars.json"), 0),
        json.loads((real_data / "cars.json").read_text())["products"],
    )
    drawn, sets = shop.visitors(np.random.default_rng(0), 1)
    assert shop.chances(drawn, shop.list_prices, sets) == pytest.approx(
        [p["share"] for p in products], rel=1e-3
    )
    assert shop.best_list(shop.settings().prices) == pytest.approx(shop.list_prices, rel=0.01)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"types": []}, "types: must be a list"),
        ({"feature_names": []}, r"products\[0\].features: must be a list of 0"),
    ],
)
def test_a_broken_market_file_is_refused_with_the_field(tmp_path, change, cause):
    (tmp_path / "bad.json").write_text(json.dumps(MARKET | change))
    with pytest.raises(PricerError, match=cause):
        find_market(str(tmp_path / "bad.json"), 0)


def test_simulate_reports_and_plots_the_gain_over_list_prices(market_file, tmp_path, capsys):
    arguments = [
        "--arrivals",
        "3000",
        "--per-day",
        "500",
        "--json",
        "--plot",
        str(tmp_path / "g.png"),
    ]
    assert main(["simulate", "--market", market_file, "--policy", "nudge", *arguments]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["gain"] < result["attainable_gain"] > 0
    assert result["share_of_attainable"] == pytest.approx(
        result["gain"] / result["attainable_gain"]
    )
    assert (tmp_path / "g.png").read_bytes().startswith(b"\x89PNG")
    assert main(["simulate", "--market", "stays", "--policy", "nudge"]) == 2
    assert "needs list prices and costs" in capsys.readouterr().err


def test_init_writes_a_shop_that_needs_no_bounds_and_is_guarded(tmp_path):
    assert main(["init", "--policy", "nudge", "--config", str(tmp_path / "p.toml")]) == 0
    prices = load_settings(tmp_path / "p.toml").prices
    assert (prices.min, prices.band, prices.holdout, prices.guard, prices.hold) == (
        0,
        0.2,
        0.1,
        True,
        86_400,
    )
