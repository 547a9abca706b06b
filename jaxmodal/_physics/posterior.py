"""The posterior as a value: what `infer` returns, and what a result keeps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, PRNGKeyArray

from jaxmodal._compute.lanes import run_compiled
from jaxmodal._compute.small import Array, rows_of
from jaxmodal._errors import InputError, array_library, check_count
from jaxmodal._limits import check_fits
from jaxmodal._physics import mixture
from jaxmodal._physics.engine import Fitted, at_nodes
from jaxmodal._physics.explanation import Explanation
from jaxmodal._physics.laplace import Linearised
from jaxmodal._physics.modes import candidates, solve
from jaxmodal._physics.observation import Layout, Readings, observe
from jaxmodal._physics.physics import FunctionMechanics
from jaxmodal._physics.prior import System
from jaxmodal._physics.space import Space


class Draws(NamedTuple):
    """Joint draws from a posterior. `shapes` are in the units of the readings.

    Attributes:
        frequencies: In Hz, of the mode that each measured one is; NaN if it is none. If the physics
            has no unit of time and no frequency was measured, mode 1 is put at 1 Hz.
        stiffness: The function's own at `z`; for built-in physics, over the stations that can move.
            None for a user's function once the posterior has been saved or pickled.
        case: Which of the physics' cases each draw is of.
    """

    z: Float[Array, "*batch count size"]
    shapes: Float[Array, "*batch count stations modes"]
    frequencies: Float[Array, "*batch count modes"]
    stiffness: Float[Array, "*batch count rows rows"] | None
    case: Array


class Shared(NamedTuple):
    """What the realisations of a batch have in common. `cases` are those in use, by `number`."""

    system: System
    space: Space
    layout: Layout
    cases: Any
    number: Array


class Draw(NamedTuple):
    """One draw in the engine's own terms, from which a `Question` makes its answer."""

    explanation: Explanation
    linearised: Linearised
    z: Float[Array, "all"]
    shapes: Float[Array, "modes components nodes"]
    readings: Readings


Question = Callable[[Shared, Draw], Any]


class Own(NamedTuple):
    """Of one realisation. `linearised` stands in for a function that could not be stored."""

    readings: Readings
    explanations: Explanation
    linearised: Linearised | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, eq=False)
class Posterior:
    """A mixture of Laplace approximations, over z and the mode shapes. It is a pytree.

    Attributes:
        mean, std: The shapes at every station, as in an `Expansion`.
        z_mean, z_std: The moments of z, over all cases.
        log_evidence: The log density of the readings and of any log frequencies. Physics that gives
            a larger one explains the same data better.
        converged: Whether the fit is finite, and its steps have died away.
    """

    mean: Float[Array, "*shapes"]
    std: Float[Array, "*shapes"]
    z_mean: Float[Array, "*batch size"]
    z_std: Float[Array, "*batch size"]
    log_evidence: Float[Array, "*batch"]
    converged: Bool[Array, "*batch"]
    _own: Own
    _shared: Shared

    def sample(self, key: PRNGKeyArray, count: int) -> Draws:
        """Joint draws of z, the shapes, the frequencies and the stiffness. Nothing is refitted."""
        return self._ask(_with_physics, key, count)

    def __getitem__(self, index: Any) -> Self:
        if not np.ndim(self.converged):
            raise TypeError("this posterior is a single realisation's, not a batch's")
        return self._mapped(lambda x: x[index])

    def __repr__(self) -> str:
        sizes = (getattr(x, "shape", None) for x in (self.mean, self.z_mean))
        return "<Posterior: shapes {}, z {}>".format(*sizes)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self._without_code())

    def _mapped(self, function: Any) -> Self:
        """With a function of each array that has the batch's axis. After `vmap`, all have."""
        if np.ndim(self._shared.system.shift):
            return jax.tree.map(function, self)
        own = jax.tree.map(function, replace(self, _shared=None))  # type: ignore[arg-type]
        return replace(own, _shared=self._shared)

    def _shapes(self, count: int, seed: int) -> np.ndarray:
        """Draws of the shapes alone, which need no eigenvalues."""
        with jax.enable_x64(True):
            return np.array(self._ask(_shapes_alone, jax.random.key(seed % 2**63), count))

    def _ask(self, question: Question, key: PRNGKeyArray, count: int) -> Any:
        """Its answer for each of so many draws."""
        check_count("count", count)
        rows = self.mean.size // self.mean.shape[-1] // np.size(self.converged)
        values = self.mean.size + (question is _with_physics) * np.size(self.converged) * rows**2
        check_fits(int(count) * int(values), f"{count:,} draws", "take fewer at a time")
        if not isinstance(key, jax.Array | np.ndarray):
            raise InputError(
                f"key must be a JAX random key, such as jax.random.key(0), not {key!r}"
            )
        was_on = jax.config.values["jax_enable_x64"]
        with jax.enable_x64(True):
            draws = run_compiled(_sample, *self._of_one_size(), key, count=count, question=question)
            return draws if was_on else jax.device_get(draws)

    def _of_one_size(self) -> tuple[Shared, Own]:
        """With a case per explanation, so that the number of cases in use compiles nothing."""
        shared, own, kept = self._shared, self._own, self._own.explanations
        if kept.case.ndim > 1 or not isinstance(kept.case, np.ndarray):
            return shared, own
        cases, number = jax.tree.map(lambda x: x[kept.case], (shared.cases, shared.number))
        kept = kept._replace(case=np.arange(len(number)))
        return shared._replace(cases=cases, number=number), own._replace(explanations=kept)

    def _without_code(self) -> Self:
        """A user's function cannot be stored, but its linearisations can."""
        system = self._shared.system
        if not isinstance(system.mechanics, FunctionMechanics):
            return self
        with jax.enable_x64(True):
            linearised = jax.device_get(run_compiled(_linearise_all, self._shared, self._own))
        shared = self._shared._replace(system=replace(system, mechanics=None, constants=None))
        return replace(self, _own=self._own._replace(linearised=linearised), _shared=shared)


