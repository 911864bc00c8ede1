"""Figures of the solver's progress and of the study."""

import io
import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image

from rcp_lib.admm.result import Result
from rcp_lib.admm.rules.descent import SufficientDescent
from rcp_lib.admm.rules.paper import Constant, Multiplicative, ResidualBalancing, SelfAdaptive
from rcp_lib.admm.rules.published import BarzilaiBorwein, RelativeBalancing, SpectralRadius
from rcp_lib.experiments.claims import ClaimsTable
from rcp_lib.experiments.configurations import EXPERIMENTS, Configuration
from rcp_lib.experiments.setting import Setting
from rcp_lib.experiments.study import Outcome, Study

__all__ = [
    "beta_colours",
    "mark_critical",
    "plot_accuracy",
    "plot_claims",
    "plot_cost",
    "plot_runs",
    "plot_study",
    "rule_colour",
    "small_png",
]

# The Okabe-Ito palette, which stays distinct under colour blindness, less its faint yellow.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
BLUE, ORANGE, GREEN, RED, PINK, SKY, BLACK = PALETTE
WINE, OLIVE, INDIGO, GREY = "#882255", "#999933", "#332288", "#888888"  # from Paul Tol's palettes
RULE_COLOURS: dict[type, str] = {
    Constant: ORANGE,
    Multiplicative: GREEN,
    ResidualBalancing: PINK,
    SelfAdaptive: BLUE,
    RelativeBalancing: SKY,
    BarzilaiBorwein: WINE,
    SpectralRadius: OLIVE,
    SufficientDescent: INDIGO,
}
OWN_RULE_COLOUR = RED
VERDICT_MARKS = {"holds": ("✓", BLUE), "fails": ("✗", RED), "not tested": ("?", "0.4")}
PALEST = 0.85  # of viridis, whose last yellows vanish on white
MARKERS = "os^DvP"
LEGEND_CHARACTERS, HANDLE_CHARACTERS = 130, 8  # what fits across a figure, and a sample's share
CAPTION_CHARACTERS = 17  # in an inch of the smallest type
# From rounding level to a stall, and the range of the course's sliders for β.
STILL_LIMITS = {"primal": (1e-22, 1e4), "dual": (1e-22, 1e4), "beta": (0.05, 2e3)}
# A residual has no one unit: its Hankel part is in that of θ, the rest in that of the output.
AXIS_LABELS = {
    "primal": "primal residual²",
    "dual": "dual residual²",
    "beta": "penalty β",
}


def rule_colour(rule: object) -> str:
    """Return the colour that a penalty rule has in every figure.

    Parameters
    ----------
    rule
        A rule. All those of your own share one colour.

    Returns
    -------
    str
        The colour, as a hexadecimal code.
    """
    return RULE_COLOURS.get(type(rule), OWN_RULE_COLOUR)


def beta_colours(count: int) -> list[str]:
    """Return sequential colours for a range of β.

    Parameters
    ----------
    count
        How many.

    Returns
    -------
    list of str
        From dark, for the smallest β, to light.
    """
    return [to_hex(colormaps["viridis"](place)) for place in np.linspace(0, PALEST, count)]


def mark_critical(axis: Axes, critical: ArrayLike, along: Literal["x", "y"] = "x") -> None:
    """Mark a critical penalty with a dashed line.

    Parameters
    ----------
    axis
        The axes to draw on.
    critical
        One penalty, or several: then their median is marked and their range shaded. NaN is left
        out.
    along
        The direction in which β runs.
    """
    values = np.atleast_1d(np.asarray(critical, dtype=float))
    values = values[np.isfinite(values)]
    if not values.size:
        return
    line, span = (axis.axvline, axis.axvspan) if along == "x" else (axis.axhline, axis.axhspan)
    label = "critical β"
    if values.size > 1:
        span(values.min(), values.max(), color=BLACK, alpha=0.08, linewidth=0)
        label += ": median and range"
    line(float(np.median(values)), color=BLACK, linestyle="--", linewidth=1, label=label)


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
    for (label, (_, result)), colour in zip(runs.items(), _colours(rules, starts), strict=True):
        for axis, name in zip(axes, names, strict=True):
            values = getattr(result.history, name)
            axis.plot(np.arange(1, len(values) + 1), values, color=colour, lw=1.2, label=label)
    if beta:
        mark_critical(axes[-1], critical, "y")
    for axis, name in zip(axes, names, strict=True):
        axis.set(xlabel="iteration", ylabel=AXIS_LABELS[name])
        if still:
            axis.set_ylim(STILL_LIMITS[name])
    return _finish(figure, axes[-1])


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
    for outcome, style in _styled(study, which):
        for (above, below), name in zip(axes.T, names, strict=True):
            curve = getattr(outcome, name)
            above.plot(steps, curve.mean, **style)
            below.plot(steps, curve.median, **style)
            below.fill_between(steps, curve.low, curve.high, color=style["color"], alpha=0.12, lw=0)
    for (above, below), name in zip(axes.T, names, strict=True):
        above.set(title=f"mean (runs: {study.setting.runs})", ylabel=AXIS_LABELS[name])
        below.set(title="median, 10 to 90 % band", ylabel=AXIS_LABELS[name])
        below.set(xlabel="iteration")
        if name == "beta":
            mark_critical(above, critical, "y")
            mark_critical(below, critical, "y")
    _caption(figure, study.setting)
    return _finish(figure, axes[0, -1])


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
    axes[0].set(xlabel="iteration", ylabel="larger median residual²")
    axes[1].set(xlabel="ADMM evaluations")
    axes[2].set(xlabel="processor time a run (ms)")
    _caption(figure, study.setting)
    return _finish(figure, axes[0])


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
    _caption(figure, study.setting)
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
    _caption(figure, setting)
    return figure


