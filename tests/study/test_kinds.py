"""Frequencies, buildings and finite-element models in a study."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io, linalg, sparse, stats
from typer.testing import CliRunner

import jaxmodal as jm
from jaxmodal._cli.app import app
from jaxmodal._structures.example_building import example_building
from tests.study.small import SMALL, drawn, loaded, run, table

BUILDING, TWISTING, HERTZ = example_building(3)
FLOORS = [21.0, 45.5, 70.0]
TABLES = [
    {"height": FLOORS, "x": 0, "y": 12, "direction": "X"},
    {"height": FLOORS, "x": 0, "y": -12, "direction": "-X"},
    {"height": FLOORS, "x": 18, "y": 0, "direction": 90},
]
CHANNELS = jm.Channels(FLOORS * 3, *np.repeat([[0, 0, 18], [12, -12, 0], [0, 180, 90]], 3, axis=1))
IN_PLAN = SMALL | {"sensors": TABLES, "structure": {"building": BUILDING, "truth": TWISTING}}


def cantilever(weak=1.0, elements=8, fixed=True):
    """The mass and stiffness of a beam with a translation and a rotation at each node."""
    bending = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    stiffness = np.zeros((2 * elements + 2,) * 2)
    for index in range(elements):
        rows = slice(2 * index, 2 * index + 4)
        stiffness[rows, rows] += 1e4 * bending * (weak if index == 2 else 1)
    kept = slice(2 * fixed, None)
    return np.diag(np.tile([1, 0.02], elements + 1))[kept, kept], stiffness[kept, kept]


MASS, STIFFNESS = cantilever(weak=0.4)
DOFS = [(node, direction) for node in range(1, 9) for direction in ("y", "rz")]
BEAM = {"mass": MASS, "stiffness": STIFFNESS, "dofs": DOFS}
LABELS = ["2:y", "4:rz", "5:y", "8:y"]
OF_MODEL = SMALL | {"sensors": LABELS, "noise": "2%", "methods": "guyan", "structure": BEAM}


def test_frequencies_are_the_true_ones_with_a_shared_error():
    damaged = {"floors": 12, "damage": {"floor": 4, "loss": 0.5}}
    drift = np.eye(12) - np.eye(12, k=-1)
    squares = linalg.eigvalsh(drift.T @ np.diag([1, 1, 1, 0.5] + [1] * 8) @ drift)[:3]
    methods = ["spline", {"name": "without", "method": "spline", "frequencies": False}]
    exact, off, worse, *without = drawn(
        2000, structure=damaged, methods=methods, frequency_error=[0, "1%", 0.02]
    )
    assert_allclose(exact.frequencies[7], np.sqrt(squares) / (2 * np.pi))
    errors, larger = (np.log(x.frequencies / exact.frequencies) for x in (off, worse))
    assert stats.kstest(errors.ravel() / 0.01, "norm").pvalue > 0.001
    assert_allclose(larger, 2 * errors, atol=1e-14)
    assert_allclose(np.corrcoef(errors.T, exact.shapes[:, 0].T), np.eye(6), atol=0.09)
    for result in (*without, *drawn(2000, structure=damaged)):
        assert result.frequencies is None
        assert_array_equal(result.shapes, off.shapes)


def test_an_own_method_gets_frequencies_if_it_asks():
    def asks(structure, sensors, shapes, noise, frequencies):
        return np.tile(frequencies, (13, 1))

    asking, other = drawn(3, methods=[asks, lambda *_: np.ones((13, 3))], frequency_error=0.1)
    assert_array_equal(asking.mean[:, 5], other.frequencies)
    with pytest.raises(jm.InputError, match="missing a required argument: 'frequencies'"):
        drawn(3, methods=asks)


def test_frequencies_come_from_the_truths_file_or_a_list(tmp_path):
    path = tmp_path / "modes.csv"
    path.write_text("height,mode_1 (0.5 Hz),mode_2 (1.4 Hz)\n0,0,0\n4,1,2\n8,2,1\n12,3,-2\n")
    for listed, expected in (({}, [0.5, 1.4]), ({"frequencies": [1, 2, 3]}, [1, 2])):
        [result] = drawn(2, modes=2, structure={"truth": path} | listed, frequency_error=0)
        assert_array_equal(result.frequencies[1], expected)
    with pytest.warns(jm.ModalWarning, match="reach no method"):
        drawn(2, modes=2, structure={"truth": path} | listed)


def test_a_buildings_scores_are_those_of_a_direct_expansion(tmp_path):
    run(IN_PLAN | {"methods": ["spline", "sogp"], "noise": "5%", "realizations": 2}, tmp_path)
    results, replayed = jm.study.load(tmp_path), jm.study.replay(tmp_path, 1, 1)
    lengths = np.array([1, 1, BUILDING.radius])[:, None]  # its centre is the origin
    truth = lengths * TWISTING
    assert_allclose(replayed.noise[0], 0.05 * np.abs(truth).max(axis=(0, 1)))
    mean = lengths * jm.expand(BUILDING, CHANNELS, replayed.shapes, replayed.noise, "spline").mean
    for scores, of in ((results.mac, np.array), (results.drift_mac, lambda x: np.diff(x, axis=0))):
        expected = jm.mac(of(mean).reshape(-1, 3), of(truth).reshape(-1, 3))
        assert_allclose(scores[0, 1], np.diag(expected), rtol=1e-12)
    inside = np.abs(replayed.mean - TWISTING) < 1.959964 * replayed.std
    assert_allclose(results.coverage[1, 1], inside[1:].mean(axis=(0, 1)))
    assert results.combinations[0]["sensors"] == "9 channels at 21 45.5 70"


def test_a_buildings_scores_and_noise_ignore_the_plans_origin():
    to_new_origin = np.array([[1, 0, -70], [0, 1, -100], [0, 0, 1]])  # which was at (-100, 70)
    shifted = jm.Building(BUILDING.heights, BUILDING.mass, BUILDING.inertia, (100, -70))
    random = np.random.default_rng(0)
    root = 0.01 * np.array([1, 1, 0.1])[:, None, None] * random.standard_normal((21, 3, 4, 3))
    mean = TWISTING / np.linalg.norm(BUILDING.balanced(TWISTING), axis=0) + 2 * root.sum(axis=2)
    there = jm.Channels(CHANNELS.height, CHANNELS.x + 100, CHANNELS.y - 70, CHANNELS.angle)
    found = []
    for building, move, sensors in ((BUILDING, np.eye(3), TABLES), (shifted, to_new_origin, there)):
        answer = move @ mean, np.einsum("ab,sbrj->sarj", move, root)
        results = loaded(
            structure={"building": building, "truth": 7 * move @ TWISTING},
            sensors=sensors,
            noise="2%",
            methods=lambda *_, answer=answer: answer,
            scores=told_noise,
        )
        scores = results.coverage, results.drift_coverage, results.mac, results.drift_mac
        found.append([*scores, results.scores["told_noise"]])
    assert 0.2 < np.min(found[0][:2]) <= np.max(found[0][:2]) < 0.95
    assert_allclose(found[1], found[0], rtol=1e-9)


def told_noise(result, truth):
    return result.noise[0]


@pytest.mark.filterwarnings("ignore:.*modes.csv")
def test_a_building_from_files_and_layouts_that_share_draws(tmp_path):
    floors = np.column_stack([BUILDING.heights, BUILDING.mass])
    np.savetxt(tmp_path / "floors.csv", floors, delimiter=",", header="height,mass", comments="")
    header = "height," + ",".join(f"mode_{j}_{x}" for x in ("ux", "uy", "rz") for j in (1, 2, 3))
    shapes = np.column_stack([BUILDING.heights, TWISTING.reshape(21, 9)])
    np.savetxt(tmp_path / "modes.csv", shapes, delimiter=",", header=header, comments="")
    (tmp_path / "roof.csv").write_text("height,x,y,direction\n70,18,0,Y\n70,0,12,X\n70,-18,0,Y\n")
    files = {"building": tmp_path / "floors.csv", "truth": tmp_path / "modes.csv"}
    files |= {"plan": [36, 24], "centre": [0, 0]}
    layouts = [TABLES, tmp_path / "roof.csv", CHANNELS[::-1]]
    tables, roof, backward = drawn(5, structure=files, sensors=layouts, gain_error=0.1)
    [objects] = drawn(5, **IN_PLAN | {"sensors": CHANNELS, "gain_error": 0.1})
    assert_allclose(tables.mean, objects.mean, atol=1e-12)
    assert_array_equal(roof.shapes[:, :2], tables.shapes[:, [8, 2]])
    assert_array_equal(backward.shapes[:, ::-1], tables.shapes)


def test_a_buildings_correlated_noise_and_wrong_mass():
    heavy = IN_PLAN["structure"] | {"assumed_mass": 2 * BUILDING.mass}
    errors = {"noise": [0, 1], "noise_correlation": 40, "mass_error": 0.1, "structure": heavy}
    exact, noisy = drawn(2000, **IN_PLAN | errors)
    assert_allclose(exact.shapes[0, 8], TWISTING[-1, 1] + 18 * TWISTING[-1, 2])
    found = np.cov((noisy.shapes - exact.shapes).mT.reshape(-1, 9).T)
    expected = [1, np.exp(-24.5 / 40), -np.exp(-24 / 40), 0]
    assert_allclose(found[0, [0, 1, 3, 6]], expected, atol=0.07)  # 4 standard errors
    told = noisy.structure
    assert stats.kstest(np.log(told.mass[1:] / 1800) / 0.1, "norm").pvalue > 0.001
    assert_allclose(told.radius, BUILDING.radius)


def test_a_models_scores_are_those_of_a_direct_expansion(tmp_path):
    sound = jm.Model(*cantilever(), DOFS)
    structure = {"mass": jm.Model(**BEAM), "assumed_stiffness": sound}
    study = OF_MODEL | {"structure": structure, "frequency_error": "1%", "realizations": 3}
    del study["methods"]
    run(study, tmp_path)
    results, replayed = jm.study.load(tmp_path), jm.study.replay(tmp_path, 2)
    squares, modes = linalg.eigh(STIFFNESS, MASS, subset_by_index=(0, 2))
    assert_allclose(np.diag(jm.mac(results.truth, modes)), 1)
    assert_allclose(replayed.frequencies, np.sqrt(squares) / (2 * np.pi), rtol=0.04)
    direct = jm.expand(
        sound, LABELS, replayed.shapes, replayed.noise, frequencies=replayed.frequencies
    )
    weighted = np.sqrt(MASS) @ direct.mean, np.sqrt(MASS) @ modes
    assert_allclose(results.mac[0, 2], np.diag(jm.mac(*weighted)))
    assert_allclose(results.coverage[0, 2], jm.coverage(direct.mean, direct.std, results.truth))
    assert np.isnan(results.drift_mac).all()
    assert_array_equal(results.structure.stiffness.toarray(), STIFFNESS)
    with np.load(tmp_path / "inputs.npz") as stored:
        assert max(x.size for x in stored.values()) < STIFFNESS.size


@pytest.mark.parametrize(
    ("dofs", "sensors"),
    [
        (DOFS, LABELS),
        (None, [2, 8, 10, 14]),
        ([(x, y) for x in range(8) for y in (2, 3)], [2, 8, 10, 14]),
    ],
)
def test_the_unit_of_rotations_decides_no_score(dofs, sensors, tmp_path):
    macs = []
    for unit in (1, 1000):
        scale = sparse.diags_array(np.tile([1, 1 / unit], 8))
        model = {"mass": scale @ MASS @ scale, "stiffness": scale @ STIFFNESS @ scale, "dofs": dofs}
        changes = {"structure": model, "sensors": sensors, "noise": [0.02, "5%"]}
        run(OF_MODEL | changes, tmp_path / str(unit))
        macs.append(jm.study.load(tmp_path / str(unit)).mac)
    assert macs[0].std(axis=1).min() > 1e-5
    assert_allclose(macs[1], macs[0], rtol=1e-8)


def test_rows_labels_and_pairs_name_the_same_sensors():
    pairs = [(2, "y"), (4, "rz"), (5, "y")]
    labels, rows, paired = drawn(3, **OF_MODEL | {"sensors": [LABELS, [14, 8, 2], pairs]})
    assert_array_equal(rows.shapes, labels.shapes[:, [3, 2, 0]])
    assert_array_equal(paired.shapes, labels.shapes[:, :3])


def test_a_model_from_files(tmp_path):
    sound = cantilever()[1]
    for name, matrix in {"M": MASS, "K": STIFFNESS, "sound": sound}.items():
        io.mmwrite(tmp_path / f"{name}.mtx", sparse.coo_array(matrix))
    dofs = [f"{node},{direction}" for node, direction in DOFS]
    (tmp_path / "dofs.csv").write_text("\n".join(["node,direction", *dofs]))
    files = {"mass": "M.mtx", "stiffness": "K.mtx", "assumed_stiffness": "sound.mtx"}
    files = {key: tmp_path / name for key, name in (files | {"dofs": "dofs.csv"}).items()}
    [read] = drawn(3, **OF_MODEL | {"structure": files})
    [given] = drawn(3, **changed(OF_MODEL, assumed_stiffness=sound))
    assert_allclose(read.mean, given.mean, atol=1e-12)
    assert_array_equal(read.structure.stiffness.toarray(), sound)

    shape = linalg.eigh(sound, MASS)[1][:, 1]
    lines = [f"{dof},{x}" for dof, x in zip(dofs, shape, strict=True)][::-1]
    own = OF_MODEL | {"modes": 1, "structure": files | {"truth": tmp_path / "modes.csv"}}
    (tmp_path / "modes.csv").write_text("\n".join(["node,direction,mode_2", *lines]))
    with warnings.catch_warnings(action="ignore", category=jm.ModalWarning):
        results = loaded(**own)
        assert_allclose(jm.mac(results.truth, shape), 1)
        assert set(results.to_dataframe()["mode"]) == {2}
        (tmp_path / "modes.csv").write_text("\n".join(["node,direction,mode_2", *lines[1:]]))
        with pytest.raises(jm.InputError, match="one value per mode for dof 8:rz"):
            loaded(**own)


def test_a_free_models_truth_is_its_elastic_modes():
    mass, stiffness = cantilever(fixed=False)
    free = {"structure": jm.Model(mass, stiffness), "sensors": [0, 4, 6, 10, 12, 16], "noise": 0}
    [result] = drawn(1, **OF_MODEL | free | {"methods": "serep"})
    assert_allclose(np.diag(jm.mac(result.mean[0], linalg.eigh(stiffness, mass)[1][:, 2:5])), 1)


def test_a_model_is_factorised_once_and_its_chunks_change_no_digit(tmp_path):
    long = dict(zip(("mass", "stiffness"), cantilever(elements=40), strict=True))
    study = OF_MODEL | {"structure": long, "sensors": [18, 38, 58, 78], "realizations": 6}
    study |= {"methods": ["guyan", "dynamic", "serep"], "frequency_error": 0.3, "modes": 4}
    study |= {"mass_error": [0, 0.1]}
    seen = []

    def note_model(result, truth):
        seen.append(result.structure)
        return 0

    run(study | {"chunk_size": 1, "scores": note_model}, tmp_path / "apart")
    assert len(set(map(id, seen))) == 2  # one for each mass
    run(study, tmp_path / "whole")
    apart, whole = (jm.study.load(tmp_path / name).mac for name in ("apart", "whole"))
    assert_array_equal(apart, whole)
    assert (whole[2] != whole[3]).all()


def test_another_stiffness_is_refused_beside_a_penalty_spring(tmp_path):
    def study(weak):
        mass, stiffness = cantilever(weak, fixed=False)
        stiffness[[0, 1], [0, 1]] = 1e20
        structure = {"mass": mass, "stiffness": cantilever(fixed=False)[1]}
        return OF_MODEL | {"structure": structure | {"assumed_stiffness": stiffness}, "sensors": 16}

    run(study(1), tmp_path)
    with pytest.raises(jm.InputError, match="different study"):
        run(study(0.5), tmp_path)


def test_the_command_and_the_tables_leave_out_a_models_drift(tmp_path):
    (tmp_path / "study.toml").write_text(
        f'realizations = 4\nmodes = 2\nnoise = "2%"\nsensors = {LABELS}\n'
        'methods = ["guyan", "dynamic"]\nfrequency_error = [0, "5%"]\n'
        f"[structure]\nmass = {np.diag(MASS).tolist()}\nstiffness = {STIFFNESS.tolist()}\n"
        f"dofs = {[list(pair) for pair in DOFS]}"
    )
    ran = CliRunner().invoke(
        app, ["study", str(tmp_path / "study.toml"), "--out", str(tmp_path), "--workers", "0"]
    )
    assert ran.exit_code == 0, ran.output
    assert "MAC difference" in ran.stdout and "drift MAC difference" not in ran.stdout
    assert {row["drift_mac_mean"] for row in table(tmp_path / "summary.csv")} == {""}
    assert {row["drift_mac_won"] for row in table(tmp_path / "comparison.csv")} == {""}
    results = jm.study.load(tmp_path)
    macs = results.to_xarray().mac.sel(method_name="dynamic", noise="2%", frequency_error=0.05)
    assert_array_equal(macs, results.mac[3])
    assert set(results.to_dataframe().sensors) == {"2:y 4:rz 5:y 8:y"}
    figures = sorted(tmp_path.glob("by_*"))
    assert [path.name for path in figures] == ["by_frequency_error.png", "by_mode.png"]
    assert figures[0].read_bytes().startswith(b"\x89PNG")


def changed(study, **keys):
    return study | {"structure": study["structure"] | keys}


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (SMALL | {"methods": {"method": "beam", "frequencies": False}}, "set frequency_error"),
        (changed(SMALL, frequencies=[1, 2, 3]), "frequencies goes with 'truth'"),
        (changed(SMALL, assumed_stiffness="K.mtx"), "is for a model, and this is a line"),
        (SMALL | {"sensors": TABLES}, "channels need structure.building"),
        (SMALL | {"methods": "guyan"}, "needs a Model's mass and stiffness"),
        (SMALL | {"structure": {"truth": TWISTING}}, "need structure.building"),
        (IN_PLAN | {"frequency_error": 0}, "list those of its 3 modes"),
        (IN_PLAN | {"sensors": FLOORS}, "a building's layout is"),
        (IN_PLAN | {"sensors": [TABLES, CHANNELS]}, "are the same"),
        (IN_PLAN | {"sensors": TABLES[0] | {"direction": "Z"}}, "expected a direction"),
        (IN_PLAN | {"sensors": {"height": 7, "angle": 0}}, "keys height, x, y, direction"),
        (IN_PLAN | {"sensors": TABLES[0] | {"height": 0}}, "is a fixed support"),
        (IN_PLAN | {"methods": "serep"}, "needs a model's shapes"),
        (changed(IN_PLAN, floors=20), "floors is for a line .*this is a building"),
        (changed(IN_PLAN, truth=TWISTING[:, 0]), r"\(stations, 3, modes\)"),
        (changed(IN_PLAN, truth=TWISTING[::-1]), "moves at a fixed support"),
        (OF_MODEL | {"methods": "spline"}, "needs heights"),
        (OF_MODEL | {"methods": "dynamic"}, "set frequency_error"),
        (OF_MODEL | {"noise_correlation": 2}, "needs distances"),
        (OF_MODEL | {"sensors": ["9:y"]}, "sensors: unknown label"),
        (OF_MODEL | {"sensors": np.eye(4, 16)}, "not a matrix of weights"),
        (changed(OF_MODEL, mass="M.mtx"), "all as files, or all as values"),
        (changed(OF_MODEL, assumed_mass=jm.Model(MASS, STIFFNESS, DOFS[::-1])), "the same order"),
        (OF_MODEL | {"modes": 17}, "only 16 modes"),
        (changed(OF_MODEL, supports="free-free"), "supports is for a line .* or a building"),
        (changed(OF_MODEL, assumed_stiffness=np.eye(4)), "assumed_stiffness: .*same size"),
        (
            changed(OF_MODEL, dofs=[(x, y) for x in range(8) for y in (2, 6)])
            | {"sensors": [(3, 2), (7, 2)]},
            'one text, such as "3:2"',
        ),
    ],
)
def test_a_key_without_meaning_is_refused(study, message, tmp_path):
    with pytest.raises(jm.InputError, match=message):
        run(study, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_layout_with_a_blind_spot_is_noted():
    with pytest.warns(jm.ModalWarning, match="can see sway along angle 90"):
        drawn(1, **IN_PLAN | {"sensors": TABLES[:2]})
