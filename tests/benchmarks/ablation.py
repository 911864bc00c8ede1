"""What the ADMM start is worth, beside two cheaper starts and inside the whole search."""

import contextlib
from unittest import mock

import numpy as np
from scipy import signal

import rcp_lib as rcp
from benchmarks.cases import error, hard_cases, process_cases
from rcp_toolbox.fitting import guesses, taps
from rcp_toolbox.fitting.block_hankel import BlockHankel, continuous_poles
from rcp_toolbox.fitting.data import normalise
from rcp_toolbox.fitting.limits import Limits
from rcp_toolbox.fitting.misfit import Channel, Structure, evaluate
from rcp_toolbox.fitting.pool import THOROUGH
from rcp_toolbox.fitting.refine import admissible, refine
from rcp_toolbox.fitting.search import Search

HARD = ("orders 4 to 6", "60 samples", "noise as large as the signal")


def without_solver():
    """Return a context in which the kernel estimate is realised in place of the solver's."""
    return mock.patch.object(BlockHankel, "solve", lambda problem, _: problem.kernel)


def _sets(seed):
    yield "orders 1 to 3", process_cases(120, seed)
    for kind in HARD:
        yield kind, hard_cases(kind, 120, seed)


def single_starts(seed):
    """Told the structure and the delay, refine each start alone and count the missed optima."""
    yield (
        "Cases, 120 of each",
        "Misses: ADMM",
        "Misses: kernel estimate",
        "Misses: Steiglitz-McBride",
        "Only ADMM finds it",
        "Only ADMM misses it",
    )
    for name, cases in _sets(seed):
        missed = np.array([_missed(case) for case in cases])
        alone = ~missed[:, 0] & missed[:, 1:].all(axis=1), missed[:, 0] & ~missed[:, 1:].any(axis=1)
        yield name, *missed.sum(axis=0), *np.sum(alone, axis=1)


def _missed(case):
    order, delay = len(case.den) - 1, case.delay / case.dt
    data = normalise([rcp.Record(case.u, case.y, case.dt, 0, 0)])[0][0]
    limits = Limits(np.array([[delay]]), np.array([[delay]]), order, order, integrating=False)
    pilot = Search(data, limits)
    pilot.pilot()
    grids = taps.grids([pilot.leader], (0,), taps.TAPS, limits)
    problems = [BlockHankel([taps.regression(pilot.leader, x, limits)], x) for x in grids]
    admm = [each.realised(order)[0] for each in problems]
    with without_solver():
        kernel = [each.realised(order)[0] for each in problems]
    steiglitz = [_steiglitz_mcbride(data.experiments[0], order, int(delay))]
    costs = []
    for found in (admm, kernel, steiglitz, [np.roots(case.den) * case.dt]):
        structure = Structure(order, len(case.num) - 1)
        channels = [Channel(0, structure, den, delay) for den, _ in guesses.from_poles(found)]
        fits = [evaluate(data, [each]) for each in channels if admissible(each, data, limits)]
        best = min(fits, key=lambda fit: fit.cost, default=None)
        costs.append(refine(best, limits, *THOROUGH).cost if best else np.inf)
    return np.array(costs[:3]) > 1.01 * min(costs)


def _steiglitz_mcbride(experiment, order, delay, iterations=20):
    den = np.ones(1)
    for _ in range(iterations):
        u, y = signal.lfilter([1], den, [experiment.u[:, 0], experiment.y])
        phi = np.c_[-rcp.fir_regressors(y, order), rcp.fir_regressors(u, delay + order + 1, delay)]
        poles = np.roots(np.r_[1, rcp.least_squares(phi, y)[:order]])
        poles = np.where(abs(poles) > 1, 1 / poles.conj(), poles)
        den = np.poly(poles).real
    return continuous_poles(poles, 1)


def whole_search(seed):
    """Told nothing of the structure, swap or remove the ADMM start and keep all the others."""
    variants = {
        "ADMM": contextlib.nullcontext(),
        "Kernel estimate instead": without_solver(),
        "Neither": mock.patch.object(Search, "_admm_poles", lambda *_: []),
    }
    yield "Cases, 120 of each", *variants
    for name, cases in _sets(seed):
        cells = []
        for variant in variants.values():
            with variant:
                models = [rcp.identify(c.u, c.y, c.dt, u0=0, y0=0) for c in cases]
            errors = np.array(
                [error(m.impulse(len(c.u)), c) for m, c in zip(models, cases, strict=True)]
            )
            cells.append(f"{100 * np.median(errors):.1f} % ({np.sum(errors > 0.25)})")
        yield name, *cells
