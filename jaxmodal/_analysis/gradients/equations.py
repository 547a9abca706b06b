"""Each of the paper's derivatives beside the library function that it should differentiate."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmodal import closed_form as paper
from jaxmodal._analysis.gradients.cases import Case, make_building_case, make_case
from jaxmodal._analysis.gradients.check import GradientCheck, compare, references
from jaxmodal._analysis.gradients.through_fit import check_fit
from jaxmodal._analysis.gradients.through_infer import check_infer
from jaxmodal._compute.lanes import compiled, compiler_options, platform
from jaxmodal._errors import check_count
from jaxmodal._gp.objective import mass_normalize, objective, orthogonality_error
from jaxmodal._gp.problem import covariance
from jaxmodal._gp.regression import nlml, posterior
from jaxmodal._gp.symbols import Symbols, building_symbols, symbols

Claim = tuple[Callable[[Any], Array], Any, Array]  # a function, a point, the paper's derivative


class Equation(NamedTuple):
    """A row of the report. Its tolerance follows the worst-conditioned of `modes_solved`."""

    label: str
    subject: str
    claim: Callable[[Case, Symbols], Claim]
    modes_solved: slice = slice(0)
    is_building: bool = False

    def check(self, cases: int, seed: int) -> list[GradientCheck]:
        """The check of every case."""
        options = compiler_options(hasty=True)  # traced anew, so that it checks the code as it is
        program, checks = jax.jit(partial(_evaluate, self.claim), compiler_options=options), []
        for case, modes in _solved_cases(cases, seed, self.is_building):
            with jax.enable_x64(True):
                claimed, found, x = jax.device_get(program(case, Symbols(*(x[0] for x in modes))))
            condition = np.linalg.cond(modes.a)[self.modes_solved].max(initial=1)
            checks.append(compare(claimed, found, x, condition))
        return checks


class Row(NamedTuple):
    """A row of the report that checks itself in its own way."""

    label: str
    subject: str
    check: Callable[[int, int], list[GradientCheck]]


def check_equations(cases: int, seed: int) -> Iterator[tuple[Equation | Row, list[GradientCheck]]]:
    """Every row's checks, a row at a time."""
    check_count("cases", cases)
    check_count("seed", seed, least=0)
    for row in EQUATIONS:
        yield row, row.check(cases, seed)


@lru_cache(maxsize=1)
def _solved_cases(cases: int, seed: int, is_building: bool) -> list[tuple[Case, Symbols]]:
    make, solve = (make_building_case, building_symbols) if is_building else (make_case, symbols)
    program = compiled(solve, platform(), hasty=True)
    with jax.enable_x64(True):
        drawn = [make(seed, index) for index in range(cases)]
        return [(case, jax.device_get(program(case.log_theta, case.problem))) for case in drawn]


def _evaluate(claim: Callable[[Case, Symbols], Claim], case: Case, first_mode: Symbols) -> tuple:
    function, x, claimed = claim(case, first_mode)
    return claimed, references(function, x), x


def _moved(case: Case, theta: Any) -> Float[Array, "modes 2"]:
    return jnp.asarray(case.log_theta).at[0].set(jnp.log(jnp.asarray(theta)))


def _means(case: Case, theta: Any) -> Float[Array, "stations modes"]:
    return posterior(_moved(case, theta), case.problem)[0] / case.problem.scale


def _c(case: Case, *theta: Any) -> Float[Array, "points points"]:
    problem, observed = case.problem, case.problem.observed[:, 0]
    c = covariance(problem.kernel, problem.points, problem.points, jnp.array(theta))
    return c * observed * observed[:, None]


def _k(case: Case, *theta: Any) -> Float[Array, "points stations"]:
    problem = case.problem
    k = covariance(problem.kernel, problem.points, problem.stations, jnp.array(theta))
    return k * problem.observed[:, :1]


def _eq11(case: Case, s: Symbols) -> Claim:
    by_theta = [paper.nlml_by_theta(s.a, s.alpha, eq(case, s)[2]) for eq in (_eq12, _eq13)]
    return lambda theta: nlml(_moved(case, theta), case.problem)[0], s.theta, jnp.stack(by_theta)


