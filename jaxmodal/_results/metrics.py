"""How well two sets of mode shapes agree. Leading batch axes broadcast.

They can be traced by JAX. With plain arrays they return NumPy arrays. A building's shapes are
(stations, 3, modes), which looks like a batch, so they need their `structure`.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from jaxtyping import Float, Inexact
from numpy.typing import ArrayLike

from jaxmodal._errors import (
    InputError,
    ModalWarning,
    array_library,
    as_arrays,
    as_numbers,
    is_traced,
)
from jaxmodal._structures.base import AnyStructure, mass_times

Z_95 = 1.959963984540054  # half the width of a 95% band, in standard deviations


def mac(
    a: ArrayLike, b: ArrayLike, *, structure: AnyStructure | None = None
) -> Float[np.ndarray, "*batch modes_a modes_b"]:
    """The modal assurance criterion of every mode in `a` with every mode in `b`.

    Both are (..., stations, modes), real or complex; a vector is one mode. With a building as
    `structure`, they are (..., stations, 3, modes). A mode that is all zero, or that holds NaN,
    gives NaN.
    """
    return _mac(*_columns(structure, a, b))


def drift_mac(
    a: ArrayLike,
    b: ArrayLike,
    heights: ArrayLike | None = None,
    *,
    structure: AnyStructure | None = None,
) -> Float[np.ndarray, "*batch modes_a modes_b"]:
    """The MAC of the inter-storey drifts. Without `heights` or a `structure`, storeys are equal."""
    a, b = _columns(structure, a, b)
    components = 3 if _is_building(structure) else 1
    stations = a.shape[-2] // components
    heights = getattr(structure, "heights", np.arange(stations)) if heights is None else heights
    heights = as_arrays("heights", heights)
    if heights.shape != (stations,):
        raise InputError(f"heights has shape {heights.shape}; expected ({stations},)")
    drifts = (
        drift(x.reshape(*x.shape[:-2], stations, -1), heights).reshape(
            *x.shape[:-2], -1, x.shape[-1]
        )
        for x in (a, b)
    )
    return _mac(*drifts)


def coverage(
    mean: ArrayLike, std: ArrayLike, truth: ArrayLike, *, structure: AnyStructure | None = None
) -> Float[np.ndarray, "*batch modes"]:
    """The share of true values inside the 95% band, per mode; in a building, of ux, uy and rz.

    Stations where every true mode is exactly zero are supports. They would be covered for free,
    so they do not count. A band that holds NaN gives NaN.
    """
    mean, std, truth = _columns(structure, mean, std, truth, balanced=False)
    if not mean.shape[-1] == std.shape[-1] == truth.shape[-1]:
        raise InputError(
            f"mean, std and truth must have the same modes, but have shapes {mean.shape}, "
            f"{std.shape} and {truth.shape}"
        )
    moves = (truth != 0).any(axis=-1)[..., None, :]
    inside = array_library(mean, std, truth).heaviside(Z_95 * std - abs(mean - truth), 1)
    return (moves @ inside)[..., 0, :] / moves.sum(axis=-1)


def drift(
    shapes: Inexact[np.ndarray, "*batch stations modes"], heights: Float[np.ndarray, "stations"]
) -> Inexact[np.ndarray, "*batch stations-1 modes"]:
    """The change of each mode across each storey, per unit of height."""
    return (shapes[..., 1:, :] - shapes[..., :-1, :]) / (heights[1:] - heights[:-1])[:, None]


def mass_cosines(
    shapes: Float[np.ndarray, "*batch stations modes"], mass: np.ndarray
) -> Float[np.ndarray, "*batch modes modes"]:
    """ΦᵀMΦ of the mass-normalised shapes: the identity when they are orthogonal."""
    gram = shapes.mT @ mass_times(mass, shapes)
    with np.errstate(invalid="ignore", divide="ignore"):
        norms = np.sqrt(np.diagonal(gram, axis1=-2, axis2=-1))
        return gram / norms[..., None] / norms[..., None, :]


def _mac(a: np.ndarray, b: np.ndarray) -> Float[np.ndarray, "*batch modes_a modes_b"]:
    size_a, size_b = (array_library(a, b).vecdot(x.mT, x.mT).real for x in (a, b))
    overlap = a.mT @ b.conj()
    with np.errstate(invalid="ignore"):
        return (overlap * overlap.conj()).real / size_a[..., :, None] / size_b[..., None, :]


def _is_building(structure: AnyStructure | None) -> bool:
    return getattr(structure, "kind", None) == "building"


def _columns(structure: Any, *given: ArrayLike, balanced: bool = True) -> list[np.ndarray]:
    """All as (..., freedoms, modes), over the same freedoms."""
    arrays = [
        array_library(x).asarray(x)
        if is_traced(x)
        else as_numbers("shapes", x, allow_nan=True, allow_complex=True)
        for x in given
    ]
    if structure is None:
        _doubt_a_building(arrays)
    elif not isinstance(structure, AnyStructure):
        raise InputError(f"structure must be a Structure, Building or Model, not {structure!r:.60}")
    elif _is_building(structure):
        arrays = [x[..., None] if x.shape == structure.fixed.shape else x for x in arrays]
        columns = [structure.balanced(x) for x in arrays]  # type: ignore[attr-defined]
        arrays = (
            columns
            if balanced
            else [x.reshape(y.shape) for x, y in zip(arrays, columns, strict=True)]
        )
    arrays = [x.reshape(-1, 1) if x.ndim < 2 else x for x in arrays]
    try:
        np.broadcast_shapes(*(x.shape[:-2] for x in arrays))
        matching = len({x.shape[-2] for x in arrays}) == 1
    except ValueError:
        matching = False
    if not matching:
        raise InputError(
            f"shapes {' and '.join(str(x.shape) for x in arrays)} cannot be compared; expected "
            "(..., stations, modes) with the same stations and batch"
        )
    return arrays


def _doubt_a_building(arrays: list[np.ndarray]) -> None:
    """They could be batches of three stations, but not if the first of them is all zero."""
    if not all(x.ndim > 2 and x.shape[-2] == 3 and x.shape[-3] > 1 for x in arrays):
        return
    text = (
        f"shapes {arrays[0].shape} look like a building's (stations, 3, modes), but would be "
        "compared as a batch, floor by floor; pass structure=building, or use result.mac(truth)"
    )
    if any(not is_traced(x) and not x[..., 0, :, :].any() for x in arrays):
        raise InputError(text)
    warnings.warn(f"{text}. For a batch, pass its line as structure", ModalWarning, stacklevel=4)
