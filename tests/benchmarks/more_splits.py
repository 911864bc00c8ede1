"""More seeded two-block problems, in five families, to be judged by `splits.solved`.

All are simulated. The cost's unit spans six decades and the unit of x spans four. `Case.unit` is
the factor by which the two together multiply a suitable β.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import fft, linalg, optimize, special

from rcp_toolbox.solvers.examples import Array, Case, Update, _same, _squares

SIDE = 32  # of an image


def cases(each: int, seed: int) -> Iterator[Case]:
    for number, (kind, make) in enumerate(KINDS.items()):
        for index in range(each):
            rng = np.random.default_rng([seed, 100 + number, index])
            case = replace(make(rng), kind=kind)
            yield _in_units(case, 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-2, 2))


def _in_units(case: Case, cost_unit: float, x_unit: float) -> Case:
    unit = cost_unit / x_unit**2
    return replace(
        case,
        x_step=lambda v, beta: x_unit * case.x_step(v / x_unit, beta / unit),
        z_step=lambda v, beta: x_unit * case.z_step(v / x_unit, beta / unit),
        start=x_unit * case.start,
        cost=lambda x: case.cost(x / x_unit),
        unit=unit,
    )


def _shrunk(v: Array, by: float) -> Array:
    return np.sign(v) * np.maximum(np.abs(v) - by, 0)


def _polar(v: Array) -> Array:
    """Return the nearest matrix with orthonormal columns."""
    u, _, vt = np.linalg.svd(v, full_matrices=False)
    return u @ vt


def _graded(rng: np.random.Generator, rows: int, columns: int, decades: float) -> Array:
    """Return a tall matrix whose squared singular values fall from 1 over so many decades."""
    left, right = (_polar(rng.standard_normal((size, columns))) for size in (rows, columns))
    return left * np.logspace(0, -decades / 2, columns) @ right


def _fit_step(design: Array, y: Array) -> Update:
    """Return the x-update for f = ‖y - design x‖² / 2 and A = I, where x may be a matrix."""
    u, sigma, vt = np.linalg.svd(design, full_matrices=False)
    moment = y.T @ u * sigma
    return lambda v, beta: ((moment + beta * v.T @ vt.T) / (sigma**2 + beta) @ vt).T


def _norm_step(matrix: Array, weight: float) -> Update:
    """Return the x-update for f = weight ‖x‖² / 2 and A = matrix."""
    u, sigma, vt = np.linalg.svd(matrix, full_matrices=False)
    return lambda v, beta: (v @ u * sigma / (sigma**2 + weight / beta)) @ vt


def _onto_solutions(matrix: Array, b: Array) -> Callable[[Array], Array]:
    null, particular = linalg.null_space(matrix), np.linalg.lstsq(matrix, b)[0]
    return lambda v: particular + null @ (v @ null)


def _descend(
    value_and_slope: Callable[[Array], tuple[float, Array]],
    start: Array,
    bounds: tuple[float, float] = (-np.inf, np.inf),
    steps: int = 500,
) -> optimize.OptimizeResult:
    return optimize.minimize(
        value_and_slope,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(*bounds),
        options={"ftol": 1e-13, "gtol": 1e-9, "maxiter": steps},
    )


def _standard_lp(rng: np.random.Generator) -> Case:
    """Negative entries are charged at twice the largest multiplier, which is an exact penalty."""
    matrix, prices = rng.standard_normal((20, 50)), rng.uniform(0.1, 2, 50)
    b = matrix @ rng.random(50)
    best = optimize.linprog(prices, A_eq=matrix, b_eq=b)
    onto, null = _onto_solutions(matrix, b), linalg.null_space(matrix)
    slope, charge = null @ (prices @ null), 2 * best.lower.marginals.max()

    def cost(x: Array) -> float:
        x = onto(x)
        return prices @ x + charge * np.maximum(-x, 0).sum()

    return Case(
        lambda v, beta: onto(v) - slope / beta,
        lambda v, _: np.maximum(v, 0),
        _same,
        np.zeros(50),
        cost,
        best.fun,
    )


def _inequality_lp(rng: np.random.Generator) -> Case:
    """The origin is strictly feasible, so x is rounded by shortening it."""
    matrix, b = rng.standard_normal((80, 20)), rng.uniform(0.5, 2, 80)
    prices = -rng.random(80) @ matrix
    inverse = np.linalg.pinv(matrix)
    slope = inverse @ (prices @ inverse)
    return Case(
        lambda v, beta: inverse @ v - slope / beta,
        lambda v, _: np.minimum(v, b),
        matrix.__matmul__,
        np.zeros(20),
        lambda x: prices @ x / max(1, np.max(matrix @ x / b)),
        optimize.linprog(prices, A_ub=matrix, b_ub=b, bounds=(None, None)).fun,
    )


def _basis_pursuit(rng: np.random.Generator) -> Case:
    matrix, truth = rng.standard_normal((40, 100)), np.zeros(100)
    truth[:10] = rng.choice([-1, 1], 10) * 10 ** rng.uniform(-1, 0.5, 10)
    b = matrix @ truth
    onto = _onto_solutions(matrix, b)
    return Case(
        lambda v, _: onto(v),
        lambda v, beta: _shrunk(v, 1 / beta),
        _same,
        np.zeros(100),
        lambda x: np.abs(onto(x)).sum(),
        optimize.linprog(np.ones(200), A_eq=np.c_[matrix, -matrix], b_eq=b).fun,
    )


def _least_deviations(rng: np.random.Generator) -> Case:
    design = rng.standard_normal((100, 15))
    wild = (rng.random(100) < 0.2) * rng.uniform(-5, 5, 100)
    y = design @ rng.standard_normal(15) + wild + 0.1 * rng.standard_normal(100)
    inverse = np.linalg.pinv(design)
    return Case(
        lambda v, _: inverse @ v,
        lambda v, beta: y + _shrunk(v - y, 1 / beta),
        design.__matmul__,
        np.zeros(15),
        lambda x: np.abs(y - design @ x).sum(),
        -optimize.linprog(y, A_eq=design.T, b_eq=np.zeros(15), bounds=(-1, 1)).fun,
    )


def _stiff_data(rng: np.random.Generator, truth: Array) -> tuple[Array, Array]:
    design = _graded(rng, 60, truth.size, rng.uniform(4, 6))
    return design, design @ truth + 0.003 * rng.standard_normal(60)


def _in_a_box(design: Array, y: Array, low: float, high: float) -> optimize.OptimizeResult:
    return optimize.lsq_linear(design, y, (low, high), "bvls", tol=1e-14, max_iter=5000)


def _stiff_bounded(design: Array, y: Array, low: float, high: float) -> Case:
    return Case(
        _fit_step(design, y),
        lambda v, _: np.clip(v, low, high),
        _same,
        np.zeros(design.shape[1]),
        lambda x: _squares(y - design @ np.clip(x, low, high)) / 2,
        _in_a_box(design, y, low, high).cost,
    )


def _stiff_nnls(rng: np.random.Generator) -> Case:
    truth = np.maximum(rng.standard_normal(40), 0)
    return _stiff_bounded(*_stiff_data(rng, truth), 0, np.inf)


def _stiff_box(rng: np.random.Generator) -> Case:
    return _stiff_bounded(*_stiff_data(rng, rng.uniform(-1.3, 1.3, 40)), -1, 1)


def _stiff_lasso(rng: np.random.Generator) -> Case:
    """The reference is the value of the dual, a least-squares problem in a box."""
    design, y = _stiff_data(rng, (np.arange(40) < 12) * rng.standard_normal(40))
    weight = 10 ** rng.uniform(-4, -3)
    dual = _in_a_box(weight * np.linalg.pinv(design).T, y, -1, 1)
    fitted = design @ np.linalg.lstsq(design, dual.fun)[0]
    return Case(
        _fit_step(design, y),
        lambda v, beta: _shrunk(v, weight / beta),
        _same,
        np.zeros(40),
        lambda x: _squares(y - design @ x) / 2 + weight * np.abs(x).sum(),
        (_squares(y) - _squares(fitted)) / 2,
    )


def _stiff_inequalities(rng: np.random.Generator) -> Case:
    """A quadratic program built around its solution and multipliers, with 12 active rows."""
    design, best = _graded(rng, 30, 30, rng.uniform(4, 6)), rng.standard_normal(30)
    matrix = rng.standard_normal((60, 30)) / np.sqrt(30)
    matrix[:12] += np.outer(rng.uniform(0.5, 1.5, 12) - matrix[:12] @ best, best) / _squares(best)
    b = np.r_[matrix[:12] @ best, np.abs(matrix[12:] @ best) + rng.uniform(0.1, 1, 48)]
    residual = np.linalg.solve(design.T, rng.uniform(0.1, 1, 12) @ matrix[:12])
    y = design @ best + 0.1 * residual / np.linalg.norm(residual)
    q, r = np.linalg.qr(matrix)
    back = np.linalg.inv(r)
    step = _fit_step(design @ back, y)

    def cost(x: Array) -> float:
        return _squares(y - design @ x / max(1, np.max(matrix @ x / b))) / 2

    return Case(
        lambda v, beta: back @ step(v @ q, beta),
        lambda v, _: np.minimum(v, b),
        matrix.__matmul__,
        np.zeros(30),
        cost,
        cost(best),
    )


def _labelled(rng: np.random.Generator, truth: Array) -> Array:
    """Return 120 rows of features, each multiplied by its noisy label of ±1."""
    features = rng.standard_normal((120, truth.size))
    return features * np.sign(features @ truth + rng.logistic(size=120))[:, None]


def _logistic_step(v: Array, beta: float) -> Array:
    """Minimise log(1 + exp(-z)) + β (z - v)² / 2, entry by entry.

    A reflection makes the root positive. There, Newton's method climbs to it from a lower bound.
    """
    positive = v > -0.5 / beta
    v = np.where(positive, v, -v - 1 / beta)
    z = np.maximum(v + special.wrightomega(-v - np.log(2 * beta)), 0)
    for _ in range(6):
        miss = special.expit(-z)
        z = z + (miss - beta * (z - v)) / (beta + miss * (1 - miss))
    return np.where(positive, z, -z)


def _sparse_logistic(rng: np.random.Generator) -> Case:
    """Here f = 0, and A stacks the margins on the coefficients."""
    signed = _labelled(rng, (np.arange(30) < 6) * 2 * rng.standard_normal(30))
    matrix, weight = np.r_[signed, np.eye(30)], rng.uniform(1, 4)
    inverse, both = np.linalg.pinv(matrix), np.c_[signed, -signed]

    def of_parts(parts: Array) -> tuple[float, Array]:
        margins = both @ parts
        value = np.logaddexp(0, -margins).sum() + weight * parts.sum()
        return value, weight - special.expit(-margins) @ both

    return Case(
        lambda v, _: inverse @ v,
        lambda v, beta: np.r_[_logistic_step(v[:120], beta), _shrunk(v[120:], weight / beta)],
        matrix.__matmul__,
        np.zeros(30),
        lambda x: np.logaddexp(0, -signed @ x).sum() + weight * np.abs(x).sum(),
        _descend(of_parts, np.zeros(60), (0, np.inf)).fun,
    )


def _poisson(rng: np.random.Generator) -> Case:
    """Ridge regression of counts, with a logarithmic link. The loss is half the deviance."""
    design = np.c_[np.ones(100), rng.standard_normal((100, 14))]
    truth = np.r_[rng.uniform(1, 3), 0.4 * rng.standard_normal(14)]
    counts = rng.poisson(np.exp(design @ truth))

    def z_step(v: Array, beta: float) -> Array:
        moved = v + counts / beta
        omega = special.wrightomega(moved - np.log(beta))
        return np.where(omega > 1, np.log(beta * np.maximum(omega, 1)), moved - omega)

    def cost(x: Array) -> float:
        rates = np.exp(np.minimum(design @ x, 300))
        return special.kl_div(counts, rates).sum() + _squares(x) / 2

    best = _descend(lambda x: (cost(x), (np.exp(design @ x) - counts) @ design + x), truth)
    return Case(_norm_step(design, 1), z_step, design.__matmul__, np.zeros(15), cost, best.fun)


def _graphical_lasso(rng: np.random.Generator) -> Case:
    """The loss is Stein's, which is zero at the inverse of the sample covariance."""
    links = np.triu((rng.random((15, 15)) < 0.2) * rng.uniform(-1, 1, (15, 15)), 1)
    precision = links + links.T
    precision += (0.2 - np.linalg.eigvalsh(precision)[0]) * np.eye(15)
    samples = rng.standard_normal((100, 15)) @ np.linalg.cholesky(np.linalg.inv(precision)).T
    covariance, weight = samples.T @ samples / 100, 0.08
    offset = np.linalg.slogdet(covariance)[1]

    def x_step(v: Array, beta: float) -> Array:
        values, vectors = np.linalg.eigh(beta * (v + v.T) / 2 - covariance)
        total = np.abs(values) + np.sqrt(values**2 + 4 * beta)
        return vectors * np.where(values > 0, total / (2 * beta), 2 / total) @ vectors.T

    def cost(x: Array) -> float:
        x = (x + x.T) / 2
        values = np.linalg.eigvalsh(x)
        if values[0] <= 0:
            return np.inf
        loss = np.vdot(covariance, x) - np.log(values).sum() - offset - 15
        return loss + weight * np.abs(x).sum()

    dual = covariance + weight * np.eye(15)
    for _ in range(500):  # projected ascent of log det, in a box around the covariance
        values, vectors = np.linalg.eigh(dual)
        dual += vectors * (values[0] ** 2 / values) @ vectors.T
        dual = np.clip(dual, covariance - weight, covariance + weight)
    least = np.linalg.slogdet(dual)[1] - offset
    return Case(x_step, lambda v, beta: _shrunk(v, weight / beta), _same, np.eye(15), cost, least)


