"""Whether the prices have earned more than list prices: the figure, its range, and the verdict."""

import numpy as np

from stream_pricer.model.lasting.counterfactual import Counterfactual, Mixture
from stream_pricer.model.lasting.holdout import Contrast
from stream_pricer.model.lasting.noise import Noise
from stream_pricer.model.lasting.panel import Panel
from stream_pricer.model.lasting.posterior import LastingPosterior
from stream_pricer.model.lasting.responses import AVERSION
from stream_pricer.model.sequential import LONGEST_WAIT, days_to_wait, half_width
from stream_pricer.model.sets import Bools, Floats
from stream_pricer.policies.nudge.history import GroupHistory
from stream_pricer.stored.assessment import Assessment, GroupGain
from stream_pricer.stored.parameters import Estimate

# A verdict is looked for every day, so it asks for more than the range does.
GAIN_DOUBT = 0.02  # the most chance that there may be of no gain
GAIN_DAYS = 28  # of tests: before then, borrowed sales have yet to be missed
LOSS_DOUBT = 0.1  # likewise of no loss. It is larger, since list prices are a safe place to stop
# Customers may shun any price but the list price, which only the holdout can show. So more is held
# out at this chance that they do.
SUSPICION = 0.07
LONE_SUSPICION = 0.3  # with one group, where the chance stays near the prior's for months
_SHUNNED = 0.03  # of sales, at least
# What tests are expected to cost, and so is no loss to stop: a share of all profit, and the
# days of profit that the first and largest take.
TUITION = (0.015, 0.5)
FIRST_FIGURE_DAYS = 7  # of tests, by when they have turned
_DISAGREEMENT = 2.0  # standard errors by which the holdout may lie beyond the range
_VERDICT_MARGIN = 1.1  # times the range's, as GAIN_DOUBT has it
_STEADY = 0.8  # of the last forecast that the next one keeps, in logarithms
_QUANTILES = (0.025, 0.5, 0.975)
_MOST_DAYS = 1_100  # kept one by one, which is three years


class _Gains:
    """What prices have earned so far, and what they would with nothing borrowed or put off."""

    def __init__(self, history: GroupHistory, posterior: LastingPosterior) -> None:
        can_tell = history.regression.regressors[..., AVERSION].any()  # not of dated stock
        self.shunning = posterior.chance_above(AVERSION, _SHUNNED) if can_tell else 0.0
        self.so_far, self._lasting = (
            Counterfactual(history.regression, posterior, leaving=history.leaving, lasting=lasting)
            for lasting in (False, True)
        )

    def both(self, days: Bools, earlier: Floats | None = None) -> list[Mixture]:
        """Empty where there is no profit to compare with."""
        gains = [own.gain(days, earlier) for own in (self.so_far, self._lasting)]
        return [gain for gain in gains if gain] if all(gains) else []


def _tuition(panel: Panel, days: Bools) -> float:
    """As a share of the net profit, which loss leaders make less than that of what is tested."""
    net = float((panel.margin + panel.kept)[:, days].sum())
    tested = net + float((panel.margin_size - panel.margin)[:, days].sum()) / 2
    share = TUITION[0] + TUITION[1] / max(float(panel.lengths @ days), 1)
    return share * (tested / net) if net > 0 else share


def _chance_of_loss(gains: list[Mixture], tuition: float) -> float:
    """Beyond the cost of the tests, and by both accounts."""
    return min((gain.below(-tuition) for gain in gains), default=0.0)


def _estimate(gain: Mixture) -> Estimate:
    """A small chance of a large loss can pull the mean outside the range, so it is the median."""
    low, middle, high = map(gain.quantile, _QUANTILES)
    return Estimate(mean=middle, low=low, high=high)


def _of_groups(history: GroupHistory, gains: _Gains, days: Bools) -> tuple[GroupGain, ...]:
    since = float(history.panel.starts[days][0])
    rows = gains.so_far.by_group(days, np.array(_QUANTILES)).tolist()
    return tuple(
        GroupGain(names=names, since=since, gain=Estimate(mean=middle, low=low, high=high))
        for names, (low, middle, high) in zip(history.names, rows, strict=True)
        if names and np.isfinite([low, high]).all()
    )


def _verdict(gain: Estimate, tried: list[Mixture], panel: Panel) -> str | None:
    """`tried` leave out the days of a pause, which only water a gain or a loss down."""
    days = panel.lengths @ panel.tried
    if days >= GAIN_DAYS and gain.low > 0 and all(own.below(0) < GAIN_DOUBT for own in tried):
        return "gain"
    chance = _chance_of_loss(tried, _tuition(panel, panel.tried))
    return "loss" if gain.high < 0 and chance > 1 - LOSS_DOUBT else None


def _as_gain(contrast: Contrast, sizes: tuple[float, float], errors: float) -> Estimate:
    scale = sizes[0] / sum(sizes) / contrast.holdout  # the held part of the trade gains nothing
    middle = scale * contrast.lift
    margin = scale * errors * contrast.error
    return Estimate(mean=middle, low=middle - margin, high=middle + margin)


