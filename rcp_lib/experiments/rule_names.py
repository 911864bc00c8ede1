"""What a penalty rule is called, and how a file remembers one without running its code."""

import inspect
import re
import zlib
from dataclasses import asdict, dataclass, is_dataclass
from typing import Any, NoReturn

import numpy as np

from rcp_lib.admm.rules.descent import SufficientDescent
from rcp_lib.admm.rules.ours import ScaledBalancing, SpectralGap
from rcp_lib.admm.rules.paper import Constant, Multiplicative, ResidualBalancing, SelfAdaptive
from rcp_lib.admm.rules.protocol import PenaltyRule
from rcp_lib.admm.rules.published import BarzilaiBorwein, RelativeBalancing, SpectralRadius
from rcp_lib.admm.step import Step
from rcp_lib.experiments.archive import text

NAMES: dict[type, str] = {
    SelfAdaptive: "self-adaptive",
    Constant: "constant",
    Multiplicative: "multiplicative",
    ResidualBalancing: "residual balancing",
    RelativeBalancing: "relative balancing",
    BarzilaiBorwein: "Barzilai-Borwein",
    SpectralRadius: "spectral radius",
    SpectralGap: "spectral gap",
    ScaledBalancing: "scaled balancing",
    SufficientDescent: "sufficient descent",
}
LONGEST_VALUE = 40  # characters of a parameter in a legend. A checksum stands for a longer one.
DEEPEST = 4  # levels of objects within a rule, which may refer to each other in a circle


@dataclass(frozen=True)
class SavedRule:
    """A user's rule in a loaded file, of which only the name is known."""

    name: str

    def next_beta(self, step: Step) -> NoReturn:
        """Refuse to run."""
        raise ValueError(f"A file keeps only the name of {self.name}. Pass the rule itself.")


def rule_name(rule: PenaltyRule) -> str:
    """Return a short name that shows a rule's parameters, unless they are a built-in's defaults."""
    if type(rule) is Multiplicative:
        return f"multiplicative ×{rule.rho:g} up to {rule.beta_max:g}"
    if isinstance(rule, SavedRule):
        return rule.name
    if type(rule) not in NAMES:
        return _described(rule)
    defaults = vars(type(rule)())
    changed = [f"{name} {value:g}" for name, value in vars(rule).items() if value != defaults[name]]
    return NAMES[type(rule)] + (f" ({', '.join(changed)})" if changed else "")


def pack_rule(rule: Any) -> dict[str, Any]:
    """Return a rule as JSON holds it: a built-in one whole, and any other by its name."""
    if type(rule) not in NAMES:
        return {"name": rule_name(rule)}
    parameters = {name: None if value == np.inf else value for name, value in asdict(rule).items()}
    return {"class": type(rule).__name__, "parameters": parameters}


def unpack_rule(saved: dict[str, Any]) -> PenaltyRule:
    """Return the rule that `pack_rule` described. Only a built-in class is ever called."""
    if "class" not in saved:
        return SavedRule(text(saved["name"]))
    kind = {each.__name__: each for each in NAMES}[saved["class"]]
    parameters = saved["parameters"].items()
    return kind(**{name: np.inf if value is None else value for name, value in parameters})


def _described(thing: object, depth: int = 0) -> str:
    """Return a text that differs if the parameters do, and is the same in every process."""
    if depth > DEEPEST:
        return "…"
    if isinstance(thing, np.ndarray | np.generic):
        return repr(thing.tolist())
    if isinstance(thing, dict):
        return _described([part for pair in thing.items() for part in pair], depth)
    if isinstance(thing, list | tuple):
        return f"[{', '.join(_described(each, depth + 1) for each in thing)}]"
    if inspect.isfunction(thing):
        code, bound = thing.__code__, [cell.cell_contents for cell in thing.__closure__ or ()]
        parts = code.co_code, code.co_names, code.co_consts, thing.__defaults__, bound
        return f"{thing.__name__}#{_checksum(_described(parts, depth + 1))}"
    names = _attributes(thing)
    has_repr = type(thing).__repr__ is not object.__repr__
    # A repr that is inherited or generated may leave out a parameter, or abbreviate it.
    wrote_repr = "__repr__" in vars(type(thing)) and not is_dataclass(thing)
    if wrote_repr or (has_repr and not names and not is_dataclass(thing)):
        return re.sub(r" at 0x\w+", "", repr(thing))
    values = {name: _described(getattr(thing, name, None), depth + 1) for name in names}
    listed = ", ".join(f"{name}={_short(value)}" for name, value in values.items())
    return type(thing).__name__ + (f"({listed})" if listed else "")


def _attributes(thing: object) -> list[str]:
    """Return the names of an object's own attributes, in its dictionary or in slots."""
    slots = inspect.getmembers(type(thing), inspect.ismemberdescriptor)
    return [*getattr(thing, "__dict__", ()), *(name for name, _ in slots)]


def _short(value: str) -> str:
    return value if len(value) <= LONGEST_VALUE else f"#{_checksum(value)}"


def _checksum(value: str) -> str:
    return f"{zlib.crc32(value.encode()):08x}"
