"""A prior whose centre is the engineer's own stiffness matrix.

With D the differences between floors, D⁻ᵀ K D⁻¹ is the stiffness against the storeys' drifts. Its
symmetric root turns them into strains, of which each storey's are scaled. For a frame that scales
the storey's stiffness exactly, and for a wall nearly. Any K stays positive and symmetric.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxmodal._compute.small import Array, summed
from jaxmodal._errors import InputError, as_numbers
from jaxmodal._physics.frame import station_frame
from jaxmodal._physics.physics import Physics, constant, fault_in
from jaxmodal._physics.prior import (
    LADDER,
    Count,
    Fields,
    Prior,
    Regime,
    Round,
    Search,
    Shapes,
    System,
    stacked,
    with_fixed_sizes,
)
from jaxmodal._physics.priors.beam import BuiltIn
from jaxmodal._physics.priors.mechanics import MOVES, softened
from jaxmodal._physics.priors.patterns import MOVE_STD, Pattern, normalised, soft_shares
from jaxmodal._physics.space import Space
from jaxmodal._structures.building import Building
from jaxmodal._structures.line import Structure

_SHARED_WAVES, _OWN_WAVES, _MOVE_WAVES = 24, 8, 4
_DISORDERED = (
    "the design stiffness ties the upper floors to the ground. Unless they are guyed or propped, "
    "its rows are in another order: give them from the base up, with the ux, uy and rz of a "
    "building's floor together"
)
_RIGID = 1e-11  # an eigenvalue, over the largest
# Each `spread` is a factor on three kinds of doubt: in each direction's stiffness as a whole, in
# that of each storey, and in where it stands in plan.
_REGIMES = (
    Regime(0.15, (0.5, 0.3, 0.1), discrepancy=0.002, detuning=0.003, mixing=0.001),
    Regime(0.30, (1.0, 1.0, 0.3), discrepancy=0.004, detuning=0.005, mixing=0.003),
    Regime(0.25, (1.0, 1.5, 1.0), discrepancy=0.012, detuning=0.01, mixing=0.007),
    Regime(0.17, (1.5, 2.5, 1.5), discrepancy=0.03, detuning=0.02, mixing=0.02),
    Regime(0.09, (2.0, 3.0, 2.0), discrepancy=0.08, detuning=0.04, mixing=0.06),
    Regime(0.04, (2.0, 3.0, 2.0), discrepancy=0.2, detuning=0.1, mixing=0.15),
)
_ROUNDS = (Round(4, 0.06, 2), Round(5, 0.06), Round(4, 0.03, 2), Round(4, 0.03), *[Round(3)] * 4)


def model_physics(
    structure: Structure | Building,
    stiffness: ArrayLike,
    *,
    spread: ArrayLike = 1.0,
    discrepancy: ArrayLike = 1.0,
    soft_storey: ArrayLike = 0.2,
) -> Physics:
    """A prior around a design model, for a line or a building. Its constants may be traced.

    Args:
        stiffness: Symmetric, dense or sparse, with the rows of `Physics`. Hidden rows may follow.
        spread, discrepancy, soft_storey: As for `beam_physics`.
    """
    return DesignPhysics(structure, stiffness, spread, discrepancy, soft_storey)


class Design(NamedTuple):
    """In the engine's rows. The stiffness is `strains.T @ strains`."""

    strains: Float[Array, "components*storeys rows"]
    mass: Float[Array, "rows rows"]
    from_user: Float[Array, "rows rows"]


@dataclass(frozen=True)
class DesignMechanics:
    """Its fields, by storey: the log `sizes`, `moves` in plan, and flexibility (`storeys`)."""

    def forces(
        self, constants: Design, case: Any, fields: Fields, about: Fields, shapes: Shapes
    ) -> tuple[Shapes, Shapes]:
        factors = jnp.sqrt(softened(jnp.exp(fields["sizes"]), fields.get("storeys", 0.0)))
        change: Array = np.eye(len(factors))[..., None]
        if "moves" in fields:
            change = change + jnp.einsum("kab,ks->abs", MOVES, fields["moves"])
        change = factors[:, None] * change

        strains = (shapes @ constants.strains.T).reshape(len(shapes), 1, *factors.shape)
        scaled = summed(change * strains, axis=2)
        stresses = summed(change * scaled[:, :, None], axis=1).reshape(len(shapes), -1)
        return stresses @ constants.strains, shapes @ constants.mass

    def stiffness(self, constants: Design, case: Any, fields: Fields) -> Float[Array, "n n"]:
        rows = constants.from_user
        return self.forces(constants, case, fields, fields, rows.T)[0] @ rows


