"""Simulate a plant over a record (a free run), with initial conditions estimated from it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rcp_lib.checks import Array
from rcp_toolbox.models.modes import real_parts, unforced
from rcp_toolbox.models.noise import FLOOR, fit_noise, persistence
from rcp_toolbox.models.response import GROWTH, responses
from rcp_toolbox.models.transfer import Transfer, in_samples
from rcp_toolbox.models.transfer_matrix import TransferMatrix
from rcp_toolbox.records.record import Record, rest_input

# For each reading that is put down to an unrecorded input: AIC's price of a parameter.
UNKNOWN_INPUT_PENALTY = 2.0


class FreeRun(NamedTuple):
    """A simulated output, and the operating point that goes with it."""

    output: Array
    u0: float  # the state of rest that comes closest to the record's start
    y0: float


def predict(plant: Transfer | TransferMatrix, record: Record) -> Array:
    """Return the free run, in the shape of the record's outputs. `free_run` explains its NaN."""
    if isinstance(plant, Transfer):
        return free_run(plant, record).output
    return np.column_stack([_output_run(plant, record, k) for k in range(record.channels[0])])


def free_run(plant: Transfer, record: Record) -> FreeRun:
    """Simulate the record's input, fitting only the unknown initial conditions to its output.

    Without `u0`, BIC chooses among rest at the first input, rest at another input, and motion.
    In motion, the first dead time may answer moves from before the record. No model can know
    those readings, so the output is NaN there.
    """
    level, ones = rest_input(record), np.ones(len(record))
    den = in_samples(plant.num, plant.den, record.dt)[1]
    # Only a controller can have held so unstable a plant, so its initial state is unknown.
    bounded = bool(plant.poles.real.max() * record.dt * len(record) > GROWTH)
    if bounded:
        record = replace(record, u0=None, y0=None)

    start = _fitted_start(
        record,
        plant.respond(record.u - level, record.dt, bounded=bounded),
        lambda: plant.respond(ones, record.dt, bounded=bounded)[None],
        lambda first: responses(den, ones, first, direct=True, bounded=bounded)[1:],
        plant.delay,
    )
    return FreeRun(start.output, float(level - start.steps.sum()), start.offset)


def _output_run(plant: TransferMatrix, record: Record, output: int) -> Array:
    poles = plant.modes[plant.residues[:, output].any(axis=1)]
    acting = plant.residues[:, output].any(axis=0) | (plant.direct[output] != 0)
    return _fitted_start(
        record.channel(output, 0),
        plant.contributions(output, record.u - rest_input(record), record.dt).sum(axis=0),
        lambda: plant.contributions(output, np.ones(record.u.shape), record.dt),
        lambda first: (real_parts(poles) @ unforced(poles, len(record), record.dt, first)).real,
        plant.delay[output, acting].max(initial=0),
    ).output


class _Trial(NamedTuple):
    bic: float
    error: Array  # at the readings that it predicts
    weights: Array
    response: Array


class _FittedStart(NamedTuple):
    output: Array
    offset: float  # the output at the rest that comes closest to the start
    steps: Array  # of each input just before the record, from that rest; empty if there were none


def _fitted_start(
    record: Record,
    forced: Array,
    stepped: Callable[[], Array],
    free: Callable[[int], Array],
    delay: float,
) -> _FittedStart:
    """Add the response to the estimated initial conditions to one output's forced response.

    `stepped` gives each input's step response, and `free` the free responses from a sample on.
    `delay` is the output's longest dead time.
    """
    ones = np.ones(len(record))
    known = np.nanmean(record.y) if record.y0 is None else record.y0
    residual = record.y - forced - known
    readings = np.flatnonzero(~np.isnan(residual))
    offset = [ones] if record.y0 is None else []
    count, spread = len(readings), np.nanstd(record.y) + 1e-150

    def regress(rows: list[Array], first: int = 0) -> _Trial:
        basis, seen = np.reshape(rows, (-1, len(record))), readings[readings >= first]
        part, target = basis[:, seen], residual[seen]
        sizes = np.linalg.norm(part, axis=1) + 1e-300
        scaled = np.nan_to_num(part / sizes[:, None])
        weights = np.linalg.lstsq(scaled.T, target, rcond=1e-10)[0] / sizes
        error = (target - weights @ part) / spread
        # Quick modes fit the first readings exactly, which puts a kink into smooth errors. So the
        # noise model is fitted without those, and the start is fitted again under it.
        noise = fit_noise([error[len(rows) :]])
        white, regressors = noise.whiten(error), noise.whiten(scaled).T
        white = white - regressors @ np.linalg.lstsq(regressors, white, rcond=1e-10)[0]
        bic = count * math.log(np.mean(white**2) + FLOOR) + noise.log_determinant
        bic += noise.bic_penalty(count) + len(rows) * math.log(count)
        bic += UNKNOWN_INPUT_PENALTY * (count - len(seen))
        response = weights @ basis
        response[:first] = np.nan
        return _Trial(bic, error, weights, response)

    best = at_rest = regress(offset)
    if record.u0 is None:
        steps = stepped()
        at_rest = _likeliest([at_rest, regress([*offset, *steps])])
        # The state of a dead time is the earlier input, which was either constant or is unknown.
        trials = [at_rest, regress([ones, *steps, *free(readings[0])])]
        decided = math.ceil(delay / record.dt)
        # With a longer dead time, a wrong model could hide the whole response in it.
        if readings[0] < decided <= np.median(readings):
            trials.append(regress([ones, *steps, *free(decided)], decided))
        best = _likeliest(trials)
    y0 = float(known)
    if offset:  # no rest matches a start in motion, but the two runs should agree in the end
        late = slice(-1 - len(record) // 4, None)
        y0 += float(at_rest.weights[0] + np.mean((best.response - at_rest.response)[late]))
    return _FittedStart(forced + known + best.response, y0, at_rest.weights[len(offset) :])


def _likeliest(trials: list[_Trial]) -> _Trial:
    """Return the start of the lowest BIC, with a term for the free run.

    A noise model can predict away a wrong start that is plain to see. So the errors count once
    more, for as many independent readings as they are worth, and as far as they are not white.
    """
    error = trials[-1].error
    share = 1 / (1 + 2 * persistence(error))
    weight = len(error) * share * (1 - share)
    return min(trials, key=lambda x: x.bic + weight * math.log(np.mean(x.error**2) + FLOOR))
