"""A user's physics, in `infer` and wherever a method goes. SciPy and BlackJAX are the judges."""

import pickle

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import eigh
from scipy.special import logsumexp

import jaxmodal as jm

close = np.testing.assert_allclose

FLOORS, NOISE = 8, 0.01
LINE, SENSORS = jm.Structure.uniform(FLOORS), np.array([2, 5, 8])
DRIFTS = np.diff(np.eye(FLOORS), axis=0, prepend=0)
WAVES = np.cos(np.outer(np.arange(3), np.arange(FLOORS) + 0.5) * np.pi / FLOORS)
TRUE_Z = np.array([0.8, -1.0, 0.5])


def frame(z):
    return DRIFTS.T * (900 * jnp.exp(0.3 * z @ WAVES)) @ DRIFTS


def modes_of(stiffness):
    squares, vectors = eigh(stiffness, subset_by_index=(0, 1))
    return np.pad(vectors, ((1, 0), (0, 0))), np.sqrt(squares) / (2 * np.pi)


PHYSICS = jm.Physics(frame, 3)
TRUTH, HERTZ = modes_of(DRIFTS.T * (900 * np.exp(0.3 * TRUE_Z @ WAVES)) @ DRIFTS)
DRAWS = TRUTH[SENSORS] + NOISE * np.random.default_rng(0).standard_normal((10, 3, 2))
DATA = LINE, SENSORS, DRAWS[0], NOISE, HERTZ


def expand(physics=PHYSICS, shapes=DRAWS[0], hertz=HERTZ):
    return jm.expand(LINE, SENSORS, shapes, NOISE, physics, frequencies=hertz)


@pytest.fixture(scope="module")
def result():
    return expand()


@pytest.fixture(scope="module")
def posterior():
    with jax.enable_x64(True):
        return jax.device_get(jm.infer(PHYSICS, *DATA))


@pytest.mark.optimized
def test_a_sampler_finds_the_same_z_and_quadrature_the_same_evidence(posterior, x64):
    def density(z):
        return jm.log_density(z, PHYSICS, *DATA)

    # The step and the mass take only their scale from the posterior that is judged.
    sampler = blackjax.hmc(density, 0.25, posterior.z_std**2, 6)

    def step(state, key):
        state, _ = sampler.step(key, state)
        return state, state.position

    keys = jax.random.split(jax.random.key(0), 1500)
    chain = jax.jit(lambda: jax.lax.scan(step, sampler.init(jnp.array(TRUE_Z)), keys)[1])()[100:]
    assert (abs(posterior.z_mean - chain.mean(axis=0)) < 0.25 * chain.std(axis=0)).all()
    close(posterior.z_std, chain.std(axis=0), rtol=0.2)

    axes = posterior.z_mean + posterior.z_std * np.linspace(-5, 5, 21)[:, None]
    logs = jax.lax.map(density, np.stack(np.meshgrid(*axes.T), axis=-1).reshape(-1, 3))
    close(posterior.log_evidence, logsumexp(logs) + np.log(posterior.z_std / 2).sum(), atol=0.15)


def test_expand_is_infer_and_holds_the_truth(result, posterior):
    close([result.mean, result.std], [posterior.mean, posterior.std], atol=1e-9)
    close(result.posterior.z_mean, posterior.z_mean, atol=1e-9)
    assert (abs(posterior.z_mean - TRUE_Z) < 3 * posterior.z_std).all()
    assert posterior.z_std[0] < 0.1  # the frequencies count as they are
    assert (abs(result.mean - TRUTH) <= 3 * result.std).all()
    assert (result.method, result.converged, result.warnings) == ("frame", True, ())


def test_draws_agree_with_the_moments_and_with_each_other(result):
    draws = result.posterior.sample(jax.random.key(1), 4000)
    close(draws.z.std(axis=0), result.posterior.z_std, rtol=0.06)
    close(draws.shapes.std(axis=0), result.std, rtol=0.08)
    close(np.diff(draws.shapes, axis=1).std(axis=0), result.drift_std, rtol=0.08)
    stiffness = DRIFTS.T * (900 * np.exp(0.3 * draws.z[7] @ WAVES)) @ DRIFTS
    close(draws.stiffness[7], stiffness, atol=1e-9)
    close(draws.frequencies[7], modes_of(stiffness)[1])


