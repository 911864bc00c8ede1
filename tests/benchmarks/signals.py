"""The nearest signal of a given rank: measured and simulated signals, and the growth with length.

`python -m benchmarks.signals JOB ARGUMENT` runs one job for `alone`, on any release.
"""

import json
import os
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import linalg

import rcp_lib as rcp
from benchmarks import low_rank
from benchmarks.measuring import alone, report_with_peak

FOLDER = os.environ.get("RCP_MEASURED_DIR")
# The lowest cost that any method tried has reached at exactly that rank.
BEST_COSTS = {
    ("airline_passengers", 13): 10062.739,
    ("co2_monthly", 7): 146.70902,
    ("co2_weekly", 6): 866.73906,
    ("spectroscopy", 10): 732421.40,
    ("spectroscopy", 20): 116808.97,
    ("seismometer", 4): 0.0512555,
    ("seismometer", 6): 0.04588843,
    ("seismometer", 8): 0.04177174,
}
COUNT, AWKWARD_COUNT = 300, 90
AWKWARD_KINDS = "modes", "close modes", "trend", "real poles", "alternating", "harmonics"


def measured(name):
    """Return a public signal from RCP_MEASURED_DIR, with NaN for its gaps."""
    return np.loadtxt(Path(FOLDER) / f"signal_{name}.txt")


