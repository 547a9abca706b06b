"""Harwell-Boeing and Rutherford-Boeing matrices, as ANSYS's HBMAT writes.

SciPy does not read them here, because it refuses a symmetric matrix and a right-hand side.
"""

import re
from pathlib import Path

import numpy as np
import scipy.sparse

from jaxmodal._errors import InputError, check_count
from jaxmodal._limits import MAX_MODEL_DOFS
from jaxmodal.io._formats.encoding import File
from jaxmodal.io._formats.library import checked_sparse, reading
from jaxmodal.io._formats.variables import Variables

_HEADER = re.compile(
    r"[^\n]*\n(?P<cards>[ \t]*\d+(?:[ \t]+\d+){3,4})[ \t]*\n"
    r"[ \t]*(?P<kind>[rcpi][suhzr][ae])(?P<sizes>(?:[ \t]+\d+){3,4})[ \t]*\n"
    r"(?P<formats>[ \t]*\([^\n]*)\n",
    re.IGNORECASE,
)
_WIDTH = re.compile(r"\([^()]*?[iedfg](\d+)[^()]*\)", re.IGNORECASE)


def read(file: File) -> Variables | None:
    """None if the file does not have that header."""
    path, text = file.path, file.text.replace("\xa0", " ")
    header = _HEADER.match(text) or _HEADER.match(text.lstrip("\n"))
    if header is None:
        return None
    kind = header["kind"].upper()
    if kind[0] not in "RI" or kind[1] not in "SUR" or kind[2] != "A":
        raise InputError(f"{path}, line 3: the type is {kind}; expected an assembled RSA or RUA")
    _, *cards = map(int, header["cards"].split())
    rows, columns, entries = map(int, header["sizes"].split()[:3])
    check_count(f"{path}: the matrix's size", max(rows, columns), most=MAX_MODEL_DOFS)
    lines = header.string[header.end() :].split("\n")
    lines = [line for line in lines[any(cards[3:]) :] if line.strip()]  # past the loads' header
    with reading(path, "a Harwell-Boeing file"):
        widths, ends = map(int, _WIDTH.findall(header["formats"])), np.cumsum([0, *cards])
        pointers, indices, values = (
            _numbers(path, lines[ends[k] : ends[k + 1]], next(widths), count)
            for k, count in enumerate((columns + 1, entries, entries))
        )
        parts = values, indices.astype(int) - 1, pointers.astype(int) - 1
        if parts[2][-1] != entries:
            raise InputError(f"{path}: its columns do not add up to its {entries:,} entries")
        matrix = checked_sparse(scipy.sparse.csc_array(parts, (rows, columns)))
        if kind[1] == "S" and not (matrix.row > matrix.col).any() & (matrix.row < matrix.col).any():
            matrix = (matrix + matrix.T - scipy.sparse.diags_array(matrix.diagonal())).tocoo()
        return Variables(str(path), {"M": matrix})


def _numbers(path: Path, lines: list[str], width: int, count: int) -> np.ndarray:
    """Fortran's fields may touch, and a long exponent loses its letter."""
    words = " ".join(lines).split()
    if len(words) != count:
        fields = (line[k : k + width] for line in lines for k in range(0, len(line), width))
        words = [field.strip() for field in fields if field.strip()]
    if len(words) != count:
        raise InputError(f"{path} is cut short or damaged: {len(words):,} numbers for {count:,}")
    text = re.sub(r"(?<=[\d.])(?=[+-]\d)", "e", " ".join(words).lower().replace("d", "e"))
    return np.array(text.split(), dtype=float)
