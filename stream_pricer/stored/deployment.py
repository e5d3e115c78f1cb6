"""What all of a deployment's workers must agree on: the fold of its control topic.

Workers that start together may each propose the same fact. The first in the log wins, so they
agree without talking. A lineage is one run of learning; `reset` starts the next.
"""

import secrets
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from stream_pricer.errors import SettingsError
from stream_pricer.model.sets import Ints
from stream_pricer.settings import Settings
from stream_pricer.settings.features import Features, Layout
from stream_pricer.stored import envelope
from stream_pricer.stored.actions import ACTIONS, Action, Actions, adding
from stream_pricer.stored.parameters import Model

DELETED = "was deleted, and has been made again"  # one of the `losses`
# An older release stops at this format, where it would pass over the action and misprice.
_ACTIONS_FORMAT = 3
_Count = TypeVar("_Count", int, Ints)


class EpisodeClock(NamedTuple):
    """One partition's episode clock."""

    first: int
    base: int
    stride: int

    def number(self, offset: _Count) -> _Count:
        """That of the arrival at this offset."""
        return self.base + (offset - self.first) * self.stride


@dataclass
class Deployment:
    lineage: int = 0  # 0 until one is founded
    features: Features = field(default_factory=Features)  # all that there have been
    layouts: list[Layout] = field(default_factory=list)  # each that a worker has run under
    policy: str = ""
    seed: int = field(default=0, repr=False)
    clocks: dict[int, EpisodeClock] = field(default_factory=dict)
    pinned: Model | None = None
    paused: bool = False
    stopped: str | None = None  # why, if it was the guard that paused
    resumed: float = 0.0  # when someone last did
    founded: float = 0.0
    roll_calls: int = 0  # how often the workers were asked to show that they run
    lost_version: int = 0  # the highest that a lost parameters topic is known to have had
    rewinds: int = 0  # how often the clocks were set again, for a new topic of arrivals
    losses: dict[str, str] = field(default_factory=dict)  # by topic, until they are acknowledged
    actions: Actions = ()

    @property
    def identity(self) -> tuple[int, int]:
        """A worker cannot go on once this changes."""
        return self.lineage, self.seed

    def apply(self, data: bytes | None) -> None:
        record: Any = envelope.load(data, "the control topic") or {"lineage": 0, "kind": ""}
        if record["kind"] == "founding":
            # A copy of the true deployment displaces one that was founded in ignorance of it.
            older = "read" in record and record["founded"] < self.founded
            if record["lineage"] <= self.lineage - older:
                return
            self._found(record)
        if record["lineage"] != self.lineage:
            return
        if record["kind"] == "rewind":
            if record["after"] != self.rewinds:
                return
            self.clocks = {}
            self.rewinds += 1
        for partition, clock in record.get("clocks", ()):
            self.clocks.setdefault(partition, EpisodeClock(*clock))
        if record["kind"] == "policy":
            self.policy = record["policy"]
        elif record["kind"] == "pin":
            self.pinned = record["model"] and Model.from_fields(record["model"])
        elif record["kind"] == "features" and record["after"] == len(self.layouts):
            self.features = Features.from_setting(record["features"])
            self.layouts.append(Layout(*map(tuple, record["layout"])))
        elif record["kind"] == "pause":
            self._pause(record)
        elif record["kind"] == "action":
            self.actions = adding(self.actions, Action(*record["action"]))
        elif record["kind"] == "roll_call":
            self.roll_calls += 1
        elif record["kind"] == "version":
            self.lost_version = max(self.lost_version, record["version"])
        elif record["kind"] == "loss":
            self.losses[record["topic"]] = record["what"]
        elif record["kind"] == "acknowledged":
            self.losses = {k: v for k, v in self.losses.items() if k not in record["topics"]}

    def _found(self, record: dict[str, Any]) -> None:
        # A reset keeps the actions, unless it is to a policy that might not obey them.
        if "actions" in record or record["policy"] != self.policy:
            self.actions = ACTIONS.load(record.get("actions", ()))
        self.lineage = record["lineage"]
        self.policy = record["policy"]
        self.seed = int(record["seed"])
        self.founded = record.get("founded", 0.0)
        self.features = Features.from_setting(record["features"])
        layouts = record.get("layouts", [(self.features.names, record["sensitive"])])
        self.layouts = [Layout(*map(tuple, layout)) for layout in layouts]
        self.pinned = Model.from_fields(record["pinned"]) if record.get("pinned") else None
        self.clocks = {}
        self.rewinds = record.get("rewinds", 0)
        self.lost_version = max(self.lost_version, record.get("lost_version", 0))
        self.losses = dict(record.get("losses", {}))
        self.paused, self.stopped, self.resumed = record.get(
            "pause", (self.paused, self.stopped, self.resumed)
        )

    def _pause(self, record: dict[str, Any]) -> None:
        before = self.paused, self.stopped
        if not record["paused"]:
            self.paused = False
            self.stopped = None
            self.resumed = max(self.resumed, record.get("time", 0.0))
        # The guard's word counts only if nobody has resumed since the evidence that it rests on.
        elif record.get("resumed", self.resumed) == self.resumed:
            self.paused = True
            self.stopped = record.get("why", self.stopped)
        if "action" in record and before != (self.paused, self.stopped):
            self.actions = adding(self.actions, Action(*record["action"]))

    def guarding(self, why: str, now: float = 0.0) -> bytes:
        action = Action(0, now, "guard", "pause", start=now, why=why)
        return self.record("pause", paused=True, why=why, resumed=self.resumed, action=action)

    def acting(self, action: Action, *, paused: bool | None = None) -> bytes:
        """With `paused`, the action pauses or resumes, in a record that every release reads."""
        if paused is None:
            return envelope.dump(
                _ACTIONS_FORMAT, kind="action", lineage=self.lineage, action=action
            )
        return self.record("pause", paused=paused, time=action.time, action=action)

    def seed_for(self, settings: Settings) -> int:
        return self.seed if settings.seed is None else settings.seed

    def record(self, kind: str, **fields: object) -> bytes:
        return envelope.dump(kind=kind, lineage=self.lineage, **fields)

    def founding(
        self, settings: Settings, ends: dict[int, int], now: float, **more: object
    ) -> bytes:
        """Starts the next lineage, with its clock at 0 where each partition of arrivals ends."""
        return envelope.dump(
            kind="founding",
            **{"lineage": self.lineage + 1, "founded": now} | more,
            features=settings.features.to_setting(),
            sensitive=settings.layout.sensitive,
            policy=settings.policy,
            seed=str(secrets.randbits(128) if settings.seed is None else settings.seed),
            clocks=[(number, EpisodeClock(end, number, len(ends))) for number, end in ends.items()],
        )

    def copy(self, read: int) -> bytes:
        """All of it in one record. Its writer had read the control topic up to offset `read`."""
        return envelope.dump(
            _ACTIONS_FORMAT if any(action.sets_prices for action in self.actions) else 1,
            kind="founding",
            lineage=self.lineage,
            read=read,
            founded=self.founded,
            features=self.features.to_setting(),
            sensitive=self.layouts[-1].sensitive,
            layouts=self.layouts,
            policy=self.policy,
            seed=str(self.seed),
            clocks=list(self.clocks.items()),
            rewinds=self.rewinds,
            lost_version=self.lost_version,
            pinned=self.pinned and self.pinned.to_fields(),
            pause=(self.paused, self.stopped, self.resumed),
            losses=self.losses,
            actions=ACTIONS.dump(self.actions),
        )

    def rewinding(self, old_ends: dict[int, int], partitions: int) -> bytes:
        """A new topic of arrivals counts from 0, and goes on from where the old one ended."""
        base = self._next_number(old_ends)
        clocks = [(n, EpisodeClock(0, base + n, partitions)) for n in range(partitions)]
        return self.record("rewind", clocks=clocks, after=self.rewinds)

    def _next_number(self, ends: dict[int, int]) -> int:
        return max(0, *(clock.number(ends.get(n, 0)) for n, clock in self.clocks.items()))

    def added_clocks(self, ends: dict[int, int]) -> bytes:
        """Partitions added later start at the present number, and not back at episode 1."""
        base = self._next_number(ends)
        added = [(n, EpisodeClock(0, base + n, len(ends))) for n in ends if n not in self.clocks]
        return self.record("clocks", clocks=added)

    def agreed(self, settings: Settings) -> Settings:
        """`settings` with the stored order of columns. Raises if they do not fit what is stored."""
        try:
            features = settings.features.arranged_like(self.features)
        except ValueError as error:
            raise misfit(settings, f"features ({error})") from None
        settings = replace(settings, features=replace(features, earlier=tuple(self.layouts)))
        now = settings.layout
        for before in self.layouts:
            if {*now.names} & {*before.names} & ({*now.sensitive} ^ {*before.sensitive}):
                raise misfit(settings, "learning.sensitivity")
        return settings

    def widening(self, agreed: Settings) -> bytes:
        """Records a new layout. Of two at once the first wins, and the other must try again."""
        own = {feature.name: feature for feature in agreed.features.named}
        known = [own.pop(feature.name, feature) for feature in self.features.named]
        features = Features((*known, *own.values())).to_setting()
        return self.record(
            "features", features=features, layout=agreed.layout, after=len(self.layouts)
        )


def misfit(settings: Settings, what: str) -> SettingsError:
    return SettingsError(
        f"what {settings.name!r} has learned does not fit the new {what}. Put the setting "
        "back; or stop the services and run `stream-pricer reset` to learn afresh on the same "
        "topics; or choose another name"
    )
