"""Checks users' arrays, and lays them out as the kernels need them."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Bits = NDArray[np.uint8]
Reals = NDArray[np.float32]
Complexes = NDArray[np.complex64]
Scalar = TypeVar("Scalar", bound=np.generic)


def numbers(name: str, values: ArrayLike, *axes: int | str, real: bool = False) -> NDArray[Any]:
    """`values` as an array whose last axes are `axes`. An axis that is given by a name may have any length."""
    array = np.asarray(values)
    if array.dtype.kind not in ("biuf" if real else "biufc"):
        raise ValueError(f"{name} must hold {'real ' if real else ''}numbers, and not {array.dtype}")
    last = array.shape[array.ndim - len(axes) :]
    if array.ndim < len(axes) or any(isinstance(axis, int) and axis != n for axis, n in zip(axes, last, strict=True)):
        raise ValueError(f"{name} has the shape {list(array.shape)}, but must be [..., {', '.join(map(str, axes))}]")
    return array


def flat(array: NDArray[Any], dtype: type[Scalar], shape: tuple[int, ...] | None = None) -> NDArray[Scalar]:
    """The entries in row-major order, after broadcasting to `shape`. It copies only where it must."""
    whole = array if shape is None or shape == array.shape else np.broadcast_to(array, shape)
    with np.errstate(over="ignore"):
        return np.require(whole, dtype, ("C", "A")).reshape(-1)


def bits_of(values: ArrayLike, count: int) -> tuple[tuple[int, ...], Bits]:
    """The batch axes and the entries of an array [..., count] of zeros and ones."""
    bits = numbers("bits", values, count, real=True)
    if not (bits.max(initial=0) <= 1 if bits.dtype.kind in "bu" else ((bits == 0) | (bits == 1)).all()):
        raise ValueError("bits must each be 0 or 1")
    return bits.shape[:-1], flat(bits, np.uint8)


def whole(name: str, value: Any, least: int, most: int) -> int:
    """`value`, which must be a whole number within these limits."""
    if not isinstance(value, int | np.integer) or not least <= value <= most:
        raise ValueError(f"{name} is {value!r}, but must be a whole number from {least} to {most}")
    return int(value)
