"""Figures turned into pictures, quickly enough to follow a slider."""

import io
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator
from PIL import Image

GHOST_ALPHA = 0.25  # visible on white, and not to be taken for the new curve


def png(figure: Figure) -> bytes:
    """Render a figure and close it, so that the notebook does not show it a second time.

    Parameters
    ----------
    figure
        The figure.

    Returns
    -------
    bytes
        A PNG.
    """
    return Screen().show(figure)


class Screen:
    """Renders one figure after another, quickly.

    Layout, ticks and labels take most of a drawing's time. So their pixels are kept, and only the
    data are drawn over them while the axes stay the same. With `ghosts`, a picture keeps the last
    one's lines, faintly.
    """

    def __init__(self, *, ghosts: bool = True) -> None:
        self.ghosts = ghosts
        self.last: Figure | None = None
        self.frame: object = None  # all that decides the background
        self.background: Any = None

    def show(self, figure: Figure) -> bytes:
        """Close a figure and return it as a PNG."""
        plt.close(figure)
        figure.set_dpi(90)
        canvas = FigureCanvasAgg(figure)
        hold_limits(self.last, figure)
        pairs = _paired_axes(self.last, figure)
        if self.ghosts:
            for old, new in pairs:
                _add_ghosts(old, new)
        frame = _frame(figure)
        if pairs and frame == self.frame:
            for old, new in pairs:
                new.set_position(old.get_position())
            canvas.restore_region(self.background)
        else:
            _draw_background(figure)
            self.background = canvas.copy_from_bbox(figure.bbox)
        for artist in _foreground(figure):
            artist.draw(canvas.get_renderer())
        self.last, self.frame = figure, frame
        buffer = io.BytesIO()
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        picture.save(buffer, "png", compress_level=1)  # speed matters here, and size does not
        return buffer.getvalue()


def _meaning(figure: Figure) -> list[object]:
    """Two figures that agree in this show the same quantities, and can be compared."""
    axes = [axis for each in figure.axes for axis in (each.xaxis, each.yaxis)]
    size = tuple(figure.get_size_inches())
    return [size, *((axis.get_label_text(), axis.get_scale()) for axis in axes)]


def _paired_axes(earlier: Figure | None, later: Figure) -> list[tuple[Axes, Axes]]:
    if earlier is None or _meaning(earlier) != _meaning(later):
        return []
    return list(zip(earlier.axes, later.axes, strict=True))


def _frame(figure: Figure) -> list[object]:
    frame: list[object] = [[len(legend.texts) for legend in figure.legends]]
    for axes in figure.axes:
        frame += [axes.get_xlim(), axes.get_ylim(), len(axes.get_title().splitlines())]
        for axis in (axes.xaxis, axes.yaxis):
            frame.append(axis.get_major_formatter().format_ticks(list(axis.get_majorticklocs())))
    return frame


def hold_limits(earlier: Figure | None, later: Figure) -> None:
    """Widen automatic limits to those of an earlier figure. Those that were set are left alone."""
    for old, new in _paired_axes(earlier, later):
        if new.get_autoscalex_on():
            ends = *old.get_xlim(), *new.get_xlim()
            new.set_xbound(min(ends), max(ends))
        if new.get_autoscaley_on():
            ends = *old.get_ylim(), *new.get_ylim()
            new.set_ybound(min(ends), max(ends))


def _add_ghosts(old: Axes, new: Axes) -> None:
    for line in old.lines:
        if line.get_gid() != "ghost" and line.get_transform() is old.transData:
            ghost = Line2D(*np.transpose(line.get_xydata()))
            ghost.update_from(line)
            ghost.set_markevery(line.get_markevery())  # which update_from leaves out
            ghost.set(transform=new.transData, clip_box=new.bbox, clip_path=new.patch)
            *_, alpha = to_rgba(line.get_color(), line.get_alpha())
            ghost.set(alpha=GHOST_ALPHA * alpha, gid="ghost", label="_ghost")
            ghost.set_zorder(line.get_zorder() - 0.5)
            new.add_artist(ghost)


def _foreground(figure: Figure) -> list[Artist]:
    artists: list[Artist] = []
    for axes in figure.axes:
        fixed = axes.patch, axes.xaxis, axes.yaxis, *(() if axes.axison else axes.spines.values())
        own = [each for each in axes.get_children() if each not in fixed]
        artists += sorted(own, key=Artist.get_zorder)
    return [each for each in (*artists, *figure.legends, *figure.texts) if each.get_visible()]


def _draw_background(figure: Figure) -> None:
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = axis.get_view_interval()
        if axis.get_scale() == "log" and high > 1e3 * low:
            axis.set_minor_locator(NullLocator())  # dozens of unlabelled ticks are slow to draw
    engine = figure.get_layout_engine()
    if engine:
        engine.execute(figure)  # while the titles and legends are there to make room for
        figure.set_layout_engine("none")
    # A drawing leaves out what is animated, except images. Hiding a title would displace it.
    plt.setp(_foreground(figure), animated=True)
    images = [image for axes in figure.axes for image in axes.images if image.get_visible()]
    plt.setp(images, visible=False)
    figure.canvas.draw()
    plt.setp(images, visible=True)
