"""Put stamped samples on a regular time grid. Signals are (samples, channels)."""

from typing import NamedTuple

import numpy as np

from rcp_lib.checks import Array
from rcp_lib.messages import Note
from rcp_toolbox.records.files.limits import ReadError, check_size
from rcp_toolbox.records.files.notes import Kind
from rcp_toolbox.records.record import ROUNDING

LONG_GAP = 3  # outputs are not interpolated across more sampling intervals than this
# The work grows with the grid, not with the rows. Beyond a cheap size, a grid must not be all gaps.
CHEAP_GRID, SAMPLES_A_ROW = 1_000_000, 100
NEAREST = 0.499  # of an interval: a change halfway between two grid points goes to the later
STEP_SIZE = 10  # an input's step is so many times its median change, which noise never reaches
# Stamps are coarse if rows that repeat one far outnumber the rest, or if they are no rare
# accident and more than a few of them bring a new output.
MANY_REPEATS, RARE_REPEATS, FEW_FRESH = 2, 0.05, 2
CLOSE_PAIRS = 5  # rows come in pairs if the mean of two steps is so many times the median step
UNEVEN, FEW_UNEVEN = 0.3, 3  # a step is uneven if off by this share; so few are gaps, not jitter
JITTER_BAND = 0.9  # intervals: stamps within so narrow a band about a grid keep to their points
DRIFT, DRIFT_ROWS = 0.03, 50  # a steady clock gains under this share, over so many rows
OFF_GRID, RARELY_OFF = 0.35, 0.05  # of an interval: a step may be so far off, in this share of rows
NEW_RATE = 1.8  # an interval that grows or shrinks by this factor is more than jitter
TELLING_STEPS = 2  # of the input, each with a new logging rate: one may be a coincidence
STAMP_ROUNDING = 1e-6  # relative: an interval this near to a short decimal is that decimal
_WRONG_STAMP = "Look for a wrong time stamp, or cut the record at its longest gap."


class Grid(NamedTuple):
    """Inputs and outputs on a regular time grid."""

    u: Array
    y: Array
    dt: float
    u0: Array | None  # the input before a step at the very start
    times: Array  # of the grid points, by the clock of the stamps


def hold(values: Array) -> Array:
    """Replace each NaN with the value before it, and any at the start with the first value."""
    known, rows = ~np.isnan(values), np.arange(len(values))[:, None]
    latest = np.maximum.accumulate(np.where(known, rows, known.argmax(axis=0)))
    return np.take_along_axis(values, latest, axis=0)


def to_grid(t: Array, u: Array, y: Array, notes: list[Note]) -> Grid:
    """Return the samples on a grid. `t` must not decrease."""
    start, t, u0 = t[0], t - t[0], None
    repeats = np.diff(t) == 0
    if repeats.any():
        if _is_coarse(repeats, u, y):
            t = _spread_evenly(t, notes)
        else:
            first = np.flatnonzero(np.r_[True, ~repeats])
            last = np.flatnonzero(np.r_[~repeats, True])
            u0 = u[0] if (u[0] != u[last[0]]).any() else None
            t, u = t[first], u[last]
            y = np.where(np.isnan(y[first]), y[last], y[first])
            notes.append(Note(Kind.REPEATED_STAMPS, count=repeats.sum()))
    if _stamped_at_ends(t, u):
        notes.append(Note(Kind.STAMPED_AT_ENDS))
        grid = to_grid(start + t, np.vstack([u[1:], u[-1:]]), y, notes)
        # As in the file, each output then stands beside the input that led up to it.
        return grid._replace(u=np.vstack([grid.u[:1], grid.u[:-1]]), u0=u0)
    dt, indices = _grid_indices(t, notes)
    if indices is None:
        held, y = _resample(t, u, y, dt, notes)
        _keep_brief_moves(t, u, held, dt, notes)
        if u0 is None and (held[0] != u[0]).any():
            u0 = u[0]
        return Grid(held, y, dt, u0, start + dt * np.arange(len(held)))
    lost = indices[-1] + 1 - len(t)
    if lost > 0:
        notes.append(Note(Kind.LOST_SAMPLES, count=lost, longest=np.diff(indices).max() - 1))
        u, y = hold(_placed(u, indices)), _placed(y, indices)
    return Grid(u, y, dt, u0, start + np.interp(np.arange(len(u)), indices, t))


