"""Measurements on the paper's normalised scales, with a virtual zero at each fixed support."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmodal._gp.kernel_choice import asks_for_mode
from jaxmodal._structures.base import mass_times
from jaxmodal.kernels import Kernel

# The noise of a virtual zero, and the least noise of any sensor, on the normalised scale.
JITTER = 1e-6
# Values this close to equal would lie over three prior deviations out even at γ = 10.
_NEARLY_EQUAL = 1 / 30

Measured = Float[Array, "sensors modes"]
Theta = Float[Array, "hyperparameters"]
Mode = Int[Array, ""]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """What Eq. 14 needs, as a pytree. The points are the virtual zeros, then the sensors.

    Attributes:
        points, stations: Normalised heights of the observations and of the predictions.
        values, variance: The measurements and their noise variance, divided by `scale`.
        observed: False where a value is missing; `values` is 0 there.
        scale: What each mode was divided by.
        mass: Over all stations, zero at the fixed ones.
        mode_numbers: Which modes these are, if not 1, 2, 3, ...
        numbers: The same as an array, in a search that takes the modes one by one.
        virtual: How many of the points are virtual zeros.
    """

    points: Float[Array, "points"]
    values: Float[Array, "points modes"]
    variance: Float[Array, "points modes"]
    observed: Bool[Array, "points modes"]
    scale: Float[Array, "modes"]
    stations: Float[Array, "stations"]
    mass: Float[Array, "stations"] | Float[Array, "stations stations"]
    kernel: Kernel = field(metadata={"static": True})
    mode_numbers: tuple[int, ...] | None = field(default=None, metadata={"static": True})
    numbers: Int[Array, "modes"] | None = None
    virtual: int | None = field(default=None, metadata={"static": True})

    # The fields that differ between realisations. Each has the modes last.
    MEASURED: ClassVar[tuple[str, ...]] = ("values", "variance", "observed", "scale")
    # A suffix for the hyperparameters of each of a mode's Gaussian processes.
    DIRECTIONS: ClassVar[tuple[str, ...]] = ("",)

    @property
    def orders(self) -> Float[Any, "modes"]:
        """About how many half waves each mode has."""
        return np.array(self.mode_numbers or range(1, self.scale.shape[-1] + 1), dtype=float)

    @property
    def usual_beta(self) -> Float[Any, "modes"]:
        """The length scale that suits each mode's order: a little over half of a half wave."""
        return 0.62 / (self.orders - 0.1)

    @property
    def measured(self) -> dict[str, Array]:
        """The fields of `MEASURED`."""
        return {name: getattr(self, name) for name in self.MEASURED}

    def weigh(self, shapes: Float[Array, "freedoms n"]) -> Float[Array, "freedoms n"]:
        """The mass times some shapes, whatever form the mass has."""
        return mass_times(self.mass, shapes)

    def mode_number_array(self) -> Int[Any, "modes"]:
        """Which modes these are."""
        listed = self.mode_numbers or range(1, self.values.shape[-1] + 1)
        return np.array(listed) if self.numbers is None else self.numbers

    def kernel_of(self, mode: Mode) -> Kernel:
        """The kernel, told which mode it serves if it asks."""
        if not asks_for_mode(self.kernel):
            return self.kernel
        return partial(self.kernel, mode=jnp.asarray(self.mode_number_array())[mode])

    def among_points(self, theta: Theta, mode: Mode) -> Float[Array, "points points"]:
        """C of Eq. 3."""
        return covariance(self.kernel_of(mode), self.points, self.points, theta)

    def from_points(self, theta: Theta, mode: Mode, heights: Array) -> Float[Array, "points n"]:
        """K of Eq. 4, to the degrees of freedom at some heights."""
        return covariance(self.kernel_of(mode), self.points, heights, theta)

    def between(self, theta: Theta, mode: Mode, rows: Array, columns: Array) -> Float[Array, "n m"]:
        """The prior covariance of the degrees of freedom at two sets of heights."""
        return covariance(self.kernel_of(mode), rows, columns, theta)

    def as_shapes(self, values: Float[Array, "freedoms ... modes"]) -> Float[Array, "stations ..."]:
        """Normalised values as the user has shapes."""
        return values * self.scale

    def with_measurements(self, shapes: Measured, noise: Measured) -> Self:
        """The problem for one realisation, scaled as in the paper's appendix."""
        return self.scaled(shapes, noise, jnp.ones_like(shapes))

    def scaled(self, shapes: Measured, noise: Measured, gain: Measured) -> Self:
        """Divide by each mode's sample deviation, where the sensors read `gain` times the mode."""
        observed = ~jnp.isnan(shapes)
        values, gain = (jnp.where(observed, x, 0.0) for x in (shapes, gain))
        count = jnp.sum(gain**2, axis=0)
        deviations = values - gain * (jnp.sum(gain * values, axis=0) / count)
        sample_variance = jnp.sum(deviations**2, axis=0) / jnp.maximum(count - 1, 1)
        mean_square = jnp.sum(values**2, axis=0) / count
        varies = sample_variance > _NEARLY_EQUAL**2 * mean_square
        scale = jnp.sqrt(jnp.where(varies, sample_variance, mean_square))
        noise = jnp.maximum(jnp.where(observed, noise, 0.0) / scale, JITTER)

        virtual_rows = ((len(self.points) - len(shapes), 0), (0, 0))
        return replace(
            self,
            values=jnp.pad(values / scale, virtual_rows),
            variance=jnp.pad(noise, virtual_rows, constant_values=JITTER) ** 2,
            observed=jnp.pad(observed, virtual_rows, constant_values=True),
            scale=scale,
        )


def covariance(
    kernel: Kernel, rows: Float[Array, "n"], columns: Float[Array, "m"], theta: Theta
) -> Float[Array, "n m"]:
    """The kernel between two sets of heights."""
    return jax.vmap(lambda x1: jax.vmap(lambda x2: kernel(x1, x2, *theta))(columns))(rows)
