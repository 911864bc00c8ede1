"""Tests of a record and its fit, for the troubles that the warnings name."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rcp_lib.checks import Array
from rcp_toolbox.fitting import criterion, guesses
from rcp_toolbox.fitting.ambiguity import impulse_gap
from rcp_toolbox.fitting.criterion import MUCH
from rcp_toolbox.fitting.data import Data, Experiment, Start
from rcp_toolbox.fitting.limits import Conditions, Limits
from rcp_toolbox.fitting.long_records import select_at_any_length
from rcp_toolbox.fitting.misfit import Fit, OutputError, Structure
from rcp_toolbox.fitting.pool import HOPELESS, Context, Pool
from rcp_toolbox.models.model import Model
from rcp_toolbox.models.modes import SETTLING
from rcp_toolbox.models.noise_model import OUTPUT_ERROR
from rcp_toolbox.models.validation import Validation
from rcp_toolbox.records.record import Record, rest_input

TOGETHER = 0.1  # an input with less of its variance to itself has errors over three times as large
LOOSE = 0.01  # of the variance, left by a fit of 90 %: chance does not come closer
BENT = 0.1  # of the response: a smaller change is not worth doubting the start for
NORMAL_95 = 1.96  # standard deviations
MANY_MOVES = 10
WASHED_OUT = 0.1  # of the feedthrough: behind a controller that integrates, the gain is zero
COARSE = 20  # steps across the response: with fewer, half a step is over 2.5 % of the gain


def swapped(record: Record, fit: Fit) -> bool:
    """Say whether a lag behind the output explains the input, and the model is no match for it."""
    seen, count = ~np.isnan(record.y), len(record)
    y = np.interp(np.arange(count), np.flatnonzero(seen), record.y[seen])
    steps_like_an_input = _roughness(y) > MUCH * _roughness(record.u) and len(np.unique(y)) < COARSE
    if not np.ptp(record.u) or not (steps_like_an_input or fit.unexplained > MUCH * LOOSE):
        return False
    effect = (record.u - record.u.mean()) / record.u.std()
    reverse = Data((Experiment((y - y[0])[:, None] / y.std(), effect, 1, False, True),))
    most, plain = reverse.response_times[None] / 2, Conditions(reverse.start, 0, OUTPUT_ERROR)
    pool = Pool(reverse, Limits(0 * most, most, 1, conditions=plain))
    pool.attempt(0, Structure(1, 0), guesses.single_lags(reverse.duration), Context(reverse))
    left = min((x.unexplained for x in pool.found.values() if x.channel().stable), default=math.inf)
    return left < MUCH * LOOSE and (steps_like_an_input or MUCH * left < fit.unexplained)


def _roughness(signal: Array) -> float:
    """Return the largest step, as a share of the range."""
    return float(np.abs(np.diff(signal)).max() / (np.ptp(signal) + 1e-300))


def unrelated(fit: Fit, pool: Pool, validations: Sequence[Validation]) -> bool:
    """Smooth drift can mimic any slow response, but would not be matched closely by chance."""
    close = fit.unexplained < LOOSE or (fit.unexplained < 1 / 2 and not fit.leaves_colour)
    if close or any(correlated(x, x.lags > 0) for x in validations):
        return False
    centred = [each.target - each.target.mean() for each in pool.data.experiments]
    alone = OutputError(pool.data, centred, OUTPUT_ERROR)
    without_plant = criterion.misfit(criterion.with_best_noise_model(alone, 0, None), 0)
    without_plant += criterion.bic_penalty(pool.data, len(centred))
    leader = criterion.with_best_noise_model(pool.leader, 0, None)
    with_plant = criterion.criterion(leader, criterion.Mismatch())
    # Any smooth response can shorten the free run of a drift, so that term is no evidence here.
    with_plant -= criterion.free_run_term(leader) - criterion.free_run_term(alone)
    return with_plant > without_plant - criterion.CONTENDER


def inverse_controller(model: Model) -> bool:
    """A controller moves the input at nearly every sample, which few tests but a sine do."""
    inputs = [each.u for each in model.records]
    restless = (np.mean(np.diff(u) != 0) > 1 / 2 and not one_frequency(u) for u in inputs)
    inverted = model.feedthrough and model.gain / (model.num[0] / model.den[0]) < WASHED_OUT
    return inverted and model.delay < model.dt and all(restless)


def not_at_rest(pool: Pool) -> bool:
    """Say whether a search that is not told `u0` finds another start and a much better model."""
    moving = any(np.ptp(each.u) for each in pool.data.experiments)  # or only u0 makes it a test
    if not (pool.data.rested and pool.found and moving):
        return False
    told, own = pool.leader, pool.leader.channel()
    imitating = not own.stable or abs(own.poles[0]) * pool.data.duration < 1
    if not (told.leaves_colour or imitating):
        return False
    data = Data(tuple(replace(each, rested=False) for each in pool.data.experiments))
    (untold,) = select_at_any_length([data.starting(Start.REST)], pool.limits).pools
    if not untold.found or untold.leader.data.start == Start.REST:
        return False
    other = untold.leader.channel()
    bent = own.stable != other.stable or impulse_gap(other, own, data.duration) > BENT
    poor = told.unexplained > max(LOOSE, MUCH * untold.leader.unexplained)
    return (bent or poor) and untold.score(told) > untold.score(untold.leader) + HOPELESS


def unsettled(fit: Fit) -> bool:
    """Say whether a plant may still have moved before its only step, by enough to bend the gain.

    A slope before the response, kept up for one lag, is the motion that was still to come.
    """
    channel, (each, *others) = fit.channel(), fit.data.experiments
    moved = np.abs(each.u[:, 0]) > 1 / 2
    if others or each.rested or channel.structure.integrating or not moved[moved.argmax() :].all():
        return False
    lag = min(1 / abs(channel.poles[0]), fit.data.duration / SETTLING)
    before = each.clock.times - (moved.argmax() + channel.delay)
    window = (-SETTLING * max(lag, 1) < before) & (before <= 0)
    if window.sum() < 2:
        return True
    times = before[window] - before[window].mean()
    slope = times @ fit.residuals[0][window] / (times @ times)
    error = math.sqrt(fit.innovation_variance / (times @ times))
    return bool((abs(slope) + NORMAL_95 * error) * lag > BENT * abs(channel.gain))


def moving_together(records: Sequence[Record]) -> np.ndarray:
    """Say of each input whether the others, within the records' own levels, predict it."""
    parts = [x.u - (x.u.mean(axis=0) if x.y0 is None else rest_input(x)) for x in records]
    moves = np.vstack([each.reshape(len(each), -1) for each in parts])
    moves /= np.linalg.norm(moves, axis=0) + 1e-300
    inflation = np.linalg.inv(moves.T @ moves + 1e-12 * np.eye(moves.shape[1])).diagonal()
    together = inflation > 1 / TOGETHER
    if together.sum() == 1:  # it follows from several, which share the blame
        together = inflation > 1.5
    return together & (together.sum() > 1)


