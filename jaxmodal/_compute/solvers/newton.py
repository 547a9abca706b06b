"""Newton steps from a search's tolerance down to rounding, so that refitting is smooth."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxmodal._compute.linalg import eigh
from jaxmodal._compute.solvers.task import Limits

_ON_BOUND = 1e-5  # a search may end this near to the bound that holds it
# Where a search ends on a plateau, the minimum of a variable's own parabola is further than this.
_PLATEAU = 0.02
_SINGULAR = 1e-12  # of the largest curvature
_MOST_STEPS = 5
_SETTLED = 1e-6  # after a step this short, only rounding is left

Vector = Float[Array, "n"]
Matrix = Float[Array, "n n"]


class Polished(NamedTuple):
    """A minimum, with what its derivatives need."""

    x: Vector
    is_free: Bool[Array, "n"]  # neither on a bound nor on a plateau
    inverse: Matrix  # of the Hessian, among the free variables


def polish(
    curvature: Callable[[Vector], tuple[Vector, Matrix]],
    x: Vector,
    box: Limits,
    converged: Bool[Array, ""],
) -> Polished:
    """`curvature` gives the gradient and the Hessian."""

    def newton(state: tuple[Polished, Array, int]) -> tuple[Polished, Array, int]:
        last, _, taken = state
        # If the steps have not settled, the last pass goes back to where the search ended.
        gives_up = (taken == _MOST_STEPS) | ~converged
        at = jnp.where(gives_up, x, last.x)
        gradient, hessian = curvature(at)
        bound = jnp.where(gradient > 0, box.lower, box.upper)
        on_bound = (jnp.abs(at - bound) < _ON_BOUND) & (gradient != 0) | (box.lower == box.upper)
        is_free = ~on_bound & ~(jnp.abs(gradient) >= _PLATEAU * jnp.diag(hessian))
        inverse = _pseudo_inverse(hessian * is_free * is_free[:, None])
        step = jnp.where(is_free & ~gives_up, inverse @ gradient, 0)
        moved = jnp.where(on_bound, bound, jnp.clip(at - step, box.lower, box.upper))
        return Polished(moved, is_free, inverse), jnp.abs(step).max(), taken + 1

    first = Polished(x, x != x, jnp.eye(len(x))), jnp.array(jnp.inf), 0
    return jax.lax.while_loop(lambda state: ~(state[1] < _SETTLED), newton, first)[0]


def _pseudo_inverse(symmetric: Matrix) -> Matrix:
    values, vectors, _ = eigh(symmetric)
    is_zero = jnp.abs(values) <= _SINGULAR * jnp.abs(values).max()
    return vectors * jnp.where(is_zero, 0, 1 / values) @ vectors.T
