"""A prior around a design model, on buildings whose true modes SciPy finds."""

import jax
import numpy as np
import pytest
from scipy.linalg import eigh
from typer.testing import CliRunner

import jaxmodal as jm
from jaxmodal._cli.app import app

close = np.testing.assert_allclose

FLOORS = 6
DRIFTS = np.diff(np.eye(FLOORS), axis=0, prepend=0)
BUILDING = jm.Building(
    3.0 * np.arange(FLOORS + 1), np.full(FLOORS, 2.0), np.full(FLOORS, 60.0), (1, 0)
)
MASS = np.kron(np.eye(FLOORS), BUILDING.mass_matrix[1])
WALLS = jm.Channels(0, [0, 0, -8, 8], [-5, 5, 0, 0], [0, 0, 90, 90]).weights
CHANNELS = jm.Channels([9] * 3 + [18] * 3, [0, -8, 8] * 2, [5, 0, 0] * 2, [0, 90, 90] * 2)


def stiffness(storeys):
    return np.kron(DRIFTS.T * storeys @ DRIFTS, WALLS.T * [900, 1200, 1100, 1900] @ WALLS)


DESIGN, BUILT = stiffness(np.ones(FLOORS)), stiffness(1.2 * np.array([1, 0.4, 1, 1, 1, 1]))
SQUARES, VECTORS = eigh(BUILT, MASS, subset_by_index=(0, 5))
HERTZ, TRUTH = np.sqrt(SQUARES) / (2 * np.pi), np.pad(VECTORS, ((3, 0), (0, 0)))
SHAPES = BUILDING.locate(CHANNELS).read(TRUTH) + 0.001 * np.random.default_rng(0).normal(
    size=(6, 6)
)


def expand(physics):
    return jm.expand(BUILDING, CHANNELS, SHAPES, 0.001, physics, frequencies=HERTZ)


@pytest.fixture(scope="module")
def result():
    return expand(jm.model_physics(BUILDING, DESIGN))


def test_it_finds_the_drift_of_a_soft_storey_that_the_design_lacks(result):
    drift = np.diff(TRUTH.reshape(-1, 3, 6), axis=0) / 3
    assert np.linalg.norm(result.drift[1] - drift[1]) < 0.15 * np.linalg.norm(drift[1])
    assert np.mean(abs(result.drift - drift) <= 1.96 * result.drift_std) >= 0.9
    assert result.warnings == ()


def test_a_saved_result_draws_stiffness_in_the_users_units(tmp_path):
    squares, vectors = eigh(3 * DESIGN, MASS, subset_by_index=(0, 5))
    shapes, hertz = (
        BUILDING.locate(CHANNELS).read(np.pad(vectors, ((3, 0), (0, 0)))),
        squares**0.5 / (2 * np.pi),
    )
    physics = jm.model_physics(BUILDING, DESIGN)
    result = jm.expand(BUILDING, CHANNELS, shapes, 0.001, physics, frequencies=hertz)
    jm.io.write_result(result, tmp_path / "a.mat")
    draws = jm.io.read_result(tmp_path / "a.mat").posterior.sample(jax.random.key(0), 200)
    close(np.median(draws.frequencies, axis=0), hertz, rtol=0.02)
    close(eigh(draws.stiffness[0], MASS)[0][:6], np.sort(2 * np.pi * draws.frequencies[0]) ** 2)
    assert np.linalg.norm(np.median(draws.stiffness, axis=0) / 3 - DESIGN) < 0.15 * np.linalg.norm(
        DESIGN
    )


def test_the_command(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header = "height,x,y,direction," + ",".join(
        f"mode {i + 1} ({x} Hz)" for i, x in enumerate(HERTZ)
    )
    table = np.column_stack([CHANNELS.height, CHANNELS.x, CHANNELS.y, CHANNELS.angle, SHAPES])
    np.savetxt("modes.csv", table, delimiter=",", header=header, comments="")
    floors = "".join(f"{x},2,60,1,0\n" for x in BUILDING.heights[1:])
    (tmp_path / "floors.csv").write_text("height,mass,inertia,x,y\n" + floors)
    np.save("K.npy", np.tril(DESIGN))
    line = "expand modes.csv --structure floors.csv --stiffness K.npy --noise 0.001"
    ran = CliRunner().invoke(
        app, f"{line} --out a.json --drift d.csv --plot a.png".split(), catch_exceptions=False
    )
    assert ran.exit_code == 0
    close(jm.io.read_result("a.json").drift, result.drift, atol=1e-7)
    assert "corner" in (tmp_path / "d.csv").read_text()
    for more, words in (
        ("--method beam", "leave out --method"),
        ("--roof-first", "from the base up"),
    ):
        with pytest.raises(jm.InputError, match=words):
            CliRunner().invoke(app, f"{line} {more}".split(), catch_exceptions=False)


@pytest.mark.parametrize(
    "order",
    [np.arange(18).reshape(6, 3)[::-1].ravel(), np.arange(18).reshape(6, 3).T.ravel()],
    ids=["roof first", "a direction at a time"],
)
def test_rows_in_another_order_are_warned_of(order):
    with pytest.warns(jm.ModalWarning) as caught:
        expand(jm.model_physics(BUILDING, DESIGN[np.ix_(order, order)]))
    assert any("ties the upper floors to the ground" in str(x.message) for x in caught)


def test_a_line_with_hidden_rows_is_the_same_as_condensed():
    line, hidden = jm.Structure.uniform(FLOORS), np.random.default_rng(0).normal(size=(2, FLOORS))
    plain = DRIFTS.T @ DRIFTS
    whole = np.block([[plain + hidden.T @ hidden, hidden.T], [hidden, np.eye(2)]])
    truth = jm.shear_building(FLOORS, 2)[1]
    one, other = (
        jm.expand(line, [3, 6], truth[[3, 6]], 0.002, jm.model_physics(line, x))
        for x in (plain, whole)
    )
    close(one.mean, other.mean, atol=1e-8)
    assert np.mean(abs(one.mean - truth) <= one.std) == 1


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (np.eye(21), r"expected \(18, 18\).*no row for a fixed support"),
        (np.ones(18), r"shape \(18,\)"),
        (DESIGN + np.eye(18, k=2), "not symmetric"),
        (-DESIGN, "not positive"),
        (DESIGN * np.nan, "NaN"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, words):
    with pytest.raises(jm.InputError, match=words):
        jm.model_physics(BUILDING, matrix)


def test_it_serves_no_other_structure():
    other = jm.Building(BUILDING.heights, BUILDING.mass, 2 * BUILDING.inertia)
    with pytest.raises(jm.InputError, match="another structure"):
        expand(jm.model_physics(other, DESIGN))
