"""One price list a period for everyone: list price × (1 + the best change ± a small test).

model/lasting and model/nested have the mathematics, and docs/nudge.md the reasons.
"""

from stream_pricer.policies.nudge.columns import SAMPLE_COLUMNS, Columns
from stream_pricer.policies.nudge.estimator import NudgeEstimator
from stream_pricer.policies.nudge.price_list import NudgeLists
from stream_pricer.policies.nudge.schedule import PeriodSchedule
from stream_pricer.policies.policy import Policy
from stream_pricer.policies.price_lists import ListPricer
from stream_pricer.settings import Settings


def nudge(settings: Settings) -> Policy:
    columns = Columns(settings)
    lists = NudgeLists(settings)
    width = settings.features.d + len(SAMPLE_COLUMNS)
    schedule = PeriodSchedule(settings.prices.calendar, width)
    return Policy(
        pricer=ListPricer(lists),
        price_lists=lists,
        estimator=NudgeEstimator(settings, columns, schedule),
        schedule=schedule,
        sample_columns=width,
    )
