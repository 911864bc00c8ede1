"""Turn dates and clock times, in ISO and local spellings, into seconds."""

import datetime
import math
import re
from collections import defaultdict
from itertools import count

import numpy as np

from rcp_lib.checks import Array
from rcp_lib.messages import Note
from rcp_toolbox.records.files.limits import ReadError
from rcp_toolbox.records.files.notes import Kind
from rcp_toolbox.records.files.order import has_misplaced_blocks, is_newest_first
from rcp_toolbox.records.files.table import Column

DAY, HOUR = 86_400, 3600
LONGEST_STAMP = 60  # characters: room for the names of a weekday, a month and a zone
EARLIEST_YEAR = 1801  # three numbers that give an earlier year are no date
WRAP_HOURS = 20  # a longer step is a clock that starts again from zero
# Daylight saving starts and ends early on a Sunday, in spring or autumn.
_CHANGE_MONTHS, _SUNDAY, _LAST_CHANGE_HOUR = (3, 4, 9, 10, 11), 6, 3
CHANGE_REACH = 1.5  # intervals: the last sample before a change is this near to the full hour
CHANGE_SLACK = 60  # seconds by which its jump may at most differ from an hour

CLOCK = re.compile(
    r"(?<![\d.:])(-?\b\d{1,6}|\d\d):([0-5]\d)(?::([0-6]\d))?"  # two fields or three
    r"(?:[.,](\d+)|:(\d{3}))?(?![\d:])"  # decimals, or milliseconds behind a colon
    r"\s*(?:([ap])\.? ?m\b\.?)?"  # a.m. or p.m.
    r"\s*(z\b|(?:utc|gmt)?([+-])(\d\d?):?(\d\d)?|utc|gmt)?",  # a zone: sign, hours and minutes
    re.IGNORECASE,
)
# English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = (
    "jan|jän|ene|gen feb|fév|fev mar|mär|mrz|mrt|maa apr|avr|abr may|mai|mag|mei jun|juin|giu "
    "jul|juil|lug aug|aoû|ago sep|set oct|okt|ott|out nov dec|dez|déc|dic"
)
_MONTH = re.compile(r"(?<![^\W\d])(?:({}))".format(_MONTH_NAMES.replace(" ", ")|(")), re.I)
_PLAIN_NUMBER = re.compile(r"(?!\d{8}$)[-+]?\d*[.,]?\d*")  # the commonest cell, but not 20240301
_NUMERIC_DATE = re.compile(r"\d([-/.])\s?\d\d?\1\s?\d|\d[年년]")  # 1/3/24, or 2024年3月1日
_DOTTED_DATE = re.compile(r"\d+\.\s?\d+\.")
_NOT_IN_A_DATE = re.compile(r"[;|\t:=#]|[\d ],\d")  # the marks of a label or of several fields
_ORDERS = ("dmy", "mdy", "ymd")


def is_stamp(cell: str) -> bool:
    """Return whether the cell is a date, a clock time or both, and nothing else."""
    if len(cell) > LONGEST_STAMP or _PLAIN_NUMBER.fullmatch(cell):
        return False
    date = CLOCK.sub(" ", cell, count=1).strip()
    if not date:
        return bool(cell.strip())  # a bare clock time, unless the cell was blank
    if _NOT_IN_A_DATE.search(date):
        return False
    return any(not math.isnan(_days_since_1970(date, order)) for order in _ORDERS)


def _days_since_1970(text: str, order: str) -> float:
    """Return a date in days, or NaN. `order` applies where the spelling leaves it open."""
    elapsed = re.fullmatch(r"(-?\d{1,6}) days?,? ?\+?", text)
    if elapsed:
        return float(elapsed[1])
    fields = re.findall(r"\d+", text)
    months = [match.lastindex for match in _MONTH.finditer(text)]
    if len(fields) == 1 and re.fullmatch(r"\d{8}T?", text):
        fields = [text[:4], text[4:6], text[6:8]]
    elif len(fields) == 2 and months:
        fields.insert(1, str(months[-1]))  # the last, as some weekdays begin like months
        order = "dmy"
    elif not _NUMERIC_DATE.search(text):
        return math.nan
    if len(fields) != 3 or any(len(field) > 4 for field in fields):
        return math.nan
    if len(fields[0]) == 4:
        order = "ymd"
    part = {letter: int(field) for letter, field in zip(order, fields, strict=True)}
    year = part["y"] + 2000 if part["y"] < 100 else part["y"]
    try:
        date = datetime.date(year, part["m"], part["d"])
    except ValueError:
        return math.nan
    return (date - datetime.date(1970, 1, 1)).days if date.year >= EARLIEST_YEAR else math.nan


