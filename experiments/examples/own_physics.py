"""Your own physics: a Timoshenko beam on a soil spring. What do the modes say of that spring?"""

from pathlib import Path

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import eigh

import jaxmodal as jm

jax.config.update("jax_enable_x64", True)
FLOORS, STOREY, MASS = 20, 3.5, 8e5  # in metres and kilograms
TOWER = jm.Structure(STOREY * np.arange(FLOORS + 1), np.full(FLOORS, MASS))
# The rows are each floor's sway, and then the hidden rotations of the base and of each floor.
SWAYS, TURNS = np.split(np.eye(2 * FLOORS + 1), [FLOORS])
CURVATURE = np.diff(TURNS, axis=0) / STOREY
SHEAR_STRAIN = np.diff(SWAYS, axis=0, prepend=0) / STOREY - (TURNS[1:] + TURNS[:-1]) / 2
TRUE_Z, MEASURED = np.array([0.4, -0.3, -1.5, 0.5]), [5, 10, 15, 20]


def properties(z: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """EI, GA and the soil's rocking spring, each known to a factor of 2. EI and GA taper."""
    taper = jnp.exp(-(0.5 + 0.3 * z[3]) * np.linspace(0, 1, FLOORS))
    return 6e12 * 2 ** z[0] * taper, 1.5e10 * 2 ** z[1] * taper, 1e12 * 2 ** z[2]


def timoshenko(z: jax.Array) -> jax.Array:
    bending, shear, soil = properties(z)
    beam = CURVATURE.T * bending @ CURVATURE + SHEAR_STRAIN.T * shear @ SHEAR_STRAIN
    return STOREY * beam + soil * np.outer(TURNS[0], TURNS[0])


def main(draws: int = 4000, out: Path = Path("results/examples")) -> tuple[jm.Posterior, ...]:
    # A test of a tower whose soil is softer than was thought: four sensors and three modes.
    compliance, modes = eigh(MASS * SWAYS.T @ SWAYS, timoshenko(TRUE_Z))
    exact = modes[np.array(MEASURED) - 1, :-4:-1] / modes[FLOORS - 1, :-4:-1]
    shapes = exact + 0.01 * np.random.default_rng(0).standard_normal(exact.shape)
    data = TOWER, TOWER.heights[MEASURED], shapes, 0.01, compliance[:-4:-1] ** -0.5 / (2 * np.pi)

    own = jm.infer(jm.Physics(timoshenko, size=4), *data)
    general = jm.infer(jm.beam_physics(TOWER, modes=3), *data)
    print(f"log evidence: Timoshenko {own.log_evidence:.1f}, beam {general.log_evidence:.1f}")
    soil = jax.vmap(properties)(own.sample(jax.random.key(0), draws).z)[2] / 1e9
    true = properties(TRUE_Z)[2] / 1e9
    print("soil spring, 95%: {:.0f} to {:.0f} GN m".format(*np.quantile(soil, [0.025, 0.975])))
    print(f"the truth: {true:.0f} GN m")

    figure, axes = plt.subplots(figsize=(5.5, 3), layout="constrained")
    bins, prior = np.geomspace(100, 8000, 70), np.random.default_rng(0).standard_normal(draws)
    axes.hist(1000 * 2**prior, bins, color="0.8", label="Prior")
    axes.hist(soil, bins, label="Posterior")
    axes.axvline(true, color="black", label="Truth")
    axes.set(xscale="log", xlabel="Rocking spring (GN m/rad)", ylabel="Draws")
    axes.legend()
    out.mkdir(parents=True, exist_ok=True)
    jm.plots.save_figure(figure, out / "own-physics.png")
    return own, general


if __name__ == "__main__":
    main()
