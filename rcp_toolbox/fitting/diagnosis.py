"""Reasons to doubt a model. Each starts with its cause and ends with a remedy.

One trouble has many symptoms, so each family of them names only the first cause that it finds.
A warning that names an argument is a `Note`. `where` names the part of a MIMO model, or is empty.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from rcp_lib.checks import Array
from rcp_lib.messages import Note
from rcp_toolbox.fitting import symptoms
from rcp_toolbox.fitting.ambiguity import competitors, hidden_lag, impulse_gap
from rcp_toolbox.fitting.data import Start
from rcp_toolbox.fitting.limits import MOST_STATES, PLAIN_IN_MOTION, Limits
from rcp_toolbox.fitting.misfit import Fit, OutputError
from rcp_toolbox.fitting.pool import Pool
from rcp_toolbox.fitting.refine import FASTEST
from rcp_toolbox.fitting.selection import Selection
from rcp_toolbox.models.describe import letters, timed
from rcp_toolbox.models.model import Model
from rcp_toolbox.models.multi_model import MultiModel
from rcp_toolbox.models.validation import Validation, validate
from rcp_toolbox.records.sensor import Fault, quantum

POOR_FIT, EXACT_FIT = 70.0, 99.0  # per cent
GOOD_FIT = 95.0  # per cent: above this, what the residuals still hold is of little use
VAGUE = 0.3  # a 95 % interval that reaches this share of the value to either side
DISTURBED = 0.05  # of the response's spread: a smaller disturbance is in every real record
LARGE = 0.25  # and one of this size spoils the fit, however sure the gain is
LASTING = 15.0  # samples: residuals that pass sooner are noise
UNSURE = 0.08  # of the gain: with a narrower 95 % interval, an error of a tenth is rare
AMBIGUOUS = 0.2  # of the impulse response: a rival so far off would get another controller
HIDDEN = 0.3  # of the first lag: so long a second one changes the impulse response by a third
LIKELY = 0.25  # share of belief from which another structure is worth naming
MORE_STEPS = "Record several large steps, some long and some short."
GIVE_U0 = Note("If the plant rested before the record, give the input at that rest as {U0_FLAG}.")
AnyModel = Model | MultiModel


@dataclass
class _Output:
    """What is known of one output. Arrays have an entry for each input."""

    errors: OutputError
    tests: list[list[Validation]]  # for each input and record
    fit: float
    gain: Array
    gain_error: Array
    reach: Array  # the gain at which an input would move the output as far as the strongest does
    poles: list[np.ndarray]  # with time in samples


def doubts(
    model: AnyModel, predictions: list[Array], left: Sequence[OutputError], selection: Selection
) -> Iterator[str]:
    """Yield the warnings, given the model's free runs and what the search left of each output."""
    limits, inputs = selection.limits, np.atleast_1d(model.input_name).tolist()
    together = symptoms.moving_together(model.records)
    if together.any():
        *first, last = (repr(inputs[k]) for k in np.flatnonzero(together))
        yield (
            f"Inputs move together: {', '.join(first)} and {last} nearly follow from each other, "
            "so the record hardly tells their effects apart, and no errors can be given. Move "
            "each on its own, or leave one out."
        )
    for index, output in enumerate(_outputs(model, predictions, left)):
        name = repr(np.atleast_1d(model.output_name).tolist()[index])
        where = f"in the model of {name}, " if limits.mimo else ""
        left_out = _left_out(output.tests[0], where)
        ambiguous: Iterable[str] = ()
        if isinstance(model, Model) and isinstance(output.errors, Fit):
            fit, pool = output.errors, selection.pools[0]
            # Any other symptom of a wrong experiment would only be its echo.
            if symptoms.swapped(model.records[0], fit):
                yield (
                    "Input and output look swapped: the input follows the output as a plant "
                    "would. Exchange the two columns."
                )
                return
            for wrong in _wrong_experiment(model, fit, pool, output.tests[0]):
                yield from (*left_out, wrong)
                return
            ambiguous = _ambiguous(model, fit, pool)
        yield from left_out
        disturbance = _harmful_disturbance(output)
        for reason in islice(_unexplained(output, selection, disturbance, where), 1):
            yield _with_better_run(reason, selection.better_run) if selection.better_run else reason
        undetermined: list[str] = []
        for input in np.flatnonzero(~together).tolist():
            channel = f"in the model of {inputs[input]!r} -> {name}, " if limits.mimo else ""
            reasons = _undetermined(output, input, model, limits, bool(disturbance), channel)
            undetermined += islice(reasons, 1)
        if not (undetermined or disturbance):
            undetermined += islice(ambiguous, 1)
        yield from undetermined[:1]
        yield from _loop(output, model, where)
    yield from _limits(model, left, limits)


