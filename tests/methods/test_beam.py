"""`method="beam"` as users meet it."""

import pickle

import jax
import numpy as np
import pytest

import jaxmodal as jm
from experiments.compare_methods import cases, error, main, score
from jaxmodal._compute import disk_cache
from jaxmodal._methods.expand import expand_checked
from jaxmodal._methods.method import Options
from jaxmodal._methods.registry import resolve_method
from jaxmodal._physics.priors import beam as prior
from jaxmodal._structures.measurements import check_measurements

# Of many noisy draws a few always fall back; the tests that care ask for the warning.
pytestmark = pytest.mark.filterwarnings("ignore:in .* realisations, mode .* is unlike any")

close = np.testing.assert_allclose


@pytest.fixture(scope="module")
def shapes(paper):
    return paper.draws(200)


@pytest.fixture(scope="module")
def single(paper, shapes):
    return paper.expand(shapes[0], method="beam")


def quickly(structure, sensors, shapes, noise, **options):
    """With a small bank, for checks that do not depend on accuracy."""
    physics = jm.beam_physics(structure, np.shape(shapes)[-1], cases=128)
    return jm.expand(structure, sensors, shapes, noise, physics, **options)


@pytest.mark.parametrize(("noise", "worst"), [(0.02, 0.015), (0.005, 0.008)])
def test_the_papers_example_is_accurate_and_its_bands_hold(paper, shapes, noise, worst):
    exact = paper.truth[paper.sensors]
    values = exact + (shapes - exact) * noise / paper.noise
    result = jm.expand(paper.structure, paper.sensors, values, noise, "beam")
    assert error(result.mean, paper.truth) <= worst
    assert 0.9 <= jm.coverage(result.mean, result.std, paper.truth).mean() <= 0.99
    assert result.converged.all()
    assert result.beam_weight.mean() > 0.99
    assert not result.mean[:, 0].any()
    assert not result.std[:, 0].any()


def test_the_band_of_the_drift_holds(paper, shapes):
    result = paper.expand(shapes[:10], method="beam")
    inside = np.abs(result.drift - np.diff(paper.truth, axis=0)) <= 1.96 * result.drift_std
    assert 0.9 <= inside.mean() <= 0.99


def test_draws_have_the_stated_moments_and_repeat_with_their_seed(single):
    draws = single.draws(20_000, seed=1)
    assert np.abs(draws.mean(axis=0) - single.mean).max() < 0.03 * single.std.max()
    close(draws.std(axis=0), single.std, rtol=0.05)
    close(np.diff(draws, axis=1).std(axis=0), single.drift_std, rtol=0.08)
    copy = pickle.loads(pickle.dumps(single))
    assert np.array_equal(copy.draws(3, seed=2), single.draws(3, seed=2))
    assert not np.array_equal(single.draws(3, seed=2), single.draws(3, seed=3))
    assert not jax.config.jax_enable_x64


def test_draws_are_joint_so_their_modes_stay_nearly_orthogonal(single):
    draws = single.draws(500)
    mixed = np.stack([np.roll(draws[..., mode], mode, axis=0) for mode in range(5)], axis=-1)
    together, apart = (np.triu(jm.mac(x, x), 1).mean() for x in (draws, mixed))
    assert together < 0.6 * apart


def test_a_realisation_is_the_same_alone_and_a_bad_one_stays_apart(paper, shapes, single):
    batch = shapes[:40].copy()
    batch[1, :, 2], batch[2, 3, 1] = 0, np.nan
    with pytest.warns(jm.ModalWarning, match="zero or missing"):
        result = paper.expand(batch, method="beam")
    close(result.mean[0], single.mean, atol=1e-10)
    close(result.std[2], paper.expand(batch[2], method="beam").std, atol=1e-10)
    assert np.isnan(result.mean[1]).all()
    for values in (result[:3].drift_std, result[:3].draws(2)):
        assert np.isnan(values[1]).all()
        assert np.isfinite(values[[0, 2]]).all()


def test_a_compiled_batch_doubts_the_noise_only_where_it_is_understated(paper, shapes):
    batch = shapes[:32].copy()
    batch[0] += 5 * (shapes[32] - shapes[33])
    with pytest.warns(jm.ModalWarning, match="in 1 of 32 realisations, the noise looks under"):
        result = paper.expand(batch, method="beam")
    with pytest.warns(jm.ModalWarning, match="the noise looks understated"):
        close(result.std[0], paper.expand(batch[0], method="beam").std, atol=1e-10)


