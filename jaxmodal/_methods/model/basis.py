"""The few shapes that span all that sensors can learn of a model's motion."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float
from scipy import sparse

from jaxmodal._methods.model.kernel import ModelPrior
from jaxmodal._structures.model import Model
from jaxmodal._structures.sensors import Sensors
from jaxmodal._structures.spectrum import Modes

_ROUNDING = 1e-11  # of a sensor's whole flexibility
_SOFT_SUSPENSION = 1e-4  # the eigenvalue that stands for 0, beside the first elastic one


@dataclass(frozen=True)
class Basis:
    """The lowest modes, then the static responses to a load at each sensor that they leave.

    The responses are combined so that each has unit strain energy, and no two share any.
    """

    model: Model
    sensors: Sensors
    modes: Modes
    highest_mode: int

    @cached_property
    def shapes(self) -> Float[np.ndarray, "dofs coordinates"]:
        """The modes and the responses, side by side."""
        self.model.spectrum.check_room(len(self.modes.eigenvalues) + len(self.sensors), "shapes")
        responses = self.model.spectrum.residual(self.modes, self._reader.T.toarray())
        flexibility = self._reader @ responses
        modal = np.sum((self._reader @ self.modes.shapes) ** 2, axis=1) / self.eigenvalues[-1]
        scale = (modal + np.abs(np.diag(flexibility))) ** -0.5
        sizes, directions = np.linalg.eigh(scale * flexibility * scale[:, None])
        directions *= (sizes > _ROUNDING) / np.sqrt(sizes.clip(_ROUNDING))
        return np.hstack([self.modes.shapes, responses @ (scale[:, None] * directions)])

    @cached_property
    def readings(self) -> Float[np.ndarray, "sensors coordinates"]:
        """What the sensors read of them."""
        return self._reader @ self.shapes

    @cached_property
    def remainder(self) -> Float[np.ndarray, "dofs probes"]:
        """A root of the residual flexibility with the sensors held still. No sensor reads it."""
        spectrum, responses = self.model.spectrum, self.shapes[:, len(self.eigenvalues) :]
        return spectrum.residual_root(self.modes) - responses @ (responses.T @ spectrum.probes)

    @cached_property
    def remainder_flexibility(self) -> Float[np.ndarray, "dofs"]:
        """Its diagonal."""
        return np.vecdot(self.remainder, self.remainder)

    @cached_property
    def eigenvalues(self) -> Float[np.ndarray, "modes"]:
        """The model's, but positive."""
        values = self.modes.eigenvalues
        return np.maximum(values, _SOFT_SUSPENSION * values[self.modes.rigid])

    @cached_property
    def mass(self) -> Float[np.ndarray, "coordinates coordinates"]:
        """The mass in these coordinates."""
        return self.shapes.T @ (self.model.mass @ self.shapes)

    @cached_property
    def prior(self) -> ModelPrior:
        """All that the likelihood needs."""
        shapes = self.modes.shapes
        energy = np.sqrt(np.abs(shapes * (self.model.mass @ shapes)))
        energy /= np.linalg.norm(energy, axis=0)
        # A test finds low modes, though seldom all of them, and seldom those of a rigid body.
        place = np.arange(len(self.eigenvalues)) - self.modes.rigid
        chance = np.where(place < 0, 0.1, 1 / (1 + (place.clip(0) / (self.highest_mode + 1)) ** 3))
        parts = self.eigenvalues, self.readings, energy.T @ energy, chance / chance.sum()
        return ModelPrior._make(parts)

    @cached_property
    def _reader(self) -> sparse.csr_array:
        return self.sensors.matrix(len(self.model.fixed))