def _placed(values: Array, indices: np.ndarray) -> Array:
    grid = np.full((indices[-1] + 1, values.shape[1]), np.nan)
    grid[indices] = values
    return grid


def _is_coarse(repeats: np.ndarray, u: Array, y: Array) -> bool:
    """Return whether rows with one stamp are distinct samples, not copies or sides of a step."""
    moves = np.count_nonzero(np.diff(u, axis=0), axis=1) > 0
    if moves[repeats].all() and moves[~repeats].mean() < 0.5:
        return False
    fresh = np.count_nonzero((np.abs(np.diff(y, axis=0)[repeats]) > 0).any(axis=1))
    if repeats.sum() > MANY_REPEATS * (~repeats).sum():
        return True
    return bool(fresh > FEW_FRESH and repeats.mean() > RARE_REPEATS)


def _stamped_at_ends(t: Array, u: Array) -> bool:
    """Return whether each row holds the input of the interval before its stamp.

    A test program sets a new input and a new logging rate together. The first row with that input
    then follows an interval of the new length, where it would otherwise begin one.
    """
    steps = np.diff(t)
    rate_changes = np.abs(np.log(steps[1:] / steps[:-1])) > np.log(NEW_RATE)  # at rows 1, 2, …
    sizes = np.abs(np.diff(u, axis=0))
    stepped = (sizes > STEP_SIZE * np.median(sizes, axis=0)).any(axis=1)[1:-1]  # at rows 2, 3, …
    before, at = rate_changes[:-1][stepped], rate_changes[1:][stepped]
    return bool(np.count_nonzero(before) >= max(TELLING_STEPS, stepped.sum() / 2) and not at.any())


def _spread_evenly(t: Array, notes: list[Note]) -> Array:
    """Estimate the time of each row from the rows at which the stamp changes."""
    ticks, rows = np.flatnonzero(np.diff(t)) + 1, np.arange(len(t))
    if len(ticks) < 2:
        raise ReadError(Note(Kind.TOO_FEW_STAMPS, rows=len(t), stamps=len(ticks) + 1))
    notes.append(Note(Kind.COARSE_STAMPS, rows=len(t), stamps=len(ticks) + 1))
    dt, start = np.polyfit(ticks, t[ticks], 1)
    tick = np.median(np.diff(t[np.r_[0, ticks]]))
    slack = 2 * dt  # a tick may show a row early or a row late
    ticks_on_line = np.ptp(t[ticks] - dt * ticks) <= slack
    rows_near_line = np.ptp(t - start - dt * rows) <= tick + slack
    if ticks_on_line and rows_near_line:
        return dt * rows
    sizes = np.diff(np.r_[0, ticks, len(t)])
    rank = rows - np.repeat(np.r_[0, ticks], sizes)
    room = np.minimum(tick, np.r_[np.diff(t[np.r_[0, ticks]]), tick])
    # The first and the last stamp cover only part of a tick.
    shares = sizes.astype(float)
    shares[[0, -1]] = np.maximum(sizes[[0, -1]], np.median(sizes))
    rank = rank + np.where(rows < ticks[0], shares[0] - sizes[0], 0)
    times = t + rank * np.repeat(room / shares, sizes)
    return times - times[0]


