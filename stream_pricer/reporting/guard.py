"""Whether the prices are proven to earn less than list prices."""

from stream_pricer.learning.learner import Learner
from stream_pricer.reporting.lift import lift_in, verdict


def proven_loss(learner: Learner) -> str | None:
    """In words, on the evidence since the last resume."""
    trial = learner.ledger.trial
    assessment = learner.trainer.assessment
    if not learner.trusts_prices:
        return None
    if not learner.policy.has_price_list:
        return _by_holdout(lift_in(trial.fresh, "profit"))
    if not (assessment and assessment.since == trial.since and (loss := assessment.loss)):
        return None
    size = _between(loss.mean, loss.low, loss.high)
    return f"The tests show that these prices earn less profit than list prices, by {size}."


def _by_holdout(interval: dict[str, float] | None) -> str | None:
    if interval is None or verdict(interval) != "loss":
        return None
    size = f"{-interval['lift']:.3g} an arrival"
    if (base := interval["holdout"]) > 0:
        size = _between(*(interval[key] / base for key in ("lift", "low", "high")))
    return f"The holdout shows that these prices earn less profit than list prices, by {size}."


def _between(gain: float, low: float, high: float) -> str:
    return f"{-gain:.1%} (between {-high:.1%} and {-low:.1%})"
