"""The kernel at as few pairs of heights as possible.

Exponentials are the dearest part of an evaluation. With even storeys and sensors on floors, a
stationary kernel is needed at one distance per station, not one per station and sensor.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from math import ceil
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmodal._compute.fusion import keep
from jaxmodal._gp.kernel_choice import KERNELS, for_mode, is_stationary
from jaxmodal._gp.problem import Problem
from jaxmodal._gp.tuned import exponential
from jaxmodal.kernels import Kernel, squared_exponential

_SAME_DISTANCE = 1e-15
_STATIONS_IN_CACHE = 100

Table = Float[Array, "pairs lanes"]
PerMode = Float[Array, "modes lanes"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KernelTable:
    """Pairs of heights, and which serves each entry of C (Eq. 3), K (Eq. 4) and Eq. 7's prior."""

    pairs: Float[Array, "2 pairs lanes"]
    among_points: Int[Any, "points points"]
    to_stations: Int[Any, "points stations"]
    at_stations: Int[Any, "stations"]
    kernel: Kernel = field(metadata={"static": True})

    @property
    def is_built_in(self) -> bool:
        """Built-in kernels are γ² times a function of distance and β. A user's may be anything."""
        return self.kernel in KERNELS.values()

    def evaluate(
        self, numbers: Int[Array, "modes lanes"], gamma: PerMode, *others: PerMode
    ) -> tuple[PerMode, Float[Array, "modes pairs lanes"]]:
        """The kernel, as an amplitude times a table. A built-in kernel's table is free of γ."""
        amplitude = gamma**2 if self.is_built_in else jnp.ones_like(gamma)
        if self.kernel is squared_exponential:
            squares = keep((self.pairs[0] - self.pairs[1]) ** 2)
            return amplitude, exponential.squared_exponential(squares, *others)

        def entry(x1: Array, x2: Array, number: Array, *theta: Array) -> Array:
            return for_mode(self.kernel, number)(x1, x2, *theta)

        def in_a_row(x: Array) -> Array:
            """Exponentials vectorise best in one long loop over modes and lanes together."""
            return keep(jnp.broadcast_to(x, gamma.shape).ravel())

        inner = jnp.ones(gamma.size) if self.is_built_in else in_a_row(gamma)
        theta = in_a_row(numbers), inner, *map(in_a_row, others)
        if self.pairs.shape[-1] == 1:
            one_pair = lambda x1, x2: jax.vmap(partial(entry, x1[0], x2[0]))(*theta)  # noqa: E731
        else:
            one_pair = lambda *x: jax.vmap(entry)(*map(in_a_row, x), *theta)  # noqa: E731
        flat = keep(jax.vmap(one_pair)(*self.pairs))
        return amplitude, keep(flat.reshape(-1, *gamma.shape)).swapaxes(0, 1)


def look_up(table: Table, pairs: Int[Any, "*n"]) -> Float[Array, "*n lanes"]:
    """Rows of the table."""
    return table.at[pairs].get(mode="promise_in_bounds", wrap_negative_indices=False)


def tabulate(
    problem: Problem, count: int, *, with_stations: bool = True, with_variance: bool = False
) -> KernelTable:
    """The table for known heights, and a kernel of so many hyperparameters.

    It has one of two sizes, so moving a sensor seldom recompiles.
    """
    points = np.asarray(problem.points)
    stations = np.asarray(problem.stations) if with_stations else points[:0]
    pairs = np.stack(np.meshgrid(points, np.append(points, stations), indexing="ij")).reshape(2, -1)
    pairs = np.hstack([pairs, [stations, stations]]) if with_variance else pairs
    index = np.arange(pairs.shape[1])
    if problem.kernel in KERNELS.values() or is_stationary(problem.kernel, count):
        distances, index = _distinct(np.abs(pairs[0] - pairs[1]))
        uneven = len(points) * (len(points) - 1) // 2 + 1 + len(points) * len(stations)
        size = len(stations) if len(distances) <= len(stations) else uneven
        pairs = np.stack([np.resize(distances, size), np.zeros(size)])
    return jax.device_put(_table(pairs[..., None], index, problem, len(stations)))


def every_pair(
    problem: Problem, *, with_stations: bool = True, with_variance: bool = False
) -> KernelTable:
    """The table for traced heights, which have the lanes last."""
    points, stations = problem.points, problem.stations[: None if with_stations else 0]
    lanes = max(points.shape[-1], stations.shape[-1])
    points, stations = (jnp.broadcast_to(x, (len(x), lanes)) for x in (points, stations))
    pairs = jnp.stack(jnp.broadcast_arrays(points[:, None], jnp.vstack([points, stations])))
    pairs = pairs.reshape(2, -1, lanes)
    pairs = jnp.hstack([pairs, jnp.stack([stations, stations])]) if with_variance else pairs
    return _table(pairs, np.arange(pairs.shape[1]), problem, len(stations))


def _table(pairs: Any, index: Int[np.ndarray, "n"], problem: Problem, stations: int) -> KernelTable:
    points = len(problem.points)
    from_points, at_stations = np.split(index.astype(np.int32), [points * (points + stations)])
    among_points, to_stations = np.split(from_points.reshape(points, -1), [points], axis=1)
    return KernelTable(pairs, among_points, to_stations, at_stations, problem.kernel)


def stretches(problem: Problem) -> list[Problem]:
    """A geometry in parts whose tables stay in the cache. The last repeats the first stations."""
    stations = len(problem.stations)
    count = ceil(stations / _STATIONS_IN_CACHE)
    parts = np.resize(problem.stations, (count, ceil(stations / count)))
    return [replace(problem, stations=part, mass=np.ones(0)) for part in parts]  # type: ignore[arg-type]


def _distinct(values: Float[np.ndarray, "n"]) -> tuple[np.ndarray, Int[np.ndarray, "n"]]:
    """Like `np.unique` with its inverse, but blind to rounding."""
    ordered = np.sort(values)
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > _SAME_DISTANCE]
    return distinct, np.searchsorted(distinct, values, side="right") - 1
