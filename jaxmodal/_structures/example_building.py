"""A building whose modes sway and twist together, for the demonstration."""

import numpy as np
from jaxtyping import Float
from scipy.linalg import block_diag, eigh

from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.plans import rectangle

_FLOORS, _STOREY, _MASS = 20, 3.5, 900.0  # in metres and tonnes
_SIDES = np.array([36.0, 24.0])
_FRAMES = Channels(0, [0, 0, -18, 18], [-12, 12, 0, 0], [0, 0, 90, 90])
_FRAME_STIFFNESS = np.array([4e5, 6e5, 3e5, 5e5])  # of the lowest storey, in kN/m
_CORE = Channels(0, 6, 3, [0, 90])
_CORE_RIGIDITY = np.array([4e8, 9e8])  # in kN m²


def example_building(
    modes: int,
) -> tuple[Building, Float[np.ndarray, "stations 3 modes"], Float[np.ndarray, "modes"]]:
    """Four frames around an off-centre core; its lowest modes, of unit norm; and their Hz."""
    heights = _STOREY * np.arange(_FLOORS + 1)
    mass = np.full(_FLOORS, _MASS)
    inertia = mass * (_SIDES @ _SIDES) / 12
    building = Building(heights, mass, inertia, outline=rectangle((0, 0), _SIDES))

    drifts = np.diff(np.eye(_FLOORS), axis=0, prepend=0)
    frame = drifts.T @ (np.linspace(1, 0.5, _FLOORS)[:, None] * drifts)
    low, high = (f.outer(heights[1:], heights[1:]) for f in (np.minimum, np.maximum))
    cantilever = np.linalg.inv(low**2 * (3 * high - low) / 6)
    stiffness = sum(
        np.kron(unit, lines.weights.T @ (sizes[:, None] * lines.weights))
        for unit, lines, sizes in (
            (frame, _FRAMES, _FRAME_STIFFNESS),
            (cantilever, _CORE, _CORE_RIGIDITY),
        )
    )
    squares, vectors = eigh(
        stiffness, block_diag(*building.mass_matrix[1:]), subset_by_index=(0, modes - 1)
    )
    shapes = np.pad(vectors.reshape(_FLOORS, 3, modes), ((1, 0), (0, 0), (0, 0)))
    balanced = building.balanced(shapes)
    signs = np.sign(balanced[np.abs(balanced).argmax(axis=0), np.arange(modes)])
    return (
        building,
        shapes * signs / np.linalg.norm(balanced, axis=0),
        np.sqrt(squares) / (2 * np.pi),
    )
