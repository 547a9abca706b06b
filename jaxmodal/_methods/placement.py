"""Where sensors should go: the stations that leave the beam prior least uncertain."""

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jaxmodal._errors import InputError, as_numbers, check_count
from jaxmodal._limits import MAX_SENSORS
from jaxmodal._measurements import DEFAULT_NOISE, checked_sensors
from jaxmodal._methods.beam.grid import tributary_edges
from jaxmodal._methods.beam.hypotheses import REGIMES
from jaxmodal._methods.beam.prior import HIGHEST_MODE, Bank, beam_prior
from jaxmodal._structure import Structure

_MOST_CANDIDATES = 400
_MOST_EXCHANGED = 60  # with more sensors than this, moving one gains next to nothing
_SMALLEST_NOISE = 1e-3  # of a mode's root mean square; taking a sensor away divides by it
_NEAR_STATION = 1e-6  # of the length


def place_sensors(
    structure: Structure,
    modes: int,
    count: int,
    *,
    keep: ArrayLike = (),
    forbid: ArrayLike = (),
    noise: float | str = DEFAULT_NOISE,
) -> Float[np.ndarray, "count"]:
    """Choose the stations whose sensors would leave the least expected variance in the shapes.

    Args:
        structure: The stations, mass and supports.
        modes: How many of the lowest modes will be expanded.
        count: How many sensors there will be in all, those in `keep` included.
        keep: Heights of sensors that stay, at or between stations.
        forbid: Heights of stations that cannot take a sensor.
        noise: A percentage of each mode's largest value, such as "2%", or, as in a study, the
            standard deviation on modes of unit Euclidean norm.

    Returns:
        The heights of all the sensors, ascending.
    """
    if not isinstance(structure, Structure):
        raise InputError(f"expected a jaxmodal.Structure, not {type(structure).__name__}")
    check_count("modes", modes, most=HIGHEST_MODE)
    check_count("count", count, most=MAX_SENSORS)
    size, is_percentage = _checked_noise(noise)
    kept = checked_sensors(structure, keep) if as_numbers("keep", keep).size else np.empty(0)
    if len(kept) > count:
        raise InputError(f"count is {count}, but it includes the {len(kept)} sensors to keep")
    heights = np.append(kept, _candidates(structure, kept, forbid, count - len(kept)))

    with jax.enable_x64(True):
        grid, bank = beam_prior(structure, np.arange(1, modes + 1))
    covariance, peaks = _prior_moments(bank)
    deviations = size * (peaks if is_percentage else np.full(modes, len(grid.stations) ** 0.5))
    search = _Search(
        covariance,
        reader=grid.reader(structure.normalize(heights)),
        weights=np.histogram(grid.stations, tributary_edges(grid.nodes))[0] / len(grid.stations),
        noise=np.clip(deviations, _SMALLEST_NOISE, 1 / _SMALLEST_NOISE),
    )
    return np.sort(heights[search.choose(len(kept), count)])


class _Search:
    """Greedy choice, then exchange, on the covariance between the nodes and the candidates."""

    def __init__(
        self,
        covariance: Float[np.ndarray, "modes nodes nodes"],
        reader: Float[np.ndarray, "candidates nodes"],
        weights: Float[np.ndarray, "nodes"],
        noise: Float[np.ndarray, "modes"],
    ) -> None:
        self._cross = covariance @ reader.T
        self._reader, self._weights, self._variance = reader, weights, noise[:, None] ** 2
        self._is_taken = np.zeros(len(reader), dtype=bool)

    def choose(self, kept: int, count: int) -> Int[np.ndarray, "count"]:
        """Take the first `kept` candidates, and the best of the others."""
        for candidate in range(count):
            self._toggle(candidate if candidate < kept else _first_best(self._gains()))
        improving = count <= _MOST_EXCHANGED
        while improving:
            movable = np.flatnonzero(self._is_taken)[kept:]
            improving = sum(self._move(sensor) for sensor in movable) > 0
        return np.flatnonzero(self._is_taken)

    def _move(self, sensor: int) -> bool:
        self._toggle(sensor)
        gains = self._gains()
        place = _first_best(gains) if gains.max() > gains[sensor] * (1 + 1e-4) else sensor
        self._toggle(place)
        return place != sensor

    def _gains(self) -> Float[np.ndarray, "candidates"]:
        """How much variance a sensor at each free place would remove."""
        own = np.einsum("jnc,cn->jc", self._cross, self._reader)
        gains = np.sum(self._weights @ self._cross**2 / (own + self._variance), axis=0)
        return np.where(self._is_taken, -np.inf, gains)

    def _toggle(self, place: int) -> None:
        """Add a sensor, or take it away: that is the same update with its variance negated."""
        row = self._reader[place] @ self._cross
        variance = -self._variance if self._is_taken[place] else self._variance
        self._cross -= self._cross[..., [place]] * (row / (row[:, [place]] + variance))[:, None]
        self._is_taken[place] ^= True


