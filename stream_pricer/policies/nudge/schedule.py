"""When a model is due, and when it takes prices a move further or begins a new run."""

from dataclasses import fields, replace

from stream_pricer.model.lasting.cells import NO_RUN, Cells
from stream_pricer.model.nested.exploration import LARGEST_NUDGE
from stream_pricer.model.periods import Calendar, Period
from stream_pricer.model.ramps import moves_between
from stream_pricer.model.runs import run_days
from stream_pricer.policies.estimating import RefitSchedule, SampleCounts
from stream_pricer.settings.schema import Prices
from stream_pricer.stored.parameters import ElasticityModel, Model, Plan, Run

# A model within a period prices nothing, so it waits for half as many samples again, and 500.
GROWTH = 0.5
FEWEST_NEW_SAMPLES = 500
LONGEST_LEAD = 120.0  # seconds before a period: time to fit its model and for pricers to agree
PROBATION_HOLDOUT = 0.5  # halves a suspected loss, and proves it in a third of the time
_LEAST_DAYS = 4  # of a run that news cuts short
WINDOW_SAMPLES = 20_000  # retained between summaries, since each is written whole to the changelog
WINDOW_CELLS = 4_000_000  # 32 MB of x


class PeriodSchedule(RefitSchedule):
    def __init__(self, calendar: Calendar, sample_columns: int) -> None:
        self._calendar = calendar
        self._sample_columns = sample_columns

    def until_due(self, counts: SampleCounts, model: Model | None, now: float) -> int:
        cells = counts.retained_rows * self._sample_columns
        due = (counts.new > 0 or counts.tallied) and (
            (counts.new > 0 and fills_window(counts.retained, cells))
            or self.worth_a_version(model, counts.fitted + counts.new, now)
        )
        return 0 if due else FEWEST_NEW_SAMPLES

    def arrivals_until_due(self, counts: SampleCounts, number: int) -> int:
        return WINDOW_SAMPLES

    def worth_a_version(self, model: Model | None, count: int, now: float) -> bool:
        """Just before each period, and sooner while there is much to see in `models show`."""
        at = self._calendar.at
        lead = min(LONGEST_LEAD, self._calendar.hold / 4)
        before, time = (model.samples, model.time) if model else (0, now - lead)
        grown = count - before >= max(FEWEST_NEW_SAMPLES, GROWTH * before)
        return grown or at(now + lead).number > at(time + lead).number


def fills_window(samples: int, cells: int) -> bool:
    return samples >= WINDOW_SAMPLES or cells >= WINDOW_CELLS


def plan_of(model: ElasticityModel, *, probation: bool = False) -> Plan:
    names = (field.name for field in fields(Plan) if field.name != "probation")
    return Plan(probation=probation, **{name: getattr(model, name) for name in names})


def holdout_under(plan: Plan, prices: Prices) -> float:
    """The share of the groups."""
    return max(prices.holdout, PROBATION_HOLDOUT * (plan.probation and prices.holdout > 0))


def run_of(model: ElasticityModel) -> Run:
    """A model from when tests lasted a day stands for a first run, with its own plan."""
    if model.run:
        return model.run
    return Run(number=0, since=0.0, plan=plan_of(model), moves=1, settled=True, former=None)


def _follows(model: ElasticityModel, before: Run) -> bool:
    """Whether it makes the next move of that run, or begins the next run."""
    run = run_of(model)
    if run.number == before.number:
        return run.moves == before.moves + 1
    return run.number == before.number + 1 and run.since == model.starts


class NextRun:
    """The run for the period after `present`. Its prices are at most one move from that one's.

    So they stand still while no learner runs, and a late model makes no double move.
    """

    def __init__(
        self, prices: Prices, newest: ElasticityModel, serving: Run | None, present: Period
    ) -> None:
        """`serving` prices the present period, if that is known."""
        self._prices = prices
        self._starts = present.end
        made = run_of(newest)
        # A model that came too late will serve next if this one is late too, so the two must agree.
        late = serving is not None and newest.starts == present.start and _follows(newest, serving)
        self._run = made if late or serving is None else serving
        self._moved = late or (serving is None and newest.starts == present.end)

    def is_new(self, cells: Cells, seed: int, *, urgent: bool) -> bool:
        """A run's days count from its first test, so a dry run or a silent shop uses up none."""
        run = self._run
        if self._moved:
            return run.since == self._starts
        tried = cells.start[(cells.run != NO_RUN) & (cells.end > run.since)]
        if not (run.settled and len(tried)):
            return False
        lasted = self._starts - max(run.since, float(tried.min()))
        days = run_days(seed, run.number)
        if urgent:
            days = min(days, _LEAST_DAYS)
        # To the nearest period, which also allows for a day of 23 hours.
        return lasted + self._prices.hold / 2 > days * self._prices.day

    def begun(self, model: ElasticityModel, *, suspected: bool) -> Run:
        """If it `is_new`. A later refit in the same period only gives it a fresher plan."""
        run = self._run
        number, former = (run.number, run.former) if self._moved else (run.number + 1, run.plan)
        plan = plan_of(model, probation=suspected)
        return Run(
            number=number, since=self._starts, plan=plan, moves=1, settled=False, former=former
        )

    def continued(self) -> Run:
        run = self._run
        if self._moved or run.settled:
            return run
        prices = self._prices
        reaches = (self._reach(plan) if plan else 0.0 for plan in (run.former, run.plan))
        needed = moves_between(*reaches, max_move=prices.max_move, ladder=prices.ladder)
        settled = run.moves + 1 >= needed
        former = None if settled else run.former
        return replace(run, moves=run.moves + 1, settled=settled, former=former)

    def _reach(self, plan: Plan) -> float:
        """The furthest that it can take a price from list. A rung can add half of a move."""
        prices = self._prices
        band = max(prices.reach)
        size = min(LARGEST_NUDGE, prices.max_move)
        return min(
            band, plan.step * (band + size) + size + prices.max_move / 2 * bool(prices.ladder)
        )
