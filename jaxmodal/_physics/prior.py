"""A prior as data: what the engine needs to know of some physics, on one structure."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxmodal._compute.small import Array
from jaxmodal._errors import array_library

SCALE_STD = 2.0  # of a mode's unknown factor, in units of `Observation.scale`
# A model-free mode is all discrepancy. These are the sizes that it may have, and their chances.
FREE_SIZES = np.array([0.5, 1.0, 2.0, 5.0, 20.0])
FREE_CHANCES = np.array([0.15, 0.5, 0.28, 0.06, 0.01])
# Discrepancies to which those of uneven modes are rounded.
LADDER = 0.0051 * 2 ** (np.arange(13) / 2)
ROUGH_FIT = 0.1  # a discrepancy, before any regime is tried
# A numbered mode may be this many places from its number in the physics' own order.
OFFSETS = (0, -1, 1, -2, 2)

Fields = dict[str, Array]
Shapes = Float[Array, "count rows"]


class Mechanics(Protocol):
    """From `fields`, which are linear in z, to forces. It must be hashable.

    The first rows are the nodes that can move, a component at a time, in the engine's own axes.
    """

    def forces(
        self, constants: Any, case: Any, fields: Fields, about: Fields, shapes: Shapes
    ) -> tuple[Shapes, Shapes]:
        """K u and M u of each shape. It need be exact only to first order in fields - about."""

    def stiffness(self, constants: Any, case: Any, fields: Fields) -> Float[Array, "n n"]:
        """K, in the user's rows and units."""


class Regime(NamedTuple):
    """How closely a structure follows its physics. In a `System`, each field lists all regimes.

    Attributes:
        spread: The standard deviation of each entry of z.
        discrepancy: The size of what the physics misses, over a mode's size.
        detuning: The same in log frequency.
        mixing: The stiffness that couples two modes beyond the physics, over their own.
        reordered, model_free: The chance that a mode has another number, or is none of the physics.
        tight: The chance that the screen's smaller mismatch is enough.
    """

    probability: Any
    spread: Any
    discrepancy: Any
    detuning: Any
    mixing: Any = 0.0
    reordered: Any = 0.002
    model_free: Any = 1e-4
    tight: Any = 0.7


@jax.tree_util.register_static
@dataclass(frozen=True)
class Traits:
    """What shapes the compiled program.

    Attributes:
        anchors: The nodes that are stations, between which drifts are taken.
        components: Of a node's motion: 1, or a building's 3.
        neighbours: How many modes, its own included, a measured mode may be a blend of.
        closest: The relative gap between eigenvalues below which first-order theory is damped.
        floats: Whether the lowest modes may be rigid, and so have no number.
        is_relative: Whether the stiffness has an unknown scale, so that only ratios of Hz count.
        is_symmetric: Whether a structure's mirror image is as likely, so that the prior cannot
            know the sign of motion that no sensor reads.
        is_uneven: Whether modes differ in discrepancy: higher ones have more, and any may stray.
        has_unit: Whether its frequencies are in rad/s, even if that scale is not trusted.
    """

    anchors: tuple[int, ...]
    components: int
    floats: bool
    neighbours: int = 1
    closest: float = 0.05
    is_relative: bool = True
    is_symmetric: bool = False
    is_uneven: bool = False
    has_unit: bool = True


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class System:
    """All that a posterior needs of its prior, the cases aside. Freedoms are components x nodes.

    Attributes:
        mechanics: `Mechanics`, or None if a user's function was not stored.
        patterns: For each field, what each of its entries of z adds. z runs through them by name.
        storeys: The same for the field "storeys": the flexibility that one soft storey may gain.
        soft_chances: That each is the one.
        shift: Makes K + shift M positive definite. It is well below the lowest elastic eigenvalue.
        weights: Of each node that can move, in a shape's mean square.
        numbers: Those of the modes that a measured one may be. Elastic ones count from 1.
        kernel_root: L of the discrepancy, whose covariance is LLᵀ: for all modes, or for each.
        kernel_blocks: That covariance, at each node and then across each step between anchors.
        sizes: The discrepancies that are tried. Any other is rounded to one of them.
        lumped: Where a storey of the mechanics stands for several: what reads the change of a shape
            across it, and a zigzag inside it that puts such a change into every other real storey.
    """

    mechanics: Any = field(metadata={"static": True})
    traits: Traits
    constants: Any
    patterns: Fields
    storeys: Float[Array, "storeys ..."] | None
    soft_chances: Float[Array, "storeys"] | None
    shift: Float[Array, ""]
    to_nodes: Float[Array, "freedoms rows"]
    weights: Float[Array, "moving"]
    numbers: Int[Array, "candidates"]
    kernel_root: Float[Array, "#modes freedoms basis"]
    kernel_blocks: Float[Array, "#modes d d places"]
    sizes: Float[Array, "levels"]
    regimes: Regime
    lumped: Float[Array, "2 storeys nodes"] | None = None

    @property
    def size(self) -> int:
        return self.regimes.spread.shape[-1]

    def fields(self, z: Float[Array, "size"]) -> Fields:
        """z may go on with an entry for each soft storey."""
        patterns = self.all_patterns if len(z) > self.size else dict(sorted(self.patterns.items()))
        parts = jnp.split(z, np.cumsum([len(x) for x in patterns.values()])[:-1])
        return {x: jnp.tensordot(y, patterns[x], 1) for x, y in zip(patterns, parts, strict=True)}

    @property
    def all_patterns(self) -> Fields:
        storeys = {} if self.storeys is None else {"storeys": self.storeys}
        return dict(sorted(self.patterns.items())) | storeys

    def level(self, discrepancy: Float[Array, "*batch"]) -> Int[Array, "*batch"]:
        """Which of `sizes` is nearest, as a ratio."""
        wanted = jnp.asarray(discrepancy)[..., None]
        return jnp.argmin(jnp.abs(self.sizes - wanted) / (self.sizes + wanted + 1e-300), axis=-1)


