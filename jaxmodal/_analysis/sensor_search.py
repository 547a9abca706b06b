"""Choose the places whose measurements would leave a Gaussian belief least uncertain."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxmodal._progress import counted

_MOST_SWEEPS = 20


class Belief:
    """What is known of some modes, kept as the covariance of each candidate with the nodes.

    Args:
        reader: Reads a shape at each candidate.
        weights: How much the variance at each node counts.
        noise: A sensor's standard deviation in each mode.
    """

    def __init__(
        self,
        mean: Float[np.ndarray, "modes nodes"],
        covariance: Float[np.ndarray, "modes nodes modes nodes"],
        reader: Float[np.ndarray, "candidates nodes"],
        weights: Float[np.ndarray, "nodes"],
        noise: Float[np.ndarray, "modes"],
    ) -> None:
        self._cross = np.tensordot(reader, covariance, (1, 1))
        self._reader, self._weights, self._noise = reader, weights, np.diag(noise**2)
        size = np.sqrt(mean**2 @ weights)[:, None]
        self._along_mean = weights * mean / np.where(size > 0, size, 1)

    def gains(self) -> Float[np.ndarray, "candidates"]:
        """The variance that a sensor at each candidate would remove, that of scale aside."""
        flat = (*self._cross.shape[:2], -1)
        removed = (self._cross * self._weights).reshape(flat) @ self._cross.reshape(flat).mT
        of_scale = np.vecdot(self._cross, self._along_mean)
        observed = np.vecdot(self._cross, self._reader[:, None, None]) + self._noise
        return np.linalg.trace(np.linalg.solve(observed, removed - of_scale @ of_scale.mT))

    def update(self, place: int, sign: int) -> None:
        """Add a sensor (+1) or take it away (-1): the same step, with its variance negated."""
        between = self._cross @ self._reader[place]
        gain = between @ np.linalg.inv(between[place] + sign * self._noise)
        self._cross -= np.tensordot(gain, self._cross[place], 1)


def choose(
    beliefs: Sequence[Belief], kept: int, count: int, exchange: bool
) -> Int[np.ndarray, "count"]:
    """Take the first `kept` candidates, add others greedily, then move them while that helps."""
    taken: set[int] = set()

    def toggle(place: int) -> None:
        for belief in beliefs:
            belief.update(place, -1 if place in taken else 1)
        taken.symmetric_difference_update({place})

    def best(incumbent: int | None = None) -> int:
        gains = np.sum([belief.gains() for belief in beliefs], axis=0)
        gains[list(taken)] = -np.inf
        # Rounding must neither decide between equals nor keep the exchanges going.
        is_best = gains >= gains.max() - 1e-4 * abs(gains.max()) - 1e-12
        return incumbent if incumbent is not None and is_best[incumbent] else int(is_best.argmax())

    for index in counted(range(count), "placing sensor"):
        toggle(index if index < kept else best())
    for _ in range(_MOST_SWEEPS if exchange else 0):
        before = set(taken)
        for sensor in counted(sorted(taken)[kept:], "moving sensor"):
            toggle(sensor)
            toggle(best(sensor))
        if taken == before:
            break
    return np.array(sorted(taken))
