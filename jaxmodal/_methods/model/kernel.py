"""How a structure's mode may differ from its model's. Pure JAX.

Errors ΔK and ΔM add model mode k to mode j, to first order, by φₖᵀ(ΔK - λΔM)φⱼ / (λ - λₖ). The
kernel is the variance of that, levelled off where the eigenvalues meet and the modes mix freely.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmodal._structures.spectrum import REPEATED

# All were chosen on simulated structures: see `experiments/compare_models.py`.
ERRORS = np.array([0.004, 0.012, 0.03, 0.06, 0.12, 0.25, 0.6])
USUAL_ERROR = 0.12
ROUGHNESS = np.array([0.15, 1.0])  # how much of the error is in stiffness, which is local
_IN_MASS = 0.3
_LEAST_OVERLAP = 0.1
# λ is the model's eigenvalue, moved this far towards the measured one unless that is far away.
_PULL, _FAR = 0.25, 0.7


class ModelPrior(NamedTuple):
    """What the likelihood needs of a model and its sensors. A pytree.

    Attributes:
        eigenvalues: Of the model's lowest modes, in (rad/s)².
        readings: What the sensors read of those modes, then of the responses to a load at each
            sensor that those modes leave.
        overlap: From 0 to 1, how far two modes move the same masses in the same direction.
        chance: That a measured mode is this one, before any data.
    """

    eigenvalues: Float[Array, "model_modes"]
    readings: Float[Array, "sensors coordinates"]
    overlap: Float[Array, "model_modes model_modes"]
    chance: Float[Array, "model_modes"]


def kernels_around(
    prior: ModelPrior, centre: Int[Array, ""], moved: Float[Array, ""]
) -> Float[Array, "errors roughness coordinates"]:
    """The variance of each coordinate, where that of the centre is 1.

    `moved` is the logarithm of the measured eigenvalue over the centre's, or 0 if unknown.
    """
    own = prior.eigenvalues[centre]
    ratio = prior.eigenvalues / own
    gap = ratio - jnp.exp(_PULL * moved / (1 + (moved / _FAR) ** 4))
    force = ERRORS[:, None, None] ** 2 * (ROUGHNESS[:, None] * ratio + _IN_MASS)
    coupling = force * (_LEAST_OVERLAP + prior.overlap[centre]) ** 1.5
    modal = coupling / (coupling + gap**2)
    modal = jnp.where(jnp.abs(ratio - 1) < REPEATED, 1, modal)
    # Far above, the variance falls as 1/λₖ, so the sum over all those modes is their flexibility.
    residual = force[..., -1:] / ratio[-1] * own
    responses = prior.readings.shape[1] - len(ratio)
    return jnp.concatenate([modal, residual.repeat(responses, axis=-1)], axis=-1)
