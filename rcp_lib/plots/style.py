"""What all figures share: colours, captions, legends and logarithmic axes."""

import io
import textwrap
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Literal

import numpy as np
from matplotlib import colormaps
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from PIL import Image

from rcp_lib.admm.rules.descent import SufficientDescent
from rcp_lib.admm.rules.ours import ScaledBalancing, SpectralGap
from rcp_lib.admm.rules.paper import Constant, Multiplicative, ResidualBalancing, SelfAdaptive
from rcp_lib.admm.rules.published import BarzilaiBorwein, RelativeBalancing, SpectralRadius
from rcp_lib.checks import Array

# The Okabe-Ito palette, which stays distinct under colour blindness, less its faint yellow.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
BLUE, ORANGE, GREEN, RED, PINK, SKY, BLACK = PALETTE
WINE, OLIVE, INDIGO, GREY = "#882255", "#999933", "#332288", "#888888"  # from Paul Tol's palettes
TEAL, PURPLE = "#44AA99", "#AA4499"  # likewise
RULE_COLOURS: dict[type, str] = {
    Constant: ORANGE,
    Multiplicative: GREEN,
    ResidualBalancing: PINK,
    SelfAdaptive: BLUE,
    RelativeBalancing: SKY,
    BarzilaiBorwein: WINE,
    SpectralRadius: OLIVE,
    SufficientDescent: INDIGO,
    SpectralGap: PURPLE,
    ScaledBalancing: TEAL,
}
OWN_RULE_COLOUR = RED
VERDICT_MARKS = {"holds": ("✓", BLUE), "fails": ("✗", RED), "not tested": ("?", "0.4")}
PALEST = 0.85  # of viridis, whose last yellows vanish on white
MARKERS = "os^DvP"
LEGEND_CHARACTERS, HANDLE_CHARACTERS = 130, 8  # what fits across a figure, and a sample's share
CAPTION_CHARACTERS = 17  # in an inch of the smallest type
RUNAWAY = 1e10  # no sound run raises a residual or its β so far
LEEWAY = 1e3  # beyond the other curves, which shows the way that a runaway went
WIDEST = 1e100  # for runaways alone: much more overflows the ticks
# Of a curve's first value. A residual may well fall to rounding level.
LOWEST = {"primal": 1e-40, "dual": 1e-40, "beta": 1 / RUNAWAY}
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


def curve_colours(rules: Sequence[object], starts: Sequence[float]) -> list[str]:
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


def caption(figure: Figure, text: object) -> None:
    """State a figure's setting below it."""
    width = int(CAPTION_CHARACTERS * figure.get_figwidth())
    figure.supxlabel(textwrap.fill(str(text), width), fontsize="x-small", color="0.3")


def legend_label(label: str) -> str:
    """Return a label that a legend will show. It leaves out one that starts with an underscore."""
    return f" {label}" if label.startswith("_") else label


def legend_above(figure: Figure, labelled: Axes) -> None:
    """Put the legend of one of a figure's axes above them all."""
    handles, labels = labelled.get_legend_handles_labels()
    widest = max((len(label) for label in labels), default=0) + HANDLE_CHARACTERS
    columns = max(LEGEND_CHARACTERS // widest, 2)
    figure.legend(handles, labels, loc="outside upper center", ncols=columns, frameon=False)


def hold_runaways(axis: Axes, curves: Iterable[Array], lowest: float) -> None:
    """Limit a logarithmic axis, so that a curve that runs away leaves it and spoils no other.

    To run away is to rise far above the first value, or to fall below `lowest` times that.
    """
    tame: list[tuple] = []
    wild: list[tuple] = []
    for curve in curves:
        shown = curve[(curve > 0) & np.isfinite(curve)]
        if shown.size:
            is_tame = shown.min() >= lowest * shown[0] and shown.max() / RUNAWAY <= shown[0]
            (tame if is_tame else wild).append((shown.min(), shown[0], shown.max()))
    if not wild:
        return
    least, first, most = np.transpose(tame + wild)
    if tame:
        bottom = min(least[: len(tame)].min() / LEEWAY, first.min())
        top = max(most[: len(tame)].max() * LEEWAY, first.max())
    else:
        bottom, top = first.min() / WIDEST, first.max() * WIDEST
    axis.set_ylim(max(bottom, least.min()) / 2, min(top, most.max()) * 2)


def finish(figure: Figure, labelled: Axes) -> Figure:
    """Make the axes logarithmic, and add the legend."""
    for axis in figure.axes:
        axis.set_yscale("log")
        axis.grid(alpha=0.3)
    legend_above(figure, labelled)
    return figure
