"""The beam prior for buildings, against modes that OpenSeesPy computed and closed forms."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import jaxmodal as jm
from experiments import compare_buildings
from experiments.building_generator import Truth
from jaxmodal._physics.axes import to_own_axes
from jaxmodal._structures.building import moved_to

pytestmark = pytest.mark.filterwarnings("ignore::jaxmodal.ModalWarning")

NOISE, FLOORS = 0.02, [3, 6, 9, 12]
# `python -m experiments.building_generator FOLDER --kinds podium --seeds 102` made it.
PODIUM = Truth.load(Path(__file__).parents[1] / "data/building-podium.npz")
BUILDING, TRUTH, HERTZ = PODIUM.building, PODIUM.shapes[..., :9], PODIUM.frequencies[:9]
CHANNELS = jm.Channels(np.repeat(BUILDING.heights[FLOORS], 3), [10, 0, 20] * 4, 7, [0, 90, 90] * 4)


def measure(truth=TRUTH, building=BUILDING, channels=CHANNELS, noise=NOISE):
    exact = building.locate(channels).read(truth.reshape(-1, truth.shape[-1]))
    return exact + noise * np.random.default_rng(0).standard_normal(exact.shape)


def expand(shapes, frequencies=None, building=BUILDING, channels=CHANNELS, noise=NOISE):
    hertz = np.zeros(shapes.shape[-1]) if frequencies is None else frequencies  # one program serves
    return jm.expand(building, channels, shapes, noise, "beam", frequencies=hertz)


def errors(mean, truth=TRUTH, building=BUILDING):
    return 1 - jm.mac(building.balanced(mean), building.balanced(truth)).diagonal()


def coverage(result, truth=TRUTH):
    return (abs(result.mean - truth) <= 1.96 * result.std)[~result.structure.fixed].mean()


def redrawn(angle, origin, unit=1.0):
    """The building and its channels in other axes, and the way back for a floor's motion."""
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    building = jm.Building(
        unit * BUILDING.heights + 5,
        3 * BUILDING.mass,
        3 * unit**2 * BUILDING.inertia,
        unit * (BUILDING.centres - origin) @ turn.T,
    )
    x, y = unit * turn @ (np.array([CHANNELS.x, CHANNELS.y]) - origin[:, None])
    channels = jm.Channels(unit * CHANNELS.height + 5, x, y, CHANNELS.angle - np.degrees(angle))
    change = np.eye(3)
    change[:2, :2] = unit * turn
    return building, channels, np.linalg.inv(change @ moved_to(origin))


SHAPES = measure()


@pytest.fixture(scope="module")
def result():
    return expand(SHAPES, HERTZ)


def test_it_beats_a_spline_five_times_over_with_an_honest_band(result):
    at_floors = np.linalg.solve(CHANNELS.weights[:3], SHAPES.reshape(4, 3, -1))
    knots = np.pad(at_floors, ((1, 0), (0, 0), (0, 0)))
    spline = CubicSpline(BUILDING.heights[[0, *FLOORS]], knots)(BUILDING.heights)
    assert errors(result.mean).mean() < errors(spline).mean() / 5
    assert 0.9 <= coverage(result) <= 0.99
    assert not result.warnings
    assert (result.sensor_gains == 1).all()


@pytest.mark.parametrize(("channel", "gain"), [(9, -1), (4, 1.3)])
def test_a_faulty_channel_is_named(channel, gain):
    gains = np.where(np.arange(12) == channel, gain, 1)
    found = expand(gains[:, None] * measure(noise=0.005), HERTZ, noise=0.005)
    np.testing.assert_allclose(found.sensor_gains, gains, rtol=0.05)
    (warning,) = found.warnings
    assert CHANNELS.names[channel] in warning


def test_wrong_frequencies_are_outvoted_and_flagged(result):
    one_wrong = HERTZ * np.where(np.arange(9) == 4, 1.3, 1)
    found = expand(np.stack([SHAPES] * 2), np.stack([one_wrong, 1 / HERTZ]))
    assert errors(found.mean[0]).mean() < 2 * errors(result.mean).mean()
    alone, together = found.warnings
    assert "1 of 2 realisations, the frequency of mode 5 " in alone
    assert "not as periods" in together


