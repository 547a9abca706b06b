"""The modes of one reference beam, and how they move when its stiffness does.

The beam is a wall that bends and shears, beside a frame that only shears. Nodes translate and the
elements between them rotate. Its strain energy is ½ Σ w ε² over springs w with strains ε.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use, and a bank that was kept needs none
from jaxtyping import Float, Int

from jaxmodal._methods.beam.grid import Grid, tributary_edges

_SHIFT = 1.0  # K + M can be factored even where the beam floats
_STRAINLESS = 1e-4  # gives a rigid mode a logarithm
_SMALLEST_GAP = 0.05  # first-order theory fails between modes whose eigenvalues are closer

# The uncertain patterns of log stiffness: cosines of all of it, cosines of the bending stiffness
# alone, and single features.
_BENDING_WAVES, _FEATURES = 3, 8
_CORRELATION_LENGTH = 0.25
_TRAVEL = 0.04  # of a pier or an outrigger along the length, per unit of its feature


@dataclass
class Beam:
    """Springs and masses on a grid.

    Attributes:
        bending: Against the change of rotation at each node; at an end, against the ground.
        shear: Against the difference between an element's slope and its rotation.
        frame: Against an element's slope. A taut cable acts in the same way.
        outrigger: Against an element's rotation.
        ground: Against a node's translation.
        cable: Against the mean translation, which stretches a sagging cable or an arch.
        weak: Patterns of log `shear` that stiffen a soft storey, move it up and move it down.
        extra_mass: What the beam carries beyond the user's mass.
        rigid_modes: How many of the lowest modes have no strain, and so no number.
    """

    bending: Float[np.ndarray, "nodes"]
    shear: Float[np.ndarray, "elements"]
    frame: Float[np.ndarray, "elements"]
    outrigger: Float[np.ndarray, "elements"]
    ground: Float[np.ndarray, "nodes"]
    cable: float
    weak: Float[np.ndarray, "elements 3"]
    mass: Float[np.ndarray, "nodes nodes"]
    extra_mass: Float[np.ndarray, "nodes nodes"]
    rigid_modes: int = 0


class Modes(NamedTuple):
    """Shapes of unit root mean square and log ω, each with its derivatives by the patterns."""

    shapes: Float[np.ndarray, "modes nodes"]
    derivatives: Float[np.ndarray, "modes nodes rank"]
    log_frequencies: Float[np.ndarray, "modes"]
    frequency_derivatives: Float[np.ndarray, "modes rank"]


class Mechanics:
    """What all the beams on one grid share."""

    def __init__(self, grid: Grid, highest_mode: int) -> None:
        # Mode j feels the stiffness most at wave number 2j.
        waves = int(np.clip(2 * highest_mode + 3, 13, 27))
        self.rank = waves + _BENDING_WAVES + _FEATURES
        nodes = grid.nodes
        self._free = np.flatnonzero(grid.free)
        self._lengths = np.diff(tributary_edges(nodes))
        self._slope = np.diff(np.eye(len(nodes)), axis=0) / np.diff(nodes)[:, None]
        self._node_waves = _cosines(nodes, waves)
        self._element_waves = _cosines((nodes[1:] + nodes[:-1]) / 2, waves)

    def modes(self, beam: Beam, numbers: np.ndarray) -> Modes:
        """Elastic modes count from 1, so that rigid ones are 0 and -1."""
        stiffness, rotation = self._condensed(beam)
        mass = beam.mass + beam.extra_mass
        inside = np.ix_(self._free, self._free)
        # Solved for 1/λ, which massless nodes leave finite and the lowest modes keep accurate.
        compliance, vectors = scipy.linalg.eigh(
            mass[inside], (stiffness + _SHIFT * mass)[inside], check_finite=False
        )
        shapes = np.zeros((len(mass), len(compliance)))
        shapes[self._free], compliance = vectors[:, ::-1], compliance[::-1]
        wanted = np.maximum(numbers - 1 + beam.rigid_modes, 0)

        coupling = self._stiffness_coupling(beam, shapes, rotation @ shapes, wanted)
        inertia = (
            shapes.T @ (beam.extra_mass @ shapes[:, wanted]) * (1 / compliance[wanted] - _SHIFT)
        )
        coupling[..., -1] = -inertia.T
        gap = 1 - compliance / compliance[wanted, None]
        derivatives = shapes @ (coupling * (-gap / (gap**2 + _SMALLEST_GAP**2))[..., None])
        size = np.sqrt(self._lengths @ shapes[:, wanted] ** 2)
        strain_energy = np.maximum(1 - _SHIFT * compliance[wanted], _STRAINLESS)  # φᵀKφ
        return Modes(
            shapes.T[wanted] / size[:, None],
            derivatives / size[:, None, None],
            np.log(strain_energy / compliance[wanted]) / 2,
            coupling[np.arange(len(wanted)), wanted] / strain_energy[:, None] / 2,
        )

    def _condensed(
        self, beam: Beam
    ) -> tuple[Float[np.ndarray, "nodes nodes"], Float[np.ndarray, "elements nodes"]]:
        """The stiffness against translations, and the rotations that follow from them."""
        diagonal = beam.bending[:-1] + beam.bending[1:] + beam.shear + beam.outrigger
        pull = beam.shear[:, None] * self._slope
        rotation = scipy.linalg.solveh_banded(
            [-beam.bending[:-1], diagonal], pull, check_finite=False
        )
        force = pull - beam.shear[:, None] * rotation + beam.frame[:, None] * self._slope
        stretch = beam.cable * np.outer(self._lengths, self._lengths)
        return self._slope.T @ force + np.diag(beam.ground) + stretch, rotation

    def _stiffness_coupling(
        self,
        beam: Beam,
        shapes: Float[np.ndarray, "nodes all"],
        rotations: Float[np.ndarray, "elements all"],
        wanted: np.ndarray,
    ) -> Float[np.ndarray, "modes all rank"]:
        """φₖᵀ δK φⱼ = Σ w ε(φₖ) ε(φⱼ) δlog w, for each pattern δlog w."""
        slopes = self._slope @ shapes
        curvatures = np.diff(rotations, axis=0, prepend=0, append=0)

        def work(springs: np.ndarray, strains: np.ndarray) -> np.ndarray:
            return (springs * strains[:, wanted].T)[:, None] * strains.T

        bending = work(beam.bending, curvatures)
        shear = work(beam.shear, slopes - rotations)
        of_bending = bending @ self._node_waves
        of_weak = shear @ beam.weak
        of_shear = (shear + work(beam.frame, slopes)) @ self._element_waves

        def travel(forces: np.ndarray, gradients: np.ndarray) -> np.ndarray:
            moved = _TRAVEL * forces.T @ (gradients[1:] + gradients[:-1]) / 2
            return moved[wanted] + moved.T[wanted]

        # A bridge's features and a building's never meet, so they can share a pattern.
        features = [
            bending[..., 0],
            of_weak[..., 0] + bending[..., -1],
            of_weak[..., 1] + work(np.array([beam.cable]), self._lengths[None] @ shapes)[..., 0],
            of_weak[..., 2] + travel(beam.ground[1:-1, None] * shapes[1:-1], slopes),
            (beam.outrigger * rotations[:, wanted].T) @ rotations,
            travel(beam.outrigger[:, None] * rotations, curvatures / self._lengths[:, None]),
            (beam.ground * shapes[:, wanted].T) @ shapes,
            np.zeros(bending.shape[:2]),  # left for the extra mass
        ]
        return np.concatenate(
            [
                (of_bending + of_shear)[..., 1:],
                of_bending[..., :_BENDING_WAVES],
                np.stack(features, axis=-1),
            ],
            axis=-1,
        )


def pattern_variances(rank: int) -> Float[np.ndarray, "3 rank"]:
    """The variance of each pattern of log stiffness, for a unit of each of three kinds of doubt.

    The first is a field with exponential correlation. The second is in every cosine, from storeys
    that differ independently. The third is in each end spring, soft storey, outrigger, cable, pier
    and extra mass.
    """
    waves = rank - _BENDING_WAVES - _FEATURES
    wavenumbers = np.pi * np.arange(waves + 1)
    field = 4 * _CORRELATION_LENGTH / (1 + (wavenumbers * _CORRELATION_LENGTH) ** 2)
    smooth = np.r_[field[1:], field[:_BENDING_WAVES], np.zeros(_FEATURES)]
    return np.array([smooth, np.arange(rank) < waves, np.arange(rank) >= rank - _FEATURES])


def patterns_in_use(modes: Modes) -> tuple[Int[np.ndarray, "rank"], int]:
    """An order with the features that this beam lacks last, and how many patterns precede them."""
    changes = np.vstack([*modes.derivatives, modes.frequency_derivatives])
    is_lacking = np.count_nonzero(changes, axis=0) == 0
    is_lacking[:-_FEATURES] = False  # only features share one variance, and so may change places
    return np.argsort(is_lacking, kind="stable"), int(np.sum(~is_lacking))


def _cosines(
    points: Float[np.ndarray, "points"], waves: int
) -> Float[np.ndarray, "points waves+1"]:
    return np.cos(np.outer(points, np.pi * np.arange(waves + 1)))
