"""The learner's state as one JSON document, for the dashboard, `status` and LocalPricer."""

from typing import Any

from stream_pricer.learning.learner import Learner
from stream_pricer.learning.ledger import Counts
from stream_pricer.reporting import sales
from stream_pricer.reporting.alerts import alerts
from stream_pricer.reporting.gain import answer

_THROUGHPUT_SECONDS = 5  # smooths the counts, which come once a second from each worker
_UNANSWERED = ("unanswered", "outage", "only_purchases", "late_quote", "no_room", "ambiguous")


def report(
    learner: Learner, now: float, behind: dict[str, float] | None = None, stopped: str | None = None
) -> dict[str, Any]:
    settings = learner.settings
    ledger = learner.ledger
    model = learner.trainer.model
    totals = ledger.totals.copy()
    recent = ledger.recent(now)
    joined = totals["choice_joined"] + totals["choice_silent"]
    finished = joined + sum(totals[f"choice_{name}"] for name in _UNANSWERED)
    # Whole seconds only, and not the last, whose counts are still on their way.
    lately = ledger.recent(now, _THROUGHPUT_SECONDS + 1)["quotes"] - ledger.recent(now, 1)["quotes"]
    earned = answer(learner, sales.days(learner), whole=True)
    if not (settings.prices.holdout or ledger.trial.whole.means or earned["holdout"]["profit"]):
        earned["holdout"] = None
    return {
        "time": now,
        "name": settings.name,
        "policy": settings.policy,
        "episode": ledger.episode,
        "samples": learner.trainer.count,
        "open_quotes": len(learner.join.open.items),
        "model": model and {k: v for k, v in model.to_fields().items() if k != "spread"},
        "alerts": alerts(learner, now, behind or {}, stopped),
        "counts": dict(ledger.totals),
        "throughput": lately / _THROUGHPUT_SECONDS,
        "joined_share": _ratio(joined, finished),
        "explore_share": _ratio(recent["explore"], recent["quotes"]),
        "bounds": {
            name: _ratio(recent[name], recent["optimised"])
            for name in ("at_min", "at_max", "floored")
        },
        "prices": {
            "range": ledger.price_range,
            "counts": ledger.price_counts,
            "relative": learner.policy.has_price_list,
        },
        **earned,
        **sales.totals(learner),
        "bucket_seconds": ledger.width,
        "series": [_point(at, ledger.buckets[at].copy()) for at in sorted(ledger.buckets)],
        "rejections": ledger.rejections[::-1],
    }


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def _point(time: int, sums: Counts) -> dict[str, float | None]:
    return {
        "time": time,
        "quotes": sums["quotes"],
        "outcomes": sums["outcomes"],
        "weight": sums["weight"],
        "explore_share": _ratio(sums["explore"], sums["quotes"]),
        "revenue": _ratio(sums["revenue"], sums["weight"]),
        "conversion": _ratio(sums["purchases"], sums["weight"]),
        "predicted_revenue": _ratio(sums["predicted_revenue"], sums["predicted_weight"]),
        "predicted_conversion": _ratio(sums["predicted_purchases"], sums["predicted_weight"]),
        "estimated_gain": sums["modelled"] - sums["modelled_at_list"]
        if sums["modelled_at_list"]
        else None,
        "regret": sums["simulated_clairvoyant"] - sums["simulated_revenue"]
        if sums["simulated"]
        else None,
    }
