"""Mass and stiffness as programs export them, checked and made sparse and symmetric."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Int
from scipy import sparse

from jaxmodal._errors import InputError, as_numbers, check_count, is_traced, traced_error
from jaxmodal._limits import MAX_MODEL_DOFS, MAX_MODEL_ENTRIES

_ROUNDING = 1e-4  # of an entry, beside its two diagonals; some exports keep only five digits


def size_of(name: str, matrix: Any) -> int:
    """The rows of a square matrix or of a diagonal. Too many are refused before any copy."""
    if is_traced(matrix):
        raise traced_error(name)
    shape = matrix.shape if hasattr(matrix, "shape") else as_numbers(name, matrix).shape
    if len(shape) not in (1, 2) or shape[0] != shape[-1] or not shape[0]:
        raise InputError(f"{name} has shape {shape}; expected a square matrix")
    check_count(f"the number of rows of {name}", shape[0], most=MAX_MODEL_DOFS)
    entries = matrix.nnz if sparse.issparse(matrix) else np.count_nonzero(matrix)
    check_count(f"the number of entries of {name}", int(entries), 0, MAX_MODEL_ENTRIES)
    return shape[0]


def as_sparse(name: str, matrix: Any) -> sparse.csr_array:
    """A copy of any matrix of finite, real numbers, with no stored zeros."""
    if not sparse.issparse(matrix):
        return sparse.csr_array(as_numbers(name, matrix))
    entries = sparse.coo_array(matrix)
    if not (is_finite := np.isfinite(entries.data)).all():
        place = [int(x[is_finite.argmin()]) for x in entries.coords]
        raise InputError(f"{name} is not finite at index {place}; expected finite numbers")
    copy = sparse.csr_array((as_numbers(name, entries.data), entries.coords), entries.shape)
    copy.eliminate_zeros()
    return copy


def checked_matrix(name: str, given: Any, row_name: Callable[[int], str]) -> sparse.csr_array:
    """The whole symmetric matrix, from that, from one triangle or from its diagonal."""
    matrix = as_sparse(name, given)
    if matrix.ndim == 1:
        matrix = sparse.diags_array(matrix.toarray(), format="csr")
    diagonal = matrix.diagonal()
    if (diagonal < 0).any():
        row = int(diagonal.argmin())
        raise InputError(
            f"{name} is indefinite: its diagonal is negative ({diagonal[row]:g}) at {row_name(row)}"
        )
    if not diagonal.any():
        raise InputError(f"{name} is zero all along its diagonal")
    above, below = sparse.triu(matrix, 1), sparse.tril(matrix, -1).T
    if above.nnz and below.nnz:
        if place := _first_beyond(_ROUNDING, above - below, diagonal):
            row, column = place
            raise InputError(
                f"{name} is not symmetric: between {row_name(row)} and {row_name(column)} it has "
                f"{matrix[row, column]:g} one way and {matrix[column, row]:g} the other"
            )
        triangle = (above + below) / 2
    else:
        triangle = above + below
    if place := _first_beyond(1 + _ROUNDING, triangle, diagonal):
        raise InputError(
            f"{name} is indefinite: it couples {row_name(place[0])} and {row_name(place[1])} more "
            "strongly than their diagonals allow. If it holds Lagrange multipliers, export it with "
            "the constraints eliminated, or as penalty springs"
        )
    return sparse.csr_array(triangle + triangle.T + sparse.diags_array(diagonal))


def couplings(matrix: sparse.csr_array) -> Int[np.ndarray, "dofs"]:
    """How many other rows each is joined to."""
    return (matrix != 0).sum(axis=1) - (matrix.diagonal() != 0)


def without_supports(
    mass: sparse.csr_array, stiffness: sparse.csr_array
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """With the rows emptied that a program cut loose to hold them, as they would vibrate alone.

    It leaves a 1 on the stiffness's diagonal, or the same count of elements on both diagonals.
    """
    springs, masses, joined = stiffness.diagonal(), mass.diagonal(), couplings(stiffness)
    is_held = (
        (joined + couplings(mass) == 0) & (masses > 0) & ((springs == 1) | (springs == masses))
    )
    if not (is_held.any() and masses[joined > 0].any()):
        return mass, stiffness
    kept = sparse.diags_array(1.0 - is_held, format="csr")
    return kept @ mass, kept @ stiffness


def _first_beyond(share: float, matrix: Any, diagonal: np.ndarray) -> tuple[int, int] | None:
    """An entry above this share of the geometric mean of its diagonals, which no unit changes."""
    entries, root = sparse.coo_array(matrix), np.sqrt(diagonal)
    # A row that should be empty may hold rounding, so its diagonal counts as a little more.
    root += 1e-10 * np.median(root[root > 0])
    beyond = np.flatnonzero(np.abs(entries.data) > share * root[entries.row] * root[entries.col])
    return (int(entries.row[beyond[0]]), int(entries.col[beyond[0]])) if beyond.size else None
