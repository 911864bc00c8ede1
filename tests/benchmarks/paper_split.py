"""The paper's problem, posed for `solve_split` as a user would: z = [H(θ); y - Φθ] and f = 0."""

import numpy as np

import rcp_lib as rcp


def relay_problem(seed, columns, plant=None):
    test = rcp.relay_test(plant or rcp.Plant(), seed=seed)
    return rcp.Problem.from_signals(test.u, test.y, 60, 6, columns)


def as_split(problem):
    """Return x_step, z_step, the kernel start and apply."""
    phi, y, taps = problem.phi, problem.y, problem.phi.shape[1]
    hankel = np.array([rcp.hankel(unit, problem.columns).ravel() for unit in np.eye(taps)]).T
    matrix, constant = np.r_[hankel, -phi], np.r_[np.zeros(len(hankel)), y]
    inverse = np.linalg.pinv(matrix)

    def z_step(v, beta):
        u, sigma, vt = np.linalg.svd(v[: -len(y)].reshape(-1, problem.columns), full_matrices=False)
        kept = slice(problem.rank)
        low_rank = u[:, kept] * sigma[kept] @ vt[kept]
        return np.r_[low_rank.ravel(), v[-len(y) :] * beta / (beta + 2)]

    return (
        lambda v, _: inverse @ (v - constant),
        z_step,
        rcp.kernel_estimate(phi, y),
        lambda theta: matrix @ theta + constant,
    )
