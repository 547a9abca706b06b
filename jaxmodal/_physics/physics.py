"""Physics as users bring it: a JAX function from z to stiffness."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun
from jaxtyping import ArrayLike, Float

from jaxmodal._compute.small import Array
from jaxmodal._compute.tracing import digest_of, is_compiling
from jaxmodal._errors import InputError, as_arrays, check_count, is_traced
from jaxmodal._limits import MAX_PHYSICS_ROWS, MAX_PHYSICS_SIZE
from jaxmodal._physics.frame import Frame, station_frame
from jaxmodal._physics.prior import (
    Count,
    Fields,
    Prior,
    Regime,
    Round,
    Search,
    Shapes,
    System,
    stacked,
    with_fixed_sizes,
)
from jaxmodal._physics.space import Space

_DISCREPANCIES = {0.002: 0.3, 0.01: 0.3, 0.03: 0.2, 0.08: 0.15, 0.2: 0.05}  # and their chances
_LENIENCY = (0.1, 0.1, 0.1, 0.03, 0.03, 0.01, *[0.0] * 8)  # of each round
_FEWEST_STARTS, _MOST_STARTS, _COMPONENTS = 4, 32, 16
_ROUNDING = 1e-6  # of the entries of a symmetric matrix, beside its diagonal
_SHIFT = 1e-10  # of a typical row's stiffness over its mass


class UndefinedPhysics(InputError):
    """Its matrices have the right size, but cannot be a structure's."""


