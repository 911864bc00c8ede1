"""Figures of a comparison."""

from typing import Any, Literal

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from rcp_lib.checks import Array
from rcp_lib.experiments.comparison import Comparison, parts_of
from rcp_lib.experiments.intervals import median_work, share_solved
from rcp_lib.plots.style import (
    MARKERS,
    PALETTE,
    beta_colours,
    caption,
    curve_colours,
    legend_above,
    legend_label,
)

DASHES = "-", "--", "-.", ":"  # with the colours, they tell a dozen rules apart
ROW_HEIGHT = 0.7  # the part of a rule's row that its marks take up


def plot_intervals(comparison: Comparison, by: Literal["start", "kind"] | None = "start") -> Figure:
    """Plot each configuration's share solved and median work, with their 95 % intervals.

    Parameters
    ----------
    comparison
        From `compare`.
    by
        Give each start, or each kind of problem, a mark of its own. None takes all together.

    Returns
    -------
    Figure
        The figure, with the problems and the starts below it.
    """
    parts = parts_of(comparison, by) if by else {"all runs": comparison}
    count, budget = len(comparison.labels), comparison.budget
    height = 1.6 + count * (0.16 + 0.08 * len(parts))
    figure, axes = plt.subplots(1, 2, figsize=(10, height), sharey=True, layout="constrained")
    colours = [PALETTE[place % len(PALETTE)] for place in range(len(parts))]
    if by == "start":
        colours = [beta_colours(len(parts))[sorted(parts).index(start)] for start in parts]
    for place, (name, part) in enumerate(parts.items()):
        rows = np.arange(count, dtype=np.float64) + ROW_HEIGHT * ((place + 0.5) / len(parts) - 0.5)
        if by == "start":
            name = f"from {name:g} × the scale" if part.relative else f"from β0 = {name:g}"
        style = {"color": colours[place], "marker": MARKERS[place % len(MARKERS)]}
        style["label"] = legend_label(name)
        _draw_intervals(axes[0], rows, 100 * np.array([share_solved(w) for w in part.work]), style)
        works = np.array([median_work(work) for work in part.work])
        works[:, 1:] = works[:, 1:].clip(max=budget)
        _draw_intervals(axes[1], rows, works, style)
    axes[0].set_yticks(range(count), comparison.labels)
    axes[0].set(xlabel="runs solved (%)", xlim=(-3, 103), ylim=(count - 0.5, -0.5))
    axes[1].set(xlabel="median work (evaluations)", xlim=(0, budget))
    for axis in axes:
        axis.grid(axis="x", alpha=0.3)
        for row in range(0, count, 2):
            axis.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0, linewidth=0)
    legend_above(figure, axes[0])
    key = "Lines are 95 % intervals. A median beyond the budget has no mark."
    caption(figure, f"{comparison.description} {key}")
    return figure


def plot_profiles(comparison: Comparison) -> Figure:
    """Plot the performance profiles of Dolan and Moré.

    A curve gives the share of all runs that a configuration solves with at most so many times the
    work of the best one, on the same problem and from the same start.

    Parameters
    ----------
    comparison
        From `compare`.

    Returns
    -------
    Figure
        The figure, with the problems and the starts below it.
    """
    work = comparison.work
    ratios = np.divide(work, work.min(axis=0), out=np.full_like(work, np.inf), where=work < np.inf)
    largest = ratios.max(where=ratios < np.inf, initial=2.0)
    return _shares_below(comparison, ratios, (1, 1.1 * largest), "work / the best one's work")


def plot_solved(comparison: Comparison) -> Figure:
    """Plot the share of all runs that each configuration has solved, against the work.

    Parameters
    ----------
    comparison
        From `compare`.

    Returns
    -------
    Figure
        The figure, with the problems and the starts below it.
    """
    work, budget = comparison.work, comparison.budget
    span = 0.9 * min(work.min(), budget / 2), budget
    return _shares_below(comparison, work, span, "work (evaluations)")


def _draw_intervals(axis: Axes, rows: Array, estimates: Array, style: dict[str, Any]) -> None:
    value, low, high = estimates.T
    axis.hlines(rows, low, high, color=style["color"], linewidth=1.2)
    axis.plot(value, rows, linestyle="", markersize=4.5, **style)


def _shares_below(
    comparison: Comparison, values: Array, span: tuple[float, float], xlabel: str
) -> Figure:
    figure, axis = plt.subplots(figsize=(10, 4.8), layout="constrained")
    rules = [each.penalty for each in comparison.configurations]
    colours = curve_colours(rules, [1.0] * len(rules))
    for place, (label, runs) in enumerate(zip(comparison.labels, values, strict=True)):
        edges = np.unique(np.r_[span, runs[runs < np.inf]])
        shares = 100 * np.searchsorted(np.sort(runs, axis=None), edges, side="right") / runs.size
        (line,) = axis.step(edges, shares, where="post", label=legend_label(label))
        line.set(color=colours[place], linestyle=DASHES[place % len(DASHES)])
    axis.set(xscale="log", xlim=span, ylim=(-2, 102), xlabel=xlabel, ylabel="runs solved (%)")
    axis.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.xaxis.set_major_formatter("{x:g}")
    axis.xaxis.set_minor_formatter(NullFormatter())
    axis.grid(alpha=0.3)
    legend_above(figure, axis)
    caption(figure, comparison.description)
    return figure
