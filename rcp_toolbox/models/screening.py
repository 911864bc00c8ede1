"""Find each output's false readings: from the readings alone, and then beside a model."""

import numpy as np

from rcp_lib.checks import Array
from rcp_toolbox.models.free_run import predict
from rcp_toolbox.models.noise_model import disturbance
from rcp_toolbox.models.transfer import Transfer
from rcp_toolbox.models.transfer_matrix import TransferMatrix
from rcp_toolbox.records.record import Record
from rcp_toolbox.records.sensor import Fault, Faults, suspects, verdict, without

FAR_SHORT = 3.0  # times the spread of the other errors: noise alone hardly gets there


def suspected_faults(record: Record) -> Faults:
    """Return a `Fault` for each reading that no input excuses, in the shape of the outputs."""
    outputs, inputs = record.channels
    columns = [
        np.min([suspects(record.channel(output, input)) for input in range(inputs)], axis=0)
        for output in range(outputs)
    ]
    return np.column_stack(columns).reshape(record.y.shape)


def confirmed_faults(plant: Transfer | TransferMatrix, record: Record, suspected: Faults) -> Faults:
    """Return the faults that neither the plant nor a disturbance explains."""
    trusted = without(record, suspected)
    parts = (x.reshape(len(record), -1).T for x in (trusted.y, suspected, predict(plant, trusted)))
    columns = []
    for output, (y, faults, run) in enumerate(zip(*parts, strict=True)):
        channel = record.channel(output, 0)
        found = verdict(channel, faults, run + disturbance(y - run))
        # A clipped reading is a bound. Where the model falls far short of it, that has to count.
        shortfall = np.sign(channel.y - np.nanmedian(y)) * (channel.y - run)
        margin = FAR_SHORT * float(np.nanstd(y - run))
        bound = (found == Fault.CLIPPED) & ~_ends_in_a_leap(channel.y, faults, margin)
        columns.append(np.where(bound & (shortfall > margin), 0, found).astype(found.dtype))
    return np.column_stack(columns).reshape(record.y.shape)


def _ends_in_a_leap(y: Array, suspected: Faults, margin: float) -> np.ndarray:
    """Mark the stretches that may be no bound: a sensor that froze at its extreme leaps back."""
    clipped = suspected == Fault.CLIPPED
    stretch = np.cumsum(np.diff(clipped, prepend=False))
    steps = np.abs(np.diff(y, append=[y[-1]] * 2))
    leaps = steps[:-1] > steps[1:] + margin  # a true signal would keep its pace
    return np.isin(stretch, stretch[clipped & leaps])


def faults_in(
    plant: Transfer | TransferMatrix, record: Record, known: Faults | None, keep_all: bool
) -> Faults:
    """Return the readings that a validation leaves out: none, the known ones, or those found."""
    if keep_all:
        return np.zeros(record.y.shape, np.uint8)
    if known is not None:
        return known
    return confirmed_faults(plant, record, suspected_faults(record))
