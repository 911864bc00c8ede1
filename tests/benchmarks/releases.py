"""The toolbox beside its releases, taken from git. These tables are printed, and are on no page.

`identify` should take at most 1.5 times as long as at 72ab488. Ratios of processor times move by
a third between runs.
"""

import numpy as np

from benchmarks import by_kind, low_rank, signals, troubles
from benchmarks.measuring import alone, released

FIRST, SECOND = "9460c6d", "72ab488"
MIMO = ("step_tests", "multivariable")  # which the first release refuses


def _then_and_now(release, module, *job):
    with released(release) as library:
        then = alone(module.__name__, *job, library=library)
    return np.array(then), np.array(alone(module.__name__, *job))


def _identify_table(generator, seed):
    """A cell holds `by_kind.fit_cells` or `error_cells`: a median, and its counts in brackets."""
    releases = [SECOND] if generator in MIMO else [FIRST, SECOND]
    columns = [by_kind.outcomes(generator, seed, release) for release in releases]
    columns.append(by_kind.outcomes(generator, seed))

    def cell(column, rows):
        if generator == "plain":
            median, *counts = by_kind.fit_cells(column[rows, 0], by_kind.reference_fits(seed)[rows])
        else:
            median, *counts = by_kind.error_cells(generator, column[rows])
        return f"{median} ({', '.join(map(str, counts))})"

    yield "Kind", *releases, "Today"
    for name, rows in by_kind.groups(generator, seed).items():
        yield name, *(cell(column, rows) for column in columns)
    times = [column[:, 2].sum() for column in columns]
    yield f"time beside {SECOND} (target: 1.5)", *(f"{each / times[-2]:.2f} ×" for each in times)


def plain_by_release(seed):
    return _identify_table("plain", seed)


def step_tests_by_release(seed):
    return _identify_table("step_tests", seed)


def plants_by_release(seed):
    return _identify_table("plants", seed)


def troubles_by_release(seed):
    return _identify_table("field", seed)


def families_by_release(seed):
    return _identify_table("multivariable", seed)


def coloured_time_by_release(seed):
    then, now = _then_and_now(FIRST, troubles, seed)
    yield "Records of 22,000 samples", f"Time beside {FIRST} (target: a third)"
    for name, ratio in zip(troubles.LONG_RECORDS, now / then, strict=True):
        yield name, f"{ratio:.2f} ×"
    yield "**all**", f"{now.sum() / then.sum():.2f} ×"


def signals_by_release(_seed):
    """The target is a twentieth of the release's time on the weekly CO2."""
    if not signals.FOLDER:
        return
    yield (
        *("Signal", "Rank", "Cost over the best known", f"At {SECOND}"),
        *("σ_r+1 / σ_1", f"At {SECOND}", f"Time over {SECOND}'s"),
    )
    both = _then_and_now(SECOND, signals, "measured", 0)
    for (name, rank), then, now in zip(signals.BEST_COSTS, *both, strict=True):
        costs = signals.cost_cell(*now[:2]), signals.cost_cell(*then[:2])
        yield name, rank, *costs, f"{now[2]:.0e}", f"{then[2]:.0e}", f"{now[3] / then[3]:.2g}"


def low_rank_by_release(seed):
    """No kind should be solved less often than by the release, which had ADMM alone."""
    old, new = _then_and_now(SECOND, signals, "kinds", seed)
    yield (
        *("Kind", "Cases", "Solved", f"At {SECOND}", f"Solved only at {SECOND}"),
        *("Not converged", f"At {SECOND}", f"Total time over {SECOND}'s"),
    )
    rows = {kind: slice(index, None, 5) for index, kind in enumerate(low_rank.KINDS)}
    for kind, chosen in (rows | {"**all**": slice(None)}).items():
        now, then = new[chosen].T, old[chosen].T
        counts = now[0], then[0], then[0] > now[0], 1 - now[1], 1 - then[1]
        ratio = now[2].sum() / then[2].sum()
        yield kind, len(now[0]), *(int(each.sum()) for each in counts), f"{ratio:.1f}"
