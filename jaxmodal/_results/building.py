"""What a building's shapes say of one vertical line, and of each direction's part in them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmodal._errors import InputError
from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.sensors import Sensors

Shapes = Float[np.ndarray, "*batch stations 3 modes"]
Blocks = Float[np.ndarray, "*batch stations 3 3 modes"]


class Motion(NamedTuple):
    """The modes along one vertical line, in one direction. The drift is per unit of height."""

    mean: Float[np.ndarray, "*batch stations modes"]
    std: Float[np.ndarray, "*batch stations modes"] | None
    drift: Float[np.ndarray, "*batch stations-1 modes"]
    drift_std: Float[np.ndarray, "*batch stations-1 modes"] | None


def motion_at(
    place: tuple[float, float, float],
    mean: Shapes,
    covariance: Blocks | None,
    drift: Shapes,
    drift_covariance: Blocks | None,
) -> Motion:
    """What a channel at this (x, y, angle) would read on every floor."""
    weights = Channels(0, *place).weights
    if len(weights) > 1:
        raise InputError("x, y and angle must be one number each")

    def std(blocks: Blocks | None) -> np.ndarray | None:
        return None if blocks is None else std_along(weights, blocks)

    return Motion(weights[0] @ mean, std(covariance), weights[0] @ drift, std(drift_covariance))


def energy_shares(building: Building, mean: Shapes) -> Float[np.ndarray, "*batch 3 modes"]:
    """The shares of each mode's kinetic energy in x, y and twist about the floors' centres."""
    inertias = np.column_stack([building.mass, building.mass, building.inertia])
    energy = np.sum(inertias[..., None] * (building.to_centres @ mean) ** 2, axis=-3)
    with np.errstate(invalid="ignore"):
        return energy / energy.sum(axis=-2, keepdims=True)


def diagonal_std(covariance: Blocks) -> Shapes:
    """The standard deviation of each of ux, uy and rz."""
    return np.sqrt(np.maximum(np.einsum("...aaj->...aj", covariance), 0))


def reading_std(sensors: Sensors, covariance: Blocks) -> Float[np.ndarray, "*batch sensors modes"]:
    """That of channels which are on floors."""
    heaviest = np.abs(sensors.weights).argmax(axis=1, keepdims=True)
    floors = np.take_along_axis(sensors.freedoms, heaviest, axis=1)[:, 0] // 3
    return std_along(sensors.places.weights, covariance[..., floors, :, :, :])


def std_along(
    weights: Float[np.ndarray, "#stations 3"], blocks: Blocks
) -> Float[np.ndarray, "*batch stations modes"]:
    """The standard deviation of a weighted sum of each block's ux, uy and rz."""
    return np.sqrt(np.maximum(np.einsum("sa,...sabj,sb->...sj", weights, blocks, weights), 0))
