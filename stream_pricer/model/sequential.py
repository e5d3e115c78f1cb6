"""A 95% interval that holds however often it is looked at.

It is the asymptotic confidence sequence of Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas (2024).
"""

import math

_ALPHA = 0.05
# On each side of a holdout. With fewer, no normal interval can be trusted.
LEAST_SALES = 30
LEAST_UNITS = 4
_TIGHTEST_AT = 1_000  # sales on the smaller side, about where a gain of a tenth can first show
ONE_LOOK = 1.96  # standard errors
_SMALLEST_GAIN = 0.03  # to wait for; near 0, the wait would be endless
LONGEST_WAIT = 365  # days, which stands for any longer wait


def half_width(sales: float, freedom: int) -> float:
    """In standard errors. It is 3 at its narrowest, where one look needs 1.96."""
    tuned = -2 * math.log(_ALPHA)
    time = sales * (tuned + math.log(tuned + 1)) / _TIGHTEST_AT
    errors = math.sqrt(2 * (1 + 1 / time) * math.log(math.sqrt(1 + time) / _ALPHA))
    return errors * (1 + (errors**2 + 1) / (4 * freedom))  # Student's widening, for few units


def days_to_wait(gain: float, margin: float, days: float) -> float:
    """Roughly, until a margin that narrows as 1/√days is as small as the gain. Both are shares."""
    wait = days * (margin / math.hypot(gain, _SMALLEST_GAIN)) ** 2 - days
    return min(max(wait, days / 4), LONGEST_WAIT)
