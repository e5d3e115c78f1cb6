"""A model in users' own units, as the parameters topic carries it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stream_pricer.model.sets import Floats
from stream_pricer.stored import envelope


@dataclass(frozen=True, kw_only=True)
class Model:
    version: int | None  # None for the guess that stands in before any is published
    episode: int
    samples: int
    policy: str
    names: tuple[str, ...]
    theta: Floats  # (d,)
    gamma: Floats  # (d,)
    theta_se: Floats
    gamma_se: Floats
    min_sensitivity: float
    # (2d, rank), under Thompson: a draw is (θ, γ) + spread · z, for standard normal z.
    spread: Floats | None = None
    lineage: int = 1
    time: float = 0.0

    def to_fields(self) -> dict[str, Any]:
        plain = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}
        spread = None if self.spread is None else envelope.pack(self.spread)
        return plain | {"names": list(self.names), "spread": spread}

    @staticmethod
    def from_fields(record: dict[str, Any]) -> "Model":
        fields = {name: record[name] for name in Model.__dataclass_fields__}
        for name in ("theta", "gamma", "theta_se", "gamma_se"):
            fields[name] = np.array(record[name], dtype=np.float64)
        if record["spread"] is not None:
            fields["spread"] = envelope.unpack(record["spread"]).reshape(
                2 * len(record["names"]), -1
            )
        fields["names"] = tuple(record["names"])
        return Model(**fields)

    def encode(self) -> bytes:
        return envelope.dump(**self.to_fields())

    @staticmethod
    def decode(data: bytes | None) -> "Model | None":
        """The model in a record of the parameters topic, if it holds one."""
        record = envelope.load(data, "the parameters topic")
        return Model.from_fields(record) if record and "theta" in record else None
