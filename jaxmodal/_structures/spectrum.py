"""A model's lowest modes, and the flexibility that they leave, from one sparse factorisation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh, splu

from jaxmodal._errors import InputError
from jaxmodal._limits import MAX_BASIS_ENTRIES, MAX_MODEL_MODES
from jaxmodal._structures.rigid import rigid_count

Columns = Float[np.ndarray, "dofs columns"]

FEWEST_MODES = 32
# K + shift M is factorised, for the first shift that makes it positive definite: one whose pivots,
# with a unit diagonal, are above these.
_LEAST_PIVOT, _LEAST_SHIFTED_PIVOT = 1e-9, 2e-15
_TINY_SHIFT = 1e-4  # of the first elastic eigenvalue; rigid-body motion would swamp its digits
_FEW_MASSES = 300  # up to here, the eigenproblem is solved densely over the rows with mass
_INFINITE = 1e12  # times the lowest shifted eigenvalue
REPEATED = 1e-6  # the relative difference within which eigenvalues are one
_PROBES, _EXACT_PROBES = 64, 1024


class Modes(NamedTuple):
    """Mass-normalised modes, ascending. Those of a rigid body have an eigenvalue of 0.

    Attributes:
        rounding: How far from 0 the stiffness's digits had left those.
    """

    eigenvalues: Float[np.ndarray, "modes"]
    shapes: Float[np.ndarray, "dofs modes"]
    is_all: bool
    rounding: float

    @property
    def frequencies(self) -> Float[np.ndarray, "modes"]:
        """In Hz."""
        return np.sqrt(self.eigenvalues) / (2 * np.pi)

    @property
    def rigid(self) -> int:
        """How many are rigid-body modes."""
        return int(np.sum(self.eigenvalues == 0))

    def twins(self, mode: int) -> Int[np.ndarray, "twins"]:
        """This mode and any others of its frequency. Any mixture of them is a mode too."""
        return np.flatnonzero(np.isclose(self.eigenvalues, self.eigenvalues[mode], REPEATED, 0))


class Spectrum:
    """Factorises A = K + shift M, and refuses a stiffness that is indefinite.

    Attributes:
        shift: 0, unless the model can move as a rigid body, or nearly so.
        unit: The motion of each row that stores a unit of energy. 0 for a row that is empty.
    """

    def __init__(
        self,
        mass: sparse.csr_array,
        stiffness: sparse.csr_array,
        empty: Bool[np.ndarray, "dofs"],
        row_name: Callable[[int], str],
    ) -> None:
        self.mass, self.stiffness, self._row_name = mass, stiffness, row_name
        self._found: dict[int, Modes] = {}
        self._roots: dict[int, Columns] = {}
        masses, springs = mass.diagonal(), stiffness.diagonal()
        both = (masses > 0) & (springs > 0)
        if not both.any():
            raise InputError("no row has both mass and stiffness, so the model cannot vibrate")
        ratios = springs[both] / masses[both]
        self._softest = ratios.min()
        for self.shift in _shifts(ratios):
            weak_row = self._factorize(empty, _LEAST_SHIFTED_PIVOT if self.shift else _LEAST_PIVOT)
            if weak_row is None:
                break
        if weak_row is not None:
            raise self._indefinite(weak_row)
        if self.shift:
            modes = self.modes(FEWEST_MODES)  # which finds any negative eigenvalue that was hidden
            elastic = modes.eigenvalues[modes.rigid]
            if modes.rigid and self.shift < _TINY_SHIFT * elastic:
                self.shift, self._found = elastic / 10, {}
                self._factorize(empty, 0.0)

    def solve(self, loads: Columns) -> Columns:
        """A⁻¹ times the loads."""
        return self.unit[:, None] * self._factor.solve(self.unit[:, None] * loads)

    def residual(self, modes: Modes, loads: Columns) -> Columns:
        """The part of A⁻¹ times the loads that the higher modes and massless rows make."""
        response = self.solve(loads - self.mass @ (modes.shapes @ (modes.shapes.T @ loads)))
        return response - modes.shapes @ (modes.shapes.T @ (self.mass @ response))

    def residual_root(self, modes: Modes) -> Columns:
        """The residual responses to `probes`. They are a root of the residual flexibility."""
        if (count := len(modes.eigenvalues)) not in self._roots:
            self._roots = {count: self.residual(modes, self.probes)}
        return self._roots[count]

    def modes(self, count: int) -> Modes:
        """At least this many, if the model has them. A few counts are kept, so as to be reused."""
        count = min(max(FEWEST_MODES, 1 << (count - 1).bit_length()), MAX_MODEL_MODES)
        if count not in self._found:
            self.check_room(count, "modes")
            self._found[count] = self._lowest(count)
        return self._found[count]

    def modes_beyond(self, eigenvalue: float, count: int = FEWEST_MODES) -> Modes:
        """At least `count`, and enough to pass this eigenvalue, as far as the limit allows."""
        modes = self.modes(count)
        while modes.eigenvalues[-1] < eigenvalue and not modes.is_all:
            if (found := len(modes.eigenvalues)) >= MAX_MODEL_MODES:
                break
            modes = self.modes(2 * found)
        return modes

    def check_room(self, columns: int, what: str) -> None:
        """Refuse more shapes over all the rows than memory should hold."""
        if columns * len(self.unit) > MAX_BASIS_ENTRIES:
            raise InputError(
                f"this needs {columns:,} {what} at {len(self.unit):,} degrees of freedom, above "
                f"the limit of {MAX_BASIS_ENTRIES:,} values; use fewer modes or sensors, or a "
                "coarser model"
            )

    def _factorize(self, empty: Bool[np.ndarray, "dofs"], least_pivot: float) -> int | None:
        """The row where the factorisation fails, -1 if that is not known, or None."""
        matrix = self.stiffness + self.shift * self.mass
        diagonal = matrix.diagonal()
        self.unit = (diagonal > 0) / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        scaling = sparse.diags_array(self.unit)
        matrix = sparse.csc_array(scaling @ matrix @ scaling + sparse.diags_array(1.0 * empty))
        self._factor: Any = None
        try:
            # With no pivoting this is LDLᵀ, and D has as many negative values as A.
            options = {"SymmetricMode": True, "Equil": False}
            factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        except RuntimeError:
            return -1
        except MemoryError:
            raise InputError("the stiffness's factor does not fit in memory") from None
        upper = factor.U
        factor.L.resize(0, 0)  # SuperLU would keep both copies for good
        pivots = upper.diagonal()
        is_weak = (pivots[factor.perm_c] < least_pivot) | (factor.perm_c != factor.perm_r)
        if is_weak.any():
            return int(np.flatnonzero(is_weak)[factor.perm_c[is_weak].argmin()])
        loads = (upper.T @ (_white_noise(len(pivots)) / np.sqrt(pivots)[:, None]))[factor.perm_c]
        upper.resize(0, 0)
        # Loads FFᵀ ≈ A. The responses to them give the diagonal of A⁻¹, which no factor holds.
        self.probes = np.sqrt(diagonal)[:, None] * loads
        self._factor = factor
        return None

    def _indefinite(self, row: int) -> InputError:
        near = f" near {self._row_name(row)}" if row >= 0 else ""
        return InputError(
            f"stiffness is indefinite, or singular where there is no mass{near}; look for a wrong "
            "sign, a member that buckles, a massless part that nothing holds, or a free model that "
            "was written with too few digits"
        )

    def _lowest(self, count: int) -> Modes:
        massive = np.flatnonzero(self.mass.diagonal())
        if len(massive) <= max(_FEW_MASSES, 3 * count):
            inverses, shapes = self._by_flexibility(massive, count)
        else:
            inverses, shapes = self._by_lanczos(count)
        finite = inverses > inverses[0] / _INFINITE
        inverses, shapes = inverses[finite], shapes[:, finite]
        # One more solve puts the massless rows in equilibrium. Each leaks a little of lower modes.
        shapes = self._orthonormal(self.solve(self.mass @ self._orthonormal(shapes)) / inverses)
        eigenvalues = 1 / inverses - self.shift
        rigid = rigid_count(self.stiffness, eigenvalues, shapes, self._softest, 1e-9 * self.shift)
        rounding = np.abs(eigenvalues[:rigid]).max(initial=0)
        eigenvalues[:rigid] = 0
        if eigenvalues[0] < 0:
            raise self._indefinite(int(np.argmax(self.mass.diagonal() * shapes[:, 0] ** 2)))
        return Modes(eigenvalues, shapes, len(inverses) < count or count == len(massive), rounding)

    def _orthonormal(self, shapes: Columns) -> Columns:
        """Each without its part in those before it."""
        root = linalg.cholesky(shapes.T @ (self.mass @ shapes), lower=True)
        return np.ascontiguousarray(linalg.solve_triangular(root, shapes.T, lower=True).T)

    def _by_flexibility(self, massive: np.ndarray, count: int) -> tuple[np.ndarray, Columns]:
        """The largest eigenvalues of A⁻¹M and their vectors, where few rows have mass."""
        mass = self.mass[massive][:, massive].toarray()
        size = np.sqrt(np.diag(mass))
        sizes, directions = linalg.eigh(mass / size / size[:, None])
        if sizes[0] < -1e-4 * sizes[-1]:
            raise InputError("mass is indefinite: some motion would have a negative kinetic energy")
        kept = sizes > 1e-12 * sizes[-1]
        root = size[:, None] * directions[:, kept] * np.sqrt(sizes[kept])

        def respond(loads: Columns) -> Columns:
            everywhere = np.zeros((len(self.unit), loads.shape[1]))
            everywhere[massive] = loads
            return self.solve(everywhere)

        blocks = np.array_split(root, -(-root.shape[1] // FEWEST_MODES), axis=1)
        inverses, vectors = linalg.eigh(root.T @ np.hstack([respond(x)[massive] for x in blocks]))
        inverses, vectors = inverses[::-1][:count], vectors[:, ::-1][:, :count]
        return inverses, respond(root @ vectors) / np.maximum(inverses, inverses[0] / _INFINITE)

    def _by_lanczos(self, count: int) -> tuple[np.ndarray, Columns]:
        """The same by shift and invert."""
        size = len(self.unit)
        inverse = LinearOperator((size, size), lambda x: self.solve(x.reshape(-1, 1)), dtype=float)
        start = self.unit * np.random.default_rng(0).standard_normal(size)
        try:
            values, shapes = eigsh(
                self.stiffness, count, self.mass, -self.shift, v0=start, OPinv=inverse, tol=1e-12
            )
        except ArpackError as error:
            raise InputError(
                f"the model's lowest {count} modes could not be found; is its mass indefinite, or "
                f"are mass and stiffness swapped? ({error})"
            ) from None
        inverses = 1 / (values + self.shift)
        order = np.argsort(-inverses)
        return inverses[order], shapes[:, order]


def _shifts(ratios: Float[np.ndarray, "rows"]) -> list[float]:
    """From the rows' Kᵢᵢ/Mᵢᵢ. A usual row bounds them, as the least may be a soft attachment's."""
    least, usual = ratios.min(), np.quantile(ratios, 0.25, method="lower")
    first = max(1e-7 * least, 1e-9 * usual)
    return [0.0] * int(first < least) + [first * x for x in (1, 1e2, 1e4, 1e6)]


def _white_noise(size: int) -> Columns:
    """Z, with ZZᵀ the identity: exactly for a small model, and else on average."""
    if size <= _EXACT_PROBES:
        return np.eye(size)
    return np.random.default_rng(0).choice([-1.0, 1.0], (size, _PROBES)) / np.sqrt(_PROBES)
