"""A starting model on disk: what a sales log says about demand, and how surely."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stream_pricer.errors import SettingsError
from stream_pricer.model.estimation import Gaussian
from stream_pricer.model.sets import Floats
from stream_pricer.stored import envelope


@dataclass(frozen=True)
class Prior:
    """In users' units. `precision` (2d, 2d) covers θ then γ, and is 0 where the log is silent."""

    names: tuple[str, ...]
    theta: Floats
    gamma: Floats
    precision: Floats

    def encode(self) -> bytes:
        return envelope.dump(
            names=self.names,
            theta=self.theta.tolist(),
            gamma=self.gamma.tolist(),
            precision=self.precision.tolist(),
        )

    @staticmethod
    def read(path: str) -> "Prior":
        try:
            data = Path(path).read_bytes().removeprefix(b"\xef\xbb\xbf")
        except OSError as error:
            raise SettingsError(f"learning.prior: cannot read {path}: {error.strerror}") from None
        record = envelope.load(data, path) or {}
        try:
            d = len(record["names"])
            shapes = {"theta": (d,), "gamma": (d,), "precision": (2 * d, 2 * d)}
            arrays = [np.array(record[k], dtype=float).reshape(s) for k, s in shapes.items()]
            return Prior(tuple(record["names"]), *map(np.asarray_chkfinite, arrays))
        except (KeyError, TypeError, ValueError):
            raise SettingsError(
                f"learning.prior: {path} is not a starting model; `stream-pricer fit` writes one"
            ) from None

    def penalty(self, names: Sequence[str]) -> Gaussian:
        """The prior on (θ, γ), with its columns in the order of `names`."""
        if differing := sorted(set(names) ^ set(self.names)):
            raise SettingsError(
                f"learning.prior and the features disagree on the columns {differing}; "
                "fit the log again with these settings (`fit --config`)"
            )
        order = np.array([self.names.index(name) for name in names])
        both = np.concatenate([order, order + len(order)])
        mean = np.concatenate([self.theta, self.gamma])
        return Gaussian.around(mean[both], self.precision[np.ix_(both, both)])
