"""Results to files and back, each checked with a reader that is not ours."""

import json
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import pyuff
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import jaxmodal as jm
from jaxmodal._results.data import PER_REALIZATION
from jaxmodal.io import read_modes, read_result, write_result

TOWER = jm.Structure([0, 4.5, 8, 11.5, 15], [3, 2, 2, 1])
SENSORS, SHAPES = [4.5, 8, 15], np.array([[0.4, -0.9], [0.65, np.nan], [1, 1]])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def spline():
    return jm.expand(TOWER, SENSORS, SHAPES, 0.02, method="spline", mode_numbers=[1, 3])


@pytest.fixture(scope="module")
def full(spline):
    """A result with every field. The writers do not care which method filled them."""
    return replace(
        spline,
        std=np.abs(spline.mean) / 7,
        hyperparameters=np.array([[2.5, 0.4], [0.9, 1 / 3]]),
        frequencies=np.array([0.75, np.nan]),
        sensor_gains=np.array([1, -1, 1.0]),
        beam_weight=np.array([0.9, 0.1]),
        **{"objective": -1 / 7, "penalty": 1000.0, "evaluations": 31},
        status=jm.Status.STALLED,
        settings={"solver": "bfgs", "bounds": [[0.1, 10], [0.02, 1.5]], "start": None},
        warnings=("γ is large", "<script>alert(1)</script>"),
    )


@pytest.fixture(scope="module")
def batch():
    with pytest.warns(jm.ModalWarning):
        return jm.expand(TOWER, SENSORS, [SHAPES, 0 * SHAPES, -SHAPES], 0.02, method="spline")


def test_csv(full, spline):
    write_result(full, "a.CSV")
    table = np.genfromtxt("a.CSV", delimiter=",", names=True)
    assert table.dtype.names[:5] == ("height", "mode_1", "mode_1_std", "mode_3", "mode_3_std")
    assert table.dtype.names[5:] == ("frequency_1",) and set(table["frequency_1"]) == {0.75}
    assert_allclose(table["mode_3"], full.mean[:, 1], rtol=5e-10)
    assert_allclose(table["mode_3_std"], full.std[:, 1], rtol=5e-10)
    write_result(spline, "b.csv")
    assert Path("b.csv").read_text().startswith("height,mode_1,mode_3\n0,0,0\n4.5,0.4,-0.9\n")


@pytest.mark.parametrize("kind", ["full", "spline", "batch"])
@pytest.mark.parametrize("name", ["a.json", "a.npz", "a.mat"])
def test_a_stored_result_comes_back_exactly(request, kind, name):
    result = request.getfixturevalue(kind)
    write_result(result, name)
    loaded = read_result(name)
    for field in (*PER_REALIZATION, "sensors", "heights", "mode_numbers", "settings", "warnings"):
        assert type(getattr(loaded, field)) is type(getattr(result, field))
        assert_equal(getattr(loaded, field), getattr(result, field))
    assert_array_equal(loaded.structure.mass, TOWER.mass)
    assert str(loaded) == str(result)


def test_json_is_strict(full):
    write_result(full, "a.json", notes=["from a test"])
    stored = json.loads(Path("a.json").read_text(), parse_constant=pytest.fail)
    assert (stored["format_version"], stored["jaxmodal_version"]) == (1, jm.__version__)
    assert stored["hyperparameters"] == full.hyperparameters.tolist()
    assert stored["shapes"][1] == [0.65, None] and stored["notes"] == ["from a test"]


@pytest.mark.parametrize(
    "name", ["result-format-1.json", "result-format-1.npz", "result-format-1.mat"]
)
def test_format_1_stays_readable(name):
    result = read_result(Path(__file__).parents[1] / "data" / name)
    assert (result.method, result.converged, result.penalty) == ("cons-sogp", True, 1000)
    assert result.heights.tolist() == [0, 1, 2, 3] and result.hyperparameters.shape == (2, 2)
    assert_allclose(result.mean[[1, 3]], [[0.45, -1], [1, 0.8]], atol=0.02)


