"""The user's own functions: how they reach workers, what their digest sees, and how they fail."""

import json
import os
import pickle
import subprocess
import sys
import threading
from contextlib import nullcontext
from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxmodal as jm
from jaxmodal.study._code import gather_code, importable
from tests.study.small import SMALL, run, table

HELPERS = """
import numpy as np
OFFSET = 0.0
UNUSED = 1
def line(heights, sensors, values):
    return np.interp(heights, np.r_[0, sensors], np.r_[0, values]) + OFFSET
"""
LATE = "def factor():\n    return 1.0\n"
MINE = '''
import dataclasses, functools, pathlib
import jax, numpy as np
import helpers
from scipy.stats import norm

pathlib.Path(__file__).with_name("ran").touch()
WEIGHTS = np.array([1.0, 1.0, 1.0])
OPTIONS = {"a", "b", "c"}

@dataclasses.dataclass
class Band:
    width: float = 3.0
    @property
    def factor(self):
        return 1 * self.width * norm.sf(0)

@functools.cache
def power(n):
    return 1 if n == 0 else 1.0 * power(n - 1)

def scaling(by):
    scaled = jax.custom_vjp(lambda values: by * values)
    scaled.defvjp(lambda values: (scaled(values), None), lambda _, slope: (slope,))
    return scaled

class Same:
    __call__ = staticmethod(jax.jit(jax.vmap(scaling(1.0))))

same = Same()

def mine(structure, sensors, shapes, noise, scale=1):
    """Straight lines."""
    import late
    mean = np.column_stack([helpers.line(structure.heights, sensors, y) for y in shapes.T])
    mean = np.asarray(same(mean)) * WEIGHTS * power(2) * late.factor() * len(OPTIONS) / 3
    return scale * mean, np.full_like(mean, Band().factor * noise.max())

def other():
    return 1
'''
FILES = {"mine.py": MINE, "helpers.py": HELPERS, "late.py": LATE}


def write(folder, file="", old="", new=""):
    assert old in FILES.get(file, "")
    for name, text in FILES.items():
        (folder / name).write_text(text.replace(old, new) if name == file else text)


def lines(structure, sensors, shapes, noise):
    return np.column_stack([np.interp(structure.heights, [0, *sensors], [0, *y]) for y in shapes.T])


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("file", "old", "new", "matters"),
    [
        ("mine.py", "scale * mean", "scale + mean", True),
        ("mine.py", "scale=1", "scale=2", True),
        ("mine.py", "[1.0, 1.0, 1.0]", "[1.0, 1.0, 1.1]", True),
        ("mine.py", '"c"', '"d"', True),
        ("mine.py", "= 3.0", "= 2.0", True),
        ("mine.py", "1 * self", "2 * self", True),
        ("mine.py", "1.0 * power", "2.0 * power", True),
        ("mine.py", "scaling(1.0)", "scaling(2.0)", True),
        ("mine.py", "by * values", "by / values", True),
        ("mine.py", "np.column_stack", "np.vstack", True),
        ("helpers.py", "+ OFFSET", "- OFFSET", True),
        ("helpers.py", "OFFSET = 0.0", "OFFSET = 0.1", True),
        ("late.py", "1.0", "2.0", True),
        ("mine.py", '"""Straight lines."""', "# A comment.\n\n", False),
        ("mine.py", "return 1\n", "return 2\n", False),
        ("helpers.py", "UNUSED = 1", "UNUSED = 2", False),
    ],
)
def test_the_digest_sees_what_a_function_uses_and_no_more(file, old, new, matters, here):
    study = SMALL | {"methods": "mine.py:mine", "realizations": 1}
    run(study, "out")
    write(here, file, old, new)
    with pytest.raises(jm.InputError, match="'mine' was edited") if matters else nullcontext():
        run(study, "out")


def test_the_digest_ignores_what_merely_using_a_value_changes(tmp_path):
    notebook = {}
    source = (
        "import functools, scipy.stats\n"
        "class Prior:\n"
        "    @functools.cached_property\n"
        "    def size(self): return 1\n"
        "prior, normal = Prior(), scipy.stats.norm(0, 1)\n"
        "def mine(result, truth): return prior.size * normal.rvs()"
    )
    exec(source, notebook)
    for count in (1, 2):
        run(SMALL | {"scores": notebook["mine"], "realizations": count}, tmp_path)
    exec(source.replace("return 1", "return 2"), notebook)
    with pytest.raises(jm.InputError, match="'mine' was edited"):
        run(SMALL | {"scores": notebook["mine"]}, tmp_path)


