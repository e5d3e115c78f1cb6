"""Regret, or the gain over list prices, as a picture."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from stream_pricer.errors import PricerError
from stream_pricer.model.sets import Floats, Ints
from stream_pricer.settings.schema import POLICIES
from stream_pricer.simulation.regret import Trajectory

_COLOURS = ("#c2570c", "#1d5fd1", "#12763f")


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise PricerError("--plot needs matplotlib: install stream-pricer's [plot] extra") from None


def plot_regret(runs: Mapping[str, Sequence[Trajectory]], market: str, path: str) -> None:
    """`runs` holds each policy's, one for each seed."""
    with _figure(f"Regret on {market}", runs, path) as (axes, at):
        for policy, own in runs.items():
            regret = np.array([run.regret[at] for run in own])
            _curve(axes, at, regret, policy=policy, last=f"{regret[:, -1].mean():,.0f}")
        axes.set(ylabel="expected revenue lost", ylim=(0, None))


def plot_gain(runs: Mapping[str, Sequence[Trajectory]], market: str, path: str) -> None:
    with _figure(f"Simulated profit against list prices on {market}", runs, path) as (axes, at):
        for policy, own in runs.items():
            gains = np.array([[run.gains(slice(end + 1)) for end in at] for run in own])
            _curve(axes, at, gains[:, :, 0], policy=policy, last=f"{gains[:, -1, 0].mean():+.1%}")
        best = gains[:, -1, 1].mean()
        axes.axhline(best, color="#5f6879", linestyle="--", label=f"attainable: {best:+.1%}")
        axes.axhline(0, color="#171c26", linewidth=0.8)
        axes.set(ylabel="gain in profit so far")
        axes.yaxis.set_major_formatter("{x:+.1%}")


def _curve(axes: Any, at: Ints, values: Floats, policy: str, last: str) -> None:
    colour = _COLOURS[list(POLICIES).index(policy) % len(_COLOURS)]
    axes.plot(at + 1, values.mean(0), color=colour, label=f"{policy}: {last}")
    axes.fill_between(at + 1, values.min(0), values.max(0), color=colour, alpha=0.15, linewidth=0)


@contextmanager
def _figure(
    title: str, runs: Mapping[str, Sequence[Trajectory]], path: str
) -> Iterator[tuple[Any, Ints]]:
    """Yields the axes and the arrivals to plot at, and then saves the picture."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    some = next(iter(runs.values()))
    axes = figure.subplots()
    arrivals = len(some[0].revenue)
    yield axes, np.unique(np.linspace((arrivals - 1) // 200, arrivals - 1, 200).astype(int))
    spread = f"mean and range of {len(some)} seeds" if len(some) > 1 else "one seed"
    axes.set_title(f"{title}, {spread}", loc="left", parse_math=False, fontsize=11)
    axes.set(xlabel="arrivals", xlim=(0, arrivals))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    try:
        figure.savefig(path, dpi=130)
    except (OSError, ValueError) as error:
        raise PricerError(f"cannot write {path}: {error}") from None
