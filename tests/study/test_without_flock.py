"""Some cluster file systems have no `flock`. A study must run there, and still run alone."""

import errno

import pytest

import jaxmodal as jm
from tests.study.small import SMALL, run

fcntl = pytest.importorskip("fcntl")


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_a_study_runs_and_keeps_others_out(tmp_path, monkeypatch):
    def absent(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", absent)

    def intrudes(result, truth):
        with pytest.raises(jm.InputError, match="in use"):
            run(SMALL, tmp_path)
        return 1

    [row] = run(SMALL | {"realizations": 1, "modes": 1, "scores": intrudes}, tmp_path)
    assert row["intrudes_mean"] == 1
