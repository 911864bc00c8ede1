"""The settings: a control for each, and the arguments that they stand for."""

from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple

import ipywidgets as widgets

from rcp_lib.messages import Note
from rcp_toolbox.fitting.limits import HIGHEST_ORDER, MOST_STATES
from rcp_toolbox.workbench.look import labelled, row, show


class Field(NamedTuple):
    """The label and the kind of one setting's control."""

    label: str
    kind: type | dict[Any, str]  # what is typed or ticked, or each choice with its label
    blank: str = "automatic"  # what it means to leave it alone


def _same(values: Iterable[Any]) -> dict[Any, str]:
    return {value: str(value) for value in values}


# The keys are the arguments of `read_record`, `Record.between` and `identify`.
FIELDS = {
    "input": Field("Input", {}, "none"),
    "output": Field("Output", {}, "none"),
    "time": Field("Time column", {}, "none"),
    "dt": Field("Sample interval", float, "not given"),
    "time_unit": Field("Time unit", _same(["s", "ms", "us", "ns", "min", "h", "d"])),
    "sheet": Field("Sheet", {}),
    "decimal": Field("Decimal mark", {".": "point: 1.5", ",": "comma: 1,5"}),
    "separator": Field("Separator", str),
    "encoding": Field("Encoding", str),
    "day_first": Field("Date order", {True: "day first", False: "month first"}),
    "start": Field("From", float, "the start"),
    "end": Field("To", float, "the end"),
    "u0": Field("Resting input", list),
    "y0": Field("Resting output", list),
    "order": Field("Order", _same(range(1, MOST_STATES + 1))),
    "zeros": Field("Zeros", _same(range(HIGHEST_ORDER + 1))),
    "delay": Field("Dead time", float),
    "integrating": Field("Integrating", {True: "yes", False: "no"}),
    "max_order": Field("Highest order", int),
    "max_delay": Field("Longest dead time", float),
    "keep_all": Field("Keep every reading", bool),
    "white_noise": Field("Assume white noise", bool),
}
LABELS = {name: field.label for name, field in FIELDS.items()} | {
    "times": "More time columns",
    "robustness": "Peak sensitivity Ms",  # since more of it is less robust
}
COLUMNS = ("input", "output", "time")
LAYOUT = ("sheet", "separator", "encoding")  # these decide which columns a file has
SPELLING = ("decimal", "day_first")
READING = (*COLUMNS, "dt", "time_unit", *LAYOUT, *SPELLING)
PART = ("start", "end")
FITTING = tuple(name for name in FIELDS if name not in (*READING, *PART))
FOLDED = (*SPELLING, "separator", "encoding", "times", *FITTING)
EXAMPLES = {
    int: "a whole number",
    float: "a number such as 2.5",
    list: "a number such as 2.5, or one for each signal with spaces between",
}


