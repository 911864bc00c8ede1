"""Pair the cells of signals and stamps that stand in different rows."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from rcp_lib.checks import Array
from rcp_lib.messages import Note
from rcp_toolbox.records.files.limits import ReadError
from rcp_toolbox.records.files.notes import Kind
from rcp_toolbox.records.files.table import Column, Table

DISTINCT_SHARE = 0.95  # stamps resolve the sampling if this share differ; a few repeat at steps
LOST_SHARE = 0.02  # a link loses few lines; more out of turn mean that there are no turns
MOST_SOURCES = 8  # that are looked for under one label
ZIGZAG = 5  # neighbours differ so many times more than samples a turn apart; in noise, equally


def have_own_rows(columns: list[Column], stamps: Column) -> bool:
    """Return whether the signals mostly stand in different rows, and need their own stamps."""
    longest = max((column.rows for column in columns), key=len)
    if all(np.isin(column.rows, longest).mean() > 0.5 for column in columns):
        return False
    if not _are_stamped(columns, stamps):
        return False
    # Where stamps are coarser than the sampling, the order of rows that take turns says more.
    ticks = stamps.take(np.flatnonzero(np.isin(stamps.rows, longest))).texts()
    if len(set(ticks)) > DISTINCT_SHARE * len(ticks):
        return True
    return any(_in_blocks(column.rows, longest) for column in columns)


def _are_stamped(columns: list[Column], stamps: Column) -> bool:
    return all(np.isin(column.rows, stamps.rows).mean() > 0.5 for column in columns)


def _in_blocks(rows: Sequence[int], others: Sequence[int]) -> bool:
    return len(rows) > 1 and (rows[-1] < others[0] or rows[0] > others[-1])


def side_by_side(columns: list[Column], table: Table) -> list[Column]:
    """Return columns of one length. Tags and labels make up a sample until one comes again."""
    if not table.tags:
        lengths = {column.name: len(column.rows) for column in columns}
        if len(set(lengths.values())) > 1:
            raise ReadError(Note(Kind.UNEQUAL_LENGTHS, lengths=lengths))
        return columns
    longest = max(columns, key=lambda column: len(column.rows))
    if all(np.array_equal(column.rows, longest.rows) for column in columns):
        return columns
    for column in columns:
        if _in_blocks(column.rows, longest.rows):
            raise ReadError(Note(Kind.SEPARATE_BLOCKS, name=column.name, other=longest.name))
    starts = _sample_starts(columns)
    return [
        _placed_in_rows(column, np.searchsorted(starts, column.rows, "right") - 1, starts)
        for column in columns
    ]


def _sample_starts(columns: list[Column]) -> list[int]:
    """Return the first row of each sample: where a signal repeats, or breaks the usual order."""
    present: dict[int, set[int]] = defaultdict(set)
    for column in columns:
        for row in column.rows:
            present[row].add(column.rows[0])  # its first row names a signal, and gives its turn

    def starts(in_turn: bool) -> Iterator[int]:
        seen: set[int] = set()
        turn = 0
        for row in sorted(present):
            repeats = seen & present[row]
            out_of_turn = in_turn and min(present[row]) < turn
            if not seen or repeats or out_of_turn:
                yield row
                seen = set()
            seen |= present[row]
            turn = min(present[row])

    # Without turns, one lost line would pair each later input with another sample's output.
    loose, strict = list(starts(in_turn=False)), list(starts(in_turn=True))
    return strict if len(strict) <= (1 + LOST_SHARE) * len(loose) else loose


def _placed_in_rows(column: Column, places: np.ndarray, rows: Sequence[int]) -> Column:
    """Return a column with these `rows`, its cells at `places` and the others empty."""
    if len(places) == len(rows):
        return Column(column.name, column.cells, rows)
    cells = [""] * len(rows)
    for place, cell in zip(places.tolist(), column.texts(), strict=True):
        cells[place] = cell
    return Column(column.name, cells, rows)


def with_stamps(columns: list[Column], stamps: Column, table: Table) -> tuple[list[Column], Column]:
    """Return the signals side by side, and the stamp of each sample."""
    if not table.tags or not _are_stamped(columns, stamps):  # the time is a label on its own line
        *columns, stamps = side_by_side([*columns, stamps], table)
        return columns, stamps
    columns = side_by_side(columns, table)
    rows = columns[0].rows
    stamps = stamps.take(np.flatnonzero(np.isin(stamps.rows, rows)))
    return columns, _placed_in_rows(stamps, np.searchsorted(rows, stamps.rows), rows)


def own_rows(column: Column, stamps: Column, table: Table) -> tuple[Column, Column]:
    """Return a signal and its stamps, without the rows in which neither has anything."""
    (column,), stamps = with_stamps([column], stamps, table)
    filled = np.flatnonzero(_filled(column) | _filled(stamps))
    whole = filled.size in (0, len(column.rows))
    return (column, stamps) if whole else (column.take(filled), stamps.take(filled))


def _filled(column: Column) -> np.ndarray:
    if isinstance(column.cells, np.ndarray):
        return ~np.isnan(column.cells)
    return np.array([bool(cell.strip()) for cell in column.cells])


def shared_name_notes(outputs: Array, names: list[str]) -> list[Note]:
    """Return a note for each output whose samples alternate between several sensors."""
    notes = []
    for name, values in zip(names, outputs.T, strict=True):
        y = values[~np.isnan(values)]
        lags = range(1, min(MOST_SOURCES, len(y) // 2) + 1)
        moves = [np.abs(y[lag:] - y[:-lag]).mean() for lag in lags]
        turns = [lag for lag in lags if ZIGZAG * moves[lag - 1] < moves[0]]
        if turns:
            notes.append(Note(Kind.SHARED_NAME, name=name, period=turns[0]))
    return notes
