"""What people have done to the prices, as the control log's fold keeps it.

Which actions hold is a function of the time alone, so every worker agrees, on the past too.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from stream_pricer.stored.record import Codec

# All of them go in one record, which these keep under its limit even with the longest ids.
MOST_STANDING = 400
MOST_LISTED = 600


class Action(NamedTuple):
    """It is stored as a row, so a new field goes last and has a default."""

    id: int  # counts from 1, in the order of the log
    time: float
    by: str
    kind: str
    product: str | None = None
    group: str | None = None
    value: float | None = None
    share: float | None = None
    start: float = 0.0
    end: float | None = None
    undone: float | None = None  # when
    undoes: int | None = None
    why: str | None = None  # the guard's reason for a pause

    @property
    def sets_prices(self) -> bool:
        return self.kind not in ("pause", "resume", "undo")

    @property
    def over(self) -> float:
        """When it ends or was undone."""
        return min((t for t in (self.end, self.undone) if t is not None), default=math.inf)


Actions = tuple[Action, ...]  # oldest first
ACTIONS = Codec(
    lambda actions: list(map(list, actions)), lambda rows: tuple(Action(*r) for r in rows)
)


def standing(actions: Actions, time: float) -> Actions:
    """Those that set prices at that time, or are yet to."""
    return tuple(action for action in actions if action.sets_prices and time < action.over)


def in_force(actions: Actions, time: float) -> Actions:
    return tuple(action for action in standing(actions, time) if action.start <= time)


def changes(actions: Iterable[Action]) -> list[float]:
    """The times at which those in force change, in order."""
    spans = ((one.start, one.over) for one in actions if one.sets_prices and one.start < one.over)
    return sorted({time for span in spans for time in span} - {math.inf})


def next_id(actions: Actions) -> int:
    return actions[-1].id + 1 if actions else 1


def adding(actions: Actions, new: Action) -> Actions:
    """With `new` numbered and last. They are returned as they were if it can have no effect."""
    live = {action.id for action in standing(actions, new.time)}
    if new.sets_prices and len(live) >= MOST_STANDING:
        return actions
    if new.undoes is not None:
        target = next((action for action in actions if action.id == new.undoes), None)
        if target and target.sets_prices and target.id not in live:
            return actions
        actions = tuple(a._replace(undone=new.time) if a is target else a for a in actions)
    new = new._replace(id=next_id(actions))
    if len(actions) >= MOST_LISTED:
        oldest = next(action for action in actions if action.id not in live)
        actions = tuple(action for action in actions if action is not oldest)
    return (*actions, new)
