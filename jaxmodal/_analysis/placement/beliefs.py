"""What some physics believes of each mode, before anything is measured."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float
from threadpoolctl import threadpool_limits

from jaxmodal._analysis.placement.limits import FEW_SENSORS, MOST_CANDIDATES, NOISE_RANGE
from jaxmodal._analysis.sensor_search import Belief, Choice, choose
from jaxmodal._compute.lanes import run_compiled
from jaxmodal._compute.small import rows_of
from jaxmodal._physics.frame import read_by
from jaxmodal._physics.modes import candidates, solve
from jaxmodal._physics.physics import Physics
from jaxmodal._physics.prior import Bank, Prior, System
from jaxmodal._physics.priors.beam import beam_physics
from jaxmodal._physics.space import Space
from jaxmodal._results.wireframe import evenly
from jaxmodal._structures.building import Building, moved_to
from jaxmodal._structures.noise import Noise
from jaxmodal._structures.plans import shared_plans

_DRAWS = 256  # from a prior that has no bank
_JOINT_MODES = 8
_SCALE_VARIANCE = 0.1
_DISCREPANCY = 0.05  # of a mode whose place in the order says little of its shape


def chosen_by(
    physics: Physics | None,
    structure: Any,
    places: Any,
    modes: int,
    kept: int,
    count: int,
    stated: Noise,
) -> Choice:
    """Which of these places, of which the first are `kept`, leave the least variance."""
    physics = physics or beam_physics(structure, modes)
    with jax.enable_x64(True), threadpool_limits(1):
        prior, space = physics._bind(structure, places, np.arange(1, modes + 1))
        physics._check(prior)
        prior = jax.device_get(prior._replace(bank=prior.bank or _drawn_bank(prior)))
        reader, _ = read_by(structure, space, places)
        weights: Any = prior.system.weights if structure.kind == "model" else _shares(space)
        squares = _at_corners(structure, space) if structure.kind == "building" else []
        is_few, beliefs = count <= FEW_SENSORS, []
        groups = -(-modes // _JOINT_MODES) if is_few and prior.choices is not None else modes
        for group in np.array_split(np.arange(modes), groups):
            moments = _unnumbered if prior.choices is None else _numbered
            mean, covariance, peaks = moments(prior, group, reader)
            unit = peaks if stated.is_share else np.full(len(group), len(space.stations) ** 0.5)
            noise = np.clip(stated.size * unit, *NOISE_RANGE)
            if squares:  # the errors of both count, each relative to this mode's own
                weights = sum(x / np.sum(x * covariance[0, :, 0]) for x in squares)
            beliefs.append(Belief(mean, covariance, reader, weights, noise))
        return Choice(beliefs, len(places), kept, choose(beliefs, kept, count, exchange=is_few))


def _shares(space: Space) -> Float[np.ndarray, "nodes"]:
    """Of the stations, that lie nearest to each node."""
    edges = np.r_[-np.inf, (space.nodes[1:] + space.nodes[:-1]) / 2, np.inf]
    return np.histogram(space.stations, edges)[0] / len(space.stations)


def _at_corners(building: Building, space: Space) -> list[Float[np.ndarray, "freedoms freedoms"]]:
    """The squares of the floors' motion and of the storeys' drift, summed over their corners."""
    floors = evenly(len(building.heights), MOST_CANDIDATES)
    heights, plans = building.heights[floors], building.floor_corners[floors]
    motion = space.read(np.eye(len(space.nodes)), heights)
    squares = []
    for reads, corners in (
        (motion, plans),
        (np.diff(motion) / np.diff(heights), shared_plans(plans)),
    ):
        sways = (moved_to(corners) @ space.to_user)[..., :2, :]
        blocks = np.einsum("fcda,fcdb->fab", sways, sways)
        square = np.einsum("mf,fab,nf->ambn", reads, blocks, reads, optimize=True)
        squares.append(square.reshape(3 * len(reads), -1))
    return squares


def _drawn_bank(prior: Prior) -> Bank:
    random, chances = np.random.default_rng(0), np.exp(prior.log_chances)
    cases = rows_of(prior.cases, random.choice(len(chances), _DRAWS, p=chances / chances.sum()))
    z = random.standard_normal((_DRAWS, prior.system.size))
    bank = run_compiled(_solved, prior.system, cases, z)
    return rows_of(bank, np.isfinite(bank.shapes).all(axis=(1, 2)))


def _solved(system: System, cases: Any, z: Float[Array, "draws size"]) -> Bank:
    return jax.lax.map(
        lambda x: candidates(system, solve(system, x[0], system.fields(x[1]))), (cases, z)
    )


def _numbered(prior: Prior, modes: np.ndarray, reader: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mean, covariance and largest value of some modes, over all cases and regimes."""
    system, index = prior.system, np.asarray(prior.choices)[modes, 0]
    shapes = prior.bank.shapes[:, index] @ system.to_nodes.T
    # A case's signs are arbitrary, so they are turned to agree with the commonest shape.
    commonest = np.linalg.eigh(np.einsum("mjn,mjk->jnk", shapes, shapes))[1][..., -1]
    signs = np.copysign(1, np.vecdot(shapes, commonest))[..., None]
    mean = np.mean(signs * shapes, axis=0)
    covariance = np.tensordot(signs * shapes - mean, signs * shapes - mean, (0, 0))
    regimes = jax.tree.map(lambda x: x[list(prior.search.regimes)], system.regimes)
    if prior.bank.slopes is not None:
        spread = np.sqrt(regimes.probability @ regimes.spread**2)
        for some in np.array_split(np.arange(len(shapes)), 8):
            slopes = prior.bank.slopes[np.ix_(some, index)].mT * signs[some, ..., None] * spread
            covariance += np.tensordot(slopes, slopes, ((0, 3), (0, 3)))
    covariance /= len(shapes)
    for j, root in enumerate(system.kernel_root[modes]):
        covariance[j, :, j] += regimes.probability @ regimes.discrepancy**2 * root @ root.T
        covariance[j, :, j] += _SCALE_VARIANCE * np.outer(mean[j], mean[j])
    return mean, covariance, np.abs(mean).max(axis=1)


def _unnumbered(prior: Prior, mode: np.ndarray, reader: np.ndarray) -> tuple[np.ndarray, ...]:
    """A building's k-th mode may sway either way or twist, so it is believed to have mean zero."""
    shapes, root = (
        prior.bank.shapes[:, mode[0]] @ prior.system.to_nodes.T,
        prior.system.kernel_root[0],
    )
    moments = shapes.T @ shapes / len(shapes) + _DISCREPANCY**2 * root @ root.T
    peak = np.abs(shapes @ reader.T).max(axis=1).mean(keepdims=True)
    return np.zeros((1, len(moments))), moments[None, :, None], peak
