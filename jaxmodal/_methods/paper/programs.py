"""What a batch of the paper's problems needs before and after its searches."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmodal._compute.fusion import keep
from jaxmodal._gp.covariance import local_covariance
from jaxmodal._gp.make_problem import with_measurements
from jaxmodal._gp.problem import Problem
from jaxmodal._gp.regression import nlml, posterior
from jaxmodal._gp.tasks import Data, Shared
from jaxmodal._gp.tuned import evaluation as tuned

Measured = Float[Array, "batch sensors modes"]
Expanded = Float[Array, "batch stations modes"]


def observe(geometry: Problem, shapes: Measured, noise: Measured) -> Data:
    """A batch's data on the normalised scale."""
    return jax.vmap(with_measurements, (None, 0, 0))(geometry, shapes, noise).measured


def predict(
    shared: Shared, log_theta: Float[Array, "batch modes hyperparameters"], data: Data, lanes: int
) -> tuple[Expanded, Expanded, Float[Array, "batch"]]:
    """The mean, the standard deviation and the objective but for λ's term, `lanes` at a time."""

    def plain(log_theta: Array, data: Data) -> tuple[Array, Array, Array]:
        return *posterior(log_theta, shared.problem(data)), nlml(log_theta, shared.problem(data))

    def in_lanes(log_theta: Array, data: Data) -> tuple[Array, Array, Array]:
        assert shared.table is not None
        lanes_last = keep({name: jnp.moveaxis(x, 0, -1) for name, x in data.items()})
        mean, std, value = tuned.posterior(
            keep(log_theta.T), shared.in_lanes(lanes_last), shared.table
        )
        return mean.T * data["scale"][:, None], std.T * data["scale"][:, None], value.T

    block = jax.vmap(plain) if shared.table is None else in_lanes
    blocks = jax.tree.map(lambda x: x.reshape(-1, lanes, *x.shape[1:]), (log_theta, data))
    results = jax.lax.map(lambda each: block(*each), blocks)
    mean, std, values = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), results)
    extra = 0 if shared.extra is None else jax.vmap(shared.extra)(log_theta, mean)
    return mean, std, values.sum(axis=1) + extra


def covariances(geometry: Problem, log_theta: Array, data: Data) -> tuple[Array, Array]:
    """For a batch, that at each station and that of the change across each storey."""
    return jax.vmap(lambda x, data: local_covariance(x, Shared(geometry).problem(data)))(
        log_theta, data
    )