def test_code_travels_without_its_files_and_is_unpacked_once(here, x64):
    [code] = gather_code(["mine.py:mine"], here)
    for name in FILES:
        (here / name).unlink()
    first, second = (pickle.loads(pickle.dumps(code.bind({"scale": 2}))) for _ in range(2))
    function, modules = first.unpack()
    assert function is second.unpack()[0]
    given = jm.Structure.uniform(12), [4, 8, 12], np.eye(3), np.ones(1)
    with importable(modules):
        assert_allclose(function(*given)[0], 2 * lines(*given))


def test_code_from_a_file_runs_resumes_and_is_refused_once_edited(here):
    study = SMALL | {"methods": [lines, "mine.py:mine"]}
    run(study | {"realizations": 5}, "out")
    write(here, "mine.py", "import late", "import late  # for the factor")
    run(study, "out")
    results = jm.study.load("out")
    assert [x["method"] for x in results.combinations] == ["lines", "mine"]
    assert_allclose(results.mac[1], results.mac[0], rtol=1e-12)
    assert np.isfinite(results.coverage).all(axis=(1, 2)).tolist() == [False, True]
    assert not {"helpers", "late"} & sys.modules.keys()

    write(here, "helpers.py", "0.0", "0.1")
    with pytest.raises(jm.InputError, match="code of method 'mine' was edited"):
        run(study | {"realizations": 20}, "out")


def test_load_runs_no_code_and_replay_only_what_it_is_handed(here):
    doubled = {"name": "doubled", "method": "mine.py:mine", "scale": 2}
    run(SMALL | {"methods": ["spline", doubled]}, "out")
    (here / "ran").unlink()
    results = jm.study.load("out")
    results.to_xarray(), results.comparison(), jm.study.replay("out", 3)
    for wrong in ((), lines):
        with pytest.raises(jm.InputError, match=r"mine\.py:mine.*code="):
            jm.study.replay("out", 3, 1, code=wrong)
    assert not (here / "ran").exists()

    result = jm.study.replay("out", 3, 1, code="mine.py:mine")
    assert_allclose(result.mean[[4, 8, 12]], 2 * result.shapes)
    assert_allclose(np.diag(jm.mac(result.mean, results.truth)), results.mac[1, 3])
    write(here, "late.py", "1.0", "2.0")
    with pytest.warns(jm.ModalWarning, match="not the code that the study ran"):
        assert_allclose(jm.study.replay("out", 3, 1, code=["mine.py:mine"]).mean, 2 * result.mean)


SCRIPT = """
import functools, sys
import jax.numpy as jnp
import jaxmodal as jm

def pieces():
    import mine

    def shifted(by):
        def closure(structure, sensors, shapes, noise):
            return mine.mine(structure, sensors, shapes, noise)[0] + by
        return closure

    class InJax:
        tilt = {{"x": 0.01, "y": frozenset("abc")}}
        def __call__(self, structure, sensors, shapes, noise):
            columns = [jnp.interp(structure.heights, sensors, y) for y in shapes.T]
            return jnp.stack(columns, axis=1) + self.tilt["x"]

    return [lambda *x: mine.mine(*x), shifted(0.1), functools.partial(mine.mine, scale=2), InJax()]

study = {study} | {{"methods": pieces()}}
if __name__ == "__main__":
    jm.study.run(study | {{"realizations": 5}}, "out", workers=1, progress=False)
"""


def test_a_scripts_functions_run_on_workers_and_resume_in_another_process(here, monkeypatch):
    script = SCRIPT.format(study=SMALL)
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    ran = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, env=environment)
    assert (ran.returncode, ran.stderr.decode()) == (0, "")

    monkeypatch.syspath_prepend(here)
    notebook = {"__name__": "notebook"}
    try:
        exec(script, notebook)
        run(notebook["study"], "out")
        run(notebook["study"], "whole")
    finally:
        for name in ("mine", "helpers", "late"):
            sys.modules.pop(name, None)
    resumed, whole = jm.study.load("out"), jm.study.load("whole")
    assert [x["method"] for x in whole.combinations] == ["<lambda>", "closure", "mine", "InJax"]
    assert_array_equal(resumed.mac, whole.mac)
    assert np.isfinite(whole.mac).all()


def quadratic(x1, x2, gamma, beta, alpha):
    return gamma**2 * (1 + (x1 - x2) ** 2 / (2 * alpha * beta**2)) ** -alpha


def roughness(log_theta, means):
    return 30 * jnp.sum(jnp.diff(means, 2, axis=0) ** 2)


