"""Read what a terminal captured: lines behind a stamp, and lines of labels and values."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice

from rcp_lib.messages import Note
from rcp_toolbox.records.files.cells import is_number
from rcp_toolbox.records.files.layout import HEAD_ROWS, ends_early
from rcp_toolbox.records.files.limits import check_size
from rcp_toolbox.records.files.notes import Kind, skipped
from rcp_toolbox.records.files.table import SAMPLE_ROWS, Loaded, Table

STAMP_NAME = "time stamp"
RECURRING = 5  # a label on fewer lines than this may be a setting in a header
LONGEST_CAPTURED = 20_000  # characters; no device prints its readings on a longer line

# Stamps, such as 12:00:01.250 or 2024-03-01T12:00:01+01:00.
_DATE = r"\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}"
_CLOCK = r"\d{1,3}:\d\d(?::\d\d)?(?:[.,:]\d+)?(?: ?[AP]M\b)?"
_ZONE = r"Z\b|[+-]\d\d:?\d\d\b"
_STAMP = rf"(?:{_DATE}[ T,;\t_]+)?{_CLOCK}(?:{_ZONE})?"

# What a terminal puts before a line: "[12:00:01] " or "12:00:01 -> ". Either group is the stamp.
_ARROW = r"(?:[-=]*>+|→)"
_IN_BRACKETS = rf"\[ *({_STAMP}|[\d.]+) *\]:?(?: *{_ARROW})?"
_BEFORE_ARROW = rf"({_STAMP}|[\d.]+) *{_ARROW}"
_BEHIND = re.compile(rf"\s*(?:{_IN_BRACKETS}|{_BEFORE_ARROW})[ \t]*")

# The stamp or bare number that opens a line of labels. Either group is that time.
_OPENING_MARKS = r'[\s"\[(<]*'
_LOG_LEVEL = r"[A-Za-z]+[\s\[\](),|-]+"  # "INFO - " before a stamp
_BRACKETED_TICKS = r"\((?=\d+\) [A-Za-z])"  # as in "I (120) main"
_SECONDS_AND_COLON = r"(?=\d+\.\d+: [A-Za-z])"  # as in "Stats 1.2: heater"
_WORD_BEFORE_NUMBER = rf"[A-Za-z]+ (?:{_BRACKETED_TICKS}|{_SECONDS_AND_COLON})"
_BARE_TIME = r'(\d+(?:[.,]\d+)?)(?=[\s"\]),;:|>])'
_LEADING = re.compile(
    rf"{_OPENING_MARKS}(?:(?:{_LOG_LEVEL})?({_STAMP})|(?:{_WORD_BEFORE_NUMBER})?{_BARE_TIME})"
)

# A label, such as "Heater 1 (%)", and the colon or equals sign behind it.
_LABEL_START = r"(?<![^\W\d])(?!(?<=\d)T\d\d:)"  # neither inside a word, nor inside a date
_FIRST_WORD = r"(?:[^\W\d]|[@$%°])[\w@$%°./#-]{0,60}+"
_NEXT_WORD = r" (?!\d+:\d)\w[\w@./#-]{0,60}+"  # but not a clock time
_LABEL_UNIT = r" ?[(\[][^:=()\[\]]{1,12}[)\]]"
_LABEL = rf"{_FIRST_WORD}(?:{_NEXT_WORD}){{0,4}}(?:{_LABEL_UNIT})?"
_EQUALS = r"""["']? *[:=][ \t]*["']?"""

# What follows a label. A word before a colon or an equals sign is the next label instead.
_NO_LABEL = r"(?! *[:=])"
_NUMBER = r"[-+−]?[.,]?\d(?:[.,]?\d)*(?:[eE][-+]?\d+)?"
_JOINED_UNIT = rf"(?:[^\W\d]|[%°])[\w%°]*+(?:/[a-z]{{1,3}}\b{_NO_LABEL})?"  # any, as in 3m/s
_SPACED_UNIT = r" (?:[°*]?[CFK]|%|[mkµu]?(?:[VAWs]|Pa|Hz|bar)|rpm|deg ?[CF]?)"  # only known ones
_UNIT = rf"(?:{_JOINED_UNIT}|{_SPACED_UNIT})(?![\w@]| *[:=])"
_STATUS = rf"(?i:-?nan|-?inf|ovf|on|off|true|false|null|none|err(?:or)?)\b{_NO_LABEL}"
_VALUE = rf"{_STAMP}|{_NUMBER}(?:{_UNIT})?|{_STATUS}"
_MORE_NUMBERS = rf"(?:[ \t:;,] *(?>{_NUMBER})(?![^\s,;:|]))*"
_OTHER_WORD = rf"""(?:(?<=[:="'])|(?<== ))[^\W\d][\w.-]*+{_NO_LABEL}"""  # as in mode=auto
_PAIR = re.compile(
    rf"{_LABEL_START}(?P<label>{_LABEL}){_EQUALS}"
    rf"(?:(?P<value>{_VALUE})(?P<more>{_MORE_NUMBERS})|{_OTHER_WORD})"
)
# Numbers between commas, where a second comma, a point or a sign shows that none is decimal.
_LIST = re.compile(r"(?=.*,.*,|.*[.]|.*,-)-?[\d.]+(?:,-?[\d.]+)+")

# A row in a frame, such as "<1,2,3>" or "DATA:1,2,3;".
# A frame's opening has no digits, and blanks that follow it must not be the separator.
_FRAME_OPEN = r"""[^\d,;|\t"#%]{0,30}[:=>(\[<*$']"""
_SEPARATED_ROW = r" *[-+]?[\d.][\w.+-]*+(?: *[,;|\t] *[\w.+-]++)++"
_SPACED_ROW = r"[-+]?[\d.]++(?: ++[\w.+-]++)++"
_FRAME_CLOSE = r"(?:[)\]>*/,;']|\\[rn])*"  # with any line end that is spelt out
_FRAMED = re.compile(
    rf"(?P<open>{_FRAME_OPEN})(?:{_SEPARATED_ROW}|{_SPACED_ROW})(?P<close>{_FRAME_CLOSE})\s*"
)

Line = dict[str, str]  # the values by label, and any stamp before them


def behind_stamp(line: str) -> tuple[str, str] | None:
    """Split a line that has a stamp in brackets, or a stamp and an arrow, before its content."""
    quote = '"' if line.startswith('"') else ""  # around the stamp and the first field
    match = _BEHIND.match(line, len(quote))
    if not match:
        return None
    return match[1] or match[2], quote + line[match.end() :]


def unframer(head: list[str]) -> Callable[[str], str]:
    """Return a function that removes the frame around most rows, as in "<1,2,3>"."""
    matches = [_FRAMED.fullmatch(line) for line in head]
    frames = Counter(match.group("open", "close") for match in matches if match)
    if max(frames.values(), default=0) <= len(head) / 2:
        return str  # which leaves each line as it is, and quickly
    opening, close = frames.most_common(1)[0][0]

    def unframed(line: str) -> str:
        bare = line.strip(" \n")
        if bare.startswith(opening.lstrip()):
            return bare.removeprefix(opening.lstrip()).removesuffix(close) + "\n"
        return f"#{line}" if _FRAMED.fullmatch(line) else line  # other data, so a comment here

    return unframed


def are_labelled(head: list[str]) -> bool:
    """Return whether lines with recurring labels outnumber the rows of bare numbers."""
    lines = [_parse(text) for text in head]
    counts = Counter(label for line in lines for label in _labels(line))
    recurring = {label for label, count in counts.items() if count >= RECURRING}
    labelled = [line for line in lines if recurring.intersection(line)]
    names = {re.sub(r" #\d+$", "", label) for label in counts}
    if not labelled or len(names) < 2:
        return False
    bare = [text for text in head if _is_bare_row(text)]
    return len(labelled) > len(bare)


def _is_bare_row(text: str) -> bool:
    """Return whether a line opens with a stamp or a number, and a number follows with no label."""
    leading = _LEADING.match(text)
    return bool(leading and re.match(r"[\W_]*\d", text[leading.end() :]))


def labelled_table(
    lines: Callable[[], Iterator[str]], hints: list[Note], unterminated: bool
) -> Table:
    """Return a table with a column for each label, after one for the stamps if there are any."""
    parsed = [_parse(text) for text in islice(lines(), HEAD_ROWS)]
    head = [line for line in parsed if line]
    kinds = {_labels(line) for line in head}
    cells: dict[str, list[str]] = {STAMP_NAME: []}
    rows: dict[str, array] = {STAMP_NAME: array("q")}
    chatter, number = array("q"), 0
    for number, text in enumerate(lines(), 1):
        line = _without_prompt(_parse(text), kinds)
        if not line and text.strip():
            chatter.append(number)
        for label, value in line.items():
            if label not in cells:
                check_size(len(cells), "columns")
                cells[label], rows[label] = [], array("q")
            cells[label].append(value)
            rows[label].append(number)
    notes = [skipped(chatter, "no labelled values")] if chatter else []
    if unterminated and line:
        last = cells[list(line)[-1]]
        if ends_early(last):
            last[-1] = ""
    if len(cells[STAMP_NAME]) < RECURRING:
        del cells[STAMP_NAME]
    labels = sorted(cells, key=lambda label: len(rows[label]) < RECURRING)  # boot messages last

    def load(columns: list[int], notes: list[Note]) -> Loaded:
        # A line whose labels are all rare is chatter, or else a sample that was garbled.
        used = {labels[index] for index in columns}
        used |= {label for label in labels if len(rows[label]) >= RECURRING}
        unused = [label for label in labels if label not in used]
        odd = {row for label in unused for row in rows[label]}
        again = [label for label in unused if label.split(" #")[0] in used]
        joined = [row for label in again for row in rows[label]]
        if joined:
            notes.append(Note(Kind.JOINED_LINES, row=min(joined)))
        for label in used - {STAMP_NAME}:
            odd.difference_update(rows[label])
        if odd:
            notes.append(skipped(sorted(odd), "only labels that hardly recur"))
        return [(cells[labels[index]], rows[labels[index]]) for index in columns]

    sample = [[line.get(label, "") for label in labels] for line in head[:SAMPLE_ROWS]]
    last_words = [label.split()[-1] for label in labels]  # the first may be a prompt or a unit
    stamped = STAMP_NAME in cells and not is_number(cells[STAMP_NAME][0])
    table = Table(labels, load, [last_words], sample, " ", 0 if stamped else None, hints, notes)
    table.preamble = [[text.strip()] for text in islice(lines(), SAMPLE_ROWS)]
    table.tags = range(len(labels))
    return table


def _parse(text: str) -> Line:
    if len(text) > LONGEST_CAPTURED or (":" not in text and "=" not in text):
        return {}
    text = text.replace("\xa0", " ")
    seen: dict[str, int] = {}
    line, leading = {}, _LEADING.match(text)
    for pair in _PAIR.finditer(text[leading.end() :] if leading else text):
        if pair["value"]:
            values = _values(pair["value"], pair["more"])
            label = pair["label"]
            for value in values:
                # Of several values behind one label, none can be taken for the one it names.
                count = seen.get(label, 0) + 1
                seen[label] = count
                alone = count == 1 and len(values) == 1
                line[label if alone else f"{label} #{count}"] = value
    if leading and line:
        return {STAMP_NAME: leading[1] or leading[2]} | line
    return line


def _values(first: str, more: str) -> list[str]:
    """Return the values behind a label. A comma is decimal only as a number's only mark."""
    if _LIST.fullmatch(first + more):
        return (first + more).split(",")
    return [first, *re.findall(_NUMBER, re.sub(r"^,|,(?!\d)", " ", more))]


def _labels(line: Line) -> tuple[str, ...]:
    return tuple(label for label in line if label != STAMP_NAME)


def _without_prompt(line: Line, kinds: set[tuple[str, ...]]) -> Line:
    """Drop a word before the first label, as in "ok T:20 B:25", if other lines go without it."""
    labels = _labels(line)
    if len(labels) < 2:
        return line
    short = labels[0].partition(" ")[2]
    if (short, *labels[1:]) not in kinds:
        return line
    return {short if label == labels[0] else label: value for label, value in line.items()}
