"""Panels answer every setting with a picture or a sentence, never a traceback."""

import io
import subprocess
import sys
import warnings

import ipywidgets
import nbformat
import numpy as np
import pytest
from course import CHAPTERS, NOTEBOOKS
from matplotlib import pyplot as plt
from matplotlib.layout_engine import ConstrainedLayoutEngine
from panel_frames import panel_cells, run_panels

from rcp_lib.messages import progress
from rcp_lib.widgets import Panel, log_slider, png, slider
from rcp_lib.widgets.controls import stops


@pytest.fixture(autouse=True)
def without_a_screen(monkeypatch):
    plt.switch_backend("Agg")
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    monkeypatch.chdir(NOTEBOOKS)
    monkeypatch.syspath_prepend(NOTEBOOKS)  # as in a kernel
    yield
    plt.close("all")


def answer(panel, **values):
    """Set these controls as a reader would, and return "picture" or the sentence shown."""
    panel.image.value, panel.message.value = b"", ""
    for name, value in values.items():
        panel.controls[name].value = value
    if panel.button:
        panel.button.click()
    # ipywidgets swallows what a button's handler raises, so read the panel's own word for it.
    assert "see the log" not in panel.message.value, f"{values} raised an exception"
    if panel.image.layout.display != "none":
        assert bytes(panel.image.value).startswith(b"\x89PNG"), f"{values} drew nothing"
        return "picture"
    # The project's messages are sentences. NumPy's and matplotlib's mostly lack the full stop.
    assert ".</p>" in panel.message.value, f"{values} gave {panel.message.value!r}"
    return panel.message.value


@pytest.mark.slow
@pytest.mark.parametrize("path", [p for p in CHAPTERS if panel_cells(p)], ids=lambda p: p.stem)
def test_every_control_of_a_chapter_works_over_its_range(path):
    for _, panel in run_panels(path):
        # The project's refusals are sentences. NumPy's and matplotlib's mostly lack the full stop.
        panel.check(steps=1 if panel.button else 4, refusals=r"\.$")


def test_an_impossible_combination_gives_a_sentence_until_it_is_put_right():
    *_, (_, panel) = run_panels(NOTEBOOKS / "01_rank_constrained_identification.ipynb")
    assert "columns=7 and rank=8 do not suit" in answer(panel, rank=8)
    assert answer(panel, columns=9) == "picture"
    assert not panel.message.value


def line(slope):
    figure, axis = plt.subplots(figsize=(2, 2))
    if slope == 0:
        raise ValueError("A slope of 0 is <flat>.")
    if slope == 3:
        warnings.warn("That is steep.", stacklevel=1)
    axis.plot([0, 1], [0, 1 / (4 - slope)])
    return figure


def test_a_new_value_draws_a_new_picture():
    panel = Panel(line, slope=slider("slope", 0, 4, 1))
    first = bytes(panel.image.value)
    assert answer(panel, slope=2) == "picture" and bytes(panel.image.value) != first


def test_a_refusal_is_shown_as_plain_text_and_leaves_no_figure_open():
    panel = Panel(line, slope=slider("slope", 0, 4, 1))
    assert "A slope of 0 is &lt;flat&gt;." in answer(panel, slope=0)
    assert not plt.get_fignums()


def test_a_warning_stands_beside_the_picture():
    panel = Panel(line, slope=slider("slope", 0, 4, 1))
    assert answer(panel, slope=3) == "picture" and "That is steep." in panel.message.value


def test_a_bug_is_not_passed_off_as_a_sentence_and_the_old_picture_goes():
    panel = Panel(line, slope=slider("slope", 0, 4, 1))
    with pytest.raises(ZeroDivisionError):
        answer(panel, slope=4)
    assert panel.image.layout.display == "none"


def test_a_slow_panel_waits_for_its_button():
    drawn = []
    panel = Panel(lambda k: drawn.append(k) or line(k), run_button=True, k=slider("k", 0, 4, 1))
    panel.controls["k"].value = 2
    assert not drawn
    assert answer(panel) == "picture" and drawn == [2]


def pixels(picture):
    return plt.imread(io.BytesIO(bytes(picture)))


