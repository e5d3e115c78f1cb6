"""Running sums for the two sides of the holdout."""

from dataclasses import dataclass, field
from operator import add

AIMS = ("revenue", "profit")


@dataclass
class Mean:
    """For a mean of values y with weights w, over arrivals."""

    count: int = 0
    nonzero: int = 0  # sales
    w: float = 0.0
    wy: float = 0.0
    ww: float = 0.0
    wwy: float = 0.0
    wwyy: float = 0.0
    # In format 2 a unit could be a group's day, and y its money over what was expected of it.
    expected: float = 0.0
    arrivals: float = 0.0
    more_outcomes: int = 0  # beyond one for each unit

    def add(self, value: float, weight: float, sales: int = 1) -> None:
        self.count += 1
        self.w += weight
        self.ww += weight * weight
        if value:
            self.nonzero += sales
            self.wy += weight * value
            self.wwy += weight * weight * value
            self.wwyy += (weight * value) ** 2

    def __add__(self, other: "Mean") -> "Mean":
        return Mean(*map(add, vars(self).values(), vars(other).values()))

    @property
    def value(self) -> float:
        return self.wy / self.w

    @property
    def squares(self) -> float:
        """Σ w² (y - mean)², with the correction for having estimated the mean."""
        spread = self.wwyy - 2 * self.value * self.wwy + self.value**2 * self.ww
        return max(spread, 0.0) * self.count / (self.count - 1)


@dataclass
class Arms:
    """A mean for each side and aim, named as in "holdout_profit"."""

    means: dict[str, Mean] = field(default_factory=dict)

    def of(self, side: str, aim: str) -> Mean:
        if (name := f"{side}_{aim}") not in self.means:
            self.means[name] = Mean()
        return self.means[name]

    def __add__(self, other: "Arms") -> "Arms":
        names = self.means | other.means
        return Arms({n: self.means.get(n, Mean()) + other.means.get(n, Mean()) for n in names})
