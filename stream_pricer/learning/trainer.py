"""Retaining the samples, and asking the policy when and how to refit to them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_pricer.joining.tracked import Tracked
from stream_pricer.model.samples import Samples
from stream_pricer.policies import policy_for
from stream_pricer.policies.estimating import Estimator, Lesson, Refit, Refitted, SampleCounts
from stream_pricer.settings import Settings
from stream_pricer.stored.assessment import Assessment
from stream_pricer.stored.journal import Serving
from stream_pricer.stored.parameters import Model

FRESH_SAMPLES = 20  # for each column, before a fit replaces a model whose samples were lost


@dataclass(frozen=True)
class Job:
    """A refit that is ready to run, on any thread."""

    estimator: Estimator[Any, Any]
    refit: Refit[Any, Any]

    def run(self) -> Refitted | None:
        """None if the fit failed."""
        try:
            return self.estimator.refit(self.refit)
        except np.linalg.LinAlgError:
            return None


class Trainer:
    """Samples are numbered from 0 in the order they came.

    `summary` is the estimator's own. It stands for the starting model and the first `summarised`.
    """

    def __init__(self, settings: Settings, seed: int = 0) -> None:
        self.settings = settings
        self.seed = seed
        self.policy = policy = policy_for(settings)
        self.estimator = policy.estimator
        self.count = 0
        self.summarised = 0
        self.episode = 0  # the newest seen
        self.in_episode = 0  # its samples so far
        self.model: Model | None = None
        self.version = 0  # the highest published, in any lineage
        self.summary = self.estimator.starting_summary()
        self.assessments: Tracked[Assessment] = Tracked()  # the newest, under the key ""
        self.aside: Tracked[dict[str, Any]] = Tracked()  # see learning/removed.py
        self._parts = [Samples.none(policy.sample_columns)]
        self._tried = 0
        self._tried_episode = 0
        self._rows = 0
        self._outdated = False
        self.hint: Any = None

    @property
    def samples(self) -> Samples:
        """Those retained: numbers `summarised` up to `count`."""
        if len(self._parts) > 1:
            self._parts = [Samples.joined(self._parts)]
        return self._parts[0]

    @property
    def assessment(self) -> Assessment | None:
        return self.assessments.items.get("")

    @property
    def tried(self) -> tuple[int, int]:
        """The samples and the episode of the last refit, whether or not it gave a model."""
        return self._tried, self._tried_episode

    @tried.setter
    def tried(self, last: tuple[int, int]) -> None:
        self._tried, self._tried_episode = last

    def counts(self, *, tallied: bool = False) -> SampleCounts:
        return SampleCounts(
            fitted=self._tried,
            new=self.count - self._tried,
            fitted_episode=self._tried_episode,
            episode=self.episode,
            in_episode=self.in_episode,
            retained=self.count - self.summarised,
            retained_rows=self._rows,
            tallied=tallied,
        )

    def add(self, samples: Samples, episodes: list[int]) -> None:
        self._parts.append(samples)
        self.count += len(samples)
        self._rows += samples.sets.rows
        if (newest := max(episodes, default=0)) > self.episode:
            self.episode = newest
            self.in_episode = 0
        self.in_episode += episodes.count(self.episode)

    def until_due(self, now: float = 0.0, *, tallied: bool = False) -> int:
        """How many more samples would call for a refit; 0 if one is due."""
        if self._outdated and self.count >= self._tried:
            return 0
        return self.policy.schedule.until_due(self.counts(tallied=tallied), self.model, now)

    def plan(
        self,
        now: float = 0.0,
        *,
        precise: bool = False,
        lesson: Lesson | None = None,
        serving: Serving | None = None,
        resumed: float = 0.0,
    ) -> Job:
        """Take the samples so far for a refit. If it fails, the next waits for new samples."""
        self._tried = self.count
        self._outdated = False
        self._tried_episode = max(
            self._tried_episode, self.policy.schedule.whole_episode(self.counts())
        )
        refit = Refit(
            samples=self.samples,
            summary=self.summary,
            count=self.count,
            episode=self._tried_episode,
            version=self.version + 1,
            now=now,
            previous=self.model,
            hint=self.hint,
            precise=precise,
            lesson=lesson,
            seed=self.seed,
            serving=serving,
            assessment=self.assessment,
            resumed=resumed,
        )
        return Job(self.estimator, refit)

    def accept(self, result: Refitted) -> None:
        if result.model is not self.model:
            self.adopt(result.model)
        self.hint = result.hint
        if result.assessment:
            self.assessments.put("", result.assessment)
        if result.summarised:
            self._parts = [self.samples.between(result.summarised, len(self.samples))]
            self._rows = self._parts[0].sets.rows
            self.summary = result.summary
            self.summarised += result.summarised

    def outlive_samples(self) -> None:
        """The model rests on more samples than there are, so the next is due by those there are."""
        self._tried = min(self._tried, max(self.count, FRESH_SAMPLES * self.settings.features.d))

    def adopt(self, model: Model) -> None:
        """Carry on from a published model."""
        self.model = self.estimator.adapted(model, self.settings.features)
        self.version = max(self.version, model.version or 0)
        self._tried = model.samples
        self._tried_episode = model.episode
        self._outdated = model.policy != self.settings.policy or self.model is not model
