"""`solve_low_rank`: rank-constrained least squares with nothing to tune."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rcp_lib.admm.anderson import Accelerator
from rcp_lib.admm.loop import Options, iterate
from rcp_lib.admm.result import History, Result
from rcp_lib.admm.rules.ours import SpectralGap
from rcp_lib.admm.rules.protocol import PenaltyRule, checked_rule
from rcp_lib.admm.start import tune_kernel
from rcp_lib.admm.step import Step
from rcp_lib.checks import Array, enough_memory, real_array, whole
from rcp_lib.messages import QUIET_SECONDS, progress
from rcp_toolbox.solvers.low_rank_step import LowRankForm
from rcp_toolbox.solvers.poles.gauss_newton import (
    BLOW_UP,
    LARGER,
    Advance,
    Fit,
    Quadratic,
    check_size,
    refined,
)
from rcp_toolbox.solvers.poles.pole_search import esprit, filled_signals, search
from rcp_toolbox.solvers.regression import MOST_ELEMENTS, Regression
from rcp_toolbox.solvers.reweighting import reweighted
from rcp_toolbox.solvers.structure import (
    Pattern,
    WeightedMatrix,
    checked_pattern,
    hankel_blocks,
    hankel_pattern,
)

MOST_PLACES = 1_000_000  # Anderson acceleration keeps 2 × MEMORY copies of the matrix
MOST_COLUMNS = 100  # of the default Hankel matrix: wider ones cost more than they speed up
SHORT_SIGNAL = 200  # samples; beyond them, ADMM would take most of the time and add little
BETA0 = 4.0  # twice the cost's curvature, which the weights make about 2
MEMORY, ITERATIONS = 20, 200
# Of the squared residuals: six digits of the data, or three of the misfit if that asks for more.
TOLERANCE, OF_MISFIT, ROUNDING = 4e-12, 1e-6, 1e-22
UNSEEN = 1e-9  # a direction with no more weight than this from the data is a gap
DEFAULT_RULE = SpectralGap()


@enough_memory("Use fewer elements of θ, or a smaller pattern.")
def solve_low_rank(
    phi: ArrayLike | None,
    y: ArrayLike,
    rank: int,
    pattern: ArrayLike | None = None,
    *,
    theta0: ArrayLike | None = None,
    penalty: PenaltyRule = DEFAULT_RULE,
    max_iterations: int = ITERATIONS,
    keep_iterates: bool = False,
    finish: bool = True,
) -> Result:
    """Minimise ‖y - Φθ‖², subject to a rank of at most `rank` for the matrix θ[pattern].

    The problem is not convex. `result.converged` promises the rank and a stationary point, but
    not that no better one exists. A run that takes more than two seconds shows its progress.

    Parameters
    ----------
    phi
        The regressors Φ, in any units. Columns may be dependent or empty: the rank then fills in
        what the data leave open. None stands for the identity, so that θ is the signal of that
        rank which is nearest to `y`.
    y
        The outputs, in any units. A NaN is a gap.
    rank
        The highest rank allowed. For a Hankel matrix it is the number of poles.
    pattern
        For each place of the matrix, the index of the element of θ that stands there, or -1 for
        zero. By default a Hankel matrix; `hankel_pattern` makes block Hankel ones. An element that
        stands nowhere is free. A narrow Hankel pattern, on which ADMM would stall, is replaced by
        a squarer one if it has more than `rank` blocks each way. The constraint is then the same.
    theta0
        A start for ADMM, in place of its own.
    penalty
        The rule for ADMM's penalty β. A run that it makes diverge is returned unfinished.
    max_iterations
        The limit on each run of ADMM. A run that a lower limit than the default cuts short is
        returned unfinished.
    keep_iterates
        Whether to keep θ after each iteration of ADMM, in `history.theta`.
    finish
        Whether to finish a scalar Hankel problem with Gauss-Newton steps and swaps of a mode.
        False gives ADMM alone.

    Returns
    -------
    Result
        `theta`, `status` and `message` describe the final answer. `history`, `iterations` and
        `evaluations` describe ADMM alone, and its residuals have no unit. Where it is not used,
        there are no evaluations, and the history has one entry: a primal residual of 0, and as
        the dual one the share of ‖y‖² that a further step promises to save.

    Raises
    ------
    ValueError
        If the data are complex, the matrix is too small for the rank, or a limit is passed. ADMM
        takes 2,500 elements of θ and a million places. Without it, a signal may have a million
        samples, and five million for samples times rank. `solve_split` has none of these limits.

    Notes
    -----
    With A(θ) the matrix, weighted so that AᵀA resembles ΦᵀΦ, an iteration of ADMM is::

        Z⁺ = the best rank-r approximation of Λ/β - A(θ)
        θ⁺ = (2ΦᵀΦ + β AᵀA)⁻¹ (2Φᵀy + Aᵀ(Λ - βZ⁺))
        Λ⁺ = Λ - β (Z⁺ + A(θ⁺))

    For a scalar Hankel matrix, θ is a sum of r exponentials. The finish reads their poles p off
    ADMM's θ, and solves the same problem in the form::

        minimise over p and a   ‖y - Φθ‖²,   θ[k] = Σ a_j p_j^k

    So θ has the rank to rounding. If Φ is None or rows of an identity, the poles are also read off
    the data. For such a signal of more than 200 samples that is the only start, and ADMM is not
    used, unless one of the arguments from `theta0` on is changed.

    Examples
    --------
    >>> decay = [81, 27, np.nan, 3, np.nan, np.nan]
    >>> rcp.solve_low_rank(None, decay, rank=1).theta.round(3).tolist()
    [81.0, 27.0, 9.0, 3.0, 1.0, 0.333]
    """
    rank, limit = whole("rank", rank, 1), whole("max_iterations", max_iterations, 1)
    options = Options(checked_rule(penalty), BETA0, MEMORY, limit, TOLERANCE, keep_iterates)
    data = Regression(phi, y, rank)
    blocks: Pattern | None
    if pattern is None:
        shape, blocks = _default_shape(data.elements, rank), np.arange(data.elements)[:, None, None]
    else:
        pattern = checked_pattern(pattern, data.elements)
        shape, blocks = pattern.shape, hankel_blocks(pattern)
    sequence = blocks.ravel() if blocks is not None and blocks[0].size == 1 else None
    if rank >= shape[1]:
        raise ValueError(
            f"rank is {rank}, and the matrix is {shape[0]} by {shape[1]}. It needs more rows and "
            "more columns than its rank. Lower the rank, or change the pattern or the number of "
            "elements."
        )
    check_size(data.elements, rank)
    if theta0 is not None:
        theta0 = real_array("theta0", theta0)
        if len(theta0) != data.elements:
            raise ValueError(
                f"theta0 has {len(theta0)} elements. Pass {data.elements}, one a column of phi."
            )

    own_rule = penalty is not DEFAULT_RULE
    experiment = theta0 is not None or own_rule or limit != ITERATIONS or keep_iterates
    long_signal = data.direct and data.elements > SHORT_SIGNAL
    with progress("solve_low_rank", delay=QUIET_SECONDS) as advance:
        if finish and sequence is not None and long_signal and not experiment:
            return _finished(data, sequence, rank, None, advance)

        _check_admm_size(data.elements, shape)
        pattern = hankel_pattern(data.elements, shape[1]) if pattern is None else pattern
        if blocks is not None:
            pattern = _squarer(pattern, blocks, rank)
        result = _admm(data, pattern, rank, theta0, options, advance)
        if pattern.shape != shape:
            note = "ADMM used a squarer Hankel matrix, {} by {}, which sets the same constraint."
            result = replace(result, message=f"{result.message} {note.format(*pattern.shape)}")
        cut_short = limit < ITERATIONS and not result.converged
        failed_rule = own_rule and result.status == "diverged"
        if not finish or sequence is None or cut_short or failed_rule:
            return result
        return _finished(data, sequence, rank, result, advance)


def _default_shape(elements: int, rank: int) -> tuple[int, ...]:
    """Return the Hankel matrix's shape. A third as wide as θ is long is as quick as a square."""
    columns = max(min(elements // 3, MOST_COLUMNS), 3 * rank)
    columns = min(columns, (elements + 1) // 2)
    return elements - columns + 1, columns


def _squarer(pattern: Pattern, blocks: Pattern, rank: int) -> Pattern:
    """Return a block Hankel pattern no narrower than the default, if that is the same constraint.

    It is the same if both have more than `rank` blocks each way. The rank is a concave function of
    the width in blocks, so once it has fallen behind that width, it rises no further. In a narrow
    matrix σ_r is tiny, and ADMM then needs so large a β that it hardly moves.
    """
    taps, height, width = blocks.shape
    narrowest = min(len(pattern) // height, pattern.shape[1] // width)
    wanted = min(_default_shape(taps, rank)[1], MOST_PLACES // blocks.size)
    if not rank < narrowest < wanted:
        return pattern
    columns = np.clip(pattern.shape[1] // width, wanted, taps + 1 - wanted)
    wider = blocks.ravel()[hankel_pattern(taps, int(columns), height, width)]
    return wider if len(wider) >= wider.shape[1] else wider.T


def _check_admm_size(elements: int, shape: tuple[int, ...]) -> None:
    if elements > MOST_ELEMENTS:
        raise ValueError(
            f"θ has {elements} elements, and ADMM's limit is {MOST_ELEMENTS}. {LARGER} One "
            "signal needs no ADMM: leave out pattern, theta0, penalty, max_iterations, "
            "keep_iterates and finish."
        )
    if shape[0] * shape[1] > MOST_PLACES:
        raise ValueError(
            f"The matrix is {shape[0]} by {shape[1]}, and ADMM takes at most {MOST_PLACES:,} "
            f"places. A Hankel pattern may have fewer columns. {LARGER}"
        )


def _admm(
    data: Regression,
    pattern: Pattern,
    rank: int,
    theta0: Array | None,
    options: Options,
    advance: Advance,
) -> Result:
    """Run ADMM from `theta0`, or else from one or two starts of its own."""
    phi, unit = data.dense(), data.unit
    gram, projection = phi.T @ phi, phi.T @ data.y

    def run(form: LowRankForm, x: Array) -> Result:
        misfit = data.cost(form.theta(x)) / form.size**2
        tolerance = np.clip(OF_MISFIT * misfit, ROUNDING, TOLERANCE)

        def is_over(step: Step) -> NDArray[np.bool_]:
            advance(1)
            return step.combined < tolerance

        (result,) = iterate(
            form, x[None], replace(options, tolerance=tolerance), Accelerator, is_over
        )
        result = _with_remedy(result)
        history = result.history
        if history.theta is not None:
            history = replace(history, theta=unit * form.theta(history.theta))
        return replace(result, theta=unit * form.theta(result.theta), history=history)

    form = LowRankForm(gram, projection, WeightedMatrix(pattern, gram), rank)
    if theta0 is not None:
        return run(form, form.coordinates @ theta0 / unit)
    first = run(form, reweighted(form, advance))
    if first.converged and form.g.min() > UNSEEN:
        return first
    # Gaps breed local minima. A smooth start, on evenly weighted lines, falls into other ones.
    form = LowRankForm(gram, projection, WeightedMatrix(pattern, gram, balance=False), rank)
    smooth = tune_kernel(phi, data.y, polish=False).theta
    second = run(form, reweighted(form, advance, form.coordinates @ smooth))
    best = min(first, second, key=lambda each: (not each.converged, data.cost(each.theta / unit)))
    message = f"{best.message} This is the better of two starts."
    return replace(best, message=message, evaluations=first.evaluations + second.evaluations)


def _with_remedy(run: Result) -> Result:
    """Say what may help a full run that has not converged: not more iterations, if it stalled."""
    if run.status != "iteration limit" or run.iterations < ITERATIONS:
        return run
    earlier, later = np.array_split(run.history.combined, 2)
    message = run.message
    if later.min() >= earlier.min():
        message = (
            f"Stopped at the limit of {run.iterations} iterations. The residuals no longer fall, "
            "so try another rank or a theta0, and not more iterations."
        )
    advice = "θ may not have the rank. If the pattern is narrow, make it nearer to square."
    return replace(run, message=f"{message} {advice}")


def _finished(
    data: Regression, sequence: Pattern, rank: int, admm: Result | None, advance: Advance
) -> Result:
    """Search over the poles of the signal θ[sequence], from ADMM's result and from the data."""
    misfit = data.misfit(sequence)
    misfit.advance = advance
    rough = [] if admm is None else [admm.theta[sequence] / data.unit]
    if data.direct:
        rough += filled_signals(misfit, rank)
    fit, swaps, out_of_steps = search(misfit, [esprit(signal, rank) for signal in rough])
    fit, stationary = refined(fit)

    work = f"{_counted(misfit.steps, 'Gauss-Newton step')} and {_counted(swaps, 'swap')} of a mode"
    if stationary:
        sentences = [f"Converged after {work}."]
    else:
        sentences = [f"Stopped after {work}. θ has the rank, but is not yet at a minimum."]
    if admm is None:
        sentences.append("ADMM was not used.")
    else:
        iterations = _counted(admm.iterations, "iteration")
        sentences.append(f"Before that, ADMM ran {iterations} (status: {admm.status}).")
    if out_of_steps:
        sentences.append("The search ran out of steps, so further swaps may lower the cost.")
    if min(len(data.y), int(misfit.seen.sum())) < 2 * rank:
        sentences.append(f"Fewer than {2 * rank} values do not determine θ. Lower the rank.")
    elif fit.blows_up():
        sentences.append(
            f"In a gap, θ is over {BLOW_UP} times as large as anywhere else. If that is not "
            "expected, a spare mode is fitting noise: lower the rank."
        )

    return Result(
        theta=data.unit * data.completed(sequence, fit.theta()),
        status="converged" if stationary else "iteration limit",
        message=" ".join(sentences),
        evaluations=0 if admm is None else admm.evaluations,
        history=_history_without_admm(fit) if admm is None else admm.history,
    )


def _history_without_admm(fit: Fit) -> History:
    """Return one entry, so that a program can always read a run's last residuals."""
    _, _, promised = Quadratic(fit).step(radius=1.0)
    dual = promised / (fit.misfit.y @ fit.misfit.y or 1.0)
    return History(np.zeros(1), np.array([dual]), np.array([BETA0]), np.zeros(1))


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
