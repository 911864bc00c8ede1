"""An application of rcp_lib: a test record in, a model and a controller out."""

from rcp_toolbox.fitting.identify import identify
from rcp_toolbox.models.candidates import Candidate, Candidates, MultiCandidate, MultiCandidates
from rcp_toolbox.models.loading import load_model
from rcp_toolbox.models.model import Model, ModelWarning
from rcp_toolbox.models.multi_model import MultiModel
from rcp_toolbox.models.transfer import Band
from rcp_toolbox.models.tuning.controller import Tuning
from rcp_toolbox.models.tuning.margins import Margins
from rcp_toolbox.models.tuning.simulation import LoopResponse
from rcp_toolbox.models.validation import Validation
from rcp_toolbox.records.files import ReadError, column_names, preview, read_record, sheet_names
from rcp_toolbox.records.files.previews import Preview, Signal
from rcp_toolbox.records.record import Record, RecordWarning
from rcp_toolbox.records.sensor import Fault
from rcp_toolbox.solvers.examples import benchmark_problems
from rcp_toolbox.solvers.low_rank import solve_low_rank
from rcp_toolbox.solvers.poles.modal import Modes, modes
from rcp_toolbox.solvers.sets.nonconvex import NonconvexResult, solve_nonconvex
from rcp_toolbox.solvers.structure import hankel_pattern

__all__ = [
    "Band",
    "Candidate",
    "Candidates",
    "Fault",
    "LoopResponse",
    "Margins",
    "Model",
    "ModelWarning",
    "Modes",
    "MultiCandidate",
    "MultiCandidates",
    "MultiModel",
    "NonconvexResult",
    "Preview",
    "ReadError",
    "Record",
    "RecordWarning",
    "Signal",
    "Tuning",
    "Validation",
    "benchmark_problems",
    "column_names",
    "hankel_pattern",
    "identify",
    "load_model",
    "modes",
    "preview",
    "read_record",
    "sheet_names",
    "solve_low_rank",
    "solve_nonconvex",
]
