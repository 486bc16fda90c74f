"""The chart of a history: objective, limits and volume against iteration, with the stages marked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

CURVE = "#245aa8"
_LARGEST = 1e100  # beyond which matplotlib's own sums overflow


def draw_history(figure: Any, history: Mapping[str, np.ndarray]) -> None:
    """Draw a run's history into a matplotlib figure or subfigure. Values that are not finite leave a gap."""
    limits = [name for name in history if name.startswith("limit ")]
    names = ["objective", *limits, "volume"]
    iterations = np.asarray(history.get("iteration", np.arange(len(history["objective"]))), dtype=float)
    new_stages = np.flatnonzero(np.diff(history.get("stage", [])) != 0) + 1
    panels = figure.subplots(len(names), sharex=True, height_ratios=[2.6] + [1] * (len(names) - 1))
    figure.subplots_adjust(left=0.11, right=0.97, top=0.93, bottom=0.1, hspace=0.15 + 0.1 * len(names))
    for name, axes in zip(names, panels):
        values = np.asarray(history.get(name, []), dtype=float)
        axes.set_title(
            name + (f", last {values[-1]:.6g}" if len(values) else ""),
            loc="left",
            parse_math=False,
            size="medium",
        )
        axes.grid(axis="y", color="0.9")
        axes.vlines(
            iterations[new_stages], 0, 1, "0.5", "dashed", lw=0.8, transform=axes.get_xaxis_transform()
        )
        if np.isfinite(values).any():
            _curve(axes, iterations, values, new_stages)
        if name in limits:
            _bound(axes, float(name.rpartition(" ")[2]), values)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("iteration (a dashed line starts a stage)" if len(new_stages) else "iteration")


def _bound(axes: Any, bound: float, values: np.ndarray) -> None:
    """Draw a limit, and keep the wild first iterates from flattening what happens near it."""
    axes.axhline(bound, color="firebrick", lw=1)
    if len(late := np.abs(values[np.isfinite(values)] - bound)):
        reach = 1.3 * max(np.median(late), late[-1], 1e-3 * abs(bound)) or 1.0
        axes.set_yscale("linear")
        axes.set_ylim(bound - 3 * reach, bound + 3 * reach)


def _curve(axes: Any, iterations: np.ndarray, values: np.ndarray, breaks: np.ndarray) -> None:
    """Draw a curve that is broken between stages, whose objectives are different functions."""
    values = np.where(np.isfinite(values), values, np.nan).clip(-_LARGEST, _LARGEST)
    low, high = np.nanmin(values), np.nanmax(values)
    if low > 1 / _LARGEST and high > 10 * low:
        axes.set_yscale("log")
        if high < 1000 * low:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")  # typesetting powers takes longer than all the rest
        axes.yaxis.set_minor_formatter(NullFormatter())
    else:  # a constant must look constant, not like its magnified rounding errors
        room = max(0.05 * (high - low), 1e-3 * max(abs(low), abs(high))) or 1.0
        axes.set_ylim(low - room, high + room)
        axes.ticklabel_format(axis="y", useOffset=False)
    x, y = (np.insert(column, breaks, np.nan) for column in (iterations, values))
    ends = np.flatnonzero(np.isfinite(y) & ~np.isfinite(np.append(y[1:], np.nan)))
    axes.plot(x, y, "o-", color=CURVE, markersize=4, markevery=ends.tolist())
