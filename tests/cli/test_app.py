"""The command as a whole, and its demo."""

import os
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxmodal as jm
from jaxmodal._cli.app import app
from jaxmodal._cli.cache import use_compilation_cache
from jaxmodal._compute import disk_cache


def test_help_lists_the_commands_without_importing_jax():
    ran = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "jaxmodal", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.split("|")[-1].strip() for line in ran.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"jax", "matplotlib", "scipy"}
    for name in ("demo", "expand", "check-gradients", "study", "place-sensors"):
        assert name in ran.stdout


def test_the_beam_command_starts_without_scipys_slow_imports():
    modules = "jaxmodal.io._cases, jaxmodal._analysis.alarms, jaxmodal._methods.physics"
    code = f"import sys, {modules}; jaxmodal.expand; print(*sys.modules)"
    imported = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "jax" in imported
    assert not imported & {"scipy.sparse", "scipy.linalg", "matplotlib"}


def test_bad_input_exits_with_2_and_one_message(command):
    ran = command("study", "absent.toml", "--out", "out")
    assert (ran.returncode, ran.stdout) == (2, "")
    assert ran.stderr == "error: absent.toml: No such file or directory\n"


@pytest.mark.skipif(sys.platform != "linux", reason="sets the cache's place the Linux way")
@pytest.mark.parametrize(("mode", "is_used"), [(0o700, True), (0o777, False)])
def test_only_a_private_folder_holds_compiled_code(mode, is_used, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": str(tmp_path)})
    (tmp_path / "jaxmodal").mkdir()
    (tmp_path / "jaxmodal").chmod(mode)
    use_compilation_cache()
    assert ("JAX_COMPILATION_CACHE_DIR" in os.environ) == (disk_cache.folder is not None) == is_used


def test_the_switch_of_the_compilation_cache_also_stops_the_banks(tmp_path, monkeypatch):
    settings = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path), "JAX_ENABLE_COMPILATION_CACHE": "False"}
    monkeypatch.setattr(os, "environ", settings)
    use_compilation_cache()
    assert disk_cache.folder is None


def test_a_truncated_entry_is_replaced_in_silence(tmp_path):
    """JAX's own entries, under the command's set-up, with programs that compile at once."""
    script = (
        "from jaxmodal._cli.cache import use_compilation_cache; use_compilation_cache()\n"
        "import jax\n"
        "for function in jax.lax.sqrt, jax.lax.neg, jax.lax.abs: print(jax.jit(function)(4.0))"
    )
    settings = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }

    def run():
        ran = subprocess.run(
            [sys.executable, "-c", script], env=os.environ | settings, capture_output=True
        )
        assert (ran.stdout.split(), ran.stderr) == ([b"2.0", b"-4.0", b"4.0"], b"")

    def inspect():
        with mock.patch.dict(os.environ, settings):
            use_compilation_cache()
        return sorted(tmp_path.glob("*-cache"))

    run()
    halved, emptied, intact = entries = inspect()
    written = intact.stat().st_mtime_ns
    os.truncate(halved, halved.stat().st_size // 2)
    os.truncate(emptied, 0)
    run()
    assert inspect() == entries
    assert intact.stat().st_mtime_ns == written


def test_only_damaged_entries_leave_a_folder_that_the_user_chose(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)})
    for name in ("notes-cache", f"jit_solve-{'a' * 64}-cache"):
        (tmp_path / name).write_text("not compressed")
    use_compilation_cache()
    assert [path.name for path in tmp_path.iterdir()] == ["notes-cache"]


def test_demo_prints_the_mac_of_what_it_writes(tmp_path, paper, recwarn):
    ran = CliRunner().invoke(app, ["demo", "--out", str(tmp_path / "new")])
    rows = [line.split() for line in ran.stdout.splitlines()[1:]]
    assert [row[0] for row in rows] == ["sogp", "cons-sogp", "beam"]
    for method, *scores in rows:
        written = np.loadtxt(tmp_path / "new" / f"{method}.csv", delimiter=",", skiprows=1)
        assert [f"{x:.3f}" for x in np.diag(jm.mac(written[:, 1::2], paper.truth))] == scores[:5]
    assert (tmp_path / "new" / "demo.png").read_bytes().startswith(b"\x89PNG")
