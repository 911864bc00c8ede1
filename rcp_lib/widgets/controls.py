"""Sliders, and the values that any control can take."""

import math
from typing import Any

import ipywidgets as widgets

RANGE_SLIDERS = widgets.IntRangeSlider, widgets.FloatRangeSlider, widgets.SelectionRangeSlider


def slider(label: str, low: float, high: float, value: float, step: float = 1) -> widgets.Widget:
    """Make a slider for a `Panel`.

    Parameters
    ----------
    label
        The text beside it.
    low, high
        Its ends.
    value
        Where it starts.
    step
        The distance between its stops.

    Returns
    -------
    Widget
        A slider of whole numbers if all the four numbers are integers, and else of floats.
    """
    whole = all(isinstance(number, int) for number in (low, high, value, step))
    kind = widgets.IntSlider if whole else widgets.FloatSlider
    decimals = len(f"{step:.12f}".rstrip("0").partition(".")[2])
    return kind(
        value, min=low, max=high, step=step, description=label, readout_format=f".{decimals}f"
    )


def log_slider(label: str, low: int, high: int, value: float, step: float = 0.1) -> widgets.Widget:
    """Make a logarithmic slider for a `Panel`.

    Parameters
    ----------
    label
        The text beside it.
    low, high
        The exponents of its ends: it runs from `10**low` to `10**high`.
    value
        Where it starts, as a value and not an exponent.
    step
        The distance between its stops, in decades.

    Returns
    -------
    Widget
        The slider.
    """
    return widgets.FloatLogSlider(value=value, min=low, max=high, step=step, description=label)


def stops(control: Any, steps: int) -> list[Any]:
    """Return values that span a control's range, in order.

    A menu or a switch gives all its choices. A slider gives its ends and at most `steps` even
    steps between them. A control with no range, such as a text box, gives its present value.
    """
    if hasattr(control, "options"):
        choices = list(control._options_values)  # `options` itself has several forms
        if isinstance(control, widgets.SelectMultiple):
            return [(), *((choice,) for choice in choices), tuple(choices)]
    elif isinstance(control.value, bool):
        return [False, True]
    elif hasattr(control, "min") and hasattr(control, "step"):
        choices = _numbers(control, steps)
    else:
        return [control.value]
    if isinstance(control, RANGE_SLIDERS):
        from_first = [(choices[0], choice) for choice in choices]
        return from_first + [(choice, choices[-1]) for choice in choices[1:]]
    return choices


def _numbers(control: Any, steps: int) -> list[float]:
    step = control.step or (control.max - control.min) / steps or 1
    count = math.floor(round((control.max - control.min) / step, 6))
    stride = max(1, math.ceil(count / steps))
    places = [round(control.min + k * step, 12) for k in (*range(0, count, stride), count)]
    if isinstance(control, widgets.FloatLogSlider):
        return [float(control.base**place) for place in places]
    return places