def make_posterior(
    system: System, space: Space, layout: Layout, cases: Any, readings: Readings, fitted: Fitted
) -> Posterior:
    """Of one realisation in JAX, or of a batch in NumPy. Only the cases in use are kept."""
    kept, moments, findings = fitted
    xp = np if isinstance(moments.mean, np.ndarray) else jnp
    number, case = kept.case, np.arange(kept.case.size)
    if xp is np:
        number, case = np.unique(kept.case, return_inverse=True)
    variance = space.covariance(moments.blocks[..., : len(space.nodes)])
    if len(space.to_user) > 1:
        variance = xp.einsum("...aaj->...aj", variance)
    mean, std = space.shapes(moments.mean), root_of(variance)
    is_finite = xp.isfinite(moments.blocks).all(axis=(-4, -3, -2, -1)) & xp.isfinite(
        findings.log_evidence
    )
    return Posterior(
        *(
            mean,
            std,
            moments.z[..., : system.size],
            root_of(moments.z_variance[..., : system.size]),
        ),
        findings.log_evidence,
        is_finite & findings.is_settled,
        Own(readings, kept._replace(case=case.reshape(kept.case.shape))),
        Shared(system, space, layout, jax.tree.map(lambda x: xp.asarray(x)[number], cases), number),
    )


def root_of(variance: Any) -> Any:
    """Zero at a support, with a derivative of zero."""
    xp = array_library(variance)
    return xp.where(variance <= 0, 0, xp.sqrt(xp.where(variance <= 0, 1, variance)))


def _over_batch(function: Any, shared: Shared, own: Own, *keys: PRNGKeyArray) -> Any:
    """Each realisation in turn, with a key of its own. The first has the one that it has alone."""
    if own.readings.shapes.ndim == 2:
        return function(shared, own, *keys)

    def one(index: Array) -> Any:
        common = rows_of(shared, index) if jnp.ndim(shared.system.shift) else shared
        folded = (jax.lax.select(index > 0, jax.random.fold_in(x, index), x) for x in keys)
        return _over_batch(function, common, rows_of(own, index), *folded)

    return jax.lax.map(one, jnp.arange(len(own.readings.shapes)))


def _linearise(shared: Shared, own: Own) -> Linearised:
    if own.linearised is not None:
        return own.linearised
    seen = observe(shared.system, shared.layout, own.readings)
    return jax.lax.map(
        partial(at_nodes, shared.system, shared.cases, shared.layout, seen), own.explanations
    )


def _linearise_all(shared: Shared, own: Own) -> Linearised:
    return _over_batch(_linearise, shared, own)


def _sample(shared: Shared, own: Own, key: PRNGKeyArray, count: int, question: Question) -> Any:
    return _over_batch(partial(ask, count=count, question=question), shared, own, key)


def ask(shared: Shared, own: Own, key: PRNGKeyArray, count: int, question: Question) -> Any:
    """The answers of so many draws from one realisation's posterior."""
    system, layout = shared.system, shared.layout
    seen, linearised = observe(system, layout, own.readings), _linearise(shared, own)
    parts = jax.lax.map(
        lambda x: mixture.component(system, seen, x[0], x[0].read(layout.reader), x[1]),
        (linearised, own.explanations),
    )

    def draw(key: PRNGKeyArray) -> Any:
        of_choice, of_values = jax.random.split(key)
        which = jax.random.categorical(of_choice, own.explanations.log_weight)
        z, shapes = mixture.draw(system, layout, seen, rows_of(parts, which), of_values)
        guess, at = rows_of((own.explanations, linearised), which)
        return question(shared, Draw(guess, at, z, shapes, own.readings))

    return jax.lax.map(draw, jax.random.split(key, count))


def _shapes_alone(shared: Shared, draw: Draw) -> Array:
    return shared.space.shapes(draw.shapes)


def _with_physics(shared: Shared, draw: Draw) -> Draws:
    """An unknown scale of the stiffness is that which fits the heeded frequencies."""
    system, stiffness = shared.system, None
    guess, at, z, shapes, readings = draw
    if system.mechanics is None:
        log_hertz = at.log_frequencies + at.frequency_slopes @ (z - at.about) - np.log(2 * np.pi)
    else:
        case, fields = rows_of(shared.cases, guess.case), system.fields(z)
        lowest = candidates(system, solve(system, case, fields)).log_frequencies - np.log(2 * np.pi)
        log_hertz = lowest[guess.pairing.candidate]
        stiffness = system.mechanics.stiffness(system.constants, case, fields)
    scale = 0.0 if system.traits.has_unit else -log_hertz[0]
    if system.traits.is_relative and (measured := readings.log_hertz) is not None:
        votes = ~jnp.isnan(measured) * guess.pairing.is_paired * (guess.heeded + 1e-9)
        misfit = jnp.where(votes > 0, measured - log_hertz, 0)
        scale = jnp.where(votes.any(), votes @ misfit / (votes.sum() + 1e-300), scale)
    return Draws(
        z[: system.size],
        shared.space.shapes(shapes),
        jnp.where(guess.pairing.is_paired, jnp.exp(log_hertz + scale), jnp.nan),
        None if stiffness is None else jnp.exp(2 * scale) * stiffness,
        shared.number[guess.case],
    )
