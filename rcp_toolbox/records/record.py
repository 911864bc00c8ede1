"""One experiment on a regular time grid."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rcp_lib.checks import Array, Timedelta, duration, real, real_array, whole
from rcp_lib.messages import Note

MIN_SAMPLES = 10
MOST_CHANNELS = 8  # inputs, and outputs: the search grows with the cube of their product
ROUNDING = 1e-6  # of dt: a sample this near an end is on it, as 3 × 0.1 is on 0.3


class RecordWarning(UserWarning):
    """A file was read, but some of its content was filled in, dropped or resampled."""


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The inputs and outputs of one experiment, one sample every `dt`.

    Parameters
    ----------
    u, y
        The input, held from each sample to the next, and the output, NaN where it is missing.
        Several of either come as (samples, channels); then both are kept so. Both are copied.
    dt
        The sampling interval. It sets the time unit of every model made from the record.
        A timedelta is taken as seconds.
    u0, y0
        The input at which the plant rested before the first sample, and its output there.
        None where that is not known. With several channels, one number for all or one each.
    input_name, output_name, time_unit
        Plain text for labels, one name a channel. `time_unit` is empty where it is not known.
        Any other label of one channel becomes text: ``("T", "°C")`` is ``"T °C"``.

    Raises
    ------
    ValueError
        If the signals differ in length, an input is not finite, or an output has under 10 samples.

    Examples
    --------
    >>> rcp.Record([0] * 5 + [1] * 15, range(20), dt=0.5, time_unit="s")
    Record('u' -> 'y', 20 samples, dt = 0.5 s)
    """

    u: Array
    y: Array
    dt: float = 1.0
    u0: Any = None
    y0: Any = None
    input_name: Any = "u"
    output_name: Any = "y"
    time_unit: str = ""

    def __post_init__(self) -> None:
        u = _signals("The input u", self.u, missing=False)
        y = _signals("The output y", self.y, missing=True)
        several = u.shape[1] * y.shape[1] > 1
        checked: dict[str, object] = {"dt": duration("dt", self.dt, above=0)}
        for name, label, signals in (("u", "input_name", u), ("y", "output_name", y)):
            level, names = getattr(self, f"{name}0"), getattr(self, label)
            names = _names(label, names, signals) if several else (as_name(names),)
            checked[name] = signals if several else signals[:, 0]
            checked[label] = names if several else names[0]
            if level is not None:
                levels = per_channel(f"{name}0", level, signals.shape[1:])
                checked[f"{name}0"] = levels if several else float(levels[0])
        if isinstance(self.dt, Timedelta):
            checked["time_unit"] = "s"
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if len(self.u) != len(self.y):
            raise ValueError(
                f"u has {len(self.u)} samples and y has {len(self.y)}. Pass one of each a sample."
            )
        present = np.count_nonzero(~np.isnan(y), axis=0)
        if present.min() < MIN_SAMPLES:
            which = f" of {self.output_name[present.argmin()]!r}" if several else ""
            raise ValueError(
                f"Too few rows: the record has {present.min()} output samples{which}. "
                f"Give at least {MIN_SAMPLES}."
            )

    @property
    def channels(self) -> tuple[int, int]:
        """The numbers of outputs and of inputs."""
        return (self.y.shape[1], self.u.shape[1]) if self.u.ndim == 2 else (1, 1)

    def channel(self, output: int, input: int) -> "Record":
        """Return the record of one output and one input.

        Parameters
        ----------
        output, input
            The numbers of the two channels, each counted from 0.

        Returns
        -------
        Record
            Those two signals, with their names and resting levels.
        """
        output = whole("output", output, 0, self.channels[0] - 1)
        input = whole("input", input, 0, self.channels[1] - 1)
        if self.channels == (1, 1):
            return self
        u0 = None if self.u0 is None else self.u0[input]
        y0 = None if self.y0 is None else self.y0[output]
        labels = self.input_name[input], self.output_name[output], self.time_unit
        return Record(self.u[:, input], self.y[:, output], self.dt, u0, y0, *labels)

    def between(
        self, start: float | Timedelta | None = None, end: float | Timedelta | None = None
    ) -> "Record":
        """Return the part from `start` to `end`, both included.

        Parameters
        ----------
        start, end
            Times as in `time`: counted from the first sample, whatever a file's time stamps said.
            None leaves an end open.

        Returns
        -------
        Record
            The part, whose own time starts at 0 again. It keeps `u0` and `y0` only if no input
            moved before it, since the plant is otherwise no longer at that rest.

        Raises
        ------
        ValueError
            If the part reaches outside the record, or has fewer than 10 output samples.
        """
        time, unit = self.time, self.time_unit
        low = 0.0 if start is None else duration("start", start, unit)
        high = time[-1] if end is None else duration("end", end, unit)
        slack = ROUNDING * self.dt
        asked = f"The part from {low:.10g} to {high:.10g} {unit}".strip()
        span = (
            f"The record runs from 0 to {f'{time[-1]:.10g} {unit}'.strip()}: its time is counted "
            "from the first sample, whatever the time stamps in a file say."
        )
        # An end far outside is most likely a time stamp, so it is not quietly cut to fit.
        # The last sample is held for one more dt.
        if min(low, high) < -slack or max(low, high) > time[-1] + self.dt + slack:
            raise ValueError(f"{asked} reaches outside the record. {span} Choose times within it.")
        if low > high:
            raise ValueError(f"{asked} ends before it starts. {span} Give the earlier time first.")
        part = slice(*np.searchsorted(time, [low - slack, high + slack]))
        present = np.sum(~np.isnan(self.y[part]), axis=0).min()
        if present < MIN_SAMPLES:
            raise ValueError(
                f"{asked} has {present} output samples. {span} "
                f"Choose a part with at least {MIN_SAMPLES}."
            )
        resting = np.all(self.u[: part.start] == rest_input(self))
        u0, y0 = (self.u0, self.y0) if resting else (None, None)
        return replace(self, u=self.u[part], y=self.y[part], u0=u0, y0=y0)

    @property
    def time(self) -> Array:
        """The time of each sample, counted from the first."""
        return self.dt * np.arange(len(self.u), dtype=float)

    def __len__(self) -> int:
        return len(self.u)

    def __repr__(self) -> str:
        interval = f"{self.dt:.6g} {self.time_unit}".strip()
        names = f"{self.input_name!r} -> {self.output_name!r}"
        return f"Record({names}, {len(self)} samples, dt = {interval})"


