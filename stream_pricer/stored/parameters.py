"""A model in users' own units, as the parameters topic carries it."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from stream_pricer.model.sets import Floats
from stream_pricer.stored import envelope


@dataclass(frozen=True, kw_only=True)
class Model:
    """What every policy's models have."""

    version: int | None  # None for the guess that stands in before any is published
    episode: int
    samples: int
    policy: str
    names: tuple[str, ...]
    lineage: int = 1
    time: float = 0.0

    def usable_at(self, time: float) -> bool:
        """Whether a period that starts at `time` may be priced by it."""
        return True

    def to_fields(self) -> dict[str, Any]:
        own = ((field.name, getattr(self, field.name)) for field in fields(self))
        plain = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in own}
        return plain | {"names": list(self.names)}

    @staticmethod
    def from_fields(record: dict[str, Any]) -> "Model":
        kind = LogitModel if "theta" in record else ElasticityModel
        given = {field.name: record[field.name] for field in fields(kind)}
        given |= kind.revive(record)
        given["names"] = tuple(record["names"])
        return kind(**given)

    def encode(self) -> bytes:
        return envelope.dump(**self.to_fields())

    @staticmethod
    def decode(data: bytes | None) -> "Model | None":
        """The model in a record of the parameters topic, if it holds one."""
        record = envelope.load(data, "the parameters topic")
        holds_one = record and ("theta" in record or "elasticity" in record)
        return Model.from_fields(record) if record and holds_one else None


@dataclass(frozen=True, kw_only=True)
class LogitModel(Model):
    theta: Floats  # (d,)
    gamma: Floats  # (d,)
    theta_se: Floats
    gamma_se: Floats
    min_sensitivity: float
    # (2d, rank), under Thompson: a draw is (θ, γ) + spread · z, for standard normal z.
    spread: Floats | None = None

    def to_fields(self) -> dict[str, Any]:
        spread = None if self.spread is None else envelope.pack(self.spread)
        return super().to_fields() | {"spread": spread}

    @staticmethod
    def revive(record: dict[str, Any]) -> dict[str, Any]:
        arrays = _arrays(record, "theta", "gamma", "theta_se", "gamma_se")
        if record["spread"] is not None:
            spread = envelope.unpack(record["spread"])
            arrays["spread"] = spread.reshape(2 * len(record["names"]), -1)
        return arrays


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A mean and its 95% interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class Group:
    """What one group's prices rest on, and what is believed of it."""

    nudge: float  # as a share of list price
    own_share: float = 1.0  # of its set's sales, for a typical product that is bought
    rival_base: float = 0.0  # the margin of what is bought instead: base + slope × list price
    rival_slope: float = 0.0
    list_price: float = 0.0  # a typical one: cheaper products get larger nudges, and dearer smaller
    elasticity: Estimate | None = None
    implied: float | None = None  # the elasticity at which its list prices would be the best
    sales: float = 0.0  # a period


@dataclass(frozen=True, kw_only=True)
class ElasticityModel(Model):
    """A product's elasticity is w·elasticity, for the columns `names`, plus any part of its own."""

    starts: float  # the first period that it may price begins then
    elasticity: Floats  # (k,), supposing that the list prices are not the best
    best_sellers: dict[str, float]  # their own parts, by a keyed hash of the id
    leaving: float  # under the same supposition
    doubt: float  # the chance that it holds
    step: float  # of the way to the best price that the plan goes: the doubt, once tests back it
    overall: Floats  # (k,): as `elasticity`, supposing nothing
    leaving_share: Estimate | None  # likewise
    typical: Floats  # (k,): stands in for what is not known of a product
    groups: dict[str, Group]
    other_groups: Group
    sales: float

    def usable_at(self, time: float) -> bool:
        return self.starts <= time

    def to_fields(self) -> dict[str, Any]:
        return super().to_fields() | {
            "leaving_share": self.leaving_share and asdict(self.leaving_share),
            "groups": {name: asdict(group) for name, group in self.groups.items()},
            "other_groups": asdict(self.other_groups),
        }

    @staticmethod
    def revive(record: dict[str, Any]) -> dict[str, Any]:
        def group(saved: dict[str, Any]) -> Group:
            estimate = saved["elasticity"] and Estimate(**saved["elasticity"])
            return replace(Group(**saved), elasticity=estimate)

        return {
            **_arrays(record, "elasticity", "overall", "typical"),
            "leaving_share": record["leaving_share"] and Estimate(**record["leaving_share"]),
            "groups": {name: group(saved) for name, saved in record["groups"].items()},
            "other_groups": group(record["other_groups"]),
        }


def _arrays(record: dict[str, Any], *names: str) -> dict[str, Floats]:
    return {name: np.array(record[name], dtype=np.float64) for name in names}
