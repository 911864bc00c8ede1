"""Turn the cells of a column into numbers, however they are spelt."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache

import numpy as np

from rcp_lib.checks import Array
from rcp_lib.messages import Note, counted
from rcp_toolbox.records.files.limits import ReadError
from rcp_toolbox.records.files.notes import Kind
from rcp_toolbox.records.files.table import Column, Percent, Rescaled, Stored, Table
from rcp_toolbox.records.files.words import TIME

SWITCH = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
ODD_SHARE = 0.01  # so few odd cells count as missing; more mean a column is not what it seems
LONGEST_NUMBER = 400  # characters; the largest float, written out in full, has 309 digits
_BATCH = 100_000  # cells that are joined into one text, which is quicker than one at a time
_INFINITE = re.compile(r"(?i)[+-]?(∞|inf(inity)?|1[.,]#inf0*)")
_THREE_PLACES = re.compile(r" *-?\d{1,3},\d{3} *")
_PLAIN = str.maketrans("−–‐－＋．，’\xa0\u202f\u2009", "----+.,'   ", "\u200b\u200e\u200f\ufeff")
_SHAPE = str.maketrans("23456789", "1" * 8)
# A unit has no digits, except for a power as in m3/h, and no blank, except as in "deg C".
_UNIT = r"(?:[%‰°℃℉]|[^\W\d])(?:[^\W\d]|[%°/·]|[123](?=/|$)| (?=[CF]$)){0,11}"


def _number_pattern(mark: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark, and of any unit behind it."""
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{2,3}})*[{thousands} ']\d{{3}}"
    return re.compile(
        r"(?P<open>\()?(?P<sign>[+-]?) ?"
        rf"(?=[{mark}]?\d)(?!0x)"  # there is a digit, and it is not hexadecimal
        rf"(?P<whole>{grouped}|\d*)"
        rf"(?:[{mark}](?P<fraction>\d*))?"
        r"(?:[eEdD](?P<power>[+-]?\d+))?"
        r"(?P<minus>-)?(?(open)\))"  # 5- and (5) are negative
        rf" ?(?P<unit>{_UNIT})?"
    )


_SPELLING = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def _match(cell: str, mark: str) -> re.Match[str] | None:
    if len(cell) >= LONGEST_NUMBER:
        return None
    return _SPELLING[mark].fullmatch(cell.translate(_PLAIN).strip())


def is_number(cell: str) -> bool:
    """Return whether a cell is a number under either decimal mark, or a word such as "on"."""
    return bool(_match(cell, ".") or _match(cell, ",")) or cell.strip().lower() in SWITCH


def to_numbers(column: Column, table: Table, decimal: str | None, notes: list[Note]) -> Array:
    """Return the column's values, with NaN for each cell that holds no number."""
    cells = column.cells
    if not isinstance(cells, np.ndarray):
        values = _as_shown(_parse(column, table, decimal, notes), column, notes)
    elif cells.dtype.kind in "biuf":
        values = cells.astype(float)
    else:
        raise ReadError(Note(Kind.NOT_REAL, name=column.name, dtype=cells.dtype))
    infinite = np.flatnonzero(np.isinf(values))
    if infinite.size:
        raise ReadError(
            f"Found {counted(infinite.size, 'infinite value')}, "
            f"the first {column.cite(infinite[0])}. "
            "Empty those cells to mark them as missing."
        )
    if np.isnan(values).all():
        first = str(cells[0])[:40]
        raise ReadError(Note(Kind.NO_NUMBERS, name=column.name, first=first, hints=table.hints))
    return values


def _as_shown(values: Array, column: Column, notes: list[Note]) -> Array:
    """Return a column of per cent cells as it is shown, and note any format that scales a cell."""
    kinds = {type(cell) for cell in column.cells}
    if not kinds & {Percent, Rescaled}:
        return values
    sized = np.flatnonzero(np.abs(values) > 0)  # a zero is the same at any scale
    scaled = [index for index in sized if isinstance(column.cells[index], Percent | Rescaled)]
    if not scaled:
        return values
    if not all(isinstance(column.cells[index], Percent) for index in sized):
        notes.append(Note(Kind.RESCALED, count=len(scaled), cell=column.cite(scaled[0])))
        return values
    shown = values.copy()
    shown[sized] = [float(100 * Decimal(column.cells[index])) for index in sized]  # 7, not 7.0…01
    first = sized[0]
    notes.append(Note(Kind.PERCENT, name=column.name, shown=shown[first], stored=values[first]))
    return shown


def _parse(column: Column, table: Table, decimal: str | None, notes: list[Note]) -> Array:
    shapes = _digit_patterns(column.cells)
    mark = decimal or _decimal_mark(column, shapes, table, notes)
    units: Counter[str] = Counter()
    other_mark = 0
    for shape, count in shapes.items():
        match = _match(shape, mark)
        if match:
            units[match["unit"] or ""] += count
        elif _match(shape, "." if mark == "," else ","):
            other_mark += count
    units[""] += len([cell for cell in column.cells if isinstance(cell, Stored)])
    unit, usual = units.most_common(1)[0]
    if other_mark > ODD_SHARE * usual:
        for index, cell in enumerate(column.cells):
            if isinstance(cell, Stored) or _match(cell, mark):
                continue
            if is_number(cell):
                raise ReadError(Note(Kind.MIXED_MARKS, cell=column.cite(index), mark=mark))
    other_units = units.total() - usual
    if other_units > max(1, ODD_SHARE * usual):
        names = [repr(name) if name else "none" for name, count in units.items() if count]
        found = ", ".join(names[:5])
        raise ReadError(f"Column {column.name!r} mixes units ({found}). Convert it to one unit.")

    @lru_cache(maxsize=4096)
    def spelt(cell: str) -> float:
        match = _match(cell, mark)
        if match:
            if (match["unit"] or "").translate(_SHAPE) != unit:
                return math.nan
            whole = re.sub(r"\D", "", match["whole"])
            size = float(f"0{whole}.{match['fraction'] or 0}e{match['power'] or 0}")
            negative = match["open"] or match["minus"] or match["sign"] == "-"
            return -size if negative else size
        word = cell.translate(_PLAIN).strip().lower()
        if _INFINITE.fullmatch(word):
            return math.inf
        return math.nan if usual else SWITCH.get(word, math.nan)

    def number(cell: str) -> float:
        try:
            if mark == "." or isinstance(cell, Stored):
                return float(cell)
            return spelt(cell) if "." in cell else float(cell.replace(",", "."))
        except ValueError:
            return spelt(cell)

    return np.fromiter(map(number, column.cells), float, len(column.cells))


def _digit_patterns(cells: Iterable[str]) -> Counter[str]:
    """Count the spellings, with 1 for every non-zero digit: millions of cells have only a few."""
    typed = [cell for cell in cells if not isinstance(cell, Stored)]
    shapes: Counter[str] = Counter()
    for start in range(0, len(typed), _BATCH):
        text = "\0".join(typed[start : start + _BATCH])
        shapes.update(text.translate(_SHAPE).split("\0"))
    return shapes


def _mark_counts(shapes: Counter[str]) -> Counter[str]:
    """Count the cells that are numbers under one decimal mark only."""
    votes: Counter[str] = Counter()
    for shape, count in shapes.items():
        marks = [mark for mark in ".," if _match(shape, mark)]
        if len(marks) == 1:
            votes[marks[0]] += count
    return votes


def _decimal_mark(column: Column, shapes: Counter[str], table: Table, notes: list[Note]) -> str:
    """Find the mark from the column, else from the other columns, else from the separator."""
    votes = _mark_counts(shapes)
    numbers = [shape for shape in shapes if _match(shape, ".") and _match(shape, ",")]
    doubtful = {mark for mark in ".," for shape in numbers if mark in shape}
    # A single vote may be a slip, so it counts only if no cell has the other mark.
    uncontested = votes.total() == 1 and doubtful <= set(votes)
    if votes.total() > 1 or uncontested:
        return votes.most_common(1)[0][0]
    if not doubtful:
        return "."
    # Every cell is like 1,234 or 1.234, or a whole number.
    seen = min(doubtful)
    first = next(i for i, cell in enumerate(column.cells) if seen in cell and is_number(cell))
    doubt = {"cell": column.cite(first), "mark": seen}
    others = _mark_counts(_digit_patterns(cell for row in table.sample for cell in row))
    if len(doubtful) > 1:
        raise ReadError(Note(Kind.AMBIGUOUS_MARK, **doubt))
    if set(others) == {seen}:
        return seen
    plain_csv = table.separator == "," and not others[","]
    if seen == "." and plain_csv:
        return seen
    if len(others) == 1:
        notes.append(Note(Kind.MARK_AS_THOUSANDS, **doubt))
        (mark,) = others
        return mark
    # 998 beside 1.002 suggests thousands.
    hundreds = any(re.fullmatch(r"-?\d{3}", shape.strip()) for shape in numbers)
    customary = seen == "." or table.separator == ";"
    if not hundreds and (customary or _scale_alike(column, table)):
        if table.separator != " ":
            notes.append(Note(Kind.MARK_AS_DECIMALS, **doubt))
        return seen
    raise ReadError(Note(Kind.AMBIGUOUS_MARK, **doubt))


def _scale_alike(column: Column, table: Table) -> bool:
    """Return whether all signals are like 1,234, so that either reading gives one model."""
    signals = [index for index, name in enumerate(table.headings) if not TIME.search(name)]
    heads = [[cell for cell in table.head(index) if is_number(cell)] for index in signals]
    heads = [head for head in heads if head]
    if len(heads) < 2 or TIME.search(column.name):
        return False
    cells = set(column.cells).union(*heads)
    if not all(_THREE_PLACES.fullmatch(cell) for cell in cells if is_number(cell)):
        return False
    # A column that always rises may be the time, whose scale does matter.
    for head in heads:
        steps = np.diff([int(cell.replace(",", "")) for cell in head])
        if (steps > 0).all():
            return False
    return True