def _outputs(
    model: AnyModel, predictions: list[Array], left: Sequence[OutputError]
) -> Iterator[_Output]:
    faults = [each.reshape(len(each), -1) for each in model.left_out]
    runs = [each.reshape(len(each), -1) for each in predictions]
    gains, gain_errors = np.atleast_2d(model.gain, model.stderr["gain"])
    levels = [np.reshape(each.u, (len(each), -1)) for each in model.records]
    sizes = np.ptp(np.vstack([*levels, model.u0]), axis=0)
    for output, errors in enumerate(left):
        tests, poles = [], []
        for input in range(len(sizes)):
            channels = (each.channel(output, input) for each in model.records)
            parts = zip(channels, runs, faults, strict=True)
            tests.append([validate(x, run[:, output], out[:, output]) for x, run, out in parts])
            if isinstance(model, Model):
                poles.append(model.poles * model.dt)
            else:
                poles.append(model.modes[model.residues[:, output, input] != 0] * model.dt)
        reach = np.abs(gains[output] * sizes).max() / sizes
        fit = np.atleast_1d(model.fit)[output]
        yield _Output(errors, tests, fit, gains[output], gain_errors[output], reach, poles)


def _wrong_experiment(
    model: Model, fit: Fit, pool: Pool, validations: Sequence[Validation]
) -> Iterator[str]:
    if pool.limits.conditions and pool.limits.conditions.not_at_rest:
        yield Note(
            "Not at rest: the record starts as if the plant had not rested at {U0}, and that bends "
            "the model. Leave {U0} out, and the start is estimated."
        )
    if pool.limits.conditions != PLAIN_IN_MOTION and symptoms.unrelated(fit, pool, validations):
        yield (
            "Output unrelated to the input: noise or drift alone explains it about as well as any "
            "model does. Check the columns, or move the input further."
        )
    if symptoms.inverse_controller(model):
        yield (
            "Feedback: the output moves with the input at once, and has no gain of that sign. If a "
            "controller set the input, this is its inverse and not the plant: move the set point "
            "while you record."
        )


def _left_out(validations: Sequence[Validation], where: str) -> Iterator[str]:
    faults = np.concatenate([each.left_out for each in validations])
    readings = np.concatenate([each.record.y for each in validations])
    codes = ", ".join(f"{code:g}" for code in np.unique(readings[faults == Fault.CODE])[:3])
    names = {Fault.CODE: f"as fault codes ({codes})", Fault.SPIKE: "as spikes"}
    kinds = [
        f"{count} {names.get(kind, f'as {kind.label}')}"
        for kind in Fault
        if kind and (count := np.count_nonzero(faults == kind))
    ]
    if kinds:
        cause = "Outliers" if np.isin(faults, list(names)).any() else "Readings"
        total = np.isfinite(readings).sum()
        yield Note(
            "{found}. The model's plot marks them. If they are true, keep them with {KEEP_ALL_ON}.",
            found=f"{cause} left out: {where}of {total} readings, {', '.join(kinds)}",
        )


def _harmful_disturbance(output: _Output) -> float:
    """Return its spread beside the response's, or 0 if it leaves the fit and the gains alone."""
    errors, runs = output.errors, output.tests[0]
    if not errors.noise_model.coloured or errors.persistence < LASTING or errors.runs_away:
        return 0.0
    size = math.sqrt(sum(np.var(each.disturbance) for each in runs))
    size /= math.sqrt(sum(np.nanvar(each.prediction) for each in runs)) + 1e-300
    interval = np.max(symptoms.NORMAL_95 * output.gain_error / (output.reach + 1e-300))
    spoils_fit = size > LARGE or (size > DISTURBED and output.fit < POOR_FIT)
    spoils_gain = interval > UNSURE and (size > DISTURBED or errors.noise_model.drift)
    return size if spoils_fit or spoils_gain else 0.0


