"""The steps from a source to a record."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rcp_lib.checks import SECONDS, Array, Timedelta, duration, refusal
from rcp_lib.messages import Note
from rcp_toolbox.records.files.cells import is_number, to_numbers
from rcp_toolbox.records.files.clocks import own_clocks, unused_clocks
from rcp_toolbox.records.files.grid import hold
from rcp_toolbox.records.files.interval import stated_interval
from rcp_toolbox.records.files.limits import ReadError, within_memory
from rcp_toolbox.records.files.merge import merge
from rcp_toolbox.records.files.notes import Kind, one_signal
from rcp_toolbox.records.files.pairing import (
    have_own_rows,
    own_rows,
    shared_name_notes,
    side_by_side,
    with_stamps,
)
from rcp_toolbox.records.files.series import Series, Timer, in_one_unit
from rcp_toolbox.records.files.source import Source, open_table
from rcp_toolbox.records.files.table import Column, Table, cell_at, share_of
from rcp_toolbox.records.files.times import Spelling, clock_column, time_columns
from rcp_toolbox.records.record import MIN_SAMPLES, Record, RecordWarning, check_channels

TOTAL_SIZE = 3  # a total is over so many times any value above it, which a sample rarely is
TOTAL_ROUNDING = 1e-3  # relative: a total may be printed with only four digits


@within_memory()
def read_record(
    source: Source,
    input: str | int | Sequence[str | int],
    output: str | int | Sequence[str | int],
    time: str | int | Sequence[str | int] | None = None,
    dt: float | Timedelta | None = None,
    *,
    u0: ArrayLike | None = None,
    y0: ArrayLike | None = None,
    time_unit: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    day_first: bool | None = None,
) -> Record:
    """Read one experiment from a text file, a workbook, a .mat file or a DataFrame.

    docs/files.md lists the accepted forms and the limits.

    Parameters
    ----------
    source
        A path, the bytes of a file, an open file or a DataFrame.
    input, output, time
        Each a column's name, or its number counted from 1. Several inputs or outputs go in a list.
        Where each signal has a time column of its own, name any one of those; or list one
        for each input and then each output.
    dt
        The sampling interval, in place of `time`. A DataFrame indexed by time needs neither,
        nor does a file whose header states the interval.
        A timedelta is taken as seconds.
    u0, y0
        The input at which the plant rested before the record, and its output there.
    time_unit
        The unit of numeric times or of `dt` (s, ms, us, ns, min, h or d), to convert to seconds.
    sheet
        The name or number of a workbook's sheet; by default the first that holds data.
    decimal, separator, encoding, day_first
        Found from the content. Give one where a message says that the file leaves it open.

    Returns
    -------
    Record
        The chosen signals on a regular time grid.

    Raises
    ------
    ReadError
        If the source cannot be read. The message gives the cause and the remedy.

    Warns
    -----
    RecordWarning
        For whatever was filled in, dropped or resampled.

    Examples
    --------
    >>> text = "Time (s);Heater;T\\n" + "".join(f"{k};{50 * (k > 2)};20,{k}\\n" for k in range(10))
    >>> read_record(text.encode(), input="heater", output="T", time=1)
    Record('Heater' -> 'T', 10 samples, dt = 1 s)
    """
    spelling = Spelling(time_unit, decimal, day_first)
    if time is not None and dt is not None:
        raise ReadError(Note(Kind.TIME_AND_DT, time=time, dt=dt))
    if dt is not None:
        time_unit = "s" if isinstance(dt, Timedelta) else time_unit
        dt = duration("dt", dt, above=0)

    table = open_table(source, sheet, separator, encoding)
    inputs, outputs = listed("input", input, table), listed("output", output, table)
    table = _table_for_keys(table, inputs + outputs)
    notes, input_count, unit = table.notes, len(inputs), ""
    chosen, clocks = _choose_columns(table, inputs, outputs, time, dt)
    if dt is not None and time_unit:
        dt, unit = dt * SECONDS[time_unit], "s"
    elif dt is None and not clocks:
        dt, unit = _interval(table, spelling)
    loaded = table.columns(chosen + [i for clock in clocks for i in time_columns(table, clock)])
    columns = [loaded[index] for index in chosen]
    count = max(len(column.rows) for column in columns)
    if count < MIN_SAMPLES:
        raise ReadError(f"Too few rows: the source has {count}. Give at least {MIN_SAMPLES}.")

    if dt is not None:
        notes += table.untimed_notes + unused_clocks(table, chosen)
        signals = _signals_by_row(side_by_side(columns, table), input_count, table, decimal)
        u, y = hold(signals[:, :input_count]), signals[:, input_count:]
    else:
        stamps = {clock: clock_column(table, loaded, clock) for clock in clocks}
        series, unit = _signals_in_time(columns, input_count, clocks, stamps, table, spelling)
        grid = merge(series[:input_count], series[input_count:], notes)
        u, y, dt = grid.u, grid.y, grid.dt
        if u0 is None:
            u0 = grid.u0
    names = [column.name for column in columns]
    if table.tags:
        notes += shared_name_notes(y, names[input_count:])
    record = Record(u, y, dt, u0, y0, names[:input_count], names[input_count:], unit)
    for note in dict.fromkeys(notes):
        warnings.warn(note, RecordWarning, stacklevel=3)  # past within_memory's wrapper
    return record


@within_memory()
def column_names(
    source: Source,
    *,
    sheet: str | int | None = None,
    separator: str | None = None,
    encoding: str | None = None,
) -> list[str]:
    """Return a distinct name for each column, as `read_record` accepts it.

    Parameters
    ----------
    source
        A path, the bytes of a file, an open file or a DataFrame.
    sheet, separator, encoding
        As for `read_record`.

    Returns
    -------
    list of str
        The names in the order of the columns, followed by those of any tags.
    """
    return open_table(source, sheet, separator, encoding).names


def listed(role: str, keys: Any, table: Table) -> list[object]:
    """Return one key or several as a list."""
    several = isinstance(keys, list | tuple | range) or np.ndim(keys) > 0
    found = list(keys) if several and not table.is_label(keys) else [keys]
    if role != "time":
        check_channels(role, len(found))
    return found


def _table_for_keys(table: Table, keys: list[object]) -> Table:
    """Return a capture's raw fields if the keys are numbers that reach values there."""
    fields = table.verbatim
    if not fields:
        return table
    for key in keys:
        if not str(key).isdecimal():
            return table
        index = int(str(key)) - 1
        cells = [cell_at(row, index) for row in fields.sample]
        if share_of(is_number, cells) <= 0.5:
            return table
    facts = {"keys": keys, "fields": fields.sample[0][:20], "names": table.names[:20]}
    fields.notes.append(Note(Kind.FIELDS_COUNTED, **facts))
    return fields


