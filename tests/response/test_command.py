"""`jaxmodal respond`, and what it writes."""

import csv
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from typer.testing import CliRunner

import jaxmodal as jm
from jaxmodal._cli.app import app
from tests.response.test_respond import DRIFTS, DT, FLOORS, MEASURED, SPRINGS, earthquake

GIVEN = "records.csv --channels channels.csv --structure floors.csv"
pytestmark = pytest.mark.filterwarnings("ignore::jaxmodal.ModalWarning")


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def columns(path):
    header, *rows = csv.reader(Path(path).read_text().splitlines())
    return dict(zip(header, zip(*rows, strict=True), strict=True))


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    """In millimetres and gal, with a storey whose name is markup."""
    monkeypatch.chdir(tmp_path)
    records, names = 100 * earthquake().records, [f"F{x}" for x in MEASURED]
    table = np.column_stack([DT * np.arange(len(records)), records])
    np.savetxt("records.csv", table, delimiter=",", header=",".join(["time", *names]), comments="")
    rows = [f"{name},{3000 * floor},x,gal" for name, floor in zip(names, MEASURED, strict=True)]
    Path("channels.csv").write_text("\n".join(["name,height (mm),direction,unit", *rows]))
    floors = [f"{'<b>$Roof$' if k == FLOORS else f'L{k}'},{3000 * k},1" for k in range(1, 13)]
    Path("floors.csv").write_text("\n".join(["storey,elevation (mm),mass", *floors]))


def test_every_output_holds_the_true_motion():
    true = earthquake()
    peaks = np.abs(true.drift).max(axis=0)
    limit = 100 * np.median(peaks)
    outputs = "--out peaks.csv --histories all.csv --demands pelicun.csv"
    ran = run(f"respond {GIVEN} --drift-limit {limit}% {outputs}")
    assert "not a safety assessment" in ran.stderr
    found = columns("peaks.csv")
    assert_allclose(np.array(found["drift"][1:], float), peaks, rtol=0.15)
    chances = np.array(found["chance_above_limit"][1:], float)
    assert chances[peaks.argmax()] > 0.9 and chances[peaks.argmin()] < 0.01
    roof = np.array(columns("all.csv")["acceleration_12"], float)
    assert_allclose(roof, true.records[:, -1], atol=1e-4)
    demands = columns("pelicun.csv")
    assert (demands[""][0], demands["1-PFA-0-1"][0], demands["1-PID-12-1"][0]) == (
        "Units",
        "mps2",
        "rad",
    )
    assert_allclose(np.array(demands["1-PID-5-1"][1:], float).mean(), peaks[4], rtol=0.1)


def test_the_report_opens_with_the_answer_and_keeps_names_as_text():
    run(f"identify {GIVEN} --out modes.csv")
    run(f"respond {GIVEN} --modes modes.csv --validate --out report.html --histories all.npz")
    page = Path("report.html").read_text("utf-8").partition("<body>")[2]
    assert page.index("The largest drift is") < page.index("<svg")
    assert "&lt;b&gt;$Roof$" in page and "<b>" not in page
    assert all(f"<td>F{floor}</td>" in page for floor in MEASURED[1:])
    with np.load("all.npz") as saved:
        assert_allclose(saved["drift"], earthquake().drift, atol=0.2 * saved["drift"].max())


def test_a_floor_that_cannot_be_validated_costs_no_output():
    lines = Path("channels.csv").read_text().splitlines()
    Path("channels.csv").write_text("\n".join([*lines[:2], lines[-1]]))
    sparse.save_npz("K.npz", sparse.coo_matrix(DRIFTS.T * SPRINGS @ DRIFTS))
    ran = run(f"respond {GIVEN} --stiffness K.npz --validate --out peaks.csv")
    assert "the floor at 36 m cannot be predicted" in ran.stderr
    found = np.array(columns("peaks.csv")["drift"][1:], float)
    assert_allclose(found, np.abs(earthquake().drift).max(axis=0), rtol=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--drift-limit 0.5", "such as 0.5% or 0.005"),
        ("--out report.pdf", "must end in .html or .csv"),
        ("--out a.csv --demands a.csv", "choose two names"),
        ("--histories records.csv", "is an input"),
    ],
)
def test_bad_options_are_refused_before_the_fit(options, message):
    with pytest.raises(jm.InputError, match=message):
        run(f"respond {GIVEN} {options}")
