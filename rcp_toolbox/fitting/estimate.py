"""From records to a model: screen the readings, search, and return to the records' units."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from rcp_toolbox.fitting.conversion import transfer, transfer_matrix
from rcp_toolbox.fitting.criterion import CONTENDER
from rcp_toolbox.fitting.data import Start, Units, normalise
from rcp_toolbox.fitting.diagnosis import doubts
from rcp_toolbox.fitting.limits import (
    PLAIN_FROM_REST,
    USUAL_MAX_ORDER,
    Conditions,
    Request,
    checked_limits,
)
from rcp_toolbox.fitting.long_records import select_at_any_length
from rcp_toolbox.fitting.misfit import Fit, OutputError
from rcp_toolbox.fitting.pool import Pool
from rcp_toolbox.fitting.search import PLAIN_ORDER
from rcp_toolbox.fitting.selection import Selection
from rcp_toolbox.fitting.shared.misfit import SharedFit
from rcp_toolbox.fitting.symptoms import moving_together, not_at_rest
from rcp_toolbox.models.candidates import Candidate, Candidates, MultiCandidate, MultiCandidates
from rcp_toolbox.models.free_run import free_run, predict
from rcp_toolbox.models.model import Model
from rcp_toolbox.models.multi_model import MultiModel
from rcp_toolbox.models.multi_validation import nearest_rest
from rcp_toolbox.models.screening import confirmed_faults, suspected_faults
from rcp_toolbox.models.transfer import Transfer
from rcp_toolbox.models.transfer_matrix import TransferMatrix
from rcp_toolbox.models.validation import percent_fit
from rcp_toolbox.records.record import Record
from rcp_toolbox.records.sensor import Faults, without


def estimate(
    records: Sequence[Record],
    request: Request,
    faults: Sequence[Faults] | None = None,
    advance: Callable[[int], object] = lambda _: None,
) -> Model | MultiModel:
    """Return the model with its warnings. Without `faults`, the readings are screened."""
    suspected = faults or [suspected_faults(each) for each in records]
    kept = [without(*each) for each in zip(records, suspected, strict=True)]
    outputs, units = normalise(kept)
    limits = replace(checked_limits(request, outputs, units.dt, records[0]), advance=advance)
    selection = select_at_any_length(outputs, limits)
    if not (limits.mimo or limits.conditions):
        selection = _held_to_free_model(selection, request, records[0])
    winner = selection.finished()
    plant: Transfer | TransferMatrix
    if limits.mimo or isinstance(winner, SharedFit):
        plant = transfer_matrix(winner, limits, units, moving_together(records))
    else:
        plant = transfer(winner[0], selection.pools[0], units, request.delay)
    if faults is None:
        faults = [confirmed_faults(plant, *each) for each in zip(records, suspected, strict=True)]
    if any(((old == 0) != (new == 0)).any() for old, new in zip(suspected, faults, strict=True)):
        return estimate(records, request, faults, advance)

    predictions = [predict(plant, each) for each in kept]
    fields: dict[str, Any] = vars(plant) | {
        "fit": percent_fit([each.y for each in kept], predictions),
        "warnings": (),
        "input_name": records[0].input_name,
        "output_name": records[0].output_name,
        "time_unit": units.time,
        "records": tuple(records),
        "left_out": tuple(faults),
    }
    model: Model | MultiModel
    if isinstance(plant, Transfer) and isinstance(winner, list):
        _, u0, y0 = free_run(plant, kept[0])
        candidates = _candidates(winner[0], selection.pools[0], units)
        refit = partial(_with_lags, selection.limits.conditions or _conditions(winner[0]))
        errors = plant.standard_errors()
        model = Model(**fields, u0=u0, y0=y0, stderr=errors, candidates=candidates, refit=refit)
    elif isinstance(plant, TransferMatrix):
        fields["u0"], fields["y0"] = nearest_rest(plant, kept[0])
        model = MultiModel(**fields, candidates=_multi_candidates(selection))
    left = winner.outputs if isinstance(winner, SharedFit) else winner
    return replace(model, warnings=tuple(doubts(model, predictions, left, selection)))


def _held_to_free_model(selection: Selection, request: Request, record: Record) -> Selection:
    """Search again under a free model's conditions, if what the caller fixed has bent them.

    A noise model or a start would otherwise stand in for a missing pole, or for another `u0`.
    """
    (fit,), (pool,), limits = selection.separate, selection.pools, selection.limits
    outputs, free = [pool.data], Request(max_order=max(limits.order or 0, USUAL_MAX_ORDER))
    moving = fit.data.start == Start.MOTION and not limits.told_delay
    restricted = request not in (free, Request()) and (fit.noise_model.coloured or moving)
    if restricted:
        unrestricted = replace(checked_limits(free, outputs, 1, record), advance=limits.advance)
        (pool,) = select_at_any_length(outputs, unrestricted).pools
    if not_at_rest(pool):
        highest, zeros = min(limits.max_order, limits.zeros or PLAIN_ORDER), limits.zeros or 0
        conditions = PLAIN_FROM_REST._replace(not_at_rest=True)
        simple = replace(limits, max_order=highest, zeros=zeros, conditions=conditions)
        return select_at_any_length(outputs, simple)
    if not (restricted and pool.found) or pool.score(pool.leader) > pool.score(fit) - CONTENDER:
        return selection
    return select_at_any_length(outputs, replace(limits, conditions=_conditions(pool.leader)))


def _conditions(fit: Fit) -> Conditions:
    return Conditions(fit.data.start, fit.data.skipped_time, fit.weighting)


def _with_lags(conditions: Conditions, model: Model, order: int) -> Model:
    request = Request(order, None, 0, model.integrating, conditions=conditions, lags=True)
    with np.errstate(all="ignore"):
        return cast(Model, estimate(model.records, request, model.left_out))


def _percent(outputs: Sequence[OutputError]) -> float:
    return float(np.mean([each.percent for each in outputs]))


def _candidates(winner: Fit, pool: Pool, units: Units) -> Candidates:
    """Return the table of a SISO search. `winner` is its best fit after the last refinement."""
    rows: dict[tuple, Candidate] = {}
    ranking = pool.ranking()
    for fit in (winner, *ranking):
        channel, name = fit.channel(), fit.channel().structure[:3]
        gain = float(units.gain[0, 0] * channel.gain / units.dt**channel.structure.integrating)
        excess = 0.0 if fit is winner else pool.score(fit) - pool.score(ranking[0])
        delay = float(channel.delay * units.dt)
        rows.setdefault(name, Candidate(*name, gain, delay, fit.percent, excess))
    return Candidates(rows.values())


def _multi_candidates(selection: Selection) -> MultiCandidates:
    rows, lead = [], selection.shared_excess()
    if lead > -np.inf:
        order, fit = selection.separate_order, _percent(selection.separate)
        rows.append(MultiCandidate(order, False, fit, max(-lead, 0.0)))
    scores = [each.judged(selection.strictness) for each in selection.shared]
    for each, score in zip(selection.shared, scores, strict=True):
        excess = max(lead, 0.0) + score - scores[0]
        rows.append(MultiCandidate(each.modes.order, True, _percent(each.outputs), float(excess)))
    return MultiCandidates(sorted(rows, key=lambda each: each.excess))