def _choose_columns(
    table: Table, inputs: list[object], outputs: list[object], time: object, dt: float | None
) -> tuple[list[int], list[int]]:
    """Return the columns of the inputs and outputs, and the time column of each, if any."""
    clocks = []
    if time is not None:
        clocks = [table.find("time", key) for key in listed("time", time, table)]
    if clocks and len(table.names) == 2:
        signal, clock = table.names[1 - clocks[0]], table.names[clocks[0]]
        raise ReadError(one_signal(signal, clock, table.hints))
    roles = []
    for role, keys in (("input", inputs), ("output", outputs)):
        for number, key in enumerate(keys, 1):
            label = role if len(keys) == 1 else f"{role} no. {number}"
            roles.append((label, table.find(role, key)))
    chosen = [index for _, index in roles]
    if not clocks and dt is None and table.time_index is not None:
        clocks = [table.time_index]
    roles += [("time", index) for index in set(clocks)]
    for index in chosen:
        both = [role for role, other in roles if other == index]
        if len(both) > 1:
            raise ReadError(
                f"Column {table.names[index]!r} is both the {both[0]} and the {both[1]}. "
                "Choose a different column for each."
            )
    if len(clocks) not in (0, 1, len(chosen)):
        raise refusal("time", time, "one column, or one for each input and output", ReadError)
    if len(clocks) == 1:
        clocks = own_clocks(table, clocks[0], chosen)
    return chosen, clocks


def _interval(table: Table, spelling: Spelling) -> tuple[float, str]:
    interval = stated_interval(table, spelling.time_unit, spelling.decimal)
    if not interval:
        raise ReadError(Note(Kind.NO_INTERVAL, names=table.names[:50]))
    table.notes.append(interval.note)
    return interval.dt, interval.unit


def _ends_in_total(values: Array) -> bool:
    above = np.nan_to_num(values[:-1])
    stands_out = abs(values[-1]) > TOTAL_SIZE * np.abs(above).max()
    return stands_out and np.isclose(values[-1], above.sum(), rtol=TOTAL_ROUNDING)


def _signals_by_row(columns: list[Column], inputs: int, table: Table, decimal: str | None) -> Array:
    """Return the signals row by row, as (samples, signals)."""
    notes = table.notes
    signals = [to_numbers(column, table, decimal, notes) for column in columns]
    order = np.arange(len(signals[0]))
    if any(_ends_in_total(signal) for signal in signals):
        notes.append(Note(Kind.SKIPPED_TOTAL, row=columns[0].rows[-1]))
        order = order[:-1]
    for index, column in enumerate(columns):
        _count_missing(signals[index][order], column, order, index < inputs, notes)
    return np.column_stack(signals)[order]


def _signals_in_time(
    columns: list[Column],
    inputs: int,
    clocks: list[int],
    stamps: dict[int, Column],
    table: Table,
    spelling: Spelling,
) -> tuple[list[Series], str]:
    """Return each signal at the times of its clock, and the unit of all those times."""
    apart = len(stamps) > 1 or bool(table.tags and have_own_rows(columns, stamps[clocks[0]]))
    if apart:
        pairs = [own_rows(c, stamps[k], table) for c, k in zip(columns, clocks, strict=True)]
    else:
        columns, shared = with_stamps(columns, stamps[clocks[0]], table)
        pairs = [(column, shared) for column in columns]
    timer, found = Timer(table, spelling, or_dt=not apart), {}
    for index in sorted(range(len(pairs)), key=lambda index: -len(pairs[index][0].rows)):
        column, stamp = pairs[index]
        found[index], order = timer.series(column, stamp, clocks[index])
        _count_missing(found[index].values, column, order, index < inputs, table.notes)
    if len(timer.adjusted) > 1:
        raise ReadError(
            "The clocks change for daylight saving, and not every signal shows where. "
            "Export the times in UTC, or with their zone offset."
        )
    found, unit = in_one_unit(found)
    return list(found.values()), unit


def _count_missing(
    values: Array, column: Column, order: np.ndarray, held: bool, notes: list[Note]
) -> None:
    """Report the NaNs among `values`, the rows of a column in `order`. Inputs are `held`."""
    role = "input" if held else "output"
    missing = np.isnan(values)
    if missing.all():
        raise ReadError(f"No row has both a time and an {role}. Choose other columns.")
    if missing.any():
        kind = Kind.MISSING_OUTPUTS
        if held:
            kind = Kind.MISSING_FIRST_INPUTS if missing[0] else Kind.MISSING_INPUTS
        cell = column.cite(order[missing.argmax()])
        notes.append(Note(kind, count=missing.sum(), role=role, cell=cell))
