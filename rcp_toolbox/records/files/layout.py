"""Find the header and the rows of data among the titles, units and notes of a file or sheet."""

import re
from array import array
from collections import Counter, deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from statistics import mode

from rcp_lib.messages import Note
from rcp_toolbox.records.files.cells import is_number
from rcp_toolbox.records.files.dates import is_stamp
from rcp_toolbox.records.files.limits import ReadError, check_size
from rcp_toolbox.records.files.notes import Kind, skipped
from rcp_toolbox.records.files.table import (
    GLANCE,
    SAMPLE_ROWS,
    SPREAD_ROWS,
    Loaded,
    Stored,
    Table,
    cell_at,
    share_of,
)
from rcp_toolbox.records.record import MIN_SAMPLES

Row = tuple[int, list[str]]  # its number in the source, and its cells
HEAD_ROWS, HEAD_CELLS = 2000, 1_000_000  # within which the header and the data are sought
FEW_ROWS = 3  # so many odd rows can be accidents, however short the file
FEW_SHARE = 0.05  # and so can this share of the rows of a long one
DATA_RUN = 5  # so many rows of data in succession are no part of a header
HEADER_DEPTH = 3  # rows of units and the like that may stand below the names
LEAST_FILLED = 0.25  # of the fullest column; one with fewer values holds stray remarks
FOOTER_ROWS = 20  # totals and closing remarks take no more than this
TOTALS_ROWS = 10  # the last rows of a sample, whose words may be those of a footer
NUMBERED_ROWS = 50  # from a row of whole numbers on: enough to see that no other is like it
DECIMALS_ROWS = 1000  # the last rows, which show whether the number of decimals is fixed

_STATUS = re.compile(
    r"(?i)|[-?*.]+|#[a-z/0]+[!?]?|[+-]?(nan|inf|infinity)|<?n/?a>?|nat|null|none|missing|no data"
    r"|(bad|err|error|invalid|comm fail|i/o timeout|shutdown|over|under)\b.*"
)
_UNIT = re.compile(
    r"(?i)[(\[].*|°? ?[cf]|%\w{0,3}|\w{1,3}/\w{1,3}|-+|[mµμunk]?(s|v|a|w|k|m|g|n|l|pa|hz|bar|sec)"
    r"|deg ?[cf]?|min|h|rpm|psi|rad|pct|percent|seconds|minutes|hours|volts?|(hh:)?mm(:ss)?"
)
_COMMENT = re.compile(r"\s*(#|//|%)")
_MARK_BEFORE_NAME = re.compile(r"^\s*(#+|%|//)\s*(?=[^\W\d])")
# What may part names: a separator, several blanks, or any blank that is not before a unit.
_NAME_BREAKS = (r"[\t,;|]", r"\s{2,}", r"\s+(?![\s(\[])")
_SUMMARY = re.compile(
    r"(?i)(grand |sub)?(totals?|sum|summe|mean|average|avg|median|min|max|minimum|maximum|count"
    r"|std|stdev|std\.? ?dev\.?|standard deviation)( \w+)?:?"
)


def is_value(cell: str) -> bool:
    """Return whether a cell is a number, a date or a clock time."""
    return is_number(cell) or is_stamp(cell)


def _is_reading(cell: str) -> bool:
    return is_value(cell) or bool(_STATUS.fullmatch(cell))


def _filled_width(row: list[str]) -> int:
    return max((number for number, cell in enumerate(row, 1) if cell.strip()), default=0)


