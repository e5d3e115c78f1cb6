"""What a leader hears of a deployment's workers: whether their settings and clocks are its own."""

import math
from contextlib import suppress
from dataclasses import fields
from hashlib import blake2s
from pathlib import Path

from stream_pricer.core.clock import LEAP_SECONDS, ClockWatch, retimed, span
from stream_pricer.learning.learner import Learner
from stream_pricer.settings import Settings
from stream_pricer.stored.journal import Entry, Heartbeat

HEARTBEAT_SECONDS = 15
_HEARD_SECONDS = 40  # so that one late heartbeat does not end an alert


def digests(settings: Settings, seed: int) -> dict[str, str]:
    """Of each setting that bears on prices. The seed is secret, so none is given as it is."""
    values = {
        f"{section}.{field.name}": getattr(getattr(settings, section), field.name)
        for section in ("prices", "orders", "learning")
        for field in fields(getattr(settings, section))
    }
    del values["learning.sample_rate"], values["prices.guard"]
    if prior := settings.learning.prior:
        with suppress(OSError):
            values["learning.prior"] = Path(prior).read_bytes()  # its path may well differ
    values["learning.sensitivity"] = settings.layout.sensitive * bool(settings.learning.sensitivity)
    retired = [sorted(getattr(feature, "retired", ())) for feature in settings.features.named]
    values |= {"policy": settings.policy, "seed": seed}
    values["features"] = settings.features.to_setting(), retired
    return {
        name: blake2s(repr(value).encode(), digest_size=4).hexdigest()
        for name, value in values.items()
    }


class Peers:
    def __init__(self, learner: Learner, now: float) -> None:
        self._learner = learner
        self._own = digests(learner.settings, learner.trainer.seed)
        self._since = now  # a worker that was heard before then may have been replaced
        self._differing: dict[str, float] = {}  # when each setting was last heard to
        self._jump = (-math.inf, 0.0)  # when one was last heard of, and its seconds

    def heard(self, entry: Entry, now: float) -> Entry:
        """The entry to fold. One from a clock that is far ahead would age everything away."""
        times = (entry.time, entry.complete_until, entry.tally and entry.tally.time)
        latest = max(
            *(time or 0.0 for time in times),
            *(items[0].time for items in (entry.offers, entry.choices) if items),
        )
        if (beat := entry.heartbeat) and latest >= self._since:
            self._hear(beat, now)
        if latest < max(now, self._learner.ledger.time) + LEAP_SECONDS:
            return entry
        self._jump = now, latest - now
        return retimed(entry, now, has_price_list=self._learner.policy.has_price_list)

    def _hear(self, beat: Heartbeat, now: float) -> None:
        for name, digest in beat.settings.items():
            if self._own.get(name, digest) != digest:
                self._differing[name] = now
        if beat.jump:
            self._jump = now, beat.jump

    def alerts(self, now: float) -> list[dict[str, str]]:
        found = ClockWatch(latest=self._learner.ledger.time).alerts(now)
        heard, seconds = self._jump
        if now < heard + _HEARD_SECONDS and not found:
            way = "ahead" if seconds > 0 else "back"
            text = (
                f"A worker's clock jumped {span(abs(seconds))} {way}, and learning has gone on. "
                "Its log says so, unless it started by that time. Check how its clock is set."
            )
            found.append({"name": "clock_jumped", "text": text})
        if names := [name for name, at in self._differing.items() if now < at + _HEARD_SECONDS]:
            text = (
                f"The workers differ in {', '.join(sorted(names))}, so a product can have two "
                "prices at once. Restart them with one pricer.toml, and give any other shop its "
                "own name."
            )
            found.append({"name": "settings_differ", "text": text})
        return found
