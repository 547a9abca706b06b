"""Channels that are reversed or misplaced, to judge by the others and by the modes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmodal._records.faults import Fault
from jaxmodal._records.subspace import Pole, Spectra
from jaxmodal._structures.building import Building
from jaxmodal._structures.line import Structure
from jaxmodal._structures.sensors import Sensors

_OUT_OF_ORDER, _IN_ORDER = 0.25, 0.1  # by how much of its peak a first mode shrinks upward
_SAME_VERTICAL = 0.25  # of a building's radius
_PARALLEL = 0.7  # the cosine
_GAIN_ERROR = 0.4
_MOST_POLES = 12


class Evidence(NamedTuple):
    """The channels in use, by their numbers. The poles' shapes are those of `floors`."""

    names: list[str]
    spectra: Spectra
    duration: float
    poles: list[Pole]
    floors: Int[np.ndarray, "floors"]
    ground: Int[np.ndarray, "ground"]


def placement_faults(
    structure: Structure | Building, sensors: Sensors, seen: Evidence
) -> Iterator[Fault]:
    """Slow ground motion carries all floors along, and a first mode has no node."""
    if structure.supports == "free-free" or not seen.poles:
        return
    heights, weights = sensors.places, np.ones((len(sensors), 1))
    if isinstance(structure, Building):
        heights, weights = heights.height, heights.weights @ np.linalg.inv(structure.balance)
    shares = (heights - structure.heights[0]) / np.ptp(structure.heights)
    cosines = weights[:, :2] @ weights[:, :2].T
    gains = {base: _gains_along(seen, base, cosines) for base in seen.ground}
    votes = {base: x for base in gains if (x := _signs(gains[base])) is not None}
    faults = [*_against_ground(seen, votes), *_wrong_gains(gains, shares[seen.floors])]
    yield from faults
    if not structure.supports.endswith("free"):
        return  # on piers, a span's first mode has nodes

    # If a first mode may be hidden, few channels cannot tell a higher one from a fault.
    fewest = 4 if len(seen.ground) and not votes else 2
    lowest = [pole for pole in seen.poles if pole.frequency < 2 * seen.poles[0].frequency]
    slow = seen.spectra[: int(0.7 * seen.poles[0].frequency * seen.duration)]
    unnamed = np.flatnonzero(~np.isin(seen.floors, [fault.channel for fault in faults]))
    for members, signs in _verticals(weights[seen.floors], unnamed):
        # Where a coupled mode moves little, it may well have a node.
        own = [x for x in lowest if np.abs(x.shape[members]).max() > 0.8 * np.abs(x.shape).max()]
        if own and len(members) >= fewest:
            first, channels = max(own, key=lambda pole: pole.power), seen.floors[members]
            vertical = _Vertical(
                channels,
                shares[channels],
                signs * first.shape[members],
                first.noise[members],
                signs * slow[:, channels],
            )
            yield from vertical.faults(seen.names)


def _gains_along(
    seen: Evidence, base: int, cosines: Float[np.ndarray, "channels channels"]
) -> Float[np.ndarray, "floors"]:
    """Each floor's slow motion over what this base should give it; NaN if it lies across."""
    pair = np.append(base, seen.ground[np.abs(cosines[base, seen.ground]) < _PARALLEL][:1])
    # This base's part in each floor's direction, beside one across it.
    parts = np.linalg.solve(cosines[np.ix_(pair, pair)], cosines[np.ix_(pair, seen.floors)])[0]
    return _static_gains(seen, pair) / np.where(np.abs(parts) > _PARALLEL, parts, np.nan)


def _signs(gains: Float[np.ndarray, "floors"]) -> Float[np.ndarray, "floors"] | None:
    """1, -1, or 0 if unclear. None if most are unclear, as when the records hide a first mode."""
    is_clear = np.abs(np.abs(gains) - 1) < _GAIN_ERROR
    is_decided = is_clear.sum() > 0.75 * np.isfinite(gains).sum()
    return np.where(is_clear, np.sign(gains), 0) if is_decided else None


def _wrong_gains(
    gains: dict[int, np.ndarray], shares: Float[np.ndarray, "floors"]
) -> Iterator[Fault]:
    """Bases from which floors at several heights all have one gain, which is far from 1."""
    for base, values in gains.items():
        along = values[np.isfinite(values)]
        if len(set(shares[np.isfinite(values)])) > 1 and np.ptp(along) < 0.3 * abs(along.mean()):
            gain = abs(along.mean())
            if abs(gain - 1) > _GAIN_ERROR:
                what = (
                    f"seems to have a wrong gain or unit: in slow motion the floors move {gain:.2g}"
                )
                yield Fault(base, f"{what} times as much", is_to_blame=not 1 / 3 < gain < 3)


def _against_ground(seen: Evidence, signs: dict[int, np.ndarray]) -> Iterator[Fault]:
    """A base that most floors oppose is reversed, and so is a floor that opposes another base."""
    is_opposed = np.zeros(len(seen.floors), dtype=bool)
    for base, votes in signs.items():
        if votes.sum() >= 0:
            is_opposed |= votes < 0
        elif np.count_nonzero(votes) > 1:
            yield Fault(base, "seems reversed: in slow motion the floors move against it")
        else:
            other = seen.names[seen.floors[votes.argmin()]]
            what = f"seems reversed, or else {other} is: they oppose in slow motion"
            yield Fault(base, what, is_to_blame=False)
    for channel in seen.floors[is_opposed]:
        yield Fault(channel, "seems reversed: in slow motion it moves against the ground")


