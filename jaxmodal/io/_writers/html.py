"""The report of an expansion."""

from typing import Any, BinaryIO

import numpy as np

from jaxmodal._results.summary import counted, mode_titles
from jaxmodal._results.views import view_of
from jaxmodal._results.views.base import AnyView, Columns, Rows
from jaxmodal.io._record import Output
from jaxmodal.io._writers.film import film_of
from jaxmodal.io._writers.page import render, shown

HOLDS_BATCHES = False

_MOST_VALUES = 20_000  # a longer table is better read from CSV
_MOST_STATIONS_DRAWN, _MODES_PER_TABLE = 41, 3


def write(output: Output, file: BinaryIO) -> None:
    result, view = output.result, view_of(output.result)
    alarms = output.validation.warnings if output.validation else ()
    frame, drifts = view.wireframe(_MOST_STATIONS_DRAWN), view.drifts()
    unit = getattr(result.structure, "unit", None)
    page = render(
        "expansion.html",
        result=result,
        title=output.title,
        notes=output.notes,
        inputs=output.inputs,
        warnings=dict.fromkeys([*result.warnings, *alarms]),
        summary=f"{counted(len(result.mode_numbers), 'mode')} from "
        f"{counted(len(result.shapes), 'sensor')}, expanded with {result.method}: {result.status}.",
        extent=view.extent(),
        titles=mode_titles(result),
        film=frame and film_of(frame),
        shapes=result.plot(height_label=f"Height ({unit})" if unit else "Height"),
        modes=_modes(view),
        readings=_readings(view),
        largest_drifts=drifts and _largest(view, drifts),
        drifts=drifts and drifts.mean.size <= _MOST_VALUES and _by_mode(view, drifts),
        drift_remark=view.drift_remark(),
        validation=output.validation and output.validation.table(),
        values=view.shape_columns() if result.mean.size <= _MOST_VALUES else None,
    )
    file.write(page)


def _with_std(mean: np.ndarray, std: np.ndarray | None) -> list[str]:
    """Such as "0.65 ± 0.02"."""
    texts = [shown(value, "z.4g") for value in mean]
    if std is None:
        return texts
    return [x if x == "–" else f"{x} ± {shown(s, '.3g')}" for x, s in zip(texts, std, strict=True)]


def _headed(places: Columns) -> Columns:
    """With headers as words: "From height" for "from_height"."""
    return {x if len(x) == 1 else x.replace("_", " ").capitalize(): v for x, v in places.items()}


def _by_mode(view: AnyView, rows: Rows) -> list[Columns]:
    """As tables of a few modes each, so that they fit a page."""
    columns = [
        (f"Mode {n}", _with_std(rows.mean[:, k], None if rows.std is None else rows.std[:, k]))
        for k, n in enumerate(view.result.mode_numbers)
    ]
    firsts = range(0, len(columns), _MODES_PER_TABLE)
    return [_headed(rows.places) | dict(columns[k : k + _MODES_PER_TABLE]) for k in firsts]


def _modes(view: AnyView) -> Columns:
    result = view.result
    columns: dict[str, Any] = {
        "Mode": list(map(str, result.mode_numbers)),
        "Frequency (Hz)": result.frequencies,
    }
    columns |= view.figures()
    if result.hyperparameters is not None:
        columns |= zip(result.hyperparameter_names, result.hyperparameters.T, strict=False)
    columns["Beam weight"] = result.beam_weight
    return {name: values for name, values in columns.items() if values is not None}


def _readings(view: AnyView) -> list[Columns]:
    result = view.result
    tables = _by_mode(view, Rows(view.sensor_columns(), result.shapes, result.noise))
    if result.sensor_gains is not None:
        tables[0]["Gain"] = ["1" if x == 1 else f"⚠ {x:.3g}" for x in result.sensor_gains]
    return tables


def _largest(view: AnyView, drifts: Rows) -> Columns:
    """For each mode, its largest drift and where that is."""
    rows, modes = np.nan_to_num(np.abs(drifts.mean)).argmax(axis=0), np.arange(drifts.mean.shape[1])
    std = None if drifts.std is None else drifts.std[rows, modes]
    largest = _with_std(drifts.mean[rows, modes], std)
    places = _headed({name: np.asarray(x)[rows] for name, x in drifts.places.items()})
    return {"Mode": view.result.mode_numbers, "Largest drift": largest, **places}