def stamps_to_seconds(
    column: Column, day_first: bool | None, unit: str, notes: list[Note], near: float | None = None
) -> Array:
    """Return each cell's time in seconds, or NaN. `unit` is that of the last field of 12:30.

    Where the stamps leave the day open, it is the one that lets them start `near` that time.
    """
    # Each distinct date gets the next number, so that it is parsed only once.
    codes: defaultdict[str, int] = defaultdict(count().__next__)
    zoned, pairs, fractions = False, True, False

    def split(cell: str) -> tuple[int, float]:
        nonlocal zoned, pairs, fractions
        match = CLOCK.search(cell)
        if not match:
            date = cell.strip()
            return codes[date], 0.0 if date else math.nan
        first, second, third, decimals, millis, half, zone, sign, hours, minutes = match.groups()
        date = f"{cell[: match.start()]} {cell[match.end() :]}".strip()
        hour = abs(int(first))
        if half:
            hour = int(first) % 12 + (12 if half in "pP" else 0)
        seconds = hour * HOUR + int(second) * 60 + float(third or 0)
        if third or half or date:
            pairs = False
        if decimals or millis:
            fractions = True
            seconds += float(f"0.{decimals or millis}") * (1 if third else 60)
        if zone:
            zoned = True
            if sign:
                offset = int(hours) * HOUR + int(minutes or 0) * 60
                seconds -= offset if sign == "+" else -offset
        if first[0] == "-" and not date:  # behind a date, it is a hyphen
            seconds = -seconds
        return codes[date], seconds

    parts = np.fromiter(map(split, column.cells), np.dtype((float, 2)), len(column.cells))
    code, clock = parts[:, 0].astype(int), parts[:, 1].astype(float)
    dates = list(codes)
    undated = np.array([not date for date in dates])[code]
    bare_clock = undated & ~np.isnan(clock)
    if np.count_nonzero(bare_clock) > np.count_nonzero(~undated):
        clock = np.where(undated, clock, np.nan)
        if pairs and _are_minutes_and_seconds(column, clock, fractions, unit, notes):
            return _unwrap(clock / 60, HOUR, near)
        return _unwrap(clock, DAY, near)
    seconds = _with_dates(column, dates, code, clock, day_first, near)
    return seconds if zoned else undo_clock_changes(seconds, column, notes)


def _are_minutes_and_seconds(
    column: Column, clock: Array, fractions: bool, unit: str, notes: list[Note]
) -> bool:
    if unit in ("s", "min") or fractions:
        return unit != "min"
    hours = clock[~np.isnan(clock)] / HOUR
    beyond_a_day = bool(hours.max() > 24)
    if np.abs(np.diff(hours)).max(initial=0) > WRAP_HOURS:  # it passes midnight, or the hour
        return beyond_a_day
    cell = column.cite(np.nanargmax(clock))
    if hours.min() < 1 and not beyond_a_day:
        raise ReadError(Note(Kind.AMBIGUOUS_CLOCK, cell=cell))
    notes.append(Note(Kind.MINUTES_ASSUMED if beyond_a_day else Kind.HOURS_ASSUMED, cell=cell))
    return beyond_a_day


