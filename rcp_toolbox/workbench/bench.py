"""The five steps, and what a change in one does to the others."""

import os
from collections.abc import Callable
from pathlib import Path

import ipywidgets as widgets

import rcp_toolbox as rcp
from rcp_lib.messages import progress_html, progress_shown_by
from rcp_lib.saving import settle
from rcp_toolbox.models.storage import MODEL
from rcp_toolbox.records.files.notes import one_signal
from rcp_toolbox.records.files.previews import Preview
from rcp_toolbox.workbench.form import (
    COLUMNS,
    FIELDS,
    FITTING,
    LABELS,
    LAYOUT,
    PART,
    READING,
    SPELLING,
    Form,
)
from rcp_toolbox.workbench.look import STYLE, labelled, row, show, step, verbatim
from rcp_toolbox.workbench.notices import NOTE, PROBLEM, Line, Notices, heard
from rcp_toolbox.workbench.results import ModelView, Tuner
from rcp_toolbox.workbench.script import Calls, script
from rcp_toolbox.workbench.signals import Signals
from rcp_toolbox.workbench.upload import MOST_MEGABYTES, Upload

RIVALS = {"time": "dt", "dt": "time"}  # each takes the other's place
TIMES = (*PART, "delay", "max_delay")
# What was typed for one signal, clock or sheet would misread another, so a change clears it.
OUTDATED = {
    "input": ("u0",),
    "output": ("y0",),
    "time": TIMES,
    "dt": TIMES,
    "time_unit": TIMES,
    "sheet": tuple(name for name in FIELDS if name not in (*COLUMNS, "sheet")),
}