@dataclass
class _RowPattern:
    """What a row of data looks like in this table."""

    fields: int
    values: list[int]  # the columns that hold numbers or times
    settings: Collection[str] = ()  # the first cells of rows that are never data

    def has_value(self, row: list[str]) -> bool:
        """Return whether a row has a value in any column of values."""
        return any(is_value(cell_at(row, index)) for index in self.values)

    def is_data(self, row: list[str]) -> bool:
        """Return whether a row is data: values, or status words in their place."""
        cells = [cell_at(row, index) for index in self.values[:GLANCE]]
        if is_value(cells[0]):
            full_width = self.values[-1] + 1
            return len(row) > full_width / 2
        if not any(cells):
            return False
        one_word = len(cells) > 1 and len(set(cells)) == 1  # a status, the same in every column
        return one_word or all(_is_reading(cell) for cell in cells)

    def may_be_data(self, row: list[str]) -> bool:
        """Return whether a row is data, or has a value and so may be a damaged row of data."""
        return self.has_value(row) or self.is_data(row)

    def value_cells(self, row: list[str]) -> list[str]:
        """Return what a row has in the columns of values."""
        return [cell_at(row, index) for index in self.values]


def find_table(
    rows: Iterator[Row], separator: str = "", hints: Sequence[Note] = (), unterminated: bool = False
) -> Table | None:
    """Return the table in `rows`, if any. A worksheet has no `separator` and no damaged rows."""
    head = _first_rows(rows)
    filled = [(number, row) for number, row in head if _filled_width(row)]
    found = _row_pattern([row for _, row in filled], separator)
    if not found:
        return None
    body, width = found
    values = body.values

    header, subheadings, start = _header(filled, body)
    preamble = [row for number, row in filled if number < start]
    head = [(number, row) for number, row in head if number >= start]
    # A logger that starts a new segment writes its settings again, numbers and all.
    if all(_is_reading(cell_at(row, 0)) for _, row in head[:MIN_SAMPLES]):
        body.settings = {row[0] for row in preamble if not _is_reading(cell_at(row, 0))}
    sample = [row for _, row in head[:SAMPLE_ROWS] if body.is_data(row)]
    sample = [row for row in sample if row[0] not in body.settings]
    if not sample:
        return None
    width, notes = max(width, values[-1] + 1), []
    header = header or _names_in_one_field(preamble, width)
    numeric = [row for row in subheadings[:-1] if body.has_value(row)]
    if numeric:
        notes.append(Note(Kind.ROW_IN_HEADER, row=", ".join(numeric[0])[:60]))
    if share_of(is_value, body.value_cells(header)) >= 0.5:
        notes.append(Note(Kind.NUMBERS_AS_NAMES, row=", ".join(header)[:60]))
    # Names cannot be paired with columns if a name or a number was split, or one is unnamed.
    too_many = separator == " " and len(header) > width
    too_few = 0 < len(header) <= values[-1]
    if separator and (too_few or too_many):
        notes.append(Note(Kind.HEADER_UNUSED, header=header[:20], fields=len(header), width=width))
        header, subheadings, hints = [], [], [*hints, notes[-1]]
    width = max(width, _filled_width(header))
    headings = [" ".join(cell_at(header, index).split()) for index in range(width)]

    def load(columns: list[int], notes: list[Note]) -> Loaded:
        words = {cell.strip() for row in sample[:-TOTALS_ROWS] for cell in row}
        reader = _Collector(body, width, separator, columns, [header, *subheadings], words)
        reader.read(chain(head, rows), unterminated)
        notes += reader.report()
        table.untimed_notes += reader.report_empty_rows()
        return [(cells, reader.numbers) for cells in reader.cells]

    subheadings = [[cell_at(row, index) for index in range(width)] for row in subheadings]
    table = Table(
        headings,
        load,
        subheadings,
        sample,
        separator,
        hints=list(hints),
        notes=notes,
        preamble=preamble,
    )
    return table


def _first_rows(rows: Iterator[Row]) -> list[Row]:
    """Take enough rows to show the layout, from the first that is not empty."""
    head: list[Row] = []
    cells = 0
    for number, row in rows:
        check_size(len(row), "columns")
        if head or _filled_width(row):
            head.append((number, row))
            cells += len(row)
        if len(head) >= HEAD_ROWS or cells > HEAD_CELLS:
            break
    return head