def test_the_comparison_scores_a_building_with_missed_modes():
    case = compare_buildings.Case("podium", 102, PODIUM, floors=4, modes=9)
    usual, missed = compare_buildings.USUAL, "two modes missed"
    scores = compare_buildings.scores_of(case, [usual, missed], ["beam", "spline"])
    assert scores[missed, "beam"].error < scores[missed, "spline"].error / 5
    assert f"| {missed} | 1 |" in compare_buildings.report([(case, scores)])


@given(
    angle=st.floats(-7, 7),
    origin=st.tuples(st.floats(-500, 500), st.floats(-500, 500)),
    rows=st.permutations(range(12)),
)
def test_the_methods_own_axes_ignore_the_users(angle, origin, rows):
    building, channels, back = redrawn(angle, np.array(origin))
    expected = to_own_axes(BUILDING, CHANNELS) @ back
    np.testing.assert_allclose(to_own_axes(building, channels[rows]), expected, atol=1e-8)


@settings(max_examples=2)
@given(seed=st.integers(0, 2**32))
def test_axes_units_scales_and_order_change_nothing(seed):
    random, unit = np.random.default_rng(seed), 1000.0
    building, channels, back = redrawn(random.uniform(0, 7), random.normal(0, 30, 2), unit)
    rows, modes = random.permutation(12), random.permutation(9)
    scales = random.choice([-1, 1], 9) * 10 ** random.uniform(-6, 6, 9)
    shapes = unit * SHAPES[rows][:, modes] * scales
    other = expand(shapes, 7 * HERTZ[modes], building, channels[rows], NOISE * unit * abs(scales))

    expected = expand(SHAPES, HERTZ)
    band = expected.std[..., modes]
    assert (
        abs(back @ other.mean / scales - expected.mean[..., modes]) <= 1e-3 * band + 1e-12
    ).all()
    variance = np.einsum("ab,sbcm,ac->sam", back, other.covariance, back) / scales**2
    np.testing.assert_allclose(np.sqrt(variance), band, rtol=1e-3, atol=1e-12)


def test_draws_have_the_stated_moments():
    result = pickle.loads(pickle.dumps(expand(SHAPES, HERTZ)))
    spread = result.draws(4000, seed=0) - result.mean
    drifts = np.diff(spread, axis=1) / np.diff(BUILDING.heights)[:, None, None]
    for values, stated in (
        (spread[:, 1:], result.covariance[1:]),
        (drifts, result.drift_covariance),
    ):
        std = np.sqrt(np.einsum("saam->sam", stated))
        scaled = (values / std).transpose(1, 3, 2, 0)
        found = np.moveaxis(scaled @ scaled.mT, 1, -1) / len(values)
        np.testing.assert_allclose(found, stated / std[:, None] / std[:, :, None], atol=0.2)
        assert abs(values.mean(axis=0) / std).max() < 0.1


def _bent(roots, sign):
    """The modes of a uniform beam whose ends are both clamped (-1) or both free (1)."""

    def shape(z, number):
        b = roots[number - 1]
        ratio = (np.cosh(b) - np.cos(b)) / (np.sinh(b) - np.sin(b))
        return (
            np.cosh(b * z) + sign * np.cos(b * z) - ratio * (np.sinh(b * z) + sign * np.sin(b * z))
        )

    return shape


def _sine(z, number):
    return np.sin(np.pi * number * z)


def _on_a_spring(z, number):
    """A shear beam on a spring of twice its own stiffness: b tan b = 2."""
    return np.cos((1.0769, 3.6436)[number - 1] * (1 - z))


# How a uniform structure sways, and how it twists.
UNIFORM = {
    "pinned-pinned": (_sine, _sine),
    "fixed-fixed": (_bent((4.7300, 7.8532), -1), _sine),
    "free-free": (_bent((4.7300, 7.8532), 1), lambda z, number: np.cos(np.pi * number * z)),
    "flexible-free": (_on_a_spring, _on_a_spring),
}


