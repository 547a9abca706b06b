"""The forces in a reference structure. The engine differentiates them by z.

A line is one plane: the `Beam` of `lines`. A building is three, tied by rigid floors: two resist
sway and one resists twist, and their walls and frames may stand at different places in plan.
Springs w with strains Bu give the forces BᵀwBu, which are far cheaper than a product with K.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxmodal._compute.fusion import keep
from jaxmodal._compute.linalg import cholesky, solve_lower, solve_symmetric
from jaxmodal._compute.small import Array, summed
from jaxmodal._physics.prior import Fields, Shapes
from jaxmodal._physics.priors.lines import Beam
from jaxmodal._physics.priors.mesh import Mesh

WALL, FRAME = 0, 1
# What walls or frames may do in plan, as changes of the (sway, sway, twist) that they feel:
# shift along either axis, turn, and go out of square.
MOVES = np.array(
    [
        [[0, 0, 1], [0, 0, 0], [0, 0, 0]],
        [[0, 0, 0], [0, 0, 1], [0, 0, 0]],
        [[0, 1, 0], [-1, 0, 0], [0, 0, 0]],
        [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
    ],
    dtype=float,
)


class Springs(NamedTuple):
    """As in a `Beam`, for each plane. `direct` act on `Mesh.strains`: frame, ground and cable."""

    bending: Float[Array, "planes nodes"]
    shear: Float[Array, "planes elements"]
    outrigger: Float[Array, "planes elements"]
    direct: Float[Array, "planes strains"]

    def against_rotation(self) -> Float[Array, "planes elements elements"]:
        """The stiffness of the walls' rotations, with the nodes held."""
        count, ties = self.shear.shape[1], self.bending[:, 1:, None]
        own = self.bending[:, :-1] + self.bending[:, 1:] + self.shear + self.outrigger
        beside = ties * np.eye(count, k=1)
        return own[..., None] * np.eye(count) - beside - beside.mT


class Case(NamedTuple):
    """One reference structure.

    Attributes:
        load: The extra mass at each node that can move, and between it and the next.
        aims: Of a building: how far each wall and frame moves, per unit of a floor's components.
    """

    springs: Springs
    spread: Float[Array, ""]
    load: Float[Array, "2 moving"]
    weak: Float[Array, "3 elements"] | None = None
    aims: Float[Array, "parts planes 3 strains"] | None = None


class Constants(NamedTuple):
    """A `Mesh` over the nodes that can move.

    Attributes:
        inner: The rows that are no station's.
        to_stations: From the user's rows, times the root of the whole mass, to the other rows.
    """

    strains: Float[Array, "strains moving"]
    gradients: Float[Array, "strains moving"]
    lengths: Float[Array, "nodes"]
    mass: Float[Array, "rows rows"]
    spread_mass: Float[Array, "moving"]
    inner: Int[Array, "inner"]
    to_stations: Float[Array, "rows user_rows"]


@dataclass(frozen=True)
class BeamMechanics:
    """Its fields: the log `sizes` of all springs, `moves` in plan, the travel of `piers` and of
    `outriggers`, the `weak` patterns, the log of the `load`, and the flexibility of `storeys`."""

    def forces(
        self, constants: Constants, case: Case, fields: Fields, about: Fields, shapes: Shapes
    ) -> tuple[Shapes, Shapes]:
        planes, elements = case.springs.shear.shape
        motion = shapes.reshape(len(shapes), planes, -1)
        springs, by_plane = _springs(case, fields), motion.swapaxes(0, 1)
        now, held = _Linkage.of(constants, case, fields), _Linkage.of(constants, case, about)
        # The rotations have no mass, so they minimise the energy. To first order, they need not
        # follow the fields.
        to_rotations = _to_rotations(_springs(case, about))
        rotations = held.strains(by_plane, WALL)[..., :elements] @ to_rotations

        slip = now.strains(by_plane, WALL)[..., :elements] - rotations
        shear = springs.shear[:, None] * slip
        moments = springs.bending[:, None] * jnp.diff(rotations, prepend=0.0, append=0.0)
        bracing = _bracing(constants, springs, fields, rotations)
        unbalanced = keep(bracing - jnp.diff(moments) - shear) @ to_rotations.mT
        direct = springs.direct[:, None] * now.strains(by_plane, FRAME)
        pushed = now.pushed(shear, WALL) + now.pushed(direct, FRAME)
        elastic = keep(pushed + held.pushed(unbalanced, WALL)) @ constants.strains
        if "piers" in fields:
            elastic += (fields["piers"] * pushed) @ constants.gradients
        elastic = elastic.swapaxes(0, 1).reshape(shapes.shape)
        own, beside = case.load * jnp.exp(fields.get("load", 0.0))
        carried = (
            own * motion + beside * jnp.roll(motion, -1, -1) + jnp.roll(beside * motion, 1, -1)
        )
        inertial = case.spread * constants.spread_mass * motion
        inertial += (np.arange(planes) < 2)[:, None] * carried
        return elastic, inertial.reshape(shapes.shape) + (1 - case.spread) * shapes @ constants.mass

    def stiffness(self, constants: Constants, case: Case, fields: Fields) -> Float[Array, "n n"]:
        """With the nodes between stations condensed out."""
        whole, _ = self.forces(constants, case, fields, fields, jnp.eye(len(constants.mass)))
        forces, inner = whole @ constants.to_stations, constants.inner
        held = constants.to_stations.T @ forces
        if not len(inner):
            return held
        return held - forces[inner].T @ solve_symmetric(whole[inner][:, inner], forces[inner])


