"""The problems that `compare` takes, and how each kind of them is run."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rcp_lib.admm.loop import checked_options, iterate
from rcp_lib.admm.problem import Batch, Problem
from rcp_lib.admm.rules.paper import Constant
from rcp_lib.admm.splits.solver import solve_split
from rcp_lib.admm.splits.updates import UpdateError
from rcp_lib.admm.start import kernel_estimate
from rcp_lib.checks import Array, real
from rcp_lib.experiments.configurations import Configuration
from rcp_lib.experiments.outcomes import Study
from rcp_lib.experiments.relay import Plant
from rcp_lib.experiments.setting import PAPER_SETTING, Setting, doubts_about
from rcp_lib.experiments.tasks import Workers, draw
from rcp_lib.experiments.work import tolerance_for, work
from rcp_lib.messages import plain, warn

PLANT_RUNS = 20  # the fewest draws on which 15 wins to 5 are a verdict
COST_MARGIN = 0.01  # of the reference: a stationary point that costs more is another minimum
LEAST_MARGIN = 1e-6  # of the way down from the start, since a reference may be zero
ENDINGS = "solved", "budget spent", "diverged", "higher minimum", "error"


@dataclass(frozen=True, eq=False)
class SplitProblem:
    """A problem of `solve_split`, for `compare`.

    Parameters
    ----------
    x_step, z_step, start, apply
        The arguments of `solve_split`, where `start` is called `x0`.
    cost, reference
        A function of x, and its least value. With them, a run is solved only if it ends within
        1 % of that, or within a millionth of the start's excess. Without them, any stationary
        point counts.
    kind
        The family to which the problem belongs, by which tables can be divided.
    source
        Where it comes from, with any seed. A comparison keeps this text.
    """

    x_step: Any
    z_step: Any
    start: ArrayLike
    apply: Any = None
    cost: Callable[[NDArray], float] | None = None
    reference: float | None = None
    kind: str = ""
    source: str = ""

    def __post_init__(self) -> None:
        if (self.cost is None) != (self.reference is None):
            raise ValueError("cost and reference go together. Pass both, or neither.")
        if self.cost is not None:
            real("reference", self.reference)


class Run(NamedTuple):
    """How one run ended."""

    ending: str
    spent: float
    beta: float
    error: str = ""


class Entry(NamedTuple):
    """A problem in a race. Its numbers are known once it has been `prepared`."""

    problem: Problem | SplitProblem
    kind: str
    source: Setting | str
    start: Array | None = None
    tolerance: float = np.nan
    scale: float = np.nan


class _MeteredBatch(Batch):
    """A batch whose parts all add to one count of each run's steps."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__(problems)
        self.places, self.spent = np.arange(len(problems)), np.zeros(len(problems))

    def _update_w(self, target: Array, beta: Array) -> tuple[Array, Any, Any]:
        self.spent[self.places] += 1
        return super()._update_w(target, beta)

    def __getitem__(self, runs: NDArray) -> Self:
        part = super().__getitem__(runs)
        part.places = self.places[runs]
        return part


def entries(given: object, workers: Workers, kind: str = "") -> Iterator[Entry]:
    """Yield each problem that `given` stands for, however it is nested."""
    if isinstance(given, Study):
        given = given.setting
    if isinstance(given, Plant):
        given = replace(PAPER_SETTING, runs=PLANT_RUNS, plant=given, rank=len(given.den) - 1)
    split = _as_split(given)
    if split:
        yield Entry(split, kind or plain(str(split.kind)) or "split", plain(str(split.source)))
    elif isinstance(given, Problem):
        yield Entry(given, kind or repr(given), "")
    elif isinstance(given, Setting):
        for doubt in doubts_about(given):
            warn(doubt)
        draws, name = draw(given, workers), kind or _name_of(given)
        for problem, start in zip(draws.problems(), draws.start, strict=True):
            yield Entry(problem, name, given, start, given.tolerance, _scale_of(problem))
    elif isinstance(given, Mapping):
        for name, part in given.items():
            yield from entries(part, workers, plain(str(name)))
    elif isinstance(given, Iterable) and not isinstance(given, str | bytes | np.ndarray):
        for part in given:
            yield from entries(part, workers, kind)
    else:
        raise ValueError(
            f"problems holds a {type(given).__name__}. Pass a list of Problem, Plant, Setting or "
            "SplitProblem, such as benchmark_problems()."
        )


