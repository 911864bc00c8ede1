"""What every kind of source is turned into: named columns, loaded on request."""

import datetime
import numbers
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from rcp_lib.messages import Note
from rcp_toolbox.records.files.limits import ReadError
from rcp_toolbox.records.files.notes import Kind
from rcp_toolbox.records.record import as_name


class Stored(str):
    """The text of a number that was stored as a number, so that its point is not in doubt."""

    __slots__ = ()


class Percent(Stored):
    """A stored number that its cell shows in per cent."""

    __slots__ = ()


class Rescaled(Stored):
    """A stored number that its cell shows at another scale, such as in thousands."""

    __slots__ = ()


Cells = list[str] | np.ndarray
Loaded = list[tuple[Cells, Sequence[int]]]  # for each column, its cells and their row numbers
SAMPLE_ROWS = 200  # enough to tell what a column holds
GLANCE = 20  # cells or lines: enough to tell how they are spelt, where each is slow to test
SPREAD_ROWS = 50  # about so many, spread over a longer run of rows, stand for them all


def as_text(value: object) -> str:
    """Spell a typed cell so that it reads back exactly."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, int | float):
        return Stored(int(value) if isinstance(value, int) else float(value))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        sign = "-" if value.days < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)


@dataclass
class Column:
    """The cells of one column, and the row of the source that each came from."""

    name: str
    cells: Cells
    rows: Sequence[int]

    def cite(self, index: int | np.integer) -> str:
        """Return a cell with its row and column, for a message."""
        cell, row = str(self.cells[index])[:40], self.rows[int(index)]
        return f"{cell!r} in row {row} of column {self.name!r}"

    def texts(self) -> list[str]:
        """Return the cells as text, empty where a number is missing."""
        cells = self.cells
        if not isinstance(cells, np.ndarray):
            return cells
        if cells.dtype.kind in "mM":  # in nanoseconds, these would turn into integers
            cells = cells.astype(f"{cells.dtype.kind}8[us]")
        return [as_text(cell) if cell == cell else "" for cell in cells.tolist()]

    def take(self, indices: np.ndarray) -> "Column":
        """Return the column of the cells at these indices."""
        cells = self.cells
        taken = cells[indices] if isinstance(cells, np.ndarray) else [cells[i] for i in indices]
        return Column(self.name, taken, np.asarray(self.rows)[indices].tolist())


@dataclass
class Table:
    """Column headings, and `load(columns, notes)` to fetch the cells and their row numbers."""

    headings: list[str]
    load: Callable[[list[int], list[Note]], Loaded]
    subheadings: list[list[str]] = field(default_factory=list)  # units, or a second set of names
    sample: list[list[str]] = field(default_factory=list)  # the first rows of data
    separator: str = ""
    time_index: int | None = None
    hints: list[Note] = field(default_factory=list)  # likely reasons why a column is not found
    notes: list[Note] = field(default_factory=list)
    untimed_notes: list[Note] = field(default_factory=list)  # a time column would settle these
    preamble: list[list[str]] = field(default_factory=list)  # the rows above the data
    tags: range = range(0)  # the columns that stand for a tag or a label, each in rows of its own
    paths: list[str] = field(default_factory=list)  # of vectors in structures; a part is enough
    lengths: list[int] = field(default_factory=list)  # of those vectors
    labels: list[object] = field(default_factory=list)  # of a DataFrame; some may be tuples
    verbatim: "Table | None" = None  # a serial capture cut at its separator, arrows and labels too

    def columns(self, indices: list[int]) -> dict[int, Column]:
        """Fetch these columns. A table can do so only once."""
        indices = list(dict.fromkeys(indices))
        return {
            index: Column(self.headings[index] or f"column {index + 1}", *loaded)
            for index, loaded in zip(indices, self.load(indices, self.notes), strict=True)
        }

    def head(self, index: int) -> list[str]:
        """Return the filled cells of a column in the first rows."""
        cells = (cell_at(row, index) for row in self.sample)
        return [cell for cell in cells if cell]

    @property
    def names(self) -> list[str]:
        """One name a column, which `find` cannot mistake for another column or for a number."""
        counts = Counter(_folded(heading) for heading in self.headings)
        names = []
        for number, heading in enumerate(self.headings, 1):
            if not heading:
                names.append(f"column {number}")
            elif counts[_folded(heading)] > 1 or re.fullmatch(_NUMBERED, heading):
                names.append(f"{heading} (column {number})")
            else:
                names.append(heading)
        return names

    def is_label(self, key: object) -> bool:
        """Return whether `key` is the tuple that labels a column under several header rows."""
        if not isinstance(key, tuple) or all(isinstance(part, numbers.Integral) for part in key):
            return False  # whole numbers count columns
        return key in [label for label in self.labels if isinstance(label, tuple)]

    def find(self, role: str, key: object) -> int:
        """Return the index of the column with this name, or this number counted from 1."""
        if self.is_label(key) and self.labels.count(key) == 1:
            return self.labels.index(key)
        if isinstance(key, tuple) and self.labels:
            key = as_name(key)
        if isinstance(key, bool) or not isinstance(key, str | numbers.Integral):
            raise ReadError(f"{role} is {key!r}. Pass a column's name, or its number from 1.")
        names, text = self.names, str(key).strip()
        text = text.encode(errors="surrogateescape").decode(errors="replace")  # an ASCII shell
        if text in names:
            return names.index(text)
        matches = self._matches(text)
        number = re.fullmatch(r"(?i)(column )?(\d{1,9})", text)
        if number and 1 <= int(number[2]) <= len(names):
            index = int(number[2]) - 1
            if not number[1] and matches and matches != [index]:
                facts = {"role": role, "key": key, "number": index + 1, "name": names[matches[0]]}
                if isinstance(key, str):
                    raise ReadError(Note(Kind.NUMBER_OR_NAME, **facts))
                self.notes.append(Note(Kind.TAKEN_AS_NUMBER, **facts))
            return index
        if len(matches) == 1 and isinstance(key, str):
            return matches[0]
        if len(matches) > 1:
            choices = " or ".join(repr(names[index]) for index in matches[:10])
            raise ReadError(f"{role}={key!r} fits {len(matches)} columns. Pass {choices}.")
        found = ", ".join(repr(name[:60]) for name in names[:50])
        if len(names) > 50:
            found += ", …"
        raise ReadError(
            Note(
                Kind.NO_COLUMN, key=key, role=role, names=found, count=len(names), hints=self.hints
            )
        )

    def _matches(self, text: str) -> list[int]:
        """Return the columns with this heading, by the strictest comparison that finds any."""
        for row in (self.headings, self.paths, *self.subheadings):
            for spell in (str.strip, _folded, _squeezed, _without_unit):
                wanted = (_squeezed if spell is _without_unit else spell)(text)
                found = [i for i, cell in enumerate(row) if cell and spell(cell) == wanted]
                if found:
                    return found
        if not self.paths:
            return []
        part = _path(text)
        names = enumerate(zip(self.headings, self.paths, strict=True))
        return [i for i, (heading, path) in names if part in _path(heading) or part in _path(path)]


def cell_at(row: list[str], index: int) -> str:
    """Return a cell without its outer blanks, or an empty string beyond the row's end."""
    return row[index].strip() if 0 <= index < len(row) else ""


def share_of(test: Callable[[str], object], cells: Sequence[str]) -> float:
    """Return the share of the cells that pass a test, or 0 if there are none."""
    passed = [cell for cell in cells if test(cell)]
    return len(passed) / len(cells) if cells else 0.0


_NUMBERED = r"(?i)\d+|.*\bcolumn \d+\)?"


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _squeezed(name: str) -> str:
    return re.sub(r"[ _]", "", _folded(name))


def _path(name: str) -> str:
    return re.sub(r'[./\\"]+', "/", f"/{_squeezed(name)}/")


def _without_unit(name: str) -> str:
    return re.sub(r"[(\[][^(\[]*[)\]]$", "", _squeezed(name))
