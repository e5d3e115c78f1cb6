"""Running sums for a weighted mean and its variance."""

from dataclasses import dataclass


@dataclass
class Mean:
    """Running sums for a mean of values y with sampling weights w."""

    count: int = 0
    nonzero: int = 0
    w: float = 0.0
    wy: float = 0.0
    ww: float = 0.0
    wwy: float = 0.0
    wwyy: float = 0.0

    def add(self, value: float, weight: float) -> None:
        self.count += 1
        self.w += weight
        self.ww += weight * weight
        if value:
            self.nonzero += 1
            self.wy += weight * value
            self.wwy += weight * weight * value
            self.wwyy += (weight * value) ** 2

    @property
    def value(self) -> float:
        return self.wy / self.w

    @property
    def variance(self) -> float:
        """Of the mean: Σ w² (y - mean)² / (Σ w)²."""
        spread = self.wwyy - 2 * self.value * self.wwy + self.value**2 * self.ww
        return max(spread, 0.0) / self.w**2 * self.count / (self.count - 1)
