"""The modes of one structure, and how they move with z.

Autodiff gives the change of the forces, f = (δK - λ δM) φ. To first order, φ then moves by
Σₖ φₖ (φₖᵀ f) / (λ - λₖ) and λ by φᵀ f, for modes of unit modal mass (Fox and Kapoor, 1968).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from jaxmodal._compute.linalg import cholesky, eigh, solve_lower, split
from jaxmodal._compute.small import Array, largest
from jaxmodal._physics.prior import Bank, Fields, System

_RIGID_BELOW, _STRAINLESS = 0.1, 1e-4  # eigenvalues, over the shift
_MASSLESS = 1e-13  # a compliance, over the largest

Indices = Int[Array, "modes"]


class Modes(NamedTuple):
    """All the modes at some fields, from the lowest.

    They solve M φ = μ (K + shift M) φ. Massless rows leave this compliance μ finite, and the lowest
    modes get the most digits.

    Attributes:
        vectors: Of unit energy in K + shift M.
        splitting: See `linalg.eigh`.
        to_unit: The factor to a unit root mean square, or 0 for what has no mass.
        rigid: How many of the lowest have no strain.
    """

    case: Any
    fields: Fields
    vectors: Float[Array, "rows rows"]
    compliance: Float[Array, "rows"]
    splitting: Float[Array, "rows rows"]
    to_unit: Float[Array, "rows"]
    rigid: Int[Array, ""]

    def find(self, numbers: Indices) -> tuple[Indices, Bool[Array, "modes"]]:
        """Where the modes of these numbers are, and whether there are so many."""
        index = jnp.maximum(numbers - 1 + self.rigid, 0)
        return jnp.minimum(index, len(self.vectors) - 1), index < len(self.vectors)


class Neighbours(NamedTuple):
    """Some modes, each with those that are nearest in frequency.

    Attributes:
        factors: From `Modes.vectors` to shapes of unit root mean square. They fade to 0 at the
            first mode that is left out, so that nothing jumps when two change places.
        gaps: The square of (ω / ωₖ - ωₖ / ω).
    """

    index: Int[Array, "modes neighbours"]
    factors: Float[Array, "modes neighbours"]
    gaps: Float[Array, "modes neighbours"]

    def shapes(self, modes: Modes) -> Float[Array, "modes neighbours rows"]:
        return self.factors[..., None] * modes.vectors[self.index]


def solve(system: System, case: Any, fields: Fields) -> Modes:
    """NaN if the stiffness is not positive."""
    identity = jnp.eye(system.to_nodes.shape[1])
    stiffness, mass = system.mechanics.forces(system.constants, case, fields, fields, identity)
    whiten = solve_lower(cholesky(stiffness + system.shift * mass), identity)
    negated, vectors, splitting = eigh(-whiten @ mass @ whiten.T)
    vectors, least = vectors.T @ whiten, -_MASSLESS * negated[0]
    squares = _by_node(system, vectors) ** 2 @ system.weights
    has_mass = -negated > least
    to_unit = has_mass / jnp.sqrt(jnp.where(has_mass, squares.sum(axis=-1) + 1e-300, 1))
    compliance = jnp.maximum(-negated, least)
    rigid = system.traits.floats * jnp.sum(compliance * system.shift > 1 / (1 + _RIGID_BELOW))
    return Modes(case, fields, vectors, compliance, -splitting, to_unit, rigid)


def candidates(system: System, modes: Modes) -> Bank:
    """The modes that a measured one may be. Any beyond the last have no shape."""
    index, exists = modes.find(system.numbers)
    shapes = (exists * modes.to_unit[index])[:, None] * modes.vectors[index]
    return Bank(shapes, jnp.log(eigenvalues_of(system, modes.compliance[index])) / 2)


def energies(system: System, shapes: Float[Array, "... rows"]) -> Float[Array, "... d d"]:
    """The mean products of a shape's components."""
    by_node = _by_node(system, shapes)
    return jnp.sum(by_node[..., None, :] * by_node[..., None, :, :] * system.weights, axis=-1)


def neighbours(system: System, modes: Modes, numbers: Indices) -> Neighbours:
    index, exists = modes.find(numbers)
    factors, count = exists[:, None] * modes.to_unit, system.traits.neighbours
    if count == 1:
        factors = jnp.take_along_axis(factors, index[:, None], axis=1)
        return Neighbours(index[:, None], factors, jnp.zeros_like(factors))
    ratios = modes.compliance / modes.compliance[index, None]
    gaps = (1 - ratios) ** 2 / ratios
    nearest = largest(-gaps, min(count + 1, len(modes.vectors)))
    gaps, factors = (jnp.take_along_axis(x, nearest, axis=1) for x in (gaps, factors))
    if nearest.shape[1] > count:
        factors *= 1 - (gaps / (gaps[:, -1:] + 1e-12)) ** 2
    return Neighbours(nearest[:, :count], factors[:, :count], gaps[:, :count])


