"""The local coordinate systems of a universal file."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Vector = Float[np.ndarray, "3"]
Axes = Float[np.ndarray, "3 3"]  # a row per local axis, in global terms

RESIDUE = 1e-5  # what single precision and six digits leave of a zero in a unit vector
_CYLINDRICAL, _SPHERICAL = 1, 2


class System(NamedTuple):
    """Cartesian, cylindrical (r, θ, z) or spherical (r, θ from z, φ), with angles in degrees."""

    kind: int
    axes: Axes
    origin: Vector

    def point(self, coordinates: Vector) -> Vector:
        """Where a point with these local coordinates is."""
        radius, (first, second) = coordinates[0], np.radians(coordinates[1:])
        if self.kind == _CYLINDRICAL:
            coordinates = np.array([radius * np.cos(first), radius * np.sin(first), coordinates[2]])
        elif self.kind == _SPHERICAL:
            coordinates = radius * _spherical_axes(first, second)[0]
        return self.origin + coordinates @ self.axes

    def axes_at(self, point: Vector) -> Axes:
        """The directions in which the three local components of motion point there."""
        x, y, z = self.axes @ (point - self.origin)
        if self.kind == _CYLINDRICAL:
            radial, down, around = _spherical_axes(np.pi / 2, np.arctan2(y, x))
            return np.array([radial, around, -down]) @ self.axes
        if self.kind == _SPHERICAL:
            return _spherical_axes(np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)) @ self.axes
        return self.axes


GLOBAL = System(0, np.eye(3), np.zeros(3))


def through_points(kind: int, origin: Vector, on_x: Vector, in_xz: Vector) -> System:
    """The system that dataset 18 describes. Points in one line give axes of NaN."""
    x = on_x - origin
    y = np.cross(in_xz - origin, x)
    axes = np.array([x, y, np.cross(x, y)])
    with np.errstate(all="ignore"):
        return System(kind, axes / np.linalg.norm(axes, axis=1, keepdims=True), origin)


def in_global_axes(values: np.ndarray, axes: Axes) -> np.ndarray:
    """A node's three or six values. One that is missing spoils only what depends on it."""
    terms = np.where(np.abs(axes) > RESIDUE, values.reshape(-1, 3, 1) * axes, 0)
    return terms.sum(axis=1).ravel()


def _spherical_axes(polar: float, around: float) -> Axes:
    outward, up = np.array([np.cos(around), np.sin(around), 0]), np.array([0, 0, 1])
    radial = np.sin(polar) * outward + np.cos(polar) * up
    return np.array([radial, np.cos(polar) * outward - np.sin(polar) * up, np.cross(up, outward)])
