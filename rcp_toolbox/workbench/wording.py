"""Word the library's notes, which name arguments and flags, in terms of the controls."""

from collections.abc import Mapping
from typing import Any

from rcp_lib.messages import Wording
from rcp_toolbox.workbench.form import FIELDS, LABELS

# The terms that are more than the name of one control. Each wording is a template in its turn.
PHRASES = {
    "Pass": "Use",
    "pass": "use",
    "TIMES_ARGUMENT": "{TIME} and {TIMES}",
    "TIMES_GIVEN": "{TIME} and {TIMES} set to {clocks}",
    "UNIT_DAYS": "{TIME_UNIT} set to d",
    "UNIT_OF_CLOCK": "{TIME_UNIT} set to min or s",
    "UNIT_OF_DT": "the time unit of the plot",
    "SEPARATOR_EXAMPLE": '{SEPARATOR} set to ";"',
    "ENCODING_EXAMPLE": '{ENCODING} set to "cp1251"',
    "CHOOSE_DATE_ORDER": "Choose the {DAY_FIRST}",
    "CHOOSE_DECIMAL": "Choose the {DECIMAL}",
    "GIVE_BYTES": "upload the file",
    "PART": "part of the record ({START} and {END})",
    "BLANK_THEM": "blank them in the file, or avoid them with {START} and {END}",
    "WRONG_SHAPE": "{size:#number}, not {needed}",
}


class _ControlWording(Wording):
    """Words a message in terms of the controls, and collects those that it names in `called`."""

    def __init__(self) -> None:
        self.called: set[str] = set()

    def term(self, key: str, words: str, facts: Mapping[str, Any]) -> str:
        """Return one of the `PHRASES`, or else name a control."""
        if key in PHRASES:
            return self.vformat(PHRASES[key], (), facts)
        return super().term(key, "", facts)

    def argument(self, name: str, form: str = "", value: object = None) -> str:
        """Name an argument's control, and its setting if the form has one."""
        if name not in LABELS:
            return super().argument(name, form, value)
        self.called.add(name)
        label = f"“{LABELS[name]}”"
        if form not in ("GIVEN", "ON"):
            return label
        kind, value = FIELDS[name].kind, True if form == "ON" else value
        if kind is bool:
            return f"{label} ticked" if value else f"{label} unticked"
        choices = kind if isinstance(kind, dict) else {}
        listed = not isinstance(value, list) and value in choices
        return f"{label} set to {choices[value] if listed else repr(value)}"

    def format_field(self, value: Any, format_spec: str) -> str:
        """Format a fact, and a list without Python's brackets."""
        if isinstance(value, list):
            return ", ".join(repr(each) for each in value)
        return super().format_field(value, format_spec)


def reworded(message: str) -> tuple[str, set[str]]:
    """Return a note in terms of the controls, and those that it names. Other text stays as it is.

    >>> from rcp_lib.messages import Note
    >>> reworded(Note("Give its earlier level as {U0_FLAG}."))
    ('Give its earlier level as “Resting input”.', {'u0'})
    """
    wording = _ControlWording()
    return wording.sentence(message), wording.called
