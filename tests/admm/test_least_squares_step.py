"""The least-squares x-update agrees with `lstsq` on the stacked system, for each kind of input."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.linalg import norm
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from rcp_lib.admm.splits import least_squares_step as module
from rcp_lib.admm.splits.least_squares_step import least_squares_step

pytestmark = pytest.mark.filterwarnings("error")


class Duck:
    """An operator with no dtype, which counts its products."""

    def __init__(self, array):
        self.array, self.shape, self.calls = array, array.shape, 0

    def matvec(self, x):
        self.calls += 1
        return self.array @ x

    def rmatvec(self, x):
        return self.array.conj().T @ x


KINDS = {
    "svd": (np.array, None),
    "generalised svd": (np.array, np.array),
    "sparse": (sparse.coo_matrix, None),
    "mixed": (np.array, sparse.csc_array),
    "both sparse": (sparse.csr_array, sparse.lil_matrix),
    "matrix-free": (Duck, aslinearoperator),
}
every_kind = pytest.mark.parametrize("kind", KINDS)


def problem(kind, rows=14, columns=8):
    rng = np.random.default_rng(0)
    a = np.eye(columns) if KINDS[kind][1] is None else np.diff(np.eye(columns), axis=0)
    return rng.normal(size=(rows, columns)), rng.normal(size=rows), a, rng.normal(size=len(a))


def make(kind, phi, y, a):
    as_phi, as_matrix = KINDS[kind]
    return least_squares_step(as_phi(phi), y, as_matrix(a) if as_matrix else None)


def truth(phi, y, a, v, beta):
    return np.linalg.lstsq(np.vstack([phi, beta**0.5 * a]), np.concatenate([y, beta**0.5 * v]))[0]


def assert_close(x, wanted, tolerance=1e-10):
    assert x.shape == wanted.shape
    assert norm(x - wanted) <= tolerance * norm(wanted)


@every_kind
@pytest.mark.parametrize("rows", [4, 14])
@pytest.mark.parametrize(("p", "q", "r"), [(1, 1, 1), (1e6, 1e-6, 1e-6), (1e-20, 1e6, 1e3)])
def test_every_beta_is_solved_in_any_units(kind, rows, p, q, r):
    phi, y, a, v = problem(kind, rows)
    r = r if KINDS[kind][1] else 1
    step = make(kind, p * phi, q * y, r * a)
    for beta in [1e-8, 2e-8, 1e8, 2e8, 1e-4, 1e4, 1, 3]:
        v = np.roll(v, 1)
        x = step(v * r * q / p, beta * (p / r) ** 2)
        assert_close(x * p / q, truth(phi, y, a, v, beta))


@every_kind
@pytest.mark.parametrize("which", range(4))
def test_any_one_input_may_be_complex(kind, which):
    parts = list(problem(kind))
    if which != 2 or KINDS[kind][1]:
        parts[which] = parts[which] + 0.5j * np.roll(parts[which], 1)
    phi, y, a, v = parts
    step = make(kind, phi, y, a)
    for each in (v, v.real, v):
        x, wanted = step(each, 2), truth(phi, y, a, each, 2)
        assert_close(x, wanted)
        assert x.dtype == wanted.dtype


@every_kind
@pytest.mark.parametrize("dtype", [np.int8, np.float32])
def test_narrow_types_are_computed_in_double_precision(kind, dtype):
    phi, y, a, v = problem(kind)
    phi, y, v = (np.round(30 * each) for each in (phi, y, v))
    step = make(kind, phi.astype(dtype), y.astype(dtype), a.astype(dtype))
    assert_close(step(v.astype(dtype), 700), truth(phi, y, a, v, 700))


@every_kind
def test_shapes(kind):
    phi, y, a, v = problem(kind)
    x = make(kind, phi, y.reshape(2, 7), a)(v[None], 2)
    assert_close(x, truth(phi, y, a, v, 2).reshape((8,) if KINDS[kind][1] else (1, 8)))
    for k in (1, 3):
        ys, vs = np.vander(y, k), np.vander(v, k)
        assert_close(make(kind, phi, ys, a)(vs, 2), truth(phi, ys, a, vs, 2))


@every_kind
def test_a_rank_deficient_answer_minimises_and_ignores_earlier_calls(kind):
    phi, y, a, v = problem(kind)
    phi -= phi.mean(axis=1, keepdims=True)  # like the differences, it misses a constant
    step = make(kind, phi, y, a)
    first = step(v, 1)
    assert_close(phi @ first, phi @ truth(phi, y, a, v, 1))
    for size, beta in [(1, 1), (1, 3), (1, 1e-8), (1, 1e8), (1e12, 1), (0, 1)]:
        step(size * v[::-1], beta)
        assert_close(step(v, 1), first)


@every_kind
def test_zeros(kind):
    phi, y, a, v = problem(kind)
    assert_close(a @ make(kind, 0 * phi, y, a)(v, 1), v)
    step = make(kind, phi, 0 * y, a)
    step(v, 1)
    assert not step(0 * v, 1).any()
    if KINDS[kind][1]:
        assert not make(kind, 0 * phi, y, 0 * a)(v, 1).any()


@every_kind
def test_the_step_can_be_pickled(kind):
    phi, y, a, v = problem(kind)
    step = make(kind, phi, y, a)
    x = step(v, 1)
    assert_close(pickle.loads(pickle.dumps(step))(v, 1), x)


@pytest.mark.parametrize("as_matrix", [lambda a: None, np.asarray, sparse.csr_array])
def test_no_array_is_shared_or_changed(as_matrix):
    phi, y, a, v = problem("svd", rows=4)
    wanted = truth(phi, y, a, v, 1)
    v.flags.writeable = False
    step = least_squares_step(phi, y, as_matrix(a))
    for array in (phi, y, a, step(v, 1)):
        array[:] = np.nan
    assert_close(step(v, 1), wanted)


@every_kind
def test_a_new_beta_needs_no_factorisation(kind, monkeypatch):
    phi, y, a, v = problem(kind)
    step = make(kind, phi, y, a)
    monkeypatch.delattr(module, "svd")
    monkeypatch.delattr(np.linalg, "qr")
    assert_close(step(v, 5), truth(phi, y, a, v, 5))


@pytest.mark.parametrize("as_phi", [np.asarray, sparse.csr_array, Duck])
def test_a_wide_phi_forms_nothing_square(as_phi):
    phi = np.random.default_rng(0).normal(size=(5, 20_000))
    tracemalloc.start()
    x = least_squares_step(as_phi(phi), np.ones(5))(np.zeros(20_000), 100)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 20 * phi.nbytes
    assert_close(x, phi.T @ np.linalg.solve(phi @ phi.T + 100 * np.eye(5), np.ones(5)))


def test_a_warm_start_saves_products():
    phi, y, _, v = problem("svd", 120, 60)
    operator = Duck(phi)
    step = least_squares_step(operator, y)
    step(v, 100)
    cold = operator.calls
    step(v, 100 + 1e-7)
    assert operator.calls - cold < cold / 2


def test_the_diagonal_evens_out_the_columns(monkeypatch):
    monkeypatch.setattr(module, "ITERATIONS", 100)
    monkeypatch.setattr(module, "PROBES", 0)
    phi, y, a, v = problem("sparse", 240, 60)
    phi *= np.logspace(0, 4, 60)
    assert_close(make("sparse", phi, y, a)(v, 1), truth(phi, y, a, v, 1))


@pytest.mark.parametrize(("beta", "spared"), [(10, 0), (1e8, module.PROBES)])
def test_an_unfinished_solve_warns_unless_it_is_a_probe(beta, spared, monkeypatch):
    monkeypatch.setattr(module, "ITERATIONS", 2)
    monkeypatch.setattr(module, "PROBE_ITERATIONS", 1)
    phi, y, a, v = problem("mixed")
    step = make("mixed", phi, y, a)
    for shift in range(spared):
        step(np.roll(v, shift), beta)
    with pytest.warns(UserWarning, match="did not converge in 2 iterations"):
        step(-v, beta)


def test_real_pylops_operators_take_complex_vectors():
    pylops = pytest.importorskip("pylops")
    phi, y, _, v = problem("svd")
    derivative = pylops.FirstDerivative(8, kind="forward")
    step = least_squares_step(pylops.MatrixMult(phi), y, derivative)
    assert_close(step(1j * v, 2), truth(phi, y, derivative.todense(), 1j * v, 2))


EYE = np.eye(2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"phi": EYE * np.nan}, "phi has missing"),
        ({"phi": sparse.csr_array(EYE * np.nan)}, "phi has missing"),
        ({"phi": Duck(EYE * np.nan)}, "phi has missing"),
        ({"phi": [1, 2]}, "phi has shape"),
        ({"phi": [[1, 2], [3]]}, "phi must hold numbers"),
        ({"y": [1, np.inf]}, "y has missing"),
        ({"y": np.ma.masked_equal([1.0, 2.0], 2)}, "y has missing"),
        ({"y": [1, 2, 3]}, "Pass 2 values"),
        ({"y": np.ones((2, 0))}, "Pass 2 values"),
        ({"matrix": np.eye(3)}, "2 columns"),
        ({"matrix": np.diff}, "matvec and rmatvec"),
        ({"matrix": LinearOperator((2, 2), np.flip)}, "matvec and rmatvec"),
        ({"v": [1, 2, 3]}, "v has shape"),
        ({"v": np.ones((3, 2)), "y": np.ones((2, 3))}, "v has shape"),
        ({"v": [1, np.nan]}, "v has missing"),
        ({"beta": 0}, "beta is 0"),
        ({"beta": np.nan}, "beta is nan"),
    ],
)
def test_bad_input_is_explained(change, message):
    given = {"phi": EYE, "y": [1, 2], "v": [1, 2], "beta": 1, **change}
    v, beta = given.pop("v"), given.pop("beta")
    with pytest.raises(ValueError, match=message):
        least_squares_step(**given)(v, beta)
