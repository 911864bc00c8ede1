"""Nonconvex ADMM, and low-order models with time delay by rank-constrained optimisation."""

import importlib
from typing import TYPE_CHECKING

from rcp_lib.version import VERSION

# Nothing is loaded until a name is used, so the command line can catch Ctrl-C from its start, and
# the toolbox's names can be offered here too.
if TYPE_CHECKING:
    from rcp_lib.names import *  # noqa: F403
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
        benchmark_problems,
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
        own = vars(importlib.import_module("rcp_lib.names"))
        globals().update({each: own[each] for each in __all__ if each in own})
        if name in globals():  # one of those, or a module that they have loaded
            return globals()[name]
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        import rcp_toolbox

        return getattr(rcp_toolbox, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__version__ = VERSION

__all__ = [
    "BarzilaiBorwein",
    "Comparison",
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
    "Setting",
    "SpectralGap",
    "SpectralRadius",
    "SplitProblem",
    "SplitResult",
    "State",
    "Step",
    "Study",
    "SufficientDescent",
    "Tuning",
    "admm_step",
    "augmented_lagrangian",
    "benchmark_problems",
    "built_in_rules",
    "check_claims",
    "column_names",
    "compare",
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
    "load_comparison",
    "load_model",
    "load_study",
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
