"""The time and memory of `identify`, as ratios within one run."""

import sys

import numpy as np
from known_plants import lags, noise, respond, switching, true_impulse

import rcp_lib as rcp
from benchmarks.cases import process_cases
from benchmarks.measuring import alone, report_with_peak, seconds
from benchmarks.peers import PEERS, pysib_oe, silence


def identify_speed(seed):
    yield "Work", "Compared with", "Measured", "Target"
    if "`pysib.oe`" in PEERS:
        yield from _identify(seed)
    small, medium, (large, peak) = (
        alone(__name__, "identify", n, seed) for n in (10**4, 10**5, 10**6)
    )
    growth = f"{medium[0] / small[0]:.1f} × and {large / medium[0]:.1f} × the time"
    yield "`identify` on 1e5 and 1e6 samples", "a tenth as many", growth, "at most 12"
    yield "`identify` on 1e6 samples", "", f"{peak:.0f} MB in the whole process", "under 1,000"


def _identify(seed):
    times = np.zeros(5)
    for case in process_cases(120, seed):
        with silence():
            row = [seconds(pysib_oe, case)]
        for structure in ({"order": len(case.den) - 1, "delay": case.delay}, {}):
            for rest in ({"u0": 0, "y0": 0}, {}):
                row.append(seconds(rcp.identify, case.u, case.y, case.dt, **structure, **rest))
        times += row
    rows = [
        ("told the order, the delay, `u0` and `y0`", "at most 0.5"),
        ("told the order and the delay only", "at most 0.5"),
        ("told `u0` and `y0` only", "at most 3; aim 1"),
        ("told nothing", "at most 3; aim 1"),
    ]
    for (told, target), spent in zip(rows, times[1:], strict=True):
        yield (
            f"`identify`, {told}",
            "one `pysib.oe` fit",
            f"{spent / times[0]:.2f} × the time",
            target,
        )


if __name__ == "__main__":
    size, seed = map(int, sys.argv[2:])
    if sys.argv[1] == "several":
        rng = np.random.default_rng(seed)
        u = np.column_stack([switching(rng, size, 10) for _ in range(2)])
        taps = [
            [true_impulse([1], lags(lag), lag / 3, 400) for lag in row]
            for row in [(20, 6), (9, 14)]
        ]
        clean = np.column_stack([sum(map(respond, row, u.T)) for row in taps])
        spent = seconds(rcp.identify, u, clean + 0.1 * rng.standard_normal(clean.shape))
    else:
        rng = np.random.default_rng(seed)
        u = switching(rng, size, 10)
        clean = respond(true_impulse([1], lags(20, 6), 7.3, 1000), u)
        spent = seconds(rcp.identify, u, clean + 0.1 * clean.std() * noise(rng, size))
    report_with_peak(spent)
