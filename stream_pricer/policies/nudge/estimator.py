"""One refit: from samples and the tally to the next period's model, and what prices have earned."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from stream_pricer.model.nested.statistics import SufficientStatistics
from stream_pricer.policies.estimating import Estimator, Refit, Refitted
from stream_pricer.policies.nudge.assessing import assessed
from stream_pricer.policies.nudge.columns import Columns
from stream_pricer.policies.nudge.elasticities import fitted
from stream_pricer.policies.nudge.knowledge import Knowledge
from stream_pricer.policies.nudge.sampled import with_samples
from stream_pricer.policies.nudge.schedule import (
    PROBATION_HOLDOUT,
    NextRun,
    PeriodSchedule,
    fills_window,
    run_of,
)
from stream_pricer.policies.nudge.terms import TermsCache
from stream_pricer.settings import Settings
from stream_pricer.settings.features import Features, Layout
from stream_pricer.stored import statistics as stored_statistics
from stream_pricer.stored.parameters import ElasticityModel, Group, Model

FIRST_NUDGE = 0.07  # of list price: about the largest that can turn round in one usual move
_FIRST_LEAVING = 0.8  # near the prior's mean
# Products' elasticities price nothing until a run begins, so between runs they are only fitted
# again when the sales have grown by this factor.
_STALE = 1.3

NudgeRefit = Refit[ElasticityModel, SufficientStatistics]


class NudgeEstimator(Estimator[ElasticityModel, SufficientStatistics]):
    def __init__(self, settings: Settings, columns: Columns, schedule: PeriodSchedule) -> None:
        self._settings = settings
        self._columns = columns
        self._schedule = schedule
        self._terms = TermsCache(columns)

    def starting_model(self, version: int | None = None) -> ElasticityModel:
        """It plans no change: until there is evidence, the list prices are the best guess."""
        columns = self._columns
        first = np.eye(len(columns.names))[0]
        model = ElasticityModel(
            version=version,
            episode=0,
            samples=0,
            policy=self._settings.policy,
            names=tuple(columns.names),
            starts=0.0,
            elasticity=columns.usual * first,
            best_sellers={},
            leaving=_FIRST_LEAVING,
            mispricing_probability=0.0,
            step=0.0,
            overall=columns.usual * first,
            leaving_share=None,
            typical=columns.middle,
            groups={},
            other_groups=Group(nudge=FIRST_NUDGE),
            sales=0.0,
        )
        return replace(model, run=replace(run_of(model), settled=False))

    def starting_summary(self) -> SufficientStatistics:
        return SufficientStatistics.blank(len(self._columns.names))

    def refit(self, refit: NudgeRefit) -> Refitted:
        settings = self._settings
        previous = refit.previous or self.starting_model()
        samples = refit.samples
        # The last refit's statistics have read some of these samples, though they were not kept.
        statistics, read = refit.hint or (refit.summary, refit.count - len(samples))
        if len(new := samples.between(len(samples) - (refit.count - read), len(samples))):
            statistics = with_samples(
                statistics,
                new,
                model=previous,
                cache=self._terms,
                prices=settings.prices,
                half_life=settings.learning.half_life or math.inf,
            )
        result = Refitted(
            model=previous,
            summary=statistics,
            summarised=len(samples) * fills_window(len(samples), samples.x.size),
            hint=(statistics, refit.count),
        )
        if refit.previous and not self._schedule.worth_a_version(previous, refit.count, refit.now):
            return result
        known = Knowledge(
            settings, refit.lesson, sampled=statistics, columns=self._columns, model=previous
        )
        return self._next(refit, known, replace(result, settled=known.settled))

    def _next(self, refit: NudgeRefit, known: Knowledge, result: Refitted) -> Refitted:
        """With the model for the next period."""
        prices = self._settings.prices
        model = previous = refit.previous or self.starting_model()
        present = prices.calendar.at(refit.now)
        serving = None
        if refit.serving and refit.serving.time >= present.start:
            served = refit.serving.model
            serving = run_of(
                served if isinstance(served, ElasticityModel) else self.starting_model()
            )
        following = NextRun(prices, previous, serving, present)
        last = refit.assessment
        suspected = bool(last and last.suspected and last.since == refit.resumed)
        suspected &= prices.guard and 0 < prices.holdout < PROBATION_HOLDOUT
        plan = run_of(previous).plan
        urgent = (suspected and not plan.probation) or known.regroups(plan)
        is_new = following.is_new(known.whole.cells, refit.seed, urgent=urgent)
        assessment = None
        if len(known.whole.cells):
            history = known.history()
            if afresh := is_new or known.sales >= _STALE * previous.sales:
                model = replace(model, noise=history.regression.noise(model.noise))
            lasting = history.posterior(model.noise)
            if afresh:
                model = fitted(
                    model,
                    known.closed(),
                    history=history,
                    lasting=lasting,
                    slopes=known.slopes,
                    columns=known.columns,
                    prices=prices,
                )
            if afresh or not model.trading:
                model = replace(model, trading=known.is_trading(lasting))
            assessment = assessed(
                history, lasting, noise=model.noise, before=refit.assessment, since=refit.resumed
            )
        model = replace(
            model,
            run=following.begun(model, suspected=suspected) if is_new else following.continued(),
            version=refit.version,
            episode=max(previous.episode, 1) + (present.end > previous.starts),
            samples=refit.count,
            starts=present.end,
            time=refit.now,
        )
        return replace(result, model=model, assessment=assessment)

    def save_summary(self, summary: SufficientStatistics) -> dict[str, Any]:
        return stored_statistics.save(summary, self._columns.names)

    def load_summary(self, saved: dict[str, Any], layout: Layout) -> SufficientStatistics:
        return stored_statistics.load(saved, self._columns.names, self._columns.middle)

    def save_warm_start(self, summary: SufficientStatistics, hint: Any) -> dict[str, Any]:
        return {"hint": hint and [self.save_summary(hint[0]), hint[1]]}

    def load_warm_start(
        self, saved: dict[str, Any], summary: SufficientStatistics
    ) -> tuple[SufficientStatistics, Any]:
        hint = saved["hint"]
        return summary, hint and (self.load_summary(hint[0], self._settings.layout), hint[1])

    def can_adapt(self, model: Model, known: Features) -> bool:
        return isinstance(model, ElasticityModel)
