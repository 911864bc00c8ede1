"""The covariance of a fit, against dense textbook formulas."""

import numpy as np
import pytest
from known_plants import lags, noise, record, respond, step, true_impulse
from scipy import linalg, optimize, stats

import rcp_lib as rcp
from rcp_toolbox.fitting.data import normalise
from rcp_toolbox.fitting.misfit import Channel, Structure, evaluate
from rcp_toolbox.fitting.uncertainty import covariance
from rcp_toolbox.models.noise import fit_noise


def least_squares_fit(u, y):
    """Return our fit of b exp(-d s) / (s + a) at SciPy's optimum, its Jacobian and residuals."""
    data = normalise([rcp.Record(u, y, u0=0, y0=0)])[0][0]
    (experiment,) = data.experiments

    def residual(x):
        return (
            respond(true_impulse([x[0]], [1, x[1]], x[2], len(u)), experiment.u[:, 0])
            - experiment.y
        )

    best = optimize.least_squares(residual, [0.2, 0.2, 2.5], jac="3-point", xtol=1e-14, ftol=1e-14)
    fit = evaluate(data, [Channel(0, Structure(1, 0), np.array([1, best.x[1]]), best.x[2])])
    return fit, best.jac, best.fun


def test_a_short_record_gets_students_interval():
    u = step(14, 2)
    fit, jacobian, residual = least_squares_fit(
        u, record(np.random.default_rng(1), lags(4), 2.5, u)
    )
    assert not fit_noise([residual]).order
    textbook = np.linalg.inv(jacobian.T @ jacobian) * (residual @ residual) / (14 - 3)
    ours = stats.norm.ppf(0.975) * np.sqrt(covariance(fit, held_delay=False).diagonal())
    assert ours == pytest.approx(stats.t.ppf(0.975, 14 - 3) * np.sqrt(textbook.diagonal()), 1e-4)


@pytest.mark.parametrize("seed", [0, 1, 5, 18])
def test_coloured_noise_is_estimated_by_restricted_likelihood(seed, monkeypatch):
    # The formula below is for one coefficient. In one such record of 8, chance favours more.
    monkeypatch.setattr("rcp_toolbox.models.noise.MAX_ORDER", 1)
    u, count = step(60), 60
    y = respond(true_impulse([1], lags(8), 2.5, count), u)
    y += 0.02 * noise(np.random.default_rng(seed), count, 0.85)
    fit, jacobian, residual = least_squares_fit(u, y)
    assert fit_noise([residual]).order == 1
    contrasts = linalg.null_space(jacobian.T)  # what no change of the parameters can reach

    def colour(pole):
        return linalg.toeplitz(pole ** np.arange(count)) / (1 - pole**2)

    def deviance(pole):
        spread, seen = contrasts.T @ colour(pole) @ contrasts, contrasts.T @ residual
        return (
            len(seen) * np.log(seen @ np.linalg.solve(spread, seen)) + np.linalg.slogdet(spread)[1]
        )

    pole = optimize.minimize_scalar(deviance, bounds=(0, 1 - 1 / count)).x
    variance = residual @ np.linalg.solve(colour(pole), residual) / (count - 4)
    estimator = np.linalg.pinv(jacobian)
    textbook = np.sqrt(np.diag(variance * estimator @ colour(pole) @ estimator.T))
    student = stats.t.ppf(0.975, max((count - 4) / (1 - 4 / np.log(pole)), 4))
    ours = stats.norm.ppf(0.975) * np.sqrt(covariance(fit, held_delay=False).diagonal())
    assert ours == pytest.approx(student * textbook, rel=0.005)