def rest_input(record: Record) -> Any:
    """Return the input before the record: `u0`, or else the first sample."""
    return record.u[0] if record.u0 is None else record.u0


def per_channel(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """Return one number a channel, from one for all or one each."""
    if np.ndim(value) == 0:
        return np.full(shape, real(name, value))
    values = real_array(name, value, len(shape))
    if values.shape != shape:
        template = (
            "{name:argument} has "
            "{WRONG_SHAPE:shape {given}. Pass one number, or the shape {shape}}."
        )
        sizes = {"size": values.size, "needed": math.prod(shape)}
        raise ValueError(Note(template, name=name, given=values.shape, shape=shape, **sizes))
    return values


def check_channels(name: str, count: int) -> None:
    """Refuse a number of inputs, or of outputs, that is zero or too large."""
    if not 0 < count <= MOST_CHANNELS:
        template = (
            "{name:argument} has {count} channels. {Pass} from 1 to {most}, each in a column."
        )
        raise ValueError(Note(template, name=name, count=count, most=MOST_CHANNELS))


def _signals(name: str, values: ArrayLike, missing: bool) -> Array:
    """Return (samples, channels). A single row counts as a single channel."""
    try:
        matrix = np.ndim(values) == 2 and 1 not in np.shape(values)
    except ValueError:  # ragged, which real_array explains
        matrix = False
    signals = real_array(name, values, 2 if matrix else 1, missing=missing)
    check_channels(name, signals[0].size)
    return signals.reshape(len(signals), -1)


def _names(label: str, given: Any, signals: Array) -> tuple[str, ...]:
    """Return one name a channel, from a list of them or from one name that is then numbered."""
    count = signals.shape[1]
    if count == 1 and isinstance(given, tuple):
        return (as_name(given),)
    if not _is_sequence(given):
        name = as_name(given)
        return (name,) if count == 1 else tuple(f"{name}{k + 1}" for k in range(count))
    if len(given) != count:
        raise ValueError(f"{label} is {given!r}. Pass {count} names, one a channel.")
    return tuple(as_name(each) for each in given)


def as_name(label: Any) -> str:
    """Return a column's label as text. The parts of a label such as ("a", "b") are joined."""
    if _is_sequence(label):
        return " ".join(str(part) for part in label).strip()
    return str(label)


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def at_rest(record: Record, u0: ArrayLike | None, y0: ArrayLike | None) -> Record:
    """Return the record with whichever of `u0` and `y0` are given."""
    given: dict[str, Any] = {name: x for name, x in (("u0", u0), ("y0", y0)) if x is not None}
    return replace(record, **given) if given else record


def check_time_units(units: list[str]) -> None:
    """Refuse time units that are known and differ."""
    known = sorted(set(units) - {""})
    if len(known) > 1:
        template = (
            "The time units differ: {units}. Read each record with {TIME_UNIT_ARGUMENT}, which "
            "converts it to seconds."
        )
        raise ValueError(Note(template, units=" and ".join(known)))


def check_alike(record: Record, channels: tuple[int, ...], inputs: Any, outputs: Any) -> None:
    """Refuse a record with other numbers of signals, or with the same names in another order."""
    if record.channels != channels:
        raise ValueError(
            "The record has {} outputs and {} inputs, where {} and {} are needed. Choose the same "
            "signals.".format(*record.channels, *channels)
        )
    for wanted, given in ((inputs, record.input_name), (outputs, record.output_name)):
        if channels != (1, 1) and wanted != given and sorted(wanted) == sorted(given):
            raise ValueError(f"The record has {given}. Put them in the order {wanted}.")
