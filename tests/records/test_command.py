"""`jaxmodal identify`, whose file goes into `expand`."""

from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxmodal as jm
from jaxmodal._cli.app import app
from jaxmodal.io._records.case import read_event
from tests.records.shaken import DT, block, tower

COMMAND = "identify records.csv --channels channels.csv --structure floors.csv"


def save(name, columns):
    lines = [columns, *zip(*columns.values(), strict=True)]
    Path(name).write_text("".join(",".join(map(str, x)) + "\n" for x in lines), "utf-8")


@pytest.fixture
def write(tmp_path, monkeypatch):
    """The three files of a shaken structure, with the floors in mm and the channels in m."""
    monkeypatch.chdir(tmp_path)

    def run(true):
        structure, places = true.structure, true.sensors
        names = [f"A{k}" for k in range(len(places))]
        floors = {"height (mm)": 1000 * structure.heights, "mass": structure.mass}
        channels = {"name": names, "height (m)": getattr(places, "height", places)}
        if isinstance(structure, jm.Building):
            floors["inertia"] = 1e6 * structure.inertia
            channels |= {"x": places.x, "y": places.y, "direction": places.angle}
        save("floors.csv", floors)
        save("channels.csv", channels)
        columns = dict(zip(names, true.acceleration.T.round(6), strict=True))
        save("records.csv", {"time": DT * np.arange(len(true.acceleration)), **columns})

    return run


def invoke(command):
    return CliRunner().invoke(app, command.split(), catch_exceptions=False)


@pytest.mark.filterwarnings("ignore::jaxmodal.ModalWarning")
@pytest.mark.parametrize("make", [tower, block])
def test_its_file_goes_into_expand_with_noise_and_frequencies(write, make):
    write(true := make())
    assert "damping" in invoke(f"{COMMAND} --count 3 --out modes.csv").stderr
    invoke("expand modes.csv --structure floors.csv --method spline --out result.json")
    result, modes = jm.io.read_result("result.json"), jm.identify(*true.arguments, count=3)
    assert result.frequencies == pytest.approx(true.frequencies[:3], rel=0.01)
    assert result.shapes == pytest.approx(modes.shapes, abs=1e-4)
    assert result.noise == pytest.approx(modes.noise, abs=1e-4)
    assert (
        result.structure.locate(result.sensors)
        .names[-1]
        .startswith(f"height {1000 * true.structure.heights[-1]:g}")
    )


def test_a_bad_channel_is_named_and_no_input_is_written_over(write):
    write(tower()._replace(acceleration=tower().acceleration * [1, 1, -1, 1, 1]))
    with pytest.warns(jm.ModalWarning):
        ran = invoke(COMMAND)
    assert "warning: channel A2 seems reversed" in ran.stderr
    assert [line[:2] for line in ran.stdout.splitlines()[1:]] == ["A1", "A3", "A4"]
    with pytest.raises(jm.InputError, match="is an input"):
        invoke(f"{COMMAND} --out records.csv")


@pytest.mark.parametrize("make", [tower, block])
def test_an_event_is_converted_to_metres(write, make):
    write(true := make())
    files = [Path("records.csv")], Path("channels.csv"), Path("floors.csv")
    event = read_event(*files, None, "fixed-free", {}, unit="m/s2").in_metres()
    assert event.structure.heights == pytest.approx(true.structure.heights)
    assert event.structure.mass_matrix == pytest.approx(true.structure.mass_matrix)
    ours, theirs = (
        event.structure.locate(event.records.sensors),
        true.structure.locate(true.sensors),
    )
    assert ours.weights == pytest.approx(theirs.weights)
