"""The reader's notes: each has a kind and some facts, and all are worded here."""

from collections.abc import Sequence
from enum import StrEnum, unique

from rcp_lib.messages import Note

# Clauses that several kinds share.
_DAMAGED = "Found {count:#row} cut short or with extra fields, starting at row {row}. "
_NUMBER_OR_NAME = "{role}={key!r} is the number of one column and the name of another"
_CHOOSE_DECIMAL = '{CHOOSE_DECIMAL:Pass decimal="." or decimal="," (--decimal . or --decimal ,)}.'
_CHOOSE_DATE_ORDER = (
    "{CHOOSE_DATE_ORDER:Pass day_first=True or False (--day-first or --month-first)}."
)
_SUCH_AN_ENCODING = 'such as {ENCODING_EXAMPLE:encoding="cp1251" (--encoding cp1251)}.'
_EACH_CLOCK = "{TIMES_ARGUMENT:time=[…] (repeat --time)}"
_EITHER_COLUMN = "{Pass} 'column {number}' or {name!r}."
_MARK = "In {cell}, {mark!r} may mark decimals or thousands"
_MISSING = "Found {count:#missing {role} sample}, the first {cell}. "
_NO_TIME = "Found {count:#row} with no readable time, the first {cell}. "
_TWO_FIELDS = "{cell} may be hours:minutes or minutes:seconds"
_LAST_FIELD = (
    'Give the unit of its last field: {UNIT_OF_CLOCK:time_unit="min" or "s" (--time-unit)}.'
)
_COARSE = "The time stamps are coarser than the sampling: {rows} rows share {stamps}. "
_KNOWN_INTERVAL = "{Pass} {DT_FLAG} instead of {TIME} if you know the interval."
_SHEETS = "Choose among {titles} with {SHEET_ARGUMENT}."
_NO_TABLE = "The file has no rows of data in two or more columns; a typical line is {line!r}. "
RESAVE_MAT = "In MATLAB, copy the signals to plain vectors, and save('test.mat', 't', 'u', 'y')."


