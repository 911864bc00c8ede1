"""Several inputs and outputs: accuracy, the ablation, coverage, measured and long records."""

import contextlib
import time
from unittest import mock

import numpy as np
from measured_records import FOLDER, MIRROR_ERRORS, PEER_FITS, held_out_fit, several

import rcp_lib as rcp
from benchmarks import multivariable
from benchmarks.ablation import without_solver
from benchmarks.measuring import alone
from benchmarks.multivariable import FAMILIES, TAPS
from benchmarks.peers import PEERS, silence
from rcp_toolbox.fitting import selection
from rcp_toolbox.fitting.shared import search as shared


def _ours(case, told=False, solver=True, refinement=True):
    with contextlib.ExitStack() as stack:
        if not solver:
            stack.enter_context(without_solver())
        for module in () if refinement else (shared, selection):
            stack.enter_context(mock.patch.object(module, "improve", lambda fit, *_, **__: fit))
        known = {"order": case.order, "delay": 0, "u0": 0, "y0": 0} if told else {}
        return rcp.identify(case.u, case.y, case.dt, **known).impulse(TAPS)


def _sippy(case, method, order):
    from sippy_unipi import system_identification

    u_size, y_size = case.u.std(axis=0), case.y.std(axis=0)
    with silence():
        found = system_identification(
            (case.y / y_size).T, (case.u / u_size).T, method, SS_fixed_order=order
        )
    taps = [found.C @ np.linalg.matrix_power(found.A, k) @ found.B for k in range(TAPS)]
    return np.array(taps) * y_size[:, None] / u_size


def _measure(method, case):
    began = time.process_time()
    impulse = method(case)
    return multivariable.error(impulse, case), time.process_time() - began


def several_accuracy(seed, count=80):
    cases = list(multivariable.cases(count, seed))
    methods = {
        "**`identify`**, told nothing": _ours,
        "the same, without the solver": lambda c: _ours(c, solver=False),
    }
    unrefined = {
        "told the structure, unrefined: with the solver": lambda c: _ours(c, True, True, False),
        "told the structure, unrefined: without the solver": lambda c: _ours(c, True, False, False),
    }
    peers = {
        f"SIPPY {x}, told the order": lambda c, x=x: _sippy(c, x, c.order)
        for x in ("N4SID", "PARSIM-K")
    }
    peers = peers if "SIPPY OE" in PEERS else {}
    for each in (*methods.values(), *peers.values()):
        each(cases[0])  # no method should be timed with its imports
    yield (
        "Family",
        "Method",
        "Median error / oracle's",
        "Median of the ratios",
        "Worst ratio",
        "Median time / N4SID's",
    )
    for family in FAMILIES:
        own = [case for case in cases if case.family == family]
        best = np.array([multivariable.error(multivariable.oracle(case), case) for case in own])
        tried = methods | (unrefined if family == "shared modes" else {}) | peers
        table = np.array([[_measure(each, case) for each in tried.values()] for case in own])
        rows = dict(zip(tried, table.transpose(1, 2, 0), strict=True))
        yardstick = rows["SIPPY N4SID, told the order"][1] if peers else np.nan
        if peers and family == "separate lags":  # its dead times need more states than its order
            errors = [
                min(multivariable.error(_sippy(c, "N4SID", k), c) for k in range(2, 20, 2))
                for c in own
            ]
            rows["SIPPY N4SID, at its best even order up to 18"] = np.array(errors), yardstick
        for name, (errors, seconds) in rows.items():
            ratios = (
                np.median(errors) / np.median(best),
                np.median(errors / best),
                max(errors / best),
            )
            cells = (f"{x:.2f}" if x < 10 else f"{x:.3g}" for x in ratios)
            yield family * ("**" in name), name, *cells, f"{np.median(seconds / yardstick):.1f}"


def several_coverage(seed, count=200):
    """The step band is judged from each channel's dead time to 50 samples."""
    yield "Family", "Cases", "Gain", "Dead time", "Step response", "True order"
    cases = list(multivariable.cases(count, seed))
    for family in FAMILIES:
        shares = np.mean([_covered(case) for case in cases if case.family == family], axis=0)
        yield family, count // 2, *("none" if np.isnan(x) else f"{100 * x:.0f} %" for x in shares)


def _covered(case):
    model, truth = rcp.identify(case.u, case.y, case.dt), np.cumsum(case.impulse, axis=0)
    band, delay = model.step_response(50 * case.dt), np.nan
    sampled = [
        np.array(
            [
                np.interp(case.dt * np.arange(1, 51), band.x, x)
                for x in edge.reshape(len(edge), -1).T
            ]
        ).T
        for edge in band[2:]
    ]
    early = truth[:50].reshape(50, -1)
    inside = (sampled[0] <= early) & (early <= sampled[1])
    if case.family == "separate lags":
        miss = abs(model.delay - case.dt * case.parameters.reshape(3, *model.delay.shape)[2])
        delay = np.mean(miss <= 1.96 * model.stderr["delay"])
    gain = np.mean(abs(model.gain - truth[-1]) <= 1.96 * model.stderr["gain"])
    return gain, delay, inside[early != 0].mean(), model.order == case.order


def several_records(_seed):
    if not FOLDER:
        return
    yield "Record", "Measure, in per cent", "`identify` (order)", "Without the solver", "Others"
    ours = list(_measured())
    with without_solver():
        ablated = list(_measured())
    labels = [
        (f"`{x}`", "fit on the last third", f"SIPPY: {peer}") for x, peer in PEER_FITS.items()
    ]
    theirs = ", ".join(map(str, MIRROR_ERRORS))
    labels.append(("`steering_mirror`", "error on another record", f"its authors: {theirs} (28)"))
    for (name, measure, others), *figures in zip(labels, ours, ablated, strict=True):
        yield name, measure, *figures, others


def _measured():
    for fit, model in map(held_out_fit, PEER_FITS):
        yield f"{fit:.1f} ({model.order})"
    model, (u, y) = rcp.identify(*several("steering_mirror")), several("steering_mirror_other")
    # The record is one period of a steady state, so simulate two.
    errors = 100 * (y - model.simulate(np.vstack([u, u]))[len(u) :]).std(axis=0) / y.std(axis=0)
    yield f"{', '.join(f'{x:.2f}' for x in errors)} ({model.order})"


def several_long(seed):
    (small, _), (large, peak) = (
        alone("benchmarks.toolbox_speed", "several", size, seed) for size in (10**5, 10**6)
    )
    yield "Record", "Time over that of 1e5 samples", "Memory of the whole process"
    yield "2 × 2, 1e6 samples", f"{large / small:.1f} ×", f"{peak:.0f} MB"
