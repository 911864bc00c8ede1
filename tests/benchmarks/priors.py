"""Switch off each prior, safeguard and early stop of `identify` in turn, and count what changes."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from math import inf
from typing import NamedTuple
from unittest import mock

import measured_records
import numpy as np

import rcp_lib as rcp
from benchmarks import field, multivariable, plain, plants, special, step_tests
from benchmarks.cases import coloured
from benchmarks.remembering import remembering
from rcp_toolbox.fitting import criterion, estimate, guesses, misfit, search, selection
from rcp_toolbox.fitting.limits import Request
from rcp_toolbox.fitting.search import Search
from rcp_toolbox.fitting.shared import misfit as shared_misfit

SHARE, LEAST = 0.2, 0.005  # a simulated error counts as changed if it moves by more than both
POINTS = 0.02  # and a measured one if it moves by this


class Case(NamedTuple):
    record: rcp.Record
    error: Callable
    structure: tuple | None = None  # the true numbers of poles, zeros and resonances, if known
    integrates: bool = False


def returning(value):
    return lambda *_: value


SISO, MIMO, BOTH = {False}, {True}, {False, True}
# For each: the plants that it can reach, and then (owner, name, value) to switch it off.
SWITCHES = {
    "Plain fit may win": (SISO, (selection, "held_to_plain_fits", lambda fit, _: (fit, None))),
    "Free-run term": (BOTH, (criterion, "free_run_term", returning(0))),
    "Its limit at 2 %": (BOTH, (criterion, "GOOD_RUN", 1e-8)),
    "Variance floor": (BOTH, (criterion, "TOLERANCE", 0)),
    "Floor only for slow errors": (BOTH, (criterion, "SLOW", 1e-3)),
    "Slight drift is no drift": (BOTH, (criterion, "SLIGHT_DRIFT", 0)),
    "Start pays for its share": (BOTH, (misfit.Fit, "start_share", 0)),
    "Prior: zero": (BOTH, (criterion, "ZERO", 0)),
    "Prior: inverse response": (SISO, (criterion, "INVERSE", 0)),
    "Prior: unstable": (SISO, (criterion, "UNSTABLE", 0)),
    "Those three tripled": (BOTH, (criterion, "MIMICRY", 1)),
    "Prior: many parameters": (BOTH, (criterion, "USUAL_SIZE", inf)),
    "Prior: faint ringing": (BOTH, (criterion, "FAINT_RINGING", 0)),
    "Prior: outlasting mode": (BOTH, (criterion, "OUTLASTING", 0)),
    "Prior: third pole beside a drift": (BOTH, (criterion, "THIRD_POLE", 0)),
    "Prior: jump behind a delay": (SISO, (criterion, "LATE_JUMP", 0)),
    "Prior: no rest after a lead-in": (BOTH, (criterion, "NO_REST", 0)),
    "Ruled out: controller's feedthrough": (BOTH, (criterion, "_fed_back", returning(False))),
    "Ruled out: endless spare mode": (BOTH, (criterion, "_endless", returning(False))),
    "Unless the input drives it": (BOTH, (criterion, "SWINGS", inf)),
    "Pilot beside a drift": (BOTH, (search, "DRIFTING", inf), (search, "ASTRAY", inf)),
    "Steiglitz-McBride start": (SISO, (guesses, "from_difference_equation", returning([]))),
    "Plain fits from rest": (BOTH, (Search, "_add_plain_fits_from_rest", returning(None))),
    "Neighbours": (SISO, (Search, "_try_neighbours", returning(None))),
    "Noise models afresh": (BOTH, (Search, "_revise_noise_models", returning(None))),
    "Two orders of patience": (SISO, (search, "PATIENCE", 1)),
    "Stop: hopeless zeros": (BOTH, (Search, "_promising", returning(True))),
    "MIMO: weak channels count": (MIMO, (misfit, "FAINTEST", 1)),
    "MIMO: cost of a state": (MIMO, (criterion, "LENIENT", 1), (criterion, "STRICT", 1)),
    "MIMO: slow states count twice": (MIMO, (shared_misfit, "SETTLING", 0)),
    "MIMO: two lags each": (MIMO, (Search, "_two_lags_each", returning(None))),
    "MIMO stop: beside a drift": (MIMO, (search, "MOSTLY_RIGHT", 0)),
    "MIMO stop: far behind": (MIMO, (selection, "FAR_BEHIND", inf)),
    "MIMO stop: white residuals": (MIMO, (selection, "_beats_shared_modes", returning(False))),
}


def simulated(seed):
    def case(source, error, structure=None, integrates=False):
        record = rcp.Record(source.u, source.y, source.dt)
        return Case(record, lambda model: error(model, source), structure, integrates)

    def structure(source):
        poles = np.roots(source.den)
        ringing = np.count_nonzero(poles.imag > 1e-3 * np.abs(poles))
        return len(poles), len(source.num) - 1, ringing

    # The fast and slow plants come once more, with only 5 samples before their step.
    early = [x for x in plain.cases(12, seed) if x.kind == "fast and slow"]
    early = [replace(x, u=x.u[10:], y=x.y[10:]) for x in early]
    for each in (*plain.cases(4, seed), *early):
        yield case(each, lambda model, x: 1 - plain.fit(model.simulate(x.u_long), x) / 100)
    for each in step_tests.cases(10, seed):
        yield case(
            each,
            lambda model, x: step_tests.error(model.impulse(len(x.u)), x),
            integrates=each.kind == "level",
        )
    for each in field.cases(10, seed):
        yield case(
            each,
            lambda model, x: field.error(model.impulse(len(x.impulse)), x.impulse),
            (each.order, 0, 0),
        )
    for each in multivariable.cases(12, seed):
        yield case(each, lambda model, x: multivariable.error(model.impulse(multivariable.TAPS), x))
    white = list(plants.cases(45, seed))
    for each in (*white, *coloured(white, seed)):
        yield case(
            each, lambda model, x: plants.error(model.impulse(len(x.u)), x.impulse), structure(each)
        )
    for each in special.cases(8, seed):
        yield case(each, lambda model, x: x.error(model), structure(each))


def measured():
    """The error is that of the gain where there is a reference, and else of a held-out part."""
    for name, gain in measured_records.GAINS.items():
        record = measured_records.measured(name)
        if name == "relay_chamber":  # whose reference assumes a rest that it does not have
            yield Case(replace(record, u0=None), returning(0), "lags")
        else:
            yield Case(record, lambda model, gain=gain: abs(model.gain / gain - 1), "lags")
    for name in measured_records.SPLITS:
        yield Case(*measured_records.held_out(name))


def _outcome(case, changes):
    """Return the error, whether the structure is right, and the number of refinements."""
    with ExitStack() as stack:
        for change in changes:
            stack.enter_context(mock.patch.object(*change))
        stack.enter_context(mock.patch.object(estimate, "doubts", returning(())))
        stack.enter_context(np.errstate(all="ignore"))
        refinements = []
        model = estimate.estimate([case.record], Request(), advance=refinements.append)
    right = (model.poles.real <= 0).all() and (model.poles == 0).any() == case.integrates
    if case.structure:
        found = model.order, len(model.zeros), len(model.damping)
        right &= found in ([(1, 0, 0), (2, 0, 0)] if case.structure == "lags" else [case.structure])
    return min(case.error(model), 1), int(right), len(refinements)


@remembering()
def _changes(case, share, least):
    """Return for each switch (worse, better, refinements without it, and with it)."""
    error, right, work = _outcome(case, [])
    rows = []
    for reach, *changes in SWITCHES.values():
        if (case.record.channels != (1, 1)) not in reach:
            rows.append((0, 0, 0, 0))
            continue
        other, other_right, other_work = _outcome(case, changes)
        moved = abs(other - error) > max(share * min(other, error), least)
        loss = other - error if moved else right - other_right
        rows.append((loss > 0, loss < 0, other_work, work))
    return np.array(rows)


def priors(seed):
    if not measured_records.FOLDER:
        return
    made = [_changes(case, SHARE, LEAST) for case in simulated(seed)]
    real = [_changes(case, 0, POINTS) for case in measured()]
    yield (
        "Switched off",
        *(f"Of {len(made)} simulated: worse", "better"),
        *(f"Of {len(real)} measured: worse", "better"),
        "Refinements",
    )
    for name, one, other in zip(SWITCHES, sum(made), sum(real), strict=True):
        yield name, *one[:2], *other[:2], f"{(one[2] + other[2]) / (one[3] + other[3]):.2f} ×"
