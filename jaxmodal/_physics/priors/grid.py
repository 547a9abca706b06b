"""The nodes on which the prior lives: the stations, refined where few and thinned where many."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmodal._structures.line import FIXED_STATIONS, Structure

_FEWEST_ELEMENTS = 32
_ELEMENTS_PER_MODE = 4
_MOST_STATIONS_KEPT = 128
_THINNED_ELEMENTS = 96
MASSLESS = 1e-6  # of the largest mass
_SHORTEST_ELEMENT = 1e-3  # shorter ones would spoil the stiffness matrix's condition


@dataclass(frozen=True)
class Grid:
    """A structure of unit length and unit mass.

    Attributes:
        stations, nodes: Heights from 0 to 1.
        anchors: The nodes that are stations.
        floors: The ends, and the nodes between them that carry mass.
        mass: The user's mass, moved to the nearest nodes.
        spread_mass: The same, with each station's mass spread over the length around it.
    """

    supports: str
    stations: Float[np.ndarray, "stations"]
    nodes: Float[np.ndarray, "nodes"]
    anchors: Int[np.ndarray, "anchors"]
    floors: Float[np.ndarray, "floors"]
    mass: Float[np.ndarray, "nodes nodes"]
    spread_mass: Float[np.ndarray, "nodes"]
    mass_is_given: bool

    @property
    def is_upright(self) -> bool:
        """Whether it is a building or a tower, and no span."""
        return self.supports in ("fixed-free", "flexible-free")

    @property
    def mass_is_assumed(self) -> bool:
        """Whether the prior should doubt the mass."""
        return self.is_upright and not self.mass_is_given

    @property
    def free(self) -> Bool[np.ndarray, "nodes"]:
        """Which nodes can move."""
        free = np.ones(len(self.nodes), dtype=bool)
        free[list(FIXED_STATIONS[self.supports])] = False
        return free


def make_grid(structure: Structure, highest_mode: int) -> Grid:
    """A grid that is fine enough for the modes up to this one."""
    # Rounded, so that the unit of length cannot break a tie.
    stations = structure.normalize(structure.heights).round(12)
    elements = max(_FEWEST_ELEMENTS, _ELEMENTS_PER_MODE * highest_mode)
    is_dense = len(stations) > _MOST_STATIONS_KEPT
    gap = 1 / max(_THINNED_ELEMENTS, elements) if is_dense else _SHORTEST_ELEMENT
    nodes, anchors = make_nodes(stations, gap, elements)
    mass = shared_out(structure.mass, stations, nodes)
    if mass.ndim == 1:
        lumped, mass = structure.mass, np.diag(mass)
    else:
        lumped, mass = np.diag(structure.mass), shared_out(mass.T, stations, nodes)
    is_floor = np.diag(mass) > MASSLESS * mass.max()
    is_floor[[0, -1]] = True
    spread = _spread(lumped, stations, nodes, structure.fixed)
    mass /= max(mass.sum(), np.trace(mass))
    floors, is_given = nodes[is_floor], structure.mass_is_given
    return Grid(structure.supports, stations, nodes, anchors, floors, mass, spread, is_given)


def make_nodes(
    stations: Float[np.ndarray, "stations"], gap: float, elements: int
) -> tuple[Float[np.ndarray, "nodes"], Int[np.ndarray, "anchors"]]:
    """Drop stations that crowd within a gap, then cut long stretches into about so many pieces."""
    kept = _thinned(stations, gap)
    pieces = np.maximum(1, np.rint(np.diff(kept) * elements - 1e-6)).astype(int)
    anchors = np.append(0, np.cumsum(pieces))
    return np.interp(np.arange(anchors[-1] + 1), anchors, kept), anchors


def tributary_edges(points: Float[np.ndarray, "n"]) -> Float[np.ndarray, "n+1"]:
    """The ends of the length that is nearest to each point."""
    return np.concatenate([[0.0], (points[1:] + points[:-1]) / 2, [1.0]])


def _thinned(stations: Float[np.ndarray, "stations"], gap: float) -> Float[np.ndarray, "kept"]:
    """Both ends, and stations between them that are at least `gap` apart."""
    gap -= 1e-9  # stations exactly a gap apart are kept
    kept = [0.0]
    while (station := stations[np.searchsorted(stations, kept[-1] + gap)]) < 1 - gap:
        kept.append(station)
    return np.array([*kept, 1.0])


def shared_out(values: np.ndarray, points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Rows at some points, each divided between the nodes on either side."""
    below = np.searchsorted(nodes[1:-1], points, side="right")
    upper = (points - nodes[below]) / np.diff(nodes)[below]
    totals = np.zeros((len(nodes), *values.shape[1:]))
    for share, node in ((1 - upper, below), (upper, below + 1)):
        np.add.at(totals, node, (share * values.T).T)
    return totals


def _spread(
    lumped: Float[np.ndarray, "stations"],
    stations: Float[np.ndarray, "stations"],
    nodes: Float[np.ndarray, "nodes"],
    fixed: Bool[np.ndarray, "stations"],
) -> Float[np.ndarray, "nodes"]:
    carries = lumped > MASSLESS * lumped.max()
    points = np.unique(np.append(stations[carries], stations[fixed]))
    edges = tributary_edges(points)
    lengths = np.maximum(np.diff(edges), 1e-12)
    # A support holds no mass of its own, so it takes the density beside it.
    density = lumped[carries] / lengths[np.searchsorted(points, stations[carries])]
    below = np.append(0, np.cumsum(np.interp(points, stations[carries], density) * lengths))
    return np.diff(np.interp(tributary_edges(nodes), edges, below / below[-1]))
