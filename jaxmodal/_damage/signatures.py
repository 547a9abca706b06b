"""What a loss in each storey would change in the measured modes, to first order in flexibility.

A storey of a building has five ways to change: in either sway, in twist, and in the coupling of
either sway with twist. A kind of damage is a combination of them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxmodal._compute.linalg import solve_symmetric
from jaxmodal._compute.small import Array, rows_of
from jaxmodal._physics.laplace import paired_modes
from jaxmodal._physics.modes import Modes, imbalances, moved_by, solve
from jaxmodal._physics.observation import observe
from jaxmodal._physics.physics import Physics
from jaxmodal._physics.posterior import Draw, Shared
from jaxmodal._physics.prior import Fields, System
from jaxmodal._physics.priors.beam import BeamPhysics
from jaxmodal._physics.priors.mechanics import MOVES
from jaxmodal._physics.priors.patterns import beam_storeys
from jaxmodal._physics.space import Space

# Each kind's amounts of the five ways, and its chance: all round, along one axis, or on one side.
_KINDS_IN_A_BUILDING = {
    (1, 1, 1, 0, 0): 0.46,
    **dict.fromkeys([(1, 0, 0.5, 0, 0), (0, 1, 0.5, 0, 0)], 0.13),
    **dict.fromkeys([(1, 0, 0.5, 1, 0), (1, 0, 0.5, -1, 0)], 0.07),
    **dict.fromkeys([(0, 1, 0.5, 0, 1), (0, 1, 0.5, 0, -1)], 0.07),
}
PLAIN_KINDS = 3  # the first of them, which are on no side
_WAYS = np.array([*(np.diag(x) / 2 for x in np.eye(3)), *MOVES[:2]])  # as changes of the strains


class Strains(NamedTuple):
    """For physics whose springs we do not know: an upright structure's slopes, or a span's kinks.

    The stiffness against slopes is that of a spring on each, as in a frame, and of one between
    each two, as in a wall. A storey owns the first kind, and half of each of the second.
    """

    of_motion: Float[Array, "strains moving"]
    to_motion: Float[Array, "moving strains"]
    shares: Float[Array, "storeys strains"]
    are_slopes: Bool[Array, ""]


class Storeys(NamedTuple):
    """How to weaken each storey: by the `springs` of our own mechanics, or else by `strains`.

    Attributes:
        kinds, chances: What each kind of damage is of the ways to change, and its probability.
        floors: The share of each moving node's mass that belongs to the floor above each storey.
    """

    springs: Fields | None
    strains: Strains | None
    kinds: Float[Array, "kinds ways"]
    chances: Float[Array, "kinds"]
    floors: Float[Array, "storeys moving"]


class Signatures(NamedTuple):
    """Changes of each mode's readings, with the log frequency last, in the units of the readings.

    Attributes:
        losses: Per unit of flexibility that a storey gains, over its own.
        masses: Per unit of mass that a floor gains, over its own.
    """

    losses: Float[Array, "kinds storeys modes sensors+1"]
    masses: Float[Array, "storeys modes sensors+1"]
    log_frequencies: Float[Array, "modes"]


def storeys_of(
    physics: Physics, structure: Any, system: System, space: Space, numbers: np.ndarray
) -> Storeys:
    heights, components = structure.heights, system.traits.components
    moving = np.asarray(system.to_nodes)[: len(space.nodes), : len(system.weights)].argmax(axis=0)
    floors = _shares(np.convolve(heights, [0.5, 0.5], "valid"), heights[-1], space.nodes[moving])
    known = _KINDS_IN_A_BUILDING if components > 1 else {(1,): 1.0}
    kinds, chances = np.array([*known], dtype=float), np.array([*known.values()])
    if isinstance(physics, BeamPhysics):
        mesh = physics._parts(numbers, space.to_user)[1]
        return Storeys(beam_storeys(mesh), None, kinds, chances, floors)
    return Storeys(None, _strains(structure, moving), kinds, chances, floors)


def signatures(storeys: Storeys, shared: Shared, draw: Draw) -> Signatures:
    """A question to the engine."""
    system, layout, guess = shared.system, shared.layout, draw.explanation
    seen, reader = observe(system, layout, draw.readings), layout.reader @ system.to_nodes
    modes = solve(system, rows_of(shared.cases, guess.case), system.fields(draw.z))
    of = paired_modes(system, seen, modes, guess.pairing, reader)[-1]
    shapes, count = of.factors @ modes.vectors, len(storeys.floors)
    if storeys.springs is None:
        assert storeys.strains is not None
        weakened = _by_strains(system, modes, storeys.strains, shapes)
    else:
        soft = modes.fields.get("storeys", 0.0) + jnp.zeros_like(storeys.springs["storeys"][0])
        fields = modes.fields | {"storeys": soft}
        patterns = dict(sorted(storeys.springs.items(), reverse=True))  # the couplings last
        weakened = imbalances(system, modes._replace(fields=fields), of, patterns)
    given = system.constants, modes.case, modes.fields, modes.fields, shapes
    floors = jnp.tile(storeys.floors, system.traits.components)
    floors = jnp.pad(floors, ((0, 0), (0, shapes.shape[1] - floors.shape[1])))
    loaded = -(of.eigenvalues * system.mechanics.forces(*given)[1])[:, None] * floors

    reader = reader if layout.mixing is None else layout.mixing @ reader
    forces = jnp.concatenate([weakened, loaded], axis=1)
    of_shapes, of_frequencies = moved_by(system, modes, of, reader, forces)
    changes = jnp.concatenate([seen.scale[:, None, None] * of_shapes, of_frequencies[:, None]], 1)
    changes *= guess.pairing.is_paired[:, None, None]
    ways = jnp.moveaxis(changes, -1, 0).reshape(-1, count, *changes.shape[:2])
    log_frequencies = jnp.log(of.eigenvalues[:, 0]) / 2
    return Signatures(jnp.tensordot(storeys.kinds, ways[:-1], 1), ways[-1], log_frequencies)


def _by_strains(
    system: System, modes: Modes, strains: Strains, shapes: Float[Array, "modes rows"]
) -> Float[Array, "modes changes rows"]:
    components, identity = system.traits.components, jnp.eye(shapes.shape[1])
    rows, ways = components * len(system.weights), _WAYS if components > 1 else _WAYS[:1, :1, :1]
    whole = system.mechanics.forces(system.constants, modes.case, *[modes.fields] * 2, identity)[0]
    stiffness, coupling = whole[:rows, :rows], whole[rows:, :rows]
    if len(coupling):
        stiffness -= coupling.T @ solve_symmetric(whole[rows:, rows:], coupling)

    back = jnp.kron(np.eye(components), strains.to_motion)
    layout = components, len(strains.of_motion)
    blocks = (back.T @ stiffness @ back).reshape(*layout, *layout)
    blocks = (blocks + blocks.transpose(2, 1, 0, 3)) / 2

    def resisted(x: Float[Array, "d strains"]) -> Float[Array, "storeys d strains"]:
        """By each storey's own part of the stiffness."""
        own, other = jnp.einsum("aebj,be->eaj", blocks, x), jnp.einsum("aebj,bj->eaj", blocks, x)
        here = (other + strains.are_slopes * own).sum(axis=2, keepdims=True)
        halves = own - strains.are_slopes * other + here * np.eye(layout[1])[:, None]
        return jnp.tensordot(strains.shares, halves, 1) / 2

    def forces(shape: Float[Array, "rows"]) -> Float[Array, "changes rows"]:
        x = shape[:rows].reshape(components, -1) @ strains.of_motion.T
        changed = jnp.einsum("wab,saj->wsbj", ways, resisted(x)) + jax.vmap(resisted)(ways @ x)
        return -(changed @ strains.of_motion).reshape(-1, rows)

    return jnp.pad(jax.vmap(forces)(shapes), ((0, 0), (0, 0), (0, len(coupling))))