def prepared(entry: Entry, place: int) -> dict[str, Any]:
    """Return the fields that an entry lacks. Finding them favours no rule."""
    problem = entry.problem
    if isinstance(problem, Problem):
        start = kernel_estimate(problem.phi, problem.y)
        tolerance = tolerance_for(problem.y, start)
        return {"start": start, "tolerance": tolerance, "scale": _scale_of(problem)}
    try:
        result = solve_split(*_arguments(problem), penalty=Constant(), max_iterations=1)
    except ValueError as error:
        raise ValueError(f"Problem {place} ({entry.kind}) cannot be run: {error}") from error
    return {"scale": result.scale}


def run_all(
    configuration: Configuration, group: Sequence[Entry], beta0: Array, budget: int
) -> list[Run]:
    """Run each entry from each β in its row. A group is one split, or Problems of one shape."""
    first = group[0].problem
    if isinstance(first, SplitProblem):
        return [_run_split(configuration, first, beta, budget) for beta in beta0[0]]
    runs = [entry for entry in group for _ in beta0[0]]
    options = checked_options(configuration.penalty, 1, configuration.memory, budget, 0)
    tolerances = np.array([entry.tolerance for entry in runs])
    batch = _MeteredBatch([entry.problem for entry in runs if isinstance(entry.problem, Problem)])

    def is_over(step: Any) -> NDArray[np.bool_]:
        going = step.problem.places
        is_solved = np.maximum(step.primal, step.dual) <= tolerances[going]
        return is_solved | (batch.spent[going] >= budget)

    starts = np.array([entry.start for entry in runs])
    results = iterate(batch, starts, replace(options, beta0=beta0.ravel()), is_over=is_over)
    ended = []
    for entry, result in zip(runs, results, strict=True):
        needed, past = work(result, entry.tolerance), result.history
        ending = "diverged" if result.status == "diverged" else "budget spent"
        ending = "solved" if needed < np.inf else ending
        spent = min(needed, result.evaluations)
        betas = past.beta[past.evaluations <= min(spent, budget)]
        ended.append(_within(budget, ending, spent, betas))
    return ended


def _run_split(configuration: Configuration, split: SplitProblem, beta0: float, budget: int) -> Run:
    try:
        result = solve_split(
            *_arguments(split),
            penalty=configuration.penalty,
            beta0=beta0,
            memory=configuration.memory,
            max_iterations=budget,
            callback=lambda iterate: iterate.evaluations >= budget,
        )
    except UpdateError as error:  # a rule may drive β to where an update breaks down
        return Run("error", np.nan, np.nan, str(error))
    ending = {"converged": "solved", "diverged": "diverged"}.get(result.status, "budget spent")
    if result.converged and split.cost is not None and split.reference is not None:
        margin = _margin(split.cost, split.reference, split.start)
        ending = "solved" if split.cost(result.x) <= split.reference + margin else "higher minimum"
    return _within(budget, ending, result.evaluations, result.history.beta)


@np.errstate(all="ignore")
def _margin(cost: Callable[[NDArray], float], reference: float, start: ArrayLike) -> float:
    """Return by how much a solved run may exceed the reference."""
    descent = cost(np.array(start)) - reference
    return max(COST_MARGIN * abs(reference), LEAST_MARGIN * descent if descent < np.inf else 0)


def _within(budget: int, ending: str, spent: float, betas: Array) -> Run:
    """Disregard whatever a run achieved after it had spent its budget."""
    beta = betas[-1] if len(betas) else np.nan
    return Run(ending, spent, beta) if spent <= budget else Run("budget spent", budget, beta)


def _arguments(split: SplitProblem) -> tuple[Any, Any, ArrayLike, Any]:
    return split.x_step, split.z_step, split.start, split.apply


def _as_split(given: Any) -> SplitProblem | None:
    """Recognise the arguments of `solve_split`, in a tuple or as any object's attributes."""
    if all(hasattr(given, name) for name in ("x_step", "z_step", "start")):
        names = [name for name in SplitProblem.__dataclass_fields__ if hasattr(given, name)]
        return SplitProblem(**{name: getattr(given, name) for name in names})
    is_tuple = isinstance(given, tuple) and len(given) in (3, 4)
    if is_tuple and (callable(given[0]) or hasattr(given[0], "prox")):
        return SplitProblem(*given)
    return None


def _scale_of(problem: Problem) -> float:
    """Return the curvature of ‖y - Φθ‖² for a unit move of H(θ), in a typical tap."""
    return 2 * problem.imbalance**2


def _name_of(setting: Setting) -> str:
    """Return the plant, and whatever else is not as in the paper's setting."""
    names = "noise", "columns", "rank", "balanced", "dt", "samples", "taps"
    changed = [name for name in names if getattr(setting, name) != getattr(PAPER_SETTING, name)]
    return ", ".join([str(setting.plant), *(f"{n}={getattr(setting, n)}" for n in changed)])
