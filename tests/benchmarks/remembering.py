"""Remember the dear steps of `identify`, for benchmarks that search one record many times over."""

from contextlib import ExitStack, contextmanager
from dataclasses import fields
from unittest import mock

import numpy as np

from rcp_toolbox.fitting import (
    conversion,
    criterion,
    estimate,
    plain_fits,
    pool,
    search,
    selection,
    taps,
)
from rcp_toolbox.fitting.block_hankel import BlockHankel
from rcp_toolbox.fitting.limits import Limits
from rcp_toolbox.fitting.misfit import Channel
from rcp_toolbox.fitting.shared import refine as shared_refine
from rcp_toolbox.fitting.shared import search as shared_search
from rcp_toolbox.fitting.shared.misfit import Modes
from rcp_toolbox.models.noise_model import Residuals
from rcp_toolbox.records.record import Record

# None of these consults a prior or a stop, so switching one off cannot make their results stale.
STEPS = {
    estimate: ["suspected_faults", "normalise"],
    criterion: ["Residuals"],
    Residuals: ["deviance", "best_noise_model"],
    pool: ["best_delays", "evaluate", "refine", "with_best_noise_model"],
    plain_fits: ["evaluate", "refine"],
    search: ["evaluate", "BlockHankel"],
    selection: ["refine"],
    taps: ["regression"],
    BlockHankel: ["realised"],
    conversion: ["covariance", "channel_factors"],
    shared_search: ["evaluate", "BlockHankel"],
    shared_refine: ["evaluate", "refine"],
}


def _key(value):
    """Compare plain values by their contents, and fits and data by their identity."""
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, list | tuple):
        return tuple(_key(each) for each in value)
    if isinstance(value, Channel | Modes | Limits | Record):
        return _key([getattr(value, x.name) for x in fields(value) if x.name != "advance"])
    return value


def _remembered(function):
    results = {}

    def remembered(*arguments):
        key = _key(arguments)
        if key not in results:
            results[key] = function(*arguments)
        return results[key]

    return remembered


@contextmanager
def remembering():
    with ExitStack() as stack:
        for owner, names in STEPS.items():
            for name in names:
                stack.enter_context(
                    mock.patch.object(owner, name, _remembered(getattr(owner, name)))
                )
        yield
