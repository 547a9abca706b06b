"""All that the files of one event say: the structure, and its records."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from jaxmodal._errors import InputError
from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.line import Structure
from jaxmodal.io._cases.building import building_of
from jaxmodal.io._cases.line import structure_of
from jaxmodal.io._meaning.loaded import LoadedBuilding, LoadedStructure
from jaxmodal.io._records.read_records import Records, channel_table, horizontal_lines, records_of
from jaxmodal.io._tables.headers import METRES, PLACING, converted


@dataclass(frozen=True)
class Event:
    """`notes` are those of all the files, and `unit` is that of lengths, if a file states it."""

    structure: Structure | Building
    records: Records
    unit: str | None
    notes: tuple[str, ...]

    def in_metres(self) -> Event:
        """The same event with every length in metres, which they are if no file says otherwise."""
        if self.unit in (None, "m"):
            return self

        def metres(lengths: Any) -> Any:
            return None if lengths is None else converted(lengths, self.unit, "m")

        old, places = self.structure, self.records.sensors
        line = copy(old.line if isinstance(old, Building) else old)
        line.heights, new = metres(line.heights), copy(old)
        if isinstance(new, Building) and isinstance(places, Channels):
            new.line, new.inertia = line, new.inertia * METRES[self.unit] ** 2
            new.centres, new.outline = metres(new.centres), metres(new.outline)
            places = Channels(
                metres(places.height), metres(places.x), metres(places.y), places.angle
            )
        else:
            new, places = line, metres(places)
        for loaded in (x for x in (line, new) if isinstance(x, LoadedStructure | LoadedBuilding)):
            loaded.unit = "m"
        if isinstance(new, LoadedBuilding):
            new.plan_unit = "m"
        notes = (*self.notes, f"lengths are converted from {self.unit} to m")
        return Event(new, replace(self.records, sensors=places), "m", notes)


def read_event(
    paths: Sequence[Path],
    channels: Path,
    structure_file: Path | None,
    floors: int | None,
    supports: str,
    of_building: dict[str, Any],
    *,
    direction: str | None = None,
    dt: float | None = None,
    unit: str | None = None,
    decimal: str | None = None,
    needs_unit: bool = True,
) -> Event:
    """It is of a building if `of_building` has options, or if several directions remain."""
    table = channel_table(channels, decimal)
    if of_building and direction:
        raise InputError(
            "--direction takes one direction along a line, and --plan, --centre and --building "
            "are for all directions at once; leave out one or the other"
        )
    is_implied = not (of_building or direction) and len(horizontal_lines(table)) > 1
    structure: Structure | Building
    try:
        if of_building or is_implied:
            structure = building_of(structure_file, floors, supports, of_building, decimal=decimal)
        else:
            structure = structure_of(structure_file, floors, supports, decimal=decimal)
    except InputError as error:
        hint = f". ({channels} has several directions; to take one alone, give --direction.)"
        raise InputError(f"{error}{hint * is_implied}") from None
    records = records_of(
        paths, table, structure, direction, dt, unit, decimal, needs_unit=needs_unit
    )
    units, notes = [c.length_unit for c in table.having(*PLACING)], records.notes
    if isinstance(structure, LoadedStructure | LoadedBuilding):
        own = structure.plan_unit if isinstance(structure, LoadedBuilding) else structure.unit
        units, notes = [own, *units], structure.notes + notes
    return Event(structure, records, next(filter(None, units), None), notes)
