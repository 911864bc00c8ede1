"""Find the poles of the best signal: ESPRIT for a start, and swaps to leave a local minimum."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from rcp_lib.checks import Array
from rcp_toolbox.solvers.poles.exponentials import NARROW, NEGLIGIBLE, Poles, distance, order
from rcp_toolbox.solvers.poles.gauss_newton import (
    Fit,
    Misfit,
    Quadratic,
    refined,
    triangular_factor,
)

SPARE_VECTORS, PASSES = 6, 3  # of the subspace iteration, which need only be good for a start
RATE_RATIO = 2.5  # between the decay rates at which the residual is scanned
FADED = 8  # time constants, after which a mode is left out of the scan
ADDITIONS, REMOVALS, TRIALS = 4, 8, 12  # how many of the most promising are kept in each round
DISTINCT = 0.6  # the `distance` below which two peaks of the scan are taken for one mode
HOPELESS = 30  # a swap is not tried if it loses this many times what it gains, to first order
ROUGH = 0.01  # of the cost of one sample: the tolerance while minima are only being compared
CHANCE = 20  # times the cost of one sample: about the most that a mode saves by fitting noise
START_STEPS, TRIAL_STEPS, SEARCH_STEPS = 50, 20, 1500  # limits on Gauss-Newton steps


class Change(NamedTuple):
    """Poles to add or to keep, and about how much the cost falls or rises as a result."""

    size: float
    poles: Poles


def leading_subspace(x: Array, rank: int) -> tuple[Array, Array]:
    """Return the leading left singular vectors and values of the square Hankel matrix of x.

    The matrix is never formed: subspace iteration needs only its products, which are convolutions.
    """
    columns = (len(x) + 1) // 2
    length = fft.next_fast_len(len(x), real=True)
    forward, inverse = (fft.fft, fft.ifft) if np.iscomplexobj(x) else (fft.rfft, fft.irfft)
    spectrum = forward(x, length)

    def times(vectors: Array) -> Array:
        product = inverse(spectrum * forward(vectors.T[:, ::-1], length), length)
        return product[:, len(vectors) - 1 : len(x)].T

    # Any vectors in general position will do, and fixed ones make the result repeatable.
    right = np.random.default_rng(0).standard_normal((columns, min(rank + SPARE_VECTORS, columns)))
    for _ in range(PASSES):
        left, _ = linalg.qr(times(right), mode="economic")
        right, factor = linalg.qr(times(left.conj()).conj(), mode="economic")
    rotation, sigma, _ = np.linalg.svd(factor.T.conj())
    return left @ rotation[:, :rank], sigma[:rank]


def esprit(x: Array, rank: int) -> Poles:
    """Return the poles of x, by total least squares ESPRIT.

    A shift by one sample multiplies each exponential by its pole. So with U the leading singular
    vectors of the Hankel matrix, the poles are the eigenvalues of the pencil U[1:] - p U[:-1].
    """
    subspace, _ = leading_subspace(x, rank)
    factor = triangular_factor(np.hstack([subspace[1:], subspace[:-1]]))
    pencil = np.linalg.svd(factor).Vh[:rank]
    above, below = linalg.eigvals(pencil[:, :rank], pencil[:, rank:], homogeneous_eigvals=True)
    poles = above / np.where(np.abs(below) < NEGLIGIBLE, NEGLIGIBLE, below.real)
    return poles if np.iscomplexobj(x) else poles[poles.imag >= 0]


def filled_signals(misfit: Misfit, rank: int) -> list[Array]:
    """Return the data of a diagonal Φ with the gaps filled: by zeros, and by straight lines.

    Zeros suit oscillations, and lines suit trends. Gaps at the ends are cut off instead.
    """
    values = misfit.y / misfit.phi
    seen = np.flatnonzero(misfit.seen)
    span = np.arange(seen[0], seen[-1] + 1)
    if len(span) <= 2 * rank:
        return [values]
    if len(span) == len(seen):
        return [values[span]]
    return [values[span], np.interp(span, seen, values[seen])]


def search(misfit: Misfit, starts: list[Poles]) -> tuple[Fit, int, bool]:
    """Return the best fit found, how many swaps led to it, and whether they ran out of steps.

    Each start is refined. Then a mode of the best is swapped for one that its residual holds, the
    poles are refined again, and the result is kept if it is better, until no swap is.
    """
    tolerance = ROUGH / misfit.samples
    margin = 1 - 10 * tolerance  # so that rounding never decides between equal minima
    best, *others = (refined(Fit(misfit, poles), tolerance, START_STEPS)[0] for poles in starts)
    for fit in others:
        if _score(fit) < margin * _score(best) and not best.exact:
            best = fit
    kept = 0
    while not best.exact and misfit.steps < SEARCH_STEPS:
        for poles in swaps(best):
            fit, _ = refined(Fit(misfit, poles), tolerance, TRIAL_STEPS)
            if _score(fit) < margin * _score(best):
                best, _ = refined(fit, tolerance, START_STEPS)
                kept += 1
                break
        else:
            return best, kept, False
    if best.exact and not misfit.seen.all():
        best = _pruned(best)
    return best, kept, not best.exact


def _score(fit: Fit) -> float:
    """Return the cost, raised so that a fit which blows up in a gap cannot win by chance."""
    if not fit.blows_up():
        return fit.cost
    return fit.cost * (1 + CHANCE / max(int(fit.misfit.seen.sum()), CHANCE))


def _pruned(fit: Fit) -> Fit:
    """Drop the spare modes of an exact fit, since they would magnify its rounding in a gap."""
    while len(fit.poles) > 1:
        kept = min(removals(fit), key=lambda change: change.size).poles
        if not len(kept):
            break
        smaller, _ = refined(Fit(fit.misfit, kept), ROUGH, TRIAL_STEPS)
        if not smaller.exact:
            break
        fit = smaller
    return fit


def swaps(fit: Fit) -> list[Poles]:
    """Return the most promising sets of poles that differ from the fit's in one mode."""
    found, added = [], additions(fit)
    count = len if fit.misfit.is_complex else order
    for loss, kept in removals(fit):
        for gain, new in added:
            if count(kept) + count(new) == count(fit.poles) and loss < HOPELESS * gain:
                found.append(Change(loss - gain, np.r_[kept, new]))
    found.sort(key=lambda change: change.size)
    return [change.poles for change in found[:TRIALS]]