def _svm(rng: np.random.Generator) -> Case:
    signed, weight = _labelled(rng, rng.standard_normal(15)), rng.uniform(1, 4)

    def dual(shares: Array) -> tuple[float, Array]:
        x = shares @ signed / weight
        return weight * _squares(x) / 2 - shares.sum(), signed @ x - 1

    return Case(
        _norm_step(signed, weight),
        lambda v, beta: np.maximum(v, np.minimum(v + 1 / beta, 1)),
        signed.__matmul__,
        np.zeros(15),
        lambda x: np.maximum(1 - signed @ x, 0).sum() + weight * _squares(x) / 2,
        -_descend(dual, np.zeros(120), (0, 1), steps=300).fun,
    )


def _descend_frames(
    value_and_slope: Callable[[Array], tuple[float, Array]], start: Array, steps: int
) -> Array:
    """Return a local minimum among matrices with orthonormal columns, written as polar factors."""

    def of_entries(entries: Array) -> tuple[float, Array]:
        u, sigma, vt = np.linalg.svd(entries.reshape(start.shape), full_matrices=False)
        value, slope = value_and_slope(u @ vt)
        inside = u.T @ slope @ vt.T
        turning = u @ ((inside - inside.T) / np.add.outer(sigma, sigma))
        return value, ((turning + (slope @ vt.T - u @ inside) / sigma) @ vt).ravel()

    return _polar(_descend(of_entries, start.ravel(), steps=steps).x.reshape(start.shape))


