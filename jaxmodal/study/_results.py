"""A finished or partial study as arrays and labelled tables, and one realisation replayed."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmodal._errors import InputError, ModalWarning, check_count
from jaxmodal._results.expansion import Expansion
from jaxmodal._structures.building import Building
from jaxmodal._structures.line import Structure
from jaxmodal._structures.model import Model
from jaxmodal.study._code import Code, gather_code
from jaxmodal.study._manifest import other_revisions
from jaxmodal.study._parse import Entry
from jaxmodal.study._plan import Labels, Plan, as_cells
from jaxmodal.study._record import (
    NAMES,
    PAPER_NAMES,
    SCORES,
    Record,
    as_columns,
    blank_record,
    by_name,
    hyperparameters_in,
)
from jaxmodal.study._simulate import realize
from jaxmodal.study._store import Store
from jaxmodal.study._summary import Columns, compare
from jaxmodal.study._values import function_name

_PerMode = Float[np.ndarray, "combinations realizations modes"]
_Piece = Callable[..., Any] | str


@dataclass(frozen=True, eq=False)
class Results:
    """Every stored realisation of a study. What a method or a structure does not have is NaN.

    The arrays reach as far as the study has got. Where `done` is false they hold NaN, and
    `status` is -1; elsewhere `status` holds `Status` codes.

    Attributes:
        combinations: The method, noise, penalty and sensors of each entry of the first axis, and
            whatever else the study sets or sweeps. Each structure of a population has its own,
            and its number is their `draw`.
        settings: The study file, with its defaults filled in.
        structure, truth: Those of the first combination; see `structures` and `truths`.
        hyperparameter_names: What the last axis of `hyperparameters` holds, over all kernels.
        penalty: The λ that was used, which varies under "auto".
        scores: The study's own by name, each shaped like `mac`.
    """

    combinations: list[dict[str, Any]]
    settings: dict[str, Any]
    structure: Structure | Building | Model
    truth: Float[np.ndarray, "*freedoms modes"] = field(repr=False)
    mac: _PerMode = field(repr=False)
    drift_mac: _PerMode = field(repr=False)
    coverage: _PerMode = field(repr=False)
    hyperparameters: Float[np.ndarray, "combinations realizations modes names"] = field(repr=False)
    objective: Float[np.ndarray, "combinations realizations"] = field(repr=False)
    penalty: Float[np.ndarray, "combinations realizations"] = field(repr=False)
    status: Int[np.ndarray, "combinations realizations"] = field(repr=False)
    hyperparameter_names: list[str] = field(default_factory=PAPER_NAMES.copy)
    _plan: Any = field(default=None, repr=False)
    drift_coverage: _PerMode = field(default_factory=partial(np.empty, 0), repr=False)
    scores: dict[str, _PerMode] = field(default_factory=dict, repr=False)

    @property
    def done(self) -> Bool[np.ndarray, "combinations realizations"]:
        """Which realisations have been computed."""
        return self.status >= 0

    @property
    def structures(self) -> list[Structure | Building | Model]:
        """The true structure of each combination."""
        distinct = [truth.structure for truth in self._plan.truths]
        return [distinct[combination.truth] for combination in self._plan.combinations]

    @property
    def truths(self) -> list[Float[np.ndarray, "*freedoms modes"]]:
        """The true modes of each combination."""
        return [self._plan.truths[x.truth].shapes for x in self._plan.combinations]

    def comparison(self) -> list[dict[str, Any]]:
        """The rows of `comparison.csv`, over the draws that both methods have finished."""
        by_mode = {x: np.moveaxis(np.atleast_3d(y), -1, 0) for x, y in self._columns().items()}

        def read(group: list[int]) -> nullcontext[Columns]:
            return nullcontext(
                {x: [partial(z.__getitem__, group) for z in y] for x, y in by_mode.items()}
            )

        return compare(self._plan, read)

    def to_dataframe(self) -> Any:
        """A pandas table with a row per finished realisation and mode of each combination."""
        return _as_dataframe(self._plan, self._columns())

    def to_xarray(self) -> Any:
        """A Dataset over method_name, noise, whatever else is swept, realization and mode."""
        return _as_dataset(self._plan, self._columns())

    def _columns(self) -> Record:
        fields = (*SCORES, "hyperparameters", "objective", "penalty", "status")
        record = {x: getattr(self, x) for x in fields} | {
            NAMES: np.array(self.hyperparameter_names)
        }
        return as_columns(record, self.scores)


def load(folder: str | PathLike[str]) -> Results:
    """A study's realisations as NumPy arrays. It may be unfinished or running. No code is run."""
    store = Store.open(Path(folder))
    plan, chunks = store.plan, store.chunks()
    layout = len(plan.combinations), max((chunk.stop for chunk in chunks), default=0)
    own = list(plan.settings.own_scores)
    blank = blank_record(layout[0] * layout[1], plan.settings.modes, 1, len(own))
    arrays = {name: x.reshape(*layout, *x.shape[1:]) for name, x in blank.items()}
    unknown = arrays.pop("hyperparameters")[..., 0]
    kernel: Record = {}
    for chunk in chunks:
        if (record := store.read(chunk)) is None:
            text = f"{store.path(chunk)} is damaged; run the study again to mend it"
            warnings.warn(text, ModalWarning, stacklevel=2)
            continue
        place = chunk.combination, slice(chunk.start, chunk.stop)
        for name, array in arrays.items():
            array[place] = record[name]
        if not np.isnan(record["hyperparameters"]).all():
            for name, values in hyperparameters_in(record).items():
                if name not in kernel:
                    kernel[name] = unknown.copy()
                kernel[name][place] = values
    kernel = kernel or dict.fromkeys(PAPER_NAMES, unknown)
    return Results(
        combinations=[plan.labels(combination) for combination in plan.combinations],
        settings=store.manifest["study"],
        structure=plan.truths[0].structure,
        truth=plan.truths[0].shapes,
        hyperparameters=np.stack(list(kernel.values()), axis=-1),
        hyperparameter_names=list(kernel),
        _plan=plan,
        scores=by_name(own, arrays.pop("scores")),
        **arrays,
    )


