"""NumPy's .npy and .npz files. Pickles are never loaded."""

import json
import math
import zipfile
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from jaxmodal._errors import InputError
from jaxmodal.io._formats.encoding import File
from jaxmodal.io._formats.library import check_archive, checked_sparse, reading
from jaxmodal.io._formats.variables import Variables


def read_record(file: File) -> dict[str, Any]:
    record: dict[str, Any] = _arrays(file, file.data)
    with reading(file.path, "a saved result"):
        return record | {"settings": json.loads(str(record.get("settings", "{}")))}


def read(file: File) -> Variables:
    arrays = _arrays(file, file.data)
    if {"format", "shape", "data"} <= arrays.keys():  # as `scipy.sparse.save_npz` writes
        from scipy.sparse import load_npz

        with reading(file.path, "a sparse matrix"):
            return Variables(str(file.path), {"M": checked_sparse(load_npz(BytesIO(file.data)))})
    return Variables.among(file.path, arrays)


def arrays_in(path: Path, data: bytes) -> dict[str, np.ndarray]:
    """Those of an archive that lies inside another file."""
    return _arrays(File(path), data)


def _arrays(file: File, data: bytes) -> dict[str, np.ndarray]:
    with reading(file.path, "a NumPy file"):
        if not data.startswith(b"PK"):
            members = {"the array": data}
        else:
            check_archive(file, data)
            with zipfile.ZipFile(BytesIO(data)) as archive:
                members = {x.removesuffix(".npy"): archive.read(x) for x in archive.namelist()}
        arrays = {name: _array(file, raw) for name, raw in members.items()}
    if all(array.dtype.hasobject for array in arrays.values()):
        raise InputError(f"{file.path} holds pickled objects, which are not loaded; save arrays")
    return arrays


def _array(file: File, data: bytes) -> np.ndarray:
    """The array, or `None` in one for a pickle. No memory is taken before a check."""
    stream, npy = BytesIO(data), np.lib.format
    is_first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(stream)
    file.check_size(math.prod(shape) * dtype.itemsize)
    return np.array(None) if dtype.hasobject else npy.read_array(BytesIO(data), allow_pickle=False)
