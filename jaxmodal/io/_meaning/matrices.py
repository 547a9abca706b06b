"""A model's two matrices from their files, kept sparse and over the same rows."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int
from scipy import sparse

from jaxmodal._errors import InputError
from jaxmodal._structures.nodes import DIRECTIONS
from jaxmodal.io._formats.variables import MASS_NAMES, Variables
from jaxmodal.io._open import FORMATS, open_file, readable

_NAMES = {
    "mass": (*MASS_NAMES, "M0"),
    "stiffness": ("K", "stiffness", "stiffness_matrix", "K0", "KAAX", "KAA", "KGG"),
}


class Matrix(NamedTuple):
    """One matrix, and where it came from.

    Attributes:
        freedoms: The node and freedom of each row, if the file says.
        may_be_short: Whether the file does not state the size, so that empty last rows are lost.
    """

    values: Any
    origin: str
    freedoms: Int[np.ndarray, "rows 2"] | None = None
    may_be_short: bool = False


def read_matrix(path: Path, which: str, name: str | None, decimal: str | None) -> Matrix:
    """The "mass" or "stiffness" in a file: the variable of this name, or else the obvious one."""
    contents = open_file(path, decimal, is_matrix=True)
    if not isinstance(contents, Variables):
        table = readable(contents[0])
        if table.has_header or len(table.columns) not in (1, len(table.lines)):
            raise table.error(
                f"expected the {which} as a matrix, or a square of bare numbers; {FORMATS}"
            )
        values = np.column_stack([table.reals(column) for column in table.columns])
        return Matrix(_as_square(values), str(path))
    is_alone = len(contents.arrays) == 1
    name = name or contents.find(_NAMES[which]) or (next(iter(contents.arrays)) if is_alone else "")
    if not name:
        raise contents.error(f"name the variable of the {which} with --{which}-from")
    origin = str(path) if is_alone else f"{name} of {path}"
    return Matrix(_as_square(contents.get(name)), origin, contents.freedoms, contents.may_be_short)


def on_same_rows(mass: Matrix, stiffness: Matrix) -> tuple[Any, Any, list[str] | None]:
    """Both matrices, and the labels if the files have them. Abaqus omits rows with no mass."""
    if mass.origin == stiffness.origin:
        raise InputError(f"the mass and the stiffness are both {mass.origin}")
    if mass.freedoms is None and stiffness.freedoms is None:
        size = max(x.values.shape[0] for x in (mass, stiffness))
        both = [
            _moved(x.values, np.arange(size), size) if x.may_be_short else x.values
            for x in (mass, stiffness)
        ]
        return both[0], both[1], None
    if mass.freedoms is None or stiffness.freedoms is None:
        raise InputError(
            f"of {mass.origin} and {stiffness.origin}, only one names the node of each row; "
            "export both in the same format"
        )
    stacked = np.vstack([mass.freedoms, stiffness.freedoms])
    freedoms, rows = np.unique(stacked, axis=0, return_inverse=True)
    of_mass, of_stiffness = np.split(rows.ravel(), [len(mass.freedoms)])
    words = dict(enumerate(DIRECTIONS, start=1))
    return (
        _moved(mass.values, of_mass, len(freedoms)),
        _moved(stiffness.values, of_stiffness, len(freedoms)),
        [f"{node}:{words.get(freedom, freedom)}" for node, freedom in freedoms.tolist()],
    )


def _as_square(values: Any) -> Any:
    """MATLAB keeps a diagonal as one column."""
    if values.ndim == 2 and 1 in values.shape:
        return (values.toarray() if sparse.issparse(values) else values).ravel()
    return np.atleast_1d(values) if not sparse.issparse(values) else values


def _moved(matrix: Any, rows: Int[np.ndarray, "rows"], size: int) -> sparse.coo_array:
    entries = sparse.coo_array(matrix)
    return sparse.coo_array((entries.data, (rows[entries.row], rows[entries.col])), (size, size))
