"""Turn a column and its stamps into a signal in time."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rcp_lib.checks import SECONDS, Array
from rcp_toolbox.records.files.cells import to_numbers
from rcp_toolbox.records.files.notes import Kind
from rcp_toolbox.records.files.order import order_rows
from rcp_toolbox.records.files.table import Column, Table
from rcp_toolbox.records.files.times import Spelling, to_times


class Series(NamedTuple):
    """One signal, oldest sample first. Without a `clock`, `t` numbers its samples."""

    name: str
    t: Array
    values: Array
    clock: str = ""
    unit: str = ""


@dataclass
class Timer:
    """Gives signals their times. Pass the longest first, since it best shows the dates' order."""

    table: Table
    spelling: Spelling
    or_dt: bool = True  # whether an interval could stand in for the stamps
    adjusted: set[bool] = field(default_factory=set)  # for daylight saving, clock by clock
    _start: float | None = None
    _parsed: dict[tuple[int, bytes], tuple[Array, str, np.ndarray]] = field(default_factory=dict)

    def series(self, column: Column, stamps: Column, clock: int) -> tuple[Series, np.ndarray]:
        """Return the signal, and which cell each of its samples came from."""
        notes = self.table.notes
        values = to_numbers(column, self.table, self.spelling.decimal, notes)
        key = clock, np.asarray(stamps.rows).tobytes()  # most signals share their stamps
        if key not in self._parsed:
            known = len(notes)
            t, unit = to_times(stamps, self.table, clock, self.spelling, self._start)
            self.adjusted.add(any(note.template is Kind.DAYLIGHT_SAVING for note in notes[known:]))
            order = order_rows(t, stamps, notes, self.or_dt)
            self._parsed[key] = t[order], unit, order
            self._start = t[order[0]] if self._start is None else self._start
        t, unit, order = self._parsed[key]
        return Series(column.name, t, values[order], stamps.name, unit), order


def in_one_unit(series: dict[int, Series]) -> tuple[dict[int, Series], str]:
    """Sort the signals by their keys, and convert their times to seconds if the units differ."""
    series = dict(sorted(series.items()))
    stated = {each.unit for each in series.values()} - {""}
    if len(stated) < 2:
        return series, "".join(stated)
    return {i: s._replace(t=s.t * SECONDS[s.unit or "s"]) for i, s in series.items()}, "s"
