"""A line of stations as a study's truth: a shear building, or the user's own shapes."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmodal._errors import InputError, as_numbers, check_count
from jaxmodal._results.metrics import drift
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

    def comparable(self, shapes: np.ndarray) -> Columns:
        return shapes

    def drift(self, shapes: np.ndarray) -> Columns:
        return drift(shapes, self.arrays["heights"])

    def correlated_noise(self, seed: int, indices: np.ndarray, length: float) -> _draws.Errors:
        modes = len(self.mode_numbers)
        return _draws.noise_along_a_line(seed, indices, self.everywhere, modes, length)


class LineSource(Source):
    called = "a line (neither 'building' nor 'stiffness' is given)"
    keys = ("floors", "damage", "heights", "mass", "supports")

    def __init__(self, variant: Variant, count: int, folder: Path) -> None:
        super().__init__(variant, count, folder)
        if (self.given.floors is None) == (self.given.truth is None):
            raise InputError(
                "structure: give either 'floors' or 'truth', or a model's 'mass' and 'stiffness'"
            )
        _check_heights(variant.sensors)
        floors = self.given.floors
        self.structure, self.modes = self._built(floors) if floors else self._read()

    def structure_arrays(self) -> Arrays:
        return {"heights": self.structure.heights} | _mass_arrays("mass", self.structure)

    def assumed_arrays(self) -> Arrays:
        key, source, true = "structure.assumed_mass", self.given.assumed_mass, self.structure
        if source is None:
            return {}
        assumed = self._whole(key, source)
        with under(key):
            assumed = assumed or Structure(true.heights, source, true.supports)
        check_same_stations(key, true, assumed)
        return _mass_arrays("assumed_mass", assumed)

    def model(self, key: str, source: Any) -> Shapes:
        if isinstance(source, str):
            heights, modes = self._file(key, source, self.structure)
            return _unit_shapes(key, self.structure, heights, modes.shapes)
        shapes = _array(key, source)
        return _unit_shapes(key, self.structure, rows_at(key, shapes, self.structure), shapes)

    def default_model(self, method: str) -> Shapes:
        floors = self.given.floors
        return shear_building(floors, self.count)[1] if floors else super().default_model(method)

    def _built(self, floors: int) -> tuple[Structure, Modes]:
        for key in ("mass", "heights", "supports"):
            value = getattr(self.given, key)
            if value != "fixed-free" if key == "supports" else value is not None:
                raise InputError(
                    f"structure.{key} goes with 'truth'; 'floors' is a uniform shear building"
                    + (". To tell the methods another mass, use 'assumed_mass'" * (key == "mass"))
                )
        damage = self.variant.damage
        for floor, _ in damage:
            check_count("structure.damage.floor", floor, most=floors)
        structure, shapes = shear_building(floors, self.count, damage)
        return structure, Modes.from_first(shapes, shear_frequencies(shapes, damage))

    def _read(self) -> tuple[Structure, Modes]:
        key, given = "structure.truth", self.given
        if given.damage:
            raise InputError("structure.damage goes with 'floors', not with 'truth'")
        structure = self._whole("structure.mass", given.mass)
        if given.heights is not None and (structure is not None or isinstance(given.truth, str)):
            raise InputError(
                "structure.heights goes with arrays; files and a Structure have their own"
            )
        if isinstance(given.truth, str):
            heights, modes = self._file(key, given.truth, structure)
            if structure is None:
                lowest = modes.shapes[np.argmin(heights)]
                stations = _with_base(np.unique(heights), lowest, given.supports)
                structure = Structure(stations, given.mass, given.supports)
        else:
            modes = Modes.from_first(_array(key, given.truth))
            if structure is None:
                structure = Structure(self._stations(modes.shapes), given.mass, given.supports)
            heights = rows_at(key, modes.shapes, structure)
        return structure, modes._replace(shapes=_unit_shapes(key, structure, heights, modes.shapes))

    def _whole(self, key: str, source: Any) -> Structure | None:
        """The structure in a file, or one that was given whole. None for a bare mass, or none."""
        if isinstance(source, str):
            loaded = read_structure(self.path(key, source), self.given.supports)
            pass_on(loaded.notes)
            return loaded
        if isinstance(source, Structure) and source.supports != self.given.supports:
            raise InputError(f"{key} is {source.supports}; set structure.supports to that")
        return source if isinstance(source, Structure) else None

    def _file(self, key: str, name: str, structure: Structure | None) -> tuple[np.ndarray, Modes]:
        found = read_modes(self.path(key, name), structure=structure)
        pass_on(found.notes)
        return found.heights, Modes(found.shapes, np.asarray(found.mode_numbers), found.frequencies)

    def _stations(self, shapes: Shapes) -> Float[np.ndarray, "stations"]:
        """For an array of shapes, which may lack the rows of the supports."""
        given = self.given
        if given.heights is not None:
            heights = np.ravel(as_numbers("structure.heights", given.heights))
            is_row_each = len(heights) == len(shapes)
            return _with_base(heights, shapes[0], given.supports) if is_row_each else heights
        ends = list(FIXED_STATIONS[given.supports])
        return np.arange(len(shapes) + (len(ends) if moves(shapes, ends) else 0), dtype=float)


def check_same_stations(key: str, true: Any, assumed: Any) -> None:
    if assumed.heights.shape != true.heights.shape or not np.allclose(
        assumed.heights, true.heights
    ):
        raise InputError(f"{key} must have the stations of the truth, {true}, not {assumed}")


def rows_at(key: str, shapes: Shapes, structure: Structure) -> Float[np.ndarray, "rows"]:
    """The height of each row of an array."""
    for heights in (structure.heights, structure.heights[~structure.fixed]):
        if len(heights) == len(shapes):
            return heights
    raise InputError(f"{key} has {len(shapes)} rows; expected one per station of {structure}")


def held_at_supports(key: str, shapes: Columns, fixed: np.ndarray) -> Columns:
    if moves(shapes, fixed):
        raise InputError(f"{key} moves at a fixed support; set structure.supports")
    return np.where(fixed[:, None], 0.0, shapes)


def _mass_arrays(name: str, structure: Structure) -> Arrays:
    return {name: structure.mass} | (
        {} if structure.mass_is_given else {f"{name}_is_default": np.ones(1)}
    )


def _check_heights(layouts: list[list[Any]]) -> None:
    for place in (x for layout in layouts for x in layout if not isinstance(x, float)):
        raise InputError(
            f"sensors: expected heights, not {place!r:.60}; channels need structure.building, and "
            "labels a model's structure.stiffness"
        )


def _with_base(heights: np.ndarray, lowest_row: np.ndarray, supports: str) -> np.ndarray:
    lacks_base = supports == "fixed-free" and heights[0] > 0 and lowest_row.any()
    return np.append(0.0, heights) if lacks_base else heights


def _array(key: str, values: Any) -> Shapes:
    shapes = as_numbers(key, values)
    if shapes.ndim not in (1, 2) or not shapes.size:
        advice = ". Shapes of (stations, 3, modes) need structure.building" * (shapes.ndim == 3)
        raise InputError(
            f"{key} has shape {shapes.shape}; expected a file, or (stations, modes){advice}"
        )
    return shapes.reshape(len(shapes), -1)


def _unit_shapes(key: str, structure: Structure, heights: np.ndarray, rows: np.ndarray) -> Shapes:
    """Shapes in the order of the stations, each of unit norm."""
    shapes = held_at_supports(key, at_stations(key, structure, heights, rows), structure.fixed)
    return shapes / norms(key, shapes)
