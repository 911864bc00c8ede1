"""Run independent tasks through joblib: here, on every core, or on a cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext
from itertools import islice
from numbers import Integral
from typing import Any, TypeVar

from rcp_lib.messages import collected_warnings, warn

T = TypeVar("T")
WATCH_SECONDS = 0.25  # how long a worker may outlive its caller
WAVE = 4  # tasks a worker, for a back end that cannot stream its results


def run_tasks(
    function: Callable[..., T], tasks: Iterable[tuple], n_jobs: int | None = None
) -> Generator[T, None, None]:
    """Yield `function(*task)` for each task in order, with only a few tasks in memory at a time.

    `n_jobs=None` follows an enclosing `joblib.parallel_config`, or else uses every core. Closing
    the generator early, or an interruption, cancels the tasks that remain. A worker's warnings
    are raised again here.
    """
    if n_jobs is not None and (n_jobs == 0 or not isinstance(n_jobs, Integral)):
        raise ValueError(f"n_jobs is {n_jobs!r}. Pass a number of workers, or -1 for every core.")
    if n_jobs == 1:
        for task in tasks:
            yield function(*task)
        return
    calls = ((os.getpid(), function, task) for task in tasks)
    with closing(_in_parallel(calls, n_jobs)) as finished:
        for result, raised in finished:
            for warning in raised:
                warn(warning)
            yield result


def _in_parallel(tasks: Iterable[tuple], n_jobs: int | None) -> Generator[Any, None, None]:
    import joblib  # a single solve should not wait for this import

    backend, configured = joblib.parallel.get_active_backend()
    if n_jobs is None:
        n_jobs = configured or -1
    options: dict[str, Any] = {"batch_size": 1}
    if isinstance(backend, joblib.parallel.LokyBackend):
        options |= {"initializer": _end_with, "initargs": (os.getpid(),)}
    calls = (joblib.delayed(_call)(*task) for task in tasks)
    if backend.supports_return_generator:
        with ExitStack() as cancel:
            with _deaf_to_ctrl_c() if "initializer" in options else nullcontext():
                results = joblib.Parallel(n_jobs, return_as="generator", **options)(calls)
                cancel.callback(results.close)
            yield from results
        return
    with joblib.Parallel(n_jobs, **options) as parallel:
        while wave := list(islice(calls, WAVE * joblib.effective_n_jobs(n_jobs))):
            yield from parallel(wave)


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Put off Ctrl-C while workers start. They inherit that, and leave it to their caller.

    A terminal sends it to every process, and each worker would print a traceback.
    """
    if os.name != "posix":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # first, since starting it lets Ctrl-C through again
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _call(caller: int, function: Callable[..., T], task: tuple) -> tuple[T, list[Warning | str]]:
    if os.getpid() == caller:  # a thread's warnings reach the user as they are
        return function(*task), []
    with collected_warnings() as caught:
        return function(*task), [each.message for each in caught]


def _end_with(caller: int) -> None:
    """Have this worker exit once its caller has gone. One that was killed cannot stop it."""

    def watch() -> None:
        while os.getppid() == caller:
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":  # on Windows a launcher may stand between the two
        threading.Thread(target=watch, daemon=True).start()
