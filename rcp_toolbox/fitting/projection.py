"""Variable projection, for separate channels and for shared modes alike.

A *table* describes one output of one experiment, with a column for each reading. Its rows are the
regressors of the linear parameters, then the derivatives by the nonlinear ones, and last what is to
be explained: at first the readings, and after the linear fit its residuals.
"""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise

import numpy as np

from rcp_lib.checks import Array
from rcp_toolbox.fitting.data import Data
from rcp_toolbox.models.noise_model import NoiseModel


def slices(sizes: Iterable[int], first: int = 0) -> list[slice]:
    """Return consecutive slices of these sizes."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=first))]


def normal_equations(
    tables: Sequence[Array], linear: int, data: Data, weighting: NoiseModel
) -> tuple[Array, Array]:
    """Return the matrix and the right side that give the first `linear` parameters."""
    gram, projection = np.zeros((linear, linear)), np.zeros(linear)
    for table, clock in zip(tables, data.clocks, strict=True):
        white = weighting.whiten(table[:linear], clock)
        gram += white @ white.T
        projection += white @ weighting.whiten(table[-1], clock)
    return gram, projection


def gauss_newton(
    tables: Sequence[Array], inverse: Array, data: Data, weighting: NoiseModel
) -> tuple[float, Array, Array]:
    """Return the cost, and the nonlinear parameters' Hessian and direction of descent.

    `inverse` is that of the normal equations. Following Kaufman, each derivative keeps only what
    the linear parameters cannot imitate.
    """
    linear, rows = len(inverse), len(tables[0])
    products = np.zeros((rows, rows - linear))
    for table, clock in zip(tables, data.clocks, strict=True):
        white = weighting.whiten(table, clock)
        products += white @ white[linear:].T
    kept = products[linear:] - products[:linear].T @ inverse @ products[:linear]
    return float(products[-1, -1]), kept[:-1, :-1], kept[:-1, -1]
