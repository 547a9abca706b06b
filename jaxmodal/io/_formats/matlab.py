"""MATLAB's .mat files: up to version 7 through SciPy, and version 7.3 through h5py."""

import json
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from jaxmodal._errors import InputError
from jaxmodal.io._formats.encoding import File
from jaxmodal.io._formats.library import checked_sparse, import_extra, reading
from jaxmodal.io._formats.matlab_check import HEADER_BYTES, single_variables
from jaxmodal.io._formats.variables import Variables

APPENDIX_NAMES = {"mean": "Phi_Mean", "std": "Phi_Std", "hyperparameters": "Theta"}

_SCALARS = ("format_version", "jaxmodal_version", "method", "settings", "supports", "structure")
_SCALARS_OF_A_FIT = ("status", "objective", "penalty", "evaluations")
_VECTORS_OF_A_FIT = (
    "beam_weight",
    "frequencies",
    "sensor_gains",
    "model_modes",
    "model_mac",
    "model_frequencies",
)
_MATRICES_OF_A_FIT = (
    "mean",
    "std",
    "hyperparameters",
    "shapes",
    "noise",
    "covariance",
    "drift_covariance",
    "drift_std",
)
_HDF5 = b"\x89HDF"


def read(source: File) -> Variables | None:
    """The numeric variables. A struct's fields are called "name.field".

    A cell array or struct array of like arrays is one array, with a last axis for its items.
    """
    path, data = source.path, source.data
    if data.startswith(b"# Created by Octave"):
        raise InputError(f"{path} is in Octave's text format; save it with: save -v7 case.mat")
    if data and b"\0" not in data[:HEADER_BYTES] and not data.startswith(b"MATLAB"):
        return None  # as `save -ascii` writes
    is_hdf5 = _HDF5 in (data[:4], data[512:516])
    with reading(path, "a MATLAB file"):
        values = _hdf5_arrays(source) if is_hdf5 else _loaded(source).items()
        found = dict(item for name, value in values for item in _numeric(name, value))
    return Variables.among(path, found)


def read_record(source: File) -> dict[str, Any]:
    """A saved result, in the form of the other formats. MATLAB has no arrays below two axes."""
    with reading(source.path, "a saved result"):
        names = {theirs: ours for ours, theirs in APPENDIX_NAMES.items()}
        stored = {
            names.get(name, name): value
            for name, value in _loaded(source).items()
            if value is not None and value.size
        }
        if "format_version" not in stored:
            return {}
        is_batch = stored["shapes"].ndim == 3
        record: dict[str, Any] = {}
        for name, value in stored.items():
            if name in _SCALARS or (name in _SCALARS_OF_A_FIT and not is_batch):
                value = value.item()
            elif name not in _MATRICES_OF_A_FIT and not (name in _VECTORS_OF_A_FIT and is_batch):
                value = value.ravel() if 1 in value.shape else value
            record[name] = value
        warnings = ["".join(text) for text in record.get("warnings", ())]
        return record | {"settings": json.loads(record["settings"]), "warnings": warnings}


def _loaded(source: File) -> dict[str, Any]:
    """The variables, with None for those that cannot be loaded."""
    values: dict[str, Any] = {}
    for name, file, is_numeric in single_variables(source):
        values[name] = None
        # SciPy fails on some text that Octave writes.
        with suppress(*(() if is_numeric else (Exception,))):
            values |= scipy.io.loadmat(BytesIO(file), spmatrix=False) if file else {}
    return {name: value for name, value in values.items() if name and not name.startswith("__")}


def _numeric(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays in a variable, with None for what holds no regular array of numbers."""
    if scipy.sparse.issparse(value):
        yield name, checked_sparse(value)
    elif not isinstance(value, np.ndarray):
        yield name, None
    elif value.dtype.names:
        for field in value.dtype.names:
            items = value[field]
            yield from _numeric(f"{name}.{field}", items.item() if items.size == 1 else items)
    elif value.dtype.hasobject:
        items = list(value.ravel(order="F"))
        fields = {getattr(x, "dtype", np.dtype(float)).names for x in items}
        if len(fields) == 1 and None not in fields:  # a cell array of like structs
            yield from _numeric(name, np.concatenate([x.ravel() for x in items]))
        else:
            yield name, _stacked(items)
    elif value.size:
        yield name, value


def _stacked(items: list[Any]) -> np.ndarray | None:
    arrays = [np.squeeze(x) for x in items if isinstance(x, np.ndarray) and x.dtype.kind in "iufcU"]
    is_regular = (
        len(arrays) == len(items) and len({(x.shape, x.dtype.kind == "U") for x in arrays}) == 1
    )
    if not is_regular or not arrays[0].size:
        return None
    return arrays[0] if len(arrays) == 1 else np.stack(arrays, axis=-1)


def _hdf5_arrays(source: File) -> Iterator[tuple[str, Any]]:
    h5py = import_extra("h5py", f"reading {source.path}, a MATLAB 7.3 file,")
    with h5py.File(BytesIO(source.data)) as file:
        # Visiting follows no link to another file.
        items: dict[str, Any] = {}
        file.visititems(items.__setitem__)
        datasets = {
            name: item
            for name, item in items.items()
            if _is_stored(h5py, item) and not name.startswith("#")
        }
        source.check_size(sum(item.nbytes for item in datasets.values()))
        for name, item in items.items():
            if "MATLAB_sparse" in item.attrs and f"{name}/data" in datasets:
                parts = tuple(_values(datasets[f"{name}/{part}"]) for part in ("data", "ir", "jc"))
                shape = int(item.attrs["MATLAB_sparse"]), len(parts[2]) - 1
                yield name.replace("/", "."), scipy.sparse.csc_array(parts, shape)
            elif name in datasets and _is_plain(item):
                label = name.removesuffix("/value").replace("/", ".")  # Octave adds "/value"
                yield label, _values(item)
            elif name in datasets and h5py.check_ref_dtype(item.dtype):  # cells
                members = [file[reference] for reference in item[()].ravel()]
                arrays = [x for x in members if _is_stored(h5py, x) and _is_plain(x)]
                source.check_size(sum(x.nbytes for x in arrays))
                is_whole = len(arrays) == len(members)
                stacked = _stacked([_values(x) for x in arrays]) if is_whole else None
                yield name.replace("/", "."), stacked
            elif name in datasets and not name.endswith("/type"):
                yield name.replace("/", "."), None


def _is_stored(h5py: Any, item: Any) -> bool:
    """Whether it is an array whose values are in this file."""
    return isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual)


def _class_of(dataset: Any) -> str:
    return np.asarray(dataset.attrs.get("MATLAB_class", "double")).astype(str).item()


def _is_plain(dataset: Any) -> bool:
    """Whether it holds numbers or text."""
    return (
        _class_of(dataset).startswith(("double", "single", "int", "uint", "char"))
        and "MATLAB_object_decode" not in dataset.attrs
        and (dataset.dtype.kind in "iufc" or dataset.dtype.names == ("real", "imag"))
        and not dataset.attrs.get("MATLAB_empty", 0)
        and "MATLAB_sparse" not in dataset.parent.attrs
    )


def _values(dataset: Any) -> np.ndarray:
    values = np.asarray(dataset[()]).T  # MATLAB stores by column
    if _class_of(dataset) == "char":
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(values).tolist()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