class Form:
    """The controls of all settings. `changed(name)` is called whenever one moves."""

    def __init__(self, changed: Callable[[str], None]) -> None:
        self.controls = {name: _control(field) for name, field in FIELDS.items()}
        for name, control in self.controls.items():
            control.observe(lambda _, name=name: changed(name), "value")
        # Beside each column's control stand those for further columns, the last always empty.
        self.more = {name: row() for name in COLUMNS}
        self._changed, self.offered = changed, list[str]()
        self._places = self.controls | {"times": self.more["time"]}
        self._unfolded: set[str] = set()
        self.unfold = widgets.Checkbox(description="Show all options", indent=False)
        self.unfold.observe(lambda _: self._fold(), "value")
        self.options = row(*(self._places[name] for name in FOLDED))

    def reset(self) -> None:
        """Clear every setting, and fold the options again."""
        self._unfolded.clear()
        self.clear(FIELDS)

    def clear(self, names: Collection[str]) -> list[str]:
        """Clear these settings, and return those that were in force."""
        used = [name for name in names if _in_force(self.controls[name])]
        for name in names:
            self.set(name, None)
        return used

    def offer_sheets(self, names: list[str]) -> None:
        """List these sheets, or hide their menu if there are none."""
        _offer(self.controls["sheet"], _same(names), FIELDS["sheet"].blank)
        show(self.controls["sheet"], names)

    def offer_columns(self, names: list[str]) -> None:
        """List these columns in every menu of columns."""
        self.offered = names
        for name in COLUMNS:
            for control in (self.controls[name], *self.more[name].children):
                _offer(control, _same(names), FIELDS[name].blank)
            self.tidy(name)

    def tidy(self, name: str) -> None:
        """Leave just one empty control for a further column."""
        box = self.more[name]
        used = [each for each in box.children if each.value is not None]
        spare = [each for each in box.children if each.value is None]
        if not spare:
            label = LABELS["times"] if name == "time" else f"Another {name}"
            spare = [_control(Field(label, _same(self.offered), "none"))]
            spare[0].observe(lambda _: self._changed(name), "value")
        box.children = [*used, spare[0]]

    def set(self, name: str, value: Any) -> None:
        """Move a control to a value, or clear it with None."""
        if name not in FIELDS:
            raise ValueError(f"There is no setting {name!r}. Choose among {list(FIELDS)}.")
        values = list(value) if isinstance(value, list | tuple) else [value]
        control = self.controls[name]
        if isinstance(control, widgets.Text):
            control.value = "" if value is None else " ".join(map(str, values))
        elif isinstance(control, widgets.Checkbox):
            control.value = bool(value)
        elif name in COLUMNS:
            _choose(control, name, values[0] if values else None)
            for each in self.more[name].children:
                each.value = None
            self.tidy(name)
            for each in values[1:]:
                _choose(self.more[name].children[-1], name, each)
                self.tidy(name)
        else:
            _choose(control, name, value)

    def columns(self, name: str) -> list[str]:
        """Return the columns chosen as the input, the output or the time."""
        controls = self.controls[name], *self.more[name].children
        return [each.value for each in controls if each.value is not None]

    def get(self, name: str) -> Any:
        """Return the argument for which a control stands, or None if it was left alone."""
        value, kind = self.controls[name].value, FIELDS[name].kind
        if name in COLUMNS:
            return _one_or_list(self.columns(name))
        if isinstance(kind, dict):
            return value
        if kind is bool:
            return value or None
        if not (text := value.strip()):
            return None
        try:
            return _one_or_list([*map(float, text.split())]) if kind is list else kind(text)
        except ValueError:
            refusal = "{name:argument} is {value!r}. Type " + EXAMPLES[kind] + "."
            raise ValueError(Note(refusal, name=name, value=value)) from None

    def given(self, names: Iterable[str]) -> dict[str, Any]:
        """Return the arguments among `names` whose controls are set."""
        return {name: value for name in names if (value := self.get(name)) is not None}

    def call_for(self, names: Iterable[str]) -> None:
        """Mark these controls, and no others. Once unfolded, one stays until the next file."""
        called = {*names}
        self._unfolded |= called
        for name, place in self._places.items():
            (place.add_class if name in called else place.remove_class)("rcp-called")
        self._fold()

    def _fold(self) -> None:
        for name in FOLDED:
            place = self._places[name]
            first = place.children[0] if name == "times" else place
            # A setting that is in force is never out of sight.
            if _in_force(first):
                self._unfolded.add(name)
            show(place, self.unfold.value or name in self._unfolded)


def _in_force(control: widgets.Widget) -> bool:
    return bool(control.index if isinstance(control, widgets.Dropdown) else control.value)


def _control(field: Field) -> widgets.Widget:
    if isinstance(field.kind, dict):
        menu = _offer(widgets.Dropdown(**labelled(field.label)), field.kind, field.blank)
        # ipywidgets takes a value of None for no choice at all, and would show an empty box.
        menu.observe(lambda _: menu.set_trait("index", menu.index or 0), "index")
        return menu
    if field.kind is bool:
        return widgets.Checkbox(indent=False, **labelled(field.label))
    look = labelled(field.label, f"calc(100px + {len(field.label)}ch)")
    return widgets.Text(continuous_update=False, placeholder=field.blank, **look)


def _offer(control: widgets.Dropdown, choices: dict[Any, str], blank: str) -> widgets.Dropdown:
    """Replace the choices, and keep the chosen one if it is still among them."""
    options = ((blank, None), *((label, value) for value, label in choices.items()))
    if options != control.options:
        chosen = control.value if control.value in choices else None
        control.options = options
        control.index = [None, *choices].index(chosen)
    return control


def _choose(control: widgets.Dropdown, name: str, value: object) -> None:
    if value not in (offered := [each for _, each in control.options]):
        raise ValueError(f"{name} is {value!r}. Check the path, and choose among {offered}.")
    control.value = value


def _one_or_list(values: list) -> Any:
    return values if len(values) > 1 else next(iter(values), None)
