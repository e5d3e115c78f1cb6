"""What a policy's own tests say that its prices have earned. It dates from format 3."""

from dataclasses import dataclass

from stream_pricer.model.lasting.holdout import Contrast
from stream_pricer.model.sets import Floats
from stream_pricer.stored.parameters import ESTIMATE, Estimate
from stream_pricer.stored.record import ARRAY, TUPLE, Codec, Key, Record, by_name, optional


@dataclass(frozen=True, kw_only=True)
class GroupGain:
    """It has no verdict, since among many groups some will look good or bad by chance."""

    names: tuple[str, ...]  # more than one where groups are tested as one
    since: float  # the days before then are half forgotten, or were not tested
    gain: Estimate


@dataclass(frozen=True, kw_only=True)
class Assessment:
    """Gains are profit over what list prices would have made, less 1."""

    gain: Estimate | None
    verdict: str | None
    wait: float | None  # days until a verdict, roughly
    tested: float  # days on which a coin was thrown
    # (days, 4): each day's start, its profit, that at list prices, and the latter's deviation.
    # A very large sale counts as a smaller one, so only their ratios are to be shown.
    days: Floats
    sizes: tuple[float, float]  # arrivals or lines: priced, and held out
    contrasts: dict[str, Contrast | None]  # the holdout's, by aim
    since: float  # the guard judges the days from then on
    suspected: bool  # of being a loss
    loss: Estimate | None  # the gain of those days, if it is proven to be a loss
    groups: tuple[GroupGain, ...] = ()


_CONTRAST = Record(Contrast, "holdout", "lift", "error", "freedom", "sales")
_GROUP = Record(GroupGain, "since", names=Key(TUPLE), gain=ESTIMATE)
_GROUPS = Codec(lambda own: [*map(_GROUP.dump, own)], lambda saved: (*map(_GROUP.load, saved),))
ASSESSMENT = Record(
    Assessment,
    *("verdict", "wait", "tested", "since", "suspected"),
    gain=ESTIMATE,
    days=Key(ARRAY),
    sizes=Key(TUPLE),
    contrasts=Key(by_name(optional(_CONTRAST))),
    loss=ESTIMATE,
    groups=Key(_GROUPS, since=3),
)
