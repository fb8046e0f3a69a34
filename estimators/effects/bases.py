"""Multi-resolution basis functions on a line or a rectangle, to be evaluated at any locations."""

import functools
import itertools

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Floats, dimensions, numbers
from ...core.errors import InputError

_MOST = 4096  # a filter's step costs the cube of the number of functions
_DETAIL = (-0.25, -0.75, 0.75, 0.25)  # the wavelet, in splines of half the width


def bisquare_basis(locations: ArrayLike, bounds: ArrayLike, *, resolutions: int = 3, coarsest: int = 2) -> Floats:
    """The functions (1 - (distance / radius)^2)^2, on grids that each halve the spacing of the one before.

    `locations` is (n,), (n, d) or (times, n, d), and the result (n, r) or (times, n, r), coarse functions first.
    `bounds` is (low, high), or one such pair an axis. The first grid has `coarsest` cells along the longest axis.
    Centres are in the middle of the cells, and the radius is 1.5 cells.
    """
    places, sides = _placed(locations, bounds, resolutions, coarsest)
    columns = []
    for level in range(resolutions):
        counts = np.maximum(1, np.round(coarsest * 2**level * sides / sides.max())).astype(int)
        centres = (np.array(list(np.ndindex(*counts))) + 0.5) * sides / counts
        radius = 1.5 * (sides / counts).max()
        squares = sum(((places[..., k, None] - centres[:, k]) / radius) ** 2 for k in range(len(sides)))
        columns.append(np.maximum(1.0 - squares, 0.0) ** 2)
    return np.concatenate(columns, axis=-1)


def wavelet_basis(locations: ArrayLike, bounds: ArrayLike, *, resolutions: int = 3, coarsest: int = 2) -> Floats:
    """Quadratic-spline wavelets (biorthogonal 3.1), reflected at the bounds. Shapes are as for `bisquare_basis`.

    The first resolution is `coarsest` splines an axis, and each further one adds the wavelets that double that
    number: r = (coarsest * 2^(resolutions - 1))^d.
    """
    places, sides = _placed(locations, bounds, resolutions, coarsest)
    axes = np.moveaxis(places / sides, -1, 0)
    if (np.abs(axes - 0.5) > 0.5 + 1e-9).any():
        raise InputError("locations has a place outside bounds, where wavelets are not defined. Widen bounds.")
    columns = [functools.reduce(_products, [_splines(x, coarsest) for x in axes])]
    for level in range(resolutions - 1):
        count = coarsest * 2**level
        choices = itertools.product(*[(_splines(x, count), _wavelets(x, count)) for x in axes])
        columns += [functools.reduce(_products, factors) for factors in list(choices)[1:]]
    return np.concatenate(columns, axis=-1)


def _placed(locations: ArrayLike, bounds: ArrayLike, resolutions: int, coarsest: int) -> tuple[Floats, Floats]:
    """The locations from the lower corner, and the lengths of the sides."""
    places, box = numbers(locations, "locations"), np.atleast_2d(numbers(bounds, "bounds"))
    places = places[:, None] if places.ndim == 1 else places
    if box.shape[1:] != (2,) or not len(box) or (box[:, 1] <= box[:, 0]).any():
        raise InputError("bounds must be (low, high) with low < high, or one such pair an axis.")
    if places.ndim not in (2, 3) or places.shape[-1] != len(box):
        raise InputError(
            f"locations is {dimensions(places.shape)}, but bounds asks for n x {len(box)} or times x n x {len(box)}."
        )
    for name, value in (("resolutions", resolutions), ("coarsest", coarsest)):
        if not isinstance(value, int | np.integer) or value < 1:
            raise InputError(f"{name} is {value!r}, but must be a whole number, 1 or more.")
    if (np.log2(coarsest) + resolutions - 1) * len(box) > np.log2(_MOST):
        raise InputError(f"resolutions and coarsest give a grid of more than {_MOST} cells. Lower one of them.")
    return places - box[:, 0], box[:, 1] - box[:, 0]


def _products(first: Floats, second: Floats) -> Floats:
    return (first[..., :, None] * second[..., None, :]).reshape(*first.shape[:-1], first.shape[-1] * second.shape[-1])


def _splines(x: Floats, count: int) -> Floats:
    """Quadratic B-splines on `count` cells of [0, 1]. The two that reach in from outside are folded back."""
    gap = np.abs(x[..., None] * count - np.arange(-0.5, count + 1))
    values = np.where(gap < 0.5, 0.75 - gap**2, 0.5 * np.maximum(1.5 - gap, 0.0) ** 2)
    values[..., 1] += values[..., 0]
    values[..., -2] += values[..., -1]
    return values[..., 1:-1]


def _wavelets(x: Floats, count: int) -> Floats:
    fine, first = _splines(x, 2 * count), 2 * np.arange(count) - 1
    return np.sum([tap * fine[..., np.clip(first + k, 0, 2 * count - 1)] for k, tap in enumerate(_DETAIL)], axis=0)
