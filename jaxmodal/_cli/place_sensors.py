"""`jaxmodal place-sensors`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxmodal._cli import values
from jaxmodal._cli.options import (
    Centre,
    DofsFile,
    Floors,
    MassFile,
    Plan,
    StiffnessFile,
    StructureFile,
    Supports,
    parse_numbers,
    print_notes,
)


def place_sensors(
    modes: Annotated[
        int, typer.Option(metavar="K", help="How many of the lowest modes will be expanded.")
    ],
    count: Annotated[
        int, typer.Option(metavar="N", help="How many sensors in all, those kept included.")
    ],
    structure: StructureFile = None,
    floors: Floors = None,
    supports: Supports = "fixed-free",
    plan: Plan = None,
    centre: Centre = None,
    building: Annotated[
        bool,
        typer.Option("--building", help="Choose walls and directions too. --plan implies it."),
    ] = False,
    mass: MassFile = None,
    stiffness: StiffnessFile = None,
    dofs: DofsFile = None,
    keep: Annotated[
        str | None,
        typer.Option(
            metavar="H,H|FILE",
            help="Sensors that stay: their heights or, for a building, a table of "
            "height,x,y,direction. For a model, dofs such as 7:z,9:z.",
        ),
    ] = None,
    forbid: Annotated[
        str | None, typer.Option(metavar="H,H", help="Heights, or dofs, that cannot take one.")
    ] = None,
    noise: Annotated[
        str,
        typer.Option(
            metavar="10%|0.02", help="Of each mode's largest value, or on modes of unit norm."
        ),
    ] = "10%",
) -> None:
    """Choose where sensors tell most about the mode shapes and, in a building, their directions."""
    from jaxmodal._analysis import placement
    from jaxmodal._results.views import view_class
    from jaxmodal.io._writers.csv import as_text

    given = values.of_building(plan, centre, building)
    if own := values.of_model(mass=mass, stiffness=stiffness, dofs=dofs):
        others = {"structure": structure, "floors": floors, "supports": supports != "fixed-free"}
        loaded, kept = _model(own, others | given), _labels(keep)
    elif given or (keep and Path(keep).suffix[1:].isalpha()):
        loaded, kept = _building(structure, floors, supports, given, keep)
    else:
        loaded, kept = _line(structure, floors, supports, keep)
    forbidden = _labels(forbid) if own else parse_numbers("--forbid", forbid) or []
    chosen, search = placement.placed(loaded, modes, count, kept, forbidden, noise)
    if search and count > len(kept):
        what = "the corners' motion and drift" if loaded.kind == "building" else "the shapes"
        other = "the kept sensors alone" if len(kept) else "as many sensors placed at random"
        gain = f"{search.gain():z.0%} less error in {what} than with {other}"
        print(f"expected gain: {gain}", file=sys.stderr)
    if unseen := loaded.blind_spot(loaded.locate(chosen)):
        print(f"warning: these sensors cannot see {unseen}; raise --count", file=sys.stderr)
    staying = list(loaded.locate(kept).names) if len(kept) else []
    states = []
    for name in loaded.locate(chosen).names:
        states.append("kept" if name in staying else "new")
        if name in staying:
            staying.remove(name)
    print(as_text(view_class(loaded.kind).place_columns(chosen) | {"sensor": states}), end="")


def _labels(text: str | None) -> Any:
    return text.split(",") if text else []


def _model(own: dict[str, Any], others: dict[str, Any]) -> Any:
    from jaxmodal.io._cases.model import model_of

    model = model_of(own, others)
    print_notes(model.notes)
    return model


def _line(
    path: Path | None, floors: int | None, supports: str, keep: str | None
) -> tuple[Any, Any]:
    from jaxmodal.io._cases.line import structure_of
    from jaxmodal.io._meaning.read_building import has_inertia

    structure = structure_of(path, floors, supports)
    print_notes(getattr(structure, "notes", ()))
    if path is not None and has_inertia(path):
        print_notes([f"{path} has an inertia: add --building to choose walls and directions too"])
    return structure, parse_numbers("--keep", keep) or []


def _building(
    path: Path | None, floors: int | None, supports: str, given: dict[str, Any], keep: str | None
) -> tuple[Any, Any]:
    from jaxmodal.io._cases.building import building_of
    from jaxmodal.io._meaning.read_channels import read_places

    building = building_of(path, floors, supports, given)
    kept, notes = read_places(Path(keep), building) if keep else ((), [])
    if building.outline is None:
        notes.append("with no --plan, the walls are those of a square with the floors' inertia")
    print_notes([*building.notes, *notes])
    return building, kept