def _strains(structure: Any, moving: np.ndarray) -> Strains:
    """A last row, for a first station that can move, belongs to no storey."""
    supports, lengths = structure.supports, np.diff(structure.heights)
    stations, shares = np.eye(len(lengths) + 1)[:, moving], np.eye(len(lengths))
    strains = np.diff(stations, axis=0) * lengths.mean() / lengths[:, None]
    if not (is_upright := supports in ("fixed-free", "flexible-free")):
        is_held = supports == "fixed-fixed"
        bends = np.r_[is_held, [True] * (len(lengths) - 1), is_held]
        beside = np.eye(len(lengths), len(bends)) + np.eye(len(lengths), len(bends), 1)
        strains = np.diff(strains, axis=0, prepend=0, append=0)[bends]
        shares = (beside / beside.sum(axis=0))[:, bends]
    strains, shares = np.vstack([strains, stations[:1]]), np.pad(shares, ((0, 0), (0, 1)))
    return Strains(strains, np.linalg.pinv(strains), shares, np.array(is_upright))


def _shares(starts: np.ndarray, end: float, nodes: np.ndarray) -> Float[np.ndarray, "parts nodes"]:
    """Of each node's tributary length, in each of the stretches that begin at these heights."""
    edges, ends = (
        np.r_[starts[0], np.convolve(nodes, [0.5, 0.5], "valid"), end],
        np.r_[starts[1:], end],
    )
    overlap = np.minimum(ends[:, None], edges[1:]) - np.maximum(starts[:, None], edges[:-1])
    return overlap.clip(0) / np.diff(edges).clip(1e-12)