class Physics:
    """A structure's stiffness as a JAX function of z, which is standard normal before the data.

    Args:
        function: `function(z)` returns the stiffness, or (stiffness, mass), whose ratio is in
            (rad/s)². The first rows are the stations that can move, from the base up: for a
            building, the ux, uy and rz of each at the plan's origin; for a `Model`, its rows.
            Hidden rows, such as rotations, may follow. Without a mass, the structure's is used.
        size: The length of z.
        discrepancy: The size of what the physics misses, over a mode's size. None infers it, and 0
            takes the physics as exact.
        cases: For discrete alternatives, their number or the prior probability of each. The
            function is then `function(z, case)`, for a traced integer from 0.
        name: For results and studies. By default, the function's.
    """

    _doubts: tuple[str, ...] = ()  # warnings for every fit

    def __init__(
        self,
        function: Callable[..., Any],
        size: int,
        discrepancy: ArrayLike | None = None,
        *,
        cases: int | ArrayLike | None = None,
        name: str | None = None,
    ) -> None:
        if not callable(function):
            raise InputError(
                f"Physics needs a function of z, not {type(function).__name__}; for a prior around "
                "one stiffness matrix, use jaxmodal.model_physics"
            )
        check_count("size", size, most=MAX_PHYSICS_SIZE)
        self.function, self.size, self.cases = function, int(size), _checked_cases(cases)
        self.discrepancy = None if discrepancy is None else constant("discrepancy", discrepancy)
        self.name = name or getattr(function, "__name__", "physics").replace("<lambda>", "physics")

    def __repr__(self) -> str:
        return f"<Physics {self.name!r}: z of size {self.size}>"

    def _bind(self, structure: Any, places: Any, numbers: np.ndarray) -> tuple[Prior, Space]:
        """The prior for these sensors and these measured modes."""
        frame = station_frame(structure, places, numbers)
        chances = np.ones(1) if self.cases is None else self.cases
        mechanics, constants = self._traced(structure, frame)
        stiffness, mass = mechanics.matrices(constants, 0, jnp.zeros(self.size))
        ratios = jnp.diagonal(stiffness) / jnp.where(
            jnp.diagonal(mass) > 0, jnp.diagonal(mass), jnp.nan
        )
        is_line = frame.choices is not None
        regimes = self._regimes()
        system = System(
            mechanics=mechanics,
            traits=frame.traits(neighbours=1 if is_line else 4, closest=1e-3, is_relative=False),
            constants=constants,
            patterns={"z": np.eye(self.size)},
            storeys=None,
            soft_chances=None,
            shift=_SHIFT * jnp.nanmedian(jax.lax.stop_gradient(ratios)),
            sizes=with_fixed_sizes(regimes.discrepancy, _LENIENCY + Search.mismatch),
            regimes=regimes,
            **frame.of_system(len(stiffness)),
        )
        starts = int(np.clip(len(chances), _FEWEST_STARTS, _MOST_STARTS))
        rivals = {} if is_line else {2: 2}
        rounds = tuple(Round(starts, x, rivals.get(i, 0)) for i, x in enumerate(_LENIENCY))
        weighed = tuple(range(len(regimes.probability)))
        search = Search(weighed, _COMPONENTS, rounds=rounds, must_settle=True)
        cases, modes = np.arange(len(chances)), Count(len(numbers))
        prior = Prior(system, cases, jnp.log(chances), None, frame.choices, modes, search)
        return prior, frame.space

    def _check(self, prior: Prior) -> None:
        """Say what is wrong with the matrices. Under a JAX transform, the fit is NaN instead."""
        system = prior.system
        if is_compiling() or is_traced(system.constants):
            return
        mechanics: Any = system.mechanics
        away = 0.3 * np.random.default_rng(0).standard_normal(self.size)
        for case in prior.cases[:_MOST_STARTS]:
            for z, where in ((0 * away, "at z = 0"), (away, "near z = 0")):
                where += f" in case {case}" * (self.cases is not None)
                stiffness, mass = jax.device_get(mechanics.matrices(system.constants, case, z))
                if fault := fault_in(stiffness, mass, float(system.shift), not z.any()):
                    raise UndefinedPhysics(f"physics {self.name!r} returned {fault.format(where)}")

    def _regimes(self) -> Regime:
        def regime(chance: float, size: Any, model_free: float) -> Regime:
            return Regime(chance, np.ones(self.size), size, size / 2, size / 2, 0.01, model_free)

        if self.discrepancy is None:
            return stacked([regime(chance, x, 1e-4) for x, chance in _DISCREPANCIES.items()])
        return stacked([regime(1.0, self.discrepancy, 1e-100)])

    def _traced(self, structure: Any, frame: Frame) -> tuple["FunctionMechanics", "Closure"]:
        def matrices(z: Array, case: Array) -> list[Array]:
            returned = self.function(z) if self.cases is None else self.function(z, case)
            return self._checked_matrices(returned, structure, len(frame.mass))

        traced = jax.make_jaxpr(matrices)(np.zeros(self.size), np.zeros((), int))
        hidden = traced.out_avals[0].shape[0] - len(frame.mass)
        to_user = None
        if frame.components > 1:
            to_user = np.diag(np.r_[np.zeros(len(frame.mass)), np.ones(hidden)])
            to_user[: len(frame.mass), : len(frame.mass)] = frame.to_user_rows
        mass = np.pad(frame.mass, (0, hidden)) if len(traced.out_avals) == 1 else None
        mechanics = FunctionMechanics(digest_of(traced.jaxpr), traced.jaxpr)
        return mechanics, Closure(list(traced.consts), to_user, mass)

    def _checked_matrices(self, returned: Any, structure: Any, rows: int) -> list[Array]:
        is_pair = isinstance(returned, tuple | list) and len(returned) == 2
        parts = returned if is_pair and np.ndim(returned[0]) == 2 else [returned]
        try:
            stiffness, *mass = (jnp.asarray(x) for x in parts)
        except (TypeError, ValueError):
            raise InputError(
                f"physics {self.name!r} returned {type(returned).__name__}; expected a dense "
                "stiffness matrix, or (stiffness, mass)"
            ) from None
        size = len(stiffness) if stiffness.ndim else 0
        if stiffness.shape != (size, size) or size < rows:
            what = {"line": "station that can move", "model": "row of the model"}
            raise InputError(
                f"physics {self.name!r} returned a stiffness of shape {stiffness.shape}; expected "
                f"a square matrix of at least {rows} rows: one for each "
                + what.get(structure.kind, "ux, uy and rz of the stations that can move")
            )
        check_count("the number of rows of the stiffness", size, most=MAX_PHYSICS_ROWS)
        if mass and mass[0].shape not in ((size,), (size, size)):
            raise InputError(
                f"physics {self.name!r} returned a mass of shape {mass[0].shape}; expected "
                f"({size}, {size}) like its stiffness, or a vector of {size}"
            )
        if any(jnp.iscomplexobj(x) for x in (stiffness, *mass)):
            raise InputError(f"physics {self.name!r} returned complex numbers; expected real ones")
        return [(jnp.diag(x) if x.ndim == 1 else x).astype(float) for x in (stiffness, *mass)]


