"""The simplest structure: stations along a line, with one degree of freedom each."""

from __future__ import annotations

from copy import copy
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jaxmodal._errors import InputError, as_arrays, as_numbers, check_choice, check_count, is_traced
from jaxmodal._limits import MAX_FULL_MASS_STATIONS, MAX_SENSORS, MAX_STATIONS
from jaxmodal._structures.base import AnyStructure
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.sensors import Sensors

Mass = Float[np.ndarray, "stations"] | Float[np.ndarray, "stations stations"]

# The stations at which each kind of support holds the structure still.
FIXED_STATIONS: dict[str, tuple[int, ...]] = {
    "fixed-free": (0,),
    "pinned-pinned": (0, -1),
    "fixed-fixed": (0, -1),
    "flexible-free": (),
    "free-free": (),
}

# Matrices exported as text keep about seven digits.
_MASS_ROUNDING = 1e-6
_AT_END = 1e-9  # of the length: what a conversion of units may leave


class Structure(AnyStructure):
    """Stations along a building, tower or beam, with their mass and supports.

    Args:
        heights: Every station, ascending, supports included. Any unit, any spacing.
        mass: A vector of lumped masses or a full symmetric matrix, over all stations or over
            those that are not fixed. Without it, the mass per unit length is uniform.
            For `make_problem` it may be traced; then only its size can be checked.
        supports: "fixed-free", "pinned-pinned", "fixed-fixed", "flexible-free" or "free-free".

    Attributes:
        heights: (stations,), read-only.
        mass: (stations,) or (stations, stations), read-only and zero at fixed stations.
        mass_is_given: False if the mass is the default, which "beam" doubts.
    """

    kind = "line"

    def __init__(
        self, heights: ArrayLike, mass: ArrayLike | None = None, supports: str = "fixed-free"
    ) -> None:
        check_choice("supports", supports, FIXED_STATIONS)
        self.supports = supports
        self.heights = _checked_heights(heights)
        if self.fixed.all():
            raise InputError(f"a {supports} structure needs a station between its supports")
        self.mass_is_given = mass is not None
        if mass is None:
            mass = np.convolve(np.diff(self.heights), [0.5, 0.5])
        self.heights.flags.writeable = False
        self.mass = (_traced_mass if is_traced(mass) else _checked_mass)(mass, self.fixed)

    @classmethod
    def uniform(cls, floors: int, supports: str = "fixed-free") -> Self:
        """Equal masses at heights 0, 1, ..., `floors`."""
        check_count("floors", floors, most=MAX_STATIONS - 1)
        return cls(np.arange(floors + 1), np.ones(floors + 1), supports)

    @property
    def fixed(self) -> Bool[np.ndarray, "stations"]:
        """Which stations the supports hold at zero."""
        fixed = np.zeros(len(self.heights), dtype=bool)
        fixed[list(FIXED_STATIONS[self.supports])] = True
        return fixed

    @property
    def mass_matrix(self) -> Mass:
        return self.mass

    def normalize(self, heights: ArrayLike) -> Float[np.ndarray, "..."]:
        """Heights on the paper's scale: 0 at the first station and 1 at the last."""
        return (np.asarray(heights) - self.heights[0]) / (self.heights[-1] - self.heights[0])

    def locate(self, places: ArrayLike) -> Sensors:
        """Sensors at these heights. One between stations reads a straight line between them."""
        if isinstance(places, Channels):
            raise InputError("Channels need a jaxmodal.Building; a Structure's sensors are heights")
        heights, stations = np.atleast_1d(as_numbers("sensors", places)), self.heights
        if heights.ndim != 1 or not heights.size:
            raise InputError(
                f"sensors must list at least one height, but has shape {heights.shape}"
            )
        check_count("the number of sensors", len(heights), most=MAX_SENSORS)
        low, high = stations[[0, -1]]
        for end in (low, high):
            heights[np.abs(heights - end) <= _AT_END * (high - low)] = end
        for height in heights[(heights < low) | (heights > high)][:1]:
            raise InputError(
                f"the sensor at height {height:.10g} is beyond the structure, which spans "
                f"{low:.10g} to {high:.10g}; are both in the same units?"
            )
        below = np.searchsorted(stations[1:-1], heights, side="right")
        share = (heights - stations[below]) / (stations[below + 1] - stations[below])
        return Sensors(
            places=heights,
            names=np.array([f"height {height:.10g}" for height in heights]),
            freedoms=np.column_stack([below, below + 1]),
            weights=np.column_stack([1 - share, share]),
        )

    def order(self, sensors: Sensors) -> Int[np.ndarray, "sensors"]:
        """Upward."""
        return np.argsort(sensors.places, kind="stable")

    def resolving(self, sensors: Sensors) -> Self:
        """The structure with a massless station at each sensor."""
        heights = np.union1d(self.heights, sensors.places)
        if len(heights) == len(self.heights):
            return self
        mass = np.zeros((len(heights),) * self.mass.ndim)
        mass[np.ix_(*[np.searchsorted(heights, self.heights)] * mass.ndim)] = self.mass
        refined = copy(self)
        refined.heights, refined.mass = heights, mass
        return refined

    def __repr__(self) -> str:
        return (
            f"<Structure: {len(self.heights)} stations from {self.heights[0]:g} to "
            f"{self.heights[-1]:g}, {'lumped' if self.mass.ndim == 1 else 'full'} mass, "
            f"{self.supports}>"
        )


