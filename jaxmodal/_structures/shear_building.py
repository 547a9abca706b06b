"""The true modes of a uniform shear building, as in the paper's example."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.linalg import eigh_tridiagonal

from jaxmodal._errors import InputError, array_library, check_count, is_traced
from jaxmodal._limits import MAX_MODES, MAX_PHYSICS_ROWS
from jaxmodal._structures.line import Structure


def shear_building(
    floors: int = 53,
    modes: int = 5,
    damage: tuple[int, float] | Sequence[tuple[int, float]] | None = None,
) -> tuple[Structure, Float[np.ndarray, "stations modes"]]:
    """A uniform shear building and its lowest modes, of unit norm and positive at the roof.

    `damage=(floor, loss)` takes that fraction of the stiffness from the storey below `floor`.
    A list of such pairs damages several storeys; two losses in one storey multiply what is left.
    The paper's example is `shear_building(53, 5, damage=(15, 0.8))`. JAX may trace the damage;
    a value that would have been refused then gives NaN.
    """
    structure = Structure.uniform(floors)
    check_count("modes", modes, most=min(floors, MAX_MODES))
    stiffness = _stiffness(floors, damage)
    xp = array_library(stiffness)
    diagonal, beside = stiffness + xp.append(stiffness[1:], 0.0), -stiffness[1:]
    if is_traced(stiffness):
        from jaxmodal._compute.linalg import eigh  # which imports JAX
        from jaxmodal._compute.precision import require_x64

        require_x64()
        check_count("floors under a JAX transform", floors, most=MAX_PHYSICS_ROWS)
        shapes: Any = eigh(xp.diag(diagonal) + xp.diag(beside, 1) + xp.diag(beside, -1))[1][
            :, :modes
        ]
    else:
        shapes = eigh_tridiagonal(diagonal, beside, select="i", select_range=(0, modes - 1))[1]
    return structure, xp.vstack([np.zeros(modes), shapes * xp.where(xp.signbit(shapes[-1]), -1, 1)])


def shear_frequencies(
    shapes: Float[np.ndarray, "stations modes"], damage: Any
) -> Float[np.ndarray, "modes"]:
    """In Hz, of the modes of `shear_building`, whose floors and sound storeys are of unit size."""
    return np.sqrt(_stiffness(len(shapes) - 1, damage) @ np.diff(shapes, axis=0) ** 2) / (2 * np.pi)


def _stiffness(floors: int, damage: Any) -> Float[np.ndarray, "floors"]:
    stiffness: Any = np.ones(floors)
    for floor, loss in _storeys(damage):
        xp, is_valid = array_library(floor, loss), (loss >= 0) & (loss < 1)
        if not is_traced(floor):
            check_count("the damaged floor", floor, most=floors)
        if not (is_traced(loss) or is_valid):
            raise InputError(f"the loss of stiffness must be at least 0 and below 1, not {loss}")
        is_here = np.arange(1, floors + 1) == floor
        stiffness = stiffness * xp.where(is_valid & is_here.any(), 1 - loss * is_here, np.nan)
    return stiffness


def _storeys(damage: Any) -> list[Any]:
    try:
        pairs = [] if damage is None else list(damage)
        pairs = (
            [pairs]
            if pairs and not isinstance(pairs[0], tuple | list) and np.ndim(pairs[0]) == 0
            else pairs
        )
        return [(floor, loss) for floor, loss in pairs]
    except (TypeError, ValueError):
        raise InputError(
            f"damage must be (floor, loss) or a list of them, not {damage!r}"
        ) from None
