"""A sensor is a linear reading of a shape."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

_SAME_WEIGHT = 1e-3  # of a sensor's largest
_TERMS_AT_ONCE = 256  # a sensor of a model may read every row


@dataclass(frozen=True, eq=False)
class Sensors:
    """Each sensor reads a weighted sum of a few degrees of freedom.

    Attributes:
        places: Where they are, in the user's terms. On a line, their heights.
        names: Each place in words, to follow "the sensor at".
        balanced: Where the degrees of freedom differ in kind, the weights on comparable ones.
    """

    places: Any
    names: Shaped[np.ndarray, "sensors"]
    freedoms: Int[np.ndarray, "sensors terms"]
    weights: Float[np.ndarray, "sensors terms"]
    balanced: Float[np.ndarray, "sensors terms"] | None = None

    def read(
        self, shapes: Float[np.ndarray, "*batch freedoms modes"]
    ) -> Float[np.ndarray, "*batch sensors modes"]:
        """What the sensors would measure. Unlike a BLAS product, its digits ignore the batch."""
        blocks = range(0, self.weights.shape[1], _TERMS_AT_ONCE)
        parts = (np.s_[:, start : start + _TERMS_AT_ONCE] for start in blocks)
        terms = (self.weights[x][..., None] * shapes[..., self.freedoms[x], :] for x in parts)
        return reduce(np.add, (x.sum(axis=-2) for x in terms))

    def are_held(self, fixed: Bool[np.ndarray, "*freedoms"]) -> Bool[np.ndarray, "sensors"]:
        """Which read only what the supports hold."""
        return np.all(fixed.ravel()[self.freedoms] | (self.weights == 0), axis=1)

    def matrix(self, freedoms: int) -> Any:
        """The sparse (sensors, freedoms) matrix that reads a shape."""
        from scipy import sparse

        rows = np.repeat(np.arange(len(self)), self.weights.shape[1])
        entries = self.weights.ravel(), (rows, self.freedoms.ravel())
        return sparse.csr_array(entries, (len(self), freedoms))

    def twins(self) -> tuple[Int[np.ndarray, "sensors"], Float[np.ndarray, "sensors"]]:
        """For each sensor, the first one that reads the same motion, and the factor from that."""
        weights = self.weights if self.balanced is None else self.balanced
        size = np.abs(weights).max(axis=1, keepdims=True)
        counts = np.abs(weights) > _SAME_WEIGHT * size
        freedoms = np.where(counts, self.freedoms, np.iinfo(np.int32).max)
        order = np.argsort(freedoms, axis=1)
        weights = np.take_along_axis(weights * counts, order, axis=1)
        factor = np.copysign(np.where(size > 0, size, 1), weights[:, :1])
        pattern = np.rint(weights / factor / _SAME_WEIGHT).astype(int)
        seen: dict[bytes, int] = {}
        keys = np.hstack([np.sort(freedoms, axis=1), pattern])
        first = np.array([seen.setdefault(key.tobytes(), i) for i, key in enumerate(keys)])
        return first, (factor / factor[first])[:, 0]

    def __abs__(self) -> Self:
        """Sensors that read a bound on the error, from bounds at the degrees of freedom."""
        return replace(self, weights=np.abs(self.weights))

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return replace(self, **{name: x[rows] for name, x in vars(self).items() if x is not None})
