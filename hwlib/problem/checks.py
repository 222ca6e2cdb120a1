"""Argument checks. Each failure is a ValueError that starts with the argument's name."""

import math
from collections.abc import Callable
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import psutil
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]


def numbers(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> Array:
    """Return a read-only copy of `value` as finite floats within [low, high]."""
    try:
        array = np.asarray(value)
        real = array.dtype.kind in "iuf"
    except ValueError:
        real = False
    if not real:
        raise ValueError(f"{name} must be real and numeric, got {value!r}")
    array = array.astype(float)
    finite = np.isfinite(array)
    if not finite.all():
        raise ValueError(f"{name} must be finite, got {array[~finite][0]}")
    if (low, high) != (-math.inf, math.inf) and (outside := (array < low) | (array > high)).any():
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {allowed}, got {array[outside][0]:g}")
    array.flags.writeable = False
    return array


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as one finite float within [low, high]."""
    array = numbers(name, value, low, high)
    if array.ndim:
        raise ValueError(f"{name} must be a single number, got an array of shape {array.shape}")
    return float(array)


def positive(name: str, value: Any) -> float:
    """Return `value` as one float above zero."""
    result = number(name, value)
    if result <= 0:
        raise ValueError(f"{name} must be positive, got {result:g}")
    return result


def count(name: str, value: Any, low: int = 1) -> int:
    """Return `value` as an int of at least `low`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise ValueError(f"{name} must be an integer of at least {low}, got {value!r}")
    return int(value)


def mesh(name: str, value: Any) -> Array:
    """Return `value` as three or more strictly increasing, non-negative nodes."""
    nodes = numbers(name, value, low=0)
    if nodes.ndim != 1 or nodes.size < 3:
        raise ValueError(f"{name} must be a list of at least 3 nodes, got shape {nodes.shape}")
    wrong = np.flatnonzero(np.diff(nodes) <= 0)
    if wrong.size:
        i = wrong[0]
        raise ValueError(
            f"{name} must be strictly increasing, but {nodes[i + 1]:g} follows {nodes[i]:g}"
        )
    return nodes


def instance(name: str, value: Any, kind: type) -> None:
    """Require `value` to be one of hwlib's own types."""
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be a hwlib.{kind.__name__}, got {value!r}")


def shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """Return the user's data as finite floats, broadcast to `shape`."""
    array = numbers(name, value)
    try:
        return array if array.shape == shape else np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(f"{name} must give shape {shape}, got {array.shape}") from None


def sampled(name: str, function: Callable[..., Any], shape: tuple[int, ...], *at: Any) -> Array:
    """Call a user's function on arrays and check what it returns."""
    try:
        values = np.asarray(function(*at))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} failed on NumPy arrays: {error}") from error
    return shaped(name, values * 1.0 if values.dtype == bool else values, shape)


def memory(name: str, floats: float) -> None:
    """Refuse work that needs more than half of the machine's memory."""
    needed, limit = 8 * floats / 2**30, psutil.virtual_memory().total / 2**31
    if needed > limit:
        raise ValueError(
            f"{name} is too large: it needs about {needed:,.1f} GiB, and the limit is "
            f"{limit:,.1f} GiB, half of this machine's memory"
        )


def broadcast(**arrays: Any) -> tuple[Array, ...]:
    """Broadcast named arrays against each other."""
    try:
        return tuple(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(array)}" for name, array in arrays.items())
        raise ValueError(f"shapes do not broadcast together: {shapes}") from None


def finite_result(values: Array) -> Array:
    """Refuse to hand back values that overflowed."""
    if not np.isfinite(values).all():
        raise ValueError("problem overflowed: rescale its payoff, or take more steps")
    return values
