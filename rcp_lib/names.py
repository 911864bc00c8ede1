"""The library's own public names, which `rcp_lib` loads when the first of them is used."""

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
from rcp_lib.experiments.compare import compare
from rcp_lib.experiments.comparison import Comparison, load_comparison
from rcp_lib.experiments.configurations import Configuration, built_in_rules
from rcp_lib.experiments.outcomes import Study, load_study
from rcp_lib.experiments.problems import SplitProblem
from rcp_lib.experiments.relay import Plant, RelayTest, impulse_fit, relay_test
from rcp_lib.experiments.setting import Setting
from rcp_lib.experiments.study import run_study