@unique
class Kind(StrEnum):
    """What a note is about. The value is its template, with a field for each fact or term."""

    # Sheets, rows and columns
    SEVERAL_SHEETS = "{count} sheets hold data; {title!r} was read. " + _SHEETS
    TABS_COUNTED = (
        "Sheet {number} is {title!r}: the number counts worksheets, hidden ones too, and no "
        "charts. " + _SHEETS
    )
    BEYOND_THE_SHEETS = (
        "Sheet {number} is {title!r}: the workbook has only {count:#worksheet}, so every tab was "
        "counted, charts too. " + _SHEETS
    )
    ROW_IN_HEADER = "The row {row!r} was taken for part of the header."
    NUMBERS_AS_NAMES = "The row {row!r} was taken for the names of the columns."
    HEADER_UNUSED = (
        "The header {header} has {fields} fields and the rows have {width}, "
        "so its names were not used. Check that no number contains the separator."
    )
    TWO_BLOCKS = (
        "The file has two blocks: rows that start with {label!r}, and rows of bare "
        "numbers. Start the rows of each block with its name, and they are read as tags."
    )
    SKIPPED_ROW = "Skipped row {row}, which holds {content}."
    SKIPPED_ROWS = "Skipped {count} rows that hold {content}; the first is row {row}."
    SKIPPED_TOTAL = "Skipped row {row}, which is the sum of the rows above."
    EMPTY_ROWS = (
        "Skipped {count:#empty row}, starting at row {row}. "
        "If they stand for lost samples, write NaN in them."
    )
    SHORT_ROWS = "{count} rows end early; their last cells were taken as empty."
    DAMAGED_ROWS = _DAMAGED + "Their cells were taken as missing."
    JOINED_LINES = (
        "Row {row} has more values than usual, which were not used. "
        "If lines ran together, a sample is lost: put the line break back."
    )
    FIELDS_COUNTED = (
        "Columns {keys} were counted in the fields {fields}. "
        "To count only the values, {pass} names from {names}."
    )
    TAKEN_AS_NUMBER = (
        _NUMBER_OR_NAME + "; it was taken as a number counted from 1. " + _EITHER_COLUMN
    )
    MANY_SIGNALS = "Only the first {shown} of {count} signals are shown."
    UNREADABLE = "{cause}"

    # Values
    MARK_AS_THOUSANDS = _MARK + "; the other cells suggest thousands. " + _CHOOSE_DECIMAL
    MARK_AS_DECIMALS = _MARK + "; it was read as decimals. " + _CHOOSE_DECIMAL
    PERCENT = (
        "Column {name!r} is formatted as per cent, and was read as it is shown: {shown:g}% is "
        "{shown:g}, though the workbook stores {stored:g}."
    )
    RESCALED = (
        "Found {count:#cell} with a format that scales the number, such as per cent or thousands, "
        "the first {cell}. The stored values were read, not those shown. To see them, give the "
        "column the format General."
    )
    MISSING_OUTPUTS = _MISSING + "Each is left out of any fit."
    MISSING_INPUTS = _MISSING + "Each holds the value before it."
    MISSING_FIRST_INPUTS = _MISSING + "Each holds the value before it, or the first known one."
    SHARED_NAME = (
        "{name!r} jumps to and fro every {period} samples, as if several sensors shared "
        "that name. If so, give each a name of its own, or keep only the lines of one."
    )

    # Times
    STATED_INTERVAL = "The rows were taken to be {interval} apart, since {source}."
    COUNTER_AS_TIME = (
        "Column {name!r} was taken for times, though {source}. "
        "If it only counts the rows, leave out {TIME_FLAG}."
    )
    UNIT_OVERRIDDEN = "Column {name!r} says {stated!r}, but {TIME_UNIT_GIVEN} was used."
    SERIAL_DATES = (
        "The times in column {name!r} start at {start:.10g} and were left in their own unit. "
        'If they are spreadsheet dates, {pass} {UNIT_DAYS:time_unit="d" (--time-unit d)} '
        "for seconds."
    )
    HOURS_ASSUMED = _TWO_FIELDS + "; the former was assumed. " + _LAST_FIELD
    MINUTES_ASSUMED = _TWO_FIELDS + "; the latter was assumed. " + _LAST_FIELD
    DAYLIGHT_SAVING = (
        "The clock jumps by an hour after {cell}. That was taken for daylight saving and undone; "
        "stamps with a zone offset are never adjusted."
    )
    UNTIMED_ROWS = _NO_TIME + "Such rows are left out."
    REVERSED = "The newest row comes first, so the rows were reversed."
    SORTED = "Time goes backwards at {cell}, so the rows were sorted."
    UNUSED_CLOCKS = (
        "The signals were paired row by row, but {clocks} give them different times. "
        "To use those, {pass} one of them as {TIME_FLAG} instead of {DT}."
    )
    POSSIBLE_CLOCK = (
        "{name!r} was timed by {clock!r}, though {other!r} also looks like a clock. "
        "If it is that signal's own, {pass} {TIMES_GIVEN:time={clocks}}."
    )

    # The time grid
    REPEATED_STAMPS = (
        "Found {count:#repeated time stamp}. "
        "The earlier input holds up to that time, and the later one from it on."
    )
    LOST_SAMPLES = (
        "The time column skips {count:#sample}, {longest} in the longest gap. "
        "There the output is missing and the input is held."
    )
    COARSE_STAMPS = _COARSE + "The rows were spread evenly between them. " + _KNOWN_INTERVAL
    JITTER = (
        "The intervals run from {least:.4g} to {most:.4g}, but the stamps keep "
        "close to a grid of {dt:.6g}, so the rows were taken as evenly spaced."
    )
    RESAMPLED = (
        "The sampling is irregular, with intervals from {least:.4g} to {most:.4g}. "
        "The record was put on a grid of {dt:.6g}, the input held and the output interpolated; "
        "{missing} outputs in long gaps are missing."
    )
    STAMPED_AT_ENDS = (
        "The rows seem to be stamped at the end of their intervals, since the logging rate changes "
        "one row before the input does. Each input was taken to act from the stamp before its own."
    )
    BRIEF_MOVES = (
        "An input has a step or a pulse that the grid is too coarse for, first in the interval "
        "that starts at {time:.6g}. Each such interval was given the input's mean."
    )
    CHANGES_OUTSIDE = (
        "{name!r} changes only before or after the times of the output, so it is constant in the "
        "record. Export both for the same period, or give its earlier level as {U0_FLAG}."
    )
    OWN_CLOCKS = (
        "Each signal has its own times, in {clocks}. The record follows those of {lead!r}, "
        "and each input is held from one of its stamps to the next."
    )
    STARTS_LATE = "{name!r} has no samples in the first {span:.6g} of the record."
    ENDS_EARLY = "{name!r} has no samples in the last {span:.6g} of the record."

    # Hints, which follow a refusal
    HINT_SHEETS = _SHEETS
    HINT_FORMULAS = (
        "Formulas have no values until a spreadsheet program has opened and saved the file."
    )
    HINT_ENCODING = "If the names look wrong, give the file's code page, " + _SUCH_AN_ENCODING
    HINT_NO_TIME = "If {name!r} is a signal, {pass} {DT_FLAG} instead of {TIME}."
    HINT_RESAVE = RESAVE_MAT
    HINT_OBJECTS = "Objects such as tables and timeseries are not read ({names}). " + RESAVE_MAT
    HINT_ONE_CLOCK = (
        "If one column times them all, list it once for each signal as " + _EACH_CLOCK + "."
    )

    # Refusals. Where {or_dt} stands, it is empty or a note of the kind OR_DT.
    OR_DT = ", or {pass} {DT_FLAG} instead of {TIME} if the rows are evenly spaced"
    NO_FILE = (
        "Cannot read {path!r}: {cause}. Check the path, or {GIVE_BYTES:pass the file's bytes}."
    )
    WRONG_ENCODING = (
        "The file cannot be read as {encoding!r} ({cause}). "
        "Save it as UTF-8, or name its encoding, " + _SUCH_AN_ENCODING
    )
    NO_SHEET = "The workbook has no sheet {sheet!r}. " + _SHEETS
    NOT_A_WORKSHEET = "The tab {title!r} is a {kind}, which holds no rows of data. " + _SHEETS
    NO_ROWS = "{place} has no rows of data.{hints}"
    NO_VECTORS = "The .mat file holds no numeric vectors.{hints}"
    NO_TABLE = _NO_TABLE + "Log the input and the output as a table, or as lines like u=20 y=25.1."
    ONE_COLUMN = (
        "The file has only one signal, in a single column; a typical line is {line!r}. "
        "Log the input and the output side by side, since a model needs both."
    )
    ONE_SIGNAL = (
        "The file has only one signal, {name!r}{beside}. A model needs both the input and the "
        "output: add a column for the missing one.{hints}"
    )
    OTHER_SEPARATOR = _NO_TABLE + (
        "To cut it at {separator!r}, "
        '{pass} {SEPARATOR_GIVEN:separator="{separator}" (--separator)}.'
    )
    MANY_DAMAGED_ROWS = _DAMAGED + (
        "Fill in empty cells, quote numbers that contain the separator {separator!r}, "
        'or {pass} another, such as {SEPARATOR_EXAMPLE:separator=";" (--separator ";")}.'
    )
    NO_COLUMN = (
        "There is no column {key!r} for the {role}. The columns are {names}. "
        "{Pass} one of these, or a number from 1 to {count}.{hints}"
    )
    NUMBER_OR_NAME = _NUMBER_OR_NAME + ". " + _EITHER_COLUMN
    NOT_REAL = "Column {name!r} holds {dtype} values. {Pass} real numbers."
    NO_NUMBERS = (
        "Column {name!r} holds no numbers: it starts with {first!r}. Choose another column.{hints}"
    )
    MIXED_MARKS = (
        "{cell} is not a number with the decimal mark {mark!r}. "
        "Use one mark throughout the column. " + _CHOOSE_DECIMAL
    )
    AMBIGUOUS_MARK = _MARK + ". " + _CHOOSE_DECIMAL
    TIME_AND_DT = "Both {TIME_GIVEN} and {DT_GIVEN} were given. {Pass} one of them."
    NO_INTERVAL = (
        "The sampling interval is unknown. Name the time column among {names} "
        "with {TIME_ARGUMENT}, or give the interval with {DT_ARGUMENT}."
    )
    TWO_INTERVALS = (
        "The interval is in doubt: {first}, and {second}. "
        "{Pass} the right one as {DT_FLAG}, without {TIME}."
    )
    EMPTY_TIME = "Column {name!r} is empty. {Pass} {DT_FLAG} instead of {TIME}."
    AMBIGUOUS_CLOCK = _TWO_FIELDS + ". " + _LAST_FIELD
    WRONG_DATE_ORDER = "{cell} does not fit {DAY_FIRST_GIVEN}. " + _CHOOSE_DATE_ORDER
    AMBIGUOUS_DATES = (
        "In {cell}, and in the dates after it, the day or the month may come first. "
        + _CHOOSE_DATE_ORDER
    )
    MOSTLY_UNTIMED = _NO_TIME + "Choose another column{or_dt}."
    TIME_STANDS_STILL = (
        "Time never advances from {cell}: there are too few rows, or this "
        "is not the time. Choose another column{or_dt}."
    )
    CLOCK_RESET = "Time goes backwards at {cell}. Keep one test a file and sort its rows{or_dt}."
    TOO_FEW_STAMPS = _COARSE + _KNOWN_INTERVAL
    UNEQUAL_LENGTHS = (
        "The vectors differ in length: {lengths}. If each has a time vector, list those "
        "as " + _EACH_CLOCK + ", the input's first. If not, cut them to one length."
    )
    SEPARATE_BLOCKS = (
        "{name!r} and {other!r} fill separate blocks of rows, so only "
        "their times can pair them. Name the time column with {TIME_ARGUMENT}."
    )
    NO_OVERLAP = (
        "The times of {name!r} in {clock!r} and of {lead!r} in {lead_clock!r} do not overlap: "
        "they start {offset:.6g} apart. Export both for the same period, by the same clock.{hints}"
    )


def one_signal(name: str, time: str | None, hints: Sequence[Note] = ()) -> Note:
    """Return the refusal of a file that has one signal, and perhaps a column taken for its time."""
    if time is None:
        return Note(Kind.ONE_SIGNAL, name=name, beside="", hints=hints)
    hints = [Note(Kind.HINT_NO_TIME, name=time), *hints]
    return Note(Kind.ONE_SIGNAL, name=name, beside=f", beside the time in {time!r}", hints=hints)


def skipped(rows: Sequence[int], content: str) -> Note:
    """Return the note that these rows of the source were not used."""
    kind = Kind.SKIPPED_ROW if len(rows) == 1 else Kind.SKIPPED_ROWS
    return Note(kind, count=len(rows), row=min(rows), content=content)