def test_jit_and_vmap_reach_the_readings_and_the_sensors(posterior, x64):
    def infer(sensors, shapes):
        return jm.infer(PHYSICS, LINE, sensors, shapes, NOISE, HERTZ)

    batch = jax.jit(jax.vmap(infer))(np.tile(SENSORS + 0.0, (2, 1)), DRAWS[:2])
    close(batch.mean[0], posterior.mean, atol=1e-9)
    close(batch[0].log_evidence, posterior.log_evidence)
    assert batch.sample(jax.random.key(0), 3).shapes.shape == (2, 3, FLOORS + 1, 2)


@pytest.mark.parametrize("suffix", [".json", ".npz", ".mat", "pickle"])
def test_a_saved_result_keeps_its_posterior(result, suffix, tmp_path):
    if suffix == "pickle":
        copy = pickle.loads(pickle.dumps(result))
    else:
        jm.io.write_result(result, tmp_path / f"a{suffix}")
        copy = jm.io.read_result(tmp_path / f"a{suffix}")
    close(copy.drift_std, result.drift_std)
    close(copy.posterior.z_std, result.posterior.z_std)
    now, then = (x.posterior.sample(jax.random.key(1), 4000) for x in (copy, result))
    close(now.shapes, then.shapes, atol=1e-9)
    assert np.quantile(abs(now.frequencies / then.frequencies - 1), 0.95) < 0.005  # to first order
    assert now.stiffness is None


def test_discrete_cases_find_a_soft_storey_and_hidden_rows_are_condensed(x64):
    def with_a_soft_storey(z, case):
        """Each storey is two springs in series, which meet at a hidden row."""
        stiffness = 1800 * jnp.exp(0.1 * z[0]) * jnp.where(np.arange(FLOORS) == case, 0.4, 1)
        floors, joints = np.split(np.eye(2 * FLOORS), 2)
        strains = np.vstack([floors - joints, joints - np.eye(FLOORS, k=-1) @ floors])
        return strains.T * jnp.tile(stiffness, 2) @ strains

    truth, hertz = modes_of(DRIFTS.T * np.where(np.arange(FLOORS) == 3, 360, 900) @ DRIFTS)
    physics = jm.Physics(with_a_soft_storey, 1, discrepancy=0, cases=FLOORS)
    found = jm.infer(physics, LINE, SENSORS, truth[SENSORS], 0.001, hertz)
    assert (found.sample(jax.random.key(0), 20).case == 3).all()
    close(found.mean, truth, atol=1e-4)


def test_a_buildings_rows_and_a_models_are_the_users_own(x64):
    building = jm.Building(np.arange(5), np.full(4, 2.0), np.full(4, 30.0), (4, 1))
    walls = jm.Channels(0, [0, 0, -3, 9], [-2, 5, 0, 0], [0, 0, 90, 90]).weights
    mass = np.kron(np.eye(4), building.mass_matrix[1])

    def stiffness(z):
        return jnp.kron(
            DRIFTS[:4, :4].T @ DRIFTS[:4, :4], walls.T * (500 * jnp.exp(0.3 * z)) @ walls
        )

    z = np.array([0.5, -1, 1, 0])
    squares, truth = eigh(stiffness(z), mass, subset_by_index=(0, 3))
    physics, hertz = jm.Physics(stiffness, 4, discrepancy=0), np.sqrt(squares) / (2 * np.pi)
    channels = jm.Channels([2, 4, 4, 4], [0, 0, -3, 9], [5, -2, 0, 0], [0, 0, 90, 90])
    reader = building.locate(channels).matrix(15).toarray()[:, 3:]
    for structure, sensors in ((building, channels), (jm.Model(mass, stiffness(0 * z)), reader)):
        found = jm.infer(physics, structure, sensors, reader @ truth, 1e-4, hertz, 1e-4)
        close(found.z_mean, z, atol=1e-3)
        close(found.mean.reshape(-1, 4)[-12:], truth, atol=1e-4)


