"""What the other candidates say of the best SISO model: how sure its structure is."""

import numpy as np

from rcp_lib.checks import Array
from rcp_toolbox.fitting.criterion import evidence, parameters, structure_prior
from rcp_toolbox.fitting.guesses import SHORTEST
from rcp_toolbox.fitting.limits import Limits
from rcp_toolbox.fitting.misfit import Channel, Fit, Structure, evaluate
from rcp_toolbox.fitting.pool import Pool
from rcp_toolbox.models.algebra import regular_inverse
from rcp_toolbox.models.modes import SETTLING
from rcp_toolbox.models.response import responses, shifts

DOUBT = 3.84  # what a parameter gains by chance at 95 %. The rest of its penalty is a preference
BISECTIONS = 5
FARTHEST = 0.5  # of the gain: a candidate further off has not pinned its own gain down


def impulse_gap(channel: Channel, other: Channel, longest: float) -> float:
    """Return how far another impulse response lies off the channel's, relative to its size."""
    rate = max(np.abs(channel.poles.real).min(), 1e-300)
    pulse = np.eye(1, round(min(channel.delay + SETTLING / rate, longest)) + 2)[0]

    def impulse(x: Channel) -> Array:
        return x.num @ responses(x.den, pulse, x.delay, 1, x.structure.direct)[-len(x.num) :]

    own = impulse(channel)
    return float(np.linalg.norm(impulse(other) - own) / np.linalg.norm(own))


def competitors(chosen: Channel, pool: Pool) -> list[tuple[Channel, float]]:
    """Return the candidates of another structure, each with its share of belief."""
    # The preference for rest is left out: a rival that lost only by it should widen the errors.
    fits, (floor, coloured, _) = pool.ranking(), pool.mismatch
    counts = np.array([parameters(each) + structure_prior(each, coloured) for each in fits])
    scores = np.array([evidence(each, floor) for each in fits]) + DOUBT * counts
    weights = np.exp((scores.min() - scores) / 2)
    beliefs = zip((each.channel() for each in fits), weights / weights.sum(), strict=True)
    return [
        (each, belief) for each, belief in beliefs if each.structure[:3] != chosen.structure[:3]
    ]


def disagreement(fit: Fit, pool: Pool) -> tuple[float, float]:
    """Return the variances that the choice of a structure adds to the gain and to the delay."""
    chosen, gain, delay = fit.channel(), 0.0, 0.0
    for other, belief in competitors(chosen, pool):
        if other.structure.integrating == chosen.structure.integrating:
            gain += belief * min(abs(other.gain - chosen.gain), FARTHEST * abs(chosen.gain)) ** 2
        delay += belief * (other.delay - chosen.delay) ** 2
    return gain, max(delay, hidden_lag(fit, pool.limits) ** 2 / DOUBT)


def hidden_lag(fit: Fit, limits: Limits) -> float:
    """Return the longest further lag that could have passed for a part of the delay.

    The best such lag may be tiny, so no candidate shows this. It is the edge of the profile
    likelihood.
    """
    if fit.size > 1 or limits.order or limits.told_delay:
        return 0.0
    channel = fit.channel()
    structure = Structure(2, 0, channel.structure.integrating)
    free, admitted = channel.structure.free_poles, 0.0
    lag = min(channel.delay, 1 / (abs(channel.poles[-1]) + 1e-300)) / 2
    for _ in range(BISECTIONS):
        trial = admitted + lag
        if trial < SHORTEST:
            break
        factor = np.array([1, 1 / trial])
        longer = Channel(0, structure, np.convolve(channel.den, factor), channel.delay - trial)
        other = evaluate(fit.data, [longer], fit.weighting)
        # The other poles and the delay may follow, as far as Gauss-Newton's step promises.
        moves = np.zeros((free + 1, free + 2))
        moves[:-1, :-1], moves[-1, -1] = shifts(factor, free, free + 1), 1
        descent = moves @ other.descent
        cost = other.cost - descent @ regular_inverse(moves @ other.hessian @ moves.T) @ descent
        if cost < fit.cost * (1 + DOUBT / fit.data.samples):
            admitted = trial
        lag /= 2
    return admitted