def _disagrees(contrast: Contrast | None, sizes: tuple[float, float], gain: Estimate) -> bool:
    if contrast is None or contrast.holdout <= 0:
        return False
    lift = _as_gain(contrast, sizes, _DISAGREEMENT)
    return lift.high < gain.low or lift.low > gain.high


def _wait(gain: Estimate, days: float, before: float | None) -> float:
    """The range is often lopsided, and it is the side toward 0 that must narrow."""
    margin = _VERDICT_MARGIN * (gain.mean - gain.low if gain.mean > 0 else gain.high - gain.mean)
    wait = max(days_to_wait(gain.mean, margin, days), GAIN_DAYS - days)
    return wait if before is None else float(before**_STEADY * wait ** (1 - _STEADY))


def _judged(
    history: GroupHistory, gains: _Gains, noise: Noise, since: float
) -> tuple[bool, Estimate | None]:
    """Of the days from then on: whether a loss is suspected, and their gain if one is proven.

    The holdout alone can prove that too, whatever the model says.
    """
    panel = history.panel
    judged = panel.tried & (panel.starts >= since) & history.remembered
    if panel.lengths @ judged < FIRST_FIGURE_DAYS:
        return False, None
    if (panel.tried & (panel.starts < since)).any():
        gains = _Gains(history, history.posterior(noise, since))
    suspected = gains.shunning > (SUSPICION if len(panel.groups) > 1 else LONE_SUSPICION)
    if _chance_of_loss(both := gains.both(judged), _tuition(panel, judged)) > 1 - LOSS_DOUBT:
        return suspected, _estimate(both[0])
    units = history.holdout(since)
    if (contrast := units.contrast("profit")) and contrast.holdout > 0:
        lift = _as_gain(contrast, units.sizes, half_width(contrast.sales, contrast.freedom))
        return suspected, lift if lift.high < 0 else None
    return suspected, None


def _days(history: GroupHistory, before: Assessment | None) -> tuple[Floats, Bools]:
    """The rows of `before` that stand, and the panel's days that follow them."""
    panel = history.panel
    if before:
        settled = before.days[before.days[:, 0] < panel.starts[history.remembered][0]]
        if len(settled):
            return settled, panel.starts > settled[-1, 0]
    return np.empty((0, 4)), panel.tried.cumsum() > 0


def _to_add_up(days: Floats, earlier: Floats, gain: float) -> Floats:
    """What each day's profit at list prices lacks for them all to give `gain`, which is no mean."""
    profit, at_list, deviation = days[:, 1:].sum(axis=0)
    if gain <= -1 or not deviation:
        return np.zeros(len(days))
    lacking = float((profit + earlier[0]) / (1 + gain) - at_list - earlier[1]) / float(deviation)
    return lacking * days[:, 3]


def assessed(
    history: GroupHistory,
    posterior: LastingPosterior,
    *,
    noise: Noise,
    before: Assessment | None,
    since: float,
) -> Assessment | None:
    """None before any coin has been thrown. The guard judges the days from `since` on.

    Days that the posterior has half forgotten keep the figures that they had `before`.
    """
    panel = history.panel
    settled, live = _days(history, before)
    if not live.any():
        return None
    earlier = settled[:, 1:].sum(axis=0)
    gains = _Gains(history, posterior)
    days = np.column_stack([panel.starts, panel.profit.sum(axis=0), *gains.so_far.by_day()])[live]
    units = history.holdout()
    contrasts = {aim: units.contrast(aim) for aim in ("revenue", "profit")}
    tested = float(panel.lengths @ panel.tried)
    suspected, loss = _judged(history, gains, noise, since)
    gain = verdict = wait = None
    known = tested >= FIRST_FIGURE_DAYS or len(settled)
    if known and (whole := gains.so_far.gain(live, earlier)):
        gain = _estimate(whole)
        days[:, 2] += _to_add_up(days, earlier, gain.mean)
        tried = gains.both(live & panel.tried, earlier)
        if loss and gain.high < 0:
            verdict = "loss"
        elif tried and not _disagrees(contrasts["profit"], units.sizes, gain):
            verdict = _verdict(gain, tried, panel)
        wait = None if verdict else _wait(gain, tested, before.wait if before else None)
        if wait and not panel.off_list.any():  # such as for want of costs
            wait = LONGEST_WAIT
    days = np.vstack([settled, days])
    if len(days) > _MOST_DAYS:
        days[-_MOST_DAYS, 1:] += days[:-_MOST_DAYS, 1:].sum(axis=0)
        days = days[-_MOST_DAYS:]
    return Assessment(
        gain=gain,
        verdict=verdict,
        wait=wait,
        tested=tested,
        days=days,
        sizes=units.sizes,
        contrasts=contrasts,
        since=since,
        suspected=suspected,
        loss=loss,
        groups=_of_groups(history, gains, live) if gain else (),
    )