def small_png(figure: Figure, dpi: int = 110) -> bytes:
    """Close a figure, and return it as a PNG of 256 colours: a third of the usual size.

    Parameters
    ----------
    figure
        The figure.
    dpi
        Its resolution, in dots an inch.

    Returns
    -------
    bytes
        The file's content.
    """
    plt.close(figure)
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=dpi)
    picture = Image.open(full).convert("RGB")
    picture.quantize(method=Image.Quantize.MAXCOVERAGE).save(small, "png")
    return small.getvalue()


def _styled(
    study: Study, which: str | Sequence[Configuration] | None
) -> list[tuple[Outcome, dict[str, Any]]]:
    """Pair the chosen outcomes with line styles. Dashes would get lost in ragged curves."""
    chosen = EXPERIMENTS.get(which, ()) if isinstance(which, str) else which
    outcomes = [each for each in study.outcomes if chosen is None or each.configuration in chosen]
    if not outcomes:
        raise ValueError(
            f"The study ran nothing of {which!r}. Pass configurations that it ran, or one of "
            f"{', '.join(EXPERIMENTS)}."
        )
    if chosen is not None:
        outcomes.sort(key=lambda each: chosen.index(each.configuration))
    rules = [each.configuration.penalty for each in outcomes]
    starts = [each.configuration.beta0 for each in outcomes]
    colours = _colours(rules, starts)
    gap, styled = max(study.setting.iterations // 6, 1), []
    for index, (outcome, colour) in enumerate(zip(outcomes, colours, strict=True)):
        style = {
            "label": study.label(outcome.configuration),
            "color": colour,
            "linewidth": 1.2,
            "marker": MARKERS[index % len(MARKERS)],
            "markevery": (gap * index // len(outcomes), gap),
            "markerfacecolor": "white" if index % 2 else None,
        }
        styled.append((outcome, style))
    return styled


def _colours(rules: Sequence[object], starts: Sequence[float]) -> list[str]:
    """Return a colour for each curve.

    One rule from several β takes sequential colours. Otherwise the first curve of each rule has
    the rule's colour, and the others take what is left of the palette.
    """
    if len(set(starts)) == len(starts) > 1 and all(rule == rules[0] for rule in rules):
        ramp = beta_colours(len(starts))
        return [ramp[sorted(starts).index(start)] for start in starts]
    own = [rule_colour(rule) for rule in rules]
    spare = cycle([colour for colour in (*PALETTE, INDIGO, GREY) if colour not in own])
    return [next(spare) if colour in own[:index] else colour for index, colour in enumerate(own)]


def _caption(figure: Figure, setting: Setting) -> None:
    width = int(CAPTION_CHARACTERS * figure.get_figwidth())
    figure.supxlabel(textwrap.fill(str(setting), width), fontsize="x-small", color="0.3")


def _finish(figure: Figure, labelled: Axes) -> Figure:
    for axis in figure.axes:
        axis.set_yscale("log")
        axis.grid(alpha=0.3)
    handles, labels = labelled.get_legend_handles_labels()
    widest = max((len(label) for label in labels), default=0) + HANDLE_CHARACTERS
    columns = max(LEGEND_CHARACTERS // widest, 2)
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)
    return figure