def test_format_1_stays_readable_from_matlab():
    modes = jm.io.read_modes(Path(__file__).parents[1] / "data/result-format-1.mat")
    assert modes.heights.tolist() == [0, 1, 2, 3]
    assert_allclose(modes.shapes[[1, 3]], [[0.45, -1], [1, 0.8]], atol=0.02)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 4}, "format 4.*upgrade"),
        ({"format_version": 2, "structure": "dome"}, "'dome'.*upgrade"),
        ({"mean": [[1]]}, r"mean has shape \(1, 1\)"),
        ({"status": 77}, "damaged"),
    ],
)
def test_a_stored_result_that_cannot_be_trusted(full, changes, message):
    write_result(full, "a.json")
    Path("a.json").write_text(json.dumps(json.loads(Path("a.json").read_text()) | changes))
    with pytest.raises(jm.InputError, match=message):
        read_result("a.json")


def test_matlab_gets_the_variables_of_the_appendix(full, batch):
    write_result(full, "a.mat")
    stored = scipy.io.loadmat("a.mat")
    assert_array_equal(stored["Phi_Mean"], full.mean)
    assert_array_equal(stored["Phi_Std"], full.std)
    assert_array_equal(stored["Theta"], full.hyperparameters)
    assert stored["format_version"] == 1 and stored["heights"].shape == (5, 1)
    write_result(batch, "b.mat")
    stored = scipy.io.loadmat("b.mat")
    assert stored["Phi_Mean"].shape == (3, 5, 2) and stored["Phi_Std"].size == 0


def test_pyuff_reads_the_universal_file(full):
    write_result(full, "a.uff")
    uff = pyuff.UFF("a.uff")
    geometry, line, *modes = (getattr(uff, "read_datasets", None) or uff.read_sets)()
    assert geometry["z"] == TOWER.heights.tolist() and line["nodes"].tolist() == [1, 2, 3, 4, 5]
    assert [mode["mode_n"] for mode in modes] == [1, 3]
    assert_allclose(np.transpose([mode["r1"] for mode in modes]), full.mean, rtol=5e-6)


@pytest.mark.parametrize("extension", ["csv", "json", "npz", "mat", "uff"])
def test_a_result_can_serve_as_dense_shapes(full, extension):
    write_result(full, f"a.{extension}")
    modes = read_modes(f"a.{extension}")
    assert_array_equal(modes.heights, TOWER.heights)
    assert_array_equal(modes.mode_numbers, [1, 3])
    assert_allclose(modes.shapes, full.mean, rtol=5e-6)
    assert_equal(modes.frequencies, full.frequencies)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), set(), []
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links.update(value for name, value in attributes if name.endswith(("href", "src")))

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_the_report_is_whole_and_users_text_stays_text(full):
    validation = jm.validate(TOWER, SENSORS, SHAPES, 0.02, methods="spline")
    write_result(full, "R&D.html", validation=validation, notes=["<b>bold</b>"])
    page = Page("R&D.html")
    assert "svg" in page.tags and not page.tags & {"script", "b", "link", "img"}
    assert all(link.startswith("#") for link in page.links)
    assert {"R&D", "<b>bold</b>", *full.warnings} <= set(page.texts)
    assert f"{full.orthogonality[0, 1]:.4f}" in page.texts
    assert f"{validation.table()[0]['relative_error']:.1%}" in page.texts


def test_the_report_has_the_noise_inputs_drift_and_alarms(spline):
    validation = jm.validate(TOWER, SENSORS, SHAPES, 0.02, methods="spline")
    validation = replace(validation, warnings=("8 looks reversed",))
    for name in ("a.html", "a.json"):
        write_result(spline, name, validation=validation, inputs=["modes.csv: all"])
    texts = Page("a.html").texts
    assert {"8 looks reversed", "modes.csv: all", "0.65 ± 0.02", f"{0.4 / 4.5:.4g}"} <= set(texts)
    assert "None." not in texts
    assert json.loads(Path("a.json").read_text())["validation_warnings"] == ["8 looks reversed"]


def test_a_report_without_a_band(spline):
    write_result(spline, "a.html")
    assert not {"Validation", "γ"} & set(Page("a.html").texts)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *((f"a.{extension}", r"result\[i\]") for extension in ("csv", "uff", "html")),
        ("a.xlsx", "must end in one of .csv"),
        ("absent/a.npz", "folder absent does not exist"),
    ],
)
def test_what_cannot_be_written_leaves_nothing(batch, tmp_path, name, message):
    with pytest.raises(jm.InputError, match=message):
        write_result(batch, name)
    assert not list(tmp_path.iterdir())


def test_a_failed_write_keeps_the_old_file(full, tmp_path):
    Path("a.json").write_text("old")
    with pytest.raises(TypeError):
        write_result(replace(full, settings={"kernel": object()}), "a.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
