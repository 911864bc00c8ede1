"""Sparse problems with a further restriction: a sign, bounds, groups, or a sum of one.

All are simulated. A case's `reference` is the global minimum, by enumeration. Two kinds are too
large for that, and have the answer of a method that was made for them.
"""

from functools import partial
from itertools import combinations

import numpy as np
from scipy import linalg, optimize

from benchmarks.enumerable import fit_on
from benchmarks.nonconvex import Case, keep_largest

KINDS = "positive spikes", "positive weights", "groups", "bounds", "shares"


def cases(each, seed, kinds=KINDS):
    makers = _spikes, _weights, _groups, _bounds, _shares
    for kind in kinds:
        number = KINDS.index(kind)
        for index in range(each):
            phi, y, project, thetas = makers[number](np.random.default_rng([seed, number, index]))
            costs = np.sum((y - np.array(thetas) @ phi.T) ** 2, axis=1)
            yield Case(kind, phi, y, np.eye(phi.shape[1]), project, thetas[costs.argmin()])


def keep_bounded(count, lower, upper, point):
    """Project onto the vectors within the bounds that have at most `count` non-zero elements."""
    clipped = np.clip(point, lower, upper)
    savings = point**2 - (point - clipped) ** 2
    return np.where(keep_largest(count, savings) != 0, clipped, 0)


def keep_groups(count, labels, point):
    return np.where(keep_largest(count, np.bincount(labels, point**2))[labels] != 0, point, 0)


def keep_shares(count, point):
    """Project onto the non-negative vectors that add up to one, with `count` non-zero elements."""
    places, shares = np.argsort(-point)[:count], np.zeros(len(point))
    level = np.max((np.cumsum(point[places]) - 1) / np.arange(1, count + 1))
    shares[places] = np.maximum(point[places] - level, 0)
    return shares


def positive_fit(phi, y, columns):
    theta = np.zeros(phi.shape[1])
    theta[columns] = optimize.nnls(phi[:, columns], y, maxiter=100 * len(columns))[0]
    return theta


def bounded_fit(phi, y, columns, lower, upper):
    theta, bounds = np.zeros(phi.shape[1]), (lower[columns], upper[columns])
    theta[columns] = optimize.lsq_linear(phi[:, columns], y, bounds, method="bvls").x
    return theta


def _subsets(elements, count):
    return [list(each) for each in combinations(range(elements), count)]


def _correlated(rng, rows, columns):
    mixing = linalg.cholesky(linalg.toeplitz(rng.uniform(0, 0.95) ** np.arange(columns)))
    return rng.standard_normal((rows, columns)) @ mixing


def _spikes(rng):
    """Spikes behind a blur. The rivals are the true places, and the largest of SciPy's `nnls`."""
    length, count = int(rng.integers(80, 200)), int(rng.integers(5, 11))
    blur = linalg.toeplitz(np.exp(-0.5 * (np.arange(length) / rng.uniform(2, 4)) ** 2))
    places = rng.choice(length, count, replace=False)
    heights = 10 ** rng.uniform(2, 4) * rng.lognormal(0, 1, count)
    y = blur[:, places] @ heights + rng.standard_normal(length)
    largest = np.argsort(positive_fit(blur, y, np.arange(length)))[-count:]
    thetas = [positive_fit(blur, y, each) for each in (places, largest)]
    return blur, y, partial(keep_bounded, count, 0, np.inf), thetas


def _weights(rng):
    """A few of many similar units must match some totals. The rival is forward selection."""
    rows, columns = int(rng.integers(25, 50)), int(rng.integers(150, 400))
    phi, count = rng.lognormal(1.5, 0.25, (rows, columns)), int(rows * rng.uniform(0.3, 0.6))
    y = phi @ rng.lognormal(2, 1, columns)
    chosen, theta, rest = [], np.zeros(columns), phi
    for _ in range(count):
        scores = (y - phi @ theta) @ rest / (np.linalg.norm(rest, axis=0) + 1e-9)
        scores[chosen] = -np.inf
        chosen.append(scores.argmax())
        theta, span = positive_fit(phi, y, chosen), linalg.orth(phi[:, chosen])
        rest = phi - span @ (span.T @ phi)
    return phi, y, partial(keep_bounded, count, 0, np.inf), [theta]


def _groups(rng):
    """Groups of one to four columns, which need not stand side by side."""
    groups, count = int(rng.integers(8, 13)), int(rng.integers(2, 5))
    labels = np.repeat(np.arange(groups), rng.integers(1, 5, groups))
    labels = rng.permutation(labels) if rng.random() < 0.5 else labels
    phi = _correlated(rng, 60, len(labels))
    y = phi @ (rng.standard_normal(len(labels)) * (rng.random(len(labels)) < 0.5))
    y += rng.standard_normal(60)
    phi *= 10 ** rng.uniform(-1, 1, len(labels))
    thetas = [fit_on(phi, y, np.isin(labels, each)) for each in _subsets(groups, count)]
    return phi, y, partial(keep_groups, count, labels), thetas


def _bounds(rng):
    """Each element has bounds of its own, and most of the true ones lie beyond them."""
    rows, columns = int(rng.integers(8, 20)), int(rng.integers(12, 17))
    phi = _correlated(rng, rows, columns)
    y = phi[:, rng.choice(columns, 3)] @ rng.uniform(-1, 1, 3) + 0.3 * rng.standard_normal(rows)
    lower, upper = rng.uniform(0.1, 0.6, (2, columns)) * [[-1], [1]]
    thetas = [bounded_fit(phi, y, each, lower, upper) for each in _subsets(columns, 3)]
    return phi, y, partial(keep_bounded, 3, lower, upper), thetas


def _shares(rng):
    """Four holdings must track an index."""
    columns = int(rng.integers(10, 15))
    phi = _correlated(rng, 40, columns) + rng.standard_normal((40, 1))
    y = phi @ rng.dirichlet(np.ones(columns)) + 0.1 * rng.standard_normal(40)
    thetas = []
    for count in range(1, 5):
        for first, *others in _subsets(columns, count):
            theta = np.zeros(columns)
            theta[others] = np.linalg.lstsq(phi[:, others] - phi[:, [first]], y - phi[:, first])[0]
            theta[first] = 1 - theta.sum()
            if theta.min() >= 0:
                thetas.append(theta)
    return phi, y, partial(keep_shares, 4), thetas
