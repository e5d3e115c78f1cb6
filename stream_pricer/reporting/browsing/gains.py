"""The one answer, spread over days and over groups. Nothing here has a verdict of its own."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from stream_pricer.catalogue.tally import blank
from stream_pricer.learning.learner import Learner
from stream_pricer.reporting import sales
from stream_pricer.reporting.browsing.listing import ProductPages, Span
from stream_pricer.reporting.earnings import date_of
from stream_pricer.stored.parameters import ElasticityModel

_MOST_PERIODS = 200  # that a chart has room for


def money_range(learner: Learner, earned: dict[str, Any]) -> list[float] | None:
    """Tests leave the profit at list prices in doubt, and a holdout the difference."""
    gain, money = earned["gain"], earned["gain_money"]
    if money is None or not gain["share"] or gain["low"] <= -1:
        return None
    share, ends = gain["share"], np.array([gain["low"], gain["high"]])
    scale = (1 + share) / (1 + ends) if learner.policy.has_price_list else 1
    found: list[float] = (money * ends / share * scale).tolist()
    return found


def gain_curve(learner: Learner, earned: dict[str, Any]) -> list[dict[str, Any]]:
    """The gain in money up to each day, or each period that stands for one.

    It ends at the answer and its range, which the days share by their own doubt.
    """
    assessment = learner.trainer.assessment
    if not (assessment and earned["money_range"]):
        return []
    by_day = {row["day"]: row["estimated_gain"] or 0.0 for row in earned["days"]}
    names = [date_of(learner.ledger.rollups.number(t)) for t in assessment.days[:, 0].tolist()]
    own = np.isin(names, list(by_day))
    days = [name for name in names if name in by_day]
    starts, profit, at_list, deviation = assessment.days[own].T
    if not (deviation.sum() and profit.sum()):
        return []
    if short := learner.settings.prices.day < 86_400:
        gains = (profit - at_list).cumsum() * earned["profit"] / profit.sum()
    else:
        so_far = dict(zip(by_day, np.cumsum(list(by_day.values())).tolist(), strict=True))
        gains = np.array([so_far[day] for day in days])
    doubt = deviation.cumsum() / deviation.sum()
    ends = np.array([earned["gain_money"], *earned["money_range"]])
    curves = (gains[:, None] + doubt[:, None] * (ends - gains[-1])).tolist()
    points = [
        {"day": day, "time": start if short else None, "gain": gain, "low": low, "high": high}
        for day, start, (gain, low, high) in zip(days, starts.tolist(), curves, strict=True)
    ]
    return points[:: -math.ceil(len(points) / _MOST_PERIODS)][::-1]


def group_rows(learner: Learner, listing: ProductPages, days: Span) -> list[dict[str, Any]]:
    """Sales are of those days. A gain is of the days since its `since`, whichever are asked for."""
    sold = sales.summed(learner, "groups", *days)
    assessment = learner.trainer.assessment
    tested = assessment.groups if assessment and learner.trusts_prices else ()
    gains = {name: own for own in tested for name in own.names}
    served = learner.trade.repricer.serving
    model = (served and served.model) or learner.trainer.model  # a read replica has only the first
    # Before the first figure of gain, an elasticity is little more than the prior's.
    estimates = model.groups if tested and isinstance(model, ElasticityModel) else {}
    rows = []
    for name in sorted(listing.groups.keys() | sold.keys() | gains.keys(), key=str.casefold):
        row = {"group": name, **listing.groups.get(name, {})}
        row |= sales.money_in(sold.get(name) or blank())
        row |= dict.fromkeys(("gain", "since", "elasticity"))
        if own := gains.get(name):
            row["gain"] = asdict(own.gain)
            row["since"] = date_of(learner.ledger.rollups.number(own.since))
            row["together"] = len(own.names)
        if (estimate := estimates.get(name)) and estimate.elasticity:
            row["elasticity"] = asdict(estimate.elasticity)
        rows.append(row)
    return rows
