"""The named arrays of a file."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from jaxmodal._errors import InputError
from jaxmodal.io._formats.grid import check_cells
from jaxmodal.io._words import fold

MASS_NAMES = ("M", "mass", "masses", "mass_matrix", "MAAX", "MAA", "MGG")
HEIGHT_NAMES = ("sensors", "heights", "height", "elevations", "elevation", "z", "h", "x")
INDEXED = re.compile(r"([\w. ]+)\(([\d:, ]{1,60})\)")


@dataclass(frozen=True)
class Variables:
    """The numeric arrays of a file, dense or sparse, by name.

    Attributes:
        unread: The names of the variables that are no arrays of numbers.
        freedoms: For a solver's matrix, the node and the freedom (1 to 6) of each row.
        may_be_short: Whether it does not state its size, so that empty last rows are lost.
        words: Those of the unread variables that are lists of words.
    """

    source: str
    arrays: dict[str, Any]
    unread: tuple[str, ...] = ()
    freedoms: np.ndarray | None = None
    may_be_short: bool = False
    words: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def among(cls, source: object, found: Mapping[str, Any]) -> Self:
        """Sorted into numbers, words and the rest, which may be None."""
        kinds = {name: "O" if x is None else x.dtype.kind for name, x in found.items()}
        arrays = {name: found[name] for name, kind in kinds.items() if kind in "iufc"}
        words = {name: found[name].ravel().tolist() for name, kind in kinds.items() if kind == "U"}
        return cls(str(source), arrays, tuple(sorted(found.keys() - arrays.keys())), words=words)

    def find(
        self, names: Sequence[str], fits: Callable[[Any], bool] = lambda _: True
    ) -> str | None:
        """The first of these names that a fitting variable has, in any case and in any struct."""
        for name in names:
            found = [
                key
                for key, array in self.arrays.items()
                if fold(key.rpartition(".")[2]) == fold(name) and fits(array)
            ]
            if name in found or len(found) == 1:
                return name if name in found else found[0]
        return None

    def get(self, name: str) -> Any:
        """A variable, or a part of it such as "phi(2,:,1:3)", counted from 1 as in MATLAB."""
        if name in self.arrays:
            return self.arrays[name]
        indexed = INDEXED.fullmatch(name.strip())
        found = self.find([indexed[1] if indexed else name]) or (indexed and indexed[1])
        if not found or found not in self.arrays:
            raise self.error(f"there is no numeric variable {name!r}")
        if not indexed:
            return self.arrays[found]
        array, parts = dense(self.source, self.arrays[found]), indexed[2].split(",")
        spans = [re.fullmatch(r":|(\d+)(?::(\d+))?", part.replace(" ", "")) for part in parts]
        slices = [
            slice(int(span[1] or 1) - 1, int(span[2] or span[1] or size))
            for span, size in zip(spans, array.shape, strict=False)
            if span
        ]
        fits = all(0 <= s.start < s.stop <= n for s, n in zip(slices, array.shape, strict=False))
        if not (fits and len(parts) == len(slices) == array.ndim):
            raise self.error(f"{name} is not a part of {found}")
        return array[tuple(slices)]

    @property
    def sole(self) -> str | None:
        return next(iter(self.arrays)) if len(self.arrays) == 1 else None

    def check_read(self, usual: Sequence[str]) -> None:
        """Refuse to take another variable, where the one with the usual name could not be read."""
        unread = [x for x in self.unread if fold(x.rpartition(".")[2]) in map(fold, usual)]
        if unread and not self.find(usual):
            raise self.error(f"{unread[0]} is not a regular array of numbers; save it as a matrix")

    def vector(self, name: str) -> Float[np.ndarray, "n"]:
        values = dense(self.source, self.get(name))
        if not is_vector(values) or np.iscomplexobj(values) or not np.isfinite(values).all():
            raise self.error(f"{name} must be a vector of finite, real numbers")
        return values.ravel()

    def matrix(self, name: str, option: str, rows: int | None = None) -> np.ndarray:
        """A variable with two axes. `rows` tells the sensors' axis, for the advice on `option`."""
        values = dense(self.source, self.get(name))
        values = values if values.ndim == 2 else np.squeeze(values)
        if values.ndim > 2 or not values.size:
            whole = name.partition("(")[0]
            sizes = self.get(whole).shape
            # The sensors' axis stays, and the one after it, or else the last two.
            axes = [k for k, size in enumerate(sizes) if size > 1]
            start = next((i for i, k in enumerate(axes[:-1]) if sizes[k] == rows), -2)
            spans = (":" if k in axes[start:][:2] else "1" for k in range(len(sizes)))
            part = f"'{whole}({','.join(spans)})'"
            raise self.error(
                f"{name} is not a matrix; name a part of it, such as {part} (add {option} {part})"
            )
        return values if values.ndim == 2 else values.reshape(-1, 1)

    def error(self, text: str) -> InputError:
        sizes = [f"{key} ({'x'.join(map(str, x.shape)) or 1})" for key, x in self.arrays.items()]
        return InputError(
            f"{self.source}: {text}; it holds {', '.join(sizes[:20]) or 'no numbers'}"
        )


def is_vector(array: Any) -> bool:
    return sum(size != 1 for size in array.shape) <= 1 and 0 not in array.shape


def sparse_matrix(
    values: np.ndarray, places: np.ndarray, size: int, is_symmetric: bool = True
) -> Any:
    """From a row and column per value. A symmetric matrix need list each pair only once."""
    from scipy.sparse import csr_array

    matrix = csr_array((values, places.T), shape=(size, size))
    return matrix + matrix.T - matrix.T.multiply(matrix.astype(bool)) if is_symmetric else matrix


def dense(source: str, array: Any) -> np.ndarray:
    check_cells(source, int(np.prod(array.shape, dtype=float)))
    values = array.toarray() if hasattr(array, "toarray") else array
    return np.asarray(values, dtype=complex if np.iscomplexobj(values) else float)
