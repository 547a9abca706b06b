"""`jaxmodal identify`: acceleration records in, modes out."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxmodal._cli import record_options as of_records
from jaxmodal._cli import values
from jaxmodal._cli.options import Centre, Floors, IsBuilding, Plan, StructureFile, Supports
from jaxmodal._errors import InputError


def identify(
    records: of_records.Files,
    channels: of_records.ChannelsFile,
    structure_file: StructureFile = None,
    floors: Floors = None,
    supports: Supports = "fixed-free",
    plan: Plan = None,
    centre: Centre = None,
    building: IsBuilding = False,
    direction: of_records.Direction = None,
    dt: of_records.Step = None,
    unit: of_records.Unit = None,
    decimal: of_records.Decimal = None,
    count: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="The most modes to give. [default: 5, or 12 for a building]"
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a .csv for expand; do not print it.")
    ] = None,
) -> None:
    """Find frequencies, damping and mode shapes in earthquake or ambient records."""
    from jaxmodal._records import identify as library
    from jaxmodal.io._records.case import read_event
    from jaxmodal.io._writers.csv import as_text, write_table
    from jaxmodal.io._writers.write_result import check_output

    if out is not None:
        if out.suffix.lower() != ".csv":
            raise InputError(f"{out}: the modes are written as .csv")
        check_output(out, [*records, channels, structure_file])
    described = structure_file, floors, supports, values.of_building(plan, centre, building)
    options: dict[str, Any] = {"direction": direction, "dt": dt, "unit": unit, "decimal": decimal}
    event = read_event(records, channels, *described, **options, needs_unit=False)
    of_records.print_remarks(event.notes)
    found: Any = event.records
    modes = library.identify(
        event.structure, found.sensors, found.acceleration, found.dt, count=count, names=found.names
    )
    for warning in modes.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(modes, file=sys.stderr)
    columns = _columns(modes, event.unit)
    if out is None:
        print(as_text(columns), end="")
    else:
        write_table(out, columns)
        print(f"wrote {out}", file=sys.stderr)


def _columns(modes: Any, unit: str | None) -> dict[str, Any]:
    """A row per channel, under the names that `expand` reads."""
    places, length = modes.sensors, f" ({unit})" if unit else ""
    columns = {"channel": modes.names, f"height{length}": getattr(places, "height", places)}
    if hasattr(places, "angle"):
        columns |= {f"x{length}": places.x, f"y{length}": places.y, "direction (deg)": places.angle}
    for number, shape, noise in zip(modes.mode_numbers, modes.shapes.T, modes.noise.T, strict=True):
        columns |= {f"mode_{number}": shape.round(5), f"mode_{number}_std": noise.round(5)}
    for name, figures in (("frequency", modes.frequencies), ("damping", modes.damping)):
        for number, figure in zip(modes.mode_numbers, figures, strict=True):
            columns[f"{name}_{number}"] = [float(f"{figure:.5g}")] * len(modes.names)
    return columns