class Closure(NamedTuple):
    """What a function closes over, the way from the engine's rows to its own, and any mass."""

    values: list[Array]
    to_user: Float[Array, "rows rows"] | None
    mass: Float[Array, "rows rows"] | None


@dataclass(frozen=True)
class FunctionMechanics:
    """A traced function. Its arrays are arguments, so that a change of them compiles nothing."""

    digest: bytes
    program: Jaxpr = field(compare=False, repr=False)

    def matrices(self, constants: Closure, case: Any, z: Any) -> tuple[Array, Array]:
        run = jaxpr_as_fun(ClosedJaxpr(self.program, constants.values))
        stiffness, *mass = run(z, np.zeros((), int) + case)
        return stiffness, mass[0] if mass else constants.mass

    def forces(
        self, constants: Closure, case: Any, fields: Fields, about: Fields, shapes: Shapes
    ) -> tuple[Shapes, Shapes]:
        def force(matrix: Array) -> Shapes:
            spoiled = jnp.where(_asymmetry(matrix, jnp).max() > 0, jnp.nan, 0)
            if constants.to_user is None:
                return shapes @ matrix + spoiled
            return shapes @ constants.to_user.T @ matrix @ constants.to_user + spoiled

        stiffness, mass = self.matrices(constants, case, fields["z"])
        return force(stiffness), force(mass)

    def stiffness(self, constants: Closure, case: Any, fields: Fields) -> Float[Array, "n n"]:
        return self.matrices(constants, case, fields["z"])[0]


def constant(name: str, value: Any, most: float = np.inf) -> Float[Array, ""]:
    """A number of a prior, which may be traced."""
    number = as_arrays(name, value)
    if number.ndim or not (is_traced(number) or 0 <= number <= most):
        limit = "at least 0" if np.isinf(most) else f"from 0 to {most:g}"
        raise InputError(f"{name} must be one number, {limit}, not {value!r}")
    return number


def _checked_cases(cases: Any) -> Any:
    if cases is None:
        return None
    if isinstance(cases, Integral):
        check_count("cases", cases, most=MAX_PHYSICS_SIZE)
        return np.full(int(cases), 1 / int(cases))
    chances = as_arrays("cases", cases)
    if chances.ndim != 1 or not chances.size or not (is_traced(chances) or (chances > 0).all()):
        raise InputError(f"cases must be a count, or a positive probability each, not {cases!r}")
    return chances / chances.sum()


def _asymmetry(matrix: Any, xp: Any) -> Any:
    """Positive where it is more than rounding."""
    scale = xp.sqrt(xp.abs(xp.diagonal(matrix)))
    return xp.abs(matrix - matrix.T) - _ROUNDING * scale * scale[:, None]


def fault_in(stiffness: np.ndarray, mass: np.ndarray, shift: float, is_centre: bool) -> str | None:
    """In words, with {} for the place. Away from the centre, the search copes with all but one."""
    for name, matrix in (("stiffness", stiffness), ("mass", mass)):
        if is_centre and not np.isfinite(matrix).all():
            row, column = np.argwhere(~np.isfinite(matrix))[0]
            found = "NaN" if np.isnan(matrix[row, column]) else "an infinite value"
            return f"{found} {{}}, in [{row}, {column}] of its {name}"
        for row, column in np.argwhere(_asymmetry(matrix, np) > 0)[:1]:
            return (
                f"a {name} that is not symmetric {{}}: [{row}, {column}] is "
                f"{matrix[row, column]:g} but [{column}, {row}] is {matrix[column, row]:g}"
            )
    if not is_centre:
        return None
    if np.diag(mass).min() < 0 or not mass.any():
        return "a mass that is negative, or all zero, {}"
    try:
        np.linalg.cholesky(stiffness + abs(shift) * mass)
    except np.linalg.LinAlgError:
        return "a stiffness that is not positive {}: some motion takes no force, or is unstable"
    return None
