"""Notes, warnings and problems: collect them, and show each as what it is."""

import html
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import ipywidgets as widgets

from rcp_lib.messages import Note, collected_warnings
from rcp_toolbox.records.record import RecordWarning
from rcp_toolbox.workbench.wording import reworded

NOTE, WARNING, PROBLEM = "note", "warning", "problem"
HEADS = {PROBLEM: "✖ Problem.", WARNING: "⚠ Warning.", NOTE: "Note."}  # the gravest first


class Line(NamedTuple):
    """One message, and whether it is a note, a warning or a problem."""

    kind: str
    text: str


@contextmanager
def heard(lines: list[Line]) -> Iterator[None]:
    """Add to `lines` what the block warns of, and the refusal that ends it."""
    with collected_warnings() as caught:
        try:
            yield
        except ValueError as error:
            lines.append(Line(PROBLEM, _message(error)))
        finally:
            for each in caught:
                kind = NOTE if each.category is RecordWarning else WARNING
                lines.append(Line(kind, _message(each.message)))


def _message(raised: Exception | str) -> str:
    """Return the text of an error or a warning, as a `Note` if it is one."""
    arguments = getattr(raised, "args", ())
    return arguments[0] if arguments and isinstance(arguments[0], Note) else str(raised)


class Notices(widgets.HTML):
    """A box of messages. `called` holds the controls that they name."""

    def __init__(self) -> None:
        super().__init__()
        self.called: set[str] = set()

    def say(self, lines: Iterable[Line] = ()) -> None:
        """Show these lines in place of the earlier ones, each once and the gravest first."""
        kinds: dict[str, str] = {}
        for kind, text in sorted(lines, key=lambda line: list(HEADS).index(line.kind)):
            kinds.setdefault(text, kind)
        self.called, paragraphs = set(), []
        for text, kind in kinds.items():
            text, called = reworded(text)
            self.called |= called
            paragraphs.append(
                f"<div class='tex2jax_ignore rcp-line rcp-{kind}'>"
                f"<b>{HEADS[kind]}</b> {html.escape(text)}</div>"
            )
        self.value = "".join(paragraphs)
