"""The paper's problem for a building: a Gaussian process per direction, seen through channels.

A mode's directions are its own: along its main sway, across that, and its twist about the
building's centre of mass. So nothing depends on how the plan's axes were drawn. The likelihood
would shrink motion that no channel sees to nothing, so that motion has a fixed, wide prior too.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmodal._compute.linalg import cholesky, solve_lower, solve_symmetric
from jaxmodal._gp.problem import Measured, Mode, Problem, Theta, covariance
from jaxmodal._structures.base import mass_times
from jaxmodal._structures.building import UNSEEN
from jaxmodal.kernels import squared_exponential

_SAME_FLOOR = 0.005  # of the height: channels this near are taken together for a first look
_NEAR_NODE = 0.1  # of a mode's peak: the sign of less may be noise
_SAME_DIRECTION = 0.75  # a squared cosine
_SMOOTHER = 0.9
_NEAR_SUPPORT = 0.2  # of the height: the length over which unseen motion grows from a support


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class BuildingProblem(Problem):
    """A `Problem` whose stations have ux, uy and rz, and whose `mass` has a block for each.

    Attributes:
        reading: What each point reads of ux, uy and rz.
        balance, from_balanced: `Building.balance`, and its inverse.
        frame: From each mode's three directions to ux, uy and rz.
        half_waves: Each mode's order among those of its direction, as far as the data show it.
        unseen: The prior covariance of the ux, uy and rz that no channel of the mode reads.
        supports: Their normalised heights. Each has three virtual zeros.
    """

    reading: Float[Array, "points 3"]
    balance: Float[Array, "3 3"]
    from_balanced: Float[Array, "3 3"]
    frame: Float[Array, "3 3 modes"]
    half_waves: Float[Array, "modes"]
    unseen: Float[Array, "3 3 modes"]
    supports: tuple[float, ...] = field(metadata={"static": True})

    MEASURED: ClassVar[tuple[str, ...]] = (*Problem.MEASURED, "frame", "half_waves", "unseen")
    DIRECTIONS: ClassVar[tuple[str, ...]] = (" along", " across", " twist")

    @property
    def orders(self) -> Float[Array, "modes"]:
        return self.half_waves

    def among_points(self, theta: Theta, mode: Mode) -> Float[Array, "points points"]:
        seen, kernels = (
            self.reading @ self.frame[..., mode],
            self._kernels(theta, mode, self.points, self.points),
        )
        return jnp.einsum("pd,dpq,qd->pq", seen, kernels, seen)

    def from_points(self, theta: Theta, mode: Mode, heights: Array) -> Float[Array, "points n"]:
        frame, kernels = self.frame[..., mode], self._kernels(theta, mode, self.points, heights)
        cross = jnp.einsum("pd,dps,cd->psc", self.reading @ frame, kernels, frame)
        return cross.reshape(len(self.points), -1)

    def between(self, theta: Theta, mode: Mode, rows: Array, columns: Array) -> Float[Array, "n m"]:
        frame, kernels = self.frame[..., mode], self._kernels(theta, mode, rows, columns)
        seen = jnp.einsum("bd,drs,cd->rbsc", frame, kernels, frame).reshape(3 * len(rows), -1)
        wide = covariance(squared_exponential, rows, columns, jnp.array([1, self.usual_beta[mode]]))
        wide *= jnp.outer(self._freedom(rows), self._freedom(columns))
        return seen + jnp.kron(wide, self.unseen[..., mode])

    def weigh(self, shapes: Float[Array, "freedoms n"]) -> Float[Array, "freedoms n"]:
        """The mass times the motion that the channels can see."""
        to_balanced = self.balance
        keep = jnp.eye(3) - self.from_balanced @ _blind_to(self._seen) @ to_balanced
        return mass_times(keep.T @ self.mass @ keep, shapes)

    def as_shapes(self, values: Float[Array, "freedoms ... modes"]) -> Float[Array, "stations ..."]:
        return (values * self.scale).reshape(-1, 3, *values.shape[1:])

    def with_measurements(self, shapes: Measured, noise: Measured) -> Self:
        """Find each mode's directions and scale from a first look at its floors."""
        channels, seen = slice(3 * len(self.supports), None), self._seen
        motion = jax.vmap(partial(_floor_motion, self.points[channels], seen), 1)(shapes, noise)
        energy = motion.mT @ motion
        main = jax.vmap(_main_direction)(energy)
        at_points = jnp.pad(jnp.matvec(motion, main), ((0, 0), (channels.start, 0)))
        scaled = self.scaled(shapes, noise, seen @ main.T)
        blind = jax.vmap(_blind_to)(seen * ~jnp.isnan(shapes.T)[..., None])
        unseen = jnp.moveaxis(self.from_balanced @ blind @ self.from_balanced.T, 0, -1)
        return replace(
            scaled,
            unseen=unseen * jnp.max(scaled.values**2, axis=0),
            frame=jnp.moveaxis(self.from_balanced @ jax.vmap(_sway_axes)(energy), 0, -1),
            half_waves=_half_waves(self.points, at_points, main),
        )

    @property
    def _seen(self) -> Float[Array, "channels 3"]:
        """What each channel reads of the balanced motion."""
        return self.reading[3 * len(self.supports) :] @ self.from_balanced

    def _freedom(self, heights: Float[Array, "n"]) -> Float[Array, "n"]:
        """0 at a support, and 1 far from any."""
        distances = jnp.abs(heights[:, None] - jnp.array(self.supports))
        return jnp.tanh(distances / _NEAR_SUPPORT).prod(axis=1)

    def _kernels(
        self, theta: Theta, mode: Mode, rows: Array, columns: Array
    ) -> Float[Array, "3 rows columns"]:
        each_direction = partial(covariance, self.kernel_of(mode), rows, columns)
        return jax.vmap(each_direction)(theta.reshape(3, -1))