def recording(draw):
    """Return a panel with one slider `k`, and the list of the figures that it has drawn."""
    figures = []
    return Panel(lambda k: figures.append(draw(k)) or figures[-1], k=slider("k", 1, 9, 1)), figures


def ramp(k, **options):
    figure, axis = plt.subplots(figsize=(3, 2), layout="constrained")
    axis.plot([0, 1], [0, k], label=f"k = {k}")
    axis.set(**options)
    return figure


def test_automatic_limits_grow_and_then_hold_still():
    panel, figures = recording(ramp)
    answer(panel, k=9)
    answer(panel, k=2)
    first, largest, last = (figure.axes[0] for figure in figures)
    assert first.get_ylim()[1] < 9 < largest.get_ylim()[1]
    assert last.get_ylim() == largest.get_ylim()
    assert last.get_position().bounds == largest.get_position().bounds


def test_limits_that_were_set_are_left_alone():
    panel, figures = recording(lambda k: ramp(k, ylim=(0, 10 - k)))
    answer(panel, k=5)
    assert figures[-1].axes[0].get_ylim() == (0, 5)


def test_only_the_last_curve_stays_as_a_ghost():
    panel, figures = recording(ramp)
    answer(panel, k=3)
    answer(panel, k=2)
    curve, ghost = figures[-1].axes[0].lines
    assert (curve.get_ydata()[-1], ghost.get_ydata()[-1]) == (2, 3) and ghost.get_alpha() < 0.5


@pytest.mark.parametrize("style", [{"marker": "D", "markevery": 50}, {"color": (0, 0, 0, 0.1)}])
def test_a_ghost_is_fainter_than_the_curve_that_it_recalls(style):
    def draw(k):
        figure = plt.figure(figsize=(3, 2))
        axis = figure.add_axes((0, 0, 1, 1), ylim=(0, 4), frame_on=False, xticks=[], yticks=[])
        axis.plot(np.full(500, k), **style)
        return figure

    panel, _ = recording(draw)
    answer(panel, k=3)
    curve, ghost = (np.sum(1 - half[..., :3]) for half in np.split(pixels(panel.image.value), 2))
    assert 0 < ghost < 0.4 * curve


def test_another_quantity_inherits_neither_ghost_nor_limits():
    panel, figures = recording(lambda k: ramp(1 / k, ylabel=f"quantity {k}"))
    answer(panel, k=9)
    assert len(figures[-1].axes[0].lines) == 1 and figures[-1].axes[0].get_ylim()[1] < 1


def test_data_drawn_over_kept_axes_look_like_a_figure_drawn_from_nothing():
    def draw(k):
        figure, (left, right) = plt.subplots(1, 2, figsize=(5, 2), layout="constrained")
        figure.colorbar(left.imshow(np.eye(3) * k, vmin=0, vmax=9))
        right.bar([1, 2], [k, 3], label=f"k = {k}")
        right.set(ylim=(0, 10), title=f"k = {k}")
        right.legend()
        return figure

    panel, figures = recording(draw)
    answer(panel, k=6)
    assert isinstance(figures[-1].get_layout_engine(), ConstrainedLayoutEngine)  # still unused
    plain = io.BytesIO()
    draw(6).savefig(plain, dpi=90)
    for picture in (panel.image.value, png(draw(6))):
        difference = np.abs(pixels(picture) - pixels(plain.getvalue())[..., :3])
        assert difference.max() < 0.1


def test_a_picture_is_marked_for_as_long_as_the_controls_differ_from_it():
    panel = Panel(lambda k: ramp(k), run_button=True, k=slider("k", 0, 4, 1))
    answer(panel)
    panel.controls["k"].value = 2
    assert "Press Run" in panel.status.value and "rcp-stale" in panel._dom_classes
    panel.controls["k"].value = 1
    assert not panel.status.value and "rcp-stale" not in panel._dom_classes


def test_a_busy_panel_says_so_and_shows_the_progress_of_its_work(capsys):
    def draw():
        with progress("runs", 4) as advance:
            advance(4)
        return ramp(1)

    panel, seen = Panel(draw, run_button=True), []
    panel.status.observe(lambda change: seen.append(change.new), "value")
    answer(panel)
    assert "Working" in seen[0] and "value='4' max='4'" in seen[-2] and seen[-1] == ""
    assert capsys.readouterr().err == ""


