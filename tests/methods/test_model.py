"""The Gaussian process whose kernel comes from a model. Most tests share one compiled size."""

import pickle
import tracemalloc

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import jaxmodal as jm
from jaxmodal._compute import disk_cache
from jaxmodal._compute.lanes import compiled, platform
from jaxmodal._methods.model.likelihood import weigh
from jaxmodal._methods.model.posterior import ModelPosterior
from tests.frames import dense_modes, portal

M, K, LABELS, NODES = portal(pieces=3)
MODEL = jm.Model(M, K, LABELS)
HERTZ, TRUTH = dense_modes(*portal(pieces=3, stiffness=[0.5, 1.2, 1, 0.7])[:2], 3)
TRUTH /= abs(TRUTH).max(axis=0)
PLACES = [(0, 2), (6, 3), (0, 5), (6, 6), (0, 8), (6, 9), (0, 11), (6, 12)]
ROWS = np.array([3 * (n - 1) for n, point in NODES.items() if point[:2] in PLACES])
NOISE = 0.01
SHAPES = TRUTH[ROWS] + NOISE * np.random.default_rng(0).standard_normal((8, 3))
quiet = pytest.mark.filterwarnings("ignore::jaxmodal.ModalWarning")


def error(mean, truth=TRUTH):
    return np.mean(np.sum((mean - truth) ** 2, axis=-2) / np.sum(truth**2, axis=0))


@pytest.fixture(scope="module")
def result():
    return jm.expand(MODEL, ROWS, SHAPES, NOISE, frequencies=HERTZ)


@pytest.mark.parametrize("hertz", [HERTZ, None])
def test_it_beats_the_models_own_modes_and_its_band_holds(hertz):
    batch = TRUTH[ROWS] + NOISE * np.random.default_rng(1).standard_normal((12, 8, 3))
    result = jm.expand(MODEL, ROWS, batch, NOISE, frequencies=hertz)
    own = dense_modes(M, K, 3)[1]
    scaled = own * np.sum(own * TRUTH, axis=0) / np.sum(own**2, axis=0)
    assert result.method == "model"
    assert error(result.mean) < error(scaled)
    # The third mode mixes with a bounce of the beams, which no sensor sees.
    assert error(result.mean[..., :2], TRUTH[:, :2]) < error(scaled[:, :2], TRUTH[:, :2]) / 10
    assert 0.9 < jm.coverage(result.mean, result.std, TRUTH).mean() < 0.999
    alone = jm.expand(MODEL, ROWS, batch[5], NOISE, frequencies=hertz)
    assert_array_equal(alone.mean, result.mean[5])


def test_it_pairs_the_modes_in_any_order(result):
    order = [2, 0, 1]
    shuffled = jm.expand(MODEL, ROWS, SHAPES[:, order], NOISE, frequencies=HERTZ[order])
    hertz, own = dense_modes(M, K, 3)
    assert shuffled.model_modes.tolist() == [3, 1, 2]
    assert_allclose(shuffled.model_frequencies, hertz[order])
    assert_allclose(shuffled.model_mac, jm.mac(SHAPES, own[ROWS]).diagonal()[order])
    assert_allclose(shuffled.mean, result.mean[:, order], atol=1e-9)
    assert "model mode" in repr(result) and "degrees of freedom" in repr(result)


@quiet
def test_a_frequency_tells_apart_modes_that_look_alike():
    lone = np.where(np.arange(8)[:, None] == 7, SHAPES, np.nan)
    assert jm.expand(MODEL, ROWS, lone, NOISE, frequencies=HERTZ).model_modes.tolist() == [1, 2, 3]
    assert "or give the frequencies" in " ".join(jm.expand(MODEL, ROWS, lone, NOISE).warnings)


