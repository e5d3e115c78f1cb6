"""What all of a deployment's workers must agree on: the fold of its control topic.

Workers that start together may each propose the same fact. The first in the log wins, so they
agree without talking. A lineage is one run of learning; `reset` starts the next.
"""

import secrets
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from stream_pricer.errors import SettingsError
from stream_pricer.settings import Settings
from stream_pricer.settings.features import Features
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
    features: Features = field(default_factory=Features)
    sensitive: list[str] = field(default_factory=list)
    policy: str = ""
    seed: int = field(default=0, repr=False)
    clocks: dict[int, Clock] = field(default_factory=dict)
    pinned: Model | None = None
    paused: bool = False

    def apply(self, data: bytes | None) -> None:
        record: Any = envelope.load(data, "the control topic") or {"lineage": 0, "kind": ""}
        if record["kind"] == "founding" and record["lineage"] > self.lineage:
            self.lineage, self.policy, self.seed = (
                record["lineage"],
                record["policy"],
                int(record["seed"]),
            )
            self.features, self.sensitive = (
                Features.from_setting(record["features"]),
                record["sensitive"],
            )
            self.clocks, self.pinned = {}, None
        if record["lineage"] != self.lineage:
            return
        for partition, clock in record.get("clocks", ()):
            self.clocks.setdefault(partition, Clock(*clock))
        if record["kind"] == "policy":
            self.policy = record["policy"]
        elif record["kind"] == "pin":
            self.pinned = record["model"] and Model.from_fields(record["model"])
        elif record["kind"] == "pause":
            self.paused = record["paused"]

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
            sensitive=_sensitive(settings),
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
        features = settings.features.arranged_like(self.features)
        if features is None:
            before, after = set(self.features.names), set(settings.features.names)
            changes = [f"without {name}" for name in sorted(before - after)[:5]]
            changes += [f"with {name}" for name in sorted(after - before)[:5]]
            raise misfit(settings, f"features ({', '.join(changes) or 'of other kinds'})")
        settings = replace(settings, features=features)
        if _sensitive(settings) != self.sensitive:
            raise misfit(settings, "learning.sensitivity")
        return settings


def misfit(settings: Settings, what: str) -> SettingsError:
    return SettingsError(
        f"what {settings.name!r} has learned does not fit the new {what}. Put the setting "
        "back; or stop the services and run `stream-pricer reset` to learn afresh on the same "
        "topics; or choose another name"
    )


def _sensitive(settings: Settings) -> list[str]:
    return [settings.features.names[column] for column in settings.scaling.sensitive]