def beyond_rank(theta, rank):
    """Return σ_r+1 / σ_1 of a Hankel matrix of θ."""
    columns = min((len(theta) + 1) // 2, max(3 * rank, 2_000_000 // len(theta)))
    sigma = linalg.svdvals(rcp.hankel(theta / (np.abs(theta).max() or 1), columns))
    return sigma[rank] / (sigma[0] or 1)


def awkward(count, seed):
    """Yield simulated noisy signals with five kinds of gap, each with its true poles."""
    for index in range(count):
        rng = np.random.default_rng([seed, index])
        samples = int(rng.choice([60, 120, 200]))
        kind, k = AWKWARD_KINDS[index % 6], np.arange(samples)
        poles = _awkward_poles(kind, samples, rng)
        amplitudes = 10 ** rng.uniform(-1, 0, len(poles)) * np.exp(7j * rng.random(len(poles)))
        y = (amplitudes @ poles[:, None] ** k).real
        if kind == "trend":
            y += 3 * np.polyval(rng.standard_normal(np.sum(poles == 1)), 2 * k / samples - 1)
        y += y.std() * 10 ** rng.uniform(-3, -0.3) * rng.standard_normal(samples)
        gaps = [
            k < 0,
            rng.random(samples) < 0.5,
            (k > samples // 4) & (k < 2 * samples // 3),
            (k < samples // 8) | (k > 4 * samples // 5),
            k % 20 > 11,
        ]
        yield np.where(gaps[index // 6 % 5], np.nan, y), poles


def _awkward_poles(kind, samples, rng):
    """Return the real poles, and one of each pair."""

    def pairs(count, lowest, highest, decay):
        rates = rng.uniform(-0.3 * decay, decay, count) / samples
        return np.exp(-rates + 1j * rng.uniform(lowest, highest, count))

    if kind == "modes":
        return pairs(rng.integers(2, 7), 0.05, 3, 10)
    if kind == "close modes":
        lowest = rng.uniform(0.3, 2)
        return pairs(rng.integers(2, 5), lowest, lowest + 15 / samples, 3)
    if kind == "trend":
        return np.r_[np.ones(rng.integers(2, 5)), pairs(rng.integers(1, 3), 0.1, 2, 1)]
    if kind == "real poles":
        return np.r_[
            np.exp(-rng.uniform(0, 30, rng.integers(2, 4)) / samples), pairs(1, 0.1, 1, 10)
        ]
    if kind == "alternating":
        return np.r_[
            -np.exp(-rng.uniform(0, 5) / samples), 1, pairs(rng.integers(1, 4), 0.05, 3, 30)
        ]
    return np.exp(1j * rng.uniform(0.1, 0.5) * np.arange(rng.integers(3, 7)))


def long_signal(samples, seed):
    """Return a simulated signal of rank 6, and its record, with noise and 20 % in gaps."""
    rng = np.random.default_rng(seed)
    k = np.arange(samples)
    x = k / samples
    clean = 1 + 2 * x + np.exp(-2 * x) * np.cos(0.3 * k) + 0.5 * np.exp(x) * np.sin(1.1 * k)
    y = clean + 0.3 * rng.standard_normal(samples)
    y[rng.random(samples) < 0.11] = np.nan
    y[(x > 0.4) & (x < 0.5)] = np.nan
    return clean, y


def timed(*arguments, **options):
    """Return the result of `solve_low_rank`, and its processor time."""
    began = time.process_time()
    result = rcp.solve_low_rank(*arguments, **options)
    return result, time.process_time() - began


def _measured_job(_):
    rows = []
    for (name, rank), best in BEST_COSTS.items():
        y = measured(name)
        result, seconds = timed(np.eye(len(y)), y, rank)
        cost = np.nansum((y - result.theta) ** 2) / best
        rows.append([cost, result.converged, beyond_rank(result.theta, rank), seconds])
    print(json.dumps(rows))


def _kinds_job(seed):
    rows = []
    for case in low_rank.cases(COUNT, seed):
        result, seconds = timed(case.phi, case.y, case.rank)
        rows.append([low_rank.solved(result.theta, case), result.converged, seconds])
    print(json.dumps(rows))


def _growth_job(samples, seed):
    _, y = long_signal(samples, seed)
    result, seconds = timed(None, y, 6)
    assert result.converged
    report_with_peak(seconds)


def cost_cell(cost, converged):
    return f"{cost:.3f}" if converged else f"{cost:.3f}, not converged"


def measured_signals(_seed):
    """Yield the table of the measured signals."""
    if not FOLDER:
        return
    yield "Signal", "Samples (missing)", "Rank", "Cost over the best known", "σ_r+1 / σ_1"
    for (name, rank), row in zip(BEST_COSTS, alone(__name__, "measured", 0), strict=True):
        cost, converged, beyond, _ = row
        y = measured(name)
        size = f"{len(y):,} ({np.isnan(y).sum()})"
        yield name.replace("_", " "), size, rank, cost_cell(cost, converged), f"{beyond:.0e}"


def growth(seed):
    """Yield the table of time and memory against the length of a signal with gaps."""
    yield "Samples", "Seconds", "Microseconds a sample", "Peak memory of the process, MB"
    for samples in (1_000, 3_000, 10_000, 30_000, 100_000):
        seconds, peak = alone(__name__, "growth", samples, seed)
        yield f"{samples:,}", f"{seconds:.2f}", f"{1e6 * seconds / samples:.0f}", f"{peak:.0f}"


def what_admm_adds(seed):
    """Yield the ablation: ADMM, the Gauss-Newton steps and the swaps, each left out in turn."""
    # Imported here, as the jobs above also run on a release that lacks these.
    from rcp_toolbox.solvers.poles import exponentials, gauss_newton, pole_search
    from rcp_toolbox.solvers.regression import Regression

    def misfit_of(data):
        return data.misfit(np.arange(data.elements))

    def without_admm(phi, y, rank):
        data = Regression(phi, y, rank)
        misfit = misfit_of(data)
        if data.direct:
            rough = pole_search.filled_signals(misfit, rank)
        else:
            rough = [rcp.kernel_estimate(data.phi, data.y)]
        fit, _, _ = pole_search.search(misfit, [pole_search.esprit(x, rank) for x in rough])
        return data.unit * gauss_newton.refined(fit)[0].theta()

    def whole(phi, y, rank):
        return rcp.solve_low_rank(phi, y, rank).theta

    def without_swaps(method):
        def patched(*case):
            with mock.patch.object(pole_search, "swaps", return_value=[]):
                return method(*case)

        return patched

    methods = {
        "ADMM alone": lambda *case: rcp.solve_low_rank(*case, finish=False).theta,
        "ADMM, Gauss-Newton": without_swaps(whole),
        "**ADMM, Gauss-Newton, swaps**": whole,
        "No ADMM: Gauss-Newton": without_swaps(without_admm),
        "No ADMM: Gauss-Newton, swaps": without_admm,
    }
    solved, seconds = np.zeros((2, len(methods), 2))
    problems = [(0, c.phi, c.y, c.rank, low_rank.optimum(c)) for c in low_rank.cases(COUNT, seed)]
    for y, poles in awkward(AWKWARD_COUNT, seed):
        data = Regression(None, y, 1)
        fit, _ = gauss_newton.refined(gauss_newton.Fit(misfit_of(data), poles))
        cost = np.nansum((y - data.unit * fit.theta()) ** 2)
        problems.append((1, np.eye(len(y)), y, exponentials.order(poles), cost))
    for group, phi, y, rank, optimum in problems:
        for row, method in enumerate(methods.values()):
            began = time.process_time()
            theta = method(phi, y, rank)
            seconds[row, group] += time.process_time() - began
            cost = np.nansum((y - phi @ theta) ** 2)
            solved[row, group] += beyond_rank(theta, rank) < 1e-5 and cost < 1.001 * optimum
    yield (
        *("Method", f"Simulated problems: solved, of {COUNT}", "Total time"),
        *(f"Awkward signals: solved, of {AWKWARD_COUNT}", "Total time"),
    )
    for name, counts, times in zip(methods, solved, seconds / seconds[2], strict=True):
        yield name, int(counts[0]), f"{times[0]:.2f}", int(counts[1]), f"{times[1]:.2f}"


if __name__ == "__main__":
    jobs = {"measured": _measured_job, "kinds": _kinds_job, "growth": _growth_job}
    jobs[sys.argv[1]](*map(int, sys.argv[2:]))
