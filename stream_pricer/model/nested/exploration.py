"""How large each group's nudge is. The rule is this project's own."""

import numpy as np

from stream_pricer.model.nested.exposures import Exposures
from stream_pricer.model.nested.margins import LEAST_ELASTICITY
from stream_pricer.model.sets import TINY, Floats

# All were chosen by simulation.
LARGEST_NUDGE = 0.09  # of list price
SMALLEST_NUDGE = 0.005
SPEND = 0.6  # (E·r)² as a multiple of the regret, where testing just pays
URGENCY = 1.5  # the power by which that grows where testing pays more
SHARED = 0.1  # of all groups' regret, which any group's tests reduce
HORIZON = 30  # days for which a new shop is expected to go on
AGE = 0.5  # further days expected for each that has passed
RESENTED = 1.0  # the mean gap between a test and what customers are used to, over its size


def profit_and_regret(
    rows: Exposures, draws: Floats, band: tuple[float, float]
) -> tuple[float, float]:
    """One group's expected profit and regret a day, over `draws` (draws, u) of E.

    A change c earns (1 + c - cost)·exp(-E·c), which peaks at a margin of 1/E. Regret is what each
    draw's own best change earns over the mean of those changes.
    """
    costs = rows.cost / rows.list_price
    draws = np.maximum(draws, LEAST_ELASTICITY)
    best = (costs + 1 / draws - 1).clip(-band[0], band[1])
    most, hedged = (
        ((1 + change - costs) * np.exp(-draws * change)).mean(0) for change in (best, best.mean(0))
    )
    money = rows.sales * rows.list_price
    return max(float(money @ np.abs(most)), TINY), max(0.0, float(money @ (most - hedged)))


def nudge_sizes(
    *,
    profits: Floats,
    regrets: Floats,
    sales: Floats,
    elasticities: Floats,
    days: float,
    resentment: float,
) -> Floats:
    """Arrays are (groups,), and the first three are a day's.

    A nudge of r costs (E·r)² / 2 of profit, and adds (E·r)² a sale to the precision of log E.
    Testing pays while the share lost is above about 1 / (2√sales to come), so it spends in
    proportion to that share, and the more so the further above it is. Some of what one group
    teaches serves them all, and that is cheapest to learn where a sale earns least. Customers who
    resent a rise add a cost in proportion to r, which comes out of the same budget.
    """
    lost = (regrets + SHARED * regrets.sum() * sales / sales.sum()) / profits
    overdue = 2 * regrets / profits * np.sqrt(sales * (HORIZON + AGE * days))
    elasticities = np.maximum(elasticities, 1.0)
    linear = RESENTED * max(resentment, 0.0) / elasticities
    sizes: Floats = (np.sqrt(SPEND * lost * overdue**URGENCY + linear**2) - linear) / elasticities
    return sizes.clip(SMALLEST_NUDGE, LARGEST_NUDGE).round(4)
