"""What a penalty rule is called, and how a file remembers one without running its code."""

import inspect
import re
import zlib
from contextlib import suppress
from dataclasses import asdict, dataclass, is_dataclass
from functools import partial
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
DEEPEST = 8  # levels of objects within a rule. What lies deeper is no parameter.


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


def is_same_rule(one: PenaltyRule, other: PenaltyRule) -> bool:
    """Say whether two rules are equal. An inherited `==` alone would miss an added parameter."""
    if one is other:
        return True
    try:
        return bool(one == other) and rule_name(one) == rule_name(other)
    except ValueError:  # a dataclass cannot compare arrays
        return rule_name(one) == rule_name(other)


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
    kind = {each.__name__: each for each in NAMES}.get(saved["class"])
    if kind is None:
        raise ValueError(f"this release has no rule {saved['class']!r}")
    parameters = saved["parameters"].items()
    return kind(**{name: np.inf if value is None else value for name, value in parameters})


def _described(thing: object, within: tuple[int, ...] = ()) -> str:
    """Return a text that differs if the parameters do, and is the same in every process."""
    if id(thing) in within or len(within) > DEEPEST:
        return "…"
    inner = partial(_described, within=(*within, id(thing)))
    if isinstance(thing, np.ndarray | np.generic):
        return repr(thing.tolist())
    if isinstance(thing, dict):
        return "{" + ", ".join(f"{key!r}: {inner(value)}" for key, value in thing.items()) + "}"
    if isinstance(thing, list | tuple) and not hasattr(thing, "next_beta"):
        return f"[{', '.join(inner(each) for each in thing)}]"
    if inspect.ismodule(thing) or inspect.isclass(thing):
        return thing.__name__
    if inspect.ismethod(thing):
        return f"{inner(thing.__self__)}.{thing.__name__}"
    if inspect.isfunction(thing):
        code, defaults = thing.__code__, (thing.__defaults__, thing.__kwdefaults__)
        found = inner((code.co_code, code.co_names, code.co_consts, *defaults, _enclosed(thing)))
        return f"{thing.__name__}#{_checksum(found)}"
    if _has_a_good_repr(thing):
        return re.sub(r" at 0x\w+", "", repr(thing))
    listed = ", ".join(f"{name}={_short(inner(value))}" for name, value in _parameters(thing))
    return type(thing).__name__ + (f"({listed})" if listed else "")


def _has_a_good_repr(thing: object) -> bool:
    """A rule's is trusted only if its author wrote it. Any other may leave out a parameter."""
    if is_dataclass(thing) or hasattr(thing, "_fields"):
        return False
    if hasattr(thing, "next_beta"):
        return inspect.isfunction(vars(type(thing)).get("__repr__"))
    return type(thing).__repr__ is not object.__repr__


def _parameters(thing: object) -> list[tuple[str, object]]:
    """Return an object's attributes, and the numbers that a function has built into its class."""
    slots = [name for name, _ in inspect.getmembers(type(thing), inspect.ismemberdescriptor)]
    names = [*getattr(thing, "_fields", ()), *getattr(thing, "__dict__", ()), *slots]
    found = [(name, getattr(thing, name, None)) for name in names if not name.startswith("__")]
    enclosed = _enclosed(getattr(type(thing), "next_beta", None))
    return found + [(name, value) for name, value in enclosed.items() if np.isscalar(value)]


def _enclosed(function: object) -> dict[str, object]:
    """Return the values that a function takes from the one in which it was defined."""
    if not inspect.isfunction(function):
        return {}
    found = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it has no value yet
            found[name] = cell.cell_contents
    return found


def _short(value: str) -> str:
    return value if len(value) <= LONGEST_VALUE else f"#{_checksum(value)}"


def _checksum(value: str) -> str:
    return f"{zlib.crc32(value.encode()):08x}"
