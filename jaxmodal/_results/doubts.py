"""What deserves a second look in any fit, whatever the method and the kind of structure."""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmodal._results.metrics import mass_cosines
from jaxmodal._results.wording import listed, rounded_up, significant
from jaxmodal._status import Status
from jaxmodal._structures.base import AnyStructure
from jaxmodal._structures.measurements import Batch, Measurements
from jaxmodal._structures.noise import noise_share, peaks_of

# The text of each possible warning, and the realisations that it applies to.
Doubts = dict[str, Bool[np.ndarray, "realizations"]]
Shapes = Float[np.ndarray, "realizations freedoms modes"]
Flags = Bool[np.ndarray, "realizations sensors modes"]

_SAME_SHAPE = 0.9999  # the cosine between two modes at the sensors
_MOST_PAIRS = 10
# In standard deviations. Noise alone goes further in about one value of a billion.
_FAR, _APART = 6.0, 4.5  # from the fit; from a common value, for each of two readings
_NEGLIGIBLE = 0.01  # of a mode's largest value, so that rounding passes at noise 0


class Fault(str):
    """A method's warning about the data, which holds whichever method is used on them."""


class Cause(Fault):
    """A fault that says why the method's fit misses the readings, so that no other need."""


def doubts_about(
    structure: AnyStructure,
    data: Measurements,
    mean: Shapes,
    std: Shapes | None,
    status: Int[np.ndarray, "realizations"],
    of_method: Doubts,
) -> tuple[str, ...]:
    """The warnings about a batch's data and fit, the method's own included."""
    peaks = peaks_of(data.shapes)
    disputed, disagreement = _disagreement(data, peaks)
    doubts = _drowned_modes(data) | _repeated_modes(data) | disagreement
    doubts |= _unseen_motion(structure, data)
    if oddity := structure.oddity():
        doubts[oddity] = np.ones(len(mean), dtype=bool)
    explained = disputed.copy()
    for text, applies in of_method.items():
        explained[applies] |= isinstance(text, Cause)
    doubts |= _misfit(structure, data, mean, std, peaks, explained) | of_method
    doubts = {text: applies & (status != Status.EMPTY_MODE) for text, applies in doubts.items()}
    doubts |= {f"not converged: {x}": status == x for x in Status if x != Status.CONVERGED}
    count = "in {:,} of {:,} realisations, " if data.batched else ""
    return tuple(
        count.format(applies.sum(), len(applies)) + text
        for text, applies in doubts.items()
        if applies.any()
    )


def about_modes(
    data: Measurements, applies: Bool[np.ndarray, "realizations modes"], text: str
) -> Doubts:
    """One warning for all the modes that it applies to, which are listed in place of {}."""
    modes = listed(f"mode {x}" for x in data.mode_numbers[applies.any(axis=0)])
    return {text.format(modes): applies.sum(axis=1) > 0}


def understated_noise(
    name: str,
    data: Measurements,
    factors: Float[np.ndarray, "realizations"],
    tolerated: float = 2.0,
    advice: str = "",
) -> Doubts:
    """Where a fit used a far larger noise than was stated. Few users know theirs within 2 times."""
    is_raised = factors > tolerated
    if not is_raised.any():
        return {}
    worst = np.nanargmax(factors)
    factor, share = factors[worst], noise_share(data.shapes, data.noise)[worst]
    text = Cause(
        f"the noise looks understated: the readings scatter {'up to' if data.batched else 'about'} "
        f"{factor:.0f} times as much, which is {significant(100 * factor * share)}% of a mode's "
        f"largest value, and {name}'s fit allows for that. State a noise {factor:.0f} times as "
        f"large{advice}"
    )
    return {text: is_raised}


