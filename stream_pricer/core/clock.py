"""Telling a clock that has gone wrong from a long stop.

When the time leaps, nobody can say which it is, so a host goes along with it and keeps what it had.
If the clock then comes back, the host returns to that, and does again what it has done since.
"""

from dataclasses import dataclass
from typing import Literal

from msgspec import structs

from stream_pricer.events.products import Update
from stream_pricer.policies import has_price_list
from stream_pricer.settings import Settings
from stream_pricer.stored import envelope
from stream_pricer.stored.actions import Action
from stream_pricer.stored.journal import Entry
from stream_pricer.stored.record import Record

_DAY = 86_400
LEAP_SECONDS = 2 * _DAY  # a shorter one ages nothing away, and holds prices no longer than itself
_SLACK_SECONDS = 2 * 3600  # a clock that is set by the wrong side of daylight saving is within it


@dataclass
class ClockWatch:
    latest: float = 0.0  # that the clock has read
    leap: tuple[float, float] | None = None  # from and to, until the clock has run on for a day
    mended: tuple[float, float] | None = None  # when it last came back, and by how many seconds

    def read(self, now: float, hold: float) -> Literal["leapt", "stayed", "returned"] | None:
        """What this reading shows. `hold` is the length of a period."""
        latest, self.latest = self.latest, max(self.latest, now)
        if latest and now - latest > max(LEAP_SECONDS, 2 * hold):
            self.leap = latest, now
            return "leapt"
        if self.leap is None:
            return None
        left, reached = self.leap
        if now > reached + _DAY:
            self.leap = None
            return "stayed"
        if left - _SLACK_SECONDS <= now < reached - _DAY:
            self.latest, self.leap, self.mended = left, None, (now, latest - now)
            return "returned"
        return None

    def alerts(self, now: float) -> list[dict[str, str]]:
        if (behind := self.latest - now) > _SLACK_SECONDS:
            text = (
                f"The clock reads {span(behind)} earlier than it once did, so prices and learning "
                "may stand still until then. Set it right, or restore a backup if it is right now."
            )
        elif self.mended and now < self.mended[0] + _DAY:
            text = (
                f"The clock was {span(self.mended[1])} ahead, and has come back. Nothing was "
                "lost, and what came in meanwhile counts as of its return. Check how it is set."
            )
        else:
            return []
        return [{"name": "clock_jumped", "text": text}]


WATCH = Record(ClockWatch, "latest", "leap", "mended")


def span(seconds: float) -> str:
    if seconds < _SLACK_SECONDS:
        return f"{seconds:,.0f} seconds"
    return f"{seconds / _DAY:,.0f} days" if seconds >= 2 * _DAY else f"{seconds / 3600:.0f} hours"


def retimed(entry: Entry, now: float, *, has_price_list: bool) -> Entry:
    """What came in by a clock that was ahead, as if it had come `now`. Its time passed for none."""

    def by_now(time: float | None) -> float | None:
        return time and min(time, now)

    def update(one: Update) -> Update:
        change = one.change
        if not isinstance(change, str) and "time" in change:
            change = change | {"time": min(change["time"], now)}
        return one._replace(change=change, stamp=min(one.stamp, now))

    if entry.tally:
        entry.tally.time = min(entry.tally.time, now)
    # Under a price list these were priced by another period's tests, so they teach nothing.
    untaught = {"x": None} if has_price_list else {}
    return Entry(
        offers=[structs.replace(o, time=min(o.time, now), **untaught) for o in entry.offers],
        choices=[choice._replace(time=min(choice.time, now)) for choice in entry.choices],
        tally=entry.tally,
        columns=entry.columns,
        updates=list(map(update, entry.updates)),
        orders=[
            order._replace(
                time=by_now(order.time),
                updated=by_now(order.updated),
                received=min(order.received, now),
            )
            for order in entry.orders
        ],
        time=by_now(entry.time),
    )


def redone(data: bytes, now: float, lineage: int, settings: Settings) -> Entry | bytes:
    """A journal entry or a control record from during a leap, as if it were made `now`."""
    record = envelope.load(data, "what came in while the clock was ahead") or {}
    if "kind" not in record:
        entry = Entry.decode(data, lineage)
        return retimed(entry, now, has_price_list=has_price_list(settings.policy))
    times = {name: min(record[name], now) for name in ("time", "resumed") if record.get(name)}
    if "action" in record:
        action = Action(*record["action"])
        start = min(action.start, now) if action.start == action.time else action.start
        record["action"] = action._replace(time=min(action.time, now), start=start)
    return envelope.dump(record.pop("format"), **record | times)
