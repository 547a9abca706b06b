"""A Gaussian process over the floors at each frequency, conditioned on the records. Pure JAX.

The absolute acceleration is  g + Σ (φ + s d) h (Γ g + ε f):  the ground, and each mode's resonance
h under the ground's push and under a force f of its own. The ground, the forces and the smooth
discrepancies d are unknown, and the modes scatter over the ensemble. Forces stand for whatever
does not come through the base, such as wind, rocking or yielding. The likelihood of the records
sets the sizes s and ε, and that of the noise, anew at each frequency.
"""

from functools import partial
from itertools import product
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float, Int

from jaxmodal._compute.linalg import cholesky, solve_lower
from jaxmodal._compute.small import Array
from jaxmodal._response.ensemble import Ensemble

# Each level, and its chance. The noise is a share of the channels' motion at that frequency.
_DISCREPANCIES = {0.01: 0.45, 0.03: 0.3, 0.1: 0.15, 0.3: 0.08, 1.5: 0.02}
_FORCES = {0.03: 0.6, 0.3: 0.2, 3.0: 0.1, 30.0: 0.1}
_NOISES = {0.002: 0.4, 0.02: 0.4, 0.2: 0.2}
# Errors are alike over a stretch of log frequency, so it counts as a few observations; and the
# whole record counts as a few more.
_STRETCH, _OBSERVATIONS_NEARBY, _OBSERVATIONS_ANYWHERE = 0.35, 3.0, 3.0
_FORCED_DRAWS, _AT_ONCE = 12, 16


class Sizes(NamedTuple):
    """The hyperparameters: s, ε and the noise."""

    discrepancy: Float[Array, "*frequencies"]
    force: Float[Array, "*frequencies"]
    noise: Float[Array, "*frequencies"]


class Geometry(NamedTuple):
    """What the ensemble's draws have in common.

    Attributes:
        ground: The rigid motion that a unit of each of the ground's components is.
        ground_sizes: Their standard deviations.
        waves: Each mode's number of half waves, less one.
        roots: For each such number, L of the discrepancy, whose covariance is LLᵀ.
        rough_root, spreading: L of a motion that has no physics, and its interpolation from the
            sensors, which is nearly straight.
    """

    reader: Float[Array, "sensors freedoms"]
    ground: Float[Array, "freedoms components"]
    ground_sizes: Float[Array, "components"]
    waves: Int[Array, "modes"]
    roots: Float[Array, "waves freedoms freedoms"]
    rough_root: Float[Array, "freedoms freedoms"]
    spreading: Float[Array, "freedoms sensors"]

    @property
    def force_sizes(self) -> Float[Array, "modes"]:
        """About what the ground's push on each mode would be, in a cantilever."""
        return 1 / (1.0 + self.waves)


class Conditioned(NamedTuple):
    """At each frequency.

    Attributes:
        gain, ground_gain: From the readings to the mean of every freedom, and of the ground.
        ground_doubt: The standard deviation that the readings leave of the ground.
        prior_std: That of each reading, on the same scale.
    """

    gain: Complex[Array, "frequencies freedoms sensors"]
    ground_gain: Complex[Array, "frequencies components sensors"]
    ground_doubt: Float[Array, "frequencies components"]
    prior_std: Float[Array, "frequencies sensors"]
    sizes: Sizes


class _Kernel(NamedTuple):
    """The parts of the covariance of some freedoms with the readings, at one frequency.

    Attributes:
        shaken_waves, forced_waves: That of the discrepancy, under the ground and under the forces.
        transfer: The mean motion of those freedoms per unit of the ground's.
    """

    shaken: Complex[Array, "freedoms sensors"]
    forced: Float[Array, "freedoms sensors"]
    shaken_waves: Float[Array, "freedoms sensors"]
    forced_waves: Float[Array, "freedoms sensors"]
    transfer: Complex[Array, "freedoms components"]

    def at(self, sizes: Sizes) -> Complex[Array, "freedoms sensors"]:
        waves = self.shaken_waves + sizes.force**2 * self.forced_waves
        return self.shaken + sizes.force**2 * self.forced + sizes.discrepancy**2 * waves

    def with_noise(self, sizes: Sizes) -> Complex[Array, "sensors sensors"]:
        exact = self.at(sizes)
        return exact + sizes.noise**2 * jnp.trace(exact).real / len(exact) * np.eye(len(exact))