def _first_best(gains: Float[np.ndarray, "candidates"]) -> int:
    """So that rounding never decides between equals."""
    return int(np.argmax(gains >= gains.max() * (1 - 1e-6)))


def _prior_moments(
    bank: Bank,
) -> tuple[Float[np.ndarray, "modes nodes nodes"], Float[np.ndarray, "modes"]]:
    """Each mode's covariance over the whole bank, its sign unknown, and its typical peak."""
    shapes, derivatives, candidates, roots = map(np.asarray, bank)
    patterns = np.sqrt(
        sum(x.probability * x.stiffness(derivatives.shape[-1]) ** 2 for x in REGIMES)
    )
    covariance = sum(x.probability * x.discrepancy**2 for x in REGIMES) * roots @ roots.mT
    for mode, index in enumerate(candidates[:, 0]):
        factor = np.concatenate([shapes[:, index, :, None], derivatives[:, index] * patterns], -1)
        covariance[mode] += np.tensordot(factor, factor, ((0, 2), (0, 2))) / len(factor)
    return covariance, np.abs(shapes[:, candidates[:, 0]]).max(axis=-1).mean(axis=0)


def _candidates(
    structure: Structure, kept: Float[np.ndarray, "kept"], forbid: ArrayLike, needed: int
) -> Float[np.ndarray, "candidates"]:
    """The heights that may take a new sensor; an even selection, if they are very many."""
    forbidden = np.ravel(as_numbers("forbid", forbid))
    stations, is_there = _nearest_stations(structure, forbidden)
    if not is_there.all():
        stray = is_there.argmin()
        raise InputError(
            f"there is no station at the forbidden height {forbidden[stray]:.10g}; the nearest is "
            f"at {structure.heights[stations[stray]]:.10g}"
        )
    occupied, is_there = _nearest_stations(structure, kept)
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
    most = min(len(heights), max(_MOST_CANDIDATES, 2 * needed))
    return heights[np.rint(np.linspace(0, len(heights) - 1, most)).astype(int)]


def _nearest_stations(
    structure: Structure, heights: Float[np.ndarray, "n"]
) -> tuple[Int[np.ndarray, "n"], Bool[np.ndarray, "n"]]:
    """The station nearest to each height, and whether it is at that height."""
    stations = structure.heights
    nearest = np.rint(np.interp(heights, stations, np.arange(len(stations)))).astype(int)
    return nearest, np.abs(stations[nearest] - heights) <= _NEAR_STATION * np.ptp(stations)


def _checked_noise(noise: float | str) -> tuple[float, bool]:
    """Its size, and whether that is a share of each mode's largest value."""
    is_percentage = isinstance(noise, str) and noise.strip().endswith("%")
    size = as_numbers("noise", str(noise).strip()[:-1] if is_percentage else noise)
    if size.ndim or size < 0:
        raise InputError(f"noise must be one number or percentage of 0 or more, not {noise!r}")
    return float(size) / (100 if is_percentage else 1), is_percentage
