"""Sensors that lie anywhere in a building's plan, and point any way."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxmodal._errors import InputError, array_library, as_arrays

_FIELDS = ("height", "x", "y", "angle")


class Channels:
    """Horizontal sensors. Each argument has an entry per channel, or one number for all.

    Args:
        height, x, y: Where each is, in the building's unit of length.
        angle: Which way it points, in degrees counter-clockwise from +x.

    For `make_problem` any of them may be traced.
    """

    height: Float[np.ndarray, "channels"]
    x: Float[np.ndarray, "channels"]
    y: Float[np.ndarray, "channels"]
    angle: Float[np.ndarray, "channels"]

    def __init__(self, height: ArrayLike, x: ArrayLike, y: ArrayLike, angle: ArrayLike) -> None:
        given = dict(zip(_FIELDS, (height, x, y, angle), strict=True))
        xp = array_library(given)
        values = [xp.atleast_1d(as_arrays(name, x)) for name, x in given.items()]
        shapes = {value.shape for value in values} - {(1,)}
        if len(shapes) > 1 or any(len(shape) > 1 or shape == (0,) for shape in shapes):
            found = ", ".join(f"{name} {x.shape}" for name, x in zip(_FIELDS, values, strict=True))
            raise InputError(f"channels need vectors of one length, but have shapes {found}")
        self.height, self.x, self.y, self.angle = (x + 0.0 for x in xp.broadcast_arrays(*values))

    @property
    def weights(self) -> Float[np.ndarray, "channels 3"]:
        """What each reads of the ux, uy and rz of the plan's origin."""
        xp = array_library(vars(self))
        cos, sin = xp.cos(xp.radians(self.angle)), xp.sin(xp.radians(self.angle))
        if xp is np:  # so that a channel along an axis reads nothing at all across it
            cos, sin = (np.where(np.abs(x) < 1e-14, 0.0, x) for x in (cos, sin))
        return xp.stack([cos, sin, self.x * sin - self.y * cos], axis=-1)

    @property
    def names(self) -> list[str]:
        """Each channel in words."""
        rows = zip(self.height, self.x, self.y, self.angle, strict=True)
        return [f"height {z:.10g}, plan ({x:zg}, {y:zg}), angle {a:zg}" for z, x, y, a in rows]

    def joined(self, others: "Channels") -> Self:
        """These channels, and then the others."""
        return type(self)(*(np.append(getattr(self, x), getattr(others, x)) for x in _FIELDS))

    def __len__(self) -> int:
        return len(self.height)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, name)[rows] for name in _FIELDS))

    def __repr__(self) -> str:
        return f"<Channels: {len(self)} at {len(np.unique(self.height))} heights>"


def sensor_heights(places: Any) -> Float[np.ndarray, "sensors"]:
    """Those of a building's channels, or a line's own places."""
    return np.asarray(getattr(places, "height", places))
