"""What visits and the tally say together, in the catalogue's columns."""

import math

from stream_pricer.model.lasting.posterior import LastingPosterior
from stream_pricer.model.lasting.responses import TRADING
from stream_pricer.model.nested.statistics import Slopes, SufficientStatistics
from stream_pricer.model.overlap import combined, tested_with
from stream_pricer.policies.estimating import Lesson
from stream_pricer.policies.nudge.columns import Columns
from stream_pricer.policies.nudge.history import GroupHistory
from stream_pricer.policies.nudge.tallied import TallyReader
from stream_pricer.policies.nudge.terms import laid_out
from stream_pricer.settings import Settings
from stream_pricer.stored import statistics as stored_statistics
from stream_pricer.stored.parameters import ElasticityModel, Plan

# Groups trade with each other if one's sales answer to the others' prices with this elasticity.
_TRADING = 0.6
# The chances of that at which all are tested as one, and at which they are tested apart again.
_MERGING = 0.9
_PARTING = 0.3


class Knowledge:
    def __init__(
        self,
        settings: Settings,
        lesson: Lesson | None,
        *,
        sampled: SufficientStatistics,
        columns: Columns,
        model: ElasticityModel,
    ) -> None:
        """`sampled` is in `columns`, which are the settings' own."""
        self.columns = columns
        self.sales = sampled.sales + float(sampled.open.sales.sum())
        self.settled = None  # the lesson's time, and the tally's next summary
        self._model = model
        self._day = settings.prices.day
        self._half_life = settings.learning.half_life or math.inf
        self._reader = None
        overlap = sampled.overlap
        if lesson:
            assert lesson.products.listed
            self.columns = wider = Columns(settings, lesson.products.listed.group_names)
            sampled = stored_statistics.relaid(
                sampled, columns.names, names=wider.names, middle=wider.middle
            )
            overlap = combined(overlap, lesson.overlap)
        self.whole = self._sampled = sampled
        first, *others = groups = self.columns.groups
        self._together = self._seen_together = tested_with(overlap, groups)
        if model.trading:
            self._together = dict.fromkeys(others, first)
        terms = laid_out(model, self.columns, self._together)
        self.slopes = terms.slopes
        if lesson:
            names = self.columns.names
            summary = SufficientStatistics.blank(len(names))
            if lesson.summary:
                summary = stored_statistics.load(lesson.summary, names, self.columns.middle)
            self._reader = reader = TallyReader(
                lesson, summary, model=model, columns=self.columns, terms=terms, settings=settings
            )
            self.settled = lesson.settled_until, stored_statistics.save(reader.settled, names)
            self.whole = reader.with_cells().pooled(sampled)
            self.sales += reader.sales

    def closed(self) -> SufficientStatistics:
        """`whole` with all the evidence of the splits, which takes longer."""
        sampled = self._sampled.closed(self.slopes, self._half_life)
        return self._reader.closed().pooled(sampled) if self._reader else sampled

    def regroups(self, plan: Plan) -> bool:
        """Whether groups are now to be tested with others than under that plan."""
        planned = {name: own.tested_with for name, own in plan.groups.items() if own.tested_with}
        return planned != self._together

    def history(self, slopes: Slopes | None = None) -> GroupHistory:
        """`whole` must have a cell."""
        return GroupHistory(
            self.whole,
            self._model,
            slopes=slopes or self.slopes,
            columns=self.columns,
            day=self._day,
            half_life=self._half_life,
        )

    def is_trading(self, lasting: LastingPosterior) -> bool:
        """Orders do not say what was seen side by side, but a shop-wide change can betray it.

        Cuts that only move customers between groups lift the total less than they lift each.
        """
        model = self._model
        if not model.trading:
            return lasting.chance_above(TRADING, _TRADING) > _MERGING
        apart = self.history(laid_out(model, self.columns, self._seen_together).slopes)
        lasting = apart.posterior(apart.regression.noise(model.noise))
        return lasting.chance_above(TRADING, _TRADING) > _PARTING
