"""Small positive definite systems, one per lane.

A batched Cholesky factorisation on the CPU is a loop of LAPACK calls. Unrolled over the points, it
vectorises over the lanes instead.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmodal._compute.fusion import keep, total
from jaxmodal._compute.linalg import cholesky, solve_lower

# XLA does not vectorise a loop over many more arrays than these, so larger systems go otherwise.
_MOST_UNROLLED_POINTS, _MOST_INVERTED_AT_ONCE = 24, 16
_PIVOTS_PER_SWEEP = 8
_PIVOTS_PER_LOGARITHM = 12  # logarithms are dear, and a product of so few cannot overflow

Lanes = Float[Array, "lanes"]
Matrix = Float[Array, "n n lanes"]
Vector = Float[Array, "n lanes"]
Rows = list[Float[Array, "... lanes"]]


def whiten(matrix: Matrix, *sides: Float[Array, "n ... lanes"]) -> tuple[list[Rows], Lanes]:
    """For A = LLᵀ, the rows of L⁻¹B for each B, and log |A|. NaN if A is not positive definite."""
    if len(matrix) > _MOST_UNROLLED_POINTS:
        whitened, log_determinant = keep(jax.vmap(_whiten_by_lapack, -1, -1)(matrix, sides))
        return [list(side) for side in whitened], log_determinant
    factor: Rows = []  # the rows of Lᵀ right of the diagonal, less the columns already passed
    solved: list[Rows] = [[] for _ in sides]
    reciprocals = []
    for i in range(len(matrix)):
        weights, factor = [row[0] for row in factor], [row[1:] for row in factor]
        reciprocals.append(keep(jax.lax.rsqrt(matrix[i, i] - sum(w**2 for w in weights))))
        given = (matrix[i, i + 1 :], *(side[i] for side in sides))
        for first, rows in zip(given, (factor, *solved), strict=True):
            known = sum(w * row for w, row in zip(weights, rows, strict=True))
            rows.append(keep((first - known) * reciprocals[i]))
    groups = range(0, len(matrix), _PIVOTS_PER_LOGARITHM)
    products = (math.prod(reciprocals[i : i + _PIVOTS_PER_LOGARITHM]) for i in groups)
    return solved, keep(-2 * sum(map(jnp.log, products)))


@jax.custom_vjp
def solve(matrix: Matrix, values: Vector) -> tuple[Vector, Lanes, Lanes]:
    """A⁻¹y, yᵀA⁻¹y and log |A|."""
    return _solve_forward(matrix, values)[0]


def _solve_forward(matrix: Matrix, values: Vector) -> tuple[tuple, tuple[Vector, Matrix]]:
    n = len(values)
    if n > _MOST_INVERTED_AT_ONCE:
        return _solve_by_sweeps(matrix, values)
    unit = jnp.eye(n + 1)[:, :, None]
    (rows,), log_determinant = whiten(matrix, unit[:n] + unit[n] * values[:, None])  # L⁻¹[I | y]
    solved = keep(sum(row * row[n] for row in rows))  # [I | y]ᵀ A⁻¹ y
    inverse = keep(sum(row[:n, None] * row[:n] for row in rows))
    return (solved[:n], solved[n], log_determinant), (solved[:n], inverse)


def _solve_reverse(saved: tuple[Vector, Matrix], cotangents: tuple) -> tuple[Matrix, Vector]:
    """The standard rules for a solve and a determinant, far cheaper than reversing each step."""
    solution, inverse = saved
    by_solution, by_misfit, by_log_determinant = cotangents
    adjoint = total(inverse * by_solution[:, None]) + by_misfit * solution
    by_matrix = by_log_determinant * inverse - adjoint[:, None] * solution
    return by_matrix, adjoint + by_misfit * solution


solve.defvjp(_solve_forward, _solve_reverse)


def _solve_by_sweeps(matrix: Matrix, values: Vector) -> tuple[tuple, tuple[Vector, Matrix]]:
    """Gauss-Jordan elimination, a block of pivots a pass. It turns A into -A⁻¹, and y into A⁻¹y."""
    n, misfit, log_determinant = len(values), jnp.zeros(()), jnp.zeros(())
    for block in np.array_split(np.arange(n), math.ceil(n / _PIVOTS_PER_SWEEP)):
        pivots, unit = slice(block[0], block[-1] + 1), np.eye(n)[block, :, None]
        others = 1 - unit.sum(axis=0)
        (rows, whitened), more = whiten(
            matrix[pivots, pivots], matrix[pivots] * others - unit, values[pivots]
        )
        # The matrix is symmetric. Transposing it stops an update in place, which is slow.
        untouched = matrix.swapaxes(0, 1) * (others * others[:, None])
        matrix = keep(untouched - sum(row * row[:, None] for row in rows))
        values = keep(values * others - sum(map(jnp.multiply, rows, whitened)))
        misfit, log_determinant = keep(misfit + sum(y**2 for y in whitened)), log_determinant + more
    return (values, misfit, log_determinant), (values, -matrix)


def _whiten_by_lapack(
    matrix: Float[Array, "n n"], sides: tuple[Float[Array, "n ..."], ...]
) -> tuple[list[Float[Array, "n ..."]], Float[Array, ""]]:
    factor = cholesky(matrix)
    return [solve_lower(factor, side) for side in sides], 2 * jnp.log(jnp.diag(factor)).sum()
