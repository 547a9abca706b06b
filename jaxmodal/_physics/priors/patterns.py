"""The ways in which a real structure's stiffness may differ from a reference, and by how much.

A pattern is one such way, such as "the upper half is stiffer" or "the walls stand further east".
Its amount is an entry of z. It has a standard deviation for each of three kinds of doubt, which a
regime adds in squares, each times a factor.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmodal._physics.priors.grid import Grid
from jaxmodal._physics.priors.mechanics import MOVES
from jaxmodal._physics.priors.mesh import Mesh

MOVE_STD = np.array([0.25, 0.25, 0.2, 0.07])  # in radii of gyration, or radians
_GROUND_STOREY = 1 / 3
_CORRELATION_LENGTH, _BENDING_WAVES = 0.25, 3
_LINE_TRAVEL, _PIER_TRAVEL = 0.04, 0.025  # of the length
_SHARED_WAVES, _OWN_WAVES, _MOVE_WAVES, _PIER_WAVES = 12, 5, 4, 3


class Pattern(NamedTuple):
    """What it adds to one field of the mechanics, and its three standard deviations."""

    field: str
    values: Any
    stds: tuple[float, float, float]


class _Springs:
    """The springs of one plane: the height of each, and masks for their kinds."""

    def __init__(self, mesh: Mesh) -> None:
        nodes, middles = mesh.grid.nodes, mesh.middles
        places = [nodes, middles, middles, middles, nodes[mesh.grounded], [0.5]]
        masks = np.eye(6, dtype=bool).repeat([len(x) for x in places], axis=1)
        self.height = np.concatenate(places)
        self.bending, self.shear, self.outrigger, self.frame, self.ground, self.cable = masks
        self.above_ground = self.bending | self.shear | self.frame
        self.direct = self.frame | self.ground | self.cable
        # Stiffness tends to jump where the plan does, as at a podium or a setback.
        plan = np.interp(self.height, middles, np.log(mesh.squared_radii)) * self.above_ground
        self.like_the_plan = plan / max(1, np.ptp(plan))

    def wave(self, half_waves: int) -> Float[np.ndarray, "springs"]:
        return np.cos(np.pi * half_waves * self.height) * self.above_ground


def line_patterns(mesh: Mesh, highest_mode: int) -> list[Pattern]:
    """The doubts: a field with exponential correlation; storeys that differ independently; and each
    end spring, soft storey, outrigger, cable, pier and extra mass."""
    springs, supports = _Springs(mesh), mesh.grid.supports

    def smooth(n: int) -> float:
        return (4 * _CORRELATION_LENGTH / (1 + (np.pi * n * _CORRELATION_LENGTH) ** 2)) ** 0.5

    waves = range(1, np.clip(2 * highest_mode + 3, 13, 27) + 1)  # mode j feels wave 2j most
    sizes = [(springs.wave(n), (smooth(n), 1, 0)) for n in waves]
    sizes += [(springs.wave(n) * springs.bending, (smooth(n), 0, 0)) for n in range(_BENDING_WAVES)]
    base, top = (springs.bending & (springs.height == x) for x in (0, 1))
    features: list[tuple[str, Any]] = [("load", 1.0)]
    if mesh.is_upright:
        masks = [base, springs.outrigger] + [springs.ground] * (supports == "flexible-free")
        features += [("outriggers", _LINE_TRAVEL), *(("weak", x) for x in np.eye(3))]
    elif supports == "free-free":
        masks = []
    else:
        masks = [base, top, springs.cable, springs.ground]
        features = [("piers", _LINE_TRAVEL * springs.ground[springs.direct])]
    features += [("sizes", x[None]) for x in masks]
    patterns = [Pattern("sizes", values[None], stds) for values, stds in sizes]
    return patterns + [Pattern(*x, (0, 0, 1)) for x in features]


def building_patterns(mesh: Mesh) -> list[Pattern]:
    """The doubts: what any reference gets wrong, such as each plane's stiffness; stiffness that
    varies along the height; and walls and frames that stand elsewhere, or wander."""
    springs = _Springs(mesh)
    lobby = (springs.height < mesh.grid.floors[1]) & (springs.shear | springs.frame)
    more_frame = (springs.frame - 0.5) * ~springs.outrigger
    shared = [
        *((springs.wave(n), (0, 0.35 / n + 0.03, 0)) for n in range(1, _SHARED_WAVES + 1)),
        *((springs.wave(n) * ~springs.frame, (0, 0.3 / n, 0)) for n in (1, 2)),
        (lobby, (0.2, 0.3, 0)),
        (lobby & springs.frame & mesh.is_upright, (0.3, 0.5, 0)),  # it may lack the infill
        (more_frame, (0.7, 0, 0)),
        (springs.ground, (0.6, 0, 0)),
    ]
    own = [
        (~springs.outrigger, (0.4, 0, 0)),
        (more_frame, (0.7, 0, 0)),
        (springs.bending, (0.5, 0, 0)),
        (springs.bending & np.isin(springs.height, (0, 1)), (0, 0.5, 0)),  # the ends rock
        (springs.ground | springs.cable, (0.3 if mesh.is_upright else 1, 0, 0)),
        (springs.like_the_plan, (0.4, 0.3, 0)),
        *((springs.wave(n), (0, 0.15 / n, 0.1 / n)) for n in range(1, _OWN_WAVES + 1)),
    ]
    felt = ~springs.ground if mesh.grid.supports in ("fixed-free", "free-free") else 1
    felt = felt * ~(springs.cable & mesh.grid.supports.endswith("-free"))
    patterns = [Pattern("sizes", np.tile(x * felt, (3, 1)), stds) for x, stds in shared]
    patterns += [
        Pattern("sizes", np.outer(i, x * felt), stds) for i in np.eye(3) for x, stds in own
    ]
    for n in range(0 if mesh.grid.supports.endswith("-free") else _PIER_WAVES):
        travel = (np.cos(np.pi * n * springs.height) * springs.ground)[springs.direct]
        patterns.append(Pattern("piers", travel, (_PIER_TRAVEL, 0, 0)))

    together, apart, level = (1, 1), (1, -1), np.ones_like(springs.height)
    # In a floating building, a wall that wandered would resist rigid rotation.
    wandering = (0, 1) if mesh.grid.supports == "free-free" else together
    profiles = [
        (together, level, (0.6, 0, 0.6)),
        (apart, level, (0.1, 0, 0.6)),
        (wandering, springs.like_the_plan, (0.4, 0, 0.6)),
        *((wandering, springs.wave(n), (0, 0, 0.3 / n)) for n in range(1, _MOVE_WAVES + 1)),
    ]
    for move in np.eye(len(MOVES)) * MOVE_STD:
        for parts, along, stds in profiles:
            values = np.einsum("q,k,r->qkr", parts, move, along[springs.direct])
            patterns.append(Pattern("moves", values, stds))
    for move in np.diag(MOVE_STD)[: 2 * mesh.is_upright]:  # or lack it on one side
        values = np.einsum("q,k,r->qkr", together, move, lobby[springs.direct])
        patterns.append(Pattern("moves", values, (0, 0, 0.6)))
    return [x for x in patterns if np.abs(x.values).max() > 1e-9]


def storey_patterns(mesh: Mesh) -> Float[np.ndarray, "storeys springs"]:
    """The share of each spring's flexibility that lies in each storey of the mesh."""
    springs, ends = _Springs(mesh), mesh.grid.nodes[mesh.grid.anchors, None]
    inside = sum(
        (ends[:-1] < x) & (x < ends[1:]) for x in (springs.height - 1e-9, springs.height + 1e-9)
    )
    return inside / 2 * springs.above_ground


