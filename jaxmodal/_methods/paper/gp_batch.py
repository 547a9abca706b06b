"""What SOGP and CONS-SOGP share: a batch made ready for the solver, and the fit that follows."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxmodal._compute.chunks import chunk_size, map_chunks
from jaxmodal._compute.fusion import check_tuning
from jaxmodal._compute.lanes import compiled, platform
from jaxmodal._compute.solvers.batch import make_limits, solve_batch
from jaxmodal._compute.solvers.task import Solution, Task
from jaxmodal._errors import InputError, is_traced, traced_error
from jaxmodal._gp.kernel_choice import resolve_kernel
from jaxmodal._gp.make_problem import empty_problem
from jaxmodal._gp.penalty_choice import pinned_penalty
from jaxmodal._gp.problem import Problem
from jaxmodal._gp.search import Search, make_search
from jaxmodal._gp.tasks import COUPLED, ONE_MODE, TUNED_FROM, Shared, kernel_entries, layout
from jaxmodal._gp.tuned.kernel_table import stretches, tabulate
from jaxmodal._gp.tuned.quadrature import on_few_nodes
from jaxmodal._limits import MAX_KERNEL_ENTRIES
from jaxmodal._methods.method import Fit, Options, name_of
from jaxmodal._methods.paper import programs
from jaxmodal._methods.paper.collapse import collapses
from jaxmodal._methods.paper.draws import GPSampler
from jaxmodal._structures.building import Building
from jaxmodal._structures.line import Structure
from jaxmodal._structures.measurements import Measurements

SEARCH_OPTIONS = ("extra_penalty", "solver", "kernel", "start", "bounds", "max_evaluations")

LogTheta = Float[np.ndarray, "realizations modes hyperparameters"]


class GPBatch:
    """A batch of measurements on the paper's scales, with the search that the options ask for."""

    def __init__(
        self, structure: Structure | Building, data: Measurements, options: Options
    ) -> None:
        self.structure, self.data, self.options = structure, data, options
        geometry = empty_problem(structure, data.sensors.places, resolve_kernel(options.kernel))
        geometry = replace(geometry, mode_numbers=(*data.mode_numbers.tolist(),))
        self._set_layout(geometry, *data.shapes.shape[::2])
        observe = compiled(programs.observe, platform())
        self.observations = map_chunks(
            lambda chunk, _: observe(geometry, *chunk), (data.shapes, data.noise), self._chunk
        )

        batch = replace(geometry, **self.observations)
        self.search = make_search(batch, options.start, options.bounds)
        extra = pinned_penalty(options.extra_penalty, batch, len(self.search.names))
        pieces = extra, self.search.kernel
        if is_traced(self.search[:3]) or any(getattr(x, "has_tracers", False) for x in pieces):
            raise traced_error("an option")
        size = (*batch.scale.shape, len(self.search.names))
        self.start = np.broadcast_to(np.log(self.search.start), size)
        self.geometry, self.extra = replace(geometry, kernel=self.search.kernel), extra
        self._is_tuned_line = self.is_tuned and len(geometry.DIRECTIONS) == 1
        self._may_skip_stations = self._is_tuned_line and extra is None  # which needs all at once

    @cached_property
    def coupled(self) -> Shared:
        """What the searches of Eq. 14 share."""
        if not self._may_skip_stations:
            return self._shared(self.geometry)
        return self._shared(on_few_nodes(self.geometry, self.search.lower[:, -1].min()))

    @cached_property
    def _stretches(self) -> list[Shared]:
        """What the predictions share, for each stretch of the stations."""
        if not self._is_tuned_line:
            return [Shared(self.geometry, extra=self.extra)]
        parts = stretches(self.geometry) if self._may_skip_stations else [self.geometry]
        return [self._shared(part, with_variance=True) for part in parts]

    def solve_modes(self) -> Iterator[Solution]:
        """Minimise each mode's Eq. 10 in every realisation, a mode at a time."""
        shared = self._shared(self.geometry, with_stations=False)
        for mode, number in enumerate(self.data.mode_numbers):
            items = {name: field[..., mode] for name, field in self._searched().items()}
            items["numbers"] = np.full(len(self.start), number)
            yield self._solve(ONE_MODE, shared, slice(mode, mode + 1), self.start, items)

    def solve_coupled(
        self, penalty: Float[np.ndarray, "rows"], rows: Any = slice(None)
    ) -> Solution:
        """Minimise Eq. 14 in some of the realisations, each with its own λ."""
        items = {name: field[rows] for name, field in self._searched().items()}, penalty
        return self._solve(COUPLED, self.coupled, slice(None), self.start[rows], items)

    def predict(self, log_theta: LogTheta, rows: Any = slice(None)) -> tuple[np.ndarray, ...]:
        """The mean, the standard deviation and the objective without λ's term."""
        program = compiled(programs.predict, platform(), "lanes")
        data = {name: field[rows] for name, field in self.observations.items()}
        stations, shared = len(self.structure.heights), self._stretches

        def predict(chunk: tuple[LogTheta, Any], _: int) -> tuple:
            lanes = min(self.lanes, len(chunk[0]))
            parts = [program(stretch, *chunk, lanes) for stretch in shared]
            if len(parts) == 1:
                return parts[0]
            means, stds, values = zip(*parts, strict=True)
            return np.hstack(means)[:, :stations], np.hstack(stds)[:, :stations], values[0]

        return map_chunks(predict, (log_theta, data), self._chunk)

    def conclude(self, found: Solution) -> tuple[Fit, Float[np.ndarray, "realizations"]]:
        """The fit at a solution, and its objective without λ's term."""
        mean, std, unpenalized = self.predict(found.x)
        theta = np.clip(np.exp(found.x), self.search.lower, self.search.upper)
        flat = (len(mean), -1, mean.shape[-1])
        fit = Fit(
            mean=mean.reshape(flat),
            std=std.reshape(flat),
            status=found.status,
            hyperparameters=theta,
            objective=found.value,
            evaluations=found.evaluations,
            sampler=GPSampler(jax.device_get(self.geometry)),
            settings=search_settings(self.search, self.options),
            warnings=collapses(self.geometry, self.search, theta, self.data.mode_numbers),
        )
        if isinstance(self.structure, Building):
            program = compiled(programs.covariances, platform())
            covariance, of_steps = map_chunks(
                lambda chunk, _: program(self.geometry, *chunk),
                (found.x, self.observations),
                self._chunk,
            )
            storeys = np.diff(self.structure.heights)[:, None, None, None]
            fit = replace(fit, covariance=covariance, drift_covariance=of_steps / storeys**2)
        return fit, unpenalized

    def _shared(self, geometry: Problem, **needs: bool) -> Shared:
        count = len(self.search.names) // len(geometry.DIRECTIONS)
        table = tabulate(geometry, count, **needs) if self.is_tuned else None
        return Shared(geometry, table, self.extra)

    def _searched(self) -> dict[str, np.ndarray]:
        """The data that the objective reads. The solver copies them at every step."""
        unread = "scale" if self.extra is None else None
        return {name: field for name, field in self.observations.items() if name != unread}

    def _set_layout(self, geometry: Problem, realizations: int, modes: int) -> None:
        """Choose the plain or the tuned evaluation, and how many realisations run side by side."""
        points, stations = len(geometry.points), len(geometry.stations)
        if (entries := kernel_entries(geometry, modes)) > MAX_KERNEL_ENTRIES:
            raise InputError(
                f"{modes} modes, {len(self.data.sensors):,} sensors and {stations:,} stations need "
                f"{entries:.2g} kernel entries, above the limit of {MAX_KERNEL_ENTRIES:.2g}; "
                "use fewer stations, or expand fewer modes at once"
            )
        size = max(realizations, TUNED_FROM if self.options.reproducible else 1)
        self.is_tuned, self.lanes, room = layout(points, entries, self.options.solver, size)
        if self.is_tuned:
            check_tuning()
        blocks = 32 if size >= TUNED_FROM and platform() == "cpu" else 1
        self._chunk = self.lanes * chunk_size(room, self.lanes, blocks)

    def _solve(
        self, task: Task, shared: Shared, modes: slice, start: LogTheta, items: Any
    ) -> Solution:
        """The solution has x as (realizations, modes, hyperparameters)."""
        lower, upper = (np.log(bound[modes]).T for bound in (self.search.lower, self.search.upper))
        found = solve_batch(
            self.options.solver,
            task if self.is_tuned else replace(task, tuned=None),
            self.lanes,
            shared,
            make_limits(lower, upper, self.options.max_evaluations),
            start[:, modes].mT.reshape(len(start), -1),
            items,
        )
        return found._replace(x=found.x.reshape(len(start), start.shape[-1], -1).mT)


def search_settings(search: Search, options: Options) -> dict[str, Any]:
    """What a result records of its search."""
    start, bounds = options.start, options.bounds
    if bounds is None:
        bounds = np.column_stack([search.lower[0], search.upper[0]])
    settings = {
        "solver": options.solver,
        "kernel": name_of(options.kernel),
        "start": start
        if isinstance(start, str)
        else _plain(search.start if start is None else start),
        "bounds": _plain(bounds),
    }
    if options.extra_penalty is not None:
        settings["extra_penalty"] = name_of(options.extra_penalty)
    if search.names != ["gamma", "beta"]:
        settings["hyperparameters"] = search.names
    return settings


def _plain(values: Any) -> list:
    return np.asarray(values, dtype=float).tolist()
