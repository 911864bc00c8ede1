"""Put rows in the order of their times, and tell misplaced rows from a clock that was reset."""

import numpy as np
from scipy import ndimage

from rcp_lib.checks import Array
from rcp_lib.messages import Note
from rcp_toolbox.records.files.grid import LONG_GAP
from rcp_toolbox.records.files.limits import ReadError
from rcp_toolbox.records.files.notes import Kind
from rcp_toolbox.records.files.table import Column

SWAP_REACH, SWAP_SHARE = 3, 0.05  # intervals and share of the rows: so little disorder is harmless
ROOM = 1.5  # intervals: two rows further apart than this have room for another between them
WINDOW = 9  # steps whose median is the local sampling interval, which may change along a record


def order_rows(times: Array, column: Column, notes: list[Note], or_dt: bool = True) -> np.ndarray:
    """Return the indices of the rows that have a time, oldest first.

    `or_dt` says whether an interval could stand in for these times.
    """
    other = Note(Kind.OR_DT) if or_dt else ""
    missing = np.isnan(times)
    rows = np.flatnonzero(~missing)
    if missing.any():
        facts = {"count": missing.sum(), "cell": column.cite(missing.argmax())}
        if missing.mean() > 0.5:
            raise ReadError(Note(Kind.MOSTLY_UNTIMED, **facts, or_dt=other))
        notes.append(Note(Kind.UNTIMED_ROWS, **facts))
    if is_newest_first(times[rows]):
        rows = rows[::-1]
        notes.append(Note(Kind.REVERSED))
    steps = np.diff(times[rows])
    if steps.size and not (steps > 0).any():
        raise ReadError(Note(Kind.TIME_STANDS_STILL, cell=column.cite(rows[0]), or_dt=other))
    if not (steps < 0).any():
        return rows
    cell = column.cite(rows[steps.argmin() + 1])
    if not (_has_few_swaps(steps) or has_misplaced_blocks(times[rows])):
        raise ReadError(Note(Kind.CLOCK_RESET, cell=cell, or_dt=other))
    notes.append(Note(Kind.SORTED, cell=cell))
    return rows[np.argsort(times[rows], kind="stable")]


def is_newest_first(times: Array) -> bool:
    """Return whether time goes backwards from row to row more often than forwards."""
    return bool(np.sign(np.diff(times)).sum() < 0)


def _has_few_swaps(steps: Array) -> bool:
    interval = np.median(steps[steps > 0])
    return bool(-steps.min() <= SWAP_REACH * interval and np.mean(steps < 0) <= SWAP_SHARE)


def has_misplaced_blocks(times: Array) -> bool:
    """Return whether rows that are mostly oldest first would sort into one run of one clock.

    Misplaced blocks fill the gaps that the other rows leave. After a reset, the rows either
    overlap the earlier ones in time, or stand apart from them.
    """
    steps = np.diff(times)
    moving = np.flatnonzero(steps)
    medians = ndimage.median_filter(np.abs(steps[moving]), WINDOW, mode="mirror")
    intervals = np.interp(np.arange(len(times)), moving, medians)
    order = np.argsort(times, kind="stable")
    ranks = np.argsort(order)

    neighbours = (steps >= 0) & (steps <= ROOM * intervals[:-1])
    if (np.diff(ranks)[neighbours] > 1).any():  # other rows would come between them
        return False
    seams = np.flatnonzero(np.diff(order) != 1)  # in the sorted rows, where one block ends
    before, after = order[seams], order[seams + 1]
    gaps = times[after] - times[before]
    if not seams.size or (gaps == 0).any():  # a repeated stamp leaves the order open
        return False

    # Each block must continue another, unless it is the first or last and stays where it is.
    joined = gaps <= LONG_GAP * np.maximum(intervals[before], intervals[after])
    placed = np.r_[order[0] == 0, joined] | np.r_[joined, order[-1] == len(times) - 1]
    return bool(placed.all())
