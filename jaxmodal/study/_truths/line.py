"""A line of stations as a study's truth: a shear building, or the user's own shapes."""

from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Float

from jaxmodal._errors import InputError, as_numbers, check_count
from jaxmodal._structures.building import Building
from jaxmodal._structures.line import FIXED_STATIONS, Structure
from jaxmodal._structures.shear_building import shear_building, shear_frequencies
from jaxmodal._structures.stations import at_stations
from jaxmodal.io import read_modes, read_structure
from jaxmodal.study import _draws
from jaxmodal.study._truths.base import (
    Arrays,
    Columns,
    Layout,
    Modes,
    Shapes,
    Source,
    Truth,
    Variant,
    moves,
    norms,
    pass_on,
    under,
)


class LineTruth(Truth):
    """Its arrays are "heights", "mass" and any "assumed_mass", each perhaps with a flag such as
    "mass_is_default". A place is a height."""

    largest_chunk = 4096

    @property
    def structure(self) -> Structure:
        return self._with("mass")

    def assumed(self, seed: int, mass_error: float) -> Structure:
        name = "assumed_mass" if "assumed_mass" in self.arrays else "mass"
        if not mass_error:
            return self._with(name)
        mass = self.arrays[name]
        factors = _draws.mass_factors(seed, len(mass), mass_error)
        mass = mass * (factors if mass.ndim == 1 else np.sqrt(np.outer(factors, factors)))
        return Structure(self.arrays["heights"], mass, self.supports)

    def _with(self, name: str) -> Structure:
        mass = None if f"{name}_is_default" in self.arrays else self.arrays[name]
        return Structure(self.arrays["heights"], mass, self.supports)

    @cached_property
    def layouts(self) -> dict[Layout, Any]:
        return {tuple(heights): tuple(heights) for heights in self.sensors}

    def places(self, layout: Layout) -> Float[np.ndarray, "sensors"]:
        return np.array(layout)

    def read(self, layout: Layout) -> Float[np.ndarray, "sensors modes"]:
        """`Sensors.read`, with the digits of stored studies."""
        sensors, heights = self.places(layout), self.arrays["heights"]
        return np.column_stack([np.interp(sensors, heights, mode) for mode in self.shapes.T])

    def correlated_noise(self, seed: int, indices: np.ndarray, length: float) -> _draws.Errors:
        modes = len(self.mode_numbers)
        return _draws.noise_along_a_line(seed, indices, self.everywhere, modes, length)


