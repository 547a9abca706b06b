"""`jm.expand` beside other ways to fit the paper's example, on one core.

Every contender returns the mean and the standard deviation. Slow ones fit fewer draws, and their
quality is compared with ours on those same draws.
"""

import warnings
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxmodal as jm
from benchmarks import harness
from benchmarks.harness import NOISE, PENALTY, SENSORS, TOWER
from benchmarks.scipy_port import BOUNDS, START, Port

with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
    import jaxopt

Fits = tuple[np.ndarray, ...]  # the means, the standard deviations and the objectives
Fitter = Callable[[np.ndarray], Fits]

POINTS, STATIONS = np.append(0, SENSORS) / 53, TOWER.heights / 53


def ours(draws: np.ndarray, **options: str) -> Fits:
    result = jm.expand(TOWER, SENSORS, draws, NOISE, penalty=PENALTY, **options)
    return result.mean, result.std, result.objective


def scipy_port(draws: np.ndarray) -> Fits:
    fits = [Port(TOWER.heights, TOWER.mass, SENSORS, y, NOISE).fit(PENALTY) for y in draws]
    return tuple(map(np.array, zip(*fits, strict=True)))


def vmapped_jaxopt(most_iterations: int) -> Fitter:
    """In batches of 32. Its default tolerance is about ours; its default 50 iterations are few."""
    start, lower, upper = (jnp.tile(x, (5, 1)) for x in (START, *BOUNDS.T))
    solver = jaxopt.LBFGSB(jm.objective, maxiter=most_iterations)

    @jax.jit
    @jax.vmap
    def fit_batch(problem: jm.Problem) -> tuple[jax.Array, ...]:
        x, state = solver.run(start, (lower, upper), problem, PENALTY)
        return *jm.posterior(x, problem), state.value

    def fit(draws: np.ndarray) -> Fits:
        batches = np.split(draws, len(draws) // 32)
        fits = (fit_batch(jm.make_problem(TOWER, SENSORS, batch, NOISE)) for batch in batches)
        return tuple(map(np.concatenate, zip(*fits, strict=True)))

    return fit


def mode_by_mode(fit_one: Callable[[np.ndarray, np.ndarray], tuple], draws: np.ndarray) -> Fits:
    """SOGP from a general GP library, on the paper's scales."""
    scales = draws.std(axis=1, ddof=1)
    fits = [
        fit_one(np.append(0, y / scale), np.append(1e-12, np.full(5, (NOISE / scale) ** 2)))
        for y, scale in zip(draws.mT.reshape(-1, 5), scales.ravel(), strict=True)
    ]
    mean, std, nlml = (np.reshape(x, (*scales.shape, -1)).mT for x in zip(*fits, strict=True))
    return mean * scales[:, None], std * scales[:, None], nlml.sum(axis=(1, 2))


def scikit_learn(y: np.ndarray, variance: np.ndarray) -> tuple:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.ConstantKernel(1.0, (0.01, 100)) * kernels.RBF(0.1, (0.02, 1.5))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        gp = GaussianProcessRegressor(kernel, alpha=variance).fit(POINTS[:, None], y)
    return *gp.predict(STATIONS[:, None], return_std=True), -gp.log_marginal_likelihood_value_


def tinygp_fitter() -> Callable[[np.ndarray, np.ndarray], tuple]:
    """A jitted loss under jaxopt's SciPy wrapper, as in tinygp's tutorials, here with bounds."""
    import tinygp

    def build(x: jax.Array, variance: jax.Array) -> tinygp.GaussianProcess:
        kernel = jnp.exp(2 * x[0]) * tinygp.kernels.ExpSquared(jnp.exp(x[1]))
        return tinygp.GaussianProcess(kernel, POINTS, diag=variance)

    @jax.jit
    def predict(x: jax.Array, y: jax.Array, variance: jax.Array) -> tuple[jax.Array, jax.Array]:
        mean, spread = build(x, variance).predict(y, STATIONS, return_var=True)
        return mean, jnp.sqrt(spread)

    solver = jaxopt.ScipyBoundedMinimize(
        fun=lambda x, y, variance: -build(x, variance).log_probability(y)
    )

    def fit_one(y: np.ndarray, variance: np.ndarray) -> tuple:
        x, state = solver.run(START, tuple(BOUNDS.T), y, variance)
        return *predict(x, y, variance), state.fun_val

    return fit_one


def compare(title: str, contenders: dict[str, tuple[Fitter, int]]) -> None:
    """The first contender is ours."""
    counts = [count for _, count in contenders.values()]
    calls = [partial(fitter, harness.paper_draws(count)) for fitter, count in contenders.values()]
    timings = harness.race(calls, rounds=7)
    our_means, _, our_objectives = timings[0].result
    rows = []
    for name, count, (compiling, warm, (means, _, objectives)) in zip(
        contenders, counts, timings, strict=True
    ):
        ratio = warm / count / (timings[0].warm / counts[0])
        quality = (
            f"{objectives.mean():.2f} ({our_objectives[:count].mean():.2f})",
            f"{harness.mean_mac(means):.4f} ({harness.mean_mac(our_means[:count]):.4f})",
        )
        rows.append(
            [
                name,
                f"{count:,}",
                f"{compiling:.1f}",
                f"{warm / count * 1e6:,.0f}",
                f"{ratio:.0f}x",
                *quality,
            ]
        )
    header = ["Draws", "Compile, s", "µs per fit", "Time", "Objective (ours)", "MAC (ours)"]
    harness.print_table([title, *header], rows)


def main() -> None:
    harness.use_one_core()
    jax.config.update("jax_enable_x64", True)
    compare(
        "CONS-SOGP",
        {
            "`jm.expand`": (ours, 16_384),
            "NumPy + SciPy SLSQP": (scipy_port, 1024),
            "`jit(vmap(jaxopt.LBFGSB))`": (vmapped_jaxopt(500), 256),
            "The same, stopped at its default 50 iterations": (vmapped_jaxopt(50), 256),
            '`jm.expand`, `solver="jaxopt"`': (partial(ours, solver="jaxopt"), 256),
            '`jm.expand`, `solver="optax"`': (partial(ours, solver="optax"), 256),
        },
    )
    compare(
        "SOGP",
        {
            "`jm.expand`": (partial(ours, method="sogp"), 16_384),
            "scikit-learn": (partial(mode_by_mode, scikit_learn), 64),
            "tinygp": (partial(mode_by_mode, tinygp_fitter()), 64),
        },
    )


if __name__ == "__main__":
    main()
