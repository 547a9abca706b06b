"""Where the time of a large CONS-SOGP batch goes. This reaches into private modules."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxmodal as jm
from benchmarks import harness
from benchmarks.harness import NOISE, PENALTY, SENSORS, TOWER
from jaxmodal._compute.fusion import keep
from jaxmodal._compute.lanes import compiled
from jaxmodal._gp.tasks import COUPLED
from jaxmodal._methods.method import Options
from jaxmodal._methods.paper.gp_batch import GPBatch
from jaxmodal._structures.measurements import check_measurements

DRAWS = 16_384


def repeat_evaluation(x: jax.Array, shared: Any, item: Any, times: int) -> jax.Array:
    """The solver's loop without the solver. Each pass feeds the next, so none is optimised away."""

    def step(_: int, x: jax.Array) -> jax.Array:
        value, gradient = keep(COUPLED.evaluate(x, shared, item))
        return x + 1e-30 * (value + gradient)

    return jax.lax.fori_loop(0, times, step, x)


def main() -> None:
    harness.use_one_core()
    jax.config.update("jax_enable_x64", True)
    draws, penalty = harness.paper_draws(DRAWS), np.full(DRAWS, PENALTY)

    def prepare() -> GPBatch:
        return GPBatch(TOWER, check_measurements(TOWER, SENSORS, draws, NOISE), Options())

    batch = prepare()
    found = batch.solve_coupled(penalty)
    first = (found.x.mT.reshape(DRAWS, -1), (batch.observations, penalty))
    x, item = jax.tree.map(lambda leaf: jnp.moveaxis(leaf[: batch.lanes], 0, -1), first)
    arguments = x, batch.coupled, item, found.evaluations.sum() // batch.lanes
    stages: dict[str, Callable[[], Any]] = {
        "All of `jm.expand`": lambda: jm.expand(TOWER, SENSORS, draws, NOISE),
        "Checking and scaling the input": prepare,
        "The search": lambda: batch.solve_coupled(penalty),
        f"Within it, {found.evaluations.mean():.1f} evaluations of Eq. 14 and its gradient": (
            lambda: compiled(repeat_evaluation, "cpu")(*arguments).block_until_ready()
        ),
        "Mean and standard deviation": lambda: batch.predict(found.x),
    }
    timings = harness.race(list(stages.values()), rounds=9)
    rows = ([name, f"{t.warm / DRAWS * 1e6:.1f}"] for name, t in zip(stages, timings, strict=True))
    harness.print_table(["Stage", "µs per fit"], rows)


if __name__ == "__main__":
    main()
