from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from stream_pricer import LocalPricer
from stream_pricer.history.sales_log import read_log
from stream_pricer.settings import load_settings
from stream_pricer.simulation.logged import market_from_log
from stream_pricer.simulation.markets import stays
from stream_pricer.simulation.regret import simulate
from tests.support.examples import explored, log_rows
from tests.support.store import Clock

SAMPLES = explored(replace(stays(), high=200), 4000)
ROWS = log_rows(SAMPLES)


def with_column(name, value):
    return [[*ROWS[0], name], *([*row, str(value(row))] for row in ROWS[1:])]


def test_the_fit_recovers_the_truth_within_its_standard_errors(fit):
    result = fit(ROWS)
    assert (result["converged"], result["warnings"]) == (True, [])
    for name, column in (("size", 1), ("weekend", 4)):
        at = result["names"].index(name)
        for key in ("theta", "gamma"):
            assert (
                abs(result[key][at] - getattr(stays(), key)[column]) < 3.5 * result[f"{key}_se"][at]
            )

    beta = SAMPLES.x @ stays().gamma
    appeal = np.exp(SAMPLES.x @ stays().theta - beta * SAMPLES.prices)
    sets = SAMPLES.sets
    chances = appeal / np.repeat(1 + sets.sum(appeal), sets.ends - sets.starts)
    revenue = chances @ SAMPLES.prices / 4000
    elasticity = np.mean(-beta * SAMPLES.prices * (1 - chances))
    assert result["gain"]["best"] > result["gain"]["logged"] == pytest.approx(revenue, rel=0.05)
    assert result["elasticities"]["all products"] == pytest.approx(elasticity, rel=0.1)


def test_a_collinear_column_is_named_and_changes_nothing(fit):
    result = fit(with_column("square_feet", lambda row: int(row[4]) * 10.76))
    assert result["warnings"] == [
        "square_feet is collinear with size, so it is held at 0 and the others carry its effect."
    ]
    assert result["log_likelihood"] == pytest.approx(fit(ROWS)["log_likelihood"], abs=1e-6)


def test_separation_is_named_and_not_called_converged(fit):
    rows = with_column("sold_out", lambda row: int(row[3] == "0" and int(row[4]) % 9 == 0))
    result = fit(rows, status=2)
    assert (result["converged"], result["gain"]) == (False, None)
    assert "predicted perfectly by sold_out" in result["warnings"][0]


def test_prices_that_never_vary_are_named(fit):
    one_price = fit([ROWS[0], *([*row[:2], "50", *row[3:]] for row in ROWS[1:])], status=2)
    assert one_price["gain"] is None
    assert "cannot measure price sensitivity" in one_price["warnings"][0]
    one_product = fit(
        [ROWS[0], *([*r[:2], "50" if r[1] == "p3" else r[2], *r[3:]] for r in ROWS[1:])]
    )
    assert "The price never varies for p3," in one_product["warnings"][0]


def test_demand_that_rises_with_price_is_named(fit):
    market = replace(stays(), high=200, gamma=np.array([0.02, 0, 0, -0.03, 0]))
    (warning,) = fit(log_rows(explored(market, 3000)))["warnings"]
    assert "β ≤ 0" in warning
    assert "kind=château" in warning


def test_purchases_only_need_a_conversion_rate_which_the_intercept_then_matches(fit, tmp_path):
    bought = {row[0] for row in ROWS if row[3] == "1"}
    rows = [ROWS[0], *(row for row in ROWS[1:] if row[0] in bought)]
    assert "only purchases" in fit(rows)
    assert "bought nothing" in fit(ROWS, "--conversion-rate", 0.1)
    result = fit(rows, "--conversion-rate", 0.1, "--sensitivity", "KIND")
    samples = read_log(tmp_path / "log.csv").samples
    utility = samples.x @ result["theta"] - samples.x @ result["gamma"] * samples.prices
    total = samples.sets.sum(np.exp(utility))
    assert special.expit(np.log(total)).mean() == pytest.approx(0.1)
    conditional = utility[samples.sets.starts + samples.chosen] - np.log(total)
    assert result["log_likelihood"] == pytest.approx(conditional.sum())


def test_written_settings_and_model_give_a_pricer_that_exploits_at_once(fit, tmp_path):
    result = fit(ROWS, "--write", tmp_path / "out", "--sensitivity", "size")
    assert "exists; --force" in fit(ROWS, "--write", tmp_path / "out")
    pricer = LocalPricer.from_toml(tmp_path / "out" / "pricer.toml", Clock())
    assert (pricer.parameters["version"], pricer.parameters["names"]) == (1, result["names"])
    assert pricer.parameters["gamma"] == pytest.approx(result["gamma"], rel=1e-6)
    again = fit(ROWS, "--config", tmp_path / "out" / "pricer.toml")
    assert again["log_likelihood"] == pytest.approx(result["log_likelihood"])


@pytest.mark.parametrize(
    ("file", "sensitivity", "log_likelihood", "gamma", "error"),
    [
        ("camera", "all", -6495.3360, None, None),
        ("camera", "none", -6503.7465, 1.48555, 0.03247),
        ("icecream", "all", -8616.5824, None, None),
        ("icecream", "none", -8628.4560, 0.21981, 0.02608),
        ("yogurt", "brand", -2643.2047, 0.38951, None),
        ("yogurt", "none", -2656.8879, 0.36658, 0.02437),
    ],
)
def test_public_data_gives_the_reference_fits(
    fit, real_data, file, sensitivity, log_likelihood, gamma, error
):
    rate = ["--conversion-rate", 0.3] if file == "yogurt" else []
    result = fit(real_data / f"{file}.csv", "--sensitivity", sensitivity, *rate)
    assert result["converged"]
    assert result["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-3)
    assert gamma is None or result["gamma"][0] == pytest.approx(gamma, abs=1e-4)
    assert error is None or result["gamma_se"][0] == pytest.approx(error, abs=1e-4)


@pytest.mark.slow
def test_a_starting_model_cuts_early_regret_on_the_camera_market_threefold(
    fit, real_data, tmp_path
):
    fit(real_data / "camera.csv", "--write", tmp_path)
    market = replace(market_from_log(real_data / "camera.csv"), low=0.5, high=4)
    warm = load_settings(tmp_path / "pricer.toml", {"prices.min": 0.5, "prices.max": 4})
    cold, warm = (
        np.mean([simulate(market, chosen, 2000, seed).regret[-1] for seed in range(5)])
        for chosen in (market.settings(policy="thompson"), warm)
    )
    assert cold > 3 * warm
