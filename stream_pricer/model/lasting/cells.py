"""What is kept of each group's days: sums that can be added up in any order."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from stream_pricer.model.nested.exposures import adding
from stream_pricer.model.sets import Bools, Floats

NO_RUN = -1.0  # no coin was thrown: a dry run, a pause, or the time before the first prices
KEPT_DAYS = 400  # a year, and enough before it to know what its first customers remembered
_AT_LIST = 1e-6  # of list price: a smaller change is what single precision leaves of none
_MOST_LOG_RATE = 3.0
_KEYS = ("start", "end", "group", "run")


@dataclass(frozen=True, kw_only=True)
class Cells:
    """A row for each group, day and run. Arrays are (c,).

    x is a price's change from list, and u is x times the product's elasticity over its group's.
    """

    start: Floats
    end: Floats
    group: Floats  # a hash of its name
    run: Floats
    arrivals: Floats  # 0 where orders were counted
    lines: Floats
    squares: Floats  # their variance, if the day's rate were known
    # Sums over what was on offer, weighted by what each product would sell at list prices.
    exposure: Floats
    change: Floats  # u
    change_squares: Floats
    plan: Floats  # what u was expected to be before any coin was thrown
    off_list: Floats  # 1 where x is not 0
    steered: Floats  # likewise, of dated stock alone
    # Sums over what was sold.
    revenue: Floats
    profit: Floats
    margin: Floats  # the profit that those units would have made at list prices
    margin_size: Floats  # the same without its sign
    margin_change: Floats  # that times u
    margin_squares: Floats  # and times u²
    # For dated stock, `margin` is over what a unit would have fetched later, and not its cost.
    kept: Floats  # that worth over the cost
    doubt: Floats  # what the gain would be out by, were all forecasts a deviation too high

    def __len__(self) -> int:
        return len(self.start)

    def columns(self) -> dict[str, Floats]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def none(cls) -> Self:
        return cls(**{field.name: np.empty(0) for field in fields(cls)})

    def select(self, rows: Bools) -> "Cells":
        return Cells(**{name: column[rows] for name, column in self.columns().items()})

    def __add__(self, other: "Cells") -> "Cells":
        theirs = other.columns()
        both = Cells(**{name: np.append(own, theirs[name]) for name, own in self.columns().items()})
        both = both.merged()
        starts = np.unique(both.start)
        return both.select(both.start >= starts[-KEPT_DAYS]) if len(starts) > KEPT_DAYS else both

    def merged(self) -> "Cells":
        """With the rows of each cell added together, in order of time. Visits stay apart."""
        if not len(self):
            return self
        keys = np.array([self.arrivals > 0, self.run, self.group, self.start])
        order = np.lexsort(keys)
        new = np.append(True, np.diff(keys[:, order]).any(axis=0))
        total = adding((new.cumsum() - 1)[order.argsort()])
        first = order[new]
        columns = self.columns().items()
        return Cells(
            **{name: own[first] if name in _KEYS else total @ own for name, own in columns}
        )


def cells_of(
    *,
    weight: Floats,
    relative: Floats,
    plan: Floats,
    nudge: Floats,
    revenue: Floats,
    profit: Floats,
    tax_rate: Floats | float,
    dated: Bools | bool = False,
    **rest: Floats,
) -> Cells:
    """From rows (m,) of products. `relative` is each one's elasticity over its group's.

    A coupon or a return costs as much at list prices, so only the change of price is taken out.
    """
    change = plan + nudge
    felt = relative * change
    profit = np.maximum(profit, -revenue)  # a cost of over twice the price is a slip
    margin = profit - revenue * change / np.maximum(1 + change, _AT_LIST) / (1 + tax_rate)
    off_list = weight * (np.abs(change) > _AT_LIST)
    return Cells(
        **rest,
        exposure=weight,
        change=weight * felt,
        change_squares=weight * felt**2,
        plan=weight * relative * plan,
        off_list=off_list,
        steered=off_list * dated,
        revenue=revenue,
        profit=profit,
        margin=margin,
        margin_size=np.abs(margin),
        margin_change=np.abs(margin) * felt,
        margin_squares=np.abs(margin) * felt**2,
        kept=np.zeros(len(margin)),
        doubt=np.zeros(len(margin)),
    ).merged()


def dated_cells(
    *,
    plan: Floats,
    felt: Floats,
    nudge: Floats,
    revenue: Floats,
    profit: Floats,
    tax_rate: Floats,
    worth: Floats,
    doubt: Floats,
    elasticity: Floats,
    leaving: float,
    **keys: Floats,
) -> Cells:
    """The money of sales (m,) of dated stock. `worth` and `doubt` are shares of the list price.

    A policy's gain over list prices is the sum of what each day's prices gain, with every unit
    charged at its worth under list prices from then on (Kakade and Langford, 2002, lemma 6.1).
    """
    change = plan + nudge
    at_list = revenue / np.maximum(1 + change, _AT_LIST) / (1 + tax_rate)
    margin = at_list * (1 - worth).clip(0)
    moved = np.expm1((elasticity * (felt + nudge)).clip(-_MOST_LOG_RATE, _MOST_LOG_RATE))
    felt = leaving * felt + nudge  # a plan is mostly its group's, so few switch on its account
    zeros = {field.name: np.zeros(len(margin)) for field in fields(Cells)}
    money = {
        "revenue": revenue,
        "profit": profit,
        "margin": margin,
        "margin_size": margin,
        "margin_change": margin * felt,
        "margin_squares": margin * felt**2,
        "kept": profit - at_list * change - margin,
        "doubt": moved * at_list * doubt,
    }
    return Cells(**zeros | keys | money).merged()