def replay(
    folder: str | PathLike[str],
    realization: int,
    combination: int = 0,
    *,
    code: _Piece | Sequence[_Piece] = (),
) -> Expansion:
    """One realisation in full, as `expand` returns it. Both indices are those of `load`.

    Args:
        code: The method, kernel or penalty term of your own that the combination uses, as a
            function or "file.py:function", or a list of them. No other code is run.
    """
    store = Store.open(Path(folder))
    plan = store.plan
    check_count("realization", realization, least=0, most=plan.settings.realizations - 1)
    check_count("combination", combination, least=0, most=len(plan.combinations) - 1)
    entry = plan.entries[plan.combinations[combination].entry]
    if entry.pieces:
        handed = gather_code(list(code) if isinstance(code, list | tuple) else [code], Path())
        digests = store.manifest.get("code", {}).get(entry.name, {})
        own = {role: _matching(handed, entry, role, digests.get(role)) for role in entry.pieces}
        bound = {role: x.bind(entry.arguments) for role, x in own.items()}
        plan = replace(plan, code={entry.name: bound})
    if other_revisions(store.manifest, entry):
        text = f"the study ran another version of {entry.name!r}, so the result may differ"
        warnings.warn(text, ModalWarning, stacklevel=2)
    return realize(plan.job(combination), np.array([realization]), batched=False)


def _matching(handed: list[Code], entry: Entry, role: str, digest: str | None) -> Code:
    """The function that the study ran, or else one of its name, as when it is being mended."""
    for code in handed:
        if code.digest == digest:
            return code
    name = function_name(entry.pieces[role])
    named = [code for code in handed if code.name == name]
    if len(named) != 1:
        raise InputError(
            f"{entry.name!r} uses your own {role}, {entry.pieces[role]}, and replay runs only "
            'code that it is handed: pass code=function or code="file.py:function", or a list'
        )
    text = f"{role} {name!r} is not the code that the study ran, so the result may differ"
    warnings.warn(text, ModalWarning, stacklevel=4)
    return named[0]


def _as_dataframe(plan: Plan, arrays: Record) -> Any:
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


def _as_dataset(plan: Plan, arrays: Record) -> Any:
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
