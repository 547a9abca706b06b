"""Channels that cannot be trusted, each with the reason in words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmodal._records.subspace import Pole, Spectra
from jaxmodal._structures.building import Building
from jaxmodal._structures.line import Structure
from jaxmodal._structures.sensors import Sensors

GRAVITY = 9.80665
_ABSURD = 5 * GRAVITY  # about the most that any earthquake has been seen to give
_FAINT = 1e-3  # of the typical channel's root mean square
_OUT_OF_ORDER, _IN_ORDER = 0.25, 0.1  # by how much of its peak a first mode shrinks upward
_SAME_VERTICAL = 0.25  # of a building's radius


class Fault(NamedTuple):
    """`what` follows the channel's name. Of two channels that contradict, neither is to blame."""

    channel: int
    what: str
    is_to_blame: bool = True


def signal_faults(
    acceleration: Float[np.ndarray, "time channels"],
    spectra: Spectra,
    on_ground: Bool[np.ndarray, "channels"],
) -> Iterator[Fault]:
    """What shows in a channel's own samples: it is dead, clipped, or far too large."""
    sizes = acceleration.std(axis=0)
    peaks = np.abs(acceleration - acceleration.mean(axis=0)).max(axis=0)
    parts = np.array_split(np.abs(spectra[1:]) ** 2, np.clip(len(spectra) // 64, 1, 64))
    levels = np.array([part.mean(axis=0) for part in parts])
    is_white = levels.max(axis=0) <= 2 * np.median(levels, axis=0)
    for channel, samples in enumerate(acceleration.T):
        others = np.delete(np.arange(len(sizes)), channel)
        if np.ptp(samples) == 0:
            yield Fault(channel, "is dead: it never changes")
        elif sizes[channel] < _FAINT * np.median(sizes) or (
            is_white[channel]
            and len(parts) > 7
            and sizes[channel] < 0.5 * sizes[~is_white].max(initial=0)
        ):
            why = "the ground is still, or it is dead" if on_ground[channel] else "it seems dead"
            yield Fault(channel, f"reads next to nothing but noise: {why}")
        elif count := _clipped(samples):
            yield Fault(channel, f"is clipped: {count} samples lie at its limit")
        elif len(others) > 1 and peaks[channel] > 30 * peaks[others].max():
            ratio = peaks[channel] / peaks[others].max()
            yield Fault(channel, f"peaks {ratio:,.0f} times above all others: a spike, or its unit")


def absurd_peak(
    acceleration: Float[np.ndarray, "time channels"], usable: Bool[np.ndarray, "channels"]
) -> Iterator[Fault]:
    peaks = usable * np.abs(acceleration - acceleration.mean(axis=0)).max(axis=0)
    if peaks.max() > _ABSURD:
        what = f"peaks at {peaks.max() / GRAVITY:,.1f} g, which is absurd; is its unit right?"
        yield Fault(int(peaks.argmax()), what, is_to_blame=False)


def _clipped(samples: Float[np.ndarray, "time"]) -> int:
    """How many samples pile up at an extreme, where free motion has fewer than just inside it."""
    count = 0
    for side in (samples, -samples):
        depth = (side.max() - side) / np.ptp(side)
        at_limit, inside = np.sum(depth < 1e-4), np.sum((depth >= 1e-4) & (depth < 0.02))
        if at_limit >= 4 and at_limit > inside and len(np.unique(side[depth < 0.2])) > 10:
            count += int(at_limit)
    return count


def placement_faults(
    structure: Structure | Building,
    sensors: Sensors,
    names: list[str],
    spectra: Spectra,
    duration: float,
    poles: list[Pole],
    floors: Int[np.ndarray, "floors"],
    ground: Int[np.ndarray, "ground"],
) -> Iterator[Fault]:
    """Channels that are reversed or misplaced. The poles' shapes are those of `floors`.

    On one vertical, a first mode has one sign, and grows upward if the top is free. Below its
    frequency, all floors move with the ground.
    """
    is_line = isinstance(structure, Structure)
    heights = sensors.places if is_line else sensors.places.height
    shares = (heights - structure.heights[0]) / np.ptp(structure.heights)
    weights = np.ones((len(heights), 1))
    if isinstance(structure, Building):
        weights = sensors.places.weights @ np.linalg.inv(structure.balance)
    if structure.supports == "free-free" or not poles:
        return
    lowest = [pole for pole in poles if pole.frequency < 2 * poles[0].frequency]
    base_votes: dict[int, list[int]] = {}
    for members, signs in _verticals(weights[floors]):
        first = max(lowest, key=lambda pole: pole.power * np.sum(pole.shape[members] ** 2))
        if np.abs(first.shape[members]).max() < 0.5 * np.abs(first.shape).max():
            continue
        channels, line = floors[members], first.frequency * duration
        along = weights[ground, :2] @ (signs[0] * weights[channels[0], :2])
        is_parallel, lines = np.abs(along) > 0.9, np.s_[: int(1.25 * line) + 2]
        vertical = _Vertical(
            channels,
            shares[channels] if structure.supports.endswith("free") else None,
            signs * first.shape[members],
            first.noise[members],
            signs * spectra[lines, channels],
            (np.sign(along) * spectra[lines, ground])[:, is_parallel],
            slow=slice(int(0.7 * poles[0].frequency * duration)),
            resonant=slice(int(0.8 * line), None),
        )
        faults = list(vertical.faults(names))
        yield from faults
        if not faults and vertical.is_plausible(vertical.shape):
            votes = vertical.follows_bases(int(np.abs(vertical.shape).argmax()))
            for channel, vote in zip(ground[is_parallel], votes, strict=True):
                base_votes.setdefault(channel, []).append(vote)
    for channel, votes in base_votes.items():
        if min(votes) < 0 and max(votes) <= 0:
            yield Fault(channel, "seems reversed: the floors move against it")


def _verticals(
    weights: Float[np.ndarray, "channels terms"],
) -> Iterator[tuple[Int[np.ndarray, "members"], Float[np.ndarray, "members"]]]:
    """Channels that read nearly the same motion of their floors, and the sign of each."""
    left = np.arange(len(weights))
    while len(left):
        signs = np.where(weights[left, :2] @ weights[left[0], :2] < 0, -1.0, 1.0)
        apart = np.linalg.norm(signs[:, None] * weights[left] - weights[left[0]], axis=1)
        yield left[apart < _SAME_VERTICAL], signs[apart < _SAME_VERTICAL]
        left = left[apart >= _SAME_VERTICAL]


class _Vertical(NamedTuple):
    """Channels above each other, with their first mode, and the lines below it and at it."""

    channels: Int[np.ndarray, "n"]
    shares: Float[np.ndarray, "n"] | None  # of the height, if the mode must grow with it
    shape: Float[np.ndarray, "n"]
    noise: Float[np.ndarray, "n"]
    spectra: Spectra
    bases: Spectra
    slow: slice
    resonant: slice

    def follows_bases(self, member: int) -> list[int]:
        """For each base, 1 if this channel moves with it and lags it at resonance, -1 or 0."""
        votes = []
        for base in self.bases.T:
            x, y = base[self.resonant], self.spectra[self.resonant, member]
            lag = -np.vdot(x, y).imag / (np.linalg.norm(x) * np.linalg.norm(y) or 1)
            slow = _agreement(base[self.slow], self.spectra[self.slow, member])
            votes.append(int(np.sign(slow + np.sign(lag) * (abs(lag) > 0.4))))
        return votes

    def faults(self, names: list[str]) -> Iterator[Fault]:
        if self._has_node(self.shape):
            yield from self._reversed(names)
        elif self.shares is not None:
            yield from self._misplaced(self.shares)

    def is_plausible(self, shape: Float[np.ndarray, "n"]) -> bool:
        """Whether this could be a first mode."""
        shrinks = self.shares is not None and _shrinkage(shape, self.shares).max() > _IN_ORDER
        return not (shrinks or self._has_node(shape))

    def _has_node(self, shape: Float[np.ndarray, "n"]) -> bool:
        clear = np.abs(shape) > np.maximum(3 * self.noise, 0.02 * np.abs(shape).max())
        return len(set(np.sign(shape[clear]))) > 1

    def _reversed(self, names: list[str]) -> Iterator[Fault]:
        """The side of the node that moves against the ground, or else has fewer channels."""
        sides = [np.flatnonzero(self.shape > 0), np.flatnonzero(self.shape < 0)]
        leaders = [side[np.abs(self.shape[side]).argmax()] for side in sides]
        size = np.abs(self.shape) / np.abs(self.shape).max()
        agreement = _agreement(*self.spectra[self.slow, leaders].T)
        bulges = self.shares is not None and (size > self.shares**0.5 + _IN_ORDER).any()
        if not self.is_plausible(size) or agreement + bulges > 0:
            return  # a higher mode, as the first was not found
        votes = [len(x) + sum(self.follows_bases(i)) for x, i in zip(sides, leaders, strict=True)]
        what = "seems reversed: in the first mode it moves against"
        if votes[0] == votes[1]:
            one, other = self.channels[leaders]
            yield Fault(one, f"{what} {names[other]}; one of the two is wrong", is_to_blame=False)
        else:
            yield from (
                Fault(i, f"{what} the others") for i in self.channels[sides[np.argmin(votes)]]
            )

    def _misplaced(self, shares: Float[np.ndarray, "n"]) -> Iterator[Fault]:
        """In turn, the channel that clashes most, or else the furthest from a straight line."""
        size, kept = np.abs(self.shape), np.arange(len(shares))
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
