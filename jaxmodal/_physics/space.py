"""The nodes on which shapes live, and the way from them to stations and sensors.

These functions take NumPy or JAX arrays.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmodal._compute.small import Array
from jaxmodal._errors import array_library

_LENGTH = 0.55  # of the discrepancy, in half waves of its mode
_ROUGH = 0.12  # the size of its part that has no slope


class Space(NamedTuple):
    """A pytree. A `Model` has no heights, so its rows stand in for stations and nodes.

    Attributes:
        stations, nodes: Heights, in the user's unit.
        curvature: From a shape to the second derivative of its spline. None for straight lines.
        to_user: From a node's motion in the engine's own axes to the user's.
    """

    stations: Float[Array, "stations"]
    nodes: Float[Array, "nodes"]
    curvature: Float[Array, "nodes nodes"] | None
    to_user: Float[Array, "components components"]

    def read(self, values: Float[Array, "... nodes"], heights: Float[Array, "n"]) -> Any:
        """Values between the nodes."""
        xp = array_library(self, values, heights)
        nodes, values = xp.asarray(self.nodes), xp.asarray(values)
        if xp is np and np.isin(heights, nodes).all():
            return values[..., np.searchsorted(nodes, heights)]
        bent = None if self.curvature is None else values @ self.curvature.T

        def from_the(side: str) -> Any:
            below = xp.searchsorted(nodes[1:-1], heights, side=side)
            length = nodes[below + 1] - nodes[below]
            upper = (heights - nodes[below]) / length
            ends = ((1 - upper, below), (upper, below + 1))
            read = sum(share * values[..., node] for share, node in ends)
            if bent is None:
                return read
            return read + sum((x**3 - x) * length**2 / 6 * bent[..., node] for x, node in ends)

        # Straight lines have a kink at each node, where the derivative is the mean of both sides'.
        return from_the("left") if xp is np else (from_the("left") + from_the("right")) / 2

    def reader(self, heights: Float[Array, "n"], aims: Float[Array, "n components"]) -> Any:
        """The matrix that reads a shape at these heights, in these directions of the own axes."""
        at_heights = self.read(np.eye(len(self.nodes)), heights).T
        return (aims[..., None] * at_heights[:, None]).reshape(len(heights), -1)

    def shapes(self, values: Float[Array, "*batch modes components nodes"]) -> Any:
        """Shapes as users get them: (stations, modes), or (stations, 3, modes)."""
        return self._laid_out(self.read(self.to_user @ values, self.stations), 1)

    def covariance(self, blocks: Float[Array, "*batch modes components components nodes"]) -> Any:
        """Variances in the same way, or a building's (stations, 3, 3, modes)."""
        straight = self._replace(curvature=None)
        return self._laid_out(straight.read(self._turned(blocks), self.stations), 2)

    def drift_covariance(
        self,
        blocks: Float[Array, "*batch modes components components steps"],
        anchors: Int[Array, "steps+1"],
    ) -> Any:
        """Where stations were thinned, a storey has the drift of the stretch that it lies in."""
        xp = array_library(self, blocks)
        ends, middles = xp.asarray(self.nodes)[anchors], self.stations[1:] + self.stations[:-1]
        stretch = xp.searchsorted(ends[1:-1], middles / 2)
        return self._laid_out((self._turned(blocks) / xp.diff(ends) ** 2)[..., stretch], 2)

    def _turned(self, blocks: Any) -> Any:
        if len(self.to_user) == 1:
            return blocks
        xp = array_library(self, blocks)
        return xp.moveaxis(self.to_user @ xp.moveaxis(blocks, -1, -3) @ self.to_user.T, -3, -1)

    def _laid_out(self, values: Any, component_axes: int) -> Any:
        values = values.swapaxes(-1, -2 - component_axes)
        is_line = len(self.to_user) == 1
        return values.squeeze(tuple(range(-1 - component_axes, -1))) if is_line else values


def spline_curvature(nodes: Float[np.ndarray, "nodes"]) -> Float[np.ndarray, "nodes nodes"]:
    """That of the not-a-knot cubic spline, without SciPy's slow import."""
    lengths, identity = np.diff(nodes)[:, None], np.eye(len(nodes))
    slopes = np.diff(identity, axis=0) / lengths
    kinks = np.diff(slopes, axis=0)
    spread = lengths * (identity[:-1] + identity[1:]) / 6
    inner = spread[:-1] + spread[1:] + (lengths[:-1] + lengths[1:]) * identity[1:-1] / 6
    ends = kinks[[0, -1]] * lengths[[0, -1]] ** 2
    return np.linalg.solve(np.vstack([inner, ends]), np.vstack([kinks, 0 * ends]))


def kernel_root(
    nodes: Float[np.ndarray, "nodes"], free: np.ndarray, mode_number: int
) -> Float[np.ndarray, "nodes nodes"]:
    """Matérn 5/2 on the scale of the mode's waves, plus a rough part, pinned at the supports."""
    distance = np.abs(nodes[:, None] - nodes) / np.ptp(nodes) * (mode_number + 0.5) / _LENGTH
    r = 5**0.5 * distance
    kernel = (1 + r + r**2 / 3) * np.exp(-r) + _ROUGH**2 * np.exp(-distance)
    # With the supports first, the rest of the factor is that of the process given their zeros.
    order = np.argsort(free, kind="stable")
    root = np.zeros_like(kernel)
    root[order] = np.linalg.cholesky(kernel[np.ix_(order, order)])
    root[:, : np.sum(~free)] = 0
    return root / np.sqrt(np.mean(np.sum(root**2, axis=1)))


def building_root(
    nodes: Float[np.ndarray, "nodes"], free: np.ndarray, modes: int
) -> Float[np.ndarray, "1 freedoms freedoms"]:
    """The line's kernel for each of three components, averaged over the likely mode numbers."""
    half_waves = modes // 2 + 1
    roots = np.hstack([kernel_root(nodes, free, number) for number in range(1, half_waves + 1)])
    root = np.zeros((len(nodes),) * 2)
    root[np.ix_(free, free)] = np.linalg.cholesky(roots[free] @ roots[free].T)
    return np.kron(np.eye(3), root / np.sqrt(3 * half_waves))[None]


def covariance_blocks(
    root: Float[np.ndarray, "modes freedoms basis"], components: int, anchors: np.ndarray
) -> Float[np.ndarray, "modes components components places"]:
    """Those of LLᵀ at each node, and then across each step between two anchors."""
    by_node = root.reshape(len(root), components, -1, root.shape[-1])
    both = np.concatenate([by_node, np.diff(by_node[:, :, anchors], axis=2)], axis=2)
    return np.einsum("manr,mbnr->mabn", both, both)