@pytest.mark.parametrize("supports", UNIFORM)
def test_every_support_with_sensors_on_both_edges(supports):
    """A deck, or a tower on its side. No channel reads along x."""
    z, (sway, twist) = np.linspace(0, 1, 13), UNIFORM[supports]
    mass = np.convolve(np.diff(z), [0.5, 0.5])
    deck = jm.Building(60 * z, mass, 9 * mass, supports=supports)
    truth = np.zeros((len(z), 3, 4))
    for number in (1, 2):
        truth[:, 1, number - 1], truth[:, 2, number + 1] = sway(z, number), twist(z, number)
    truth /= np.linalg.norm(deck.balanced(truth), axis=0)
    edges = jm.Channels(np.repeat([10, 25, 50], 2), [-5, 5] * 3, 0, 90)
    found = expand(measure(truth, deck, edges, 0.005), None, deck, edges, 0.005)

    assert errors(found.mean, truth, deck).max() < 0.01
    assert coverage(found, truth) > 0.9
    assert found.shares.argmax(axis=0).tolist() == [1, 1, 2, 2]
    (warning,) = found.warnings
    assert "can see sway along angle 0" in warning
    assert found.std[6, 0].min() > 10 * found.std[5, 1].max()  # unseen, beside a measured place


def test_motion_in_one_direction_gives_nearly_the_lines_answer():
    line, truth = jm.shear_building(12, 2)
    building = jm.Building(line.heights, line.mass, 40 * line.mass, centres=(5, 2))
    shapes = truth[FLOORS] + NOISE * np.random.default_rng(0).standard_normal((4, 2))
    along = expand(shapes, None, building, jm.Channels(FLOORS, 5, 2, 30)).at(5, 2, 30)
    expected = jm.expand(line, FLOORS, shapes, NOISE, "beam")
    assert (abs(along.mean - expected.mean) <= expected.std + 1e-12).all()
    # The line's bank has more soft first storeys, so the bands differ most down there.
    np.testing.assert_allclose(np.median(along.std[1:] / expected.std[1:], axis=0), 1, rtol=0.3)


def test_a_whole_wall_of_reversed_channels_is_warned_of(result):
    assert not any("overlaps" in x for x in result.warnings)
    signs = np.tile([1, 1, -1], len(FLOORS))[:, None]
    assert any("overlaps" in x for x in expand(signs * SHAPES, HERTZ).warnings)


def test_a_saved_result_draws_the_same_without_a_refit(result, tmp_path, monkeypatch):
    jm.io.write_result(result, tmp_path / "a.json")
    monkeypatch.setattr("jaxmodal._physics.engine.fit", None)
    copy = jm.io.read_result(tmp_path / "a.json")
    np.testing.assert_allclose(copy.draws(4000), result.draws(4000), atol=1e-12)


def test_the_drift_band_holds_at_a_soft_storey():
    """A shear building that sways and twists. Each of nine storeys loses 60% in turn."""
    drifts, inertia = np.diff(np.eye(12), axis=0, prepend=0), 12.5**2
    building = jm.Building(3.0 * np.arange(13), np.ones(12), np.full(12, inertia))
    channels = jm.Channels(
        np.repeat([9, 18, 27, 36], 3), [0, 0, 15] * 4, [10, -10, 0] * 4, [0, 0, 90] * 4
    )
    truths, hertz, storeys = [], [], np.arange(1, 10)
    for storey in storeys:
        squares, shapes = np.linalg.eigh(
            drifts.T * np.where(np.arange(12) == storey, 0.4, 1) @ drifts
        )
        truths.append(
            np.kron(np.pad(shapes[:, :2], ((1, 0), (0, 0))), np.diag([1, 1, inertia**-0.5]))
        )
        hertz.append(np.kron(squares[:2] ** 0.5, [1, 1.2, 1.5]))
    exact = building.locate(channels).read(np.array(truths))
    shapes = exact + 0.005 * np.random.default_rng(0).standard_normal(exact.shape)
    found = expand(shapes, hertz, building, channels, 0.005)
    drift = np.diff(np.reshape(truths, (9, 13, 3, 6)), axis=1) / 3
    inside = (abs(found.drift - drift) <= 1.96 * found.drift_std)[np.arange(9), storeys]
    assert inside[:, np.arange(6) % 3, np.arange(6)].mean() >= 0.85


def test_the_band_holds_the_ground_storey_of_a_heavy_podium(reference):
    folder = reference / "faults/stepped-building"
    building = jm.io.read_building(folder / "floors.csv")
    modes = jm.io.read_channels(folder / "soft-storey-channels.csv", building)
    found = expand(modes.shapes[None], modes.frequencies, building, modes.channels, "2%")[0].at(
        24, 0, 0
    )
    assert abs(found.drift[0, 2] + 0.020694) < 1.96 * found.drift_std[0, 2]
