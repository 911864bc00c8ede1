"""Detect sensor faults: outliers, fault codes, saturation, and frozen or held readings.

`suspects` looks at the readings alone, so that no model is fitted to a false one. `verdict` then
judges them against that model, and gives back those that a sound sensor could have given.
"""

import math
from dataclasses import replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from rcp_lib.checks import Array
from rcp_toolbox.records.record import MIN_SAMPLES, Record, rest_input

Faults = NDArray[np.uint8]  # a Fault for each sample

JUMP = 2.5  # quanta: a coarse sensor that follows its signal moves by one, or at times by two
CODE_DISTANCE = 0.1  # of the other readings' range: a repeated extreme so far off is a code
MANY_LEVELS = 30  # levels: with fewer, a long stay at the last one is just a settled output
HELD_SHARE = 0.4  # of repeats: a hold of two samples gives a half, and chance at most an eighth
RARE = 0.05  # of the runs of equal readings
FALSE_ALARM = 1e-3  # that a record shows so long a run of equal readings by accident
OUTLIER = 6.0  # typical steps, each about one standard deviation of the noise
MEDIAN_WINDOW = 7  # samples whose median shows where a reading belongs
SCALE_WINDOW = 25  # samples that show the local level of the noise
NEGLIGIBLE = 0.005  # of the readings' range: a smaller error harms no model
ROUNDING = 1e-6  # of a reading: a few of the last digits of single precision
APART = 1000.0  # gaps between levels are so many times those that rounding leaves within a level


class Fault(IntEnum):
    """Why a reading was left out of a fit.

    Attributes
    ----------
    NONE
        The reading is sound.
    CODE
        An extreme value that recurs far from all the others, such as -127.
    SPIKE
        An outlier among its neighbours.
    CLIPPED
        At the end of the sensor's range, or too near it to be unbiased.
    FROZEN
        A repeat in a run of equal readings that is too long to be chance.
    HELD
        A repeat from a sensor that is updated less often than it is logged.
    """

    NONE = 0
    CODE = 1
    SPIKE = 2
    CLIPPED = 3
    FROZEN = 4
    HELD = 5

    @property
    def label(self) -> str:
        """The fault's name in a message."""
        return {Fault.CODE: "fault code"}.get(self, self.name.lower())


def no_faults(record: Record) -> Faults:
    """Return `Fault.NONE` for each sample."""
    return np.zeros(len(record), np.uint8)


def without(record: Record, faults: Faults) -> Record:
    """Return the record with NaN in place of each faulty reading."""
    return replace(record, y=np.where(faults, np.nan, record.y)) if faults.any() else record


def levelled(readings: Array) -> Array:
    """Return the readings, with those that differ only by rounding noise made equal.

    A computed signal, such as a difference of angles, spells each level in many ways. No fixed
    tolerance tells those from the dense readings of a fine sensor, but the leap in the gaps does.
    """
    values = np.unique(readings[~np.isnan(readings)])
    gaps = np.diff(values)
    sizes = np.sort(gaps)[:-1]  # the largest gap alone may be that to a fault code
    for noise in sizes[:-1][sizes[1:] > APART * sizes[:-1]][::-1]:
        lowest = values[np.r_[True, gaps > noise]]
        equal = lowest[np.searchsorted(lowest, readings, "right") - 1]
        if np.nanmax(readings - equal) <= ROUNDING * np.median(np.abs(values)):
            return np.where(np.isnan(readings), np.nan, equal)
    return readings


def quantum(readings: Array) -> float:
    """Return the sensor's resolution: a low quantile of the gaps between its levels."""
    gaps = np.diff(np.unique(levelled(readings)))
    return float(np.quantile(gaps, 0.2)) if len(gaps) else 0.0


def suspects(record: Record) -> Faults:
    """Return a `Fault` for each sample, judged from the readings alone."""
    record = replace(record, y=levelled(record.y))
    faults, baseline = no_faults(record), _baseline(record)
    for find in (_codes, _clipped, _repeats, _spikes):
        unflagged = np.flatnonzero(~np.isnan(record.y) & (faults == 0))
        found = faults.copy()
        found[unflagged] = find(record.y[unflagged])
        found[:baseline] = 0
        found[_pulse_responses(record.u, found == Fault.SPIKE)] = 0
        faults = found if _enough_left(record, found) else faults
    return faults


def verdict(record: Record, suspected: Faults, expected: Array) -> Faults:
    """Return the faults that remain when the readings are compared with a model's output.

    `expected` is the output, disturbance included, of a model fitted without the suspects.
    """
    record = replace(record, y=levelled(record.y))
    y, error = record.y, record.y - expected
    trusted = ~np.isnan(error) & (suspected == 0)
    if trusted.sum() < MIN_SAMPLES // 2:
        return suspected
    resolution = max(quantum(y[trusted]), NEGLIGIBLE / 10 * np.ptp(y[trusted]))
    noise = float(np.median(np.abs(np.diff(error[trusted]))))
    faults = np.where(suspected == Fault.SPIKE, 0, suspected).astype(np.uint8)
    if noise <= resolution:  # only so quiet a sensor gives the same reading again and again
        present = np.flatnonzero(~np.isnan(y))
        starts, lengths = _runs(y[present])
        worst = np.maximum.reduceat(np.nan_to_num(np.abs(error[present])), starts)
        allowed = resolution + 3 * np.sqrt(np.mean(error[trusted] ** 2))
        faults[present[np.repeat(worst <= allowed, lengths)]] = 0
    for limit in np.unique(y[faults == Fault.CLIPPED]):
        # Near the limit only the noise of one sign gets through, which would bias the gain.
        side = np.sign(limit - np.median(y[trusted]))
        faults[(side * (expected - limit) > -2 * noise) & trusted] = Fault.CLIPPED
    unflagged = np.flatnonzero(~np.isnan(error) & (faults == 0))
    if len(unflagged) < MIN_SAMPLES // 2:
        return suspected
    # A model is least sure where the output moves fast.
    motion = ndimage.maximum_filter1d(
        np.abs(np.diff(expected[unflagged], prepend=np.nan)), MEDIAN_WINDOW
    )
    least = np.maximum(JUMP * resolution, NEGLIGIBLE * np.ptp(y[trusted])) + np.nan_to_num(motion)
    faults[unflagged[_outliers(error[unflagged], least)]] = Fault.SPIKE
    return faults if _enough_left(record, faults) else suspected


