import pytest

from stream_pricer.catalogue.lessons import lesson_from
from tests.support.store import DAY, START
from tests.support.till import Till, order


@pytest.mark.parametrize(("before", "after"), [(1, 3), (0.25, 1), (3, 1), (1, 0.25)])
@pytest.mark.parametrize("hour", [0, 13])
def test_orders_count_toward_the_period_that_priced_them_when_the_hold_changes(
    before, after, hour, tmp_path
):
    """One sells every hour, so any other rate shows that they went to another period."""
    till = Till(prices={"hold": before * DAY})
    for number in range(6 * 24):
        if number == 3 * 24 + hour:
            till.settings = Till(prices={"hold": after * DAY}).settings
            till.restart(tmp_path)
        assert till.prices
        till.record(order(number, "amp"))
        till.wait(hours=1)
    periods = lesson_from(till.pricer.engine.learner.trade, till.clock.now).periods
    hours = [one.exposure[0] * (one.period.end - one.period.start) / 3_600 for one in periods]
    assert [one.lines.sum() for one in periods] == pytest.approx(hours)
    first = max(START, periods[0].period.start)
    left_out = (till.clock.now - first) / 3_600 - sum(hours)
    assert first < START + 3 * DAY
    assert left_out <= bool(hour) * 24 * max(before, after) + 1e-6
