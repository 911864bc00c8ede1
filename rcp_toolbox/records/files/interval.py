"""Find a sampling interval or rate that is stated above the data."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from rcp_lib.checks import SECONDS
from rcp_lib.messages import Note
from rcp_toolbox.records.files.cells import is_number, to_numbers
from rcp_toolbox.records.files.limits import ReadError
from rcp_toolbox.records.files.notes import Kind
from rcp_toolbox.records.files.table import Column, Stored, Table
from rcp_toolbox.records.files.words import stated_unit

# A bare "period" or "frequency" is more often the test signal's, so those need a qualifier.
_OF = r"(?:sampl(?:e|ing)|scan|log(?:ging)?|record(?:ing)?|acquisition|time|horizontal|wf|[xt])"
_RATE_NAME = rf"{_OF}[ _-]?(?:rate|freq(?:uency)?)|fs"
_INTERVAL_NAME = (
    rf"(?:{_OF}[ _-]?)?(?:interval|incr(?:ement)?)"
    r"|(?:sampl(?:e|ing)|scan|time)[ _-]?(?:period|step)|sampl(?:e|ing)[ _-]?time|t[ _]?sample"
    r"|(?:delta|Δ)[ _]?[xt]|d[xt]|ts|[xt]inc|h ?resolution"
)
_UNIT = r"[^\W\d][\w/]*"
_STATED_UNIT = rf"(?: ?[(\[]|_| in )(?P<stated>{_UNIT})[)\]]?"  # dt (ms), dt_ms or dt in ms
_LABEL = rf"(?:(?P<rate>{_RATE_NAME})|{_INTERVAL_NAME})(?:{_STATED_UNIT})?"

_DURATION = r"\d+:\d\d:\d\d(?:\.\d+)?"
_NUMBER = r"\+?\.?\d(?:[.,' ]?\d)*(?:[eE][+-]?\d+)?"
_VALUE = re.compile(
    rf"(?P<number>{_DURATION}|{_NUMBER})(?![\d:/-])"  # not the start of a date
    rf"(?:[ \t]*(?P<unit>{_UNIT})(?![\w/]| *[\w ]*[:=]))?[ \t]*"  # not the next setting's label
)
_BEFORE_LABEL = r"^\W*|[\t,;|] *|  |\d "  # it opens a line or a field, or follows a value
_STATEMENT = re.compile(rf"(?i)(?:{_BEFORE_LABEL}){_LABEL}[ \t:=]+(?P<values>(?=[+.\d]).*)")
_RATE = re.compile(r"(?i)([kmg]?)(?:hz|sps|(?:sa?|samples|scans)/s(?:ec)?)")
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3, "g": 1e9}
AGREEMENT = 1e-3  # a rate and an interval are each rounded, to four digits or more


class Interval(NamedTuple):
    """A sampling interval, and the words of the header that state it."""

    dt: float
    unit: str
    source: str

    @property
    def note(self) -> Note:
        """The note that this interval was used."""
        interval = f"{self.dt:.6g} {self.unit}".strip()
        return Note(Kind.STATED_INTERVAL, interval=interval, source=self.source)


def stated_interval(table: Table, time_unit: str | None, decimal: str | None) -> Interval | None:
    """Return the interval in the table's preamble. `time_unit` applies if it states no unit."""
    found = []
    for label, value in _statements(table):
        word = value["unit"] or label["stated"] or ""
        quoted = " ".join(f"{label[0]} {value[0]}".split())
        source = f"the header says {quoted!r}"
        if ":" in value["number"]:
            hours, minutes, seconds = (float(part) for part in value["number"].split(":"))
            size, word = 3600 * hours + 60 * minutes + seconds, "s"
        elif is_number(value["number"]):
            number = value["number"]
            cell = number if table.separator else Stored(number.replace(",", "."))
            column = Column("header", [cell], [1])
            size = to_numbers(column, table, decimal, table.notes)[0]
        else:
            continue
        unit = stated_unit([word]) if word else time_unit
        rate = _RATE.fullmatch("Hz" if label["rate"] and not word else word)
        if rate:
            hertz = size * _PREFIXES[rate[1]]
            found.append(Interval(1 / hertz if size else 0.0, "s", source))
        elif unit:
            found.append(Interval(size * SECONDS[unit], "s", source))
        elif not word:
            found.append(Interval(size, "", source))
    for other in found[1:]:
        if not math.isclose(other.dt, found[0].dt, rel_tol=AGREEMENT):
            raise ReadError(Note(Kind.TWO_INTERVALS, first=found[0].source, second=other.source))
    usable = [each for each in found if each.dt]
    with_unit = [each for each in usable if each.unit]
    candidates = with_unit or usable
    return candidates[0] if candidates else None


def _statements(table: Table) -> Iterator[tuple[re.Match[str], re.Match[str]]]:
    """Yield each label of an interval with a value that follows it, or stands below it."""
    rows = [[cell.strip() for cell in row] for row in table.preamble]
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        line = (" " if table.separator == " " else "\t").join(row)
        if _STATEMENT.search(line):
            yield from _labelled_values(line)
        elif len(row) > 1:
            for cell, cell_below in zip(row, below, strict=False):
                yield from _labelled_values(f"{cell}\t{cell_below}")


def _labelled_values(text: str) -> Iterator[tuple[re.Match[str], re.Match[str]]]:
    """Yield the label of an interval with each value behind it: each channel may have one."""
    statement = _STATEMENT.search(text)
    if not statement:
        return
    words = text[statement.start() : statement.start("values")]
    label = re.search(rf"(?i){_LABEL}", words)
    value = _VALUE.match(statement["values"])
    while label and value:
        yield label, value
        value = _VALUE.match(statement["values"], value.end())
