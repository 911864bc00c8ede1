"""Records as the search sees them: free of units and offsets, with time counted in samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rcp_lib.checks import Array
from rcp_lib.messages import Note
from rcp_toolbox.models.drift import Clock
from rcp_toolbox.models.response import responses
from rcp_toolbox.records.record import MIN_SAMPLES, Record, rest_input

# Beyond these, and their reciprocals, the powers of a unit would leave the range of a float.
LARGEST_UNIT = {"input": 1e50, "output": 1e50, "time": 1e14}
LEAD_IN = 8  # samples: whoever tests a plant from rest records so many before the first move


class Start(IntEnum):
    """The kinds of initial conditions, from the simplest to the most general."""

    REST = 0  # at the given u0, or else at the first input
    STEP = 1  # at rest, at an unknown input
    MOTION = 2  # in an unknown state


@dataclass(frozen=True, eq=False)
class Experiment:
    """One output of one record. Before it, `u` is taken as zero."""

    u: Array  # (samples, inputs)
    y: Array  # NaN where missing
    step: float  # the sampling interval, which is 1 in the finest record
    rested: bool  # the caller said that the plant was at rest
    offset: bool  # the output at rest is unknown
    start: Start = Start.REST
    skip: int = 0  # first outputs that answer unrecorded inputs, and are each a parameter

    @cached_property
    def seen(self) -> slice | NDArray[np.intp]:
        """Which samples the plant has to explain."""
        present = ~np.isnan(self.y[self.skip :])
        return slice(self.skip, None) if present.all() else self.skip + np.flatnonzero(present)

    @cached_property
    def target(self) -> Array:
        """The outputs that the plant has to explain."""
        return self.y[self.seen]

    @cached_property
    def clock(self) -> Clock:
        """The times of those outputs."""
        return Clock(self.grid.times[self.seen])

    @cached_property
    def grid(self) -> Clock:
        """The times of all samples."""
        return Clock(self.step * np.arange(len(self.y), dtype=float))

    @cached_property
    def doubled(self) -> Clock:
        """The times of a record twice as long."""
        return Clock(self.step * np.arange(2 * len(self.y), dtype=float))

    @cached_property
    def response_samples(self) -> NDArray[np.intp]:
        """How many samples lie between each input's first move and the last output."""
        end = len(self.y) - np.argmin(np.isnan(self.y[::-1]))
        moved = self.u != 0
        return np.where(moved.any(axis=0), end - moved.argmax(axis=0), 0).clip(0)

    @property
    def constant(self) -> Array:
        """A row of ones if the output's level is estimated, and no row otherwise."""
        estimated = self.offset or self.start == Start.MOTION
        return np.ones((int(estimated), len(self.y)))

    def starting(self, start: Start, delay: float) -> "Experiment":
        """Assume another start, with unknown inputs for `delay` before it, unless it rested."""
        if self.rested:
            return self
        if start < Start.MOTION:
            return replace(self, start=start, skip=0)
        present = np.flatnonzero(~np.isnan(self.y))
        latest = present[min(len(present) // 2, len(present) - MIN_SAMPLES)]
        skip = np.clip(math.ceil(delay / self.step), present[0], latest)
        return replace(self, start=start, skip=int(skip))

    def transients(self, den: Array, delay: float, direct: bool, bounded: bool = False) -> Array:
        """Return rows that span a channel's response to the start, as `responses` orders them."""
        ones = np.ones(len(self.u))
        if self.start == Start.MOTION:
            return responses(den, ones, self.skip * self.step, self.step, True, bounded)
        if self.start == Start.STEP:
            return responses(den, ones, delay, self.step, direct)
        return np.zeros((0, len(ones)))

    def reduced(self, factor: int, length: int) -> "Experiment":
        """Average blocks of `factor` samples, and keep `length` blocks in which the inputs move."""
        count = len(self.u) // factor
        u = self.u[: count * factor].reshape(count, factor, -1).mean(axis=1)
        blocks = self.y[: count * factor].reshape(count, factor)
        y = np.nansum(blocks, axis=1) / np.sum(~np.isnan(blocks), axis=1)
        earlier = np.insert(u, 0, 0, axis=0)
        firsts = range(0, count - length // 2 if count > length else 1, length // 4)
        moves = np.array([earlier[k : k + length // 2].std(axis=0).min() for k in firsts])
        worth = moves * [np.isfinite(y[k : k + length]).mean() for k in firsts]
        first = firsts[int(np.argmax(worth >= worth.max() / 2))]
        window = slice(first, first + length)
        if self.rested and not u[:first].any():
            return Experiment(u[window], y[window], self.step, True, self.offset)
        return Experiment(u[window] - u[first], y[window], self.step, False, True)


@dataclass(frozen=True, eq=False)
class Data:
    """One output of all the records of a plant."""

    experiments: tuple[Experiment, ...]
    origin: "Data | None" = None  # of `unrested` data, to which a tamer plant returns
    # The same readings from other starts, kept so that the fits share their whitening filters.
    variants: dict[tuple[Start, int], "Data"] = field(default_factory=dict)

    @property
    def inputs(self) -> int:
        """The number of inputs."""
        return self.experiments[0].u.shape[1]

    @cached_property
    def has_lead_in(self) -> bool:
        """Whether the inputs stand still at first, as they do in a test from rest."""
        return not any(each.u[:LEAD_IN].any() for each in self.experiments)

    @cached_property
    def readings(self) -> int:
        """The number of outputs, on all of which every candidate is scored."""
        return sum(int(np.isfinite(each.y).sum()) for each in self.experiments)

    @cached_property
    def samples(self) -> int:
        """The readings less the skipped ones."""
        return sum(len(each.target) for each in self.experiments)

    @cached_property
    def duration(self) -> float:
        """The length of the longest experiment."""
        return max(len(each.u) * each.step for each in self.experiments)

    @cached_property
    def response_times(self) -> Array:
        """The longest time for which the response to each input was recorded."""
        return np.max([each.response_samples * each.step for each in self.experiments], axis=0)

    @cached_property
    def longest_hold(self) -> float:
        """The longest time for which the first input stood still, once it had moved."""
        longest = 0.0
        for each in self.experiments:
            moves = np.flatnonzero(np.diff(each.u[:, 0], prepend=0))
            longest = max(longest, each.step * np.diff(moves, append=len(each.u)).max(initial=1))
        return longest

    @property
    def one_step(self) -> bool:
        """Whether that is most of the record, which may then show the gain only once."""
        return self.longest_hold > self.duration / 2

    @cached_property
    def clocks(self) -> list[Clock]:
        """Each experiment's times of the outputs that the plant has to explain."""
        return [each.clock for each in self.experiments]

    @cached_property
    def unrested(self) -> "Data":
        """The same samples from an unknown state, whatever the caller said of the start."""
        if all(each.start == Start.MOTION for each in self.experiments):
            return self
        return Data(tuple(replace(each, start=Start.MOTION) for each in self.experiments), self)

    @cached_property
    def start(self) -> Start:
        """The most general initial conditions of any experiment."""
        return max(each.start for each in self.experiments)

    @cached_property
    def skipped_time(self) -> float:
        """For how long unrecorded inputs are taken to reach the output."""
        skipping = self.samples < self.readings
        return max(each.skip * each.step for each in self.experiments) if skipping else 0.0

    @cached_property
    def skipped_energy(self) -> float:
        """The sum of squares of the skipped readings, about their mean."""
        parts = (each.y[: each.skip + 1] for each in self.experiments if self.skipped_time)
        return sum(float(np.nansum((y[:-1] - np.nanmean(y)) ** 2)) for y in parts)

    @cached_property
    def rested(self) -> bool:
        """Whether the caller said that every experiment began at rest."""
        return all(each.rested for each in self.experiments)

    def leading(self, inputs: Sequence[int]) -> list[Experiment]:
        """Return the experiments that are sampled like the one that shows most of these inputs."""
        step = max(self.experiments, key=lambda x: x.response_samples[[*inputs]].max()).step
        return [each for each in self.experiments if abs(each.step / step - 1) < 0.02]

    def starting(self, start: Start, delay: float = 0) -> "Data":
        """Return the data with these initial conditions, unless it is known to begin at rest."""
        if self.rested:
            return self
        key = start, math.ceil(delay)
        if key not in self.variants:
            experiments = tuple(each.starting(*key) for each in self.experiments)
            self.variants[key] = Data(experiments, variants=self.variants)
        return self.variants[key]

    def starts(self, delay: float) -> list["Data"]:
        """Return the data with each kind of start for a plant of this delay, the simplest first."""
        return [*(self.starting(start) for start in Start), self.starting(Start.MOTION, delay)]

    def reduced(self, factor: int, length: int) -> "Data":
        """Reduce each experiment, and drop any that is left with too few outputs."""
        parts = (each.reduced(factor, length) for each in self.experiments)
        return Data(tuple(part for part in parts if np.isfinite(part.y).sum() >= MIN_SAMPLES))


class Units(NamedTuple):
    """What a normalised 1 is in the records."""

    dt: float
    gain: Array  # (outputs, inputs)
    time: str  # the name of the unit of dt


def normalise(records: Sequence[Record]) -> tuple[list[Data], Units]:
    """Return each output's data, and the units. A SISO record counts as 1 × 1."""
    inputs, outputs = [], []
    for each in records:
        level = np.nanmean(each.y, axis=0) if each.y0 is None else each.y0
        inputs.append((each.u - rest_input(each)).reshape(len(each), -1))
        outputs.append((each.y - level).reshape(len(each), -1))
    u_unit = np.abs(np.vstack(inputs)).max(axis=0)
    y_unit = np.nanmax(np.abs(np.vstack(outputs)), axis=0)
    y_moves = np.max([np.nanmax(y, axis=0) - np.nanmin(y, axis=0) for y in outputs], axis=0)
    dt = min(each.dt for each in records)
    _check_moves(records[0], u_unit, y_moves)
    _check_units({"input": u_unit, "output": y_unit, "time": np.array([dt])})
    inputs = [u / u_unit for u in inputs]
    data = []
    for output, unit in enumerate(y_unit):
        experiments = (
            Experiment(u, y[:, output] / unit, each.dt / dt, each.u0 is not None, each.y0 is None)
            for u, y, each in zip(inputs, outputs, records, strict=True)
        )
        data.append(Data(tuple(experiments)).starting(Start.REST))
    return data, Units(dt, y_unit[:, None] / u_unit, max(each.time_unit for each in records))


def named(kind: str, names: str | Sequence[str], index: int | np.intp) -> str:
    """Return "The input" or "The output", with its name if the record is MIMO."""
    return f"The {kind}" if isinstance(names, str) else f"The {kind} {names[int(index)]!r}"


def _check_moves(record: Record, u_moves: Array, y_moves: Array) -> None:
    channel = record.channel(int(y_moves.argmin()), int(u_moves.argmin()))
    if not u_moves.all():
        template = (
            "{input} is constant at {level:g}, so it shows nothing of the plant. If it was stepped "
            "just before the first row, give its earlier level as {U0_FLAG}."
        )
        input = named("input", record.input_name, u_moves.argmin())
        raise ValueError(Note(template, input=input, level=channel.u[0]))
    if not y_moves.all():
        raise ValueError(
            f"{named('output', record.output_name, y_moves.argmin())} is constant at "
            f"{np.nanmax(channel.y):g}, so it is unrelated to the input. Check that it is the "
            "right column, and that the sensor works."
        )


def _check_units(units: dict[str, Array]) -> None:
    for name, largest in LARGEST_UNIT.items():
        for size in units[name]:
            if not 1 / largest < size < largest:
                raise ValueError(
                    f"The {name} moves by {size:g}. Use a unit that brings it nearer 1."
                )
