"""A starting model on disk: what a sales log says about demand, and how surely."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stream_pricer.errors import SettingsError
from stream_pricer.model.estimation import Gaussian
from stream_pricer.model.sets import Floats, Ints
from stream_pricer.stored import envelope


@dataclass(frozen=True)
class Prior:
    """In users' units. `precision` (2d, 2d) covers θ then γ, and is 0 where the log is silent."""

    names: tuple[str, ...]
    theta: Floats
    gamma: Floats
    precision: Floats
    # Whether a service starts exactly here. Older files are blended with a neutral guess, and a
    # deployment that runs on one must not change course when it is upgraded.
    exact: bool = False
    elasticity: float | None = None  # of all sales, against list prices

    def encode(self) -> bytes:
        return envelope.dump(
            names=self.names,
            theta=self.theta.tolist(),
            gamma=self.gamma.tolist(),
            precision=self.precision.tolist(),
            exact=self.exact,
            **({"elasticity": self.elasticity} if self.elasticity else {}),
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
            theta, gamma, precision = map(np.asarray_chkfinite, arrays)
            if (elasticity := record.get("elasticity")) is not None and not 0 < elasticity < 100:
                raise ValueError
            exact = record.get("exact") is True
            return Prior(tuple(record["names"]), theta, gamma, precision, exact, elasticity)
        except (KeyError, TypeError, ValueError):
            raise SettingsError(
                f"learning.prior: {path} is not a starting model; `stream-pricer fit` writes one"
            ) from None

    def penalty(self, names: Sequence[str]) -> Gaussian:
        """The prior on (θ, γ), with its columns in the order of `names`."""
        both = self._places(names)
        return Gaussian.around(self.mean(names), self.precision[np.ix_(both, both)])

    def mean(self, names: Sequence[str]) -> Floats:
        return np.concatenate([self.theta, self.gamma])[self._places(names)]

    def _places(self, names: Sequence[str]) -> Ints:
        if differing := sorted(set(names) ^ set(self.names)):
            raise SettingsError(
                f"learning.prior and the features disagree on the columns {differing}; "
                "fit the log again with these settings (`fit --config`)"
            )
        order = np.array([self.names.index(name) for name in names])
        return np.concatenate([order, order + len(order)])
