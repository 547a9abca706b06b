"""Any structure, as the mass and stiffness matrices of its finite-element model."""

from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxmodal._errors import InputError, as_numbers, check_count
from jaxmodal._limits import MAX_MODEL_MODES, MAX_SENSORS
from jaxmodal._structures.base import AnyStructure
from jaxmodal._structures.labels import checked_labels, label_text, rows_of
from jaxmodal._structures.matrices import (
    as_sparse,
    checked_matrix,
    couplings,
    size_of,
    without_supports,
)
from jaxmodal._structures.nodes import NodalRows, checked_nodes, nodal_rows
from jaxmodal._structures.sensors import Sensors
from jaxmodal._structures.spectrum import Spectrum

_COARSE = 0.01  # of a frequency


class _SensorMatrix(sparse.csr_array):
    """Sparse, but with a length, as the places of any other sensors have."""

    def __len__(self) -> int:
        return self.shape[0]


class Model(AnyStructure):
    """A linear finite-element model. Its stiffness is factorised here, once, so reuse it.

    Rows may have no mass, supports may be penalty springs or absent, and rotations may stand
    beside translations in any consistent units. A row with neither mass nor stiffness is held at 0,
    and so is one that is joined to no other and has a stiffness of 1.

    Args:
        mass, stiffness: Symmetric matrices, dense or `scipy.sparse`, whole or as one triangle.
            A lumped mass may be a vector. Their ratio must be in (rad/s)².
        dofs: A label for each row, such as a name or a (node, direction) pair.
        nodes: For figures and universal files, a dictionary from node to (x, y) or (x, y, z).
            `dofs` must then be pairs, with directions such as "x" and "rz", or 1 to 6.

    Attributes:
        mass, stiffness: The whole matrices, sparse.
        dofs: The labels as text, where a pair is "node:direction"; or None.
        nodes: The coordinates by node, as text; or None.
    """

    kind = "model"
    supports = "as modelled"

    def __init__(self, mass: Any, stiffness: Any, dofs: Any = None, *, nodes: Any = None) -> None:
        sizes = size_of("mass", mass), size_of("stiffness", stiffness)
        if sizes[0] != sizes[1]:
            raise InputError(
                f"mass has {sizes[0]:,} rows and stiffness has {sizes[1]:,}; they must be the same "
                "size, with the same degrees of freedom in the same order"
            )
        self.dofs = None if dofs is None else checked_labels(dofs, sizes[0])
        self.nodes = None if nodes is None else checked_nodes(nodes)
        if self.nodes and self.nodes.keys().isdisjoint(getattr(self.nodal_rows, "names", ())):
            raise InputError(
                "none of the nodes has a row: dofs must give each row's node and direction, with "
                "the same names"
            )
        self.mass, self.stiffness = without_supports(
            checked_matrix("mass", mass, self.row_name),
            checked_matrix("stiffness", stiffness, self.row_name),
        )
        _ = self.spectrum

    @cached_property
    def fixed(self) -> Bool[np.ndarray, "dofs"]:
        return (self.mass.diagonal() == 0) & (self.stiffness.diagonal() == 0)

    @property
    def mass_matrix(self) -> Any:
        return self.mass

    @cached_property
    def nodal_rows(self) -> NodalRows | None:
        """The node and direction of each row, if the labels say."""
        is_plane = self.nodes is not None and len(next(iter(self.nodes.values()))) == 2
        return None if self.dofs is None else nodal_rows(self.dofs, is_plane)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The factorisation, and the modes found so far."""
        return Spectrum(self.mass, self.stiffness, self.fixed, self.row_name)

    def modes(
        self, count: int
    ) -> tuple[Float[np.ndarray, "count"], Float[np.ndarray, "dofs count"]]:
        """The lowest frequencies in Hz, those of a rigid body too, and mass-normalised shapes."""
        check_count("count", count, most=MAX_MODEL_MODES)
        found = self.spectrum.modes(count)
        if len(found.eigenvalues) < count:
            raise InputError(f"the model has only {len(found.eigenvalues)} modes, not {count}")
        return found.frequencies[:count], found.shapes[:, :count].copy()

    def rows(self, labels: Any) -> Int[np.ndarray, "labels"]:
        """The row of each of these labels, from 0."""
        if self.dofs is None:
            raise InputError(
                "unknown labels: this model has no dofs, so its sensors are row indices from 0"
            )
        return rows_of(list(labels), self._row_by_label)

    def row_name(self, row: int) -> str:
        """A row, in words."""
        return f"row {row}" if self.dofs is None else f"dof {self.dofs[row]}"

    def locate(self, places: Any) -> Sensors:
        """Sensors from row indices, from labels, or from a matrix with a row of weights each."""
        if sparse.issparse(places):
            return self._from_matrix(places)
        if hasattr(places, "__array__"):  # the rows of a np.matrix are matrices again
            places = np.asarray(places)
        items = list(places) if np.iterable(places) and not isinstance(places, str) else [places]
        items = [x.item() if getattr(x, "ndim", None) == 0 else x for x in items]
        check_count("the number of sensors", len(items), most=MAX_SENSORS)
        if self._is_matrix(items):
            return self._from_matrix(places)
        is_labels = self._is_labels(items)
        rows = self.rows(items) if is_labels else self._checked_rows(items)
        names = np.array([self.row_name(row) for row in rows])
        # Text cannot be mistaken for a row when these places are located again.
        if self.dofs is not None and (is_labels or self._has_numbers):
            places = self.dofs[rows]
        else:
            places = rows
        return Sensors(places, names, rows[:, None], np.ones((len(rows), 1)))

    def oddity(self) -> str | None:
        if couplings(self.mass).any() and not couplings(self.stiffness).any():
            return (
                "the mass couples degrees of freedom and the stiffness couples none; if the two "
                "matrices were swapped, swap them back"
            )
        modes = self.spectrum.modes(1)
        if (error := modes.rounding / modes.eigenvalues[modes.rigid] / 2) > _COARSE:
            return (
                "the stiffness has so few digits that the model's lowest frequencies may be off by "
                f"{error:.0%}, going by its rigid-body modes; export it with more"
            )
        return None

    def cannot_move(self, freedom: int) -> str:
        return "the model has neither mass nor stiffness, or a support. Is that the right row?"

    def __getstate__(self) -> dict[str, Any]:
        """A factorisation cannot be pickled, so a copy makes its own when it needs one."""
        return {name: x for name, x in vars(self).items() if name != "spectrum"}

    def __repr__(self) -> str:
        return (
            f"<Model: {len(self.fixed):,} degrees of freedom, "
            f"{np.count_nonzero(self.mass.diagonal()):,} with mass>"
        )

    @cached_property
    def _row_by_label(self) -> dict[str, int]:
        return {} if self.dofs is None else {label: i for i, label in enumerate(self.dofs)}

    @cached_property
    def _has_numbers(self) -> bool:
        return any(label.isdigit() for label in self._row_by_label)

    def _is_matrix(self, items: list[Any]) -> bool:
        if isinstance(items[0], str) or not np.iterable(items[0]):
            return False
        first = list(items[0])
        if any(isinstance(x, str) for x in first) or label_text(first) in self._row_by_label:
            return False
        # Pairs of numbers, such as (node, 3), are labels where the model's labels are pairs.
        parts = 0 if self.dofs is None else self.dofs[0].count(":") + 1
        return len(first) == len(self.fixed) or len(first) != parts

    def _is_labels(self, items: list[Any]) -> bool:
        if any(isinstance(x, bool) for x in items):
            raise InputError("sensors are true and false; give np.flatnonzero of them")
        if not all(isinstance(x, Real) for x in items):
            return True
        numbers = as_numbers("sensors", items)
        as_labels = np.array([self._row_by_label.get(label_text(x), -1) for x in numbers])
        if (as_labels == numbers).all() or (as_labels < 0).all():
            return False
        if numbers.min() >= 0 and numbers.max() < len(self.fixed):
            label = label_text(numbers[((as_labels >= 0) & (as_labels != numbers)).argmax()])
            raise InputError(
                f"sensor {label} could be row {label}, counted from 0, or the dof with that label. "
                f"Give labels as text, such as {label!r}; for rows, give model.dofs[rows]"
            )
        return True

    def _checked_rows(self, items: list[Any]) -> Int[np.ndarray, "sensors"]:
        rows, size = as_numbers("sensors", items), len(self.fixed)
        if (is_bad := (rows % 1 != 0) | (rows < 0) | (rows >= size)).any():
            raise InputError(
                f"sensor {rows[is_bad.argmax()]:.10g} is not a row of the model; rows are whole "
                f"numbers from 0 to {size - 1}"
            )
        return rows.astype(int)

    def _from_matrix(self, given: Any) -> Sensors:
        matrix = as_sparse(
            "sensors", given if sparse.issparse(given) else as_numbers("sensors", given)
        )
        if matrix.ndim != 2 or matrix.shape[1] != len(self.fixed):
            raise InputError(
                f"sensors has shape {matrix.shape}; expected rows from 0, labels, or a matrix of "
                f"(sensors, {len(self.fixed)})"
            )
        check_count("the number of sensors", matrix.shape[0], most=MAX_SENSORS)
        terms = np.diff(matrix.indptr)
        if not terms.all():
            raise InputError(
                f"row {terms.argmin()} of the sensor matrix is zero, and reads nothing"
            )
        is_term = np.arange(terms.max()) < terms[:, None]
        freedoms, weights = np.zeros(is_term.shape, dtype=int), np.zeros(is_term.shape)
        freedoms[is_term], weights[is_term] = matrix.indices, matrix.data
        return Sensors(
            places=_SensorMatrix(matrix) if sparse.issparse(given) else matrix.toarray(),
            names=np.array([f"row {i} of the sensor matrix" for i in range(len(terms))]),
            freedoms=freedoms,
            weights=weights,
            balanced=weights * self.spectrum.unit[freedoms],
        )
