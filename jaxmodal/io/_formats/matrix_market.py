"""Matrix Market files."""

import re
from io import BytesIO
from pathlib import Path

import numpy as np
from scipy.io import mminfo, mmread

from jaxmodal._errors import InputError, check_count
from jaxmodal._limits import MAX_MODEL_DOFS, MAX_MODEL_ENTRIES
from jaxmodal.io._formats.encoding import File
from jaxmodal.io._formats.library import reading
from jaxmodal.io._formats.variables import Variables

_BLOCK = 1 << 22  # characters, so that the memory stays near the file's size


def read(file: File) -> Variables:
    path = file.path
    data, numbers, has_reals = _plain(file)
    with reading(path, "a Matrix Market file"):
        rows, columns, entries, layout, field, symmetry = mminfo(BytesIO(data))
        check_count(f"{path}: the matrix's size", max(rows, columns), most=MAX_MODEL_DOFS)
        if entries > MAX_MODEL_ENTRIES:
            raise InputError(f"{path}: {entries:,} entries are above the limit for a matrix")
        if field == "pattern" or (field == "integer" and has_reals):
            raise InputError(f"{path}, line 1: the entries must be declared real, not {field}")
        if symmetry != "general" and rows != columns:
            raise InputError(f"{path}: a {symmetry} matrix must be square")
        is_sparse = layout == "coordinate"
        stored = entries if is_sparse or symmetry == "general" else rows * (rows + 1) // 2
        expected = 2 + is_sparse + stored * (1 + (field == "complex") + 2 * is_sparse)
        if numbers != expected:
            raise InputError(f"{path} has {numbers:,} numbers, but its header means {expected:,}")
        matrix = mmread(BytesIO(data), spmatrix=False)
        if is_sparse and symmetry != "general":
            _check_one_triangle(path, matrix.row[:entries], matrix.col[:entries])
        return Variables(str(path), {"M": matrix})


def _plain(file: File) -> tuple[bytes, int, bool]:
    """The file as SciPy reads it, how many numbers it has, and whether any is not whole.

    SciPy would read both 1.5D+03 and 1,5 up to the first character that it does not know.
    """
    text = file.text.replace("\xa0", " ") + "\n"
    start = text.index("\n", text.index("%%"))
    blocks, numbers, has_reals = [text[:start].lstrip().encode("ascii", "replace")], 0, False
    while start < len(text) - 1:
        stop = text.index("\n", min(start + _BLOCK, len(text) - 1))
        block = text[start:stop]
        block = re.sub(r"\n[ \t]*%.*", "\n", block).replace("D", "e").replace("d", "e")
        if stray := re.search(r"[^0-9eE+.\s-]|[+-](?<=[0-9.].)", block):
            line = text.count("\n", 0, start) + block.count("\n", 0, stray.start()) + 1
            raise InputError(f"{file.path}, line {line}: {stray[0]!r} is not part of a number")
        numbers += len(block.split())
        has_reals |= any(letter in block for letter in ".eE")
        blocks.append(block.replace("+", "").encode("ascii", "replace"))
        start = stop
    return b"".join([*blocks, b"\n"]), numbers, has_reals


def _check_one_triangle(path: Path, rows: np.ndarray, columns: np.ndarray) -> None:
    """With both triangles listed, mirroring would double them."""
    below, above = (
        a[a > b] * np.int64(MAX_MODEL_DOFS) + b[a > b]
        for a, b in ((rows, columns), (columns, rows))
    )
    if np.intersect1d(below, above).size:
        raise InputError(
            f"{path}, line 1: the matrix is declared symmetric, but lists both triangles; "
            "declare it general"
        )
