"""Records with the troubles of real plants, and the time that long ones take."""

import sys
import time

import numpy as np
from known_plants import lags, noise, respond, true_impulse

import rcp_lib as rcp
from benchmarks import field
from benchmarks.measuring import alone


def troubles(seed, each=20):
    yield (
        "Trouble",
        "Median error",
        "Errors above 10 %",
        "Of those, with no warning",
        "True order, no zero",
        "Gain in its interval",
    )
    outcomes = {
        trouble: np.array([_outcome(case) for case in field.cases(each, seed, (trouble,))])
        for trouble in field.TROUBLES
    }
    outcomes[f"**all {each * len(outcomes)}**"] = np.vstack(list(outcomes.values()))
    for name, rows in outcomes.items():
        errors, silent, right, covered = rows.T
        wrong = errors > 0.1
        shares = (f"{100 * share.mean():.0f} %" for share in (right, covered))
        yield (
            name,
            f"{100 * np.median(errors):.1f} %",
            wrong.sum(),
            int(silent[wrong].sum()),
            *shares,
        )


def _outcome(case):
    model = rcp.identify(case.u, case.y, case.dt)
    return (
        field.error(model.impulse(len(case.impulse)), case.impulse),
        not model.warnings,
        model.order == case.order and not len(model.zeros),
        abs(model.gain - case.gain) <= 1.96 * model.stderr["gain"],
    )


def coloured_time(seed):
    yield "Records of 22,000 samples", "Time for one"
    for name, seconds in zip(LONG_RECORDS, alone(__name__, seed), strict=True):
        yield name, f"{seconds:.1f} s"


LONG_RECORDS = {  # the input's hold, the lags, the delay, the bend of the gain, the drift's pole
    "a few steps, slow lags": (5400, (900, 100, 40), 50, -0.1, 0.9995),
    "many steps": (2000, (600, 60), 130, 0.03, 0.999),
    "fast switching": (40, (30, 8), 6.4, 0.05, 0.995),
}


def _long_record(rng, hold, lengths, delay, bend, pole, count=22_000):
    u = np.r_[np.zeros(300), rng.uniform(-1, 1, count // hold + 1).repeat(hold)][:count]
    clean = respond(true_impulse([1], lags(*lengths), delay, count), u)
    rest = 0.02 * noise(rng, count, pole) + 0.003 * noise(rng, count, 0.8)
    return u, clean * (1 + bend * clean) + rest


if __name__ == "__main__":
    generator = np.random.default_rng(int(sys.argv[1]))
    spent = []
    for kind in LONG_RECORDS.values():
        records = [_long_record(generator, *kind) for _ in range(3)]
        began = time.process_time()
        for u, y in records:
            rcp.identify(u, y)
        spent.append((time.process_time() - began) / len(records))
    print(spent)