class Blend(NamedTuple):
    """Shapes that are sums of modes of one frequency: their factors, and their own eigenvalues."""

    factors: Float[Array, "modes rows"]
    compliance: Float[Array, "modes 1"]
    eigenvalues: Float[Array, "modes 1"]


def blend(
    system: System, modes: Modes, near: Neighbours, amounts: Float[Array, "modes neighbours"]
) -> Blend:
    """By Rayleigh's quotient, which does not depend on how equal modes were told apart."""
    is_there = near.index[..., None] == jnp.arange(len(modes.vectors))
    factors = jnp.sum(is_there * (amounts * near.factors)[..., None], axis=1)
    some = jnp.where((factors == 0).all(axis=1, keepdims=True), is_there[:, 0], factors)
    massive = some * modes.compliance + split(modes.splitting, some)
    compliance = (jnp.vecdot(some, massive) / jnp.vecdot(some, some))[:, None]
    return Blend(factors, compliance, eigenvalues_of(system, compliance))


def slopes(
    system: System,
    modes: Modes,
    of: Blend,
    reader: Float[Array, "readings rows"],
    with_storeys: bool = False,
) -> tuple[Float[Array, "modes readings size"], Float[Array, "modes size"]]:
    """The derivatives by z of what is read of these shapes, and of their log frequencies."""
    patterns, about = dict(sorted(system.patterns.items())), modes.fields
    if with_storeys and system.storeys is not None:
        patterns = system.all_patterns
        about = about | {"storeys": jnp.zeros_like(system.storeys[0])}
    forces = imbalances(system, modes._replace(fields=about), of, patterns)
    return moved_by(system, modes, of, reader, forces)


def imbalances(
    system: System, modes: Modes, of: Blend, patterns: Fields
) -> Float[Array, "modes patterns rows"]:
    """(δK - λ δM) φ, for each pattern of each field."""
    shapes, about = of.factors @ modes.vectors, modes.fields

    def changes(name: str) -> Float[Array, "modes patterns rows"]:
        def imbalance(values: Array) -> Array:
            given = system.constants, modes.case, about | {name: values}, about, shapes
            elastic, inertial = system.mechanics.forces(*given)
            return elastic - of.eigenvalues * inertial

        along = lambda pattern: jax.jvp(imbalance, (about[name],), (pattern,))[1]  # noqa: E731
        return jax.vmap(along, out_axes=1)(patterns[name])

    return jnp.concatenate([*map(changes, patterns)], axis=1)


def moved_by(
    system: System,
    modes: Modes,
    of: Blend,
    reader: Float[Array, "readings rows"],
    forces: Float[Array, "modes size rows"],
) -> tuple[Float[Array, "modes readings size"], Float[Array, "modes size"]]:
    """How these imbalances move what is read of the shapes, and their log frequencies."""

    def receptance(compliance: Array) -> Array:
        gap = 1 - compliance / of.compliance
        return -gap / (gap**2 + system.traits.closest**2)

    gains, rates = jax.jvp(receptance, (modes.compliance,), (jnp.ones_like(modes.compliance),))
    read = reader @ modes.vectors.T
    modal = gains[:, None] * read + rates[:, None] * split(modes.splitting, read)
    energy = jnp.vecdot(of.factors, of.factors)[:, None] * of.compliance * of.eigenvalues
    # A last row of these weights on the forces gives the frequency.
    modal = jnp.concatenate([modal, (of.factors / (2 * energy + 1e-100))[:, None]], axis=1)
    both = (modal @ modes.vectors) @ forces.mT
    return both[:, :-1], both[:, -1]


def bank_of(system: System, cases: Any, with_slopes: bool) -> Bank:
    """Every case at z = 0. The slopes are nearly all of a bank's memory, so they are float32."""
    return jax.lax.map(lambda case: _bank_entry(system, case, with_slopes), cases)


def _bank_entry(system: System, case: Any, with_slopes: bool) -> Bank:
    modes = solve(system, case, system.fields(jnp.zeros(system.size)))
    entry = candidates(system, modes)
    if not with_slopes:
        return entry
    near = neighbours(system, modes, system.numbers)
    of = blend(system, modes, near, jnp.ones_like(near.gaps))
    of_shapes, of_frequencies = slopes(system, modes, of, system.to_nodes)
    return entry._replace(slopes=of_shapes.mT.astype(jnp.float32), frequency_slopes=of_frequencies)


def eigenvalues_of(system: System, compliance: Array) -> Array:
    """A rigid mode's is a little above 0, which gives it a logarithm."""
    return jnp.maximum(1 / compliance - system.shift, _STRAINLESS * system.shift)


def _by_node(system: System, shapes: Float[Array, "... rows"]) -> Float[Array, "... d moving"]:
    layout = system.traits.components, len(system.weights)
    return shapes[..., : layout[0] * layout[1]].reshape(*shapes.shape[:-1], *layout)
