"""What `beam` and `validate` say about sensors, noise and mass. Unexpected warnings are errors."""

import re
import warnings

import numpy as np
import pytest
from scipy.linalg import eigh

import jaxmodal as jm
from experiments.structure_generator import generate

NOISE = 0.005


@pytest.fixture(scope="module")
def shapes(paper):
    return paper.truth[paper.sensors] + NOISE * np.random.default_rng(0).standard_normal((5, 5))


def beam(paper, shapes, noise=NOISE):
    return jm.expand(paper.structure, paper.sensors, shapes, noise, "beam")


def test_sound_sensors_have_a_gain_of_one_and_a_batch_has_none(paper, shapes):
    assert beam(paper, shapes).sensor_gains.tolist() == [1] * 5
    assert beam(paper, shapes[None]).sensor_gains is None
    assert jm.validate(paper.structure, paper.sensors, shapes, NOISE, "spline").warnings == ()


@pytest.mark.parametrize(
    ("sensor", "gain", "words"),
    [
        (0, -1, "reversed,"),
        (4, 1.3, "1.3 times too large"),
        (2, 0.5, "2 times too small"),
        (3, -2, "reversed and 2 times too large"),
    ],
)
def test_a_faulty_sensor_is_named_left_as_it_is_and_cured(paper, shapes, sensor, gain, words):
    gains = np.where(np.arange(5) == sensor, gain, 1)
    faulty = shapes * gains[:, None]
    with pytest.warns(jm.ModalWarning) as caught:
        result = jm.expand(paper.structure, paper.sensors[::-1], faulty[::-1], NOISE, "beam")
    (text,) = result.warnings
    assert len(caught) == 1
    assert re.match(rf"the sensor at height {paper.sensors[sensor]} looks", text)
    assert re.sub(r"[\d.]+", "", words) in re.sub(r"[\d.]+", "", text)
    np.testing.assert_allclose(result.sensor_gains, gains, rtol=0.1)
    assert np.array_equal(result.shapes, faulty)
    with warnings.catch_warnings(action="ignore"):  # a batch is not searched for faults
        np.testing.assert_allclose(result.mean, beam(paper, faulty[None]).mean[0], atol=1e-10)

    faulty[sensor] /= -1 if gain == -1 else float(re.search(r"divide them by (\S+),", text)[1])
    assert beam(paper, faulty).warnings == ()
    faulty[sensor] = np.nan
    assert beam(paper, faulty).warnings == ()


def test_a_dead_sensor(paper, shapes):
    with pytest.warns(jm.ModalWarning, match="height 30 looks dead"):
        beam(paper, shapes * (paper.sensors != 30)[:, None])


def test_validation_finds_the_sensor_whatever_the_method(paper, shapes):
    faulty = shapes * [[1], [1], [1], [0.7], [1]]
    check = jm.validate(paper.structure, paper.sensors, faulty, NOISE, "spline")
    (text,) = check.warnings
    assert re.match(r"the sensor at height 40 looks 1\.[345] times too small", text)
    assert f"warning: {text}" in str(check)


def test_where_the_beam_prior_does_not_reach_the_predictions_decide():
    span = jm.Structure.uniform(20, "pinned-pinned")
    model = np.sin(np.pi * np.outer(span.heights / 20, [1, 2, 3]))
    sensors, errors = np.arange(1, 20, 2), np.random.default_rng(0).standard_normal((10, 3))

    def scaled(structure, sensors, shapes, noise):
        mean = model * np.median(shapes / model[sensors.astype(int)], axis=0)
        return mean, np.full(mean.shape, noise.mean() / 2)

    def alarms(shapes, noise, method=scaled):
        return jm.validate(span, sensors, shapes, noise, method, mode_numbers=[61, 62, 63]).warnings

    sound = model[sensors] + 0.02 * errors
    assert alarms(sound, 0.02) == alarms(sound, 0.02, "spline") == ()
    for method in (scaled, "spline"):
        (text,) = alarms(sound * np.where(sensors == 9, -1, 1)[:, None], 0.02, method)
        assert text.startswith("the sensor at height 9 looks reversed")
    (text,) = alarms(sound, 0.002)
    assert alarms(sound, re.search(r"understated.* noise of (\S+)", text)[1]) == ()


