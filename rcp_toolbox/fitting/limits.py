"""What the caller fixed, checked and put into the search's units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rcp_lib.checks import Array, whole
from rcp_lib.messages import Note
from rcp_toolbox.fitting.data import Data, Start, named
from rcp_toolbox.fitting.misfit import Fit, Structure
from rcp_toolbox.models.describe import timed
from rcp_toolbox.models.noise_model import OUTPUT_ERROR, NoiseModel
from rcp_toolbox.records.record import MOST_CHANNELS, Record, per_channel

HIGHEST_ORDER, USUAL_MAX_ORDER = 10, 6  # of a SISO model
MOST_STATES = 32  # that the channels of a MIMO model share
CHANNEL_ORDER = 3  # a MIMO channel that needs more has modes that are better shared
# Of the record after an input's first move. Beside other inputs, more must be left to fit.
LONGEST_DELAY, LONGEST_MIMO_DELAY = 0.85, 0.5
SAMPLES_AN_INPUT = 15  # of a MIMO record: a gain, a lag, a delay and a start, a few times over
SHORTEST_RESPONSE = 3  # samples


class Conditions(NamedTuple):
    """The initial conditions and the noise model that an unrestricted model found."""

    start: Start
    skipped_time: float
    noise_model: NoiseModel
    not_at_rest: bool = False  # the record contradicts the caller's u0


PLAIN_FROM_REST = Conditions(Start.REST, 0, OUTPUT_ERROR)
PLAIN_IN_MOTION = Conditions(Start.MOTION, 0, OUTPUT_ERROR)


class Request(NamedTuple):
    """What the caller asked for, in the record's units."""

    order: int | None = None
    delay: Any = None
    zeros: int | None = None
    integrating: bool | None = None
    max_order: int | None = None
    max_delay: float | None = None
    conditions: Conditions | None = None
    lags: bool = False


@dataclass(frozen=True, eq=False)
class Limits:
    """The models that a search may return. Delays are in samples, and (outputs, inputs)."""

    least_delay: Array
    most_delay: Array
    max_order: int
    order: int | None = None
    zeros: int | None = None
    integrating: bool | None = None
    mimo: bool = False  # a MIMO model holds no unstable pole, and no feedthrough behind a delay
    lags: bool = False  # only real, stable poles will do
    conditions: Conditions | None = None  # if set, no fit finds its own
    advance: Callable[[int], object] = lambda _: None  # told of each fit, for a progress bar

    def of(self, output: int) -> "Limits":
        """Return the limits of one output's channels. A MIMO order counts all their states."""
        if not self.mimo:
            return self
        spare = (self.order or self.max_order) - self.least_delay.size
        highest = min(1 + max(spare, 0), CHANNEL_ORDER)
        least, most = self.least_delay[[output]], self.most_delay[[output]]
        return replace(self, least_delay=least, most_delay=most, max_order=highest, order=None)

    def delays(self, input: int, structure: Structure | None = None) -> tuple[float, float]:
        """Return the least and the most delay from an input to the first output."""
        least, most = float(self.least_delay[0, input]), float(self.most_delay[0, input])
        return (least, 0.0) if self.mimo and structure and structure.direct else (least, most)

    @property
    def told_delay(self) -> bool:
        """Whether the delays are fixed."""
        return bool((self.least_delay == self.most_delay).all())

    def allow(self, fit: Fit) -> bool:
        """Say whether every channel of the fit has a structure that the caller allows."""
        return all(
            self.order in (None, each.structure.order)
            and self.zeros in (None, each.structure.zeros)
            and self.integrating in (None, each.structure.integrating)
            and (each.only_lags or not self.lags)
            for each in fit.channels
        )


def checked_limits(request: Request, outputs: Sequence[Data], dt: float, record: Record) -> Limits:
    """Return the limits of a request, or refuse one that does not suit the records."""
    mimo = record.channels != (1, 1)
    order, _, zeros, integrating, max_order, _, conditions, lags = request
    highest = MOST_STATES if mimo else HIGHEST_ORDER
    if max_order is None:
        max_order = CHANNEL_ORDER * MOST_CHANNELS**2 if mimo else USUAL_MAX_ORDER
    else:
        max_order = whole("max_order", max_order, 1, highest)
    order = None if order is None else whole("order", order, 1, highest)
    zeros = None if zeros is None else whole("zeros", zeros, 0, order or max_order)
    if integrating not in (None, True, False):
        raise ValueError(f"integrating is {integrating!r}. Pass True, False or None.")
    if mimo and (zeros is not None or integrating or conditions):
        template = (
            "{WHITE_NOISE}, {ZEROS} and {INTEGRATING_GIVEN} apply to one input and one output "
            "only. Leave them out, and each channel gets what it needs."
        )
        raise ValueError(Note(template, integrating=True))
    samples, least_order = min(each.samples for each in outputs), order or zeros or 1
    needed = 4 * least_order + 2
    if mimo:
        needed = max(needed, SAMPLES_AN_INPUT * record.channels[1])
    else:
        max_order = min(max_order, (samples - 2) // 4)
    if samples < needed:
        cause = f"order {least_order} needs {needed} output samples and there are {samples}"
        template = "Too few rows: {cause}. Lower the {ORDER}, or record for longer."
        raise ValueError(Note(template, cause=cause))
    least, most = _delays(request, outputs, dt, record)
    return Limits(least, most, max_order, order, zeros, integrating, mimo, lags, conditions)


def _delays(
    request: Request, outputs: Sequence[Data], dt: float, record: Record
) -> tuple[Array, Array]:
    recorded = np.array([each.response_times for each in outputs])
    longest = recorded - SHORTEST_RESPONSE
    if longest.min() < 0:
        raise ValueError(
            f"{named('input', record.input_name, longest.min(axis=0).argmin())} first moves at "
            "the very end of the recorded output. Record the response too."
        )
    if request.delay is not None:
        given = per_channel("delay", request.delay, record.channels) / dt
        if given.min() < 0 or (given > longest).any():
            template = (
                "{DELAY} is {delay}, and the record ends {end} after the input first moves. Give a "
                "delay from 0 to less than that, in {UNIT_OF_DT:the unit of dt}, or leave it open."
            )
            end = timed(recorded.min() * dt, record.time_unit, 6)
            raise ValueError(Note(template, delay=request.delay, end=end))
        return given, given
    if request.max_delay is not None:
        return 0 * recorded, np.minimum(request.max_delay / dt, longest)
    return 0 * recorded, recorded * (LONGEST_DELAY if recorded.size == 1 else LONGEST_MIMO_DELAY)
