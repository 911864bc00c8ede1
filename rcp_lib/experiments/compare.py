"""`compare`: race configurations on the same problems, from the same starts."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rcp_lib.admm.problem import Problem
from rcp_lib.admm.solver import in_batches
from rcp_lib.checks import Array, enough_memory, real, whole
from rcp_lib.experiments.comparison import Comparison, labels_of, reference_among
from rcp_lib.experiments.configurations import Configuration, checked_configurations
from rcp_lib.experiments.problems import ENDINGS, Entry, Run, entries, prepared, run_all
from rcp_lib.experiments.setting import MOST_ITERATIONS
from rcp_lib.experiments.tasks import Workers
from rcp_lib.messages import warn
from rcp_lib.version import VERSION

DEFAULT_STARTS = (0.1, 1.0, 10.0)  # on either side of the scale alike, so as to favour no rule


@enough_memory("Compare on fewer problems, or lower budget.")
def compare(
    configurations: Iterable[Configuration],
    problems: object,
    *,
    starts: ArrayLike | None = None,
    beta0: ArrayLike | None = None,
    budget: int = 500,
    against: Configuration | str | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Comparison:
    """Run every configuration on the same problems, from the same values of β.

    Parameters
    ----------
    configurations
        What to race. Their own `beta0` is not used.
    problems
        One of these, or a list of any of them: a `Problem`; a study's `Setting`, which stands for
        its draws; a `Plant`, for 20 draws in the paper's setting; a `SplitProblem`; or the tuple
        `(x_step, z_step, x0, apply)`. In a dictionary of them, the keys name the kinds.
    starts
        The first values of β, as multiples of each problem's scale. None takes 0.1, 1 and 10.
    beta0
        The first values of β themselves, in place of `starts`.
    budget
        The evaluations that a run may spend. It replaces a setting's iterations, since some rules
        take several evaluations an iteration.
    against
        The configuration, or its label, with which the others are paired. None takes the first.
    n_jobs, progress
        As in `run_study`.

    Returns
    -------
    Comparison
        The work of every run. Print it for the shares solved, the median work and the verdicts.

    Warns
    -----
    UserWarning
        If a configuration's own `beta0` is not used, or an update raised an error in some runs.

    Notes
    -----
    A run is solved once its residuals are within its problem's tolerance, which has no unit. For a
    split that is the stopping test of `solve_split`, and a known least cost must be met too. The
    scale of a split is the one that `solve_split` finds. That of a `Problem` is the curvature of
    its cost, which is twice the square of its `imbalance`.

    Examples
    --------
    >>> rules = [rcp.Configuration(rcp.SelfAdaptive()), rcp.Configuration(rcp.Constant())]
    >>> comparison = compare(rules, rcp.Plant(), n_jobs=1)
    >>> comparison.table()["verdict"].to_dict()
    {'self-adaptive': '', 'constant': 'behind, and solves fewer'}
    """
    relative = beta0 is None
    if not relative and starts is not None:
        raise ValueError("starts and beta0 both set the first β. Pass only one of them.")
    if relative:
        values = _positive("starts", DEFAULT_STARTS if starts is None else starts)
    else:
        values = _positive("beta0", beta0)
    budget = whole("budget", budget, 1, MOST_ITERATIONS)
    racers = _racers(configurations, () if relative else values)
    labels = labels_of(racers)
    reference = labels[reference_among(racers, against)]
    workers = Workers(n_jobs, progress)
    field = _field(problems, workers)

    scales = np.array([entry.scale for entry in field])
    first = np.outer(scales if relative else np.ones(len(field)), values)
    jobs = [(row, group) for group in _groups(field, len(values)) for row in range(len(racers))]
    tasks = (
        (labels[row], racers[row], [field[place] for place in group], first[group], budget)
        for row, group in jobs
    )
    sizes = [len(group) * len(values) for _, group in jobs]
    table = np.empty((len(racers), len(field), len(values), 3))
    errors = []
    for runs, (row, group) in zip(workers.run("comparison", _run, tasks, sizes), jobs, strict=True):
        numbers = [(ENDINGS.index(run.ending), run.spent, run.beta) for run in runs]
        table[row, group] = np.reshape(numbers, (len(group), len(values), 3))
        errors += [f"{labels[row]} on problem {group[0]}: {run.error}" for run in runs if run.error]
    if errors:
        warn(f"{len(errors)} runs ended in an error, and count as unsolved. First, {errors[0]}")
    return Comparison(
        configurations=tuple(racers),
        kinds=tuple(entry.kind for entry in field),
        sources=tuple(entry.source for entry in field),
        scales=scales,
        starts=values,
        relative=relative,
        budget=budget,
        endings=np.array(ENDINGS)[table[..., 0].astype(int)],
        spent=table[..., 1],
        beta=table[..., 2],
        against=reference,
        version=VERSION,
    )


def _positive(name: str, values: object) -> tuple[float, ...]:
    given = np.ravel(np.array(values, dtype=object)).tolist()
    if not given:
        raise ValueError(f"{name} is empty. Pass at least one positive number.")
    return tuple(dict.fromkeys(real(name, each, above=0) for each in given))


def _racers(
    configurations: Iterable[Configuration], beta0: tuple[float, ...]
) -> list[Configuration]:
    """Return the configurations, without any that differs from an earlier one only in its β0."""
    given = checked_configurations(configurations)
    unused = sorted({each.beta0 for each in given} - {Configuration.beta0, *beta0})
    if unused:
        warn(
            f"compare does not use a configuration's own beta0 ({unused[0]:g}), "
            "since a fair race starts all rules alike. Pass beta0=[...] or starts=[...] to compare."
        )
    keys = [(replace(each, beta0=1), each.is_labelled and each.label) for each in given]
    return [each for place, each in enumerate(given) if keys[place] not in keys[:place]]


def _field(problems: object, workers: Workers) -> list[Entry]:
    field = list(entries(problems, workers))
    if not field:
        raise ValueError("problems is empty. Pass at least one, or benchmark_problems().")
    places = [place for place, entry in enumerate(field) if np.isnan(entry.scale)]
    if places:
        tasks = ((field[place], place) for place in places)
        found = workers.run("scales", prepared, tasks, [1] * len(places))
        for fields, place in zip(found, places, strict=True):
            field[place] = field[place]._replace(**fields)
    return field


def _groups(field: list[Entry], starts: int) -> list[list[int]]:
    """Return the places of the entries that share a task."""
    batched = {i: each.problem for i, each in enumerate(field) if isinstance(each.problem, Problem)}
    places = np.array(list(batched))
    groups = [places[batch].tolist() for batch in in_batches(list(batched.values()), starts)]
    return groups + [[place] for place in range(len(field)) if place not in batched]


def _run(
    label: str, configuration: Configuration, group: list[Entry], beta0: Array, budget: int
) -> list[Run]:
    try:
        return run_all(configuration, group, beta0, budget)
    except Exception as error:
        error.add_note(f"That was in a run of {label}, on a problem of the kind {group[0].kind}.")
        raise
