"""On a line: the stations that leave the beam prior least uncertain."""

import jax
import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxmodal._analysis.placement.limits import (
    FEW_SENSORS,
    MOST_CANDIDATES,
    NOISE_RANGE,
    forbidden_stations,
    new_sensors,
)
from jaxmodal._analysis.sensor_search import Belief, choose
from jaxmodal._errors import InputError, as_numbers, check_count
from jaxmodal._methods.beam.grid import tributary_edges
from jaxmodal._methods.beam.prior import HIGHEST_MODE, Bank, beam_prior
from jaxmodal._methods.beam.regimes import REGIMES
from jaxmodal._results.wireframe import evenly
from jaxmodal._structures.line import Structure
from jaxmodal._structures.noise import Noise
from jaxmodal._structures.stations import nearest_stations

_JOINT_MODES = 8
_SCALE_VARIANCE = 0.1


def place(
    structure: Structure, modes: int, count: int, keep: ArrayLike, forbid: ArrayLike, stated: Noise
) -> Float[np.ndarray, "count"]:
    """The heights of all the sensors, ascending."""
    check_count("modes", modes, most=HIGHEST_MODE)
    kept = structure.locate(keep).places if as_numbers("keep", keep).size else np.empty(0)
    heights = np.append(kept, _candidates(structure, kept, forbid, new_sensors(count, len(kept))))

    with jax.enable_x64(True):
        grid, bank = beam_prior(structure, np.arange(1, modes + 1))
    reader = grid.reader(structure.normalize(heights))
    weights = np.histogram(grid.stations, tributary_edges(grid.nodes))[0] / len(grid.stations)
    is_few = count <= FEW_SENSORS
    beliefs = []
    for group in np.array_split(np.arange(modes), -(-modes // _JOINT_MODES) if is_few else modes):
        mean, covariance = _prior_moments(bank, group)
        unit = np.abs(mean).max(axis=1) if stated.is_share else len(grid.stations) ** 0.5
        deviations = np.clip(stated.size * unit * np.ones(len(group)), *NOISE_RANGE)
        beliefs.append(Belief(mean, covariance, reader, weights, deviations))
    return np.sort(heights[choose(beliefs, len(kept), count, exchange=is_few)])


def _prior_moments(
    bank: Bank, modes: Int[np.ndarray, "modes"]
) -> tuple[Float[np.ndarray, "modes nodes"], Float[np.ndarray, "modes nodes modes nodes"]]:
    """The mean and covariance of some modes over all members and regimes."""
    shapes, derivatives, *_, patterns, candidates, roots = map(np.asarray, bank)
    shapes, derivatives = (x[:, candidates[modes, 0]].astype(float) for x in (shapes, derivatives))
    # A member's signs are arbitrary, so they are turned to agree with the commonest shape.
    commonest = np.linalg.eigh(np.einsum("mjn,mjk->jnk", shapes, shapes))[1][..., -1]
    signs = np.copysign(1, np.vecdot(shapes, commonest))[..., None]
    mean = np.mean(signs * shapes, axis=0)
    derivatives = derivatives.mT
    derivatives *= signs[..., None]
    derivatives *= np.sqrt(sum(x.probability * x.stiffness(patterns) ** 2 for x in REGIMES))
    covariance = np.tensordot(signs * shapes - mean, signs * shapes - mean, (0, 0))
    for some in np.array_split(derivatives, 8):
        covariance += np.tensordot(some, some, ((0, 3), (0, 3)))
    covariance /= len(shapes)
    discrepancy = sum(x.probability * x.discrepancy**2 for x in REGIMES)
    for j, root in enumerate(roots[modes]):
        covariance[j, :, j] += discrepancy * root @ root.T
        covariance[j, :, j] += _SCALE_VARIANCE * np.outer(mean[j], mean[j])
    return mean, covariance


def _candidates(
    structure: Structure, kept: Float[np.ndarray, "kept"], forbid: ArrayLike, needed: int
) -> Float[np.ndarray, "candidates"]:
    """The heights that may take a new sensor; an even selection, if they are very many."""
    stations = forbidden_stations(structure, forbid)
    occupied, is_there = nearest_stations(structure.heights, kept)
    both = np.intersect1d(stations, occupied[is_there])
    if both.size:
        raise InputError(f"height {structure.heights[both[0]]:.10g} is both kept and forbidden")
    is_open = ~structure.fixed
    is_open[stations] = is_open[occupied[is_there]] = False
    heights = structure.heights[is_open]
    if len(heights) < needed:
        raise InputError(
            f"count asks for {needed} new sensors, but only {len(heights)} stations can take one: "
            "the others are fixed, forbidden or have a sensor"
        )
    return heights[evenly(len(heights), max(MOST_CANDIDATES, 2 * needed))]