def _unexplained(
    output: _Output, selection: Selection, disturbance: float, where: str
) -> Iterator[str]:
    """Yield reasons for what the free run leaves, the deepest first."""
    fit, runs, limits = output.fit, output.tests[0], selection.limits
    for each in runs:
        yield from _outliers(each.kept, each.prediction, where)
    readings = np.concatenate([each.kept[~np.isnan(each.kept)] for each in runs])
    step = quantum(readings)
    if symptoms.COARSE * step > np.ptp(readings) and fit < EXACT_FIT:
        yield (
            f"Coarse readings: {where}the output moves in steps of {step:.3g}, which hide "
            "whatever is finer. Move the input further, or record more digits."
        )
    # A runaway's residuals look ahead, and a simple model is expected to miss something.
    expected = limits.lags or output.errors.runs_away
    follows = any(symptoms.correlated(x, x.lags > 0) for tests in output.tests for x in tests)
    missed = follows and fit < GOOD_FIT and not expected
    if missed and limits.conditions not in (None, PLAIN_IN_MOTION):
        yield Note(
            "Missing dynamics: {where}the residuals still follow the input's moves, and a freer "
            "model fits better. Leave the {ORDER}, the {ZEROS} and the {DELAY} open.",
            where=where,
        )
    if disturbance:
        cause = "Large disturbance" if disturbance > DISTURBED else "Ill-determined gain"
        cause = "Poor fit" if fit < POOR_FIT else cause
        vaguest = np.argmax(output.gain_error / (output.reach + 1e-300))
        gain, error = output.gain[vaguest], output.gain_error[vaguest]
        yield (
            f"{cause}: {where}drift, a load or nonlinearity moves the output by "
            f"{100 * disturbance:.0f} % as much as the input does. The errors allow for it: the "
            f"gain is {gain:.3g} ± {error:.2g}. Record more steps, or choose a quieter part."
        )
    if missed:
        yield Note(
            "Missing dynamics: {where}the residuals still follow the input's moves, so the plant "
            "may be nonlinear. Use smaller moves, or a {PART:part of the record} near one "
            "operating point.",
            where=where,
        )
    if fit < POOR_FIT or selection.better_run:
        yield (
            f"Poor fit: {where}a free run explains only {fit:.0f} % of the output. Look at the "
            "model's plot for the cause. If it is noise, move the input further or record for "
            "longer."
        )


def _with_better_run(doubt: str, better: Fit) -> str:
    """Add why a plain fit with a clearly better free run was passed over, and how to get it."""
    return Note(
        "{doubt} A plain output-error fit reaches {fit:.0f} %, but a disturbance could account for "
        "all that it gains. To get it anyway, {pass} {ORDER_GIVEN}, {ZEROS_GIVEN} and "
        "{WHITE_NOISE_ON}.",
        doubt=doubt,
        fit=better.percent,
        order=int(better.channel().structure.order),
        zeros=int(better.channel().structure.zeros),
    )


def _outliers(y: Array, prediction: Array, where: str) -> Iterator[str]:
    size = np.abs(y - prediction - np.nanmedian(y - prediction))
    least = max(0.01 * np.nanstd(y), quantum(y[~np.isnan(y)]))
    wild = np.flatnonzero(size > 8 * np.nanquantile(size, 0.9) + least)
    if len(wild):
        worst = wild[np.argmax(size[wild])]
        yield Note(
            "{found}. If they are false, {BLANK_THEM:blank them}.",
            found=f"Outliers: {where}{len(wild)} of the outputs lie far off and pull the fit, most "
            f"of all {y[worst]:g} at sample {worst + 1}",
        )


def _undetermined(
    output: _Output, input: int, model: AnyModel, limits: Limits, disturbed: bool, where: str
) -> Iterator[str]:
    """Yield reasons why the record leaves a channel open, the deepest first."""
    errors, poles = output.errors, output.poles[input]
    error, reach = output.gain_error[input], output.reach[input]
    recorded, size = errors.data.response_times[input], len(poles)
    if isinstance(errors, Fit) and input in errors.structures:
        recorded, size = recorded - errors.channel(input).delay, errors.structures[input].size
    if all(symptoms.one_frequency(each.u[:, input]) for each in errors.data.experiments):
        sine = "a single sine shows the plant at one frequency only"
        yield f"Poor excitation: {where}{sine}. {MORE_STEPS}"
    if recorded < 4 * (size + 2):
        yield f"Poor excitation: {where}only {recorded:.0f} samples show the response. {MORE_STEPS}"
    if not poles.all() and not limits.integrating:
        confirm = "" if limits.mimo else ", or confirm it with {INTEGRATING_ON}"
        yield Note(
            "No steady-state gain: {where}the output never settles, so the model integrates and "
            "its gain is a slope. A lag much longer than the record looks the same. Record for "
            f"longer{confirm}.",
            where=where,
        )
    slowest = np.abs(1 / poles[poles != 0].real).max(initial=0)
    # An estimated start can pass for a slow part of the response.
    hints = [] if errors.data.start == Start.REST else [GIVE_U0]
    if slowest > recorded and error > 0.01 * reach:
        yield Note(
            "Ill-determined gain: {where}a lag of {lag} outlasts the recorded response. Hold the "
            "input until the output settles.{hints}",
            where=where,
            lag=timed(slowest * model.dt, model.time_unit),
            hints=hints,
        )
    # A weak channel may be vague, as long as it is surely weak beside its output's strongest.
    if not (symptoms.NORMAL_95 * error < VAGUE * reach or disturbed):
        yield Note(
            f"Ill-determined gain: {{where}}it is {output.gain[input]:.3g} with a standard error "
            f"of {error:.2g}. Record more steps, each held until the output settles.{{hints}}",
            where=where,
            hints=hints,
        )
    if isinstance(errors, Fit) and not (limits.mimo or disturbed) and symptoms.unsettled(errors):
        yield Note(
            "Uncertain start: the readings before the step do not show that the output had "
            "settled. If it was still moving, the gain is wrong. Record for longer before the "
            "step.{hints}",
            hints=[GIVE_U0],
        )


