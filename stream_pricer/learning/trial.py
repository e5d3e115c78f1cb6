"""The evidence of a holdout of single arrivals: since the start, since a resume, and by day."""

from stream_pricer.joining.outcomes import Outcome
from stream_pricer.learning.means import Arms
from stream_pricer.learning.rollups import Rollups

# A sale counts as at most so many of those before it, taken by their root mean square. Cutting
# both sides alike leaves a comparison of all but the wholesale orders and the slips.
_LARGEST_SALE = 10
_USUAL_KNOWN = 20  # sales, before which they are only cut to so many units
_FIRST_UNITS = 10


class Trial:
    def __init__(self, rollups: Rollups) -> None:
        self.rollups = rollups
        self.whole = Arms()
        self.fresh = Arms()
        self.since = 0.0  # `fresh` holds what was quoted from then on

    def restart(self, since: float, *, anyway: bool = False) -> None:
        """The same time again does nothing, unless `anyway`."""
        if anyway or since > self.since:
            self.since = since
            self.fresh = Arms()

    def add(self, outcome: Outcome) -> None:
        offer = outcome.offer
        if not 0 < offer.arm_chance < 1:
            return
        side = "holdout" if offer.phase == "holdout" else "priced"
        weight = offer.weight
        every = [self.whole, self.rollups.day(offer.time).arms]
        for aim, money in (("revenue", outcome.revenue), ("profit", outcome.profit)):
            counted = self._counted(outcome, aim, money) if money else 0.0
            for arms in [*every, self.fresh] if offer.time >= self.since else every:
                mean = arms.of(side, aim)
                mean.add(counted, weight / offer.arm_chance)
                mean.expected += weight
                mean.arrivals += weight

    def _counted(self, outcome: Outcome, aim: str, money: float) -> float:
        sides = [mean for name, mean in self.whole.means.items() if name.endswith(aim)]
        if (sales := sum(mean.nonzero for mean in sides)) < _USUAL_KNOWN:
            units = sum(sale.units for sale in outcome.sales)
            return max(money, -outcome.revenue) * _FIRST_UNITS / max(units, _FIRST_UNITS)
        squares = sum(mean.count * mean.wwyy / mean.ww for mean in sides if mean.count)
        most: float = _LARGEST_SALE * (squares / sales) ** 0.5
        return min(max(money, -most), most)
