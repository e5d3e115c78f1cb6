"""The one answer: profit so far over what list prices would have made, and how sure that is.

A price list's policy assesses that from all its tests. Under the others it is the holdout's lift.
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from stream_pricer.catalogue.tally import ASIDE
from stream_pricer.learning.learner import Learner
from stream_pricer.learning.means import AIMS, Arms
from stream_pricer.learning.rollups import Day
from stream_pricer.model.sequential import ONE_LOOK, days_to_wait
from stream_pricer.reporting.lift import of_contrast, summary
from stream_pricer.stored.assessment import Assessment

Days = dict[int, Day]
_UNKNOWN = dict.fromkeys(("share", "low", "high", "verdict"))


def estimate_of(modelled: float, at_list: float) -> dict[str, float] | None:
    if at_list <= 0:
        return None
    return {"gain": modelled - at_list, "share": modelled / at_list - 1}


def answer(learner: Learner, days: Days, *, whole: bool) -> dict[str, Any]:
    """Of those days. Unless they are the `whole`, there is no verdict: each would be a new test."""
    assessment = learner.trainer.assessment
    if assessment and learner.trusts_prices:
        found = _assessed(learner, assessment, days, whole=whole)
    else:
        found = _by_arrival(learner, days, whole=whole)
    unit = "order line" if learner.trade.marks.last_order else "arrival"
    found["holdout"]["unit"] = unit
    return found


def _by_arrival(learner: Learner, days: Days, *, whole: bool) -> dict[str, Any]:
    """Under a price list these are only a former release's figures, which prove nothing."""
    ledger = learner.ledger
    names = ("modelled", "modelled_at_list")
    sums = [ledger.money.get(name, 0) for name in names]
    arms = ledger.trial.whole
    if not whole:
        sums = [sum(getattr(day, name) for day in days.values()) for name in names]
        arms = sum((day.arms for day in days.values()), Arms())
    trusted = learner.trusts_prices
    estimate = estimate_of(*sums) if trusted else None
    effect = (estimate and estimate["share"]) or None
    holdout = summary(arms, learner.settings.prices.holdout, effect, trusted=trusted)
    lift = None if learner.policy.has_price_list else holdout["profit"]
    if not whole or learner.policy.has_price_list:
        holdout["verdict"] = None
    if not whole:
        holdout["more_arrivals"] = None
    found: dict[str, Any] = {"gain": dict(_UNKNOWN), "gain_money": None, "verdict_days": None}
    if lift and lift["holdout"] > 0:
        priced, held = (arms.means[f"{side}_profit"] for side in ("priced", "holdout"))
        # Format 1 kept no weighted count of arrivals.
        sizes = (priced.arrivals, held.arrivals) if held.arrivals else (priced.count, held.count)
        # What was held out, or served in a pause, gains nothing.
        paused = ledger.money.get("paused_arrivals", 0) if whole else 0
        scale = sizes[0] / (sum(sizes) + paused) / lift["holdout"]
        share, low, high = (scale * lift[key] for key in ("lift", "low", "high"))
        found["gain"] = {"share": share, "low": low, "high": high, "verdict": holdout["verdict"]}
        found["gain_money"] = sizes[0] * lift["lift"]
        if holdout["more_arrivals"]:
            wait = days_to_wait(share, (high - low) / 2, max(len(days), 1))
            found["verdict_days"] = math.ceil(wait)
    return found | {"holdout": holdout, "model_estimate": estimate}


def _assessed(
    learner: Learner, assessment: Assessment, days: Days, *, whole: bool
) -> dict[str, Any]:
    gain: dict[str, Any] = dict(_UNKNOWN)
    share = learner.settings.prices.holdout
    numbers = _day_numbers(learner, assessment)
    _, profit, at_list, deviation = assessment.days[np.isin(numbers, list(days))].sum(axis=0)
    if (overall := assessment.gain) and whole:
        gain = {"share": overall.mean, "low": overall.low, "high": overall.high}
        gain["verdict"] = assessment.verdict
    elif overall and at_list > 0:
        middle = float(profit / at_list - 1)
        margin = float(ONE_LOOK * deviation * abs(profit) / at_list**2)
        gain |= {"share": middle, "low": middle - margin, "high": middle + margin}
    money = None
    if gain["share"] is not None and gain["share"] > -1:
        counted = [number for number in days if number >= numbers[0]]
        by_day = aside_by_day(learner)
        aside = sum(by_day.get(number, 0.0) for number in counted)
        usual = (sum(days[number].profit for number in counted) - aside) / (1 + gain["share"])
        money = usual * gain["share"]
        if aside > 0 and usual > 0:  # those sales would have been the same at list prices
            gain |= {key: gain[key] * usual / (usual + aside) for key in ("share", "low", "high")}
    wait = math.ceil(assessment.wait) if assessment.wait and whole and share < 1 else None
    priced, held = assessment.sizes if whole else (0.0, 0.0)
    holdout = {
        "share": share,
        "priced_outcomes": round(priced),
        "holdout_outcomes": round(held),
        "priced_arrivals": priced,
        **{aim: of_contrast(assessment.contrasts[aim]) if whole else None for aim in AIMS},
        "verdict": gain["verdict"],
        "more_arrivals": wait and float(f"{wait * (priced + held) / assessment.tested:.1g}"),
    }
    return {
        "gain": gain,
        "gain_money": money,
        "verdict_days": wait,
        "holdout": holdout,
        "model_estimate": None if money is None else {"gain": money, "share": gain["share"]},
    }


def aside_by_day(learner: Learner) -> dict[int, float]:
    """The profit at prices that were not the pricer's to set."""
    found: dict[int, float] = defaultdict(float)
    for slot, source in learner.trade.tally.counted():
        found[slot.day] += sum(row[ASIDE] for row in slot.groups[source].values())
    return found


def _day_numbers(learner: Learner, assessment: Assessment) -> list[int]:
    """Of the days of the reports on which the assessment's days begin."""
    return list(map(learner.ledger.rollups.number, assessment.days[:, 0].tolist()))


def shares_at_list(learner: Learner) -> dict[int, float]:
    """By day: what list prices would have made, for each unit of the profit at our prices."""
    assessment = learner.trainer.assessment
    if not (assessment and assessment.gain and learner.trusts_prices):
        return {}
    numbers, places = np.unique(_day_numbers(learner, assessment), return_inverse=True)
    profit, at_list = (np.bincount(places, assessment.days[:, column]) for column in (1, 2))
    span = math.ceil(learner.settings.prices.hold / 86_400)
    rows = zip(numbers.tolist(), profit.tolist(), at_list.tolist(), strict=True)
    return {first + day: b / a for first, a, b in rows if a > 0 for day in range(span)}
