"""The solver settings that section IV of the paper compares, grouped into its six experiments."""

from dataclasses import dataclass

from rcp_lib.admm.rules.descent import SufficientDescent
from rcp_lib.admm.rules.paper import Constant, Multiplicative, ResidualBalancing, SelfAdaptive
from rcp_lib.admm.rules.protocol import PenaltyRule
from rcp_lib.admm.rules.published import BarzilaiBorwein, RelativeBalancing, SpectralRadius
from rcp_lib.checks import real, whole

NAMES = {  # of the rules with their default settings
    ResidualBalancing: "residual balancing",
    SelfAdaptive: "self-adaptive",
    SufficientDescent: "sufficient descent",
    RelativeBalancing: "relative balancing",
    BarzilaiBorwein: "Barzilai-Borwein",
    SpectralRadius: "spectral radius",
}


@dataclass(frozen=True)
class Configuration:
    """The settings of the solver that a study compares.

    Parameters
    ----------
    penalty
        The rule that moves β.
    beta0
        The first β.
    memory
        That of Anderson acceleration, or 0 for none.

    Examples
    --------
    >>> Configuration(rcp.SelfAdaptive(), beta0=1, memory=5).label
    'self-adaptive + Anderson, β0 = 1'
    """

    penalty: PenaltyRule
    beta0: float = 1.0
    memory: int = 0

    def __post_init__(self) -> None:
        real("beta0", self.beta0, above=0)
        whole("memory", self.memory, 0)

    @property
    def label(self) -> str:
        """A short name, for legends and tables."""
        match self.penalty:
            case Constant():
                rule = "constant"
            case Multiplicative(rho, beta_max):
                rule = f"multiplicative ×{rho:g} up to {beta_max:g}"
            case other if type(other) in NAMES and other == type(other)():
                rule = NAMES[type(other)]
            case other if type(other).__repr__ is object.__repr__:
                rule = type(other).__name__
            case other:
                rule = repr(other)
        anderson = {0: "", 5: " + Anderson"}.get(self.memory, f" + Anderson({self.memory})")
        return f"{rule}{anderson}, β0 = {self.beta0:g}"

    def simplest(self) -> "Configuration":
        """Return the plainest configuration with the same iterates.

        Returns
        -------
        Configuration
            This one, or a constant β if a multiplicative rule starts at its ceiling.
        """
        if type(self.penalty) is Multiplicative and self.beta0 >= self.penalty.beta_max:
            return Configuration(Constant(), self.beta0, self.memory)
        return self


STARTS = (0.1, 1, 10, 100)
EXPERIMENTS = {
    "constant": tuple(Configuration(Constant(), beta) for beta in (1, 10, 100, 1000)),
    "multiplicative_rates": tuple(
        Configuration(Multiplicative(rho, cap)) for rho in (1.01, 1.1) for cap in (10, 100, 1000)
    ),
    "multiplicative_starts": tuple(Configuration(Multiplicative(), beta) for beta in STARTS),
    "residual_balancing": tuple(Configuration(ResidualBalancing(), beta) for beta in STARTS),
    "comparison": tuple(
        Configuration(rule, 1, memory)
        for rule in (Multiplicative(), SelfAdaptive())
        for memory in (0, 5)
    ),
    "self_adaptive_starts": tuple(Configuration(SelfAdaptive(), beta, 5) for beta in STARTS),
}
PAPER_CONFIGURATIONS = tuple(
    dict.fromkeys(each for group in EXPERIMENTS.values() for each in group)
)
