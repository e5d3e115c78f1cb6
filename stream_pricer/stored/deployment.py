"""What all of a deployment's workers must agree on: the fold of its control topic.

Workers that start together may each propose the same fact. The first in the log wins, so they
agree without talking. A lineage is one run of learning; `reset` starts the next.
"""

import secrets
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from stream_pricer.errors import SettingsError
from stream_pricer.settings import Settings
from stream_pricer.settings.features import Features, Layout
from stream_pricer.stored import envelope
from stream_pricer.stored.parameters import Model


class Clock(NamedTuple):
    """One partition's episode clock."""

    first: int
    base: int
    stride: int

    def period(self, offset: int) -> int:
        return self.base + (offset - self.first) * self.stride


@dataclass
class Deployment:
    lineage: int = 0  # 0 until one is founded
    features: Features = field(default_factory=Features)  # all that there have been
    layouts: list[Layout] = field(default_factory=list)  # each that a worker has run under
    policy: str = ""
    seed: int = field(default=0, repr=False)
    clocks: dict[int, Clock] = field(default_factory=dict)
    pinned: Model | None = None
    paused: bool = False
    stopped: str | None = None  # why, if it was the guard that paused
    resumed: float = 0.0  # when someone last did

    def apply(self, data: bytes | None) -> None:
        record: Any = envelope.load(data, "the control topic") or {"lineage": 0, "kind": ""}
        if record["kind"] == "founding" and record["lineage"] > self.lineage:
            self.lineage, self.policy, self.seed = (
                record["lineage"],
                record["policy"],
                int(record["seed"]),
            )
            self.features = Features.from_setting(record["features"])
            self.layouts = [Layout(self.features.names, tuple(record["sensitive"]))]
            self.clocks, self.pinned = {}, None
        if record["lineage"] != self.lineage:
            return
        for partition, clock in record.get("clocks", ()):
            self.clocks.setdefault(partition, Clock(*clock))
        if record["kind"] == "policy":
            self.policy = record["policy"]
        elif record["kind"] == "pin":
            self.pinned = record["model"] and Model.from_fields(record["model"])
        elif record["kind"] == "features" and record["after"] == len(self.layouts):
            self.features = Features.from_setting(record["features"])
            self.layouts.append(Layout(*map(tuple, record["layout"])))
        elif record["kind"] == "pause":
            self._pause(record)

    def _pause(self, record: dict[str, Any]) -> None:
        if not record["paused"]:
            self.paused, self.stopped = False, None
            self.resumed = max(self.resumed, record.get("time", 0.0))
        # The guard's word counts only if nobody has resumed since the evidence that it rests on.
        elif record.get("resumed", self.resumed) == self.resumed:
            self.paused, self.stopped = True, record.get("why", self.stopped)

    def guarding(self, why: str) -> bytes:
        return self.record("pause", paused=True, why=why, resumed=self.resumed)

    def seed_for(self, settings: Settings) -> int:
        return self.seed if settings.seed is None else settings.seed

    def record(self, kind: str, **fields: object) -> bytes:
        return envelope.dump(kind=kind, lineage=self.lineage, **fields)

    def founding(self, settings: Settings, ends: dict[int, int]) -> bytes:
        """Starts the next lineage, with its clock at 0 where each partition of arrivals ends."""
        return envelope.dump(
            kind="founding",
            lineage=self.lineage + 1,
            features=settings.features.to_setting(),
            sensitive=settings.layout.sensitive,
            policy=settings.policy,
            seed=str(secrets.randbits(128) if settings.seed is None else settings.seed),
            clocks=[(number, Clock(end, number, len(ends))) for number, end in ends.items()],
        )

    def added_clocks(self, ends: dict[int, int]) -> bytes:
        """Partitions added later start at the present period, and not back at episode 1."""
        now = max(0, *(clock.period(ends.get(number, 0)) for number, clock in self.clocks.items()))
        added = [(n, Clock(0, now + n, len(ends))) for n in ends if n not in self.clocks]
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
