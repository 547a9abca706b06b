"""Choose the places whose measurements would leave a Gaussian belief least uncertain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmodal._progress import counted

_MOST_SWEEPS = 20
_RANDOM_LAYOUTS = 15


class Belief:
    """What is known of some modes, kept as the covariance of each candidate with the nodes.

    Args:
        reader: Reads a shape at each candidate.
        weights: How much the variance at each node counts, or the matrix of a shape's square.
        noise: A sensor's standard deviation in each mode.
    """

    def __init__(
        self,
        mean: Float[np.ndarray, "modes nodes"],
        covariance: Float[np.ndarray, "modes nodes modes nodes"],
        reader: Float[np.ndarray, "candidates nodes"],
        weights: Float[np.ndarray, "nodes"] | Float[np.ndarray, "nodes nodes"],
        noise: Float[np.ndarray, "modes"],
    ) -> None:
        self._cross = self._prior_cross = np.tensordot(reader, covariance, (1, 1))
        self._reader, self._weights, self._noise = reader, weights, np.diag(noise**2)
        size = np.sqrt(np.vecdot(self._weighed(mean), mean))[:, None]
        self._along_mean = self._weighed(mean) / np.where(size > 0, size, 1)
        own = np.einsum("jajb->jab", covariance)
        self._prior_variance = np.linalg.trace(self._weighed(own)).sum()
        self._prior_variance -= np.einsum("ja,jab,jb", self._along_mean, own, self._along_mean)

    def variance(self, places: Int[np.ndarray, "sensors"]) -> float:
        """What sensors at these candidates, and no others, would leave. That of scale aside."""
        cross = self._prior_cross[places]
        observed = np.einsum("sjkn,tn->sjtk", cross, self._reader[places], optimize=True)
        cross = cross.reshape(-1, *cross.shape[2:])
        observed = observed.reshape(len(cross), -1) + np.kron(np.eye(len(places)), self._noise)
        of_scale = np.vecdot(cross, self._along_mean)
        removed = (
            np.tensordot(self._weighed(cross), cross, ((1, 2), (1, 2))) - of_scale @ of_scale.T
        )
        return self._prior_variance - np.trace(np.linalg.solve(observed, removed))

    def gains(self) -> Float[np.ndarray, "candidates"]:
        """The variance that one more sensor at each candidate would remove."""
        flat = (*self._cross.shape[:2], -1)
        removed = self._weighed(self._cross).reshape(flat) @ self._cross.reshape(flat).mT
        of_scale = np.vecdot(self._cross, self._along_mean)
        observed = np.vecdot(self._cross, self._reader[:, None, None]) + self._noise
        return np.linalg.trace(np.linalg.solve(observed, removed - of_scale @ of_scale.mT))

    def update(self, place: int, sign: int) -> None:
        """Add a sensor (+1) or take it away (-1): the same step, with its variance negated."""
        between = self._cross @ self._reader[place]
        gain = between @ np.linalg.inv(between[place] + sign * self._noise)
        self._cross = self._cross - np.tensordot(gain, self._cross[place], 1)

    def _weighed(self, shapes: Float[np.ndarray, "... nodes"]) -> Float[np.ndarray, "... nodes"]:
        if self._weights.ndim == 1:
            return shapes * self._weights
        return np.tensordot(shapes, self._weights, 1)


class Choice(NamedTuple):
    """The `chosen` among some number of candidates, of which the first were `kept`."""

    beliefs: Sequence[Belief]
    candidates: int
    kept: int
    chosen: Int[np.ndarray, "count"]

    def gain(self) -> float:
        """The expected share of error saved, beside the kept alone or else a random choice."""

        def error(places: np.ndarray) -> float:
            return np.sqrt(max(sum(x.variance(places) for x in self.beliefs), 1e-300))

        random = np.random.default_rng(0)
        others = (
            [np.arange(self.kept)]
            if self.kept
            else [
                random.choice(self.candidates, len(self.chosen), replace=False)
                for _ in range(_RANDOM_LAYOUTS)
            ]
        )
        return 1 - error(self.chosen) / float(np.median([error(x) for x in others]))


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
