"""A unit's worth and the forecast of demand, against what is known exactly."""

import math

import numpy as np
import pytest
from scipy import stats

from stream_pricer.model.stock.forecast import Dated, Offered, forecast
from stream_pricer.model.stock.worth import Curve, Stock, best_for_families

WEEK = np.array([0.6, 0.6, 0.8, 0.8, 1.0, 1.6, 1.6])


def revenue(units, periods):
    """Exactly, of solving again each period. Demand is 10·e^(1 - price) over all of them."""
    left = np.arange(1, units + 1)
    ones = np.ones(units)
    stock, curve = Stock(1.0 * left, 0 * ones), Curve(ones, 0 * ones)
    values = np.zeros(units + 1)
    for remaining in range(1, periods + 1):
        later = 10 * (remaining - 1) / periods * ones
        prices = curve.best(stock.worth(later, elasticity=ones, salvage=0 * ones))
        wanted = np.arange(40)[:, None]
        chances = stats.poisson.pmf(wanted, 10 / periods * curve.drawn(prices))
        sold = np.minimum(wanted, left)
        values[1:] = (chances * (sold * prices + values[left - sold])).sum(axis=0)
    return values[-1]


@pytest.mark.parametrize(("units", "figure"), [(1, 2.398), (5, 7.298), (10, 9.461)])
@pytest.mark.parametrize(("periods", "share"), [(28, 0.97), (84, 0.99)])
def test_solving_again_each_period_nears_the_exact_optimum(units, figure, periods, share):
    best = math.log(sum(10**n / math.factorial(n) for n in range(units + 1)))
    assert best == pytest.approx(figure, abs=5e-4)
    assert share * best <= revenue(units, periods) <= best


@pytest.mark.parametrize("spread", [0.0, 0.3])
@pytest.mark.parametrize("units", [1, 5, 40, 300])
def test_expected_sales_and_the_chance_of_selling_out_are_poissons(units, spread):
    demand = units * np.array([0.01, 0.5, 1.0, 1.5, 20.0])
    errors = np.exp(spread * stats.norm.ppf(np.arange(0.5, 100) / 100) - spread**2 / 2)
    beyond = stats.poisson.sf(np.arange(units)[:, None, None], demand[:, None] * errors).mean(-1)
    stock = Stock(np.full(5, float(units)), np.full(5, spread))
    assert stock.sales(demand) == pytest.approx(beyond.sum(axis=0), rel=0.03)
    # Five points stand for the forecast's error, which is coarse where chance is the smaller.
    coarse = spread * math.sqrt(units) > 1
    assert stock.sells_out(demand) == pytest.approx(beyond[-1], abs=0.15 if coarse else 0.01)


def test_a_unit_is_worth_less_the_more_there_are_and_never_less_than_its_salvage():
    units = np.array([1.0, 5, 10, 20, 1e3, 1e9])
    worth = Stock(units, np.full(6, 0.3)).worth(
        np.full(6, 20.0), elasticity=np.full(6, 2.0), salvage=np.full(6, 0.2)
    )
    assert (np.diff(worth[:5]) < 0).all() and worth[0] > 1
    assert worth[4:] == pytest.approx(0.2)


def test_the_best_price_on_a_bent_curve_is_the_best_of_a_grid():
    grid = np.linspace(0.3, 2.5, 2201)
    for elasticity, bend, worth in [(2, 0, 0.3), (1.5, 2, 0.6), (3, 1, 1.2)]:
        curve = Curve(np.array([elasticity]), np.array([bend]))
        best = grid[np.argmax((grid - worth) * curve.drawn(grid))]
        assert curve.best(np.array([worth])) == pytest.approx(best, abs=0.002)


def test_a_familys_plan_settles_on_the_best_single_price():
    units, demand, ones = np.array([3, 60]), np.array([20.0, 20.0]), np.ones(2)
    grid = np.linspace(0.4, 1.6, 121)
    means = 20 * np.exp(2 * (1 - grid))
    sales = sum(stats.poisson.sf(np.arange(n)[:, None], means).sum(axis=0) for n in units)
    plan = ones
    for _ in range(8):
        plan = best_for_families(
            Stock(1.0 * units, 0 * ones),
            demand,
            curve=Curve(2 * ones, 0 * ones),
            salvage=0.2 * ones,
            plan=plan,
            weights=ones,
            families=np.zeros(2, np.int64),
        )
    assert plan[0] == plan[1] == pytest.approx(grid[np.argmax((grid - 0.2) * sales)], abs=0.03)


def foreseen(closes, series, rates, days, left):
    """After `days`, on each of which `rates(day)` gave the demand, or NaN off the offer."""
    rng = np.random.default_rng(0)
    past = []
    for day in range(days):
        places = np.flatnonzero(~np.isnan(own := rates(day)))
        ones = np.ones(len(places))
        sold = 1.0 * rng.poisson(own[places])
        past.append(
            Offered(start=day, length=1, places=places, exposure=ones, change=0 * ones, sold=sold)
        )
    every = np.arange(len(closes))
    dated = Dated(closes=closes, left=left, groups=0 * every, families=every, series=series)
    return forecast(dated, past, now=days, next_period=days + 1)


def season(rates):
    return foreseen(np.full(4, 57.0), np.full(4, -1), rates, 28, np.full(4, 300.0))


def test_a_seasons_pace_is_learned_through_the_swings_of_the_week():
    pace = np.array([5.0, 10, 20, 40])
    found = season(lambda day: pace * WEEK[day % 7])
    assert found.rate == pytest.approx(pace, rel=0.17)
    assert found.later == pytest.approx(28 * pace, rel=0.2)


def test_days_off_the_offer_teach_nothing_and_days_with_no_sales_do():
    found = season(lambda day: np.array([20, 20, *([20, 20] if day < 10 else [np.nan, 0])]))
    assert found.rate[:3] == pytest.approx(20, rel=0.3)
    assert found.rate[2] == pytest.approx(found.rate[0], rel=0.15)
    assert found.rate[3] < 8 and found.spread[2] > found.spread[0]


def test_the_pace_of_booking_the_weekdays_and_a_busy_date_are_learned():
    nights = np.tile(np.arange(1, 91), 12)
    level = WEEK[nights % 7] * np.where(nights == 70, 3, 1)

    def rates(day):
        lead = nights - day
        return np.where((lead > 0) & (lead <= 30), level * np.where(lead <= 7, 0.6, 0.2), np.nan)

    found = foreseen(1.0 * nights, np.arange(12).repeat(90), rates, 60, np.full(len(nights), 9.0))
    true = np.nansum([rates(day) for day in range(61, 91)], axis=0)
    ratios = np.array([(found.later / true.clip(1e-9))[nights == n].mean() for n in range(63, 85)])
    assert ratios == pytest.approx(1, abs=0.35)
    assert ratios.mean() == pytest.approx(1, abs=0.1)