def lumped_storeys(mesh: Mesh, fine: Grid) -> Float[np.ndarray, "2 storeys nodes"] | None:
    """`System.lumped` on a finer grid, or None if the mesh has every storey."""
    ends, floors = mesh.grid.nodes[mesh.grid.anchors], fine.nodes[fine.anchors]
    across, zigzags = [], []
    for low, high in pairwise(ends):
        inner = floors[(floors > low + 1e-9) & (floors < high - 1e-9)]
        teeth = np.r_[0, (-1.0) ** np.arange(len(inner)) / 2, 0]
        zigzags.append(np.interp(fine.nodes, np.r_[low, inner, high], teeth))
        bottom, top = (
            np.arange(len(fine.nodes)) == np.abs(fine.nodes - x).argmin() for x in (low, high)
        )
        across.append(1.0 * top - bottom)
    return np.array([across, zigzags]) if np.any(zigzags) else None


def soft_shares(storeys: int, has_ground_storey: bool) -> Float[np.ndarray, "storeys"]:
    """Which storey is soft, if one is. Lobbies and garages make the lowest the likeliest."""
    ground = _GROUND_STOREY * has_ground_storey
    return (1 - ground) / storeys + ground * (np.arange(storeys) == 0)


def normalised(
    patterns: list[Pattern], factors: Float[np.ndarray, "regimes 3"], chances: np.ndarray
) -> tuple[dict[str, np.ndarray], Float[np.ndarray, "regimes size"]]:
    """The patterns of each field for a z of unit variance, and its spread in each regime."""
    patterns = sorted(patterns, key=lambda x: x.field)
    variances = np.square(factors) @ np.square([x.stds for x in patterns]).T
    overall = np.average(variances, axis=0, weights=chances)
    fields: dict[str, list] = {}
    for pattern, variance in zip(patterns, overall, strict=True):
        fields.setdefault(pattern.field, []).append(np.sqrt(variance) * pattern.values)
    return {name: np.array(x) for name, x in fields.items()}, np.sqrt(variances / overall)


def beam_storeys(mesh: Mesh) -> dict[str, np.ndarray]:
    """Patterns that weaken each real storey in each plane, and that move it along either axis."""
    ends, floors = mesh.grid.nodes[mesh.grid.anchors], mesh.grid.stations[:, None]
    overlap = np.minimum(floors[1:], ends[1:]) - np.maximum(floors[:-1], ends[:-1])
    shares, planes = overlap.clip(0) / np.diff(ends) @ storey_patterns(mesh), np.eye(mesh.planes)
    sizes = np.einsum("pq,sk->psqk", planes, shares).reshape(-1, mesh.planes, shares.shape[1])
    if mesh.planes == 1:
        return {"storeys": sizes}
    direct = shares[:, _Springs(mesh).direct]
    moves = np.einsum("mk,q,sr->msqkr", np.eye(2, len(MOVES)), np.ones(2), direct)
    return {"storeys": sizes, "moves": moves.reshape(-1, *moves.shape[2:])}
