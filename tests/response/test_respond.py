"""`respond` against a motion that SciPy integrates in time."""

import pickle
from functools import cache
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal
from scipy.interpolate import CubicSpline

import jaxmodal as jm
from jaxmodal._response.conditioning import condition
from jaxmodal._response.ensemble import draw_ensemble
from jaxmodal._response.validation import natural_spline
from tests.records.shaken import chain, shake

DT, FLOORS, MEASURED = 0.02, 12, [0, 4, 8, 12]
OTHERS = np.setdiff1d(np.arange(FLOORS + 1), MEASURED)
TOWER = jm.Structure(3.0 * np.arange(FLOORS + 1), np.ones(FLOORS))
SENSORS = TOWER.heights[MEASURED]
DRIFTS = np.diff(np.eye(FLOORS), axis=0, prepend=0)
SPRINGS = np.linspace(2400, 1200, FLOORS)


@cache
def earthquake(yields_at=np.inf):
    """By central differences, ten to a sample. Storey 3 may yield at this deformation."""
    time = np.arange(25_000) * DT / 10
    band = signal.butter(4, [0.4, 8], "bandpass", fs=10 / DT, output="sos")
    waves = signal.sosfilt(band, np.random.default_rng(0).standard_normal(len(time)))
    ground = 4 * waves * (time / 3) ** 2 * np.exp(-time / 3)
    squares, shapes = linalg.eigh(DRIFTS.T * SPRINGS @ DRIFTS)
    damper, history = shapes * 0.06 * np.sqrt(squares) @ shapes.T, []
    place, speed, plastic = np.zeros((3, FLOORS))
    for push in ground:
        strain = DRIFTS @ place
        plastic[2] = np.clip(plastic[2], strain[2] - yields_at, strain[2] + yields_at)
        absolute = -DRIFTS.T @ (SPRINGS * (strain - plastic)) - damper @ speed
        history.append([[push, *absolute], [0, *place]])
        speed = speed + (absolute - push) * DT / 10
        place = place + speed * DT / 10
    acceleration, displacement = np.array(history[::10]).swapaxes(0, 1)
    noise = 0.002 * np.random.default_rng(1).standard_normal((len(acceleration), len(MEASURED)))
    return SimpleNamespace(
        acceleration=acceleration,
        drift=np.diff(displacement) / 3,
        records=acceleration[:, MEASURED] + noise,
    )


@pytest.fixture(scope="module")
def motion():
    return jm.respond(TOWER, SENSORS, earthquake().records, DT)


def error(found, true):
    return np.linalg.norm(found - true) / np.linalg.norm(true)


def test_measured_floors_come_back_as_measured(motion):
    assert_allclose(motion.acceleration[:, MEASURED], earthquake().records, atol=1e-9)
    assert_allclose(*motion.peak_acceleration_band[:, MEASURED], rtol=1e-4)
    assert not motion.displacement[:, 0].any()
    assert motion.warnings == motion.notes == ()


def test_the_other_floors_are_far_nearer_than_a_splines(motion):
    true = earthquake()
    spline = CubicSpline(SENSORS, true.records, axis=1, bc_type="natural")(TOWER.heights)
    ours, theirs = (
        error(x[:, OTHERS], true.acceleration[:, OTHERS]) for x in (motion.acceleration, spline)
    )
    assert ours < theirs / 4
    assert error(motion.drift, true.drift) < 0.1
    assert_allclose(
        natural_spline(TOWER, TOWER.locate(SENSORS)) @ true.records.T, spline.T, atol=1e-6
    )


def test_the_bands_hold_the_true_peaks_and_are_narrow(motion):
    true = earthquake()
    for band, peak, history in (
        (motion.peak_drift_band, motion.peak_drift, true.drift),
        (
            motion.peak_acceleration_band[:, OTHERS],
            motion.peak_acceleration[OTHERS],
            true.acceleration[:, OTHERS],
        ),
    ):
        largest = np.abs(history).max(axis=0)
        assert np.mean((band[0] <= largest) & (largest <= band[1])) >= 0.85
        assert np.median((band[1] - band[0]) / peak) < 0.4
    assert_allclose(motion.peak_drift, np.abs(motion.drift).max(axis=0))


def test_draws_are_whole_histories_with_the_bands_spread(motion):
    draws = motion.draws(60, seed=3)
    assert draws.acceleration.shape == (60, *motion.acceleration.shape)
    assert_allclose(draws.peak_drift, np.abs(draws.drift).max(axis=1))
    assert_array_equal(draws.peak_drift[:5], motion.draws(5, seed=3).peak_drift)
    low, high = motion.peak_drift_band
    assert 0.88 < np.mean((low <= draws.peak_drift) & (draws.peak_drift <= high)) < 0.995


def test_a_pickled_motion_draws_the_same(motion):
    again = pickle.loads(pickle.dumps(motion))
    assert_array_equal(again.draws(2).peak_drift, motion.draws(2).peak_drift)


def test_offsets_and_slow_drifts_do_not_run_away(motion):
    ramp = np.linspace(0, 1, len(motion.time))[:, None]
    spoiled = earthquake().records + np.array([0.3, -0.2, 0, 1]) + ramp * [0.1, 0, -0.2, 0.05]
    found = jm.respond(TOWER, SENSORS, spoiled, DT, modes=motion.modes)
    assert_allclose(found.peak_drift, motion.peak_drift, rtol=0.01)
    assert_allclose(found.peak_acceleration, motion.peak_acceleration, rtol=0.01)
    assert "offset" in found.notes[0]


def test_the_order_and_the_scale_of_the_records_change_nothing(motion):
    records = -1e-4 * earthquake().records[:, ::-1]
    found = jm.respond(TOWER, SENSORS[::-1], records, DT, modes=motion.modes)
    assert error(-1e4 * found.drift, motion.drift) < 1e-6


