"""A stack of rigid floors, each of which sways along x and y, and twists."""

from __future__ import annotations

from copy import copy
from typing import Self

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jaxmodal._errors import InputError, array_library, as_arrays
from jaxmodal._structures.base import AnyStructure
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.line import Structure
from jaxmodal._structures.plans import checked_outline, rectangle, shared_plans
from jaxmodal._structures.sensors import Sensors

COMPONENTS = ("ux", "uy", "rz")
# Channels do not see a motion that they read less than this of, beside the one they read best.
UNSEEN = 0.02


class Building(AnyStructure):
    """Rigid floors with mass, inertia and centres. Shapes are the motion of the plan's origin.

    Args:
        heights: Every station, ascending, supports included.
        mass: Of each station, or of each that is not fixed.
        inertia: In the same way, about the vertical through each floor's centre of mass.
        centres: Their (x, y): one pair, or one for each station. By default the plan's origin.
        supports: As for `Structure`. They hold all three components.
        outline: The (x, y) of the plan's corners, in order: one plan for all floors, or a plan
            for each, listed like the masses. No fit uses it: it is for figures, the drift at
            the corners, and the walls that may take a sensor.

    Attributes:
        heights, mass, inertia, centres: Over all stations.
        outline: None, (corners, 2) or (stations, corners, 2).
        line: The stations, masses and supports as a `Structure`.
    """

    kind = "building"

    def __init__(
        self,
        heights: ArrayLike,
        mass: ArrayLike,
        inertia: ArrayLike,
        centres: ArrayLike | None = None,
        supports: str = "fixed-free",
        *,
        outline: ArrayLike | None = None,
    ) -> None:
        self.line = Structure(heights, mass, supports)
        self.supports = supports
        if inertia is None:
            raise InputError(
                "a building needs the inertia of its floors: m (a² + b²) / 12 for a x b"
            )
        try:
            self.inertia = Structure(heights, inertia, supports).mass
        except InputError as error:
            raise InputError(str(error).replace("mass", "inertia")) from None
        if self.mass.ndim > 1 or self.inertia.ndim > 1:
            raise InputError(
                "a building's mass and inertia must be vectors, with a value per floor"
            )
        self.centres = _checked_centres(centres, self.line.fixed)
        self.outline = None if outline is None else checked_outline(outline, self.line.fixed)

    @property
    def heights(self) -> Float[np.ndarray, "stations"]:
        return self.line.heights

    @property
    def mass(self) -> Float[np.ndarray, "stations"]:
        return self.line.mass

    @property
    def fixed(self) -> Bool[np.ndarray, "stations 3"]:
        return np.repeat(self.line.fixed[:, None], len(COMPONENTS), axis=1)

    @property
    def mass_matrix(self) -> Float[np.ndarray, "stations 3 3"]:
        """A block per floor."""
        xp = array_library(self.mass, self.inertia, self.centres)
        diagonal = xp.stack([self.mass, self.mass, self.inertia], axis=-1)
        return self.to_centres.mT @ (diagonal[..., None] * self.to_centres)

    @property
    def to_centres(self) -> Float[np.ndarray, "stations 3 3"]:
        """From the motion of the origin to that of each floor's centre of mass."""
        return moved_to(self.centres)

    @property
    def centre(self) -> Float[np.ndarray, "2"]:
        """The whole building's centre of mass in plan."""
        return self.mass @ self.centres / self.mass.sum()

    @property
    def radius(self) -> float:
        """The whole building's radius of gyration about the vertical through `centre`."""
        offsets = ((self.centres - self.centre) ** 2).sum(axis=1)
        return ((self.inertia + self.mass * offsets).sum() / self.mass.sum()) ** 0.5

    @property
    def corners(self) -> Float[np.ndarray, "*stations corners 2"]:
        """The outline, or else a square with the building's `centre` and `radius`."""
        side = 6**0.5 * self.radius
        return rectangle(self.centre, (side, side)) if self.outline is None else self.outline

    @property
    def floor_corners(self) -> Float[np.ndarray, "stations corners 2"]:
        """Each floor's plan. One with fewer corners than another repeats its last."""
        return np.broadcast_to(self.corners, (len(self.heights), *self.corners.shape[-2:]))

    @property
    def storey_corners(self) -> Float[np.ndarray, "stations-1 corners 2"]:
        """Each storey's plan: what the floors below and above it share."""
        return shared_plans(self.floor_corners)

    @property
    def balance(self) -> Float[np.ndarray, "3 3"]:
        """From the motion of the origin to that of `centre`, with the twist counted at `radius`.

        All three are then lengths, and none depends on where the origin lies.
        """
        xp = array_library(self.radius)
        return xp.array([1, 1, self.radius])[:, None] * moved_to(self.centre)

    def centres_at(self, heights: Float[np.ndarray, "n"]) -> Float[np.ndarray, "n 2"]:
        """The centres of mass, on straight lines between the floors."""
        return np.column_stack([np.interp(heights, self.heights, x) for x in self.centres.T])

    def balanced(
        self, shapes: Float[np.ndarray, "*batch stations 3 modes"]
    ) -> Float[np.ndarray, "*batch freedoms modes"]:
        """Shapes as `mac` and `coverage` take them: a column per mode, after `balance`."""
        if np.shape(shapes)[-3:-1] != self.fixed.shape:
            expected = f"(..., {len(self.heights)}, 3, modes)"
            raise InputError(f"shapes has shape {np.shape(shapes)}; expected {expected}")
        return (self.balance @ shapes).reshape(*np.shape(shapes)[:-3], -1, np.shape(shapes)[-1])

    def blind_spot(self, sensors: Sensors) -> str | None:
        seen = sensors.places.weights @ np.linalg.inv(self.balance)
        sizes, directions = np.linalg.eigh(seen.T @ seen)
        hidden = directions[:, sizes < UNSEEN**2 * sizes[-1]]
        if not hidden.size:
            return None
        # What is hidden may hold a pure sway, and a turn about some vertical.
        twist = hidden @ hidden[2]
        kinds = []
        if np.linalg.norm(twist) > UNSEEN:
            x, y = self.centre + self.radius * np.array([-twist[1], twist[0]]) / twist[2]
            kinds.append(f"twist about plan ({round(x, 6):z.4g}, {round(y, 6):z.4g})")
        if hidden.shape[1] > len(kinds):
            angle = (sensors.places.angle[0] + 90) % 180
            kinds.insert(0, f"sway along angle {angle:.4g}")
        return " or ".join(kinds)

    @staticmethod
    def check_places(places: object) -> None:
        """Refuse anything but channels."""
        if not isinstance(places, Channels):
            raise InputError(
                "a Building's sensors are jaxmodal.Channels(height, x, y, angle), not "
                f"{type(places).__name__}"
            )

    def locate(self, places: Channels) -> Sensors:
        """Sensors at these channels."""
        self.check_places(places)
        on_line = self.line.locate(places.height)
        channels = Channels(on_line.places, places.x, places.y, places.angle)
        freedoms = len(COMPONENTS) * on_line.freedoms[:, :, None] + np.arange(len(COMPONENTS))
        weights = on_line.weights[:, :, None] * channels.weights[:, None]
        balanced = weights @ np.linalg.inv(self.balance)
        return Sensors(
            places=channels,
            names=np.array(channels.names),
            freedoms=freedoms.reshape(len(channels), -1),
            weights=weights.reshape(len(channels), -1),
            balanced=balanced.reshape(len(channels), -1),
        )

    def resolving(self, sensors: Sensors) -> Self:
        """The building with a massless floor at each channel."""
        refined = copy(self)
        refined.line = self.line.resolving(self.line.locate(sensors.places.height))
        heights = refined.heights
        refined.inertia = np.zeros(len(heights))
        refined.inertia[np.searchsorted(heights, self.heights)] = self.inertia
        refined.centres = self.centres_at(heights)
        if self.corners.ndim > 2:
            refined.outline = self.floor_corners[np.searchsorted(self.heights, heights)]
        return refined

    def __repr__(self) -> str:
        return (
            f"<Building: {len(self.heights)} stations from {self.heights[0]:g} to "
            f"{self.heights[-1]:g}, {self.supports}>"
        )


def moved_to(points: Float[np.ndarray, "*points 2"]) -> Float[np.ndarray, "*points 3 3"]:
    """From the (ux, uy, rz) of a rigid floor's origin to that of other points in its plan."""
    xp = array_library(points)
    x, y = points[..., 0], points[..., 1]
    by_twist = xp.stack([-y, x, 0 * x], axis=-1)
    return np.eye(3) + by_twist[..., None] * np.eye(3)[2]


def _checked_centres(
    values: ArrayLike | None, fixed: Bool[np.ndarray, "stations"]
) -> Float[np.ndarray, "stations 2"]:
    xp = array_library(values)
    centres = np.zeros(2) if values is None else as_arrays("centres", values)
    if centres.shape == (np.sum(~fixed), 2):
        return xp.pad(centres, ((int(fixed[0]), int(fixed[-1])), (0, 0)), mode="edge")
    if centres.shape not in ((2,), (len(fixed), 2)):
        raise InputError(
            f"centres has shape {centres.shape}; expected one (x, y), or ({len(fixed)}, 2) with a "
            "row per station"
        )
    return xp.broadcast_to(centres, (len(fixed), 2))