def _blind_to(seen: Float[Array, "channels 3"]) -> Float[Array, "3 3"]:
    """A smooth projector onto the motion that these channels do not read."""
    gram = seen.T @ seen
    leaky = solve_symmetric(jnp.eye(3) + gram / (UNSEEN**2 * jnp.trace(gram)), jnp.eye(3))
    return leaky @ leaky @ leaky @ leaky


def _floor_motion(
    heights: Float[Array, "channels"],
    seen: Float[Array, "channels 3"],
    values: Float[Array, "channels"],
    noise: Float[Array, "channels"],
) -> Float[Array, "channels 3"]:
    """The least motion of each channel's floor that explains its readings, on a scale of 1."""
    observed = ~jnp.isnan(values)
    values, noise = (jnp.where(observed, x, 0.0) for x in (values, noise))
    size = jnp.sqrt(jnp.sum(values**2) / observed.sum())
    together = jnp.exp(-(((heights[:, None] - heights) / _SAME_FLOOR) ** 2))
    seen = seen * observed[:, None]
    factor = cholesky(together * (seen @ seen.T) + jnp.diag((noise / size) ** 2 + 1e-6))
    weights = solve_lower(factor, solve_lower(factor, values / size), transposed=True)
    return together @ (seen * weights[:, None])


def _main_direction(energy: Float[Array, "3 3"]) -> Float[Array, "3"]:
    """The leading eigenvector, by squaring, which stays differentiable where others coincide."""
    for _ in range(6):
        energy = energy @ energy / jnp.trace(energy) ** 2
    longest = energy[jnp.argmax(jnp.diag(energy))]
    return longest / jnp.linalg.norm(longest)


def _sway_axes(energy: Float[Array, "3 3"]) -> Float[Array, "3 3"]:
    """The turn from x and y to the axis of most sway and the one across it."""
    tiny = 1e-12 * jnp.trace(energy)  # picks x for a pure twist
    angle = jnp.arctan2(2 * energy[0, 1], energy[0, 0] - energy[1, 1] + tiny) / 2
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    return jnp.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def _half_waves(
    heights: Float[Array, "points"],
    motion: Float[Array, "modes points"],
    directions: Float[Array, "modes 3"],
) -> Float[Array, "modes"]:
    """One more than a mode's changes of sign, or than the smoother modes in its direction."""
    upward = jnp.argsort(heights)
    heights, motion = jax.lax.stop_gradient((heights[upward], motion[:, upward]))
    is_clear = jnp.abs(motion) > _NEAR_NODE * jnp.abs(motion).max(axis=1, keepdims=True)
    last_clear = jax.lax.cummax(is_clear * jnp.arange(len(heights)), axis=1)
    signs = jnp.take_along_axis(is_clear * jnp.sign(motion), last_clear, axis=1)
    changes = jnp.sum(signs[:, 1:] * signs[:, :-1] < 0, axis=1)

    slopes = jnp.diff(motion) ** 2 / (jnp.diff(heights) + _SAME_FLOOR)
    roughness = slopes.sum(axis=1) / jnp.sum(motion**2, axis=1)
    is_alike = (directions @ directions.T) ** 2 > _SAME_DIRECTION
    smoother = jnp.sum(is_alike & (roughness < _SMOOTHER * roughness[:, None]), axis=1)
    return 1.0 + jnp.maximum(changes, smoother)