def additions(fit: Fit) -> list[Change]:
    """Return the strongest distinct modes of the residual: real poles, pairs, and two reals."""
    reals: list[Change] = []
    pairs: list[Change] = []
    floor = NARROW / fit.misfit.samples
    for peak in sorted(_peaks(fit), key=lambda change: -change.size):
        chosen = pairs if peak.poles.imag.any() else reals
        distances = (distance(peak.poles, each.poles, floor) for each in chosen)
        if len(chosen) < ADDITIONS and all(each > DISTINCT for each in distances):
            chosen.append(peak)
    if fit.misfit.is_complex:
        return [*reals, *pairs]
    first, second = reals[:2]
    return [*reals, *pairs, Change(first.size + second.size, np.r_[first.poles, second.poles])]


def _peaks(fit: Fit) -> Iterator[Change]:
    """Scan the residual r over a grid of poles p, with one FFT for each rate of decay or growth.

    With v = Φ pᵏ, a new mode saves ‖rᵀv‖² / ‖v⊥‖². Here v⊥ is the part of v that no change of the
    present poles and amplitudes can make, so a mode that hides beside another still stands out.
    """
    misfit, samples = fit.misfit, fit.misfit.samples
    slopes, _ = linalg.qr(Quadratic(fit).jacobian.T, mode="economic")
    rows = misfit.adjoint(np.vstack([fit.residual, fit.span, slopes.T]))
    rates = np.geomspace(2 / samples, 2, 1 + int(np.log(samples) / np.log(RATE_RATIO)))
    for rate in np.r_[0, rates, -rates]:
        width = min(samples, int(FADED / abs(rate))) if rate else samples
        window = np.exp(-abs(rate) * np.arange(width))
        ordered = slice(None, None, 1 if rate >= 0 else -1)  # a growing mode decays from the end
        length = 2 * fft.next_fast_len(width, real=True)
        if misfit.phi.ndim == 1:
            whole = np.sum((misfit.phi[ordered][:width] * window) ** 2)
        else:
            whole = _power(misfit.phi[:, ordered], window, length)
        present = _power(rows[1:, ordered], window, length)
        new = whole - (present / 2 if misfit.is_complex else present)  # with v, the rows span i v
        # The floors discount a mode that is all but present, and one that lies in a gap.
        gains = _power(rows[:1, ordered], window, length) / (np.maximum(new, 1e-6 * whole) + 1e-12)
        radius = np.exp([-rate + 0j])
        turn = 2j * np.pi / length
        if not misfit.is_complex:  # the two ends are real poles, and between them lie pairs
            yield Change(gains[0], radius)
            yield Change(gains[-1], -radius)
            gains = np.r_[-1, 2 * gains[1:-1], -1]
        elif rate < 0:  # reading backwards turns the other way
            turn = -turn
        peaks = np.flatnonzero(gains >= np.maximum(np.roll(gains, 1), np.roll(gains, -1)))
        for peak in peaks[np.argsort(-gains[peaks])[:ADDITIONS]]:
            yield Change(gains[peak], radius * np.exp(turn * peak))


def _power(rows: Array, window: Array, length: int) -> Array:
    """Return the sum of the periodograms of the rows' windowed beginnings."""
    transform = fft.fft if np.iscomplexobj(rows) else fft.rfft
    spectra = transform(rows[:, : len(window)] * window, length)
    return np.vecdot(spectra.T, spectra.T).real


def removals(fit: Fit) -> list[Change]:
    """Return the poles that stay when a weak mode is dropped, or two weak real poles are."""

    def without(*dropped: int) -> Change:
        kept = np.delete(fit.poles, dropped)
        if not len(kept):
            return Change(float(fit.misfit.y @ fit.misfit.y) - fit.cost, kept)
        smaller = Fit(fit.misfit, kept)
        _, _, regained = Quadratic(smaller).step(radius=1.0)
        return Change(smaller.cost - regained - fit.cost, kept)

    # To shortlist: what the last function of each cluster's basis saves, with all poles fixed.
    savings = fit.amplitudes**2 / (np.vecdot(fit.inverse, fit.inverse) + NEGLIGIBLE)
    strength = np.empty(len(fit.poles))
    for cluster, block in zip(fit.clusters, fit.blocks, strict=True):
        last = cluster.coefficients(savings[block])[-1]
        strength[cluster.members] = last.real + last.imag
    singles = {index: without(index) for index in np.argsort(strength)[:REMOVALS]}
    reals = [index for index in singles if fit.poles[index].imag == 0]
    reals.sort(key=lambda index: singles[index].size)
    return [*singles.values(), *(without(*two) for two in combinations(reals[:3], 2))]
