"""What the user is told: notes, warnings, progress, and text from a file made safe to show."""

import html
import inspect
import os
import re
import string
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

__all__ = ["collected_warnings", "expect", "progress"]

REFRESH_SECONDS = 0.1  # a notebook drops messages that come too fast, and the eye needs no more
QUIET_SECONDS = 2.0  # a solver that ends sooner shows no progress
OWN_FRAMES = "rcp_lib.", "rcp_toolbox.solvers.", "contextlib"  # a warning points past these
_progress_place: ContextVar[Callable[[str], None] | None] = ContextVar("place", default=None)
# pytest names the running test in the environment, and nbval's kernel inherits that as it starts.
# Only nbval's tests are called "Cell N": a kernel that any other test starts is a reader's.
NBVAL_TEST = re.compile(r"::Cell \d+ \(setup\)$")
_false_statements: list[str] = []  # of the cell that nbval is running
# How a note names an argument, by the ending of its term.
FORMS = {
    "": "{name}",
    "FLAG": "{name} ({flag})",
    "ARGUMENT": "{name}=… ({flag})",
    "GIVEN": "{name}={value!r}",
    "ON": "{name}=True ({flag})",
}
VERBS = "Pass", "pass"  # terms too, since nothing is passed to a form


class Note(str):
    """A message that is a string, and keeps its `template` and `facts` to be worded afresh.

    A field in lower case is a fact. One in capitals is a term: an argument, in one of the `FORMS`,
    or a phrase with its words after the colon. Text from a user or a file must be a fact.

    >>> Note("{column!r} is constant. {Pass} {U0_FLAG}, or {ORDER_GIVEN}.", column="u", order=2)
    "'u' is constant. Pass u0 (--u0), or order=2."
    """

    template: str
    facts: dict[str, Any]

    def __new__(cls, template: str, /, **facts: Any) -> "Note":
        """Word the note for Python and the command line."""
        note = super().__new__(cls, Wording().vformat(template, (), facts))
        note.template, note.facts = template, facts
        return note

    def __getnewargs_ex__(self) -> tuple[tuple[str], dict[str, Any]]:
        return (self.template,), self.facts


class _Term(NamedTuple):
    key: str
    facts: Mapping[str, Any]


class Wording(string.Formatter):
    """Words notes for Python and the command line. A form overrides `term` and `argument`.

    A fact may be a note itself, and `hints` is a list of notes. `{count:#row}` gives "2 rows", and
    `{name:argument}` says that the fact is an argument's name.
    """

    def sentence(self, message: str) -> str:
        """Return a note in this wording, and any other text as it is."""
        if isinstance(message, Note):
            return self.vformat(message.template, (), message.facts)
        return message

    def term(self, key: str, words: str, facts: Mapping[str, Any]) -> str:
        """Return the words that the template gives for a term, or else name its argument."""
        if words or key in VERBS:
            return words or key
        name, _, form = key.rpartition("_")
        if form not in FORMS:
            name, form = key, ""
        return self.argument(name.lower(), form, facts[name.lower()] if form == "GIVEN" else None)

    def argument(self, name: str, form: str = "", value: object = None) -> str:
        """Name an argument in one of the `FORMS`."""
        return FORMS[form].format(name=name, flag="--" + name.replace("_", "-"), value=value)

    def get_value(self, key: Any, args: Sequence[Any], facts: Mapping[str, Any]) -> Any:
        """Return what a field stands for: a term, a fact, or further notes."""
        if key.isupper() or key in VERBS:
            return _Term(key, facts)
        fact = facts[key]
        if key == "hints":
            return "".join(f" {self.sentence(hint)}" for hint in fact)
        return self.sentence(fact) if isinstance(fact, Note) else fact

    def format_field(self, value: Any, format_spec: str) -> str:
        """Format a value as `format` does, unless it is a term, a name or a count."""
        if isinstance(value, _Term):
            return self.term(value.key, format_spec, value.facts)
        if format_spec == "argument":
            return self.argument(value)
        if format_spec.startswith("#"):
            return counted(value, format_spec[1:])
        return format(value, format_spec)


def counted(count: int, noun: str) -> str:
    """Return a count and its noun, in the singular or the plural."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def warn(message: Warning | str) -> None:
    """Warn at the user's own line, however deep in the library the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(OWN_FRAMES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Record warnings instead of printing them, even those that were raised before.

    Yields
    ------
    list of warnings.WarningMessage
        The warnings so far. Each has its text in `message`.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # some are UserWarnings too
        yield caught


def plain(name: str) -> str:
    """Drop the control characters that would break a line or steer a terminal."""
    return "".join(each if each.isprintable() else " " for each in name)


