"""Arrays kept between runs are the right ones, or are computed again."""

from unittest.mock import Mock

import numpy as np
import pytest

from jaxmodal._compute import disk_cache

VALUES = [np.arange(5000.0), np.ones((2, 3), np.float32)]


@pytest.fixture
def computes(tmp_path, monkeypatch):
    """Whether a request had to be computed. Its answer is right either way."""
    monkeypatch.setattr(disk_cache, "folder", tmp_path / "kept")
    (tmp_path / "code.py").write_text("first")

    def ask(inputs=0):
        disk_cache._recent.clear()  # as in a new process
        compute = Mock(return_value=VALUES)
        found = disk_cache.remembered(compute, inputs, [tmp_path / "code.py"])
        for array, expected in zip(found, VALUES, strict=True):
            np.testing.assert_array_equal(array, expected, strict=True)
        return compute.called

    return ask


def test_new_inputs_or_code_compute_again_and_few_files_stay(computes, tmp_path):
    assert [computes(0), computes(0), computes(1), computes(0)] == [True, False, True, False]
    (tmp_path / "code.py").write_text("second")
    assert all(computes(x) for x in range(5))
    assert len(list(disk_cache.folder.iterdir())) == 3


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
    (path,) = disk_cache.folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [computes(), computes()] == [True, False]


def test_a_folder_that_cannot_be_written_is_no_error(computes):
    disk_cache.folder.write_text("a file in its place")
    assert computes() and computes()
