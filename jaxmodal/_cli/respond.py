"""`jaxmodal respond`: acceleration records in, the drift and shaking of every floor out."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxmodal._cli import record_options as of_records
from jaxmodal._cli import values
from jaxmodal._cli.options import Centre, Floors, IsBuilding, Plan, StructureFile, Supports, option
from jaxmodal._errors import InputError

_METHOD, _OUTPUT = "The method", "Output"


def respond(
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
    modes: Annotated[
        Path | None,
        option(_METHOD, "FILE", "Modes with their frequencies. [default: found in the records]"),
    ] = None,
    stiffness: Annotated[
        Path | None, option(_METHOD, "FILE", "The floors' design stiffness, as for expand.")
    ] = None,
    highpass: Annotated[
        float | None,
        option(_METHOD, "HZ", "The filter on displacement. [default: chosen from the records]"),
    ] = None,
    drift_limit: Annotated[
        str, option(_OUTPUT, "0.5%", "Name the storeys whose drift may have passed this.")
    ] = "0.5%",
    validate: Annotated[
        bool,
        typer.Option(
            "--validate", help="Predict each floor from the others.", rich_help_panel=_OUTPUT
        ),
    ] = False,
    out: Annotated[
        Path | None,
        option(_OUTPUT, "FILE", "Write an .html report, or the peaks as .csv; do not print them."),
    ] = None,
    histories: Annotated[
        Path | None, option(_OUTPUT, "FILE", "Write every floor's motion, as .csv or .npz.")
    ] = None,
    demands: Annotated[
        Path | None, option(_OUTPUT, "FILE", "Write draws of the peaks as pelicun's .csv.")
    ] = None,
) -> None:
    """Find every storey's drift and every floor's shaking, from a few floors' records.

    Prints the peaks as CSV, with their 95% limits. The answer in words goes to standard error.
    """
    from jaxmodal._records.checks import check_records
    from jaxmodal._response.demands import Demands
    from jaxmodal._response.respond import respond_checked
    from jaxmodal._response.validation import leave_out_floors
    from jaxmodal.io._notes import doubts_in
    from jaxmodal.io._records.case import read_event
    from jaxmodal.io._records.knowledge import read_knowledge
    from jaxmodal.io._writers import motion as writer
    from jaxmodal.io._writers.csv import as_text
    from jaxmodal.io._writers.write_result import check_outputs

    limit, files = _drift_limit(drift_limit), [*records, channels, structure_file, modes, stiffness]
    outputs = {"--out": (out, ".html", ".csv"), "--histories": (histories, ".csv", ".npz")}
    check_outputs(outputs | {"--demands": (demands, ".csv")}, files)
    if floors is not None:
        raise InputError(
            "drift needs the floors' heights in metres; give --structure, not --floors"
        )
    described = structure_file, floors, supports, values.of_building(plan, centre, building)
    options: dict[str, Any] = {"direction": direction, "dt": dt, "unit": unit, "decimal": decimal}
    as_read = read_event(records, channels, *described, **options)
    event = as_read.in_metres()
    given, physics, more = read_knowledge(as_read, event, modes, stiffness, direction, decimal)
    more += ("no file states a unit of length, so it is taken as metres",) * (not event.unit)
    of_records.print_remarks(notes := (*event.notes, *more))

    found: Any = event.records
    checked = check_records(
        event.structure, found.sensors, found.acceleration, found.dt, found.names
    )
    motion = respond_checked(event.structure, checked, highpass, given, physics)
    peaks, filtered = Demands.of(motion), f"the high-pass filter is at {motion.highpass:g} Hz"
    of_records.print_remarks([*motion.notes, filtered])
    print(*writer.answer(motion, peaks, limit), writer.CAVEAT, sep="\n", file=sys.stderr)
    left_out, skipped = leave_out_floors(motion, checked, given, physics) if validate else ([], [])
    for warning in (*motion.warnings, *skipped):
        print(f"warning: {warning}", file=sys.stderr)
    if left_out:
        print(writer.validation_text(left_out), file=sys.stderr)

    if out is None:
        print(as_text(writer.peak_columns(motion, peaks, limit)), end="")
    else:
        doubts = (*doubts_in(notes), *motion.warnings, *skipped)
        page = {"title": records[0].name, "warnings": doubts}
        page["notes"] = tuple(x for x in (*notes, *motion.notes) if x not in doubts)
        inputs = [x.name for x in files if x is not None]
        writer.write_peaks(out, motion, peaks, limit, left_out, inputs=inputs, **page)
    if histories is not None:
        writer.write_histories(histories, motion)
    if demands is not None:
        writer.write_demands(demands, peaks)


def _drift_limit(text: str) -> float:
    try:
        limit = float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        limit = 0
    if not 0 < limit < 0.1:
        raise InputError(f"--drift-limit must be under 10%, such as 0.5% or 0.005, not {text!r}")
    return limit
