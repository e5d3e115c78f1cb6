"""What estimates demand from samples, and what says when."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from stream_pricer.events.arrivals import Arrivals
from stream_pricer.model.overlap import Overlap
from stream_pricer.model.periods import Period
from stream_pricer.model.samples import Samples
from stream_pricer.model.sets import Bools, Floats, Ints
from stream_pricer.settings.features import Features, Layout
from stream_pricer.stored.assessment import Assessment
from stream_pricer.stored.journal import Serving
from stream_pricer.stored.parameters import Model

M = TypeVar("M", bound=Model)
Summary = TypeVar("Summary")


@dataclass(frozen=True, kw_only=True)
class SampleCounts:
    fitted: int  # samples at the last refit
    new: int  # samples since
    fitted_episode: int
    episode: int  # the newest that has a sample
    in_episode: int  # and how many it has
    retained: int  # samples that are not yet in the summary
    retained_rows: int
    tallied: bool = False  # whether there are sales of catalogue products too


class RefitSchedule(ABC):
    @abstractmethod
    def until_due(self, counts: SampleCounts, model: Model | None, now: float) -> int:
        """How many more samples would call for a model after this one; 0 if it is due."""

    @abstractmethod
    def arrivals_until_due(self, counts: SampleCounts, number: int) -> int:
        """How many arrivals, from that one on, a simulation can price before the next refit."""

    def whole_episode(self, counts: SampleCounts) -> int:
        """The newest episode whose samples are all in."""
        return counts.episode


@dataclass(frozen=True, kw_only=True)
class DatedSales:
    """What one period sold of stock with a date. Arrays are (s,), and prices are shares of list."""

    rows: Ints
    revenue: Floats
    profit: Floats
    plan: Floats  # the change that its stock called for
    felt: Floats  # the change that would move demand as much, by the elasticity alone
    nudge: Floats
    worth: Floats  # of a unit, were list prices charged from then on
    doubt: Floats  # the deviation of that


@dataclass(frozen=True, kw_only=True)
class PeriodSales:
    """One period of the tally, by the rows of the catalogue."""

    period: Period
    serial: float  # of its price list
    settled: bool  # it will not be read again, so it goes into the summary
    exposure: Floats | Bools  # the share of the period for which each was on offer
    tests: tuple[Floats, Floats] | None  # each plan and nudge; None before the first prices
    rows: Ints  # of those that sold; the arrays below are as long, and may name a row again
    lines: Floats  # that teach
    squares: Floats  # of their weights
    revenue: Floats  # with a very large order counted as a smaller one
    profit: Floats
    dated: DatedSales | None = None


@dataclass(frozen=True, kw_only=True)
class Lesson:
    """What the tally says of the catalogue's products."""

    products: Arrivals
    periods: list[PeriodSales]  # in order
    summary: dict[str, Any] | None  # as the estimator saved it, of the periods before these
    settled_until: float
    overlap: Overlap  # among arrivals of ids


@dataclass(frozen=True, kw_only=True)
class Refit(Generic[M, Summary]):
    """A refit's inputs. It shares nothing that changes, so it can run on another thread."""

    samples: Samples  # those retained; `summary` stands for all before them
    summary: Summary
    count: int  # of samples, ever
    episode: int
    version: int
    now: float
    previous: M | None
    hint: Any  # what the last refit left to speed this one up. No checkpoint has it
    precise: bool = False  # for a model that is published, and that others may check to the digit
    lesson: Lesson | None = None
    seed: int = 0
    serving: Serving | None = None  # as last noted, where there is a catalogue
    assessment: Assessment | None = None  # the last
    resumed: float = 0.0  # the guard judges what came after


@dataclass(frozen=True, kw_only=True)
class Refitted:
    model: Model  # the previous one itself, if there is none to publish
    summary: Any
    summarised: int  # how many of the oldest samples the summary now stands for, or has forgotten
    hint: Any = None
    settled: tuple[float, dict[str, Any]] | None = None  # a lesson's time, and its next summary
    assessment: Assessment | None = None


class Estimator(ABC, Generic[M, Summary]):
    @abstractmethod
    def starting_model(self, version: int | None = None) -> M:
        """The model with no samples."""

    @abstractmethod
    def starting_summary(self) -> Summary:
        """What stands for samples that are no longer retained, before there are any."""

    @abstractmethod
    def refit(self, refit: Refit[M, Summary]) -> Refitted | None:
        """None if the fit failed."""

    @abstractmethod
    def save_summary(self, summary: Summary) -> dict[str, Any]:
        """As JSON, in users' units, so that it outlives a change of ranges or price bounds."""

    @abstractmethod
    def load_summary(self, saved: dict[str, Any], layout: Layout) -> Summary:
        """`layout` is that of the features when it was saved."""

    @abstractmethod
    def save_warm_start(self, summary: Summary, hint: Any) -> dict[str, Any]:
        """As JSON: what more it takes, under the same settings, to refit to the last digit."""

    @abstractmethod
    def load_warm_start(self, saved: dict[str, Any], summary: Summary) -> tuple[Summary, Any]:
        """The summary and the hint. `summary` is as `load_summary` gave it."""

    @abstractmethod
    def can_adapt(self, model: Model, known: Features) -> bool:
        """Whether a model, which may be from before a reset, can be `adapted`."""

    def adapted(self, model: M, known: Features) -> M:
        """A model fitted under other features, for these. `known` are all that there have been."""
        return model

    def set_aside(self, saved: dict[str, Any], layout: Layout) -> Any:
        """As JSON: what `load_summary` would lose of a saved summary, with features removed."""
        return None

    def taken_back(self, summary: Summary, aside: Any, since: int) -> Summary:
        """With what was set aside before the last `since` samples were summarised."""
        return summary

    def at_norm_bound(self, model: M) -> bool:
        """Whether `learning.norm_bound` constrains the estimate."""
        return False
