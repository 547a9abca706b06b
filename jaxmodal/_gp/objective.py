"""The orthogonality penalty (Eq. 15) and the objective that couples the modes (Eq. 14)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxmodal._compute.precision import require_x64
from jaxmodal._errors import InputError
from jaxmodal._gp.problem import Problem
from jaxmodal._gp.regression import LogTheta, Shapes, condition, jit_by_kernel, mode_mean, mode_nlml
from jaxmodal._structures.base import mass_times

# A search for Eq. 14's minimum ends at this slope, where its value is final to about eight digits.
TOLERANCE = 1e-5

Mass = Float[Array, "stations"] | Float[Array, "stations stations"]
ExtraPenalty = Callable[[Array, Shapes], Float[Array, ""]]


@jit_by_kernel
def objective(
    log_theta: LogTheta, problem: Problem, penalty: Float[ArrayLike, ""]
) -> Float[Array, ""]:
    """λ times the penalty of the posterior means, plus every mode's NLML (Eq. 14)."""
    return total_objective(log_theta, problem, penalty, None)


def total_objective(
    log_theta: LogTheta, problem: Problem, penalty: ArrayLike | None, extra: ExtraPenalty | None
) -> Float[Array, ""]:
    """Eq. 14, where a term that is None costs nothing."""
    modes = condition(log_theta, problem)
    means = jax.vmap(partial(mode_mean, problem), out_axes=1)(modes)
    value = jax.vmap(mode_nlml)(modes).sum()
    if penalty is not None:
        value += penalty * orthogonality_penalty(means, problem.mass)
    if extra is not None:
        value += extra(jnp.asarray(log_theta), problem.as_shapes(means))
    return value


def orthogonality_penalty(
    shapes: Float[ArrayLike, "stations modes"], mass: ArrayLike
) -> Float[Array, ""]:
    """How far the mass-normalised shapes are from orthogonal (Eq. 15).

    `mass` is a vector or a matrix. It may leave out the base, or both ends, as the paper's does.
    For a building, `shapes` is (stations, 3, modes) and `mass` is its `mass_matrix`.
    """
    require_x64()
    shapes, mass = jnp.asarray(shapes, dtype=float), jnp.asarray(mass, dtype=float)
    if mass.ndim == 3 and shapes.shape[:-1] in (mass.shape[:2], (len(mass) * mass.shape[1],)):
        return orthogonality_error(mass_normalize(shapes.reshape(-1, shapes.shape[-1]), mass), mass)
    is_square = mass.ndim in (1, 2) and len(set(mass.shape)) == 1
    if not (is_square and shapes.ndim == 2 and 0 <= len(shapes) - len(mass) <= 2):
        raise InputError(
            f"shapes {shapes.shape} and mass {mass.shape} do not fit; expected (stations, modes) "
            "with (stations,) or (stations, stations)"
        )
    if len(mass) < len(shapes):
        shapes = shapes[1 : len(mass) + 1]
    return orthogonality_error(mass_normalize(shapes, mass), mass)


def mass_normalize(shapes: Shapes, mass: Mass) -> Shapes:
    """Each shape divided by the root of its modal mass."""
    return shapes / jnp.sqrt(jnp.sum(shapes * mass_times(mass, shapes), axis=0))


def orthogonality_error(shapes: Shapes, mass: Mass) -> Float[Array, ""]:
    """Eq. 15 as printed, which holds for mass-normalised shapes."""
    return jnp.sum((shapes.T @ mass_times(mass, shapes) - jnp.eye(shapes.shape[1])) ** 2)