def _static_gains(seen: Evidence, bases: Int[np.ndarray, "bases"]) -> Float[np.ndarray, "floors"]:
    """From the first base to each floor, by least squares on the poles; 0 if lines are too few."""
    hertz, damping = np.array([x[:2] for x in seen.poles[:_MOST_POLES]]).T
    spectra = seen.spectra[1 : int(1.1 * hertz[-1] * seen.duration)]
    ratio = np.arange(1, len(spectra) + 1)[:, None] / seen.duration / hertz
    gains = 1 / (1 - ratio**2 + 2j * damping * ratio)
    # Each mode answers each base, and rings from the record's ends. Higher ones add to the base.
    driven = np.hstack([gains * (1 + 2j * damping * ratio), ratio[:, :1] ** 0])
    terms = [driven * spectra[:, [base]] for base in bases]
    terms += [gains, 1j * ratio * gains, ratio[:, -1:] ** 2 * spectra[:, bases]]
    system = np.hstack([*terms, spectra[:, seen.floors]]) / np.hypot(1, ratio[:, :1])
    design, readings = np.split(np.vstack([system.real, system.imag]), [-len(seen.floors)], axis=1)
    if len(design) < 1.5 * design.shape[1]:
        return np.zeros(len(seen.floors))
    sizes = np.linalg.norm(design, axis=0)[:, None] + np.finfo(float).tiny
    solution = np.linalg.lstsq(design / sizes.T, readings)[0] / sizes
    return solution[: driven.shape[1]].sum(axis=0)


def _verticals(
    weights: Float[np.ndarray, "channels terms"], left: Int[np.ndarray, "some"]
) -> Iterator[tuple[Int[np.ndarray, "members"], Float[np.ndarray, "members"]]]:
    """Groups of these channels that read nearly the same motion of their floors, with signs."""
    while len(left):
        signs = np.where(weights[left, :2] @ weights[left[0], :2] < 0, -1.0, 1.0)
        apart = np.linalg.norm(signs[:, None] * weights[left] - weights[left[0]], axis=1)
        yield left[apart < _SAME_VERTICAL], signs[apart < _SAME_VERTICAL]
        left = left[apart >= _SAME_VERTICAL]


class _Vertical(NamedTuple):
    """Channels above each other, with their lowest mode, and the spectra below its frequency."""

    channels: Int[np.ndarray, "n"]
    shares: Float[np.ndarray, "n"]  # of the height
    shape: Float[np.ndarray, "n"]
    noise: Float[np.ndarray, "n"]
    slow: Spectra

    def faults(self, names: list[str]) -> Iterator[Fault]:
        clear = np.abs(self.shape) > np.maximum(3 * self.noise, 0.02 * np.abs(self.shape).max())
        if len(set(np.sign(self.shape[clear]))) > 1:
            yield from self._reversed(names)
        else:
            yield from self._misplaced()

    def _reversed(self, names: list[str]) -> Iterator[Fault]:
        """The side of the node that has fewer channels, unless this is a higher mode after all."""
        size = np.abs(self.shape) / np.abs(self.shape).max()
        sides = sorted([np.flatnonzero(self.shape > 0), np.flatnonzero(self.shape < 0)], key=len)
        leaders = [side[size[side].argmax()] for side in sides]
        shrinks = _shrinkage(size, self.shares).max() > _IN_ORDER
        bulges = (size > self.shares**0.5 + _IN_ORDER).any()
        if shrinks or bulges + _agreement(*self.slow[:, leaders].T) > 0:
            return
        if len(sides[0]) == len(sides[1]):
            one, other = self.channels[leaders]
            what = f"seems reversed, or else {names[other]} is: they oppose in the first mode"
            yield Fault(one, what, is_to_blame=False)
        else:
            what = "seems reversed: in the first mode it moves against the others"
            yield from (Fault(channel, what) for channel in self.channels[sides[0]])

    def _misplaced(self) -> Iterator[Fault]:
        """In turn, the channel that clashes most, or else the furthest from a straight line."""
        size, shares, kept = np.abs(self.shape), self.shares, np.arange(len(self.shares))
        while True:
            margin = _OUT_OF_ORDER + 3 * self.noise[kept].max() / size[kept].max()
            clashes = _shrinkage(size[kept], shares[kept]) > margin
            if not clashes.any():
                return
            slope = np.median(size / np.maximum(shares, 0.01))
            astray = np.abs(size - slope * shares)[kept] / (size.max() + slope)
            worst = kept[np.argmax(clashes.sum(axis=0) + clashes.sum(axis=1) + astray)]
            kept = kept[kept != worst]
            yield Fault(
                self.channels[worst],
                f"seems misplaced, or its gain is wrong: at {shares[worst]:.0%} of the height it "
                f"has {size[worst] / size.max():.0%} of the first mode's largest motion, which the "
                "other channels contradict",
            )


def _shrinkage(
    shape: Float[np.ndarray, "n"], shares: Float[np.ndarray, "n"]
) -> Float[np.ndarray, "n n"]:
    """By how much of the peak each channel moves more than each that is no lower."""
    size = np.abs(shape) / np.abs(shape).max()
    return (size[:, None] - size) * (shares[:, None] <= shares)


def _agreement(a: Spectra, b: Spectra) -> int:
    """1 if two channels move together in some band, else -1 if against each other, else 0."""
    start, signs = max(1, len(a) // 12), {0}  # slower motion may be the sensors' own drift
    while (stop := max(start + 6, int(1.4 * start))) <= len(a):
        x, y = a[start:stop], b[start:stop]
        if abs(product := np.vdot(x, y).real) > 0.85 * np.linalg.norm(x) * np.linalg.norm(y):
            signs.add(int(np.sign(product)))
        start = max(start + 2, int(1.2 * start))
    return max(signs) or min(signs)
