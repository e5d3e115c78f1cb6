"""Which model prices each period: the fold of the periods topic.

A pricer quotes nothing in a period until it has read a seal for it, and proposes one if it has
read none. The first in the log wins. So no clock, late start or late model can make two answers.
"""

from typing import Any

from stream_pricer.model.periods import Period
from stream_pricer.stored import envelope
from stream_pricer.stored.parameters import Model

REMEMBERED = 1_000


def seal(lineage: int, period: Period, model: Model | None) -> bytes:
    """With no model, the period is priced by the starting one."""
    return _record(lineage, period.start, period.end, model)


def _record(lineage: int, start: float, end: float, model: Model | None) -> bytes:
    return envelope.dump(lineage=lineage, start=start, end=end, model=model and model.to_fields())


class Seals:
    def __init__(self) -> None:
        self.models: dict[tuple[int, float, float], Model | None] = {}  # by lineage, start and end

    def apply(self, data: bytes | None) -> None:
        record: dict[str, Any] = envelope.load(data, "the periods topic") or {}
        if "start" not in record:
            return
        if (key := (record["lineage"], record["start"], record["end"])) not in self.models:
            self.models[key] = record["model"] and Model.from_fields(record["model"])
            if len(self.models) > REMEMBERED:
                del self.models[next(iter(self.models))]

    def standing(self, time: float) -> list[bytes]:
        """The records of the periods that have not ended."""
        return [_record(*key, model) for key, model in self.models.items() if key[2] > time]

    def covering(self, lineage: int, time: float) -> list[Model | None]:
        """More than one only if `prices.hold` changed, and then the newest is last."""
        return [m for (at, a, b), m in self.models.items() if at == lineage and a <= time < b]