def test_an_own_kernel_and_penalty_are_what_is_minimised(tmp_path, x64):
    options = {
        "kernel": quadratic,
        "extra_penalty": roughness,
        "start": (1, 0.3, 2),
        "bounds": ((0.1, 10), (0.02, 1.5), (0.5, 50)),
    }
    entry = {"name": "own", "method": "cons-sogp", "penalty": 10, **options}
    rows = run(SMALL | {"methods": ["spline", entry]}, tmp_path)
    results = jm.study.load(tmp_path)
    assert results.hyperparameter_names == ["gamma", "beta", "alpha"]
    assert np.isnan(results.hyperparameters[0]).all()
    medians = [row["alpha_median"] for row in rows]
    assert medians == [None] * 3 + np.median(results.hyperparameters[1, ..., 2], axis=0).tolist()

    replayed = jm.study.replay(tmp_path, 7, 1, code=[roughness, quadratic])
    assert_array_equal(replayed.hyperparameters, results.hyperparameters[1, 7])
    problem = jm.make_problem(
        results.structure, [4, 8, 12], replayed.shapes, 0.02, kernel=quadratic
    )
    log_theta = np.log(replayed.hyperparameters)
    expected = jm.objective(log_theta, problem, 10) + roughness(log_theta, replayed.mean)
    assert_allclose(results.objective[1, 7], expected, rtol=1e-6)


def test_an_exception_names_the_realisation_and_is_not_retried(tmp_path):
    run(SMALL, tmp_path / "plain")
    unlucky, calls = jm.study.replay(tmp_path / "plain", 9).shapes, tmp_path / "calls"

    def fragile(structure, sensors, shapes, noise):
        if (shapes == unlucky).all():
            with calls.open("a") as file:
                file.write("x")
            raise KeyError("no luck")
        return lines(structure, sensors, shapes, noise)

    message = r"method 'fragile' failed in realisation 9 .*KeyError: 'no luck' \(test_code.py, line"
    with pytest.raises(jm.InputError, match=message):
        run(SMALL | {"methods": fragile, "chunk_size": 4}, tmp_path / "out")
    assert calls.read_text() == "x"
    assert jm.study.load(tmp_path / "out").done.sum() == 8
    assert 'raise KeyError("no luck")' in (tmp_path / "out/study.log").read_text("utf-8")


def broken(first, second, gamma=1, beta=1):
    raise ZeroDivisionError("oops")


@pytest.mark.parametrize(
    ("options", "culprit"),
    [
        ({"kernel": broken, "extra_penalty": roughness}, "kernel 'broken'"),
        ({"kernel": jm.kernels.matern32, "extra_penalty": broken}, "extra_penalty 'broken'"),
    ],
)
def test_a_broken_kernel_or_penalty_is_named(options, culprit, tmp_path):
    entry = {"name": "own", "method": "cons-sogp", **options}
    with pytest.raises(jm.InputError, match=f"^{culprit} of 'own' .*realisation 0 .*oops"):
        run(SMALL | {"methods": ["spline", entry]}, tmp_path)
    assert jm.study.load(tmp_path).done.sum(axis=1).tolist() == [12, 0]


def test_a_method_that_stored_nothing_can_be_mended(tmp_path):
    def study(method):
        return SMALL | {"methods": ["spline", {"name": "own", "method": method}]}

    with pytest.raises(jm.InputError, match=r"method '<lambda>' of 'own' failed .*SystemExit: 3"):
        run(study(lambda *_: sys.exit(3)), tmp_path)
    [kept] = (tmp_path / "chunks").iterdir()
    written = kept.stat().st_mtime_ns
    run(study(lines), tmp_path)
    assert kept.stat().st_mtime_ns == written
    assert len(table(tmp_path / "summary.csv")) == 6
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    run(study(lines), tmp_path)  # which is now the code that the folder knows
    with pytest.raises(jm.InputError, match="<function lines> came from Python"):
        run(manifest["study"], tmp_path)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("mine.py:absent", "has no function 'absent'; it has .*mine"),
        ("mine.py", '"file.py:function"'),
        ("bad.py:mine", r"bad.py cannot be loaded: NameError.*\(bad.py, line 2\)"),
        ({"method": "mine.py:mine", "scael": 2}, "unexpected keyword argument 'scael'"),
        ({"method": "mine.py:mine", "scale": len}, "functools.partial"),
        ("mine.py:other", r"other\(structure, sensors, shapes, noise\) cannot be called"),
        (partial(lambda lock, *_: 0, threading.Lock()), "cannot be sent to workers.*lock"),
    ],
)
def test_unusable_code_is_refused_before_any_work(method, message, here):
    (here / "bad.py").write_text("\nnothing\n")
    with pytest.raises(jm.InputError, match=message):
        run(SMALL | {"methods": [method]}, "out")
    assert not (here / "out").exists()
