"""A model as an engineer writes it, in plain text and in LaTeX."""

import math
import re
from typing import Any

import numpy as np

from rcp_lib.messages import plain
from rcp_toolbox.models.transfer import Transfer

Rows = list[tuple[str, str]]
NEGLIGIBLE = 1e-6  # of a value, or of its natural scale: an error so small is only rounding
LONGEST_NAME = 30  # characters: beside longer names, numbers would not fit on a line


def text(model: Transfer, names: tuple[str, str], rows: Rows) -> str:
    """Return the transfer function and its table as plain text."""
    above, factors = _formula(model, "²")
    if model.delay > NEGLIGIBLE * model.dt:
        above += f" exp(-{model.delay:.4g} s)"
    below = factors[0] if len(factors) == 1 else f"({' '.join(factors)})"
    gap = "\n  " if len("".join(names)) > 2 * LONGEST_NAME else "  "
    lines = [f"{plain(' -> '.join(names))}:{gap}G(s) = {above} / {below}"]
    return "\n".join(lines + [f"  {name:<11}{value}" for name, value in rows])


def latex(model: Transfer, rows: Rows) -> str:
    """Return the transfer function and its table in LaTeX, without the signals' names."""
    above, below = _formula(model, "^2")
    under = below[0].strip("()") if len(below) == 1 else " ".join(below)
    formula = rf"G(s) = \dfrac{{{above}}}{{{under}}}"
    if model.delay > NEGLIGIBLE * model.dt:
        formula += rf"\, e^{{-{model.delay:.4g} s}}"
    formula = re.sub(r"(\d)e\+?(-?)0?(\d+)", r"\1 \\cdot 10^{\2\3}", formula)
    cells = [
        rf"\text{{{name}}} & \text{{{value}}}".replace(" %", r"}\ \%\text{") for name, value in rows
    ]
    lines = r" \\ ".join(cells)
    return rf"$\displaystyle {formula} \qquad \begin{{array}}{{ll}} {lines} \end{{array}}$"


def table(
    model: Transfer, errors: dict[str, Any], time_unit: str, fit: str, warnings: tuple[str, ...]
) -> Rows:
    """Return a name and a value for the gain, each mode, the dead time and the fit."""
    unit = letters(time_unit)
    per = unit or "time unit"
    gain_unit = f"per {per}" if model.integrating else ""
    rows = [("gain", measured(model.gain, errors["gain"], gain_unit))]
    poles = model.poles[int(model.integrating) :]
    for pole, lag, error in zip(poles, model.time_constants, errors["time_constants"], strict=True):
        if pole.imag == 0:
            rows.append(("lag" if lag > 0 else "unstable", measured(lag, error, unit)))
    for k, frequency in enumerate(model.natural_frequencies):
        rows.append(
            ("resonance", measured(frequency, errors["natural_frequencies"][k], f"rad/{per}"))
        )
        rows.append(("damping", measured(model.damping[k], errors["damping"][k], "", 1.0)))
    rows.append(("dead time", measured(model.delay, errors["delay"], unit, model.dt)))
    rows.append(("fit", fit))
    if warnings:
        rows.append(("warnings", ", ".join(cause(each) for each in warnings)))
    return rows


def letters(unit: str) -> str:
    """Return only the letters of a unit, which may come from a file."""
    return "".join(each for each in unit if each.isalpha())


def timed(time: float, unit: str, digits: int = 3) -> str:
    """Return a time as a message gives it, with its unit if that is known."""
    rounded = float(f"{time:.{digits}g}")  # 1230, not 1.23e+03
    return f"{rounded:g} {letters(unit)}".strip()


def cause(warning: str) -> str:
    """Return a warning's cause in words alone, since it may come from a file."""
    heading = warning.split(":")[0][:80].lower()
    return " ".join(re.findall(r"(?:[^\W_]|-)+", heading))


def measured(value: float, error: float, unit: str, scale: float = 0.0) -> str:
    """Give the standard error to two digits, and the value to the same place.

    What is negligible beside its natural `scale`, error and all, is a plain 0.
    """
    if abs(value) + error <= NEGLIGIBLE * scale:
        return f"0 {unit}".strip()
    if not NEGLIGIBLE * abs(value) < error < math.inf:
        return f"{value:.4g} {unit}".strip()
    places = 1 - math.floor(math.log10(float(f"{error:.1e}")))
    if -5 < places < 8 and abs(value) < 1e7:
        numbers = [f"{round(x, places):z.{max(places, 0)}f}" for x in (value, error)]
    elif round(value, places) == 0:
        numbers = ["0", f"{error:.1e}"]
    else:
        digits = math.floor(math.log10(abs(value))) + places
        numbers = [f"{value:.{max(digits, 1)}e}", f"{error:.1e}"]
    return f"{' ± '.join(numbers)} {unit}".strip()


def _formula(model: Transfer, squared: str) -> tuple[str, list[str]]:
    above = " ".join([f"{model.gain:.4g}", *_factors(model.zeros, squared)])
    return above, _factors(model.poles, squared)


def _factors(roots: np.ndarray, squared: str) -> list[str]:
    factors = []
    for root in roots[roots.imag >= 0]:
        if root == 0:
            factors.append("s")
        elif root.imag == 0:
            factors.append(f"({-1 / root.real:.4g} s + 1)")
        else:
            square, middle = abs(root) ** -2, -2 * root.real / abs(root) ** 2
            sign = "+" if middle >= 0 else "-"
            factors.append(f"({square:.4g} s{squared} {sign} {abs(middle):.4g} s + 1)")
    return factors
