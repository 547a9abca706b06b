"""`jaxmodal expand`: measured shapes in, shapes at every station out."""

from __future__ import annotations

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxmodal._cli import values
from jaxmodal._cli.options import (
    STRUCTURE,
    Centre,
    DofsFile,
    Floors,
    IsBuilding,
    MassFile,
    Plan,
    StiffnessFile,
    StructureFile,
    Supports,
    option,
    parse_numbers,
    print_notes,
)
from jaxmodal._errors import InputError

# The groups of --help.
_METHOD = "The method"
_OUTPUT = "Output"
_SEARCH = "The search, for the paper's methods"
_SELECTION = "Choosing among what the files hold"
_READING = "Where a file does not explain itself"


def expand(
    modes_file: Annotated[
        Path,
        typer.Argument(
            metavar="MODES",
            help="A table of height,mode_1,mode_2,... with a row per sensor, as text or a "
            "workbook; an ETABS or SAP2000 table; a solver's listing; or a "
            ".uff, .unv, .mat, .npy or .npz file. For a building: height,x,y,direction,mode_1,..."
            " For a model: node,direction,mode_1,... or dof,mode_1,...",
        ),
    ],
    structure_file: StructureFile = None,
    floors: Floors = None,
    supports: Supports = "fixed-free",
    plan: Plan = None,
    centre: Centre = None,
    building: IsBuilding = False,
    roof_first: Annotated[
        bool,
        typer.Option(
            "--roof-first",
            help="The rows of the mass matrix run from the top down.",
            rich_help_panel=STRUCTURE,
        ),
    ] = False,
    mass: MassFile = None,
    stiffness: StiffnessFile = None,
    dofs: DofsFile = None,
    noise: Annotated[
        str | None,
        option(
            _METHOD,
            "0.02|2%|A,B,C",
            "The standard deviation of the shapes: one for all modes or one for each, in their "
            "unit or in percent of each mode's largest value. For a model, also a table like "
            "MODES. [default: the file's, else 2%]",
        ),
    ] = None,
    frequencies: Annotated[
        str | None,
        option(
            _METHOD,
            "F,F|FILE",
            "Each mode's frequency in Hz, or period as 2.1s, or nan; or a table of modes and "
            "frequencies. [default: the file's]",
        ),
    ] = None,
    method: Annotated[
        str | None,
        option(
            _METHOD,
            "M",
            "cons-sogp, sogp, ortho-gp, beam, spline or serep. For a model: model, guyan, dynamic "
            "or serep. [default: cons-sogp, or model]",
        ),
    ] = None,
    penalty: Annotated[
        str | None,
        option(_METHOD, "X|auto", "The weight of orthogonality, for cons-sogp. [default: 1000]"),
    ] = None,
    out: Annotated[
        Path | None,
        option(
            _OUTPUT, "FILE", "Write .csv, .json, .npz, .mat, .uff or an .html report; do not print."
        ),
    ] = None,
    plot: Annotated[
        Path | None, option(_OUTPUT, "FILE", "Draw the shapes, as .png, .svg or .pdf.")
    ] = None,
    drift: Annotated[
        Path | None,
        option(
            _OUTPUT, "FILE", "Write each storey's drift as .csv; for a building, at corners too."
        ),
    ] = None,
    validate: Annotated[
        bool,
        typer.Option(
            "--validate",
            help="Compare the methods by leaving out each sensor.",
            rich_help_panel=_OUTPUT,
        ),
    ] = False,
    solver: Annotated[str, option(_SEARCH, "NAME", "bfgs, jaxopt or optax.")] = "bfgs",
    kernel: Annotated[
        str, option(_SEARCH, "NAME", "squared-exponential, matern32 or matern52.")
    ] = "squared-exponential",
    start: Annotated[
        str | None,
        option(
            _SEARCH,
            "G,B|auto",
            "The first gamma and beta; auto takes beta from the mode number. [default: 1,0.1]",
        ),
    ] = None,
    bounds: Annotated[
        str | None,
        option(
            _SEARCH,
            "G,G,B,B",
            "The lowest and highest gamma, then beta. [default: 0.1,10,0.02,1.5]",
        ),
    ] = None,
    max_evaluations: Annotated[int | None, option(_SEARCH, "N", "The solver's budget.")] = None,
    model: Annotated[
        Path | None, option(_METHOD, "FILE", "For serep: a model's modes at every station.")
    ] = None,
    direction: Annotated[
        str | None,
        option(
            _SELECTION, "D", "x, y, z, rx, ry, rz (or UX, U1, NS, degrees), of a file with several."
        ),
    ] = None,
    modes: Annotated[
        str | None, option(_SELECTION, "1,2,4-6", "Use only these modes of the file.")
    ] = None,
    mode_numbers: Annotated[
        str | None,
        option(_METHOD, "1,2,4", "Which modes these are, if not what the file calls them."),
    ] = None,
    sensors: Annotated[
        str | None, option(_SELECTION, "H,H", "Use only the rows at these heights.")
    ] = None,
    where: Annotated[
        list[str] | None,
        option(_SELECTION, "COLUMN=VALUE", "Use only these rows. May be repeated."),
    ] = None,
    nodes: Annotated[
        Path | None,
        option(
            _READING,
            "FILE",
            "A table that places named joints, storeys or channels, or a model's nodes.",
        ),
    ] = None,
    heights: Annotated[
        str | None,
        option(_READING, "H,H", "The height of each sensor, if MODES holds only shapes."),
    ] = None,
    sheet: Annotated[str | None, option(_SELECTION, "NAME", "The sheet or table of MODES.")] = None,
    structure_sheet: Annotated[
        str | None, option(_SELECTION, "NAME", "The sheet or table of --structure.")
    ] = None,
    shapes_from: Annotated[
        str | None,
        option(_READING, "NAMES", "The columns (by name or number) or the variable of the shapes."),
    ] = None,
    noise_from: Annotated[
        str | None, option(_READING, "NAMES", "The same, for their standard deviations.")
    ] = None,
    heights_from: Annotated[
        str | None, option(_READING, "NAME", "The same, for their heights.")
    ] = None,
    mass_from: Annotated[
        str | None, option(_READING, "NAME", "The same, for the mass in --structure or --mass.")
    ] = None,
    stiffness_from: Annotated[
        str | None, option(_READING, "NAME", "The variable in --stiffness, if it is not K.")
    ] = None,
    axis: Annotated[
        str | None, option(_READING, "x|y|z", "The coordinate that is the height.")
    ] = None,
    decimal: Annotated[
        str | None,
        option(_READING, "point|comma", "The decimal mark, where 1,234 could mean either."),
    ] = None,
) -> None:
    """Expand measured mode shapes to every station of a structure.

    Prints height,mode_1,mode_1_std,... as CSV. A summary and any notes go to standard error.
    """
    import jaxmodal as jm
    from jaxmodal._analysis.alarms import is_screened, sensor_warnings
    from jaxmodal._structures.measurements import check_measurements
    from jaxmodal.io._cases import Request, read_case
    from jaxmodal.io._notes import doubts_in
    from jaxmodal.io._writers.csv import as_text, columns_of

    frequencies_file = Path(frequencies) if frequencies and len(frequencies) < 200 else None
    of_model = values.of_model(
        mass=mass, stiffness=stiffness, dofs=dofs, stiffness_from=stiffness_from
    )
    is_model = bool(of_model) and (mass is not None or not (structure_file or floors))
    if is_model and values.file_in(noise):
        of_model["noise"], noise = values.file_in(noise), None
    if is_model and drift:
        raise InputError("--drift needs storeys, which a finite-element model does not have")
    files = [modes_file, structure_file, nodes, model, frequencies_file, mass, stiffness, dofs]
    _check_outputs(out, plot, drift, [*files, of_model.get("noise")])
    numbers = values.mode_list("--mode-numbers", mode_numbers)
    request = Request(
        *(modes_file, structure_file, floors, supports, model),
        shared={"nodes": nodes, "direction": direction, "axis": axis, "decimal": decimal},
        of_structure={"sheet": structure_sheet, "mass_from": mass_from, "roof_first": roof_first},
        of_modes={
            "modes": values.mode_list("--modes", modes),
            "sensors": parse_numbers("--sensors", sensors),
            "where": values.conditions(where or []),
            "sheet": sheet,
            "shapes_from": shapes_from,
            "noise_from": noise_from,
            "heights_from": heights_from,
            "heights": parse_numbers("--heights", heights),
        },
        of_kind=values.of_building(plan, centre, building) | of_model,
        needs_orders=(method in ("beam", "ortho-gp") or stiffness is not None) and numbers is None,
    )
    case = read_case(request)
    has_design = not isinstance(case.method, str)
    if has_design and method is not None:
        raise InputError("--stiffness with --structure is a method of its own; leave out --method")
    method = method or case.method
    structure, measured, inputs, notes = case.structure, case.modes, case.inputs, case.notes
    doubts = tuple(dict.fromkeys(case.warnings + doubts_in(notes)))
    notes = [note for note in notes if note not in doubts]
    for name, text, in_file in (
        ("noise", noise, measured.noise),
        ("frequencies", frequencies, measured.frequencies),
    ):
        if text is not None:
            inputs.append(f"{name} from --{name} {text}")
            notes += [f"--{name} replaces the file's {name}"] * (in_file is not None)
    print(*(f"read: {line}" for line in inputs), sep="\n", file=sys.stderr)
    print_notes(notes)

    data = (structure, case.sensors, measured.shapes, values.noise(noise, measured))
    options: dict[str, Any] = {
        "solver": solver,
        "kernel": kernel,
        "start": "auto" if str(start).lower() == "auto" else parse_numbers("--start", start),
        "bounds": values.bounds(bounds),
        "max_evaluations": max_evaluations,
        **case.options,
        **({"mode_numbers": numbers} if numbers else {}),
    }
    hertz = (
        measured.frequencies if frequencies is None else values.frequencies(frequencies, measured)
    )
    if hertz is not None:
        options["frequencies"] = hertz
    if penalty is not None:
        options["penalty"] = values.penalty(penalty)
    elif case.penalty is not None and method == "cons-sogp":
        options["penalty"] = case.penalty
    if method == "serep" and options.get("model_shapes", ()) is None:
        raise InputError("--method serep needs a model's modes; give them with --model FILE")
    result = jm.expand(*data, method=method, **options)
    if result.posterior is None and result.method != "model" and not validate:  # they look too
        checked = check_measurements(*data, options.get("mode_numbers"))
        result = replace(result, warnings=sensor_warnings(structure, checked) + result.warnings)
        if not is_screened(structure, len(checked.sensors)) and len(checked.sensors) > 2:
            print_notes([f"{result.method} does not look for a reversed sensor; --validate does"])
    result = result if numbers else case.renumbered(result)
    result = replace(result, warnings=doubts + result.warnings)
    print(result, file=sys.stderr)
    options |= {"methods": [method, "beam", "spline"]} if has_design else {}
    validation = jm.validate(*data, **options) if validate else None
    if validation is not None:
        validation = validation if numbers else case.renumbered(validation)
        print(validation, file=sys.stderr)

    if out is None:
        print(as_text(columns_of(result)), end="")
    else:
        jm.io.write_result(result, out, validation=validation, notes=notes, inputs=inputs)
    if drift is not None:
        jm.io.write_drift(result, drift)
    if plot is not None:
        unit = getattr(structure, "unit", None)
        label = "Floor" if floors else f"Height ({unit})" if unit else "Height"
        jm.plots.save_figure(result.plot(height_label=label), plot)


def _check_outputs(
    out: Path | None, plot: Path | None, drift: Path | None, inputs: list[Path | None]
) -> None:
    """Refuse before the fit what could not be written after it."""
    from jaxmodal.io._writers.write_result import check_drift_path, check_output, writer_for

    if out is not None:
        writer_for(out)
        check_output(out, inputs)
    if drift is not None:
        check_drift_path(drift)
        check_output(drift, inputs)
        if out is not None and out.resolve() == drift.resolve():
            raise InputError(f"--out and --drift are both {out}; choose two names")
    if plot is not None:
        from jaxmodal._results.figure import check_figure_path

        check_figure_path(plot)
        check_output(plot, inputs)
