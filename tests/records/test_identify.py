import numpy as np
import pytest

import jaxmodal as jm
from tests.records.shaken import DAMPING, DT, block, chain, shake, tower

NAMES = ["base", "third", "sixth", "ninth", "roof"]


def assert_true(modes, true, rows, count):
    assert modes.frequencies[:count] == pytest.approx(true.frequencies[:count], rel=0.01)
    assert modes.damping[:count] == pytest.approx(DAMPING, abs=0.01)
    assert np.diag(jm.mac(modes.shapes[:, :count], true.shapes[rows, :count])).min() > 0.98


def share_covered(modes, truth):
    shapes, noise = (x[:, : truth.shape[1]] for x in (modes.shapes, modes.noise))
    errors = shapes - truth * (shapes * truth).sum(axis=0) / (truth**2).sum(axis=0)
    return np.mean(np.abs(errors) < 2 * noise)


@pytest.mark.parametrize(("make", "bases", "count"), [(tower, 1, 5), (block, 2, 6)])
def test_an_earthquake_gives_the_modes_in_order(make, bases, count):
    true = make()
    modes = jm.identify(*true.arguments)
    assert_true(modes, true, np.s_[bases:], count)
    assert modes.mode_numbers[:count].tolist() == list(range(1, count + 1))
    assert share_covered(modes, true.shapes[bases:, :count]) > 0.9
    assert modes.noise[:, :count].mean() < 0.03


def test_ambient_records_need_no_base():
    true = tower(ambient=True)
    modes = jm.identify(true.structure, true.sensors[1:], true.acceleration[:, 1:], DT)
    assert_true(modes, true, np.s_[1:], 5)


def test_overlapping_ambient_modes_are_told_apart_and_their_noise_covers_the_blending():
    true = block(ambient=True)
    modes = jm.identify(true.structure, true.sensors[2:], true.acceleration[:, 2:], DT, count=3)
    assert modes.frequencies == pytest.approx(true.frequencies[:3], rel=0.01)
    assert modes.damping == pytest.approx(DAMPING, abs=0.01)
    assert share_covered(modes, true.shapes[2:, :3]) > 0.9
    assert modes.noise[:, 2].max() < 0.02


def test_the_modes_expand_to_the_true_shapes():
    true = tower()
    modes = jm.identify(*true.arguments, count=3)
    result = jm.expand(
        true.structure,
        modes.sensors,
        modes.shapes,
        modes.noise,
        "beam",
        frequencies=modes.frequencies,
    )
    assert np.diag(result.mac(true.everywhere[:, :3])).min() > 0.995
    assert f"{true.frequencies[0]:.2f}"[:3] in str(modes).splitlines()[1]


def test_offsets_drift_units_and_the_order_of_channels_do_not_matter():
    line, heights, records, _ = tower().arguments
    plain = jm.identify(line, heights, records, DT)
    drift = np.linspace(1, 2, len(records))[:, None] * [3, -1, 0, 2, 9.8]
    other = jm.identify(line, heights[::-1], 1e-6 * (records + drift)[:, ::-1], DT)
    assert other.frequencies == pytest.approx(plain.frequencies, rel=1e-6)
    assert other.shapes[::-1] == pytest.approx(plain.shapes, abs=1e-5)


def test_a_missed_mode_keeps_its_number():
    true = tower(ambient=True)
    first = true.shapes[1:, 0]
    modal = true.acceleration[:, 1:] @ np.linalg.pinv(true.shapes[1:, :4])[0]
    records = true.acceleration[:, 1:] - np.outer(modal, first)
    with pytest.warns(jm.ModalWarning, match="do not show mode 1"):
        modes = jm.identify(true.structure, true.sensors[1:], records, DT, count=3)
    assert modes.mode_numbers.tolist() == [2, 3, 4]
    assert modes.frequencies == pytest.approx(true.frequencies[1:4], rel=0.01)


def test_an_earthquake_without_its_base_is_called_rough():
    true = tower()
    with pytest.warns(jm.ModalWarning, match="modes are rough"):
        modes = jm.identify(true.structure, true.sensors[1:], true.acceleration[:, 1:], DT, count=2)
    assert modes.frequencies == pytest.approx(true.frequencies[:2], rel=0.05)


def noise_like(x):
    return 0.02 * x.std() * np.random.default_rng(1).standard_normal(len(x))


