"""Nonconvex ADMM, and low-order models with time delay by rank-constrained optimisation."""

from typing import TYPE_CHECKING

from rcp_lib.admm.fixed_point import FixedPointResult, fixed_point
from rcp_lib.admm.hankel import hankel, hankel_adjoint
from rcp_lib.admm.problem import Problem, fir_regressors
from rcp_lib.admm.result import History, Result
from rcp_lib.admm.rules.descent import SufficientDescent
from rcp_lib.admm.rules.ours import ScaledBalancing, SpectralGap
from rcp_lib.admm.rules.paper import Constant, Multiplicative, ResidualBalancing, SelfAdaptive
from rcp_lib.admm.rules.protocol import PenaltyRule
from rcp_lib.admm.rules.published import BarzilaiBorwein, RelativeBalancing, SpectralRadius
from rcp_lib.admm.solver import solve, solve_many
from rcp_lib.admm.splits.least_squares_step import least_squares_step
from rcp_lib.admm.splits.solver import Iterate, SplitResult, solve_split
from rcp_lib.admm.splits.steering import steering
from rcp_lib.admm.start import kernel_estimate, least_squares, tune_kernel
from rcp_lib.admm.step import State, Step, admm_step, augmented_lagrangian, initial_state
from rcp_lib.admm.svd import svd_derivative, truncation_derivative
from rcp_lib.experiments.claims import check_claims
from rcp_lib.experiments.configurations import Configuration
from rcp_lib.experiments.relay import Plant, RelayTest, impulse_fit, relay_test
from rcp_lib.experiments.study import Study, run_study

# The toolbox's names are offered here too. It is loaded when one of them is first used.
if TYPE_CHECKING:
    from rcp_toolbox import (
        Fault,
        Model,
        ModelWarning,
        Modes,
        MultiModel,
        NonconvexResult,
        ReadError,
        Record,
        RecordWarning,
        Tuning,
        column_names,
        hankel_pattern,
        identify,
        load_model,
        modes,
        preview,
        read_record,
        sheet_names,
        solve_low_rank,
        solve_nonconvex,
    )
else:  # hidden from type checkers, which would otherwise accept any misspelt name

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        import rcp_toolbox

        return getattr(rcp_toolbox, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__version__ = "0.3.0"

__all__ = [
    "BarzilaiBorwein",
    "Configuration",
    "Constant",
    "Fault",
    "FixedPointResult",
    "History",
    "Iterate",
    "Model",
    "ModelWarning",
    "Modes",
    "MultiModel",
    "Multiplicative",
    "NonconvexResult",
    "PenaltyRule",
    "Plant",
    "Problem",
    "ReadError",
    "Record",
    "RecordWarning",
    "RelativeBalancing",
    "RelayTest",
    "ResidualBalancing",
    "Result",
    "ScaledBalancing",
    "SelfAdaptive",
    "SpectralGap",
    "SpectralRadius",
    "SplitResult",
    "State",
    "Step",
    "Study",
    "SufficientDescent",
    "Tuning",
    "admm_step",
    "augmented_lagrangian",
    "check_claims",
    "column_names",
    "fir_regressors",
    "fixed_point",
    "hankel",
    "hankel_adjoint",
    "hankel_pattern",
    "identify",
    "impulse_fit",
    "initial_state",
    "kernel_estimate",
    "least_squares",
    "least_squares_step",
    "load_model",
    "modes",
    "preview",
    "read_record",
    "relay_test",
    "run_study",
    "sheet_names",
    "solve",
    "solve_low_rank",
    "solve_many",
    "solve_nonconvex",
    "solve_split",
    "steering",
    "svd_derivative",
    "truncation_derivative",
    "tune_kernel",
]
