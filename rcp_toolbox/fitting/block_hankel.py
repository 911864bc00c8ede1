"""Starting poles from the rank-constrained problem on the block Hankel matrix of the taps."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from rcp_lib.admm.loop import Options, iterate
from rcp_lib.checks import Array
from rcp_toolbox.fitting.taps import Grid, Regression
from rcp_toolbox.models.modes import Complex
from rcp_toolbox.models.noise_model import NoiseModel
from rcp_toolbox.solvers.low_rank import BETA0, DEFAULT_RULE, MEMORY
from rcp_toolbox.solvers.low_rank_step import LowRankForm
from rcp_toolbox.solvers.structure import WeightedMatrix, hankel_pattern

# Refinement follows, so the poles need only be in the right basin.
OPTIONS = Options(DEFAULT_RULE, BETA0, MEMORY, 12, 1e-5, keep_iterates=False)
QUICKEST = 0.05  # a discrete pole: a mode that falls further within one tap hardly shows in them


class BlockHankel:
    """The problem on one grid, with a regression for each output. It serves every order."""

    def __init__(self, parts: Sequence[Regression], grid: Grid) -> None:
        outputs, inputs = len(parts), len(grid.inputs)
        self.width = grid.width * grid.step
        self.noises = [NoiseModel(None, each.noise) for each in parts]
        first = np.array([each.lags + grid.width * each.silent for each in parts])
        self.delay = (first - 1 + grid.width / 2) * grid.step * (first > 1)

        # A dead time only shifts which taps stand in the matrix. The first, which a fraction of
        # a sample would distort, then stays out of it.
        taps = [np.arange(len(x.theta) // inputs) - x.silent[:, None] for x in parts]
        age = np.concatenate([each.ravel() for each in taps])
        kept = age >= 0
        places = np.flatnonzero(age[kept] == self.delay.any()) + np.arange(grid.taps)[:, None]
        columns = max((grid.taps + 1) * outputs // (outputs + inputs), 2)
        pattern = places.ravel()[hankel_pattern(grid.taps, columns, outputs, inputs)]

        gram = linalg.block_diag(*(each.gram for each in parts))[np.ix_(kept, kept)]
        projection = np.concatenate([each.projection for each in parts])[kept]
        self.form = LowRankForm(gram, projection, WeightedMatrix(pattern, gram), 1)
        self.kernel = np.concatenate([each.theta for each in parts])[kept]
        self.highest_order = min(pattern.shape) - outputs

    def evidence(self) -> Array:
        """Return about how much each further state would lower -2 log likelihood."""
        return linalg.svdvals(self.form.matrix.apply(self.kernel)) ** 2

    def solve(self, order: int) -> Array:
        """Return the taps that fit best among those of this order."""
        self.form.rank = order
        start = self.form.coordinates @ self.kernel
        return self.form.theta(iterate(self.form, start[None], OPTIONS)[0].theta)

    def realised(self, order: int) -> tuple[Complex, Complex]:
        """Solve, and read the poles and b from the shift structure, as Ho and Kalman did."""
        (outputs, inputs), weighted = self.delay.shape, self.form.matrix
        matrix = self.solve(order)[weighted.pattern]
        # Weights that vary from one block row to the next would spoil the shift.
        matrix *= np.tile(weighted.left[:outputs], (len(matrix) // outputs, 1))
        seen = np.linalg.svd(matrix @ weighted.right, full_matrices=False)[0][:, :order]
        discrete, vectors = np.linalg.eig(np.linalg.lstsq(seen[:-outputs], seen[outputs:])[0])
        b = np.linalg.lstsq(vectors, seen.T @ matrix[:, :inputs])[0].astype(complex)
        return continuous_poles(discrete, self.width), b


def continuous_poles(discrete: np.ndarray, width: float) -> Complex:
    """Return continuous-time poles. A negative real pole, which has none, becomes a fast one."""
    discrete = np.where((discrete.imag == 0) & (discrete.real < QUICKEST), QUICKEST, discrete)
    logarithm = np.log(discrete.astype(complex))
    return (np.maximum(logarithm.real, np.log(QUICKEST)) + 1j * logarithm.imag) / width
