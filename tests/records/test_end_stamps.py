"""A battery cycler's log: a logging rate for each step of the test, and rows stamped at the end."""

import numpy as np
import pandas as pd
import pytest
from logs import read

import rcp_lib as rcp

# The current, how long it lasts, and the interval between rows.
PROGRAM = [(0, 120, 10), (-3, 60, 1), (0, 200, 5), (2, 300, 1), (0, 400, 10)]


def log(stamped_at_the_end):
    """A resistance of 0.02, and one of 0.03 behind a lag of 25."""
    widths = np.concatenate([np.full(length // every, every) for _, length, every in PROGRAM])
    current = np.concatenate([np.full(length // every, amps) for amps, length, every in PROGRAM])
    branch = [0.0]
    for width, amps in zip(widths, current, strict=True):
        branch.append(amps + (branch[-1] - amps) * np.exp(-width / 25))
    rows = slice(1, None) if stamped_at_the_end else slice(-1)
    volts = 4 + 0.02 * current + 0.03 * np.array(branch)[rows]
    table = pd.DataFrame({"t": np.r_[0, widths.cumsum()][rows], "i": current, "v": volts.round(4)})
    return read(table, "i", "v", "t")


@pytest.mark.filterwarnings("ignore::rcp_lib.ModelWarning")
@pytest.mark.parametrize("stamped_at_the_end", [True, False])
def test_either_kind_of_stamp_gives_the_cell(stamped_at_the_end):
    record, notes = log(stamped_at_the_end)
    assert ("stamped at the end" in str(notes)) == stamped_at_the_end
    model = rcp.identify(record)
    assert (model.gain, model.time_constants[0]) == pytest.approx((0.05, 25), rel=0.02)
    assert model.fit > 98 and model.delay < 0.5


@pytest.mark.filterwarnings("ignore::rcp_lib.ModelWarning")
def test_a_cell_that_charges_has_an_integrator_beside_its_zeros():
    record, _ = log(stamped_at_the_end=True)
    charge = np.r_[0, record.u[:-1].cumsum()] * record.dt
    model = rcp.identify(record.u, record.y + 1e-4 * charge, record.dt)
    assert model.integrating and model.gain == pytest.approx(1e-4, rel=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_random_intervals_are_not_taken_for_it(seed):
    rng = np.random.default_rng(seed)
    t, u = rng.exponential(1, 300).cumsum(), np.repeat(rng.permutation(6), 50)
    assert "stamped" not in str(read(pd.DataFrame({"t": t, "u": u, "y": t}), "u", "y", "t")[1])
