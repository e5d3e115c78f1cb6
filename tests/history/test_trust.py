"""A dirty log gives the right figure, or no figure and the reason."""

import tomllib

import numpy as np
import pytest

from stream_pricer.cli.main import main
from tests.history.logs import CHOSEN, LOG, PRICE, adding, changing, drawn, figures, said, same_as

BETTER_IS_DEARER = drawn((0, 2, 3.5), ((20, 40), (40, 60), (60, 80)), 0.05, 600)


@pytest.mark.parametrize("price", [6900, 690, 0.69, 0])
def test_a_price_far_from_its_products_others_is_named_and_sets_no_bound(fit, tmp_path, price):
    result = fit(changing(PRICE, {11: price}), "--write", tmp_path)
    assert f"row 11 has {price} for red" in said(result)
    assert figures(result) == same_as(fit(LOG[:10] + LOG[13:]))
    bounds = tomllib.loads((tmp_path / "pricer.toml").read_text(encoding="utf-8"))["prices"]
    assert bounds == {"min": 20, "max": 99}


def test_a_price_is_judged_by_its_own_product_and_can_be_trusted(fit):
    rows = drawn((1, 1, 9), ((8, 12), (20, 100), (200, 300)))
    assert "far from" not in said(fit(rows))
    assert "row 2 has 100 for red" in said(fit(changing(PRICE, {2: 100}, rows)))
    assert fit(changing(PRICE, {2: 100}, rows), "--trust-prices")["arrivals"] == 240


def test_a_deep_sale_and_prices_that_run_down_to_nothing_are_not_mistakes(fit):
    assert said(fit(changing(PRICE, {2: 5}))) == ""
    assert said(fit(drawn(ranges=((0, 120),) * 3))) == ""


def test_many_prices_in_another_unit_are_refused(fit):
    rows = changing(PRICE, {n: 100 * LOG[n - 1][PRICE] for n in range(2, 152)})
    assert "in 50 of 240 arrivals, 'price' is far" in fit(rows)


def test_a_cost_in_cents_is_named_and_does_not_move_the_gain(fit):
    rows = adding("cost", lambda *_: 15)
    result = fit(changing(5, {9: 1500}, rows))
    assert (figures(result), "row 9 has 1500" in said(result)) == (same_as(fit(rows)), True)


def test_products_that_need_an_appeal_are_pointed_out_and_get_one(fit):
    without = fit(BETTER_IS_DEARER, "--sensitivity", "none")
    assert (without["gain"], "--product-appeal" in said(without)) == (None, True)
    assert "--sensitivity" not in said(without)
    result = fit(BETTER_IS_DEARER, "--sensitivity", "none", "--product-appeal")
    assert abs(result["gamma"][0] - 0.05) < 2.5 * result["gamma_se"][0]
    assert (said(result), result["gain"]["relative"] > 0) == ("", True)


def test_a_bias_from_missing_appeals_is_caught_though_the_sign_is_right(fit):
    rows = drawn((0, 1, 2), ((20, 60), (35, 75), (50, 90)), 0.06, 1500)
    result = fit(rows, "--sensitivity", "none")
    assert 0 < result["gamma"][0] < 0.04
    assert "differ in appeal" in result["no_gain"]