def overlapping_modes(
    structure: AnyStructure,
    data: Measurements,
    mean: Shapes,
    trusted: Bool[np.ndarray, "realizations modes"],
    largest_cosine: float,
    advice: str,
) -> Doubts:
    """For one realisation of a method whose prior is orthogonal: trusted modes that overlap.

    Several sensors that are wrong in the same way agree with each other, and show only here.
    """
    has_room = len(data.mode_numbers) <= np.count_nonzero(~structure.fixed)
    if data.batched or not has_room or _repeated_modes(data):
        return {}
    cosines = np.triu(np.abs(mass_cosines(mean[0][:, trusted[0]], structure.mass_matrix)), k=1)
    pairs = data.mode_numbers[trusted[0]][np.argwhere(cosines > largest_cosine)]
    if not len(pairs) or _unseen_motion(structure, data):
        return {}
    text = Fault(
        f"{listed(f'mode {i} overlaps mode {j}' for i, j in pairs)}: true modes are orthogonal in "
        f"the mass, but the cosine here reaches {np.nanmax(cosines):.2f}. {advice}"
    )
    return {text: np.ones(1, dtype=bool)}


def _drowned_modes(data: Measurements) -> Doubts:
    drowned = ~(np.abs(data.shapes) >= data.noise).any(axis=1)
    return {
        f"every value of mode {number} is smaller than its noise; the noise is in the unit of the "
        "shapes, so state a smaller one, or a percentage such as 2%": applies
        for number, applies in zip(data.mode_numbers, np.transpose(drowned), strict=True)
    }


def _repeated_modes(data: Measurements) -> Doubts:
    missing = np.isnan(data.shapes)
    # With fewer than three values, different modes look alike by chance.
    too_few = np.sum(~missing, axis=1, keepdims=True) < 3
    shapes = np.where(missing | too_few, 0, data.shapes)
    alike = np.triu(np.abs(mass_cosines(shapes, np.ones(len(data.sensors)))) > _SAME_SHAPE, k=1)
    numbers = data.mode_numbers
    return {
        f"modes {numbers[i]} and {numbers[j]} are alike at every sensor; if one mode was given "
        "twice, the shapes cannot be orthogonal in this mass, so leave one out. If not, add a "
        "sensor where they differ": alike[:, i, j]
        for i, j in np.argwhere(alike.any(axis=0))[:_MOST_PAIRS]
    }


def _unseen_motion(structure: AnyStructure, data: Measurements) -> Doubts:
    measured = ~np.isnan(data.shapes.mT)
    if measured.all():
        patterns, pattern_of = measured[0, :1], np.zeros(measured.shape[:2], dtype=int)
    else:
        patterns, pattern_of = np.unique(
            measured.reshape(-1, len(data.sensors)), axis=0, return_inverse=True
        )
    spots = np.array([(x.any() and structure.blind_spot(data.sensors[x])) or "" for x in patterns])
    spots = spots[pattern_of.reshape(measured.shape[:2])]
    doubts = {}
    for spot in np.unique(spots[spots != ""])[:_MOST_PAIRS]:
        modes = listed(f"mode {x}" for x in data.mode_numbers[(spots == spot).any(axis=0)])
        text = (
            f"no sensor of {modes} can see {spot}, so the result does not know that motion; add "
            "a channel that reads it"
        )
        doubts[text] = (spots == spot).sum(axis=1) > 0
    return doubts


def _disagreement(
    data: Measurements, peaks: Float[np.ndarray, "realizations 1 modes"]
) -> tuple[Flags, Doubts]:
    """The readings that no one value at their place can explain, and the warning."""
    first, factor = data.sensors.twins()
    if (first == np.arange(len(first))).all():
        return np.zeros(data.shapes.shape, dtype=bool), {}
    order = np.argsort(first, kind="stable")
    _, starts, place = np.unique(first[order], return_index=True, return_inverse=True)
    place = place[np.argsort(order)]

    def extreme(pick: np.ufunc, of: Batch) -> Batch:
        return pick.reduceat(of[:, order], starts, axis=1)[:, place]

    values = data.shapes / factor[:, None]
    reach = (_APART * data.noise + _NEGLIGIBLE * peaks / 2) / np.abs(factor[:, None])
    disputed = extreme(np.fmax, values - reach) > extreme(np.fmin, values + reach)
    disputed[data.empty_modes.sum(axis=1) > 0] = False
    if not disputed.any():
        return disputed, {}
    highest, lowest = extreme(np.fmax, values), extreme(np.fmin, values)
    share = np.where(disputed, highest - lowest, 0) / np.where(peaks > 0, peaks, 1)
    worst = np.unravel_index(share.argmax(), share.shape)
    text = (
        f"the readings of mode {data.mode_numbers[worst[2]]} at {data.sensors.names[worst[1]]} "
        f"disagree by far more than the noise: {highest[worst]:.3g} and {lowest[worst]:.3g}"
        f"{_elsewhere(data, disputed, worst)}. If they read different motions, as two edges do in "
        "a mode that twists, keep one of them; if one is reversed, change its sign; otherwise "
        f"state a noise of {rounded_up(50 * share.max())}%"
    )
    return disputed, {text: disputed.sum(axis=(1, 2)) > 0}


