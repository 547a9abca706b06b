"""Plan axes that depend on the building and its channels, and not on how the user drew them.

The whole method works in these axes, so turning or shifting the user's changes only rounding.
"""

import numpy as np
from jaxtyping import Float

from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels

_DIGITS = 6  # beyond these, a difference is rounding and must not break a tie


def to_own_axes(building: Building, channels: Channels) -> Float[np.ndarray, "3 3"]:
    """From the motion of the plan's origin to three lengths: two sways and a twist.

    The origin becomes the centre of mass, and twist counts at the radius of gyration. The first
    axis follows a channel that many others are square to, as sensors tend to follow the walls.
    """
    angles = np.radians(channels.angle)
    rows = channels.weights @ np.linalg.inv(building.balance)
    heights = building.line.normalize(channels.height)

    def description(angle: float) -> list[list[float]]:
        table = np.column_stack([rows @ turned(angle).T, heights])
        return sorted(table.round(_DIGITS).tolist())

    distinct = np.unique(angles)
    squareness = (np.cos(2 * (distinct[:, None] - angles)) ** 16).mean(axis=1)
    best = distinct[squareness > squareness.max() - 10.0**-_DIGITS]
    return turned(max(best, key=description)) @ building.balance


def turned(angle: float) -> Float[np.ndarray, "3 3"]:
    """To the same motion in axes that are turned counter-clockwise by `angle` radians."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
