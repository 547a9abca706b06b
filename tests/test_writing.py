"""Writing loses nothing of the user's: no file, permission or link."""

import os
import shutil
import stat
import subprocess
import sys
import threading

import numpy as np
import pytest
import pyuff
from typer.testing import CliRunner

import jaxmodal as jm
from jaxmodal._cli.app import app

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")
STUDY = {"realizations": 2, "modes": 1, "sensors": [2, 4], "noise": 0.02, "methods": "spline"}


@pytest.fixture(scope="module")
def result():
    return jm.expand(jm.Structure.uniform(4), [2, 4], [[0.5], [1]], 0.02, "spline")


@pytest.fixture(params=["write_result", "write_drift", "save_figure"])
def writer(request, result, tmp_path):
    """A function of a path, and a file that is already there."""
    is_figure = request.param == "save_figure"
    (old := tmp_path / ("old.svg" if is_figure else "old.csv")).write_text("old")
    if is_figure:
        return lambda path: jm.plots.save_figure(result.plot(), path), old
    return lambda path: getattr(jm.io, request.param)(result, path), old


def test_a_read_only_file_stays(writer):
    write, old = writer
    old.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        write(old)
    assert [x.read_text() for x in old.parent.iterdir()] == ["old"]


@posix
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_links_and_permissions_stay(writer, link):
    write, old = writer
    old.chmod(0o640)
    os.utime(old, (0, 0))
    link(old, other := old.with_stem("other"))
    write(other)
    assert other.samefile(old) and old.read_text() != "old" and old.stat().st_mtime
    assert stat.S_IMODE(old.stat().st_mode) == 0o640
    assert len(list(old.parent.iterdir())) == 2


@posix
def test_a_pipe_is_written_to(result, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.csv")
    thread = threading.Thread(target=jm.io.write_result, args=(result, pipe))
    thread.start()
    assert pipe.read_text().startswith("height,mode_1") and pipe.is_fifo()
    thread.join()


@pytest.mark.skipif(sys.platform != "linux", reason="Linux locks a program's file while it runs")
def test_a_locked_output_is_found_before_the_input_is_read(tmp_path):
    shutil.copy(shutil.which("sleep"), locked := tmp_path / "out.csv")
    (modes := tmp_path / "modes.csv").write_text("no modes")
    with subprocess.Popen(["sleep", "60"], executable=locked) as holder:
        run = CliRunner().invoke(app, ["expand", str(modes), "--floors=4", f"--out={locked}"])
        holder.kill()
    assert isinstance(run.exception, jm.InputError) and "has it open" in str(run.exception)


def test_a_failed_universal_file_names_itself_and_the_cause(result, tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(OSError, match=r"too large.*a\.uff"):
            jm.io.write_result(result, tmp_path / "a.uff")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("unit", "per_metre"), [("m", 1), ("mm", 1000), ("ft", 3.2808399)])
def test_a_universal_file_states_its_unit(tmp_path, unit, per_metre):
    (floors := tmp_path / "floors.csv").write_text(f"height ({unit}),mass\n3,1\n6,1\n")
    result = jm.expand(jm.io.read_structure(floors), [3, 6], [[0.5], [1]], 0.02, "spline")
    jm.io.write_result(result, path := tmp_path / "a.uff")
    units = pyuff.UFF(str(path)).read_sets(0)
    assert (units["type"], units["length"]) == (164, pytest.approx(per_metre))


def test_a_long_line_is_traced_without_a_gap(tmp_path):
    result = jm.expand(jm.Structure.uniform(600), [300, 600], [[0.5], [1]], 0.02, "spline")
    jm.io.write_result(result, path := tmp_path / "a.uff")
    traces = [x["nodes"] for x in pyuff.UFF(str(path)).read_sets() if x["type"] == 82]
    assert [(x[0], x[-1], len(x)) for x in traces] == [
        (1, 250, 250),
        (250, 499, 250),
        (499, 601, 103),
    ]


@pytest.mark.parametrize(
    "name", ["inputs.npz", "comparison.csv", "by_noise.png", "study.log", ".lock", "manifest.json"]
)
def test_a_study_refuses_a_folder_with_the_users_file_under_one_of_its_names(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(jm.InputError, match=name):
        jm.study.run(STUDY | {"structure": {"floors": 4}}, tmp_path)
    assert [x.read_text() for x in tmp_path.iterdir()] == ["mine"]


def test_a_study_keeps_what_the_user_adds_to_its_folder(tmp_path):
    study, mine = STUDY | {"structure": {"floors": 4}}, tmp_path / ".notes.partial"
    mine.write_text("mine")
    jm.study.run(study, tmp_path, workers=1)
    assert mine.exists()
    (tmp_path / "summary.csv").chmod(0o444)
    with pytest.raises(PermissionError, match=r"summary\.csv"):
        jm.study.run(study | {"realizations": 3}, tmp_path)
    assert len(list((tmp_path / "chunks").iterdir())) == 1
    np.savez(tmp_path / "inputs.npz", precious=[1])
    with pytest.raises(jm.InputError, match="not the one that this study stored"):
        jm.study.run(study, tmp_path)
