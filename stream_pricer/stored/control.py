"""The control topic as a log that can lose its beginning.

A worker writes the whole deployment down again before, or once, the records that it rests on go.
That copy says how far its writer had read, so an order that came in meanwhile is not undone.
"""

from collections import deque
from typing import Any

from stream_pricer.stored import envelope
from stream_pricer.stored.deployment import Deployment

_RECENT = 100  # orders: far more than can land while one copy is on its way


class ControlLog:
    def __init__(self) -> None:
        self.deployment = Deployment()
        self.position = 0
        # The offset from which a new reader comes to this deployment, and when that was written.
        self.whole: tuple[int, float] | None = None
        self.damaged: int | None = None  # the offset of an unreadable record that is not yet noted
        self._recent: deque[tuple[int, bytes | None]] = deque(maxlen=_RECENT)

    def apply(self, offset: int, time: float, data: bytes | None) -> None:
        deployment = self.deployment
        before = self.deployment.identity
        deployment.apply(data)
        record: Any = envelope.load(data, "the control topic") or {}
        if record.get("kind") == "founding":
            since = min(offset, record.get("read", offset))
            if deployment.identity != before:
                for missed in (data for at, data in self._recent if at >= since):
                    deployment.apply(missed)
            same = (record["lineage"], int(record["seed"])) == deployment.identity
            # A reset keeps a pause that came before it, so only a copy stands alone.
            if same and ("read" in record or not before[0]):
                self.whole = since, time
        if self.damaged is not None and record.get("damaged", -1) >= self.damaged:
            self.damaged = None
        self.position = offset + 1
        self._recent.append((offset, data))

    def replaced(self) -> None:
        """The topic is a new one, to be read from its start."""
        self.position = 0
        self.whole = None
        self.damaged = None
        self._recent.clear()

    def copy(self) -> bytes:
        return self.deployment.copy(read=self.position)
