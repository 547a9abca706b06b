"""The likelihood of method "model", for the user's own JAX code."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxmodal._compute.precision import require_x64
from jaxmodal._errors import InputError, check_count
from jaxmodal._limits import MAX_MODES
from jaxmodal._methods.model.kernel import ModelPrior
from jaxmodal._methods.model.likelihood import log_evidence
from jaxmodal._methods.model.posterior import ModelPosterior
from jaxmodal._structures.model import Model


def model_prior(model: Model, sensors: Any, modes: int, highest_frequency: float = 0) -> ModelPrior:
    """Reduce a model to what `model_nlml` needs. This step runs on the host, and is not traced.

    Args:
        model, sensors: As for `expand`.
        modes: How many modes were measured, or their highest mode number.
        highest_frequency: The highest measured one in Hz, so that the model's modes reach past it.
    """
    require_x64()
    if not isinstance(model, Model):
        raise InputError(f"expected a jaxmodal.Model, not {type(model).__name__}")
    check_count("modes", modes, most=MAX_MODES)
    located = model.locate(sensors)
    if (is_blind := model.fixed[located.freedoms].all(axis=1, where=located.weights != 0)).any():
        name = located.names[is_blind.argmax()]
        raise InputError(f"the model has neither mass nor stiffness at {name}; leave it out")
    basis = ModelPosterior(model, located, modes).basis(highest_frequency)
    return jax.tree.map(jnp.asarray, basis.prior)


def model_nlml(
    prior: ModelPrior,
    shapes: Float[ArrayLike, "*batch sensors modes"],
    noise: ArrayLike,
    frequencies: ArrayLike | None = None,
) -> Float[Array, "*batch"]:
    """The negative log marginal likelihood of each realisation. A JAX function of every argument.

    `noise` broadcasts against `shapes`, and `frequencies` in Hz against (*batch, modes). NaN
    marks a value that was not measured.
    """
    require_x64()
    shapes = jnp.asarray(shapes, dtype=float)
    if shapes.ndim < 2 or shapes.shape[-2] != len(prior.readings):
        raise InputError(
            f"shapes has shape {shapes.shape}; expected (..., {len(prior.readings)}, modes)"
        )
    *batch, sensors, modes = shapes.shape
    noise = jnp.broadcast_to(noise, shapes.shape)
    hertz = jnp.broadcast_to(jnp.nan if frequencies is None else frequencies, (*batch, modes))
    each = *(x.reshape(-1, sensors, modes) for x in (shapes, noise)), hertz.reshape(-1, modes)
    return -_of_batch(prior, *each).reshape(batch)


@jax.jit
def _of_batch(prior: ModelPrior, *each: Array) -> Float[Array, "realizations"]:
    return jax.lax.map(lambda one: log_evidence(prior, *one), each)
