"""`identify`: check the arguments, estimate the model, and raise its warnings."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rcp_lib.checks import Timedelta, duration
from rcp_lib.messages import QUIET_SECONDS, progress
from rcp_toolbox.fitting.estimate import estimate
from rcp_toolbox.fitting.limits import PLAIN_IN_MOTION, Request
from rcp_toolbox.models.model import Model, ModelWarning
from rcp_toolbox.models.multi_model import MultiModel
from rcp_toolbox.records.record import Record, at_rest, check_alike, check_time_units


def identify(
    u: ArrayLike | Record | Sequence[Record],
    y: ArrayLike | None = None,
    dt: float | Timedelta | None = None,
    order: int | None = None,
    delay: Any = None,
    u0: ArrayLike | None = None,
    y0: ArrayLike | None = None,
    *,
    zeros: int | None = None,
    integrating: bool | None = None,
    max_order: int | None = None,
    max_delay: float | Timedelta | None = None,
    keep_all: bool = False,
    white_noise: bool = False,
) -> Model | MultiModel:
    """Find a continuous-time model with a delay. Whatever is not given is estimated.

    Parameters
    ----------
    u, y, dt
        The input, held between samples; the output, NaN where missing; the sampling interval, by
        default 1. Or pass one `Record`, or a list of records of one plant. Several inputs or
        outputs come as (samples, channels). Any timedelta is taken as seconds.
    order, zeros, delay, integrating
        The numbers of poles (an integrator counts) and zeros, the dead time in the unit of `dt`,
        and whether a pole lies at zero. For a MIMO plant, `order` counts all the states,
        `delay` is one for all or (outputs, inputs), `zeros` does not apply, and `integrating`
        can only be ruled out.
    u0, y0
        The input at which the plant rested before the record began, and its output there.
    max_order, max_delay
        Where the search ends. By default the order is at most 6, or 32 shared states for a MIMO
        plant, and the delay may take most of the record.
    keep_all
        Use every reading. Otherwise spikes, fault codes, and frozen, held and clipped
        readings are left out, with a warning. The record is never changed.
    white_noise
        Assume white noise and no disturbance: make a plain output-error fit of a SISO model. Its
        free run comes closest to this record, but it takes a disturbance for a part of the plant.

    Returns
    -------
    Model or MultiModel
        A `Model` for one input and one output (SISO), and a `MultiModel` for more (MIMO).

    Raises
    ------
    ValueError
        If the record cannot give a model, or an option does not suit it.

    Warns
    -----
    ModelWarning
        For each reason to doubt the model. `model.warnings` keeps them.

    Examples
    --------
    >>> time = np.arange(60.0)
    >>> model = identify(np.ones(60), 2 - 2 * np.exp(-np.maximum(time - 3.5, 0) / 8), u0=0)
    >>> model.order, round(model.gain, 4), round(model.delay, 4)
    (1, 2.0, 3.5)
    """
    records = [at_rest(record, u0, y0) for record in _records(u, y, dt)]
    unit = max(record.time_unit for record in records)
    if delay is not None and (np.ndim(delay) == 0 or records[0].channels == (1, 1)):
        delay = duration("delay", delay, unit, least=0)
    max_delay = None if max_delay is None else duration("max_delay", max_delay, unit, least=0)
    conditions = PLAIN_IN_MOTION if white_noise else None
    request = Request(order, delay, zeros, integrating, max_order, max_delay, conditions)
    faults = [np.zeros(each.y.shape, np.uint8) for each in records] if keep_all else None
    bar = progress("identify", unit="fit", delay=QUIET_SECONDS)
    # A start that overflows simply loses.
    with np.errstate(all="ignore"), bar as advance:
        model = estimate(records, request, faults, advance)
    for doubt in model.warnings:
        warnings.warn(doubt, ModelWarning, stacklevel=2)
    return model


def _records(
    u: ArrayLike | Record | Sequence[Record], y: ArrayLike | None, dt: float | Timedelta | None
) -> list[Record]:
    given = list(u) if isinstance(u, list | tuple) else [u]
    records = [each for each in given if isinstance(each, Record)]
    if not records and y is not None:
        record = Record(u, y, 1.0 if dt is None else dt)  # type: ignore[arg-type]
        if record.channels == (1, 1):
            return [record]
        inputs, outputs = (list(getattr(each, "columns", [])) for each in (u, y))  # of DataFrames
        return [replace(record, input_name=inputs or "u", output_name=outputs or "y")]
    if not records or len(records) < len(given):
        raise ValueError(
            f"Received a {type(u).__name__} and no y. Call identify(u, y, dt), or pass a Record "
            "or a list of them; read_record makes one from a file or a DataFrame."
        )
    own = dt is None or duration("dt", dt, records[0].time_unit) == records[0].dt
    if y is not None or not own:
        raise ValueError("A Record brings its own y and dt. Pass the other options by name.")
    for record in records[1:]:
        check_alike(record, records[0].channels, records[0].input_name, records[0].output_name)
    check_time_units([record.time_unit for record in records])
    return records
