"""A study's realisations with labels, for pandas and xarray, which are optional."""

from importlib import import_module
from typing import Any

import numpy as np

from jaxmodal._errors import InputError
from jaxmodal.study._plan import Labels, Plan, as_cells
from jaxmodal.study._record import Record


def as_dataframe(plan: Plan, arrays: Record) -> Any:
    """A row per finished realisation and mode."""
    pandas = _optional("pandas")
    done = np.broadcast_to(arrays["status"][..., None] >= 0, arrays["mac"].shape)
    combination, realization, mode = np.nonzero(done)
    labels = pandas.DataFrame([as_cells(plan.labels(x)) for x in plan.combinations])
    numbers = np.array([plan.truths[x.truth].mode_numbers for x in plan.combinations])
    columns = {"combination": combination, "realization": realization}
    columns["mode"] = numbers[combination, mode]
    for name, values in arrays.items():
        columns[name] = values[done] if values.ndim == 3 else values[combination, realization]
    return labels.iloc[combination].reset_index(drop=True).assign(**columns)


def as_dataset(plan: Plan, arrays: Record) -> Any:
    """An axis for the method, the noise and whatever else is swept, then realisation and mode."""
    xarray = _optional("xarray")
    labels = [as_cells(plan.labels(x)) for x in plan.combinations]
    values = {axis: list(dict.fromkeys(x[axis] for x in labels)) for axis in labels[0]}
    values["penalty"] = [x for x in values["penalty"] if x is not None]
    if all(len(entry.penalties) == 1 for entry in plan.entries):
        del values["penalty"]  # it is then part of the method
    axes = {x: values[x] for x in values if len(values[x]) > 1 or x in ("method", "noise")}
    # What each structure has just one of is no axis, or the grid would be mostly empty.
    of_structure = {}
    for axis in ("sensors", "damage_floor", "damage_loss") if "structure" in axes else ():
        pairs = dict.fromkeys((x["structure"], x.get(axis)) for x in labels)
        if axis in axes and len(pairs) == len(axes["structure"]):
            of_structure[axis] = "structure", _coordinate([value for _, value in pairs])
            del axes[axis]
    grid = _grid(labels, axes)

    numbers = {tuple(truth.mode_numbers.tolist()) for truth in plan.truths}
    modes = numbers.pop() if len(numbers) == 1 else range(1, plan.settings.modes + 1)
    coordinates = {x: _coordinate(y) if x in axes else _coordinate(y)[0] for x, y in values.items()}
    coordinates |= {"realization": np.arange(arrays["status"].shape[1]), "mode": list(modes)}
    variables = {"combination": (list(axes), grid)}
    for name, array in arrays.items():
        placed = array[grid]
        placed[grid < 0] = -1 if name == "status" else np.nan
        variables[name] = ([*axes, "realization", "mode"][: placed.ndim], placed)
    # `sel(method=...)` is xarray's own option, and would silently select nothing.
    dataset = xarray.Dataset(variables, coordinates | of_structure).rename(method="method_name")
    return dataset.assign_coords(method=("method_name", values["method"]))


def _grid(labels: list[Labels], axes: dict[str, list[Any]]) -> np.ndarray:
    """The combination at each place, or -1. A method without λ is repeated along that axis."""
    grid = np.full([len(values) for values in axes.values()], -1)
    for index, label in enumerate(labels):
        place = (y.index(label[x]) if label[x] in y else slice(None) for x, y in axes.items())
        grid[tuple(place)] = index
    return grid


def _coordinate(values: list[Any]) -> list[Any]:
    """Numbers, or else all as text, which files can hold."""
    if all(isinstance(value, int | float) for value in values):
        return values
    return [
        f"{x:.10g}" if isinstance(x, float) else "none" if x is None else str(x) for x in values
    ]


def _optional(package: str) -> Any:
    try:
        return import_module(package)
    except ImportError:
        raise InputError(
            f'this needs {package}: pip install {package} (the extra "tables")'
        ) from None
