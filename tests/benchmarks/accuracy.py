"""Accuracy against the oracle and the peers, coverage of the intervals, and measured records."""

from dataclasses import replace

import numpy as np
from measured_records import (
    FOLDER,
    GAINS,
    HELD_OUT_FITS,
    READING,
    REFERENCES,
    held_out_fit,
    measured,
)

import rcp_lib as rcp
from benchmarks.cases import coloured, error, process_cases
from benchmarks.peers import PEERS, silence
from benchmarks.plants import oracle


def accuracy(seed):
    white = process_cases(120, seed)
    rng = np.random.default_rng(seed)
    shifted = [
        replace(
            c, u=c.u + rng.normal(0, 5 * np.abs(c.u).max()), y=c.y + rng.normal(0, 20 * c.y.std())
        )
        for c in white
    ]
    # The peers have no offset term, so they get what a user would give them: centred signals.
    centred = [replace(c, u=c.u - c.u.mean(), y=c.y - c.y.mean()) for c in white]
    noisy, rest = coloured(white, seed), {"u0": 0, "y0": 0}
    yield (
        "Records",
        "Method",
        "Median error / oracle's",
        "90th percentile / oracle's",
        "Median of the ratios",
        "Errors above 25 %",
        "True order",
    )
    for name, for_oracle, for_us, for_peers, told in [
        ("white noise", white, white, white, rest),
        ("unknown offsets", white, shifted, centred, {}),
        ("coloured noise", noisy, noisy, noisy, rest),
    ]:
        best = [error(oracle(case), case) for case in for_oracle]
        models = [rcp.identify(case.u, case.y, case.dt, **told) for case in for_us]
        errors = [error(m.impulse(len(c.u)), c) for m, c in zip(models, for_us, strict=True)]
        right = np.mean([m.order == len(c.den) - 1 for m, c in zip(models, for_us, strict=True)])
        yield name, "**`identify`**", *_summary(errors, best), f"{100 * right:.0f} %"
        for peer, fit in PEERS.items():
            yield "", peer, *_summary([_peer_error(fit, case) for case in for_peers], best), "told"
        yield "", "the oracle", *_summary(best, best), "told"


def _peer_error(fit, case):
    try:
        with silence():
            return error(fit(case), case)
    except (RuntimeError, np.linalg.LinAlgError):  # its optimiser gave up
        return np.inf


def _summary(errors, best):
    ratios = np.percentile(np.minimum(errors, 1e300), [50, 90]) / np.percentile(best, [50, 90])
    ratios = [*ratios, np.median(np.divide(errors, best))]
    return *(f"{x:.3g}" if x > 10 else f"{x:.2f}" for x in ratios), np.sum(np.greater(errors, 0.25))


def coverage(seed, count=600):
    white = process_cases(count, seed)
    yield "Noise", "Cases", "Gain", "Delay", "Step response", "Magnitude", "Phase"
    for name, cases in [("white", white), ("coloured", coloured(white, seed))]:
        shares = np.mean([_covered(case) for case in cases], axis=0)
        yield name, count, *(f"{100 * share:.1f} %" for share in shares)


def _covered(case):
    model = rcp.identify(case.u, case.y, case.dt, u0=0, y0=0)
    covered = [
        abs(model.gain - case.num[-1]) <= 1.96 * model.stderr["gain"],
        abs(model.delay - case.delay) <= 1.96 * model.stderr["delay"],
    ]
    step = model.step_response(50 * case.dt)
    truth = np.r_[0, np.cumsum(rcp.Plant(case.num, case.den, case.delay).impulse(500, step.x[1]))]
    covered.append(np.mean(((step.lower <= truth) & (truth <= step.upper))[step.x > case.delay]))
    omega = np.geomspace(0.01, 0.3, 100) / case.dt
    exact = np.polyval(case.num, 1j * omega) / np.polyval(case.den, 1j * omega)
    magnitude, phase = model.frequency_response(omega)
    covered.append(np.mean((magnitude.lower <= abs(exact)) & (abs(exact) <= magnitude.upper)))
    turn = np.angle(exact * np.exp(-1j * (omega * case.delay + np.radians(phase.value))), deg=True)
    return [*covered, np.mean(abs(turn) <= phase.upper - phase.value)]


def records(_seed):
    if not FOLDER:
        return
    yield (
        "Record",
        "Order",
        "Gain",
        "Reference gain",
        "Fit",
        "Fit, simplified",
        "Reference fit",
        "Warnings",
    )
    fits = {name: each[-1] for name, each in REFERENCES.items()}
    fits |= {"gas_furnace": 74, "motor_capture": 92.8}
    models = {f"`{name}`": (name, rcp.identify(measured(name))) for name in READING}
    unrested = replace(measured("relay_chamber"), u0=None)
    models["`relay_chamber` without `u0`"] = None, rcp.identify(unrested)
    for label, (name, model) in models.items():
        causes = ", ".join(each.split(":")[0].lower() for each in model.warnings) or "none"
        ours = f"{model.fit:.1f}", f"{model.simplified().fit:.1f}"
        gains = f"{model.gain:.3g}", GAINS.get(name, "")
        yield label, model.order, *gains, *ours, fits.get(name, ""), causes
    for name in ("robot_arm", "cascaded_tanks"):
        fit, model = held_out_fit(name)
        causes = ", ".join(each.split(":")[0].lower() for each in model.warnings)
        ours = model.order, f"{model.gain:.3g}", "", f"{fit:.1f}"
        yield f"`{name}`, second half", *ours, "", HELD_OUT_FITS.get(name, ""), causes
    step = models["`tclab_dowling_step`"][1]
    scores = (f"{x.score(measured('tclab_dowling_sine')):.1f}" for x in (step, step.simplified()))
    yield "the step's model on the sine", "", "", "", *scores, "", ""
