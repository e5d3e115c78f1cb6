"""The lift over a holdout: a difference of two weighted means, with a 95% interval."""

import math

from stream_pricer.learning.means import Mean

_Z = 1.959964
_LEAST_SALES = 20  # on each side; with fewer, the normal interval cannot be trusted


def lift(priced: Mean, holdout: Mean) -> dict[str, float] | None:
    """Per arrival, in money. None until both sides have enough sales."""
    if min(priced.nonzero, holdout.nonzero) < _LEAST_SALES:
        return None
    difference = priced.value - holdout.value
    margin = _Z * math.sqrt(priced.variance + holdout.variance)
    return {
        "priced": priced.value,
        "holdout": holdout.value,
        "lift": difference,
        "low": difference - margin,
        "high": difference + margin,
    }