def test_sliders_give_the_kind_of_number_that_their_arguments_suggest():
    assert type(slider("rank", 1, 4, 2).value) is int
    assert type(slider("noise", 0, 1, 0, step=0.1).value) is float
    assert stops(log_slider("β", -1, 3, 10), steps=1) == [0.1, 1000]


@pytest.mark.parametrize(("step", "shown"), [(1, "2"), (10, "2"), (0.5, "2.0"), (0.005, "2.000")])
def test_a_slider_shows_as_many_decimals_as_its_step_has(step, shown):
    assert format(2, slider("x", 0, 20, 2, step).readout_format) == shown


@pytest.mark.parametrize(
    ("control", "expected"),
    [
        (slider("k", 0, 10, 3), [0, 4, 8, 10]),
        (slider("x", 0, 0.3, 0.1, step=0.1), [0, 0.1, 0.2, 0.3]),
        (slider("k", 2, 2, 2), [2]),
        (ipywidgets.BoundedIntText(1, min=0, max=2), [0, 1, 2]),
        (ipywidgets.Checkbox(True), [False, True]),
        (ipywidgets.Dropdown(options={"one": 1, "two": 2}), [1, 2]),
        (ipywidgets.SelectMultiple(options="ab"), [(), ("a",), ("b",), ("a", "b")]),
        (ipywidgets.IntRangeSlider(min=0, max=2), [(0, 0), (0, 1), (0, 2), (1, 2), (2, 2)]),
        (ipywidgets.Text("free"), ["free"]),
        (ipywidgets.FloatText(1.5), [1.5]),
    ],
    ids=repr,
)
def test_stops_span_each_kind_of_control(control, expected):
    assert stops(control, steps=3) == expected


def test_check_lists_every_setting_that_fails_and_leaves_the_panel_as_it_was():
    panel = Panel(line, slope=slider("slope", 0, 4, 1))
    picture = bytes(panel.image.value)
    with pytest.raises(AssertionError) as failure:
        panel.check()
    assert str(failure.value).splitlines() == [
        "draw(slope=0) fails: ValueError: A slope of 0 is <flat>.",
        "draw(slope=4) fails: ZeroDivisionError: division by zero",
    ]
    assert bytes(panel.image.value) == picture and panel.controls["slope"].value == 1
    assert not plt.get_fignums()


def test_check_passes_only_the_refusals_that_it_is_told_of():
    Panel(line, slope=slider("slope", 0, 3, 1)).check(refusals="flat")
    with pytest.raises(AssertionError, match="slope=0"):
        Panel(line, slope=slider("slope", 0, 3, 1)).check(refusals="steep")
    with pytest.raises(AssertionError, match="slope=4"):
        Panel(line, slope=slider("slope", 1, 4, 1)).check(refusals=".")
    with pytest.raises(AssertionError, match="slope=0"):  # a refusal at the start
        Panel(line, slope=slider("slope", 0, 3, 0)).check(refusals=".")


def test_check_renders_the_figure_and_says_if_there_is_none():
    with pytest.raises(AssertionError, match="k=1"):
        Panel(lambda k: ramp(1, title="$\\frac$" * k), k=slider("k", 0, 1, 0)).check()
    with pytest.raises(AssertionError, match="Return the figure"):
        Panel(lambda: None, run_button=True).check()


USER_CELLS = [
    """from matplotlib import pyplot as plt
from rcp_lib.widgets import Panel, slider

def draw(k):
    if k == 3:
        raise ValueError("Three is too many.")
    return plt.figure()""",
    "panel = Panel(draw, k=slider('k', 0, 4, 1))",
    "Panel(draw, k=slider('k', 3, 4, 3))",
    "Panel(draw, run_button=True, k=slider('k', 3, 4, 3))",
    "panel.check()",
    "panel.check(refusals='too many')",
]


@pytest.mark.slow
def test_the_documented_nbval_command_fails_a_user_s_broken_panel(tmp_path):
    cells = [nbformat.v4.new_code_cell(source) for source in USER_CELLS]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "mine.ipynb")
    command = [sys.executable, "-m", "pytest", "--nbval-lax", "--nbval-current-env", "-q"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.stdout.startswith("..FFF."), done.stdout
    assert "draw(k=3) fails: ValueError: Three is too many." in done.stdout
