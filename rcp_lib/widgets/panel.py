"""A figure that follows its controls, and a test of it over their whole range."""

import html
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import ipywidgets as widgets
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

from rcp_lib.checks import whole
from rcp_lib.messages import collected_warnings, progress_html, progress_shown_by, under_nbval
from rcp_lib.widgets.controls import stops
from rcp_lib.widgets.screen import Screen, png

# Both marks wait a moment, so that a quick panel does not flicker under the hand.
STYLE = """<style>
.rcp-stale img { opacity: 0.35; transition: opacity 0.1s 0.3s; }
.rcp-busy .rcp-status { animation: rcp-appear 0.3s step-end; }
@keyframes rcp-appear { from { opacity: 0; } }
</style>"""


def sentences(texts: list[str]) -> str:
    """Return HTML that shows each text, as plain text, in a paragraph."""
    return "".join(f"<p class='tex2jax_ignore'>{html.escape(text)}</p>" for text in texts)


class Panel(widgets.VBox):
    """Show `draw(**values)`, and draw it again when a control moves.

    Parameters
    ----------
    draw
        Returns a figure. A `ValueError` or a warning from it appears as a sentence, and a
        `progress` bar appears above the picture.
    run_button
        For slow experiments: draw nothing until a button is pressed.
    **controls
        A widget for each argument of `draw`.

    Notes
    -----
    While the axes keep their labels, their automatic limits only grow, and the last picture's
    lines stay as ghosts. A redraw is quickest if the limits do not move at all, so let `draw` set
    them. A picture that does not match the controls is dimmed.

    Under `pytest --nbval`, a panel fails its cell unless it draws at its starting values, even if
    it has a Run button. `check` tests the rest of its range.

    Examples
    --------
    >>> from rcp_lib.widgets import log_slider
    >>> def draw(beta):
    ...     figure, axis = plt.subplots()
    ...     axis.plot([0, 1], [0, beta])
    ...     return figure
    >>> Panel(draw, beta=log_slider("β", -1, 3, 10))
    [Run this notebook in JupyterLab to get the controls: β]
    """

    def __init__(
        self, draw: Callable[..., Figure], *, run_button: bool = False, **controls: widgets.Widget
    ) -> None:
        self.draw, self.controls = draw, controls
        self.image = widgets.Image(format="png", layout={"max_width": "100%", "display": "none"})
        self.message, self._screen = widgets.HTML(), Screen()
        self.status = widgets.HTML(layout={"min_height": "2em"})  # the picture must not jump
        self.status.add_class("rcp-status")
        self._shown: dict[str, object] | None = None  # the values behind the picture
        self.button = widgets.Button(description="Run", icon="play") if run_button else None
        for control in controls.values():
            control.style.description_width = "initial"
            if hasattr(control, "readout") and not control.layout.width:
                # A long label would otherwise squeeze the slider's track.
                control.layout.width = f"calc(250px + {len(control.description)}ch)"
            if hasattr(control, "continuous_update"):
                # A slider is followed, since the browser holds back moves while the kernel is busy.
                control.continuous_update = hasattr(control, "readout")
            control.observe(self._mark if run_button else self.redraw, "value")
        row = list(controls.values())
        if self.button:
            row.append(self.button)
        box = widgets.HBox(row, layout={"flex_flow": "row wrap"})
        style = widgets.HTML(STYLE, layout={"display": "none"})
        super().__init__([box, self.status, self.message, widgets.Box([self.image]), style])
        if self.button:
            self.button.on_click(self.redraw)
            self.message.value = sentences(["Set the controls, then press Run."])
        else:
            self.redraw()
        if self._shown is None and under_nbval():  # where nobody reads a sentence, or presses Run
            self._try(self._values())

    def __repr__(self) -> str:
        """What a saved notebook shows in place of the controls."""
        labels = ", ".join(control.description for control in self.controls.values())
        return f"[Run this notebook in JupyterLab to get the controls: {labels}]"

    def redraw(self, _event: object = None) -> None:
        """Draw the picture for the present values of the controls.

        Parameters
        ----------
        _event
            Ignored. A control passes what changed.
        """
        values = self._values()
        self._shown = None
        texts = []
        self.add_class("rcp-busy")
        self.add_class("rcp-stale")
        self._report(progress_html("Working…"))
        with collected_warnings() as caught, progress_shown_by(self._report), _no_figure_left():
            try:
                self.image.value = self._screen.show(self.draw(**values))
                self._shown = values
            except ValueError as error:
                texts = [str(error)]
            except BaseException:
                self.message.value = sentences(["Drawing was interrupted or failed: see the log."])
                raise
            finally:
                # A picture left over from the previous setting would mislead.
                self.image.layout.display = "none" if self._shown is None else None
                self._mark()
                self.remove_class("rcp-busy")
        texts += [str(warning.message) for warning in caught]
        self.message.value = sentences(list(dict.fromkeys(texts)))

    def check(self, steps: int = 30, *, refusals: str | None = None) -> None:
        """Draw the panel over the range of each control, and raise an error if any drawing fails.

        One control moves at a time, while the others keep their present values. What the panel
        shows does not change.

        Parameters
        ----------
        steps
            A slider is drawn at its ends, and at most this many even steps from one to the other.
            Menus and switches are drawn at every choice.
        refusals
            A regular expression. A `ValueError` whose message it is found in counts as a deliberate
            refusal, and passes. At the present values, none does.

        Raises
        ------
        AssertionError
            It lists every setting that fails, with the error.
        """
        whole("steps", steps, 1)
        present = self._values()
        self._try(present)
        failures = []
        for name, control in self.controls.items():
            for value in stops(control, steps):
                if value == present[name]:
                    continue
                try:
                    self._try(present | {name: value}, refusals)
                except AssertionError as failure:
                    failures.append(failure)
        if failures:
            raise AssertionError("\n".join(str(each) for each in failures)) from failures[0]

    def _try(self, values: dict[str, object], refusals: str | None = None) -> None:
        """Draw out of sight, and raise an `AssertionError` that names the values if that fails."""
        try:
            with collected_warnings(), progress_shown_by(lambda _: None), _no_figure_left():
                figure = self.draw(**values)
                if not isinstance(figure, Figure):
                    raise TypeError(f"draw returns {type(figure).__name__}. Return the figure.")
                png(figure)
        except Exception as error:
            if refusals and isinstance(error, ValueError) and re.search(refusals, str(error)):
                return
            call = ", ".join(f"{name}={value!r}" for name, value in values.items())
            raise AssertionError(f"draw({call}) fails: {type(error).__name__}: {error}") from error

    def _values(self) -> dict[str, object]:
        return {name: control.value for name, control in self.controls.items()}

    def _report(self, status: str) -> None:
        self.status.value = status

    def _mark(self, _event: object = None) -> None:
        stale = self._shown not in (None, self._values())
        if stale:
            self.add_class("rcp-stale")
        else:
            self.remove_class("rcp-stale")
        self._report("This picture is of earlier settings. Press Run." if stale else "")


@contextmanager
def _no_figure_left() -> Iterator[None]:
    """Close the figures that a block opens, which a notebook would otherwise show."""
    open_before = set(plt.get_fignums())
    try:
        yield
    finally:
        for number in set(plt.get_fignums()) - open_before:
            plt.close(number)
