"""Render a chapter's panels for the book: python panel_frames.py NOTEBOOK FOLDER

Each panel is drawn by its own `draw` at several values of one control. FOLDER gets the pictures,
and `panels.json`, which lists the panels of each cell.
"""

import dataclasses
import hashlib
import io
import json
import math
import os
import sys
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import ipywidgets as widgets
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

from rcp_lib.messages import collected_warnings
from rcp_lib.widgets import Panel, Screen, hold_limits
from rcp_lib.widgets.controls import stops

MOST_STEPS = 30  # of a slider: it moves smoothly enough, and a page of several stays small
MOST_SLOW_STEPS = 6  # behind a Run button, one frame takes seconds
COLOUR_STEP = 17  # 16 levels of red, green and blue look the same in a plot, and halve the file
SLIDERS = widgets.IntSlider, widgets.FloatSlider, widgets.FloatLogSlider, widgets.SelectionSlider
CHOICES = widgets.Dropdown, widgets.RadioButtons, widgets.Select, widgets.ToggleButtons
SWITCHES = widgets.Checkbox, widgets.ToggleButton


@dataclasses.dataclass
class Frame:
    """What a panel shows at one value of its main control."""

    value: str
    sentences: list[str]
    picture: str = ""  # the file's name, or nothing where `draw` refused
    size: tuple[int, int] = (0, 0)


def tags(cell: dict) -> set[str]:
    """Return a cell's tags."""
    return set(cell["metadata"].get("tags", []))


def panel_cells(path: Path) -> dict[int, dict]:
    """Return the cells that a chapter's panels need, by their position.

    These are the `setup` and `widget` cells or, if none is `setup`, all down to the last `widget`.
    """
    cells = json.loads(path.read_text("utf-8"))["cells"]
    while cells and "widget" not in tags(cells[-1]):
        cells.pop()
    code = {number: cell for number, cell in enumerate(cells) if cell["cell_type"] == "code"}
    if any("setup" in tags(cell) for cell in cells):
        return {number: cell for number, cell in code.items() if tags(cell) & {"setup", "widget"}}
    return code


def run_panels(path: Path) -> Iterator[tuple[int, Panel]]:
    """Yield each panel with its cell's position, before a later cell can reuse a name."""
    names = {"__name__": "__main__", "display": lambda *_: None}
    for number, cell in panel_cells(path).items():
        place = f"{path.name} [{cell['execution_count']}]"
        known = [value for value in names.values() if isinstance(value, Panel)]
        exec(compile("".join(cell["source"]), place, "exec"), names)
        new = [value for value in names.values() if isinstance(value, Panel) and value not in known]
        if "widget" in tags(cell) and not new:
            raise ValueError(f"{place} has the tag widget. Bind its Panel to a top-level name.")
        for panel in dict.fromkeys(new):
            yield number, panel


def main_control(panel: Panel) -> str | None:
    """Return the name of the first slider, or else of the first menu or switch, or else None."""
    for kinds in (SLIDERS, CHOICES + SWITCHES):
        for name, control in panel.controls.items():
            if isinstance(control, kinds):
                return name
    return None


def frame_values(control: widgets.Widget, most_steps: int) -> list[object]:
    """Return evenly spread stops of a control, with both its ends and its present value."""
    values = stops(control, most_steps)
    if not hasattr(control, "step"):
        return values
    others = [value for value in values if not math.isclose(value, control.value)]
    return sorted([*others, control.value])


def readout(control: widgets.Widget, value: object) -> str:
    """Return a control's value as the reader should see it."""
    if isinstance(value, bool) and not hasattr(control, "options"):
        return "on" if value else "off"
    if hasattr(control, "options"):
        labels = zip(control._options_labels, control._options_values, strict=True)
        chosen = value if isinstance(control.index, tuple) else (value,)
        return ", ".join(label for label, option in labels if option in chosen) or "none"
    if isinstance(control, widgets.FloatLogSlider):
        value = float(f"{value:.3g}")
    if isinstance(value, tuple):
        return " to ".join(f"{end:g}" for end in value)
    return f"{value:g}" if isinstance(value, float) else str(value)


def draw(panel: Panel, changes: dict[str, object]) -> tuple[Figure | None, list[str]]:
    """Return the figure, or None if it is refused, and the sentences of refusal and warning."""
    values = {name: control.value for name, control in panel.controls.items()}
    figure, texts = None, []
    with collected_warnings() as caught:
        try:
            figure = panel.draw(**(values | changes))
        except ValueError as error:
            texts.append(str(error))
    plt.close("all")
    texts += [str(warning.message) for warning in caught]
    return figure, list(dict.fromkeys(texts))


def save(figure: Figure, screen: Screen, folder: Path) -> tuple[str, tuple[int, int]]:
    """Write a picture under the name of its content, and return that name and its size."""
    picture = Image.open(io.BytesIO(screen.show(figure)))
    picture = picture.point(lambda level: COLOUR_STEP * round(level / COLOUR_STEP))
    name = f"{hashlib.sha256(picture.tobytes()).hexdigest()[:16]}.webp"
    picture.save(folder / name, lossless=True, method=1, quality=25)
    return name, picture.size


def render(panel: Panel, folder: Path) -> dict[str, object]:
    """Write a panel's pictures into a folder, and return what its page needs to know."""
    labels = {name: control.description or name for name, control in panel.controls.items()}
    main = main_control(panel)
    settings, start = [("", {})], 0
    if main:
        control = panel.controls[main]
        values = frame_values(control, MOST_SLOW_STEPS if panel.button else MOST_STEPS)
        settings = [(readout(control, value), {main: value}) for value in values]
        start = values.index(control.value)

    frames, drawn = [], []
    for value, changes in settings:
        figure, texts = draw(panel, changes)
        frames.append(Frame(value, texts))
        if figure is not None:
            drawn.append((frames[-1], figure))
    # Automatic limits grow on the way up the slider, and the screen holds them on the way down.
    for (_, earlier), (_, later) in pairwise(drawn):
        hold_limits(earlier, later)
    screen = Screen(ghosts=False)  # a reader may arrive from either side
    for frame, figure in reversed(drawn):
        frame.picture, frame.size = save(figure, screen, folder)

    if not drawn:
        raise ValueError(f"{panel!r} has no picture to show: {' '.join(frames[start].sentences)}")
    if main and len({(frame.picture, *frame.sentences) for frame in frames}) == 1:
        raise ValueError(f"{labels[main]} changes nothing in its panel. Pass another slider first.")
    fixed = [
        f"{labels[name]} = {readout(control, control.value)}"
        for name, control in panel.controls.items()
        if name != main
    ]
    listed = [dataclasses.asdict(frame) for frame in frames]
    return {"label": labels.get(main), "start": start, "fixed": fixed, "frames": listed}


def render_chapter(path: Path, folder: Path) -> None:
    """Write the pictures of a chapter's panels, and last `panels.json`."""
    plt.switch_backend("Agg")
    plt.show = lambda: plt.close("all")
    os.chdir(path.parent)
    sys.path.insert(0, str(path.parent))  # as in a kernel
    cells: dict[int, list] = {}
    for number, panel in run_panels(path):
        cells.setdefault(number, []).append(render(panel, folder))
    (folder / "panels.json").write_text(json.dumps(cells), "utf-8")


if __name__ == "__main__":
    render_chapter(*(Path(argument).resolve() for argument in sys.argv[1:]))
