"""The lift over a holdout, with a 95% interval that holds however often it is looked at."""

import math
from typing import Any

from stream_pricer.learning.means import AIMS, Arms, Mean
from stream_pricer.model.lasting.holdout import Contrast
from stream_pricer.model.sequential import LEAST_SALES, LEAST_UNITS, half_width

_SPREAD_OF_A_SALE = 1.5  # the usual mean square of a sale's profit, over its squared mean
_SMALLEST_EFFECT = 0.01  # to plan traffic for; near 0, the answer would be endless


def lift(priced: Mean, holdout: Mean) -> dict[str, float] | None:
    """Per arrival, in money. None until both sides have enough."""
    sides = priced, holdout
    if any(side.nonzero < LEAST_SALES or side.count < LEAST_UNITS for side in sides):
        return None
    # A small side that has missed the large sales looks both poorer and surer than it is, so
    # neither side is taken to vary less than the two do together.
    units = sum(side.count - 1 for side in sides)
    pooled = sum((side.count - 1) * side.squares / side.ww for side in sides) / units
    variance = sum(max(side.squares, pooled * side.ww) / side.w**2 for side in sides)
    arrivals = priced.arrivals + holdout.arrivals
    scale = (priced.expected + holdout.expected) / arrivals if arrivals else 1.0
    return of_contrast(
        Contrast(
            holdout=scale * holdout.value,
            lift=scale * (priced.value - holdout.value),
            error=scale * math.sqrt(variance),
            freedom=units,
            sales=min(side.nonzero for side in sides),
        )
    )


def of_contrast(contrast: Contrast | None) -> dict[str, float] | None:
    if contrast is None:
        return None
    margin = contrast.error * half_width(contrast.sales, contrast.freedom)
    return {
        "priced": contrast.holdout + contrast.lift,
        "holdout": contrast.holdout,
        "lift": contrast.lift,
        "low": contrast.lift - margin,
        "high": contrast.lift + margin,
    }


def verdict(interval: dict[str, float] | None) -> str | None:
    if interval is None or interval["low"] <= 0 <= interval["high"]:
        return None
    return "gain" if interval["low"] > 0 else "loss"


def lift_in(arms: Arms, aim: str) -> dict[str, float] | None:
    return lift(*(arms.means.get(f"{side}_{aim}", Mean()) for side in ("priced", "holdout")))


def summary(arms: Arms, share: float, effect: float | None, *, trusted: bool) -> dict[str, Any]:
    """`effect` is the relative gain that the model expects, which sets the traffic needed."""
    priced, holdout = (arms.means.get(f"{side}_profit", Mean()) for side in ("priced", "holdout"))
    lifts = {aim: lift_in(arms, aim) if trusted else None for aim in AIMS}
    found = verdict(lifts["profit"])
    return {
        "share": share,
        "priced_outcomes": priced.count + priced.more_outcomes,
        "holdout_outcomes": holdout.count + holdout.more_outcomes,
        "priced_arrivals": priced.arrivals,
        **lifts,
        "verdict": found,
        "more_arrivals": None
        if found or not (trusted and 0 < share < 1)
        else _more_arrivals(priced, holdout, share, lifts["profit"], effect),
    }


def _more_arrivals(
    priced: Mean,
    holdout: Mean,
    share: float,
    interval: dict[str, float] | None,
    effect: float | None,
) -> float | None:
    """Roughly, until the interval is as narrow as the effect."""
    arrivals = priced.arrivals + holdout.arrivals
    sales = priced.nonzero + holdout.nonzero
    if not (sales and arrivals):
        return None
    width = 3 * math.sqrt(_SPREAD_OF_A_SALE / (sales * share * (1 - share)))
    if interval and interval["holdout"] > 0:
        width = (interval["high"] - interval["lift"]) / interval["holdout"]
        effect = effect or interval["lift"] / interval["holdout"]
    needed = arrivals * (width / max(abs(effect or 0.05), _SMALLEST_EFFECT)) ** 2
    return float(f"{max(needed - arrivals, arrivals / 4):.1g}")
