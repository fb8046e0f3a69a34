"""Array types, and the checks that stop a wrong matrix from broadcasting silently."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def numbers(value: ArrayLike, name: str, *, missing: bool = False) -> Floats:
    """`value` as a fresh float array. With `missing`, it may hold NaN or masked entries."""
    try:
        if np.asarray(value).dtype.kind in "USc":  # NumPy would read "4" as 4, and drop imaginary parts
            raise TypeError
        if isinstance(value, np.ma.MaskedArray):  # and would pass off the fill values as readings
            value = np.ma.filled(value.astype(float), np.nan)
        array = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers only, in rows of equal length.") from None
    if (np.abs(array) > 1e150).any() or (not missing and np.isnan(array).any()):
        raise InputError(f"{name} must hold finite numbers, below 1e150.")
    return array


def aligned_rows(rows: int, least: int) -> Floats:
    """Zeros, in rows that start on cache lines: a vector that straddles two is slow to store and load again."""
    width = -(-least // 8) * 8
    space = np.zeros(rows * width + 8)
    return space[-space.ctypes.data // 8 % 8 :][: rows * width].reshape(rows, width)


def aligned_copy(array: ArrayLike) -> Floats:
    """As floats, starting on a cache line."""
    copy = aligned_rows(1, size := np.size(array))[0, :size].reshape(np.shape(array))
    copy[...] = array
    return copy


def dimensions(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "a single number"


def covariance(matrix: Floats, name: str, *, definite: bool = False) -> Floats:
    """Check a square matrix, or a stack of them, and return it exactly symmetric.

    The test is made on correlations, so that it does not depend on units.
    """
    variances = np.diagonal(matrix, axis1=-2, axis2=-1)
    if (variances < 0).any():
        raise InputError(f"{name} is not a covariance: it has a negative variance, {variances.min():g}.")
    sd = np.sqrt(np.where(variances > 0, variances, 1.0))
    correlation = matrix / (sd[..., :, None] * sd[..., None, :])
    if np.abs(correlation - correlation.swapaxes(-1, -2)).max() > 1e-8:
        raise InputError(f"{name} is not a covariance: it is not symmetric.")
    least = np.linalg.eigvalsh(correlation).min()
    if least < -1e-9 or matrix[variances == 0].any():
        raise InputError(f"{name} is not a covariance: it has a negative eigenvalue.")
    if definite and least < 1e-13:
        raise InputError(f"{name} is singular, but must be positive definite. Give every direction some noise.")
    return (matrix + matrix.swapaxes(-1, -2)) / 2


def square_root(matrix: Floats) -> Floats:
    """A factor L with L L' = `matrix`, for a stack of covariances that may be singular.

    Cholesky's, with empty pivots skipped: unlike an eigenvector basis it is unique, so draws repeat on any machine.
    """
    rest = matrix.copy()
    factor = np.zeros_like(rest)
    for j in range(matrix.shape[-1]):
        pivot = rest[..., j, j]
        factor[..., j:, j] = (
            rest[..., j:, j] / np.sqrt(np.where(pivot > 1e-13 * matrix[..., j, j], pivot, np.inf))[..., None]
        )
        rest -= factor[..., :, j, None] * factor[..., None, :, j]
    return factor
