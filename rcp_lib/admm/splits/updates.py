"""The caller's functions and arrays, as functions of the flat real rows that the step works on.

Nothing that an update does or returns can spoil an iterate unnoticed.
"""

import math
from collections.abc import Callable
from inspect import ismethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rcp_lib.checks import Array, inexact_array


class UpdateError(ValueError):
    """A function of the caller's raised an error, or returned something that is no iterate."""


class TurnedComplex(ValueError):
    """A variable that started real was given a complex value. Its layout is complex from now on."""


class Layout:
    """The shape and the type of one of the caller's variables."""

    def __init__(self, example: NDArray) -> None:
        self.shape, self.dtype = example.shape, example.dtype
        self.shapes = example.shape, (example.size,)  # operators and proxes answer with flat arrays
        self.is_rounded = False  # whether a value has come in single precision

    def unpack(self, row: Array) -> NDArray:
        """Return a view of a flat real row, in the caller's shape."""
        return np.ndarray(self.shape, self.dtype, row)

    def pack(self, value: Any, source: str, sign: float = 1.0) -> Array:
        """Return `sign` times `value`, as a new flat real row."""
        is_usual = type(value) is np.ndarray and value.dtype == self.dtype
        if not is_usual:
            self.is_rounded |= getattr(value, "dtype", None) in (np.float32, np.complex64)
            value = inexact_array(source, value)
            if value.dtype.kind == "c" and self.dtype.kind != "c":
                self.dtype = value.dtype
                raise TurnedComplex(f"{source} is complex, but started real. Pass a complex x0.")
            value = value.astype(self.dtype)
        if value.shape not in self.shapes:
            raise UpdateError(f"{source} has shape {value.shape}. It must have {self.shape}.")
        return (sign * value.ravel()).view(float)[None]


class Update:
    """One of the caller's two minimisations, from a row to a row."""

    def __init__(self, name: str, given: Any, takes: Layout, gives: Layout) -> None:
        self.name, self.takes, self.gives = name, takes, gives
        self.source = f"What {name} returned"
        self.needs = "It must return a minimiser for any v and any β above 0."
        prox = prox_of(given)
        if prox:
            self.function = lambda v, beta: prox(v, 1 / beta)
            self.needs += " Many of pyproximal's operators need a flat x0."
        elif callable(given):
            self.function = given
        else:
            raise ValueError(
                f"{name} is {given!r}. Pass a function of (v, beta), or an object with prox."
            )
        self.calls = 0
        self.fault = ""  # what was wrong with the last answer

    def __call__(self, v: Array, beta: float) -> Array:
        """Return the minimiser. The caller's function may change `v`."""
        self.calls += 1
        try:
            answer = self.function(self.takes.unpack(v), beta)
        except Exception as error:
            raise UpdateError(
                f"{self.name}(v, beta) raised {error!r}, with β = {beta:.3g} and a v of shape "
                f"{self.takes.shape}. {self.needs}"
            ) from error
        row = self.gives.pack(answer, self.source)
        self.fault = ""
        if not math.isfinite(np.vdot(row, row)):
            self.fault = f"{self.name} returned NaN or overflowed at β = {beta:.3g}."
        return row


def prox_of(update: Any) -> Callable | None:
    """Return the method `prox` of an object. Passed on its own, it still takes τ and not β."""
    if ismethod(update) and update == getattr(update.__self__, "prox", None):
        return update
    return None if isinstance(update, type) else getattr(update, "prox", None)