def test_a_study_gets_the_same_bits_from_any_batch(paper, shapes):
    def run(values):
        data = check_measurements(paper.structure, paper.sensors, values, "2%")
        result = expand_checked(
            paper.structure, data, resolve_method("beam"), Options(reproducible=True)
        )
        return np.stack([result.mean, result.std], axis=1)

    whole = run(shapes[:70])
    assert np.array_equal(run(shapes[33:34]), whole[33:34])
    assert np.array_equal(run(shapes[5:60]), whole[5:60])


def test_a_new_batch_with_other_sensors_compiles_nothing(paper, shapes, caplog):
    paper.expand(shapes[:32], method="beam")
    values = shapes[1:41].copy()
    values[0, 0, 0] = np.nan
    with jax.log_compiles():
        jm.expand(paper.structure, paper.sensors - 0.5, values, "5%", "beam")
        jax.jit(lambda x: x)(1)  # which shows that compilations are seen
    assert sum("Compiling" in message for message in caplog.messages) == 1


def test_sign_and_scale_pass_through(paper, shapes, single):
    factors = np.array([-1, 1e-9, 1e9, -3, 1])
    noise = paper.noise * np.abs(factors)
    result = jm.expand(paper.structure, paper.sensors, shapes[0] * factors, noise, "beam")
    close(result.mean / factors, single.mean, atol=1e-10)
    close(result.std / np.abs(factors), single.std, atol=1e-10)


def test_missing_values_are_left_out(paper, shapes):
    values, rest = shapes[0].copy(), [0, 1, 3, 4]
    values[2] = np.nan
    with_gaps = paper.expand(values, method="beam")
    without = jm.expand(paper.structure, paper.sensors[rest], values[rest], paper.noise, "beam")
    close(with_gaps.mean, without.mean, atol=1e-10)
    close(with_gaps.std, without.std, atol=1e-10)


def test_exact_values_are_reproduced(paper):
    result = jm.expand(paper.structure, paper.sensors, paper.truth[paper.sensors], 0, "beam")
    close(result.mean[paper.sensors], paper.truth[paper.sensors], atol=1e-6)
    assert result.std[paper.sensors].max() < 1e-5


@pytest.mark.filterwarnings("ignore::jaxmodal.ModalWarning")
@pytest.mark.parametrize("gap", [0, 1e-9])
def test_exact_sensors_that_touch_and_disagree_give_a_finite_result(paper, shapes, gap):
    result = jm.expand(paper.structure, [10, 20, 20 + gap, 40, 53], shapes[0], 0, "beam")
    assert np.isfinite(result.mean).all()
    assert (result.std >= 0).all()


@pytest.mark.filterwarnings("ignore:.*alike at every sensor")
def test_one_sensor_gives_a_band_that_holds(paper, shapes):
    values = shapes[:10].copy()
    values[:, :4] = np.nan
    result = paper.expand(values, method="beam")
    assert jm.coverage(result.mean, result.std, paper.truth).mean() >= 0.9


@pytest.mark.parametrize("order", [[0, 2, 1, 3, 4], [0, 1, 3, 4, 5]], ids=["swapped", "skipped"])
def test_modes_in_another_order_are_recognised(paper, order):
    truth = jm.shear_building(53, 6)[1][:, order]
    result = jm.expand(paper.structure, paper.sensors, truth[paper.sensors], 0.005, "beam")
    assert error(result.mean, truth) < 0.01


def test_a_shape_that_is_no_beam_mode_falls_back_alone_and_says_so(paper, single):
    truth = paper.truth.copy()
    truth[:, 1] = 0.3 * np.exp(-(((np.arange(54) - 30) / 9) ** 2)) * (np.arange(54) > 0)
    with pytest.warns(jm.ModalWarning, match="mode 2 is unlike any reference beam") as caught:
        result = jm.expand(paper.structure, paper.sensors, truth[paper.sensors], 0.01, "beam")
    assert len(caught) == 1
    assert result.beam_weight[1] < 0.05 < 0.95 < np.delete(result.beam_weight, 1).min()
    assert result.std[:, 1].max() > 2 * single.std[:, 1].max()
    assert jm.coverage(result.mean, result.std, truth)[1] >= 0.95


