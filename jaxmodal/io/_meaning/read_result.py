"""A saved result, loaded again."""

from os import PathLike
from pathlib import Path

from jaxmodal._errors import InputError
from jaxmodal._limits import MAX_MATRIX_BYTES
from jaxmodal._results.expansion import Expansion
from jaxmodal.io._formats import module_for
from jaxmodal.io._formats.encoding import File
from jaxmodal.io._formats.library import reading
from jaxmodal.io._record import from_record

_READERS = {"json": (".json",), "numpy": (".npz",), "matlab": (".mat",)}


def read_result(path: str | PathLike[str]) -> Expansion:
    """Load a result that was written as .json, .npz or .mat.

    That of "ortho-gp" lacks `draws` and, on a line, `drift_std`.
    """
    path = Path(path)
    module = module_for(path, "jaxmodal.io._formats", _READERS)
    if module is None:
        raise InputError(
            f"{path}: a result is loaded from .json, .npz or .mat; `read_modes` reads others"
        )
    record = module.read_record(File(path, MAX_MATRIX_BYTES))
    with reading(path, "a saved result"):
        return from_record(path, record)
