"""What a result needs of ortho-gp's posterior: its summary, drift bands and joint draws."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmodal._compute.batching import map_realizations
from jaxmodal._compute.lanes import compiled, platform
from jaxmodal._gp.covariance import Blocks, local_covariance, over_roots
from jaxmodal._gp.kernel_choice import pinned_kernel
from jaxmodal._gp.make_problem import empty_problem
from jaxmodal._gp.problem import Problem
from jaxmodal._methods.ortho_gp.mathematics import OrthoFitted, fit_ortho_gp
from jaxmodal._methods.paper.draws import deviations
from jaxmodal._structures.building import Building
from jaxmodal._structures.line import Structure
from jaxmodal._structures.measurements import Batch
from jaxmodal.kernels import Kernel

_LARGE = 50_000  # values in one realisation's mean
_NODES_OF_DRAWS = 160  # so that the draws of a rough kernel are rough from floor to floor


@dataclass(frozen=True, eq=False)
class OrthoPosterior:
    """It fits again when asked, so that a result stays small."""

    structure: Structure | Building
    places: Any
    mode_numbers: tuple[int, ...]
    kernel: Kernel
    start: Float[np.ndarray, "modes hyperparameters"] | None
    bounds: Float[np.ndarray, "modes hyperparameters 2"]
    solver: str
    max_evaluations: int | None

    def summary(self, shapes: Batch, noise: Batch, reproducible: bool) -> tuple[np.ndarray, ...]:
        """log θ, mean, std, objective, status and slack; and any two covariances."""
        found = self._map(_with_bands if reproducible else _summary, shapes, noise, reproducible)
        return found if len(found) == 6 else (*found[:-1], self._per_height(found[-1]))

    def drift_std(
        self, shapes: Batch, noise: Batch, frequencies: object = None
    ) -> Float[np.ndarray, "realizations stations-1 modes"]:
        """The standard deviation of each storey's drift."""
        _, of_steps = self._map(_covariances, shapes, noise)
        return np.sqrt(np.maximum(self._per_height(of_steps)[:, :, 0, 0], 0))

    def draws(
        self, shapes: Batch, noise: Batch, count: int, seed: int, frequencies: object = None
    ) -> Float[np.ndarray, "realizations count freedoms modes"]:
        """Joint draws of all the modes. The first realisation's are those that it has alone."""
        random, draws = np.random.default_rng(seed), []
        for one in zip(shapes[:, None], noise[:, None], strict=True):
            log_theta, mean, learnt = (x[0] for x in self._map(_joint, *one, nodes=_NODES_OF_DRAWS))
            z = random.standard_normal((count, math.prod(learnt.shape[1:])))
            if len(learnt) and np.isfinite(learnt).all():
                # The root of I - UᵀU shrinks z along U's singular vectors.
                _, sizes, along = np.linalg.svd(
                    learnt.reshape(len(learnt), -1), full_matrices=False
                )
                z -= z @ along.T * (1 - np.sqrt(np.maximum(1 - sizes**2, 0))) @ along
            with jax.enable_x64(True):
                given = *(x[0] for x in one), z.reshape(count, *learnt.shape[1:])
                drawn, *_ = compiled(deviations, platform())(log_theta, self._geometry(), *given)
            draws.append(mean + np.asarray(drawn))
        return np.array(draws)

    def _map(
        self, pick: Any, shapes: Batch, noise: Batch, reproducible: bool = False, **options: Any
    ) -> tuple[np.ndarray, ...]:
        with jax.enable_x64(True):
            constants = self._geometry(), self.start, self.bounds
            program = _program(
                pick, solver=self.solver, max_evaluations=self.max_evaluations, **options
            )
            is_large = pick is _joint or self.structure.fixed.size * shapes.shape[2] > _LARGE
            return map_realizations(
                program, constants, shapes, noise, reproducible, is_large=is_large
            )

    def _geometry(self) -> Problem:
        kernel = pinned_kernel(self.kernel, self.bounds.shape[1])
        geometry = empty_problem(self.structure, self.places, kernel)
        return replace(geometry, mode_numbers=self.mode_numbers)

    def _per_height(self, of_steps: np.ndarray) -> np.ndarray:
        return of_steps / np.diff(self.structure.heights)[:, None, None, None] ** 2


@cache
def _program(pick: Any, **options: Any) -> Callable[..., tuple]:
    """The same object for the same options, so that it is compiled once."""

    def one(geometry: Problem, start: Any, bounds: Any, shapes: Array, noise: Array) -> tuple:
        problem = geometry.with_measurements(shapes, noise)
        return pick(fit_ortho_gp(problem, start, bounds, **options), problem)

    return one


def _summary(fitted: OrthoFitted, problem: Problem) -> tuple[Array, ...]:
    mean, std = (x.reshape(-1, x.shape[-1]) for x in (fitted.mean, fitted.std))
    summary = fitted.log_theta, mean, std, fitted.objective, fitted.status, fitted.slack
    return summary + (_covariances(fitted, problem) if fitted.mean.ndim == 3 else ())


def _with_bands(fitted: OrthoFitted, problem: Problem) -> tuple[Array, ...]:
    """A study scores the drift's band of a line too."""
    return _summary(fitted, problem)[:6] + _covariances(fitted, problem)


def _covariances(fitted: OrthoFitted, problem: Problem) -> tuple[Blocks, Blocks]:
    def taken(root: Array, learnt: Float[Array, "pairs rank"]) -> list[Array]:
        return [x @ (learnt.T @ learnt) @ x.mT for x in (root, jnp.diff(root, axis=0))]

    nodes = fitted.learnt.shape[1] // len(problem.DIRECTIONS)
    alone = local_covariance(fitted.log_theta, problem)
    less = over_roots(taken, fitted.log_theta, problem, nodes, fitted.learnt)
    return alone[0] - less[0], alone[1] - less[1]


def _joint(fitted: OrthoFitted, problem: Problem) -> tuple[Array, Array, Array]:
    return fitted.log_theta, fitted.mean.reshape(-1, fitted.mean.shape[-1]), fitted.learnt
