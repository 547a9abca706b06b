"""The engine's fast algebra, against dense Gaussian conditioning."""

import warnings
from functools import partial

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import softmax
from scipy.stats import multivariate_normal, norm

import jaxmodal as jm
from jaxmodal._physics import frequencies, laplace, mixture, sampling
from jaxmodal._physics.engine import set_up
from jaxmodal._physics.explanation import Explanation, thin
from jaxmodal._physics.frame import read_by
from jaxmodal._physics.observation import Readings, observe
from jaxmodal._physics.pairing import Pairing, assign
from jaxmodal._physics.prior import SCALE_STD

pytestmark = pytest.mark.usefixtures("x64")
close = partial(np.testing.assert_allclose, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("sensors", [4, 45], ids=["few sensors", "more sensors than nodes"])
def test_a_component_is_dense_conditioning(sensors):
    line, random = jm.Structure([0, 1, 2.5, 3], [3, 2, 1]), np.random.default_rng(0)
    places = np.linspace(0.3, 3, sensors)
    prior, space = jm.Physics(lambda z: jax.numpy.eye(3), 2)._bind(line, places, np.arange(1, 3))
    reader, aims = read_by(line, space, places)
    noise = random.uniform(0.5, 2, (sensors, 2))
    values = 3 * np.sin(np.outer(places, [0.5, 1.5])) + noise * random.normal(size=noise.shape)
    values[1, 0] = np.nan
    about, shapes = random.normal(size=2), random.normal(size=(2, 1, 4))
    slopes = random.normal(size=(2, 4, 2))
    at = laplace.Linearised(about, shapes, np.zeros((2, 1)), shapes[:, 0], slopes, None, None)
    pairing = Pairing(np.arange(2), np.ones(2, bool), np.ones(2))
    guess = Explanation(0.0, 0, 0, pairing, about, np.array([4, 11]), None)

    @jax.jit
    def engine():
        system, layout = prior.system, set_up(prior, reader, aims).layout
        seen, read = (
            observe(system, layout, Readings(values, noise, None, 0)),
            at.read(layout.reader),
        )
        regime = jax.tree.map(lambda x: x[0], system.regimes)
        data = laplace.regress(system, seen, read, pairing, regime, guess.levels)
        part = mixture.moments_of(system, mixture.component(system, seen, at, read, guess))
        both = jax.tree.map(lambda x: jax.numpy.asarray(x)[None], (guess, part))
        evidence = laplace.weigh(data, regime.spread).log_evidence
        return seen.scale, evidence, mixture.mixed(system, seen, *both)

    scale, evidence, found = engine()
    sizes = prior.system.sizes[guess.levels, None, None]
    parts = block_diag(*(SCALE_STD * shapes)).T, block_diag(*(sizes * prior.system.kernel_root))
    root = np.repeat(scale, 4)[:, None] * np.hstack([np.vstack(slopes), *parts])
    centre, measured = -root[:, :2] @ about, ~np.isnan(values.T.ravel())
    reading = np.kron(np.eye(2), reader)[measured]
    seen, residual = reading @ root, values.T.ravel()[measured] - reading @ centre
    observed = seen @ seen.T + np.diag(noise.T.ravel()[measured] ** 2)
    gain = np.linalg.solve(observed, seen).T
    covariance = np.eye(len(gain)) - gain @ seen
    steps = np.diff(root.reshape(2, 4, -1), axis=1)
    both = np.concatenate([root.reshape(2, 4, -1), steps], axis=1)
    close(evidence, multivariate_normal(cov=observed).logpdf(residual))
    close(found.mean.ravel(), centre + root @ gain @ residual)
    close(found.blocks[:, 0, 0], np.vecdot(both @ covariance, both))
    close([found.z, found.z_variance], [(gain @ residual)[:2], np.diag(covariance)[:2]])


def test_frequencies_are_dense_conditioning_under_each_verdict():
    random = np.random.default_rng(0)
    columns = random.normal(size=(7, 4))
    gram = np.eye(4) + columns.T @ columns
    covariance = np.linalg.inv(gram[:-1, :-1])
    mean = covariance @ gram[-1, :-1]
    misfit, slopes = 0.1 * random.normal(size=4), 0.1 * random.normal(size=(4, 3))
    known = np.array([True, False, True, True])
    given = known, np.ones(4, bool), misfit + 7, slopes, 0.005, np.full(4, 0.02)  # in another unit
    ratios = frequencies.make_ratios(*given, is_relative=True)
    verdicts = frequencies.weigh_verdicts(ratios, np.linalg.cholesky(gram))

    values, slopes = misfit[known] - misfit[known].mean(), slopes[known]
    prior, tight = slopes @ covariance @ slopes.T + 3**2, np.full(3, 0.005**2 + 0.02**2)
    errors = {
        0: tight,
        1: np.full(3, 0.005**2 + 0.12**2),
        5: np.add(tight, [0, 0.25, 0]),
    }
    evidence = [
        multivariate_normal(slopes @ mean, prior + np.diag(x)).logpdf(values)
        for x in errors.values()
    ]
    expected = softmax(evidence + np.log([0.6, 0.4, 0.01]))
    close(softmax(np.asarray(verdicts.log_chances)[list(errors)]), expected)
    assert verdicts.log_chances[4] == -np.inf  # an unknown frequency cannot be wrong

    gain = np.linalg.solve(prior + np.diag(tight), slopes @ covariance).T
    updated = gram + frequencies.information(ratios, verdicts.precisions[0])
    close(np.linalg.inv(updated[:-1, :-1]), covariance - gain @ slopes @ covariance)
    close(
        np.linalg.solve(updated[:-1, :-1], updated[-1, :-1]), mean + gain @ (values - slopes @ mean)
    )


def test_the_test_of_soft_storeys_is_a_sum_over_their_amounts():
    """Three storeys, each read once, with no z."""
    sharpness, read, amounts = (
        np.array([1.0, 9, 25]),
        np.array([0.1, 1.5, 0.2]),
        np.linspace(-6, 9, 3001),
    )
    columns = np.column_stack([np.diag(sharpness**0.5), sharpness**0.5 * read])
    mean, _, gain = laplace.soft_storeys(
        np.zeros((0, 4)), np.eye(4) + columns.T @ columns, np.full(3, 0.1)
    )
    ratios = np.exp(sharpness * (read**2 - (read - amounts[:, None]) ** 2) / 2)
    density = 0.1 * norm.pdf(amounts, 1.2, 0.8)[:, None] * ratios
    total = 0.7 + np.trapezoid(density, amounts, axis=0).sum()
    close(gain, np.log(total))
    close(mean, np.trapezoid(amounts[:, None] * density, amounts, axis=0) / total)


def test_thinning_keeps_heavy_items_and_the_total_of_the_light_ones():
    weights = np.append([300.0, 200.0], np.ones(498))
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(500), (400, 1)), axis=1)
    picked, logs = map(np.asarray, jax.vmap(partial(thin, count=20))(np.log(weights[orders])))
    items = np.take_along_axis(orders, picked, axis=1)
    close(np.exp(logs[items == 0]), np.full(400, 300))
    light = np.sum(np.exp(logs) * (items > 1), axis=1)
    # The random numbers are fixed, so the estimate keeps their one error of about 1 / √20.
    assert light.mean() == pytest.approx(498, rel=2 / 20**0.5)


def test_no_two_modes_are_paired_with_one_and_the_surer_keeps_it():
    table = np.array(
        [[0.0, -1, -9, -20], [0, -5, -9, -20], [-30, -30, -30, -20], [-30, -30, -30, -20]]
    )
    assert assign(table).tolist() == [1, 0, 3, 3]


def test_screening_in_float32_loses_no_explanation(paper, monkeypatch):
    def fit():
        jax.clear_caches()
        noise = np.array([1e-7, 0.02, 1e-7, 0.02])[:, None, None]
        with warnings.catch_warnings(action="ignore", category=jm.ModalWarning):
            result = jm.expand(paper.structure, paper.sensors, paper.draws(4), noise, "beam")
        return result.mean, result.std

    quick = fit()
    monkeypatch.setattr(sampling, "_SPARE_FINALISTS", 1000)
    np.testing.assert_allclose(quick, fit(), atol=1e-11)
    jax.clear_caches()
