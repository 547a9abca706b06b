"""What the readers return, and what a structure remembers of its file."""

from dataclasses import dataclass
from os import PathLike
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Inexact, Int

from jaxmodal._errors import InputError
from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.line import Structure
from jaxmodal.io._tables.headers import converted
from jaxmodal.io._tables.table import Column, Table

FilePath = str | PathLike[str]


@dataclass(frozen=True, eq=False)
class Modes:
    """Mode shapes from a file, by ascending height and mode. NaN means not measured.

    Attributes:
        noise: The standard deviations that the file states, or None.
        notes: What the reader assumed, converted or left out.
        frequencies: In Hz, with NaN for any that is unknown, or None if the file has none.
    """

    heights: Float[np.ndarray, "sensors"]
    shapes: Inexact[np.ndarray, "sensors modes"]
    noise: Float[np.ndarray, "sensors modes"] | None
    mode_numbers: Int[np.ndarray, "modes"]
    notes: tuple[str, ...] = ()
    frequencies: Float[np.ndarray, "modes"] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class LoadedModes(Modes):
    """Modes that remember how they were read.

    Attributes:
        orders: Which mode each is along the direction that was read. That is its number, unless
            the file has modes of other directions too.
        is_crosswise: Which modes move mainly in another direction.
        summary: Which columns or variables became what.
    """

    orders: Int[np.ndarray, "modes"]
    is_crosswise: Bool[np.ndarray, "modes"]
    summary: str


@dataclass(frozen=True, eq=False)
class ChannelModes:
    """Mode shapes at a building's channels, which keep the file's order. Else as `Modes`.

    Attributes:
        summary: Which columns became what.
        warnings: Signs that the channels and the building do not belong together.
    """

    channels: Channels
    shapes: Inexact[np.ndarray, "channels modes"]
    noise: Float[np.ndarray, "channels modes"] | None
    mode_numbers: Int[np.ndarray, "modes"]
    frequencies: Float[np.ndarray, "modes"] | None
    notes: tuple[str, ...]
    summary: str
    warnings: tuple[str, ...]


class Heights(NamedTuple):
    """The height of each row of a table. NaN marks one that the user's nodes leave out.

    Attributes:
        origin: Where they came from, for the summary.
        axis: The coordinate that gave them, if one did.
        base: The height of the base, if their table states it.
        floor_column: The column whose floor numbers serve as heights, if one does.
        from_nodes: Whether the user's table of nodes gave them.
    """

    values: Float[np.ndarray, "rows"]
    unit: str | None = None
    origin: str = ""
    axis: str | None = None
    base: float | None = None
    floor_column: str = ""
    from_nodes: bool = False


class Listing(NamedTuple):
    """A table in which names are looked up, with its heights, or any error in reading them."""

    table: Table
    names: list[Column]
    heights: Heights | None = None
    error: InputError | None = None


class LoadedStructure(Structure):
    """A structure that remembers what `read_modes` needs of its file.

    Attributes:
        unit: The unit of the heights, if the file states it.
        names: The label of each station's storey, or "". None if the file has no storeys.
        notes: What the reader assumed, converted or left out.
        summary: Which columns or variables became what.
    """

    unit: str | None = None
    names: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    summary: str = ""
    _listing: Listing | None = None


class LoadedBuilding(Building):
    """A building that remembers what `read_channels` needs of its file.

    Attributes:
        unit, names, notes, summary: As for a structure.
        plan_unit: The unit of lengths in plan, if the file states one.
    """

    unit: str | None = None
    plan_unit: str | None = None
    names: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    summary: str = ""


def unit_of(structure: Structure | None) -> str | None:
    return structure.unit if isinstance(structure, LoadedStructure) else None


def listings_of(structure: Structure | None) -> list[Listing]:
    """The table that the structure was read from, if it was."""
    listing = structure._listing if isinstance(structure, LoadedStructure) else None
    return [listing] if listing else []


def stations_of(structure: Structure, unit: str | None) -> Float[np.ndarray, "stations"]:
    """Its heights in this unit, if both units are known."""
    return converted(structure.heights, unit_of(structure), unit)


def built_structure(
    source: str, heights: np.ndarray, mass: np.ndarray | None, supports: str, unit: str | None
) -> LoadedStructure:
    try:
        structure = LoadedStructure(heights, mass, supports)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    structure.unit = unit
    return structure
