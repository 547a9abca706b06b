"""The paper's searches as the solvers take them, both plain and tuned. `fit` and `expand` use them.

Solvers see every mode's log γ, then every log β, and so on.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmodal._compute.chunks import chunk_size
from jaxmodal._compute.fusion import keep
from jaxmodal._compute.lanes import plain_lanes, platform
from jaxmodal._compute.solvers.task import Task
from jaxmodal._gp.objective import TOLERANCE, ExtraPenalty, total_objective
from jaxmodal._gp.problem import Problem
from jaxmodal._gp.regression import condition, mode_nlml
from jaxmodal._gp.tuned import evaluation as tuned
from jaxmodal._gp.tuned.kernel_table import KernelTable, every_pair

TUNED_FROM = 256  # realisations; fewer are done before a large tuned program would have compiled
_MANY_POINTS, _MOST_TUNED_POINTS = 24, 64
_TUNED_LANES = 32
# Numbers of kernel entries, over all lanes.
_FITS_IN_MEMORY, _FITS_ON_GPU = 6_000_000, 64_000_000

Data = dict[str, Any]  # the fields of a `Problem` that belong to one realisation, or to many
Vector = Float[Array, "n"]
InLanes = Float[Array, "n lanes"]
Shapes = Float[Array, "stations modes lanes"]
Evaluated = tuple[Float[Array, "lanes"], InLanes]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Shared:
    """What all realisations share: the rest of the `Problem`, and any table of its heights."""

    geometry: Problem
    table: KernelTable | None = None
    extra: ExtraPenalty | None = field(default=None, metadata={"static": True})

    def problem(self, data: Data) -> Problem:
        return replace(self.geometry, **data)

    def in_lanes(self, data: Data) -> Problem:
        """For data with the lanes last."""
        return replace(jax.tree.map(lambda x: x[..., None], self.geometry), **data)


class Layout(NamedTuple):
    """Which evaluation a batch gets, how many run side by side, and how many fit in memory."""

    is_tuned: bool
    lanes: int
    room: int


def kernel_entries(geometry: Problem, modes: int) -> int:
    """How many one realisation has."""
    points, stations = geometry.points.shape[-1], geometry.stations.shape[-1]
    return modes * len(geometry.DIRECTIONS) * points * (points + stations)


def layout(points: int, entries: int, solver: str, realizations: int) -> Layout:
    """For so many kernel entries in each realisation."""
    on_cpu, pays = platform() == "cpu", realizations >= TUNED_FROM
    is_tuned = on_cpu and pays and points <= _MOST_TUNED_POINTS and solver == "bfgs"
    in_cache = _TUNED_LANES if points <= _MANY_POINTS else _TUNED_LANES // 2
    room = (_FITS_IN_MEMORY if on_cpu else _FITS_ON_GPU) // entries
    lanes = chunk_size(room, 1, in_cache if is_tuned else plain_lanes(realizations))
    return Layout(is_tuned, lanes, room)


def tuned_posterior(
    shared: Shared, log_theta: Float[Array, "modes hyperparameters lanes"], data: Data
) -> tuple[Shapes, Shapes, Float[Array, "modes lanes"]]:
    """For a line, with the lanes last: the mean, the standard deviation and Eq. 10."""
    problem = shared.in_lanes(data)
    table = shared.table or every_pair(problem, with_variance=True)
    mean, std, value = tuned.posterior(keep(log_theta.swapaxes(0, 1)), problem, table)
    return mean.swapaxes(0, 1) * problem.scale, std.swapaxes(0, 1) * problem.scale, value


def _one_mode(x: Vector, shared: Shared, data: Data) -> Float[Array, ""]:
    problem = shared.problem(_with_modes(data, shared, -1))
    return jax.vmap(mode_nlml)(condition(x[None], problem))[0]


def _one_mode_tuned(x: InLanes, shared: Shared, data: Data) -> Evaluated:
    problem = shared.in_lanes(_with_modes(data, shared, -2))
    table = shared.table or every_pair(problem, with_stations=False)
    value, gradient = tuned.nlml_and_gradient(x[:, None], problem, table)
    return value, gradient[:, 0]


def _with_modes(data: Data, shared: Shared, axis: int) -> Data:
    by_mode = (*shared.geometry.MEASURED, "numbers")
    return {name: jnp.expand_dims(x, axis) if name in by_mode else x for name, x in data.items()}


def _coupled(x: Vector, shared: Shared, item: tuple[Data, Any]) -> Float[Array, ""]:
    data, penalty = item
    log_theta = x.reshape(-1, data["values"].shape[-1]).T
    return total_objective(log_theta, shared.problem(data), penalty, shared.extra)


def _coupled_tuned(x: InLanes, shared: Shared, item: tuple[Data, Any]) -> Evaluated:
    problem, penalty = shared.in_lanes(item[0]), item[1]
    log_theta = x.reshape(-1, problem.values.shape[1], x.shape[-1])
    table = shared.table or every_pair(problem)
    value, gradient = tuned.objective_and_gradient(log_theta, problem, table, penalty, shared.extra)
    return value, gradient.reshape(x.shape)


ONE_MODE = Task(_one_mode, _one_mode_tuned)  # Eq. 10, for data without their axis of modes
COUPLED = Task(_coupled, _coupled_tuned, TOLERANCE)  # Eq. 14, for data and λ
