"""Draws from the paper's Gaussian processes, at the hyperparameters that a fit found."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmodal._compute.lanes import compiled, platform
from jaxmodal._gp.covariance import EXACT_STATIONS, over_roots, warn_of_missed_drift, whole_drift
from jaxmodal._gp.kernel_choice import KERNELS
from jaxmodal._gp.problem import Problem
from jaxmodal._results.data import ExpansionData

Normals = Float[Any, "count rank modes"]
Deviations = Float[Any, "count freedoms modes"]


@dataclass(frozen=True, eq=False)
class GPSampler:
    """The modes are independent, as their bands take them to be."""

    geometry: Problem

    def __call__(self, one: ExpansionData, count: int, random: np.random.Generator) -> Deviations:
        assert one.hyperparameters is not None
        stations, directions = len(self.geometry.stations), len(self.geometry.DIRECTIONS)
        rank = min(stations, EXACT_STATIONS) * directions
        z = random.standard_normal((count, rank, one.mean.shape[-1]))
        with jax.enable_x64(True):
            given = np.log(one.hyperparameters), self.geometry, one.shapes, one.noise, z
            drawn, held, whole = jax.device_get(compiled(deviations, platform())(*given))
        if stations > EXACT_STATIONS:
            warn_of_missed_drift(held, whole)
        return drawn

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled result does not depend on the user's code, so it loses such draws."""
        is_built_in = self.geometry.kernel in KERNELS.values()
        return (GPSampler, (self.geometry,)) if is_built_in else (type(None), ())


def deviations(
    log_theta: Array, geometry: Problem, shapes: Array, noise: Array, z: Normals
) -> tuple[Deviations, Float[Array, "modes"], Float[Array, "modes"]]:
    """R z, the drifts' variance that R holds, and the whole of that."""
    problem = geometry.with_measurements(shapes, noise)

    def one_mode(root: Float[Array, "stations components rank"], z: Array) -> tuple[Array, Array]:
        return z @ root.reshape(-1, z.shape[1]).T, jnp.sum(jnp.diff(root, axis=0) ** 2)

    nodes = z.shape[1] // len(problem.DIRECTIONS)
    drawn, held = over_roots(one_mode, log_theta, problem, nodes, z)
    return drawn, held, whole_drift(log_theta, problem)
