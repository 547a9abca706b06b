"""The nodes on which reference structures are solved, and what their springs feel there."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float

from jaxmodal._physics.priors.grid import MASSLESS, Grid, make_nodes, shared_out, tributary_edges
from jaxmodal._structures.building import Building

_FEWEST_ELEMENTS, _USUAL_ELEMENTS, _MOST_ELEMENTS = 10, 24, 48
_ELEMENTS_PER_MODE = 1.5


@dataclass(frozen=True)
class Mesh:
    """A structure of unit height, mass and radius of gyration, in its own axes.

    Attributes:
        grid: The nodes, with the mass that sways.
        mass: Over the components, and within each over the nodes.
        centres, squared_radii: Of a building: those of the floor that each element carries.
        storeys: The height of each element's storey, over the usual one.
    """

    grid: Grid
    mass: Float[np.ndarray, "freedoms freedoms"]
    centres: Float[np.ndarray, "elements 2"]
    squared_radii: Float[np.ndarray, "elements"]
    storeys: Float[np.ndarray, "elements"]

    @property
    def is_upright(self) -> bool:
        return self.grid.is_upright

    @property
    def planes(self) -> int:
        return len(self.mass) // len(self.grid.nodes)

    @property
    def elements(self) -> int:
        return len(self.grid.nodes) - 1

    @property
    def middles(self) -> Float[np.ndarray, "elements"]:
        return (self.grid.nodes[1:] + self.grid.nodes[:-1]) / 2

    @property
    def lengths(self) -> Float[np.ndarray, "nodes"]:
        return np.diff(tributary_edges(self.grid.nodes))

    @property
    def grounded(self) -> Bool[np.ndarray, "nodes"]:
        """Which nodes may have a spring to the ground: the base, or any along a span."""
        return (self.grid.nodes == 0) | (not self.grid.supports.endswith("-free"))

    @property
    def strains(self) -> Float[np.ndarray, "strains nodes"]:
        """Each element's slope, each grounded node's translation, and the mean translation."""
        identity = np.eye(len(self.grid.nodes))
        slopes = np.diff(identity, axis=0) / np.diff(self.grid.nodes)[:, None]
        return np.vstack([slopes, identity[self.grounded], self.lengths])

    @property
    def gradients(self) -> Float[np.ndarray, "strains nodes"]:
        """How `strains` change if the springs to the ground move along the length."""
        along = np.gradient(np.eye(len(self.grid.nodes)), self.grid.nodes, axis=0)
        return np.pad(along[self.grounded], ((self.elements, 1), (0, 0)))


def line_mesh(grid: Grid) -> Mesh:
    ones = np.ones(len(grid.nodes) - 1)
    return Mesh(grid, grid.mass, np.zeros((len(ones), 2)), ones, ones)


def building_mesh(
    building: Building, fine: Grid, to_user: Float[np.ndarray, "3 3"], modes: int
) -> Mesh:
    """A mesh whose nodes are floors, unless these are too many or too few."""
    wanted = np.clip(_ELEMENTS_PER_MODE * modes, _USUAL_ELEMENTS, _MOST_ELEMENTS)
    fewest = np.clip(modes, _FEWEST_ELEMENTS, wanted)
    nodes, anchors = make_nodes(fine.stations, 0.7 / wanted, fewest)
    blocks = to_user.T @ building.mass_matrix @ to_user / building.mass.sum()
    blocks = shared_out(blocks, fine.stations, nodes)
    swaying = blocks[:, 0, 0]
    is_floor = swaying > MASSLESS * swaying.max()
    is_floor[[0, -1]] = True
    below = np.append(0, np.cumsum(fine.spread_mass))
    spread = np.diff(np.interp(tributary_edges(nodes), tributary_edges(fine.nodes), below))
    floors, mass = nodes[is_floor], np.diag(swaying)
    grid = replace(fine, nodes=nodes, anchors=anchors, floors=floors, mass=mass, spread_mass=spread)
    whole = np.einsum("nab,nk->anbk", blocks, np.eye(len(nodes))).reshape(3 * len(nodes), -1)
    return Mesh(grid, whole, *_plans(grid, blocks))


def _plans(grid: Grid, mass: Float[np.ndarray, "nodes 3 3"]) -> tuple[np.ndarray, ...]:
    """The `centres`, `squared_radii` and `storeys` of a mesh, kept from extremes."""
    middles = (grid.nodes[1:] + grid.nodes[:-1]) / 2
    floors = np.flatnonzero(mass[:, 0, 0] > MASSLESS * mass[:, 0, 0].max())
    carried = mass[floors[np.searchsorted(grid.nodes[floors[:-1]], middles)]]
    twisting = carried[:, 2] / carried[:, 0, :1]
    centres = np.column_stack([twisting[:, 1], -twisting[:, 0]])
    squared_radii = twisting[:, 2] - (centres**2).sum(axis=1)
    storeys = np.diff(grid.stations)[np.searchsorted(grid.stations, middles - 1e-9) - 1]
    return centres, squared_radii.clip(0.1, 10), (storeys / np.median(storeys)).clip(0.4, 2.5)
