"""Arrays and programs kept between runs are the right ones, or are made again."""

import os
import subprocess
import sys
from unittest.mock import Mock

import jax
import numpy as np
import pytest

from jaxmodal._compute import disk_cache

VALUES = [np.arange(5000.0), np.ones((2, 3), np.float32)]


@pytest.fixture
def computes(tmp_path, monkeypatch):
    """Whether a request had to be computed. Its answer is right either way."""
    monkeypatch.setattr(disk_cache, "folder", tmp_path / "kept")

    def ask(inputs=0):
        disk_cache._recent.clear()  # as in a new process
        compute = Mock(return_value=VALUES)
        found = disk_cache.remembered(compute, inputs)
        for array, expected in zip(found, VALUES, strict=True):
            np.testing.assert_array_equal(array, expected, strict=True)
        return compute.called

    return ask


def test_new_inputs_or_code_compute_again_and_few_files_stay(computes, monkeypatch):
    assert [computes(0), computes(0), computes(1), computes(0)] == [True, False, True, False]
    monkeypatch.setattr(disk_cache, "_stamp", lambda _: b"another version")
    assert all(computes(x) for x in range(5))
    assert len(list(disk_cache.folder.rglob("*.npz"))) == 3


def test_the_stamp_follows_the_source(tmp_path):
    stamps = set()
    for name, source in {"a": "x = 1", "b": "x = 1", "c": "x = 2"}.items():
        (tmp_path / name / "deep").mkdir(parents=True)
        (tmp_path / name / "deep" / "code.py").write_text(source)
        stamps.add(disk_cache._stamp(tmp_path / name))
    assert len(stamps) == 2


def run_kept(function, *arguments):
    """Its value in what stands for a new process, and whether it had to be traced."""
    jitted = Mock(return_value=jax.jit(function, static_argnums=1))
    return disk_cache.KeptProgram(jitted, function, [False, True])(*arguments), jitted.called


def test_a_kept_program_serves_only_its_own_shapes_and_settings(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "folder", tmp_path)
    calls = [(np.ones(2), 2), (np.full(2, 3.0), 2), (np.full(2, 3.0), 3), (np.full(1, 3.0), 3)]
    values, traced = zip(*(run_kept(pow, *x) for x in calls), strict=True)
    assert [x.tolist() for x in values] == [[1, 1], [9, 9], [27, 27], [27]]
    assert traced == (True, False, True, True)


def test_a_program_that_jax_has_cached_too_is_kept_whole(tmp_path):
    script = (
        "import sys, pathlib, jax.numpy as jnp\n"
        "from jaxmodal._compute import disk_cache, lanes, small\n"
        "disk_cache.folder = pathlib.Path(sys.argv[1]) if sys.argv[1:] else None\n"
        "print(lanes.compiled(small.gram, 'cpu')(jnp.ones((3, 2)))[0, 0])"
    )
    settings = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for folder in ([], [tmp_path], [tmp_path]):
        line = [sys.executable, "-c", script, *folder]
        assert float(subprocess.check_output(line, env=os.environ | settings)) == 3
    assert len(list(tmp_path.glob("jaxmodal-programs/*"))) == 1


def test_a_program_with_a_users_code_is_never_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "folder", tmp_path)
    assert run_kept(scaled, np.ones(1), 2) == (2, True)
    assert not list(tmp_path.iterdir())


def scaled(x, factor):
    return factor * x


@pytest.mark.parametrize(
    "damage",
    [
        lambda x: b"",
        lambda x: x[: len(x) // 2],
        lambda x: x[:9000] + b"\x55" + x[9001:],
        lambda x: x.replace(b"(5000,)", b"(1000,)"),
    ],
    ids=["emptied", "halved", "a value", "a shape"],
)
def test_a_damaged_file_is_replaced(computes, damage):
    computes()
    (path,) = disk_cache.folder.rglob("*.npz")
    path.write_bytes(damage(path.read_bytes()))
    assert [computes(), computes()] == [True, False]


def test_a_folder_that_cannot_be_written_is_no_error(computes):
    disk_cache.folder.write_text("a file in its place")
    assert computes() and computes()
