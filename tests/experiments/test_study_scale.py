"""The study on several workers, on a Dask cluster, with many runs, and when it is stopped."""

import contextlib
import os
import signal
import subprocess
import sys
import time
import tracemalloc

import joblib
import numpy as np
import pytest

import rcp_lib as rcp
from rcp_lib.admm.runner import run_tasks
from rcp_lib.experiments import tasks
from rcp_lib.experiments.configurations import Configuration
from rcp_lib.experiments.study import run_study
from rcp_lib.report import final_values

CHOSEN = [Configuration(rcp.Constant()), Configuration(rcp.SelfAdaptive(), 1, 5)]
TWO_BATCHES = {"runs": 51, "iterations": 40, "configurations": CHOSEN, "progress": False}


@pytest.fixture(scope="module")
def alone():
    return run_study(**TWO_BATCHES, n_jobs=1)


def assert_identical(study, other):
    np.testing.assert_equal(study.baselines, other.baselines)
    for one, two in zip(study.outcomes, other.outcomes, strict=True):
        np.testing.assert_equal(vars(one) | {"seconds": 0}, vars(two) | {"seconds": 0})
    assert final_values(study) == final_values(other)


@pytest.mark.filterwarnings("error::UserWarning")
def test_workers_change_no_bit(alone):
    assert_identical(run_study(**TWO_BATCHES, n_jobs=2), alone)


def test_workers_with_another_number_of_blas_threads_change_no_bit():
    one_run = TWO_BATCHES | {"runs": 1}
    threads = 2 if os.environ.get("OPENBLAS_NUM_THREADS") == "1" else 1
    with joblib.parallel_config(backend="loky", inner_max_num_threads=threads):
        assert_identical(run_study(**one_run, n_jobs=2), run_study(**one_run, n_jobs=1))


@pytest.mark.slow
def test_a_dask_cluster_changes_no_bit(alone):
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster, cluster.get_client() as client:
        with joblib.parallel_config(backend="dask"):
            study = run_study(**TWO_BATCHES)
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(executed.values()) >= 6  # two batches, each drawn once and solved twice
    assert_identical(study, alone)


def test_a_back_end_that_cannot_stream_keeps_the_order():
    class Unstreamed(joblib.parallel.ThreadingBackend):
        supports_return_generator = False

    with joblib.parallel_config(backend=Unstreamed(), n_jobs=2):
        assert list(run_tasks(pow, ((n, 2) for n in range(20)))) == [n * n for n in range(20)]


def test_memory_does_not_grow_by_a_state_a_run(monkeypatch):
    monkeypatch.setattr(tasks, "BATCH_RUNS", 10)
    monkeypatch.setattr(tasks, "kernel_estimate", rcp.least_squares)  # slow when traced

    def peak(runs):
        tracemalloc.start()
        try:
            run_study(runs, iterations=3, configurations=CHOSEN[1:], n_jobs=1, progress=False)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    state_bytes = 8 * (54 + 2 * (48 * 7 + 100))  # θ, w and μ
    peak(1)  # imports and caches
    assert peak(70) - peak(10) < 60 * state_bytes / 2


def test_costly_runs_make_small_tasks_so_that_the_bar_moves(monkeypatch):
    moves = []

    @contextlib.contextmanager
    def bar(label, total, **_):
        yield lambda steps: moves.append((label, steps))

    monkeypatch.setattr(tasks, "progress", bar)
    run_study(3, iterations=1001, configurations=CHOSEN, n_jobs=1)
    assert moves == [("records", 3), ("study", 1), ("study", 2), ("study", 3)]
    moves.clear()
    monkeypatch.setattr(tasks, "TASK_OPERATIONS", 1e7)
    run_study(4, iterations=500, configurations=CHOSEN[:1], n_jobs=1)
    assert moves == [("records", 2)] * 2 + [("study", 1)] * 4


INTERRUPTED_IMPORT = """
import runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
module = sys.argv.pop(1)

class Interrupt:
    def find_spec(self, name, *_):
        if name == module:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("as a compiled module reports it") from None

sys.meta_path.insert(0, Interrupt())
runpy.run_module("rcp_lib", run_name="__main__", alter_sys=True)
"""


@pytest.mark.parametrize(("module", "command"), [("numpy", "study"), ("rcp_toolbox", "show")])
def test_ctrl_c_during_an_import_prints_no_traceback(module, command, tmp_path):
    words = [sys.executable, "-c", INTERRUPTED_IMPORT, module, command]
    done = subprocess.run(words, capture_output=True, cwd=tmp_path, text=True)
    assert (done.returncode, done.stderr) == (130, "Interrupted. Earlier files are whole.\n")


@pytest.mark.skipif(os.name == "nt", reason="Windows has no signal masks")
def test_workers_leave_ctrl_c_to_their_caller():
    masks = run_tasks(signal.pthread_sigmask, [(signal.SIG_BLOCK, [])] * 2, n_jobs=2)
    assert all(signal.SIGINT in mask for mask in masks)
    assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, [])


ENDLESS = "study --runs 4 --iterations 1000000 --jobs 2 --overwrite --out"


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send these signals to one process")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGKILL", -9)])
def test_a_signal_leaves_no_worker_and_the_earlier_files(name, status, tmp_path):
    psutil = pytest.importorskip("psutil", reason="needs psutil to list the workers")
    (tmp_path / "claims.md").write_text("earlier")
    process = psutil.Popen(
        [sys.executable, "-m", "rcp_lib", *ENDLESS.split(), tmp_path],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs mute it
    )

    def running(worker):
        with contextlib.suppress(psutil.NoSuchProcess):
            return worker.status() != psutil.STATUS_ZOMBIE

    try:
        workers = []
        while sum(each.cpu_times().user > 1.5 for each in workers) < 2:  # until both are solving
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.1)
            workers = process.children(recursive=True)
        process.send_signal(getattr(signal, name))  # to the caller alone
        # The workers share the pipe, so it closes only when they have all gone.
        shown = process.communicate(timeout=60)[1]
        assert process.returncode == status
        assert name == "SIGKILL" or shown == b"Interrupted. Earlier files are whole.\n"
        psutil.wait_procs([each for each in workers if running(each)], timeout=2)
        assert not any(map(running, workers))
    finally:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