def _unwrap(clock: Array, period: int, near: float | None) -> Array:
    """Keep a clock running where it starts again from zero, oldest or newest row first."""
    known = np.flatnonzero(~np.isnan(clock))
    if np.ptp(clock[known]) <= period:
        rows = known[::-1] if is_newest_first(clock[known]) else known
        steps = np.diff(clock[rows], prepend=clock[rows[0]])
        wraps = np.cumsum(steps < -period / 2, dtype=int)
        leaps = np.cumsum(steps > period / 2, dtype=int)
        # A leap forwards is a long gap, unless it leads back to misplaced rows before midnight.
        if leaps.any() and has_misplaced_blocks(clock[rows] + period * (wraps - leaps)):
            wraps = wraps - leaps
        clock[rows] += period * wraps
    if near is not None:
        clock += period * round((near - clock[known].min()) / period)
    return clock


def _with_dates(
    column: Column,
    dates: list[str],
    code: np.ndarray,
    clock: Array,
    day_first: bool | None,
    near: float | None,
) -> Array:
    """Add the dates to the clock times, in the one order of day and month that makes sense."""
    days = {order: np.array([_days_since_1970(date, order) for date in dates]) for order in _ORDERS}
    readable = {order: np.count_nonzero(~np.isnan(days[order])) for order in _ORDERS}
    orders = [order for order in _ORDERS if readable[order] == max(readable.values())]
    if day_first is not None:
        order = "dmy" if day_first else "mdy"
        if order not in orders:
            misfits = np.isnan(days[order]) & ~np.isnan(days[orders[0]])
            first = np.argmax(misfits[code])
            cell = column.cite(first)
            raise ReadError(Note(Kind.WRONG_DATE_ORDER, cell=cell, day_first=day_first))
        orders = [order]
    elif "dmy" in orders and "mdy" in orders and _DOTTED_DATE.match(dates[len(dates) // 2]):
        orders.remove("mdy")  # those who write 01.03.2024 put the day first
    readings = [days[order][code] * DAY + clock for order in orders]
    if near is not None:
        distances = [np.nan_to_num(abs(reading - near), nan=np.inf).min() for reading in readings]
        return readings[int(np.argmin(distances))]
    steps = [np.diff(reading[~np.isnan(reading)]) for reading in readings]
    if all(np.array_equal(np.round(step), np.round(steps[0])) for step in steps):
        return readings[0]
    # A wrong order turns midnight into a leap of a month, or sends time to and fro.
    longest = [np.abs(step).max() for step in steps]
    if min(longest) < DAY:
        return readings[int(np.argmin(longest))]
    steady = [i for i, step in enumerate(steps) if step.min() > -DAY or step.max() < DAY]
    if len(steady) == 1:
        return readings[steady[0]]
    first = np.argmax(~np.isnan(readings[0]))
    raise ReadError(Note(Kind.AMBIGUOUS_DATES, cell=column.cite(first)))


def undo_clock_changes(seconds: Array, column: Column, notes: list[Note]) -> Array:
    """Take out jumps of one hour, on the hour, early on a Sunday in spring or autumn."""
    rows = np.flatnonzero(~np.isnan(seconds))
    if is_newest_first(seconds[rows]):
        rows = rows[::-1]
    steps = np.diff(seconds[rows])
    if not (steps > 0).any():
        return seconds
    usual = np.median(steps[steps > 0])
    if usual > HOUR:
        return seconds
    corrected = seconds.copy()
    jumps = np.abs(steps - usual)
    slack = min(usual / 2 + 1, CHANGE_SLACK)  # for jitter, and for stamps in whole seconds
    for index in np.flatnonzero(np.abs(jumps - HOUR) <= slack):
        if _clocks_may_change(seconds[rows[index]], usual):
            corrected[rows[index + 1 :]] -= math.copysign(HOUR, steps[index] - usual)
            notes.append(Note(Kind.DAYLIGHT_SAVING, cell=column.cite(rows[index])))
    return corrected


def _clocks_may_change(seconds: float, interval: float) -> bool:
    """Return whether daylight saving may start or end just after a sample at this time."""
    when = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=seconds)
    if when.month not in _CHANGE_MONTHS or when.weekday() != _SUNDAY:
        return False
    on_the_hour = seconds % HOUR + CHANGE_REACH * interval >= HOUR
    return on_the_hour and when.hour <= _LAST_CHANGE_HOUR