def make_constants(mesh: Mesh, to_user: Float[np.ndarray, "d d"], whole_mass: float) -> Constants:
    grid, free = mesh.grid, mesh.grid.free
    rows, is_station = np.tile(free, mesh.planes), np.isin(np.arange(len(free)), grid.anchors)[free]
    picks, to_own = np.eye(len(is_station))[:, is_station], np.linalg.inv(to_user)
    to_stations = np.einsum("ab,ns->ansb", to_own, picks).reshape(rows.sum(), -1)
    return Constants(
        mesh.strains[:, free],
        mesh.gradients[:, free],
        mesh.lengths,
        mesh.mass[np.ix_(rows, rows)],
        (grid.spread_mass + 1e-3 * mesh.lengths)[free],
        np.flatnonzero(~np.tile(is_station, mesh.planes)),
        np.sqrt(whole_mass) * to_stations,
    )


def springs_of(mesh: Mesh, beams: list[Beam]) -> Springs:
    """A plane for each beam."""
    direct = (np.r_[x.frame, x.ground[mesh.grounded], x.cable] for x in beams)
    each = [(x.bending, x.shear, x.outrigger, y) for x, y in zip(beams, direct, strict=True)]
    return Springs(*map(np.array, zip(*each, strict=True)))


def make_case(mesh: Mesh, springs: Springs, spread: Any, extra_mass: np.ndarray) -> Case:
    extra = extra_mass[np.ix_(mesh.grid.free, mesh.grid.free)]
    return Case(springs, spread, np.array([np.diag(extra), np.append(np.diag(extra, 1), 0)]))


def softened(stiffness: Array, gain: Array) -> Array:
    """With a flexibility 1 + `gain` times as large, in which shapes are nearly linear.

    Below a half it bends away, so as to stay positive.
    """
    return stiffness * jnp.where(gain > -0.5, 1 / (1 + jnp.maximum(gain, -0.5)), -4 * gain)


def _springs(case: Case, fields: Fields) -> Springs:
    factors = jnp.exp(fields["sizes"])
    if "storeys" in fields:
        factors = softened(factors, fields["storeys"])
    parts = jnp.split(factors, np.cumsum([x.shape[1] for x in case.springs])[:-1], axis=1)
    springs = Springs(*(x * y for x, y in zip(case.springs, parts, strict=True)))
    if "weak" in fields:
        return springs._replace(shear=softened(springs.shear, -fields["weak"] @ case.weak))
    return springs


class _Linkage(NamedTuple):
    """From the floors' motion to the strains that walls and frames feel, and back for forces."""

    operator: Float[Array, "strains moving"]
    aims: Float[Array, "parts planes 3 strains"] | None

    @classmethod
    def of(cls, constants: Constants, case: Case, fields: Fields) -> Self:
        operator = constants.strains
        if "piers" in fields:
            operator = operator + fields["piers"][:, None] * constants.gradients
        if case.aims is None:
            return cls(operator, None)
        moved = np.eye(3)[..., None] + jnp.einsum("kab,qkr->qabr", MOVES, fields["moves"])
        return cls(operator, keep(summed(case.aims[:, :, :, None] * moved[:, None], axis=2)))

    def strains(self, motion: Float[Array, "d count moving"], part: int) -> Array:
        strains = motion @ self.operator.T
        return strains if self.aims is None else summed(self.aims[part, :, :, None] * strains, 1)

    def pushed(self, forces: Float[Array, "planes count first_strains"], part: int) -> Array:
        forces = jnp.pad(forces, ((0, 0), (0, 0), (0, len(self.operator) - forces.shape[-1])))
        if self.aims is None:
            return forces
        return summed(self.aims[part, :, :, None] * keep(forces)[:, None])


def _to_rotations(springs: Springs) -> Float[Array, "planes elements elements"]:
    """From the slopes of a wall's elements."""
    matrix = springs.against_rotation()
    whiten = solve_lower(cholesky(matrix), jnp.broadcast_to(jnp.eye(matrix.shape[1]), matrix.shape))
    return keep(springs.shear[..., None] * (whiten.mT @ whiten))


def _bracing(constants: Constants, springs: Springs, fields: Fields, rotations: Array) -> Array:
    """The outriggers' moments. One that has travelled feels the rotation a little further up."""
    if "outriggers" not in fields:
        return springs.outrigger[:, None] * rotations
    count = rotations.shape[-1]
    along = np.diff(np.eye(count), prepend=0, append=0) / constants.lengths
    felt = np.eye(count) + fields["outriggers"] * (along[:, 1:] + along[:, :-1]) / 2
    return (springs.outrigger[:, None] * (rotations @ felt)) @ felt.T
