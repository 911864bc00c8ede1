"""What a study and a comparison share: the draws of a setting, and tasks under a progress bar."""

import math
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from rcp_lib.admm.problem import Problem
from rcp_lib.admm.runner import run_tasks
from rcp_lib.admm.start import kernel_estimate
from rcp_lib.checks import Array
from rcp_lib.experiments.relay import impulse_fit
from rcp_lib.experiments.setting import Setting
from rcp_lib.messages import progress

T = TypeVar("T")
BATCH_RUNS = 50  # the most in a task. It is fixed, so that tasks do not depend on the workers.
TASK_OPERATIONS = 1e9  # roughly a second's arithmetic: the bar moves only between tasks
KERNEL_CUBES = 20  # decompositions that tune a kernel, each costing the cube of the taps
MOST_DRAWN = 100_000_000  # samples in all, which take 800 MB


@dataclass(frozen=True)
class Workers:
    """How many workers share the tasks, and whether a bar shows their progress."""

    n_jobs: int | None
    show: bool

    def run(
        self, label: str, function: Callable[..., T], tasks: Iterable[tuple], sizes: Sequence[int]
    ) -> Generator[T, None, None]:
        """Yield `function(*task)` for each task in order. `sizes` are their numbers of runs."""
        with (
            progress(label, sum(sizes), unit="run", show=self.show) as advance,
            closing(run_tasks(function, tasks, self.n_jobs)) as finished,
        ):
            for result, size in zip(finished, sizes, strict=True):
                advance(size)
                yield result


class Draws(NamedTuple):
    """The records of a setting, with one row a run."""

    posed: Problem  # the relay acts on the noise-free output, so all runs share this Φ
    y: Array
    start: Array
    fits: Array  # of least squares and of the kernel estimate

    def part(self, runs: range) -> "Draws":
        """Return some of the runs."""
        return Draws(self.posed, self.y[runs], self.start[runs], self.fits[runs])

    def problems(self) -> list[Problem]:
        """Return each run's problem."""
        return [self.posed.with_outputs(y) for y in self.y]


def batches(runs: int, operations: float) -> list[range]:
    """Divide runs that take about so many operations each into tasks."""
    size = min(max(int(TASK_OPERATIONS / operations), 1), BATCH_RUNS)
    parts = np.array_split(np.arange(runs), math.ceil(runs / size))
    return [range(part[0], part[-1] + 1) for part in parts]


def draw(setting: Setting, workers: Workers) -> Draws:
    """Simulate every record of a setting, and find its kernel start."""
    if setting.runs * setting.samples > MOST_DRAWN:
        raise ValueError(
            f"{setting.runs:,} runs of {setting.samples:,} samples are more than the "
            f"{MOST_DRAWN:,} steps that a study can hold. Lower one of them, or run several "
            "studies with other seeds."
        )
    first = setting.test(0)
    # Factored here, once: the rounding depends on the number of BLAS threads, which workers lower.
    posed = setting.problem(first.u, first.y)
    pseudo_inverse = np.linalg.pinv(posed.phi)
    parts = batches(setting.runs, setting.taps**2 * (KERNEL_CUBES * setting.taps + setting.samples))
    tasks = ((setting, runs, pseudo_inverse) for runs in parts)
    drawn = list(workers.run("records", _draw, tasks, [len(runs) for runs in parts]))
    y, start, fits = (np.concatenate(column) for column in zip(*drawn, strict=True))
    if setting.balanced:
        return Draws(posed.balanced(), y / posed.imbalance, start, fits)
    return Draws(posed, y, start, fits)


def _draw(setting: Setting, runs: range, pseudo_inverse: Array) -> list[Array]:
    rows = []
    for run in runs:
        test = setting.test(run)
        problem = setting.problem(test.u, test.y)
        least, kernel = pseudo_inverse @ test.y, kernel_estimate(problem.phi, test.y)
        truth = test.impulse(setting.taps)
        fits = [impulse_fit(problem.impulse(each), truth) for each in (least, kernel)]
        rows.append((test.y, kernel, fits))
    return [np.array(column) for column in zip(*rows, strict=True)]
