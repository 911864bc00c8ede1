"""Show what a source offers, before anything is chosen."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from rcp_lib.checks import SECONDS, Array, duration
from rcp_lib.messages import Note
from rcp_toolbox.records.files.cells import is_number, to_numbers
from rcp_toolbox.records.files.clocks import clock_columns, holds_stamps, likely_time, own_clocks
from rcp_toolbox.records.files.interval import stated_interval
from rcp_toolbox.records.files.limits import ReadError, within_memory
from rcp_toolbox.records.files.merge import record_start
from rcp_toolbox.records.files.notes import Kind
from rcp_toolbox.records.files.pairing import own_rows
from rcp_toolbox.records.files.proposal import propose
from rcp_toolbox.records.files.reader import listed
from rcp_toolbox.records.files.series import Series, Timer, in_one_unit
from rcp_toolbox.records.files.source import Source, open_table
from rcp_toolbox.records.files.table import Table
from rcp_toolbox.records.files.times import Spelling, clock_column, time_columns

MOST_SIGNALS = 256  # nobody looks through more, and every one is held in memory


@dataclass(frozen=True, eq=False)
class Signal:
    """One signal as the source has it, oldest sample first.

    Attributes
    ----------
    name
        Its name, as `read_record` accepts it.
    times
        The time of each sample from the start of the record, or else its number from 0.
    values
        The samples, NaN where one is missing.
    timed
        Whether `times` are times, and not just numbers of samples.
    """

    name: str
    times: Array
    values: Array
    timed: bool


@dataclass(frozen=True, eq=False)
class Preview:
    """The signals of a source, and the arguments of `read_record` that probably suit it.

    Attributes
    ----------
    signals
        The first 256 signals, by name.
    input, output
        The likely input and output, or None where the source has fewer than two signals.
    time, dt
        The likely time column, or else the sampling interval. Both are None if neither shows.
    time_unit
        The unit of `dt` and of the signals' times. It is empty where it is not known.
    notes
        Strings that say what was skipped or could not be read.
    """

    signals: dict[str, Signal]
    input: str | None
    output: str | None
    time: str | None
    dt: float | None
    time_unit: str
    notes: list[str]


@within_memory()
def preview(
    source: Source,
    input: str | int | Sequence[str | int] | None = None,
    output: str | int | Sequence[str | int] | None = None,
    time: str | int | None = None,
    dt: float | None = None,
    *,
    time_unit: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    day_first: bool | None = None,
) -> Preview:
    """Return every signal in a source, and propose the time, the input and the output.

    Parameters
    ----------
    source
        A path, the bytes of a file, an open file or a DataFrame.
    input, output, time, dt
        As for `read_record`, but with one `time` only. What is not given is proposed.
    time_unit, sheet, decimal, separator, encoding, day_first
        As for `read_record`.

    Returns
    -------
    Preview
        The signals and the proposal. A column that cannot be read gives a note, not an error.

    Examples
    --------
    >>> rows = (f"{k},{20 + 0.1 * max(k - 5, 0):.1f},{50 * (k > 4)}\\n" for k in range(30))
    >>> found = preview(("t,a,b\\n" + "".join(rows)).encode())
    >>> list(found.signals), found.time, found.input, found.output
    (['a', 'b'], 't', 'b', 'a')
    """
    spelling = Spelling(time_unit, decimal, day_first)
    table = open_table(source, sheet, separator, encoding)
    names, clock, unit = table.names, None, ""
    if time is not None:
        clock = table.find("time", time)
    elif dt is not None:
        dt = duration("dt", dt, above=0) * SECONDS[time_unit or "s"]
        unit = "s" if time_unit else ""
    else:
        clock = likely_time(table)
    if clock is None and dt is None:
        with _refusal_as_note(table):
            interval = stated_interval(table, time_unit, decimal)
            if interval:
                dt, unit = interval.dt, interval.unit
    series, clock_unit = _series(table, clock, spelling)
    inputs, outputs = _roles(table, series, input, output)
    timed_inputs = [series[index] for index in inputs if series[index].clock]
    timed_outputs = [series[index] for index in outputs or series if series[index].clock]
    start = record_start(timed_inputs, timed_outputs) if timed_outputs else 0.0
    signals = []
    for index, each in series.items():
        if each.clock:
            signals.append(Signal(names[index], each.t - start, each.values, True))
        else:
            signals.append(Signal(names[index], each.t * (dt or 1), each.values, dt is not None))
    return Preview(
        {signal.name: signal for signal in signals},
        names[inputs[0]] if inputs else None,
        names[outputs[0]] if outputs else None,
        None if clock is None else names[clock],
        dt,
        unit or clock_unit,
        list(dict.fromkeys(table.notes)),
    )


def _roles(
    table: Table, series: dict[int, Series], input: object, output: object
) -> tuple[list[int], list[int]]:
    """Return the columns of the inputs and of the outputs: those given, or else a proposal."""

    def given(role: str, keys: object) -> list[int]:
        if keys is None:
            return []
        found = [table.find(role, key) for key in listed(role, keys, table)]
        return [index for index in found if index in series]

    inputs, outputs = given("input", input), given("output", output)
    if len(series) < 2:
        return inputs, outputs
    columns = list(series)
    kept_input = columns.index(inputs[0]) if inputs else None
    kept_output = columns.index(outputs[0]) if outputs else None
    likely_input, likely_output = propose(list(series.values()), kept_input, kept_output)
    return inputs or [columns[likely_input]], outputs or [columns[likely_output]]


@contextmanager
def _refusal_as_note(table: Table) -> Iterator[None]:
    """Turn a refusal into a note: one bad column should not hide the others."""
    try:
        yield
    except ReadError as error:
        (cause,) = error.args
        table.notes.append(cause if isinstance(cause, Note) else Note(Kind.UNREADABLE, cause=cause))


def _series(table: Table, time: int | None, spelling: Spelling) -> tuple[dict[int, Series], str]:
    """Return the signals by column, and their unit of time. One that has no clock counts rows."""
    if time is None:
        timing = []
    elif table.tags:
        timing = [time]
    else:
        timing, _ = clock_columns(table, time, [])
    parts = [part for clock in timing for part in time_columns(table, clock)]
    offered = [
        index
        for index in table.tags or range(len(table.headings))
        if index not in parts and _may_be_signal(table, index)
    ]
    if len(offered) > MOST_SIGNALS:
        table.notes.append(Note(Kind.MANY_SIGNALS, shown=MOST_SIGNALS, count=len(offered)))
    offered = offered[:MOST_SIGNALS]
    clocks = {}
    if time is not None:
        clocks = dict(zip(offered, own_clocks(table, time, offered), strict=True))
    parts = [part for clock in set(clocks.values()) for part in time_columns(table, clock)]
    loaded = table.columns(offered + parts) if offered else {}
    joined = {clock: clock_column(table, loaded, clock) for clock in set(clocks.values())}
    series, timer = {}, Timer(table, spelling)
    rows = np.asarray(max((loaded[i].rows for i in offered), key=len, default=[]))
    longest_first = sorted(offered, key=lambda i: (-len(loaded[i].rows), -len(table.head(i))))
    for index in longest_first:
        column = loaded[index]
        if isinstance(column.cells, list) and not any(map(is_number, column.cells)):
            continue
        with _refusal_as_note(table):
            clock = clocks.get(index)
            if clock is not None:
                timed, _ = timer.series(*own_rows(column, joined[clock], table), clock)
                if not np.isnan(timed.values).all():
                    series[index] = timed
                    continue
        with _refusal_as_note(table):
            values = to_numbers(column, table, spelling.decimal, table.notes)
            numbers = (np.searchsorted(rows, column.rows, "right") - 1.0).clip(min=0)
            series[index] = Series(column.name, numbers, values)
    return in_one_unit(series)


def _may_be_signal(table: Table, index: int) -> bool:
    if any(is_number(cell) for cell in table.head(index)):
        return True
    # A named column may have its first number further down.
    return bool(table.headings[index]) and not holds_stamps(table, index)