def test_mode_numbers_choose_the_shapes(paper):
    truth = jm.shear_building(53, 7)[1][:, [6, 0, 3, 1, 5]]
    result = paper.expand(truth[paper.sensors], method="beam", mode_numbers=[7, 1, 4, 2, 6])
    assert np.diag(jm.mac(result.mean, truth)).min() > 0.95
    with pytest.raises(jm.InputError, match=r"is for modes \[1, 3\], not \[1, 2\]"):
        paper.expand(truth[paper.sensors, :2], method=jm.beam_physics(paper.structure, [1, 3]))
    with pytest.raises(jm.InputError, match="modes 1 to 50, not mode 51"):
        paper.expand(truth[paper.sensors], method="beam", mode_numbers=[1, 2, 3, 4, 51])


def test_units_and_the_form_of_the_mass_do_not_matter():
    structure, truth = jm.shear_building(12, 2)
    sensors, values = np.array([12, 3.5, 8]), truth[[12, 4, 8]]
    mass = np.array([1.0, 0, 2] * 4)
    plain = quickly(jm.Structure(structure.heights, mass), sensors, values, 0.03)
    almost_lumped = np.diag(mass) + 1e-12
    scaled = jm.Structure(3100 * structure.heights + 7, 1e3 * almost_lumped)
    other = quickly(scaled, 3100 * sensors[::-1] + 7, values[::-1], 0.03)
    close(other.mean, plain.mean, atol=1e-6)
    close(3100 * other.drift_std, plain.drift_std, atol=1e-6)


def test_a_bank_kept_on_disk_serves_only_its_own_structure(monkeypatch, tmp_path):
    def fit(mass, supports="fixed-free"):
        disk_cache._recent.clear()
        return quickly(jm.Structure([0, 1, 2, 3], mass, supports), [2], [[1]], 0.01).mean

    inputs = ([1, 1, 1],), ([1, 1, 3],), ([1, 1, 1, 1], "flexible-free")
    fresh = [fit(*x) for x in inputs]
    monkeypatch.setattr(disk_cache, "folder", tmp_path)
    monkeypatch.setitem(disk_cache._MOST_FILES, "arrays", 4)  # a lopsided mass is tried reversed
    assert np.array_equal([fit(*x) for x in inputs], fresh)
    monkeypatch.setattr(prior, "Lines", None)
    assert np.array_equal([fit(*x) for x in inputs], fresh)


def test_two_stations_with_more_modes_than_masses():
    result = quickly(jm.Structure([0, 1], [1]), [1], [[2, -1]], 0.01)
    close(result.mean, [[0, 0], [2, -1]], atol=1e-3)
    close(result.std, [[0, 0], [0.01, 0.01]], rtol=0.01)


def test_very_many_stations_and_sensors():
    structure = jm.Structure.uniform(20_000, "pinned-pinned")
    truth = np.sin(np.pi * np.outer(structure.heights / 20_000, [1, 2]))
    sensors = np.arange(1, 501) * 39
    values = truth[sensors] + 0.05 * np.random.default_rng(0).standard_normal((500, 2))
    result = quickly(structure, sensors, values, 0.05)
    assert np.abs(result.mean - truth).max() < 0.02
    assert not result.mean[[0, -1]].any()
    assert result.drift_std.shape == (20_000, 2)


@pytest.mark.parametrize("kind", ["isolated", "suspension bridge", "free beam"])
def test_other_supports_beat_the_spline_on_structures_it_was_not_tuned_on(kind):
    *_, case = cases(None, [kind], seeds=1)
    scores = score(case, 0.02, 10, ["beam", "natural spline"])
    assert scores["beam"][0] < scores["natural spline"][0] / 3
    assert scores["beam"][2] >= 0.88


@pytest.mark.parametrize("name", ["iea15mw-tower", "lysefjord-bridge-vertical"])
def test_public_structures_that_are_no_plain_beams(reference, name):
    (case,) = (x for x in cases(reference / "structures", [], 0) if x.name == name)
    scores = score(case, 0.02, 10, ["beam", "spline"])
    assert scores["beam"][0] < scores["spline"][0] / 3
    assert scores["beam"][2] >= 0.88


def test_the_comparison_prints_a_row_for_every_kind(capsys):
    main(["--draws=2", "--seeds=1", "--methods", "spline", "serep, design model"])
    rows = capsys.readouterr().out.splitlines()
    assert len(rows) == 19
    assert "nan" not in "".join(rows)