class DesignPhysics(BuiltIn):
    def __init__(
        self, structure: Any, stiffness: Any, spread: Any, discrepancy: Any, soft_storey: Any
    ) -> None:
        if not isinstance(structure, Structure | Building):
            raise InputError(
                f"model_physics needs a Structure or Building, not {type(structure).__name__}; "
                "for a Model, use method='model'"
            )
        self.structure, self.name = structure, "design"
        self.stiffness = _condensed(structure, stiffness)
        self.spread, self.factor = constant("spread", spread), constant("discrepancy", discrepancy)
        self.soft_storey = constant("soft_storey", soft_storey, most=0.99)
        self._doubts = (_DISORDERED,) * _is_tied_high_up(structure, self.stiffness)
        self.size = len(_patterns(structure))

    def _bind(self, structure: Any, places: Any, numbers: np.ndarray) -> tuple[Prior, Space]:
        self._check_structure(structure)
        frame = station_frame(structure, places, numbers)
        rows, is_building = frame.to_user_rows, frame.components > 1
        stiffness, mass = (rows.T @ x @ rows for x in (self.stiffness, frame.mass))
        # A base that can move stands on a storey of soil, or of isolators.
        differences = np.diff(np.eye(len(frame.free))[:, frame.free], axis=0, prepend=0)
        differences = differences[differences.any(axis=1)]
        regimes = stacked([*_REGIMES])
        fields, spread = normalised(_patterns(structure), regimes.spread, regimes.probability)
        regimes = regimes._replace(
            spread=self.spread * spread, discrepancy=self.factor * regimes.discrepancy
        )
        search = Search(tuple(range(len(_REGIMES))), 12, rounds=_ROUNDS, stepping=2)
        system = System(
            mechanics=DesignMechanics(),
            traits=frame.traits(neighbours=10 if is_building else 1, closest=0.02, is_uneven=True),
            constants=Design(_strains(stiffness, differences), mass, np.linalg.inv(rows)),
            patterns=fields,
            storeys=np.eye(len(differences)),
            soft_chances=self.soft_storey
            * soft_shares(len(differences), structure.supports == "fixed-free"),
            shift=0.01 * _lowest_elastic(stiffness, mass),
            sizes=with_fixed_sizes(self.factor * np.r_[0.002, 0.003, LADDER], search.mismatch),
            regimes=regimes,
            **frame.of_system(len(rows)),
        )
        modes = Count(len(numbers))
        prior = Prior(system, np.arange(1), np.zeros(1), None, frame.choices, modes, search)
        return prior, frame.space


def _patterns(structure: Any) -> list[Pattern]:
    is_building = structure.kind == "building"
    storeys = len(structure.heights) - structure.fixed[0].any()
    middles, ones = (np.arange(storeys) + 0.5) / storeys, np.ones(3 if is_building else 1)

    def waves(count: int) -> list[tuple[int, np.ndarray]]:
        return [(n, np.cos(np.pi * n * middles)) for n in range(min(count + 1, storeys))]

    def uneven(n: int) -> float:
        """A smooth error, and one of 10% in each storey alone."""
        return np.hypot(0.1 / n, 0.1 * np.sqrt(2 / storeys)) if n else 0.0

    found = [
        Pattern("sizes", np.outer(ones, x), (0.1 * (not n), uneven(n), 0))
        for n, x in waves(_SHARED_WAVES)
    ]
    if not is_building:
        return found
    for n, wave in waves(_OWN_WAVES):
        stds = (0.15 * (not n), uneven(n) / 2, uneven(n) / 2)
        found += [Pattern("sizes", np.outer(plane, wave), stds) for plane in np.eye(3)]
    for n, wave in waves(_MOVE_WAVES):
        stds = (0, 0, 0.3 / (1 + n))
        found += [Pattern("moves", np.outer(move, wave), stds) for move in np.diag(MOVE_STD)]
    return found


def _condensed(structure: Any, given: Any) -> Float[np.ndarray, "rows rows"]:
    """The stiffness over the stations that can move."""
    whole = as_numbers("stiffness", given.toarray() if hasattr(given, "toarray") else given)
    rows = np.count_nonzero(~structure.fixed)
    # One row per station, supports included, could also be read as hidden rows.
    if (
        whole.ndim != 2
        or len(whole) != whole.shape[1]
        or len(whole) < rows
        or rows < len(whole) == structure.fixed.size
    ):
        each = "the ux, uy and rz of each" if structure.kind == "building" else "each"
        raise InputError(
            f"stiffness has shape {whole.shape}; expected ({rows}, {rows}): {each} station that "
            "can move, from the base up, and no row for a fixed support"
        )
    if not np.tril(whole, -1).any() or not np.triu(whole, 1).any():  # one triangle was stored
        whole = whole + whole.T - np.diag(np.diag(whole))
    diagonal = np.diag(np.abs(np.diag(whole)))
    if fault := fault_in(whole, diagonal, 1e-9 if structure.supports == "free-free" else 0.0, True):
        raise InputError(f"the design model has {fault.replace(' {}', '')}")
    whole = whole / 2 + whole.T / 2
    coupling = whole[rows:, :rows]
    return whole[:rows, :rows] - coupling.T @ np.linalg.solve(whole[rows:, rows:], coupling)


def _is_tied_high_up(structure: Any, stiffness: np.ndarray) -> bool:
    """If all floors move alike, only the lowest storeys strain. Another order spoils that."""
    if not structure.supports.endswith("-free") or structure.supports == "free-free":
        return False
    components = structure.fixed[0].size
    floors = len(stiffness) // components
    sways = np.tile(np.eye(components)[:, :2], (floors, 1))
    by_floor = (sways * (stiffness @ sways)).reshape(floors, -1, sways.shape[1]).sum(axis=1)
    upper, lower = (np.abs(x).sum(axis=0) for x in np.split(by_floor[::-1], [floors // 2]))
    return floors > 3 and bool((upper > lower / 2).any())


def _strains(stiffness: np.ndarray, differences: np.ndarray) -> np.ndarray:
    drifts = np.kron(np.eye(len(stiffness) // differences.shape[1]), differences)
    undo = np.linalg.pinv(drifts)
    sizes, directions = np.linalg.eigh(undo.T @ stiffness @ undo)
    return directions * np.sqrt(sizes.clip(0)) @ directions.T @ drifts


def _lowest_elastic(stiffness: np.ndarray, mass: np.ndarray) -> float:
    from scipy.linalg import eigvalsh

    typical = np.trace(stiffness) / np.trace(mass)
    eigenvalues = 1 / eigvalsh(mass, stiffness + typical * mass).clip(1e-15 / typical) - typical
    return eigenvalues[eigenvalues > _RIGID * typical].min()