def test_without_the_base_the_ground_is_one_more_unknown(motion):
    true = earthquake()
    found = jm.respond(TOWER, SENSORS[1:], true.records[:, 1:], DT, modes=motion.modes)
    assert error(found.acceleration[:, 0], true.acceleration[:, 0]) < 0.5
    assert error(found.peak_drift, np.abs(true.drift).max(axis=0)) < 0.12
    assert found.peak_acceleration_band[1, 0] > 1.02 * found.peak_acceleration_band[0, 0]
    assert "no channel reads the ground" in found.notes[0]


def test_a_storey_that_yields_is_warned_of(motion):
    records = earthquake(np.abs(earthquake().drift[:, 2]).max()).records  # a third of its peak
    with pytest.warns(jm.ModalWarning) as caught:
        jm.respond(TOWER, SENSORS, records, DT, modes=motion.modes)
    assert any("not linear" in str(x.message) for x in caught)


def test_the_modes_of_another_building_are_a_poor_fit(motion):
    other = vars(motion.modes) | {"frequencies": 1.6 * motion.modes.frequencies}
    with pytest.warns(jm.ModalWarning) as caught:
        found = jm.respond(TOWER, SENSORS, earthquake().records, DT, modes=SimpleNamespace(**other))
    assert any("fits these records poorly" in str(x.message) for x in caught)
    low, high = found.peak_acceleration_band[:, OTHERS]
    assert np.sum(high - low) > 2 * np.ptp(motion.peak_acceleration_band, axis=0).sum()
    true = earthquake()
    spline = CubicSpline(SENSORS, true.records, axis=1, bc_type="natural")(TOWER.heights)
    assert error(found.acceleration, true.acceleration) < error(spline, true.acceleration)


def test_a_filter_that_takes_the_first_mode_is_warned_of(motion):
    with pytest.warns(jm.ModalWarning, match="takes away part of the first mode"):
        jm.respond(TOWER, SENSORS, earthquake().records, DT, 0.8, motion.modes)


def test_heights_that_are_not_in_metres_are_refused_or_doubted(motion, tmp_path):
    feet, path = jm.Structure(4 * TOWER.heights, TOWER.mass), tmp_path / "floors.csv"
    modes = SimpleNamespace(**vars(motion.modes) | {"sensors": 4 * motion.modes.sensors})
    with pytest.warns(jm.ModalWarning, match="12 high, which is taken as metres"):
        jm.respond(feet, 4 * SENSORS, earthquake().records, DT, modes=modes)
    path.write_text("\n".join(["height (ft)", *map(str, feet.heights)]))
    with pytest.raises(jm.InputError, match="in metres, but this structure's are in ft"):
        jm.respond(jm.io.read_structure(path), 4 * SENSORS, earthquake().records, DT)


def test_the_conditioning_has_a_derivative(motion, x64):
    estimator = motion._estimator
    ensemble = draw_ensemble(
        estimator.posterior, np.eye(1), estimator.damping, np.random.default_rng(0)
    )
    omega, readings = np.array([6.0, 17.0]), np.array([[1, 3j, 5j, 6j], [1, -2j, 1, 2j]])

    def output(factor):
        changed = ensemble._replace(damping=factor * ensemble.damping)
        return abs(condition(changed, estimator.geometry, omega, readings).gain[1, 2] @ readings[1])

    both = jax.jit(jax.value_and_grad(output))
    assert_allclose(both(1.0)[1], (both(1.001)[0] - both(0.999)[0]) / 0.002, rtol=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"highpass": 0}, "highpass must be between"),
        ({"physics": "beam"}, "must be a jaxmodal.Physics"),
        ({"modes": np.ones((3, 2))}, "modes must be the result of"),
        ({"modes": SimpleNamespace(heights=[12, 36], shapes=[0.5, 1])}, "frequency of each"),
        ({"structure": jm.Structure(TOWER.heights, supports="free-free")}, "stands on the ground"),
    ],
)
def test_bad_input_is_named(change, message):
    given = {"structure": TOWER, "sensors": SENSORS, "acceleration": earthquake().records, "dt": DT}
    with pytest.raises(jm.InputError, match=message):
        jm.respond(**given | change)


def test_a_building_that_twists_in_a_design_models_physics():
    building = jm.Building(3.0 * np.arange(7), np.ones(7), np.full(7, 60.0))
    walls = [(0, -8, 0), (10, 0, 90), (0, 8, 0)]
    channels = jm.Channels(*np.transpose([(z, *x) for z in building.heights for x in walls]))
    storey = 700 * np.array([[1, 0, -0.8], [0, 1.3, 1.5], [-0.8, 1.5, 110]])
    mass, stiffness = np.kron(np.eye(6), np.diag([1, 1, 60])), np.kron(chain(6), storey)
    records = shake(building, channels, stiffness, mass, ambient=False).acceleration
    is_used = np.isin(channels.height, [0, 9, 18])
    physics = jm.model_physics(
        building, np.kron(chain(6), storey * [[1.1], [1], [1]] * [1.1, 1, 1])
    )
    motion = jm.respond(building, channels[is_used], records[:, is_used], DT, physics=physics)
    assert motion.peak_drift_band.shape == (2, 6, 3)
    for k, wall in enumerate(walls):
        there = motion.at(*wall)
        assert error(there.acceleration, records[:, k::3]) < 0.06
        assert_allclose(there.peak_drift, np.abs(there.drift).max(axis=0))
    with pytest.raises(jm.InputError, match="only a building's whole motion"):
        there.at(0, 0, 0)