def _procrustes(rng: np.random.Generator) -> Case:
    design, truth = _graded(rng, 40, 20, 2), _polar(rng.standard_normal((20, 4)))
    y = design @ truth + 0.02 * rng.standard_normal((40, 4))

    def cost(x: Array) -> float:
        return _squares(y - design @ _polar(x)) / 2

    best = _descend_frames(lambda x: (cost(x), design.T @ (design @ x - y)), truth, 150)
    start = _polar(rng.standard_normal((20, 4)))
    return Case(_fit_step(design, y), lambda v, _: _polar(v), _same, start, cost, cost(best))


def _shortfall(samples: Array) -> Array:
    """Return F with ‖F x‖² the variance that a unit x lacks, as a share of the greatest."""
    _, sigma, vt = np.linalg.svd(samples, full_matrices=False)
    return np.sqrt(1 - (sigma / sigma[0]) ** 2)[:, None] * vt


def _leading_subspace(rng: np.random.Generator) -> Case:
    """Every rotation of a solution is a solution, and other invariant subspaces are saddles."""
    factor = _shortfall(rng.standard_normal((80, 30)))
    return Case(
        _fit_step(factor, np.zeros((30, 4))),
        lambda v, _: _polar(v),
        _same,
        _polar(rng.standard_normal((30, 4))),
        lambda x: _squares(factor @ _polar(x)) / 2,
        _squares(factor[:4]) / 2,
    )


