"""Padé approximations of a dead time, as polynomials and in state space, and their rounding."""

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np

from rcp_lib.checks import Array
from rcp_toolbox.models.state_space import Matrices, from_polynomials, series

if TYPE_CHECKING:
    import control

EPSILON = float(np.finfo(float).eps)
AGREEMENT = 1e-4  # of a step response's peak: below what any record could tell
# A monic denominator's coefficients lie within this factor of 1. Far beyond it, a simulation can
# be right with one time step and overflow with another.
COEFFICIENT_RANGE = 1e32
FLOAT_RANGE = 1e150  # the product of two such coefficients is still a floating-point number
HORIZONS = (1, 2, 4, 8, 16)  # in the plant's longest time: several, since rounding is erratic


def with_delay(num: Array, den: Array, delay: float, order: int) -> "control.TransferFunction":
    """Return num(s) / den(s) behind a Padé approximation of this order.

    The order is lowered if its coefficients would overflow or underflow.
    """
    import control

    line: tuple[list[float], list[float]] = [1.0], [1.0]
    for n in range(1, order + 1):
        higher = control.pade(float(delay), n)
        if not _within(np.array(higher[1]), FLOAT_RANGE):
            break
        line = higher
    return control.tf(num, den) * control.tf(*line)


def well_conditioned(
    ratio: "control.TransferFunction", num: Array, den: Array, delay: float, dt: float
) -> bool:
    """Say whether python-control simulates the result of `with_delay` rightly.

    It uses an unscaled companion form, and drops small leading coefficients of the numerator. A
    bound on the coefficients does not catch every failure, so the step response is also tried
    against that of a state-space form.
    """
    import control
    from scipy.signal import BadCoefficients

    monic = ratio.den[0][0] / ratio.den[0][0][0]
    if not _within(monic[monic != 0], COEFFICIENT_RANGE):
        return False
    poles, order = np.roots(den), len(monic) - len(den)
    system = control.ss(*series(delay_line(delay, order), from_polynomials(num, den)))
    longest = delay + np.max(1 / np.abs(poles[poles != 0]), initial=dt)
    if poles.real.max() > 0:  # an unstable mode would overflow over a longer time
        longest = min(longest, delay + 1 / poles.real.max())
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", BadCoefficients)
        try:
            return all(_same_step(ratio, system, x * longest) for x in HORIZONS)
        except (BadCoefficients, ValueError, ArithmeticError):  # a coefficient is out of range
            return False


def _within(coefficients: Array, factor: float) -> bool:
    sizes = np.abs(coefficients)
    return bool(sizes.min() >= 1 / factor and sizes.max() <= factor)


def _same_step(trial: "control.LTI", reference: "control.LTI", duration: float) -> bool:
    import control

    time = np.linspace(0, duration, 20)
    found = control.step_response(trial, time).outputs
    expected = control.step_response(reference, time).outputs
    return bool(np.abs(found - expected).max() <= AGREEMENT * np.abs(expected).max())


def useful_order(delay: float, order: int, poles: np.ndarray, dt: float) -> int:
    """Return `order`, or the lower order beyond which rounding costs more than is gained.

    At the frequency ω, order n errs by n!² (ω delay)^(2n + 1) / ((2n)! (2n + 1)!). That is taken at
    the Nyquist frequency or the fastest pole. The approximation's matrix reaches n² / delay, and
    a simulation errs by the ratio of that to the slowest pole, times the machine precision.
    Order 0 leaves the delay out.
    """
    if delay == 0:
        return 0
    rates = np.r_[np.abs(poles[poles != 0]), np.pi / dt]
    # Logarithms, because these powers overflow and underflow.
    log_angle = math.log(delay) + math.log(rates.max())
    log_stiffness = -math.log(delay) - math.log(rates.min())
    for n in range(order):
        log_factor = 2 * math.lgamma(n + 1) - math.lgamma(2 * n + 1) - math.lgamma(2 * n + 2)
        log_truncation = log_factor + (2 * n + 1) * log_angle
        log_rounding = math.log(EPSILON * (n + 1) ** 2) + log_stiffness
        if log_truncation < log_rounding:
            return n
    return order


def delay_line(delay: float, order: int) -> Matrices:
    """Return the Padé approximation of exp(-delay s) in state space.

    It is (Z - 1) / (Z + 1), with `order` terms of the continued fraction
    Z = coth(s / 2) = 2 / s + 1 / (6 / s + 1 / (10 / s + …)) for a delay of 1. That is a ladder
    network, whose entries grow as order², where a polynomial's coefficients grow as a factorial.
    """
    if order == 0:
        return np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    ladder = np.eye(order, k=1) - np.eye(order, k=-1)
    ladder[0, 0] = 1
    weights = np.sqrt(4 * np.arange(order) + 2)
    a = -np.linalg.inv(ladder) * np.outer(weights, weights)
    return a / delay, a[:, :1] / delay, a[:1], np.full((1, 1), (-1.0) ** order)
