"""The columns by which the leader tells pricers what dated stock costs, and why."""

import numpy as np

from stream_pricer.model.sets import Floats

# Stored by their places. PRICE and PLAN are shares of the list price, with and without the test.
# They hold from the time SINCE, and the FORMER ones until then, so a row is sent a period ahead and
# changes no price when it comes. MOVED is when the plan last changed, and is negative for a cut.
SINCE, FORMER_PRICE, FORMER_PLAN, PRICE, PLAN, MOVED = range(6)
# As the leader last worked them out: units on hand, those expected to sell, one unit's worth with
# tax, and when the last may go, if that is well before its date.
STOCK, SALES, WORTH, SELLS_OUT, WIDTH = range(6, 11)
AT_LIST = np.array([0, 1, 1, 1, 1, 0, np.nan, np.nan, np.nan, np.nan])


def standing(steering: Floats, start: float) -> Floats:
    """(m, WIDTH) -> (2, m): the price and the plan of the period that begins then."""
    begun = steering[:, SINCE] <= start
    both: Floats = np.where(
        begun, steering[:, PRICE : PLAN + 1].T, steering[:, FORMER_PRICE:PRICE].T
    )
    return both
