"""Public records that the project does not ship. RCP_MEASURED_DIR names their folder."""

import os
from pathlib import Path

import numpy as np

import rcp_lib as rcp

FOLDER = os.environ.get("RCP_MEASURED_DIR")
READING = {
    "tclab_dowling_step": {"input": "Q1", "output": "T1", "time": "Time", "u0": 0},
    "tclab_dowling_sine": {"input": "Q1", "output": "T1", "time": "Time", "u0": 0},
    "tclab_apm_steps": {"input": 2, "output": 3, "time": 1},
    "relay_chamber": {"input": "ouput", "output": "input", "dt": 0.5, "u0": 127},
    "gas_furnace": {"input": "InputGasRate", "output": "CO2", "dt": 9},
    "quarter_drone": {"input": "u_pct", "output": "angulo_deg", "time": "tempo_ms"},
    "drifting_loop_step": {"input": 2, "output": 3, "time": 1},
    "hot_rod_step": {"input": "CO", "output": "PV", "time": "time"},
    "motor_capture": {"input": "Switch2", "output": "Switch", "time": "X.Data"},
}
# First-order output-error fits made with SciPy: gain, lag, delay, fit.
REFERENCES = {
    "tclab_dowling_step": (0.7715, 151.6, 15.7, 98.3),
    "tclab_dowling_sine": (0.7476, 157.1, 15.3, 97.1),
    "tclab_apm_steps": (0.3608, 137.6, 14.2, 96.5),
    "relay_chamber": (0.58, 285, 43, 80.8),
}
GAINS = {name: reference[0] for name, reference in REFERENCES.items()} | {
    "gas_furnace": -3.2,
    "drifting_loop_step": 0.33,
    "hot_rod_step": 3.757,  # its owner's, with two lags
    "motor_capture": 249,
}


def measured(name):
    (path,) = Path(FOLDER).glob(f"{name}.*")
    return rcp.read_record(path, **READING[name])


# The best of SIPPY's N4SID, MOESP and CVA at orders 2 to 8, chosen with hindsight.
PEER_FITS = {"two_heaters": 33.5, "glass_furnace": 46.7, "evaporator": 44.4}
HELD_OUT_FITS = {"cascaded_tanks": 70.1}  # the better of pysib and SIPPY
MIRROR_ERRORS = 4.54, 7.02, 5.35  # its authors', in per cent of each output's spread


def several(name):
    """Return the inputs and the outputs of a record whose columns are u1, u2, …, y1, y2, …"""
    path = Path(FOLDER) / f"{name}.csv"
    columns = [[each for each in rcp.column_names(path) if each[0] == x] for x in "uy"]
    record = rcp.read_record(path, *columns, dt=1)
    return record.u, record.y


# The share of each record that is fitted, where the rest is held out.
SPLITS = {"robot_arm": 1 / 2, "cascaded_tanks": 1 / 2, "quarter_drone": 2 / 3}
SPLITS |= dict.fromkeys(PEER_FITS, 2 / 3)


def held_out(name):
    """Return the first part of a record, and a model's relative error on the rest of a free run."""
    u, y = (measured(name).u, measured(name).y) if name in READING else several(name)
    split = int(SPLITS[name] * len(u))

    def error(model):
        left = (y - model.simulate(u))[split:]
        return np.mean(np.sqrt(np.nanmean(left**2, axis=0)) / np.nanstd(y[split:], axis=0))

    return rcp.Record(u[:split], y[:split]), error


def held_out_fit(name):
    """Return the outputs' mean fit on the held-out part, and the model."""
    record, error = held_out(name)
    model = rcp.identify(record)
    return 100 * (1 - error(model)), model