def one_frequency(u: Array) -> bool:
    """Test u(t - lag) + u(t + lag) = a u(t) + b, which only a sine meets at every lag."""
    u = u - u.mean()
    cycles = int(np.argmax(np.abs(np.fft.rfft(u[: 2**16]))))
    if cycles == 0 or len(np.unique(u[: 2**16])) < 3:
        return False
    lag = max(min(len(u), 2**16) // (7 * cycles), 1)
    rows = np.column_stack([u[lag:-lag], np.ones(len(u) - 2 * lag)])
    sides = u[: -2 * lag] + u[2 * lag :]
    weights = np.linalg.lstsq(rows, sides)[0]
    left = sides - rows @ weights
    ramp = weights[0] > 1.98
    return bool(left @ left < 0.003 * (u @ u) and np.std(rows[:, 0]) > np.std(u) / 2 and not ramp)


def correlated(validation: Validation, lags: np.ndarray) -> bool:
    """Twice the 1 % bound, so that chance does not reach it at any of the lags."""
    return bool(np.abs(validation.cross_correlation[lags]).max() > 2 * validation.bound)


def reacting(validation: Validation) -> bool:
    """Say whether the input follows the residuals. A few steps can do so by coincidence."""
    moves = np.count_nonzero(np.diff(validation.record.u))
    return bool(moves >= MANY_MOVES) and correlated(validation, validation.lags <= 0)