def _eq12(case: Case, s: Symbols) -> Claim:
    gamma, beta = s.theta
    return lambda gamma: _c(case, gamma, beta), gamma, paper.covariance_by_gamma(s.c, gamma)


def _eq13(case: Case, s: Symbols) -> Claim:
    gamma, beta = s.theta
    return partial(_c, case, gamma), beta, paper.covariance_by_beta(s.c, case.problem.points, beta)


def _eq16(case: Case, s: Symbols) -> Claim:
    shapes, mass = jnp.asarray(case.shapes), case.problem.mass
    claimed = paper.penalty_by_mode(shapes, mass, 0)
    return lambda mu: orthogonality_error(shapes.at[:, 0].set(mu), mass), shapes[:, 0], claimed


def _eq17(case: Case, s: Symbols) -> Claim:
    shapes, mass = jnp.asarray(case.shapes), case.problem.mass
    return partial(orthogonality_error, mass=mass), shapes, paper.penalty_by_shapes(shapes, mass)


def _eq18(case: Case, s: Symbols) -> Claim:
    mass = case.problem.mass
    by_shapes = paper.penalty_by_shapes(_means(case, s.theta), mass)
    moves = [paper.shapes_by_theta(eq(case, s)[2], 0, len(case.log_theta)) for eq in (_eq20, _eq21)]
    claimed = jnp.stack([paper.penalty_by_theta(by_shapes, move) for move in moves])
    return lambda theta: orthogonality_error(_means(case, theta), mass), s.theta, claimed


def _eq20(case: Case, s: Symbols) -> Claim:
    gamma, beta = s.theta
    claimed = paper.mean_by_gamma(s.k, s.a, s.alpha, case.problem.variance[:, 0], gamma)
    return lambda gamma: _means(case, (gamma, beta))[:, 0], gamma, claimed


def _eq21(case: Case, s: Symbols) -> Claim:
    gamma, beta = s.theta
    claimed = paper.mean_by_beta(s.k, s.a, s.alpha, _eq22(case, s)[2], _eq23(case, s)[2], beta)
    return lambda beta: _means(case, (gamma, beta))[:, 0], beta, claimed


def _eq22(case: Case, s: Symbols) -> Claim:
    (gamma, beta), problem = s.theta, case.problem
    claimed = paper.cross_covariance_by_log_beta(s.k, problem.points, problem.stations, beta)
    return lambda log_beta: _k(case, gamma, jnp.exp(log_beta)), jnp.log(beta), claimed


def _eq23(case: Case, s: Symbols) -> Claim:
    gamma, beta = s.theta
    claimed = paper.covariance_by_log_beta(s.c, case.problem.points, beta)
    return lambda log_beta: _c(case, gamma, jnp.exp(log_beta)), jnp.log(beta), claimed


def _eq24(case: Case, s: Symbols) -> Claim:
    mu, mass = jnp.asarray(case.shapes[:, 0]), case.problem.mass
    claimed = paper.normalization_jacobian(mu, mass)
    return lambda mu: mass_normalize(mu[:, None], mass)[:, 0], mu, claimed


def _eq14(case: Case, s: Symbols) -> Claim:
    claimed = paper.objective_gradient(case.log_theta, case.problem, case.penalty)
    return partial(objective, problem=case.problem, penalty=case.penalty), case.log_theta, claimed


_FIRST, _ALL = slice(1), slice(None)
EQUATIONS: Sequence[Equation | Row] = (
    Equation("11", "NLML by theta", _eq11, _FIRST),
    Equation("12", "C by gamma", _eq12),
    Equation("13", "C by beta", _eq13),
    Equation("16", "penalty by one mode", _eq16),
    Equation("17", "penalty by all modes", _eq17),
    Equation("18, 19", "penalty by theta", _eq18, _ALL),
    Equation("20", "mean by gamma", _eq20, _FIRST),
    Equation("21", "mean by beta", _eq21, _FIRST),
    Equation("22", "K by log beta", _eq22),
    Equation("23", "C by log beta", _eq23),
    Equation("24", "mass normalisation", _eq24),
    Equation("14", "whole objective", _eq14, _ALL),
    Equation("building", "whole objective", _eq14, _ALL, is_building=True),
    Row("fit", "optimum by inputs", check_fit),
    Row("infer", "posterior by inputs", check_infer),
)
