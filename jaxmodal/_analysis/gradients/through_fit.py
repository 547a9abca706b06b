"""The derivatives of `fit` beside the implicit function theorem, applied to the paper's gradient.

The inputs move the shapes, the noise, the sensors, the mass and λ. The finite differences refit.
"""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmodal import closed_form as paper
from jaxmodal._analysis.gradients.cases import Case, make_fit_case
from jaxmodal._analysis.gradients.check import STEPS, GradientCheck, References, compare, jacobians
from jaxmodal._compute.lanes import compiled, platform
from jaxmodal._gp.fit import fit
from jaxmodal._gp.problem import Problem
from jaxmodal._gp.search import BOUNDS
from jaxmodal._gp.symbols import symbols

_MOST_CASES = 6  # each is refitted 270 times
_INPUTS = 5
_LOW_BETA = 0.25  # an upper bound that holds the first mode's β

Inputs = Float[Array, "5"]


def check_fit(cases: int, seed: int) -> list[GradientCheck]:
    """A check per case. In every second one, a bound holds a hyperparameter."""
    with jax.enable_x64(True):
        indices = range(min(cases, _MOST_CASES))
        return [_check(make_fit_case(seed, index), index % 2 == 1) for index in indices]


def _check(case: Case, is_bounded: bool) -> GradientCheck:
    bounds = np.tile(BOUNDS, (len(case.log_theta), 1, 1))
    bounds[0, 1, 1] = _LOW_BETA if is_bounded else bounds[0, 1, 1]
    program = partial(compiled(_fitted, platform(), hasty=True), case, bounds)
    x = np.zeros(_INPUTS)
    # From the optimum, every refit stays in the same basin.
    start = np.exp(program(np.exp(case.log_theta), x)[0])
    log_theta, forward, reverse = map(np.asarray, program(start, x))
    moves = STEPS[:, None, None] * np.eye(_INPUTS)
    above, below = (
        np.array([[program(start, side * move)[0] for move in step] for step in moves])
        for side in (1, -1)
    )
    differences = (above - below) / (2 * STEPS[:, None, None, None])

    hessian, mixed, a = compiled(_closed_form, platform(), hasty=True)(case, log_theta)
    is_free = ~np.isclose(log_theta[..., None], np.log(bounds), rtol=0, atol=1e-9).any(axis=-1)
    claimed = paper.optimum_by_inputs(hessian, mixed, is_free.ravel()).reshape(forward.shape)
    among_free = np.asarray(hessian)[np.ix_(*[is_free.ravel()] * 2)]
    condition = max(np.linalg.cond(a).max(), np.linalg.cond(among_free))
    found = References(log_theta, reverse, forward, forward, differences)  # type: ignore[arg-type]
    return compare(np.asarray(claimed), found, x, condition)


def _moved(case: Case, x: Inputs) -> tuple[Problem, Array]:
    problem = case.problem
    wave = jnp.cos(3.0 * jnp.arange(problem.values.size)).reshape(problem.values.shape)
    is_sensor = (problem.values != 0).any(axis=1)
    heavier = 1 + x[3] * problem.stations
    moved = replace(
        problem,
        values=problem.values * (1 + 0.1 * x[0] * wave),
        variance=problem.variance * jnp.exp(x[1] * is_sensor[:, None]),
        points=problem.points + 0.01 * x[2] * wave[:, 0] * is_sensor,
        mass=problem.mass * heavier * heavier[:, None],
    )
    return moved, case.penalty * jnp.exp(x[4])


def _fitted(case: Case, bounds: Array, start: Array, x: Inputs) -> tuple[Array, Array, Array]:
    """log θ, and its Jacobian by forward and by reverse mode."""
    return jacobians(lambda x: fit(*_moved(case, x), start=start, bounds=bounds).log_theta, x)


def _closed_form(case: Case, log_theta: Array) -> tuple[Array, Array, Array]:
    """The paper's gradient differentiated by log θ and by the inputs; and each mode's C + σ²I."""

    def gradient(both: Array) -> Array:
        at = both[:-_INPUTS].reshape(log_theta.shape)
        return paper.objective_gradient(at, *_moved(case, both[-_INPUTS:])).ravel()

    slopes = jax.jacfwd(gradient)(jnp.append(log_theta.ravel(), jnp.zeros(_INPUTS)))
    return slopes[:, :-_INPUTS], slopes[:, -_INPUTS:], symbols(log_theta, case.problem).a
