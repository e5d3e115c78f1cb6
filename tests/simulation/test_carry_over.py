"""Each form does what it says. No pricer runs here, since one form is kept out of all tuning."""

import numpy as np
import pytest

from stream_pricer.simulation.carry_over import FORMS, aversion
from stream_pricer.simulation.days import DAY, Days
from stream_pricer.simulation.shops import DAILY_SHOPS, retail

ELASTICITY = 3.0


def shifts(form, *days):
    """(days, products) of one group. A day is each product's change, or one product's."""
    carry_over = FORMS[form]()
    changes = np.array(days, float).reshape(len(days), 1, -1)
    return np.array([carry_over(own, np.full(own.shape, ELASTICITY))[0] for own in changes])


@pytest.mark.parametrize("form", [name for name, form in FORMS.items() if form])
@pytest.mark.parametrize("change", [-0.1, 0.1])
def test_list_prices_carry_nothing_over_and_nor_does_a_price_that_has_long_stood(form, change):
    found = shifts(form, *[0] * 5, *[change] * 200)
    assert not found[:5].any() and found[-1] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("form", "change", "extra", "memory"),
    [
        ("waiting", -0.1, 1, 0.8),
        ("waiting", 0.1, 1, 0.8),
        ("waiting_by_product", -0.1, 1, 0.8),
        ("resentful", -0.1, 0.5, 0.9),
        ("resentful", 0.1, 1, 0.9),
    ],
)
def test_a_fresh_change_moves_customers_more_until_it_fades(form, change, extra, memory):
    wanted = -ELASTICITY * change * extra * memory ** np.arange(10)
    assert shifts(form, *[change] * 10)[:, 0] == pytest.approx(wanted)


def test_customers_remember_the_groups_price_or_each_products():
    assert shifts("waiting", [-0.1, 0])[0] == pytest.approx([0.15, 0.15])
    assert shifts("waiting_by_product", [-0.1, 0])[0] == pytest.approx([0.3, 0])


def test_a_third_of_a_days_extra_sales_are_missed_from_one_to_three_weeks_later():
    found = shifts("borrowing", -0.1, *[0] * 30)[:, 0]
    bump = ELASTICITY * 0.1 + found[0]
    assert np.flatnonzero(found[1:]).tolist() == list(range(6, 20))
    assert found[7:21] == pytest.approx(-bump / 3 / 14)


def test_what_fills_a_pantry_is_not_bought_later_and_a_rise_puts_nothing_off():
    extra = np.expm1(shifts("stockpiling", -0.1, *[0] * 300)[:, 0])
    assert extra[:3] == pytest.approx([0.3, -0.07 * 0.3, -0.07 * 0.93 * 0.3])
    assert extra.sum() == pytest.approx(0, abs=1e-6)
    assert not shifts("stockpiling", *[0.1] * 10).any()
    assert 4 < np.expm1(shifts("stockpiling", *[-0.6] * 30)).cumsum().max() <= 6


def test_one_averse_customer_in_nine_shuns_any_change():
    found = aversion()(np.array([[0, 0.001, -0.2]]), np.ones((1, 3)))
    assert np.exp(found[0]) == pytest.approx([1, 8 / 9, 8 / 9])


def test_a_shops_customers_feel_the_carry_over_and_its_baseline_only_the_days_swings():
    shop = DAILY_SHOPS["waiting"](0)
    days = Days(shop, seed=0)
    drawn = np.column_stack([np.arange(480.0), np.zeros(480)])
    for day in range(3):
        assert days.is_new(day * DAY)
        days.begin(day * DAY, 0.9 * shop.list_prices)
        assert not days.is_new((day + 0.9) * DAY)
        priced, unpriced = (own[:, 2] for own in days.seen(drawn))
        assert priced - unpriced == pytest.approx(0.1 * shop.elasticity * 0.8**day)
        assert len(set(unpriced)) == shop.categories
    assert not Days(retail(0), seed=0).is_new(0)
