"""What follows from a model: its formula and plot, a simple model, and a controller."""

from collections.abc import Callable
from dataclasses import replace

import ipywidgets as widgets
import numpy as np

from rcp_lib.messages import Note
from rcp_lib.widgets import sentences
from rcp_toolbox.models.model import MOST_LAGS, Model
from rcp_toolbox.models.multi_model import MultiModel
from rcp_toolbox.models.tuning.controller import KINDS, LEAST_MS, Tuning
from rcp_toolbox.models.tuning.search import MOST_MS
from rcp_toolbox.workbench.form import LABELS
from rcp_toolbox.workbench.look import Picture, labelled, row, show, verbatim
from rcp_toolbox.workbench.notices import NOTE, WARNING, Line, Notices, heard

CANDIDATES_SHOWN = 5
USUAL_MS, BOLDEST_MS = 1.6, 3.0  # a bolder loop is of use only where nothing gentler is stable
ROOM = 1.5  # settling times on the axis, so that it stays put while the slider moves a little
ALREADY_SIMPLE = "The full model is already this simple, so there is no second one to show."
OTHER_ERRORS = (
    "The simple model is fitted afresh, so its errors are its own: they grow with its misfit, "
    "and only the full model's allow for other structures."
)
INTEGRATOR_COUNTS = "The integrator counts as one of the lags."
MS_HINT = "Lower is more robust, and higher is faster: 1.4 is cautious, and 2 is bold."
ONE_LOOP = (
    "A controller joins one input to one output. To tune one, keep just that pair in step 2, "
    "choose a part of the record in which the other inputs stay still, and press Identify."
)


class ModelView(widgets.VBox):
    """The model beside its `simple` form. `changed()` is called when the user asks for another."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self.model: Model | MultiModel | None = None
        self.simple: Model | None = None
        # Only the models' own LaTeX goes here, and it holds no name from a file.
        self.formula, self.simple_formula = widgets.HTMLMath(), widgets.HTMLMath()
        self.lags = widgets.Dropdown(options=range(1, MOST_LAGS + 1), **labelled("Number of lags"))
        self.remark, self.caption = widgets.HTML(), widgets.HTML()
        self.summary, self.message, self.image = widgets.HTML(), Notices(), Picture()
        self.formulas = row(
            widgets.VBox([widgets.HTML("<b>The full model</b>"), self.formula]),
            widgets.VBox(
                [row(widgets.HTML("<b>A simple model</b>"), self.lags), self.simple_formula]
            ),
        )
        self.formulas.layout.align_items = "flex-start"
        self.formulas.layout.justify_content = "space-between"
        plot = widgets.Box([self.image])
        super().__init__(
            [self.formulas, self.remark, self.message, self.summary, plot, self.caption]
        )
        self.lags.observe(lambda _: self._simplify(), "value")
        self.lags.observe(lambda _: changed(), "value")

    def take(self, model: Model | MultiModel | None) -> None:
        """Show a model, or nothing for None."""
        self.model, self.summary.value, self.caption.value = model, "", ""
        self.image.clear()
        self.formula.value = model._repr_latex_() if isinstance(model, Model) else ""
        show(self.formulas, self.formula.value)
        self._simplify()
        if model:
            table = str(model.candidates).splitlines()[: 1 + CANDIDATES_SHOWN]
            text = verbatim("\n".join([str(model), "", *table]))
            title = "<summary>The model as text, and the best structures that were tried</summary>"
            state = "" if self.formula.value else " open"
            self.summary.value = f"<details{state}>{title}{text}</details>"
            self.image.draw(model.plot())

    def _simplify(self) -> None:
        self.simple, self.simple_formula.value, lines = None, "", list[Line]()
        remarks = []
        if isinstance(self.model, Model):
            if _is_simple(self.model, self.lags.value):
                # Fitted again, it would come back with other errors, or with a needless lag.
                self.simple = replace(self.model, fit_lost=0.0)
                remarks.append(ALREADY_SIMPLE)
            else:
                with heard(lines):
                    self.simple = self.model.simplified(self.lags.value)
                    self.simple_formula.value = self.simple._repr_latex_()
                    remarks.append(OTHER_ERRORS)
            if self.simple and self.model.integrating:
                remarks.append(INTEGRATOR_COUNTS)
        self.remark.value = sentences([" ".join(remarks)]) if remarks else ""
        # The model stands even where it has no simple form, so a refusal is only a warning.
        notes = (Note("The simple model: {doubt}", doubt=line.text) for line in lines)
        self.message.say(Line(WARNING, note) for note in notes)


class Tuner(widgets.VBox):
    """The `tuning` for a model. `changed()` is called when the user asks for another."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self.tuning: Tuning | None = None
        self.kind = widgets.Dropdown(options=KINDS, **labelled("Controller"))
        look = labelled(LABELS["robustness"], "400px")
        self.robustness = widgets.FloatSlider(
            USUAL_MS, min=LEAST_MS, max=BOLDEST_MS, step=0.05, **look
        )
        self.form = row(self.kind, self.robustness, widgets.HTML(MS_HINT))
        self.settings, self.message, self.image = widgets.HTML(), Notices(), Picture()
        super().__init__([self.form, self.settings, self.message, widgets.Box([self.image])])
        self.take(None)
        for control in (self.kind, self.robustness):
            control.observe(lambda _: self._tune(), "value")
            control.observe(lambda _: changed(), "value")

    def take(self, model: Model | MultiModel | None) -> None:
        """Tune a controller for a model, or show nothing for None."""
        self.model, self._duration = model, 0.0
        self.image.clear()
        self.robustness.max = max(BOLDEST_MS, self.robustness.value)
        show(self.form, isinstance(model, Model))
        self._tune()

    def _tune(self) -> None:
        self.tuning = None
        lines = [Line(NOTE, ONE_LOOP)] if isinstance(self.model, MultiModel) else []
        if isinstance(self.model, Model):
            with heard(lines):
                self.tuning = self.model.pid(self.kind.value, round(self.robustness.value, 2))
                self._draw(self.tuning)
                lines += _doubts(self.tuning, self.model)
            if not self.tuning:  # the refusal may name a value beyond the slider's end
                self.robustness.max = MOST_MS
        if not self.tuning:
            self.settings.value = ""
            self.image.clear()
        self.message.say(lines)

    def _draw(self, tuning: Tuning) -> None:
        if (settled := tuning.response.time[-1]) > self._duration:
            self._duration = ROOM * settled
        self.settings.value = verbatim(str(replace(tuning, warnings=())))
        self.image.draw(tuning.plot(self._duration))


def _is_simple(model: Model, most_lags: int) -> bool:
    """Say whether a model is only a dead time and at most so many lags, an integrator included."""
    only_lags = np.all((model.poles.imag == 0) & (model.poles.real <= 0))
    return bool(only_lags) and len(model.zeros) == 0 and model.order <= most_lags


def _doubts(tuning: Tuning, model: Model) -> list[Line]:
    """The model's own warnings stand in step 3, so one line recalls them all."""
    own = list(tuning.warnings[len(model.warnings) :])
    recall = ["The model has warnings in step 3, and they hold for these settings too."]
    return [Line(WARNING, text) for text in recall * bool(model.warnings) + own]
