"""Draws from the engine's posterior as structures that shake: each is a sum of damped modes."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from jaxmodal._compute.small import Array, rows_of
from jaxmodal._physics.modes import eigenvalues_of, solve
from jaxmodal._physics.posterior import Draw, Posterior, Shared

DRAWS = 48
_MOST_MODES = 96  # higher ones move with the ground
_USUAL_DAMPING = 0.04
# Standard deviations of logarithms: for a mode that was measured, and for one that was not.
_DAMPING_DOUBT, _DETUNING = (0.25, 0.4), (0.01, 0.03)
_NEARBY = 0.5  # in log frequency: so far a measured frequency corrects its neighbours
_FADES_AT = 3.0  # times its own frequency, a mode's shape is left to the physics


class Ensemble(NamedTuple):
    """The modes of the physics, and then a place for each measured mode that is none of them.

    Attributes:
        shapes: Of unit root mean square.
        corrections: What the measured shapes add to them.
        participation: In the ground's motion, by component after `Building.balance`.
        circular: Frequencies in rad/s.
    """

    shapes: Float[Array, "draws modes freedoms"]
    corrections: Float[Array, "draws modes freedoms"]
    participation: Float[Array, "draws modes components"]
    circular: Float[Array, "draws modes"]
    damping: Float[Array, "draws modes"]

    def resonance(self, omega: Any) -> Complex[Array, "draws modes *frequencies"]:
        """A mode's acceleration relative to the ground, over the ground's."""
        ratio, damping = self._ratio(omega), self.damping.reshape(self._shape(omega))
        return ratio**2 / (1 - ratio**2 + 2j * damping * ratio)

    def fading(self, omega: Any) -> Float[Array, "draws modes *frequencies"]:
        """How much of a correction counts. Far above resonance, the modes must add up to rest."""
        return 1 / (1 + ((self._ratio(omega) / _FADES_AT) ** 2) ** 2)

    def read(self, reader: Float[Array, "sensors freedoms"]) -> "Ensemble":
        return self._replace(shapes=self.shapes @ reader.T, corrections=self.corrections @ reader.T)

    def _ratio(self, omega: Any) -> Array:
        return omega / self.circular.reshape(self._shape(omega))

    def _shape(self, omega: Any) -> tuple[int, ...]:
        return *self.circular.shape, *[1] * np.ndim(omega)


class _Undamped(NamedTuple):
    """One draw, in the engine's own axes. `is_measured` says which mode each measured one is."""

    shapes: Float[Array, "modes stations components"]
    corrections: Float[Array, "modes stations components"]
    participation: Float[Array, "modes components"]
    log_circular: Float[Array, "modes"]
    is_measured: Float[Array, "measured modes"]


def draw_ensemble(
    posterior: Posterior,
    balance: Float[np.ndarray, "components components"],
    damping: Float[np.ndarray, "measured"],
    random: np.random.Generator,
) -> Ensemble:
    """`DRAWS` of them. The measured damping is NaN where it is not known."""
    key = jax.random.key(random.integers(2**31))
    drawn: _Undamped = jax.device_get(posterior._ask(_undamped, key, DRAWS))
    to_user = posterior._shared.space.to_user
    shapes, corrections = ((x @ to_user.T).reshape(*x.shape[:2], -1) for x in drawn[:2])

    is_known = damping > 0
    usual = np.median(damping[is_known]) if is_known.any() else _USUAL_DAMPING
    excess = np.log(np.where(is_known, damping, usual) / usual) @ drawn.is_measured
    has_damping, has_hertz = is_known @ drawn.is_measured > 0, drawn.is_measured.any(axis=1)
    return Ensemble(
        shapes,
        corrections,
        drawn.participation @ (balance @ to_user).T,
        random.lognormal(drawn.log_circular, np.where(has_hertz, *_DETUNING)),
        usual * random.lognormal(excess, np.where(has_damping, *_DAMPING_DOUBT)),
    )


def _undamped(shared: Shared, draw: Draw) -> _Undamped:
    system, space, pairing = shared.system, shared.space, draw.explanation.pairing
    case, fields = rows_of(shared.cases, draw.explanation.case), system.fields(draw.z)
    modes, components = solve(system, case, fields), system.traits.components
    vectors, compliance, to_unit = (
        x[:_MOST_MODES] for x in (modes.vectors, modes.compliance, modes.to_unit)
    )
    rigid = np.kron(np.eye(components), np.ones(len(system.weights)))
    rigid = np.pad(rigid, ((0, 0), (0, vectors.shape[1] - rigid.shape[1])))
    inertia = system.mechanics.forces(system.constants, case, fields, fields, rigid)[1]
    to_modal_mass = jnp.where(to_unit > 0, 1 / (compliance * to_unit + 1e-300), 0)
    participation = to_modal_mass[:, None] * vectors @ inertia.T
    shapes = (to_unit[:, None] * vectors) @ system.to_nodes.T
    log_circular = jnp.log(eigenvalues_of(system, compliance)) / 2

    # A measured shape takes the place of its mode, at that mode's scale.
    measured = draw.shapes.reshape(len(draw.shapes), -1)
    index = modes.find(system.numbers[pairing.candidate])[0]
    is_same = pairing.is_paired[:, None] * (index[:, None] == np.arange(len(vectors)))
    is_same *= jnp.cumsum(is_same, axis=0) == 1
    is_extra, own = ~is_same.any(axis=1), is_same @ shapes
    unit = measured * jax.lax.rsqrt(components * jnp.mean(measured**2, axis=1, keepdims=True))
    sizes = jnp.vecdot(own, unit) / jnp.vecdot(unit, unit)
    corrections = is_same.T @ (sizes[:, None] * unit - own)

    log_measured = draw.readings.log_hertz + np.log(2 * np.pi)
    misses = jnp.where(is_extra, 0, log_measured - is_same @ log_circular)
    distances = (log_circular[:, None] - is_same @ log_circular) / _NEARBY
    nearness = jax.nn.softmax(jnp.where(is_extra, -1e3, -jnp.abs(distances)), axis=1)
    shift = jnp.where(is_extra.all(), log_measured.min() - log_circular[0], nearness @ misses)
    log_circular += jnp.where(is_same.any(axis=0), misses @ is_same, shift)

    def at_stations(*parts: Array) -> Array:
        by_node = jnp.vstack(parts).reshape(-1, components, len(space.nodes))
        return space.read(by_node, space.stations).mT

    return _Undamped(
        at_stations(shapes, is_extra[:, None] * unit),
        at_stations(corrections, 0 * unit),
        jnp.pad(participation, ((0, len(unit)), (0, 0))),
        jnp.append(log_circular, log_measured),
        1.0 * jnp.hstack([is_same, jnp.diag(is_extra)]),
    )