def _misfit(
    structure: AnyStructure,
    data: Measurements,
    mean: Shapes,
    std: Shapes | None,
    peaks: Float[np.ndarray, "realizations 1 modes"],
    explained: Flags,
) -> Doubts:
    """Where the result is far from a reading, and no other warning says why."""
    with np.errstate(invalid="ignore"):
        fitted = data.sensors.read(mean)
    miss = np.where(np.isfinite(fitted) & ~explained, np.abs(fitted - data.shapes), 0)
    miss[data.empty_modes.any(axis=1)] = 0
    excess = miss - _FAR * data.noise - _NEGLIGIBLE * peaks
    rows = np.flatnonzero((excess > 0).any(axis=(1, 2)))
    if rows.size:
        band = None if std is None else std[rows]
        excess[rows] -= _interpolation_error(structure, data, mean[rows], band, peaks[rows])
    missed = excess > 0
    if not missed.any():
        return {}
    share = np.where(missed, miss, 0) / np.where(peaks > 0, peaks, 1)
    worst = np.unravel_index(share.argmax(), share.shape)
    text = (
        f"the result misses mode {data.mode_numbers[worst[2]]} at {data.sensors.names[worst[1]]} "
        f"by far more than the noise: it has {fitted[worst]:.3g} where the sensor read "
        f"{data.shapes[worst]:.3g}{_elsewhere(data, missed, worst)}. Leave out a reading that is "
        "wrong, use a method that can follow the readings, or state a noise of "
        f"{rounded_up(50 * share.max())}%"
    )
    return {text: missed.any(axis=(1, 2))}


def _interpolation_error(
    structure: AnyStructure,
    data: Measurements,
    mean: Shapes,
    std: Shapes | None,
    peaks: Float[np.ndarray, "realizations 1 modes"],
) -> Batch | float:
    """How far a sound shape may be from the straight line that a sensor between stations reads."""
    sensors, refined = data.sensors, structure.resolving(data.sensors)
    if refined is structure:
        return 0.0
    terms, needed = (
        np.count_nonzero(x.weights, axis=1) for x in (sensors, refined.locate(sensors.places))
    )
    stations = len(structure.fixed)
    by_station = mean.reshape(len(mean), stations, -1)
    steps = np.pad(np.abs(np.diff(by_station, axis=1)), ((0, 0), (1, 1), (0, 0)))
    leeway = np.maximum(steps[:, 1:], steps[:, :-1]).reshape(mean.shape)
    leeway += 0 if std is None else _FAR * std
    # A wave can also bulge between two stations that it leaves at rest.
    bulge = peaks * (np.pi * (data.mode_numbers + 1) / stations) ** 2 / 2
    return (terms > needed)[:, None] * (abs(sensors).read(leeway) + bulge)


def _elsewhere(data: Measurements, flags: Flags, worst: tuple[np.intp, ...]) -> str:
    """The other places and modes with the same fault, in brackets."""
    names = dict.fromkeys(data.sensors.names[flags.any(axis=(0, 2))])
    places = listed(x for x in names if x != data.sensors.names[worst[1]])
    numbers = data.mode_numbers[flags.any(axis=(0, 1))]
    modes = listed(f"mode {x}" for x in numbers if x != data.mode_numbers[worst[2]])
    parts = [f"{word} {others}" for word, others in (("at", places), ("in", modes)) if others]
    return f" (also {', and '.join(parts)})" if parts else ""