def under_nbval() -> bool:
    """Say whether this process runs a notebook for nbval, rather than for a reader."""
    return bool(NBVAL_TEST.search(os.environ.get("PYTEST_CURRENT_TEST", "")))


@contextmanager
def expect(statement: str) -> Iterator[None]:
    """Hold the assertions behind a chapter's statement. If they fail, say so and carry on.

    A reader who changed a setting gets a note. Under `pytest --nbval` or `--nbval-lax` the cell
    fails instead, once it has run to its end, and the failure names each false statement.

    Parameters
    ----------
    statement
        What the text claims, worded to follow "The text says that".

    Yields
    ------
    None
        The block holds the assertions.

    Examples
    --------
    >>> with expect("six times seven is 42"):
    ...     assert 6 * 7 == 42
    """
    try:
        yield
    except Exception as error:  # a check may not even get as far as its assertion
        if under_nbval():
            _fail_cell(statement, error)
        else:
            print(f"The text says that {statement}. With these settings that does not hold.")


def _fail_cell(statement: str, error: Exception) -> None:
    """Raise when the cell ends, since raising now would skip its other checks."""
    own_frames = error.__traceback__ and error.__traceback__.tb_next  # without that of `expect`
    cause = "".join(traceback.format_exception(type(error), error, own_frames))
    report = f"It does not hold that {statement}.\n{cause}"
    shell = _kernel_shell()
    if shell is None:  # a process that the kernel has started
        raise AssertionError(report) from None

    def fail() -> None:
        shell.events.unregister("post_execute", fail)
        reports = "\n".join(_false_statements)
        _false_statements.clear()
        shell.showtraceback((AssertionError, AssertionError(f"\n{reports}"), None))

    if not _false_statements:
        shell.events.register("post_execute", fail)
    _false_statements.append(report)


def _kernel_shell() -> Any:
    """Return IPython's shell if this process is a notebook's kernel, and else None."""
    ipython = sys.modules.get("IPython")  # in a notebook it is loaded already
    shell = ipython.get_ipython() if ipython else None
    return shell if hasattr(shell, "kernel") else None


@contextmanager
def progress(
    label: str, total: int | None = None, *, unit: str = "step", delay: float = 0, show: bool = True
) -> Iterator[Callable[[int], None]]:
    """Show a bar: in a panel, in a notebook's page, or on standard error if that is a terminal.

    A notebook's bar is removed when the work ends.

    Parameters
    ----------
    label
        What is being done.
    total
        The number of steps, or None if it is unknown.
    unit
        What a step is called.
    delay
        The bar waits for this many seconds, so that quick work shows nothing.
    show
        False shows no bar at all.

    Yields
    ------
    callable
        `advance(steps)`, which moves the bar.

    Examples
    --------
    >>> with progress("fitting", 3, delay=2) as advance:
    ...     advance(3)
    """
    due, done = time.monotonic() + delay, 0
    move: Callable[[int], object] | None = None

    def advance(steps: int) -> None:
        nonlocal due, done, move
        done += steps
        if show and time.monotonic() >= due:
            if move is None:
                move = stack.enter_context(_bar(label, total, unit, done))
            move(done)
            due = time.monotonic() + REFRESH_SECONDS

    with ExitStack() as stack:
        advance(0)
        yield advance
        if move:
            move(done)


@contextmanager
def progress_shown_by(place: Callable[[str], None]) -> Iterator[None]:
    """Hand the HTML of any bar to `place`. What a widget's callback displays would be lost."""
    token = _progress_place.set(place)
    try:
        yield
    finally:
        _progress_place.reset(token)


def progress_html(label: str, done: int = 0, total: int | None = None) -> str:
    """Return a bar, which swings to and fro if there is no total."""
    if not total:
        count = f": step {done}" if done else ""
        return f"<progress></progress> {html.escape(label)}{count}"
    bar = f"<progress value='{done}' max='{total}'></progress>"
    return f"{bar} {html.escape(label)}: {done} of {total}"


@contextmanager
def _bar(label: str, total: int | None, unit: str, done: int) -> Iterator[Callable[[int], object]]:
    place = _progress_place.get()
    if place:
        yield lambda count: place(progress_html(label, count, total))
    elif _kernel_shell():
        from IPython.display import display

        # The output starts and ends empty, so a saved notebook keeps nothing that a clock decided.
        output = display({}, raw=True, display_id=True)
        try:
            yield lambda n: output.update({"text/html": progress_html(label, n, total)}, raw=True)
        finally:
            output.update({}, raw=True)
    elif sys.stderr is None or not sys.stderr.isatty():
        yield lambda count: None  # in a log or a pipe, a bar is only clutter
    else:
        from tqdm import tqdm  # quick work should not wait for this import

        with tqdm(desc=label, total=total, unit=unit, initial=done) as bar:
            yield lambda count: bar.update(count - bar.n)