def _checked_heights(values: ArrayLike) -> Float[np.ndarray, "stations"]:
    heights = as_numbers("heights", values)
    if heights.ndim != 1 or len(heights) < 2:
        raise InputError(f"heights must list at least two stations, but has shape {heights.shape}")
    check_count("the number of stations", len(heights), most=MAX_STATIONS)
    backward = np.flatnonzero(np.diff(heights) <= 0)
    if backward.size:
        below, above = heights[backward[0] : backward[0] + 2]
        raise InputError(f"heights must be strictly ascending, but {above:g} follows {below:g}")
    return heights


def _checked_mass(values: ArrayLike, fixed: Bool[np.ndarray, "stations"]) -> Mass:
    """The mass over all stations, with nothing left at the fixed ones."""
    if len(getattr(values, "shape", ())) == 2 and min(np.shape(values)) > 1:
        check_count("the size of a full mass matrix", len(fixed), most=MAX_FULL_MASS_STATIONS)
    mass = as_numbers("mass", values.toarray() if hasattr(values, "toarray") else values)
    if mass.ndim == 2 and 1 in mass.shape:
        mass = mass.ravel()
    _check_mass_size(mass.shape, fixed)
    diagonal = mass if mass.ndim == 1 else np.diag(mass)
    if (diagonal < 0).any():
        raise InputError(f"mass is negative ({diagonal.min():g} at index {diagonal.argmin()})")
    if mass.ndim == 2:
        is_lumped = np.count_nonzero(mass) == np.count_nonzero(diagonal)
        mass = diagonal if is_lumped else _checked_matrix(mass)

    padded = _over_all_stations(mass, fixed)
    if not padded.any():
        raise InputError("mass is all zero at the stations that can move")
    padded.flags.writeable = False
    return padded


def _traced_mass(values: Any, fixed: Bool[np.ndarray, "stations"]) -> Any:
    mass = as_arrays("mass", values)
    _check_mass_size(mass.shape, fixed)
    return _over_all_stations(mass if mass.ndim == 1 else mass / 2 + mass.T / 2, fixed)


def _check_mass_size(shape: tuple[int, ...], fixed: Bool[np.ndarray, "stations"]) -> None:
    sizes = sorted({len(fixed), int(np.sum(~fixed))})
    if shape not in [(size,) * ndim for size in sizes for ndim in (1, 2)]:
        raise InputError(
            f"mass has the wrong size, {shape}; expected a vector or a square matrix of size "
            f"{' or '.join(map(str, sizes))} ({len(fixed)} stations, {fixed.sum()} of them fixed)"
        )


def _over_all_stations(mass: Any, fixed: Bool[np.ndarray, "stations"]) -> Any:
    """Zeros at the supports, which are at the ends. In NumPy or JAX."""
    first, last = int(fixed[0]), int(fixed[-1])
    if len(mass) == len(fixed):
        mass = mass[(slice(first, len(fixed) - last),) * mass.ndim]
    return mass.__array_namespace__().pad(mass, (first, last))


def _checked_matrix(mass: Float[np.ndarray, "n n"]) -> Float[np.ndarray, "n n"]:
    check_count("the size of a full mass matrix", len(mass), most=MAX_FULL_MASS_STATIONS)
    rounding = _MASS_ROUNDING * np.abs(mass).max()
    asymmetry = np.abs(mass - mass.T)
    if asymmetry.max() > rounding:
        row, column = np.unravel_index(asymmetry.argmax(), mass.shape)
        raise InputError(
            f"the mass matrix is not symmetric: [{row}, {column}] is {mass[row, column]:g} "
            f"but [{column}, {row}] is {mass[column, row]:g}"
        )
    mass = mass / 2 + mass.T / 2
    try:
        np.linalg.cholesky(mass + rounding * np.eye(len(mass)))
    except np.linalg.LinAlgError:
        raise InputError(
            "the mass matrix is not positive semi-definite: some shape would have negative mass"
        ) from None
    return mass