def _sparse_pca(rng: np.random.Generator) -> Case:
    """A makes two copies of x: one has orthonormal columns, and the other pays an l1 norm."""
    truth = _polar(np.eye(5)[np.arange(30) // 6, :3] * rng.uniform(0.5, 1.5, (30, 3)))
    samples = 3 * rng.standard_normal((100, 3)) @ truth.T + rng.standard_normal((100, 30))
    factor, weight = _shortfall(samples), 0.04
    step = _fit_step(factor, np.zeros((30, 3)))

    def smoothed(x: Array, width: float) -> tuple[float, Array]:
        sizes, lack = np.hypot(x, width), factor @ x
        return _squares(lack) / 2 + weight * sizes.sum(), factor.T @ lack + weight * x / sizes

    def cost(x: Array) -> float:
        x = _polar(x)
        return _squares(factor @ x) / 2 + weight * np.abs(x).sum()

    best = truth
    for width in (1e-2, 1e-3, 1e-4):
        best = _descend_frames(lambda x, width=width: smoothed(x, width), best, 60)
    return Case(
        lambda v, beta: step(v.mean(axis=0), 2 * beta),
        lambda v, beta: np.stack([_polar(v[0]), _shrunk(v[1], weight / beta)]),
        lambda x: np.stack([x, x]),
        _polar(rng.standard_normal((30, 3))),
        cost,
        cost(best),
    )


def _gradient(x: Array) -> Array:
    """Return the differences down and across, with zeros at the far edges."""
    z = np.zeros((2, *x.shape))
    z[0, :-1], z[1, :, :-1] = x[1:] - x[:-1], x[:, 1:] - x[:, :-1]
    return z


def _gradient_adjoint(z: Array) -> Array:
    x = np.zeros(z.shape[1:])
    x[1:] += z[0, :-1]
    x[:-1] -= z[0, :-1]
    x[:, 1:] += z[1, :, :-1]
    x[:, :-1] -= z[1, :, :-1]
    return x


def _lengths(z: Array) -> Array:
    return np.sqrt(z[0] ** 2 + z[1] ** 2)


def _patches(rng: np.random.Generator) -> Array:
    """Return three overlapping rectangles, as a whole number from 0 to 7 for each pixel."""
    image = np.zeros((SIDE, SIDE), int)
    for level in (1, 2, 4):
        (top, left), (height, width) = 3 * rng.integers(1, 6, 2), 3 * rng.integers(3, 6, 2)
        image[top : top + height, left : left + width] += level
    return image


COSINES = fft.dct(np.eye(SIDE), axis=0, norm="ortho")
_CURVATURES = 4 * np.sin(np.pi * np.arange(SIDE) / (2 * SIDE)) ** 2
LAPLACIAN = np.add.outer(_CURVATURES, _CURVATURES)  # its eigenvalues, in the basis of cosines


def _to_cosines(x: Array) -> Array:
    return COSINES @ x @ COSINES.T


def _from_cosines(x: Array) -> Array:
    return COSINES.T @ x @ COSINES


def _image_step(y: Array, gains: Array | float) -> Update:
    """Return the x-update for A the gradient, and a misfit to y after a blur with these gains."""
    moment = gains * _to_cosines(y)

    def x_step(v: Array, beta: float) -> Array:
        pull = _to_cosines(_gradient_adjoint(v))
        pull[0, 0] = 0  # only rounding error, which a large β would magnify
        return _from_cosines((moment + beta * pull) / (gains**2 + beta * LAPLACIAN))

    return x_step


def _total_variation(y: Array, gains: Array | float, weight: float) -> Case:
    """The reference comes from the primal-dual method of Chambolle and Pock."""
    data = _to_cosines(y)

    def z_step(v: Array, beta: float) -> Array:
        return v * (1 - weight / np.maximum(beta * _lengths(v), weight))

    def cost(x: Array) -> float:
        return _squares(data - gains * _to_cosines(x)) / 2 + weight * _lengths(_gradient(x)).sum()

    best, ahead, dual, step = y, y, np.zeros((2, SIDE, SIDE)), 0.005 / weight
    for _ in range(700):
        dual += _gradient(ahead) / (8 * step)
        dual *= weight / np.maximum(_lengths(dual), weight)
        moved = _to_cosines(best - step * _gradient_adjoint(dual))
        new = _from_cosines((moved + step * gains * data) / (1 + step * gains**2))
        best, ahead = new, 2 * new - best
    return Case(_image_step(y, gains), z_step, _gradient, y, cost, cost(best))


def _tv_denoising(rng: np.random.Generator) -> Case:
    y = _patches(rng) / 7 + 0.1 * rng.standard_normal((SIDE, SIDE))
    return _total_variation(y, 1.0, rng.uniform(0.08, 0.2))


def _tv_deblurring(rng: np.random.Generator) -> Case:
    gains = np.exp(-rng.uniform(0.5, 1.5) * LAPLACIAN)
    blurred = _from_cosines(gains * _to_cosines(_patches(rng) / 7))
    return _total_variation(blurred + 0.01 * rng.standard_normal((SIDE, SIDE)), gains, 0.003)


def _l0_gradient(rng: np.random.Generator) -> Case:
    """An image that pays for each pixel with a gradient. The reference has the true edges."""
    labels, weight = _patches(rng), 0.1
    y = labels + 0.1 * rng.standard_normal((SIDE, SIDE))
    means = np.bincount(labels.ravel(), y.ravel()) / np.maximum(np.bincount(labels.ravel()), 1)

    def z_step(v: Array, beta: float) -> Array:
        return v * (_lengths(v) ** 2 > 2 * weight / beta)

    def cost(x: Array) -> float:
        return _squares(y - x) / 2 + weight * np.sum(_lengths(_gradient(x)) > 1e-3)

    return Case(_image_step(y, 1.0), z_step, _gradient, y, cost, cost(means[labels]))


_MAKERS = {
    "linear programs": {
        "standard LP": _standard_lp,
        "inequality LP": _inequality_lp,
        "basis pursuit": _basis_pursuit,
        "least deviations": _least_deviations,
    },
    "badly conditioned": {
        "stiff NNLS": _stiff_nnls,
        "stiff lasso": _stiff_lasso,
        "stiff box QP": _stiff_box,
        "stiff inequality QP": _stiff_inequalities,
    },
    "other losses": {
        "sparse logistic": _sparse_logistic,
        "Poisson regression": _poisson,
        "graphical lasso": _graphical_lasso,
        "SVM": _svm,
    },
    "orthogonality": {
        "Procrustes": _procrustes,
        "leading subspace": _leading_subspace,
        "sparse PCA": _sparse_pca,
    },
    "images": {
        "TV denoising": _tv_denoising,
        "TV deblurring": _tv_deblurring,
        "l0 gradient": _l0_gradient,
    },
}
FAMILIES = {family: tuple(makers) for family, makers in _MAKERS.items()}
KINDS = {kind: make for makers in _MAKERS.values() for kind, make in makers.items()}
