"""Figures of single runs and of a study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from rcp_lib.admm.result import Result
from rcp_lib.experiments.configurations import EXPERIMENTS, Configuration
from rcp_lib.experiments.outcomes import Outcome, Study
from rcp_lib.experiments.verdicts import ClaimsTable
from rcp_lib.plots.style import (
    AXIS_LABELS,
    LOWEST,
    MARKERS,
    STILL_LIMITS,
    VERDICT_MARKS,
    caption,
    curve_colours,
    finish,
    hold_runaways,
    legend_label,
    mark_critical,
    rule_colour,
)


def plot_runs(
    runs: Mapping[str, tuple[object, Result]],
    *,
    beta: bool = True,
    critical: ArrayLike = (),
    still: bool = False,
) -> Figure:
    """Plot the residuals and the penalty of single runs.

    Parameters
    ----------
    runs
        The runs, as `{label: (rule, result)}`.
    beta
        Whether β gets axes too.
    critical
        Critical penalties to mark on them.
    still
        Fix the vertical ranges, so that a panel redraws quickly.

    Returns
    -------
    Figure
        The figure.
    """
    names = ["primal", "dual", "beta"] if beta else ["primal", "dual"]
    figure, axes = plt.subplots(1, len(names), figsize=(10, 3.4), layout="constrained")
    rules = [rule for rule, _ in runs.values()]
    starts = [result.history.beta[:1].sum() for _, result in runs.values()]  # 0 for an empty run
    colours = curve_colours(rules, starts)
    for (label, (_, result)), colour in zip(runs.items(), colours, strict=True):
        for axis, name in zip(axes, names, strict=True):
            values = getattr(result.history, name)
            axis.plot(np.arange(1, len(values) + 1), values, color=colour, lw=1.2, label=label)
    if beta:
        mark_critical(axes[-1], critical, "y")
    for axis, name in zip(axes, names, strict=True):
        axis.set(xlabel="iteration", ylabel=AXIS_LABELS[name])
        if still:
            axis.set_ylim(STILL_LIMITS[name])
        else:
            curves = [getattr(result.history, name) for _, result in runs.values()]
            hold_runaways(axis, curves, LOWEST[name])
    return finish(figure, axes[-1])


def plot_study(
    study: Study,
    which: str | Sequence[Configuration] | None = None,
    *,
    beta: bool = False,
    critical: ArrayLike = (),
) -> Figure:
    """Plot the mean residuals, as the paper does, above their medians and 10 to 90 % bands.

    Parameters
    ----------
    study
        The study.
    which
        A name in `EXPERIMENTS`, some configurations, or None for all that the study ran.
    beta
        Whether β gets axes too.
    critical
        Critical penalties to mark on them.

    Returns
    -------
    Figure
        The figure, with the setting below it.
    """
    names = ["primal", "dual"]
    if beta or which == "self_adaptive_starts":
        names.append("beta")
    figure, axes = plt.subplots(2, len(names), figsize=(10, 6), sharex=True, layout="constrained")
    steps = np.arange(1, study.setting.iterations + 1)
    styled = _styled(study, which)
    for outcome, style in styled:
        for (above, below), name in zip(axes.T, names, strict=True):
            curve = getattr(outcome, name)
            above.plot(steps, curve.mean, **style)
            below.plot(steps, curve.median, **style)
            below.fill_between(steps, curve.low, curve.high, color=style["color"], alpha=0.12, lw=0)
    for (above, below), name in zip(axes.T, names, strict=True):
        above.set(title=f"mean (runs: {study.setting.runs})", ylabel=AXIS_LABELS[name])
        below.set(title="median, 10 to 90 % band", ylabel=AXIS_LABELS[name])
        below.set(xlabel="iteration")
        curves = [getattr(outcome, name) for outcome, _ in styled]
        hold_runaways(above, [each.mean for each in curves], LOWEST[name])
        hold_runaways(below, [part for each in curves for part in each[1:4]], LOWEST[name])
        if name == "beta":
            mark_critical(above, critical, "y")
            mark_critical(below, critical, "y")
    caption(figure, study.setting)
    return finish(figure, axes[0, -1])


def plot_cost(study: Study, which: str | Sequence[Configuration] | None = None) -> Figure:
    """Plot the larger median residual against iterations, evaluations and processor time.

    Parameters
    ----------
    study
        The study.
    which
        A name in `EXPERIMENTS`, some configurations, or None for all that the study ran.

    Returns
    -------
    Figure
        The figure, with the setting below it.
    """
    figure, axes = plt.subplots(1, 3, figsize=(10, 3.8), sharey=True, layout="constrained")
    steps = np.arange(1, study.setting.iterations + 1)
    for outcome, style in _styled(study, which):
        spent = outcome.evaluations.mean
        milliseconds = 1e3 * outcome.seconds * spent / spent[-1]  # shared out by evaluations
        for axis, cost in zip(axes, (steps, spent, milliseconds), strict=True):
            axis.plot(cost, np.maximum(outcome.primal.median, outcome.dual.median), **style)
    hold_runaways(axes[0], [np.asarray(line.get_ydata()) for line in axes[0].lines], LOWEST["dual"])
    axes[0].set(xlabel="iteration", ylabel="larger median residual²")
    axes[1].set(xlabel="ADMM evaluations")
    axes[2].set(xlabel="processor time a run (ms)")
    caption(figure, study.setting)
    return finish(figure, axes[0])


def plot_accuracy(study: Study, which: str | Sequence[Configuration] | None = None) -> Figure:
    """Plot how well each method recovers the true impulse response, as a box over the runs.

    Parameters
    ----------
    study
        The study.
    which
        A name in `EXPERIMENTS`, some configurations, or None for all that the study ran.

    Returns
    -------
    Figure
        The figure, with the setting below it.
    """
    rows = [(name, fit, "0.6") for name, fit in study.baselines.items()]
    for outcome, style in _styled(study, which):
        rows.append((style["label"], outcome.fit, rule_colour(outcome.configuration.penalty)))
    figure, axis = plt.subplots(figsize=(10, 1.2 + 0.22 * len(rows)), layout="constrained")
    for place, (_, fit, colour) in enumerate(rows):
        ends, box = np.percentile(np.maximum(fit, 0), [[0, 100], [25, 75]])
        axis.hlines([place] * 2, [ends[0], box[0]], [ends[1], box[1]], colour, linewidths=[1, 8])
        axis.plot(max(np.median(fit), 0), place, "k|", markersize=10)
    axis.set_yticks(range(len(rows)), [row[0] for row in rows])
    axis.set(xlabel="impulse fit (%; below 0 drawn at 0)", ylabel="method")
    axis.set(title="median, middle half and range of the runs", ylim=(len(rows) - 0.4, -0.6))
    axis.grid(alpha=0.3)
    caption(figure, study.setting)
    return figure


def plot_claims(table: ClaimsTable) -> Figure:
    """List the paper's claims with their verdicts. One that fails stands on a coloured bar.

    Parameters
    ----------
    table
        From `check_claims`.

    Returns
    -------
    Figure
        The figure, with the setting below it.
    """
    count, setting = len(table.claims), table.setting
    figure, axis = plt.subplots(figsize=(8.5, 0.5 + 0.24 * count), layout="constrained")
    for number, claim in enumerate(table.claims, 1):
        mark, colour = VERDICT_MARKS[claim.verdict]
        weight = "bold" if claim.verdict == "fails" else "normal"
        if claim.verdict == "fails":
            axis.axhspan(number - 0.46, number + 0.46, color=colour, alpha=0.18, linewidth=0)
        axis.text(0.01, number, f"{mark} {claim.verdict}", color=colour, weight=weight, va="center")
        axis.text(0.16, number, str(number), ha="right", va="center")
        axis.text(0.18, number, claim.statement, va="center")
    failed = [claim.verdict for claim in table.claims].count("fails")
    title = f"{failed} of {count} claims fail ({setting.columns} columns, {setting.runs} draws)"
    axis.set(title=title, xlim=(0, 1), ylim=(count + 0.5, 0.5))
    axis.set_axis_off()
    caption(figure, setting)
    return figure


def _styled(
    study: Study, which: str | Sequence[Configuration] | None
) -> list[tuple[Outcome, dict[str, Any]]]:
    """Pair the chosen outcomes with line styles. Dashes would get lost in ragged curves."""
    chosen = EXPERIMENTS.get(which, ()) if isinstance(which, str) else which
    outcomes = list(study.outcomes)
    if chosen is not None:
        outcomes = list(dict.fromkeys(study[each] for each in chosen if each in study))
    if not outcomes:
        raise ValueError(
            f"The study ran nothing of {which!r}. Pass configurations that it ran, or one of "
            f"{', '.join(EXPERIMENTS)}."
        )
    rules = [each.configuration.penalty for each in outcomes]
    starts = [each.configuration.beta0 for each in outcomes]
    colours = curve_colours(rules, starts)
    gap, styled = max(study.setting.iterations // 6, 1), []
    for index, (outcome, colour) in enumerate(zip(outcomes, colours, strict=True)):
        style = {
            "label": legend_label(study.label(outcome.configuration)),
            "color": colour,
            "linewidth": 1.2,
            "marker": MARKERS[index % len(MARKERS)],
            "markevery": (gap * index // len(outcomes), gap),
            "markerfacecolor": "white" if index % 2 else None,
        }
        styled.append((outcome, style))
    return styled
