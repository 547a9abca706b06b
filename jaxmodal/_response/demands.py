"""What an owner asks of a motion: each storey's worst drift and each floor's shaking."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxmodal._response.motion import Lognormal, Motion, Peaks, Places
from jaxmodal._structures.building import Building, moved_to

DRAWS = 192


class Demands(NamedTuple):
    """By direction: a line has one, and a building x and y.

    A building's drift is the largest at any corner of the storey, and its acceleration is that of
    the floor's centre of mass.

    Attributes:
        any_drift: The largest in either direction.
        corners: Where in plan the mean motion drifts most.
    """

    directions: tuple[str, ...]
    acceleration: Lognormal
    drift: Lognormal
    any_drift: Lognormal
    corners: Float[np.ndarray, "storeys directions 2"] | None
    draws: Peaks

    @classmethod
    def of(cls, motion: Motion) -> Self:
        structure, places, corners = motion.structure, motion._places, None
        if isinstance(structure, Building):
            at_corners = moved_to(structure.storey_corners)[:, :, :2]
            places = Places(structure.to_centres[:, :2], at_corners.reshape(len(at_corners), -1, 3))
        mean = places.peaks(motion._mean, structure.heights)
        drawn = motion._peak_draws(places, mean, DRAWS)
        count = places.on_floors.shape[1]
        drift, drifts = (x.drift.reshape(*x.drift.shape[:-1], -1, count) for x in (mean, drawn))
        if isinstance(structure, Building):
            corners = np.take_along_axis(
                structure.storey_corners, drift.argmax(axis=1)[..., None], 1
            )
        drift, drifts = drift.max(axis=-2), drifts.max(axis=-2)
        return cls(
            ("x", "y") if count > 1 else ("",),
            Lognormal.of(mean.acceleration, drawn.acceleration),
            Lognormal.of(drift, drifts),
            Lognormal.of(drift.max(axis=-1), drifts.max(axis=-1)),
            corners,
            Peaks(drawn.acceleration, drifts),
        )

    @property
    def worst(self) -> tuple[int, int]:
        """The storey and the direction of the largest drift."""
        storey, direction = np.unravel_index(self.drift.peak.argmax(), self.drift.peak.shape)
        return int(storey), int(direction)