def condition(
    ensemble: Ensemble,
    geometry: Geometry,
    omega: Float[Array, "frequencies"],
    readings: Complex[Array, "frequencies sensors"],
) -> Conditioned:
    """Given the records' Fourier coefficients at some frequencies in rad/s."""
    reader = geometry.reader
    kernel = partial(_kernel, ensemble.read(reader), geometry)
    waves = geometry.roots @ (reader @ geometry.roots).mT
    among_sensors = partial(kernel, ensemble.read(reader), reader @ geometry.ground, reader @ waves)
    seen = jax.lax.map(among_sensors, omega, batch_size=_AT_ONCE)
    sizes = _likely_sizes(seen, omega, readings)

    def solve(given: tuple[Array, _Kernel, Sizes]) -> Conditioned:
        omega, seen, sizes = given
        covariance = seen.with_noise(sizes)
        whiten = solve_lower(cholesky(_as_real(covariance)), jnp.eye(2 * len(reader)))
        real, imaginary = jnp.split((whiten.T @ whiten)[:, : len(reader)], 2)
        inverse = real + 1j * imaginary
        gain = kernel(ensemble, geometry.ground, waves, omega).at(sizes) @ inverse
        # What was taken for noise is put back, so that a measured floor moves as measured.
        gain += geometry.spreading @ (np.eye(len(reader)) - reader @ gain)
        of_ground = seen.transfer.conj().T @ inverse
        left = 1 - jnp.sum(of_ground * seen.transfer.T, axis=1).real
        return Conditioned(
            gain,
            geometry.ground_sizes[:, None] * of_ground,
            geometry.ground_sizes * jnp.sqrt(jnp.maximum(left, 1e-12)),
            jnp.sqrt(jnp.diagonal(covariance).real),
            sizes,
        )

    return jax.lax.map(solve, (omega, seen, sizes), batch_size=_AT_ONCE)


def _kernel(
    at_sensors: Ensemble,
    geometry: Geometry,
    at_freedoms: Ensemble,
    ground: Float[Array, "freedoms components"],
    waves: Float[Array, "waves freedoms sensors"],
    omega: Float[Array, ""],
) -> _Kernel:
    resonance, fading = at_sensors.resonance(omega), at_sensors.fading(omega)
    pushes = resonance[..., None] * at_sensors.participation * geometry.ground_sizes

    def transfer(modes: Ensemble, ground: Array) -> Complex[Array, "draws freedoms components"]:
        def moved(by: Array) -> Array:
            return modes.shapes.mT @ by + modes.corrections.mT @ (fading[..., None] * by)

        return ground * geometry.ground_sizes + moved(pushes.real) + 1j * moved(pushes.imag)

    def forced_shapes(modes: Ensemble) -> Array:
        return (modes.shapes + modes.corrections)[:_FORCED_DRAWS].reshape(-1, modes.shapes.shape[2])

    def of_waves(power: Float[Array, "draws modes"]) -> Array:
        by_wave = jax.nn.one_hot(geometry.waves, len(waves)).T @ (fading**2 * power).mean(axis=0)
        return jnp.tensordot(by_wave, waves, 1)

    here, seen = (
        transfer(at_freedoms, ground),
        transfer(at_sensors, geometry.reader @ geometry.ground),
    )
    forced = _power(resonance) * geometry.force_sizes**2
    weights = (forced * fading**2)[:_FORCED_DRAWS].reshape(-1, 1) / _FORCED_DRAWS
    return _Kernel(
        jnp.einsum("kfc,ksc->fs", here, seen.conj()) / len(here),
        forced_shapes(at_freedoms).T @ (weights * forced_shapes(at_sensors)),
        of_waves(_power(pushes).sum(axis=-1)),
        of_waves(forced),
        here.mean(axis=0),
    )


def _likely_sizes(
    seen: _Kernel, omega: Float[Array, "frequencies"], readings: Complex[Array, "frequencies n"]
) -> Sizes:
    """Their geometric means over a grid, by Whittle's likelihood with its scale left free."""
    grid = np.array([*product(*(x.items() for x in (_DISCREPANCIES, _FORCES, _NOISES)))])
    levels, log_prior = grid[..., 0], np.log(grid[..., 1]).sum(axis=1)

    def log_likelihood(kernel: _Kernel, values: Array, sizes: Array) -> Array:
        factor = cholesky(_as_real(kernel.with_noise(Sizes(*sizes))))
        white = solve_lower(factor, jnp.append(values.real, values.imag))
        return -jnp.log(jnp.diagonal(factor)).sum() - len(values) * jnp.log(white @ white + 1e-300)

    at_every_level = jax.vmap(log_likelihood, (None, None, 0))
    logs = jax.lax.map(lambda x: at_every_level(x[0], x[1], levels), (seen, readings))
    distances = jnp.log(omega[:, None] / omega) / _STRETCH
    power = _power(readings).sum(axis=1) * omega
    pooling = _OBSERVATIONS_NEARBY * jax.nn.softmax(-(distances**2) / 2, axis=1)
    pooling += _OBSERVATIONS_ANYWHERE * power / power.sum()
    chances = jax.nn.softmax(log_prior + pooling @ logs, axis=1)
    return Sizes(*jnp.exp(chances @ np.log(levels)).T)


def _power(values: Complex[Array, "..."]) -> Float[Array, "..."]:
    return values.real**2 + values.imag**2


def _as_real(matrix: Complex[Array, "n n"]) -> Float[Array, "2n 2n"]:
    """It acts on a vector's real parts and then its imaginary ones."""
    return jnp.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
