"""The engine for the user's own JAX code. `jit`, `vmap` and `grad` pass through these functions."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxmodal._compute.lanes import run_compiled
from jaxmodal._compute.precision import require_x64
from jaxmodal._compute.small import greatest
from jaxmodal._errors import InputError, as_numbers, is_traced
from jaxmodal._physics import engine
from jaxmodal._physics.frame import located, read_by
from jaxmodal._physics.observation import FREQUENCY_NOISE, Readings
from jaxmodal._physics.physics import Physics, constant
from jaxmodal._physics.posterior import Posterior, make_posterior
from jaxmodal._physics.prior import Prior
from jaxmodal._physics.space import Space
from jaxmodal._structures.base import AnyStructure
from jaxmodal._structures.measurements import check_measurements, checked_mode_numbers
from jaxmodal._structures.noise import parse_noise


def infer(
    physics: Physics,
    structure: AnyStructure,
    sensors: Any,
    shapes: Float[ArrayLike, "sensors modes"],
    noise: ArrayLike | str,
    frequencies: ArrayLike | None = None,
    frequency_noise: ArrayLike = FREQUENCY_NOISE,
    *,
    mode_numbers: ArrayLike | None = None,
) -> Posterior:
    """The posterior of z and of the mode shapes, given one realisation. Use `vmap` for more.

    The shapes, noise and frequencies may be traced, and so may a line's sensor heights and whatever
    the physics closes over. Unlike `expand`, this takes the noise at its word and warns of nothing.

    Args:
        structure, sensors, shapes, noise, frequencies, mode_numbers: As for `expand`.
        frequency_noise: The standard deviation of a frequency's logarithm.
    """
    measured = shapes, noise, frequencies, frequency_noise
    return run_compiled(_infer, *_prepared(physics, structure, sensors, measured, mode_numbers))


def log_density(
    z: Float[ArrayLike, "size"],
    physics: Physics,
    structure: AnyStructure,
    sensors: Any,
    shapes: Float[ArrayLike, "sensors modes"],
    noise: ArrayLike | str,
    frequencies: ArrayLike | None = None,
    frequency_noise: ArrayLike = FREQUENCY_NOISE,
    *,
    mode_numbers: ArrayLike | None = None,
) -> Float[Array, ""]:
    """log p(z, data), for a sampler. Its integral over z is the evidence that `infer` approximates.

    The modes' scales, the discrepancy and any cases are summed out. It is -inf where the physics is
    not finite, or not stable. The other arguments are those of `infer`.
    """
    measured = shapes, noise, frequencies, frequency_noise
    prior, _, reader, aims, readings = _prepared(
        physics, structure, sensors, measured, mode_numbers
    )
    if jnp.shape(z := jnp.asarray(z, dtype=float)) != (prior.system.size,):
        raise InputError(f"z has shape {z.shape}; this physics takes ({prior.system.size},)")
    return run_compiled(_log_density, prior, reader, aims, readings, z)


def _infer(prior: Prior, space: Space, reader: Array, aims: Array, readings: Readings) -> Posterior:
    setup = engine.set_up(prior, reader, aims)
    fitted = engine.fit(setup, readings)
    return make_posterior(prior.system, space, setup.layout, prior.cases, readings, fitted)


def _log_density(prior: Prior, reader: Array, aims: Array, readings: Readings, z: Array) -> Array:
    return engine.log_density(engine.set_up(prior, reader, aims), readings, z)


def _prepared(
    physics: Physics, structure: Any, sensors: Any, measured: tuple, mode_numbers: Any
) -> tuple[Prior, Space, Array, Array, Readings]:
    require_x64()
    if not isinstance(physics, Physics):
        raise InputError(
            f"expected a jaxmodal.Physics, not {type(physics).__name__}: wrap a function as "
            "Physics(function, size), or use beam_physics(structure, modes)"
        )
    if not isinstance(structure, AnyStructure):
        raise InputError(
            f"expected a jaxmodal.Structure, Building or Model, not {type(structure).__name__}"
        )
    if is_traced(structure.mass_matrix):
        raise InputError(
            "the structure's mass is traced; return it from the physics, as (stiffness, mass)"
        )
    if is_traced(getattr(sensors, "__dict__", None)):
        raise InputError("a building's channels cannot be traced here; a line's sensor heights can")
    places = located(structure, sensors)
    if not is_traced(places, measured):
        check_measurements(structure, sensors, measured[0], measured[1], None, measured[2])
    readings = _readings(len(places), *measured)
    modes = readings.shapes.shape[1]
    if mode_numbers is None and len(own := getattr(physics, "numbers", ())) == modes:
        mode_numbers = own
    prior, space = physics._bind(structure, places, checked_mode_numbers(mode_numbers, modes))
    physics._check(prior)
    return prior, space, *read_by(structure, space, places), readings


def _readings(sensors: int, shapes: Any, noise: Any, hertz: Any, frequency_noise: Any) -> Readings:
    def numbers(name: str, values: Any) -> Array:
        return jnp.asarray(
            values if is_traced(values) else as_numbers(name, values, allow_nan=True)
        )

    values = numbers("shapes", shapes)
    values = (values[:, None] if values.ndim == 1 else values).astype(float)
    if values.ndim != 2 or len(values) != sensors:
        raise InputError(
            f"shapes has shape {np.shape(shapes)}; expected ({sensors}, modes), with a row per "
            "sensor. For a batch, use jax.vmap"
        )
    if not is_traced(noise):
        stated = parse_noise(noise)
        peaks = greatest(jnp.abs(jnp.nan_to_num(values)).T).T
        noise = stated.size * (jnp.where(stated.is_share, peaks, 1) if stated.is_share.any() else 1)
    try:
        noise = jnp.broadcast_to(jnp.asarray(noise, dtype=float), values.shape)
    except ValueError:
        raise InputError(
            f"noise has shape {np.shape(noise)}, but shapes has {values.shape}"
        ) from None
    if hertz is not None:
        if (hertz := jnp.atleast_1d(numbers("frequencies", hertz))).shape != values.shape[1:]:
            raise InputError(f"frequencies has shape {hertz.shape}; expected {values.shape[1:]}")
        hertz = jnp.where(hertz > 0, jnp.log(jnp.where(hertz > 0, hertz, 1.0)), jnp.nan)
    return Readings(values, noise, hertz, jnp.asarray(constant("frequency_noise", frequency_noise)))
