"""Put signals that may have different clocks on one time grid."""

import numpy as np

from rcp_lib.checks import Array
from rcp_lib.messages import Note
from rcp_toolbox.records.files.grid import (
    LONG_GAP,
    Grid,
    crowded,
    hold,
    interpolated,
    interval_means,
    to_grid,
)
from rcp_toolbox.records.files.limits import ReadError
from rcp_toolbox.records.files.notes import Kind
from rcp_toolbox.records.files.series import Series
from rcp_toolbox.records.record import MIN_SAMPLES

SAME_SCAN = 0.1  # stamps within this share of an interval were written in one scan of the logger


def record_start(inputs: list[Series], outputs: list[Series]) -> float:
    """Return the time of the first output, or of just before a recent earlier change of input."""
    lead = max(outputs, key=lambda each: len(each.t))
    first, span = lead.t[0], np.ptp(lead.t)
    changes = np.concatenate([[], *(_changes(each)[0] for each in inputs)])
    early = changes[(first - span < changes) & (changes <= first)]
    return early.min() - np.median(np.diff(lead.t)) if early.size else first


def merge(inputs: list[Series], outputs: list[Series], notes: list[Note]) -> Grid:
    """Put signals on the grid of the output that has the most samples."""
    lead = max(outputs, key=lambda each: len(each.t))
    if len(lead.t) < MIN_SAMPLES:
        raise ReadError(
            f"Too few rows: {lead.name!r} has {len(lead.t)}. Give at least {MIN_SAMPLES}."
        )
    if all(np.array_equal(each.t, lead.t) for each in inputs + outputs):
        u, y = (np.column_stack([each.values for each in group]) for group in (inputs, outputs))
        return to_grid(lead.t, hold(u), y, notes)
    grid = to_grid(lead.t, np.zeros((len(lead.t), 1)), lead.values[:, None], notes)
    early = round((lead.t[0] - record_start(inputs, outputs)) / grid.dt)
    times = np.r_[grid.times[0] + grid.dt * np.arange(-early, 0), grid.times]
    clocks = ", ".join(dict.fromkeys(repr(each.clock) for each in inputs + outputs))
    notes.append(Note(Kind.OWN_CLOCKS, clocks=clocks, lead=lead.name))
    for each in inputs + outputs:
        _check_overlap(each, lead, times, grid.dt, notes)
    edges = np.r_[times, times[-1] + grid.dt]
    held, starting = zip(*(_mean_held(each, edges, notes) for each in inputs), strict=True)
    u, first_levels = np.column_stack(held), np.array(starting)
    u0 = first_levels if (u[0] != first_levels).any() else None
    sampled = [
        np.r_[np.full(early, np.nan), grid.y[:, 0]]
        if each is lead
        else interpolated(times, grid.dt, each.t, each.values)
        for each in outputs
    ]
    return Grid(u, np.column_stack(sampled), grid.dt, u0, times)


def _check_overlap(each: Series, lead: Series, times: Array, dt: float, notes: list[Note]) -> None:
    late, short = each.t[0] - times[0], times[-1] - each.t[-1]
    starts_after = each.t[0] > times[-1]
    ends_before = each.t[-1] < times[0] and len(each.t) > 1  # a single value holds from then on
    if starts_after or ends_before:
        hints = [] if each.clock == lead.clock else [Note(Kind.HINT_ONE_CLOCK)]
        facts = {
            "name": each.name,
            "clock": each.clock,
            "lead": lead.name,
            "lead_clock": lead.clock,
        }
        raise ReadError(Note(Kind.NO_OVERLAP, **facts, offset=abs(late), hints=hints))
    # A signal logged on change may fall silent for long, but one that repeats itself has stopped.
    changes, _ = _changes(each)
    periodic = len(changes) < (len(each.t) - 1) / 2
    if late > LONG_GAP * dt:
        notes.append(Note(Kind.STARTS_LATE, name=each.name, span=late))
    if periodic and short > LONG_GAP * max(dt, np.diff(each.t).max()):
        notes.append(Note(Kind.ENDS_EARLY, name=each.name, span=short))


def _changes(series: Series) -> tuple[Array, Array]:
    """Return the times at which a held signal changes, and its levels around them."""
    values = hold(series.values[:, None])[:, 0]
    moves = np.flatnonzero(np.diff(values)) + 1
    return series.t[moves], values[np.r_[0, moves]]


def _mean_held(series: Series, edges: Array, notes: list[Note]) -> tuple[Array, float]:
    """Return a held input's mean in each interval, and its level at the first edge.

    Moving a change to an edge would alter the delay, so only one from the same scan is moved.
    """
    changes, levels = _changes(series)
    places = np.interp(changes, edges, np.arange(len(edges)))
    nearest = places.round()
    # A short pulse would lose its area, and a step at the last edge would be gone.
    movable = ~crowded(places, 1 - 2 * SAME_SCAN) & (nearest < len(edges) - 1)
    places = np.where(movable & (np.abs(places - nearest) < SAME_SCAN), nearest, places)
    inside = (edges[0] <= changes) & (changes < edges[-1])
    if changes.size and not inside.any():
        notes.append(Note(Kind.CHANGES_OUTSIDE, name=series.name))
    first_level = levels[np.searchsorted(changes, edges[0])]
    return interval_means(places, levels, len(edges) - 1), first_level
