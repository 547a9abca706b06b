"""The derivatives of `infer` beside refitting, on a line and on a square building.

The inputs move the readings, the noise, the frequencies, a constant of the physics and, on the
line, the sensors. The building's sways have equal frequencies, where eigenvectors have no slope.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxmodal._analysis.gradients.check import GradientCheck
from jaxmodal._compute.lanes import compiled, platform
from jaxmodal._compute.small import Array
from jaxmodal._physics.physics import Physics
from jaxmodal._physics.pure import infer
from jaxmodal._structures.building import Building
from jaxmodal._structures.channels import Channels
from jaxmodal._structures.line import Structure

TOLERANCE = 0.01
_STEPS = np.array([1e-5, 1e-4])
_FLOORS, _INPUTS, _NOISE = 6, 5, 0.01
_TWIST = 1.7  # its stiffness, over that of either sway

Inputs = Float[Array, "inputs"]


def check_infer(cases: int, seed: int) -> list[GradientCheck]:
    """One case is the line, and any more add the building."""
    with jax.enable_x64(True):
        return [
            against_refitting(partial(_output, seed, x), _INPUTS - x) for x in (False, True)[:cases]
        ]


def against_refitting(output: Callable[[Array], Array], inputs: int = _INPUTS) -> GradientCheck:
    """Autodiff, and differences at a longer step, against central differences at 0.

    The error is relative in each input. Forward mode is checked along one mixture of them.
    """
    program = partial(compiled(_derivatives, platform(), "output", hasty=True), output)
    moves = _STEPS[:, None, None] * np.eye(inputs)
    differences = np.array([[program(x, x)[0] - program(-x, x)[0] for x in step] for step in moves])
    near, far = differences / (2 * _STEPS[:, None])
    _, gradient, slope = program(np.zeros(inputs), 1 / near / inputs)
    reverse, forward, longer = (
        float(np.abs(x - 1).max()) for x in (gradient / near, slope, far / near)
    )
    return GradientCheck(reverse, forward, longer, TOLERANCE, _STEPS[1:], np.array([longer]))


def _derivatives(output: Callable[[Array], Array], x: Inputs, along: Inputs) -> tuple[Array, ...]:
    value, linear = jax.linearize(output, x)
    return value, jax.linear_transpose(linear, x)(1.0)[0], linear(along)


def _output(seed: int, is_building: bool, x: Inputs) -> Float[Array, ""]:
    random, heights = np.random.default_rng(seed), np.arange(_FLOORS + 1.0)
    drifts, planes = np.diff(np.eye(_FLOORS), axis=0, prepend=0), np.diag([1, 1, _TWIST])
    waves = np.cos(np.outer(np.arange(3), heights[1:] - 0.5) * np.pi / _FLOORS)

    def sway(z: Array, spread: Array | float) -> Array:
        return drifts.T * (400 * jnp.exp(spread * z @ waves)) @ drifts

    def stiffness(z: Array) -> Array:
        matrix = sway(z, 0.3 * jnp.exp(x[0]))
        return jnp.kron(matrix, planes) if is_building else matrix

    true = drifts.T * (400 * np.exp(0.3 * random.standard_normal(3) @ waves)) @ drifts
    squares, vectors = np.linalg.eigh(true)
    places, at_sensors = heights[2::2] - 0.3, 0.3 * vectors[::2, :2] + 0.7 * vectors[1::2, :2]
    structure: Structure | Building = Structure.uniform(_FLOORS)
    sensors, shapes, squares = places + x[-1] * np.array([1, -1, 0.5]), at_sensors, squares[:2]
    if is_building:  # the measured sways are skew to the axes
        structure = Building(heights, np.ones(_FLOORS), np.ones(_FLOORS))
        sensors = Channels(places.repeat(3), [0, 0, 1] * 3, [1, -1, 0] * 3, [0, 0, 90] * 3)
        seen = sensors.weights[:3] @ np.array([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]])
        shapes, squares = np.kron(at_sensors, seen), np.kron(squares, np.diag(planes))
    errors, wave = random.standard_normal((2, *shapes.shape))
    hertz = np.sqrt(squares) / (2 * np.pi) * jnp.exp(0.01 * x[3] * wave[0])
    measured = shapes + _NOISE * (errors + x[1] * wave), _NOISE * jnp.exp(x[2]), hertz
    found = infer(Physics(stiffness, 3), structure, sensors, *measured)
    weights = random.standard_normal(found.mean.shape)
    return jnp.vdot(weights, found.mean + found.std) + found.z_mean[1] + found.log_evidence / 100
