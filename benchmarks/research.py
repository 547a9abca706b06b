"""What a researcher's own ideas cost on the paper's example, on one core."""

import warnings
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxmodal as jm
from benchmarks import harness
from benchmarks.harness import NOISE, PENALTY, SENSORS, TOWER, TRUTH
from benchmarks.scipy_port import BOUNDS

with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
    import jaxopt

DRAWS, TRACED_DRAWS = 8192, 64
Fitter = Callable[[jm.Problem], tuple[jax.Array, jax.Array]]  # the mean and the objective


def roughness(log_theta: jax.Array, means: jax.Array) -> jax.Array:
    return 100 * jnp.sum(jnp.diff(means, 2, axis=0) ** 2)


def own_kernel(x1: jax.Array, x2: jax.Array, gamma: jax.Array, beta: jax.Array) -> jax.Array:
    return gamma**2 * jnp.exp((x1 - x2) ** 2 * (-0.5 / beta**2))


def own_pieces() -> None:
    contenders = {
        "CONS-SOGP": (DRAWS, {}),
        "With your own penalty on the means": (DRAWS, {"extra_penalty": roughness}),
        "With the same kernel as your own function": (DRAWS, {"kernel": own_kernel}),
        "`ortho-gp`": (1024, {"method": "ortho-gp"}),
    }
    calls = [
        partial(jm.expand, TOWER, SENSORS, harness.paper_draws(count), NOISE, **options)
        for count, options in contenders.values()
    ]
    timings = harness.race(calls, rounds=5)
    seconds = [x.warm / len(x.result.mean) for x in timings]
    rows = (
        [name, f"{x.compiling:.1f}", f"{each * 1e6:,.0f}", f"{each / seconds[0]:.1f}x", mac]
        for name, x, each in zip(contenders, timings, seconds, strict=True)
        for mac in [f"{harness.mean_mac(x.result.mean):.4f}"]
    )
    harness.print_table(["`jm.expand`", "Compile, s", "µs per fit", "Time", "MAC"], rows)


def beside_expand(count: int = 2048) -> None:
    """The gradient is that of 1 - MAC, by every reading."""
    draws = harness.paper_draws(count)

    def fitted(shapes: jax.Array) -> tuple[jax.Array, jm.Fitted]:
        fit = jm.fit(jm.make_problem(TOWER, SENSORS, shapes, NOISE))
        return 1 - jm.mac(fit.mean, TRUTH).diagonal().mean(), fit

    plain = jax.jit(jax.vmap(lambda shapes: fitted(shapes)[1]))
    with_gradient = jax.jit(jax.vmap(jax.grad(fitted, has_aux=True)))
    contenders = {
        "`jm.expand`": lambda: jm.expand(TOWER, SENSORS, draws, NOISE),
        "`jit(vmap(jm.fit))`": lambda: jax.block_until_ready(plain(draws)),
        "The same with `grad`": lambda: jax.block_until_ready(with_gradient(draws))[1],
    }
    timings = harness.race([*contenders.values()], rounds=7)
    rows = (
        [
            *(name, f"{x.compiling:.1f}", f"{x.warm / count * 1e6:,.0f}"),
            *(f"{x.warm / timings[0].warm:.1f}x", f"{x.result.objective.mean():.2f}"),
            f"{harness.mean_mac(x.result.mean):.4f}",
        ]
        for name, x in zip(contenders, timings, strict=True)
    )
    header = [f"{count:,} draws", "Compile, s", "µs per fit", "Time", "Objective", "MAC"]
    harness.print_table(header, rows)


def ours(problem: jm.Problem) -> tuple[jax.Array, jax.Array]:
    fit = jm.fit(problem, PENALTY, start="auto")
    return fit.mean, fit.objective


def with_jaxopt(problem: jm.Problem) -> tuple[jax.Array, jax.Array]:
    """L-BFGS-B from the same start, with jaxopt's own implicit differentiation."""
    start = jnp.log(jnp.column_stack([jnp.ones(5), problem.usual_beta]))
    box = tuple(jnp.tile(side, (5, 1)) for side in BOUNDS.T)
    solver = jaxopt.LBFGSB(jm.objective, maxiter=500, implicit_diff=True)
    log_theta, state = solver.run(start, box, problem, PENALTY)
    return jm.posterior(log_theta, problem)[0], state.value


def traced_fits() -> None:
    draws, sensors = harness.paper_draws(TRACED_DRAWS), SENSORS - 0.3

    def error(fitter: Fitter, sensors: jax.Array, shapes: jax.Array) -> tuple[jax.Array, jax.Array]:
        mean, objective = fitter(jm.make_problem(TOWER, sensors, shapes, NOISE))
        return 1 - jm.mac(mean, TRUTH).diagonal().mean(), objective

    def program(fitter: Fitter, transform: Callable) -> Callable:
        batched = jax.jit(jax.vmap(transform(partial(error, fitter)), (None, 0)))
        return lambda sensors=sensors: jax.block_until_ready(batched(sensors, draws))

    def by_sensors(function: Callable) -> Callable:
        return jax.value_and_grad(function, has_aux=True)

    names = ["`jm.fit`", "jaxopt's `LBFGSB`"]
    calls = [program(x, y) for y in (lambda f: f, by_sensors) for x in (ours, with_jaxopt)]
    timings = harness.race(calls, rounds=3)
    step = 1e-4 * np.array([1, -1, 1, 1, -1])
    refitted = (calls[0](sensors + step)[0] - calls[0](sensors - step)[0]) / 2
    rows = []
    for index, (compiling, warm, result) in enumerate(timings):
        has_gradient, which = divmod(index, 2)
        (errors, objectives), gradient = result if has_gradient else (result, None)
        miss = np.median(np.abs(gradient @ step / refitted - 1)) if has_gradient else None
        rows.append(
            [
                f"{names[which]} under {'`vmap` and `grad`' if has_gradient else '`vmap`'}",
                f"{compiling:.1f}",
                f"{warm / TRACED_DRAWS * 1e3:.1f}",
                f"{warm / timings[index - which].warm:.1f}x",
                f"{objectives.mean():.2f}",
                f"{1 - errors.mean():.4f}",
                "" if miss is None else f"{miss:.0e}",
            ]
        )
    header = ["", "Compile, s", "ms per fit", "Time", "Objective", "MAC", "Gradient's error"]
    harness.print_table(header, rows)


def main() -> None:
    harness.use_one_core()
    jax.config.update("jax_enable_x64", True)
    own_pieces()
    beside_expand()
    traced_fits()


if __name__ == "__main__":
    main()