def _row_pattern(rows: list[list[str]], separator: str) -> tuple[_RowPattern, int] | None:
    """Return the pattern and the width of the data, from the later rows: titles come first."""
    late = [row for row in rows[len(rows) // 2 :] if any(is_value(cell) for cell in row)]
    if not late:
        return None
    fields = mode(len(row) for row in late)
    width = max(_filled_width(row) for row in late if len(row) == fields or not separator)
    counts: Counter[int] = Counter()
    for row in late[:: 1 + len(late) // SPREAD_ROWS]:
        counts.update(index for index, cell in enumerate(row) if is_value(cell))
    fewest = LEAST_FILLED * max(counts.values())
    values = sorted(index for index, count in counts.items() if count >= fewest)
    return _RowPattern(fields, values), width


def _names_in_one_field(preamble: list[list[str]], width: int) -> list[str]:
    """Return the names in a header that is quoted as a whole, or has another separator."""
    if not preamble or _filled_width(preamble[-1]) != 1:
        return []
    line = preamble[-1][0].strip().lstrip("#% ")
    for pattern in _NAME_BREAKS:
        names = re.split(pattern, line)
        if len(names) == width and not any(is_value(name) for name in names):
            return names
    return []


def ends_early(cells: list[str]) -> bool:
    """Return whether the very last number has fewer decimals than every one before it."""
    if isinstance(cells[-1], Stored):
        return False
    usual = {_decimals(cell) for cell in cells[-DECIMALS_ROWS:-1] if is_number(cell)}
    return len(usual) == 1 and _decimals(cells[-1]) < min(usual)


def _decimals(number: str) -> int:
    _, _, fraction = number.strip().replace(",", ".").partition(".")
    return len(fraction)


def _header(filled: list[Row], body: _RowPattern) -> tuple[list[str], list[list[str]], int]:
    """Return the row of names, the header rows beside it, and the row number where data start."""
    numbers = [number for number, _ in filled]
    rows = [row for _, row in filled]
    run = _first_run_of_data(rows, body)
    only_titles_above = all(_filled_width(row) < 2 for row in rows[:run])
    if only_titles_above and _is_numbered_header(rows[run], rows[run + 1 : run + NUMBERED_ROWS]):
        return rows[run], [], numbers[run] + 1

    scores = _name_scores(rows[:run], body)
    if not scores:
        start = _first_sample(rows, 0, body)
        return [], [], 0 if start is None else numbers[start]
    best = _row_of_names(scores, rows, numbers)
    start = _first_sample(rows, best + 1, body)
    if start is None:
        start = run
    beside = rows[best + 1 : start]
    if best - 1 in scores:
        beside.append(rows[best - 1])
    first, *rest = rows[best]
    names = [_MARK_BEFORE_NAME.sub("", first), *rest]
    return names, [*beside, rows[best]], numbers[start]


def _first_run_of_data(rows: list[list[str]], body: _RowPattern) -> int:
    """Return the position from which several rows in succession are data, or 0."""
    for position in range(_end_of_settings(rows, body), len(rows)):
        if all(body.is_data(row) for row in rows[position : position + DATA_RUN]):
            return position
    return 0


def _end_of_settings(rows: list[list[str]], body: _RowPattern) -> int:
    """Return where data with an empty first column start, below settings that fill it, or 0."""
    bare = [i for i, row in enumerate(rows) if not cell_at(row, 0) and body.is_data(row)]
    if len(bare) <= len(rows) / 2 or bare[0] == 0:
        return 0
    return 0 if body.may_be_data(rows[bare[0] - 1]) else bare[0]


def _name_scores(rows: list[list[str]], body: _RowPattern) -> dict[int, int]:
    """Return, by position, a score for each row that may name the columns."""
    scores: dict[int, int] = {}
    for position, row in enumerate(rows):
        names = body.value_cells(row)
        if position > 0 and body.has_value(row):
            below_values = body.has_value(rows[position - 1])
            below_names = position - 1 in scores
            if below_values or (below_names and share_of(is_value, names) > 0.5):
                continue  # a sample with a status word in it
        if _is_setting(row) or body.is_data(row):
            continue
        if _filled_width(row) < 2 or share_of(bool, names) < 0.5:
            continue  # a title or a remark
        words = {name for name in names if name and not is_value(name)}
        units = {word for word in words if _UNIT.fullmatch(word)}
        scores[position] = 2 * len(words - units) + len(units)  # a unit is half as good a name
    return scores


def _is_setting(row: list[str]) -> bool:
    """Return whether a row has a value behind a label such as "Gain:"."""
    return any(label.endswith((":", "=")) and is_value(cell) for label, cell in pairwise(row))


def _row_of_names(scores: dict[int, int], rows: list[list[str]], numbers: list[int]) -> int:
    """Return the position of the row that scores best in the block nearest to the data."""
    last = max(scores)
    near = []
    for position in scores:
        distance = last - position
        no_empty_row_between = numbers[last] - numbers[position] == distance
        if distance <= HEADER_DEPTH and no_empty_row_between:
            near.append(position)
    # In a tie, a row that is no comment wins, and then the lower row.
    best = max(near, key=lambda i: (scores[i], not _COMMENT.match(rows[i][0]), i))
    return rows.index(rows[best])  # the first, if the header is repeated


def _first_sample(rows: list[list[str]], start: int, body: _RowPattern) -> int | None:
    """Return the position of the first row from `start` on that can open the data, if any."""
    for position in range(start, len(rows)):
        if _opens_data(rows[position], body):
            return position
    return None


def _opens_data(row: list[str], body: _RowPattern) -> bool:
    """Return whether a row is data, and not units or a word that every column repeats."""
    if not body.is_data(row):
        return False
    if all(_UNIT.fullmatch(cell.strip()) for cell in row if cell.strip()):
        return False
    return body.has_value(row) or all(_STATUS.fullmatch(cell) for cell in body.value_cells(row))


def _is_numbered_header(row: list[str], below: list[list[str]]) -> bool:
    """Return whether `row` is like 0,1,2 or 101,102,103, above numbers that all have decimals."""
    labels = {i: int(cell) for i, cell in enumerate(row) if re.fullmatch(r" *\d{1,9} *", cell)}
    if len(labels) < 2 or not below:
        return False
    filled = [cell for cell in row if cell.strip()]
    if len(set(labels.values())) < len(filled):  # a cell is no whole number, or repeats one
        return False

    def has_decimals(index: int) -> bool:
        return all(re.search(r"\d[.,]\d", cell_at(other, index)) for other in below)

    decimals = [has_decimals(index) for index in labels]
    if all(decimals):
        return True
    if len(labels) == 2 and 0 in labels:
        return False  # a bare 0,1 may well be a first sample
    counts_from_zero = list(labels.values()) == list(range(len(labels)))
    return counts_from_zero and any(decimals)


@dataclass
class _Collector:
    """Gathers the wanted columns in one pass, and keeps account of the rows that are not data."""

    body: _RowPattern
    width: int
    separator: str
    columns: list[int]
    headers: list[list[str]]
    usual_words: set[str]

    def __post_init__(self) -> None:
        self.cells: list[list[str]] = [[] for _ in self.columns]
        self.numbers = array("q")
        self.skipped: list[int] = []
        self.empty: list[range] = []
        self.short: list[int] = []  # these two count the rows kept, not the rows of the source
        self.long: list[int] = []

    def read(self, rows: Iterator[Row], unterminated: bool) -> None:
        """Collect the cells of each row of data. The last line may be `unterminated`, and cut."""
        fields, anchor = self.body.fields, self.body.values[0]
        targets = list(zip(self.columns, self.cells, strict=True))
        width = max(self.width, fields)
        tail: deque[list[str]] = deque(maxlen=FOOTER_ROWS)
        previous = 0
        for number, row in rows:
            if not self.separator and 0 < previous < number - 1:  # a sheet omits its empty rows
                self.empty.append(range(previous + 1, number))
            previous = number
            if row and row[0] in self.body.settings:
                self.skipped.append(number)
                continue
            # A quick test, which spares nearly every row the slow one.
            complete = len(row) == fields and anchor < fields
            plainly_data = complete and row[anchor][:1].isdigit() and row != self.headers[0]
            if not plainly_data and not self._admit(number, row):
                continue
            tail.append(row)
            if len(row) < width:
                row = row + [""] * (width - len(row))
            for index, cells in targets:
                cells.append(row[index])
            self.numbers.append(number)
        while tail and len(self.numbers) > 1 and self._is_footer(tail.pop()):
            self.skipped.append(self.numbers.pop())
            for cells in self.cells:
                cells.pop()
            unterminated = False
        last = [cells for index, cells in targets if index == fields - 1]
        if unterminated and any(ends_early(cells) for cells in last):
            self.short.append(len(self.numbers) - 1)

    def _admit(self, number: int, row: list[str]) -> bool:
        """Decide on a row that is not plainly data, and note what is odd about it."""
        if len(row) == self.body.fields and row not in self.headers:
            try:
                float(row[self.body.values[0]].replace(",", "."))
                return True
            except (ValueError, IndexError):
                pass
        if not _filled_width(row):
            if len(row) > 1 or not self.separator:
                self.empty.append(range(number, number + 1))
            return False
        comment = _COMMENT.match(row[0]) and not _STATUS.fullmatch(row[0].strip())
        if row in self.headers or comment or not self.body.may_be_data(row):
            self.skipped.append(number)
            return False
        if self.separator and len(row) <= self.body.values[-1]:
            self.short.append(len(self.numbers))
        elif self.separator and len(row) > self.body.fields:
            named = self.width if self.separator != " " else self.body.fields
            if any(is_value(cell) for cell in row[named:]):
                self.long.append(len(self.numbers))
        return True

    def _is_footer(self, row: list[str]) -> bool:
        words = {cell.strip() for cell in row} - self.usual_words
        if any(_SUMMARY.fullmatch(word) for word in words):
            return True
        if self.body.is_data(row):
            return False
        ragged = len(self.short) > FEW_ROWS  # then one more short row is no surprise
        return not (ragged and is_value(cell_at(row, self.body.values[0])))

    def report(self) -> list[Note]:
        """Blank the damaged rows, whose cells may be cut or shifted, and say what was done."""
        notes, count = [], len(self.numbers)
        few = max(FEW_ROWS, FEW_SHARE * count)
        short = [index for index in self.short if index < count]  # the others were a footer
        long = [index for index in self.long if index < count]
        if self.separator != " " and len(short) > few:
            notes.append(Note(Kind.SHORT_ROWS, count=len(short)))
            short = []
        damaged = sorted(short + long)
        if damaged:
            facts = {"count": len(damaged), "row": self.numbers[damaged[0]]}
            if len(damaged) > few:
                raise ReadError(Note(Kind.MANY_DAMAGED_ROWS, **facts, separator=self.separator))
            notes.append(Note(Kind.DAMAGED_ROWS, **facts))
            for cells in self.cells:
                for index in damaged:
                    cells[index] = ""
        if self.skipped:
            notes.append(skipped(self.skipped, "text or totals"))
        return notes

    def report_empty_rows(self) -> list[Note]:
        """Return a note on the empty rows among the data, if there are any."""
        inner = [rows for rows in self.empty if self.numbers and rows[0] < self.numbers[-1]]
        if not inner:
            return []
        return [Note(Kind.EMPTY_ROWS, count=sum(len(rows) for rows in inner), row=inner[0][0])]