def _ambiguous(model: Model, fit: Fit, pool: Pool) -> Iterator[str]:
    """Yield reasons why the shape of a SISO response stays open."""
    if (model.poles.real > 0).any():
        return  # its responses grow without bound, and so would any measure of their error
    channel, recorded = fit.channel(), fit.data.response_times[0]
    step = model.step_response(max(recorded, channel.delay + 1) * model.dt)
    width = np.sqrt(np.mean((step.upper - step.value) ** 2) / (np.mean(step.value**2) + 1e-300))
    if not width < VAGUE:
        percent = f"{100 * width:.0f}"
        yield f"Poor excitation: the step response is uncertain by {percent} %. {MORE_STEPS}"
    hidden = hidden_lag(fit, pool.limits)
    if hidden * abs(channel.poles[-1]) > HIDDEN:
        yield (
            f"Ambiguous structure: up to {timed(hidden * model.dt, model.time_unit, 2)} of the "
            "dead time may be a second lag. The errors allow for it. A larger step, or short "
            "pulses, would tell."
        )
    for other, belief in competitors(channel, pool):
        apart = abs(other.delay - channel.delay) > 1 and not other.structure.direct
        if apart and belief > LIKELY and impulse_gap(channel, other, recorded) > AMBIGUOUS:
            yield Note(
                "Ambiguous structure: a model with {ORDER_GIVEN} and {ZEROS_GIVEN}, and a dead "
                "time of {delay}, fits as well but starts differently. The errors allow for it. A "
                "record with short pulses would tell the two apart.",
                order=int(other.structure.order),
                zeros=int(other.structure.zeros),
                delay=timed(other.delay * model.dt, model.time_unit),
            )


def _loop(output: _Output, model: AnyModel, where: str) -> Iterator[str]:
    growth = np.concatenate(output.poles).real.max() / model.dt
    reacting = any(symptoms.reacting(each) for tests in output.tests for each in tests)
    if growth > 0:
        remedy = "If the plant is stable, look for drift or feedback, or record for longer."
        if output.errors.runs_away:
            remedy = "Only a controller can have held it. If none was acting, check the columns."
        per = f" per {letters(model.time_unit)}" if model.time_unit else ""
        yield f"Unstable estimate: {where}a pole has the real part {growth:+.3g}{per}. {remedy}"
    elif output.errors.noise_model.coloured and reacting and output.fit < GOOD_FIT:
        yield (
            f"Feedback: {where}the input reacts to what the model leaves unexplained, as in a "
            "closed loop. The estimate allows for that, if the set point moved. If it stood still, "
            "move it, or test in open loop."
        )


def _limits(model: AnyModel, left: Sequence[OutputError], limits: Limits) -> Iterator[str]:
    fits = [each for each in left if isinstance(each, Fit)]
    highest = limits.max_order if fits else min(limits.max_order, MOST_STATES)
    poles, searched = model.poles * model.dt, limits.least_delay < limits.most_delay
    ends = []
    if limits.order is None and model.order == highest > 1:
        ends.append(f"the order is the highest tried, {highest}; raise {{MAX_ORDER}}")
    if (searched & (limits.most_delay <= model.delay / model.dt + 0.5)).any():
        ends.append("the delay is the longest tried; raise {MAX_DELAY} or record for longer")
    too_fast = poles.real.min() < -FASTEST / 3 or poles.imag.max() > 0.97 * math.pi
    if fits and too_fast:
        ends.append(
            "a pole is faster than the sampling can show; lower the {ORDER} or sample faster"
        )
    if not all(each.settled for each in fits):
        ends.append("the refinement was still improving; lower the {ORDER}")
    if ends:
        yield Note(f"Search at its limit: {'. Also, '.join(ends)}.")