def _grid_indices(t: Array, notes: list[Note]) -> tuple[float, np.ndarray | None]:
    """Return dt and the grid point of each row, or None for those if sampling is irregular."""
    steps, rows = np.diff(t), np.arange(len(t))
    typical, mean = float(np.median(steps)), t[-1] / len(steps)
    if len(t) > 2:
        paired = float(np.median(t[2:] - t[:-2])) / 2
        if paired > CLOSE_PAIRS * typical:
            typical = paired
    check_size(t[-1] / typical, "samples on its time grid", _WRONG_STAMP)
    if t[-1] / typical > max(CHEAP_GRID, SAMPLES_A_ROW * len(t)):
        raise ReadError(
            f"The {len(t)} rows would spread over {t[-1] / typical:,.0f} samples of {typical:.4g}, "
            f"with a gap of {steps.max():.4g} after {t[steps.argmax()]:.4g}. {_WRONG_STAMP}"
        )
    uneven = np.count_nonzero(np.abs(steps / typical - 1) > UNEVEN)
    if uneven > FEW_UNEVEN and np.ptp(t - mean * rows) < JITTER_BAND * mean:
        notes.append(Note(Kind.JITTER, least=steps.min(), most=steps.max(), dt=mean))
        return _rounded_interval(mean), rows
    single = np.abs(steps / typical - 1) < 0.5
    if single.mean() >= 0.5:
        dt = float(steps[single].mean())  # the median would be biased by one-sided jitter
        counts = np.round(steps / dt).astype(int)
        indices = np.r_[0, np.cumsum(counts)]
        error, span = t / dt - indices, min(DRIFT_ROWS, len(t) // 2)
        steady = np.abs(error[span:] - error[:-span]).max() < 1 + DRIFT * span
        off_grid = np.count_nonzero(np.abs(np.diff(error)) > OFF_GRID)
        if counts.min() > 0 and steady and off_grid <= RARELY_OFF * len(steps):
            return _rounded_interval(dt), indices
    return _rounded_interval(typical), None


def _rounded_interval(dt: float) -> float:
    """Remove the rounding error of large stamps: 0.1 rather than 0.10000000095."""
    short = float(f"{dt:.4g}")
    return short if abs(short - dt) < STAMP_ROUNDING * dt else float(dt)


def _resample(t: Array, u: Array, y: Array, dt: float, notes: list[Note]) -> tuple[Array, Array]:
    grid, steps = dt * np.arange(int(t[-1] / dt + ROUNDING) + 1), np.diff(t)
    # A change of input goes to the nearest grid point; the next one would shorten the delay.
    held = u[np.searchsorted(t, grid + NEAREST * dt) - 1]
    outputs = np.column_stack([interpolated(grid, dt, t, each) for each in y.T])
    missing = np.isnan(outputs).sum()
    notes.append(Note(Kind.RESAMPLED, least=steps.min(), most=steps.max(), dt=dt, missing=missing))
    return held, outputs


def _keep_brief_moves(t: Array, u: Array, held: Array, dt: float, notes: list[Note]) -> None:
    """Put an input's mean into `held` wherever moving steps to grid points would lose a level.

    That is a level which lasts less than an interval, or lies beyond the first or last grid point.
    """
    altered = []
    for values, on_grid in zip(u.T, held.T, strict=True):
        sizes = np.abs(np.diff(values))
        steps = t[1:][sizes > STEP_SIZE * np.median(sizes)] / dt  # in intervals
        at_an_end = (steps < NEAREST) | (steps >= len(held) - 1 + NEAREST)
        brief = steps[at_an_end | crowded(steps, 1 - ROUNDING)]
        intervals = np.unique(brief.astype(int))
        on_grid[intervals] = interval_means(t[1:] / dt, values, len(held))[intervals]
        altered += intervals[:1].tolist()
    if altered:
        notes.append(Note(Kind.BRIEF_MOVES, time=dt * min(altered)))


def crowded(places: Array, distance: float) -> np.ndarray:
    """Return which of these rising places are nearer than `distance` to another."""
    gaps = np.diff(places, prepend=-np.inf, append=np.inf)
    return np.minimum(gaps[:-1], gaps[1:]) < distance


def interval_means(places: Array, levels: Array, count: int) -> Array:
    """Return the mean of a held signal over each of the intervals from 0 to `count`.

    It moves to `levels[k + 1]` at `places[k]`, which is counted in intervals.
    """
    means = levels[np.searchsorted(places, np.arange(count), "right")]
    inside = (places % 1 > 0) & (places < count)
    areas = np.diff(levels) * (1 - places % 1)
    np.add.at(means, places[inside].astype(int), areas[inside])
    return means


def interpolated(grid: np.ndarray, dt: float, t: Array, y: Array) -> Array:
    """Return an output at the grid points, and NaN in its long gaps."""
    t, y = t[~np.isnan(y)], y[~np.isnan(y)]
    after = np.searchsorted(t, grid).clip(max=len(t) - 1)
    before = (after - 1).clip(min=0)
    nearest = np.where(grid - t[before] < t[after] - grid, before, after)
    outputs = np.where(np.abs(t[nearest] - grid) <= dt / 2, y[nearest], np.nan)
    bridged = (t[after] - t[before] <= LONG_GAP * dt) & (t[0] <= grid) & (grid <= t[-1])
    outputs[bridged] = np.interp(grid[bridged], t, y)
    return outputs