def test_a_product_that_never_sold_does_not_fail_a_fit_with_appeals(fit):
    result = fit(drawn((1, 1, -20)), "--product-appeal")
    assert result["converged"] and "Nobody bought green" in said(result)


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        (drawn((-3, -3, -3), gamma=-0.03), "wrong sign"),
        (drawn((-1, -1, -1), gamma=0.002), "within two standard errors"),
        (adding("cost", lambda _, row: row[PRICE]), "earn nothing over the costs"),
        (adding("max_price", lambda *_: 900, drawn(gamma=0.012, arrivals=900)), "far outside"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_gain_that_cannot_be_trusted_gives_way_to_the_reason(fit, rows, reason):
    result = fit(rows, "--sensitivity", "none")
    assert (result["gain"], reason in result["no_gain"]) == (None, True)


@pytest.mark.parametrize(
    "rows",
    [
        adding("refunded", lambda _, row: row[CHOSEN]),
        changing(PRICE, dict.fromkeys(range(2, len(LOG) + 1), 50)),
        drawn((-3, -3, -3), gamma=-0.03),
    ],
    ids=["separation", "one price", "rising demand"],
)
def test_a_fit_that_a_service_could_not_use_exits_2_and_writes_nothing(fit, tmp_path, rows):
    assert "Nothing was written" in fit(rows, "--write", tmp_path / "out")
    assert fit(rows, "--write", tmp_path / "out", status=2)["gain"] is None
    assert not (tmp_path / "out").exists()


def test_the_text_gives_the_reason_and_warns_of_prices_that_were_not_random(fit, tmp_path, capsys):
    fit(BETTER_IS_DEARER)
    assert main(["fit", str(tmp_path / "log.csv")]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "No gain is predicted: products differ in appeal" in text
    assert "Unless the logged prices were set at random" in text


BOOKKEEPING = {
    "n": lambda k, _: k + 1,
    "lfd": lambda k, _: 5000 + k // 3,
    "who": lambda k, _: k // 36,
    "customerId": lambda k, _: k // 3 * 7919 % 53,
    "respondent": lambda k, _: f"R{k // 150}",
    "panel": lambda k, _: f"u{k // 3 * 31 % 47}",
    "when": lambda k, _: f"2025-03-{k // 30 + 1:02} 10:{k // 3 % 60:02}",
    "t": lambda k, _: 1_740_000_000 + 97 * (k // 3),
    "order_date": lambda k, _: 45_000 + k // 50,
}


@pytest.mark.parametrize("name", BOOKKEEPING)
def test_a_bookkeeping_column_is_named_and_left_out(fit, name):
    result = fit(adding(name, BOOKKEEPING[name]))
    assert (figures(result), f"--keep '{name}'" in said(result)) == (same_as(fit(LOG)), True)


def test_real_features_stay_and_a_doubtful_one_is_named(fit):
    noise = np.random.default_rng(0).integers(0, 12, len(LOG))
    rows = adding("time", lambda k, _: 20 + noise[k], adding("nights", lambda k, _: noise[k // 3]))
    rows = adding("customer", lambda k, _: ("new", "old", "staff")[noise[-k // 3] % 3], rows)
    result = fit(adding("week", lambda k, _: k // 36, rows), "--sensitivity", "none")
    assert {"time", "nights", "customer=old", "week"} < {*result["names"]}
    assert said(result) == ""
    assert "only rises down the file" in said(fit(adding("z", lambda k, _: int(k**0.5))))
    assert "who" in fit(adding("who", BOOKKEEPING["who"]), "--keep", "who")["names"]


@pytest.mark.parametrize("gap", ["NA", "", "null", "."])
def test_missing_values_never_turn_a_number_into_a_category(fit, gap):
    rows = adding("stars", lambda k, row: gap if k % 5 > 1 else row[4] % 5 + 1)
    assert "row 4, column 'stars': has no value" in fit(rows)


@pytest.mark.parametrize("levels", [("room", "flat", "N/A"), (1, 2, "unrated")])
def test_a_level_that_may_be_a_missing_value_is_named(fit, levels):
    rows = adding("kind", lambda k, _: levels[min(k % 5, 2)])
    assert f"row 4, column 'kind', '{levels[2]}'" in said(fit(rows))
    assert "'kind'" not in said(fit(rows, "--keep", "kind"))


@pytest.mark.parametrize("places", [0, 2, 4])
@pytest.mark.parametrize("sensitivity", ["all", "none"])
def test_a_column_in_other_units_and_rounded_is_collinear(fit, places, sensitivity):
    rows = adding("lb", lambda _, row: round(row[4] * 2.20462, places))
    result, clean = (fit(log, "--sensitivity", sensitivity) for log in (rows, LOG))
    assert said(result).startswith("lb is collinear with size, so")
    assert result["log_likelihood"] == pytest.approx(clean["log_likelihood"], abs=1e-6)
    assert result["gamma"][0] == pytest.approx(clean["gamma"][0], rel=1e-4)


def test_a_small_difference_between_columns_is_kept_if_it_matters(fit):
    rows = adding("gross", lambda k, row: row[4] + 0.1 * (row[CHOSEN] or k % 4 == 0) * (k % 7 > 0))
    assert fit(rows, "--sensitivity", "none")["theta_se"][-1] > 0
