"""What is known of a structure besides its records: its modes, and its design stiffness."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxmodal._physics.physics import Physics
from jaxmodal._response.given_modes import GivenModes
from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels
from jaxmodal.io._cases.design import read_design
from jaxmodal.io._cases.line import without_crosswise
from jaxmodal.io._meaning.read_channels import read_channels
from jaxmodal.io._meaning.read_modes import read_modes
from jaxmodal.io._records.case import Event
from jaxmodal.io._tables.headers import converted


def read_knowledge(
    as_read: Event,
    in_metres: Event,
    modes_file: Path | None,
    stiffness_file: Path | None,
    direction: str | None,
    decimal: str | None,
) -> tuple[GivenModes | None, Physics | None, tuple[str, ...]]:
    """The modes, the physics and any notes. The files have the floor table's unit of length."""
    structure, modes, physics, notes = as_read.structure, None, None, tuple[str, ...]()
    metres = partial(converted, unit=as_read.unit, wanted="m")
    if modes_file is not None:
        read: Any
        if isinstance(structure, Building):
            read = read_channels(modes_file, structure, decimal=decimal)
            at, notes = read.channels, (*read.notes, *read.warnings)
            places: Any = Channels(metres(at.height), metres(at.x), metres(at.y), at.angle)
        else:
            read = read_modes(modes_file, structure=structure, direction=direction, decimal=decimal)
            read = without_crosswise(modes_file, read) if read.is_crosswise.any() else read
            places, notes = metres(read.heights), read.notes
        modes = GivenModes.of(read)._replace(sensors=places)
    if stiffness_file is not None:
        twist = metres(np.ones(())).item() if isinstance(structure, Building) else 1.0
        physics, _ = read_design(stiffness_file, in_metres.structure, None, decimal, twist)
    return modes, physics, notes