class LineSource(Source):
    """Most of it serves a building too, which is a line with three components at each station."""

    whole: ClassVar[type[Structure | Building]] = Structure
    called = "a line (neither 'building' nor 'stiffness' is given)"
    keys: ClassVar[tuple[str, ...]] = ("floors", "damage", "heights", "mass", "supports")

    def __init__(self, variant: Variant, count: int, folder: Path) -> None:
        super().__init__(variant, count, folder)
        if (self.given.floors is None) == (self.given.truth is None):
            raise InputError(
                "structure: give either 'floors' or 'truth', or a model's 'mass' and 'stiffness'"
            )
        for place in (x for layout in variant.sensors for x in layout if not isinstance(x, float)):
            raise InputError(
                f"sensors: expected heights, not {place!r:.60}; channels need structure.building, "
                "and labels a model's structure.stiffness"
            )
        if self.given.floors:
            self.structure, self.modes = self._built(self.given.floors)
        else:
            self.structure = self._stations()
            self.modes = self._modes("structure.truth", self.given.truth)

    def structure_arrays(self) -> Arrays:
        return {"heights": self.structure.heights} | self._masses(self.structure)

    def assumed_arrays(self) -> Arrays:
        key, source, true = "structure.assumed_mass", self.given.assumed_mass, self.structure
        if source is None:
            return {}
        assumed = self._whole(key, source)
        with under(key):
            assumed = assumed or self._with_mass(source)
        heights = assumed.heights
        if heights.shape != true.heights.shape or not np.allclose(heights, true.heights):
            raise InputError(f"{key} must have the stations of the truth, {true}, not {assumed}")
        return {f"assumed_{name}": x for name, x in self._masses(assumed).items()}

    def model(self, key: str, source: Any) -> Shapes:
        return self._modes(key, source).shapes

    def default_model(self, method: str) -> Shapes:
        floors = self.given.floors
        return shear_building(floors, self.count)[1] if floors else super().default_model(method)

    def _built(self, floors: int) -> tuple[Structure, Modes]:
        for key in (x for x in self.given.stated if x in ("mass", "heights", "supports")):
            raise InputError(
                f"structure.{key} goes with 'truth'; 'floors' is a uniform shear building"
                + (". To tell the methods another mass, use 'assumed_mass'" * (key == "mass"))
            )
        damage = self.variant.damage
        for floor, _ in damage:
            check_count("structure.damage.floor", floor, most=floors)
        structure, shapes = shear_building(floors, self.count, damage)
        return structure, Modes.from_first(shapes, shear_frequencies(shapes, damage))

    def _stations(self) -> Structure:
        """The structure that is given, or else the one that the truth implies."""
        key, given = "structure.truth", self.given
        if given.damage:
            raise InputError("structure.damage goes with 'floors', not with 'truth'")
        structure = self._whole("structure.mass", given.mass)
        if given.heights is not None and (structure is not None or isinstance(given.truth, str)):
            raise InputError(
                "structure.heights goes with arrays; files and a Structure have their own"
            )
        if structure is not None:
            return structure
        if isinstance(given.truth, str):
            found = read_modes(self.path(key, given.truth))
            heights, lowest = np.unique(found.heights), found.shapes[np.argmin(found.heights)]
        elif given.heights is not None:
            heights = np.ravel(as_numbers("structure.heights", given.heights))
            shapes = self._array(key, given.truth)
            lowest = shapes[0] * (len(heights) == len(shapes))
        else:  # an array may lack the rows of the supports
            shapes, ends = self._array(key, given.truth), list(FIXED_STATIONS[given.supports])
            heights, lowest = np.arange(len(shapes) + len(ends) * moves(shapes, ends)), shapes[0]
        lacks_base = given.supports == "fixed-free" and heights[0] > 0 and lowest.any()
        stations = np.append(0.0, heights) if lacks_base else heights
        return Structure(stations, given.mass, given.supports)

    def _whole(self, key: str, source: Any) -> Any:
        """The structure in a file, or one that was given whole. None for a bare mass, or none."""
        if isinstance(source, str):
            source = self._read_structure(self.path(key, source))
            pass_on(source.notes)
        if not isinstance(source, self.whole):
            return None
        if source.supports != self.given.supports:
            raise InputError(f"{key} is {source.supports}; set structure.supports to that")
        return source

    def _modes(self, key: str, source: Any) -> Modes:
        """From a file or an array: at every station, zero at the supports, and of unit norm."""
        structure = self.structure
        line, fixed = getattr(structure, "line", structure), structure.fixed
        if isinstance(source, str):
            modes = self._read_modes(key, self.path(key, source))
        else:
            rows = self._array(key, source)
            if len(rows) not in (len(line.heights), np.sum(~line.fixed)):
                raise InputError(f"{key} has {len(rows)} rows; expected one per station of {line}")
            heights = line.heights if len(rows) == len(line.heights) else line.heights[~line.fixed]
            placed = at_stations(key, line, heights, rows.reshape(len(rows), -1))
            modes = Modes.from_first(placed.reshape(*fixed.shape, -1))
        if moves(self._balanced(modes.shapes), fixed.ravel()):
            raise InputError(f"{key} moves at a fixed support; set structure.supports")
        shapes = np.where(fixed[..., None], 0.0, modes.shapes)
        return modes._replace(shapes=shapes / norms(key, self._balanced(shapes)))

    # A building differs in these.

    def _read_structure(self, path: Path) -> Any:
        return read_structure(path, self.given.supports)

    def _read_modes(self, key: str, path: Path) -> Modes:
        is_implied = key == "structure.truth" and not isinstance(self.given.mass, str | Structure)
        found = read_modes(path, structure=None if is_implied else self.structure)
        pass_on(found.notes)
        shapes = at_stations(key, self.structure, found.heights, found.shapes)
        return Modes(shapes, np.asarray(found.mode_numbers), found.frequencies)

    def _array(self, key: str, values: Any) -> Shapes:
        shapes = as_numbers(key, values)
        if shapes.ndim not in (1, 2) or not shapes.size:
            advice = ". Shapes of (stations, 3, modes) need structure.building" * (shapes.ndim == 3)
            raise InputError(
                f"{key} has shape {shapes.shape}; expected a file, or (stations, modes){advice}"
            )
        return shapes.reshape(len(shapes), -1)

    def _balanced(self, shapes: Shapes) -> Columns:
        return shapes

    def _with_mass(self, mass: Any) -> Any:
        return Structure(self.structure.heights, mass, self.structure.supports)

    def _masses(self, structure: Any) -> Arrays:
        flag = {} if structure.mass_is_given else {"mass_is_default": np.ones(1)}
        return {"mass": structure.mass} | flag