def test_an_understated_noise_is_named_and_allowed_for(paper):
    shapes = paper.truth[paper.sensors] + 0.04 * np.random.default_rng(0).standard_normal(
        (20, 5, 5)
    )
    with pytest.warns(jm.ModalWarning, match="the noise looks understated"):
        result = beam(paper, shapes[0], 0.004)
    factor = float(re.search(r"a noise (\d+) times as large", result.warnings[0])[1])
    assert 5 < factor < 20
    cured = beam(paper, shapes[0], 0.004 * factor)
    for name in ("mean", "std", "drift_std"):
        np.testing.assert_allclose(getattr(result, name), getattr(cured, name), atol=1e-12)
    np.testing.assert_allclose(result.draws(2), cured.draws(2), atol=1e-12)

    with pytest.warns(jm.ModalWarning, match="realisations"):
        batch = beam(paper, shapes, 0.004)
    np.testing.assert_allclose(batch.mean[0], result.mean, atol=1e-10)
    assert jm.coverage(batch.mean, batch.std, paper.truth).mean() >= 0.9
    # In some of these, the evidence falls at twice the noise before it rises.
    assert batch.warnings[0].startswith("in 20 of 20 realisations, the noise looks understated")


def test_a_mass_that_lists_the_roof_first(paper):
    mass = np.linspace(4, 1, 53)
    drift = np.eye(53) - np.eye(53, k=-1)
    shapes = eigh(drift.T @ drift, np.diag(mass))[1][paper.sensors - 1, :5]
    upside_down, upright = (jm.Structure(np.arange(54), x) for x in (mass[::-1], mass))
    with pytest.warns(jm.ModalWarning, match="the mass looks upside down"):
        jm.expand(upside_down, paper.sensors, shapes, "1%", "beam")
    assert jm.expand(upright, paper.sensors, shapes, "1%", "beam").warnings == ()


def test_a_twisting_mode_among_the_sways_is_seen_to_overlap(paper, shapes):
    mixed = shapes.copy()
    mixed[:, 1] = paper.truth[paper.sensors, 0] + [0.01, -0.01, 0.01, -0.01, 0]
    with pytest.warns(jm.ModalWarning):
        warned = beam(paper, mixed).warnings
    (text,) = (x for x in warned if x.startswith("mode 1 overlaps mode 2: "))
    assert text in jm.validate(paper.structure, paper.sensors, mixed, NOISE, "spline").warnings


def test_a_rotor_that_the_mass_lacks_is_no_overlap():
    made = generate("turbine tower", 0)
    stations = (np.linspace(0.2, 1, 5) * (len(made.shapes) - 1)).round().astype(int)
    given = made.structure.heights[stations], made.shapes[stations, :5], 0.005
    result = jm.expand(made.structure, *given, "beam")
    assert np.abs(result.orthogonality - np.eye(5)).max() > 0.5
    assert result.warnings == ()


def test_numbers_that_count_rigid_body_modes_and_a_hub_with_inertia():
    """Two arms on a heavy hub, by central differences. Its first two modes are nearly equal."""
    heights, stations, sensors = np.linspace(0, 6, 49), np.arange(0, 49, 6), np.arange(0, 49, 12)
    curvature, slope = np.diff(np.eye(49), 2, axis=0), 4 * (np.eye(49)[25] - np.eye(49)[23])
    arms, hub = np.convolve(np.ones(48), [0.5, 0.5]), 300 * np.eye(49)[24]
    truth = eigh(curvature.T @ curvature, np.diag(arms + hub) + 400 * np.outer(slope, slope))[1]
    truth = truth[:, 2:4] / truth[0, 2:4]
    mass = np.convolve(np.full(8, 6), [0.5, 0.5]) + hub[stations]
    given = jm.Structure(heights[stations], mass, "free-free"), heights[sensors], truth[sensors]
    assert jm.expand(*given, 0.01, "beam").mean == pytest.approx(truth[stations], abs=0.03)
    with pytest.warns(jm.ModalWarning, match="seem to count rigid-body modes"):
        jm.expand(*given, 0.01, "beam", mode_numbers=[3, 4])
