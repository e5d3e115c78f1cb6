"""A few of the runs of `python -m benchmarks.verdicts`."""

import pytest

from benchmarks.verdicts import Case, score

pytestmark = pytest.mark.slow


def scored(*case):
    run = score(Case(*case))
    assert run.largest_move <= 0.15 + 1e-9
    assert run.holds() and not run.falsely_called
    return run


@pytest.mark.parametrize("shop", ["waiting", "borrowing"])
def test_where_sales_carry_over_it_earns_half_of_what_it_could(shop):
    run = scored(shop, "orders", 0)
    assert run.gain > run.attainable / 2 > 0.02 and run.paused is None
    assert run.width < 0.12 and run.changes <= 6


@pytest.mark.parametrize(
    "case",
    [("waiting_well_priced", "orders", 0), ("borrowing_well_priced", "visits", 0, 45)],
    ids=str,
)
def test_where_list_prices_are_right_it_loses_little_and_never_calls_that_a_gain(case):
    run = scored(*case)
    assert run.called_gain is None
    assert -0.03 < run.gain < 0 and run.changes <= 6


@pytest.mark.parametrize("seed", range(2))
def test_a_loss_of_a_tenth_is_stopped_within_45_days(seed):
    run = scored("averse", "orders", seed, 46)
    assert run.paused is not None and run.so_far[run.paused] < -0.05
