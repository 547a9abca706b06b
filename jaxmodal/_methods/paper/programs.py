"""What a batch of the paper's problems needs before and after its searches."""

from functools import partial

import jax
from jaxtyping import Array, Float

from jaxmodal._compute.joined import in_lanes
from jaxmodal._gp.covariance import local_covariance
from jaxmodal._gp.make_problem import with_measurements
from jaxmodal._gp.problem import Problem
from jaxmodal._gp.regression import nlml, posterior
from jaxmodal._gp.tasks import Data, Shared, tuned_posterior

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

    each = jax.vmap(plain, -1, -1) if shared.table is None else partial(tuned_posterior, shared)
    mean, std, values = in_lanes(each, lanes, log_theta, data)
    extra = 0 if shared.extra is None else jax.vmap(shared.extra)(log_theta, mean)
    return mean, std, values.sum(axis=1) + extra


def covariances(geometry: Problem, log_theta: Array, data: Data) -> tuple[Array, Array]:
    """For a batch, that at each station and that of the change across each storey."""
    return jax.vmap(lambda x, data: local_covariance(x, Shared(geometry).problem(data)))(
        log_theta, data
    )
