"""Work out what a time column holds, and in which unit."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rcp_lib.checks import SECONDS, Array
from rcp_lib.messages import Note
from rcp_toolbox.records.files.cells import is_number, to_numbers
from rcp_toolbox.records.files.dates import CLOCK, is_stamp, stamps_to_seconds, undo_clock_changes
from rcp_toolbox.records.files.interval import stated_interval
from rcp_toolbox.records.files.limits import ReadError
from rcp_toolbox.records.files.notes import Kind
from rcp_toolbox.records.files.table import (
    GLANCE,
    SAMPLE_ROWS,
    SPREAD_ROWS,
    Column,
    Table,
    cell_at,
    share_of,
)
from rcp_toolbox.records.files.words import COUNTER, TIME, stated_unit

_MIDNIGHT = " 00:00:00"  # how a worksheet stores a bare date
_COMPACT_DATE = r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?"
_UNIX_TIMES = 6e8, 4.2e9  # seconds since 1970, from 1989 to 2103
_SERIAL_DATES = 30_000, 60_000  # a spreadsheet's days, from 1982 to 2064


@dataclass(frozen=True)
class Spelling:
    """What the caller says about the numbers and times in a source."""

    time_unit: str | None
    decimal: str | None
    day_first: bool | None

    def __post_init__(self) -> None:
        allowed = {"time_unit": tuple(SECONDS), "decimal": (".", ","), "day_first": (True, False)}
        for name, choices in allowed.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                listed = ", ".join(repr(choice) for choice in choices)
                raise ReadError(f"{name} is {value!r}. Pass one of {listed}.")


def time_columns(table: Table, index: int) -> list[int]:
    """Return the time column, or the date and clock columns side by side that include it."""

    def stamps(column: int) -> list[str]:
        cells = (cell_at(row, column) for row in table.sample[:GLANCE])
        return [cell for cell in cells if is_stamp(cell)]

    for pair in ([index - 1, index], [index, index + 1]):
        dates, clocks = stamps(pair[0]), stamps(pair[1])
        if not dates or not clocks:
            continue
        only_dates = not any(CLOCK.search(date.removesuffix(_MIDNIGHT)) for date in dates)
        only_clocks = all(CLOCK.fullmatch(clock) for clock in clocks)
        if only_dates and only_clocks:
            return pair
    return [index]


def clock_column(table: Table, loaded: dict[int, Column], index: int) -> Column:
    """Return the stamps of a time column, joined with the date or the clock time beside it."""
    parts = time_columns(table, index)
    if len(parts) == 1:
        return loaded[index]
    date, clock = (loaded[part] for part in parts)
    pairs = zip(date.texts(), clock.texts(), strict=True)
    cells = [f"{d.removesuffix(_MIDNIGHT)} {c}" if d and c else "" for d, c in pairs]
    return Column(f"{date.name} {clock.name}", cells, date.rows)


def to_times(
    column: Column, table: Table, index: int, spelling: Spelling, near: float | None = None
) -> tuple[Array, str]:
    """Return each row's time, NaN where it has none, and the unit of those times."""
    cells, notes = column.cells, table.notes
    stated = stated_unit([row[index] for row in (table.headings, *table.subheadings)])
    blank = isinstance(cells, list) and not any(cell.strip() for cell in cells)
    if blank or (not stated and _counts_rows(table.head(index))):
        from_header = _by_stated_interval(column, table, spelling, blank)
        if from_header:
            return from_header
    if isinstance(cells, np.ndarray):
        if cells.dtype.kind == "m":
            return cells / np.timedelta64(1, "s"), "s"
        if cells.dtype.kind == "M":
            seconds = (cells - np.datetime64(0, "s")) / np.timedelta64(1, "s")
            return undo_clock_changes(seconds, column, notes), "s"
    else:
        sample = cells[:: 1 + len(cells) // SPREAD_ROWS]
        if share_of(is_stamp, sample) > share_of(is_number, sample):
            unit = spelling.time_unit or stated
            return stamps_to_seconds(column, spelling.day_first, unit, notes, near), "s"
        stated = stated or stated_unit([sample[len(sample) // 2].strip()])
    return _numeric_times(column, table, spelling, stated)


def _by_stated_interval(
    column: Column, table: Table, spelling: Spelling, blank: bool
) -> tuple[Array, str] | None:
    """Return times from the header's interval, if the column is blank or is a row counter."""
    notes = table.notes
    is_counter = COUNTER.match(column.name) and not TIME.search(column.name)
    if not (blank or is_counter):
        with suppress(ReadError):  # settings that disagree do not matter beside times
            interval = stated_interval(table, spelling.time_unit, spelling.decimal)
            if interval and interval.dt != 1:
                notes.append(Note(Kind.COUNTER_AS_TIME, name=column.name, source=interval.source))
        return None
    interval = stated_interval(table, spelling.time_unit, spelling.decimal)
    if not interval:
        if blank:
            raise ReadError(Note(Kind.EMPTY_TIME, name=column.name))
        return None
    notes.append(interval.note)
    if blank:
        notes += table.untimed_notes
        return interval.dt * np.arange(len(column.cells), dtype=float), interval.unit
    return interval.dt * to_numbers(column, table, spelling.decimal, notes), interval.unit


def _numeric_times(
    column: Column, table: Table, spelling: Spelling, stated: str
) -> tuple[Array, str]:
    """Return plain numbers as times, in seconds if they are dates or their unit was given."""
    notes, given = table.notes, spelling.time_unit
    times = to_numbers(column, table, spelling.decimal, notes)
    if given:
        if stated and stated != given:
            notes.append(
                Note(Kind.UNIT_OVERRIDDEN, name=column.name, stated=stated, time_unit=given)
            )
        return times * SECONDS[given], "s"
    least, most = np.nanmin(times), np.nanmax(times)
    for unit in ("s", "ms", "us", "ns"):
        earliest, latest = least * SECONDS[unit], most * SECONDS[unit]
        plausible = _UNIX_TIMES[0] < earliest and latest < _UNIX_TIMES[1]
        if stated in ("", unit) and plausible:
            return times * SECONDS[unit], "s"
    if not stated and re.fullmatch(_COMPACT_DATE, f"{least:.0f}"):
        stamps = _compact_dates(times)
        if stamps:
            return stamps_to_seconds(Column(column.name, stamps, column.rows), None, "", notes), "s"
    if not stated and _SERIAL_DATES[0] < least <= most < _SERIAL_DATES[1]:
        notes.append(Note(Kind.SERIAL_DATES, name=column.name, start=least))
    return times, stated


def _compact_dates(numbers: Array) -> list[str]:
    """Return numbers like 20240301120000 as ISO stamps, or nothing if they are no such dates."""
    known = ~np.isnan(numbers)
    pairs = (re.findall("..", f"{number:.0f}".ljust(14, "0")) for number in numbers)
    stamps = ["{}{}-{}-{} {}:{}:{}".format(*digits) for digits in pairs]
    whole = (numbers == np.round(numbers))[known].all()
    dates = all(is_stamp(stamp) for stamp in np.array(stamps)[known][:SAMPLE_ROWS])
    return stamps if whole and dates else []


def _counts_rows(cells: list[str]) -> bool:
    """Return whether the cells are whole numbers that usually rise by 1."""
    if len(cells) < 2 or not all(re.fullmatch(r"-?\d+(\.0*)?", cell) for cell in cells):
        return False
    numbers = [int(cell.partition(".")[0]) for cell in cells]
    return np.median(np.diff(numbers)) == 1
