"""The time for a process that keeps running, and so can tell when the system's clock jumps."""

import time
from collections.abc import Callable

_JUMP_SECONDS = 30  # a smaller step is an ordinary correction, and is followed at once
# A jump is followed once it has lasted this share of its size, so a year's leap is sat out, while
# a machine that was paused for the night is right again in minutes.
_PROOF = 1 / 60
_MOST_PROOF_SECONDS = 3_600
_TOLD_SECONDS = 3_600  # for which a jump is reported


def _elapsed() -> float:
    """Seconds that nobody can set. Unlike `time.monotonic`, they pass while a machine sleeps."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class SteadyClock:
    """It counts on by itself through a jump, until the system's clock returns or is proven."""

    def __init__(
        self, system: Callable[[], float] | None = None, elapsed: Callable[[], float] = _elapsed
    ) -> None:
        self._system = system or time.time
        self._elapsed = elapsed
        self._started = elapsed()
        self._offset = self._system() - self._started
        self._doubted: float | None = None  # since when
        self._jump = (-float("inf"), 0.0)  # when it was last seen, and its seconds
        self.has_gone_back = False  # it followed a jump back, so its host holds future times

    def __call__(self) -> float:
        elapsed = self._elapsed()
        now = self._system()
        jump = now - elapsed - self._offset
        # The second reading shows whether the process was frozen between the first two.
        if abs(jump) > _JUMP_SECONDS and self._elapsed() - elapsed > 1:
            return self()
        if abs(jump) > _JUMP_SECONDS:
            self._jump = elapsed, jump
            self._doubted = elapsed if self._doubted is None else self._doubted
            # A process that has only just started may have started by the wrong time.
            proof = min(_PROOF * abs(jump), _MOST_PROOF_SECONDS, self._doubted - self._started)
            if elapsed < self._doubted + proof:
                return elapsed + self._offset
            self.has_gone_back |= jump < 0
        self._doubted = None
        self._offset = now - elapsed
        return now

    @property
    def jump(self) -> float | None:
        """The seconds of a recent jump."""
        seen, seconds = self._jump
        return seconds if self._elapsed() < seen + _TOLD_SECONDS else None
