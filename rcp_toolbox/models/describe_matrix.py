"""A MIMO model as tables of plain text."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rcp_lib.checks import Array
from rcp_lib.messages import plain
from rcp_toolbox.models.describe import LONGEST_NAME, cause, letters, measured
from rcp_toolbox.models.transfer_matrix import TransferMatrix

CRITICAL = 0.995  # a damping that would print as 1


def text(
    plant: TransferMatrix,
    errors: dict[str, Any],
    inputs: Sequence[str],
    outputs: Sequence[str],
    fit: Array,
    warnings: Sequence[str],
) -> str:
    """Return the gains, dead times, poles, fits and warnings as aligned tables."""
    unit = letters(plant.time_unit)
    inputs, input_key = _labels(inputs, "input")
    outputs, output_key = _labels(outputs, "output")
    present = plant.residues.any(axis=0) | (plant.direct != 0)

    def numbers(values: Array, spreads: Array, unit: str, scale: float = 0) -> list[list[str]]:
        rows = zip(values, spreads, present, strict=True)
        return [
            [
                measured(x, e, unit, scale) if seen else "none"
                for x, e, seen in zip(*row, strict=True)
            ]
            for row in rows
        ]

    tables = {
        "gain": numbers(plant.gain, errors["gain"], ""),
        "dead time": numbers(plant.delay, errors["delay"], unit, plant.dt),
    }
    for output, input in np.argwhere(plant.integrating):
        tables["gain"][output][input] += f" per {unit or 'time unit'}"
    if plant.direct.any():
        tables["feedthrough"] = [[f"{x:.4g}" for x in row] for row in plant.direct]
    separate = (plant.residues != 0).sum(axis=(1, 2)).max() == 1  # each mode is in one channel
    if separate:
        tables["poles"] = [
            [", ".join(_modes(plant.modes[each != 0], unit)) or "none" for each in row]
            for row in plant.residues.transpose(1, 2, 0)
        ]
    rows = []
    for title, cells in tables.items():
        rows.append([title, *inputs])
        rows += [[f"  {name}", *row] for name, row in zip(outputs, cells, strict=True)]
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    lines = input_key + output_key
    for row in rows:
        padded = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        lines.append("   ".join(padded).rstrip())
    if not separate:
        lines += ["poles", *(f"  {mode}" for mode in _modes(plant.modes, unit))]
    lines.append("fit")
    for name, percent in zip(outputs, fit, strict=True):
        lines.append(f"  {name}".ljust(widths[0]) + f"   {percent:.1f} %")
    if warnings:
        causes = dict.fromkeys(cause(each) for each in warnings)
        lines += ["warnings", "  " + ", ".join(causes)]
    kind = "with poles that the channels share"
    if separate:
        kind = "each channel with poles of its own"
    title = f"{', '.join(inputs)} -> {', '.join(outputs)}:  order {plant.order}, {kind}"
    return "\n".join([title, *(f"  {line}" for line in lines)])


def _labels(names: Sequence[str], role: str) -> tuple[list[str], list[str]]:
    """Return the names, or numbers in place of long ones, and the lines that explain those."""
    names = [plain(name) for name in names]
    if max(len(name) for name in names) <= LONGEST_NAME:
        return names, []
    labels = [f"{role} {number}" for number in range(1, len(names) + 1)]
    return labels, [f"{label} is {name}" for label, name in zip(labels, names, strict=True)]


def _modes(modes: np.ndarray, unit: str) -> list[str]:
    return [_mode(pole, unit) for pole in modes[np.argsort(np.abs(modes))]]


def _mode(pole: complex, unit: str) -> str:
    if pole == 0:
        return "integrator"
    if pole.imag == 0:
        return f"lag {-1 / pole.real:.4g} {unit}".strip()
    size = abs(pole)
    if -pole.real / size > CRITICAL:
        return f"double lag {1 / size:.4g} {unit}".strip()
    return f"resonance {size:.4g} rad/{unit or 'time unit'} (damping {-pole.real / size:.3g})"
