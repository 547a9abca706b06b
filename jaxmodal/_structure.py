"""A structure as the methods see it: stations along a line, their mass and the supports."""

from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jaxmodal._errors import InputError, as_numbers, check_choice, check_count
from jaxmodal._limits import MAX_FULL_MASS_STATIONS, MAX_STATIONS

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
_NEAR_STATION = 1e-6  # of the length


class Structure:
    """Stations along a building, tower or beam, with their mass and supports.

    Args:
        heights: Every station, ascending, supports included. Any unit, any spacing.
        mass: A vector of lumped masses or a full symmetric matrix, over all stations or over
            those that are not fixed. Without it, the mass per unit length is uniform.
        supports: "fixed-free", "pinned-pinned", "fixed-fixed", "flexible-free" or "free-free".

    Attributes:
        heights: (stations,), read-only.
        mass: (stations,) or (stations, stations), read-only and zero at fixed stations.
    """

    def __init__(
        self, heights: ArrayLike, mass: ArrayLike | None = None, supports: str = "fixed-free"
    ) -> None:
        check_choice("supports", supports, FIXED_STATIONS)
        self.supports = supports
        self.heights = _checked_heights(heights)
        if self.fixed.all():
            raise InputError(f"a {supports} structure needs a station between its supports")
        if mass is None:
            mass = np.convolve(np.diff(self.heights), [0.5, 0.5])
        self.mass = _checked_mass(mass, self.fixed)
        self.heights.flags.writeable = self.mass.flags.writeable = False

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

    def normalize(self, heights: ArrayLike) -> Float[np.ndarray, "..."]:
        """Heights on the paper's scale: 0 at the first station and 1 at the last."""
        return (np.asarray(heights) - self.heights[0]) / (self.heights[-1] - self.heights[0])

    def __repr__(self) -> str:
        return (
            f"<Structure: {len(self.heights)} stations from {self.heights[0]:g} to "
            f"{self.heights[-1]:g}, {'lumped' if self.mass.ndim == 1 else 'full'} mass, "
            f"{self.supports}>"
        )


def nearest_stations(
    structure: Structure, heights: Float[np.ndarray, "n"]
) -> tuple[Int[np.ndarray, "n"], Bool[np.ndarray, "n"]]:
    """The station nearest to each height, and whether it is at that height."""
    stations = structure.heights
    nearest = np.rint(np.interp(heights, stations, np.arange(len(stations)))).astype(int)
    return nearest, np.abs(stations[nearest] - heights) <= _NEAR_STATION * np.ptp(stations)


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
    free = np.flatnonzero(~fixed)
    sizes = sorted({len(fixed), len(free)})
    if mass.shape not in [(size,) * ndim for size in sizes for ndim in (1, 2)]:
        raise InputError(
            f"mass has the wrong size, {mass.shape}; expected a vector or a square matrix of size "
            f"{' or '.join(map(str, sizes))} ({len(fixed)} stations, {fixed.sum()} of them fixed)"
        )
    diagonal = mass if mass.ndim == 1 else np.diag(mass)
    if (diagonal < 0).any():
        raise InputError(f"mass is negative ({diagonal.min():g} at index {diagonal.argmin()})")
    if mass.ndim == 2:
        is_lumped = np.count_nonzero(mass) == np.count_nonzero(diagonal)
        mass = diagonal if is_lumped else _checked_matrix(mass)

    inside = np.ix_(*[free] * mass.ndim)
    padded = np.zeros((len(fixed),) * mass.ndim)
    padded[inside] = mass[inside] if len(mass) == len(fixed) else mass
    if not padded.any():
        raise InputError("mass is all zero at the stations that can move")
    return padded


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