@pytest.mark.parametrize(
    ("column", "spoil", "words"),
    [
        (2, lambda x: 0 * x + 0.3, "sixth is dead"),
        (2, lambda x: x * (np.arange(len(x)) < 700), "sixth is dead from sample 700"),
        (0, lambda x: x / 9.81, "base seems to have a wrong gain or unit"),
        (2, noise_like, "sixth reads next to nothing"),
        (4, lambda x: x.clip(-0.6 * x.max(), 0.6 * x.max()), "roof is clipped"),
        (1, lambda x: 100 * x, "third peaks .* times above all others"),
        (1, np.negative, "third seems reversed"),
        (4, np.negative, "roof seems reversed"),
        (0, np.negative, "base seems reversed"),
        (1, lambda _: tower().acceleration[:, 4], "third seems misplaced"),
    ],
)
def test_a_bad_channel_is_named_and_left_out(column, spoil, words):
    line, heights, records, _ = tower().arguments
    records[:, column] = spoil(records[:, column])
    with pytest.warns(jm.ModalWarning, match=f"channel {words}"):
        modes = jm.identify(line, heights, records, DT, count=2, names=NAMES)
    kept = [row for row in range(1, 5) if row != column]
    assert (len(modes.warnings), modes.names) == (1, tuple(NAMES[row] for row in kept))
    assert_true(modes, tower(), kept, 2)


@pytest.mark.parametrize("column", [0, 1, 3, 10])
def test_a_reversed_channel_of_a_building_is_named(column):
    building, channels, records, _ = block().arguments
    records[:, column] *= -1
    with pytest.warns(jm.ModalWarning, match=f"column {column} .* seems reversed") as caught:
        jm.identify(building, channels, records, DT)
    assert len(caught) == 1


def test_a_channel_that_points_the_other_way_is_no_fault():
    building, channels, records, _ = block().arguments
    is_turned = np.isin(np.arange(len(channels)), [0, 6])
    turned = jm.Channels(channels.height, channels.x, channels.y, channels.angle + 180 * is_turned)
    assert jm.identify(building, turned, records * (1 - 2 * is_turned), DT).warnings == ()


def test_the_nodes_of_a_span_are_no_fault():
    span, stiffness = jm.Structure(np.arange(13), None, "pinned-pinned"), 1500 * chain(11)
    stiffness[-1, -1] *= 2
    # The last station is fixed, so a line without it moves alike.
    true = shake(jm.Structure.uniform(11), [2, 5, 7, 10], stiffness, np.eye(11), ambient=True)
    modes = jm.identify(span, true.sensors, true.acceleration, DT)
    assert_true(modes, true, np.s_[:], 3)


def test_coarse_digits_are_neither_dead_nor_clipped():
    line, heights, records, _ = tower().arguments
    assert jm.identify(line, heights, np.rint(3 * records) / 3, DT).warnings == ()


def test_centimetres_taken_for_metres_are_absurd():
    line, heights, records, _ = tower().arguments
    with pytest.warns(jm.ModalWarning, match="channel roof peaks at .* g, which is absurd"):
        jm.identify(line, heights, 100 * records, DT, names=NAMES)


def test_the_misplaced_channel_of_a_real_building_is_found(reference):
    path = reference / "records/berkeley-13-storey/records.csv"
    table = np.genfromtxt(path, delimiter=",", names=True, encoding="utf-8")
    names = [name for name in table.dtype.names if name.startswith("NS")]
    records = np.column_stack([table[name] for name in names]) / 100
    with pytest.warns(jm.ModalWarning, match="NS_F4_E seems misplaced"):
        modes = jm.identify(
            jm.Structure.uniform(13), [0, 0, 3, 3, 13, 13, 13], records, 0.02, names=names
        )
    assert modes.frequencies[0] == pytest.approx(1.25, rel=0.02)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda x: {"acceleration": x.T}, "Is it transposed"),
        (lambda x: {"acceleration": x[:20]}, "20 samples"),
        (lambda x: {"acceleration": np.where(x == x[7, 2], np.nan, x)}, "column 2 .* sample 7"),
        (lambda x: {"acceleration": 0 * x}, "no channel above the ground can be used"),
        (lambda x: {"acceleration": np.random.default_rng(0).normal(size=x.shape)}, "no mode"),
        (lambda x: {"sensors": np.zeros(5)}, "only the ground"),
        (lambda x: {"dt": 0}, "dt must be"),
        (lambda x: {"dt": np.arange(len(x))}, "dt must be"),
        (lambda x: {"names": "roofs"}, "names must list the 5"),
        (lambda x: {"count": 0}, "count must be"),
        (lambda x: {"structure": np.arange(13)}, "Structure or Building"),
    ],
)
def test_bad_input_is_refused(change, words):
    given = dict(
        zip(("structure", "sensors", "acceleration", "dt"), tower().arguments, strict=True)
    )
    with pytest.raises(jm.InputError, match=words):
        jm.identify(**given | change(given["acceleration"]))
