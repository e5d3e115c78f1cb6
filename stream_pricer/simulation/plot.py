"""Regret curves as a picture."""

from collections.abc import Mapping

import numpy as np

from stream_pricer.errors import PricerError
from stream_pricer.model.sets import Floats

_COLOURS = {"m3p": "#c2570c", "thompson": "#1d5fd1"}


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise PricerError("--plot needs matplotlib: install stream-pricer's [plot] extra") from None


def plot_regret(curves: Mapping[str, Floats], market: str, path: str) -> None:
    """`curves` holds, by policy, the cumulative regret (seeds, arrivals)."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for policy, regret in curves.items():
        seeds, arrivals = regret.shape
        at = np.unique(np.linspace(0, arrivals - 1, 400).astype(int))
        shown, colour = regret[:, at], _COLOURS[policy]
        axes.plot(
            at + 1, shown.mean(0), color=colour, label=f"{policy}: {shown[:, -1].mean():,.0f}"
        )
        axes.fill_between(at + 1, shown.min(0), shown.max(0), color=colour, alpha=0.15, linewidth=0)
    spread = f"mean and range of {seeds} seeds" if seeds > 1 else "one seed"
    axes.set_title(f"Regret on {market}, {spread}", loc="left", parse_math=False)
    axes.set(xlabel="arrivals", ylabel="expected revenue lost", xlim=(0, arrivals), ylim=(0, None))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)
    try:
        figure.savefig(path, dpi=130)
    except (OSError, ValueError) as error:
        raise PricerError(f"cannot write {path}: {error}") from None
