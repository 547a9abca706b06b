"""A cubic spline through the measurements and the supports: the baseline with no model."""

import numpy as np
from jaxtyping import Bool, Float
from scipy.interpolate import CubicSpline

from jaxmodal._methods.linear import expand_linearly, product
from jaxmodal._methods.method import Fit, Options
from jaxmodal._structures.building import UNSEEN, Building
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.line import Structure
from jaxmodal._structures.measurements import Measurements

OPTIONS = ()
_SAME_KNOT = 1e-4  # of the length: between closer sensors, a slope would be all noise

Values = Float[np.ndarray, "measured columns"]


def fit(structure: Structure | Building, data: Measurements, options: Options) -> Fit:
    """Interpolate each mode with the not-a-knot spline that SciPy and MATLAB give by default."""
    places = data.sensors.places
    if isinstance(structure, Structure):
        return expand_linearly(
            structure,
            data,
            lambda measured, y: _interpolated(structure, places[measured], y, structure.heights),
        )
    warning = (
        "the channels of some floor leave its motion open, so the spline takes the rest from the "
        "other floors; method 'beam' does that better"
    )
    return expand_linearly(
        structure,
        data,
        lambda measured, y: _Floors(structure, places[measured]).interpolated(y),
        {warning: lambda measured: _Floors(structure, places[measured]).are_open()},
    )


class _Floors:
    """A spline for each sway and the twist, with a knot on every floor that measures it."""

    def __init__(self, building: Building, channels: Channels) -> None:
        order = np.argsort(channels.height, kind="stable")
        self._rows = np.split(order, _knot_starts(building.line, channels.height[order])[1:])
        self._line = building.line
        self._heights = np.array([channels.height[rows].mean() for rows in self._rows])
        # The sways are along the channels' own axes, so that the plan's do not matter.
        axis = np.sum(np.exp(4j * np.radians(channels.angle)))
        cos, sin = np.cos(np.angle(axis) / 4), np.sin(np.angle(axis) / 4)
        self._to_origin = np.linalg.inv(
            [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]] @ building.balance
        )
        self._seen = channels.weights @ self._to_origin

    def are_open(self) -> bool:
        """Whether a floor shows less of the motion than all channels together do."""
        return any(_rank(self._seen[rows]) < _rank(self._seen) for rows in self._rows)

    def interpolated(self, values: Values) -> Float[np.ndarray, "freedoms columns"]:
        """The splines that fit the channels best. A motion that none can see is 0."""
        has_knot = np.array([_determined(self._seen[rows]) for rows in self._rows])
        heights = np.append(self._heights, self._line.heights)
        by_knot = np.zeros((len(heights), 3, has_knot.sum()))
        for part, floors in enumerate(has_knot.T):
            if floors.any():
                own = np.eye(has_knot.sum())[np.nonzero(has_knot)[1] == part]
                by_knot[:, part] = _interpolated(self._line, self._heights[floors], own, heights)
        by_knot = np.linalg.pinv(self._seen, rtol=UNSEEN) @ self._seen @ by_knot
        design = np.vstack([self._seen[x] @ by_knot[k] for k, x in enumerate(self._rows)])
        knots = product(np.linalg.pinv(design), values[np.concatenate(self._rows)])
        at_stations = self._to_origin @ by_knot[len(self._rows) :]
        return product(at_stations.reshape(-1, len(knots)), knots)


def _determined(seen: Float[np.ndarray, "channels 3"]) -> Bool[np.ndarray, "3"]:
    """What one floor's channels stand for: both sways or the nearer one, and perhaps the twist."""
    sways, nearer = _rank(seen[:, :2]), np.abs(seen[0, :2]).argmax()
    return np.array([sways > 1 or nearer == 0, sways > 1 or nearer == 1, _rank(seen) > sways])


def _rank(seen: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(seen, rtol=UNSEEN))


def _interpolated(
    line: Structure, heights: Float[np.ndarray, "measured"], values: Values, at: np.ndarray
) -> Float[np.ndarray, "at columns"]:
    """Through the mean of the ascending sensors at each place, and zeros at the supports."""
    stations, starts = line.normalize(line.heights), _knot_starts(line, heights)
    counts = np.diff(starts, append=len(heights))
    knots = np.add.reduceat(line.normalize(heights), starts) / counts
    knots = np.append(knots, stations[line.fixed])
    means = np.add.reduceat(values, starts) / counts[:, None]
    if len(knots) == 1:
        return np.repeat(means, len(at), axis=0)
    order = np.argsort(knots)
    means = np.pad(means, ((0, line.fixed.sum()), (0, 0)))
    return CubicSpline(knots[order], means[order])(line.normalize(at))


def _knot_starts(line: Structure, heights: Float[np.ndarray, "sensors"]) -> np.ndarray:
    return np.flatnonzero(np.diff(line.normalize(heights), prepend=-1) > _SAME_KNOT)