class Workbench(widgets.VBox):
    """Choose a file and its signals, identify a model, tune a controller, and keep the result.

    Parameters
    ----------
    path
        The file to open at once. Without it, one is uploaded or typed in.
    **settings
        Presets of the controls, named after the options of `read_record`, `Record.between` and
        `identify`. Columns that are not given are proposed.

    Attributes
    ----------
    model
        The model on show, or None. It goes as soon as the file or a setting changes.
    code
        The lines of Python that repeat what is on show.
    controls
        The widget of each setting, by name.

    Examples
    --------
    >>> Workbench("test.csv", input="Q1", output="T1", time="Time")  # doctest: +SKIP
    """

    def __init__(self, path: str | os.PathLike[str] = "", **settings: object) -> None:
        self.model: rcp.Model | rcp.MultiModel | None = None
        self._source: str | bytes | None = None
        self._record: rcp.Record | None = None
        self._calls: Calls | None = None
        self._name = self._saved = self.code = ""
        self._read_lines: list[Line] = []  # what the last reading of the file had to say
        self._busy = True
        self.form = Form(lambda name: self._change(lambda: self._adjust(name)))
        self.controls = self.form.controls
        super().__init__(self._steps())
        self.add_class("rcp-bench")
        self.path.observe(lambda _: self._change(self._take_path), "value")
        self.identify_button.on_click(lambda _: self._change(self._identify))
        self.save_button.on_click(lambda _: self._save())

        self.path.value = os.fspath(path)
        self._name = _path(self.path)
        self._source = self._name or None
        for name in sorted(settings, key=lambda name: name not in LAYOUT):
            if name in (*COLUMNS, "sheet"):
                with heard([]):  # the reading below says it again
                    self._list_columns()
            self.form.set(name, settings[name])
        self._busy = False
        self._change(lambda: self._read(propose=True))

    def __repr__(self) -> str:
        """What a saved notebook shows in place of the controls."""
        return "[Run this notebook in JupyterLab to upload a file and identify its model]"

    @property
    def upload(self) -> widgets.FileUpload:
        """The upload button on show."""
        return self.uploader.button

    @property
    def simple(self) -> rcp.Model | None:
        """The simple model on show, or None."""
        return self.view.simple

    @property
    def tuning(self) -> rcp.Tuning | None:
        """The controller on show, or None."""
        return self.tuner.tuning

    def _steps(self) -> list[widgets.Widget]:
        controls, more = self.controls, self.form.more
        self.uploader = Upload(
            lambda: self._change(self._take_upload),
            lambda *file: self._change(lambda: self._refuse_upload(*file)),
        )
        self.path = widgets.Text(continuous_update=False, **labelled("or type a path", "380px"))
        self.title, self.status, self.listing = (widgets.HTML() for _ in range(3))
        self.listing.add_class("rcp-code")
        self.message, self.receipt = Notices(), Notices()
        self.signals = Signals(lambda *ends: self._change(lambda: self._drag(*ends)))
        self.identify_button = widgets.Button(description="Identify", button_style="primary")
        self.view, self.tuner = ModelView(self._follow), Tuner(self._follow)
        self.summary, self.image = self.view.summary, self.view.image
        self.target = widgets.Text("model.json", **labelled("Save the full model as", "380px"))
        self.overwrite = widgets.Checkbox(description="overwrite", indent=False)
        self.save_button = widgets.Button(description="Save")

        file = row(self.uploader, self.path, self.title, controls["sheet"])
        self._choice = step(
            "2. Choose the signals and the time range",
            self.signals,
            row(controls["start"], controls["end"], self.signals.caption),
            row(controls["input"], more["input"]),
            row(controls["output"], more["output"]),
            row(controls["time"], controls["dt"], controls["time_unit"]),
            step("3. Identify the model", row(self.identify_button, self.status)),
        )
        keeping = step(
            "5. Keep the result",
            row(self.target, self.save_button, self.overwrite),
            self.receipt,
            widgets.HTML("These lines of Python repeat it all. Click them, then copy."),
            self.listing,
        )
        tuning = step("4. Tune a controller for the full model", self.tuner)
        self.result = widgets.VBox([self.view, tuning, keeping])
        options = widgets.VBox([self.form.options, self.form.unfold])
        style = widgets.HTML(STYLE, layout={"display": "none"})
        first = step("1. Choose a file", file)
        return [style, first, self._choice, self.message, options, self.result]

    def _change(self, action: Callable[[], None]) -> None:
        """Drop the model, then act. Controls that the action itself moves start nothing new."""
        if self._busy:
            return
        self._busy, lines = True, list[Line]()
        try:
            self._take(None)
            with heard(lines), progress_shown_by(self._report):
                action()
        except BaseException:
            lines.append(Line(PROBLEM, "That was interrupted, or failed: see Jupyter's log."))
            raise
        finally:
            self._busy = False
            self._report("")
            self.message.say(self._read_lines + lines)
            self._follow()

    def _report(self, status: str) -> None:
        self.status.value = status

    def _take(self, model: rcp.Model | rcp.MultiModel | None) -> None:
        self.model, self._saved = None, ""
        self.receipt.say()
        self.view.take(model)
        self.tuner.take(model)
        self.model = model
        show(self.result, model)

    def _follow(self) -> None:
        """Bring the marked controls and the lines of Python up to date."""
        self.form.call_for(self.message.called | self.view.message.called)
        self.code = ""
        if self.model and self._calls:
            simple = self.simple if self.view.simple_formula.value else None
            self.code = script(self._calls, simple, self.tuning, self._saved)
        self.listing.value = verbatim(self.code)

    def _take_upload(self) -> None:
        files = self.upload.value
        if isinstance(files, dict):  # ipywidgets 7
            files = [{"name": name, **file} for name, file in files.items()]
        self.path.value = ""
        self._open(*((bytes(files[0]["content"]), files[0]["name"]) if files else (None, "")))

    def _refuse_upload(self, name: str, size: int) -> None:
        self.path.value = ""
        self._open(None, "")
        self._read_lines = []
        raise ValueError(
            f"{name!r} has {size / 1e6:.1f} MB, and Jupyter takes an upload of at most "
            f"{MOST_MEGABYTES} MB. Type the file's path instead. If Jupyter runs on another "
            "machine, first drag the file into its file browser."
        )

    def _take_path(self) -> None:
        # Emptied, the button counts no file, and notices the last one if it is chosen again.
        self.upload.set_trait("value", type(self.upload.value)())
        path = _path(self.path)
        self._open(path or None, path)

    def _open(self, source: str | bytes | None, name: str) -> None:
        """Start afresh: a `u0` or a `decimal` that suited the last file could misread this one."""
        self._source, self._name = source, name
        self.form.reset()
        self._read(propose=True)

    def _adjust(self, name: str) -> None:
        if name in COLUMNS:
            self.form.tidy(name)
        if name in RIVALS and self.controls[name].value:
            self.form.set(RIVALS[name], None)
        cleared = self.form.clear(OUTDATED.get(name, ()))
        if name in READING:
            self._read(propose=name in (*LAYOUT, *SPELLING))
            if cleared:
                labels = ", ".join(f"“{LABELS[each]}”" for each in cleared)
                self._read_lines.append(Line(NOTE, f"The new “{LABELS[name]}” cleared {labels}."))
        else:
            self._mark()

    def _drag(self, start: float | None, end: float | None) -> None:
        for name, value in zip(PART, (start, end), strict=True):
            self.form.set(name, None if value is None else f"{value:.10g}")
        self._mark()

    def _mark(self) -> None:
        ends = [self.form.get(name) for name in PART]
        self.signals.mark(*ends)
        if self._record and ends != [None, None]:
            self._record.between(*ends)  # for its refusal, which should not wait for Identify

    def _list_columns(self) -> None:
        sheets, names = [], []
        try:
            if self._source is not None:
                sheets = rcp.sheet_names(self._source)
                names = rcp.column_names(self._source, **self.form.given(LAYOUT))
        finally:
            self.form.offer_sheets(sheets)
            self.form.offer_columns(names)
            show(self._choice, names)

    def _read(self, propose: bool = False) -> None:
        """Draw the signals, and make the record as far as the settings allow."""
        self._report(progress_html("Reading the file…"))
        self.title.value = verbatim(self._name)
        show(self.title, isinstance(self._source, bytes))  # a path stands in its own box
        self._record, found = None, None
        lines = self._read_lines = []
        with heard(lines):
            self._list_columns()
            if self._source is None:
                lines.append(Line(NOTE, "Upload a file, or type its path and press Enter."))
            else:
                with heard(lines):
                    found = self._preview(self._source, propose)
                if found:
                    lines += _remarks(found, len(self.form.offered))
                if self.form.columns("input") and self.form.columns("output"):
                    self._record = rcp.read_record(self._source, **self.form.given(READING))
                elif not any(line.kind == PROBLEM for line in lines):
                    raise ValueError("Choose the input and the output columns.")
        roles = {name: role for role in ("input", "output") for name in self.form.columns(role)}
        self.signals.draw(found, self._record, roles)
        self._mark()

    def _preview(self, source: str | bytes, propose: bool) -> Preview:
        options = self.form.given(READING)
        if isinstance(options.get("time"), list):  # any one of them leads to the others
            options["time"] = options["time"][0]
        found = rcp.preview(source, **options)
        for name in COLUMNS:
            if propose and name not in options:
                self.form.set(name, getattr(found, name))
        return found

    def _identify(self) -> None:
        self._read()  # a file on disk may have changed
        if not (record := self._record):
            return
        arguments = map(self.form.given, (READING, PART, FITTING))
        calls = self._calls = Calls(self._name, isinstance(self._source, bytes), *arguments)
        self._report(progress_html("Searching for the model…"))
        model = rcp.identify(
            record.between(**calls.part) if calls.part else record, **calls.fitting
        )
        self._report(progress_html("Simplifying, tuning and drawing…"))
        self._take(model)
        if calls.part.get("start"):
            self.view.caption.value = "This plot counts time from the start of the chosen range."

    def _record_files(self, target: str) -> list[str | Path]:
        """Return the files that may hold the record, and that saving must spare.

        An upload has only a name, so it may be in the working folder or in the target's.
        """
        if isinstance(self._source, str):
            return [self._source]
        named = Path(os.path.expanduser(target))
        folders = Path.cwd(), named.parent, Path(os.path.realpath(named)).parent
        return [folder / Path(self._name).name for folder in folders]

    def _save(self) -> None:
        path, overwrite, lines = _path(self.target), self.overwrite.value, list[Line]()
        self.overwrite.value = False  # a permission is good for one press
        with heard(lines):
            if self.model is None or not path:
                raise ValueError("Identify a model and name a file for it, then press Save.")
            target = settle(path, MODEL, overwrite=True, used=self._record_files(path))
            # The name is filled in beforehand, so even an earlier model goes only on request.
            if overwrite or not target.exists():
                self.model.save(target, overwrite=overwrite)
            elif not _holds(target, self.model._json()):  # as it does after a double click
                raise ValueError(f"{path} exists. Choose another name, or tick overwrite.")
            self._saved = path
            lines.append(Line(NOTE, f"Saved {target}."))
        self.receipt.say(lines)
        self._follow()


def _holds(file: Path, content: bytes) -> bool:
    try:
        return file.stat().st_size == len(content) and file.read_bytes() == content
    except OSError:
        return False


def _remarks(found: Preview, columns: int) -> list[Line]:
    """Return the notes on a file. Without a pair of signals, they say what stands in the way."""
    notes = [Line(NOTE, note) for note in found.notes]
    if len(found.signals) > 1:
        return notes
    if found.signals and (columns <= 2 or not notes):
        (name,) = found.signals
        return [Line(PROBLEM, one_signal(name, found.time)), *notes]
    return [Line(PROBLEM, note) for note in found.notes]


def _path(box: widgets.Text) -> str:
    return box.value.strip().strip('"')  # Windows copies a path in quotes
