"""A building that sways and twists as a study's truth. Its scores ignore the plan's origin."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.spatial.distance import cdist

from jaxmodal._errors import InputError, as_numbers
from jaxmodal._results.building import diagonal_std
from jaxmodal._results.summary import counted
from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels
from jaxmodal.io import read_building, read_channels
from jaxmodal.io._cases.building import at_floors
from jaxmodal.io._meaning.read_channels import read_places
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
    as_layouts,
    pass_on,
)
from jaxmodal.study._truths.line import LineSource

_OF_FLOORS = ("mass", "inertia", "centres")


class BuildingTruth(Truth):
    """Its arrays are the arguments of `Building`, any "assumed_" ones, and "sensors_K".

    A place is a channel's (height, x, y, angle).
    """

    largest_chunk = 32

    @cached_property
    def structure(self) -> Building:
        return self._building(*(self.arrays[name] for name in _OF_FLOORS))

    def assumed(self, seed: int, mass_error: float) -> Building:
        arrays = self.arrays
        mass, inertia, centres = (arrays.get(f"assumed_{x}", arrays[x]) for x in _OF_FLOORS)
        factors = _draws.mass_factors(seed, len(mass), mass_error) if mass_error else 1
        return self._building(mass * factors, inertia * factors, centres)

    @cached_property
    def layouts(self) -> dict[Layout, Any]:
        listed = _one_per_file(self.sensors)
        stored = [self.arrays[f"sensors_{index}"] for index in range(len(listed))]
        names = [x if isinstance(x, str) else _name(y) for x, y in zip(listed, stored, strict=True)]
        names = [f"{x} #{i + 1}" if names.count(x) > 1 else x for i, x in enumerate(names)]
        return as_layouts([tuple(map(tuple, x.tolist())) for x in stored], names)

    def places(self, layout: Layout) -> Channels:
        return Channels(*np.transpose(layout))

    def read(self, layout: Layout) -> Float[np.ndarray, "sensors modes"]:
        return self.structure.locate(self.places(layout)).read(_flat(self.shapes))

    def comparable(self, shapes: np.ndarray) -> Columns:
        return _flat(self.structure.balance @ shapes)

    def band(self, mean: Shapes, std: Shapes, true: Shapes, covariance: Any) -> Iterator[Columns]:
        if covariance is None:  # a band without one cannot be moved from the origin
            return map(_flat, (mean, std, true))
        balance = self.structure.balance
        moved = np.einsum("ab,...bcj,dc->...adj", balance, covariance, balance)
        return map(_flat, (balance @ mean, diagonal_std(moved), balance @ true))

    def correlated_noise(self, seed: int, indices: np.ndarray, length: float) -> _draws.Errors:
        """As if the channels read one random field of horizontal motion."""
        places = np.array(self.everywhere)
        points, angles = places[:, :3], np.radians(places[:, 3])
        correlation = np.exp(-cdist(points, points) / length) * np.cos(angles - angles[:, None])
        modes = len(self.mode_numbers)
        return _draws.correlated_noise(seed, indices, self.everywhere, modes, correlation)

    def _building(self, mass: np.ndarray, inertia: np.ndarray, centres: np.ndarray) -> Building:
        heights, outline = self.arrays["heights"], self.arrays.get("outline")
        return Building(heights, mass, inertia, centres, self.supports, outline=outline)


class BuildingSource(LineSource):
    whole = Building
    called = "a building"
    keys = ("building", "plan", "centre", "supports")

    def __init__(self, variant: Variant, count: int, folder: Path) -> None:
        Source.__init__(self, variant, count, folder)
        given = self.given
        if given.truth is None:
            raise InputError("structure.building needs 'truth': its true modes at every floor")
        if (given.plan or given.centre) and not isinstance(given.building, str):
            raise InputError("structure.plan and centre go with a file; a Building has its own")
        self.structure = self._whole("structure.building", given.building)
        if self.structure is None:
            found = f"{given.building!r:.60}"
            raise InputError(
                f"structure.building must be a table of floors or a Building, not {found}"
            )
        self.modes = self._modes("structure.truth", given.truth)

    def structure_arrays(self) -> Arrays:
        outline = self.structure.outline
        return super().structure_arrays() | ({} if outline is None else {"outline": outline})

    def layout_arrays(self) -> Arrays:
        listed = _one_per_file(self.variant.sensors)
        return {f"sensors_{index}": self._places(layout) for index, layout in enumerate(listed)}

    def _read_structure(self, path: Path) -> Building:
        given = self.given
        return read_building(path, given.supports, plan=given.plan, centre=given.centre)

    def _read_modes(self, key: str, path: Path) -> Modes:
        found = read_channels(path, self.structure)
        pass_on(found.notes)
        return Modes(at_floors(path, self.structure, found), found.mode_numbers, found.frequencies)

    def _array(self, key: str, values: Any) -> Shapes:
        shapes = as_numbers(key, values)
        if shapes.ndim != 3 or shapes.shape[1] != 3 or not shapes.size:
            raise InputError(
                f"{key} has shape {shapes.shape}; expected a file, or (stations, 3, modes)"
            )
        return shapes

    def _balanced(self, shapes: Shapes) -> Columns:
        return self.structure.balanced(shapes)

    def _with_mass(self, mass: Any) -> Building:
        """The inertia follows it."""
        true, mass = self.structure, super()._with_mass(mass).mass
        inertia = mass * (true.inertia / np.where(true.mass > 0, true.mass, 1))
        return Building(true.heights, mass, inertia, true.centres, true.supports)

    def _masses(self, structure: Any) -> Arrays:
        return {name: np.array(getattr(structure, name)) for name in _OF_FLOORS}

    def _places(self, layout: str | list[Any]) -> Float[np.ndarray, "channels 4"]:
        if isinstance(layout, str):
            channels, notes = read_places(self.path("sensors", layout), self.structure)
            pass_on(notes)
            parts = [channels]
        elif layout and all(isinstance(table, dict) for table in layout):
            parts = [Channels(x["height"], x["x"], x["y"], x["direction"]) for x in layout]
        else:
            raise InputError(
                "a building's layout is a file of channels, or tables such as "
                f'{{ height = [12, 24], x = 0, y = 5, direction = "X" }}, not {layout!r:.60}'
            )
        return np.vstack([np.column_stack([x.height, x.x, x.y, x.angle % 360]) for x in parts])


def _one_per_file(listed: list[list[Any]]) -> list[Any]:
    """A file is a whole layout, so a list of files is a list of layouts."""
    are_files = [bool(layout) and all(isinstance(x, str) for x in layout) for layout in listed]
    return [x for y, files in zip(listed, are_files, strict=True) for x in (y if files else [y])]


def _name(places: Float[np.ndarray, "channels 4"]) -> str:
    heights = " ".join(f"{height:.10g}" for height in np.unique(places[:, 0]))
    return f"{counted(len(places), 'channel')} at {heights}"


def _flat(shapes: Float[np.ndarray, "*batch stations 3 modes"]) -> Columns:
    return shapes.reshape(*shapes.shape[:-3], -1, shapes.shape[-1])
