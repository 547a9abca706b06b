"""What a prior takes from the structure alone: nodes, axes, mode numbers and the discrepancy."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmodal._compute.small import Array
from jaxmodal._errors import InputError, as_arrays, check_count, is_traced
from jaxmodal._limits import MAX_PHYSICS_ROWS
from jaxmodal._physics.axes import to_own_axes
from jaxmodal._physics.prior import Traits, numbered, unnumbered
from jaxmodal._physics.space import Space, building_root, covariance_blocks, kernel_root

_MODEL_MODES = 100  # that span the discrepancy of a `Model`


class Frame(NamedTuple):
    """The fields are those of a `System` and a `Prior`.

    Attributes:
        free: Which nodes can move.
        mass: The user's, in the user's rows. Only a frame whose nodes are stations has it.
    """

    space: Space
    free: Bool[np.ndarray, "nodes"]
    weights: Float[np.ndarray, "moving"]
    anchors: Int[np.ndarray, "anchors"]
    kernel_root: Float[np.ndarray, "#modes freedoms basis"]
    numbers: Int[np.ndarray, "candidates"]
    choices: Int[np.ndarray, "modes offsets"] | None
    floats: bool
    mass: Any = None

    @property
    def components(self) -> int:
        return len(self.space.to_user)

    @property
    def to_user_rows(self) -> Float[np.ndarray, "rows rows"]:
        """From the engine's rows, a component at a time, to the user's, a station at a time."""
        identity = np.eye(self.free.sum())
        return np.einsum("ab,sn->sabn", self.space.to_user, identity).reshape(len(self.mass), -1)

    def traits(self, **others: Any) -> Traits:
        return Traits(tuple(self.anchors.tolist()), self.components, self.floats, **others)

    def of_system(self, rows: int) -> dict[str, Any]:
        """Its fields of a `System` with this many rows, the hidden ones included."""
        to_nodes = np.kron(np.eye(self.components), np.eye(len(self.free))[:, self.free])
        return {
            "to_nodes": np.pad(to_nodes, ((0, 0), (0, rows - to_nodes.shape[1]))),
            "weights": self.weights,
            "numbers": self.numbers,
            "kernel_root": self.kernel_root,
            "kernel_blocks": covariance_blocks(self.kernel_root, self.components, self.anchors),
        }


def frame_on(
    space: Space, free: np.ndarray, anchors: np.ndarray, numbers: np.ndarray, floats: bool
) -> Frame:
    """A line's modes have the numbers that the user gave. A building's may come in any order."""
    nodes = np.asarray(space.nodes)
    weights = (np.convolve(np.diff(nodes), [0.5, 0.5]) / np.ptp(nodes))[free]
    if len(space.to_user) > 1:
        root = building_root(nodes, free, len(numbers))
        return Frame(space, free, weights, anchors, root, unnumbered(len(numbers)), None, floats)
    root = np.stack([kernel_root(nodes, free, number) for number in numbers])
    return Frame(space, free, weights, anchors, root, *numbered(numbers, floats), floats)


def station_frame(structure: Any, places: Any, numbers: Int[np.ndarray, "modes"]) -> Frame:
    """With a node at each station, or at each row of a `Model`."""
    check_count("the number of degrees of freedom", structure.fixed.size, most=MAX_PHYSICS_ROWS)
    if structure.kind == "model":
        return _model_frame(structure, numbers)
    heights, free = structure.heights, ~structure.fixed.reshape(len(structure.heights), -1)[:, 0]
    space = Space(heights, heights, None, axes_of(structure, places))
    frame = frame_on(space, free, np.arange(len(free)), numbers, structure.supports == "free-free")
    mass = structure.mass_matrix
    if mass.ndim == 3:
        mass = np.einsum("sab,sn->sanb", mass, np.eye(len(free))).reshape(3 * len(free), -1)
    moving = ~structure.fixed.ravel()
    return frame._replace(mass=(np.diag(mass) if mass.ndim == 1 else mass)[np.ix_(moving, moving)])


def axes_of(structure: Any, places: Any) -> Float[np.ndarray, "d d"]:
    """From the engine's own axes to the user's."""
    is_building = structure.kind == "building"
    return np.linalg.inv(to_own_axes(structure, places)) if is_building else np.ones((1, 1))


def located(structure: Any, sensors: Any) -> Any:
    """The places of a user's sensors, checked. A line's heights may be traced."""
    if structure.kind != "line" or not is_traced(sensors):
        return structure.locate(sensors).places
    if (heights := as_arrays("sensors", sensors)).ndim != 1:
        raise InputError(f"sensors must list heights, but has shape {heights.shape}")
    return heights


def read_by(
    structure: Any, space: Space, places: Any
) -> tuple[Float[Array, "sensors freedoms"], Float[Array, "sensors d"]]:
    """What sensors read of a shape at the nodes, and of one node's components."""
    aims = np.ones((len(places), 1))
    if structure.kind == "model":
        return structure.locate(places).matrix(len(space.nodes)).toarray(), aims
    if structure.kind == "building":
        places, aims = places.height, places.weights @ space.to_user
    return space.reader(places, aims), aims


def _model_frame(model: Any, numbers: Int[np.ndarray, "modes"]) -> Frame:
    """Rows differ in kind, so a shape is measured by its mass. The discrepancy is a sum of the
    model's modes, which fades above the measured ones."""
    rows, found = np.arange(len(model.fixed), dtype=float), model.spectrum.modes(_MODEL_MODES)
    mass, eigenvalues = model.mass.toarray(), found.eigenvalues
    highest = eigenvalues[min(found.rigid + numbers.max(), len(eigenvalues)) - 1]
    weights = np.diag(mass) / np.trace(mass)
    root = found.shapes / np.sqrt(1 + eigenvalues / highest)
    root = root[None] / np.sqrt(np.sum(weights @ root**2))
    space, free = Space(rows, rows, None, np.ones((1, 1))), np.ones(len(rows), dtype=bool)
    candidates = unnumbered(numbers.max())
    return Frame(
        space, free, weights, np.zeros(1, int), root, candidates, None, found.rigid > 0, mass
    )