def test_the_units_of_rows_and_sensors_do_not_matter(result):
    unit = np.tile([1e3, 1e3, 1e-2], len(K) // 3)
    other = jm.Model(M / unit / unit[:, None], K / unit / unit[:, None])
    scaled = jm.expand(other, np.diag(1 / unit)[ROWS], SHAPES, NOISE, frequencies=HERTZ)
    assert_allclose(scaled.mean / unit[:, None], result.mean, atol=1e-7)
    assert_allclose(scaled.std / unit[:, None], result.std, atol=1e-7)


def test_strains_serve_beside_displacements():
    reader = np.eye(len(K))[ROWS]
    reader[::2] = 1e-6 * (reader[::2] - reader[1::2])
    noise = NOISE * abs(reader).max(axis=1, keepdims=True) * np.ones(3)
    shapes = reader @ TRUTH + noise * np.random.default_rng(2).standard_normal((8, 3))
    found = jm.expand(MODEL, sparse.csr_array(reader), shapes, noise, frequencies=HERTZ)
    assert error(found.mean[:, :2], TRUTH[:, :2]) < 1e-3
    drawn = np.std(reader @ found.draws(2000), axis=0)
    assert_allclose(found.read(MODEL.locate(reader))[1], drawn, rtol=0.08)


@pytest.mark.parametrize("supports", [0, 1e36])
def test_a_free_model_and_a_sensor_on_a_penalty_spring(supports):
    model, rows = jm.Model(*portal(pieces=3, supports=supports)[:2]), np.r_[0, ROWS[1:]]
    built = portal(pieces=3, stiffness=[0.8, 1.2, 1, 0.9], supports=min(supports, 1e15))
    hertz, truth = (x[..., -3:] for x in dense_modes(*built[:2], 3 if supports else 6))
    truth /= abs(truth).max(axis=0)
    found = jm.expand(model, rows, truth[rows] + SHAPES - TRUTH[ROWS], NOISE, frequencies=hertz)
    assert error(found.mean, truth) < 0.01
    assert found.model_modes.tolist() == ([1, 2, 3] if supports else [4, 5, 6])


def test_exact_readings_of_an_exact_model_give_its_modes():
    hertz, own = dense_modes(M, K, 3)
    found = jm.expand(MODEL, ROWS, own[ROWS], 0, frequencies=hertz)
    assert_allclose(found.mean, own, atol=1e-4 * abs(own).max())


def test_draws_have_the_results_moments_and_are_nearly_orthogonal(result):
    draws = pickle.loads(pickle.dumps(result)).draws(4000, seed=1)
    assert_allclose(draws.std(axis=0), result.std, rtol=0.06)
    assert (abs(draws.mean(axis=0) - result.mean) < 0.08 * result.std).all()
    vague = jm.expand(MODEL, ROWS, SHAPES, 0.1, frequencies=HERTZ).draws(2000)
    together = np.sum(vague[..., 0] @ M * vague[..., 1], axis=1)
    apart = np.sum(vague[..., 0] @ M * vague[::-1, :, 1], axis=1)
    assert together.std() < 0.8 * apart.std()


def test_the_basis_spans_the_whole_flexibility():
    basis = ModelPosterior(MODEL, MODEL.locate(ROWS), 3).basis()
    scales = np.r_[basis.eigenvalues**-0.5, np.ones(8)]
    root = np.hstack([basis.shapes * scales, basis.remainder])
    assert_allclose(root @ root.T @ K, np.eye(len(K)), atol=1e-7)
    assert abs(basis.remainder[ROWS]).max() < 1e-7 * abs(basis.remainder).max()


def test_each_hypothesis_is_a_gaussian_density(x64):
    prior, shapes = jm.model_prior(MODEL, ROWS, 3), SHAPES.copy()
    shapes[0, 1] = np.nan
    _, tried, weights = compiled(weigh, platform())(prior, shapes, np.full((8, 3), NOISE), HERTZ)
    readings = prior.readings[1:]
    covariance = readings * tried.kernels[1, 0, 3, 1] @ readings.T + NOISE**2 * np.eye(7)
    expected = stats.multivariate_normal(cov=covariance).logpdf(shapes[1:, 1])
    assert_allclose(tried.log_likelihood[1, 0, 3, 1, 0], expected, atol=1e-4)
    assert_allclose(weights.sum(axis=(1, 2, 3, 4)), 1)


def test_the_likelihood_is_batched_and_differentiable(x64):
    prior, random = jm.model_prior(MODEL, ROWS, 3), np.random.default_rng(3)
    batch = np.stack([SHAPES, SHAPES * np.where(np.eye(8, 3), np.nan, 1)])
    point = prior.eigenvalues, batch, np.array(NOISE), np.array([*HERTZ[:2], np.nan])

    def total(eigenvalues, *data):
        each = jm.model_nlml(prior._replace(eigenvalues=eigenvalues), *data)
        return each.sum(), each

    program = jax.jit(jax.value_and_grad(total, argnums=range(4), has_aux=True))
    (_, each), gradients = program(*point)
    assert each.shape == (2,) and each[0] != each[1]
    for index, (value, gradient) in enumerate(zip(point, gradients, strict=True)):
        step = 1e-6 * np.nan_to_num(value) * random.standard_normal(value.shape)
        up, down = (
            program(*point[:index], value + x, *point[index + 1 :])[0][0] for x in (step, -step)
        )
        assert_allclose(np.sum(gradient * step), (up - down) / 2, rtol=1e-4)


@pytest.mark.parametrize(("gain", "fault"), [(-1, "reversed"), (2, "times too large")])
def test_a_faulty_sensor_is_named(gain, fault):
    shapes = SHAPES * np.where(np.arange(8) == 3, gain, 1)[:, None]
    message = f"sensor at dof {MODEL.dofs[ROWS[3]]} looks .*{fault}"
    with pytest.warns(jm.ModalWarning, match=message):
        jm.expand(MODEL, ROWS, shapes, NOISE, frequencies=HERTZ)
    check = jm.validate(MODEL, ROWS, shapes, NOISE, frequencies=HERTZ)
    assert list(check.predicted) == ["model", "guyan", "dynamic", "serep"]
    assert fault in check.warnings[0] and MODEL.dofs[ROWS[3]] in check.warnings[0]


@quiet
@pytest.mark.parametrize(
    ("rows", "scatter", "hertz", "message"),
    [
        (ROWS + 1, 1, HERTZ, "each sensor's row"),
        (ROWS, 15, HERTZ, "noise looks understated"),
        (ROWS, 1, 2 * np.pi * HERTZ, "Give frequencies in Hz"),
    ],
)
def test_slips_are_warned_of(rows, scatter, hertz, message):
    shapes = TRUTH[ROWS] + scatter * (SHAPES - TRUTH[ROWS])
    assert message in " ".join(jm.expand(MODEL, rows, shapes, NOISE, frequencies=hertz).warnings)


@quiet
def test_memory_is_linear_in_the_rows():
    size = 10_000
    stiffness = sparse.diags_array([-1.0, 2.0], offsets=[1, 0], shape=(size, size))
    truth = np.sin(np.outer(np.arange(1, size + 1), [1, 2, 3]) * np.pi / (size + 1))
    rows = np.linspace(700, 9000, 8).astype(int)
    tracemalloc.start()
    found = jm.expand(jm.Model(np.ones(size), stiffness), rows, truth[None, rows], NOISE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * size**2 / 10
    assert error(found.mean, truth) < 1e-4


def test_swapped_matrices_are_warned_of():
    chain, shape = 2 * np.eye(4) - np.eye(4, k=1), [0.62, 1]
    assert jm.expand(jm.Model(np.ones(4), chain), [0, 2], shape, 0.1, "guyan").warnings == ()
    with pytest.warns(jm.ModalWarning):
        swapped = jm.expand(jm.Model(chain, np.eye(4)), [0, 2], shape, 0.1, "guyan")
    assert "were swapped" in swapped.warnings[0]


def test_a_saved_result_still_has_its_draws(result, tmp_path):
    jm.io.write_result(result, tmp_path / "a.npz")
    assert_allclose(jm.io.read_result(tmp_path / "a.npz").draws(2), result.draws(2), atol=1e-6)


def test_two_modes_of_one_frequency_are_paired_with_two_of_the_models():
    """A square tower whose measured sways both lean towards x."""
    drifts = np.diff(np.eye(6), axis=0, prepend=0)
    model = jm.Model(np.ones(12), np.kron(np.diag([1, 1.001]), drifts.T @ drifts))
    hertz, modes = model.modes(2)
    shapes = modes[[2, 5, 8, 11]] @ [[1, 1], [0.9, -0.9]]
    found = jm.expand(model, [2, 5, 8, 11], shapes, 0.002, frequencies=hertz)
    assert sorted(found.model_modes) == [1, 2]


@quiet
def test_the_scatter_of_many_tests_as_the_noise_does_not_shrink_their_mean():
    batch = TRUTH[ROWS] + 0.05 * np.random.default_rng(4).standard_normal((12, 8, 3))
    mean = jm.expand(MODEL, ROWS, batch, 0.5, frequencies=HERTZ).mean[:, ROWS]
    scales = np.sum(mean * TRUTH[ROWS], axis=1) / np.sum(TRUTH[ROWS] ** 2, axis=0)
    assert_allclose(scales.mean(axis=0), 1, atol=0.02)


def test_it_runs_where_programs_are_kept_on_disk(result, tmp_path, monkeypatch):
    """As the command keeps them."""
    monkeypatch.setattr(disk_cache, "folder", tmp_path)
    kept = jm.expand(MODEL, ROWS, SHAPES[None], NOISE, frequencies=HERTZ)
    assert_allclose(kept.mean[0], result.mean, atol=1e-9)