def _enough_left(record: Record, faults: Faults) -> bool:
    kept = record.y[~np.isnan(record.y) & (faults == 0)]
    return len(kept) >= MIN_SAMPLES and bool(np.ptp(kept))


def _baseline(record: Record) -> int:
    """Return the number of samples before the input's first move, if the output rests in them.

    At rest a quiet sensor repeats one reading, or flickers between neighbouring levels.
    """
    moved = int(np.argmax(record.u != rest_input(record))) + 1
    present = ~np.isnan(record.y)
    before = record.y[:moved][present[:moved]]
    rests = len(before) and np.ptp(before) <= JUMP * quantum(record.y[present])
    return moved if rests else 0


def _pulse_responses(u: Array, spikes: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return the spikes that are a fast plant's response: they follow most pulses by one delay."""
    none = np.zeros(len(u), bool)
    if not spikes.any():
        return none
    pulses = _outliers(u, NEGLIGIBLE * np.ptp(u))
    if not pulses.any():
        return none
    size = 2 * len(u)
    correlation = fft.irfft(fft.rfft(spikes, size) * fft.rfft(pulses, size).conj())[: len(u)]
    if correlation.max() <= pulses.sum() / 2:
        return none
    delayed = np.roll(np.pad(pulses, (0, len(u))), np.argmax(correlation))[: len(u)]
    return spikes & ndimage.maximum_filter1d(delayed, MEDIAN_WINDOW)


def _runs(readings: Array) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the start and the length of each run of equal readings."""
    starts = np.flatnonzero(np.diff(readings, prepend=np.nan))
    return starts, np.diff(starts, append=len(readings))


def _codes(readings: Array) -> np.ndarray:
    """Mark the extreme values that recur, and lie far from all the others."""
    levels, counts = np.unique(readings, return_counts=True)
    least, low, high = JUMP * quantum(readings), 0, len(levels) - 1
    while high - low > 2:
        apart = max(CODE_DISTANCE * (levels[high - 1] - levels[low + 1]), least)
        below = counts[low] > 1 and levels[low + 1] - levels[low] > apart
        above = counts[high] > 1 and levels[high] - levels[high - 1] > apart
        if not (below or above):
            break
        if below:
            low += 1
        if above:
            high -= 1
    return np.where((readings < levels[low]) | (readings > levels[high]), Fault.CODE, Fault.NONE)


def _clipped(readings: Array) -> np.ndarray:
    """Find an end of the range at which the readings pile up."""
    levels, counts = np.unique(readings, return_counts=True)
    ends = ((0, counts[1:6]), (-1, counts[-6:-1])) if len(levels) >= MANY_LEVELS else ()
    piled = [levels[end] for end, beside in ends if counts[end] > OUTLIER * np.median(beside)]
    return np.where(np.isin(readings, piled), Fault.CLIPPED, Fault.NONE)


def _repeats(readings: Array) -> np.ndarray:
    """Mark repeats that the sensor's resolution does not explain. Each run's first is kept."""
    starts, lengths = _runs(readings)
    if len(starts) in (1, len(readings)):
        return np.zeros(len(readings))
    jumps = np.abs(np.diff(readings[starts])) / quantum(readings)
    usual, repeated = np.median(jumps), np.diff(readings, prepend=np.nan) == 0
    # A sensor that follows its signal skips a level only if it also leaves some levels at once.
    skipping = np.mean(jumps > JUMP) > RARE > np.mean(lengths == 1) and len(starts) > 1 / RARE
    if (usual > JUMP or skipping) and repeated.mean() > HELD_SHARE:
        return np.where(repeated, Fault.HELD, Fault.NONE)
    # A reading that moves by so many quanta stays put by chance once in as many samples.
    jumps = np.maximum(np.append(jumps, usual), usual)
    frozen = (jumps > JUMP) & (
        (lengths - 1) * np.log(jumps) > math.log(len(readings) / FALSE_ALARM)
    )
    return np.where(repeated & np.repeat(frozen, lengths), Fault.FROZEN, Fault.NONE)


def _spikes(readings: Array) -> np.ndarray:
    spread = np.ptp(ndimage.median_filter(readings, MEDIAN_WINDOW, mode="mirror"))
    least = max(JUMP * quantum(readings), NEGLIGIBLE * spread)
    return np.where(_outliers(readings, least), Fault.SPIKE, Fault.NONE)


def _outliers(signal: Array, least: float | Array) -> NDArray[np.bool_]:
    """Return where a signal is far from its running median, and by more than `least`."""
    steps = np.abs(np.diff(signal, prepend=signal[1]))
    typical = ndimage.median_filter(steps, SCALE_WINDOW, mode="mirror").clip(np.median(steps))
    off = np.abs(signal - ndimage.median_filter(signal, MEDIAN_WINDOW, mode="mirror"))
    return off > np.maximum(OUTLIER * typical, least)
