"""The solver settings that a study or a comparison races, and those of the paper's section IV."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rcp_lib.admm.rules.descent import SufficientDescent
from rcp_lib.admm.rules.ours import ScaledBalancing, SpectralGap
from rcp_lib.admm.rules.paper import Constant, Multiplicative, ResidualBalancing, SelfAdaptive
from rcp_lib.admm.rules.protocol import PenaltyRule, checked_rule
from rcp_lib.admm.rules.published import BarzilaiBorwein, RelativeBalancing, SpectralRadius
from rcp_lib.checks import real, whole
from rcp_lib.experiments.archive import text
from rcp_lib.experiments.rule_names import (
    SavedRule,
    is_same_rule,
    pack_rule,
    rule_name,
    unpack_rule,
)
from rcp_lib.messages import plain


class _DefaultLabel(str):
    """A label that nobody chose. `dataclasses.replace` copies it, and it is then made anew."""


@dataclass(frozen=True, eq=False)
class Configuration:
    """The settings of the solver that a study or a comparison races.

    Parameters
    ----------
    penalty
        The rule that moves β.
    beta0
        The first β in a study. `compare` starts all its configurations from the same β instead.
    memory
        That of Anderson acceleration, or 0 for none.
    label
        A name for legends and tables. The default states the rule, its parameters and the two
        settings above. Configurations that differ only in their labels are equal.

    Examples
    --------
    >>> Configuration(rcp.SelfAdaptive(), beta0=1, memory=5).label
    'self-adaptive + Anderson, β0 = 1'
    """

    penalty: PenaltyRule
    beta0: float = 1.0
    memory: int = 0
    label: str = ""

    def __post_init__(self) -> None:
        checked_rule(self.penalty)
        real("beta0", self.beta0, above=0)
        whole("memory", self.memory, 0)
        if not isinstance(self.label, str | None):
            raise ValueError(f"label is {self.label!r}. Pass a text, or leave it out.")
        if not self.label or not self.is_labelled:
            anderson = {0: "", 5: " + Anderson"}.get(self.memory, f" + Anderson({self.memory})")
            label = f"{rule_name(self.penalty)}{anderson}, β0 = {self.beta0:g}"
            object.__setattr__(self, "label", _DefaultLabel(plain(label)))
        else:
            object.__setattr__(self, "label", plain(self.label))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Configuration):
            return NotImplemented
        is_alike = (self.beta0, self.memory) == (other.beta0, other.memory)
        return is_alike and is_same_rule(self.penalty, other.penalty)

    def __hash__(self) -> int:
        return hash((type(self.penalty), self.beta0, self.memory))

    @property
    def is_labelled(self) -> bool:
        """Whether it was given a label."""
        return not isinstance(self.label, _DefaultLabel)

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


def built_in_rules(memory: int = 0) -> list[Configuration]:
    """Return every rule of the library with its defaults, ready for a race.

    Parameters
    ----------
    memory
        That of Anderson acceleration, for all of them alike.

    Returns
    -------
    list of Configuration
        The paper's rule comes first. The spectral radius rule is there a second time, with the
        period of 5 that its authors use.
    """
    rules = {
        "self-adaptive": SelfAdaptive(),
        "constant": Constant(),
        "multiplicative": Multiplicative(),
        "residual balancing": ResidualBalancing(),
        "relative balancing": RelativeBalancing(),
        "Barzilai-Borwein": BarzilaiBorwein(),
        "spectral radius": SpectralRadius(),
        "spectral radius, period 5": SpectralRadius(period=5),
        "spectral gap": SpectralGap(),
        "scaled balancing": ScaledBalancing(),
        "sufficient descent": SufficientDescent(),
    }
    return [Configuration(rule, memory=memory, label=name) for name, rule in rules.items()]


def checked_configurations(configurations: Iterable[Configuration]) -> list[Configuration]:
    """Return the configurations as a list, without any that repeats another under its label."""
    given = list(configurations) if isinstance(configurations, Iterable) else []
    if not given or not all(isinstance(each, Configuration) for each in given):
        raise ValueError(
            f"configurations is {configurations!r}. Pass a list of at least one Configuration, "
            "such as [Configuration(SelfAdaptive(), beta0=1, memory=5)]."
        )
    pairs = [(each, each.label) for each in given]
    return [each for place, each in enumerate(given) if pairs[place] not in pairs[:place]]


def numbered(labels: Sequence[str]) -> list[str]:
    """Return the labels, with a number after each that is not the only one of its kind."""
    totals, seen, distinct = Counter(labels), Counter[str](), []
    for label in labels:
        seen[label] += 1
        distinct.append(f"{label} ({seen[label]})" if totals[label] > 1 else str(label))
    return numbered(distinct) if len(set(distinct)) < len(distinct) else distinct


def pack_configuration(configuration: Configuration) -> dict[str, Any]:
    """Return a configuration as JSON holds it."""
    return {
        "rule": pack_rule(configuration.penalty),
        "beta0": configuration.beta0,
        "memory": configuration.memory,
        "label": configuration.label if configuration.is_labelled else "",
    }


def unpack_configuration(saved: dict[str, Any]) -> Configuration:
    """Return the configuration that `pack_configuration` described."""
    rule, label = unpack_rule(saved["rule"]), text(saved["label"])
    return Configuration(rule, saved["beta0"], saved["memory"], label)


def place_of(wanted: object, among: Sequence[Configuration], labels: Sequence[str]) -> int | None:
    """Return where a label or a configuration stands, even if a file kept only its rule's name."""
    if not isinstance(wanted, Configuration):
        return labels.index(wanted) if wanted in labels else None
    as_saved = replace(wanted, penalty=SavedRule(rule_name(wanted.penalty)))
    places = [place for place, each in enumerate(among) if each in (wanted, as_saved)]
    places = [place for place in places if among[place].label == wanted.label] or places
    places = [place for place in places if among[place] is wanted] or places
    if len(places) > 1 and isinstance(among[places[0]].penalty, SavedRule):
        names = [labels[place] for place in places]
        raise ValueError(f"The file has several rules of that name. Pass one label of {names}.")
    return places[0] if places else None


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