class Round(NamedTuple):
    """A step of Gauss-Newton for each of the best trials so far.

    Attributes:
        leniency: The least discrepancy, for trials that are still far from the data.
        rivals: How many more steps the best few take, each with another pairing.
    """

    trials: int
    leniency: float = 0.0
    rivals: int = 0


@jax.tree_util.register_static
@dataclass(frozen=True)
class Search:
    """How hard the engine looks for explanations.

    Attributes:
        regimes, stepping: The regimes that are weighed, and the one that guides lenient steps.
        shortlist: How many explanations are weighed, if there are no `rounds`.
        components: How many explanations the posterior keeps.
        rounds: Without any, each case is taken as linearised about z = 0.
        temperature: Divides the log evidence of trials, where a few of them stand for all.
        mismatch, detuning: What a case may miss in shape and log frequency: little, or much.
        must_settle: Whether a fit counts as converged only if its steps have died away.
    """

    regimes: tuple[int, ...]
    components: int
    shortlist: int = 0
    rounds: tuple[Round, ...] = ()
    stepping: int = 0
    temperature: float = 1.0
    mismatch: tuple[float, float] = (0.15, 0.4)
    detuning: tuple[float, float] = (0.12, 0.3)
    must_settle: bool = False


@jax.tree_util.register_static
class Count(int):
    """A number that sets sizes, so `jit` must not trace it."""


class Bank(NamedTuple):
    """The modes of every case at z = 0, of unit root mean square; for no `rounds`, their slopes."""

    shapes: Float[Array, "cases candidates rows"]
    log_frequencies: Float[Array, "cases candidates"]
    slopes: Float[Array, "cases candidates size freedoms"] | None = None
    frequency_slopes: Float[Array, "cases candidates size"] | None = None


class Prior(NamedTuple):
    """A pytree.

    Attributes:
        cases: A pytree whose leaves have a row per case.
        bank: Their `Bank`, or None if it is cheap enough to make at each fit.
        choices: For each measured mode and each of `OFFSETS`, its index among the system's
            `numbers`. None if modes come in any order, and no two may be the same one.
        hedged: If given, `search` ignores the frequencies and this one heeds them. The posterior
            is a mixture of the two.
    """

    system: System
    cases: Any
    log_chances: Float[Array, "cases"]
    bank: Any
    choices: Int[Array, "modes offsets"] | None
    modes: Count
    search: Search
    hedged: Search | None = None


def stacked(regimes: list[Regime]) -> Regime:
    """One `Regime` whose fields list those of all."""
    library = array_library(regimes)
    return Regime(*(library.asarray(x, dtype=float) for x in zip(*regimes, strict=True)))


def with_fixed_sizes(own: Any, others: tuple[float, ...]) -> Float[Array, "levels"]:
    """A system's `sizes`: its own, which may be traced, and those that the engine needs."""
    fixed = np.unique([*others, ROUGH_FIT, *FREE_SIZES])
    return array_library(own).append(own, fixed[fixed > 0])


def numbered(mode_numbers: Int[np.ndarray, "modes"], floats: bool) -> tuple[np.ndarray, np.ndarray]:
    """The `numbers` and `choices` for modes whose place in the order the user has stated."""
    wanted = np.maximum(mode_numbers[:, None] + OFFSETS, -1 if floats else 1)
    return np.unique(wanted, return_inverse=True)


def unnumbered(modes: int) -> Int[np.ndarray, "candidates"]:
    """The `numbers` for modes that may come in any order, and with gaps."""
    return 1 + np.arange(max(21, 3 * (modes + 1)))
