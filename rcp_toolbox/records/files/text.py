"""Decode delimited text and split it into rows."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from statistics import mode

from rcp_lib.checks import refusal
from rcp_lib.messages import Note
from rcp_toolbox.records.files.captures import are_labelled, behind_stamp, labelled_table, unframer
from rcp_toolbox.records.files.cells import is_number
from rcp_toolbox.records.files.layout import HEAD_ROWS, Row, find_table, is_value
from rcp_toolbox.records.files.limits import LONGEST_LINE, ReadError, check_size
from rcp_toolbox.records.files.notes import Kind
from rcp_toolbox.records.files.table import GLANCE, Table, share_of

PROBE_BYTES = 4096  # at the start of a file: enough to show what kind of text it is
PROBE_CHARACTERS = 1000  # at the start of a line: enough to show its separator
# UTF-16 has a zero in every other byte of plain letters, and hardly any in the bytes between.
MANY_ZEROS, FEW_ZEROS = 1 / 3, 1 / 50
BINARY_SHARE = 0.01  # text has fewer control codes than this

_SEPARATORS = "\t;| ,"
_TAG = re.compile(r"[^\W\d][\w.]*")  # its digits are no sign of a number that was cut wrongly
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "blank": " "}
_DECLARED_SEPARATOR = re.compile(rb'(?i)"?sep=([ -~\t])"?[,;\t]*\n')  # Excel's first line
_BETWEEN_NUMBERS = re.compile(r"\d *([^\w\s.+\-\"]) *[-+]?\d")
_TERMINAL_CODE = re.compile(rb"\x1b\[[\d;]*[A-Za-z]")  # such as a colour
_CONTROL_CODE = re.compile(rb"[\x01-\x08\x0e-\x1a\x1c-\x1e]")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# Between blanks a field is quoted, or a word with any unit in brackets. Where the header does not
# fit the rows, the date and the time may be two fields, or names may have several words.
_WORD = r"[^ \t\n]+(?: [AP]M\b| [(\[][^\d)\]][^)\]]*[)\]])?"
_DATED = rf"(?:\d+[-/.]\w+[-/.]\d+ (?=\d+:))?{_WORD}"
_FIELDS = [
    re.compile(rf'"([^"]*)"|({field})')
    for field in (_DATED, _WORD, rf"{_DATED}(?: (?=[^\W\d]){_WORD})*")
]


def text_table(data: bytes, separator: str | None, encoding: str | None) -> Table:
    """Return the table in a text file."""
    data, hints = _as_utf8(data, encoding)
    check_size(data.count(b"\n"), "rows")
    start = 0
    while start + LONGEST_LINE < len(data):
        start = data.rfind(b"\n", start, start + LONGEST_LINE) + 1
        if not start:
            raise ReadError(f"A line is over {LONGEST_LINE:,} bytes long. Save one sample a line.")

    def lines() -> Iterator[str]:
        return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")

    separator = _given_separator(separator, data)
    unterminated = not data.endswith(b"\n")
    cut = partial(_delimited, lines, separator=separator, hints=hints, unterminated=unterminated)
    head = [line for line in islice(lines(), HEAD_ROWS) if line.strip()]
    labelled = are_labelled(head)
    split_lines = (behind_stamp(line) for line in head)
    stamped = [parts[1] for parts in split_lines if parts]
    mostly_stamped = len(stamped) > len(head) / 2
    if not labelled and not mostly_stamped:
        table = cut(head)
    else:
        verbatim = None
        with suppress(ReadError):  # chatter need not obey the rules of CSV
            verbatim = cut(head)
        if labelled and verbatim and _is_headed(verbatim):  # with settings in a column of notes
            return verbatim
        table = (
            labelled_table(lines, hints, unterminated) if labelled else cut(stamped, stamped=True)
        )
        if table:
            table.verbatim = verbatim
    if table is None or len(table.headings) < 2:
        seen = head[len(head) // 2].strip()[:80]
        marks = _BETWEEN_NUMBERS.findall(seen)
        untried = [mark for mark in marks if separator or mark not in _SEPARATORS + ":"]
        if untried:
            raise ReadError(Note(Kind.OTHER_SEPARATOR, line=seen, separator=untried[0]))
        raise ReadError(Note(Kind.ONE_COLUMN if is_number(seen) else Kind.NO_TABLE, line=seen))
    return table


def _given_separator(separator: str | None, data: bytes) -> str | None:
    if separator is None:
        declared = _DECLARED_SEPARATOR.match(data)
        if not declared:
            return None
        separator = declared[1].decode()
    separator = _SEPARATOR_NAMES.get(str(separator), separator)
    if not isinstance(separator, str) or not re.fullmatch(r'[^\w"\r\n]', separator):
        raise refusal("separator", separator, 'one character, "tab" or "space"', ReadError)
    return separator


def _delimited(
    lines: Callable[[], Iterator[str]],
    head: list[str],
    stamped: bool = False,
    *,
    separator: str | None,
    hints: list[Note],
    unterminated: bool,
) -> Table | None:
    """Return the table in the lines. If they are `stamped`, the stamp is its first column."""
    unframed = unframer(head)
    head = [unframed(line) for line in head]
    separator = separator or _find_separator(head)
    aligned = separator == "\t" and _aligned_by_tabs(head)

    def with_stamp(line: str) -> str:
        parts = behind_stamp(line)
        if not parts:
            return line
        stamp, rest = parts[0], unframed(parts[1])
        if rest.startswith("#") and rest != parts[1]:
            return rest
        # A stamp would make a header or a line of chatter pass for a sample.
        if share_of(is_value, _cells(rest.replace('"', ""), separator)) < 0.5:
            stamp = "time"
        return f'"{stamp}"{separator}{rest}'

    def attempt(field: re.Pattern[str]) -> Table | None:
        source: Iterator[str] = map(with_stamp if stamped else unframed, lines())
        if aligned:
            source = (re.sub(r"\t+", "\t", line) for line in source)
        return find_table(_split(source, separator, field), separator, hints, unterminated)

    table = attempt(_FIELDS[0])
    if table and separator == " " and table.notes and not any(table.headings):
        for field in _FIELDS[1:]:
            other = attempt(field)
            if other and any(other.headings):
                return other
    if table and not any(table.headings):
        blocks = _other_block(table)
        if blocks:
            table.hints, table.notes = [blocks], [blocks]
    return table


def _is_headed(table: Table) -> bool:
    """Return whether a header names two columns of values, with a separator other than blanks."""
    if table.separator == " ":
        return False
    named = [i for i, name in enumerate(table.headings) if name and not re.search("[:=]", name)]
    return len([index for index in named if _holds_values(table, index)]) > 1


def _holds_values(table: Table, index: int) -> bool:
    return any(is_value(cell) for cell in table.head(index))


def _other_block(table: Table) -> Note | None:
    """Point out labelled rows of numbers beside those of the table, if there are any."""
    labels = []
    for row in table.preamble + table.sample:
        if len(row) < 2:
            continue
        label, *cells = row
        is_label = label.strip() and not is_value(label)
        if is_label and all(is_value(cell) for cell in cells):
            labels.append(label)
    if len(labels) < 2 or not _holds_values(table, 0):
        return None
    return Note(Kind.TWO_BLOCKS, label=mode(labels))


def _as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, list[Note]]:
    """Return the text in UTF-8 with LF line ends, and a hint if its code page was guessed."""
    hints = []
    encoding = encoding or _wide_encoding(data[:PROBE_BYTES])
    try:
        if encoding or not data.isascii():
            data = data.decode(encoding or "utf-8").encode()
    except (UnicodeError, LookupError, TypeError) as error:
        if encoding:
            raise ReadError(
                Note(Kind.WRONG_ENCODING, encoding=encoding, cause=str(error))
            ) from None
        # Digits are the same in every code page, so only names depend on this guess.
        data = data.decode("utf-8", "surrogateescape").translate(_WINDOWS).encode()
        hints.append(Note(Kind.HINT_ENCODING))
    data = data.replace(codecs.BOM_UTF8, b"").replace(b"\0", b"").rstrip(b"\x1a")
    data = _TERMINAL_CODE.sub(b"", data)
    start = data[:PROBE_BYTES]
    if len(_CONTROL_CODE.findall(start)) > BINARY_SHARE * len(start):
        raise ReadError("The file is binary, not a table. Export it as CSV, .xlsx or .mat.")
    if not data or data.isspace():
        raise ReadError("The file is empty. Export the record again.")
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n"), hints


def _wide_encoding(start: bytes) -> str | None:
    """Return UTF-16 or UTF-32 if a file's first bytes show it, by a mark or by their zeros."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > MANY_ZEROS * len(start) and min(even, odd) < FEW_ZEROS * len(start):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _find_separator(head: list[str]) -> str:
    """Choose the separator that cuts the lines into numbers and times."""
    lines = head[len(head) // 2 :][:GLANCE] + head[-GLANCE:]  # titles come first
    rows, value_share = dict.fromkeys(_SEPARATORS, 0), dict.fromkeys(_SEPARATORS, 0.0)
    for separator in _SEPARATORS:
        fewest = 2 if separator == " " else 1  # any sentence has blanks around a number
        for line in lines:
            cells = _cells(line[:PROBE_CHARACTERS], separator)
            pieces = [c for c in cells if re.search(r"[\d,]", c) and not _TAG.fullmatch(c)]
            values = [cell for cell in pieces if is_value(cell) and cell == cell.strip(",")]
            if len(values) > 1:
                rows[separator] += 1
            if len(cells) > 1 and len(values) >= fewest:
                value_share[separator] += len(values) / len(pieces)
    # Commas and blanks also occur inside numbers and dates; the other separators do not.
    for separator in "\t;|":
        if rows[separator] > max(rows.values()) / 2:
            return separator
    return max(value_share, key=lambda separator: value_share[separator])


def _aligned_by_tabs(head: list[str]) -> bool:
    """Return whether runs of tabs line the columns up, rather than enclose empty cells."""
    lines = [line.rstrip("\n") for line in head]
    counts = [len(re.findall(r"[^\t]+", line)) for line in lines]  # of filled cells
    usual = mode(counts)
    if max(counts) > usual:  # so the usual row has empty cells
        return False
    full = [line for line, count in zip(lines, counts, strict=True) if count == usual]
    if any(is_value(cell) for cell in full[0].split("\t")):  # there is no header
        return False
    tabs = {line.count("\t") for line in full}
    inner_tabs = {line.rstrip("\t").count("\t") for line in full}
    return len(tabs) > 1 and len(inner_tabs) > 1


def _cells(line: str, separator: str) -> list[str]:
    _, cells = next(_split([line], separator))
    return cells


def _split(
    lines: Iterable[str], separator: str, field: re.Pattern[str] = _FIELDS[0]
) -> Iterator[Row]:
    if separator == " ":
        for number, line in enumerate(lines, 1):
            if line[:1] in "#%/":  # a comment mark is no field, but % set apart is a unit
                line = re.sub(r"^(#+|%(?!  )|//) +", r"\1", line)
            yield number, [quoted or bare for quoted, bare in field.findall(line)]
        return
    # The csv module's limit on a field is global, so a longer one, never a number, is left out.
    longest = csv.field_size_limit()
    fields = re.compile(rf'"(?:[^"]++|"")*+"|[^{re.escape(separator)}\n]+')
    crop = partial(fields.sub, lambda field: "…" if len(field[0]) > longest else field[0])
    lines = (crop(line) if len(line) > longest else line for line in lines)
    reader, number = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    swallowed = re.compile(rf"\n[-\d][^\n]*{re.escape(separator)} *-?\d")  # a row in a cell
    try:
        for row in reader:
            several_lines = reader.line_num > number + 1
            if several_lines and any(swallowed.search(cell) for cell in row):
                raise csv.Error("it takes in the rows below")
            yield number + 1, row
            number = reader.line_num
    except csv.Error as error:
        raise ReadError(
            f"Row {number + 1} has an unclosed quotation mark ({error}). Correct that row."
        ) from None
