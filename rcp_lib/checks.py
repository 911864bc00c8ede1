"""Argument checks whose errors give the value received and the remedy."""

import datetime
import math
import numbers
import reprlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rcp_lib.messages import Note

Array = NDArray[np.float64]
Timedelta = datetime.timedelta | np.timedelta64  # pandas' is a kind of the first
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
NOT_NUMBERS = bool | np.timedelta64  # though they pass for integers
FOR_COMPLEX = (
    "Pass the real part only if the rest is rounding. solve_split takes complex data, and modes "
    "fits a given number of poles to a complex signal."
)


def real_array(name: str, values: ArrayLike, ndim: int = 1, *, missing: bool = False) -> Array:
    """Return a read-only float copy of `values`; `missing` lets NaN through."""
    remedy = "Convert it first."
    try:
        if np.iscomplexobj(values):
            remedy = FOR_COMPLEX
            raise TypeError("they are complex")
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers ({error}). {remedy}") from None
    if ndim == 1 and array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.ndim != ndim or array.size == 0:
        kind = "vector, one value a sample" if ndim == 1 else "matrix"
        raise ValueError(f"{name} has shape {array.shape}. Pass a non-empty {kind}.")
    bad = np.isinf(array) if missing else ~np.isfinite(array)
    if bad.any():
        kind = "infinite" if missing else "missing or infinite"
        found = (
            f"{bad.sum()} {kind} values, the first ({array[bad][0]}) at index "
            f"{np.argwhere(bad)[0][0]}"
        )
        template = "{name:argument} has {found}. Replace them, or cut those samples off."
        raise ValueError(Note(template, name=name, found=found))
    array.flags.writeable = False
    return array


def inexact_array(name: str, values: object) -> NDArray:
    """Return `values` as real or complex numbers in double precision. It may be no copy."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufc":
            raise TypeError(f"it is {reprlib.repr(values)}")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers ({error}). Use a NumPy array.") from None
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def finite_array(name: str, values: object) -> NDArray:
    """Return a copy of real or complex `values` of any shape, if all of them are finite."""
    array = inexact_array(name, values).copy()
    if np.ma.is_masked(values) or not np.isfinite(array).all():
        raise ValueError(f"{name} has missing or infinite values. Replace them.")
    return array


def refusal(
    name: str, value: object, wanted: str, error: type[ValueError] = ValueError
) -> ValueError:
    """Return the error that an argument has this value, and not what is `wanted`."""
    template = "{name:argument} is {value}. {Pass} {wanted}."
    return error(Note(template, name=name, value=repr(value), wanted=wanted))


def whole(name: str, value: object, least: int, most: int | None = None) -> int:
    """Return `value` as an int, if it is a whole number within the bounds."""
    if isinstance(value, numbers.Integral) and not isinstance(value, NOT_NUMBERS):
        number = int(value)
        if least <= number and (most is None or number <= most):
            return number
    bounds = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise refusal(name, value, f"a whole number {bounds}")


def real(name: str, value: object, above: float = -math.inf, least: float = -math.inf) -> float:
    """Return `value` as a float, if it is finite, greater than `above` and at least `least`."""
    if isinstance(value, numbers.Real) and not isinstance(value, NOT_NUMBERS):
        too_large = isinstance(value, int) and abs(value) > sys.float_info.max
        number = math.inf if too_large else float(value)
        if math.isfinite(number) and number > above and number >= least:
            return number
    bound = f" above {above:g}" if above > -math.inf else ""
    bound += f" of at least {least:g}" if least > -math.inf else ""
    raise refusal(name, value, f"a finite number{bound}")


def duration(name: str, value: object, unit: str = "", **bounds: float) -> float:
    """Return a time as `real` does. A timedelta is in seconds, or in `unit` if that is known."""
    if hasattr(value, "to_timedelta64"):  # pandas keeps nanoseconds
        value = value.to_timedelta64()
    elif isinstance(value, datetime.timedelta):
        value = np.timedelta64(value)
    if isinstance(value, np.timedelta64):
        try:
            value = float(value / np.timedelta64(1, "s")) / SECONDS.get(unit, 1)
        except (TypeError, OverflowError):
            raise ValueError(f"{name} is {value!r}. Pass it in a unit from weeks to ns.") from None
    return real(name, value, **bounds)


@contextmanager
def enough_memory(remedy: str, error: type[ValueError] = ValueError) -> Iterator[None]:
    """Explain a lack of memory, which a small machine can meet within any of our limits."""
    try:
        yield
    except MemoryError:
        raise error(f"This machine has too little free memory for that. {remedy}") from None


def checked_regression(phi: ArrayLike, y: ArrayLike, missing: bool = False) -> tuple[Array, Array]:
    """Return copies of Φ and y, if they have one row a sample."""
    phi, y = real_array("phi", phi, ndim=2), real_array("y", y, missing=missing)
    if len(phi) != len(y):
        raise ValueError(
            f"phi has {len(phi)} rows and y has {len(y)} samples. Pass one row a sample."
        )
    return phi, y
