"""Channels whose own samples cannot be trusted, each with the reason in words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxmodal._records.subspace import Spectra

GRAVITY = 9.80665
_ABSURD = 5 * GRAVITY  # about the most that any earthquake has been seen to give
_FAINT = 1e-3  # of the typical channel's root mean square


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
        elif stall := not on_ground[channel] and _stall(samples, acceleration, ~on_ground):
            yield Fault(channel, f"is dead from sample {stall.start} to {stall.stop}")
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


def _stall(
    samples: Float[np.ndarray, "time"],
    acceleration: Float[np.ndarray, "time channels"],
    is_floor: Bool[np.ndarray, "channels"],
) -> slice | None:
    """A long stretch in which a floor is suddenly constant, while others go on moving."""
    changes = np.concatenate([[0], np.flatnonzero(np.diff(samples)) + 1, [len(samples)]])
    start, stop = changes[np.diff(changes).argmax() :][:2].tolist()
    if stop - start < max(len(samples) / 20, 50):
        return None
    around, floors = samples[max(start - 50, 0) : stop + 50], acceleration[:, is_floor]
    others_move = (floors[start:stop].std(axis=0) > 0.1 * floors.std(axis=0)).any()
    # Coarse digits also stand still, once the motion is below them.
    digit = np.diff(np.unique(samples)).min()
    is_sudden = np.ptp(around) > max(0.1 * np.ptp(samples), 10 * digit)
    return slice(start, stop) if others_move and is_sudden else None


def _clipped(samples: Float[np.ndarray, "time"]) -> int:
    """How many samples pile up at an extreme, where free motion has fewer than just inside it."""
    count = 0
    for side in (samples, -samples):
        depth = (side.max() - side) / np.ptp(side)
        at_limit, inside = np.sum(depth < 1e-4), np.sum((depth >= 1e-4) & (depth < 0.02))
        if at_limit >= 4 and at_limit > inside and len(np.unique(side[depth < 0.2])) > 10:
            count += int(at_limit)
    return count
