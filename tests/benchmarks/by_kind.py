"""`identify` on each generator, by kind of case.

`python -m benchmarks.by_kind GENERATOR SEED` runs one generator for `alone`, on any release.
"""

import json
import sys
import time
from functools import cache

import numpy as np

import rcp_lib as rcp
from benchmarks import field, multivariable, plain, plants, special, step_tests
from benchmarks.cases import coloured
from benchmarks.measuring import alone, released

PLAIN_MARGIN = 5  # points of fit behind the reference
LARGE = {"step_tests": 0.1, "field": 0.1, "plants": 0.25, "multivariable": 0.25}  # of an error
LARGE["special"] = 0.1


def _cases(generator, seed):
    """Yield each case's kind, the case, and what `identify` is told."""
    if generator == "plain":
        yield from ((case.kind, case, {}) for case in plain.cases(10, seed))
    elif generator == "step_tests":
        yield from ((case.kind, case, {}) for case in step_tests.cases(10, seed))
    elif generator == "field":
        yield from ((case.trouble, case, {}) for case in field.cases(20, seed))
    elif generator == "special":
        yield from ((case.kind, case, {}) for case in special.cases(40, seed))
    elif generator == "multivariable":
        yield from ((case.family, case, {}) for case in multivariable.cases(40, seed))
    else:
        white, rest = list(plants.cases(120, seed)), {"u0": 0, "y0": 0}
        yield from (("white noise", case, rest) for case in white)
        yield from (("unknown start", case, {}) for case in white)
        yield from (("coloured noise", case, rest) for case in coloured(white, seed))


def _measure(generator, model, case):
    if generator == "plain":
        return plain.fit(model.simulate(case.u_long), case)
    if generator == "step_tests":
        return step_tests.error(model.impulse(len(case.u)), case)
    if generator == "special":
        return case.error(model)
    if generator == "field":
        return field.error(model.impulse(len(case.impulse)), case.impulse)
    if generator == "multivariable":
        return multivariable.error(model.impulse(multivariable.TAPS), case)
    return plants.error(model.impulse(len(case.u)), case.impulse)


def _outcomes(generator, seed):
    """Yield each case's measure, whether its model came in silence, and the processor time."""
    for _, case, told in _cases(generator, seed):
        began = time.process_time()
        model = rcp.identify(case.u, case.y, case.dt, **told)
        spent = time.process_time() - began
        yield _measure(generator, model, case), not model.warnings, spent


@cache
def outcomes(generator, seed, release=None):
    """Return the outcomes of a release, or of today's code, from a process of its own."""
    if release is None:
        return np.array(alone(__name__, generator, seed))
    with released(release) as folder:
        return np.array(alone(__name__, generator, seed, library=folder))


def groups(generator, seed):
    """Return the rows of a table: each kind and then all, with a mask of their cases."""
    kinds = [kind for kind, _, _ in _cases(generator, seed)]
    masks = {kind: np.equal(kinds, kind) for kind in kinds}
    masks[f"**all {len(kinds)}**"] = np.full(len(kinds), True)
    return masks


@cache
def reference_fits(seed):
    """Return the fit of a plain output-error model on each case of `plain.py`."""
    cases = _cases("plain", seed)
    return np.array([plain.fit(plain.reference(case), case) for _, case, _ in cases])


def fit_cells(fits, references):
    """Return the median fit, and the number of cases that are far behind their reference."""
    return f"{np.median(fits):.1f}", np.sum(~(fits >= references - PLAIN_MARGIN))


def error_cells(generator, rows):
    """Return the median error, the number of large ones, and how many of those had no warning."""
    errors, silent, _ = rows.T
    large = ~(errors <= LARGE[generator])
    return _median_percent(errors), large.sum(), int(silent[large].sum())


def _median_percent(errors):
    return f"{100 * np.median(errors):.3g} %"


def plain_fits(seed):
    yield "Kind", "Median fit", "The reference's", f"Cases over {PLAIN_MARGIN} points behind it"
    fits, references = outcomes("plain", seed)[:, 0], reference_fits(seed)
    for name, rows in groups("plain", seed).items():
        median, behind = fit_cells(fits[rows], references[rows])
        yield name, median, f"{np.median(references[rows]):.1f}", behind


def short_step_tests(seed):
    yield "Kind", "Median error", "The oracle's", "Errors above 10 %", "Of those, with no warning"
    cases = _cases("step_tests", seed)
    oracle = np.array([step_tests.error(step_tests.oracle(case), case) for _, case, _ in cases])
    for name, rows in groups("step_tests", seed).items():
        median, *counts = error_cells("step_tests", outcomes("step_tests", seed)[rows])
        yield name, median, _median_percent(oracle[rows]), *counts


def rare_kinds(seed):
    yield "Kind", "Median error", "Errors above 10 %", "Of those, with no warning", "Warned of"
    for name, rows in groups("special", seed).items():
        chosen = outcomes("special", seed)[rows]
        yield name, *error_cells("special", chosen), int(np.sum(1 - chosen[:, 1]))


def plant_errors(seed):
    yield "Records", "Median error", "Errors above 25 % with no warning"
    for name, rows in groups("plants", seed).items():
        median, _, silent = error_cells("plants", outcomes("plants", seed)[rows])
        yield name, median, silent


def family_errors(seed):
    yield "Family", "Median error", "Errors above 25 %"
    for name, rows in groups("multivariable", seed).items():
        median, large, _ = error_cells("multivariable", outcomes("multivariable", seed)[rows])
        yield name, median, large


if __name__ == "__main__":
    print(json.dumps(list(_outcomes(sys.argv[1], int(sys.argv[2])))))
