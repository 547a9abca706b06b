"""`jaxmodal locate-damage`: two surveys in, the storeys that lost stiffness out."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from jaxmodal._cli import values
from jaxmodal._cli.options import (
    STRUCTURE,
    Centre,
    Floors,
    IsBuilding,
    Plan,
    StructureFile,
    Supports,
    option,
    print_notes,
)

_SURVEYS = "The surveys"


def locate_damage(
    before: Annotated[Path, typer.Argument(metavar="BEFORE", help="Modes, as for expand.")],
    after: Annotated[Path, typer.Argument(metavar="AFTER", help="Those of the later survey.")],
    structure_file: StructureFile = None,
    floors: Floors = None,
    supports: Supports = "fixed-free",
    plan: Plan = None,
    centre: Centre = None,
    building: IsBuilding = False,
    stiffness: Annotated[
        Path | None, option(STRUCTURE, "FILE", "The floors' design stiffness, as for expand.")
    ] = None,
    noise: Annotated[
        str | None,
        option(_SURVEYS, "0.02|2%|A,B,C", "Of the shapes. [default: each file's, else 2%]"),
    ] = None,
    frequency_noise: Annotated[
        float, option(_SURVEYS, "0.005", "The standard deviation of a frequency, as a share of it.")
    ] = 0.005,
    direction: Annotated[
        str | None, option(_SURVEYS, "D", "Take only this direction, as a line.")
    ] = None,
    nodes: Annotated[
        Path | None, option(_SURVEYS, "FILE", "A table that places named joints or channels.")
    ] = None,
    decimal: Annotated[
        str | None, option(_SURVEYS, "point|comma", "The decimal mark, where a table hides it.")
    ] = None,
    out: Annotated[
        Path | None,
        option("Output", "FILE", "Write an .html report, or the table as .csv; do not print it."),
    ] = None,
) -> None:
    """Find whether and where stiffness was lost between two surveys of the modes.

    Prints each storey's probability and loss as CSV. The answer in words goes to standard error.
    """
    import jaxmodal as jm
    from jaxmodal.io._cases import Request, read_case
    from jaxmodal.io._notes import doubts_in
    from jaxmodal.io._writers.csv import as_text
    from jaxmodal.io._writers.damage import storey_columns, write_damage
    from jaxmodal.io._writers.write_result import check_outputs

    check_outputs(
        {"--out": (out, ".html", ".csv")}, [before, after, structure_file, stiffness, nodes]
    )
    request = Request(
        *(before, structure_file, floors, supports, None),
        shared={"nodes": nodes, "direction": direction, "axis": None, "decimal": decimal},
        of_structure={"roof_first": False},
        of_modes={"heights": None},
        of_kind=values.of_building(plan, centre, building) | values.of_model(stiffness=stiffness),
        needs_orders=True,
    )
    old = read_case(request)
    of_kind = request.of_kind | ({"building": True} if old.structure.kind == "building" else {})
    new = read_case(replace(request, modes_file=after, of_kind=of_kind))
    inputs, notes = (
        list(dict.fromkeys(x)) for x in (old.inputs + new.inputs, old.notes + new.notes)
    )
    doubts = (*old.warnings, *new.warnings, *doubts_in(notes))
    found = jm.locate_damage(
        *(old.structure, old.sensors, old.modes.shapes, new.modes.shapes),
        values.noise(noise, old.modes),
        (old.modes.frequencies, new.modes.frequencies),
        frequency_noise,
        None if isinstance(old.method, str) else old.method,
        sensors_after=new.sensors,
        noise_after=None if noise else new.modes.noise,
        mode_numbers=old.options["mode_numbers"],
    )
    found = replace(
        found,
        warnings=tuple(dict.fromkeys(doubts + found.warnings)),
        notes=(*(x for x in notes if x not in doubts), *found.notes),
    )
    print(*(f"read: {line}" for line in inputs), sep="\n", file=sys.stderr)
    print_notes(found.notes)
    print(found, *(f"warning: {x}" for x in found.warnings), sep="\n", file=sys.stderr)
    if out is None:
        print(as_text(storey_columns(found)), end="")
    else:
        write_damage(out, found, f"{before.name} and {after.name}", inputs)