def test_a_change_in_what_it_closes_over_is_seen(result):
    scale = np.ones(FLOORS)
    physics = jm.Physics(lambda z: frame(z) * scale, 3)
    close(expand(physics).posterior.z_mean, result.posterior.z_mean, atol=1e-8)
    scale = np.full(FLOORS, np.exp(0.3))
    close(expand(physics).posterior.z_mean[0], result.posterior.z_mean[0] - 1, atol=0.01)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda z: frame(z)[1:, 1:], r"shape \(7, 7\); expected a square matrix of at least 8"),
        (lambda z: z, r"shape \(3,\)"),
        (lambda z: None, "returned NoneType"),
        (lambda z: (frame(z), jnp.ones(3)), r"a mass of shape \(3,\)"),
        (lambda z: frame(z) * jnp.log(z[0] - 1), r"NaN at z = 0, in \[0, 0\] of its stiffness"),
        (lambda z: jnp.triu(frame(z)), "a stiffness that is not symmetric at z = 0"),
        (lambda z: frame(z).at[0, 1].add(50 * z[0]), "not symmetric near z = 0"),
        (lambda z: -frame(z), "not positive"),
    ],
)
def test_bad_physics_gets_an_error_that_says_so(function, words, x64):
    with pytest.raises(jm.InputError, match=words):
        jm.infer(jm.Physics(function, 3), *DATA)
    with pytest.raises(jm.InputError, match=words):
        expand(jm.Physics(function, 3))


def test_in_a_batch_it_gets_a_status(x64):
    physics = jm.Physics(lambda z: jnp.triu(frame(z)), 3)
    with pytest.warns(jm.ModalWarning) as caught:
        batch = expand(physics, DRAWS[:2])
    assert any("not symmetric" in str(x.message) for x in caught)
    assert (batch.status == jm.Status.NOT_FINITE).all()
    assert np.isnan(batch.mean).all()
    assert jm.log_density(np.zeros(3), PHYSICS, *DATA) > jm.log_density(
        np.full(3, np.nan), PHYSICS, *DATA
    )


def test_a_frequency_of_zero_is_unknown():
    with_zero, with_nan = (expand(hertz=[HERTZ[0], x]) for x in (0, np.nan))
    assert np.array_equal(with_zero.mean, with_nan.mean)
    assert np.isnan(with_zero.frequencies[1])
    model = jm.Model(np.ones(FLOORS), DRIFTS.T @ DRIFTS)
    with pytest.raises(jm.InputError, match="frequenc"):
        jm.expand(model, SENSORS - 1, DRAWS[0], NOISE, "dynamic", frequencies=[0.03, 0])


def test_it_is_a_method_of_validation_and_placement():
    check = jm.validate(*DATA[:4], [PHYSICS, "spline"], frequencies=HERTZ)
    own, spline = (abs(check.predicted[x] - DRAWS[0]).mean() for x in ("frame", "spline"))
    assert own < spline / 3

    def soft_top(z):
        """Only the top storey is in doubt, so the floors on either side of it tell most."""
        return DRIFTS.T * jnp.ones(FLOORS).at[-1].set(0.1 * jnp.exp(z[0])) @ DRIFTS

    assert jm.place_sensors(LINE, 2, 2, physics=jm.Physics(soft_top, 1, 0))[-1] == FLOORS


def test_it_is_a_method_of_studies(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import jax.numpy as jnp, numpy as np, jaxmodal as jm\n"
        "D = np.diff(np.eye(8), axis=0, prepend=0)\n"
        "physics = jm.Physics(lambda z: D.T * jnp.exp(0.1 * z) @ D, 8)\n"
    )
    study = 'realizations = 3\nmodes = 2\nsensors = [3, 8]\nnoise = 0.005\nmethods = ["spline", '
    (tmp_path / "a.toml").write_text(study + '"mine.py:physics"]\n[structure]\nfloors = 8\n')
    jm.study.run(tmp_path / "a.toml", tmp_path / "out", workers=1)
    spline, own = 1 - jm.study.load(tmp_path / "out").mac.mean(axis=(1, 2))
    assert own < spline / 5
    (tmp_path / "mine.py").write_text((tmp_path / "mine.py").read_text().replace("0.1", "0.2"))
    with pytest.raises(jm.InputError, match="was edited"):
        jm.study.run(tmp_path / "a.toml", tmp_path / "out", workers=1)
