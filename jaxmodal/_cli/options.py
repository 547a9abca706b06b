"""Options that several commands share."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxmodal._errors import InputError

STRUCTURE = "The structure"
MODEL = "Or a finite-element model"

StructureFile = Annotated[
    Path | None,
    typer.Option(
        "--structure",
        metavar="FILE",
        help="A table of height and mass with a row per station, or a mass matrix. For a "
        "building: height,mass,inertia and maybe the x,y of each centre of mass.",
        rich_help_panel=STRUCTURE,
    ),
]
Floors = Annotated[
    int | None,
    typer.Option(
        "--floors",
        metavar="N",
        help="Instead of --structure: equal masses at floors 1 to N.",
        rich_help_panel=STRUCTURE,
    ),
]
Supports = Annotated[
    str,
    typer.Option(
        "--supports",
        metavar="S",
        help="fixed-free, pinned-pinned, fixed-fixed, flexible-free or free-free.",
        rich_help_panel=STRUCTURE,
    ),
]
Plan = Annotated[
    str | None,
    typer.Option(
        "--plan",
        metavar="48x30",
        help="A building's sides along x and y: its corners and, if the table has none, its "
        "inertia.",
        rich_help_panel=STRUCTURE,
    ),
]
Centre = Annotated[
    str | None,
    typer.Option(
        "--centre",
        "--center",
        metavar="X,Y",
        help="The middle of that plan and, if the table has none, the centre of mass. "
        "[default: the table's, else 0,0]",
        rich_help_panel=STRUCTURE,
    ),
]
IsBuilding = Annotated[
    bool,
    typer.Option(
        "--building",
        help="The floors sway and twist. --plan implies it, as do channels in several directions.",
        rich_help_panel=STRUCTURE,
    ),
]


def option(group: str, metavar: str, text: str) -> Any:
    """One in this group of --help."""
    return typer.Option(metavar=metavar, help=text, rich_help_panel=group)


def _file_of_model(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="FILE", help=text, rich_help_panel=MODEL)


MassFile = Annotated[
    Path | None,
    _file_of_model("--mass", "Matrix Market, Harwell-Boeing, Abaqus's .mtx, .mat or .npz."),
]
StiffnessFile = Annotated[
    Path | None,
    _file_of_model(
        "--stiffness",
        "The same, in the same rows. For expand with --structure, the design stiffness of the "
        "floors, from the base up: one row each, or ux, uy and rz at the plan's origin.",
    ),
]
DofsFile = Annotated[
    Path | None,
    _file_of_model("--dofs", "A table of dof,node,direction that names the rows, or a .mapping."),
]


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"note: {note}", file=sys.stderr)


def parse_numbers(option: str, text: str | None) -> list[float] | None:
    """The numbers in "1,2.5,4"."""
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{option} must be numbers with commas between them, such as 1,2.5,4, not {text!r}"
        ) from None
